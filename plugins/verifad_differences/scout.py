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
    rough: float
    spread: float
    size: float
    is_exact: bool
    """Whether no input was rounded."""

    @property
    def resolved(self) -> bool:
        return self.rough < self.spread + _RESOLVED


def survey(problem: vf.Problem) -> list[Terrain]:
    rounded = exact = problem.unbounded(problem.noise())
    if problem.is_exact([0]):
        exact = problem.unbounded(problem.noise(exact_inputs=True))
    return [_survey(problem, i, log2(exact[i]), log2(rounded[i])) for i in range(len(exact))]


def _rung(problem: vf.Problem, output: int, exponent: int) -> _Rung | None:
    offsets = [t * Fraction(2) ** exponent for t in _POINTS]
    values = problem.unbounded(problem.values(offsets)[output])
    size = max(map(log2, values))
    if size == math.inf:
        return None
    moves = values - values[len(values) // 2]
    rough = sum(move * weight for move, weight in zip(moves, _WEIGHTS, strict=True)) / max(
        map(abs, _WEIGHTS)
    )
    return _Rung(log2(rough), max(map(log2, moves)), size, problem.is_exact(offsets))


def _is_smooth(problem: vf.Problem, output: int, exponent: int, rung: _Rung) -> bool:
    """Whether more points resolve what is rough in a rung. They do not if it is noise."""
    if problem.traceable:
        return True
    fit = fitted(problem, output, exponent)
    if fit is None:
        return False
    is_rounding = fit.tail < 2 * fit.rounding
    return fit.tail < 2 ** (rung.rough + (_FAINT_WAVE_TAIL if is_rounding else _WAVE_TAIL))


def _survey(problem: vf.Problem, output: int, exact_noise: float, input_noise: float) -> Terrain:
    """Go down until only rounding is left, then up until the function is no longer resolved."""
    position = problem.position
    scale = position.numerator.bit_length() - position.denominator.bit_length() if position else 0
    floor = scale - problem.bits + 2 if position else -1000
    start = scale - (12 if problem.traceable else 30)

    def rounding(rung: _Rung) -> float:
        return max(exact_noise if rung.is_exact else input_noise, rung.size - problem.bits)

    rungs: dict[int, _Rung | None] = {}
    for exponent in range(start, floor + 9, -_STRIDE):
        rungs[exponent] = rung = _rung(problem, output, exponent)
        if rung and (
            rung.rough < rounding(rung) + 5 or (problem.traceable and rung.rough < rung.spread - 30)
        ):
            break
    # A high power at 0 has no scale to reach, and its values would underflow on the way.
    sizes = [rung.size for rung in rungs.values() if rung]
    if -math.inf in sizes and (finite := [size for size in sizes if size > -math.inf]):
        level = max(min(finite) / 4, max(finite) - 2 * problem.bits)
        rungs = {e: r for e, r in rungs.items() if r and r.size >= min(level, max(finite))}
    exponent = min(rungs, default=floor + 9)
    top, has_wave, is_level = None, False, False
    while exponent < max(scale, 0) + 1100:
        if exponent not in rungs:
            rungs[exponent] = _rung(problem, output, exponent)
        rung = rungs[exponent]
        if rung is None or (
            rung.rough > rounding(rung) + 12
            and not rung.resolved
            and (top is not None or problem.traceable)
        ):
            break
        # A wave on a steep slope looks resolved, but its sixth difference stops growing.
        below = rungs.get(exponent - _STRIDE) if top is not None else None
        was_level = is_level
        is_level = bool(below and rounding(below) + 12 < below.rough > rung.rough - 3 * _STRIDE)
        if below and is_level and not was_level:
            has_wave = _is_smooth(problem, output, exponent - _STRIDE, below)
            if has_wave:
                break
        top = exponent if rung.resolved and rung.spread > rounding(rung) + 12 else top
        if exponent > max(scale, 0) + (3 if rung.spread > rung.size - 3 else 70):
            break  # a polynomial or a constant: there is no scale to find
        exponent += (
            _STRIDE
            if rung.spread > rounding(rung) + 2 or exponent > max(scale, 0) - 16
            else 4 * _STRIDE
        )
    seen = [
        (e, rung)
        for e, rung in sorted(rungs.items())
        if rung and e <= (exponent if top is None else top)
    ]
    if not seen:
        raise vf.ComputationError(
            "the function has no values on both sides of the point, at the smallest steps that "
            f"its inputs can take (about {2.0 ** min(floor + 9, 1000):.0e})"
        )
    noise = max(exact_noise, seen[0][1].size - problem.bits)
    # A smooth function's sixth difference grows 2**18-fold from rung to rung; noise does not.
    plateau = [a.rough for (_, a), (_, b) in itertools.pairwise(seen) if b.rough < a.rough + 8]
    if not problem.traceable and top is not None:
        noise = max([noise, *plateau])
    least = max(plateau, default=seen[0][1].rough)
    scatter = min(noise, max(least, seen[0][1].size - problem.bits))
    last, rung = seen[-1]
    # A function that never rose above its rounding shows no scale, so take the point's own.
    reach = last + 2 if top is not None else min(last, max(scale, 0) - 2)
    first, narrowest = seen[0]
    is_unresolved = top is None and position and narrowest.rough > rounding(narrowest) + 12
    unresolved = first if is_unresolved else None
    return Terrain(reach, rung.spread, noise, input_noise, scatter, floor, unresolved, has_wave)
