"""exp, expm1, log, log1p and powers on vectors, by the same series for any number of limbs."""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction

from verifad.compiler.limbs import (
    Limbs,
    Number,
    absolute,
    chosen,
    floor,
    leading,
    negated,
    normalised,
    plus_product,
    scaled,
    shared,
)
from verifad.compiler.vectors import Vector

# log 2 = 2 atanh(1/3), to 475 bits
_LOG_2 = sum((Fraction(2, n * 3**n) for n in range(1, 300, 2)), Fraction(0))
_BEYOND = 760  # exp of more overflows in float64, and exp of its negative is 0
_MOST_DOUBLINGS = 2000  # So many take any number out of range.
_SPARE_BITS = 4
_ROOT_2 = math.sqrt(2)


class Functions(Limbs):
    def _terms(self, coefficient: Callable[[int], Fraction], largest: float) -> tuple[int, int]:
        """How many of a power series count for |x| <= largest, and how many need over one limb."""

        def above(bits: int) -> int:
            sizes = (abs(coefficient(n)) * largest**n for n in itertools.count())
            return next(n for n, size in enumerate(sizes) if size <= 2.0**-bits)

        return above(53 * self.count + 1), above(53 * (self.count - 1) + _SPARE_BITS)

    def _series(self, coefficient: Callable[[int], Fraction], x: Number, largest: float) -> Number:
        """The sum of coefficient(n) x**n for |x| <= largest."""
        terms, fine = self._terms(coefficient, largest)
        return self._polynomial([self.constant(coefficient(n)) for n in range(terms)], x, fine)

    def _polynomial(self, coefficients: list[Number], x: Number, fine: int) -> Number:
        """In two halves side by side. Only the first `fine` terms need more than one limb."""
        square = self.mul(x, x)

        def half(first: int) -> Number:
            *lower, total = coefficients[first::2]
            for i, term in reversed(list(enumerate(lower))):
                if first + 2 * i < fine:
                    total = self.fused(total, square, term)
                else:
                    total = self.number(self.emitter.math("fmuladd", total[0], square[0], term[0]))
            return total

        return self.fused(half(1), x, half(0))

    def _plus_log_2(self, x: Number, times: Vector) -> Number:
        """x + times log 2, with one limb more for what cancels."""
        log_2 = self.constant(_LOG_2, extra=1)
        if self.count == 1:  # times has 11 bits, so its product with 42 bits is exact
            high = Fraction(int(_LOG_2 * 2**42), 2**42)
            return [(x[0] + times * float(high)) + times * float(_LOG_2 - high)]
        return normalised(plus_product([*x, self.zero[0]], [times], log_2))[:-1]

    @staticmethod
    def _times_power_of_two(x: Number, exponent: Vector) -> Number:
        """In two steps, since the power itself may be out of range."""
        half = (exponent * 0.5).rounded()
        return scaled(scaled(x, half.power_of_two()), (exponent - half).power_of_two())

    @shared(2)
    def _small_expm1(self, r: Number) -> Number:
        """For |r| <= log(2) / 2."""
        rest = self._series(lambda n: Fraction(1, math.factorial(n + 2)), r, math.log(2) / 2)
        return self.fused(self.mul(r, r), rest, r)

    def _reduced(self, x: Number, lowest: float) -> tuple[Number, Vector]:
        """e and k with exp(x) = (1 + e) 2**k. Below `lowest`, the value there."""
        head = x[0].clipped(lowest, _BEYOND)
        x = [head, *(head.equals(x[0]).choose(limb, 0) for limb in x[1:])]
        k = (head * (1 / math.log(2))).rounded()
        return self._small_expm1(self._plus_log_2(x, -k)), k

    def exp(self, x: Number) -> Number:
        e, k = self._reduced(x, -_BEYOND)
        return self._times_power_of_two(self.add(self.number(1.0), e), k)

    def expm1(self, x: Number) -> Number:
        """(e + 1 - 2**-k) 2**k, which is e itself near 0."""
        e, k = self._reduced(x, -40.0 * self.count)
        offset = self.sub(self.number(1.0), self.number((-k).clipped(-1000, 1000).power_of_two()))
        return self._times_power_of_two(self.add(offset, e), k)

    @shared(2)
    def _small_log1p(self, f: Number) -> Number:
        """2 atanh(s) with s = f / (2 + f), for 1 + f within a factor sqrt(2) of 1.

        As 2 s = f - s f, it is f less a correction, whose rounding counts for little.
        """
        s = self.div(f, self.add(self.number(2.0), f))
        square, largest = self.mul(s, s), ((_ROOT_2 - 1) / (_ROOT_2 + 1)) ** 2
        rest = self._series(lambda n: Fraction(2, 2 * n + 3), square, largest)
        return self.fused(s, self.fused(square, rest, negated(f)), f)

    def _log(self, x: Number, plus_one: bool) -> Number:
        """log(1 + f) + k log 2, where the argument is (1 + f) 2**k."""
        whole = leading(self.add(self.number(1.0), x) if plus_one else x)
        k, offset = _nearest_exponent(whole), self.number(-1.0)
        if plus_one:
            offset = self.add(offset, self.number((-k).clipped(-1000, 1000).power_of_two()))
        f = self.add(self._times_power_of_two(x, -k), offset)
        edge = whole.equals(0).choose(-math.inf, (whole < 0).choose(math.nan, whole))
        regular = (whole > 0) & (whole < math.inf)
        return chosen(regular, self._plus_log_2(self._small_log1p(f), k), self.number(edge))

    def log(self, x: Number) -> Number:
        return self._log(x, plus_one=False)

    def log1p(self, x: Number) -> Number:
        return self._log(x, plus_one=True)

    def pow(self, x: Number, y: Number) -> Number:
        """A negative base has a power only for a whole exponent."""
        size = self._positive_power(absolute(x), y)
        at_an_end = (abs(x[0]) < 1).choose(-y[0], y[0])
        edge = (at_an_end > 0).choose(math.inf, (at_an_end < 0).choose(0, y[0] + 1))
        size = chosen(x[0].equals(0) | abs(x[0]).equals(math.inf), self.number(edge), size)
        is_whole = leading(self.sub(floor(y), y)).equals(0)
        half = scaled(y, 0.5)
        is_even = leading(self.sub(floor(half), half)).equals(0)
        return chosen(
            x[0] < 0, scaled(size, is_even.choose(1, is_whole.choose(-1, math.nan))), size
        )

    def _positive_power(self, x: Number, y: Number) -> Number:
        """With x = (1 + f) 2**k it is exp(y log1p(f)) 2**(y k), and y k is formed exactly."""
        k = _nearest_exponent(leading(x))
        f = self.add(self._times_power_of_two(x, -k), self.number(-1.0))
        doublings = normalised(plus_product([*self.zero, self.zero[0]], [k], y))
        whole = doublings[0].rounded()
        fraction = normalised([doublings[0] - whole, *doublings[1:]])[:-1]
        exponent = self.fused(fraction, self.constant(_LOG_2), self.mul(y, self._small_log1p(f)))
        e, more = self._reduced(exponent, -_BEYOND)
        shift = (whole + more).clipped(-_MOST_DOUBLINGS, _MOST_DOUBLINGS)
        return self._times_power_of_two(self.add(self.number(1.0), e), shift)


def _nearest_exponent(x: Vector) -> Vector:
    """The k for which x / 2**k is within a factor sqrt(2) of 1."""
    tiny = x < 1  # These are scaled up, in case they are subnormal.
    return (x * tiny.choose(_ROOT_2 * 2.0**64, _ROOT_2 / 2)).exponent() + tiny.choose(-64, 1)
