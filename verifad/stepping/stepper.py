"""Take all lanes from their first time to their last, each with steps of its own."""

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import (
    ComputationError,
    RangeError,
    UndefinedError,
    VerifadError,
)
from verifad.stepping.accuracy import TAIL, Accuracy
from verifad.stepping.collocation import Collocation, Step
from verifad.stepping.crossings import Crossings, Verdicts, shown
from verifad.stepping.equations import Equations, Points
from verifad.stepping.pace import PACE_STEPS, too_slow
from verifad.stepping.sizes import from_rough, largest, powers
from verifad.stepping.trajectory import NONE, Steps, Trajectory
from verifad.stepping.watch import Watch, is_rough

_FIRST_BITS = 2  # The first try is so many bits shorter than the range.
_SIZES_PER_BIT = 8  # With so few lengths to choose from, close points take the same steps.
_STRETCH_BITS = 0.1  # A step that would nearly reach a time is stretched to it.
_RESOLUTION_BITS = 3  # No step is shorter than so many bits above the rounding of its time.
_PREDICTED_DEGREES_PER_BIT, _MOST_PREDICTED_DEGREES, _FARTHEST_PREDICTION = 1 / 5, 12, 6
_ROUGH_SHARE = 1 / 3  # A step over a kink is shorter than others by this share of the bits.
_INTEGRABLE_SHARE = 1 / 4  # The change in a tiny first step has fallen by this share of the bits.
_BLOW_UP_BITS = -12  # A solution that blows up still changes by so much in its last step.


