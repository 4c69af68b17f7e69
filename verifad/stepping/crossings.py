"""End a step exactly where an event occurs or a branch changes, and keep count of those."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import ComputationError, DoubtfulRootError, VerifadError
from verifad.stepping.accuracy import Accuracy
from verifad.stepping.collocation import Step
from verifad.stepping.equations import Equations, Points
from verifad.stepping.trajectory import NONE, Steps, Tie
from verifad.stepping.watch import SAME_PLACE, Crossing, Sight, Watch

_NEAR = 2.0**-12  # Within this share of a step from a zero, Newton's method corrects its end.
_MOST_AIMS, _AIMS_PER_BIT = 12, 1 / 20
_MOST_FLIPS = 4  # for each function, without a step between them
_NEAR_STEPS = 2**8  # A zero that no step reaches is taken within so many of the shortest.
_CARRIED_BITS = 2


def shown(t: Any) -> str:
    return f"{float(t):.8g}"


@dataclass
class Verdicts:
    """On the steps that some lanes have tried."""

    is_accepted: Array
    limit: Array
    """The share of a step that the next try may cover, or inf."""
    crossing: Array
    is_at_zero: Array
    """The function of the crossing passes through 0, and has not jumped across it."""
    is_timed: Array
    is_event: Array
    ties: Array
    shift: Array
    """By which a perturbed run moves the time of a crossing."""
    causes: dict[int, VerifadError] = field(default_factory=dict)

    @staticmethod
    def of(step: Step, functions: int) -> "Verdicts":
        count = len(step.length)
        is_at_zero, is_timed, is_event = np.zeros((3, count), dtype=bool)
        return Verdicts(
            step.is_accurate.copy(),
            np.full(count, np.inf),
            np.full(count, NONE),
            is_at_zero,
            is_timed,
            is_event,
            np.zeros((count, functions), dtype=int),
            step.length * 0,
        )

    def cut(self, limit: Array) -> None:
        self.limit = np.minimum(self.limit, limit)
        self.is_accepted &= limit == np.inf


class Crossings:
    """The functions are those of the events, and then those of the switches."""

    def __init__(self, equations: Equations, accuracy: Accuracy, first: Points) -> None:
        self._equations, self._accuracy, self._arithmetic = equations, accuracy, accuracy.arithmetic
        self._events, lanes = len(equations.events), len(first.lanes)
        self.count = self._events + len(equations.switches)
        self.modes = equations.first_modes(first)
        self._sides = np.zeros((lanes, self.count), dtype=int)
        """The sign that each function has now; 0 if it has not left 0 yet."""
        for number, switch in enumerate(equations.switches, self._events):
            self._sides[:, number] = 1 if switch.shift else self.modes[:, switch.mode]
        self.aims, self._targets = first.t[:, 0].copy(), dict[int, Crossing]()
        """Where the next try must end, in the lanes that have a crossing as their target."""
        self.is_aimed, self.has_ended = np.zeros((2, lanes), dtype=bool)
        self._tries, self._flips = np.zeros((2, lanes), dtype=int)
        self._is_new = np.ones(lanes, dtype=bool)
        self._occurrences = np.zeros((lanes, self._events), dtype=int)
        # All are log2, from the last step.
        self._margins, self._reach = np.full((2, lanes, self.count), -np.inf)
        self._distances = np.full((lanes, self.count), np.inf)
        """In time, to the zero that each function is heading for."""

    def forget_aims(self, lanes: Array) -> None:
        self.is_aimed[lanes] = False

    def _aim(self, lane: int, time: Any, target: Crossing) -> None:
        self.aims[lane], self.is_aimed[lane], self._targets[lane] = time, True, target
        self._tries[lane] += 1

    def aim_at_near_zero(self, lane: int, time: Any, shortest: float) -> bool:
        near = np.flatnonzero(self._distances[lane] <= shortest + np.log2(_NEAR_STEPS))
        if not near.size:
            return False
        self._aim(lane, time, Crossing(int(near[0]), 0, True))
        self._distances[lane] = np.inf
        return True

    def decide(self, step: Step, watch: Watch, verdicts: Verdicts) -> None:
        lanes = step.points.lanes
        sight = watch.sight(self._margins[lanes])
        is_empty = step.length == 0
        verdicts.cut(np.where(verdicts.is_accepted & ~sight.is_resolved & ~is_empty, 0.5, np.inf))
        self.forget_aims(lanes[~verdicts.is_accepted])
        self._take_sides(lanes, sight, verdicts)
        found, touches = sight.search(self._sides[lanes] * verdicts.is_accepted[:, None])
        for row in np.flatnonzero(verdicts.is_accepted).tolist():
            if row in found or self.is_aimed[lanes[row]]:
                self._approach(step, row, sight, found.get(row), verdicts)
        is_touched = (touches < np.inf) & verdicts.is_accepted[:, None]
        for row, event in zip(*np.nonzero(is_touched[:, : self._events]), strict=True):
            time = step.points.t[row, 0] + step.length[row] * float(touches[row, event])
            verdicts.causes[row] = _grazing(f"event {event}", time)
        self._note_ties(lanes, sight, is_touched, verdicts)
        self._remember(step, sight, verdicts)

    def _take_sides(self, lanes: Array, sight: Sight, verdicts: Verdicts) -> None:
        """A function that has been 0 so far. As in SciPy, an event occurs if it leaves 0 in the
        direction that counts. A switch changes the equation, so the step is tried again."""
        is_open = (self._sides[lanes] == 0) & sight.is_used & verdicts.is_accepted[:, None]
        if not is_open.any():
            return
        departures = sight.departures()
        for row, function in zip(*np.nonzero(is_open & (departures != 0)), strict=True):
            lane, sign = lanes[row], departures[row, function]
            self._sides[lane, function] = sign
            if abs(sight.values[row, function, 0]) <= (margin := sight.margin[row, function]):
                # A shorter try must not find it on the other side.
                self._margins[lane, function] = np.log2(margin) + sight.scale[row, function]
            if function >= self._events:
                self.modes[lane, self._equations.switches[function - self._events].mode] = sign
                verdicts.is_accepted[row] = False
            elif sight.values[row, function, 0] * sign <= 0 and self._counts(function, sign):
                self._sides[lane, function] = -sign

    def _counts(self, function: int, sign: int) -> bool:
        """Whether it is an event if the function takes on this sign."""
        return function < self._events and self._equations.events[function].direction != -sign

    def _approach(
        self, step: Step, row: int, sight: Sight, first: Crossing | None, verdicts: Verdicts
    ) -> None:
        """Accept a step that ends at its target, or aim the next try better."""
        lane, times, length = step.points.lanes[row], step.points.t[row], step.length[row]
        target = self._targets[lane] if self.is_aimed[lane] else None
        if target and (length == 0 or first is None or first.place > 1 - _NEAR):
            value, rate = (
                sight.values[row, target.function, -1],
                sight.rates()[row, target.function],
            )
            is_there = length == 0 or abs(value) <= sight.margin[row, target.function]
            end = times[-1] if is_there else times[-1] - length * float(value / rate)
            is_first = not first or first.function == target.function
            if end == times[-1] and (is_first or length == 0 or first.place > 1 - SAME_PLACE):  # type: ignore[union-attr]
                return self._arrive(step, row, sight, target, verdicts)
            if is_first and abs(value) < abs(rate) * _NEAR:
                self._aim(lane, end, target)
                first = None
            elif first is None:  # It has fallen short, and the next step will find the zero.
                return self.forget_aims(lane)
        if first:
            self._aim(lane, times[0] + length * first.place, first)
        verdicts.is_accepted[row] = False
        if self._tries[lane] > _MOST_AIMS + self._accuracy.bits * _AIMS_PER_BIT:
            verdicts.causes[row] = _grazing("an event or a branch", times[-1])
        return None

    def _arrive(
        self, step: Step, row: int, sight: Sight, target: Crossing, verdicts: Verdicts
    ) -> None:
        lane, function, length = step.points.lanes[row], target.function, step.length[row]
        is_event = self._counts(function, -self._sides[lane, function])
        verdicts.crossing[row], verdicts.is_event[row] = function, is_event
        verdicts.is_at_zero[row] = target.is_timed
        verdicts.is_timed[row] = target.is_timed and (is_event or function >= self._events)
        self.forget_aims(lane)
        if self._accuracy.units and length != 0 and verdicts.is_timed[row]:
            blur = sight.margin[row, function] / sight.rates()[row, function]
            verdicts.shift[row] = length * float(np.clip(blur, -1, 1) * self._accuracy.random(()))
        if target.is_timed:
            self._flips[lane] += 1
        if self._flips[lane] > _MOST_FLIPS * self.count:
            verdicts.causes[row] = ComputationError(
                f"at t = {shown(step.points.t[row, -1])} the solution of a differential equation "
                "slides along a switch between two branches, each of which leads into the other"
            )

    def _note_ties(self, lanes: Array, sight: Sight, is_touched: Array, verdicts: Verdicts) -> None:
        """If such a function moves with the inputs, the solution has a kink."""
        events, sides = self._equations.events, self._sides[lanes]
        is_switch = np.arange(self.count) >= self._events
        matters = np.concatenate(
            [[event.terminal > 0 for event in events], is_switch[len(events) :]]
        )
        is_zero = abs(sight.values) <= sight.margin[..., None]
        is_crossed = np.arange(self.count) == verdicts.crossing[:, None]
        counts = is_switch | (is_crossed & verdicts.is_event[:, None])
        at_start = is_zero[..., 0] & self._is_new[lanes, None] & counts
        inside = is_switch & (is_touched | (sides == 0))
        # A function that only decays into its noise has no tie.
        reach = np.fmax(self._reach[lanes], np.log2(abs(sight.values).max(-1)) + sight.scale)
        is_steep = reach > np.log2(sight.margin) + sight.scale + self._accuracy.bits / 2
        at_end = is_zero[..., -1] & is_steep & (matters != 0) & ~is_crossed
        for tie, holds in ((Tie.START, at_start), (Tie.INSIDE, inside), (Tie.END, at_end)):
            verdicts.ties[holds & sight.is_used] |= tie

    def _remember(self, step: Step, sight: Sight, verdicts: Verdicts) -> None:
        rows = np.flatnonzero(verdicts.is_accepted)
        lanes, ends, scale = step.points.lanes[rows], sight.values[rows, :, -1], sight.scale[rows]
        self._is_new[lanes], self._tries[lanes] = False, 0
        # A function keeps its margin until it has left it, however short the steps are.
        is_crossed = np.arange(self.count) == verdicts.crossing[rows, None]
        is_crossed &= verdicts.is_at_zero[rows, None]
        margins = np.where(abs(ends) <= sight.margin[rows], sight.margin[rows], 0)
        widened = np.maximum(sight.margin[rows], abs(ends)) * 2**_CARRIED_BITS
        self._margins[lanes] = np.log2(np.where(is_crossed, widened, margins)) + scale
        has_moved = (abs(sight.values[rows] - ends[..., None]).max(-1) > sight.margin[rows]).any(1)
        self._flips[lanes[has_moved]] = 0
        reach = np.log2(abs(sight.values[rows]).max(-1)) + scale
        self._reach[lanes[has_moved]] = reach[has_moved]
        rates, size = sight.rates()[rows], self._arithmetic.log2(step.length[rows])
        is_closing = sight.is_used[rows] & (rates * self._sides[lanes] < 0) & ~is_crossed
        distances = np.where(is_closing, np.log2(abs(ends / rates)) + size[:, None], np.inf)
        self._distances[lanes] = np.where(np.isnan(distances), np.inf, distances)

    def passed(self, steps: Steps) -> Array:
        """Change the sides and the modes at the ends of these steps. The unknowns after that."""
        y, rows = steps.final[:, 1:].copy(), np.flatnonzero(steps.crossing >= self._events)
        if rows.size:
            own = steps.take(rows)
            points = Points(own.lane, own.final[:, :1].real, y[rows, None], own.modes)
            y[rows] = self._equations.jumped(points, own.crossing, own.is_timed)[:, 0]
        for row in np.flatnonzero(steps.crossing != NONE).tolist():
            self._pass(steps.lane[row], steps.crossing[row], steps.is_event[row])
        return y

    def _pass(self, lane: int, function: int, is_event: bool) -> None:
        if function < self._events:
            self._sides[lane, function] *= -1
            if is_event:
                self._occurrences[lane, function] += 1
                terminal = self._equations.events[function].terminal
                self.has_ended[lane] = self._occurrences[lane, function] == terminal
            return
        mode, shift = self._equations.switches[function - self._events]
        if not shift:
            self._sides[lane, function] *= -1
            self.modes[lane, mode] = self._sides[lane, function]
            return
        self.modes[lane, mode] += shift
        # The function for the way back is 0 here, with the same doubt.
        back = self._events + self._equations.switches.index((mode, -shift))
        self._margins[lane, back] = self._margins[lane, function]
        self._margins[lane, function] = -np.inf


def _grazing(what: str, time: Any) -> VerifadError:
    return DoubtfulRootError(
        f"{what} only grazes zero at t = {shown(time)}, so it is not clear whether it occurs"
    )
