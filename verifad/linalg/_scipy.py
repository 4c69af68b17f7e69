"""`scipy.linalg`'s signatures. An option that only chooses a method or a check is ignored."""

from inspect import signature
from typing import Any

import numpy as np

from verifad.linalg._common import Squares, adjoint, hermitian, transposed
from verifad.linalg._eigen import eigh, eigvalsh, general_levels, general_vectors
from verifad.linalg._factorisations import cholesky, qr, singular_values, svd
from verifad.linalg._functions import expm, logm, sqrtm
from verifad.linalg._least_squares import lstsq, pinv
from verifad.linalg._norms import norm
from verifad.linalg._systems import det, inv, solve
from verifad.tracing.arrays import TracedArray
from verifad.tracing.recording import refuse
from verifad.tracing.tables import stand_in_for

_METHODS = frozenset(
    {"overwrite_a", "overwrite_b", "check_finite", "driver", "lapack_driver", "lwork", "blocksize"}
)
_SYMMETRIC, _HERMITIAN = ("sym", "symmetric"), ("her", "hermitian", "pos", "positive definite")


def _stands_in(function: Any) -> None:
    """Any other option than those that `function` names must be left at its default."""
    name = function.__name__.removeprefix("_")

    def own(*args: Any, **options: Any) -> Any:
        try:
            bound = signature(function).bind(
                *args, **{key: x for key, x in options.items() if key not in _METHODS}
            )
        except TypeError as error:
            raise refuse(
                f"scipy.linalg.{name} cannot be traced with these options: {error}"
            ) from None
        return function(*bound.args, **bound.kwargs)

    stand_in_for("scipy.linalg", **{name: own})


def _as_assumed(a: Any, structure: str | None, lower: bool) -> Any:
    """With only those entries that SciPy reads."""
    array = Squares.of(a).array
    if structure in _HERMITIAN:
        return hermitian(array, lower)
    if structure in _SYMMETRIC:
        half = np.tril(array, -1) if lower else np.triu(array, 1)
        return half + transposed(half) + np.triu(np.tril(array))
    bands = {
        "diagonal": (0, 0),
        "tridiagonal": (-1, 1),
        "upper triangular": (0, array.shape[-1]),
        "lower triangular": (-array.shape[-1], 0),
    }
    if structure in bands:
        return np.tril(np.triu(array, bands[structure][0]), bands[structure][1])
    return array


@_stands_in
def _solve(
    a: Any, b: Any, lower: bool = False, *, assume_a: str | None = None, transposed: bool = False
) -> Any:
    matrix = _as_assumed(a, assume_a, lower)
    return solve(np.swapaxes(matrix, -1, -2) if transposed else matrix, b)


@_stands_in
def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False) -> Any:
    matrix = _as_assumed(a, "lower triangular" if lower else "upper triangular", lower)
    if trans in (1, "T", 2, "C"):
        matrix = transposed(matrix) if trans in (1, "T") else adjoint(matrix)
    return solve(matrix, b)


@_stands_in
def _cholesky(a: Any, lower: bool = False) -> Any:
    return cholesky(a, upper=not lower)


@_stands_in
def _cho_factor(a: Any, lower: bool = False) -> Any:
    return cholesky(a, upper=not lower), lower


@_stands_in
def _cho_solve(c_and_lower: Any, b: Any) -> Any:
    factor, lower = c_and_lower
    left = np.tril(TracedArray.of(factor) if lower else adjoint(TracedArray.of(factor)))
    return solve(adjoint(left), solve(left, b))


def _hermitian_problem(a: Any, b: Any, lower: bool, subset: Any, with_vectors: bool) -> Any:
    """With b = L L*, the levels of a x = l b x are those of L**-1 a L*-1."""
    matrix = hermitian(Squares.of(a).array, lower)
    chosen = slice(None) if subset is None else slice(subset[0], subset[1] + 1)
    if b is not None:
        factor = cholesky(hermitian(Squares.of(b).array, lower))
        matrix = solve(factor, adjoint(solve(factor, matrix)))
    if not with_vectors:
        return eigvalsh(matrix)[..., chosen]
    levels, vectors = eigh(matrix)
    vectors = vectors if b is None else solve(adjoint(factor), vectors)
    return levels[..., chosen], vectors[..., chosen]


@_stands_in
def _eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    subset_by_index: Any = None,
) -> Any:
    return _hermitian_problem(a, b, lower, subset_by_index, with_vectors=not eigvals_only)


@_stands_in
def _eigvalsh(a: Any, b: Any = None, *, lower: bool = True, subset_by_index: Any = None) -> Any:
    return _hermitian_problem(a, b, lower, subset_by_index, with_vectors=False)


@_stands_in
def _eig(a: Any) -> Any:
    return general_levels(a, False), general_vectors(a, False)


@_stands_in
def _eigvals(a: Any) -> Any:
    return general_levels(a, False)


@_stands_in
def _qr(a: Any, *, mode: str = "full") -> Any:
    factors = qr(a, {"full": "complete", "r": "complete", "economic": "reduced"}.get(mode, mode))
    return factors[1:] if mode == "r" else factors


@_stands_in
def _svd(a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    return svd(a, full_matrices, compute_uv)


@_stands_in
def _svdvals(a: Any) -> Any:
    return singular_values(a)


@_stands_in
def _lstsq(a: Any, b: Any, cond: Any = None) -> Any:
    x, residuals, rank, values = lstsq(a, b, cond)
    return x, residuals[0] if np.ndim(b) == 1 and len(residuals) else residuals, rank, values


@_stands_in
def _pinv(a: Any, *, rtol: Any = None) -> Any:
    return pinv(a, rtol=rtol)


@_stands_in
def _norm(a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    return norm(a, ord, axis, keepdims)


for _function in (det, inv, expm, logm, sqrtm):
    _stands_in(_function)
