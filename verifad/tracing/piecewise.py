"""`np.interp` of traced values."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.expression.arrays import applied
from verifad.expression.graph import NAN, make
from verifad.matrices.lookup import Lookup
from verifad.tracing.arrays import FEW, TracedArray, as_array, entrywise, is_integrated
from verifad.tracing.recording import as_node, refuse
from verifad.tracing.tables import UFUNCS
from verifad.tracing.traced import Traced, where


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, heights, places = as_array(xp), as_array(fp), as_array(x)
    if knots.ndim != 1 or knots.shape != heights.shape or not knots.size:
        raise refuse("np.interp needs as many heights as knots, and at least one")
    if not places.size:
        return places
    left = heights[0] if left is None else left
    is_small = knots.size == 1 or knots.size * places.size <= FEW
    if is_small or is_integrated(knots.node().free | places.node().free):
        at = _by_branches(knots.expanded().tolist(), heights.expanded().tolist(), left, right)
        return entrywise(at, x) if places.ndim else at(x)
    t, last = places.reshape(-1), heights[-1]
    plain = [np.ravel(values) for values in (xp, x) if _is_plain(values)]
    if len(plain) == 2:
        found = _at_plain_places(t, knots, heights, *plain)
        found = where(plain[1] < plain[0][0], left, found)
        found = where(plain[1] > plain[0][-1], last if right is None else right, found)
    else:
        inside = where(t < knots[-1], _by_lookup(t, knots, heights), last)
        found = where(t < knots[0], left, inside)
        found = found if right is None else where(t > knots[-1], right, found)
    return found.reshape(places.shape) if places.ndim else found[0]


def _is_plain(values: Any) -> bool:
    return type(values) is not TracedArray and np.asarray(values).dtype.kind in "fiu"


def _line(t: Any, start: Any, end: Any, first: Any, last: Any) -> Any:
    rise, run = UFUNCS["subtract"](last, first), UFUNCS["subtract"](end, start)
    return UFUNCS["subtract"](t, start) * UFUNCS["divide"](rise, run) + first


def _by_branches(knots: list[Any], heights: list[Any], left: Any, right: Any) -> Callable[..., Any]:
    """A balanced tree over the pieces. It can be compiled, and integrals split at its kinks."""

    def at(place: Any) -> Any:
        t = Traced(as_node(place))
        ends = zip(pairwise(knots), pairwise(heights), strict=True)
        pieces = [left, *(_line(t, *x, *y) for x, y in ends), heights[-1]]

        def tree(first: int, last: int) -> Any:
            if first == last:
                return pieces[first]
            middle = (first + last) // 2
            return where(t < knots[middle], tree(first, middle), tree(middle + 1, last))

        inside = tree(0, len(knots))
        return inside if right is None else where(t > knots[-1], right, inside)

    return at


def _at_plain_places(t: Any, knots: Any, heights: Any, xp: Array, x: Array) -> Any:
    """A place on a knot takes its height, so a piece of no width is never divided by."""
    start = (np.searchsorted(xp, x, "right") - 1).clip(0)
    found = heights[start]
    if (inside := np.flatnonzero((xp[start] < x) & (x < xp[-1]))).size:
        a, b = start[inside], start[inside] + 1
        order = np.arange(len(x))
        order[inside] = len(x) + np.arange(len(inside))
        lines = _line(t[inside], knots[a], knots[b], heights[a], heights[b])
        found = np.concatenate([found, lines])[order]
    return found


def _by_lookup(t: Any, knots: Any, heights: Any) -> Any:
    """Each line holds only between its knots. So a wrong choice has no value, and a place that
    moves across a knot is at a kink."""
    lookup, where_from = Lookup(knots.size - 1, t.size), (knots.node(), t.node())
    ends = (part for x in (knots, heights) for part in (x[:-1], x[1:]))
    start, end, first, last = (Traced(applied(lookup, *where_from, x.node())) for x in ends)
    place = Traced(where_from[1])
    line = as_node(_line(place, start, end, first, last))
    # Unlike the distance to one end, this margin does not jump from one piece to the next.
    width, offset = end - start, (place - start) - (end - place)
    line = make("select", as_node(width * width - offset * offset), NAN, line, line)
    return TracedArray.at(line, t.places())
