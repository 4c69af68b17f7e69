"""Sums over whole numbers, as a function uses them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from verifad.arithmetic import Array, each
from verifad.constructs.sums.layout import NOT_WHOLE
from verifad.constructs.sums.sum import DEPTH, Sum, summed
from verifad.errors import InputError
from verifad.expression.graph import (
    HALF,
    MINUS_ONE,
    ONE,
    ZERO,
    Node,
    constant,
    make,
    rational,
    variable,
)
from verifad.expression.signals import watched
from verifad.expression.substitution import substitute
from verifad.tracing.bodies import Body
from verifad.tracing.calling import traced_body
from verifad.tracing.constructs import rebind_requirements
from verifad.tracing.entrywise import is_integrated
from verifad.tracing.recording import as_node, current
from verifad.tracing.traced import build, over_arrays

_SAMPLE = constant(7)


def nsum(term: Callable[..., Any], a: Any, b: Any) -> Any:
    """Sum a series over whole numbers, inside a function that is differentiated.

    The sum and all its derivatives are right to the working precision. The terms may fall as
    slowly as a power of n, alternate or oscillate.

    Parameters
    ----------
    term : callable
        A function of n, written as a formula: n is traced, so it cannot index a list. It may
        return an array.
    a, b : int or infinity
        The first and the last n, both included. They may be ``-vf.inf`` and ``vf.inf``.

    Returns
    -------
    number or ndarray
        The sum.

    Raises
    ------
    UndefinedError, ComputationError
        If the sum or one of its derivatives diverges, or cannot be resolved.

    Examples
    --------
    Riemann's zeta function, which is π²/6 at 2:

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
        start, end = _limit(a, -math.inf), _limit(b, math.inf)
        if start:
            parts = [_sums(term, ONE, (start, end) if end else (start,))]
        elif end:
            parts = [_sums(term, MINUS_ONE, (-end,))]
        else:
            parts = [_sums(term, ONE, (ZERO,)), _sums(term, MINUS_ONE, (ONE,))]
        shape = parts[0].shape
        return [sum(own, ZERO) for own in zip(*(part.flat for part in parts), strict=True)]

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


def _sums(term: Callable[..., Any], sign: Node, limits: tuple[Node, ...]) -> Array:
    """For each value of the term, the node that sums it at sign * n over these limits of n."""
    state, n = current(), variable("the index of a sum")
    assert state is not None
    known = len(state.requirements)
    with state.deeper(DEPTH):
        terms = each(as_node, np.array(traced_body(term, [sign * n]), dtype=object))
    rebind_requirements(known, {n: limits[0]})
    sample = variable("sample")
    place = _in_range(sample, *limits)
    bodies = substitute(list(terms.flat), {n: place})
    state.checks.append(Body(term, [sign * place], bodies, {sample: _SAMPLE}).require_same)
    return each(lambda x: _in_view(Sum(n, x, limits, state.depth)), terms)


def _in_range(steps: Node, start: Node, end: Node | None = None) -> Node:
    """The whole number that is about so many steps from the start, or else the end."""
    place = start + make("floor", steps + HALF)
    return make("select", place - end - HALF, place, place, end) if end else place


def _in_view(of: Sum) -> Node:
    """The survey of an integral around the sum looks for narrow features in its first term."""
    node = summed(of)
    if not is_integrated(node.free):
        return node
    return watched(node, make("guard", ZERO, *of.probes(node)))
