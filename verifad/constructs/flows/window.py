"""A run of a flow's steps, with the orders that have been found on it.

Where the steps do not resolve an order they are halved, and the lower orders are found again.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.constructs.flows.body import RightSide
from verifad.constructs.flows.refinement import Refinement
from verifad.constructs.flows.sweeps import Order, Sweeps
from verifad.errors import LimitError, VerifadError
from verifad.expression.graph import Node
from verifad.stepping.accuracy import Accuracy
from verifad.stepping.crossings import shown
from verifad.stepping.mesh import Mesh, halving
from verifad.stepping.sizes import largest
from verifad.stepping.trajectory import NONE, Tie

_MOST_HALVINGS = 60
_SLOPE_BITS = 4  # The slopes of a step are resolved by so much less than its values.
_TIE_BITS = 2  # A coefficient that is so far above the moves of its twin is not 0.


class Setting(NamedTuple):
    right: RightSide
    accuracy: Accuracy
    seeds: Sequence[Node]
    order: int
    may_be_complex: bool


class Window:
    def __init__(self, setting: Setting, mesh: Mesh, endings: Array) -> None:
        """`endings` hold the crossing and the timing of each step of the trajectory."""
        self._setting, self._accuracy, self._mesh = setting, setting.accuracy, mesh
        self._arithmetic, self._field = setting.accuracy.arithmetic, setting.right.body.field
        rows = mesh.final_rows
        self._crossing, self._timing = np.where(rows[:, None] == NONE, [NONE, 0], endings[rows]).T
        self._orders: list[Order] = []
        self._prepare()
        self.is_complex = self._sweeps.is_complex
        self.causes: dict[int, VerifadError] = {}
        """By step of the trajectory."""

    def _prepare(self) -> None:
        self._sweeps = Sweeps(*self._setting, self._mesh, (self._crossing, self._timing))
        self._refinement = Refinement(self._accuracy, self._mesh, self._sweeps)

    def _repeat_orders(self) -> None:
        """On other steps, or with other rules for the integrals in the right side."""
        for k, guess in enumerate(self._orders, 1):
            found = self._refinement.of(k, guess, np.full(guess.level[:, 0].shape, -np.inf))
            self._orders[k - 1] = self._refinement.perturbed(found.order)
            self._sweeps.keep(k, self._orders[k - 1])

    def solve(self, k: int, parameters: Any, start: Array, shift: Array, peaks: Array) -> Array:
        """`start` is coefficient k of the states at the start, and `shift` that of its time.
        `peaks` are log2 of the largest U so far, by (lane, unknown), and so is the result."""
        del self._orders[k - 1 :]
        while len(self._orders) < k - 1:  # These orders were 0.
            self._orders.append(self._sweeps.nothing())
        start = start - _times(shift[:, None], self._sweeps.slopes_at(0, 0))
        for halvings in range(_MOST_HALVINGS + 1):
            guess = self._sweeps.nothing()._replace(parameters=parameters)
            u = guess.states.astype(np.result_type(self._sweeps.dtype, start))
            u[:, 0, 0] = start
            found = self._refinement.of(k, guess._replace(states=u), peaks)
            if self._sweeps.improve_rules(k, [*self._orders, found.order]):
                self._repeat_orders()
            elif halvings == _MOST_HALVINGS or not self._halve(k, found.is_halved):
                break
        self._k, self._order, self._peaks = k, self._refinement.perturbed(found.order), found.peaks
        return found.peaks[:, -1]

    def _halve(self, k: int, is_halved: Array) -> bool:
        is_crowded = is_halved.sum(1) + is_halved.shape[1] > limits.ODE_STEPS
        for lane in np.flatnonzero(is_crowded & is_halved.any(1)):
            self.causes[int(self._mesh.rows[lane, 0])] = LimitError(
                f"order {k} of a differential equation needs more steps than the limit of "
                f"{limits.ODE_STEPS:,}, from t = {shown(self._mesh.times[lane, 0, 0])} on"
            )
        if is_crowded.any() or not is_halved.any():
            return False
        parts, tableau = halving(is_halved), self._accuracy.tableau
        self._mesh = self._mesh.divided(tableau, parts)
        self._orders = [order.divided(tableau, parts) for order in self._orders]
        self._prepare()
        self._repeat_orders()
        return True

    def passed(self, times: Array, stretches: bool) -> tuple[Array, Array]:
        """Coefficient k of the states just after the run, and of the time that they belong to.
        That of a crossing is entered among the `times`, by (lane, boundary)."""
        accuracy, sweeps, lanes = self._accuracy, self._sweeps, np.arange(len(times))
        self._ends = accuracy.final(self._order.states[:, :, -1], self._order.level, self._peaks)
        end, is_crossing = self._ends[:, -1], self._crossing != NONE
        shift = times[:, 0] * 0
        if not (stretches and is_crossing.any()) and not self._field.jumps:
            return end, shift
        segments = self._mesh.segments[:, -1]
        change = sweeps.at_end(self._k, self._order, end, shift, self._field.functions)
        change, rate = change[lanes, self._crossing], sweeps.rates[lanes, self._crossing]
        by_zero = np.where(change == 0, change, self._arithmetic.divide(-change, rate))
        found = np.where(self._timing > 0, by_zero, times[lanes, segments])
        times[lanes, segments + 1] = np.where(is_crossing, found, times[lanes, segments + 1])
        shift = np.where(is_crossing, found, shift)
        end = end + _times(shift[:, None], sweeps.slopes_at(-1, -1))
        if self._field.jumps:
            jumped = sweeps.at_end(self._k, self._order, end, shift, self._field.jumps)
            end = np.where((self._crossing >= len(self._field.events))[:, None], jumped, end)
        return end, shift

    def settle(self, times: Array | None, ends: Array, ties: Array) -> None:
        """Keep the order, and enter the coefficients of the ends, and the ties that move."""
        arithmetic, mesh, sweeps, order = self._arithmetic, self._mesh, self._sweeps, self._order
        shifts, found = arithmetic.zeros((*mesh.rows.shape, 2)), self._ends
        if times is not None:
            lanes, shares = np.arange(len(times))[:, None], arithmetic.array(mesh.shares)
            first, last = (times[lanes, mesh.segments + end, None] for end in (0, 1))
            shifts = np.where(mesh.shares == 1, last, first + (last - first) * shares)
            order = order._replace(shifts=shifts)
            stretch = _times(order.times(self._accuracy.tableau)[..., None], sweeps.slopes)
            rounding = largest(arithmetic, stretch[:, :, 1:]) - self._accuracy.bits + _SLOPE_BITS
            noise = sweeps.slope_noise + largest(arithmetic, shifts[..., None])
            level = np.fmax(order.level, np.fmax(rounding, noise))
            order = order._replace(states=order.states + stretch, level=level)
            found = found + _times(shifts[..., 1:], sweeps.slopes_at(np.s_[:], -1))
        self._orders.append(order)
        has_ties = mesh.ties.any() and not self._accuracy.units
        if has_ties or self._k < self._setting.order:
            sweeps.keep(self._k, order)
        if has_ties:
            np.bitwise_or.at(ties, mesh.rows, self._moving_ties())
        ends[mesh.rows[mesh.is_last]] = np.concatenate([shifts[..., 1:], found], -1)[mesh.is_last]

    def _moving_ties(self) -> Array:
        own, twin = self._sweeps.functions()
        noise = np.fmax.reduce(self._arithmetic.log2(twin - own)[:, :, 1:], 2, keepdims=True)
        moves = self._arithmetic.log2(own) > noise + _TIE_BITS
        found = np.where(moves[:, :, 0], Tie.START, 0) | np.where(moves[:, :, -1], Tie.END, 0)
        found |= np.where(moves.any(2), Tie.INSIDE, 0)
        return np.bitwise_or.reduce(found & self._mesh.ties, -1)


def _times(shifts: Array, slopes: Array) -> Array:
    """A slope has no value where the equation is singular, which is harmless if that stays."""
    return np.where(shifts == 0, shifts, shifts * slopes)
