"""One expansion of a batch of points in one arithmetic."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.engine.execution import sweep_for
from verifad.engine.request import Request, rounded
from verifad.errors import ComputationError, UndefinedError, VerifadError
from verifad.evaluation.diagnosis import first_failure
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.run import Cost, Run
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.series.implicit import Lifter
from verifad.series.sweep import Base, Coefficients
from verifad.series.sweep import sweep as plain_sweep

# Of this many points a few go first, to find the steps that the high orders need.
_PILOTS, _PILOTED = 4, 48
_ROUNDS = 100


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
        if self.pilot_of:
            self._start_from(*self.pilot_of)
        inputs = self.request.inputs(self.run.arithmetic)
        if self.run.arithmetic.rigorous and self.plan.is_improper:
            # Differentiating under an infinite integral needs bounds that hold in a neighbourhood.
            inputs = [self.run.arithmetic.balls.widened(array) for array in inputs]
        self._unconverged = not self._adapt(inputs)
        shape = (self.order + 1, self.count)
        self.coefficients = np.empty(
            (len(self.plan.graph.outputs), *shape), self._series.base.dtype
        )
        for target, node in zip(self.coefficients, self.plan.graph.outputs, strict=True):
            target[:] = self._series.of(node).reshape(shape[0], -1)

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
            self._series, lost = self._lift(inputs), len(integrals.losses)
            if not self._series.tape.integrals or integrals.review(
                self.values, self.run.bits, self._series
            ):
                return True
            if len(integrals.losses) > lost:
                return False
            self.values = self.evaluator.evaluate(inputs, restart=False)
        raise ComputationError("an integral does not converge at the higher orders")

    def _start_from(self, whole: "Attempt", lanes: Array) -> None:
        self.evaluator.integrals.hints = whole.evaluator.integrals.rules()
        for node in self.plan.hazards.roots:
            root = whole.values[node]
            self.evaluator.solved[node] = root if len(root) == 1 else root[lanes]

    def _lift(self, inputs: list[Array]) -> Coefficients:
        arithmetic, plan = self.run.arithmetic, self.plan
        dtype = arithmetic.dtype
        if arithmetic.native and (plan.is_complex or any(map(arithmetic.is_complex, inputs))):
            dtype = np.result_type(dtype, np.complex64)
        shape = (-1,) + (1,) * (plan.program.ndim - 1)
        slopes = {
            plan.graph.inputs[name]: rounded(arithmetic, weight).reshape(shape)
            for name, weight in self.request.direction.items()
        }
        base = Base(self.evaluator, self.values, slopes, dtype, self.near)
        sweep = sweep_for(self.run) if self.order else plain_sweep
        if self.order:
            self.run.cost.sweeps += self.count
            if self.request.lift is not None:
                self.run.cost.sweeps -= self.count * bool(plan.tape.systems)
                return Lifter(plan.tape, base, self.request.lift, sweep).outputs(
                    plan.graph.outputs, self.order
                )
        return sweep(plan.tape, base, self.order)

    def suspects(self) -> Array:
        """The lanes whose results cannot be taken as they are."""
        arithmetic = self.run.arithmetic
        suspect: Any = ~arithmetic.finite(self.coefficients).all((0, 1)) | self._unconverged
        for requirement in self.plan.postconditions:
            suspect |= ~(self.values[requirement.holds].ravel() == 1)
        if not arithmetic.rigorous:
            suspect |= self.plan.hazards.suspects(
                self.evaluator, self.values, self._series, self.count
            )
        return suspect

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
        if cause is None and not self.run.arithmetic.finite(self.coefficients).all():
            if self.run.arithmetic.rigorous:
                return ComputationError("cannot prove that the function is smooth here")
            return plan.hazards.series_fault(evaluator, self.values)
        return cause
