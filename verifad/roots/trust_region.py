"""Go downhill by Powell's dogleg in a trust region, until Newton's method can take over.

See Nocedal and Wright, Numerical Optimization, chapter 4. Each unknown is scaled by the root of
its curvature, as in MINPACK. Like Newton's steps, these only select, so that they can be compiled.
"""

from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.roots.linear import apply
from verifad.roots.newton import (
    Iteration,
    Outcome,
    Sample,
    SampleAt,
    choose,
    relative,
    scale_of,
)

# Shares of the decrease that the quadratic model predicts: below the first a step is refused, and
# above the second the region grows.
_POOR, _GOOD = 0.2, 0.7
# The most that the decrease may differ from what the slopes at both ends of the step suggest. A
# step over a ridge into a deeper valley fails this, though it goes down.
_MISFIT = 0.3
_STEPS = 600  # a long, curved valley takes hundreds
_COLLAPSE = 2.0**-50  # of the first radius, to which a kink at 0 can shrink it within the steps


class _State(NamedTuple):
    y: Array
    gradient: Array
    hessian: Array
    objective: Array
    newton: Array
    bend: Array
    definite: Array
    size: Array
    """log2 of Newton's step over the unknowns."""
    origin: Array
    units: Array
    radius: Array
    least_radius: Array
    close: Array
    settled: Array
    left: Array
    done: Array


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(-1)


def _diagonal(matrix: Array) -> Array:
    return np.stack([matrix[:, i, i] for i in range(matrix.shape[-1])], -1)


def directions(arithmetic: Arithmetic, hessian: Array, gradient: Array) -> tuple[Array, ...]:
    """A descent step, a direction of negative curvature or else 0, and whether there is none.

    With H = L D L^T the step is -(L |D| L^T)^-1 g, which is Newton's where H is definite. The
    direction is L^-T times 1 for each pivot that is not positive.
    """
    size, zero, rest = gradient.shape[-1], gradient[:, 0] * 0, -gradient
    steps, bends, columns, definite = [], [], [], np.ones(len(gradient), dtype=bool)
    for _ in range(size):
        pivot, own, below = hessian[:, 0, 0], rest[:, 0], hessian[:, 1:, 0]
        definite = definite & (pivot > 0)
        bends.append(np.where(pivot > 0, zero, zero + 1))
        pivot = np.where(pivot == 0, abs(own) + (own == 0), pivot)
        steps.append(arithmetic.divide(own, abs(pivot)))
        if below.size:
            columns.append(lower := arithmetic.divide(below, pivot[:, None]))
            rest = rest[:, 1:] - lower * own[:, None]
            hessian = hessian[:, 1:, 1:] - lower[:, :, None] * below[:, None]
    both = np.stack([np.stack(steps, -1), np.stack(bends, -1)])
    for k in reversed(range(size - 1)):
        both[..., k] = both[..., k] - _dot(columns[k], both[..., k + 1 :])
    return both[0], both[1], definite


def _model(arithmetic: Arithmetic, y: Array, sample: Sample) -> dict[str, Array]:
    gradient, hessian, objective = map(arithmetic.real, sample)
    newton, bend, definite = directions(arithmetic, hessian, gradient)
    size = relative(arithmetic, newton, scale_of(arithmetic, y, newton))
    fields = y, gradient, hessian, objective, newton, bend, definite, size
    return dict(zip(_State._fields, fields, strict=False))


def _begin(arithmetic: Arithmetic, sample_at: SampleAt, start: Array, stride: Array) -> _State:
    here, never = _model(arithmetic, start, sample_at(start)), np.zeros(len(start), dtype=bool)
    squares = abs(_diagonal(here["hessian"])) + abs(here["gradient"]) / stride
    units = np.where(squares > 0, arithmetic.call("sqrt", squares), 1 / stride)
    settled = here["definite"] & (here["size"] < -arithmetic.bits / 2)
    return _State(
        **here,
        origin=start,
        units=units,
        radius=(units * stride).min(-1),
        least_radius=(units * stride).min(-1) * _COLLAPSE,
        close=never,
        settled=settled,
        left=np.full(len(start), _STEPS),
        done=settled | np.isnan(here["size"]),
    )


