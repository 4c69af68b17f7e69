"""From an integrand's function to the nodes of its integral, by the method that suits it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from verifad.constructs.integrals.integral import Integral, integral
from verifad.constructs.integrals.pieces import in_pieces, switches_in
from verifad.constructs.integrals.tails import Tail
from verifad.expression.graph import INTEGRATED, ZERO, Abscissa, Node, constant, make, variable
from verifad.expression.marks import Definition
from verifad.tracing.calling import SAMPLE, Function, call_body, nodes_of, traced_body
from verifad.tracing.entrywise import is_integrated
from verifad.tracing.recording import as_node, current
from verifad.tracing.tabulated import ByPieces, Use


def infinity(limit: Any) -> float:
    """Its sign if it is infinite, else 0."""
    return math.copysign(1, limit) if isinstance(limit, float) and math.isinf(limit) else 0


def as_defined(values: list[Node], f: Function, *arguments: Any) -> list[Node]:
    """With a mark that tells the witness that they are the integrals of `f`."""
    if not ((state := current()) and state.defining):
        return values
    with state.deeper(2):
        bodies = nodes_of(traced_body(f, [t := variable(INTEGRATED)]))
    given = [x if infinity(x) else as_node(x) for x in arguments]
    return [
        Definition(body, [t], given, source=getattr(f, "__code__", None)).attached(value)
        for body, value in zip(bodies, values, strict=True)
    ]


def integrals_of(
    f: Function, start: Node, end: Node | float, around: Sequence[Use] = (), is_fast: bool = False
) -> tuple[list[Node], tuple[int, ...]]:
    """Of each of the values of `f`, and their shape. For an infinite end give its sign.

    The range lies within one piece of each of the tables `around` it. If `f` `is_fast`, it may
    oscillate too often for the ordinary rule even where it is damped.
    """
    state, direction = current(), 0 if isinstance(end, Node) else end
    assert state is not None
    # One integrand's code at one depth has one abscissa, so that repeated calls share nodes.
    source = (getattr(f, "__code__", None) or object(), direction)
    u = make("variable", data=Abscissa(state.depth, bool(direction), source))
    span = Integral(u, ZERO, start, end if isinstance(end, Node) else constant(int(end)))
    with state.deeper(1, probing=u):
        result = call_body(f, [span.variable], {u: SAMPLE}, span)
    shape = np.shape(np.array(result, dtype=object))
    bodies = nodes_of(result)
    tails = [Tail.of(body, u, is_fast) if direction else None for body in bodies]
    parts = [ZERO] * len(bodies) if all(tails) else _by_rule(f, bodies, span, around)
    for number, tail in enumerate(tails):
        if tail:
            horizon = tail.horizon()
            head = integrals_of(f, start, start + span.end * horizon, around)[0][number]
            parts[number] = head + span.end * tail.beyond(horizon)
    return parts, shape


def _by_rule(f: Function, bodies: list[Node], span: Integral, around: Sequence[Use]) -> list[Node]:
    """The integrals of the `bodies`, which are the values of `f` on the `span`."""
    if not switches_in(bodies, span.abscissa):
        return [integral(replace(span, body=body)) * span.width for body in bodies]
    state, start = current(), span.start
    assert state is not None
    end = float(span.end.data) if span.abscissa.data.infinite else span.end
    t, known = variable(INTEGRATED), len(state.tables)
    with state.deeper(2, probing=t):  # one for the pieces, and one for the nodes in each
        bodies = nodes_of(traced_body(f, [t]))
    if reads := state.tables[known:]:
        taken = {use.table.knots.node() for use in around}
        uses = [use for use in Use.among(reads, t) if use.table.knots.node() not in taken]
        if uses and not is_integrated(start.free | span.end.free):
            pieces = ByPieces(f, len(bodies), uses, around, lambda *x: integrals_of(*x)[0], state)
            return pieces.over(start, end)
        with state.deeper(2):
            bodies = nodes_of(traced_body(f, [t]))
    return in_pieces(bodies, t, span)
