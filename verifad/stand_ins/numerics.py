"""NumPy's statistics and differences, which take no arrays of objects."""

import math
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from verifad.stand_ins.scalars import exact
from verifad.tracing.arrays import as_array
from verifad.tracing.elementary import maximum, minimum, sqrt
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node
from verifad.tracing.reductions import summed
from verifad.tracing.tables import FUNCTIONS, UFUNCS, stand_in_for
from verifad.tracing.traced import Traced, where

_QUANTILE_METHODS = ("linear", "lower", "higher", "midpoint")


def _without_nan(a: Any, fill: Any) -> Any:
    return where(UFUNCS["isnan"](as_array(a)), fill, as_array(a))


def _nansum(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return summed(_without_nan(a, 0), axis, keepdims=keepdims)


def _nanmean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    counts = summed(where(UFUNCS["isnan"](as_array(a)), 0, 1), axis, keepdims=keepdims)
    return _nansum(a, axis, keepdims=keepdims) / counts


def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    largest, x = float(np.finfo(float).max), _without_nan(x, nan)[()] if np.ndim(x) else x
    x = x if np.ndim(x) else where(UFUNCS["isnan"](x), nan, x)
    x = where(x == math.inf, largest if posinf is None else posinf, x)
    return where(x == -math.inf, -largest if neginf is None else neginf, x)


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    """By squares, since the absolute value of a gap that is 0 would be a kink."""
    gap = UFUNCS["subtract"](a, b)
    size = abs(b) if isinstance(b, int | float) else UFUNCS["absolute"](b)
    bound = UFUNCS["multiply"](size, rtol) + atol
    return UFUNCS["real"](gap * UFUNCS["conjugate"](gap)) <= bound * bound


@partial(marked_on_arrays, "sort")
def _sorted(a: Any) -> Any:
    """Along axis 0, by Batcher's network of minima and maxima, so that it is one formula."""
    count, size = len(a), 1
    while size < count:
        for step in (size >> shift for shift in range(size.bit_length())):
            low = np.array(
                [
                    i + j
                    for j in range(step % size, count - step, 2 * step)
                    for i in range(min(step, count - j - step))
                    if (i + j) // (2 * size) == (i + j + step) // (2 * size)
                ],
                dtype=int,
            )
            places = np.arange(count)
            places[low], places[low + step] = count + np.arange(2 * len(low)).reshape(2, -1)
            if len(low):
                pairs = a[low], a[low + step]
                a = np.concatenate([a, minimum(*pairs), maximum(*pairs)])[places]
        size *= 2
    return a


def _quantile(
    a: Any, q: Any, axis: Any = None, *, method: str = "linear", keepdims: bool = False
) -> Any:
    if method not in _QUANTILE_METHODS or isinstance(axis, tuple):
        raise NotImplementedError
    a = exact(a)
    rows = _sorted(a.reshape(-1) if axis is None else np.moveaxis(a, axis, 0))
    kept = [1 if axis is None or i == axis % a.ndim else n for i, n in enumerate(a.shape)]

    def at(share: Any) -> Any:
        place = Traced(as_node(share)) * (len(rows) - 1)
        if place < 0 or place > len(rows) - 1:
            raise ValueError("Quantiles must be in the range [0, 1]")
        low, high = 0, len(rows)
        while high - low > 1:
            low, high = (m, high) if place >= (m := (low + high) // 2) else (low, m)
        if low == len(rows) - 1 or method == "lower" or place == low:
            return rows[low]
        weight = {"linear": place - low, "higher": 1, "midpoint": Fraction(1, 2)}[method]
        return rows[low] + (rows[low + 1] - rows[low]) * weight

    found = np.stack([as_array(at(x)) for x in as_array(q).expanded().flat])
    return found.reshape((*np.shape(q), *(kept if keepdims else rows.shape[1:])))[()]


def _percentile(a: Any, q: Any, axis: Any = None, **options: Any) -> Any:
    if options.keys() - {"method", "keepdims"}:
        raise NotImplementedError
    return _quantile(a, UFUNCS["divide"](q, 100), axis, **options)


def _cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None) -> Any:
    given = [np.atleast_2d(exact(a)) for a in ([m] if y is None else [m, y])]
    rows = np.concatenate([a if rowvar or len(a) == 1 else a.T for a in given])
    found = _covariances(rows, rows.shape[1] - (int(not bias) if ddof is None else ddof))
    return found if len(rows) > 1 else found[0, 0]


@partial(marked_on_arrays, "cov")
def _covariances(rows: Any, freedom: Any) -> Any:
    gaps = rows - np.mean(rows, axis=1, keepdims=True)
    return gaps @ np.conj(gaps).T / freedom


def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = _cov(x, y, rowvar)
    if not np.ndim(covariance):
        return covariance / covariance
    deviations = sqrt(np.real(np.diagonal(covariance)))
    return covariance / deviations[:, None] / deviations


@partial(marked_on_arrays, "gradient")
def _slopes(f: Any, widths: Any, edge_order: int) -> Any:
    """Along axis 0: that of the parabola through three neighbours, or of the line at an end."""
    if len(f) <= edge_order:
        raise ValueError("an array is too small for a gradient of this edge_order")
    h = widths.reshape(-1, *[1] * (f.ndim - 1))
    chords = (f[1:] - f[:-1]) / h
    first, last = chords[:1], chords[-1:]
    if len(f) == 2:
        return np.concatenate([first, last])
    bends = (chords[1:] - chords[:-1]) / (h[1:] + h[:-1])
    if edge_order == 2:
        first, last = first - bends[:1] * h[:1], last + bends[-1:] * h[-1:]
    return np.concatenate([first, chords[:-1] + bends * h[:-1], last])


def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = exact(f)
    axes = list(range(f.ndim)) if axis is None else np.ravel(axis).tolist()
    if len(spacings) <= 1 and not any(map(np.ndim, spacings)):
        spacings = (spacings or (1,)) * len(axes)
    if edge_order not in (1, 2):
        raise ValueError("'edge_order' greater than 2 not supported")
    slopes = []
    for i, x in zip(axes, spacings, strict=True):
        widths = np.diff(exact(x)) if np.ndim(x) else exact(np.ones(f.shape[i] - 1)) * x
        slopes.append(np.moveaxis(_slopes(np.moveaxis(f, i, 0), widths, edge_order), 0, i))
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


_BY_NAME = {
    "nansum": _nansum,
    "nanmean": _nanmean,
    "nan_to_num": _nan_to_num,
    "isclose": _isclose,
    "allclose": lambda a, b, rtol=1e-5, atol=1e-8: bool(np.all(_isclose(a, b, rtol, atol))),
    "quantile": _quantile,
    "percentile": _percentile,
    "cov": _cov,
    "corrcoef": _corrcoef,
    "gradient": _gradient,
}
FUNCTIONS.update({getattr(np, name): own for name, own in _BY_NAME.items()})


def _dispatched(name: str) -> Any:
    """NumPy looks for traced values neither in lists nor in its own arrays of objects."""

    def own(*args: Any, **kwargs: Any) -> Any:
        given = [as_array(x) if np.ndim(x) and holds_traced(x) else x for x in args]
        return getattr(np, name)(*given, **kwargs)

    return own


stand_in_for("numpy", **{name: _dispatched(name) for name in _BY_NAME})
