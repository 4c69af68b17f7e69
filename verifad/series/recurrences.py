"""The Taylor recurrences. v_k is coefficient k >= 1 of a node, and v_0 its value.

Every rule is linear in its operands' coefficient k, plus sums over lower orders:

    H(x, y)_k =       sum_{0<j<k}   x_j y_{k-j}
    W(x, y)_k = (1/k) sum_{0<j<k} j x_j y_{k-j}
"""

from collections.abc import Callable
from typing import NamedTuple

from verifad.expression.binders import substitute
from verifad.expression.gradient import partials
from verifad.expression.graph import MINUS_ONE, ONE, ZERO, Node, topological

_LINEAR = frozenset({"add", "sub", "neg", "complement", "guard", "real", "floor"})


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
    return _chain(partials(v))


def _chain(slopes: list[tuple[Node, Node]]) -> Recurrence:
    return Recurrence([(d, x) for x, d in slopes], [Product(1, x, d, True) for x, d in slopes])


def by_limits(v: Node, moves: Callable[[Node], bool]) -> Recurrence | None:
    """Leibniz's rule, if `v` is an integral of which only the limits move.

    Differentiating under the integral instead would sum large terms to the integrand's value at
    the limit, which in a tail is tiny. A finite integral is its mean times its width.
    """
    mean, width = v.args if v.op == "mul" else (v, None)
    if mean.op != "integral":
        return None
    of = mean.data
    u, infinite = of.abscissa, of.abscissa.data.infinite
    if width not in ([None] if infinite else [of.width, -of.width]):
        return None
    t = of.variable
    reached = topological([of.body], {t, -t}, lambda n: n.args if u in n.free else ())
    if any(node is u or (u not in node.free and moves(node)) for node in reached):
        return None
    sign = of.width if infinite else ONE if width is of.width else MINUS_ONE
    ends = [(of.start, ZERO, -sign), *([] if infinite else [(of.end, ONE, sign)])]
    return _chain(
        [(x, substitute([of.body], {u: at})[0] * side) for x, at, side in ends if moves(x)]
    )
