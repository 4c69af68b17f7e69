"""One step in each of some lanes: Newton's method on its stages, and how long the next may be."""

from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.stepping.accuracy import PROBE_BITS, TAIL, Accuracy, Judgement, above
from verifad.stepping.equations import Equations, Points
from verifad.stepping.sizes import finite_or_zero, largest, rough
from verifad.stepping.stages import Stages, jacobian_points

_STAGES = slice(1, None)
_PATIENCE, _PROGRESS_BITS = 3, 0.5  # It is given up after so many rounds that gain less.
_MOST_JACOBIANS, _MOST_ROUGH_JACOBIANS = 8, 2
_FAR_BITS = -1  # After a larger change the noise, and a rough Jacobian, are taken again.
_SETTLED_SHARE, _SETTLED_BITS = 1 / 10, 30  # After a change of so few bits the Jacobians stay.
_SLOW_ROUNDS_PER_BIT = 0.4
# All in bits of the step's length.
_MOST_GROWTH, _MOST_SHRINKING, _AFTER_FAILURE, _SAFETY = 2, 4, -2, 0.3
_SPARE_DEGREES = 3.5  # A step aims at coefficients that fall to the tolerance so much earlier.
_E_FOLDS_PER_STAGE = 0.3
_FALL_SHARE = 0.1  # of the bits, by which an unknown may fall in one step


class Step(NamedTuple):
    points: Points
    """The start and the stages."""
    length: Array
    slopes: Array
    slope_noise: Array
    spectrum: Array
    """Of the change since the start, by (lane, degree, unknown)."""
    judgement: Judgement
    has_converged: Array
    is_accurate: Array
    growth: Array
    """log2 of the factor by which the next try should be longer."""


