"""Where rows have been taken out of a grid. Nothing may be drawn there."""

import numpy as np

from verifad.arithmetic import Array

_WIDE = 1.5  # steps of the grid
_EVEN = 0.01  # Two steps that differ by less, relatively, show a grid.


def missing_beside(x: Array) -> Array:
    """The points of the grid that `x` lacks, at both ends of each gap."""
    x = np.unique(x)
    steps = np.diff(x)
    if len(steps) < 3:
        return np.zeros(0)
    # At either end, the two steps further in stand for those on both sides.
    before, after = np.r_[steps[2], steps[:-1]], np.r_[steps[1:], steps[-3]]
    is_gap = np.isclose(before, after, rtol=_EVEN, atol=0) & (steps > _WIDE * before)
    return np.r_[(x[:-1] + before)[is_gap], (x[1:] - before)[is_gap]]
