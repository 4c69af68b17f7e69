"""Find a function's own scale and noise, from its values alone."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import verifad as vf
from verifad_differences.fit import fitted

# Unequal gaps, so that neither a period nor exact binary arithmetic can hide anything.
_POINTS = [Fraction(n, 1024) for n in (-1021, -659, -311, 0, 353, 701, 997)]
_WEIGHTS: list[Any] = [1 / math.prod(a - b for b in _POINTS if b != a) for a in _POINTS]
_STRIDE = 3
# log2 of a Chebyshev series' tail over the sixth difference, for a smooth wave; and for one so
# faint that rounding sets the tail.
_WAVE_TAIL, _FAINT_WAVE_TAIL = -14, -9
_CLEAR = 12  # bits by which a size must stand above rounding to count
_RESOLVED = -9  # log2 of the sixth difference over the spread, where a polynomial fits well


def log2(x: Any) -> float:
    """log2|x| of a gmpy2 number of any size."""
    size = abs(x)
    if not size:
        return -math.inf
    if not size.is_finite():
        return math.inf
    mantissa, exponent = size.as_mantissa_exp()
    return math.log2(int(mantissa)) + int(exponent)


@dataclass(frozen=True)
class Terrain:
    """One output near the point. All are log2 of sizes."""

    reach: int
    """The step at which the function stops looking like a polynomial, or leaves its domain."""
    spread: float
    """How much it varies within that step."""
    noise: float
    """A bound on the rounding error of a value."""
    input_noise: float
    """The same where the inputs are rounded too; -inf for a black box."""
    scatter: float
    """How much of that differs from one value to the next. The point's own rounding does not."""
    floor: int
    """The smallest step that the inputs can take."""
    unresolved: int | None
    """If it varies but never looks like a polynomial, the smallest step that was tried."""
    has_wave: bool
    """Whether its scale is that of a small wave on a larger slope."""


@dataclass(frozen=True)
class _Rung:
    """The values within one step of the point. All are log2 of sizes."""

    rough: float
    """Their sixth difference."""
    spread: float
    size: float
    rounding: float

    @property
    def resolved(self) -> bool:
        return self.rough < self.spread + _RESOLVED

    @property
    def is_rough(self) -> bool:
        return self.rough > self.rounding + _CLEAR


def survey(problem: vf.Problem) -> list[Terrain]:
    rounded = exact = problem.unbounded(problem.noise())
    if problem.is_exact([0]):
        exact = problem.unbounded(problem.noise(exact_inputs=True))
    surveys = (_Survey(problem, i, log2(exact[i]), log2(rounded[i])) for i in range(len(exact)))
    return [one.terrain() for one in surveys]


