"""Linear systems, determinants and powers."""

import math
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from verifad.errors import InputError
from verifad.expression.arrays import applied
from verifad.linalg._common import (
    Squares,
    entries,
    in_place_of,
    in_the_runs_precision,
    or_numpys,
    with_signal,
)
from verifad.matrices.solving import Determinant, LogDeterminant, Solve
from verifad.tracing.arrays import TracedArray
from verifad.tracing.elementary import exp
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.reductions import matmul
from verifad.tracing.tables import UFUNCS

_BY_COFACTORS = 4  # rows; so small a determinant is written out


def _determinant(rows: Any) -> Any:
    """Written out by cofactors. The entries are by row and column, each for the whole stack."""
    terms = (
        top * _determinant([[*row[:j], *row[j + 1 :]] for row in rows[1:]]) * (-1) ** j
        for j, top in enumerate(rows[0] if rows else ())
    )
    return reduce(UFUNCS["add"], terms) if rows else 1


def _by_entry(array: Any) -> list[list[Any]]:
    array = in_the_runs_precision(array)
    stack = [slice(None)] * (array.ndim - 2)
    return [[array[(*stack, i, j)] for j in range(array.shape[-1])] for i in range(array.shape[-2])]


def _by_cramers_rule(a: Any, b: Any) -> Any:
    rows, sides = _by_entry(a), _by_entry(b)
    determinant = _determinant(rows)

    def unknown(i: int, j: int) -> Any:
        replaced = [
            [*row[:i], side[j], *row[i + 1 :]] for row, side in zip(rows, sides, strict=True)
        ]
        return TracedArray.of(_determinant(replaced) / determinant)

    columns = range(b.shape[-1])
    return np.stack([np.stack([unknown(i, j) for j in columns], -1) for i in range(len(rows))], -2)


@or_numpys
@partial(marked_on_arrays, "solve")
def solve(a: Any, b: Any) -> Any:
    """Solve a system of linear equations: find x with ``a @ x == b``.

    Parameters
    ----------
    a : (..., M, M) array_like
        The coefficients. They may depend on the inputs.
    b : (M,) or (..., M, K) array_like
        The right side, or K of them as columns. It may depend on the inputs.

    Returns
    -------
    (..., M) or (..., M, K) ndarray
        The solution for each right side.

    Raises
    ------
    UndefinedError
        If `a` is singular at the point.
    InputError
        If `a` is not square, or `b` does not fit it.

    Examples
    --------
    The first unknown of this system is 1 / (t - 1):

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.solve([[t, 1], [1, 1]], [1, 0])[0]
    >>> vf.taylor(f, 3, order=2).derivatives.round(6).tolist()
    [0.5, -0.25, 0.25]
    """
    squares, b = Squares.of(a), TracedArray.of(b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if b.ndim < 2 or b.shape[-2] != squares.rows:
        raise InputError(f"the shapes {squares.array.shape} and {b.shape} do not fit")
    stack = np.broadcast_shapes(squares.stack, b.shape[:-2])
    operands: list[Any] = [np.broadcast_to(x, (*stack, *x.shape[-2:])) for x in (squares.array, b)]
    is_watched = squares.is_in_an_integrand
    if is_watched and max(b.shape[-2:]) <= _BY_COFACTORS:  # a formula shows its poles exactly
        return _by_cramers_rule(*operands)
    operation = Solve(math.prod(stack), squares.rows, b.shape[-1])
    result = applied(operation, *(x.node() for x in operands))
    if is_watched:
        result = with_signal(result, slogdet(a).logabsdet)
    return entries(result, *stack, *b.shape[-2:])


@or_numpys
@partial(marked_on_arrays, "inv")
def inv(a: Any) -> Any:
    """The inverse of a square matrix: the one whose product with it is the identity.

    To apply the inverse to a vector, `solve` is cheaper.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on the inputs.

    Returns
    -------
    (..., M, M) ndarray
        The inverse.

    Raises
    ------
    UndefinedError
        If `a` is singular at the point.

    Examples
    --------
    The top right entry of this inverse is -1 / t:

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.inv([[t, 1], [0, 1]])[0, 1]
    >>> vf.taylor(f, 2, order=2).derivatives.round(6).tolist()
    [-0.5, 0.25, -0.25]
    """
    return solve(a, np.eye(Squares.of(a).rows))


@or_numpys
@partial(marked_on_arrays, "det")
def det(a: Any) -> Any:
    """The determinant of a square matrix, which is the product of its eigenvalues.

    It is a polynomial in the entries, so it has derivatives everywhere, at a singular matrix too.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on the inputs.

    Returns
    -------
    number or (...) ndarray
        The determinant of each matrix.

    Examples
    --------
    This determinant is t**2 - 1:

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.det([[t, 1], [1, t]])
    >>> vf.taylor(f, 3, order=2).derivatives.round(6).tolist()
    [8.0, 6.0, 2.0]
    """
    array, stack, count, rows = Squares.of(a)
    if rows > _BY_COFACTORS:
        return entries(applied(Determinant(count, rows), array.node()), *stack)
    return _determinant(_by_entry(array))


class _SignAndLogarithm(NamedTuple):
    sign: Any
    logabsdet: Any


def _sign_and_logarithm(a: Any) -> _SignAndLogarithm:
    array, stack, count, rows = squares = Squares.of(a)
    both = applied(LogDeterminant(count, rows), array.node())
    if squares.is_in_an_integrand:
        both = with_signal(both, entries(both, 2, count)[1].real)
    sign, logarithm = entries(both, 2, *stack)
    if both.is_complex:
        sign = sign * exp(1j * logarithm.imag)
    return _SignAndLogarithm(sign, logarithm.real)


_sign = marked_on_arrays("sign of det", lambda a: _sign_and_logarithm(a).sign)
_logarithm = marked_on_arrays("log of det", lambda a: _sign_and_logarithm(a).logabsdet)


@or_numpys
def slogdet(a: Any) -> Any:
    """The sign of a determinant and the logarithm of its size, which stays in range.

    The determinant is ``sign * exp(logabsdet)``.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on real inputs.

    Returns
    -------
    sign : number or (...) ndarray
        1 or -1; for a complex matrix, a complex number of size 1.
    logabsdet : number or (...) ndarray
        The natural logarithm of the determinant's absolute value. The two come as a named tuple.

    Raises
    ------
    UndefinedError
        If `a` is singular at the point.

    Examples
    --------
    This determinant is -t, so the logarithm of its size is log(t):

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.slogdet([[0, 1], [t, 1]]).logabsdet
    >>> vf.taylor(f, 2, order=2).derivatives.round(6).tolist()
    [0.693147, 0.5, -0.25]
    """
    return _SignAndLogarithm(_sign(a), _logarithm(a))


def _matrix_power(a: Any, n: int) -> Any:
    if n <= 0:
        return _matrix_power(inv(a), -n) if n else a * 0 + np.eye(Squares.of(a).rows)
    if n == 1:
        return a
    half = _matrix_power(matmul(a, a), n // 2)
    return matmul(half, a) if n % 2 else half


in_place_of(np.linalg.matrix_power, _matrix_power)
