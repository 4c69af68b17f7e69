"""The shortest solution of a least-squares problem, by the normal equations."""

from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from verifad.errors import InputError
from verifad.expression.arrays import applied
from verifad.linalg._common import (
    Squares,
    adjoint,
    entries,
    in_place_of,
    in_the_runs_precision,
    matrices,
    or_numpys,
)
from verifad.linalg._eigen import eigh, eigvalsh
from verifad.linalg._factorisations import gram, singular_values, upright
from verifad.linalg._systems import inv
from verifad.matrices.solving import Regularised
from verifad.tracing.elementary import sqrt
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.reductions import squared_size, summed
from verifad.tracing.traced import where

_EPSILON = Fraction(1, 2**52)
_ROUNDING = 1e-14  # A cutoff up to this one is meant to drop only singular values that are 0.


def _cutoff(rcond: Any) -> Any:
    return None if rcond is None or rcond <= _ROUNDING else rcond


def _inverse_gram(a: Any, cutoff: Any) -> Any:
    matrix, _, count, rows = Squares.of(gram(a))
    if cutoff is None:
        return inv(entries(applied(Regularised(count, rows), matrix.node()), *matrix.shape))
    squares, vectors = eigh(matrix)
    kept = where(squares > squares[..., -1:] * cutoff * cutoff, 1 / squares, 0)
    return (vectors * kept[..., None, :]) @ adjoint(vectors)


@partial(marked_on_arrays, "lstsq")
def _solution(a: Any, b: Any, cutoff: Any) -> Any:
    """A step of refinement wins back the digits that squaring the matrix has cost."""
    inverse, a = _inverse_gram(a, cutoff), in_the_runs_precision(matrices(a))

    def solved(right: Any) -> Any:
        if a.shape[-1] > a.shape[-2]:
            return adjoint(a) @ (inverse @ right)
        return inverse @ (adjoint(a) @ right)

    x = solved(b)
    return x + solved(b - a @ x)


@or_numpys
def pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Any:
    """The pseudo-inverse of a matrix of any shape and rank.

    ``pinv(a) @ b`` is the shortest x that minimises the length of ``a @ x - b``. For a regular
    square matrix it is the inverse. It has derivatives wherever the rank stays the same.

    Parameters
    ----------
    a : (..., M, N) array_like
        The matrix. It may depend on real inputs.
    rcond : float, optional
        A plain number. Singular values up to this times the largest count as 0. By default, and up
        to 1e-14, only those that really are 0 do.
    hermitian : bool, optional
        NumPy's hint that `a` is Hermitian. It is ignored while differentiating.
    rtol : float, optional
        Another name for `rcond`.

    Returns
    -------
    (..., N, M) ndarray
        The pseudo-inverse.

    Raises
    ------
    UndefinedError
        If the rank drops at the point.

    Examples
    --------
    The pseudo-inverse of the column (1, t) is the row (1, t) / (1 + t**2):

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.pinv([[1], [t]])[0, 0]
    >>> vf.taylor(f, 1, order=2).derivatives.round(6).tolist()
    [0.5, -0.5, 0.5]
    """
    return _pseudo_inverse(a, _cutoff(rtol if rcond is None else rcond))


@partial(marked_on_arrays, "pinv")
def _pseudo_inverse(a: Any, cutoff: Any) -> Any:
    tall = upright(a)
    x = _inverse_gram(a, cutoff) @ adjoint(tall)
    x = x * 2 - (x @ tall) @ x  # Newton's step
    return adjoint(x) if np.shape(a)[-1] > np.shape(a)[-2] else x


def _rank(a: Any, tol: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Any:
    squares = eigvalsh(gram(a))
    if tol is not None:
        return summed(where(squares > tol * tol, 1, 0), -1)
    rtol = max(np.shape(a)[-2:]) * _EPSILON if rtol is None else rtol
    return summed(where(squares > squares[..., -1:] * rtol * rtol, 1, 0), -1)


@or_numpys
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    """Solve linear equations by least squares.

    This finds the x that minimises the length of ``a @ x - b``, and the shortest if several do. It
    has derivatives wherever the rank of `a` stays the same.

    Parameters
    ----------
    a : (M, N) array_like
        The coefficients: one matrix, not a stack. They may depend on real inputs.
    b : (M,) or (M, K) array_like
        The right side, or K of them as columns. It may depend on the inputs.
    rcond : float, optional
        A plain number. Singular values up to this times the largest count as 0. By default, and up
        to 1e-14, only those that really are 0 do.

    Returns
    -------
    x : (N,) or (N, K) ndarray
        The solution for each right side.
    residuals : (1,), (K,) or (0,) ndarray
        The squared length of ``a @ x - b`` for each right side. It is empty unless M > N.
    rank : number
        The rank of `a`.
    s : ndarray
        The singular values of `a`, in descending order.

    Raises
    ------
    UndefinedError
        If the rank drops at the point.
    InputError
        If the shapes do not fit.

    Examples
    --------
    The best line through (0, 0), (1, 1) and (2, t) has the slope t/2:

    >>> import verifad as vf
    >>> slope = lambda t: vf.linalg.lstsq([[1, 0], [1, 1], [1, 2]], [0, 1, t])[0][1]
    >>> vf.taylor(slope, 3, order=1).derivatives.round(6).tolist()
    [1.5, 0.5]
    """
    if np.ndim(a) != 2 or np.ndim(b) not in (1, 2) or len(a) != len(b):
        raise InputError(f"the shapes {np.shape(a)} and {np.shape(b)} do not fit")
    x, (rows, columns) = _solution(a, b := in_the_runs_precision(b), _cutoff(rcond)), np.shape(a)
    residuals = np.zeros(0)
    if rows > columns:
        residuals = summed(squared_size(b - in_the_runs_precision(a) @ x).reshape(rows, -1), 0)
    return x, residuals, _rank(a, rtol=_cutoff(rcond)), singular_values(a)


def _polyfit(
    x: Any, y: Any, deg: int, rcond: Any = None, full: bool = False, w: Any = None, cov: Any = False
) -> Any:
    """The columns are scaled as in NumPy, where that decides which singular values count."""
    if np.ndim(x) != 1 or np.ndim(y) not in (1, 2) or len(x) != len(y) or deg < 0:
        raise InputError("polyfit needs a vector x, as many y, and a degree of 0 or more")
    x, y = in_the_runs_precision(x), in_the_runs_precision(y)
    by_row = (-1, 1)[: y.ndim]
    powers = np.stack([x**k for k in range(int(deg), -1, -1)], axis=-1)
    if w is not None:
        w = in_the_runs_precision(w)
        powers, y = powers * w[:, None], y * w.reshape(by_row)
    scales = sqrt(summed(squared_size(powers), 0))
    scaled, residuals, rank, values = lstsq(powers / scales, y, rcond)
    coefficients = scaled / scales.reshape(by_row)
    if full:
        return coefficients, residuals, rank, values, rcond or len(x) * _EPSILON
    if not cov:
        return coefficients
    spread = inv(powers.T @ powers)
    if cov != "unscaled" and len(x) <= deg + 1:
        raise InputError("the covariance of polyfit needs more points than coefficients")
    factor = np.ones(1) if cov == "unscaled" else residuals / (len(x) - deg - 1)
    return coefficients, spread * factor[0] if y.ndim == 1 else spread[..., None] * factor


in_place_of(np.polyfit, _polyfit)
in_place_of(np.linalg.matrix_rank, _rank)
