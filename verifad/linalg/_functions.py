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
    """The exponential of a square matrix."""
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
    """The principal logarithm of a square matrix. That of a real matrix must be real."""
    return _of_eigenvalues(log, a)


@_public
def sqrtm(a: Any) -> Any:
    """The principal square root of a square matrix. That of a real matrix must be real."""
    return _of_eigenvalues(sqrt, a)
