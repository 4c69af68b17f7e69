"""One expansion of a batch of points in one arithmetic."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array, each
from verifad.engine.execution import sweep_for
from verifad.engine.request import Request, rounded
from verifad.engine.scales import leniently
from verifad.engine.uniformity import INVALID, MOVING_SINGULARITY, Uniformity
from verifad.errors import ComputationError, SingularPointError, UndefinedError, VerifadError
from verifad.evaluation.diagnosis import first_failure
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.run import Cost, Run
from verifad.evaluation.shake import Shake
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.quadrature.rules import Rule
from verifad.series.implicit import Lifter
from verifad.series.sweep import Base, Coefficients
from verifad.series.sweep import sweep as plain_sweep

# Of this many points a few go first, to find the steps that the high orders need.
_PILOTS, _PILOTED = 4, 48
_ROUNDS = 100
_FAINT_BITS = -300  # noise lies up to 210 bits lower, and its last limb as many again
_NEARBY_BITS = -10  # so that the square of the step still stands clear of rounding


@dataclass
class Attempt:
    """Call its methods while the arithmetic is active."""

    request: Request
    run: Run
    near: bool = False
    """The point lies just off a singular one, in a precision chosen to resolve that."""
    pilot_of: "tuple[Attempt, Array] | None" = None
    """The attempt and the lanes of it that this one tries first."""
    values: Values = field(init=False)
    coefficients: Array = field(init=False)
    """By (output, order, lane)."""

    def __post_init__(self) -> None:
        self.plan, self.count, self.order = (
            self.request.plan,
            self.request.count,
            self.request.order,
        )
        self.evaluator: Evaluator = self.run.make_evaluator(self.plan.program, self.run, self.order)
        self._sweep = sweep_for(self.run) if self.order else plain_sweep
        integrals = self.evaluator.integrals
        integrals.direct, integrals.trusted = self.plan.program.direct, self.plan.surveyed
        share = self.run.bits / FLOAT64.bits
        for u, rule in self.request.cuts.items():
            integrals.hints[u] = rule.finer(share).longer(math.log(share))
        if self.pilot_of:
            self._start_from(*self.pilot_of)
        inputs = self.request.inputs(self.run.arithmetic)
        if self.run.arithmetic.rigorous and self.plan.depth:
            # Differentiating under an integral needs bounds that hold in a neighbourhood.
            inputs = [
                self.run.arithmetic.balls.widened(array) if x in self.plan.varied else array
                for x, array in zip(self.plan.graph.inputs.values(), inputs, strict=True)
            ]
        self._inputs = inputs
        self._slopes = {
            name: rounded(self.run.arithmetic, w) for name, w in self.request.direction.items()
        }
        self._unconverged = not self._adapt(inputs)
        self.coefficients = self._outputs(self._series, self.count)

    def _adapt(self, inputs: list[Array]) -> bool:
        """Sweep until the rules suit every order. False if an integral does not converge."""
        integrals = self.evaluator.integrals
        self.values = self.evaluator.evaluate(inputs, restart=False)
        if self.count >= _PILOTED and self.plan.tape.integrals and not self.run.frozen:
            lanes = np.arange(_PILOTS) * (self.count - 1) // (_PILOTS - 1)
            run = replace(self.run, cost=Cost())
            pilot = Attempt(self.request.take(lanes), run, pilot_of=(self, lanes))
            if not pilot._unconverged and integrals.take_steps(pilot.evaluator.integrals):
                self.values = self.evaluator.evaluate(inputs, restart=False)
        for _ in range(_ROUNDS):
            self._series, lost = self._lift(), len(integrals.losses)
            if not self._series.tape.integrals or self.evaluator.review(
                inputs, self.values, self.run.bits, self._lift_plainly, self._series
            ):
                return True
            if len(integrals.losses) > lost:
                return False
            self.values = self.evaluator.evaluate(inputs, restart=False)
        raise ComputationError("an integral does not converge at the higher orders")

    def _start_from(self, whole: "Attempt", lanes: Array) -> None:
        self.evaluator.integrals.hints = whole.evaluator.integrals.rules()
        self.evaluator.integrals.trusted = self.plan.program.watches
        self.evaluator.solved = whole.evaluator.solutions(lanes)

    def _lift(self) -> Coefficients:
        request, plan = self.request, self.plan
        base = self._base(self.evaluator, self.values, self._slopes)
        if self.order:
            self.run.cost.sweeps += self.count
            if request.lift is not None:
                self.run.cost.sweeps -= self.count * bool(plan.tape.systems)
                return Lifter(plan.tape, base, request.lift, self._sweep).outputs(
                    plan.graph.outputs, self.order
                )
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
        return Base(evaluator, values, by_node, dtype, self.near)

    def _outputs(self, series: Coefficients, count: int) -> Array:
        outputs = self.plan.graph.outputs
        table = np.empty((len(outputs), self.order + 1, count), series.base.dtype)
        for target, node in zip(table, outputs, strict=True):
            target[:] = series.of(node).reshape(self.order + 1, -1)
        if not self.plan.is_complex or self.request.is_complex:
            return table
        real = [not node.is_complex for node in outputs]  # such as the size of a complex value
        for row in np.flatnonzero(real):
            table[row] = each(lambda z: z.real, table[row])
        return table.real if all(real) else table

    def shaken(self, lanes: Array, shake: Shake, rules: dict[Node, Rule]) -> Array:
        """The coefficients of these lanes again, on other rules and with every rounding shaken."""
        request, count = self.request, len(lanes)

        def moved(x: Array, given: Array, moves: bool = False) -> Array:
            """An input that `moves` tells the number of lanes."""
            x = x[lanes % len(x)] if len(x) > 1 or moves else x
            return shake.input(x, given[lanes] if len(given) > 1 else given, count)

        evaluator = self.evaluator.shaken(shake, rules)
        evaluator.solved = self.evaluator.solutions(lanes)
        inputs = [
            moved(x, request.points[name], name in request.direction)
            for name, x in zip(self.plan.graph.inputs, self._inputs, strict=True)
        ]
        slopes = {name: moved(x, request.direction[name]) for name, x in self._slopes.items()}
        unit = self._unit_for_limbs()
        slopes = slopes if unit is None else {name: x * unit for name, x in slopes.items()}
        base = self._base(evaluator, evaluator.sweep(inputs), slopes)
        found = self._outputs(self._sweep(self.plan.tape, base, self.order), count)
        return found if unit is None else found / unit ** np.arange(self.order + 1)[:, None]

    def _unit_for_limbs(self) -> Any:
        """A power of 2 to stretch the direction by, if the noise of the high orders would underflow
        in limbs. gmpy2 would take over then, and be ten times slower."""
        arithmetic = self.run.arithmetic
        if arithmetic.native or not self.run.compiled or self.order < 2:
            return None
        last = arithmetic.log2(self.coefficients[:, -2:]).max()
        is_faint = -np.inf < last < _FAINT_BITS
        return arithmetic.power_of_two(int(-last / self.order)) if is_faint else None

    def suspects(self) -> Array:
        """The lanes whose results cannot be taken as they are."""
        arithmetic = self.run.arithmetic
        suspect: Any = ~arithmetic.finite(self.coefficients).all((0, 1)) | self._unconverged
        for requirement in self.plan.postconditions:
            suspect |= ~(self.values[requirement.holds].ravel() == 1)
        if not arithmetic.rigorous:
            suspect |= self.plan.hazards.suspects(
                self.evaluator,
                self.values,
                self._series,
                self.count,
            )
            suspect |= self._irregular.any(0)
        if arithmetic.native and self.plan.program.arrays:
            suspect |= self._underflows_in_arrays()
        return suspect

    def _underflows_in_arrays(self) -> Any:
        """Entries may underflow in a tail, unless a coefficient is about as small."""
        arithmetic = self.run.arithmetic
        sizes = leniently(arithmetic.log2(self.coefficients))
        if not (faint := (sizes < -arithmetic.max_exponent / 2).any((0, 1))).any():
            return False
        run = replace(self.run, frozen=self.evaluator.integrals.rules(), cost=Cost())
        evaluator = Evaluator(self.plan.program, run)
        evaluator.solved = self.evaluator.solutions(np.arange(self.count))
        try:
            with np.errstate(under="raise"):
                self._lift_plainly(evaluator, evaluator.sweep(self._inputs))
        except FloatingPointError:
            return faint
        return False

    @cached_property
    def _irregular(self) -> Array:
        """The lanes in which differentiating under an integral may not be valid."""
        if self.near or not (watches := self.plan.differentiated) or not self.request.direction:
            return np.zeros((2, 1), dtype=bool)
        moving = frozenset(self.plan.graph.inputs[name] for name in self.request.direction)
        uniformity = Uniformity(self.evaluator.integrals, self.values, moving)
        return uniformity.doubted(watches, cache(self._values_nearby))

    def _values_nearby(self) -> Values:
        arithmetic, inputs = (
            self.run.arithmetic,
            dict(zip(self.plan.graph.inputs, self._inputs, strict=True)),
        )
        sizes = [
            arithmetic.log2(inputs[name]) - arithmetic.log2(w) for name, w in self._slopes.items()
        ]
        size = reduce(np.fmin, [np.where(np.isfinite(x), x, np.nan) for x in sizes])
        step = arithmetic.array(np.exp2(np.clip(np.nan_to_num(size), -900, 900) + _NEARBY_BITS))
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

    def unsolved(self) -> Array:
        """The lanes in which a solve outside all integrands found nothing."""
        lanes = np.zeros(self.count, dtype=bool)
        for node in self.plan.hazards.roots:
            lanes |= ~self.run.arithmetic.finite(self.values[node]).ravel()
        return lanes

    def fault(self) -> VerifadError | None:
        """What is wrong with a single point's result, if anything."""
        evaluator, plan, self.values = self.evaluator, self.plan, self.values.complete
        outputs: list[Node] = [*plan.graph.outputs, *(r.holds for r in plan.postconditions)]
        for requirement in plan.postconditions:
            if (self.values[requirement.holds] == 0).all():
                return UndefinedError(requirement.message)
        if self.run.arithmetic.rigorous:
            cause = first_failure(evaluator, self.values, outputs)
        else:
            cause = plan.hazards.verdict(evaluator, self.values, outputs, self.near)
        if cause is None and self._unconverged:
            cause = evaluator.integrals.losses[-1][1]
        if cause is None and not self.run.arithmetic.rigorous and self._irregular.any():
            is_inside = self._irregular[1].any()
            cause = (
                ComputationError(MOVING_SINGULARITY) if is_inside else SingularPointError(INVALID)
            )
        if cause is None and not self.run.arithmetic.finite(self.coefficients).all():
            if self.run.arithmetic.rigorous:
                return ComputationError("cannot prove that the function is smooth here")
            return plan.hazards.series_fault(evaluator, self.values)
        return cause
