"""One coefficient by differences: its values over a ladder of steps, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import verifad as vf
from verifad_differences import stencil
from verifad_differences.scout import Terrain, log2


@dataclass(frozen=True)
class Entry:
    value: Any
    rounding: float
    """log2 of a bound on the rounding error."""


@dataclass(frozen=True)
class Choice:
    step: Fraction
    """The largest step used."""
    depth: int
    """How many times it is halved for extrapolation."""
    value: Any
    error: float
    """log2 of the error estimate."""


class Tableau:
    """Entry (h, m) is the stencil's value at the steps h, h/2, ..., h/2**m, extrapolated to 0."""

    def __init__(
        self, problem: vf.Problem, output: int, order: int, reach: int, noise: float
    ) -> None:
        self.problem, self.output, self.order, self.reach, self.noise = (
            problem,
            output,
            order,
            reach,
            noise,
        )
        self.power = 2 * (reach + 1 - (order + 1) // 2)
        """The stencil's error is of this order in h."""
        exact = stencil.weights(order, reach)
        self._weights = problem.numbers(exact)
        self._gain = sum(map(abs, exact))
        self._entries: dict[tuple[Fraction, int], Entry] = {}

    def offsets(self, step: Fraction) -> list[Fraction]:
        return [j * step for j in range(-self.reach, self.reach + 1)]

    def entry(self, step: Fraction, depth: int) -> Entry:
        if (step, depth) not in self._entries:
            self._entries[step, depth] = (
                self._extrapolated(step, depth) if depth else self._difference(step)
            )
        return self._entries[step, depth]

    def _difference(self, step: Fraction) -> Entry:
        values = self.problem.values(self.offsets(step))[self.output]
        moves = values - values[self.reach]
        terms = (
            self._weights * moves
        )  # summed in mirrored pairs, so that a symmetry gives exactly 0
        total = self.problem.unbounded((terms[: self.reach] + terms[: self.reach : -1]).sum())[()]
        largest, slope = (
            log2(self.problem.unbounded(abs(x).max())[()])
            for x in (values, values[1:] - values[:-1])
        )
        # The inputs' own rounding moves each value by slope * position * epsilon.
        drift = slope + _log2_ratio(self.problem.position / step + 1)
        noise = max(self.noise, max(largest, drift) - self.problem.bits) + 1
        return Entry(total / step**self.order, noise + _log2_ratio(self._gain / step**self.order))

    def _extrapolated(self, step: Fraction, depth: int) -> Entry:
        fine, coarse = self.entry(step / 2, depth - 1), self.entry(step, depth - 1)
        factor = 2 ** (self.power + 2 * depth - 2) - 1
        return Entry(
            fine.value + (fine.value - coarse.value) / factor,
            max(fine.rounding + 0.5, coarse.rounding),
        )

    def changes(self, step: Fraction, depth: int) -> tuple[float, float]:
        """log2 of how much the entry changes when the step doubles, and doubles again."""
        here, once, twice = (self.entry(step * n, depth).value for n in (1, 2, 4))
        return log2(once - here), log2(twice - once)

    def judge(self, step: Fraction, depth: int) -> Choice:
        """The error is infinite unless the changes are lost in rounding or fall off as they must."""
        entry, (first, second) = self.entry(step, depth), self.changes(step, depth)
        power = self.power + 2 * depth
        quiet = first < entry.rounding + 1
        if math.inf in (first, second) or not (quiet or second > first + 1):
            return Choice(step, depth, entry.value, math.inf)
        truncation = max(first - power / 2, min(second - 2 * power, first + 4)) + 1
        return Choice(step, depth, entry.value, max(truncation, entry.rounding) + 1)

    def choose(self, terrain: Terrain, depths: Callable[[int], range]) -> Choice:
        """Climb from a step at which rounding rules, and stop when the estimate no longer falls.

        Coming from below, a step larger than the function's features is never mistaken for a good one.
        """
        lowest = exponent = self._start(terrain)
        best, worse = (
            Choice(
                Fraction(2) ** exponent, 0, self.entry(Fraction(2) ** exponent, 0).value, math.inf
            ),
            0,
        )
        while worse < 2 and (exponent < terrain.reach or exponent == lowest):
            step, before = Fraction(2) ** exponent, best
            for depth in depths(exponent - lowest):
                trial = self.judge(step, depth)
                if trial.error < best.error and log2(trial.value - best.value) <= best.error + 1:
                    best = trial
            worse = 0 if best is not before else worse + 1
            exponent += 1
        return best

    def _start(self, terrain: Terrain) -> int:
        quality = (
            max(terrain.noise - terrain.spread, -self.problem.bits)
            if terrain.spread > -math.inf
            else 0
        )
        exponent = terrain.reach - 3 + min(0, math.floor(quality / (self.order + self.power)))
        for _ in range(2 * self.problem.bits):
            step = Fraction(2) ** exponent
            self.problem.values([t for n in (1, 2, 4, 8) for t in self.offsets(n * step)])
            first, second = self.changes(step, 0)
            if exponent <= terrain.floor or (
                first < self.entry(step, 0).rounding and second < self.entry(step, 0).rounding + 2
            ):
                break
            exponent -= 1
        return max(exponent, terrain.floor)

    def jumps(self, terrain: Terrain) -> bool:
        """Whether the derivative below this one jumps: then the entries double as the step halves."""
        top = min(terrain.reach, terrain.floor + self.problem.bits) - 3
        for exponent in range(top, top - 2 * self.problem.bits, -2):
            entries = [self.entry(Fraction(2) ** (exponent + n), 0) for n in range(3)]
            sizes = [log2(entry.value) for entry in entries]
            if exponent < terrain.floor + 4 or sizes[0] < entries[0].rounding + 8:
                break
            doubling = abs(sizes[0] - sizes[1] - 1) < 0.1 and abs(sizes[1] - sizes[2] - 1) < 0.1
            if abs(sizes[0] - sizes[1]) < 0.1:
                return False
        else:
            return doubling
        return exponent < top and doubling


def _log2_ratio(value: Fraction) -> float:
    return math.log2(value.numerator) - math.log2(value.denominator)
