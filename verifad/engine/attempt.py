"""One expansion of a batch of points in one arithmetic."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64, Array, each
from verifad.engine.execution import sweep_for
from verifad.engine.request import Request, rounded
from verifad.errors import ComputationError
from verifad.evaluation.evaluator import Evaluator, altered
from verifad.evaluation.perturbation import Alteration
from verifad.evaluation.run import Cost, Run
from verifad.evaluation.saturation import Saturation
from verifad.evaluation.values import Values
from verifad.expression.arrays import size_of
from verifad.expression.graph import Node
from verifad.matrices.ties import Ties
from verifad.quadrature.rules import Rule
from verifad.series.implicit import Lifter
from verifad.series.sweep import Base, Coefficients
from verifad.series.sweep import sweep as plain_sweep

# Of this many points a few go first, to find the steps that the high orders need.
_PILOTS, _PILOTED = 4, 48
_ROUNDS = 100
_UNDERFLOW_BITS = -300  # Noise lies up to 210 bits lower, and its last limb as many again.
_NEARBY_BITS = -10  # The square of such a step still stands clear of rounding.
_FLOAT_EXPONENT = 900


class Rerun(NamedTuple):
    evaluator: Evaluator
    values: Values
    coefficients: Array


class Attempt:
    """Make it, and call its methods, while the arithmetic is active.

    A point that `is_beside` a singular one has a precision that is chosen to resolve that.
    """

    values: Values
    series: Coefficients
    coefficients: Array
    """By (output, order, lane)."""
    has_converged: bool
    """False if an integral does not converge at the higher orders."""

    def __init__(self, request: Request, run: Run, is_beside: bool = False) -> None:
        self.request, self.run, self.is_beside = request, run, is_beside
        self.plan, self.count, self.order = request.plan, request.count, request.order
        self.evaluator: Evaluator = run.make_evaluator(self.plan.program, run, self.order)
        self.evaluator.expanded = self.plan.tape.rules
        self._sweep = sweep_for(run) if self.order else plain_sweep
        integrals = self.evaluator.integrals
        integrals.direct, integrals.trusted = self.plan.program.direct, self.plan.surveyed
        share = self.run.bits / FLOAT64.bits
        for u, rule in self.request.cuts.items():
            integrals.hints[u] = rule.finer(share).longer(math.log(share))
        self._inputs = request.inputs(run.arithmetic)
        if run.arithmetic.rigorous and self.plan.depth:
            # Differentiating under an integral needs bounds that hold in a neighbourhood.
            self._inputs = [
                run.arithmetic.balls.widened(array) if x in self.plan.varied else array
                for x, array in zip(self.plan.graph.inputs.values(), self._inputs, strict=True)
            ]
        self._slopes = {name: rounded(run.arithmetic, w) for name, w in request.direction.items()}

    def expanded(self) -> "Attempt":
        self.values = self.evaluator.evaluate(self._inputs, restart=False)
        if self.count >= _PILOTED and self.plan.tape.integrals and not self.run.frozen:
            self._refine_by_pilots()
        self.has_converged = self._adapt()
        self.coefficients = self._outputs(self.series, self.count)
        return self

    def _refine_by_pilots(self) -> None:
        lanes = np.arange(_PILOTS) * (self.count - 1) // (_PILOTS - 1)
        pilot = Attempt(self.request.take(lanes), replace(self.run, cost=Cost()))
        own, theirs = self.evaluator.integrals, pilot.evaluator.integrals
        theirs.hints, theirs.trusted = own.rules(), self.plan.program.watches
        pilot.evaluator.given_solutions = self.evaluator.solutions_at(lanes)
        if pilot.expanded().has_converged and own.take_steps(theirs):
            self.values = self.evaluator.evaluate(self._inputs, restart=False)

    def _adapt(self) -> bool:
        """Sweep until the rules suit every order. False if an integral does not converge."""
        integrals, inputs = self.evaluator.integrals, self._inputs
        for _ in range(_ROUNDS):
            self.series, lost = self._lift(), len(integrals.losses)
            if not self.series.tape.integrals or self.evaluator.review(
                inputs, self.values, self.run.bits, self._lift_plainly, self.series
            ):
                return True
            if len(integrals.losses) > lost:
                return False
            self.values = self.evaluator.evaluate(inputs, restart=False)
        raise ComputationError("an integral does not converge at the higher orders")

    def _lift(self) -> Coefficients:
        request, plan = self.request, self.plan
        base = self._base(self.evaluator, self.values, self._slopes)
        if self.order and not (request.lift and plan.tape.systems):  # A lift counts its own.
            self.run.cost.sweeps += self.count
        if self.order and request.lift:
            lifter = Lifter(plan.tape, base, request.lift, self._sweep)
            return lifter.outputs(plan.graph.outputs, self.order)
        return self._sweep(plan.tape, base, self.order)

    def _lift_plainly(self, evaluator: Evaluator, values: Values) -> Coefficients:
        slopes = {
            name: rounded(evaluator.arithmetic, w) for name, w in self.request.direction.items()
        }
        return plain_sweep(self.plan.tape, self._base(evaluator, values, slopes), self.order)

    def _base(self, evaluator: Evaluator, values: Values, slopes: dict[str, Array]) -> Base:
        arithmetic, plan = evaluator.arithmetic, self.plan
        dtype = arithmetic.dtype
        if arithmetic.native and (plan.is_complex or self.request.is_complex):
            dtype = np.result_type(dtype, np.complex64)
        shape = (-1,) + (1,) * (plan.program.ndim - 1)
        by_node = {plan.graph.inputs[name]: x.reshape(shape) for name, x in slopes.items()}
        return Base(evaluator, values, by_node, dtype, self.is_beside)

    def _outputs(self, series: Coefficients, count: int) -> Array:
        outputs = self.plan.graph.outputs
        sizes, start = list(map(size_of, outputs)), 0
        table = np.empty((sum(sizes), self.order + 1, count), series.base.dtype)
        for node, size in zip(outputs, sizes, strict=True):
            by_entry = series.of(node).reshape(self.order + 1, -1, size)
            table[start : start + size] = by_entry.transpose(2, 0, 1)
            start += size
        if not self.plan.is_complex or self.request.is_complex:
            return table
        # Such an output may be the size of a complex value.
        real = np.repeat([not node.is_complex for node in outputs], sizes)
        for row in np.flatnonzero(real):
            table[row] = each(lambda z: z.real, table[row])
        return table.real if all(real) else table

    def inputs_at(self, lanes: Array, alteration: Alteration) -> list[Array]:
        """An input that moves has a number for each lane, which tells how many there are."""
        inputs = []
        for name, x in zip(self.plan.graph.inputs, self._inputs, strict=True):
            if name in self.request.direction:
                x = x[lanes % len(x)]
            elif len(x) > 1:
                x = x[lanes]
            inputs.append(_altered(alteration, x, self.request.points[name], lanes))
        return inputs

    def rerun(
        self,
        lanes: Array,
        alteration: Alteration,
        rules: dict[Node, Rule] | None = None,
        ties: Ties | None = None,
    ) -> Rerun:
        """These lanes again, with every rounding altered; by default with the same choices."""
        evaluator, values = self.reevaluated(lanes, alteration, rules, ties)
        slopes = {
            name: _altered(alteration, _at(x, lanes), self.request.direction[name], lanes)
            for name, x in self._slopes.items()
        }
        if unit := self._unit_for_limbs():
            slopes = {name: x * unit for name, x in slopes.items()}
        found = self.along(evaluator, values, slopes, len(lanes))
        if unit:
            found = found / unit ** np.arange(self.order + 1)[:, None]
        return Rerun(evaluator, values, found)

    def reevaluated(
        self,
        lanes: Array,
        alteration: Alteration,
        rules: dict[Node, Rule] | None = None,
        ties: Ties | None = None,
    ) -> tuple[Evaluator, Values]:
        """Likewise, the values alone."""
        run = replace(self.run, frozen=rules or self.evaluator.integrals.rules(), cost=Cost())
        run = replace(run, ties=ties or replace(run.ties))
        # The range of compiled limbs is not that of their arithmetic.
        is_plain = isinstance(alteration, Saturation) and not run.arithmetic.native
        if is_plain:
            run = replace(run, make_evaluator=Evaluator)
        evaluator = altered(self.plan.program, run, alteration)
        evaluator.given_solutions = self.evaluator.solutions_at(lanes)
        evaluator.least_lanes, evaluator.expanded = len(lanes), self.plan.tape.rules
        return evaluator, evaluator.sweep(self.inputs_at(lanes, alteration))

    def along(
        self, evaluator: Evaluator, values: Values, slopes: dict[str, Array], count: int
    ) -> Array:
        """The coefficients with these slopes, which may have `count` lanes to the values' one."""
        series = self._sweep(self.plan.tape, self._base(evaluator, values, slopes), self.order)
        return self._outputs(series, count)

    def _unit_for_limbs(self) -> Any:
        """A power of 2 to stretch the direction by, if the noise of the high orders would underflow
        in limbs. gmpy2 would take over then, and be ten times slower."""
        arithmetic = self.run.arithmetic
        if arithmetic.native or not self.run.compiled or self.order < 2:
            return None
        last = arithmetic.log2(self.coefficients[:, -2:]).max()
        if -np.inf < last < _UNDERFLOW_BITS:
            return arithmetic.power_of_two(int(-last / self.order))
        return None

    def values_nearby(self) -> Values:
        """A short step along the direction, on the same rules."""
        arithmetic = self.run.arithmetic
        inputs = dict(zip(self.plan.graph.inputs, self._inputs, strict=True))
        sizes = [
            arithmetic.log2(inputs[name]) - arithmetic.log2(w) for name, w in self._slopes.items()
        ]
        size = reduce(np.fmin, [np.where(np.isfinite(x), x, np.nan) for x in sizes])
        size = np.clip(np.nan_to_num(size), -_FLOAT_EXPONENT, _FLOAT_EXPONENT)
        step = arithmetic.array(np.exp2(size + _NEARBY_BITS))
        inputs |= {name: inputs[name] + w * step for name, w in self._slopes.items()}
        run = replace(self.run, frozen=self.evaluator.integrals.rules(), cost=Cost())
        return run.make_evaluator(self.plan.program, run).sweep(list(inputs.values()))

    @property
    def nodes(self) -> int:
        """About how many each point has."""
        longest: dict[int, int] = defaultdict(int)
        integrals = self.evaluator.integrals
        for u, rule in (integrals.rules() | integrals.sums).items():
            longest[u.data.depth] = max(longest[u.data.depth], rule.size)
        return math.prod(longest.values())


def _at(x: Array, lanes: Array) -> Array:
    return x[lanes] if len(x) > 1 else x


def _altered(alteration: Alteration, x: Array, given: Array, lanes: Array) -> Array:
    return alteration.input(x, _at(given, lanes), len(lanes))
