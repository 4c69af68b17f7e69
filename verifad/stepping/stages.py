"""The linear equations of a step, (1 - h A J) Z = R, solved roughly in float64.

Their residuals come from the working arithmetic, so a few rounds give all of its bits.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.matrices.factors import inverse
from verifad.stepping.radau import Tableau
from verifad.stepping.sizes import finite_or_zero, from_rough, largest, scaled

_STAGES_PER_BIT, _FEWEST_STAGES, _MOST_STAGES = 0.3, 10, 96
# Up to so many unknowns in a step, their matrix is inverted whole. That saves rounds, which cost
# far more where numbers are objects.
_WHOLE_IF_NATIVE, _WHOLE_OTHERWISE = 200, 600
_DIAGONAL_STAGES = 16  # The eigenvectors of a larger rule are too ill-conditioned.
_BALANCE_BITS = 400
_EVERY_STEP = np.s_[...]


def stages_for(arithmetic: Arithmetic, bits: int, size: int) -> int:
    """With stages in proportion to the bits, the steps are as long in every precision."""
    stages = min(max(round(bits * _STAGES_PER_BIT), _FEWEST_STAGES), _MOST_STAGES)
    if _is_whole(arithmetic, stages, size):
        return stages
    return max(min(stages, _DIAGONAL_STAGES), _WHOLE_OTHERWISE // size * (not arithmetic.native))


def _is_whole(arithmetic: Arithmetic, stages: int, size: int) -> bool:
    return stages * size <= (_WHOLE_IF_NATIVE if arithmetic.native else _WHOLE_OTHERWISE)


def jacobian_points(tableau: Tableau, size: int) -> slice:
    """Of a step's points, those at which `Stages` needs the Jacobian: all, or the middle one."""
    if _is_whole(tableau.arithmetic, tableau.stages, size):
        return slice(1, None)
    middle = (tableau.stages + 1) // 2
    return slice(middle, middle + 1)


@lru_cache(maxsize=8)
def _diagonalised(tableau: Tableau) -> tuple[Array, Array, Array]:
    values, vectors = np.linalg.eig(tableau.rough_weights)
    return values, vectors, np.linalg.inv(vectors)


class Stages:
    """Of steps that lie along the leading axes, with the lanes first."""

    def __init__(self, tableau: Tableau, jacobians: Array, peaks: Array) -> None:
        """`jacobians` hold h J by (..., point, equation, unknown). `peaks` are log2 of the
        unknowns' sizes by (..., unknown), which serve as their units."""
        self._tableau, self._arithmetic = tableau, tableau.arithmetic
        units = finite_or_zero(peaks - finite_or_zero(peaks.max(-1, keepdims=True)))
        self._units = np.exp2(np.round(units).clip(-_BALANCE_BITS, 0))[..., None, :]
        self.jacobians = jacobians * self._units[..., None, :] / self._units[..., None]
        *steps, points, size, _ = jacobians.shape
        self.is_exact = points > 1
        if self.is_exact:
            by_row = self.jacobians.swapaxes(-3, -2)[..., None, :, :, :]
            coupled = tableau.rough_weights[:, None, :, None] * by_row
            matrices = np.eye(points * size) - coupled.reshape(*steps, points * size, -1)
        else:  # With one Jacobian for all stages, they come apart along the rule's eigenvectors.
            matrices = np.eye(size) - _diagonalised(tableau)[0][:, None, None] * self.jacobians
        self._inverses = inverse(FLOAT64, matrices)

    def _solve(self, right: Array, steps: Any = _EVERY_STEP) -> Array:
        inverses, units = self._inverses[steps], self._units[steps]
        balanced = right / units
        if self.is_exact:
            found = inverses @ balanced.reshape(*right.shape[:-2], -1, 1)
            return found.reshape(right.shape) * units
        _, vectors, rows = _diagonalised(self._tableau)
        found = vectors @ (inverses @ (rows @ balanced)[..., None])[..., 0]
        is_complex = right.dtype.kind == "c" or self.jacobians.dtype.kind == "c"
        return (found if is_complex else found.real) * units

    def _in_range(self, right: Array) -> tuple[Array, Array]:
        """In float64, and log2 of the unit that each lane has there."""
        if self._arithmetic is FLOAT64:
            return right, np.zeros((1,) * right.ndim)
        sizes = _by_lane(largest(self._arithmetic, right))[..., None]
        return scaled(self._arithmetic, right, sizes), sizes

    def correction(self, residuals: Array) -> Array:
        """Each step for itself. The residuals are by (..., stage, unknown)."""
        right, sizes = self._in_range(residuals)
        return from_rough(self._arithmetic, self._solve(right), sizes)

    def chained(self, residuals: Array) -> Array:
        """For steps along the second axis, each of which starts where the one before it ends."""
        right, sizes = self._in_range(residuals)
        found, carried = [], 0
        for step in range(right.shape[1]):
            found.append(self._solve(right[:, step] + carried, np.s_[:, step]))
            carried = found[-1][:, -1:]
        return from_rough(self._arithmetic, np.stack(found, 1), sizes)

    def effect(self, residuals: Array) -> Array:
        """log2 of the largest correction in each step, by (..., unknown)."""
        right, sizes = self._in_range(residuals)
        return largest(FLOAT64, self._solve(right)) + sizes[..., 0]

    def spread(self, shifts: Array, signs: Array) -> Array:
        """Likewise, if log2 of the moves of each step's start are these `shifts`."""
        sizes = _by_lane(shifts)
        moves = (np.exp2(shifts - sizes) * signs)[..., None, :]
        right = np.repeat(moves, self._tableau.stages, -2)
        return largest(FLOAT64, self._solve(right)) + sizes


def _by_lane(sizes: Array) -> Array:
    others = tuple(range(1, sizes.ndim))
    return np.round(finite_or_zero(np.fmax.reduce(sizes, others, keepdims=True)))
