"""Eigenvalues and eigenvectors."""

from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64
from verifad.errors import InputError
from verifad.expression.arrays import applied
from verifad.expression.graph import Node, make
from verifad.linalg._common import (
    Squares,
    conjugate,
    entries,
    hermitian,
    known_real,
    or_numpys,
    with_signal,
)
from verifad.matrices.general_spectra import GeneralEigensystem, GeneralGaps, Realness
from verifad.matrices.spectra import Eigensystem, with_fixed_phases
from verifad.tracing.arrays import TracedArray
from verifad.tracing.branches import allows_shortcut
from verifad.tracing.elementary import log, sqrt
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.reductions import squared_size, summed

_LEAST_GAP = Fraction(1, 10**6)  # of the levels' size; equal levels differ by rounding


class _Eigensystem(NamedTuple):
    eigenvalues: Any
    eigenvectors: Any


def _taken_apart(levels: Node, vectors: Node, squares: Squares) -> _Eigensystem:
    """From nodes that hold, for each matrix, a row of levels and then the vectors."""
    _, stack, count, rows = squares
    places = np.arange(count * (rows + 1) * rows).reshape(*stack, rows + 1, rows)
    return _Eigensystem(
        TracedArray.at(levels, places[..., 0, :]), TracedArray.at(vectors, places[..., 1:, :])
    )


def _real(node: Node) -> Node:
    return make("real", node) if node.is_complex else node


