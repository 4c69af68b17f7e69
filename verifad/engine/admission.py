"""Test a function's requirements on its inputs, before any solve."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.engine.execution import plain_evaluator
from verifad.engine.request import Request
from verifad.errors import ComputationError, InputError, VerifadError
from verifad.evaluation.program import Program
from verifad.expression.binders import substitute
from verifad.expression.graph import constant

_WIDE = mpfr_with(1100)


def refusals(request: Request, arithmetic: Arithmetic) -> Iterator[tuple[int, VerifadError]]:
    """The lanes at which a requirement fails, or has no value, or cannot be proven."""
    tested = [r for r in request.graph.preconditions if not r.is_for_proofs]
    refused = np.zeros(request.count, dtype=bool)
    if tested:
        holds = _holding(request, _WIDE if arithmetic.rigorous else arithmetic)
        if (doubted := np.flatnonzero(~(holds == holds).all(0))).size:  # an overflow, perhaps
            holds[:, doubted] = _holding(request.take(doubted), _WIDE)
        refused = (holds != 1).any(0)
    for lane in range(request.count) if arithmetic.rigorous else np.flatnonzero(refused).tolist():
        error = _unproven(request, lane, arithmetic) if arithmetic.rigorous else None
        if refused[lane] and (error or not arithmetic.rigorous):
            error = InputError(tested[int((holds[:, lane] != 1).argmax())].message)
        if error:
            yield lane, error


def _holding(request: Request, arithmetic: Arithmetic) -> Array:
    """1, 0 or NaN by (requirement, lane)."""
    program = request.graph.precheck
    with arithmetic.active():
        evaluator = plain_evaluator(program, arithmetic)
        values = evaluator.sweep(request.inputs(arithmetic, program.inputs))
        return evaluator.outputs(values, request.count).astype(float)


def _unproven(request: Request, lane: int, balls: Arithmetic) -> VerifadError | None:
    """Exact inputs are put in first, so that x >= 0.1 holds at 0.1."""
    point, graph = request.take(np.array([lane])), request.graph
    known = {
        graph.inputs[name]: constant(x)
        for name, [number] in point.points.items()
        if type(x := exact(number)) is Fraction
    }
    for requirement in graph.preconditions:
        program = Program(substitute([requirement.holds], known), list(graph.inputs.values()))
        with balls.active(), suppress(ComputationError):
            evaluator = plain_evaluator(program, balls)
            [[holds]] = evaluator.outputs(evaluator.evaluate(point.inputs(balls)), 1)
            if holds == 0 and not requirement.is_for_proofs:
                return InputError(requirement.message)
            if holds == 1:
                continue
        return ComputationError(f"cannot prove a condition: {requirement.message}")
    return None