def _dogleg(arithmetic: Arithmetic, at: _State) -> tuple[Array, Array]:
    """The step, and whether it is Newton's."""
    units, radius, zero = at.units, at.radius, at.radius * 0

    def length(step: Array) -> Array:
        return arithmetic.call("sqrt", _dot(step * units, step * units))

    def to_border(start: Array, way: Array) -> Array:
        a, b = _dot(way * units, way * units), _dot(start * units, way * units)
        room = np.maximum(radius * radius - _dot(start * units, start * units), zero)
        reach = arithmetic.divide(arithmetic.call("sqrt", b * b + a * room) - b, a)
        return start + way * np.where(a > 0, reach, zero)[:, None]

    steepest = -at.gradient / (units * units)
    slope, curvature = length(steepest), _dot(steepest, apply(at.hessian, steepest))
    turns = curvature * radius > slope * slope * slope
    share = arithmetic.divide(
        np.where(turns, slope * slope, radius), np.where(turns, curvature, slope)
    )
    cauchy = steepest * np.where(slope > 0, share, zero)[:, None]
    inside = length(at.newton) <= radius
    step = np.where(turns[:, None], to_border(cauchy, at.newton - cauchy), cauchy)
    step = np.where(inside[:, None], at.newton, step)
    # Beside a saddle or a maximum, go on along the negative curvature.
    uphill = _dot(at.gradient + apply(at.hessian, step), at.bend) > 0
    onward = to_border(step, np.where(uphill[:, None], -at.bend, at.bend))
    return np.where(inside[:, None], onward, step), inside & at.definite


def _advance(arithmetic: Arithmetic, sample_at: SampleAt, old: _State) -> _State:
    step, is_newton = _dogleg(arithmetic, old)
    new = _model(arithmetic, old.y + step, sample_at(old.y + step))
    decrease, finite = old.objective - new["objective"], ~np.isnan(new["size"])
    predicted = -_dot(step, old.gradient + apply(old.hessian, step) / 2)
    suggested = -_dot(step, old.gradient + new["gradient"]) / 2
    fits = (decrease > predicted * _POOR) & (abs(decrease - suggested) < decrease * _MISFIT)
    # Near the bottom the decrease is lost in the objective's error, so trust the steps.
    shrinking = is_newton & new["definite"] & (new["size"] < old.size - 1.5)
    taken = (fits | shrinking & (old.size < -4)) & finite
    close = taken & shrinking & (new["size"] < -6)
    kept = choose(taken, new, old)
    units = np.maximum(old.units, arithmetic.call("sqrt", abs(_diagonal(kept["hessian"]))))
    length = arithmetic.call("sqrt", _dot(step * old.units, step * old.units))
    grown = np.where(decrease > predicted * _GOOD, np.maximum(old.radius, length * 3), old.radius)
    tiny = relative(arithmetic, step, scale_of(arithmetic, old.y, step)) < -arithmetic.bits / 2
    stuck = tiny & (is_newton | ~taken) | ~taken & (length < old.least_radius)
    return old._replace(
        **kept,
        units=units,
        radius=np.where(taken, grown, length / 4),
        close=close,
        settled=close | stuck & finite,
        left=old.left - 1,
        done=close | stuck | (old.left == 1),
    )


def _outcome(arithmetic: Arithmetic, state: _State) -> Outcome:
    nearer = np.where(state.close[:, None], state.y + state.newton, state.y)
    inward = state.definite & (abs(state.y) < abs(state.origin)).all(-1)  # as to a minimum at 0
    reached = (state.settled | inward) & ~np.isnan(state.size)
    return Outcome(
        nearer,
        np.where(state.close[:, None], state.newton, 0),
        state.hessian,
        state.objective,
        reached,
    )


DESCEND = Iteration(_begin, _advance, _outcome)
"""It also takes `stride`, the longest first step by (lane, unknown).

`converged` says that it came to rest, which may be at a kink."""
