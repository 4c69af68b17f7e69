"""Compare a table's entries with confirmed values."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from verifad.arithmetic import Array, bits_for, mpfr_with
from verifad.arithmetic.text import scientific, significant_digits, spelled
from verifad.audit.entries import Entry
from verifad.engine.accuracy import Confirmation
from verifad.engine.partials import Mixed, require_few
from verifad.engine.scales import DIGITS_PER_BIT, leniently, scales
from verifad.errors import UndefinedError, VerifadError
from verifad.plugin.model import Model
from verifad.plugin.target import Target
from verifad.series.mixed import all_indices
from verifad.tables.cells import Number

_DEFAULT_DIGITS = 6
_ROUNDED_DIGITS, _CONDITION_DIGITS = 5, 3  # of an input, and what its rounding may cost a value
_LEAST_CLAIM = 2  # digits; a row that states fewer would pass whatever it held
_SPARE_DIGITS = 0.5  # a stated count of digits is an estimate, and its inputs are rounded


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
    """The inputs that the table does not give."""
    rtol: Fraction | None

    def target(self, entry: Entry) -> Target:
        wrt = dict.fromkeys(entry.wrt, 1) if entry.is_mixed else entry.wrt
        return Target(self.model, {**self.at, **entry.at}, wrt)

    def findings(self, entries: Sequence[Entry]) -> Iterator[Finding]:
        """One expansion for each point, however many rows it has."""
        points = defaultdict(list)
        for entry in entries:
            points[tuple(entry.at.items()), str(entry.wrt)].append(entry)
        for own in points.values():
            target = self.target(own[0])
            bits = bits_for(max([12, *(e.number.digits for e in own if e.number)]) + 3)
            try:
                values, sizes, orders = _confirmed(target, own, bits)
            except VerifadError as error:
                yield from (Finding(entry, note=str(error), failure=error) for entry in own)
                continue
            for entry in own:
                key = (target.layout.names.index(entry.output), orders.index(entry.orders))
                yield self._judge(entry, values[key], sizes[key], bits)

    def _judge(self, entry: Entry, reference: Any, size: float, bits: int) -> Finding:
        """`reference` is a coefficient, or a mixed derivative, and `size` log2 of its scale."""
        arithmetic, number = mpfr_with(bits + 32), entry.number
        factorial = Fraction(math.prod(map(math.factorial, entry.orders)))
        with arithmetic.active():
            unit = arithmetic.scalar(factorial ** (1 - entry.is_coefficient - entry.is_mixed))
            true, around = reference * unit, 2 ** arithmetic.scalar(size) * unit
            if number is None:
                return Finding(entry, scientific(true, 6), 0, True, "not a finite number")
            value, scale = arithmetic.scalar(number.value), abs(true) or around
            off = abs(value - true)
            lost = float(arithmetic.log2(np.array([off / scale], dtype=object))[0])
            digits = math.floor(min(max(0, -lost), bits) * DIGITS_PER_BIT * 10) / 10
            found = Finding(entry, scientific(true, min(max(number.digits, 6), 20)), digits)
            off -= scale * arithmetic.power_of_two(-bits)  # what the reference itself cannot tell
            if cause := self._objection(number, entry.claimed_digits, off, scale, around):
                return replace(
                    found,
                    wrong=True,
                    note=_suspect(value, true, entry) or cause + _about_inputs(entry, digits),
                )
            return found

    def _objection(
        self, number: Number, claimed: Fraction | None, off: Any, scale: Any, around: Any
    ) -> str:
        if number.error is not None and off > number.error:
            return "off by more than its stated error"
        if self.rtol is not None:
            return (
                f"off by more than rtol = {float(self.rtol):g}" if off > self.rtol * scale else ""
            )
        if number.error is not None:
            return ""
        if claimed is not None and claimed >= _LEAST_CLAIM:
            allowed = max(scale, around) * gmpy2.exp10(_SPARE_DIGITS - gmpy2.mpfr(claimed))
            return "it has fewer right digits than it states" if off > allowed else ""
        if off > max(number.place / 2, scale / 10**_DEFAULT_DIGITS):
            return f"off by more than its last digit and rtol = 1e-{_DEFAULT_DIGITS}"
        return ""


def _about_inputs(entry: Entry, digits: float) -> str:
    """Inputs count as printed, but a table may have rounded them like its values."""
    for name, x in entry.at.items():
        if _ROUNDED_DIGITS <= significant_digits(spelled(x)) <= digits + _CONDITION_DIGITS:
            return f" (was {name} rounded?)"
    return ""


def _suspect(value: Any, true: Any, entry: Entry) -> str:
    """The two usual slips, alone or together."""
    order = 0 if entry.is_mixed else entry.orders[0]
    factorial = math.factorial(order)
    slips = {Fraction(1): ""}
    if order > 1:
        missing, extra = (
            f"the factorial {order}! is missing",
            f"it is too large by the factorial {order}!",
        )
        slips[Fraction(1, factorial)] = (
            missing
            if entry.is_coefficient
            else f"{missing} (for Taylor coefficients, pass --coefficients)"
        )
        slips[Fraction(factorial)] = (
            f"{extra} (for derivatives, leave out --coefficients)"
            if entry.is_coefficient
            else extra
        )
    for factor, slip in slips.items():
        for sign, flip in ((1, ""), (-1, "the sign is flipped")):
            if abs(value - sign * true * factor) < abs(true * factor) / 200:
                return ", and ".join(filter(None, (flip, slip)))
    return ""


def _confirmed(
    target: Target, entries: Sequence[Entry], bits: int
) -> tuple[Array, Array, list[tuple[int, ...]]]:
    """The values and log2 of their scales, by (output, place), and the orders at each place."""
    order = max(sum(entry.orders) for entry in entries)
    if entries[0].is_mixed:
        size = len(entries[0].orders)
        require_few(size, order)
        found = Mixed(target.request(order), bits).confirmed()
        return found.values[..., 0], found.scales[..., 0], all_indices(size, order)

    def to(top: int) -> Array:
        return Confirmation(target.request(top), bits, thorough=True).run().values[..., 0]

    try:
        values = to(order + 2)  # a vanishing coefficient needs neighbours
    except UndefinedError:
        values = to(order)
    sizes = mpfr_with(bits).log2(values)
    return values, np.maximum(scales(sizes), leniently(sizes)), [(k,) for k in range(order + 1)]
