"""Look between the stages of a step: for events, for switches, and for pulses that they miss."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import UndefinedError
from verifad.stepping.accuracy import PROBE_BITS, TAIL, Accuracy, above
from verifad.stepping.collocation import Step
from verifad.stepping.curves import Curves
from verifad.stepping.equations import Equations, Points
from verifad.stepping.sizes import finite_or_zero, from_rough, largest, scaled

SAME_PLACE = 2.0**-40
"""Of two zeros this close, an event's comes first, since a switch may stop its function."""
_MARGIN_BITS = 2  # above the noise
_CURVE_BITS = 46  # A curve in float64 is right to so many bits of its largest value.
_PERIODIC_BITS = 16  # A periodic height must be resolved so well, or it may alias.
_GRAZING_SHARE = 0.25  # An extremum grazes if it is within this share of the bits from the noise.
_PULSE_BITS = 6  # A slope between the stages may stray from their curve by so much more than noise.
_ROUGH_BITS = 10  # The coefficients of a kink fall by less, and stand so far above the noise.


class Crossing(NamedTuple):
    function: int
    place: float
    is_timed: bool
    """The function passes through 0 there. Else it has jumped, at the start of the step."""


@dataclass
class Sight:
    """Of the functions of events and switches along a step. Values are in units of 2**`scale`."""

    values: Array
    """By (lane, function, point)."""
    scale: Array
    margin: Array
    """Within this a value cannot be told from 0."""
    is_used: Array
    is_resolved: Array
    curves: Curves
    slopes: Curves
    """One for each lane and function, lane by lane."""
    grazing: float
    """So many margins from 0, an extremum counts as touching it."""

    def rates(self) -> Array:
        """At the end of the step, in units of its length."""
        return self.slopes.on_grid[:, -1].reshape(self.margin.shape)

    def departures(self) -> Array:
        """The sign with which each function first stands clear of 0, or 0 if it never does."""
        is_clear = abs(self.values) > self.margin[..., None]
        first = np.take_along_axis(self.values, is_clear.argmax(-1)[..., None], -1)[..., 0]
        return np.where(is_clear.any(-1), np.sign(first), 0).astype(int)

    def search(self, sides: Array) -> tuple[dict[int, Crossing], Array]:
        """By lane, the first function to leave its side; and for each function the first place at
        which it only touches 0, or inf."""
        signs, margins = (sides * self.is_used).ravel(), self.margin.ravel()
        heights = self.curves.on_grid * signs[:, None]
        # Between two places of the grid a curve falls by less than its steepest slope allows.
        fall = abs(self.slopes.on_grid).max(1) * np.diff(self.curves.grid).max()
        is_low = (heights < (fall + margins * self.grazing)[:, None]) & (signs != 0)[:, None]
        # What follows a lane's first clear crossing does not matter.
        is_beyond = heights < -np.maximum(margins * self.grazing, 2.0**-_CURVE_BITS)[:, None]
        has_crossed = is_beyond.reshape(*sides.shape, -1).any(1).cumsum(1) > 1
        rows = np.flatnonzero((is_low & ~has_crossed.repeat(sides.shape[1], 0)).any(1))
        found, touches = dict[int, Crossing](), np.full(signs.size, np.inf)
        owners, turns = self.slopes.take(rows).zeros()
        for number, row in enumerate(rows.tolist()):
            lane, function = divmod(row, sides.shape[1])
            place, touches[row] = self._along(row, signs[row], turns[owners == number])
            if place is not None and (lane not in found or place < found[lane].place - SAME_PLACE):
                is_timed = signs[row] * self.values[lane, function, 0] >= -margins[row]
                found[lane] = Crossing(function, place, bool(is_timed))
        return found, touches.reshape(sides.shape)

    def _along(self, row: int, side: int, turns: Array) -> tuple[float | None, float]:
        """Where one function first leaves its side, and where it touches 0 before that."""
        margin, exact = self.margin.flat[row], self.values.reshape(-1, self.values.shape[-1])[row]
        inner = self.curves.grid[1:-1]
        order = np.argsort(places := np.concatenate([[0, 1], turns, inner]), kind="stable")
        between = self.curves.at(np.array([row]), turns), self.curves.on_grid[row, 1:-1]
        places, heights = places[order], side * np.concatenate([exact[[0, -1]], *between])[order]
        is_end = (order < 2) & (heights < -margin)
        blur = max(margin, 2.0**-_CURVE_BITS)
        is_turn = (order >= 2) & (order < 2 + len(turns))
        is_high = heights > (grazing := max(margin * self.grazing, blur))
        is_inside = (
            np.logical_or.accumulate(is_high) & np.logical_or.accumulate(is_high[::-1])[::-1]
        )
        is_touch = is_turn & is_inside & (abs(heights) <= grazing)
        touch = places[is_touch].min(initial=np.inf)
        is_beyond = is_end | (heights < -np.where(is_inside, grazing, blur))
        if not is_beyond.any():
            return None, touch
        before = np.flatnonzero(heights[: is_beyond.argmax()] > 0)
        if not before.size:
            return 0.0, touch
        low, high = (places[[last]] for last in (before[-1], before[-1] + 1))
        return float(self.curves.zeros_between(np.array([row]), low, high)[0]), touch


