"""The exponential, the logarithm and the square root of matrices."""

from functools import wraps
from typing import Any

import numpy as np

from verifad.expression.arrays import applied
from verifad.expression.graph import make
from verifad.expression.signals import watched
from verifad.linalg._common import Function, Squares, entries, known_real, transposed, with_signal
from verifad.linalg._eigen import diagonalised
from verifad.linalg._systems import solve
from verifad.matrices.exponential import Exponential
from verifad.matrices.general_spectra import OffTheCut
from verifad.tracing.elementary import log, log1p, sqrt
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.recording import as_node, current
from verifad.tracing.reductions import squared_size, summed
from verifad.tracing.traced import build


def _public(function: Function) -> Function:
    """NumPy has none of these, so outside a trace the graph is evaluated in float64."""
    marked = marked_on_arrays(function.__name__, function)

    @wraps(function)
    def either(a: Any) -> Any:
        if current() is not None:
            return marked(a)
        values = build(lambda: [as_node(x) for x in function(a).expanded().flat], strict=True)
        return np.array(values).reshape(np.shape(a))

    either.__module__ = "verifad.linalg"
    return either


@_public
def expm(a: Any) -> Any:
    """The exponential of a square matrix: the sum of its powers a**k, each divided by k factorial.

    ``expm(t * a) @ y0`` solves the linear equation y' = a y from y0. It has derivatives everywhere,
    at equal eigenvalues too.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on the inputs.

    Returns
    -------
    (..., M, M) ndarray
        The exponential.

    Examples
    --------
    This exponential is a rotation by the angle t, so its first entry is cos(t):

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.expm([[0, -t], [t, 0]])[0, 0]
    >>> vf.taylor(f, 1, order=1).derivatives.round(6).tolist()
    [0.540302, -0.841471]
    """
    array, _, count, rows = squares = Squares.of(a)
    result = applied(Exponential(count, rows), array.node())
    if squares.is_in_an_integrand:  # It peaks where its determinant does, or the matrix is small.
        result = watched(result, as_node(summed(np.diagonal(array, 0, -2, -1)).real))
        result = with_signal(result, log1p(summed(squared_size(array), (-2, -1))))
    return entries(result, *array.shape)


def _of_eigenvalues(function: Function, a: Any) -> Any:
    """V f(L) V**-1, for a function with a cut along the negative half line."""
    array, _, count, rows = squares = Squares.of(a)
    levels, vectors = diagonalised(squares)
    scaled = vectors * function(levels)[..., None, :]
    result = transposed(solve(transposed(vectors), transposed(scaled)))
    if array.node().is_complex:
        return result
    is_real = applied(OffTheCut(count, rows), array.real.node())
    return entries(make("guard", known_real(result).node(), is_real), *array.shape)


@_public
def logm(a: Any) -> Any:
    """The principal logarithm of a square matrix.

    This is the matrix whose `expm` is `a`, and whose eigenvalues have imaginary parts in (-π, π].

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on the inputs, which must be real if it is.

    Returns
    -------
    (..., M, M) ndarray
        The logarithm. It is real if `a` is.

    Raises
    ------
    UndefinedError
        If `a` is singular, or is real with a negative eigenvalue. In that case add ``0j`` to it for
        the complex logarithm.

    Examples
    --------
    The diagonal of a triangular matrix goes to its logarithms, here log(t):

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.logm([[t, 1], [0, 1]])[0, 0]
    >>> vf.taylor(f, 2, order=2).derivatives.round(6).tolist()
    [0.693147, 0.5, -0.25]
    """
    return _of_eigenvalues(log, a)


@_public
def sqrtm(a: Any) -> Any:
    """The principal square root of a square matrix.

    This is the matrix r with ``r @ r == a`` whose eigenvalues have no negative real part. A
    singular matrix is refused.

    Parameters
    ----------
    a : (..., M, M) array_like
        The matrix. It may depend on the inputs, which must be real if it is.

    Returns
    -------
    (..., M, M) ndarray
        The root. It is real if `a` is.

    Raises
    ------
    UndefinedError
        If an eigenvalue passes through 0 at the point, or `a` is real with a negative eigenvalue.
        In that case add ``0j`` to it for the complex root.

    Examples
    --------
    The top right entry of this root is 1 / (sqrt(t) + 1), which is 1/3 at 4, with the slope -1/36:

    >>> import verifad as vf
    >>> f = lambda t: vf.linalg.sqrtm([[t, 1], [0, 1]])[0, 1]
    >>> vf.taylor(f, 4, order=1).derivatives.round(6).tolist()
    [0.333333, -0.027778]
    """
    return _of_eigenvalues(sqrt, a)