class _Survey:
    """Go down until only rounding is left, then up until the function is no longer resolved."""

    def __init__(
        self, problem: vf.Problem, output: int, exact_noise: float, input_noise: float
    ) -> None:
        self._problem, self._output = problem, output
        self._exact_noise, self._input_noise = exact_noise, input_noise
        self._scale, self._floor = 0, -1000
        if position := problem.position:
            self._scale = position.numerator.bit_length() - position.denominator.bit_length()
            self._floor = self._scale - problem.bits + 2
        self._lowest = self._floor + 9  # The points of a rung lie closer than its step.
        self._rungs: dict[int, _Rung | None] = {}
        """By log2 of the step; None where it leaves the function's domain."""
        self._top: int | None = None
        """The widest rung that is resolved, and varies by more than rounding."""
        self._has_wave = False

    def terrain(self) -> Terrain:
        self._descend()
        self._drop_underflow()
        end = self._climb()
        last = end if self._top is None else self._top
        seen = [(e, rung) for e, rung in sorted(self._rungs.items()) if rung and e <= last]
        if not seen:
            raise vf.ComputationError(
                "the function has no values on both sides of the point, at the smallest steps that "
                f"its inputs can take (about {2.0 ** min(self._lowest, 1000):.0e})"
            )
        (first, narrowest), (last, widest) = seen[0], seen[-1]
        noise, scatter = self._noise_and_scatter([rung for _, rung in seen])
        reach, unresolved = last + 2, None
        if self._top is None:
            # A function that never rose above its rounding shows no scale, so take the point's own.
            reach = min(last, max(self._scale, 0) - 2)
            if self._problem.position and narrowest.is_rough:
                unresolved = first
        return Terrain(
            reach,
            widest.spread,
            noise,
            self._input_noise,
            scatter,
            self._floor,
            unresolved,
            self._has_wave,
        )

    def _rung(self, exponent: int) -> _Rung | None:
        if exponent not in self._rungs:
            self._rungs[exponent] = self._measured(exponent)
        return self._rungs[exponent]

    def _measured(self, exponent: int) -> _Rung | None:
        problem, offsets = self._problem, [t * Fraction(2) ** exponent for t in _POINTS]
        values = problem.unbounded(problem.values(offsets)[self._output])
        size = max(map(log2, values))
        if size == math.inf:
            return None
        moves = values - values[len(values) // 2]
        rough = sum(move * weight for move, weight in zip(moves, _WEIGHTS, strict=True))
        rough /= max(map(abs, _WEIGHTS))
        noise = self._exact_noise if problem.is_exact(offsets) else self._input_noise
        return _Rung(log2(rough), max(map(log2, moves)), size, max(noise, size - problem.bits))

    def _descend(self) -> None:
        is_traced = self._problem.traceable
        for exponent in range(self._scale - (12 if is_traced else 30), self._lowest, -_STRIDE):
            if (rung := self._rung(exponent)) is None:
                continue
            if rung.rough < rung.rounding + 5 or (is_traced and rung.rough < rung.spread - 30):
                return

    def _drop_underflow(self) -> None:
        """A high power at 0 has no scale to reach, and its values would underflow on the way."""
        sizes = [rung.size for rung in self._rungs.values() if rung]
        if -math.inf in sizes and (finite := [size for size in sizes if size > -math.inf]):
            level = max(min(finite) / 4, max(finite) - 2 * self._problem.bits)
            least = min(level, max(finite))
            self._rungs = {e: r for e, r in self._rungs.items() if r and r.size >= least}

    def _climb(self) -> int:
        """Returns the rung at which it stopped."""
        exponent, scale = min(self._rungs, default=self._lowest), max(self._scale, 0)
        was_level = False
        while exponent < scale + 1100:
            rung = self._rung(exponent)
            if rung is None or self._is_past_the_scale(rung):
                break
            # A wave on a steep slope looks resolved, but its sixth difference stops growing.
            below = self._rungs.get(exponent - _STRIDE) if self._top is not None else None
            is_level = bool(below and below.is_rough and below.rough > rung.rough - 3 * _STRIDE)
            if below and is_level and not was_level and self._is_smooth(exponent - _STRIDE, below):
                self._has_wave = True
                break
            was_level = is_level
            if rung.resolved and rung.spread > rung.rounding + _CLEAR:
                self._top = exponent
            if exponent > scale + (3 if rung.spread > rung.size - 3 else 70):
                break  # a polynomial or a constant: there is no scale to find
            is_flat = rung.spread <= rung.rounding + 2 and exponent <= scale - 16
            exponent += 4 * _STRIDE if is_flat else _STRIDE
        return exponent

    def _is_past_the_scale(self, rung: _Rung) -> bool:
        """A black box may be all noise on the narrowest rungs, and be resolved further up."""
        may_be_noise = self._top is None and not self._problem.traceable
        return rung.is_rough and not rung.resolved and not may_be_noise

    def _is_smooth(self, exponent: int, rung: _Rung) -> bool:
        """Whether more points resolve what is rough in a rung. They do not if it is noise."""
        if self._problem.traceable:
            return True
        fit = fitted(self._problem, self._output, exponent)
        if fit is None:
            return False
        is_rounding = fit.tail < 2 * fit.rounding
        return fit.tail < 2 ** (rung.rough + (_FAINT_WAVE_TAIL if is_rounding else _WAVE_TAIL))

    def _noise_and_scatter(self, rungs: list[_Rung]) -> tuple[float, float]:
        last_bit = rungs[0].size - self._problem.bits
        noise = max(self._exact_noise, last_bit)
        # A smooth function's sixth difference grows 2**18-fold from rung to rung; noise does not.
        plateau = [a.rough for a, b in itertools.pairwise(rungs) if b.rough < a.rough + 8]
        if not self._problem.traceable and self._top is not None:
            noise = max([noise, *plateau])
        least = max(plateau, default=rungs[0].rough)
        return noise, min(noise, max(least, last_bit))