def _of_hermitian(squares: Squares, triangle: str, with_vectors: bool) -> Node:
    array, _, count, rows = squares
    if triangle not in ("L", "U"):
        raise InputError("UPLO is 'L' or 'U'")
    operation = Eigensystem(count, rows, with_vectors)
    result = applied(operation, hermitian(array, triangle == "L").node())
    if squares.is_in_an_integrand and rows > 1:
        levels = entries(result, count, operation.size // count)[:, :rows].real
        floor = summed(levels**2, -1, keepdims=True) * _LEAST_GAP**2
        result = with_signal(result, log(np.diff(levels) ** 2 + floor) / 2)
    return result


def _hermitian_system(a: Any, triangle: str) -> _Eigensystem:
    both = _of_hermitian(squares := Squares.of(a), triangle, with_vectors=True)
    return _taken_apart(_real(both), both, squares)


def _with_fixed_phases(result: Any) -> Any:
    with FLOAT64.active():
        return result._replace(eigenvectors=with_fixed_phases(FLOAT64, result.eigenvectors))


_levels = marked_on_arrays("eigvalsh", lambda a, UPLO: _hermitian_system(a, UPLO).eigenvalues)
_vectors = marked_on_arrays("eigh", lambda a, UPLO: _hermitian_system(a, UPLO).eigenvectors)


@partial(or_numpys, adjusted=_with_fixed_phases)
def eigh(a: Any, UPLO: str = "L") -> Any:
    """The eigenvalues and eigenvectors of a Hermitian or real symmetric matrix.

    These are the real numbers w and the orthonormal vectors v with ``a @ v == w * v``. A vector's
    sign or phase is arbitrary. Here its first large entry is positive at the point, which may
    differ from NumPy's choice, so use only results that do not depend on it.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix, of which one triangle is read. It may depend on real inputs.
    UPLO : {"L", "U"}, optional
        Whether that is the lower triangle or the upper one.

    Returns
    -------
    eigenvalues : (..., M) ndarray
        In ascending order.
    eigenvectors : (..., M, M) ndarray
        Column i belongs to eigenvalue i. The two come as a named tuple.

    Raises
    ------
    UndefinedError
        If the result uses an eigenvalue that crosses another at the point, or depends on which
        vectors are chosen for equal eigenvalues. A smooth function of all that meet is fine.

    Examples
    --------
    The upper eigenvector of this matrix is (cos(t/2), sin(t/2)), up to its sign. The product of its
    entries is sin(t)/2:

    >>> import verifad as vf
    >>> def product(t):
    ...     vectors = vf.linalg.eigh([[vf.cos(t), vf.sin(t)], [vf.sin(t), -vf.cos(t)]]).eigenvectors
    ...     return vectors[0, 1] * vectors[1, 1]
    >>> vf.taylor(product, 1, order=1).derivatives.round(6).tolist()
    [0.420735, 0.270151]
    """
    return _Eigensystem(_levels(a, UPLO), _vectors(a, UPLO))


@or_numpys
@partial(marked_on_arrays, "eigvalsh")
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    """The eigenvalues of a Hermitian or real symmetric matrix.

    These are the real numbers w for which ``a @ v == w * v`` has a solution v other than 0.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix, of which one triangle is read. It may depend on real inputs.
    UPLO : {"L", "U"}, optional
        Whether that is the lower triangle or the upper one.

    Returns
    -------
    (..., M) ndarray
        The eigenvalues in ascending order, each as often as it occurs.

    Raises
    ------
    UndefinedError
        If the result uses an eigenvalue that crosses another at the point. A smooth function of all
        that meet, such as their sum, is fine.

    Examples
    --------
    The upper eigenvalue of this matrix is sqrt(16 + t**2), which is 5 at 3, with the slope 3/5:

    >>> import verifad as vf
    >>> upper = lambda t: vf.linalg.eigvalsh([[4, t], [t, -4]])[1]
    >>> vf.taylor(upper, 3, order=1).derivatives.round(6).tolist()
    [5.0, 0.6]
    """
    levels = _of_hermitian(squares := Squares.of(a), UPLO, with_vectors=False)
    return entries(_real(levels), *squares.stack, squares.rows)


def diagonalised(squares: Squares, as_real: bool = False) -> _Eigensystem:
    """The vectors have any length."""
    array, _, count, rows = squares
    both = applied(GeneralEigensystem(count, rows), array.node())
    if squares.is_in_an_integrand and rows > 1:
        gaps = entries(applied(GeneralGaps(count, rows), array.node()), count, rows)
        sizes = summed(squared_size(array.reshape(count, -1)), -1, keepdims=True)
        both = with_signal(both, log(gaps.real**2 + sizes * _LEAST_GAP**2) / 2)
    if as_real:
        both = _real(both)
    return _taken_apart(both, both, squares)


def _is_real(squares: Squares) -> bool:
    """As in NumPy, the type depends on the values, so it is decided as a Python branch is."""
    matrices = squares.array.node()
    if matrices.is_complex:
        return False
    realness = applied(Realness(squares.count, squares.rows), matrices)
    return squares.rows == 1 or allows_shortcut(realness)


@partial(marked_on_arrays, "eigvals")
def general_levels(a: Any, as_real: bool) -> Any:
    return diagonalised(Squares.of(a), as_real).eigenvalues


@partial(marked_on_arrays, "eig")
def general_vectors(a: Any, as_real: bool) -> Any:
    vectors = diagonalised(Squares.of(a), as_real).eigenvectors
    squares = known_real(summed(conjugate(vectors) * vectors, -2, keepdims=True))
    return vectors / sqrt(squares)


@partial(or_numpys, adjusted=_with_fixed_phases)
def eig(a: Any) -> Any:
    """The eigenvalues and eigenvectors of any square matrix.

    These are the numbers w and the vectors v with ``a @ v == w * v``. They are real if the matrix
    is, and all its eigenvalues are real and differ. Inside a root solve or an integral they are
    always complex. A vector's sign or phase is arbitrary, so use only results that do not depend on
    it. For a Hermitian matrix use `eigh`.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on real inputs.

    Returns
    -------
    eigenvalues : (..., M) ndarray
        In the order that NumPy gives at the point, which is not sorted.
    eigenvectors : (..., M, M) ndarray
        Column i has the length 1, and belongs to eigenvalue i. The two come as a named tuple.

    Raises
    ------
    UndefinedError
        If the result uses an eigenvalue that meets another at the point, or depends on which
        vectors are chosen for equal eigenvalues. A smooth function of all that meet is fine.

    Examples
    --------
    The eigenvalue 3 of this matrix has a vector along (t/2, 1):

    >>> import verifad as vf
    >>> def ratio(t):
    ...     vectors = vf.linalg.eig([[1, t], [0, 3]]).eigenvectors
    ...     return vectors[0, 1] / vectors[1, 1]
    >>> vf.taylor(ratio, 4, order=1).derivatives.round(6).tolist()
    [2.0, 0.5]
    """
    as_real = _is_real(Squares.of(a))
    return _Eigensystem(general_levels(a, as_real), general_vectors(a, as_real))


@or_numpys
def eigvals(a: Any) -> Any:
    """The eigenvalues of any square matrix.

    These are the numbers w for which ``a @ v == w * v`` has a solution v other than 0. They are
    real if the matrix is, and all of them are real and differ. Inside a root solve or an integral
    they are always complex. For a Hermitian matrix use `eigvalsh`.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on the inputs.

    Returns
    -------
    (..., M) ndarray
        The eigenvalues in the order that NumPy gives at the point, which is not sorted.

    Raises
    ------
    UndefinedError
        If the result uses an eigenvalue that meets another at the point. A smooth function of all
        that meet, such as their sum, is fine.

    Examples
    --------
    The eigenvalues of this matrix are sqrt(t) and -sqrt(t):

    >>> import verifad as vf
    >>> largest = lambda t: vf.linalg.eigvals([[0, 1], [t, 0]]).max()
    >>> vf.taylor(largest, 4, order=2).derivatives.round(6).tolist()
    [2.0, 0.25, -0.03125]
    """
    return general_levels(a, _is_real(Squares.of(a)))
