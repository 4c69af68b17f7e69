"""The Taylor coefficients of a flow, one order after the other.

Times may move with the inputs, and the steps between two such boundaries stretch with them. So
coefficient k of the states is U + t_k f, where t_k is that of the time and f the right side. U
obeys a linear equation that holds no t_k, and `Window` solves it. At a crossing, t_k then follows
from coefficient k of the function that vanishes there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array, stacked
from verifad.constructs.flows.body import Body, RightSide
from verifad.constructs.flows.field import Timing
from verifad.constructs.flows.window import Setting, Window
from verifad.errors import ComputationError, KinkError, SingularPointError, VerifadError
from verifad.evaluation.run import Run
from verifad.expression.graph import Node
from verifad.series.recurrences import Advance
from verifad.series.sweep import Base
from verifad.stepping.accuracy import Accuracy
from verifad.stepping.crossings import shown
from verifad.stepping.mesh import meshes
from verifad.stepping.trajectory import NONE, Place, Steps, Tie, Trajectory


class Solution(NamedTuple):
    """What the value of a flow leaves for its readouts and its series."""

    body: Body
    run: Run
    arguments: Sequence[Array]
    units: int
    trajectory: Trajectory
    shape: tuple[int, ...]
    """Of its operands together. The trajectory has a lane for each entry."""

    def spread(self, shape: tuple[int, ...]) -> "Solution":
        if shape == self.shape:
            return self
        lanes = np.broadcast_to(np.arange(self.trajectory.lanes).reshape(self.shape), shape).ravel()
        arguments = [x[lanes % len(x)] for x in self.arguments]
        return self._replace(
            arguments=arguments, trajectory=self.trajectory.take(lanes), shape=shape
        )


def timings(steps: Steps) -> Array:
    unless_by_zero = np.where(steps.crossing == NONE, Timing.GIVEN, Timing.AS_BEFORE)
    return np.where(steps.is_timed, Timing.BY_ZERO, unless_by_zero)


@dataclass
class Lifted:
    """One order."""

    solution: Solution
    ends: Array
    """Of the time and the states by step, and a last row of NaN."""
    causes: dict[int, VerifadError]
    """By step, why it has no coefficients, if that is known."""

    def at(self, place: Place, column: int) -> Array:
        return self.ends[self.solution.trajectory.rows(place), column].reshape(self.solution.shape)

    def require_smooth(self, place: Place) -> None:
        for row in self.solution.trajectory.rows(place).tolist() if self.causes else ():
            if row in self.causes:
                raise self.causes[row]


def lift(node: Node, moves: Sequence[bool], base: Base, order: int) -> Advance:
    """`moves` has an entry for each operand of the flow's node."""
    solution: Solution = base.values.records[node]
    shape = (max(base.lanes, solution.shape[0]), *solution.shape[1:])
    return _Lifter(solution.spread(shape), moves, order, np.dtype(base.dtype).kind == "c").advance


