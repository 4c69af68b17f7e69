"""Sums over whole numbers, as a function uses them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from verifad.constructs.sums.layout import NOT_WHOLE
from verifad.constructs.sums.sum import DEPTH, Sum, summed
from verifad.errors import InputError
from verifad.expression.graph import HALF, ONE, ZERO, Node, constant, make, rational, variable
from verifad.expression.signals import watched
from verifad.expression.substitution import substitute
from verifad.tracing.bodies import Body
from verifad.tracing.constructs import rebind_requirements, traced_body
from verifad.tracing.entrywise import is_integrated
from verifad.tracing.recording import as_node, current
from verifad.tracing.traced import build, over_arrays

_INDEX = "the index of a sum"
_SAMPLE = constant(7)


def nsum(term: Callable[..., Any], a: Any, b: Any) -> Any:
    """The sum of `term(n)` over the whole numbers n from `a` to `b`, both included.

    Either limit may be infinite. A sum that diverges is refused.

    >>> import verifad as vf
    >>> zeta = lambda s: vf.nsum(lambda n: n**-s, 1, vf.inf)
    >>> vf.taylor(zeta, 2, order=2).derivatives.round(10).tolist()
    [1.6449340668, -0.9375482543, 1.9892802343]
    """
    if np.ndim(a) or np.ndim(b):
        return over_arrays(lambda low, high: nsum(term, low, high), a, b)
    shape: tuple[int, ...] = ()

    def nodes() -> list[Node]:
        nonlocal shape
        state, n = current(), variable(_INDEX)
        assert state is not None
        start, end, known = _limit(a, -math.inf), _limit(b, math.inf), len(state.requirements)
        with state.deeper(DEPTH):
            result = np.array(traced_body(term, [n]), dtype=object)
        shape, terms = result.shape, [as_node(x) for x in result.flat]
        rebind_requirements(known, {n: start or end or ZERO})
        state.checks.append(_check(term, terms, n, start, end).require_same)
        return [_total(x, n, start, end, state.depth) for x in terms]

    values = build(nodes, strict=True)
    if not shape:
        return values[0]
    return over_arrays(lambda value: value, np.array(values, dtype=object).reshape(shape))


def _limit(given: Any, infinity: float) -> Node | None:
    """None for that infinity."""
    if isinstance(given, float) and not math.isfinite(given):
        if given == infinity:
            return None
        side = "upper" if infinity > 0 else "lower"
        raise InputError(f"the {side} limit of a sum cannot be {given}")
    node = as_node(given)
    if node.is_complex or (rational(node) or 0) % 1:
        raise InputError(f"{NOT_WHOLE}, not {given}")
    return node


def _total(term: Node, n: Node, start: Node | None, end: Node | None, depth: int) -> Node:
    """A range without a start is taken backwards. One without either limit has two halves."""
    if start:
        return _in_view(Sum(n, term, (start, end) if end else (start,), depth))
    k = variable(_INDEX)
    [backwards] = substitute([term], {n: -k})
    if end:
        return _in_view(Sum(k, backwards, (-end,), depth))
    return _in_view(Sum(n, term, (ZERO,), depth)) + _in_view(Sum(k, backwards, (ONE,), depth))


def _in_view(of: Sum) -> Node:
    """The survey of an integral around the sum looks for narrow features in its first term."""
    node = summed(of)
    if not is_integrated(node.free):
        return node
    return watched(node, make("guard", ZERO, *of.probes(node)))


def _check(
    function: Callable[..., Any], terms: list[Node], n: Node, start: Node | None, end: Node | None
) -> Body:
    """Its samples are whole numbers in the range."""
    x = variable("sample")
    steps = make("floor", x + HALF)
    place = start + steps if start else (end or constant(3)) - steps
    if start and end:
        place = make("select", place - end - HALF, place, place, end)
    return Body(function, [place], substitute(terms, {n: place}), {x: _SAMPLE})
