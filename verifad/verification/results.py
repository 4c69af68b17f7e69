"""What a verification found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from verifad.api.display import Tabular

Verdict = Literal["agree", "inconclusive", "disagree"]


@dataclass(frozen=True)
class Row:
    """One coefficient from one backend. The numbers are decimal strings, so none loses a digit."""

    at: dict[str, str]
    output: str
    backend: str
    order: int
    value: str | None
    """The Taylor coefficient; None if the backend gave none."""
    reference: str
    digits: float
    """-log10 of the error over the coefficient's scale, from 0 up to the precision's digits."""
    truncation: str | None
    """The same method in high precision, minus the reference."""
    rounding: str | None
    """The value minus the same method in high precision."""
    verdict: Verdict
    scale: str
    """The reference's size, or its neighbours' if it vanishes."""
    estimate: str | None
    """The backend's own estimate of its error."""
    step: float | None
    reason: str
    """Why it is a disagreement, or why there is no value."""

    def __getitem__(self, name: str) -> Any:
        return asdict(self)[name]


class OwnValue(NamedTuple):
    """One output as the function computes it on floats, with SciPy and its tolerances."""

    at: dict[str, str]
    output: str
    digits: float
    """Its right digits, which limit those of any finite difference."""


@dataclass(frozen=True, repr=False)
class Verification(Tabular):
    rows: Sequence[Row]
    precision: str
    reference: str
    """The precision that the reference was computed in."""
    confirmed_digits: float
    """The fewest digits on which the reference and the independent stencil agree."""
    proven: bool
    """Whether the reference is a rigorous enclosure."""
    witnessed_digits: int = 0
    """The fewest digits of a function value that the witness confirmed; 0 if it found none."""
    witnessed: tuple[str, ...] = ()
    """The constructs that it checked, beside the elementary functions."""
    own_values: tuple[OwnValue, ...] = ()
    """Only of a function that calls `math` or SciPy."""

    @property
    def own_digits(self) -> float | None:
        """The fewest right digits among the `own_values`."""
        return min((value.digits for value in self.own_values), default=None)

    @property
    def ok(self) -> bool:
        """Whether no row is a disagreement."""
        return all(row.verdict != "disagree" for row in self.rows)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        backends = list(dict.fromkeys(row.backend for row in self.rows))
        several = (
            len({tuple(row.at.items()) for row in self.rows}) > 1,
            len({row.output for row in self.rows}) > 1,
        )
        lines: dict[Any, list[Any]] = {}
        for row in self.rows:
            labels = [
                label
                for label, shown in zip((point_text(row.at), row.output), several, strict=True)
                if shown
            ]
            line = lines.setdefault(
                (*labels, row.order), [*labels, row.order, short(row.reference, 8)]
            )
            line.append(
                f"{row.digits:.1f} {'DISAGREE' if row.verdict == 'disagree' else row.verdict}"
            )
        columns = [name for name, shown in zip(("at", "output"), several, strict=True) if shown]
        title = (
            f"{'OK' if self.ok else 'DISAGREEMENT'}: right digits and verdicts in "
            f"{self.precision}, against {self.reference}"
            + (
                f", witnessed to {n} digits"
                if (n := self.witnessed_digits)
                else ", with no witness"
            )
        )
        reasons = dict.fromkeys(f"\n{row.backend}: {row.reason}" for row in self.rows if row.reason)
        return (
            title + "".join(reasons) + (f"\n{own}" if (own := own_digits_text(self)) else ""),
            [*columns, "order", "coefficient", *backends],
            list(lines.values()),
        )


def own_digits_text(result: Verification) -> str:
    if result.own_digits is None:
        return ""
    return (
        f"As SciPy and floats compute it, the function's own value has {result.own_digits:.1f} "
        "right digits. Finite differences of it have fewer."
    )


def point_text(at: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in at.items())


def short(number: str | None, digits: int = 2) -> str:
    """A decimal string to fewer digits, at any exponent."""
    if number is None or number in ("0", "inf"):
        return number or ""
    if number.endswith("j"):
        split = max(i for i, c in enumerate(number) if c in "+-" and number[i - 1] != "e")
        real, imag = short(number[:split], digits), short(number[split + 1 : -1], digits)
        return f"{real}{number[split]}{imag}j"
    return f"{Decimal(number):.{digits - 1}e}"
