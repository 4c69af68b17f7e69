"""Cholesky's, QR and the singular value decomposition, from products, solves and eigensystems."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import FLOAT64
from verifad.errors import InputError
from verifad.expression.arrays import applied
from verifad.linalg._common import (
    Squares,
    adjoint,
    entries,
    hermitian,
    in_place_of,
    in_the_runs_precision,
    is_complex,
    known_real,
    matrices,
    or_numpys,
    transposed,
)
from verifad.linalg._eigen import eigh, eigvalsh
from verifad.linalg._systems import solve
from verifad.matrices.operations import Signs
from verifad.matrices.spectra import with_fixed_phases
from verifad.tracing.arrays import FEW, TracedArray
from verifad.tracing.constructs import require
from verifad.tracing.elementary import sqrt
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.recording import current

_BY_COLUMNS = 8  # rows; a larger matrix is halved


def _zeros(like: Any, rows: int, columns: int) -> Any:
    return TracedArray.of(np.zeros((*like.shape[:-2], rows, columns), dtype=int))


def _beside(*blocks: Any) -> Any:
    return np.concatenate(blocks, axis=-1)


def _above(*blocks: Any) -> Any:
    return np.concatenate(blocks, axis=-2)


def _root_of_pivot(pivot: Any) -> Any:
    state = current()
    assert state is not None
    if pivot.size <= FEW and pivot.node().free <= state.point.keys():
        require(pivot > 0, "a matrix is not positive definite")
    return sqrt(pivot)


def _lower_factor(a: Any) -> Any:
    """[[L, 0], [B, M]], where M is the factor of the Schur complement."""
    rows = a.shape[-1]
    if rows == 1:
        return _root_of_pivot(known_real(a))
    cut = 1 if rows <= _BY_COLUMNS else rows // 2
    corner = _lower_factor(a[..., :cut, :cut])
    if cut == 1:
        below, right = a[..., 1:, :1] / corner, a[..., :1, 1:] / corner
    else:
        below = adjoint(right := solve(corner, a[..., :cut, cut:]))
    rest = _lower_factor(a[..., cut:, cut:] - below @ right)
    return _above(_beside(corner, _zeros(a, cut, rows - cut)), _beside(below, rest))


@or_numpys
@partial(marked_on_arrays, "cholesky")
def cholesky(a: Any, *, upper: bool = False) -> Any:
    """Cholesky's factor of a matrix: the lower triangular L with L L* = a and a positive diagonal.

    L* is the conjugate transpose. The matrix must be Hermitian or real symmetric, and positive
    definite: all its eigenvalues are above 0.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix, of which the lower triangle is read. It may depend on real inputs.
    upper : bool, optional
        Read the upper triangle instead, and return L*.

    Returns
    -------
    (..., M, M) ndarray
        The factor, with zeros in the other triangle.

    Raises
    ------
    InputError or UndefinedError
        If `a` is not positive definite at the point.

    Examples
    --------
    The last entry of this factor is sqrt(t - 1):

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.cholesky([[1, 1], [1, t]])[1, 1]
    >>> vf.taylor(f, 5, order=2).derivatives.round(6).tolist()
    [2.0, 0.25, -0.03125]
    """
    factor = _lower_factor(in_the_runs_precision(hermitian(Squares.of(a).array, not upper)))
    return adjoint(factor) if upper else factor


def _signs(x: Any) -> Any:
    return entries(applied(Signs(x.size), x.node()), *x.shape)


class _Reflection(NamedTuple):
    """H = 1 - tau v v*, where H* takes a column to `top` times the first unit vector."""

    v: Any
    tau: Any
    top: Any
    flip: Any
    """-1 for a column that has that form already, which LAPACK does not reflect; else 1."""

    @staticmethod
    def of(column: Any) -> "_Reflection":
        first, rest = column[..., :1, :], column[..., 1:, :]
        if not (rest.size or is_complex(first)):
            return _Reflection(first * 0, first * 0, first, 1)
        real, left = first, known_real(adjoint(rest) @ rest) if rest.size else 0
        if is_complex(first):
            real, left = first.real, left + first.imag**2
        sign = _signs(real)
        top = (sign * sign - sign - 1) * sqrt(real**2 + left)  # It is negative for the sign 0.
        v = _above(first * 0 + 1, rest / (first - top))
        return _Reflection(v, 1 - first / top, top, _signs(left) * 2 - 1)

    def times(self, x: Any, tau: Any) -> Any:
        result = x - self.v * (tau * (adjoint(self.v) @ x))
        return entries(result.node(), *result.shape) if result.is_formula else result


def _householder(a: Any) -> tuple[list[_Reflection], Any]:
    """The reflections, and the rows of R that need not be 0."""
    rest = in_the_runs_precision(matrices(a))
    rows, columns = rest.shape[-2:]
    limits.enforce("the work of a QR factorisation", rest.size * min(rows, columns), limits.QR_WORK)
    reflections, lines = [], []
    for k in range(min(rows, columns)):
        reflections.append(own := _Reflection.of(rest[..., :1]))
        rest = own.times(rest[..., 1:], adjoint(own.tau)) if k + 1 < columns else rest[..., 1:]
        lines.append(_beside(_zeros(rest, 1, k), own.top, rest[..., :1, :]) * own.flip)
        rest = rest[..., 1:, :]
    return reflections, _above(*lines)


@partial(marked_on_arrays, "r of qr")
def _triangular(a: Any, is_complete: bool) -> Any:
    r = _householder(a)[1]
    more = np.shape(a)[-2] - r.shape[-2] if is_complete else 0
    return _above(r, _zeros(r, more, r.shape[-1]))


@partial(marked_on_arrays, "q of qr")
def _unitary(a: Any, is_complete: bool) -> Any:
    reflections, (*stack, rows, _) = _householder(a)[0], np.shape(a)
    columns, done = rows if is_complete else len(reflections), len(reflections)
    last = np.eye(rows - done, columns - done, dtype=int)
    q = TracedArray.of(np.broadcast_to(last, (*stack, *last.shape)))
    for own in reversed(reflections):
        height, width = q.shape[-2:]
        top = _beside(_zeros(q, 1, 1) + own.flip, _zeros(q, 1, width))
        q = own.times(_above(top, _beside(_zeros(q, height, 1), q)), own.tau)
    return q


class _QR(NamedTuple):
    Q: Any
    R: Any


@or_numpys
def qr(a: Any, mode: str = "reduced") -> Any:
    """Factorise a matrix as ``Q @ R``, where Q has orthonormal columns and R is upper triangular.

    The sign of each column of Q, with its row of R, is NumPy's at the point. Below, K is the
    smaller of M and N.

    Parameters
    ----------
    a : (..., M, N) array_like
        The matrix. It may depend on real inputs.
    mode : {"reduced", "complete", "r"}, optional
        "complete" makes Q square, and pads R with rows of zeros. "r" returns R alone.

    Returns
    -------
    Q : (..., M, K) ndarray
        Or (..., M, M), if it is complete.
    R : (..., K, N) ndarray
        Or (..., M, N), if it is complete. The two come as a named tuple.

    Raises
    ------
    UndefinedError or ComputationError
        If the result needs the direction of a column that is a combination of the earlier ones at
        the point.
    InputError
        For any other `mode`.

    Examples
    --------
    Up to its sign, R[0, 0] is the length of the first column. Here that is sqrt(t**2 + 16), which
    is 5 at 3, with the slope 3/5:

    >>> import verifad as vf
    >>> f = lambda t: abs(vf.linalg.qr([[t, 1], [4, 0]]).R[0, 0])
    >>> vf.taylor(f, 3, order=1).derivatives.round(6).tolist()
    [5.0, 0.6]
    """
    if mode not in ("reduced", "complete", "r"):
        raise InputError("the mode of qr is 'reduced', 'complete' or 'r'")
    r = _triangular(a, mode == "complete")
    return r if mode == "r" else _QR(_unitary(a, mode == "complete"), r)


def upright(a: Any) -> Any:
    """The matrices or their adjoints, whichever have no more columns than rows."""
    a = in_the_runs_precision(matrices(a))
    return adjoint(a) if a.shape[-1] > a.shape[-2] else a


def gram(a: Any) -> Any:
    """The smaller of A* A and A A*. Its eigenvalues are the squares of the singular values."""
    tall = upright(a)
    return adjoint(tall) @ tall


@partial(marked_on_arrays, "svdvals")
def singular_values(a: Any) -> Any:
    return sqrt(eigvalsh(gram(a))[..., ::-1])


@partial(marked_on_arrays, "short side of svd")
def _short_vectors(a: Any) -> Any:
    return eigh(gram(a)).eigenvectors[..., ::-1]


@partial(marked_on_arrays, "long side of svd")
def _long_vectors(a: Any) -> Any:
    tall = upright(a)
    squares, vectors = eigh(adjoint(tall) @ tall)
    return (tall @ vectors / sqrt(squares)[..., None, :])[..., ::-1]


class _SVD(NamedTuple):
    U: Any
    S: Any
    Vh: Any


def _with_fixed_phases(result: Any) -> Any:
    """As a trace chooses them: by the vectors of the shorter side, and by any spare ones."""
    if isinstance(result, np.ndarray):
        return result
    u, v, count = result.U, transposed(result.Vh).conj(), result.S.shape[-1]
    short, long = (u, v) if v.shape[-2] > u.shape[-2] else (v, u)
    with FLOAT64.active():
        phases = (short.conj() * with_fixed_phases(FLOAT64, short)).sum(-2, keepdims=True)
        long[..., count:] = with_fixed_phases(FLOAT64, long)[..., count:]
    long[..., :count] *= phases
    short *= phases
    return _SVD(u, result.S, transposed(v).conj())


@partial(or_numpys, adjusted=_with_fixed_phases)
def svd(
    a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> Any:
    """The singular value decomposition of a matrix: U times the diagonal matrix of S times Vh.

    U has orthonormal columns, Vh has orthonormal rows, and the singular values S are not negative.
    A column of U shares an arbitrary sign or phase with its row of Vh, so use only results that do
    not depend on it. Below, K is the smaller of M and N.

    Parameters
    ----------
    a : (..., M, N) array_like
        The matrix. It may depend on real inputs.
    full_matrices : bool, optional
        Whether U and Vh are square. If not, they have only K columns and K rows.
    compute_uv : bool, optional
        If False, S is returned alone.
    hermitian : bool, optional
        NumPy's hint that `a` is Hermitian. It is ignored while differentiating.

    Returns
    -------
    U : (..., M, M) or (..., M, K) ndarray
        The left singular vectors, as columns.
    S : (..., K) ndarray
        The singular values, in descending order.
    Vh : (..., N, N) or (..., K, N) ndarray
        The conjugates of the right singular vectors, as rows. The three come as a named tuple.

    Raises
    ------
    UndefinedError
        If the result uses a singular value that is 0 or crosses another at the point, or depends on
        which vectors are chosen for equal ones.

    Examples
    --------
    The columns of this matrix are orthogonal, so its singular values are their lengths, t and 1:

    >>> import verifad as vf
    >>> largest = lambda t: vf.linalg.svd([[0.6 * t, -0.8], [0.8 * t, 0.6]]).S[0]
    >>> vf.taylor(largest, 3, order=1).derivatives.round(6).tolist()
    [3.0, 1.0]
    """
    if not compute_uv:
        return singular_values(a)
    (rows, columns), short, long = np.shape(a)[-2:], _short_vectors(a), _long_vectors(a)
    if full_matrices and rows != columns:
        what = "the size of an SVD with full_matrices"
        limits.enforce(what, max(rows, columns), limits.MATRIX_ROWS)
        tall = upright(a)
        long = _beside(long, eigh(tall @ adjoint(tall)).eigenvectors[..., : abs(rows - columns)])
    u, v = (short, long) if columns > rows else (long, short)
    return _SVD(u, singular_values(a), adjoint(v))


in_place_of(np.linalg.svdvals, singular_values)
