"""Small dense linear algebra, one matrix for each lane along the first axis."""

import numpy as np

from verifad.arithmetic import Arithmetic, Array


def apply(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[..., None, :]).sum(-1)


def invert(arithmetic: Arithmetic, matrix: Array) -> tuple[Array, Array]:
    """The inverse and the determinant. A singular matrix gives entries that are not finite."""
    size = matrix.shape[-1]
    if size == 1:
        return arithmetic.divide(arithmetic.array([1]), matrix), matrix[:, 0, 0]
    if size == 2:
        a, b, c, d = matrix.reshape(-1, 4).T
        determinant = a * d - b * c
        adjugate = arithmetic.divide(np.array([d, -b, -c, a]), determinant)
        return adjugate.T.reshape(matrix.shape), determinant
    lanes = np.arange(len(matrix))
    identity = np.broadcast_to(arithmetic.array(np.eye(size, dtype=int)), matrix.shape)
    work = np.concatenate([matrix, identity], axis=-1)
    row_sizes = arithmetic.log2(matrix).max(-1)
    determinant = arithmetic.array([1])
    for k in range(size):  # Gauss-Jordan with scaled partial pivoting
        merit = np.nan_to_num(arithmetic.log2(work[:, k:, k]) - row_sizes[:, k:], nan=-np.inf)
        best = k + merit.argmax(-1)
        for rows in (work, row_sizes):
            rows[lanes, k], rows[lanes, best] = rows[lanes, best], rows[lanes, k]
        determinant = determinant * np.where(best == k, work[:, k, k], -work[:, k, k])
        pivot_row = arithmetic.divide(work[:, k], work[:, k, k, None])
        work = work - work[:, :, k, None] * pivot_row[:, None]
        work[:, k] = pivot_row
    return work[:, :, size:], determinant


def downhill(arithmetic: Arithmetic, hessian: Array, gradient: Array) -> tuple[Array, Array]:
    """A descent step, and whether the Hessian is positive definite.

    With H = L D L^T the step is -(L |D| L^T)^-1 g: Newton's step where H is definite.
    """
    size = gradient.shape[-1]
    h = [[hessian[:, i, j] for j in range(i + 1)] for i in range(size)]
    step = [-gradient[:, i] for i in range(size)]
    lower, definite = {}, np.ones(len(gradient), dtype=bool)
    for k in range(size):
        pivot = h[k][k]
        definite &= pivot > 0
        if not definite.all():
            pivot = np.where(pivot == 0, abs(step[k]) + (step[k] == 0), pivot)
        for i in range(k + 1, size):
            lower[i, k] = arithmetic.divide(h[i][k], pivot)
            step[i] = step[i] - lower[i, k] * step[k]
            for j in range(k + 1, i + 1):
                h[i][j] = h[i][j] - lower[i, k] * h[j][k]
        step[k] = arithmetic.divide(step[k], abs(pivot))
    for k in reversed(range(size)):
        for i in range(k + 1, size):
            step[k] = step[k] - lower[i, k] * step[i]
    return np.array(step).T, definite
