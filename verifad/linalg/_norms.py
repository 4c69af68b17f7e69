"""Norms of vectors and matrices, and condition numbers."""

from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from verifad.errors import InputError
from verifad.linalg._common import in_place_of, in_the_runs_precision, or_numpys
from verifad.linalg._eigen import eigvalsh
from verifad.linalg._factorisations import gram, singular_values
from verifad.linalg._systems import inv
from verifad.tracing.arrays import TracedArray
from verifad.tracing.elementary import sqrt
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.reductions import REDUCTIONS, squared_size, summed
from verifad.tracing.traced import where


def _extreme(order: Any, x: Any, axis: Any, keepdims: bool = False) -> Any:
    return REDUCTIONS["maximum" if order > 0 else "minimum"](x, axis, keepdims=keepdims)


def _of_vectors(x: Any, order: Any, axis: Any, keepdims: bool) -> Any:
    if isinstance(order, str):
        raise InputError(f"a vector has no norm of the order {order!r}")
    if isinstance(order, float) and np.isinf(order):
        return _extreme(order, abs(x), axis, keepdims)
    if isinstance(order, int | float) and order in (0, 2):
        sizes = squared_size(x) if order else where(x != 0, 1, 0)
        total = summed(sizes, axis, keepdims=keepdims)
        return sqrt(total) if order else total
    order = in_the_runs_precision([order])[0]
    return summed(abs(x) ** order, axis, keepdims=keepdims) ** (1 / order)


def _of_matrices(a: Any, order: Any) -> Any:
    """On the last two axes."""
    if order == "nuc":
        return summed(singular_values(a), -1)
    if order in (2, -2):
        return sqrt(eigvalsh(gram(a))[..., -1 if order > 0 else 0])
    if order in (1, -1, np.inf, -np.inf):
        return _extreme(order, summed(abs(a), -2 if order in (1, -1) else -1), -1)
    raise InputError(f"a matrix has no norm of the order {order!r}")


@or_numpys
@partial(marked_on_arrays, "norm")
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """The norm of a vector or of a matrix, which is a measure of its size.

    By default it is the square root of the sum of the squared absolute values of all entries.

    Parameters
    ----------
    x : array_like
        The vector or the matrix. It may depend on real inputs.
    ord : number or {"fro", "nuc"}, optional
        For a vector, p gives ``sum(abs(x)**p)**(1/p)``, and may depend on the inputs. inf gives the
        largest absolute value, -inf the smallest, and 0 the number of entries that are not 0.

        For a matrix, "fro" is the default, and "nuc" the sum of the singular values. 2 gives the
        largest singular value, 1 the largest sum of absolute values in a column, and inf that in a
        row. -2, -1 and -inf give the smallest instead.
    axis : int or (int, int), optional
        The axis that holds vectors, or the two that hold matrices, as plain numbers.
    keepdims : bool, optional
        Keep those axes, with the length 1.

    Returns
    -------
    number or ndarray
        The norm of each vector or matrix.

    Raises
    ------
    UndefinedError
        At a kink: where `x` passes through 0, where an entry does in a sum of absolute values, or
        where two tie for the largest or the smallest.
    InputError
        If there is no norm of that order.

    Examples
    --------
    The length of (t, 4) is sqrt(t**2 + 16), which is 5 at 3, with the slope 3/5:

    >>> import verifad as vf
    >>> vf.taylor(lambda t: vf.linalg.norm([t, 4]), 3, order=1).derivatives.round(6).tolist()
    [5.0, 0.6]
    """
    x = TracedArray.of(x)
    axes = normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    if ord is None or (isinstance(ord, str) and ord in ("f", "fro") and len(axes) == 2):
        return _of_vectors(x, 2, axis, keepdims)
    if len(axes) == 1:
        return _of_vectors(x, ord, axis, keepdims)
    if len(axes) != 2:
        raise InputError("a norm of a given order is taken along one axis or two")
    result = _of_matrices(np.moveaxis(x, axes, (-2, -1)), ord)
    return np.expand_dims(TracedArray.of(result), axes) if keepdims else result


def _cond(x: Any, p: Any = None) -> Any:
    if p is None or p in (2, -2):
        order = p or 2
        return norm(x, order, (-2, -1)) / norm(x, -order, (-2, -1))
    return norm(x, p, (-2, -1)) * norm(inv(x), p, (-2, -1))


def _matrix_norm(x: Any, *, keepdims: bool = False, ord: Any = "fro") -> Any:
    return norm(x, ord, (-2, -1), keepdims)


def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    return _of_vectors(TracedArray.of(x), ord, axis, keepdims)


in_place_of(np.linalg.cond, _cond)
in_place_of(np.linalg.matrix_norm, _matrix_norm)
in_place_of(np.linalg.vector_norm, _vector_norm)
