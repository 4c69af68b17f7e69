"""Ticks that can be read, however wide or narrow the range is."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import ticker

from verifad.arithmetic import Array

_MOST_TICKS = 7
_MOST_DECADES = 6  # that have minor ticks
_DECADES = (1, 2, 3, 5, 10, 20, 30, 50, 100)  # between two labels
_CONSTANT = 1e-12  # A relative range below this is rounding, which is not worth magnifying.
_MARGIN = 0.05  # around a constant, relative
_GAP = 4  # points between two labels


def span_of(values: Array) -> tuple[float, float]:
    """Of the finite ones, which must exist. Around a constant it has some room."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if high - low > _CONSTANT * max(abs(low), abs(high)):
        return low, high
    margin = _MARGIN * abs(high) or 1
    return low - margin, high + margin


def horizontal(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator(_MOST_TICKS - 2, steps=[1, 2, 2.5, 5, 10]))


def turn_if_crowded(axis: Any) -> None:
    """A narrow range needs labels with many digits. The figure must have been laid out."""
    texts, gap = axis.get_majorticklabels(), _GAP * axis.figure.dpi / 72
    boxes = [text.get_window_extent() for text in texts]
    if any(left.x1 + gap > right.x0 for left, right in pairwise(boxes)):
        axis.set_tick_params(labelrotation=90)


def logarithmic(axis: Any, low: float, high: float) -> None:
    """Powers of 10; or also 2 and 5 times them; or, within a narrower range, even steps."""
    first, last = math.ceil(math.log10(low)), math.floor(math.log10(high))
    step = next(x for x in _DECADES if x * _MOST_TICKS >= last - first + 1)
    powers = [10.0**power for power in range(first, last + 1) if power % step == 0]
    halves = [x * 10.0**power for power in range(first - 1, last + 1) for x in (1, 2, 5)]
    halves = [x for x in halves if low <= x <= high]
    if len(powers) > 1 and len(halves) > _MOST_TICKS - 2:
        axis.set_major_locator(ticker.FixedLocator(powers))
        axis.set_major_formatter(ticker.LogFormatterSciNotation())
    elif len(halves) > 2:
        axis.set_major_locator(ticker.FixedLocator(halves))
        axis.set_major_formatter(ticker.ScalarFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(_MOST_TICKS - 1, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.ScalarFormatter())
    axis.set_minor_formatter(ticker.NullFormatter())
    if len(halves) <= 2 or last - first > _MOST_DECADES:
        axis.set_minor_locator(ticker.NullLocator())
