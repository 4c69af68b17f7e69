"""Find a function's own scale and noise, from its values alone."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import verifad as vf

# Unequal gaps, so that neither a period nor exact binary arithmetic can hide anything.
_POINTS = [Fraction(n, 1024) for n in (-1021, -659, -311, 0, 353, 701, 997)]
_WEIGHTS: list[Any] = [1 / math.prod(a - b for b in _POINTS if b != a) for a in _POINTS]
_STRIDE = 3
_CLEAR, _SMOOTH_GROWTH = 4, 14  # log2 of the sixth difference over rounding, and over the last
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
    scatter: float
    """How much of that differs from one value to the next. The point's own rounding does not."""
    floor: int
    """The smallest step that the inputs can take."""


@dataclass(frozen=True)
class _Rung:
    rough: float
    spread: float
    size: float

    @property
    def resolved(self) -> bool:
        return self.rough < self.spread + _RESOLVED


def survey(problem: vf.Problem) -> list[Terrain]:
    measured = problem.unbounded(problem.noise())
    return [_survey(problem, output, log2(noise)) for output, noise in enumerate(measured)]


def _rung(problem: vf.Problem, output: int, exponent: int) -> _Rung | None:
    values = problem.unbounded(
        problem.values([t * Fraction(2) ** exponent for t in _POINTS])[output]
    )
    size = max(map(log2, values))
    if size == math.inf:
        return None
    moves = values - values[len(values) // 2]
    rough = sum(move * weight for move, weight in zip(moves, _WEIGHTS, strict=True)) / max(
        map(abs, _WEIGHTS)
    )
    return _Rung(log2(rough), max(map(log2, moves)), size)


def _survey(problem: vf.Problem, output: int, measured: float) -> Terrain:
    """Go down until only rounding is left, then up until the function is no longer resolved."""
    position = problem.position
    scale = position.numerator.bit_length() - position.denominator.bit_length() if position else 0
    floor = scale - problem.bits + 2 if position else -1000
    start = scale - (12 if problem.traceable else 30)

    def rounding(rung: _Rung) -> float:
        return max(measured, rung.size - problem.bits)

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
    top, has_grown = None, False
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
        # So does that of a black box's noise, which has not grown as a smooth function's does.
        below = rungs.get(exponent - _STRIDE)
        is_wave = top is not None and (problem.traceable or has_grown)
        if below and is_wave and rounding(below) + 12 < below.rough > rung.rough - 3 * _STRIDE:
            break
        if below and below.rough > rounding(below) + _CLEAR:
            has_grown |= rung.rough > below.rough + _SMOOTH_GROWTH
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
        raise vf.ComputationError("the function has no values on both sides of the point")
    noise = max(measured, seen[0][1].size - problem.bits)
    # A smooth function's sixth difference grows 2**18-fold from rung to rung; noise does not.
    plateau = [a.rough for (_, a), (_, b) in itertools.pairwise(seen) if b.rough < a.rough + 8]
    if not problem.traceable and top is not None:
        noise = max([noise, *plateau])
    least = max(plateau, default=seen[0][1].rough)
    scatter = min(noise, max(least, seen[0][1].size - problem.bits))
    last, rung = seen[-1]
    # A function that never rose above its rounding shows no scale, so take the point's own.
    reach = last + 2 if top is not None else min(last, max(scale, 0) - 2)
    return Terrain(reach, rung.spread, noise, scatter, floor)
