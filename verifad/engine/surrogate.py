"""The limit of a formula whose integrals and solves are regular at its singular point.

Each is replaced by its Taylor polynomial, so the many bits of a limit go to a plain formula only.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from verifad.arithmetic import Arithmetic, Array, each, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.engine.plan import Graph
from verifad.engine.request import Request
from verifad.expression.construct import written_operands
from verifad.expression.graph import Node, topological, variable
from verifad.expression.substitution import Rebuilder
from verifad.matrices.lookup import Lookup

_STEP = " step"  # No input of a function has a space in its name.
_CLEAR_BITS = 8  # A value must stand so far above its noise.

Measured = Callable[[Request], tuple[Array, Array, Arithmetic] | None]
"""The coefficients of a regular point and log2 of their errors, or None for a singular one."""


def _operands(node: Node) -> tuple[Node, ...]:
    return () if node.construct else node.args


@lru_cache(maxsize=8)
def _split(graph: Graph, order: int) -> tuple[Graph, Graph] | None:
    """The graph of the constructs, and that of the formula in their coefficients."""
    nodes = topological(graph.outputs, operands=_operands)
    constructs = [node for node in nodes if node.construct]
    if any(node.index for node in constructs):
        return None
    # A construct is not regular where what it has looked up is about to change.
    if any(
        isinstance(getattr(x.data, "operation", None), Lookup)
        for x in topological(constructs, operands=written_operands)
    ):
        return None
    inputs, new = graph.inputs | {_STEP: variable(_STEP)}, dict[Node, Node]()
    for node in constructs:
        names = [f" {len(new)} {k}" for k in range(order + 1)]
        inputs |= {name: variable(name) for name in names}
        new[node] = inputs[names[-1]]
        for name in reversed(names[:-1]):
            new[node] = new[node] * inputs[_STEP] + inputs[name]
    for node in nodes:
        if not node.construct:
            args = [new[x] for x in node.args]
            new[node] = Rebuilder(list)(node, args) if args else node
    outputs = tuple(new[x] for x in graph.outputs)
    return Graph(graph.inputs, tuple(constructs)), Graph(inputs, outputs)


def surrogates(request: Request, measured: Measured) -> tuple[Request, Request] | None:
    """One with the polynomials as they are, and one with each coefficient moved by its error.

    If the formula divides a difference of constructs by 0, the second has no limit. A construct
    that vanishes could be divided so too, and then its terms of higher order would count.
    """
    if request.plan.postconditions or not (graphs := _split(request.graph, request.order)):
        return None
    if not (found := measured(replace(request, graph=graphs[0], cuts={}))):
        return None
    values, errors, source = found
    with (context := mpfr_with(source.bits)).active():
        values = context.array(source.to_mpfr(values))
        if not (context.log2(values[:, 0]) > errors[:, 0] + _CLEAR_BITS).all():
            return None
    shares = np.random.default_rng(0).uniform(1, 2, errors.shape)
    moves = each(_move, errors, shares * (-1) ** np.arange(len(errors))[:, None, None])

    def with_coefficients(table: Array) -> Request:
        points = {f" {j} {k}": table[j, k] for j, k in np.ndindex(table.shape[:2])}
        points[_STEP] = np.array([Fraction(0)], dtype=object)
        direction = request.direction | {_STEP: np.array([Fraction(1)], dtype=object)}
        return Request(graphs[1], request.points | points, direction, request.order)

    return with_coefficients(own := each(exact, values)), with_coefficients(own + moves)


def _move(error: float, share: float) -> Fraction:
    return Fraction(share) * Fraction(2) ** int(np.ceil(error)) if error > -np.inf else Fraction(0)
