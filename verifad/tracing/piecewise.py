"""Functions with a formula for each piece between knots: `np.interp`, and splines."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.expression.arrays import applied
from verifad.expression.graph import NAN, make
from verifad.matrices.lookup import Lookup
from verifad.tracing.arrays import FEW, TracedArray, as_array
from verifad.tracing.entrywise import entrywise, is_integrated
from verifad.tracing.recording import as_node, current, refuse
from verifad.tracing.tables import UFUNCS
from verifad.tracing.tabulated import Table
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
    last = heights[-1] if right is None else right
    if knots.size == 1:
        return where(places[()] < knots[0], left, where(places[()] > knots[0], last, heights[0]))
    ends = [part for values in (knots, heights) for part in (values[:-1], values[1:])]
    if knots.size * places.size <= FEW or is_integrated(knots.node().free | places.node().free):
        return _by_branches(Table(knots, ends, _line, left, last), x)
    t = places.reshape(-1)
    plain = [np.ravel(values) for values in (xp, x) if _is_plain(values)]
    if len(plain) == 2:
        found = _at_plain_places(t, knots, heights, *plain)
        found = where(plain[1] < plain[0][0], left, found)
        found = where(plain[1] > plain[0][-1], last, found)
    else:
        inside = where(t < knots[-1], _by_lookup(t, knots, ends, _line), heights[-1])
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


def on_pieces(table: Table, x: Any) -> Any:
    is_small = table.count <= _FEW_PIECES or table.count * np.size(x) <= FEW
    if is_small or is_integrated(table.knots.node().free | as_array(x).node().free):
        return _by_branches(table, x)
    return _looked_up(table, x)


def _looked_up(table: Table, x: Any) -> Any:
    places = as_array(x)
    t, inner = places.reshape(-1), table.knots[1:-1]
    found = _by_lookup(t, inner, [column[1:-1] for column in table.columns], table.formula)
    first, last = (table.formula(t, *(own[end] for own in table.columns)) for end in (0, -1))
    found = _within(table, t, where(t < inner[-1], where(t < inner[0], first, found), last))
    return found.reshape(places.shape) if places.ndim else found[0]


def _within(table: Table, t: Any, value: Any) -> Any:
    if table.below is not None:
        value = where(t < table.knots[0], table.below, value)
    return value if table.above is None else where(t > table.knots[-1], table.above, value)


def _at_constant(table: Table, t: Any) -> Any:
    """The piece is chosen at once, so the others stay out of the graph."""
    if t < table.knots[0] or t > table.knots[-1]:
        return table.beyond(t, 0 if t < table.knots[0] else -1)
    piece = bisect_right(range(1, table.count), False, key=lambda i: bool(t < table.knots[i]))
    return table.formula(t, *(column[piece] for column in table.columns))


def _by_branches(table: Table, x: Any) -> Any:
    @cache
    def rows() -> list[Any]:
        columns = (own.expanded().tolist() for own in (table.knots[:-1], *table.columns))
        return list(zip(*columns, strict=True))

    def at(place: Any) -> Any:
        t = Traced(as_node(place))
        if not (as_node(t).free or any(not x.is_index for x in table.knots.node().free)):
            return _at_constant(table, t)
        if (state := current()) is not None and state.depth:
            if (value := table.in_integrand(t)) is not None:
                return value
            if table.is_only_probed(t):
                return _looked_up(table, t)
        pieces = [table.formula(t, *row[1:]) for row in rows()]
        return _within(table, t, _tree(t, [row[0] for row in rows()[1:]], pieces))

    return entrywise(at, x) if np.ndim(x) else at(x)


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
