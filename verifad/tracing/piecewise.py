"""Functions with a formula for each piece between knots: `np.interp`, and splines."""

from collections.abc import Callable, Sequence
from functools import partial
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

_FEW_PIECES = 3


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None:
        return _periodic(x, xp, fp, abs(period))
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
        ends = [part for values in (knots, heights) for part in (values[:-1], values[1:])]
        inside = where(t < knots[-1], _by_lookup(t, knots, ends, _line), last)
        found = where(t < knots[0], left, inside)
        found = found if right is None else where(t > knots[-1], right, found)
    return found.reshape(places.shape) if places.ndim else found[0]


def _periodic(x: Any, xp: Any, fp: Any, period: Any) -> Any:
    """The knots are brought into one period, and those at its ends are repeated beside it."""
    knots, heights = UFUNCS["remainder"](as_array(xp), period), as_array(fp)
    plain = np.mod(xp, period) if _is_plain(xp) and _is_plain(period) else knots.expanded()
    order = np.argsort(plain)
    around = np.concatenate([order[-1:], order, order[:1]])
    shifts = np.concatenate([[-1], np.zeros(len(order), int), [1]])
    places = UFUNCS["remainder"](x, period)
    return interp(places, knots[around] + UFUNCS["multiply"](shifts, period), heights[around])


def on_pieces(x: Any, knots: Any, columns: Sequence[Any], formula: Callable[..., Any]) -> Any:
    """`formula(x, ...)` of the entries that the `columns` have for the piece in which x lies.

    The first piece and the last go on beyond the knots.
    """
    knots, places, columns = as_array(knots), as_array(x), list(map(as_array, columns))
    count = knots.size - 1
    is_small = count <= _FEW_PIECES or count * places.size <= FEW
    if is_small or is_integrated(knots.node().free | places.node().free):
        rows = list(zip(*(column.expanded().tolist() for column in columns), strict=True))
        at = partial(_on_a_branch, knots.expanded().tolist(), rows, formula)
        return entrywise(at, x) if places.ndim else at(places[()])
    t, inner = places.reshape(-1), knots[1:-1]
    own = [column[1:-1] for column in columns]
    found = _by_lookup(t, inner, own, formula)
    found = where(t < inner[0], formula(t, *(column[0] for column in columns)), found)
    found = where(t < inner[-1], found, formula(t, *(column[-1] for column in columns)))
    return found.reshape(places.shape) if places.ndim else found[0]


def _on_a_branch(knots: list[Any], rows: list[Any], formula: Callable[..., Any], place: Any) -> Any:
    t = Traced(as_node(place))
    return _tree(t, knots[1:-1], [formula(t, *row) for row in rows])


def _tree(t: Any, knots: list[Any], pieces: list[Any]) -> Any:
    """It is balanced and can be compiled, and integrals split at its kinks."""
    if not knots:
        return pieces[0]
    middle = len(knots) // 2
    below = _tree(t, knots[:middle], pieces[: middle + 1])
    return where(t < knots[middle], below, _tree(t, knots[middle + 1 :], pieces[middle + 1 :]))


def _is_plain(values: Any) -> bool:
    return type(values) is not TracedArray and np.asarray(values).dtype.kind in "fiu"


def _line(t: Any, start: Any, end: Any, first: Any, last: Any) -> Any:
    rise, run = UFUNCS["subtract"](last, first), UFUNCS["subtract"](end, start)
    return UFUNCS["subtract"](t, start) * UFUNCS["divide"](rise, run) + first


def _by_branches(knots: list[Any], heights: list[Any], left: Any, right: Any) -> Callable[..., Any]:
    def at(place: Any) -> Any:
        t = Traced(as_node(place))
        ends = zip(pairwise(knots), pairwise(heights), strict=True)
        pieces = [left, *(_line(t, *x, *y) for x, y in ends), heights[-1]]
        inside = _tree(t, knots, pieces)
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


def _by_lookup(t: Any, knots: Any, columns: Sequence[Any], formula: Callable[..., Any]) -> Any:
    """Each formula holds only between its knots. So a wrong choice has no value, and a place that
    moves across a knot is at a kink."""
    lookup, where_from = Lookup(knots.size - 1, t.size), (knots.node(), t.node())
    start, end, *entries = (
        Traced(applied(lookup, *where_from, x.node())) for x in (knots[:-1], knots[1:], *columns)
    )
    place = Traced(where_from[1])
    value = as_node(formula(place, *entries))
    # Unlike the distance to one end, this margin does not jump from one piece to the next.
    width, offset = end - start, (place - start) - (end - place)
    value = make("select", as_node(width * width - offset * offset), NAN, value, value)
    return TracedArray.at(value, t.places())
