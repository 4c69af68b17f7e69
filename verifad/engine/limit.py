"""Derivatives at a point where the formula breaks down, such as sin(x)/x at 0.

If the coefficients on both sides tend to the same limit, those are the derivatives. If not, it is
a pole, a kink or a branch point, and the refusal stands.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.constructs.integrals.horizon import horizons_in
from verifad.engine.attempt import Attempt
from verifad.engine.escalation import FewDigitsError, Level, Table, escalate
from verifad.engine.faults import checked
from verifad.engine.noise import AMPLE, SAFETY_BITS
from verifad.engine.request import Request
from verifad.engine.scales import between, clear_of, smallest
from verifad.engine.surrogate import Measured, surrogates
from verifad.errors import (
    BranchCutError,
    ComputationError,
    DoubtfulRootError,
    KinkError,
    LevelCrossingError,
    NonUniformError,
    RoundedZeroError,
    SingularMatrixError,
    UndefinedError,
    VerifadError,
)
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.run import Run
from verifad.matrices.ties import Ties

# Distances from the point are 2**-depth. The near points lie 2**-gap times as far off as that.
_SPARE_DEPTH, _GAP = 24, 32
_DEEP = 1200  # This is far below any scale that a float64 constant can set.
_ROUGH_BITS, _ROUGH_DEPTH, _ROUGH_GAP = 15, 24, 8
_GROWTH_BITS = 0.1  # Even a logarithm grows by so much from the far point to the near one.
_LOW_ORDER = 3
_SPARE_BITS = 16
_DENOMINATOR_POWERS = 4  # The first precision beside the point has room for so many.
_DOUBLINGS, _MOST_BITS = 3, 4_000_000


class Limit(NamedTuple):
    coefficients: Array
    noise: Array
    """log2 of how much they still changed on the way in."""


def two_sided_limit(
    request: Request, run: Run, at_point: Attempt | None, fault: VerifadError, measured: Measured
) -> tuple[Limit, Arithmetic]:
    """The low orders are taken very close to the point: quick, and a check on the full pass.

    Without an attempt `at_point`, the caller must hold the limit against the value there.
    """
    refusal: VerifadError = fault
    if not isinstance(fault, LevelCrossingError):  # That one says so already.
        refusal = UndefinedError(f"no {'derivative' if request.order else 'value'} here: {fault}")
    if not request.direction:
        raise refusal
    depth = run.bits + _SPARE_DEPTH
    closest = depth if request.plan.depth else depth + _DEEP
    low_orders = replace(request, order=min(request.order, _LOW_ORDER))
    if not _may_have_limit(low_orders, run, fault):
        raise refusal
    whole = _of_surrogates(request, run, fault, measured) if request.plan.depth else None
    if not (low := whole or _limit(low_orders, run, fault, closest)):
        raise refusal
    context = mpfr_with(run.bits + _SPARE_BITS)
    if at_point and isinstance(fault, KinkError):
        with context.active():
            value = context.convert(at_point.coefficients[:, :1], at_point.run.arithmetic)
            if not are_same(context, value, low.coefficients[:, :1]).all():
                raise refusal
    if whole or request.order <= _LOW_ORDER:
        return low, context
    for tried in (depth, 3 * depth, closest):
        if full := _limit(request, run, fault, tried):
            with context.active():
                shared = full.coefficients[:, : _LOW_ORDER + 1]
                if _agree(context, shared, low.coefficients, run.bits - 4).all():
                    return full, context
    raise refusal


def _of_surrogates(
    request: Request, run: Run, fault: VerifadError, measured: Measured
) -> Limit | None:
    if not (both := surrogates(request, measured)):
        return None
    plain, depth = replace(run, make_evaluator=Evaluator, compiled=False), run.bits + _SPARE_DEPTH
    if not (own := _limit(both[0], plain, fault, depth)):
        return None
    if not (moved := _limit(both[1], plain, fault, depth)):
        return None
    with (context := mpfr_with(run.bits + _SPARE_BITS)).active():
        gaps = context.log2(moved.coefficients - own.coefficients) + SAFETY_BITS
    return Limit(own.coefficients, np.logaddexp2(own.noise, gaps))


def _may_have_limit(request: Request, run: Run, fault: VerifadError) -> bool:
    """Most singular points have none, which shows from further off, and far more quickly."""
    if not request.plan.depth:
        depth = run.bits + _SPARE_DEPTH + request.spread
        return not _diverges(request, run, depth) and bool(_limit(request, run, fault, depth))
    if isinstance(fault, NonUniformError) or horizons_in(request.plan.program):
        return bool(
            _limit(request, replace(run, bits=_ROUGH_BITS), fault, _ROUGH_DEPTH, _ROUGH_GAP)
        )
    return True


def _diverges(request: Request, run: Run, depth: int) -> bool:
    """Whether the value is seen to grow towards the point. That mostly takes few bits."""
    values, rough = replace(request, order=0), replace(run, bits=_ROUGH_BITS)
    far, near = (_beside(values, rough, 1, x, powers=1) for x in (depth, depth + _GAP))
    if far is None or near is None:
        return False
    with (context := mpfr_with(run.bits)).active():
        return bool(((context.log2(near) > context.log2(far) + _GROWTH_BITS) & (far != 0)).any())


def are_same(context: Arithmetic, value: Array, limit: Array) -> Array:
    """A `where` or a branch cut may define the value at the point itself, and then it must fit."""
    close = _agree(context, value, limit, context.bits // 2) | ~context.finite(value)
    return close | (limit == 0) & (context.log2(value) < _SPARE_DEPTH - context.bits)


def _agree(arithmetic: Arithmetic, a: Array, b: Array, bits: int) -> Array:
    return (a == b) | (arithmetic.log2(a - b) < arithmetic.log2(b) - bits)


def _limit(
    request: Request, run: Run, fault: VerifadError, depth: int, gap: int = _GAP
) -> Limit | None:
    """On each side a coefficient must settle, or shrink towards 0; then the sides must agree."""
    context, sides, changes = mpfr_with(run.bits + _SPARE_BITS), [], []
    slack = run.bits * 2 // 3 if request.plan.depth else run.bits - 2
    # Each order costs `depth` bits to cancellation, and so does each power in a denominator.
    # Beside a cut mostly nothing cancels.
    powers = 1 if isinstance(fault, BranchCutError) else request.order + 2 + _DENOMINATOR_POWERS
    for side in (1, -1):
        far = _beside(request, run, side, depth, powers)
        near = None if far is None else _beside(request, run, side, depth + gap, powers)
        if far is None or near is None:
            return None
        with context.active():
            steady = _agree(context, far, near, slack)
            if not (steady | (context.log2(near) <= context.log2(far) - gap / 8)).all():
                return None
            sides.append(np.where(steady, near, context.zeros(())))
            changes.append(context.log2(np.where(steady, far - near, near)) + 1)
    with context.active():
        if not _agree(context, sides[0], sides[1], slack).all():
            return None
        # One that seems to vanish is only known to as many bits as its neighbours.
        tolerance = between(context.log2(sides[0])) - run.bits
        tolerance[sides[0] != 0] = -np.inf
        gaps = context.log2(sides[0] - sides[1])
        return Limit(sides[0], np.max([*changes, gaps, tolerance], axis=0))


def _beside(request: Request, run: Run, side: int, depth: int, powers: int) -> Array | None:
    """The first precision has room for so many `powers` of the distance from the point."""
    moved = request.moved([Fraction(side, 2**depth)])
    size = max(abs(x.real) + abs(x.imag) for name in request.direction for x in moved.points[name])
    spare = run.bits + 4 * _SPARE_BITS + int(size).bit_length()
    level = Level.first(mpfr_with(spare + powers * depth), 1)
    task = _Beside(moved, run, depth)
    escalate(task, _BESIDE, level, np.zeros(1, dtype=int))
    return task.coefficients


def _doubled(level: Level, fault: VerifadError, request: Request) -> Level | None:
    """A zero that outlasts a doubling is one all along the direction."""
    if level.arithmetic.bits >= level.working.bits * 2**_DOUBLINGS:
        return None
    return replace(level, arithmetic=mpfr_with(2 * level.arithmetic.bits), takes_zeros=True)


_BESIDE: Table = dict.fromkeys(
    (FewDigitsError, RoundedZeroError, DoubtfulRootError, SingularMatrixError), (_doubled,)
)


class _Beside:
    """The task of expanding at a point 2**-depth off the singular one."""

    def __init__(self, request: Request, run: Run, depth: int) -> None:
        self._request, self._bits, self._depth = request, run.bits, depth
        self._run = replace(run, bits=run.bits + depth, accepts_noise=True)
        self.coefficients: Array | None = None

    def part(self, lanes: Array) -> Request:
        return self._request

    def attempt(self, level: Level, lanes: Array) -> Iterator[tuple[VerifadError, Array]]:
        if level.arithmetic.bits > _MOST_BITS:
            raise ComputationError(
                "the limit at this singular point needs too many digits: lower the order"
            )
        run = replace(self._run, arithmetic=level.arithmetic, ties=Ties())
        if not self._request.plan.depth:
            run = replace(run, bits=level.arithmetic.bits)
        with level.arithmetic.active():
            checks = checked(self._request, run, level.takes_zeros, is_beside=True)
            fault = checks.fault() or self._measure(checks.attempt, lanes)
        if fault and checks.attempt.run.zeros:
            fault = RoundedZeroError(str(fault))
        if fault:
            yield fault, lanes

    def refuse(self, error: VerifadError, lanes: Array) -> None:
        """There are no coefficients, and so there is no limit."""

    def _measure(self, attempt: Attempt, lanes: Array) -> VerifadError | None:
        """Two points that agree prove nothing if both are noise."""
        arithmetic, found = attempt.run.arithmetic, attempt.coefficients
        moved = attempt.rerun(lanes, Perturbation(arithmetic, AMPLE.units)).coefficients
        noise = arithmetic.log2(moved - found)
        sizes = clear_of(arithmetic.log2(found), noise)
        scale = np.where(sizes > -np.inf, sizes, np.minimum(smallest(sizes), 0) - self._depth)
        if not (noise < scale - self._bits - _SPARE_BITS).all():
            return FewDigitsError(arithmetic)
        self.coefficients = np.where(sizes > -np.inf, found, arithmetic.zeros(()))
        return None
