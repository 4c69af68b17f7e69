"""Whether a step is accurate: its Legendre coefficients must fall to the level of rounding.

Each unknown is held against its own size. All quantities are log2, by (..., unknown).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.stepping.radau import Tableau
from verifad.stepping.sizes import along_points, from_rough, largest
from verifad.stepping.stages import Stages

PROBE_UNITS = 64
"""Noise is measured by moving every number by up to so many rounding units."""
PROBE_BITS = math.log2(PROBE_UNITS)
TAIL = 2
"""So many of the last coefficients are tested, since every other one may vanish."""
_SLACK_BITS = 3  # The rounding of the coefficients themselves stays below that.
_DECAY_BITS = 900  # A decay is followed so far below its peak, and a rise from so far below 1.


class Judgement(NamedTuple):
    level: Array
    """Of the error that the step adds."""
    tolerance: Array
    spectrum: Array
    """The last coefficients, or all, by (..., degree, unknown)."""

    @property
    def excess(self) -> Array:
        """By step, how far the tail is above the tolerance; NaN if there is no telling."""
        return above(self.spectrum[..., -TAIL:, :].max(-2), self.tolerance)


def above(sizes: Array, bounds: Array) -> Array:
    """The most by which one of the sizes along the last axis is above its bound."""
    return np.where(sizes == -np.inf, -np.inf, sizes - bounds).max(-1)


class Accuracy:
    """What is asked of the steps. A perturbed run has `units`, and then acts like a run in which
    every rounding and every step errs by so many times more."""

    def __init__(self, tableau: Tableau, bits: int, units: int = 0, step_bits: int = 0) -> None:
        """With fewer `step_bits`, the steps are chosen for those, and only solved to all `bits`.
        Their error is then a smooth function of the inputs, which a stencil can bear."""
        self.step_bits = min(step_bits or bits, bits)
        self.tableau, self.arithmetic, self.bits, self.units = (
            tableau,
            tableau.arithmetic,
            bits,
            units,
        )
        self.lost_bits = math.log2(units or 1)
        self._least = self.arithmetic.bits - self.arithmetic.max_exponent
        self._generator = np.random.default_rng(units)

    def random(self, shape: tuple[int, ...]) -> Array:
        return self._generator.uniform(-1, 1, shape[::-1]).T

    def moves(self, sizes: Array) -> Array:
        """Random numbers of up to these sizes."""
        return from_rough(self.arithmetic, self.random(sizes.shape), sizes)

    def floor(self, peaks: Array, overall: Array) -> Array:
        """The errors that are accepted however small an unknown is. Without them a decay, or a
        high power of the time, would take steps without end.

        `peaks` are the unknowns' largest sizes so far, and `overall` is the largest of any.
        """
        # This is negligible for an unknown that has never been larger.
        negligible = np.fmax(overall, -_DECAY_BITS) - self.bits
        floor = np.where(peaks < negligible, negligible - self.bits, self.exhaustion(peaks))
        return np.fmax(floor, self._least)

    def exhaustion(self, peaks: Array) -> Array:
        """A decay is not followed below this, and so has no smaller error."""
        return np.where(
            peaks > -np.inf, np.fmax(peaks - self.bits - _DECAY_BITS, self._least), peaks
        )

    def final(self, values: Array, level: Array, peaks: Array) -> Array:
        """At the end of a step: perturbed if the run is, and else 0 where they are exhausted."""
        exhaustion = self.exhaustion(peaks)
        if self.units:
            return values + self.moves(np.fmax(level, exhaustion) + self.lost_bits)
        is_exhausted = self.arithmetic.log2(values) < exhaustion + _SLACK_BITS
        return np.where(is_exhausted, self.arithmetic.zeros(()), values)

    def reachable(self, scale: Array, noise: Array, floor: Array) -> Array:
        """What an iteration should get its corrections down to."""
        return np.fmax(np.fmax(scale - self.bits, noise), floor) + _SLACK_BITS + self.lost_bits

    def judged(
        self, points: Array, spectrum: Array, noise: Array, floor: Array, stages: Stages
    ) -> Judgement:
        """`points` are the values at the start and the stages. They have this `spectrum`."""
        sizes, scale = self.arithmetic.log2(spectrum), largest(self.arithmetic, points)
        tail = sizes[..., -TAIL:, :].max(-2)
        level = np.fmax(np.fmax(scale - self.bits, noise), np.minimum(tail, floor))
        # An error at the start of a stiff step sets off a transient, which is not worth following.
        if not stages.is_mild.all():
            noise = np.fmax(noise, stages.spread(level, np.sign(self.random(level.shape))))
        tolerance = self.reachable(scale, noise, floor)
        return Judgement(level, tolerance + (self.bits - self.step_bits), sizes)

    def spectrum(self, points: Array, degrees: Any = None) -> Array:
        """Of the change since the start of the step: these `degrees`, or all."""
        spectrum, changes = self.tableau.spectrum, points[..., 1:, :] - points[..., :1, :]
        return (
            spectrum @ changes
            if degrees is None
            else along_points(spectrum.entries[degrees], changes)
        )
