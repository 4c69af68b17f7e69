"""What a verification found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from verifad.api.display import Tabular

Verdict = Literal["agree", "inconclusive", "disagree"]


@dataclass(frozen=True)
class Row:
    """One Taylor coefficient from one backend, in a `Verification`.

    The coefficients and their errors are decimal strings, so that none loses a digit.

    Attributes
    ----------
    at : dict
        The inputs, as text.
    output, backend : str
        Which of the function's results this is, and which method found it.
    order : int
        The coefficient is this derivative over its factorial.
    value : str or None
        The backend's coefficient; None if it gave none.
    reference : str
        The true coefficient.
    digits : float
        The right digits of `value`: -log10 of its error over `scale`.
    scale : str
        The size of the reference, or that of the orders beside it if it vanishes.
    truncation, rounding : str or None
        The two parts of `value` minus `reference`: the error that the method would have in a high
        precision, and the rest. None if the backend has no higher precision.
    verdict : {"agree", "inconclusive", "disagree"}
        "disagree" means an error that truncation and rounding do not explain. "inconclusive" means
        that they leave too few digits to compare.
    reason : str
        Why it is a disagreement, or why there is no value.
    estimate : str or None
        The backend's own estimate of its error.
    step : float or None
        The step of a finite difference.

    Examples
    --------
    >>> import verifad as vf
    >>> [row] = vf.verify(vf.log, 2, order=1, backends=["dd3"]).rows
    >>> float(row.reference), row.verdict, 8 < row.digits < 14
    (0.5, 'agree', True)
    """

    at: dict[str, str]
    output: str
    backend: str
    order: int
    value: str | None
    reference: str
    digits: float
    truncation: str | None
    rounding: str | None
    verdict: Verdict
    scale: str
    estimate: str | None
    step: float | None
    reason: str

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
    """The comparison of several backends, as `verify` returns it.

    Print it to see a table of the right digits and the verdicts.

    Attributes
    ----------
    ok : bool
        Whether no backend disagrees with the reference.
    rows : sequence of Row
        One for each point, output, backend and order from 1 on.
    precision, reference : str
        The arithmetic of the backends, and that of the reference.
    confirmed_digits : float
        The fewest digits on which the reference agrees with differences in a high precision.
    proven : bool
        Whether the reference is a proven enclosure.
    witnessed_digits : int
        The fewest digits of the function's value that the *witness* confirmed: a second evaluation
        that shares no solver and no quadrature with the first. It is 0 if that found no value.
    witnessed : tuple of str
        The kinds of operation that the witness checked, beside the elementary functions.
    own_digits : float or None
        For a function that calls `math` or SciPy, the fewest right digits of its value when it runs
        on floats, with its own tolerances. Finite differences of your own have fewer.
    own_values : tuple
        The same figure for each point and output, as `at`, `output` and `digits`.

    Examples
    --------
    >>> import verifad as vf
    >>> result = vf.verify(vf.exp, 0, order=2, backends=["ad", "dd5"])
    >>> result.ok, [(row.backend, row.order) for row in result.rows]
    (True, [('ad', 1), ('ad', 2), ('dd5', 1), ('dd5', 2)])
    """

    rows: Sequence[Row]
    precision: str
    reference: str
    confirmed_digits: float
    proven: bool
    witnessed_digits: int = 0
    witnessed: tuple[str, ...] = ()
    own_values: tuple[OwnValue, ...] = ()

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
