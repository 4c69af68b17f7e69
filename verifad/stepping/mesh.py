"""Runs of steps, side by side for all lanes, in which any step can be halved."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.stepping.radau import Tableau
from verifad.stepping.trajectory import NONE, Tie, Trajectory

_LONGEST_RUN = 32


class Parts(NamedTuple):
    """How the steps of a mesh come from earlier ones, by (lane, step)."""

    sources: Array
    first: Array
    last: Array
    """The shares of its source at which a step starts and ends: 0, 1/2 or 1. Steps without length
    fill up the lanes that have fewer than others."""

    def of(self, x: Array) -> Array:
        return x[np.arange(len(x))[:, None], self.sources]

    def ends(self, x: Array) -> Array:
        """From something linear at both ends of each step, which are on its last axis."""
        x = self.of(x)
        places = np.stack([x[..., 0], (x[..., 0] + x[..., 1]) / 2, x[..., 1]], -1)
        return np.take_along_axis(
            places, (2 * np.stack([self.first, self.last], -1)).astype(int), -1
        )

    def points(self, tableau: Tableau, x: Array) -> Array:
        """From values by (lane, step, point, unknown)."""
        x = self.of(x)
        x[self.first == 1] = x[self.first == 1][:, -1:]
        for half, is_half in enumerate((self.last == 0.5, self.first == 0.5)):
            if is_half.any():
                start = x[is_half][:, :1]
                x[is_half] = start + tableau.halves[half] @ (x[is_half] - start)
        return x


class Mesh(NamedTuple):
    """All by (lane, step)."""

    rows: Array
    """The step of the trajectory that each is a part of."""
    is_last: Array
    """It is the part at whose end that step ends."""
    times: Array
    shares: Array
    """At both ends: the time, and the share of the way from one boundary to the next."""
    segments: Array
    points: Array
    modes: Array
    ties: Array
    is_coarse: Array

    @property
    def final_rows(self) -> Array:
        """By lane, the step of the trajectory that the run ends with; `NONE` if it is empty."""
        return np.where(self.is_last, self.rows, NONE).max(1)

    def divided(self, tableau: Tableau, parts: Parts) -> "Mesh":
        is_real = parts.first < 1
        lost = np.where(parts.first > 0, Tie.START, 0) | np.where(parts.last < 1, Tie.END, 0)
        return Mesh(
            parts.of(self.rows),
            parts.of(self.is_last) & (parts.last == 1) & is_real,
            parts.ends(self.times),
            parts.ends(self.shares),
            parts.of(self.segments),
            parts.points(tableau, self.points),
            parts.of(self.modes),
            parts.of(self.ties) & np.where(is_real, ~lost, 0)[..., None],
            parts.of(self.is_coarse) & is_real,
        )


def halving(is_halved: Array) -> Parts:
    counts = np.where(is_halved, 2, 1)
    shape = len(counts), counts.sum(1).max()
    sources, first, last = np.full(shape, counts.shape[1] - 1), np.ones(shape), np.ones(shape)
    for lane, own in enumerate(counts):
        found = np.arange(len(own)).repeat(own)
        is_second, size = np.diff(found, prepend=NONE) == 0, len(found)
        sources[lane, :size] = found
        first[lane, :size] = np.where(is_second, 0.5, 0)
        last[lane, :size] = np.where(is_halved[lane, found] & ~is_second, 0.5, 1)
    return Parts(sources, first, last)


def meshes(trajectory: Trajectory) -> list[Mesh]:
    """A run ends at each crossing, since what follows depends on its time."""
    steps, offsets = trajectory.steps, trajectory.offsets
    cuts = [_cuts(steps.crossing, *ends) for ends in pairwise(offsets)]
    longest = max(map(len, cuts))
    table = np.array([own + own[-1:] * (longest - len(own)) for own in cuts])
    whole = Mesh(
        np.arange(len(steps.lane)),
        np.ones(len(steps.lane), dtype=bool),
        np.stack([steps.start, steps.end], -1),
        _shares(trajectory),
        trajectory.segments,
        steps.points,
        steps.modes,
        steps.ties,
        steps.is_coarse,
    )
    found = []
    for first, end in pairwise(table.T):
        rows = first[:, None] + np.arange((end - first).max())
        is_filler = rows >= end[:, None]
        rows = np.minimum(rows, end[:, None] - 1)
        own = np.broadcast_to(np.arange(rows.shape[1]), rows.shape)
        parts = Parts(own, np.where(is_filler, 1.0, 0.0), np.ones(rows.shape))
        found.append(Mesh(*(x[rows] for x in whole)).divided(trajectory.tableau, parts))
    return found


def _cuts(crossings: Array, first: int, end: int) -> list[int]:
    cuts = [first]
    for stop in [*(first + 1 + np.flatnonzero(crossings[first:end] != NONE)), end]:
        if stop > cuts[-1]:
            cuts += [*range(cuts[-1] + _LONGEST_RUN, stop, _LONGEST_RUN), stop]
    return cuts


def _shares(trajectory: Trajectory) -> Array:
    """Any shares would do that rise from 0 to 1. Those of the time keep the slopes smallest."""
    steps, arithmetic = trajectory.steps, trajectory.tableau.arithmetic
    is_first = (np.diff(trajectory.segments, prepend=NONE) != 0) | (
        np.diff(steps.lane, prepend=NONE) != 0
    )
    groups, firsts = is_first.cumsum() - 1, np.flatnonzero(is_first)
    start, end = steps.start[firsts][groups], steps.end[np.append(firsts[1:], 0) - 1][groups]
    last = np.nan_to_num(arithmetic.divide(steps.end - start, end - start).astype(float), nan=1)
    return np.stack([np.where(is_first, 0, np.roll(last, 1)), last], -1)
