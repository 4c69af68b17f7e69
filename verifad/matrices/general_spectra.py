"""Simple eigenvalues, and their right eigenvectors, of any square matrices that are series."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array, each, mp, mp_with
from verifad.errors import LevelCrossingError, NegativeLevelError, VerifadError
from verifad.matrices import factors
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
from verifad.matrices.spectra import Spectral, Spectrum, with_fixed_phases
from verifad.matrices.ties import Ties

_CLEAR_BITS = 20  # Numbers that share so many leading bits are not clearly apart.


def _decomposed(arithmetic: Arithmetic, matrices: Array) -> Array:
    """A row of eigenvalues in NumPy's order, and below it the vectors as columns."""
    if factors.has_lapack(matrices):
        levels, vectors = np.linalg.eig(matrices if matrices.imag.any() else matrices.real)
        return np.concatenate([levels[..., None, :], vectors], axis=-2) * (1 + 0j)
    return factors.one_by_one(partial(_of_one, arithmetic), matrices)


def _of_one(arithmetic: Arithmetic, matrix: Array) -> Array:
    if arithmetic.rigorous:
        both = arithmetic.balls.general_eigensystem(matrix)
    elif mp.has_arb():
        from verifad.arithmetic.ball import rough_eigensystem

        both = arithmetic.array(rough_eigensystem(arithmetic.to_mpfr(matrix), arithmetic.bits))
    else:
        both = _by_mpmath(arithmetic, matrix)
    return both[:, _numpys_order(arithmetic, matrix, both[0])]


def _by_mpmath(arithmetic: Arithmetic, matrix: Array) -> Array:
    in_mpmath = mp_with(arithmetic.bits)
    context = in_mpmath.context
    try:
        levels, vectors = context.eig(
            context.matrix(in_mpmath.convert(matrix, arithmetic).tolist())
        )
    except (RuntimeError, ZeroDivisionError):  # It has not converged.
        return np.full((len(matrix) + 1, len(matrix)), arithmetic.nan())
    both = each(context.mpc, np.array([list(levels), *vectors.tolist()], dtype=object))
    return arithmetic.convert(both, in_mpmath)


def _numpys_order(arithmetic: Arithmetic, matrix: Array, levels: Array) -> list[int]:
    """For each eigenvalue that LAPACK finds in float64, the place of the nearest of these."""
    rough, own = (arithmetic.to_mpfr(x).astype(complex) for x in (matrix, levels))
    if not np.isfinite(rough).all():
        sizes = arithmetic.log2(levels)
        return sorted(range(len(own)), key=lambda i: (sizes[i], own[i].real, own[i].imag))
    order: list[int] = []
    for level in np.linalg.eigvals(rough if rough.imag.any() else rough.real):
        left = [i for i in range(len(own)) if i not in order]
        order.append(left[abs(own[left] - level).argmin()])
    return order


def _distances(arithmetic: Arithmetic, levels: Array) -> Array:
    """From each eigenvalue to the nearest other one."""
    size = levels.shape[-1]
    differences = levels[..., None, :] - levels[..., :, None]
    sizes = np.where(np.eye(size, dtype=bool), np.inf, arithmetic.log2(differences))
    return abs(np.take_along_axis(differences, sizes.argmin(-1, keepdims=True), -1)[..., 0])


