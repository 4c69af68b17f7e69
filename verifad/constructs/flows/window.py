"""The linear equation for one order of a flow, on a run of steps whose points are all lanes.

The tape gives its residuals, and a perturbed twin of it their noise. Where the steps do not resolve
an order they are halved, and the lower orders are interpolated.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.constructs.flows.body import RightSide
from verifad.constructs.flows.sweeps import Order, Sweeps
from verifad.errors import LimitError, VerifadError
from verifad.expression.graph import Node
from verifad.stepping.accuracy import PROBE_BITS, TAIL, Accuracy, above
from verifad.stepping.crossings import shown
from verifad.stepping.mesh import Mesh, halving
from verifad.stepping.sizes import largest
from verifad.stepping.trajectory import NONE, Tie

_MOST_HALVINGS = 60
_PATIENCE, _PROGRESS_BITS = 4, 0.5
_NEARLY_FULL = 5  # A step whose last so many coefficients matter is halved along with others.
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
        self._sweeps = self._new_sweeps()
        self.is_complex = self._sweeps.is_complex
        self.causes: dict[int, VerifadError] = {}
        """By step of the trajectory."""

    def _new_sweeps(self) -> Sweeps:
        ending = self._crossing, self._timing
        sweeps = Sweeps(*self._setting, self._mesh, ending)
        for k, order in enumerate(self._orders, 1):
            sweeps.keep(k, order)
        return sweeps

    def solve(self, k: int, parameters: Any, start: Array, shift: Array, peaks: Array) -> Array:
        """`start` is coefficient k of the states at the start, and `shift` that of its time.
        `peaks` are log2 of the largest U so far, by (lane, unknown), and so is the result."""
        del self._orders[k - 1 :]
        while len(self._orders) < k - 1:  # These orders were 0.
            self._orders.append(self._sweeps.nothing())
        self._k, self._parameters = k, parameters
        start = start - _times(shift[:, None], self._sweeps.slopes_at(0, 0))
        for _ in range(_MOST_HALVINGS):
            is_halved, self._peaks = self._iterate(start, peaks)
            if self._sweeps.improve_rules(k, [*self._orders, self._order()]):
                self._sweeps.replay(self._orders)
            elif not is_halved.any() or not self._halve(is_halved):
                break
        if self._accuracy.units:
            moves = self._accuracy.moves(self._level + self._accuracy.lost_bits)[:, :, None]
            self._add(self._sweeps.stages.chained(moves.repeat(self._u.shape[2] - 1, 2)), moves)
        return self._peaks[:, -1]

    def _order(self) -> Order:
        return Order(self._u, None, self._parameters, self._level)

    def _add(self, correction: Array, shifts: Any = 0) -> None:
        self._u[:, :, 1:] += correction
        self._u[:, 1:, 0] = self._u[:, :-1, -1]
        self._u[:, :, :1] += shifts

    def _iterate(self, start: Array, peaks: Array) -> tuple[Array, Array]:
        """The steps that must be halved, and the peaks up to each."""
        arithmetic, accuracy, sweeps = self._arithmetic, self._accuracy, self._sweeps
        weights, shape = accuracy.tableau.weights, self._mesh.points.shape
        self._u = u = np.full(shape, arithmetic.zeros(())).astype(
            np.result_type(sweeps.dtype, start)
        )
        u[:, 0, 0] = start
        self._level = noise = np.full((*shape[:2], shape[3]), -np.inf)
        best, idle, is_open = np.full(len(u), np.inf), np.zeros(len(u), dtype=int), np.array(True)
        rounds = 0
        while is_open.any():
            changes = sweeps.changes(self._k, self._order())
            if rounds == 1:
                moves = sweeps.changes(self._k, self._order(), of_twin=True) - changes
                moves = np.where(arithmetic.finite(moves), moves, arithmetic.zeros(()))
                noise = sweeps.stages.effect(moves, arithmetic.array([1])) - PROBE_BITS
            residuals = (u[:, :, :1] - u[:, :, 1:]) + weights @ changes
            self._add(sweeps.stages.chained(residuals))
            scale, rounds = largest(arithmetic, u), rounds + 1
            running = np.fmax(np.fmax.accumulate(scale, 1), peaks[:, None])
            floor = accuracy.floor(running, np.fmax.reduce(running[:, -1:], -1, keepdims=True))
            floor = np.where(self._mesh.is_coarse[..., None], scale, floor)
            # The equations of a step are met if its own residuals move it no further.
            excess = above(sweeps.stages.effect(residuals), accuracy.reachable(scale, noise, floor))
            worst = np.fmax.reduce(excess, 1)
            idle = np.where(worst < best - _PROGRESS_BITS, 0, idle + 1)
            best, is_open = np.fmin(best, worst), (worst > 0) & (idle <= _PATIENCE)
        spectrum = accuracy.spectrum(u, _NEARLY_FULL)
        judgement = accuracy.judged(u, spectrum, noise, floor, sweeps.stages)
        self._level = judgement.level
        is_short = judgement.excess > 0
        is_full = above(judgement.spectrum.max(-2), judgement.tolerance) > 0
        if not sweeps.stages.is_exact:  # The Jacobian changes too much within the steps.
            is_short |= (worst > 0)[:, None] & (
                self._mesh.shares[..., 0] < self._mesh.shares[..., 1]
            )
        tails = judgement.spectrum[..., -TAIL:, :].max(-2)
        self._level = np.where(is_short[..., None], np.fmax(self._level, tails), self._level)
        return is_short | (is_full & is_short.any(1, keepdims=True)), running

    def _halve(self, is_halved: Array) -> bool:
        is_crowded = is_halved.sum(1) + is_halved.shape[1] > limits.ODE_STEPS
        for lane in np.flatnonzero(is_crowded & is_halved.any(1)):
            self.causes[int(self._mesh.rows[lane, 0])] = LimitError(
                f"order {self._k} of a differential equation needs more steps than the limit of "
                f"{limits.ODE_STEPS:,}, from t = {shown(self._mesh.times[lane, 0, 0])} on"
            )
        if is_crowded.any():
            return False
        parts, tableau = halving(is_halved), self._accuracy.tableau
        self._mesh = self._mesh.divided(tableau, parts)
        self._orders = [order.divided(tableau, parts) for order in self._orders]
        self._sweeps = self._new_sweeps()
        return True

    def passed(self, times: Array, stretches: bool) -> tuple[Array, Array]:
        """Coefficient k of the states just after the run, and of the time that they belong to.
        That of a crossing is entered among the `times`, by (lane, boundary)."""
        accuracy, sweeps, lanes = self._accuracy, self._sweeps, np.arange(len(times))
        self._ends = accuracy.final(self._u[:, :, -1], self._level, self._peaks)
        end, is_crossing = self._ends[:, -1], self._crossing != NONE
        shift = times[:, 0] * 0
        if not (stretches and is_crossing.any()) and not self._field.jumps:
            return end, shift
        segments = self._mesh.segments[:, -1]
        change = sweeps.at_end(self._k, self._order(), end, shift, self._field.functions)
        change, rate = change[lanes, self._crossing], sweeps.rates[lanes, self._crossing]
        by_zero = np.where(change == 0, change, self._arithmetic.divide(-change, rate))
        found = np.where(self._timing > 0, by_zero, times[lanes, segments])
        times[lanes, segments + 1] = np.where(is_crossing, found, times[lanes, segments + 1])
        shift = np.where(is_crossing, found, shift)
        end = end + _times(shift[:, None], sweeps.slopes_at(-1, -1))
        if self._field.jumps:
            jumped = sweeps.at_end(self._k, self._order(), end, shift, self._field.jumps)
            end = np.where((self._crossing >= len(self._field.events))[:, None], jumped, end)
        return end, shift

    def settle(self, times: Array | None, ends: Array, ties: Array) -> None:
        """Keep the order, and enter the coefficients of the ends, and the ties that move."""
        arithmetic, mesh, sweeps, order = self._arithmetic, self._mesh, self._sweeps, self._order()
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