class Stepper:
    def __init__(
        self, equations: Equations, accuracy: Accuracy, times: Array, start: Array
    ) -> None:
        """`times` are by (lane, time), and `start` by (lane, unknown)."""
        self._equations, self._accuracy, self._arithmetic = equations, accuracy, accuracy.arithmetic
        self._times, count, arithmetic = times, len(times), accuracy.arithmetic
        self._t, self._y = times[:, 0].copy(), start.copy()
        self._next = np.ones(count, dtype=int)
        """The number of the time that each lane is heading for."""
        span = largest(arithmetic, (times - times[:, :1])[..., None])[:, 0]
        self._span = np.minimum(span, 0)
        """log2 of the range, or of 1 if that is less: a long one may have been chosen at will."""
        self._size = span - _FIRST_BITS
        """log2 of the length to try next."""
        self._peaks = arithmetic.log2(start)
        self._is_live = np.asarray(arithmetic.finite(np.hstack([times, start])).all(1))
        undefined = UndefinedError("a differential equation has no start, or no finite range")
        self._causes: list[VerifadError | None] = [None if x else undefined for x in self._is_live]
        first = Points(np.arange(count), times[:, :1], start[:, None], np.zeros((count, 0), int))
        self._crossings = Crossings(equations, accuracy, first)
        self._taken: list[Steps] = []
        self._counts, self._longest = np.zeros(count, dtype=int), np.full(count, -np.inf)
        self._marks = [[t] for t in self._t]
        # Of the last try that converged: its start and length, and its first coefficients.
        degrees = min(int(accuracy.bits * _PREDICTED_DEGREES_PER_BIT), _MOST_PREDICTED_DEGREES)
        self._last = self._t.copy(), self._t * 0, np.repeat(start[:, None] * 0, degrees, 1)
        self._has_failed = False
        self._may_grow = np.ones(count, dtype=bool)
        self._first_change = np.full(count, np.nan)
        """log2 of the change in the first such try since the start or a switch; else -inf."""
        self._is_blowing_up = np.zeros(count, dtype=bool)

    def run(self) -> Trajectory:
        while (lanes := np.flatnonzero(self._is_live)).size:
            self._try(lanes)
        if not self._taken:
            self._try(np.arange(1))
            self._taken[0] = self._taken[0].take(lanes)
        steps = Steps(*map(np.concatenate, zip(*self._taken, strict=True)))
        order = np.argsort(steps.lane, kind="stable")
        return Trajectory(self._accuracy.tableau, steps.take(order), self._causes)

    def _try(self, lanes: Array) -> None:
        end, arrives = self._ends(lanes)
        length = end - self._t[lanes]
        guess = self._guess(lanes, end, length)
        step = Collocation(
            self._equations, self._accuracy, guess, length, self._peaks[lanes]
        ).solved(self._has_failed)
        self._has_failed = not step.has_converged.all()
        step, is_coarse = self._with_singular_starts(step)
        verdicts = self._watched(step)
        for row, cause in verdicts.causes.items():
            self._stop(lanes[row], cause)
        self._resize(step, verdicts.is_accepted, verdicts.limit)
        output = np.where(arrives & (verdicts.crossing == NONE), self._next[lanes], NONE)
        self._accept(step, verdicts, output, is_coarse)
        is_stuck = self._is_live[lanes] & (self._size[lanes] < self._shortest(lanes))
        for lane in lanes[is_stuck & ~verdicts.is_accepted].tolist():
            self._unstick(lane)

    def _ends(self, lanes: Array) -> tuple[Array, Array]:
        """Where the next tries end, and whether that is at one of the times."""
        arithmetic, t = self._arithmetic, self._t[lanes]
        goal = self._times[lanes, np.minimum(self._next[lanes], self._times.shape[1] - 1)]
        left = arithmetic.log2(goal - t)
        size = np.fmax(self._size[lanes], self._shortest(lanes))
        size = np.floor(size * _SIZES_PER_BIT) / _SIZES_PER_BIT
        arrives = left <= size + _STRETCH_BITS
        length = powers(arithmetic, np.minimum(size, left - 1))
        end = np.where(arrives, goal, t + np.where(goal < t, -length, length))
        is_aimed = self._crossings.is_aimed[lanes]
        return np.where(is_aimed, self._crossings.aims[lanes], end), arrives & ~is_aimed

    def _shortest(self, lanes: Array) -> Array:
        bits = self._accuracy.bits
        scale = np.fmax(self._arithmetic.log2(self._t[lanes]), self._span[lanes] - 2 * bits)
        return scale - bits + _RESOLUTION_BITS + self._accuracy.lost_bits

    def _guess(self, lanes: Array, end: Array, length: Array) -> Points:
        """The last try, carried on."""
        arithmetic, tableau = self._arithmetic, self._accuracy.tableau
        t = self._t[lanes, None] + length[:, None] * tableau.points
        t[:, -1] = end
        origin, unit, spectrum = (x[lanes] for x in self._last)
        ends = arithmetic.divide(t[:, [0, -1]] - origin[:, None], unit[:, None]).astype(float)
        ends = np.where((abs(ends) < _FARTHEST_PREDICTION).all(1, keepdims=True), ends, 0)
        places = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * tableau.rough_points
        polynomials = tableau.polynomials(places, spectrum.shape[1])
        changes = from_rough(arithmetic, polynomials - polynomials[:, :1], np.zeros(1)) @ spectrum
        y = np.asfortranarray(self._y[lanes, None] + changes)
        return Points(lanes, np.asfortranarray(t), y, self._crossings.modes[lanes])

    def _with_singular_starts(self, step: Step) -> tuple[Step, Array]:
        """No step resolves a fractional power at its start. One that is as short as a rounding of
        the range is accepted if the changes shrink with it, and its error counts in full."""
        lanes, bits = step.points.lanes, self._accuracy.bits
        change = step.judgement.spectrum[:, 1:].max((1, 2))
        is_first = np.isnan(self._first_change[lanes]) & step.has_converged
        self._first_change[lanes[is_first]] = change[is_first]
        is_tiny = self._arithmetic.log2(step.length) < self._span[lanes] - bits
        shrinks = change < self._first_change[lanes] - bits * _INTEGRABLE_SHARE
        is_coarse = is_tiny & shrinks & step.has_converged & ~step.is_accurate
        if not is_coarse.any():
            return step, is_coarse
        tail, judgement = step.judgement.spectrum[:, -TAIL:].max(1), step.judgement
        level = np.where(is_coarse[:, None], np.fmax(judgement.level, tail), judgement.level)
        return step._replace(
            judgement=judgement._replace(level=level),
            is_accurate=step.is_accurate | is_coarse,
            growth=np.where(is_coarse, 0, step.growth),
        ), is_coarse

    def _watched(self, step: Step) -> Verdicts:
        equations = self._equations
        verdicts = Verdicts.of(step, self._crossings.count)
        self._crossings.forget_aims(step.points.lanes[~step.is_accurate])
        if step.is_accurate.any() and (self._crossings.count or equations.is_periodic.size):
            watch = Watch(equations, self._accuracy, step)
            if equations.is_periodic.size:
                verdicts.cut(np.where(step.is_accurate, watch.pulses(), np.inf))
                self._crossings.forget_aims(step.points.lanes[~verdicts.is_accepted])
            if self._crossings.count:
                self._crossings.decide(step, watch, verdicts)
        return verdicts

    def _resize(self, step: Step, is_accepted: Array, limit: Array) -> None:
        """`limit` is the share of each step beyond which the next try must not reach, or inf."""
        lanes, size = step.points.lanes, self._arithmetic.log2(step.length)
        growth = np.where(self._may_grow[lanes], step.growth, np.minimum(step.growth, 0))
        # A step that was cut short says little about a longer one.
        kept = np.where(step.is_accurate & (growth >= 0), self._size[lanes], -np.inf)
        found = np.fmax(size + growth, kept)
        self._size[lanes] = np.where(limit < np.inf, size + np.log2(limit), found)
        self._may_grow[lanes] = step.is_accurate & (limit == np.inf)
        self._longest[lanes] = np.fmax(self._longest[lanes], np.where(is_accepted, size, -np.inf))
        origin, unit, spectrum = self._last
        origin[lanes], unit[lanes] = step.points.t[:, 0], step.length
        is_fit = step.has_converged[:, None, None]
        spectrum[lanes] = np.where(
            is_fit, step.spectrum[:, : spectrum.shape[1]], self._y.flat[0] * 0
        )
        unit[lanes[~step.has_converged]] = self._arithmetic.nans()

    def _accept(self, step: Step, verdicts: Verdicts, output: Array, is_coarse: Array) -> None:
        accuracy, arithmetic, points = self._accuracy, self._arithmetic, step.points
        rows = np.flatnonzero(verdicts.is_accepted & self._is_live[points.lanes])
        lanes = points.lanes[rows]
        y = accuracy.final(points.y[:, -1], step.judgement.level, self._peaks[points.lanes])
        t = points.t[:, -1] + verdicts.shift
        y = y + step.slopes[:, -1] * verdicts.shift[:, None]
        taken = Steps(
            points.lanes,
            points.t[:, 0],
            points.t[:, -1],
            points.y,
            np.concatenate([t[:, None], y], 1),
            points.modes,
            output,
            verdicts.crossing,
            verdicts.is_timed,
            verdicts.is_event,
            verdicts.ties,
            is_coarse,
            self._are_rough(step, verdicts),
        ).take(rows)
        self._taken.append(taken)
        sizes = largest(arithmetic, taken.points)
        growth = arithmetic.log2(y[rows]) - arithmetic.log2(self._y[lanes])
        is_at_peak = sizes > self._peaks[lanes]
        self._is_blowing_up[lanes] = (is_at_peak & (growth > 2.0**_BLOW_UP_BITS)).any(1)
        self._peaks[lanes] = np.fmax(self._peaks[lanes], sizes)
        self._t[lanes], self._y[lanes] = t[rows], y[rows]
        self._next[lanes[taken.output != NONE]] += 1
        self._first_change[lanes] = np.where(taken.crossing == NONE, -np.inf, np.nan)
        if (taken.crossing != NONE).any():
            self._y[lanes] = self._crossings.passed(taken)
        is_over = (self._next[lanes] == self._times.shape[1]) | self._crossings.has_ended[lanes]
        self._is_live[lanes[is_over]] = False
        counted = lanes[(taken.output == NONE) & ~is_over]
        self._counts[counted] += 1
        for lane in counted[self._counts[counted] % PACE_STEPS == 0].tolist():
            self._check_pace(lane)

    def _are_rough(self, step: Step, verdicts: Verdicts) -> Array:
        lanes, bits = step.points.lanes, self._accuracy.bits
        is_tiny = self._arithmetic.log2(step.length) < self._longest[lanes] - bits * _ROUGH_SHARE
        is_inside = (verdicts.crossing == NONE) & (self._first_change[lanes] == -np.inf)
        if self._equations.may_jump and (is_tiny & is_inside).any():
            return is_tiny & is_inside & is_rough(self._accuracy, step)
        return np.zeros(len(lanes), dtype=bool)

    def _check_pace(self, lane: int) -> None:
        self._marks[lane].append(self._t[lane])
        may_change = bool(self._crossings.count)
        if cause := too_slow(self._marks[lane], self._times[lane, -1], may_change):
            self._stop(lane, cause)

    def _unstick(self, lane: int) -> None:
        """No step leads on. That is as it should be if the right side ends where a branch does."""
        lanes = np.array([lane])
        shortest = self._shortest(lanes)
        if self._crossings.aim_at_near_zero(lane, self._t[lane], shortest[0]):
            self._size[lane] = self._longest[lane]
        else:
            self._stop(lane, self._obstacle(lanes, shortest))

    def _obstacle(self, lanes: Array, shortest: Array) -> VerifadError:
        arithmetic, t = self._arithmetic, self._t[lanes]
        here = Points(lanes, t[:, None], self._y[lanes, None], self._crossings.modes[lanes])
        slopes, time = self._equations.slopes(here), shown(t[0])
        sizes = np.concatenate([arithmetic.log2(x).ravel() for x in (here.y, slopes)])
        if arithmetic.native and (sizes > arithmetic.max_exponent / 2 - arithmetic.bits / 2).any():
            return RangeError(f"a solution overflows in {arithmetic.name} at t = {time}")
        if self._is_blowing_up[lanes[0]]:
            return UndefinedError(f"the solution of a differential equation blows up at t = {time}")
        ahead = powers(arithmetic, shortest + 2 * _RESOLUTION_BITS)
        ahead = np.where(self._times[lanes, self._next[lanes]] < t, -ahead, ahead)
        beyond = here._replace(t=here.t + ahead, y=here.y + slopes * ahead)
        if fault := self._equations.fault(here) or self._equations.fault(beyond):
            return UndefinedError(f"a differential equation cannot pass t = {time}: {fault}")
        return ComputationError(
            f"a differential equation is singular at t = {time}: no step passes"
        )

    def _stop(self, lane: int, cause: VerifadError) -> None:
        if self._is_live[lane]:
            self._is_live[lane], self._causes[lane] = False, cause
