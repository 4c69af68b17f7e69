"""Derivatives at a point where the formula breaks down, such as sin(x)/x at 0.

If the coefficients on both sides tend to the same limit, those are the derivatives. If not, it is
a pole, a kink or a branch point, and the refusal stands.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine.attempt import Attempt
from verifad.engine.request import Request
from verifad.engine.uniformity import INVALID
from verifad.errors import (
    ComputationError,
    DoubtfulRootError,
    SingularPointError,
    UndefinedError,
    VerifadError,
)
from verifad.evaluation.diagnosis import KINK
from verifad.evaluation.run import Run

_GAP = 32  # the near points lie 2**-_GAP times as far off as the far one
_DEEP = 1200  # a distance of 2**-_DEEP is far below any scale that a float64 constant can set
_GLANCE_BITS, _GLANCE_DEPTH, _GLANCE_GAP = 15, 24, 8
_MAX_BITS = 4_000_000


class Limit(NamedTuple):
    coefficients: Array
    noise: Array
    """log2 of how much they still changed on the way in."""


def may_have_limit(request: Request, fault: VerifadError) -> bool:
    """A root on a 0/0 of its own equation looks singular."""
    plan = request.plan
    if isinstance(fault, DoubtfulRootError) and not plan.is_slow:
        return any(
            node.op == "div" and node.args[1].free & set(system.unknowns)
            for system, equations in plan.program.equations.items()
            for node in equations.program.nodes
        )
    return isinstance(fault, SingularPointError)


def two_sided_limit(
    request: Request, run: Run, at_point: Attempt, fault: VerifadError
) -> tuple[Limit, Arithmetic]:
    """The low orders are taken very close to the point: quick, and a check on the full pass."""
    refusal = UndefinedError(f"no {'derivative' if request.order else 'value'} here: {fault}")
    if not request.direction:
        raise refusal
    # These limits are slow, and mostly do not exist, which a glance shows.
    if str(fault) == INVALID and not _limit(
        replace(request, order=min(request.order, 3)),
        replace(run, bits=_GLANCE_BITS),
        _GLANCE_DEPTH,
        _GLANCE_GAP,
    ):
        raise refusal
    depth = run.bits + 24
    deep = depth + (0 if request.plan.is_slow else _DEEP)
    low = _limit(replace(request, order=min(request.order, 3)), run, deep)
    if low is None:
        raise refusal
    judge = mpfr_with(run.bits + 16)
    with judge.active():
        value = judge.convert(at_point.coefficients[:, :1], at_point.run.arithmetic)
        is_defined = "branch cut" in str(fault) or (str(fault) == KINK and _exact_tie(at_point))
        if is_defined and not _same_value(judge, value, low.coefficients[:, :1]):
            raise refusal
    if request.order <= 3:
        return low, judge
    for tried in (depth, 3 * depth, deep):
        full = _limit(request, run, tried)
        with judge.active():
            if (
                full
                and _agree(judge, full.coefficients[:, :4], low.coefficients, run.bits - 4).all()
            ):
                return full, judge
    raise refusal


def _exact_tie(attempt: Attempt) -> bool:
    selects = [node for node in attempt.plan.hazards.nodes if node.op == "select"]
    return any((attempt.values[node.args[0]] == 0).all() for node in selects)


def _same_value(judge: Arithmetic, value: Array, limit: Array) -> bool:
    """A `where` or a branch cut may define the value at the point itself, and then it must fit."""
    close = _agree(judge, value, limit, judge.bits // 2) | ~judge.finite(value)
    return bool((close | (limit == 0) & (judge.log2(value) < 24 - judge.bits)).all())


def _agree(arithmetic: Arithmetic, a: Array, b: Array, bits: int) -> Array:
    return (a == b) | (arithmetic.log2(a - b) < arithmetic.log2(b) - bits)


def _limit(request: Request, run: Run, depth: int, gap: int = _GAP) -> Limit | None:
    """On each side a coefficient must settle, or shrink towards 0; then the sides must agree."""
    judge, sides, changes = mpfr_with(run.bits + 16), [], []
    slack = run.bits * 2 // 3 if request.plan.is_slow else run.bits - 2
    for side in (1, -1):
        far = _beside(request, run, side, depth)
        near = None if far is None else _beside(request, run, side, depth + gap)
        if far is None or near is None:
            return None
        with judge.active():
            steady = _agree(judge, far, near, slack)
            if not (steady | (judge.log2(near) <= judge.log2(far) - gap / 8)).all():
                return None
            sides.append(np.where(steady, near, judge.zeros(())))
            changes.append(judge.log2(np.where(steady, far - near, near)) + 1)
    with judge.active():
        if not _agree(judge, sides[0], sides[1], slack).all():
            return None
        return Limit(sides[0], np.max([*changes, judge.log2(sides[0] - sides[1])], axis=0))


def _beside(request: Request, run: Run, side: int, depth: int) -> Array | None:
    """Each order costs `depth` bits to cancellation, and so does each power in a denominator."""
    moved = request.moved([Fraction(side, 2**depth)])
    size = max(
        (abs(x.real) + abs(x.imag) for name in request.direction for x in moved.points[name]),
        default=0,
    )
    needed = run.bits + 32 + (request.order + 2) * depth + int(size).bit_length()
    bits = needed + 4 * depth
    for _ in range(4):
        if bits > _MAX_BITS:
            raise ComputationError(
                "the limit at this singular point needs too many digits: lower the order"
            )
        arithmetic = mpfr_with(bits)
        with arithmetic.active():
            attempt = Attempt(
                moved,
                replace(
                    run,
                    arithmetic=arithmetic,
                    bits=run.bits + depth,
                    patient=True,
                    accepts_noise=True,
                ),
                near=True,
            )
            fault = attempt.fault()
            if fault is None:
                sizes = {
                    node: arithmetic.log2(attempt.values[node]).max()
                    for node in attempt.plan.hazards.denominators
                }
                lost = int(sum(-s for s in sizes.values() if -np.inf < s < 0))
                if bits >= needed + lost:
                    return attempt.coefficients
                bits = needed + lost + depth
            elif may_have_limit(request, fault) and not request.plan.is_slow:
                bits *= 2
            else:
                return None
    return None
