"""Piecewise polynomials of traced values, and the slopes that make them splines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from verifad.tracing.arrays import as_array
from verifad.tracing.piecewise import on_pieces
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node, refuse
from verifad.tracing.tabulated import Table
from verifad.tracing.traced import Traced, where

End = str | tuple[int, Any]
"""The condition at one end: its name, or the order and the value of a derivative."""
_NAMED_ENDS = {"natural": (2, 0), "clamped": (1, 0)}


def _entries(values: Any) -> list[Any]:
    """So that Python's arithmetic does not round them."""
    return [Traced(as_node(x)) for x in as_array(values).expanded().flat]


def _horner(t: Any, start: Any, *coefficients: Any) -> Any:
    total, offset = coefficients[0], t - start
    for coefficient in coefficients[1:]:
        total = total * offset + coefficient
    return total + 0 * offset if len(coefficients) == 1 else total


@dataclass(frozen=True)
class Piecewise:
    """It has the methods of SciPy's `PPoly`."""

    x: Any
    c: Any
    """By (power from the highest, piece, ...)."""
    extrapolate: Any = True
    axis: int = 0
    fills: tuple[Any, Any] = (math.nan, math.nan)
    """Its values before and after the knots, if it does not extrapolate."""

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        if nu:
            return self.derivative(nu)(x, 0, extrapolate)
        mode = self.extrapolate if extrapolate is None else extrapolate
        t, first, last = as_array(x)[()], self.x[0], self.x[-1]
        if not isinstance(t, np.ndarray):
            t = Traced(as_node(t))
        if mode == "periodic":
            t = (t - first) % (last - first) + first
        values = []
        for index in np.ndindex(shape := self.c.shape[2:]):
            columns = (row[(slice(None), *index)] for row in self.c)
            fills = (None, None) if mode else self.fills
            values.append(on_pieces(Table(self.x, [self.x[:-1], *columns], _horner, *fills), t))
        return arranged(values, np.shape(t), shape, self.axis)

    def derivative(self, nu: int = 1) -> "Piecewise":
        if nu < 0:
            return self.antiderivative(-nu)
        c = self.c
        for _ in range(nu):
            c = c[:-1] * self._powers(len(c) - 1) if len(c) > 1 else c * 0
        return replace(self, c=c)

    def antiderivative(self, nu: int = 1) -> "Piecewise":
        if nu < 0:
            return self.derivative(-nu)
        c = self.c
        widths = np.diff(as_array(self.x) * 1).reshape(-1, *[1] * (c.ndim - 2))
        for _ in range(nu):
            c = c / self._powers(len(c))
            areas = np.cumsum(_horner(widths, 0, *c) * widths, axis=0)
            c = np.concatenate([c, np.concatenate([areas[:1] * 0, areas[:-1]])[None]])
        return replace(self, c=c, extrapolate=self.extrapolate not in ("periodic", False))

    def _powers(self, count: int) -> Any:
        return np.arange(count, 0, -1).reshape(-1, *[1] * (self.c.ndim - 1))

    def integrate(self, a: Any, b: Any, extrapolate: Any = None) -> Any:
        mode, area = self.extrapolate if extrapolate is None else extrapolate, self.antiderivative()
        if mode != "periodic":
            return area(b, 0, mode) - area(a, 0, mode)
        first, period = self.x[0], Traced(as_node(self.x[-1])) - self.x[0]

        def from_first(t: Any) -> Any:
            turns = (Traced(as_node(t)) - first) // period
            return turns * area(self.x[-1], 0, True) + area(t - turns * period, 0, True)

        return from_first(b) - from_first(a)


def arranged(values: list[Any], places: tuple[int, ...], shape: tuple[int, ...], axis: int) -> Any:
    """From one array over the `places` for each curve, with their axes in the place of `axis`."""
    if not shape:
        return values[0]
    whole = np.stack([as_array(x) for x in values]).reshape(*shape, *places)
    own = list(range(len(shape)))
    return whole.transpose(*own[:axis], *range(len(shape), whole.ndim), *own[axis:])


def hermite(x: Any, y: Any, slopes: Any) -> Any:
    """The coefficients of the cubics with these values and slopes, which run along axis 0."""
    x, y, slopes = (as_array(a) * 1 for a in (x, y, slopes))
    widths = np.diff(x).reshape(-1, *[1] * (y.ndim - 1))
    chords = (y[1:] - y[:-1]) / widths
    bend = (slopes[:-1] + slopes[1:] - 2 * chords) / widths
    return np.stack([bend / widths, (chords - slopes[:-1]) / widths - bend, slopes[:-1], y[:-1]])


def _chords(x: Any, y: Any) -> tuple[list[Any], list[Any]]:
    """The width and the mean slope of each piece."""
    widths = [b - a for a, b in pairwise(_entries(x))]
    return widths, [(b - a) / h for (a, b), h in zip(pairwise(_entries(y)), widths, strict=True)]


