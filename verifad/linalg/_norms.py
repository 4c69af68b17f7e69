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
    """The norm of a vector or of a matrix, with any order that NumPy has."""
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
