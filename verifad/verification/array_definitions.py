"""The witness's functions of whole arrays, on NumPy arrays of mpmath's numbers."""

import bisect
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from verifad.arithmetic import Array
from verifad.matrices.operations import Gather, Join, Product, Scatter, Table
from verifad.tracing.marks import ArrayCall, Operand
from verifad.verification.definitions import evaluate
from verifad.verification.matrix_definitions import MATRIX_DEFINITIONS, matrix_norm

Function = Callable[..., Any]

OPERATIONS = (Table, Gather, Scatter, Join, Product)
"""The graph's operations on arrays that the witness does itself. Linear algebra has marks."""
_ENTRY_WORK = 2  # operations for each entry that a function of whole arrays takes in


def flat(values: Any) -> Array:
    return np.array(values, dtype=object).ravel()


def applied(mp: Any, operation: Any, operands: Sequence[Any]) -> Any:
    """One of `OPERATIONS` that has operands. As in the graph, a lone entry is a scalar."""
    arrays = [np.broadcast_to(flat(x), n) for x, n in zip(operands, operation.sizes, strict=True)]
    if isinstance(operation, Gather):
        result = arrays[0][operation.entries]
    elif isinstance(operation, Scatter):
        result = flat([mp.zero] * operation.size)
        for place, x in zip(operation.entries, arrays[0], strict=True):
            result[place] += x
    elif isinstance(operation, Join):
        result = np.concatenate(arrays)
    else:
        left = arrays[0].reshape(operation.count, operation.rows, operation.inner)
        right = arrays[1].reshape(operation.count, operation.inner, operation.columns)
        result = flat(left @ right)
    return result if result.size > 1 else result[0]


def work_of(operation: Any) -> int:
    if isinstance(operation, Product):
        return 2 * operation.size * operation.inner
    return operation.sizes[0] if isinstance(operation, Scatter) else operation.size


def work_of_call(call: ArrayCall, operands: Sequence[Any]) -> int:
    work = _ENTRY_WORK * sum(map(np.size, operands))
    if call.name not in MATRIX_DEFINITIONS:
        return work
    matrices = next(x for x in (*call.args, *call.kwargs.values()) if isinstance(x, Operand))
    return work * min(matrices.shape[-2:])


def called(mp: Any, call: ArrayCall, operands: Sequence[Any]) -> Array:
    """The entries of the result. A scalar stands for an array of equal entries."""
    given = iter(operands)

    def argument(x: Any) -> Any:
        if not isinstance(x, Operand):
            return x
        return np.broadcast_to(flat(next(given)), math.prod(x.shape)).reshape(x.shape)[()]

    args = [argument(x) for x in call.args]
    kwargs = {key: argument(x) for key, x in call.kwargs.items()}
    return flat([mp.convert(x) for x in flat(ARRAY_DEFINITIONS[call.name](mp, *args, **kwargs))])


def _numbers(mp: Any, a: Any) -> Array:
    """Whole numbers come as they were written."""
    return flat([mp.convert(x) for x in flat(a)]).reshape(np.shape(a))


def _rows(mp: Any, a: Any, axis: Any) -> Array:
    """For each entry of a reduction's result, the entries that go into it."""
    a = _numbers(mp, a)
    axes = normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    length = math.prod(a.shape[i] for i in axes)
    count = math.prod(n for i, n in enumerate(a.shape) if i not in axes)
    return np.moveaxis(a, axes, range(-len(axes), 0)).reshape(count, length)


def _reduction(of_row: Function) -> Function:
    """The result is flat, so `keepdims` changes nothing."""

    def function(
        mp: Any, a: Any, axis: Any = None, keepdims: bool = False, dtype: Any = None, **options: Any
    ) -> list[Any]:
        return [of_row(mp, row, **options) for row in _rows(mp, a, axis)]

    return function


def _mean(mp: Any, row: Array, ddof: Any = 0) -> Any:
    return mp.fsum(row) / (len(row) - ddof)


def _variance(mp: Any, row: Array, ddof: Any = 0) -> Any:
    centre = _mean(mp, row)
    return mp.fsum(abs(x - centre) ** 2 for x in row) / (len(row) - ddof)


def _extreme(name: str, mp: Any, row: Array) -> Any:
    return reduce(partial(evaluate, mp, name), row)


