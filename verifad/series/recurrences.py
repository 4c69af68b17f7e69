"""The Taylor recurrences. v_k is coefficient k >= 1 of a node, and v_0 its value.

Every rule is linear in its operands' coefficient k, plus sums over lower orders:

    H(x, y)_k =       sum_{0<j<k}   x_j y_{k-j}
    W(x, y)_k = (1/k) sum_{0<j<k} j x_j y_{k-j}
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from verifad.arithmetic import Array
from verifad.expression.arrays import index_in
from verifad.expression.construct import Moves
from verifad.expression.gradient import partials
from verifad.expression.graph import MINUS_ONE, ONE, Node
from verifad.expression.operations import Shape, record_of


class Product(NamedTuple):
    """sign * H(x, y), or sign * W(x, y) if weighted."""

    sign: int
    x: Node
    y: Node
    weighted: bool = False


class Recurrence(NamedTuple):
    """v_k = (sum of factor_0 * operand_k + sum of products) / divisor_0."""

    linear: list[tuple[Node, Node]]
    """(factor, operand)"""
    products: list[Product]
    divisor: Node = ONE


class Termwise(NamedTuple):
    """v_k is the same weighted sum of the body's coefficient k as v_0 is of its value."""

    abscissa: Any
    body: Node


class Implicit(NamedTuple):
    """The `unknowns` are what makes each coefficient of the `residuals` vanish."""

    unknowns: tuple[Node, ...]
    parameters: Sequence[Node]
    residuals: list[Node]
    jacobian: list[Node]
    """Row by row. A large system has none, and uses `jacobian_solver` instead."""
    jacobian_solver: Callable[[Any, Any], Callable[[Array], Array]]
    """(evaluator, values) -> a function from an array by (..., equation) to J**-1 times that."""


Advance = Callable[[int, list[Any]], Any]
"""(k, coefficient k of each operand or None for 0) -> the node's. The last call for k counts."""


class Delegated(NamedTuple):
    """The construct has an algorithm of its own, which keeps the earlier coefficients."""

    start: Callable[[Any, int], Advance]
    """(the base of a sweep, its order) -> what computes one order after the other."""


Rule = Recurrence | Termwise | Implicit | Delegated


def taylor_step(v: Node, moves: Moves) -> Rule | None:
    """None for an input, a branch or an operation on whole arrays, which the tape knows itself."""
    if v.construct:
        return v.construct.taylor_step(v, moves)
    if v.op in ("variable", "select", "array"):
        return None
    if v.op == "sum":
        return Termwise(index_in(v.args[0]), v.args[0])
    if v.op == "mul" and v.args[0].construct:
        return v.args[0].construct.taylor_step_of_multiple(v, moves) or recurrence(v)
    return recurrence(v)


def recurrence(v: Node) -> Recurrence:
    if record_of(v).shape is Shape.LINEAR:
        return Recurrence([(slope, x) for x, slope in partials(v)], [])
    if v.op == "mul":  # v_k = y_0 x_k + x_0 y_k + H(x, y)
        x, y = v.args
        return Recurrence([(y, x), (x, y)], [Product(1, x, y)])
    if v.op == "div":  # v y = x, so v_k = (x_k - v_0 y_k - H(v, y)) / y_0
        x, y = v.args
        return Recurrence([(ONE, x), (v * MINUS_ONE, y)], [Product(-1, v, y)], y)
    if v.op == "sqrt":  # v v = x, so v_k = (x_k - H(v, v)) / 2 v_0
        return Recurrence([(ONE, v.args[0])], [Product(-1, v, v)], v * 2)
    # v' = d x' with d = f'(x), so v_k = d_0 x_k + W(x, d); likewise for each further argument
    return chain_rule(partials(v))


def chain_rule(slopes: list[tuple[Node, Node]]) -> Recurrence:
    return Recurrence([(d, x) for x, d in slopes], [Product(1, x, d, True) for x, d in slopes])
