"""Reverse-mode differentiation of the graph, giving more graph."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from verifad.expression.binders import System, at_root, integral, substitute
from verifad.expression.functions import PARTIALS
from verifad.expression.graph import HALF, NAN, ONE, ZERO, Node, binary, frontier, make, topological

_remembered = lru_cache(maxsize=256)  # each row of a Jacobian, and each unknown, asks again


def gradient(output: Node, wrt: Sequence[Node], fixed: Sequence[Node] = ()) -> list[Node]:
    """Partials of `output` by the nodes `wrt`, taken as independent, with `fixed` held still."""
    leaves = {*wrt, *fixed}
    varying = set(wrt)
    nodes = topological([output], leaves)
    for node in nodes:
        if not varying.isdisjoint(node.args):
            varying.add(node)
    # Each branch gets a sweep of its own, so that a NaN in the one not taken cannot leak out.
    known = {leaf: [ONE if leaf is other else ZERO for other in wrt] for leaf in wrt}
    for node in nodes:
        if node.op == "select" and node in varying:
            switch, *branches = node.args
            below, tie, above = (_sweep(branch, varying, known, len(wrt)) for branch in branches)
            known[node] = [
                make("select", switch, a, NAN if switch in varying else b, c)
                for a, b, c in zip(below, tie, above, strict=True)
            ]
    return _sweep(output, varying, known, len(wrt))


def _sweep(
    output: Node, varying: set[Node], known: dict[Node, list[Node]], count: int
) -> list[Node]:
    def operands(node: Node) -> list[Node]:
        return [] if node in known else [arg for arg in node.args if arg in varying]

    total = [ZERO] * count
    adjoints = {output: ONE} if output in varying else {}
    for node in reversed(topological(adjoints, operands=operands)):
        if (adjoint := adjoints.get(node)) is None:
            continue
        if node in known:
            total = [
                t if d is ZERO else t + adjoint * d for t, d in zip(total, known[node], strict=True)
            ]
            continue
        for arg, term in _pull_back(node, adjoint, varying):
            adjoints[arg] = _sum(adjoints.get(arg, ZERO), term)
    return total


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
    if node.op == "integral":
        moving = tuple(arg for arg in node.args if arg in varying)
        slopes = list(zip(moving, _integral_partials(node, moving), strict=True))
    elif node.op == "root":
        slopes = _root_partials(node, varying)
    else:
        slopes = [pair for pair in partials(node) if pair[0] in varying]
    return [(arg, adjoint * slope) for arg, slope in slopes if slope is not ZERO]


def partials(node: Node) -> list[tuple[Node, Node]]:
    """(operand, derivative by it) for a node without a body or branches."""
    slopes: Sequence[Node | None]
    if node.op == "primitive":
        slopes = [node.data.derivative(node)]
    elif node.op == "inverse":  # d(A^-1) = -A^-1 dA A^-1
        (i, j), entries = node.data, inverse(node.args)
        slopes = [-(left * row[j]) for left in entries[i] for row in entries]
    elif node.op in ("place", "census"):
        slopes = [None, *_place_partials(node)]
    else:
        slopes = PARTIALS[node.op](node, *node.args)
    return [(arg, slope) for arg, slope in zip(node.args, slopes, strict=True) if slope is not None]


def inverse(entries: Sequence[Node]) -> list[list[Node]]:
    """The inverse of the square matrix whose entries are given row by row."""
    size = round(len(entries) ** 0.5)
    return [[make("inverse", *entries, data=(i, j)) for j in range(size)] for i in range(size)]


@_remembered
def jacobian(system: System) -> list[Node]:
    """The residuals' partials by the unknowns, row by row."""
    rows = [gradient(residual, system.unknowns) for residual in system.residuals]
    size = range(len(rows))
    if system.objective:  # a Hessian: one triangle serves for both
        return [rows[min(i, j)][max(i, j)] for i in size for j in size]
    return [entry for row in rows for entry in row]


@_remembered
def _integral_partials(node: Node, moving: tuple[Node, ...]) -> list[Node]:
    slopes = gradient(node.data.body, moving, fixed=node.args)
    return [integral(replace(node.data, body=slope, is_slope=True)) for slope in slopes]


def _place_partials(node: Node) -> list[Node | None]:
    """A piece's end moves with the zero of its border s: dt/dp = -(ds/dp) / (ds/dt)."""
    (of, part, *end), (piece, *parameters) = node.data, node.args
    if part == "margin":  # a switch that only touches 0 leaves no derivative
        return [make("select", node + HALF, NAN, NAN, ZERO)] * len(parameters)
    totals = [ZERO] * len(parameters)
    for number, border in enumerate(of.borders if part == "place" else ()):
        *slopes, along = gradient(border, [*parameters, of.variable])
        moves = substitute(
            [ZERO if s is ZERO else -(s / along) for s in slopes], {of.variable: node}
        )
        on_it = of.node(piece, "on", *end, number)
        totals = [
            t if m is ZERO else t + make("select", on_it, ZERO, m, m)
            for t, m in zip(totals, moves, strict=True)
        ]
    return [None if total is ZERO else total for total in totals]


def _root_partials(node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
    """The implicit function theorem: dy/dp = -J^-1 dG/dp."""
    system, index = node.data
    moving = tuple(arg for arg in frontier(system.residuals, system.unknowns) if arg in varying)
    rows, by_residual = _linearised(system, moving)
    totals = [ZERO] * len(moving)
    for entry, slopes in zip(rows[index], by_residual, strict=True):
        totals = [t if s is ZERO else t - entry * s for t, s in zip(totals, slopes, strict=True)]
    return list(zip(moving, totals, strict=True))


@_remembered
def _linearised(system: System, moving: tuple[Node, ...]) -> tuple[list[list[Node]], ...]:
    """J^-1 and dG/dp at the root."""
    outside = frontier(system.residuals, system.unknowns)
    slopes = [at_root(system, gradient(g, moving, fixed=outside)) for g in system.residuals]
    return inverse(at_root(system, jacobian(system))), slopes
