"""Eigenvalues and eigenvectors of Hermitian matrices that are series."""

from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, ClassVar

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.errors import LevelCrossingError, VerifadError
from verifad.matrices import tridiagonal
from verifad.matrices.factors import has_lapack, identity, one_by_one
from verifad.matrices.operations import (
    Operation,
    Recurrence,
    Series,
    Setting,
    Term,
    convolved,
    flat,
    minus,
    plus,
)
from verifad.matrices.solving import OfSquares
from verifad.matrices.ties import hermitian_from

CROSSING = "two eigenvalues cross here, so they have no derivative"
_TIE_BITS = 5  # of rounding for each row, within which two levels are one
_SPLIT_BITS = 8  # more, within which their coefficients are the same
_LEADING = 0.37  # of a vector's largest entry: the first one above that is made positive


class Spectrum:
    """Matrices as a run takes them. A solver's error is relative to their norm, and not to each
    entry, so a perturbed run moves each entry by that much."""

    def __init__(self, setting: Setting, matrices: Array, is_hermitian: bool = True) -> None:
        self.setting, arithmetic = setting, setting.arithmetic
        self.finite: Any = arithmetic.finite(matrices).all((-1, -2), keepdims=True)
        self.matrices = np.where(self.finite, matrices, arithmetic.zeros(()))
        self.tolerance = setting.noisy_bits + _TIE_BITS - arithmetic.bits
        self.tolerance += np.log2(matrices.shape[-1])
        """log2 of the least relative distance at which rounding cannot explain a gap."""
        self.least_gap: Any = -np.inf
        """log2 of that distance itself."""
        if arithmetic.rigorous:
            return
        self.matrices = setting.ties.split(arithmetic, self.matrices)
        norms = abs(self.matrices).sum(-1, keepdims=True).max(-2, keepdims=True)
        self.least_gap = arithmetic.log2(norms[..., 0]) + self.tolerance
        if setting.noisy_bits:
            norms = np.broadcast_to(norms, self.matrices.shape)
            moves = setting.moved(norms) - norms
            if is_hermitian:
                moves = hermitian_from(arithmetic, moves / 2, arithmetic.is_complex(matrices))
            self.matrices = self.matrices + moves

    def are_tied(self, gaps: Array) -> Array:
        """Balls have no ties: levels that they cannot tell apart are not finite."""
        arithmetic = self.setting.arithmetic
        if arithmetic.rigorous:
            return np.zeros(gaps.shape, dtype=bool)
        return (arithmetic.log2(gaps) <= self.least_gap) & self.finite[..., 0]

    def where_finite(self, x: Array) -> Array:
        return np.where(self.finite, x, self.setting.arithmetic.nans())


def _decomposed(arithmetic: Arithmetic, matrices: Array, with_vectors: bool = True) -> Array:
    """A row of levels in ascending order, and below it the vectors as columns."""
    if has_lapack(matrices):
        if not with_vectors:
            return np.linalg.eigvalsh(matrices)[..., None, :]
        levels, vectors = np.linalg.eigh(matrices)
        return np.concatenate([levels[..., None, :], vectors], axis=-2)
    if arithmetic.rigorous:
        both = one_by_one(arithmetic.balls.eigensystem, matrices)
        return both if with_vectors else both[..., :1, :]
    with (wide := mpfr_with(arithmetic.bits)).active():
        of_one = partial(tridiagonal.eigensystem, with_vectors=with_vectors)
        both = one_by_one(of_one, arithmetic.to_mpfr(matrices))
    return arithmetic.convert(both, wide)


def _levels(spectrum: Spectrum) -> Array:
    """As a row."""
    found = _decomposed(spectrum.setting.arithmetic, spectrum.matrices, with_vectors=False)
    return spectrum.where_finite(spectrum.setting.arithmetic.real(found))


def with_fixed_phases(arithmetic: Arithmetic, vectors: Array) -> Array:
    """Every precision must choose the same."""
    sizes = np.fmax(arithmetic.log2(vectors), -np.inf)
    first = (sizes > sizes.max(-2, keepdims=True) + np.log2(_LEADING)).argmax(-2, keepdims=True)
    leading = np.take_along_axis(vectors, first, -2)
    return vectors * arithmetic.divide(abs(leading), leading)


