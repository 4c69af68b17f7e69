"""The sine, the cosine and the angle of a point, on vectors of any number of limbs."""

import math
from fractions import Fraction

import gmpy2

from verifad.compiler.functions import Functions
from verifad.compiler.limbs import Number, absolute, chosen, negated, normalised, plus_product
from verifad.compiler.vectors import INT, Vector

PI = Fraction(*map(int, gmpy2.const_pi(400).as_integer_ratio()))
_HUGE = 2.0**40  # Up to here one step finds the nearest multiple of pi / 2.
_MOST_REDUCTIONS = 22  # Each takes off 50 bits or more.
_LARGEST_ANGLE = 0.79  # This is pi / 4, and room for the rounding of the multiple.
_TAN_EIGHTH = math.sqrt(2) - 1


class Trigonometry(Functions):
    def sin(self, x: Number) -> Number:
        return self._wave(x, quarter_turns=0)

    def cos(self, x: Number) -> Number:
        return self._wave(x, quarter_turns=1)

    def _less_multiple(self, x: Number, times: Vector, period: Fraction) -> Number:
        """x has one limb more than usual, for what cancels."""
        return normalised(plus_product(x, [-times], self.constant(period, extra=1)))

    def _not_huge(self, x: Number) -> Number:
        """Less whole turns. The error is far below the last place of x, so it counts only where
        the rounding of x leaves the sine no digit."""

        def reduce(_: object, x: Number) -> Number:
            is_huge, turns = abs(x[0]) > _HUGE, (x[0] * float(1 / (2 * PI))).rounded()
            return chosen(is_huge, self._less_multiple(x, turns, 2 * PI), x)

        steps = self.emitter.builder.select(
            (abs(x[0]) > _HUGE).any(), INT(_MOST_REDUCTIONS), INT(0)
        )
        return self.emitter.loop(INT(0), steps, reduce, x)

    def _wave(self, x: Number, quarter_turns: int) -> Number:
        """With x = r + k pi / 2 it is sin r, cos r, -sin r or -cos r, by k modulo 4."""
        x = self._not_huge([*x, self.zero[0]])
        k = (x[0] * float(2 / PI)).rounded()
        r = self._less_multiple(x, k, PI / 2)[:-1]
        quarters = k + quarter_turns
        is_cosine, is_negative = quarters.is_odd(), (quarters * 0.5).floor().is_odd()

        def of_cosine(n: int) -> Fraction:
            return Fraction((-1) ** (n + 1), math.factorial(2 * n + 2))

        terms, fine = self._terms(of_cosine, _LARGEST_ANGLE**2)
        coefficients = [
            chosen(
                is_cosine, self.constant(of_cosine(n)), self.constant(of_cosine(n) / (2 * n + 3))
            )
            for n in range(terms)
        ]
        square, first = self.mul(r, r), chosen(is_cosine, self.number(1.0), r)
        rest = self._polynomial(coefficients, square, fine)
        result = self.fused(self.mul(first, square), rest, first)
        return chosen(is_negative, negated(result), result)

    def atan2(self, y: Number, x: Number) -> Number:
        """From the series of the arctangent, after reflections into the first sixteenth turn."""
        a, b, one = absolute(y), absolute(x), self.number(1.0)
        is_steep = a[0] > b[0]
        smaller, larger = chosen(is_steep, b, a), chosen(is_steep, a, b)
        t = self.div(smaller, chosen(larger[0].equals(0), one, larger))
        is_wide = t[0] > _TAN_EIGHTH
        t = chosen(is_wide, self.div(self.sub(t, one), self.add(t, one)), t)
        square = self.mul(t, t)
        rest = self._series(lambda n: Fraction((-1) ** (n + 1), 2 * n + 3), square, _TAN_EIGHTH**2)
        angle = self.fused(self.mul(t, square), rest, t)
        angle = chosen(is_wide, self.add(self.constant(PI / 4), angle), angle)
        angle = chosen(is_steep, self.sub(self.constant(PI / 2), angle), angle)
        angle = chosen(x[0] < 0, self.sub(self.constant(PI), angle), angle)
        return chosen(y[0] < 0, negated(angle), angle)
