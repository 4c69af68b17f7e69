"""exp, expm1, log and log1p on vectors, by the same series for any number of limbs."""

import functools
import itertools
import math
from collections.abc import Callable
from fractions import Fraction

from verifad.compiler.limbs import (
    Limbs,
    Number,
    chosen,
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
_ROOT_2 = math.sqrt(2)


class Functions(Limbs):
    def _series(self, coefficient: Callable[[int], Fraction], x: Number, largest: float) -> Number:
        """The sum of coefficient(n) x**n for |x| <= largest, in two halves side by side."""
        terms = itertools.takewhile(
            lambda n: coefficient(n) * largest**n > 2.0 ** (-53 * self.count - 1), itertools.count()
        )
        coefficients, square = [self.constant(coefficient(n)) for n in terms], self.mul(x, x)
        even, odd = (
            functools.reduce(lambda total, term: self.fused(total, square, term), part[::-1])
            for part in (coefficients[::2], coefficients[1::2])
        )
        return self.fused(odd, x, even)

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
        tiny = whole < 1  # these are scaled up, in case they are subnormal
        k = (whole * tiny.choose(_ROOT_2 * 2.0**64, _ROOT_2 / 2)).exponent() + tiny.choose(-64, 1)
        offset = self.number(-1.0)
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
