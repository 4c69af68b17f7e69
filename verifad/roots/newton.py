"""Damped Newton iterations, on many lanes at once. Each lane stops by itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.roots.linear import apply, downhill, invert

_ITERATIONS = 120


class Sample(NamedTuple):
    residual: Array
    jacobian: Array
    objective: Array


Sampler = Callable[[Array, Array], Sample]
"""(unknowns by lane, the lanes' numbers) -> the equations there."""


@dataclass
class Outcome:
    y: Array
    step: Array
    """The last correction: about the distance that was left."""
    jacobian: Array
    objective: Array
    converged: Array

    def store(self, lanes: Array, done: Array, *fields: Array) -> None:
        for name, new in zip(vars(self), fields, strict=True):
            old = getattr(self, name)
            if old.dtype != new.dtype:
                setattr(self, name, old := old.astype(np.result_type(old, new)))
            old[lanes[done]] = new[done]


def _blank(y: Array, sample: Sample) -> Outcome:
    unsettled = np.zeros(len(y), dtype=bool)
    return Outcome(y.copy(), y.copy(), sample.jacobian.copy(), sample.objective.copy(), unsettled)


def _choose(taken: Array, new: tuple[Array, ...], old: tuple[Array, ...]) -> tuple[Any, ...]:
    if taken.all():
        return new
    return tuple(
        np.where(taken.reshape(-1, *[1] * (a.ndim - 1)), a, b)
        for a, b in zip(new, old, strict=True)
    )


def _relative(arithmetic: Arithmetic, step: Array, scale: Array) -> Array:
    """log2 of the largest |step| / scale; a component that is zero and stays so does not count."""
    shares = arithmetic.log2(step) - scale
    return np.where(scale == -np.inf, -np.inf, shares).max(-1)


def _scale(arithmetic: Arithmetic, y: Array, step: Array) -> Array:
    return arithmetic.log2(abs(y) + abs(step))


def _damped(arithmetic: Arithmetic, y: Array, step: Array, damping: Array) -> Array:
    if (damping == 1).all():
        return y + step
    return y + step * arithmetic.array(damping)[:, None]


def find_root(arithmetic: Arithmetic, sampler: Sampler, start: Array) -> Outcome:
    """Solve residual = 0. A trial is taken if it shrinks Newton's correction, whatever the units.

    `converged` marks quadratic convergence to the last bit, which shows a regular root.
    The other lanes end at their best point, for the caller to examine.
    """
    bits, lanes = arithmetic.bits, np.arange(len(start))
    sample = sampler(start, lanes)
    outcome = _blank(start, sample)

    def linearise(y: Array, sample: Sample) -> tuple[Array, ...]:
        inverse, determinant = invert(arithmetic, sample.jacobian)
        step = -apply(inverse, sample.residual)
        scale = _scale(arithmetic, y, step)
        size = _relative(arithmetic, step, scale)
        return y, step, scale, size, inverse, determinant, sample.jacobian, sample.objective

    state = linearise(start, sample)
    damping, converged = np.ones(len(start)), np.zeros(len(start), dtype=bool)
    regular, stalled = converged.copy(), converged.copy()
    for left in range(_ITERATIONS + bits.bit_length(), -1, -1):
        y, step, _, size, _, _, jacobian, objective = state
        done = converged | stalled | ~(size > 1 - bits) | (left == 0)
        if done.any():
            polished = np.where((size < -bits / 2)[:, None], y + step, y)
            outcome.store(lanes, done, polished, step, jacobian, objective, converged)
            if done.all():
                break
            state = tuple(part[~done] for part in state)
            lanes, damping, regular = lanes[~done], damping[~done], regular[~done]
        y, step, scale, size, inverse, determinant, _, _ = state
        trial = _damped(arithmetic, y, step, damping)
        if (size > -2).any():  # a root at 0 would be approached for ever
            gone = arithmetic.log2(trial) < np.minimum(
                arithmetic.log2(start[lanes]) - bits, arithmetic.log2(y) - 8
            )
            trial = np.where(gone, arithmetic.zeros(()), trial)
        sample = sampler(trial, lanes)
        new = linearise(trial, sample)
        left_over = _relative(arithmetic, apply(inverse, sample.residual), scale)
        taken = (left_over < size) & ~np.isnan(new[3])
        full = taken & (damping == 1)
        steady = arithmetic.log2(new[5] - determinant) - arithmetic.log2(determinant) < -6
        regular = np.where(taken, (regular | full & (left_over < size - 6)) & steady, regular)
        # The next step would be size^3 / previous^2.
        final = (new[3] < -bits / 2 - 4) & (3 * new[3] - 2 * size < -bits - 1)
        converged = regular & full & (final | (new[3] <= 1 - bits))
        stalled = ~taken & ((size < -bits / 2) | (damping < 1e-18))
        damping = np.where(taken, np.minimum(1, 2 * damping), damping / 4)
        state = _choose(taken, new, state)
    return outcome


def descend(arithmetic: Arithmetic, sampler: Sampler, start: Array, stride: Array) -> Outcome:
    """Go down the objective until Newton's method can take over; `converged` if it got there.

    `stride` is log2 of the longest first step by (lane, unknown). Short steps keep a start in
    its own valley; they may grow with the distance covered.
    """
    lanes = np.arange(len(start))

    def linearise(y: Array, sample: Sample) -> tuple[Array, ...]:
        gradient, hessian, objective = map(arithmetic.real, sample)
        step, definite = downhill(arithmetic, hessian, gradient)
        size = _relative(arithmetic, step, _scale(arithmetic, y, step))
        return y, step, size, definite, sample.jacobian, objective

    sample = sampler(start, lanes)
    outcome, state = _blank(start, sample), linearise(start, sample)
    damping, close, origin = np.ones(len(start)), np.zeros(len(start), dtype=bool), start
    for left in range(_ITERATIONS, -1, -1):
        y, step, size, definite, hessian, objective = state
        settled = close | (size + np.log2(damping) < -arithmetic.bits / 2) | (damping < 1e-18)
        done = settled | np.isnan(size) | (left == 0)
        if done.any():
            nearer = np.where(close[:, None], y + step, y)
            reached = definite & ~np.isnan(size) & (settled | (abs(y) < abs(origin)).all(-1))
            outcome.store(lanes, done, nearer, step, hessian, objective, reached)
            if done.all():
                break
            *rest, lanes, damping, origin, stride = (
                x[~done] for x in (*state, lanes, damping, origin, stride)
            )
            state = tuple(rest)
        y, step, size, definite, _, objective = state
        allowed = np.maximum(stride, arithmetic.log2(y - origin) - 1) - arithmetic.log2(step)
        share = np.minimum(damping, 2 ** np.fmin.reduce(allowed, axis=-1))
        trial = _damped(arithmetic, y, step, share)
        new = linearise(trial, sampler(trial, lanes))
        # Near the bottom the objective's decrease is lost in its error, so trust the steps.
        shrinking = definite & new[3] & (share == 1) & (new[2] < size - 1.5)
        taken = ((new[5] < objective) | shrinking & (size < -4)) & ~np.isnan(new[2])
        close = taken & shrinking & (new[2] < -6)
        damping = np.where(taken, np.minimum(1, 8 * damping), share / 4)
        state = _choose(taken, new, state)
    return outcome
