"""Find out why a value is not finite."""

from collections.abc import Sequence

import numpy as np

from verifad.errors import (
    ComputationError,
    RangeError,
    SingularPointError,
    UndefinedError,
    UnresolvedError,
    VerifadError,
)
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.values import Values
from verifad.expression.graph import NAN, Node, topological

NEVER_ZERO = frozenset({"exp", "erfc", "logistic", "complement", "softplus"})
_OVERFLOWING = frozenset(
    {"add", "sub", "mul", "div", "exp", "expm1", "sinh", "cosh", "constant", "hypot"}
)
KINK = "there is a kink or a jump here (abs, maximum, minimum or where is at a tie)"


def live_nodes(evaluator: Evaluator, values: Values, outputs: Sequence[Node]) -> list[Node]:
    """The nodes outside integrands that the outputs use at this one point, operands first."""

    def operands(node: Node) -> Sequence[Node]:
        if node in evaluator.program.inputs:
            return ()
        if node.op == "select" and not evaluator.arithmetic.rigorous:
            switch = values[node.args[0]].ravel()[0]
            return node.args[0], node.args[1 if switch < 0 else 3 if switch > 0 else 2]
        # A body's gradient holds NaN for a tie, which it need not meet.
        return [arg for arg in node.args if arg in values and arg is not NAN]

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
    if node.op == "integral":
        return _integral_failure(evaluator, values, node)
    if node.op in ("root", "place", "census"):
        return evaluator.cause(node)
    name = node.data.name if node.op == "primitive" else node.op
    if arithmetic.rigorous and node.op == "side":
        return ComputationError("cannot prove it where it may change branch, and is not analytic")
    if arithmetic.rigorous:
        what = {"div": "a denominator", "select": "a branch", "inverse": "a Jacobian"}.get(
            name, name
        )
        return ComputationError(f"cannot prove that {what} is free of a singularity or a tie here")
    if node.op == "inverse":
        return UndefinedError("the Jacobian is singular here")
    if node.op == "nan":
        return SingularPointError(KINK)
    # Report the first lane that fails; there are several only inside an integrand.
    lane = int((~arithmetic.finite(values[node])).argmax())
    args = [
        np.broadcast_to(values[arg], values[node].shape).ravel()[lane]
        for arg in node.args
        if arg in values
    ]
    if node.op == "div" and args[1] == 0:
        return SingularPointError(
            "there is a division by zero" + (" (0/0)" if args[0] == 0 else "")
        )
    if node.op in ("log", "pow") and args[0] == 0:
        return SingularPointError(f"{name} is singular at 0")
    if node.op in _OVERFLOWING or not args or (node.op == "pow" and args[0].real > 0):
        return RangeError(f"a value overflows in {arithmetic.name}")
    if node.op in ("loggamma", "polygamma") and (args[-1].real > 0 or args[-1].real % 1):
        return RangeError(f"loggamma overflows in {arithmetic.name}")
    shown = ", ".join(
        f"{complex(arg):.6g}" if arg.imag else f"{float(arg.real):.6g}" for arg in args
    )
    return UndefinedError(f"{name}({shown}) is not defined")


def _integral_failure(evaluator: Evaluator, values: Values, integral: Node) -> VerifadError:
    arithmetic, cause = evaluator.arithmetic, evaluator.cause(integral)
    if cause is not None and (arithmetic.rigorous or "not finite" not in str(cause)):
        return cause
    for node in evaluator.program.integrand(integral):
        if node.op != "nan" and node in values and (inner := failure(evaluator, values, node)):
            if isinstance(inner, UndefinedError) and not evaluator.run.patient:
                return UnresolvedError(f"inside an integral, {inner}")
            return type(inner)(f"inside an integral, {inner}")
    return cause or UnresolvedError("an integral does not converge: the integrand is not finite")
