"""Sums, products and the like of traced arrays, with NumPy's signatures."""

import math
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from verifad.errors import InputError
from verifad.expression.arrays import applied, multiplied, scattered, total
from verifad.matrices.operations import Largest
from verifad.tracing.arrays import TracedArray, wrapped
from verifad.tracing.marks import marked_on_arrays, unless_both_plain
from verifad.tracing.tables import UFUNCS
from verifad.tracing.traced import Traced

_SEPARATE_SUMS = 8  # so few are each a sum of their own, which can be compiled
_SEPARATE_PRODUCTS = 2000  # likewise the multiplications of small matrices


def _reduced(of_rows: Callable[[Any], Any], a: Any, axis: Any, keepdims: bool) -> Any:
    """By a function that reduces each row of a matrix."""
    axes = normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    kept = [i for i in range(a.ndim) if i not in axes]
    count, order = math.prod(a.shape[i] for i in kept), (*kept, *axes)

    def as_rows(x: Any) -> Any:
        return x.transpose(order).reshape(count, a.size // max(count, 1))

    result = of_rows(a.rearranged(as_rows) if type(a) is TracedArray else as_rows(a))
    shape = [1 if i in axes else n for i, n in enumerate(a.shape) if keepdims or i in kept]
    return result.reshape(shape) if shape else result[0]


def _reduction(of_rows: Callable[[TracedArray], Any]) -> Callable[..., Any]:
    def function(a: Any, axis: Any = None, *, keepdims: bool = False, dtype: Any = None) -> Any:
        return _reduced(of_rows, TracedArray.of(a), axis, keepdims)

    return function


def _sums(rows: TracedArray) -> Any:
    count, length = rows.shape
    if not rows.is_formula:
        return wrapped((rows * 1).expanded().sum(-1))
    if count <= _SEPARATE_SUMS:
        return wrapped(np.array([Traced(total(row.node(), length)) for row in rows], dtype=object))
    sums = scattered(rows.node(), np.arange(count).repeat(length), count)
    return TracedArray.at(sums, np.arange(count))


def _in_pairs(name: str, empty: Any, rows: Any) -> Any:
    if not rows.shape[1]:
        if empty is None:
            raise InputError(f"an empty array has no {name}")
        return wrapped(np.full(len(rows), empty, dtype=object))
    if name.startswith("logical"):  # conditions keep their ties only one by one
        rows = wrapped(rows.expanded())
    return _halved(UFUNCS[name], rows)


def _halved(pair: Callable[..., Any], rows: Any) -> Any:
    """Each round halves the rows, so the graph grows with the logarithm of their length."""
    while half := rows.shape[1] // 2:
        pairs = pair(rows[:, :half], rows[:, half : 2 * half])
        rows = np.concatenate([pairs, rows[:, -1:]], axis=1) if rows.shape[1] % 2 else pairs
    return rows[:, 0]


def in_pairs(pair: Callable[..., Any], a: Any, axis: Any, keepdims: bool) -> Any:
    """The reduction of a traced array, or of a plain one, by a function of two arrays."""
    if not a.size:
        raise InputError("an empty array cannot be reduced")
    return _reduced(partial(_halved, pair), a, axis, keepdims)


def accumulated(name: str, a: Any, axis: Any = None) -> Any:
    """The running results of the ufunc of this name."""
    a = TracedArray.of(a)
    if axis is None:
        a, axis = a.reshape(-1), 0
    if not a.is_formula:
        return wrapped(getattr(np, name).accumulate((a * 1).expanded(), axis))
    return np.moveaxis(_running(UFUNCS[name], np.moveaxis(a, axis, 0)), 0, axis)


def _running(pair: Callable[..., Any], rows: Any) -> Any:
    """Those of neighbouring pairs give every other one, so the work is linear in the length, and
    the graph grows with its logarithm."""
    if (count := len(rows)) < 2:
        return rows
    rows = TracedArray.at(rows.node(), rows.places())  # Its formula is computed once.
    odd = _running(pair, pair(rows[: count - 1 : 2], rows[1::2]))
    even = [rows[:1], pair(odd[: (count - 1) // 2], rows[2::2])] if count > 2 else [rows[:1]]
    places = np.arange(count)
    return np.concatenate([*even, odd])[places // 2 + places % 2 * ((count + 1) // 2)]


def _largest(rows: TracedArray) -> Any:
    return TracedArray.at(applied(Largest(*rows.shape), rows.node()), np.arange(len(rows)))


largest_as_constant = _reduction(_largest)
REDUCTIONS = {
    "add": marked_on_arrays("sum", _reduction(_sums)),
    "multiply": marked_on_arrays("prod", _reduction(partial(_in_pairs, "multiply", 1))),
    "maximum": marked_on_arrays("max", _reduction(partial(_in_pairs, "maximum", None))),
    "minimum": marked_on_arrays("min", _reduction(partial(_in_pairs, "minimum", None))),
    "logical_and": _reduction(partial(_in_pairs, "logical_and", True)),
    "logical_or": _reduction(partial(_in_pairs, "logical_or", False)),
}
summed = REDUCTIONS["add"]


@partial(marked_on_arrays, "mean")
def mean(a: Any, axis: Any = None, *, keepdims: bool = False, ddof: Any = 0) -> Any:
    sums = summed(a, axis, keepdims=keepdims)
    return sums / (np.size(a) // np.size(sums) - ddof)


def squared_size(a: Any) -> Any:
    return UFUNCS["real"](a * UFUNCS["conjugate"](a))


@partial(marked_on_arrays, "var")
def variance(a: Any, axis: Any = None, *, ddof: Any = 0, keepdims: bool = False) -> Any:
    deviations = a - mean(a, axis, keepdims=axis is not None)
    return mean(squared_size(deviations), axis, keepdims=keepdims, ddof=ddof)


@partial(unless_both_plain(marked_on_arrays), "matmul")
def matmul(a: Any, b: Any) -> Any:
    a, b = TracedArray.of(a), TracedArray.of(b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-2 if b.ndim > 1 else 0]:
        raise InputError(f"the shapes {a.shape} and {b.shape} cannot be multiplied")
    if a.ndim == b.ndim == 1:
        return summed(a * b)
    if a.ndim == 1 or b.ndim == 1:
        return matmul(a[None], b)[..., 0, :] if a.ndim == 1 else matmul(a, b[:, None])[..., 0]
    stack, (rows, inner), columns = (
        np.broadcast_shapes(a.shape[:-2], b.shape[:-2]),
        a.shape[-2:],
        b.shape[-1],
    )
    size = math.prod(shape := (*stack, rows, columns))
    if size * inner <= _SEPARATE_PRODUCTS and not (a.is_formula or b.is_formula):
        return wrapped(a.expanded() @ b.expanded())
    left, right = (np.broadcast_to(x, (*stack, *x.shape[-2:])).node() for x in (a, b))  # type: ignore[attr-defined]
    product = multiplied(left, right, math.prod(stack), rows, inner, columns)
    return TracedArray.at(product, np.arange(size).reshape(shape))


@partial(marked_on_arrays, "einsum")
def einsum(subscripts: str, *operands: Any, optimize: Any = None) -> Any:
    """All the products, and then their sum."""
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    if not re.fullmatch("[a-zA-Z,]*", given + wanted):
        raise NotImplementedError
    letters = sorted(set(given) - {","})
    wanted = wanted if arrow else "".join(x for x in letters if given.count(x) == 1)
    order = [*wanted, *(x for x in letters if x not in wanted)]

    def aligned(own: str, x: Any) -> Any:
        x = np.einsum(f"{own}->{''.join(i for i in order if i in own)}", x)
        return x[tuple(slice(None) if i in own else None for i in order)]

    factors = (
        TracedArray.of(x).rearranged(partial(aligned, own))
        for own, x in zip(given.split(","), operands, strict=True)
    )
    return summed(reduce(UFUNCS["multiply"], factors), tuple(range(len(wanted), len(order))))