class _Perturbation:
    """In the eigenbasis at order 0, where A = V B V*: B W = W L.

    L is diagonal but for blocks of equal levels. A block that is not a multiple of the identity
    means that its levels split, so they cross at the point, and get NaN. Its vectors still span
    the right space.
    """

    def __init__(self, spectrum: Spectrum, with_vectors: bool) -> None:
        self._spectrum, self._with_vectors = spectrum, with_vectors
        self._arithmetic = arithmetic = spectrum.setting.arithmetic
        both = _decomposed(arithmetic, spectrum.matrices)
        levels, vectors = arithmetic.real(both[..., 0, :]), both[..., 1:, :]
        tied = spectrum.are_tied(np.diff(levels))
        blocks = np.concatenate([np.zeros((*tied.shape[:-1], 1)), ~tied], axis=-1).cumsum(-1)
        self._inside = blocks[..., :, None] == blocks[..., None, :]
        self._gaps = np.where(self._inside, 1, levels[..., None, :] - levels[..., :, None])
        self._is_degenerate = bool(tied.any())
        spectrum.setting.ties.are_met |= self._is_degenerate
        if with_vectors and self._is_degenerate:
            vectors = self._probed(vectors, blocks)
        self.levels = spectrum.where_finite(levels[..., None, :])
        if with_vectors:
            vectors = with_fixed_phases(arithmetic, vectors)
        self.vectors = spectrum.where_finite(vectors)
        self._dual = self._adjoint(self.vectors)
        self._b, self._l, self._w = Series([None]), Series([None]), Series([None])
        self._adjoints, self._crossing = Series([None]), Series([np.False_])
        self._b_sizes, self._w_sizes = Series([None]), Series([0])

    def _probed(self, vectors: Array, blocks: Array) -> Array:
        """In each block, the basis that makes the probe diagonal, and that rounding cannot turn."""
        arithmetic, ties, size = self._arithmetic, self._spectrum.setting.ties, vectors.shape[-1]
        ties.has_basis, zero = True, arithmetic.zeros(())
        probe = self._adjoint(vectors) @ ties.probe(arithmetic, vectors) @ vectors
        # The probe's norm is below its size, so these offsets keep the blocks in their order.
        offsets = arithmetic.array(np.eye(size) * blocks[..., None] * 2 * size)
        turns = _decomposed(arithmetic, np.where(self._inside, probe, zero) + offsets)[..., 1:, :]
        return vectors @ np.where(self._inside, turns, zero)

    def term(self, k: int, a: Term) -> Term:
        """The levels, and below them the vectors. W_0, the identity, is left out of the series."""
        arithmetic, inside, zero = self._arithmetic, self._inside, self._arithmetic.zeros(())
        b = self._b.set(k, None if a is None else self._dual @ a @ self.vectors)
        driven = plus(b, convolved(self._b, self._w, k, 1, 1))
        total = minus(driven, convolved(self._w, self._l, k, 1, 1, self._times_blocks))
        w = None if total is None else np.where(inside, zero, arithmetic.divide(total, self._gaps))
        if self._with_vectors:  # Then W must be unitary.
            overlap = convolved(self._adjoints, self._w, k, 1, 1, self._blocks_of_product)
            w = minus(w, None if overlap is None else np.where(inside, overlap / 2, zero))
            self._adjoints.set(k, None if w is None else self._adjoint(w))
        self._w.set(k, w)
        block = self._l.set(k, None if total is None else np.where(inside, total, zero))
        crossing = self._crossing.set(k, self._crossing[k - 1] | self._splits(k, block))
        if w is None:
            return None
        levels = arithmetic.real(np.diagonal(w * 0 if block is None else block, 0, -2, -1))
        levels = np.where(crossing, arithmetic.nans(), levels)[..., None, :]
        if not self._with_vectors:
            return levels
        return np.concatenate([levels, self.vectors @ w], axis=-2)

    def _times_blocks(self, x: Array, blocks: Array) -> Array:
        if self._is_degenerate:
            return x @ blocks
        return x * np.diagonal(blocks, 0, -2, -1)[..., None, :]

    def _blocks_of_product(self, x: Array, y: Array) -> Array:
        """Outside the blocks its entries mean nothing."""
        if self._is_degenerate:
            return x @ y
        return (x * y.swapaxes(-1, -2)).sum(-1, keepdims=True)

    def _adjoint(self, x: Array) -> Array:
        return self._arithmetic.conjugate(x.swapaxes(-1, -2))

    def _size(self, x: Term) -> Any:
        return -np.inf if x is None else self._arithmetic.log2(x).max((-1, -2), keepdims=True)

    def _splits(self, k: int, block: Term) -> Any:
        """By level. A perturbed run is only there to show how far the results move."""
        if not self._is_degenerate or self._spectrum.setting.noisy_bits:
            return np.False_
        b, w = self._b_sizes, self._w_sizes
        b.set(k, self._size(self._b[k]))
        w.set(k, self._size(self._w[k]))
        if block is None:
            return np.False_
        largest_term = reduce(np.maximum, (b[j] + w[k - j] for j in range(1, k + 1)))
        arithmetic, diagonal = self._arithmetic, np.diagonal(block, 0, -2, -1)
        off = block - identity(arithmetic, block.shape[-1]) * diagonal[..., None]
        uneven = np.maximum(
            *map(arithmetic.log2, (off, diagonal[..., None] - diagonal[..., None, :]))
        )
        # Rounding turns a vector by its own share of the gap to the next level.
        nearest = np.where(self._inside, np.inf, arithmetic.log2(self._gaps)).min((-1, -2))
        turn = np.maximum(self._spectrum.least_gap[..., 0] - nearest, self._spectrum.tolerance)
        rounding = largest_term + turn[..., None, None] + _SPLIT_BITS
        split = (self._inside & (uneven > rounding)).any(-1)
        return (self._inside & split[..., None, :]).any(-1)


