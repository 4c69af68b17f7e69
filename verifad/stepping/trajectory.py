"""The steps that were taken, and where the times and events that were asked for lie among them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import UndefinedError, VerifadError
from verifad.stepping.radau import Tableau

NONE = -1


class Tie(IntFlag):
    """Where in a step a function of an event or a switch is 0 without being what ends the step."""

    START = 1
    INSIDE = 2
    END = 4


class Steps(NamedTuple):
    """Each field has a row for each step."""

    lane: Array
    start: Array
    end: Array
    points: Array
    """The unknowns at the start and the stages."""
    final: Array
    """The time and the unknowns at the end, as they are read."""
    modes: Array
    output: Array
    """The number of the time that it ends at, or `NONE`."""
    crossing: Array
    """The number of the function whose change of sign it ends at, or `NONE`."""
    is_timed: Array
    """That function passes through 0, which fixes the time."""
    is_event: Array
    """It is that of an event, and has the direction that counts."""
    ties: Array
    """By function."""
    is_coarse: Array
    """It starts at a singularity, and is accepted because it is tiny."""
    is_rough: Array
    """It passes a kink or a jump that no switch shows."""

    def take(self, rows: Array) -> "Steps":
        return Steps(*(field[rows] for field in self))

    @property
    def is_boundary(self) -> Array:
        return (self.output != NONE) | (self.crossing != NONE)


class Place(NamedTuple):
    """One of the times asked for, an occurrence of an event, or the end of the solution."""

    kind: Literal["time", "event", "end"]
    number: int = 0
    occurrence: int = 0
    """It counts from the last one if it is negative."""


@dataclass(eq=False)
class Trajectory:
    tableau: Tableau
    steps: Steps
    """Lane by lane, and in their order within each."""
    causes: Sequence[VerifadError | None]
    """By lane, why it has not come to its end."""

    @property
    def lanes(self) -> int:
        return len(self.causes)

    @cached_property
    def offsets(self) -> Array:
        """The first step of each lane, and the number of all."""
        return np.searchsorted(self.steps.lane, np.arange(self.lanes + 1))

    @cached_property
    def has_failed(self) -> Array:
        return np.array([cause is not None for cause in self.causes])

    @cached_property
    def segments(self) -> Array:
        """For each step, how many of the earlier ones of its lane end at a boundary."""
        counts = np.concatenate([[0], self.steps.is_boundary.cumsum()])
        return counts[:-1] - counts[self.offsets[self.steps.lane]]

    def take(self, lanes: Array) -> "Trajectory":
        rows = [np.arange(self.offsets[lane], self.offsets[lane + 1]) for lane in lanes]
        owners = np.arange(len(lanes)).repeat(list(map(len, rows)))
        steps = self.steps.take(np.concatenate(rows))._replace(lane=owners)
        return Trajectory(self.tableau, steps, [self.causes[lane] for lane in lanes])

    @cached_property
    def _at_times(self) -> Array:
        rows = np.flatnonzero(self.steps.output != NONE)
        table = np.full((self.steps.output.max(initial=0) + 1, self.lanes), NONE)
        table[self.steps.output[rows], self.steps.lane[rows]] = rows
        return table

    def _of_kind(self, place: Place) -> Array:
        if place.kind == "time":
            return np.flatnonzero(self.steps.output != NONE)
        if place.kind == "event":
            return np.flatnonzero(self.steps.is_event & (self.steps.crossing == place.number))
        return np.arange(len(self.steps.lane))

    def counts(self, place: Place) -> Array:
        """By lane, how many of the times it has reached, or how often the event has occurred."""
        return np.bincount(self.steps.lane[self._of_kind(place)], minlength=self.lanes)

    def rows(self, place: Place) -> Array:
        """By lane, the step that ends there, or `NONE`."""
        if place.kind == "time":
            if place.number < len(self._at_times):
                return self._at_times[place.number]
            return np.full(self.lanes, NONE)
        counts, rows = self.counts(place), np.append(self._of_kind(place), NONE)
        number = place.occurrence if place.kind == "event" else -1
        is_known = counts > number
        if number < 0:
            is_known = (counts >= -number) & ~self.has_failed
        first = counts.cumsum() - (counts if number >= 0 else 0)
        return rows[np.where(is_known, first + number, NONE)]

    def cause(self, place: Place) -> VerifadError | None:
        """Why the first lane without that place has none."""
        for lane in np.flatnonzero(self.rows(place) == NONE)[:1]:
            if cause := self.causes[lane]:
                return copy(cause)  # It may be raised again, for another point.
            if place.kind == "time":
                return UndefinedError(
                    "an event ends the solution before the time that is asked for"
                )
            count = self.counts(place)[lane]
            if not count:
                return UndefinedError(f"event {place.number} does not occur in the range of times")
            return UndefinedError(f"event {place.number} occurs only {count} times")
        return None
