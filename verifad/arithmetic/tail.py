"""A scalar that encloses a function of t for all t >= K at once.

Put in as one more quadrature node, it passes through the same Taylor recurrences as the others,
and comes out as a bound on each coefficient's integral from K to infinity.
"""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from flint import acb, arb, fmpq

from verifad.arithmetic.enclosures import NAN, enclose

Number = Fraction | int


def _ball(x: Number) -> Any:
    return arb(fmpq(x.numerator, x.denominator))


def _fraction(exact: Any) -> Fraction:
    mantissa, exponent = exact.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def _up_to(x: Any) -> Any:
    """The ball between 0 and x."""
    return x.union(type(x)(0))


@dataclass(frozen=True, eq=False)
class Rate:
    """One real function r(t) * t**scale, or r(t) * log t at the scale 0, with low <= r <= high.

    The same object cancels exactly. A bound that is None is infinite.
    """

    low: Any
    high: Any
    scale: Number


@dataclass(frozen=True)
class Growth:
    """t**power * (log t)**logs * exp(the sum of n * rate), which is positive."""

    power: Number = 0
    logs: Number = 0
    rates: frozenset[tuple[Rate, Number]] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.power or self.logs or self.rates)

    def __mul__(self, other: "Growth") -> "Growth":
        rates = self.rates or other.rates
        if self.rates and other.rates:
            counts = dict(self.rates)
            for rate, count in other.rates:
                counts[rate] = counts.get(rate, 0) + count
            rates = frozenset(pair for pair in counts.items() if pair[1])
        return Growth(self.power + other.power, self.logs + other.logs, rates)

    def __pow__(self, exponent: Number) -> "Growth":
        def times(x: Number) -> Number:
            return int(y) if (y := x * exponent).denominator == 1 else y  # ints are faster

        rates = frozenset((rate, times(n)) for rate, n in self.rates)
        return Growth(times(self.power), times(self.logs), rates)

    def fastest(self) -> defaultdict[Number, Any]:
        """By scale, an upper bound on the sum of the rates."""
        sums = defaultdict[Number, Any](arb)
        for rate, n in self.rates:
            bound = rate.high if n > 0 else rate.low
            sums[rate.scale] += NAN if bound is None else _ball(n) * bound
        return sums


@dataclass(frozen=True)
class Majorant:
    """factor * t**power * exp(rate * t**scale) for t >= start, with rate <= 0."""

    start: Any
    factor: Any
    power: Any
    rate: Any
    scale: Any

    def at(self, t: Any) -> Any:
        return self.factor * t**self.power * (self.rate * t**self.scale).exp()

    @cached_property
    def highest(self) -> Any:
        if self.power <= 0:
            return self.at(self.start)
        if not self.rate < 0:
            return NAN
        return self.at(self.start.max((self.power / -(self.rate * self.scale)) ** (1 / self.scale)))

    def integral(self) -> Any:
        """Past the start it falls at least as fast as the power of t that it follows there."""
        fall = -self.power - self.rate * self.scale * self.start**self.scale
        return self.at(self.start) * self.start / (fall - 1) if fall > 1 else NAN


@lru_cache(maxsize=4096)
def _majorant(growth: Growth, first: Fraction) -> Majorant:
    start, factor, by_scale = _ball(first), arb(1), growth.fastest()
    by_scale[0] += _ball(growth.power)
    if growth.logs:  # log t <= log K * (t / K)**(1 / log K)
        logs, rising = _ball(growth.logs), _ball(max(growth.logs, 0))
        factor = start.log() ** logs / rising.exp() if first > 1 else NAN
        by_scale[0] += rising / start.log()
    power = by_scale.pop(0)
    top = max((p for p, rate in by_scale.items() if not rate.is_zero()), default=1)
    # t**p <= t**top * K**(p - top)
    lower = (x.max(0) * start ** _ball(p - top) for p, x in by_scale.items() if p < top)
    rate = sum(lower, by_scale.get(top, arb(0)))
    if not (rate <= 0 and power.is_finite()):
        return Majorant(start, NAN, arb(0), arb(0), arb(1))
    return Majorant(start, factor, power.upper(), rate.upper(), _ball(top))