@dataclass(frozen=True)
class Spectral(OfSquares):
    """For each matrix its levels, and then any vectors as the columns of a matrix."""

    with_vectors: bool = True
    is_mirrored: bool = False
    """It takes the conjugate matrix, and gives the conjugate results."""
    is_hermitian: ClassVar[bool]

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * self.rows * (self.rows + 1 if self.with_vectors else 1)

    def mirrored(self) -> Operation:
        return replace(self, is_mirrored=not self.is_mirrored)

    def fault(self) -> VerifadError:
        return LevelCrossingError(CROSSING)

    def gaps(self) -> Operation:
        """Those that it takes for real, and NaN for the others."""
        raise NotImplementedError

    def expanded(self, spectrum: Spectrum) -> tuple[Array, Recurrence]:
        """Like `start`, on stacks of matrices."""
        raise NotImplementedError

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        def seen(x: Term) -> Any:
            if x is None or not self.is_mirrored:
                return x
            return setting.arithmetic.conjugate(x)

        spectrum = Spectrum(setting, seen(self.squares(operands[0])), self.is_hermitian)
        value, term = self.expanded(spectrum)
        return flat(seen(value)), lambda k, a: flat(seen(term(k, seen(self.squares(a)))))


@dataclass(frozen=True)
class Eigensystem(Spectral):
    """Of Hermitian matrices, with the levels in ascending order."""

    is_hermitian = True

    def gaps(self) -> Operation:
        return Gaps(self.count, self.rows)

    def expanded(self, spectrum: Spectrum) -> tuple[Array, Recurrence]:
        perturbation = cache(partial(_Perturbation, spectrum, self.with_vectors))
        if self.with_vectors:
            value = np.concatenate([perturbation().levels, perturbation().vectors], axis=-2)
        elif spectrum.setting.has_series:
            value = perturbation().levels
        else:
            value = _levels(spectrum)
            spectrum.setting.ties.are_met |= bool(
                spectrum.are_tied(np.diff(value[..., 0, :])).any()
            )
        return value, lambda k, a: perturbation().term(k, a)


@dataclass(frozen=True)
class Gaps(OfSquares):
    """Between neighbouring levels. It has no series."""

    is_exact = True

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * (self.rows - 1)

    def value(self, setting: Setting, *operands: Array) -> Array:
        spectrum = Spectrum(setting, self.squares(operands[0]))
        gaps = np.diff(_levels(spectrum)[..., 0, :])
        gaps = np.where(spectrum.are_tied(gaps), setting.arithmetic.nans(), gaps)
        return flat(gaps[..., None])
