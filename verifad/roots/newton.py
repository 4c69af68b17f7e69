"""Damped Newton iterations, on many lanes at once. Each lane stops by itself.

A step only computes and selects, and branches on no lane, so that it can also be compiled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.roots.linear import apply, invert

ITERATIONS = 120
_LEAST_DAMPING = 1e-18  # thirty trials in a row have failed


class Sample(NamedTuple):
    residual: Array
    jacobian: Array
    objective: Array


Sampler = Callable[[Array, Array], Sample]
"""(unknowns by lane, the lanes' numbers) -> the equations there."""
SampleAt = Callable[[Array], Sample]


class Outcome(NamedTuple):
    y: Array
    step: Array
    """The last correction: about the distance that was left."""
    jacobian: Array
    objective: Array
    converged: Array


class Iteration(NamedTuple):
    """A state is a named tuple of arrays by lane, one of which is `done`."""

    begin: Callable[..., Any]
    """(arithmetic, sample_at, start, ...) -> the first state"""
    advance: Callable[[Arithmetic, SampleAt, Any], Any]
    outcome: Callable[[Arithmetic, Any], Outcome]


def iterate(method: Iteration, arithmetic: Arithmetic, sampler: Sampler, *given: Array) -> Outcome:
    """Advance until every lane is done, and drop each lane as soon as it is."""
    lanes, finished = np.arange(len(given[0])), []

    def sample_at(y: Array) -> Sample:
        return sampler(y, lanes)

    state = method.begin(arithmetic, sample_at, *given)
    while not (done := state.done).all():
        if done.any():
            finished.append((lanes[done], *(x[done] for x in method.outcome(arithmetic, state))))
            state, lanes = type(state)(*(field[~done] for field in state)), lanes[~done]
        state = method.advance(arithmetic, sample_at, state)
    if not finished:
        return method.outcome(arithmetic, state)
    finished.append((lanes, *method.outcome(arithmetic, state)))
    lanes, *fields = map(np.concatenate, zip(*finished, strict=True))
    return Outcome(*(field[lanes.argsort()] for field in fields))


def choose(taken: Array, new: dict[str, Array], old: Any) -> dict[str, Array]:
    if taken.all():
        return new
    return {
        name: np.where(taken.reshape(-1, *[1] * (field.ndim - 1)), field, getattr(old, name))
        for name, field in new.items()
    }


def relative(arithmetic: Arithmetic, step: Array, scale: Array) -> Array:
    """log2 of the largest |step| / scale; a component that is zero and stays so does not count."""
    shares = arithmetic.log2(step) - scale
    return np.where(scale == -np.inf, -np.inf, shares).max(-1)


def scale_of(arithmetic: Arithmetic, y: Array, step: Array) -> Array:
    return arithmetic.log2(abs(y) + abs(step))


def _damped(arithmetic: Arithmetic, y: Array, step: Array, damping: Array) -> Array:
    if (damping == 1).all():
        return y + step
    return y + step * arithmetic.array(damping)[:, None]


class _Root(NamedTuple):
    y: Array
    step: Array
    scale: Array
    size: Array
    """log2 of the step over the scale."""
    inverse: Array
    determinant: Array
    jacobian: Array
    objective: Array
    negligible: Array
    """log2 of a size at which an unknown is lost against its start."""
    damping: Array
    regular: Array
    converged: Array
    left: Array
    done: Array


def _linearise(arithmetic: Arithmetic, y: Array, sample: Sample) -> dict[str, Array]:
    inverse, determinant = invert(arithmetic, sample.jacobian)
    step = -apply(inverse, sample.residual)
    # An unknown at 0 is known only as well as the rounding of the others lets it be (Skeel).
    coupled = apply(abs(inverse), apply(abs(sample.jacobian), abs(y))) if y.shape[-1] > 1 else y
    scale = scale_of(arithmetic, coupled, step)
    fields = y, step, scale, relative(arithmetic, step, scale), inverse, determinant, *sample[1:]
    return dict(zip(_Root._fields, fields, strict=False))


def _begin_root(arithmetic: Arithmetic, sample_at: SampleAt, start: Array) -> _Root:
    bits, never = arithmetic.bits, np.zeros(len(start), dtype=bool)
    here = _linearise(arithmetic, start, sample_at(start))
    return _Root(
        **here,
        negligible=arithmetic.log2(start) - bits,
        damping=np.ones(len(start)),
        regular=never,
        converged=never,
        left=np.full(len(start), ITERATIONS + bits.bit_length()),
        done=~(here["size"] > 1 - bits),
    )


def _advance_root(arithmetic: Arithmetic, sample_at: SampleAt, old: _Root) -> _Root:
    bits, size, log2 = arithmetic.bits, old.size, arithmetic.log2
    trial = _damped(arithmetic, old.y, old.step, old.damping)
    if (size > -2).any():  # a root at 0 would be approached for ever
        gone = log2(trial) < np.minimum(old.negligible, log2(old.y) - 8)
        trial = np.where(gone, arithmetic.zeros(()), trial)
    sample = sample_at(trial)
    new = _linearise(arithmetic, trial, sample)
    left_over = relative(arithmetic, apply(old.inverse, sample.residual), old.scale)
    taken = (left_over < size) & ~np.isnan(new["size"])
    full = taken & (old.damping == 1)
    steady = log2(new["determinant"] - old.determinant) - log2(old.determinant) < -6
    regular = np.where(taken, (old.regular | full & (left_over < size - 6)) & steady, old.regular)
    # The next step would be size^3 / previous^2.
    final = (new["size"] < -bits / 2 - 4) & (3 * new["size"] - 2 * size < -bits - 1)
    converged = regular & full & (final | (new["size"] <= 1 - bits))
    stalled = ~taken & ((size < -bits / 2) | (old.damping < _LEAST_DAMPING))
    kept = choose(taken, new, old)
    return old._replace(
        **kept,
        damping=np.where(taken, np.minimum(1, 2 * old.damping), old.damping / 4),
        regular=regular,
        converged=converged,
        left=old.left - 1,
        done=converged | stalled | ~(kept["size"] > 1 - bits) | (old.left == 1),
    )


def _root_outcome(arithmetic: Arithmetic, state: _Root) -> Outcome:
    polished = np.where((state.size < -arithmetic.bits / 2)[:, None], state.y + state.step, state.y)
    return Outcome(polished, state.step, state.jacobian, state.objective, state.converged)


FIND_ROOT = Iteration(_begin_root, _advance_root, _root_outcome)
"""Solve residual = 0. A trial is taken if it shrinks Newton's correction, whatever the units.

`converged` marks quadratic convergence to the last bit, which shows a regular root. The other lanes
end at their best point, for the caller to examine."""
