"""Results together with their errors and right digits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from verifad.api.numbers import Numbers
from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine import measurement
from verifad.engine.accuracy import Confirmed
from verifad.engine.measurement import Measured
from verifad.engine.scales import right_digits
from verifad.errors import warn


@dataclass
class Counted:
    """By (output, order, point). A backend may give no estimate of its errors."""

    values: Numbers
    errors: Numbers | None
    digits: Array | None

    @staticmethod
    def measured(arithmetic: Arithmetic, found: Measured) -> "Counted":
        values = Numbers(arithmetic.name, found.values)
        return Counted(values, values.bounds(found.errors), found.digits)

    @staticmethod
    def confirmed(arithmetic: Arithmetic, found: Confirmed, shown: int | None = None) -> "Counted":
        """Rounded to `arithmetic`."""
        values = Numbers.of(arithmetic, found.values, shown=shown)
        with (judge := mpfr_with(found.arithmetic.bits)).active():
            gaps = judge.log2(arithmetic.to_mpfr(values.values) - found.values) + 1
            errors = np.logaddexp2(gaps, found.errors)
        digits = right_digits(errors, found.scales, arithmetic.bits)
        return Counted(values, values.bounds(errors), digits)

    @staticmethod
    def enclosed(arithmetic: Arithmetic, balls: Array) -> "Counted":
        radii = Numbers("mpfr10", arithmetic.balls.radii(balls))
        digits = measurement.claimed_digits(*arithmetic.balls.sizes(balls), arithmetic.bits)
        return Counted(Numbers(arithmetic.name, balls), radii, digits)

    @staticmethod
    def claimed(values: Numbers, errors: Numbers | None) -> "Counted":
        return Counted(values, errors, claimed_digits(values, errors) if errors else None)

    def reshaped(self, shape: tuple[int, ...]) -> "Counted":
        def part(numbers: Numbers) -> Numbers:
            return replace(numbers, values=numbers.values.reshape(shape))

        digits = None if self.digits is None else self.digits.reshape(shape)
        return Counted(part(self.values), self.errors and part(self.errors), digits)

    def by_output(self, shape: tuple[int, ...]) -> Iterator["Counted"]:
        """Each with its points in this shape."""

        def part(numbers: Numbers, output: int) -> Numbers:
            own, values = numbers.arithmetic, numbers.values[output].reshape(-1, *shape)
            return Numbers.of(own, values, own, numbers.shown)

        for i in range(len(self.values.values)):
            digits = None if self.digits is None else self.digits[i].reshape(-1, *shape)
            yield Counted(part(self.values, i), self.errors and part(self.errors, i), digits)


def claimed_digits(values: Numbers, errors: Numbers) -> Array:
    """What an error estimate grants; a value that may be 0 is held against its neighbours."""
    judge = mpfr_with(64)
    sizes, gaps = (judge.log2(n.arithmetic.to_mpfr(n.values)) for n in (values, errors))
    return measurement.claimed_digits(sizes, gaps, values.arithmetic.bits)


def warn_of_lost_digits(digits: Array, arithmetic: Arithmetic) -> None:
    if (lost := digits < arithmetic.digits / 2).any():
        warn(
            f"from order {int(lost.any((0, 2)).argmax())} on, rounding in {arithmetic.name} costs "
            f"over half the digits, and leaves as few as {int(digits.min())}: see .error, or name "
            "no precision, or ask for digits="
        )


def warn_of_no_digits(digits: Array | None, by_order: bool = True) -> None:
    """If they are `by_order`, their axes are (output, order, point)."""
    if digits is None or not (lost := digits < 1).any():
        return
    if by_order:
        first = int(lost.any((0, 2)).argmax())
        warn(f"some coefficients have no digit to trust, the first at order {first}")
    else:
        warn(f"{lost.sum()} of the {lost.size} derivatives have no digit to trust: see .digits")


def digits_text(digits: float) -> str:
    return f"{math.floor(10 * digits) / 10:.1f}"
