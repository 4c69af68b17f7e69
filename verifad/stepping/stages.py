"""The linear equations of a step, (1 - h A J) Z = R, solved roughly in float64.

Their residuals come from the working arithmetic, so a few rounds give all of its bits.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.matrices.factors import inverse
from verifad.stepping.radau import Tableau
from verifad.stepping.sizes import finite_or_zero, from_rough, largest, scaled

_STAGES_PER_BIT, _FEWEST_STAGES, _MOST_STAGES = 0.42, 12, 96
# Up to so many unknowns in a step, their matrix is inverted whole. That saves rounds, which cost
# far more where numbers are objects.
_WHOLE_IF_NATIVE, _WHOLE_OTHERWISE = 200, 600
_DIAGONAL_STAGES = 16  # The eigenvectors of a larger rule are too ill-conditioned.
_MILD_NORM, _MOST_TERMS, _LAST_TERM = 6, 40, 2.0**-30
_BALANCE_BITS = 400
_EVERY_STEP = np.s_[...]

Solve = Callable[[Array, Any], Array]
"""(the right sides, the steps that they belong to) -> the solutions"""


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


def _whole(tableau: Tableau, jacobians: Array) -> Solve:
    *leading, points, size, _ = jacobians.shape
    by_row = jacobians.swapaxes(-3, -2)[..., None, :, :, :]
    matrices = (-tableau.rough_weights[:, None, :, None] * by_row).reshape(
        *leading, -1, points * size
    )
    inverses = _inverse_of_one_plus(matrices)

    def solve(right: Array, steps: Any) -> Array:
        return (inverses[steps] @ right.reshape(*right.shape[:-2], -1, 1)).reshape(right.shape)

    return solve


def _inverse_of_one_plus(matrices: Array) -> Array:
    np.einsum("...ii->...i", matrices)[...] += 1
    return inverse(FLOAT64, matrices)


def _by_series(tableau: Tableau, jacobians: Array) -> Solve:
    """Neumann's series needs no factorisation, and converges if the step is not stiff."""
    transposed = jacobians[..., 0, :, :].swapaxes(-1, -2)

    def solve(right: Array, steps: Any) -> Array:
        total = term = right
        for _ in range(_MOST_TERMS):
            term = tableau.rough_weights @ term @ transposed[steps]
            total = total + term
            if not (abs(term).max(-2) > _LAST_TERM * abs(total).max(-2)).any():
                break
        return total

    return solve


@lru_cache(maxsize=8)
def _modes(tableau: Tableau, is_real: bool) -> tuple[Array, Array, Array]:
    """The rule's eigenvalues, and its right and left eigenvectors. For real equations one of
    each conjugate pair counts for both."""
    values, vectors = np.linalg.eig(tableau.rough_weights)
    rows = np.linalg.inv(vectors)
    if not is_real:
        return values, vectors, rows
    kept = values.imag >= 0
    return values[kept], (vectors * np.where(values.imag > 0, 2, 1))[:, kept], rows[kept]


def _by_modes(tableau: Tableau, jacobians: Array) -> Solve:
    """With one Jacobian for all stages, they come apart along the rule's eigenvectors."""
    is_real = np.isrealobj(jacobians)
    values, vectors, rows = _modes(tableau, is_real)
    inverses = _inverse_of_one_plus(-values[:, None, None] * jacobians)

    def solve(right: Array, steps: Any) -> Array:
        if is_real and np.iscomplexobj(right):
            return solve(right.real, steps) + 1j * solve(right.imag, steps)
        found = vectors @ (inverses[steps] @ (rows @ right)[..., None])[..., 0]
        return found.real if is_real else found

    return solve


class Stages:
    """Of steps that lie along the leading axes, with the lanes first."""

    def __init__(self, tableau: Tableau, jacobians: Array, peaks: Array) -> None:
        """`jacobians` hold h J by (..., point, equation, unknown). `peaks` are log2 of the
        unknowns' sizes by (..., unknown), which serve as their units."""
        self._tableau, self._arithmetic = tableau, tableau.arithmetic
        units = finite_or_zero(peaks - finite_or_zero(peaks.max(-1, keepdims=True)))
        self._units = np.exp2(np.round(units).clip(-_BALANCE_BITS, 0))[..., None, :]
        # The root of an unknown that stays 0 has no slope, and needs none.
        self._jacobians = np.where(np.isfinite(jacobians), jacobians, 0)
        self._balanced = self._jacobians * (self._units[..., None, :] / self._units[..., None])
        self.is_exact = jacobians.shape[-3] > 1
        method = _whole
        if not self.is_exact:
            norms = (abs(x).sum(-1).max() for x in (self._jacobians, self._balanced))
            method = _by_series if min(norms) <= _MILD_NORM else _by_modes
        self._method = method(tableau, self._balanced)

    def e_folds(self, harmless: float) -> Array:
        """By lane, how much the fastest mode grows in a step; a bound, if that is `harmless`."""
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

    def _solve(self, right: Array, steps: Any = _EVERY_STEP) -> Array:
        return self._method(right / self._units[steps], steps) * self._units[steps]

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
        found, carried = [], np.zeros(())
        for step in range(right.shape[1]):
            found.append(self._solve(right[:, step] + carried, np.s_[:, step]))
            carried = found[-1][:, -1:]
        return from_rough(self._arithmetic, np.stack(found, 1), sizes)

    def effect(self, residuals: Array, length: Array | None = None) -> Array:
        """log2 of the largest correction in each step, by (..., unknown). With the `length` of
        the steps, the residuals are those of the slopes."""
        right, sizes = self._in_range(residuals if length is None else residuals * length)
        if length is not None:
            right = self._tableau.rough_weights @ right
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