class Collocation:
    def __init__(
        self, equations: Equations, accuracy: Accuracy, guess: Points, length: Array, peaks: Array
    ) -> None:
        """`peaks` are log2 of the largest values so far, by (lane, unknown)."""
        self._equations, self._accuracy, self._arithmetic = equations, accuracy, accuracy.arithmetic
        self._points, self._length, self._peaks = guess, length, peaks

    def solved(self, has_failed: bool) -> Step:
        """If the last try `has_failed`, a Jacobian in float64 may have been to blame."""
        self._has_failed = has_failed
        accuracy = self._accuracy
        has_converged, rounds = self._iterate()
        spectrum = accuracy.spectrum(self._points.y)
        judgement = accuracy.judged(
            self._points.y, spectrum, self._noise, self._floor, self._stages
        )
        excess, room = judgement.excess, self._room_to_grow()
        shrinking = -np.minimum(
            excess / (accuracy.tableau.stages - TAIL) + _SAFETY, _MOST_SHRINKING
        )
        growth = np.where(excess <= 0, _growth(judgement), shrinking)
        if rounds > accuracy.bits * _SLOW_ROUNDS_PER_BIT:
            growth = np.minimum(growth, 0)
        growth = np.minimum(growth, np.fmin(room - _SAFETY, self._room_to_fall(judgement)))
        has_converged &= ~np.isnan(growth)
        return Step(
            self._points,
            self._length,
            self._slopes,
            self._slope_noise,
            spectrum,
            judgement,
            has_converged,
            has_converged & (excess <= 0) & (room >= 0),
            np.where(has_converged, growth, _AFTER_FAILURE),
        )

    def _iterate(self) -> tuple[Array, int]:
        """The lanes that have converged, and the rounds that it took."""
        accuracy, arithmetic, y = self._accuracy, self._arithmetic, self._points.y
        length, weights = self._length[:, None, None], accuracy.tableau.weights
        best, idle = np.full(len(y), np.inf), np.zeros(len(y), dtype=int)
        rounds, distance = 0, np.inf
        while True:
            self._slopes = self._equations.slopes(self._points.at(_STAGES))
            if not rounds or self._is_stale(rounds, distance):
                self._linearise()
                if distance > _FAR_BITS:
                    self._measure_noise()
            residuals = (y[:, :1] - y[:, 1:]) + length * (weights @ self._slopes)
            correction = self._stages.correction(residuals)
            y[:, 1:] += correction
            rounds += 1
            scale, change = largest(arithmetic, y), largest(arithmetic, correction)
            peaks = np.fmax(self._peaks, scale)
            self._floor = accuracy.floor(peaks, peaks.max(1, keepdims=True))
            excess = above(change, accuracy.reachable(scale, self._noise, self._floor))
            idle = np.where(excess < best - _PROGRESS_BITS, 0, idle + 1)
            best, is_open = np.fmin(best, excess), (excess > 0) & (idle <= _PATIENCE)
            # The noise at a poor guess may be far too large to go by.
            relative = above(change, np.fmax(scale, self._floor + accuracy.bits))
            is_open |= (relative > _FAR_BITS) & (rounds <= _PATIENCE)
            if not is_open.any():
                return excess <= 0, rounds
            distance = relative[is_open].max()

    def _is_stale(self, rounds: int, distance: float) -> bool:
        """Whether the Jacobians are taken again after a relative change of 2**distance."""
        if not self._stages.is_exact:
            return rounds < _MOST_ROUGH_JACOBIANS and distance > _FAR_BITS
        settled = -min(self._accuracy.bits * _SETTLED_SHARE, _SETTLED_BITS)
        return rounds < _MOST_JACOBIANS and distance > settled

    def _linearise(self) -> None:
        arithmetic, tableau, points = self._arithmetic, self._accuracy.tableau, self._points
        at = points.at(jacobian_points(tableau, points.y.shape[-1]))
        jacobians = self._equations.jacobians(at, may_be_rough=not self._has_failed)
        length = self._length if jacobians.dtype == object else rough(arithmetic, self._length)
        jacobians = jacobians * length[:, None, None, None]
        peaks = np.fmax(self._peaks, largest(arithmetic, points.y))
        self._stages = Stages(tableau, rough(arithmetic, jacobians), peaks)

    def _measure_noise(self) -> None:
        """How far rounding in the right side moves the stages."""
        arithmetic, points = self._arithmetic, self._points.at(_STAGES)
        moves = self._equations.slopes(points, are_perturbed=True) - self._slopes
        moves = np.where(arithmetic.finite(moves), moves, arithmetic.zeros(()))
        self._slope_noise = largest(arithmetic, moves) - PROBE_BITS
        self._noise = self._stages.effect(moves, self._length[:, None, None]) - PROBE_BITS

    def _room_to_grow(self) -> Array:
        """log2 of how much longer each step may be. A long step damps even what should grow, and
        would hide an instability that is still as small as the rounding."""
        most = self._accuracy.tableau.stages * _E_FOLDS_PER_STAGE
        return np.log2(most / np.maximum(self._stages.e_folds(most / 2**_MOST_GROWTH), 0))

    def _room_to_fall(self, judgement: Judgement) -> Array:
        """Likewise for a decay, whose end has the rounding errors of its start."""
        y = self._points.y
        scale, late = (largest(self._arithmetic, x) for x in (y, y[:, -y.shape[1] // 4 :]))
        falls = np.where(late > judgement.tolerance, scale - late, 0).max(1)
        return np.log2(self._accuracy.bits * _FALL_SHARE / falls).clip(-1)


def _growth(judgement: Judgement) -> Array:
    """Coefficient j scales as the j-th power of the step. The last one that stands clear of the
    tolerance shows how fast they fall."""
    sizes = judgement.spectrum - finite_or_zero(judgement.tolerance)[:, None]
    stages = sizes.shape[1]
    degrees = np.arange(1, stages)[:, None]
    span = np.maximum(sizes.max(1, keepdims=True), 0)
    wanted = span / (stages - _SPARE_DEGREES)
    is_clear = sizes[:, 1:] > 0
    last = np.where(is_clear, degrees, 0).max(1, keepdims=True)
    falls = (span - sizes[:, 1:]) / degrees
    growth = np.where(is_clear & (degrees > last - TAIL), falls - wanted, np.inf)
    # The first few coefficients say nothing about the fall, and leave room anyway.
    growth = np.where(last < stages // 3, np.inf, growth)
    return growth.min((1, 2)).clip(-_SAFETY, _MOST_GROWTH)
