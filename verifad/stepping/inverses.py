"""Three ways to solve (1 - A J) Z = R in float64, where A acts on the stages and J on the unknowns.

Each takes the Jacobians by (..., point, equation, unknown), at all the stages or at one point.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.matrices.factors import inverse
from verifad.stepping.radau import Tableau

_MOST_TERMS, _TERMS_PER_TEST = 45, 3

Solve = Callable[[Array, Any, int], Array]
"""(R by (..., stage, unknown), the steps that it belongs to, the bits that are enough) -> Z"""


def whole(tableau: Tableau, jacobians: Array) -> Solve:
    *leading, points, size, _ = jacobians.shape
    matrices = np.empty((*leading, points, size, points * size), jacobians.dtype)
    rows = jacobians.swapaxes(-3, -2).reshape(*leading, 1, size, -1)
    np.multiply(-tableau.rough_weights.repeat(size, 1)[:, None], rows, out=matrices)
    inverses = _inverse_of_one_plus(matrices.reshape(*leading, -1, points * size))

    def solve(right: Array, steps: Any, bits: int) -> Array:
        return (inverses[steps] @ right.reshape(*right.shape[:-2], -1, 1)).reshape(right.shape)

    return solve


def _inverse_of_one_plus(matrices: Array) -> Array:
    np.einsum("...ii->...i", matrices)[...] += 1
    return inverse(FLOAT64, matrices)


def by_series(tableau: Tableau, jacobians: Array) -> Solve:
    """Neumann's series needs no factorisation, and converges if no step is stiff."""
    weights = tableau.rough_weights
    if jacobians.shape[-3] == 1:
        transposed = jacobians[..., 0, :, :].swapaxes(-1, -2)
        return lambda right, steps, bits: _sum(
            lambda term: weights @ term @ transposed[steps], right, (-2, -1), bits
        )
    points, size = jacobians.shape[-3:-1]
    entries = np.ascontiguousarray(jacobians.T).reshape(size, size, points, -1)

    def following(term: Array) -> Array:
        return weights @ np.einsum("jisb,jsb->isb", entries, term)

    def solve(right: Array, steps: Any, bits: int) -> Array:
        first = np.ascontiguousarray(right.T).reshape(size, points, -1)
        return _sum(following, first, (0, 1), bits).reshape(right.shape[::-1]).T

    return solve


def _sum(
    following: Callable[[Array], Array], first: Array, axes: tuple[int, int], bits: int
) -> Array:
    total, term, least = first, first, abs(first).max(axes) * 2.0**-bits
    for count in range(1, _MOST_TERMS + 1):
        total = total + (term := following(term))
        if count % _TERMS_PER_TEST == 0 and not (abs(term).max(axes) > least).any():
            break
    return total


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


def by_modes(tableau: Tableau, jacobians: Array) -> Solve:
    """With one Jacobian for all stages, they come apart along the rule's eigenvectors."""
    is_real = np.isrealobj(jacobians)
    values, vectors, rows = _modes(tableau, is_real)
    inverses = _inverse_of_one_plus(-values[:, None, None] * jacobians)

    def solve(right: Array, steps: Any, bits: int) -> Array:
        if is_real and np.iscomplexobj(right):
            return solve(right.real, steps, bits) + 1j * solve(right.imag, steps, bits)
        found = vectors @ (inverses[steps] @ (rows @ right)[..., None])[..., 0]
        return found.real if is_real else found

    return solve
