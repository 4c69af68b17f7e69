"""The loops of a float64 sweep, compiled by Numba. They follow a tape and know no recurrence.

A row inside an integrand is padded to whole blocks, and indices are unsigned, so that every inner
loop becomes vector instructions with no remainder. The padding holds junk that is never summed.
"""

from typing import Any, NamedTuple

import numba
from numba import uint64

from verifad.numerics.kernel import OPTIONS, compiled, weighted_sum

COMBINE, INTEGRATE = 0, 1
BLOCK = 32

_inline = numba.njit(inline="always", **OPTIONS)


class Memory(NamedTuple):
    rows: Any
    """By row: its padded width, its start in `now`, and its start in `past` or -1."""
    places: Any
    """By factor: its start in `packed`, its stride from point to point, and its width."""
    packed: Any
    now: Any
    past: Any
    live: Any
    """Whether a row's current coefficient can differ from zero."""
    lived: Any
    """The same by (row, order)."""
    regular: bool
    """No factor is infinite and no divisor zero, so a zero coefficient may be skipped. Symmetries
    make half of them zero."""


@_inline
def _product(
    out: Any,
    to: int,
    width: int,
    add: bool,
    scale: float,
    a: Any,
    at: int,
    a_wide: bool,
    b: Any,
    bt: int,
    b_wide: bool,
) -> None:
    """Set or add scale * a * b, where a and b have either `width` entries or one."""
    o, i, j, count = uint64(to), uint64(at), uint64(bt), uint64(width // BLOCK * BLOCK)
    if width == 1:
        out[o] = (out[o] if add else 0.0) + scale * a[i] * b[j]
    elif a_wide and b_wide:
        if add:
            for n in range(count):
                out[o + n] += scale * a[i + n] * b[j + n]
        else:
            for n in range(count):
                out[o + n] = scale * a[i + n] * b[j + n]
    elif a_wide or b_wide:
        wide, start, factor = (a, i, scale * b[j]) if a_wide else (b, j, scale * a[i])
        if add:
            for n in range(count):
                out[o + n] += factor * wide[start + n]
        else:
            for n in range(count):
                out[o + n] = factor * wide[start + n]
    else:
        factor = scale * a[i] * b[j]
        for n in range(count):
            out[o + n] = (out[o + n] if add else 0.0) + factor


@_inline
def _history(m: Any, k: int, row: int, x: int, y: int, weighted: int) -> None:
    square, dx, dy = x == y and not weighted, m.rows[x, 0], m.rows[y, 0]
    to, width, left, right = m.rows[row, 1], m.rows[row, 0], m.rows[x, 2], m.rows[y, 2] + k * dy
    live = False
    for j in range(1, k // 2 + 1 if square else k):
        if m.lived[x, j] and m.lived[y, k - j]:
            scale = j / k if weighted else 2.0 if square and 2 * j < k else 1.0
            _product(
                m.now,
                to,
                width,
                live,
                scale,
                m.past,
                left + j * dx,
                dx > 1,
                m.past,
                right - j * dy,
                dy > 1,
            )
            live = True
    m.live[row] = live


@_inline
def _combine(m: Any, point: int, row: int, terms: Any, first: int, end: int, divisor: int) -> None:
    rows, places, live = m.rows, m.places, False
    width, to = rows[row, 0], rows[row, 1]
    for t in range(first, end):
        place, source = terms[t, 0], terms[t, 1]
        if m.live[source]:
            at = places[place, 0] + point * places[place, 1]
            _product(
                m.now,
                to,
                width,
                live,
                1.0,
                m.packed,
                at,
                places[place, 2] > 1,
                m.now,
                rows[source, 1],
                rows[source, 0] > 1,
            )
            live = True
    m.live[row] = live and not (m.regular and width == 1 and m.now[to] == 0)
    if live and divisor >= 0:
        at = places[divisor, 0] + point * places[divisor, 1]
        if places[divisor, 2] > 1:
            for n in range(uint64(width)):
                m.now[uint64(to) + n] /= m.packed[uint64(at) + n]
        else:
            by = m.packed[at]
            for n in range(uint64(width)):
                m.now[uint64(to) + n] /= by


@_inline
def _integrate(m: Any, row: int, place: int, source: int) -> None:
    m.live[row], at, count = m.live[source], m.places[place, 0], m.places[place, 2]
    m.now[m.rows[row, 1]] = weighted_sum(
        m.packed, at, count, m.now, m.rows[source, 1], m.rows[source, 0] > 1
    )


@_inline
def _remember(m: Any, k: int, row: int) -> None:
    width, source, to = (
        uint64(m.rows[row, 0]),
        uint64(m.rows[row, 1]),
        uint64(m.rows[row, 2] + k * m.rows[row, 0]),
    )
    m.lived[row, k] = m.live[row]
    if m.live[row]:
        for n in range(width):
            m.past[to + n] = m.now[source + n]
    else:
        for n in range(width):
            m.past[to + n] = 0.0


@compiled
def sweep(
    m: Any,
    order: int,
    count: int,
    seeds: Any,
    histories: Any,
    steps: Any,
    terms: Any,
    exports: Any,
    result: Any,
) -> None:
    """`exports` holds a row, its start in `result`, and its width without padding."""
    for point in range(count):
        for k in range(1, order + 1):
            for s in range(len(seeds)):
                row, place = seeds[s, 0], seeds[s, 1]
                m.now[m.rows[row, 1]] = m.packed[m.places[place, 0] + point * m.places[place, 1]]
                m.live[row] = k == 1
            for h in range(len(histories)):
                _history(m, k, histories[h, 0], histories[h, 1], histories[h, 2], histories[h, 3])
            for s in range(len(steps)):
                if steps[s, 0] == COMBINE:
                    _combine(m, point, steps[s, 1], terms, steps[s, 2], steps[s, 3], steps[s, 4])
                else:
                    _integrate(m, steps[s, 1], terms[steps[s, 2], 0], terms[steps[s, 2], 1])
            for row in range(len(m.rows)):
                if m.rows[row, 2] >= 0:
                    _remember(m, k, row)
        for e in range(len(exports)):
            row, width = exports[e, 0], exports[e, 2]
            for k in range(order + 1):
                source, to = (
                    uint64(m.rows[row, 2] + k * m.rows[row, 0]),
                    uint64(exports[e, 1] + (k * count + point) * width),
                )
                for n in range(uint64(width)):
                    result[to + n] = m.past[source + n]
