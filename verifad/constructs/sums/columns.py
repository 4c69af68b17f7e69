"""The numbers that a sum's formula takes from its windows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.constructs.sums import weights

BY_COUNTER = ("place", "weight", "correction", "low", "width")
"""The first three have an entry for each term, and the others for each gap between two windows."""


class Arrangement(NamedTuple):
    start: int
    end: int
    pairs: int
    reach: int
    windows: tuple[tuple[int, int, int], ...]
    """The first term, the last one and the stride of each."""

    @staticmethod
    def of(row: Array) -> "Arrangement":
        """The row holds the four numbers, and then the windows, of which some may be empty."""
        start, end, pairs, reach, *bounds = map(int, row)
        windows = zip(bounds[::3], bounds[1::3], bounds[2::3], strict=True)
        return Arrangement(start, end, pairs, reach, tuple(x for x in windows if x[0] <= x[1]))

    def coarser(self) -> "Arrangement":
        """For a perturbed run, in which the error of the cuts and the strides then shows."""
        windows = [(low, high, step + 1 if step > 1 else 1) for low, high, step in self.windows]
        return self._replace(pairs=max(self.pairs - 1, 0), windows=tuple(windows))


@lru_cache(maxsize=512)
def column(of: Arrangement, kind: str, arithmetic: Arithmetic) -> Array:
    """It has at least one entry."""
    if kind in ("weight", "correction"):
        parts = [_weights(of, window, kind, arithmetic) for window in of.windows]
        return np.concatenate(parts) if parts else arithmetic.zeros((1,))
    if kind == "place":
        return arithmetic.array(_places(of))
    numbers = [len(_places(of))] if kind == "terms" else _ranges(of)[kind]
    return arithmetic.array(np.array(numbers, dtype=float))


def _places(of: Arrangement) -> Array:
    stretches = [
        np.arange(max(low - of.reach, of.start), min(high + of.reach, of.end) + 1.0, stride)
        for low, high, stride in of.windows
    ]
    return np.concatenate(stretches) if stretches else np.array([float(of.start)])


def _ranges(of: Arrangement) -> dict[str, list[float]]:
    """Of the integrals. One that is not needed has the width 0."""
    windows = [window[:2] for window in of.windows] if of.pairs else []
    far, scale = float(of.start), 0
    if windows and windows[-1][1] < of.end:
        low, high = windows[-1]
        far, scale = high + 0.5, high - low + 1
    lows = [high + 0.5 for _, high in windows[:-1]]
    widths = [low - 0.5 - cut for (low, _), cut in zip(windows[1:], lows, strict=True)]
    return {
        "gaps": [max(len(lows), 1)],
        "low": lows or [far],
        "width": widths or [0],
        "far": [far],
        "scale": [scale],
    }


def _weights(of: Arrangement, window: tuple[int, ...], kind: str, arithmetic: Arithmetic) -> Array:
    """The term has the "weight", and its mean the "correction" too."""
    (low, high, stride), reach = window, of.reach
    inside = arithmetic.zeros(((high - low) // stride + 1,))
    if kind == "weight":
        inside += arithmetic.array([stride])
    if not reach:
        return inside
    outside = arithmetic.zeros((reach,))
    outside[: of.pairs] = weights.differences(of.pairs, arithmetic)
    if reach >= 2 * of.pairs:  # Only waves need so many.
        fading = weights.fading(reach, of.pairs, arithmetic)
        outside = fading if kind == "weight" else outside - fading
    before, after = outside[:0], outside[:0]
    if low > of.start:
        before, inside[:reach] = outside[::-1], inside[:reach] - outside
    if high < of.end:
        after, inside[-reach:] = outside, inside[-reach:] - outside[::-1]
    return np.concatenate([before, inside, after])
