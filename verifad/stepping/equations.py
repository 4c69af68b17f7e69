"""What the stepper needs to know of a differential equation."""

from typing import NamedTuple, Protocol

from verifad.arithmetic import Array


class Points(NamedTuple):
    lanes: Array
    t: Array
    """By (lane, point)."""
    y: Array
    """By (lane, point, unknown)."""
    modes: Array
    """Whole numbers by (lane, mode), which say what branches the right side takes."""

    def at(self, points: slice) -> "Points":
        return self._replace(t=self.t[:, points], y=self.y[:, points])

    def take(self, rows: Array) -> "Points":
        return Points(*(x[rows] for x in self))


class Event(NamedTuple):
    direction: int
    """It counts only if its function rises (1) or falls (-1); with 0, in both cases."""
    terminal: int
    """The solution ends when it has occurred so often; never if 0."""


class Switch(NamedTuple):
    """Where its function changes sign, a mode changes."""

    mode: int
    shift: int
    """If 0, the mode is that sign. Else the function is positive, and the mode changes by this."""


class Equations(Protocol):
    """Results are by (lane, point, entry). Those that `are_perturbed` have every rounding
    exaggerated to `PROBE_UNITS`."""

    events: tuple[Event, ...]
    switches: tuple[Switch, ...]
    is_periodic: Array
    """For each height. These are the formulas at whose zeros and extrema a pulse may hide."""
    may_jump: bool
    """Whether the right side may have a jump or a kink that no switch shows."""

    def slopes(self, points: Points, are_perturbed: bool = False) -> Array: ...

    def jacobians(self, points: Points, may_be_rough: bool = False) -> Array:
        """By (lane, point, equation, unknown). Rough ones are computed in float64."""

    def watched(self, points: Points, are_perturbed: bool = False) -> Array:
        """The functions of the events, those of the switches, and the heights."""

    def first_modes(self, points: Points) -> Array:
        """At the single point of each lane, as `Points` has them."""

    def used(self, modes: Array) -> Array:
        """By (lane, watched function), whether it lies in a branch that is taken."""

    def jumped(self, points: Points, crossings: Array, are_timed: Array) -> Array:
        """The unknowns just after these switches have changed sign."""

    def fault(self, points: Points) -> str:
        """Why the right side has no value at this one point; nothing if it has one."""