class _Perturbation:
    """In the eigenbasis at order 0, where A = V B V**-1: B W = W L, with ones on W's diagonal."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._arithmetic = arithmetic = spectrum.setting.arithmetic
        both = _decomposed(arithmetic, spectrum.matrices)
        levels, self._diagonal = both[..., :1, :], np.eye(both.shape[-1], dtype=bool)
        if both.shape[-1] > 1:
            tied: Any = spectrum.are_tied(_distances(arithmetic, levels[..., 0, :])).any(-1)
            spectrum.setting.ties.are_met |= bool(tied.any())
            both = np.where(tied[..., None, None], arithmetic.nans(), both)
        both = spectrum.where_finite(both)
        self._vectors = with_fixed_phases(arithmetic, both[..., 1:, :])
        self.value = np.concatenate([both[..., :1, :], self._vectors], axis=-2)
        self._gaps = np.where(self._diagonal, 1, levels - levels.swapaxes(-1, -2))
        self._solve: Any = None
        self._b, self._l, self._w = Series([None]), Series([None]), Series([None])

    def term(self, k: int, a: Term) -> Term:
        arithmetic = self._arithmetic
        self._solve = self._solve or factors.solver(arithmetic, self._vectors)
        b = self._b.set(k, None if a is None else self._solve(a @ self._vectors))
        driven = plus(b, convolved(self._b, self._w, k, 1, 1))
        total = minus(driven, convolved(self._w, self._l, k, 1, 1, np.multiply))
        if total is None:
            self._w.set(k, None)
            return self._l.set(k, None)
        levels = self._l.set(k, np.diagonal(total, 0, -2, -1)[..., None, :])
        w = np.where(self._diagonal, arithmetic.zeros(()), arithmetic.divide(total, self._gaps))
        return np.concatenate([levels, self._vectors @ self._w.set(k, w)], axis=-2)


@dataclass(frozen=True)
class GeneralEigensystem(Spectral):
    """The length of its vectors is arbitrary. A matrix with a multiple eigenvalue gives NaN."""

    is_hermitian, is_complex = False, True

    def fault(self) -> VerifadError:
        return LevelCrossingError("a matrix has a multiple eigenvalue here, with no derivative")

    def gaps(self) -> Operation:
        return GeneralGaps(self.count, self.rows)

    def expanded(self, spectrum: Spectrum) -> tuple[Array, Recurrence]:
        perturbation = _Perturbation(spectrum)
        return perturbation.value, perturbation.term


def _levels(setting: Setting, matrices: Array) -> Array:
    spectrum = Spectrum(setting, matrices, is_hermitian=False)
    return spectrum.where_finite(_decomposed(setting.arithmetic, spectrum.matrices))[..., 0, :]


@dataclass(frozen=True)
class GeneralGaps(OfSquares):
    """From each eigenvalue to the nearest other one, in ascending order. It has no series."""

    is_exact = True

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * self.rows

    def value(self, setting: Setting, *operands: Array) -> Array:
        gaps = _distances(setting.arithmetic, _levels(setting, self.squares(operands[0])))
        order = setting.arithmetic.log2(gaps).argsort(-1)
        return flat(np.take_along_axis(gaps, order, -1)[..., None])


@dataclass(frozen=True)
class _Property(OfSquares):
    """One number for all the matrices, which is constant around the point."""

    is_exact = True

    @property
    def size(self) -> int:  # type: ignore[override]
        return 1

    def of(self, arithmetic: Arithmetic, matrices: Array, levels: Array) -> Array:
        raise NotImplementedError

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        matrices = self.squares(operands[0])
        unsplit = replace(setting, ties=Ties())
        value = self.of(setting.arithmetic, matrices, _levels(unsplit, matrices))
        return setting.arithmetic.array(value[..., None]), lambda k, a: None


class Realness(_Property):
    """1 if all eigenvalues of these real matrices are real and clearly apart, and else -1."""

    def of(self, arithmetic: Arithmetic, matrices: Array, levels: Array) -> Array:
        sizes, gaps = arithmetic.log2(levels), arithmetic.log2(_distances(arithmetic, levels))
        # An eigenvalue that is not real is twice its imaginary part away from its conjugate.
        is_real = arithmetic.log2(levels - arithmetic.real(levels)) < gaps - 2
        largest = arithmetic.log2(matrices).max((-1, -2))[..., None]
        is_clear = gaps > np.maximum(sizes, largest - _CLEAR_BITS) - _CLEAR_BITS
        return np.where((is_real & is_clear).all((-1, -2)), 1, -1)


class OffTheCut(_Property):
    """It is NaN if one of the eigenvalues lies on the negative half line, or very near."""

    def fault(self) -> VerifadError:
        return NegativeLevelError(
            "a real matrix has a negative eigenvalue, so its logarithm or root is complex: add 0j"
        )

    def of(self, arithmetic: Arithmetic, matrices: Array, levels: Array) -> Array:
        sizes, across = arithmetic.log2(levels), arithmetic.log2(levels - arithmetic.real(levels))
        is_on_cut = arithmetic.positive(-levels) & (across < sizes - _CLEAR_BITS)
        return np.where(is_on_cut.any((-1, -2)), np.nan, 1)
