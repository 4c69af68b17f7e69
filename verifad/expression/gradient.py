"""Reverse-mode differentiation of the graph, giving more graph."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from verifad.expression.adjoints import pulled_back
from verifad.expression.arrays import index_in, joined, scattered, size_of, total
from verifad.expression.binders import System, at_root, integral, roots, substitute
from verifad.expression.functions import PARTIALS
from verifad.expression.graph import (
    HALF,
    NAN,
    ONE,
    ZERO,
    Node,
    binary,
    frontier,
    make,
    topological,
    variable,
)
from verifad.expression.mirror import reflected
from verifad.matrices.operations import Gather

_remembered = lru_cache(maxsize=256)  # each row of a Jacobian, and each unknown, asks again


def gradient(output: Node, wrt: Sequence[Node], fixed: Sequence[Node] = ()) -> list[Node]:
    """Partials of `output` by the nodes `wrt`, taken as independent, with `fixed` held still.

    For an array, they are those of each entry by the same entry of `wrt`.
    """
    leaves, is_local = {*wrt, *fixed}, index_in(output) is not None
    varying = set(wrt)
    nodes = topological([output], leaves)
    for node in nodes:
        if not varying.isdisjoint(node.args):
            varying.add(node)
    # Each branch gets a sweep of its own, so that a NaN in the one not taken cannot leak out.
    known: dict[Node, dict[int, Node]] = defaultdict(dict)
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
        make("real", slope) if slope.is_complex > (output.is_complex or leaf.is_complex) else slope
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
        fixed = make("refusal", data=f"{node.data.name} has no derivative by its parameter")
        slopes = [node.data.derivative(node), *[fixed] * (len(node.args) - 1)]
    elif node.op == "mirrored":
        pairs = partials(reflected([node])[0])
        return list(zip(*(reflected(column) for column in zip(*pairs, strict=True)), strict=True))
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
    return [None if slope is ZERO else slope for slope in totals]


def _root_partials(node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
    """The implicit function theorem: dy/dp = -J^-1 dG/dp."""
    system, index = node.data
    moving = tuple(arg for arg in frontier(system.residuals, system.unknowns) if arg in varying)
    if system.is_large:
        return [(x, roots(_tangent(system, x))[index]) for x in moving]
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


def weighted_slopes(system: System, weights: Sequence[Node], by: Sequence[Node]) -> list[Node]:
    """The gradient of a weighted sum of the residuals."""
    terms = [weight * g for weight, g in zip(weights, system.residuals, strict=True)]
    outside = frontier(system.residuals, system.unknowns)
    return gradient(sum(terms, ZERO), by, fixed=outside)


@_remembered
def _tangent(system: System, parameter: Node) -> System:
    """J z + dG/dp = 0, without J: the residuals' slope along (z, 1), by reverse mode twice."""
    weights, unknowns = ([variable("unknown") for _ in system.unknowns] for _ in range(2))
    *slopes, own = weighted_slopes(system, weights, [*system.unknowns, parameter])
    along = sum((z * slope for z, slope in zip(unknowns, slopes, strict=True)), own)
    residuals = substitute(gradient(along, weights), dict.fromkeys(weights, ZERO))
    starts = (ZERO,) * len(unknowns)
    return System("solve", tuple(unknowns), tuple(at_root(system, residuals)), (), starts)
