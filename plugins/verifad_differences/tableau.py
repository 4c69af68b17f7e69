"""One coefficient by differences: its values over a ladder of steps, and the choice among them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gmpy2 import mpq

import verifad as vf
from verifad_differences import stencil
from verifad_differences.scout import Terrain, log2

_TWO = mpq(2)  # steps are exact, and gmpy2's fractions are far faster than Python's
# In bits, and tuned on the built-in models: by which an extrapolation must beat the plain stencil,
# the scatter of a stencil's values cancels, and each correction is below the last.
_CLEARLY, _CANCELLING, _SHRINKING = 1.0, 2.0, 2.0
_CREDIBLE = 6  # right bits, short of which entries agree by chance
_BELOW = 2  # halvings of the plain stencil's step, which a pessimistic bound has chosen


@dataclass(frozen=True)
class Entry:
    value: Any
    rounding: float
    """log2 of a bound on the rounding error."""


@dataclass(frozen=True)
class Choice:
    step: mpq
    """The largest step used."""
    depth: int
    """How many times it is halved for extrapolation."""
    value: Any
    error: float
    """log2 of the error estimate."""


class Tableau:
    """Entry (h, m) is the stencil's value at the steps h, h/2, ..., h/2**m, extrapolated to 0."""

    def __init__(
        self, problem: vf.Problem, output: int, order: int, reach: int, terrain: Terrain | None
    ) -> None:
        """Without a `terrain`, only the entries' values are of use."""
        self.problem, self.output, self.order, self.reach = problem, output, order, reach
        self._terrain = terrain
        self.power = 2 * (reach + 1 - (order + 1) // 2)
        """The stencil's error is of this order in h."""
        exact = stencil.weights(order, reach)
        self._weights = problem.numbers(exact)
        self._gain, self._position = mpq(sum(map(abs, exact))), mpq(problem.position)
        self._entries: dict[tuple[mpq, int], Entry] = {}
        self.settled: int | None = None
        """log2 of the step that was chosen for the plain stencil."""
        self._fetched: set[mpq] = set()

    def offsets(self, step: mpq) -> list[mpq]:
        return [j * step for j in range(-self.reach, self.reach + 1)]

    def _fetch(self, step: mpq, rungs: int) -> None:
        """One batch of function values costs little more than one stencil's."""
        if step not in self._fetched:
            steps = [2**n * step for n in range(rungs)]
            self.problem.values([t for each in steps for t in self.offsets(each)])
            self._fetched.update(steps)

    def entry(self, step: mpq, depth: int) -> Entry:
        if (entry := self._entries.get((step, depth))) is None:
            entry = self._extrapolated(step, depth) if depth else self._difference(step)
            self._entries[step, depth] = entry
        return entry

    def _difference(self, step: mpq) -> Entry:
        values = self.problem.values(self.offsets(step))[self.output]
        moves = values - values[self.reach]
        terms = self._weights * moves
        # Summed in mirrored pairs, so that a symmetry gives exactly 0.
        total = (terms[: self.reach] + terms[: self.reach : -1]).sum()
        sizes = abs(values).max(), abs(values[1:] - values[:-1]).max()
        total, *unbounded = self.problem.unbounded(np.array([total, *sizes], dtype=object))
        largest, slope = map(log2, unbounded)
        noise = self._noise(step, largest, slope) + 1
        return Entry(total / step**self.order, noise + _log2_ratio(self._gain / step**self.order))

    def _noise(self, step: mpq, largest: float, slope: float) -> float:
        """Of the values of one stencil, from their size and their change from one to the next."""
        if self._terrain is None:
            return math.inf
        noise = max(self._terrain.noise, largest - self.problem.bits)
        # If the outer two points of each side are exact, then so are those between them.
        outer = (-self.reach, 1 - self.reach, self.reach - 1, self.reach)
        if self.problem.is_exact([j * step for j in outer]):
            return noise
        # The inputs' own rounding moves each value by slope * position * epsilon.
        drift = slope + _log2_ratio(self._position / step + 1) - self.problem.bits
        return max(noise, self._terrain.input_noise, drift)

    def _extrapolated(self, step: mpq, depth: int) -> Entry:
        fine, coarse = self.entry(step / 2, depth - 1), self.entry(step, depth - 1)
        factor = 2 ** (self.power + 2 * depth - 2) - 1
        return Entry(
            fine.value + (fine.value - coarse.value) / factor,
            max(fine.rounding + 0.5, coarse.rounding),
        )

    def changes(self, step: mpq, depth: int) -> tuple[float, float]:
        """log2 of how much the entry changes when the step doubles, and doubles again."""
        here, once, twice = (self.entry(step * n, depth).value for n in (1, 2, 4))
        return log2(once - here), log2(twice - once)

    def guess(self, step: mpq, depth: int) -> Choice:
        """The entry, with the error that it would have if the step were small enough."""
        entry, (first, second) = self.entry(step, depth), self.changes(step, depth)
        power = self.power + 2 * depth
        if math.inf in (first, second) or not (first <= entry.rounding + 1 or second > first + 1):
            return Choice(step, depth, entry.value, math.inf)
        truncation = max(first - power / 2, min(second - 2 * power, first + 4)) + 1
        return Choice(step, depth, entry.value, max(truncation, entry.rounding) + 1)

    def small_enough(self, step: mpq, depth: int) -> bool:
        """A stencil wider than the function's features smooths them away, and can look converged.

        So the changes must follow the power of h that theory gives, or be lost in rounding on
        this rung and settled on the next.
        """
        here, once = self.entry(step, depth), self.entry(2 * step, depth)
        first, second = self.changes(step, depth)
        power = self.power + 2 * depth
        if depth and not self.small_enough(step, depth - 1):
            return False
        if first <= here.rounding + 1:
            settled = second <= once.rounding + 1 or second < log2(once.value) - 1
            return settled or self._vanishes(2 * step, depth)
        return abs(second - first - power) < 1 and (
            first < log2(here.value) - 1 or self._vanishes(step, depth)
        )

    def _vanishes(self, step: mpq, depth: int) -> bool:
        """Whether the entries tend to zero, as a power of the step."""
        sizes = [log2(self.entry(step * n, depth).value) for n in (1, 2, 4)]
        rise = sizes[1] - sizes[0]
        return rise > self.power - 0.5 and abs(sizes[2] - sizes[1] - rise) < 0.5

    def judge(self, step: mpq, depth: int) -> Choice:
        """The entry at a step that the user chose; its error is infinite if that is too large."""
        choice = self.guess(step, depth)
        return (
            _modest(choice) if self.small_enough(step, depth) else replace(choice, error=math.inf)
        )

    def choose(self, terrain: Terrain, deepest: int, hint: int | None) -> Choice:
        """Climb from a step at which rounding rules, and stop when the guessed error stops falling.

        The error that is claimed comes from the best entry whose step is known to be small enough.
        `hint` is log2 of the step that suited the order below.
        """
        lowest = exponent = self._start(terrain, hint)
        best = sure = self.judge(_TWO**exponent, 0)
        improved = surer = exponent - 1  # the last rungs that gave a better entry
        while exponent <= max(improved, surer) + 2 and exponent < terrain.reach:
            step = _TWO**exponent
            self._fetch(4 * step, min(3, terrain.reach - exponent))
            trial = self.guess(step, 0)
            is_like = log2(trial.value - best.value) <= best.error + 1
            if trial.error < best.error and is_like and exponent <= improved + 2:
                best, improved = trial, exponent
            for depth in range(min(exponent - lowest, deepest) + 1):
                trial = self.guess(step, depth)
                # A bound with no digit behind it holds only while the stencil is narrow.
                backed = trial.error < log2(trial.value) - 7 or self._is_narrow(step, terrain)
                if trial.error < sure.error and backed and self.small_enough(step, depth):
                    sure, surer = trial, exponent if deepest else surer
            if not best.value and exponent >= (terrain.reach - 10 if hint is None else hint):
                break  # a symmetry gives exactly 0 at any step, so there is no need to go far
            exponent += 1
        self.settled = round(_log2_ratio(best.step))
        if deepest and best.value:
            best = self._improved(best, sure, terrain, deepest, exponent + 1)
        return _modest(
            replace(best, error=float(np.logaddexp2(sure.error, log2(best.value - sure.value))))
        )

    def _improved(
        self, plain: Choice, sure: Choice, terrain: Terrain, deepest: int, top: int
    ) -> Choice:
        """The extrapolation with the least likely error, if that is clearly below the `plain`
        stencil's. No step is above 2**top."""
        base = round(_log2_ratio(plain.step))
        best = replace(plain, error=next(self._column(plain.step, terrain, 1)).error - _CLEARLY)
        for exponent in range(max(base - _BELOW, terrain.floor), top):
            for trial in self._column(_TWO**exponent, terrain, min(deepest, top - exponent)):
                is_like = log2(trial.value - sure.value) <= sure.error + 1
                limit = min(best.error, log2(trial.value) - _CREDIBLE)
                if trial.depth and trial.error < limit and is_like:
                    best = trial
        return best

    def _column(self, finest: mpq, terrain: Terrain, deepest: int) -> Iterator[Choice]:
        """Ever deeper extrapolations from one finest step, while their corrections shrink. The
        likely error of each is the next correction, or the scatter of the values."""
        rounding = terrain.scatter + _log2_ratio(self._gain / finest**self.order) - _CANCELLING
        before = math.inf
        for depth in range(deepest):
            step = finest * 2**depth
            value = self.entry(step, depth).value
            correction = log2(self.entry(2 * step, depth + 1).value - value)
            # A stencil wider than the function's features gives about 0, and so no correction.
            is_near = log2(self.entry(step, 0).value - value) < max(log2(value) - 1, rounding)
            if depth and not (is_near and correction < max(before - _SHRINKING, rounding)):
                return
            yield Choice(step, depth, value, max(correction, rounding))
            before = correction

    def _is_narrow(self, step: mpq, terrain: Terrain) -> bool:
        return self.reach * step <= _TWO ** (terrain.reach - 3)

    def _start(self, terrain: Terrain, hint: int | None) -> int:
        quality = (
            max(terrain.noise - terrain.spread, -self.problem.bits)
            if terrain.spread > -math.inf
            else 0
        )
        exponent = terrain.reach - 3 + min(0, math.floor(quality / (self.order + self.power)))
        if (
            hint is not None and self.order > self.problem.bits // 8
        ):  # the best step has levelled off
            exponent = min(exponent, hint)
        for _ in range(2 * self.problem.bits):
            step = _TWO**exponent
            self._fetch(step, 4)
            quiet = self.changes(step, 0)[0] <= self.entry(step, 0).rounding
            if exponent <= terrain.floor or (
                quiet and self._is_narrow(step, terrain) and self.small_enough(step, 0)
            ):
                break
            exponent -= 1
        return max(exponent, terrain.floor)

    def jumps(self, terrain: Terrain) -> bool:
        """Whether the derivative below jumps: then the entries double as the step halves."""
        doubling = False
        for exponent in range(terrain.reach - 3, terrain.floor + 4, -2)[: self.problem.bits]:
            entries = [self.entry(_TWO ** (exponent + n), 0) for n in range(3)]
            sizes = [log2(entry.value) for entry in entries]
            if sizes[0] < entries[0].rounding + 6:
                break
            if abs(sizes[0] - sizes[1]) < 0.1:
                return False
            doubling = abs(sizes[0] - sizes[1] - 1) < 0.1 and abs(sizes[1] - sizes[2] - 1) < 0.1
        return doubling


def _modest(choice: Choice) -> Choice:
    """Entries can agree to two digits by chance, so fewer than that bound nothing."""
    size = log2(choice.value)
    return replace(choice, error=math.inf) if size - 7 < choice.error < size else choice


def _log2_ratio(value: mpq) -> float:
    return math.log2(int(value.numerator)) - math.log2(int(value.denominator))
