"""Isolate all the zeros of a function on (0, 1) or (0, inf), by bounds on it and its slope."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Array

Span = tuple[Array, Array]
Bounds = Callable[[Array, Array, Array], tuple[Span, Span, Array]]
"""(lanes, low, high) -> bounds on the function and its slope, and whether rounding blurs the
stretch, by (row, part)."""
Divide = Callable[[Array, Array], Array]

_ROUNDS, _MOST_STRETCHES = 16, 2000  # the latter for each lane
# Off the round numbers, which are likely places for a zero.
_FINITE = np.r_[0, (np.arange(8) + 0.5371) / 8.0742, 1]
_INFINITE = np.r_[0, 1.0371 * np.exp2(np.r_[-8:12:2, 12 * 1.5 ** np.arange(10)])]


class Stretches(NamedTuple):
    lane: Array
    low: Array
    high: Array
    kind: Array


SIMPLE, UNDECIDED, ZERO, TOO_MANY = range(4)
"""A stretch has at most one zero; or the bounds cannot tell; or the function is 0 all along it."""


def isolate(bounds: Bounds, divide: Divide, count: int, infinite: bool) -> Stretches:
    """The stretches that are not free of zeros."""
    grid = _INFINITE if infinite else _FINITE
    lanes, points, vain = np.arange(count), np.tile(grid, (count, 1)), np.zeros(count)
    found = []
    for turn in range(_ROUNDS):
        low, high = points[:, :-1], points[:, 1:]
        (least, most), (fall, rise), blurred = bounds(lanes, low, high)
        holds = np.broadcast_to((least <= 0) & (most >= 0), low.shape)
        simple = ((fall > 0) | (rise < 0)) & (most - least < np.inf)
        is_zero = (least == 0) & (most == 0)
        open_ = holds & ~simple & ~is_zero
        # Where dividing leaves most parts in doubt, the bounds are too loose to get any better.
        vain = vain + (open_.mean(1) > 0.5) * (turn > 0)
        bounded = holds & ((least > -np.inf) | (most < np.inf))
        crowded = (np.bincount(lanes, bounded.sum(1), count) > _MOST_STRETCHES)[lanes, None]
        last = blurred | (vain[:, None] >= 2) | crowded | (turn == _ROUNDS - 1)
        kind = np.select(
            [crowded & holds, is_zero & holds, simple & holds], [TOO_MANY, ZERO, SIMPLE], UNDECIDED
        )
        row, part = (holds & (~open_ | last)).nonzero()
        found.append((lanes[row], low[row, part], high[row, part], kind[row, part]))
        row, part = (open_ & ~last).nonzero()
        if not row.size:
            break
        lanes, vain, points = lanes[row], vain[row], divide(low[row, part], high[row, part])
    return Stretches(*map(np.concatenate, zip(*found, strict=True)))