def _logsumexp(mp: Any, a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    exponents, weights = np.broadcast_arrays(_numbers(mp, a), _numbers(mp, 1 if b is None else b))
    results = []
    for row, factors in zip(_rows(mp, exponents, axis), _rows(mp, weights, axis), strict=True):
        top = max(x.real for x in row)
        total = mp.fdot(factors, [evaluate(mp, "exp", x - top) for x in row])
        results.append(top + evaluate(mp, "log", total))
    return results


def _norm(mp: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    axes = normalize_axis_tuple(range(np.ndim(x)) if axis is None else axis, np.ndim(x))
    rows = _rows(mp, x, axis)
    if ord in (None, "f", "fro"):
        return [mp.norm(list(row)) for row in rows]
    if len(axes) == 2:
        return [matrix_norm(mp, row.reshape([np.shape(x)[i] for i in axes]), ord) for row in rows]
    return [_vector_norm(mp, abs(row), ord) for row in rows]


def _vector_norm(mp: Any, sizes: Array, order: Any) -> Any:
    if mp.isinf(order):
        return max(sizes) if order > 0 else min(sizes)
    if not order:
        return sum(map(bool, sizes))
    return mp.fsum(x**order for x in sizes) ** (mp.one / order)


def _trapezoid(mp: Any, y: Any, x: Any = None, dx: Any = 1, axis: int = -1) -> Any:
    heights = _rows(mp, y, axis)
    widths = dx if x is None else np.diff(_rows(mp, x, axis if np.ndim(x) > 1 else 0))
    return [mp.fsum(row) / 2 for row in (heights[:, :-1] + heights[:, 1:]) * widths]


def _interp(
    mp: Any, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    knots, heights = (list(_rows(mp, values, None)[0]) for values in (xp, fp))
    if period is not None:
        x, turns = _numbers(mp, x) % abs(period), (-abs(period), 0, abs(period))
        pairs = list(zip(knots, heights, strict=True))
        table = sorted((t % abs(period) + turn, y) for t, y in pairs for turn in turns)
        knots, heights = map(list, zip(*table, strict=True))

    def at(t: Any) -> Any:
        if mp.isnan(t):
            return t
        if t < knots[0]:
            return heights[0] if left is None else left
        if t >= knots[-1]:
            return heights[-1] if right is None or t == knots[-1] else right
        i = bisect.bisect_right(knots, t)
        share = (t - knots[i - 1]) / (knots[i] - knots[i - 1])
        return (1 - share) * heights[i - 1] + share * heights[i]

    return [at(t) for t in flat(x)]


def _sorted(mp: Any, a: Any) -> Any:
    return np.sort(_numbers(mp, a), axis=0)


def _covariance(mp: Any, rows: Any, freedom: Any) -> Any:
    rows = _numbers(mp, rows)
    centred = [row - _mean(mp, row) for row in rows]
    return [mp.fdot(a, b, conjugate=True) / freedom for a in centred for b in centred]


def _slopes(mp: Any, f: Any, widths: Any, edge_order: int) -> Any:
    """Along axis 0, those of Lagrange's polynomials through the neighbours."""
    f, x = _numbers(mp, f), np.cumsum([mp.zero, *_numbers(mp, widths)])

    def at(i: int) -> Any:
        count = edge_order + 1 if i in (0, len(x) - 1) else 3
        own = range(first := min(max(i - 1, 0), len(x) - count), first + count)
        total = 0
        for j in own:
            others = [x[k] for k in own if k != j]
            slope = mp.fsum(x[i] - t for t in others) if count == 3 else 1
            total = total + f[j] * (slope / mp.fprod(x[j] - t for t in others))
        return total

    return [at(i) for i in range(len(x))]


def _polyval(mp: Any, p: Any, x: Any) -> Any:
    return np.polyval(_numbers(mp, p), _numbers(mp, x))


def _clip(mp: Any, a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    bounds = -mp.inf if a_min is None else a_min, mp.inf if a_max is None else a_max
    return [
        evaluate(mp, "minimum", evaluate(mp, "maximum", x, low), high)
        for x, low, high in np.broadcast(*(_numbers(mp, x) for x in (a, *bounds)))
    ]


def _angle(mp: Any, z: Any, deg: Any = False) -> Any:
    return [mp.arg(x) / (mp.degree if deg else 1) for x in flat(z)]


def _einsum(mp: Any, subscripts: str, *operands: Any, optimize: Any = None) -> Any:
    return np.einsum(subscripts, *(_numbers(mp, x) for x in operands))


def _numpys(function: Function) -> Function:
    """NumPy's own code, which needs only the arithmetic of the entries."""
    return lambda mp, *args, **kwargs: function(*args, **kwargs)


ARRAY_DEFINITIONS: dict[str, Function] = {
    "sum": _reduction(lambda mp, row: mp.fsum(row)),
    "prod": _reduction(lambda mp, row: mp.fprod(row)),
    "max": _reduction(partial(_extreme, "maximum")),
    "min": _reduction(partial(_extreme, "minimum")),
    "mean": _reduction(_mean),
    "var": _reduction(_variance),
    "std": _reduction(lambda mp, row, ddof=0: mp.sqrt(_variance(mp, row, ddof))),
    **MATRIX_DEFINITIONS,
    "logsumexp": _logsumexp,
    "norm": _norm,
    "trapezoid": _trapezoid,
    "interp": _interp,
    "sort": _sorted,
    "cov": _covariance,
    "gradient": _slopes,
    "polyval": _polyval,
    "clip": _clip,
    "angle": _angle,
    "einsum": _einsum,
    **{f.__name__: _numpys(f) for f in (np.matmul, np.dot, np.vdot, np.outer, np.kron)},
    **{f.__name__: _numpys(f) for f in (np.trace, np.diff, np.cumsum, np.cumprod)},
    "conj": lambda mp, a: [mp.conj(x) for x in flat(a)],
}
"""By the name of a mark."""
