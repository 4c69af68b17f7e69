"""Reverse-mode differentiation of the graph, giving more graph."""

from collections import defaultdict
from collections.abc import Container, Sequence
from functools import partial

import numpy as np

from verifad.expression.adjoints import pulled_back
from verifad.expression.arrays import index_in, joined, scattered, size_of, total
from verifad.expression.graph import (
    NAN,
    ONE,
    ZERO,
    Node,
    binary,
    make,
    topological,
)
from verifad.expression.mirror import reflected
from verifad.expression.operations import record_of
from verifad.matrices.operations import Gather


class Varying(set[Node]):
    """The nodes that depend on those which a gradient is taken by."""

    ends: Container[Node] = ()
    """A sweep does not go below these."""


def gradient(output: Node, wrt: Sequence[Node], fixed: Sequence[Node] = ()) -> list[Node]:
    """Partials of `output` by the nodes `wrt`, taken as independent, with `fixed` held still.

    For an array, they are those of each entry by the same entry of `wrt`.
    """
    leaves, is_local = {*wrt, *fixed}, index_in(output) is not None
    varying = Varying(wrt)
    nodes = topological([output], leaves)
    for node in nodes:
        if not varying.isdisjoint(node.args):
            varying.add(node)
    # Each branch gets a sweep of its own, so that a NaN in the one not taken cannot leak out.
    known: dict[Node, dict[int, Node]] = defaultdict(dict)
    varying.ends = known
    for number, leaf in enumerate(wrt):
        known[leaf][number] = ONE
    sweep = partial(_sweep, varying=varying, known=known, count=len(wrt), is_local=is_local)
    for node in nodes:
        if node.op == "select" and node in varying and (is_local or not index_in(node)):
            switch, *branches = node.args
            below, tie, above = (sweep(branch) for branch in branches)
            known[node] = {
                number: make("select", switch, a, NAN if switch in varying else b, c)
                for number, (a, b, c) in enumerate(zip(below, tie, above, strict=True))
            }
    return [
        make("real", slope)
        if slope.is_complex and not (output.is_complex or leaf.is_complex)
        else slope
        for slope, leaf in zip(sweep(output), wrt, strict=True)
    ]


def _sweep(
    output: Node, varying: set[Node], known: dict[Node, dict[int, Node]], count: int, is_local: bool
) -> list[Node]:
    def is_formula(node: Node) -> bool:
        """An array's formula is differentiated in one piece, for the sake of its branches."""
        return not is_local and node.op != "array" and index_in(node) is not None

    def operands(node: Node) -> list[Node]:
        args = () if node in known else _ingredients(node) if is_formula(node) else node.args
        return [arg for arg in args if arg in varying]

    totals, entries = [ZERO] * count, defaultdict[Node, dict[int, Node]](dict)
    adjoints = {output: ONE} if output in varying else {}
    for node in reversed(topological(adjoints, operands=operands)):
        if node in entries:
            adjoints[node] = adjoints.get(node, ZERO) + _at_places(entries[node], size_of(node))
        if (adjoint := adjoints.get(node)) is None:
            continue
        if node in known:
            for number, slope in known[node].items():
                totals[number] += ZERO if slope is ZERO else adjoint * slope
        elif node.op == "array" and isinstance(of := node.data.operation, Gather) and of.size == 1:
            entries[node.args[0]][int(of.entries[0])] = adjoint
        else:
            terms = (_through_formula if is_formula(node) else _pull_back)(node, adjoint, varying)
            for arg, term in terms:
                adjoints[arg] = _sum(adjoints.get(arg, ZERO), term)
    return totals


def _at_places(scalars: dict[int, Node], size: int) -> Node:
    return scattered(joined(list(scalars.values())), np.array(list(scalars)), size)


def _ingredients(formula: Node) -> list[Node]:
    """The scalars and the whole arrays that an array is made of, entry by entry."""

    def is_inner(node: Node) -> bool:
        return node.op != "array" and index_in(node) is not None

    nodes = topological([formula], operands=lambda node: node.args if is_inner(node) else ())
    return [node for node in nodes if not is_inner(node)]


def _through_formula(formula: Node, adjoint: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
    ingredients = _ingredients(formula)
    moving = [node for node in ingredients if node in varying]
    return [
        (node, adjoint * slope if index_in(node) else total(adjoint * slope, size_of(formula)))
        for node, slope in zip(moving, gradient(formula, moving, ingredients), strict=True)
        if slope is not ZERO
    ]


def _sum(a: Node, b: Node, depth: int = 4) -> Node:
    """a + b, with a common factor taken out: two paths through like terms cost one product."""
    if depth and a.op == b.op and a is not b:
        if a.op == "neg":
            return -_sum(-a, -b, depth - 1)
        if a.op in ("mul", "div") and a.args[1] is b.args[1]:
            return binary(a.op, _sum(a.args[0], b.args[0], depth - 1), a.args[1])
        if a.op == "mul" and a.args[0] is b.args[0]:
            return a.args[0] * _sum(a.args[1], b.args[1], depth - 1)
    return a + b


def _pull_back(node: Node, adjoint: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
    """What `node` adds to the adjoints of its varying operands."""
    if node.op == "mul" and node.args[0] is node.args[1]:
        return [(node.args[0], adjoint * node.args[0] * 2)]
    if node.op == "sqrt":
        return [(node.args[0], adjoint / (node * 2))]
    if node.op == "div":
        x, y = node.args
        terms = [(x, adjoint / y), (y, -(adjoint / y * node))]
        return [term for term in terms if term[0] in varying]
    if node.op == "sum":
        return [(node.args[0], adjoint)]
    if node.op == "array":
        operands = enumerate(node.args)
        return [(x, pulled_back(node, adjoint, i)) for i, x in operands if x in varying]
    if node.construct:
        slopes = node.construct.pullback(node, varying)
    else:
        slopes = [pair for pair in partials(node) if pair[0] in varying]
    return [(arg, adjoint * slope) for arg, slope in slopes if slope is not ZERO]


def partials(node: Node) -> list[tuple[Node, Node]]:
    """(operand, derivative by it) for a node without a body or branches."""
    slopes: Sequence[Node | None]
    if node.op == "mirrored":
        pairs = partials(reflected([node])[0])
        return list(zip(*(reflected(column) for column in zip(*pairs, strict=True)), strict=True))
    if node.op == "inverse":  # d(A^-1) = -A^-1 dA A^-1
        (i, j), entries = node.data, inverse(node.args)
        slopes = [-(left * row[j]) for left in entries[i] for row in entries]
    else:
        rule = record_of(node).partials
        assert rule is not None, f"{node.op} has a rule of its own"
        slopes = rule(node, *node.args)
    return [(arg, slope) for arg, slope in zip(node.args, slopes, strict=True) if slope is not None]


def inverse(entries: Sequence[Node]) -> list[list[Node]]:
    """The inverse of the square matrix whose entries are given row by row."""
    size = round(len(entries) ** 0.5)
    return [[make("inverse", *entries, data=(i, j)) for j in range(size)] for i in range(size)]