def cubic_slopes(x: Any, y: Any, ends: Sequence[End]) -> list[Any]:
    """Those that make the second derivative continuous."""
    h, d = _chords(x, y)
    # A row has the factors of the slopes before, at and after a knot, and then the right side.
    rows = [
        [h[i], 2 * (h[i - 1] + h[i]), h[i - 1], 3 * (h[i] * d[i - 1] + h[i - 1] * d[i])]
        for i in range(len(h))
    ]
    if ends[0] == "periodic":
        return _periodic_slopes(rows)
    if len(h) == 2 and all(isinstance(end, str) and end == "not-a-knot" for end in ends):
        return _tridiagonal([[0, 1, 1, 2 * d[0]], rows[1], [1, 1, 0, 2 * d[1]]])  # a parabola
    first, last = _end_row(ends[0], h, d, -1), _end_row(ends[1], h[::-1], d[::-1], 1)
    return _tridiagonal([[0, *first], *rows[1:], [last[1], last[0], 0, last[2]]])


def _end_row(end: End, h: list[Any], d: list[Any], side: int) -> list[Any]:
    """The factors of the slopes at an end and beside it, and the right side."""
    if isinstance(end, str) and end == "not-a-knot":
        if len(h) == 1:
            return [1, 0, d[0]]
        both = h[0] + h[1]
        return [h[1], both, ((h[0] + 2 * both) * h[1] * d[0] + h[0] * h[0] * d[1]) / both]
    order, value = _NAMED_ENDS[end] if isinstance(end, str) else end
    if order not in (1, 2):
        raise ValueError("The specified derivative order must be 1 or 2.")
    return [1, 0, value] if order == 1 else [2, 1, 3 * d[0] + h[0] * value * side / 2]


def _tridiagonal(rows: list[list[Any]]) -> list[Any]:
    ratios, sides = [0], [0]
    for before, own, after, side in map(_entries, rows):
        pivot = own - before * ratios[-1]
        ratios.append(after / pivot)
        sides.append((side - before * sides[-1]) / pivot)
    steps = list(zip(ratios[1:-1], sides[1:-1], strict=True))[::-1]
    found = accumulate(steps, lambda after, step: step[1] - step[0] * after, initial=sides[-1])
    return list(found)[::-1]


def _periodic_slopes(rows: list[list[Any]]) -> list[Any]:
    """The slopes are linear in the one at the ends, which the first row then fixes."""
    if len(rows) == 1:
        return [0, 0]
    free = _tridiagonal([[0, 1, 0, 0], *rows[1:], [0, 1, 0, 0]])
    unit = _tridiagonal([[0, 1, 0, 1], *([*row[:3], 0] for row in rows[1:]), [0, 1, 0, 1]])
    before, own, after, side = rows[0]
    end = (side - before * free[-2] - after * free[1]) / (own + before * unit[-2] + after * unit[1])
    return [a + end * b for a, b in zip(free, unit, strict=True)]


def monotone_slopes(x: Any, y: Any) -> list[Any]:
    """Fritsch and Butland's: a weighted harmonic mean of the chords, and 0 at an extremum."""
    h, d = _chords(x, y)
    if len(h) == 1:
        return [d[0], d[0]]
    inner = []
    for (a, b), (left, right) in zip(pairwise(h), pairwise(d), strict=True):
        mean = 3 * (a + b) * left * right / ((2 * b + a) * right + (b + 2 * a) * left)
        inner.append(_chosen(left * right > 0, mean, 0))
    return [_monotone_end(h, d), *inner, _monotone_end(h[::-1], d[::-1])]


def _monotone_end(h: list[Any], d: list[Any]) -> Any:
    slope = ((2 * h[0] + h[1]) * d[0] - h[0] * d[1]) / (h[0] + h[1])
    overshoots = (d[0] * d[1] <= 0) & (slope * slope > 9 * d[0] * d[0])
    return _chosen(slope * d[0] > 0, _chosen(overshoots, 3 * d[0], slope), 0)


def _chosen(condition: Any, a: Any, b: Any) -> Any:
    return where(condition if holds_traced(condition, moving=True) else bool(condition), a, b)


def require_rising(x: Any) -> Any:
    """The knots, which have no value where they are out of order."""
    if np.ndim(x) != 1 or np.size(x) < 2:
        raise ValueError("`x` must be 1-dimensional, with at least 2 elements.")
    if not holds_traced(x):
        if not (np.diff(x) > 0).all():
            raise refuse("the knots of an interpolation must be distinct and rising")
        return as_array(np.asarray(x, float))
    knots = as_array(x) * 1
    return where(np.all(np.diff(knots) > 0), knots, math.nan)
