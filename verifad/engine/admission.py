"""Test a function's requirements on its inputs, before any solve."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.engine.execution import plain_evaluator
from verifad.engine.plan import Graph
from verifad.engine.request import Request
from verifad.errors import ComputationError, InputError, VerifadError
from verifad.evaluation.program import Program
from verifad.expression.graph import constant
from verifad.expression.substitution import substitute

ValuesOf = Callable[[Request, Arithmetic], Array]
"""By (output, point); NaN at a point that has none."""


def refusals(
    request: Request, arithmetic: Arithmetic, values_of: ValuesOf
) -> Iterator[tuple[int, VerifadError]]:
    """The lanes at which a requirement fails, or has no value, or cannot be proven."""
    if arithmetic.rigorous:
        broken = _broken(request, mpfr_with(arithmetic.bits), values_of)
        for lane in range(request.count):
            if error := _unproven(request, lane, arithmetic):
                yield lane, broken.get(lane, error)
    else:
        yield from _broken(request, arithmetic, values_of).items()


def _broken(request: Request, arithmetic: Arithmetic, values_of: ValuesOf) -> dict[int, InputError]:
    """By lane, the first requirement that does not hold there."""
    tested = [r for r in request.graph.preconditions if not r.is_for_proofs]
    if not tested:
        return {}
    graph = request.graph.precheck
    check = Request(graph, {name: request.points[name] for name in graph.inputs}, {}, 0)
    holds = np.broadcast_to(values_of(check, arithmetic) == 1, (len(tested), request.count))
    pending, found = np.flatnonzero(~holds.all(0)), dict[int, InputError]()
    for requirement in tested:  # One without a value takes the values of the others with it.
        if pending.size:
            own = replace(check.take(pending), graph=Graph(graph.inputs, (requirement.holds,)))
            fails = np.broadcast_to(values_of(own, arithmetic)[0] != 1, pending.shape)
            found |= {lane: InputError(requirement.message) for lane in pending[fails].tolist()}
            pending = pending[~fails]
    return dict(sorted(found.items()))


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
