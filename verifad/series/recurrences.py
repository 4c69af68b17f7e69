"""The Taylor recurrences. v_k is coefficient k >= 1 of a node, and v_0 its value.

Every rule is linear in its operands' coefficient k, plus sums over lower orders:

    H(x, y)_k =       sum_{0<j<k}   x_j y_{k-j}
    W(x, y)_k = (1/k) sum_{0<j<k} j x_j y_{k-j}
"""

from typing import NamedTuple

from verifad.expression.gradient import partials
from verifad.expression.graph import MINUS_ONE, ONE, Node

_LINEAR = frozenset({"add", "sub", "neg", "complement", "guard"})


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


def recurrence(v: Node) -> Recurrence:
    if v.op in _LINEAR:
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
    slopes = partials(v)
    return Recurrence([(d, x) for x, d in slopes], [Product(1, x, d, True) for x, d in slopes])
