"""Find out why a value is not finite."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic
from verifad.errors import (
    ComputationError,
    DoubtfulRootError,
    KinkError,
    RangeError,
    SingularPointError,
    UndefinedError,
    VerifadError,
)
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.values import Values
from verifad.expression.arrays import WHOLE_ARRAY
from verifad.expression.graph import Node, frontier, topological
from verifad.expression.operations import function_of, name_of, record_of
from verifad.expression.singularities import Point, Singularity, WholeNumbers
from verifad.matrices.solving import OfSquares

DIVISION_BY_ZERO = "there is a division by zero"
KINK = "there is a kink or a jump here (abs, maximum, minimum or where is at a tie)"


def live_nodes(evaluator: Evaluator, values: Values, outputs: Sequence[Node]) -> list[Node]:
    """The nodes outside integrands that the outputs use at this one point, operands first."""

    def operands(node: Node) -> Sequence[Node]:
        if node in evaluator.program.inputs:
            return ()
        if node.op in WHOLE_ARRAY:
            return [x for x in frontier(node.args, ()) if x in values]
        if node.op == "select" and not evaluator.arithmetic.rigorous:
            switch = values[node.args[0]].ravel()[0]
            return node.args[0], node.args[1 if switch < 0 else 3 if switch > 0 else 2]
        # A body's gradient holds NaN for a tie, which it need not meet.
        return [arg for arg in node.args if arg in values and arg.op != "nan"]

    return topological(outputs, operands=operands)


def first_failure(
    evaluator: Evaluator, values: Values, outputs: Sequence[Node]
) -> VerifadError | None:
    for node in live_nodes(evaluator, values, outputs):
        if cause := failure(evaluator, values, node):
            return cause
    return None


def failure(evaluator: Evaluator, values: Values, node: Node) -> VerifadError | None:
    """Why this node has no value, given that its operands have."""
    arithmetic = evaluator.arithmetic
    if arithmetic.finite(values[node]).all():
        return None
    if node in evaluator.program.inputs:
        return RangeError(f"an input is outside the range of {arithmetic.name}")
    if node.construct:
        return node.construct.failure(node, evaluator, values)
    is_passed_on = node.op in WHOLE_ARRAY or (node.op == "select" and not arithmetic.rigorous)
    if is_passed_on and (culprit := _culprit(evaluator, values, node)) is not node:
        return failure(evaluator, values, culprit)
    if node.op in WHOLE_ARRAY and isinstance(getattr(node.data, "operation", None), OfSquares):
        if arithmetic.rigorous:
            return ComputationError("cannot prove that a matrix is regular, or its levels apart")
        return node.data.operation.fault()
    return _unproven(node) if arithmetic.rigorous else _undefined(arithmetic, values, node)


def _unproven(node: Node) -> VerifadError:
    if node.op == "side":
        return ComputationError("cannot prove it where it may change branch, and is not analytic")
    name = name_of(node)
    what = {"div": "a denominator", "select": "a branch", "inverse": "a Jacobian"}.get(name, name)
    return ComputationError(f"cannot prove that {what} is free of a singularity or a tie here")


def _undefined(arithmetic: Arithmetic, values: Values, node: Node) -> VerifadError:
    """The cause at an elementary operation, from the values of its operands."""
    name = name_of(node)
    if node.op == "inverse":
        return DoubtfulRootError("the Jacobian is singular here")
    if node.op == "nan":
        return UndefinedError(node.data) if node.data else KinkError(KINK)
    # Report the first lane that fails; there are several only inside an integrand.
    lane = int((~arithmetic.finite(values[node])).argmax())
    args = [
        np.broadcast_to(values[arg], values[node].shape).ravel()[lane]
        for arg in node.args
        if arg in values and node.op not in WHOLE_ARRAY
    ]
    if node.op == "div" and args[1] == 0:
        return SingularPointError(DIVISION_BY_ZERO + (" (0/0)" if args[0] == 0 else ""))
    singular = record_of(node).singular
    if Point(0) in singular and args[0] == 0:
        return SingularPointError(f"{name} is singular at 0")
    if not args or _overflows(node, args):
        return RangeError(f"a value overflows in {arithmetic.name}")
    kind = SingularPointError if _is_at_a_pole(arithmetic, singular, args) else UndefinedError
    if node.op == "primitive":  # users write the order first
        args = [*args[1:], args[0]]
    shown = ", ".join(
        f"{complex(arg):.6g}" if arg.imag else f"{float(arg.real):.6g}" for arg in args
    )
    return kind(f"{name}({shown}) is not defined")


def _is_at_a_pole(arithmetic: Arithmetic, singular: Sequence[Singularity], args: Any) -> bool:
    """Then the formula around it may have a limit, as 1 / gamma(x) has."""
    for place in singular:
        if isinstance(place, WholeNumbers) or type(place) is Point:
            x = np.array([args[place.operand]])
            if place.if_negative is None and (place.nearest(arithmetic, x) == x).all():
                return True
    return False


def _overflows(node: Node, args: Sequence[Any]) -> bool:
    """Whether these operands lie in the function's domain, so that only its size is at fault."""
    name = function_of(node)[0]
    if name == "pow":
        return bool(args[0].real > 0)
    if name in ("loggamma", "polygamma"):
        return bool(args[-1].real > 0 or args[-1].real % 1)
    return name in ("div", "hypot") or (name != "primitive" and not record_of(node).singular)


def _culprit(evaluator: Evaluator, values: Values, node: Node) -> Node:
    """Follow entries that have no value back to where they start, along the branches taken."""
    finite, failing = evaluator.arithmetic.finite, np.True_
    while not node.construct and node not in evaluator.program.inputs:
        taken: list[Any] = [np.True_ if node.op in WHOLE_ARRAY else failing] * len(node.args)
        if node.op == "select" and not evaluator.arithmetic.rigorous:
            switch = values[node.args[0]]
            taken[1:] = failing & (switch < 0), failing & (switch == 0), failing & (switch > 0)
        pairs = ((x, mask & ~finite(values[x])) for x, mask in zip(node.args, taken, strict=True))
        if (found := next(((x, mask) for x, mask in pairs if mask.any()), None)) is None:
            break
        node, failing = found
    return node