@dataclass(frozen=True, eq=False)
class Tail:
    """f(t) lies in ball * growth(t) for every t >= start >= 1."""

    start: Fraction
    ball: Any
    growth: Growth = Growth()

    def is_finite(self) -> bool:
        return bool(self.ball.is_finite())

    def lift(self, other: Any) -> "Tail":
        return other if isinstance(other, Tail) else Tail(self.start, arb(1) * other)

    def __mul__(self, other: Any) -> "Tail":
        if not isinstance(other, Tail):
            return Tail(self.start, self.ball * other, self.growth)
        return Tail(self.start, self.ball * other.ball, self.growth * other.growth)

    def __truediv__(self, other: Any) -> "Tail":
        other = self.lift(other)
        return self * Tail(self.start, 1 / other.ball, other.growth**-1)

    def __add__(self, other: Any) -> "Tail":
        other = self.lift(other)
        if self.growth == other.growth or other.ball.is_zero():
            return Tail(self.start, self.ball + other.ball, self.growth)
        if self.ball.is_zero():
            return other
        for large, small in ((self, other), (other, self)):
            ratio = Tail(self.start, small.ball, small.growth * large.growth**-1).bounded()
            if ratio.is_finite():
                return Tail(self.start, large.ball + ratio, large.growth)
        return self._under_common_majorant(other)

    def _under_common_majorant(self, other: "Tail") -> "Tail":
        """Neither term dominates provably, so each scale takes the faster of their rates."""
        a, b = self.growth.fastest(), other.growth.fastest()
        highest = {scale: a[scale].max(b[scale]).upper() for scale in {*a, *b}}
        if not (self.start >= 3 and all(x.is_finite() for x in highest.values())):
            return self.lift(NAN)
        growth = Growth(
            max(self.growth.power, other.growth.power),
            max(self.growth.logs, other.growth.logs),
            frozenset((Rate(x, x, scale), 1) for scale, x in highest.items()),
        )
        return Tail(self.start, _up_to(self.ball) + _up_to(other.ball), growth)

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
        if self.ball.is_zero() or not self.growth:
            return self.ball
        highest = _majorant(self.growth, self.start).highest
        return _up_to(self.ball * highest) if highest.is_finite() else NAN

    def integral(self) -> Any:
        """A bound on the integral of |f| from start to infinity; NaN if there is none."""
        if self.ball.is_zero():
            return arb(0)
        return self.ball.abs_upper() * _majorant(self.growth, self.start).integral()

    @property
    def positive(self) -> bool:
        return isinstance(self.ball, arb) and self.ball > 0

    def exp(self) -> "Tail":
        if (whole := self.bounded()).is_finite():
            return self.lift(whole.exp())
        slope, growth = self.ball.real, self.growth
        is_logarithm = growth == Growth(logs=1)
        if is_logarithm or (growth.power > 0 and growth == Growth(growth.power)):
            rate: Rate | None = Rate(slope.lower(), slope.upper(), growth.power)
        else:
            rate = self._runaway(slope)
        if rate is None or not self.is_finite():
            return self.lift(NAN)
        phase = arb(1) if isinstance(self.ball, arb) else acb(arb(0, 1), arb(0, 1))
        return Tail(self.start, phase, Growth(rates=frozenset([(rate, 1)])))

    def _runaway(self, slope: Any) -> Rate | None:
        """An exponent such as cosh t or t log t, which outgrows a multiple of t."""
        most = _majorant(Growth(1) * self.growth**-1, self.start).highest
        if not (most.is_finite() and (slope < 0 or slope > 0)):
            return None
        # So steep a rate is as good as any, and keeps exp(rate * t) within Arb's reach.
        least = (slope.abs_lower() / most.upper()).min(arb(2) ** 40).lower()
        return Rate(None, -least, 1) if slope < 0 else Rate(least, None, 1)

    def log(self) -> "Tail":
        return self._log_of_growth() + self.ball.log() if self.positive else self.lift(NAN)

    def _log_of_growth(self) -> "Tail":
        growth, start = self.growth, self.start
        total = Tail(start, _ball(growth.power), Growth(logs=1))
        if growth.logs:  # 0 <= log log t <= sqrt(log t) for t >= 3
            size = _up_to(_ball(growth.logs)) if start >= 3 else NAN
            total += Tail(start, size, Growth(logs=Fraction(1, 2)))
        for rate, n in growth.rates:
            slope = NAN if rate.low is None or rate.high is None else rate.low.union(rate.high)
            total += Tail(start, slope * _ball(n), Growth(rate.scale, int(not rate.scale)))
        return total

    def pow(self, exponent: Any) -> "Tail":
        if isinstance(exponent, Tail):
            return (self.log() * exponent).exp()
        if not (self.positive and exponent.is_finite()):
            return self.lift(NAN)
        if isinstance(exponent, arb) and exponent.is_exact():
            return Tail(self.start, self.ball**exponent, self.growth ** _fraction(exponent))
        return (self._log_of_growth() * exponent).exp() * enclose("pow", self.ball, exponent)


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
        return Tail(x.start, x.ball.sqrt(), x.growth ** Fraction(1, 2))
    if name == "cbrt" and x.positive:
        return Tail(x.start, x.ball.root(3), x.growth ** Fraction(1, 3))
    wholes = [lift(arg).bounded() for arg in args]
    value = enclose(name, *wholes)
    if value.is_finite():
        hull = _up_to(wholes[0])
        if name in _SLOPES and enclose(name, hull).is_finite() and x.growth:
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