class Watch:
    def __init__(self, equations: Equations, accuracy: Accuracy, step: Step) -> None:
        self._equations, self._accuracy, self._step = equations, accuracy, step
        self._arithmetic, self._count = accuracy.arithmetic, len(equations.events)
        self._count += len(equations.switches)
        self._values = self._at(step.points)
        self._is_used = equations.used(step.points.modes)

    def _at(self, points: Points, are_perturbed: bool = False) -> Array:
        """An equation may be singular at its start, and then the first stage stands in for it."""
        values = self._equations.watched(points, are_perturbed)
        values[:, 0] = np.where(self._arithmetic.finite(values[:, 0]), values[:, 0], values[:, 1])
        return values

    def sight(self, least_margins: Array) -> Sight:
        """`least_margins` are log2, by (lane, function)."""
        accuracy, arithmetic, points = self._accuracy, self._arithmetic, self._step.points
        values, is_used = self._values[..., : self._count], self._is_used[:, : self._count]
        if arithmetic.is_complex(values):
            raise UndefinedError("an event or a branch of a differential equation is complex")
        reach = self._step.judgement.tolerance - accuracy.lost_bits + PROBE_BITS
        moved = points.y + accuracy.moves(np.broadcast_to(reach[:, None], points.y.shape))
        others = self._at(points._replace(y=moved), are_perturbed=True)[..., : self._count]
        noise = np.fmax.reduce(arithmetic.log2(others - values), 1) - PROBE_BITS
        scale = largest(arithmetic, values)
        noise = np.fmax(noise, scale - accuracy.bits) + accuracy.lost_bits + _MARGIN_BITS
        tail = largest(arithmetic, accuracy.spectrum(values, np.s_[-TAIL:]))
        is_resolved = above(np.where(is_used, tail, -np.inf), noise + _MARGIN_BITS) <= 0
        scale = np.round(finite_or_zero(scale))
        rows = np.nan_to_num(scaled(arithmetic, values, scale[:, None]).swapaxes(1, 2))
        curves = Curves.through(accuracy.tableau, rows.reshape(-1, rows.shape[-1]))
        margin = np.exp2(np.fmax(noise, least_margins) - scale)
        grazing = 2 ** ((accuracy.bits - 2 * accuracy.lost_bits) * _GRAZING_SHARE)
        return Sight(rows, scale, margin, is_used, is_resolved, curves, curves.slopes(), grazing)

    def pulses(self) -> Array:
        """By lane, a place at which the right side strays from the curve through the stages, or
        inf. It is tried at the zeros and the extrema of the heights."""
        arithmetic, found = self._arithmetic, np.full(len(self._values), np.inf)
        heights = self._values[..., self._count :]
        scale = finite_or_zero(largest(arithmetic, heights))
        rows = np.nan_to_num(scaled(arithmetic, heights, scale[:, None]).real.swapaxes(1, 2))
        rows *= self._is_used[:, self._count :, None]
        curves = Curves.through(self._accuracy.tableau, rows.reshape(-1, rows.shape[-1]))
        tails = abs(curves.coefficients[:, -TAIL:]).max(1).reshape(scale.shape)
        aliases = (np.log2(tails) + scale > -_PERIODIC_BITS) & self._equations.is_periodic
        found[aliases.any(1)] = 0.5
        varies = np.flatnonzero(np.ptp(curves.on_grid, axis=1) > 2.0**-_CURVE_BITS)
        curves = curves.take(varies)
        owners, places = map(
            np.concatenate, zip(curves.zeros(), curves.slopes().zeros(), strict=True)
        )
        lanes = varies[owners] // scale.shape[1]
        is_inside = (places > self._accuracy.tableau.rough_points[1]) & (places < 1)
        if is_inside.any():
            lanes, places = lanes[is_inside], places[is_inside]
            strays = self._strays(lanes, places)
            np.minimum.at(found, lanes[strays], places[strays])
        return found

    def _strays(self, rows: Array, places: Array) -> Array:
        step, accuracy, arithmetic = self._step, self._accuracy, self._arithmetic
        tableau, start = accuracy.tableau, step.points.take(rows).at(slice(1))
        polynomials = tableau.polynomials(places, tableau.stages)[:, None]
        polynomials = from_rough(arithmetic, polynomials, np.zeros(1))
        t = start.t + step.length[rows, None] * arithmetic.array(places[:, None])
        own = self._equations.slopes(
            start._replace(t=t, y=start.y + polynomials @ step.spectrum[rows])
        )
        defect = arithmetic.log2(own - polynomials @ (tableau.spectrum @ step.slopes)[rows])[:, 0]
        # The curves have no more bits than float64, and a slope magnifies the error of a value.
        coarse = max(accuracy.step_bits - _CURVE_BITS, accuracy.lost_bits)
        by_values = step.judgement.tolerance - arithmetic.log2(step.length)[:, None]
        allowed = np.fmax(by_values - accuracy.lost_bits, step.slope_noise) + coarse
        return above(defect, allowed[rows] + _PULSE_BITS) > 0


def is_rough(accuracy: Accuracy, step: Step) -> Array:
    """By lane, whether the slopes have a kink or a jump, which only a tiny step lets pass."""
    sizes = accuracy.arithmetic.log2(accuracy.tableau.spectrum @ step.slopes)[:, 1:]
    smooth = np.fmax(
        sizes.max(1) - _ROUGH_BITS, step.slope_noise + accuracy.lost_bits + _ROUGH_BITS
    )
    return above(sizes[:, -TAIL:].max(1), smooth) > 0
