"""One expansion of a batch of points in one arithmetic."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.engine.request import Request, rounded
from verifad.errors import ComputationError, UndefinedError, VerifadError
from verifad.evaluation.diagnosis import first_failure
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Values
from verifad.evaluation.run import Run
from verifad.expression.graph import Node
from verifad.series.implicit import Lifter
from verifad.series.sweep import Base, Coefficients, sweep


@dataclass
class Attempt:
    """Call its methods while the arithmetic is active."""

    request: Request
    run: Run
    near: bool = False
    """The point lies just off a singular one, in a precision chosen to resolve that."""
    values: Values = field(init=False)
    coefficients: Array = field(init=False)
    """By (output, order, lane)."""

    def __post_init__(self) -> None:
        self.plan, self.count = self.request.plan, self.request.count
        self.evaluator = Evaluator(self.plan.program, self.run, self.plan.order)
        inputs, self._unconverged = self.request.inputs(self.run.arithmetic), False
        if self.run.arithmetic.rigorous and self.plan.is_improper:
            # Differentiating under an infinite integral needs bounds that hold in a neighbourhood.
            inputs = [self.run.arithmetic.balls.widened(array) for array in inputs]
        for _ in range(100):
            self.values = self.evaluator.evaluate(inputs, restart=False)
            self._series = self._lift(inputs)
            integrals, series = self.evaluator.integrals, self._series
            lost = len(integrals.losses)
            integrands = {node: series.up_to_sign(node.data.body) for node in series.tape.integrals}
            if not integrands or integrals.review(self.values, self.run.bits, integrands):
                break
            if len(integrals.losses) > lost:
                self._unconverged = True
                break
        else:
            raise ComputationError("an integral does not converge at the higher orders")
        shape = (self.plan.order + 1, self.count)
        self.coefficients = np.empty(
            (len(self.plan.graph.outputs), *shape), self._series.base.dtype
        )
        for target, node in zip(self.coefficients, self.plan.graph.outputs, strict=True):
            target[:] = self._series.of(node).reshape(shape[0], -1)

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
        if plan.order:
            self.run.cost.sweeps += self.count
            if self.request.lift is not None:
                self.run.cost.sweeps -= self.count * bool(plan.tape.systems)
                return Lifter(plan.tape, base, self.request.lift).outputs(
                    plan.graph.outputs, plan.order
                )
        return sweep(plan.tape, base, plan.order)

    def suspects(self) -> Array:
        """The lanes whose results cannot be taken as they are."""
        arithmetic = self.run.arithmetic
        suspect: Any = ~arithmetic.finite(self.coefficients).all((0, 1)) | self._unconverged
        for requirement in self.plan.postconditions:
            suspect |= ~(self.values[requirement.holds].ravel() == 1)
        if not arithmetic.rigorous:
            suspect |= self.plan.hazards.suspects(
                self.evaluator, self.values, self._outside(), self.count
            )
        return suspect

    def _outside(self) -> list[Array]:
        """The series of the rows outside integrands."""
        tape, abscissas = self._series.tape, frozenset(self.plan.program.abscissas)
        return [
            table
            for row, table in self._series.tables.items()
            if abscissas.isdisjoint(tape.owners[row].free)
        ]

    def unsolved(self) -> Array:
        """The lanes in which a solve outside all integrands found nothing."""
        lanes = np.zeros(self.count, dtype=bool)
        for node in self.plan.hazards.nodes:
            if node.op == "root":
                lanes |= ~self.run.arithmetic.finite(self.values[node]).ravel()
        return lanes

    def fault(self) -> VerifadError | None:
        """What is wrong with a single point's result, if anything."""
        evaluator, plan = self.evaluator, self.plan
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
