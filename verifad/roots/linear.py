"""Small dense linear algebra, one matrix for each lane along the first axis."""

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.matrices import factors

WRITTEN_OUT = 8
"""Up to this size, elimination has no branches, so that it can be compiled."""
_SPAN = 160  # of natural logarithms, within the range of any NumPy type
_BEYOND_ANY = 2.0**40  # exponent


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
        adjugate = arithmetic.divide(np.stack([d, -b, -c, a]), determinant)
        return adjugate.T.reshape(matrix.shape), determinant
    if size > WRITTEN_OUT:
        unit, logarithm = factors.log_determinant(arithmetic, matrix)
        if arithmetic.native:  # it is only compared with like ones, so it may leave out a factor
            logarithm = logarithm - _SPAN * np.round(logarithm / _SPAN)
        return factors.inverse(arithmetic, matrix), unit * arithmetic.call("exp", logarithm)
    identity = np.broadcast_to(arithmetic.array(np.eye(size, dtype=int)), matrix.shape)
    work = np.concatenate([matrix, identity], axis=-1)
    row_sizes = _sizes(arithmetic, matrix).max(-1)
    determinant, zero = arithmetic.array([1]), arithmetic.zeros(())
    for k in range(size):  # Gauss-Jordan with scaled partial pivoting
        best = _first_largest(_sizes(arithmetic, work[:, k:, k]) - row_sizes[:, k:])
        pivot_row = np.where(best[..., None], work[:, k:], zero).sum(1)
        work[:, k:] = np.where(best[..., None], work[:, k, None], work[:, k:])
        row_sizes[:, k:] = np.where(best, row_sizes[:, k, None], row_sizes[:, k:])
        determinant = determinant * np.where(best[:, 0], pivot_row[:, k], -pivot_row[:, k])
        pivot_row = arithmetic.divide(pivot_row, pivot_row[:, k, None])
        work = work - work[:, :, k, None] * pivot_row[:, None]
        work[:, k] = pivot_row
    return work[:, :, size:], determinant


def _sizes(arithmetic: Arithmetic, x: Array) -> Array:
    """log2, but finite, since limbs hold no infinity."""
    sizes = arithmetic.log2(x)
    return np.where(abs(sizes) < _BEYOND_ANY, sizes, -_BEYOND_ANY)


def _first_largest(merit: Array) -> Array:
    """A mask and not an index, since compiled lanes cannot each go to a row of their own."""
    largest = merit == merit.max(-1, keepdims=True)
    return largest & (np.add.accumulate(largest, axis=-1) == 1)


def is_definite(arithmetic: Arithmetic, hessian: Array) -> Array:
    """Whether it is positive definite: all its pivots are positive."""
    definite = hessian[:, 0, 0] > 0
    while hessian.shape[1] > 1:
        multiples = arithmetic.divide(hessian[:, 1:, :1], hessian[:, :1, :1])
        hessian = hessian[:, 1:, 1:] - multiples * hessian[:, :1, 1:]
        definite &= hessian[:, 0, 0] > 0
    return definite
