"""A scalar that encloses a function of t for all t >= K at once.

Put in as one more quadrature node, it passes through the same Taylor recurrences as the others,
and comes out as a bound on each coefficient's integral from K to infinity.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from flint import acb, arb, fmpq

from verifad.arithmetic.enclosures import NAN, enclose


def _ball(x: Fraction | int) -> Any:
    return arb(fmpq(x.numerator, x.denominator))


def _fraction(exact: Any) -> Fraction:
    mantissa, exponent = exact.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def _up_to(x: Any) -> Any:
    """The ball between 0 and x."""
    return x.union(type(x)(0))


@dataclass(frozen=True, eq=False)
class Rate:
    """One real function r(t) with low <= r(t) <= high. The same object cancels exactly."""

    low: Fraction | float
    high: Fraction | float


@dataclass(frozen=True)
class Tail:
    """f(t) lies in ball * t**power * exp((rate + sum of n * r(t)) * t) for every t >= start."""

    start: Any
    ball: Any
    power: Fraction = Fraction(0)
    rate: Fraction = Fraction(0)
    rates: tuple[tuple[Rate, Fraction], ...] = ()

    def is_finite(self) -> bool:
        return bool(self.ball.is_finite())

    def lift(self, other: Any) -> "Tail":
        return other if isinstance(other, Tail) else Tail(self.start, arb(1) * other)

    @property
    def _fastest(self) -> Fraction | float:
        """An upper bound on the whole exponent over t."""
        return self.rate + sum(n * (r.high if n > 0 else r.low) for r, n in self.rates)

    def _raised(self, exponent: Fraction, ball: Any) -> "Tail":
        rates = tuple((r, n * exponent) for r, n in self.rates)
        return Tail(self.start, ball, self.power * exponent, self.rate * exponent, rates)

    def __mul__(self, other: Any) -> "Tail":
        if not isinstance(other, Tail):
            return replace(self, ball=self.ball * other)
        counts = dict(self.rates)
        for rate, count in other.rates:
            counts[rate] = counts.get(rate, Fraction(0)) + count
        rates = tuple(pair for pair in counts.items() if pair[1])
        return Tail(
            self.start,
            self.ball * other.ball,
            self.power + other.power,
            self.rate + other.rate,
            rates,
        )

    def __truediv__(self, other: Any) -> "Tail":
        other = self.lift(other)
        return self * other._raised(Fraction(-1), 1 / other.ball)

    def __add__(self, other: Any) -> "Tail":
        other = self.lift(other)
        for large, small in ((self, other), (other, self)):
            if small.ball.is_zero():
                return large
        for large, small in ((self, other), (other, self)):
            ratio = (small * large._raised(Fraction(-1), arb(1))).bounded()
            if ratio.is_finite():
                return replace(large, ball=large.ball + ratio)
        # Neither dominates provably, so both go under a common plain majorant.
        rate = max(self._fastest, other._fastest)
        if math.isinf(rate):
            return replace(self, ball=NAN)
        return Tail(
            self.start,
            _up_to(self.ball) + _up_to(other.ball),
            max(self.power, other.power),
            Fraction(rate),
        )

    def __neg__(self) -> "Tail":
        return self * -1

    def __sub__(self, other: Any) -> "Tail":
        return self + -other

    def __rsub__(self, other: Any) -> "Tail":
        return -self + other

    def __rtruediv__(self, other: Any) -> "Tail":
        return self.lift(other) / self

    __radd__, __rmul__ = __add__, __mul__

    def bounded(self) -> Any:
        """One ball for all t >= start; NaN if f is not known to be bounded."""
        rate = self._fastest
        if self.ball.is_zero() or not (self.power or self.rate or self.rates):
            return self.ball
        if rate > 0 or (rate == 0 and self.power > 0):
            return NAN
        peak = (
            self.start if self.power <= 0 else self.start.max(_ball(self.power / -Fraction(rate)))
        )
        return _up_to(self.ball * self._majorant(peak))

    def _majorant(self, t: Any) -> Any:
        return t ** _ball(self.power) * (_ball(Fraction(self._fastest)) * t).exp()

    def integral(self) -> Any:
        """A bound on the integral of |f| from start to infinity; NaN if there is none."""
        if self.ball.is_zero():
            return arb(0)
        if self._fastest > 0:
            return NAN
        # Past the start, the majorant falls at least like exp(-decay t), or like a power.
        decay = -_ball(Fraction(self._fastest)) - _ball(max(self.power, Fraction(0))) / self.start
        height = self.ball.abs_upper() * self._majorant(self.start)
        if decay > 0:
            return height / decay
        return height * self.start / _ball(-self.power - 1) if self.power < -1 else NAN

    @property
    def positive(self) -> bool:
        return isinstance(self.ball, arb) and self.ball > 0

    def exp(self) -> "Tail":
        if (whole := self.bounded()).is_finite():
            return self.lift(whole.exp())
        slope = self.ball.real
        if self.rates or self.rate or self.power < 1 or not self.is_finite():
            return self.lift(NAN)
        least = slope * self.start ** _ball(self.power - 1)
        low, high = _fraction(least.lower()), _fraction(least.upper())
        if self.power > 1:  # r(t) = slope * t**(power - 1) runs off to infinity
            rate = Rate(low if slope > 0 else -math.inf, high if slope < 0 else math.inf)
        else:
            rate = Rate(low, high)
        phase = arb(1) if isinstance(self.ball, arb) else acb(arb(0, 1), arb(0, 1))
        return Tail(self.start, phase, rates=((rate, Fraction(1)),))

    def log(self) -> "Tail":
        if not self.positive or any(math.isinf(r.high - r.low) for r, _ in self.rates):
            return self.lift(NAN)
        slope = _ball(self.rate) + sum(
            _ball(n) * _ball(Fraction(r.low)).union(_ball(Fraction(r.high))) for r, n in self.rates
        )
        # 0 <= log t <= 3 t**(1/8) for t >= 1.
        logarithm = Tail(self.start, _up_to(3 * _ball(self.power)), Fraction(1, 8))
        return Tail(self.start, slope, Fraction(1)) + logarithm + self.ball.log()

    def pow(self, exponent: Any) -> "Tail":
        if isinstance(exponent, Tail) or not isinstance(exponent, arb) or self.rates or self.rate:
            return (self.log() * exponent).exp()
        if not (self.positive and exponent.is_finite()):
            return self.lift(NAN)
        if exponent.is_exact():
            return self._raised(_fraction(exponent), self.ball**exponent)
        power = Fraction(math.ceil(_fraction((exponent * _ball(self.power)).upper()) * 1024), 1024)
        return Tail(self.start, _up_to(self.ball**exponent), power)


# f(x) = x f'(between 0 and x), which keeps the decay of a small x.
_SLOPES = {
    "log1p": lambda x: 1 / (1 + x),
    "expm1": lambda x: x.exp(),
    "sin": lambda x: x.cos(),
    "sinh": lambda x: x.cosh(),
    "tanh": lambda x: 1 / (x.cosh() * x.cosh()),
    "atan": lambda x: 1 / (1 + x * x),
}
_RANGES = {"sin": 1, "cos": 1, "tanh": 1, "erf": 1, "atan": 2, "erfc": 2}


def tail_function(name: str, *args: Any) -> Tail:
    lift = next(arg for arg in args if isinstance(arg, Tail)).lift
    x = lift(args[0])
    if name == "pow":
        return x.pow(args[1])
    if name == "hypot":
        return tail_function("sqrt", x * x + args[1] * args[1])
    if name == "sqrt" and x.positive:
        return x._raised(Fraction(1, 2), x.ball.sqrt())
    wholes = [lift(arg).bounded() for arg in args]
    value = enclose(name, *wholes)
    if value.is_finite():
        hull = _up_to(wholes[0])
        if name in _SLOPES and enclose(name, hull).is_finite() and (x.power or x.rate or x.rates):
            return x * _SLOPES[name](hull)
        return lift(value)
    if name in ("exp", "log"):
        return getattr(x, name)()
    if name in ("expm1", "log1p"):
        return x.exp() - 1 if name == "expm1" else (x + 1).log()
    if name in ("sinh", "cosh"):
        growth = x.exp()
        return (growth + (1 if name == "cosh" else -1) / growth) / 2
    if name == "erfc" and x.positive:
        return (-x * x).exp() * _up_to(arb(1))
    is_real = isinstance(x.ball, arb) and x.is_finite()
    return lift(arb(0, _RANGES[name]) if name in _RANGES and is_real else NAN)