class _Lifter:
    def __init__(
        self, solution: Solution, moves: Sequence[bool], order: int, may_be_complex: bool
    ) -> None:
        self._solution, self._steps = solution, solution.trajectory.steps
        self._arithmetic: Arithmetic = solution.run.arithmetic
        body, trajectory = solution.body, solution.trajectory
        self._first_state = len(body.parameters)
        self._first_time = self._first_state + len(body.field.states)
        self._stretches = any(moves[self._first_time :]) or bool(self._steps.is_timed.any())
        seeds = [x for x, does in zip(body.parameters, moves, strict=False) if does]
        seeds += [body.field.time, body.length] if self._stretches else []
        self._setting = Setting(
            RightSide(body, solution.run, solution.arguments),
            Accuracy(trajectory.tableau, solution.run.bits, solution.units),
            [*body.field.states, *seeds],
            order,
            may_be_complex,
        )
        self._is_still = True
        """No operand has had a coefficient so far."""

    @cached_property
    def _windows(self) -> list[Window]:
        endings = np.column_stack([self._steps.crossing, timings(self._steps)])
        return [Window(self._setting, mesh, endings) for mesh in meshes(self._solution.trajectory)]

    def advance(self, k: int, terms: list[Any]) -> Lifted | None:
        self._is_still &= all(term is None for term in terms)
        if self._is_still or not len(self._steps.lane):
            return None
        solution, zero = self._solution, self._arithmetic.zeros((1,))
        flat = [zero if x is None else np.broadcast_to(x, solution.shape) for x in terms]
        table = stacked(flat, solution.trajectory.lanes).T
        parameters = [
            None if x is None else table[:, i] for i, x in enumerate(terms[: self._first_state])
        ]
        given = table[:, self._first_time :]
        times = self._boundaries(given)
        start = table[:, self._first_state : self._first_time]
        shift = given[:, 0]
        peaks = np.full(start.shape, -np.inf)
        for window in self._windows:
            peaks = window.solve(k, parameters, start, shift, peaks)
            start, shift = window.passed(times, self._stretches)
        ends = np.full((len(self._steps.lane) + 1, 1 + start.shape[1]), self._arithmetic.nan())
        ends = ends.astype(np.result_type(start, times))
        ties = np.zeros(len(self._steps.lane), dtype=int)
        for window in self._windows:
            window.settle(times if self._stretches else None, ends, ties)
        return Lifted(solution, ends, self._faults(ends, ties))

    def _boundaries(self, given: Array) -> Array:
        """Coefficient k of the time, by (lane, boundary). Those of crossings are still to come."""
        steps, trajectory = self._steps, self._solution.trajectory
        rows = np.flatnonzero(steps.output != NONE)
        times = np.full(
            (trajectory.lanes, trajectory.segments.max() + 2), self._arithmetic.zeros(())
        )
        times = times.astype(np.result_type(given, steps.points))
        if self._setting.may_be_complex or self._windows[0].is_complex:
            times = times.astype(np.result_type(times, np.complex64))
        times[:, 0] = given[:, 0]
        times[steps.lane[rows], trajectory.segments[rows] + 1] = given[
            steps.lane[rows], steps.output[rows]
        ]
        return times

    def _faults(self, ends: Array, ties: Array) -> dict[int, VerifadError]:
        """The steps at whose ends the solution is not smooth. Their coefficients become NaN."""
        steps, offsets = self._steps, self._solution.trajectory.offsets
        causes: dict[int, VerifadError] = {}
        is_lost = ~self._arithmetic.finite(ends[:-1]).all(1) & (not self._arithmetic.native)
        for row in np.flatnonzero(is_lost | steps.is_rough | (ties != 0)).tolist():
            if row not in causes:
                # A switch that comes with one of the times leaves the later ones alone.
                is_local = ties[row] == Tie.END and steps.crossing[row] == NONE
                last = row + 1 if is_local else offsets[steps.lane[row] + 1]
                causes |= dict.fromkeys(range(row, last), self._cause(row, ties[row]))
        for window in self._windows:
            for row, cause in window.causes.items():
                causes |= dict.fromkeys(range(row, offsets[steps.lane[row] + 1]), cause)
        ends[list(causes)] = self._arithmetic.nans()
        return causes

    def _cause(self, row: int, ties: int) -> VerifadError:
        steps = self._steps
        time = shown(steps.start[row] if ties & Tie.START else steps.end[row])
        if ties:
            return KinkError(
                f"there is a kink here: at t = {time} a branch or an event of a differential "
                "equation is at a tie"
            )
        if steps.is_rough[row]:
            return ComputationError(
                f"the right side of a differential equation has a jump or a kink at t = {time}, "
                "which is hidden in a function or a solve: write it with vf.where"
            )
        return SingularPointError(
            "the right side of a differential equation has a kink or a branch point "
            f"before t = {time}"
        )
