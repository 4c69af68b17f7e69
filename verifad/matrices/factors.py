"""Gaussian elimination in any arithmetic, on stacks of matrices; by LAPACK if it has the type."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.matrices.operations import product


def has_lapack(x: Array) -> bool:
    return x.dtype.char in "fdFD"


def identity(arithmetic: Arithmetic, size: int) -> Array:
    return np.where(np.eye(size, dtype=bool), arithmetic.array([1]), arithmetic.zeros(()))


def one_by_one(function: Callable[[Array], Array], matrices: Array) -> Array:
    results = np.array([function(x) for x in matrices.reshape(-1, *matrices.shape[-2:])])
    return results.reshape(*matrices.shape[:-2], *results.shape[1:])


class Factors(NamedTuple):
    """matrix[rows][:, columns] = L U, with both in `table` and ones on the diagonal of L."""

    table: Array
    rows: Array
    columns: Array
    sign: int
    """Of the two permutations together."""


def factorised(arithmetic: Arithmetic, matrix: Array, completely: bool = False) -> Factors:
    """Of one matrix, with partial or complete pivoting. Zeros are skipped, as a band has many."""
    table, size, sign = matrix.copy(), len(matrix), 1
    rows, columns = np.arange(size), np.arange(size)
    for k in range(size - 1):
        sizes = np.fmax(arithmetic.log2(table[k:, k : size if completely else k + 1]), -np.inf)
        i, j = np.add(np.unravel_index(sizes.argmax(), sizes.shape), k)
        if sizes.max() == -np.inf:
            continue
        table[[k, i]], rows[[k, i]] = table[[i, k]], rows[[i, k]]
        table[:, [k, j]], columns[[k, j]] = table[:, [j, k]], columns[[j, k]]
        sign *= (-1) ** (int(i != k) + int(j != k))
        below, right = _others(table[:, k], k), _others(table[k], k)
        table[below, k] = arithmetic.divide(table[below, k], table[k, k, None])
        table[np.ix_(below, right)] -= table[below, k, None] * table[k, right]
    return Factors(table, rows, columns, sign)


def _others(line: Array, k: int) -> Array:
    """Where it is not exactly 0, after its entry k."""
    return k + 1 + np.flatnonzero(~(line[k + 1 :] == 0))


def _substituted(arithmetic: Arithmetic, factors: Factors, right: Array) -> Array:
    table, size = factors.table, len(right)
    x = right[factors.rows].astype(np.result_type(right, table))
    for k in range(size):
        below = _others(table[:, k], k)
        x[below] -= table[below, k, None] * x[k]
    for k in reversed(range(size)):
        after = _others(table[k], k)
        rest = x[k] - table[k, after] @ x[after] if after.size else x[k]
        x[k] = arithmetic.divide(rest, table[k, k, None])
    return x


def solver(arithmetic: Arithmetic, matrices: Array) -> Callable[[Array], Array]:
    """Factorises once, and gives right -> matrices**-1 @ right. Singular ones give NaN."""
    if has_lapack(matrices):
        inverses = inverse(arithmetic, matrices)

        def refined(right: Array) -> Array:
            """One more step makes the inverse as good as substitution."""
            x = product(inverses, right)
            return x + product(inverses, right - product(matrices, x))

        return refined
    stack = matrices.shape[:-2]
    factors = {place: factorised(arithmetic, matrices[place]) for place in np.ndindex(stack)}

    def solve(right: Array) -> Array:
        shape = np.broadcast_shapes(stack, right.shape[:-2])
        right = np.broadcast_to(right, (*shape, *right.shape[-2:]))
        result = np.empty(right.shape, np.result_type(right, matrices))
        for place in np.ndindex(shape):
            own = tuple(np.array(place[len(shape) - len(stack) :], dtype=int) % stack)
            result[place] = _substituted(arithmetic, factors[own], right[place])
        return result

    return solve


def inverse(arithmetic: Arithmetic, matrices: Array) -> Array:
    def unless_singular(matrix: Array) -> Array:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(matrix)
        return matrix * np.nan if matrix.ndim == 2 else one_by_one(unless_singular, matrix)

    if has_lapack(matrices):
        return unless_singular(matrices)
    return solver(arithmetic, matrices)(identity(arithmetic, matrices.shape[-1]))


def log_determinant(arithmetic: Arithmetic, matrices: Array) -> tuple[Any, Any]:
    """A factor and a logarithm, whose exponential times the factor is the determinant. The factor
    has the size 1, and is real for real matrices."""
    if has_lapack(matrices):
        return tuple(np.linalg.slogdet(matrices))

    def of_one(matrix: Array) -> Array:
        factors = factorised(arithmetic, matrix)
        sizes = abs(pivots := factors.table.diagonal())
        unit = arithmetic.divide(pivots, sizes).prod() * factors.sign
        return np.array([unit, arithmetic.call("log", sizes).sum()], dtype=matrix.dtype)

    both = one_by_one(of_one, matrices)
    return both[..., 0], arithmetic.real(both[..., 1])
