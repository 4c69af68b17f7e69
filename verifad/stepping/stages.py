"""The linear equations of a step, (1 - h A J) Z = R, solved roughly in float64.

Their residuals come from the working arithmetic, so a few rounds give all of its bits.
"""

from functools import cached_property
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.stepping.inverses import by_modes, by_series, whole
from verifad.stepping.radau import Tableau
from verifad.stepping.sizes import along_points, finite_or_zero, from_rough, largest, scaled

_STAGES_PER_BIT, _FEWEST_STAGES, _MOST_STAGES = 0.48, 12, 96
# Up to so many unknowns in a step, their matrix is inverted whole. That saves rounds, which cost
# far more where numbers are objects.
_WHOLE_IF_NATIVE, _WHOLE_OTHERWISE = 200, 600
_DIAGONAL_STAGES = 16  # The eigenvectors of a larger rule are too ill-conditioned.
_MILD_NORM = 8  # A step is not stiff if h J is no larger.
_FEW_STEPS = 8  # To invert so many small matrices is quicker than to sum their series.
_BALANCE_BITS = 400
_DRIVEN, _DRIVING_LINKS = 2.0**8, 4  # A unit is raised if the others move it by more than so many.
_EVERY_STEP = np.s_[...]
# The bits that are enough for a size, for a correction among others, and for a first solution.
_SIZE_BITS, CORRECTION_BITS, FULL_BITS = -3, 12, 53


