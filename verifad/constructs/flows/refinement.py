"""Solve the linear equation of one order on a mesh, and say which of its steps are too long.

The tape gives the residuals, and its perturbed twin their noise.
"""

from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.flows.sweeps import Order, Sweeps
from verifad.stepping.accuracy import PROBE_BITS, TAIL, Accuracy, above
from verifad.stepping.mesh import Mesh
from verifad.stepping.sizes import largest
from verifad.stepping.stages import CORRECTION_BITS, FULL_BITS

_PATIENCE, _PROGRESS_BITS = 4, 0.5  # It is given up after so many rounds that gain less.
_EARLY_BITS = 8  # A state that is so far below its last size is at the start of a rise.
_NEARLY_BITS = 6  # A step that is so close to failing is halved along with others.


class Refined(NamedTuple):
    order: Order
    peaks: Array
    """log2 of the largest coefficients up to each step, by (lane, step, unknown)."""
    is_halved: Array


class Refinement:
    def __init__(self, accuracy: Accuracy, mesh: Mesh, sweeps: Sweeps) -> None:
        self._accuracy, self._arithmetic = accuracy, accuracy.arithmetic
        self._mesh, self._sweeps, self._stages = mesh, sweeps, sweeps.stages

    def of(self, k: int, guess: Order, peaks: Array) -> Refined:
        """The `guess` is right at its very start. `peaks` are those of the earlier runs."""
        arithmetic, accuracy, stages = self._arithmetic, self._accuracy, self._stages
        order = guess._replace(states=(u := guess.states.copy("F")))
        best, idle = np.full(len(u), np.inf), np.zeros(len(u), dtype=int)
        _add(u, stages.chained(self._residuals(k, order)[0], FULL_BITS))
        noise = None
        while True:
            residuals, changes = self._residuals(k, order)
            noise = self._noise(k, order, changes) if noise is None else noise
            scale = largest(arithmetic, u)
            running = np.fmax(np.fmax.accumulate(scale, 1), peaks[:, None])
            floor = accuracy.floor(running, np.fmax.reduce(running[:, -1:], -1, keepdims=True))
            # The start of a steep rise matters only in proportion to where it leads.
            early = running[:, -1:] - _EARLY_BITS
            floor = np.where(running < early, np.fmax(floor, early - accuracy.bits), floor)
            floor = np.where(self._mesh.is_coarse[..., None], scale, floor)
            # The equations of a step are met if its own residuals move it no further.
            effect = stages.effect(residuals)
            excess = above(effect, accuracy.reachable(scale, noise, floor))
            worst = np.fmax.reduce(excess, 1)
            idle = np.where(worst < best - _PROGRESS_BITS, 0, idle + 1)
            best = np.fmin(best, worst)
            if not ((worst > 0) & (idle <= _PATIENCE)).any():
                # What the rounds could not remove is noise too, unless the Jacobian is rough.
                if stages.is_exact:
                    noise = np.where(excess[..., None] > 0, np.fmax(noise, effect), noise)
                level, is_halved = self._review(u, noise, floor, has_failed=worst > 0)
                return Refined(order._replace(level=level), running, is_halved)
            # The noise of a large step would drown the corrections of a later, smaller one.
            residuals[excess <= 0] = arithmetic.zeros(())
            _add(u, stages.chained(residuals, CORRECTION_BITS))

    def _residuals(self, k: int, order: Order) -> tuple[Array, Array]:
        u, changes = order.states, self._sweeps.changes(k, order)
        return (u[:, :, :1] - u[:, :, 1:]) + self._accuracy.tableau.weights @ changes, changes

    def _noise(self, k: int, order: Order, changes: Array) -> Array:
        arithmetic = self._arithmetic
        moves = self._sweeps.changes(k, order, of_twin=True) - changes
        moves = np.where(arithmetic.finite(moves), moves, arithmetic.zeros(()))
        return self._stages.effect(moves, arithmetic.array([1])) - PROBE_BITS

    def _review(
        self, u: Array, noise: Array, floor: Array, has_failed: Array
    ) -> tuple[Array, Array]:
        """log2 of the errors of the steps, and those that should be halved."""
        accuracy, stages, count = self._accuracy, self._stages, self._accuracy.tableau.stages
        degrees = [*range(count // 2, count // 2 + TAIL), *range(count - TAIL, count)]
        judgement = accuracy.judged(u, accuracy.spectrum(u, degrees), noise, floor, stages)
        middle, tail = (x.max(-2) for x in np.split(judgement.spectrum, 2, -2))
        # Only the ends of steps are read. Unless a step is stiff, its end has the error of twice
        # as many coefficients, and half of their further fall is counted on.
        fall = np.where(stages.is_mild[..., None] & (middle > tail), middle - tail, 0)
        excess = above(error := tail - fall, judgement.tolerance)
        is_short = excess > 0
        # If the rounds have failed, the Jacobian changes too much within the steps.
        has_length = self._mesh.shares[..., 0] < self._mesh.shares[..., 1]
        if not stages.is_exact:
            is_short |= has_failed[:, None] & has_length
        is_near = (excess > -_NEARLY_BITS) & (above(middle, judgement.tolerance) > _NEARLY_BITS)
        level = np.where(is_short[..., None], np.fmax(judgement.level, error), judgement.level)
        return level, is_short | (is_near & is_short.any(1, keepdims=True))

    def perturbed(self, order: Order) -> Order:
        """In a perturbed run, with an error at the start of each step."""
        accuracy = self._accuracy
        if not accuracy.units:
            return order
        moves = accuracy.moves(order.level + accuracy.lost_bits)[:, :, None]
        u = order.states.copy("F")
        _add(u, self._stages.shifted(moves))
        u[:, :, :1] += moves
        return order._replace(states=u)


def _add(u: Array, correction: Array) -> None:
    u[:, :, 1:] += correction
    u[:, 1:, 0] = u[:, :-1, -1]
