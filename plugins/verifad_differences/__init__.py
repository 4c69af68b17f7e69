"""Backends by central differences: three points, five points, and Richardson extrapolation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq

import verifad as vf
from verifad_differences.bias import with_hidden_errors
from verifad_differences.scout import Terrain, log2, survey
from verifad_differences.tableau import Choice, Tableau

MAX_ORDER = 100


@dataclass(frozen=True)
class ThreePoint(vf.Backend):
    """Without a `step`, each order gets the power of two with the smallest error estimate."""

    step: Any = None
    _pinned: dict[tuple[int, int], Choice] | None = field(default=None, repr=False, kw_only=True)

    name = "dd3"
    description = "Central differences, O(h²): three points for orders 1 and 2"
    stepped = True

    def reach(self, order: int) -> int:
        """The stencil runs from -reach to reach."""
        return (order + 1) // 2

    def depths(self, rungs_below: int) -> range:
        """How often the step may be halved for extrapolation."""
        return range(1)

    def with_step(self, step: Any) -> "ThreePoint":
        """A replay keeps its depths of extrapolation."""
        return replace(self, step=step)

    def expand(self, problem: vf.Problem) -> vf.Expansion:
        if problem.order > MAX_ORDER:
            raise vf.InputError(
                f"the order is {problem.order}, past the limit of {MAX_ORDER} for differences"
            )
        step, centre = self._exact_step(), problem.unbounded(problem.values([0])[:, 0])
        pairs = [
            (output, order)
            for output in range(len(centre))
            for order in range(1, problem.order + 1)
        ]
        if self._pinned is not None or (step is not None and not problem.needs_error):
            noises, choices = [math.inf] * len(centre), self._evaluate(problem, pairs, step)
        else:
            noises, choices = [], {}
            for output, terrain in enumerate(survey(problem)):
                found = [Choice(mpq(2) ** terrain.reach / 8, 0, centre[output], terrain.noise + 2)]
                found += self._choose(problem, output, terrain, step)
                if problem.needs_error and not problem.traceable:
                    found = with_hidden_errors(problem, output, terrain, found)
                noises.append(found[0].error)
                choices |= {(output, order): x for order, x in enumerate(found) if order}
        values, errors, steps = (
            np.zeros((len(centre), problem.order + 1), dtype=object) for _ in range(3)
        )
        values[:, 0], errors[:, 0] = centre, [_power_of_two(problem, noise) for noise in noises]
        for key, choice in choices.items():
            values[key], errors[key], steps[key] = (
                choice.value,
                _power_of_two(problem, choice.error),
                Fraction(int(choice.step.numerator), int(choice.step.denominator)),
            )
        if step is not None and problem.needs_error and math.inf in map(log2, values.flat):
            raise vf.ComputationError(
                "the stencil leaves the function's domain: take a smaller step"
            )
        if pairs and problem.needs_error and all(log2(values[x]) == math.inf for x in pairs):
            raise vf.ComputationError("the function has no values close enough to the point")
        return vf.Expansion(values, errors, steps, replace(self, _pinned=choices))

    def _choose(
        self, problem: vf.Problem, output: int, terrain: Terrain, step: mpq | None
    ) -> Iterator[Choice]:
        hint, usable = None, terrain
        if terrain.unresolved is not None:  # Wider steps would pass over a narrow peak.
            usable = replace(terrain, reach=terrain.unresolved)
        for order in range(1, problem.order + 1):
            above = Tableau(problem, output, order + 1, order // 2 + 1, terrain)
            if not problem.traceable and above.jumps(terrain):
                raise vf.UndefinedError(f"derivative {order} jumps here: there is a kink")
            tableau = Tableau(problem, output, order, self.reach(order), terrain)
            choice = (
                tableau.judge(step, self.depths(2)[-1])
                if step
                else tableau.choose(usable, self.depths(problem.bits)[-1], hint)
            )
            hint = tableau.settled
            yield choice

    def _exact_step(self) -> mpq | None:
        try:
            step = (
                None
                if self.step is None
                else Fraction(str(self.step) if isinstance(self.step, float) else self.step)
            )
        except (ValueError, TypeError, ZeroDivisionError):
            step = Fraction(0)
        if step is not None and step <= 0:
            raise vf.InputError(f"the step must be a positive number, not {self.step!r}")
        return None if step is None else mpq(step)

    def _evaluate(
        self, problem: vf.Problem, pairs: list[tuple[int, int]], step: Any
    ) -> dict[tuple[int, int], Choice]:
        """The values alone, from one batch of function values."""
        usual = Choice(step, self.depths(2)[-1], None, math.inf)
        plan = {pair: (self._pinned or {}).get(pair, usual) for pair in pairs}
        plan = {pair: replace(choice, step=step or choice.step) for pair, choice in plan.items()}
        tableaux = {pair: Tableau(problem, *pair, self.reach(pair[1]), None) for pair in pairs}
        problem.values([
            offset
            for pair, choice in plan.items()
            for halvings in range(choice.depth + 1)
            for offset in tableaux[pair].offsets(choice.step / 2**halvings)
        ] or [0])  # fmt: skip
        return {
            pair: replace(choice, value=tableaux[pair].entry(choice.step, choice.depth).value)
            for pair, choice in plan.items()
        }


class FivePoint(ThreePoint):
    name = "dd5"
    description = "Central differences, O(h⁴): five points for orders 1 to 4 (O(h²) at 3 and 4)"

    def reach(self, order: int) -> int:
        return 2 if order <= 4 else (order + 1) // 2 + 1


class Richardson(ThreePoint):
    """A given `step` is the largest of three."""

    name = "richardson"
    description = "Richardson extrapolation of dd3 over halving steps"

    def depths(self, rungs_below: int) -> range:
        return range(min(rungs_below, 8) + 1)


def _power_of_two(problem: vf.Problem, exponent: float) -> Any:
    return 2 ** problem.unbounded(exponent)[()]


@vf.hookimpl
def verifad_backends() -> list[vf.Backend]:
    return [ThreePoint(), FivePoint(), Richardson()]
