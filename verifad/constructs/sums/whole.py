"""Formulas in whole numbers: their polynomials, and forms of them that rounding cannot spoil."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from operator import mul

from verifad.expression.graph import HALF, ONE, ZERO, Node, constant, make, rational, topological
from verifad.expression.substitution import Rebuilder

Monomial = tuple[Node, ...]
Polynomial = dict[Monomial, Fraction]
"""The coefficients that are not 0. A factor is any node that cannot be multiplied out."""

_MOST_MONOMIALS, _HIGHEST_DEGREE = 32, 8
_LARGEST_DENOMINATOR = 10_000  # Finer steps than one over this may drown in rounding.
_RING = ("add", "sub", "neg", "mul", "div")


def plus(x: Polynomial, y: Polynomial, factor: Fraction | int = 1) -> Polynomial:
    """x + factor * y"""
    total = {key: x.get(key, 0) + factor * y.get(key, Fraction(0)) for key in x | y}
    return {key: value for key, value in total.items() if value}


def times(x: Polynomial, y: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(Fraction)
    for left, a in x.items():
        for right, b in y.items():
            product[tuple(sorted(left + right, key=id))] += a * b
    return plus({}, product)


@lru_cache(maxsize=1024)
def polynomial(root: Node) -> Polynomial:
    found: dict[Node, Polynomial] = {}
    for node in topological([root], operands=lambda x: x.args if x.op in _RING else ()):
        own = _expanded(node, found)
        if len(own) > _MOST_MONOMIALS or any(len(key) > _HIGHEST_DEGREE for key in own):
            own = {(node,): Fraction(1)}
        found[node] = own
    return found[root]


def _expanded(node: Node, found: dict[Node, Polynomial]) -> Polynomial:
    if (number := rational(node)) is not None:
        return plus({}, {(): number})
    if node.op not in _RING:
        return {(node,): Fraction(1)}
    x, y = found[node.args[0]], found[node.args[-1]]
    match node.op:
        case "add":
            return plus(x, y)
        case "sub":
            return plus(x, y, -1)
        case "neg":
            return plus({}, x, -1)
        case "mul":
            return times(x, y)
    if list(y) == [()]:
        return plus({}, x, 1 / y[()])
    return times(x, {(ONE / node.args[1],): Fraction(1)})


def formula(of: Polynomial) -> Node:
    return sum((reduce(mul, key, constant(value)) for key, value in of.items()), ZERO)


def denominator(node: Node, indexes: Sequence[Node] = ()) -> int | None:
    """A number whose product with the node is whole, if the formula shows one."""

    def is_whole(x: Node) -> bool:
        if x.op == "select":
            return all(denominator(branch, indexes) == 1 for branch in x.args[1:])
        return x in indexes or x.op in ("floor", "place")

    own = polynomial(node)
    if not all(is_whole(x) for key in own for x in key):
        return None
    common = math.lcm(*(value.denominator for value in own.values()))
    return common if common <= _LARGEST_DENOMINATOR else None


def rewritten(root: Node, n: Node | None, rule: Callable[[Node], Node]) -> Node:
    """With the rule applied to each operation that depends on `n`, or else to all, operands
    first. The bodies of constructs stay as they are."""

    def is_open(node: Node) -> bool:
        return (n is None or n in node.free) and bool(node.args) and not node.construct

    new, rebuilt = dict[Node, Node](), Rebuilder(list)
    for node in topological([root], operands=lambda x: x.args if is_open(x) else ()):
        new[node] = rule(rebuilt(node, [new[x] for x in node.args])) if is_open(node) else node
    return new[root]


def nearest_whole(x: Node) -> Node:
    return x if x.op in ("floor", "place", "variable") else make("floor", x + HALF)


def steadied(term: Node, n: Node) -> Node:
    """The same at whole `n`, even if its sums and products are rounded or perturbed.

    An exponent, a switch or the operand of a floor that lies on a lattice is put back onto it.
    """

    def rule(node: Node) -> Node:
        if node.op == "pow" and denominator(node.args[1], [n]) == 1:
            return make("pow", node.args[0], nearest_whole(node.args[1]))
        if node.op not in ("select", "floor"):
            return node
        x, *branches = node.args
        if node.op == "select" and x.free == {n} and len(set(branches)) == 1:
            return branches[0]
        if (steps := denominator(x, [n])) is None:
            return node
        if node.op == "floor":
            return make("floor", x + HALF / steps)
        return make("select", nearest_whole(x * steps), *branches)

    return rewritten(term, n, rule)