def stages_for(arithmetic: Arithmetic, bits: int, size: int) -> int:
    """With stages in proportion to the bits, the steps are as long in every precision."""
    stages = min(max(round(bits * _STAGES_PER_BIT), _FEWEST_STAGES), _MOST_STAGES)
    return min(stages, max(_most_unknowns(arithmetic) // size, _DIAGONAL_STAGES))


def _most_unknowns(arithmetic: Arithmetic) -> int:
    return _WHOLE_IF_NATIVE if arithmetic.native else _WHOLE_OTHERWISE


def jacobian_points(tableau: Tableau, size: int) -> slice:
    """Of a step's points, those at which `Stages` needs the Jacobian: all, or the middle one."""
    if tableau.stages * size <= _most_unknowns(tableau.arithmetic):
        return slice(1, None)
    middle = (tableau.stages + 1) // 2
    return slice(middle, middle + 1)


class Stages:
    """Of steps that lie along the leading axes, with the lanes first."""

    def __init__(self, tableau: Tableau, jacobians: Array, peaks: Array) -> None:
        """`jacobians` hold h J by (..., point, equation, unknown). `peaks` are log2 of the
        unknowns' sizes by (..., unknown), which serve as their units."""
        self._tableau, self._arithmetic = tableau, tableau.arithmetic
        # The root of an unknown that stays 0 has no slope, and needs none.
        is_finite = np.isfinite(jacobians)
        self._jacobians = jacobians if is_finite.all() else np.where(is_finite, jacobians, 0)
        self.is_exact = jacobians.shape[-3] > 1
        units = finite_or_zero(peaks - finite_or_zero(peaks.max(-1, keepdims=True)))
        self._balance(np.exp2(np.round(units).clip(-_BALANCE_BITS, 0), order="F"))
        self._norms = _norms(self._balanced)
        if (self._norms > _DRIVEN).any():
            self._balance(_driven(self._units[..., 0, :], abs(self._jacobians).max(-3)))
            self._norms = _norms(self._balanced)
        if (self._norms > _MILD_NORM).any():
            self._norms = np.minimum(self._norms, _norms(self._jacobians))
        self.is_mild = self._norms <= _MILD_NORM
        """By step, whether it is not stiff."""
        method = whole if self.is_exact else by_modes
        is_many = not self.is_exact or (self._arithmetic.native and self.is_mild.size > _FEW_STEPS)
        if is_many and self.is_mild.all():
            method = by_series
        self._method = method(tableau, self._balanced)

    def _balance(self, units: Array) -> None:
        self._units: Array = units[..., None, :]
        self._balanced: Array = self._jacobians * (
            self._units[..., None, :] / self._units[..., None]
        )

    def e_folds(self, harmless: float) -> Array:
        """By lane, how much the fastest mode grows in a step; a bound, if that is `harmless`."""
        if (self._norms <= harmless).all():
            return self._norms
        points = [self._jacobians.shape[1] // 2, -1] if self.is_exact else [0]
        both = np.stack([self._jacobians[:, points], self._balanced[:, points]])
        diagonal = np.diagonal(both, axis1=-2, axis2=-1)
        discs = np.concatenate(
            [abs(both).sum(axis) - abs(diagonal) + diagonal.real for axis in (-1, -2)]
        )
        rates = discs.max(-1).min(0).max(-1)  # Gershgorin's
        if (doubted := np.isfinite(both).all((0, 2, 3, 4)) & (rates > harmless)).any():
            rates[doubted] = np.linalg.eigvals(both[1, doubted]).real.max((1, 2))
        return rates

    def _solve(self, right: Array, bits: int, steps: Any = _EVERY_STEP) -> Array:
        return self._method(right / self._units[steps], steps, bits) * self._units[steps]

    def _in_range(self, right: Array) -> tuple[Array, Array]:
        """In float64, and log2 of the unit that each lane has there."""
        if self._arithmetic is FLOAT64:
            return right, np.zeros((1,) * right.ndim)
        sizes = _by_lane(largest(self._arithmetic, right))[..., None]
        return scaled(self._arithmetic, right, sizes), sizes

    def correction(self, residuals: Array) -> Array:
        """Each step for itself. The residuals are by (..., stage, unknown)."""
        right, sizes = self._in_range(residuals)
        return from_rough(self._arithmetic, self._solve(right, CORRECTION_BITS), sizes)

    @cached_property
    def _responses(self) -> Array:
        """To a shift of each step's start, by (lane, step, stage, unknown, unknown)."""
        *leading, _, size = self._units.shape
        shape = (*leading, self._tableau.stages, size)
        columns = [self._solve(np.broadcast_to(x, shape), FULL_BITS) for x in np.eye(size)]
        return np.stack([x.T for x in columns]).T

    def _carried(self, shifts: Array) -> Array:
        """The response to these shifts of the starts, which each step passes on to the next."""
        responses = self._responses
        starts = shifts[..., None].astype(np.result_type(shifts, responses))
        for step in range(1, starts.shape[1]):
            starts[:, step] += responses[:, step - 1, -1] @ starts[:, step - 1]
        return (responses * np.asfortranarray(starts[:, :, None, None, :, 0])).sum(-1)

    def shifted(self, shifts: Array) -> Array:
        """Like `chained`, for shifts of the starts by (lane, step, 1, unknown)."""
        if not self.is_exact:
            return self.chained(shifts.repeat(self._tableau.stages, 2), CORRECTION_BITS)
        right, sizes = self._in_range(shifts)
        return from_rough(self._arithmetic, self._carried(right[:, :, 0]), sizes)

    def chained(self, residuals: Array, bits: int) -> Array:
        """For steps along the second axis, each of which starts where the one before it ends."""
        right, sizes = self._in_range(residuals)
        if self.is_exact:
            found = self._solve(right, bits)
            found = found + self._carried(np.pad(found[:, :-1, -1], ((0, 0), (1, 0), (0, 0))))
        else:  # A large system has no room for its responses.
            parts = [np.zeros((1, 1, 1))]
            for step in range(right.shape[1]):
                parts.append(self._solve(right[:, step] + parts[-1][:, -1:], bits, np.s_[:, step]))
            found = np.stack(parts[1:], 1)
        return from_rough(self._arithmetic, found, sizes)

    def effect(self, residuals: Array, length: Array | None = None) -> Array:
        """log2 of the largest correction in each step, by (..., unknown). With the `length` of
        the steps, the residuals are those of the slopes."""
        right, sizes = self._in_range(residuals if length is None else residuals * length)
        if length is not None:
            right = along_points(self._tableau.rough_weights, right)
        return largest(FLOAT64, self._solve(right, _SIZE_BITS)) + sizes[..., 0]

    def spread(self, shifts: Array, signs: Array) -> Array:
        """Likewise, if log2 of the moves of each step's start are these `shifts`."""
        sizes = _by_lane(shifts)
        moves = (np.exp2(shifts - sizes) * signs)[..., None, :]
        right = np.repeat(moves, self._tableau.stages, -2)
        return largest(FLOAT64, self._solve(right, _SIZE_BITS)) + sizes


def _driven(units: Array, couplings: Array) -> Array:
    """An unknown that others drive is about to be large, however small it has been so far."""
    damping = 1 + np.diagonal(couplings, axis1=-2, axis2=-1)
    for _ in range(_DRIVING_LINKS):
        units = np.maximum(units, (couplings * units[..., None, :]).max(-1) / damping / _DRIVEN)
        units = units / units.max(-1, keepdims=True)
    return np.maximum(units, 2.0**-_BALANCE_BITS)


def _norms(jacobians: Array) -> Array:
    """By step, the largest sum along a row."""
    return abs(jacobians).sum(-1).max((-2, -1))


def _by_lane(sizes: Array) -> Array:
    others = tuple(range(1, sizes.ndim))
    return np.round(finite_or_zero(np.fmax.reduce(sizes, others, keepdims=True)))
