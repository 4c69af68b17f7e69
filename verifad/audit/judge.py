"""Compare a table's entries with confirmed values."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from verifad.arithmetic import Array, bits_for, mpfr_with
from verifad.arithmetic.text import scientific
from verifad.audit.entries import Entry
from verifad.engine.accuracy import Ladder
from verifad.engine.scales import DIGITS_PER_BIT, scales
from verifad.errors import UndefinedError, VerifadError
from verifad.plugin.model import Model
from verifad.plugin.target import Target

DEFAULT_RTOL = Fraction(1, 10**6)


@dataclass(frozen=True)
class Finding:
    entry: Entry
    reference: str = ""
    digits: float = 0
    wrong: bool = False
    note: str = ""
    failure: VerifadError | None = None


@dataclass(frozen=True)
class Audit:
    model: Model
    at: Mapping[str, Any]
    """The inputs that the table has no column for."""
    wrt: Any
    coefficients: bool
    rtol: Fraction | None

    def findings(self, entries: Sequence[Entry]) -> Iterator[Finding]:
        """One expansion for each point, however many rows it has."""
        points = defaultdict(list)
        for entry in entries:
            points[tuple(entry.at.items())].append(entry)
        for own in points.values():
            target = Target(self.model, {**self.at, **own[0].at}, self.wrt)
            bits = bits_for(max(12, *(entry.digits for entry in own)) + 3)
            try:
                values = _confirmed(target, max(entry.order for entry in own), bits)
            except VerifadError as error:
                yield from (Finding(entry, note=str(error), failure=error) for entry in own)
                continue
            sizes = scales(mpfr_with(bits).log2(values))
            for entry in own:
                key = (target.layout.names.index(entry.output), entry.order)
                yield self._judge(entry, values[key], sizes[key], bits)

    def _judge(self, entry: Entry, coefficient: Any, size: float, bits: int) -> Finding:
        arithmetic, factorial = mpfr_with(bits + 32), math.factorial(entry.order)
        with arithmetic.active():
            unit = 1 if self.coefficients else factorial
            value, true = arithmetic.scalar(entry.value), coefficient * unit
            scale = abs(true) or 2 ** arithmetic.scalar(size) * unit
            off = abs(value - true)
            lost = float(arithmetic.log2(np.array([off / scale], dtype=object))[0])
            digits = math.floor(min(max(0, -lost), bits) * DIGITS_PER_BIT * 10) / 10
            found = Finding(entry, scientific(true, min(max(entry.digits, 6), 20)), digits)
            rtol = DEFAULT_RTOL if self.rtol is None and entry.error is None else self.rtol
            off -= scale * arithmetic.power_of_two(-bits)  # what the reference itself cannot tell
            if entry.error is not None and off > entry.error:
                cause = "off by more than its stated error"
            elif rtol is not None and off > rtol * scale:
                cause = f"off by more than rtol = {float(rtol):g}"
            else:
                return found
            return replace(found, wrong=True, note=self._suspect(value, true, entry.order) or cause)

    def _suspect(self, value: Any, true: Any, order: int) -> str:
        """The two usual slips, alone or together."""
        factorial = math.factorial(order)
        slips = {Fraction(1): ""}
        if order > 1:
            missing, extra = (
                f"the factorial {order}! is missing",
                f"it is too large by the factorial {order}!",
            )
            slips[Fraction(1, factorial)] = (
                missing
                if self.coefficients
                else f"{missing} (for Taylor coefficients, pass --coefficients)"
            )
            slips[Fraction(factorial)] = (
                f"{extra} (for derivatives, leave out --coefficients)"
                if self.coefficients
                else extra
            )
        for factor, slip in slips.items():
            for sign, flip in ((1, ""), (-1, "the sign is flipped")):
                if abs(value - sign * true * factor) < abs(true * factor) / 200:
                    return ", and ".join(filter(None, (flip, slip)))
        return ""


def _confirmed(target: Target, order: int, bits: int) -> Array:
    """Two orders further where they exist, since a vanishing coefficient needs neighbours."""

    def to(top: int) -> Array:
        return Ladder(target.request(top), bits, thorough=True).climb().values[..., 0]

    try:
        return to(order + 2)
    except UndefinedError:
        return to(order)
