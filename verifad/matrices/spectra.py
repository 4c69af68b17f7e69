"""Eigenvalues and eigenvectors of Hermitian matrices that are series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mp_with
from verifad.matrices.factors import has_lapack, identity, one_by_one
from verifad.matrices.operations import Recurrence, Series, Term, convolved, flat, minus, plus
from verifad.matrices.solving import OfSquares

_TIE_BITS = 5  # of rounding for each row, within which two levels are one
_SPLIT_BITS = 8  # more, within which their coefficients are the same
_LEADING = 0.37  # of a vector's largest entry: the first one above that is made positive


def _decomposed(arithmetic: Arithmetic, matrices: Array) -> tuple[Array, Array]:
    """The levels in ascending order, and the vectors as columns. NaN where that fails."""
    finite: Any = arithmetic.finite(matrices).all((-1, -2), keepdims=True)
    matrices = np.where(finite, matrices, arithmetic.zeros(()))
    if has_lapack(matrices):
        levels, vectors = np.linalg.eigh(matrices)
    else:
        of_one = arithmetic.balls.eigensystem if arithmetic.rigorous else _by_mpmath(arithmetic)
        both = one_by_one(of_one, matrices)
        levels, vectors = arithmetic.real(both[..., 0, :]), both[..., 1:, :]
    nan, vectors = arithmetic.nans(), with_fixed_phases(arithmetic, vectors)
    return np.where(finite[..., 0], levels, nan), np.where(finite, vectors, nan)


def with_fixed_phases(arithmetic: Arithmetic, vectors: Array) -> Array:
    """Every precision must choose the same."""
    sizes = np.fmax(arithmetic.log2(vectors), -np.inf)
    first = (sizes > sizes.max(-2, keepdims=True) + np.log2(_LEADING)).argmax(-2, keepdims=True)
    leading = np.take_along_axis(vectors, first, -2)
    return vectors * arithmetic.divide(abs(leading), leading)


def _by_mpmath(arithmetic: Arithmetic) -> Any:
    twin = mp_with(arithmetic.bits)

    def eigensystem(matrix: Array) -> Array:
        levels, vectors = twin.context.eigh(
            twin.context.matrix(twin.convert(matrix, arithmetic).tolist())
        )
        return arithmetic.convert(np.array([list(levels), *vectors.tolist()], dtype=object), twin)

    return eigensystem


class _Perturbation:
    """In the eigenbasis at order 0, where A = V B V*: B W = W L with W unitary.

    L is diagonal but for blocks of equal levels. A block that is not a multiple of the identity
    means that its levels split, so they cross at the point, and get NaN.
    """

    def __init__(self, arithmetic: Arithmetic, noise: int, matrices: Array) -> None:
        self._arithmetic, size = arithmetic, matrices.shape[-1]
        self.levels, self.vectors = levels, _ = _decomposed(arithmetic, matrices)
        self._tolerance = noise + _TIE_BITS + np.log2(size) - arithmetic.bits
        largest = arithmetic.log2(levels).max(-1, keepdims=True)
        apart = (
            ~(arithmetic.log2(np.diff(levels)) <= largest + self._tolerance) | arithmetic.rigorous
        )
        block = np.concatenate([np.zeros_like(largest), apart], axis=-1).cumsum(-1)
        self._inside = block[..., :, None] == block[..., None, :]
        self._gaps = np.where(self._inside, 1, levels[..., None, :] - levels[..., :, None])
        self._is_degenerate, self._dual = not apart.all(), self._adjoint(self.vectors)
        self._b, self._l, self._w = Series([None]), Series([None]), Series([None])
        self._adjoints, self._crossing = Series([None]), Series([np.False_])

    def term(self, k: int, a: Term) -> tuple[Term, Term]:
        """Of the levels and of the vectors. W_0, the identity, is left out of the series."""
        arithmetic, inside, zero = self._arithmetic, self._inside, self._arithmetic.zeros(())
        b = self._b.set(k, None if a is None else self._dual @ a @ self.vectors)
        driven = plus(b, convolved(self._b, self._w, k, 1, 1))
        total = minus(driven, convolved(self._w, self._l, k, 1, 1))
        overlap = convolved(self._adjoints, self._w, k, 1, 1)
        w = minus(
            None if total is None else np.where(inside, zero, arithmetic.divide(total, self._gaps)),
            None if overlap is None else np.where(inside, overlap / 2, zero),
        )
        self._w.set(k, w)
        self._adjoints.set(k, None if w is None else self._adjoint(w))
        block = self._l.set(k, None if total is None else np.where(inside, total, zero))
        crossing = self._crossing.set(k, self._crossing[k - 1] | self._splits(block, driven))
        if w is None:
            return None, None
        levels = arithmetic.real(np.diagonal(w * 0 if block is None else block, 0, -2, -1))
        vectors = np.where(
            crossing[..., None, :] if crossing.ndim else False, arithmetic.nans(), self.vectors @ w
        )
        return np.where(crossing, arithmetic.nans(), levels), vectors

    def _adjoint(self, x: Array) -> Array:
        return self._arithmetic.conjugate(x.swapaxes(-1, -2))

    def _splits(self, block: Term, driven: Term) -> Any:
        """By level."""
        if block is None or driven is None or not self._is_degenerate:
            return np.False_
        arithmetic, diagonal = self._arithmetic, np.diagonal(block, 0, -2, -1)
        off = block - identity(arithmetic, block.shape[-1]) * diagonal[..., None]
        uneven = np.maximum(
            *map(arithmetic.log2, (off, diagonal[..., None] - diagonal[..., None, :]))
        )
        limit = arithmetic.log2(driven).max((-1, -2), keepdims=True) + self._tolerance + _SPLIT_BITS
        split = (self._inside & (uneven > limit)).any(-1)
        return (self._inside & split[..., None, :]).any(-1)


@dataclass(frozen=True)
class Eigensystem(OfSquares):
    """For each matrix its levels, and then its vectors as the columns of a matrix."""

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * self.rows * (self.rows + 1)

    def error_scale(self, value: Array) -> Array:
        """A level is only as exact as the largest one of its matrix."""
        table = value.reshape(*value.shape[:-1], self.count, self.rows + 1, self.rows)
        scale = table * 0
        scale[..., 0, :] = abs(table[..., 0, :]).max(-1, keepdims=True)
        return scale.reshape(value.shape)

    def start(
        self, arithmetic: Arithmetic, noise: int, *operands: Array
    ) -> tuple[Array, Recurrence]:
        perturbation = _Perturbation(arithmetic, noise, self.squares(operands[0]))

        def joined(levels: Any, vectors: Any) -> Any:
            if levels is None:
                return None
            return flat(np.concatenate([levels[..., None, :], vectors], axis=-2))

        def term(k: int, a: Term) -> Any:
            return joined(*perturbation.term(k, self.squares(a)))

        return joined(perturbation.levels, perturbation.vectors), term
