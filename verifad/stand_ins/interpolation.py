"""`scipy.interpolate`, for objects that are built from traced data or called on traced values."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from verifad.stand_ins.splines import (
    Piecewise,
    arranged,
    cubic_slopes,
    hermite,
    monotone_slopes,
    require_rising,
)
from verifad.tracing.arrays import as_array
from verifad.tracing.non_finite import no_value
from verifad.tracing.piecewise import on_pieces
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node, current, refuse
from verifad.tracing.tables import INSTANCE_STAND_INS, STAND_INS, StandIn, left_to_the_original
from verifad.tracing.tabulated import Table
from verifad.tracing.traced import Traced

_MOST_REBUILT = 400  # entries; a larger spline keeps the slopes that SciPy has rounded
_SAME = 1e-12
_SHORT_DIGITS = 13
_KINDS = {0: "zero", 1: "linear", "slinear": "linear", 2: "quadratic", 3: "cubic"}
_OUT_OF_RANGE = "interp1d is called outside the range of its data"


def _along_first(y: Any, axis: int) -> Any:
    return np.moveaxis(as_array(y if holds_traced(y) else np.asarray(y) * 1.0), axis, 0)


def _from_slopes(slopes_of: Callable[..., Any], x: Any, y: Any, axis: int, mode: Any) -> Piecewise:
    """`slopes_of` takes the knots, one curve's values, and the index of that curve."""
    knots, values = require_rising(x), _along_first(y, axis)
    if len(values) != len(knots):
        raise ValueError("The length of `y` along `axis` doesn't match the length of `x`")
    curves = np.ndindex(values.shape[1:])
    columns = [as_array(slopes_of(knots, values[(slice(None), *i)], i)) for i in curves]
    slopes = np.stack(columns, axis=-1).reshape(values.shape)
    mode = True if mode is None else mode
    return Piecewise(knots, hermite(knots, values, slopes), mode, axis % values.ndim)


def _cubic_spline(
    x: Any, y: Any, axis: int = 0, bc_type: Any = "not-a-knot", extrapolate: Any = None
) -> Piecewise:
    ends = (bc_type, bc_type) if isinstance(bc_type, str) else tuple(bc_type)

    def slopes(knots: Any, values: Any, curve: tuple[int, ...]) -> Any:
        own = [e if isinstance(e, str) else (e[0], as_array(e[1])[curve]) for e in ends]
        return cubic_slopes(knots, values, own)

    if extrapolate is None and isinstance(bc_type, str) and bc_type == "periodic":
        extrapolate = "periodic"
    return _from_slopes(slopes, x, y, axis, extrapolate)


def _pchip(x: Any, y: Any, axis: int = 0, extrapolate: Any = None) -> Piecewise:
    return _from_slopes(lambda knots, own, _: monotone_slopes(knots, own), x, y, axis, extrapolate)


def _hermite(x: Any, y: Any, dydx: Any, axis: int = 0, extrapolate: Any = None) -> Piecewise:
    knots, mode = require_rising(x), True if extrapolate is None else extrapolate
    c = hermite(knots, _along_first(y, axis), _along_first(dydx, axis))
    return Piecewise(knots, c, mode, axis % np.ndim(y))


def _interpolating(x: Any, y: Any, k: int = 3, *, bc_type: Any = None, axis: int = 0) -> Piecewise:
    """FITPACK's cubic spline and the B-spline both leave out the second knot from each end."""
    if k != 3 or not isinstance(bc_type, str | None):
        raise refuse("a spline through traced data must be cubic, with named ends: use CubicSpline")
    return _cubic_spline(x, y, axis, bc_type or "not-a-knot")


def _fitpacks(x: Any, y: Any, *, k: int = 3, s: Any = 0) -> Piecewise:
    if s != 0:
        raise refuse("a smoothing spline of traced data cannot be traced: give s=0")
    return _interpolating(x, y, k)


def _as_given(original: Any) -> Piecewise:
    if original.x[0] > original.x[-1]:
        raise refuse("a piecewise polynomial with falling knots cannot be traced")
    return Piecewise(
        as_array(original.x), as_array(original.c), original.extrapolate, original.axis
    )


def _shortened(values: Any, scale: Any) -> Any:
    """The short decimals that rounding has turned into these values, where there are any."""
    short = np.vectorize(lambda x: float(f"{x:.{_SHORT_DIGITS}g}"))(values.real)
    short = np.where(abs(values) < _SAME / 100 * scale, 0, short)
    return np.where(abs(short - values) <= _SAME / 100 * scale, short, values)


def _rebuilt(original: Any) -> Piecewise:
    """From its data, so that its pieces join as smoothly in any precision.

    SciPy keeps neither the last value nor the conditions at the ends, so those are inferred.
    """
    from scipy import interpolate

    x, c, axis, mode = original.x, original.c, original.axis, original.extrapolate
    if len(c) != 4:  # It is a derivative.
        return _as_given(original)
    own = interpolate.PPoly(c, x)
    y = np.concatenate([c[3], _shortened(own(x[-1:]), abs(c[3]).max())])
    slopes = np.concatenate([c[2], own(x[-1:], 1)])

    def is_same(other: Any) -> bool:
        return bool((abs(other(x, 1) - slopes) <= _SAME * abs(slopes).max()).all())

    if not is_same(other := interpolate.CubicHermiteSpline(x, y, slopes)) or not np.allclose(
        other.c[0], c[0], rtol=0, atol=math.sqrt(_SAME) * abs(c[0]).max()
    ):
        return _as_given(original)
    data = x, np.moveaxis(y, 0, axis)
    if y.size <= _MOST_REBUILT and not np.iscomplexobj(y):
        if is_same(interpolate.PchipInterpolator(x, y)):
            return _pchip(*data, axis, mode)
        given = [
            ["not-a-knot", "natural", "clamped", (1, _shortened(own(end, 1), abs(slopes).max()))]
            for end in (x[0], x[-1])
        ]
        for ends in [*["periodic"] * np.array_equal(y[0], y[-1]), *product(*given)]:
            if is_same(interpolate.CubicSpline(x, y, bc_type=ends)):
                return _cubic_spline(*data, axis, ends, mode)
    return _hermite(*data, np.moveaxis(slopes, 0, axis), axis, mode)


def _from_b_spline(t: Any, c: Any, k: int, extrapolate: Any = True) -> Piecewise:
    from scipy import interpolate

    spline, x = interpolate.BSpline(t, c, k), np.unique(t[k : len(t) - k])
    rows = [spline(x[:-1], n) / math.factorial(n) for n in range(k, -1, -1)]
    if k == 3:
        return _rebuilt(interpolate.PPoly(np.array(rows), x, extrapolate))
    return Piecewise(as_array(x), as_array(np.array(rows)), extrapolate)


def _b_spline(original: Any) -> Piecewise:
    if original.axis:
        raise refuse("a B-spline can be traced only along axis 0")
    return _from_b_spline(original.t, original.c, original.k, original.extrapolate)


def _remembered(decode: Callable[[Any], Any], original: Any) -> Any:
    state = current()
    assert state is not None
    if id(original) not in state.decoded:
        state.decoded[id(original)] = original, decode(original)
    return state.decoded[id(original)][1]


def _method(
    decode: Callable[[Any], Any], name: str, original: Any, /, *args: Any, **kwargs: Any
) -> Any:
    return getattr(_remembered(decode, original), name)(*args, **kwargs)


def _fitpack(spline: Piecewise, x: Any, nu: int, ext: Any) -> Any:
    t, first, last = as_array(x)[()], spline.x[0], spline.x[-1]
    if ext in (3, "const"):
        t = np.clip(t, first, last)
    if ext in (1, "zeros", 2, "raise"):
        fill = (
            0 if ext in (1, "zeros") else Traced(no_value("a spline is called outside its range"))
        )
        return replace(spline, extrapolate=False, fills=(fill, fill))(t, nu)
    return spline(t, nu)


def _univariate(original: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    spline = _remembered(lambda own: _from_b_spline(*own._eval_args), original)
    return _fitpack(spline, x, nu, original.ext if ext is None else ext)


def _splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    if holds_traced(tck) or not isinstance(tck, tuple | list) or np.ndim(tck[1]) != 1:
        raise refuse("splev can be traced only for one curve through plain data: use CubicSpline")
    return _fitpack(_remembered(lambda own: _from_b_spline(*own), tck), x, der, ext)


class _Interp1d:
    def __init__(
        self,
        x: Any,
        y: Any,
        kind: Any = "linear",
        axis: int = -1,
        copy: bool = True,
        bounds_error: Any = None,
        fill_value: Any = math.nan,
        assume_sorted: bool = False,
    ) -> None:
        values, self._axis = _along_first(y, axis), axis % np.ndim(y)
        if not assume_sorted:
            order = np.argsort(as_array(x).expanded() if holds_traced(x) else x, kind="stable")
            x, values = (as_array(x) if holds_traced(x) else np.asarray(x))[order], values[order]
        self.x, self._values, self._kind = require_rising(x), values, _KINDS.get(kind, kind)
        self.y = np.moveaxis(values, 0, self._axis)
        self._spline: Piecewise | None = None
        self._fills: Any = None
        if not (isinstance(fill_value, str) and fill_value == "extrapolate"):
            self._fills = fill_value if isinstance(fill_value, tuple) else (fill_value,) * 2
            if bounds_error or bounds_error is None:
                self._fills = (Traced(no_value(_OUT_OF_RANGE)),) * 2

    def _curve(self, t: Any, index: tuple[int, ...], fills: Any) -> Any:
        x, y = self.x, self._values[(slice(None), *index)]
        if self._kind == "linear":
            c = np.stack([np.diff(y * 1) / np.diff(x * 1), y[:-1]])
            return Piecewise(x, c, fills is None, 0, fills)(t)
        if self._kind == "cubic" or self._spline:
            self._spline = self._spline or _cubic_spline(x, self._values)
            c = self._spline.c[(slice(None), slice(None), *index)]
            return Piecewise(self._spline.x, c, fills is None, 0, fills)(t)
        if self._kind in ("nearest", "nearest-up"):
            steps = (x[1:] * 1 + x[:-1]) / 2
        elif self._kind in ("previous", "next", "zero"):
            steps = x[:-1] if self._kind == "next" else x[1:]
        else:
            raise refuse(f"interp1d of traced data cannot have kind={self._kind!r}: use 'cubic'")
        knots = np.concatenate([x[:1], steps, x[-1:]])
        beyond = {"previous": (math.nan, None), "next": (None, math.nan)}
        below, above = fills or beyond.get(self._kind, (None, None))
        if self._kind in ("nearest", "next"):  # A step at a knot belongs to the piece before it.
            return on_pieces(Table(-knots[::-1], [y[::-1]], _level, above, below), -t)
        return on_pieces(Table(knots, [y], _level, below, above), t)

    def __call__(self, x: Any) -> Any:
        t, shape, values = as_array(x)[()], self._values.shape[1:], []
        if not isinstance(t, np.ndarray):
            t = Traced(as_node(t))
        for index in np.ndindex(shape):
            fills = self._fills and [_fill(own, shape, index) for own in self._fills]
            values.append(self._curve(t, index, fills))
        return arranged(values, np.shape(t), shape, self._axis)


def _fill(values: Any, shape: tuple[int, ...], index: tuple[int, ...]) -> Any:
    entries = as_array(values).expanded()
    return entries.flat[0] if entries.size == 1 else np.broadcast_to(entries, shape)[index]


def _level(t: Any, height: Any) -> Any:
    return height + 0 * t


def _from_interp1d(original: Any) -> _Interp1d:
    spline = getattr(original, "_spline", None) if original._kind == "spline" else None
    kind, fill = original._kind if spline is None else spline.k, original.fill_value
    own = _Interp1d(original.x, original.y, kind, original.axis, False, original.bounds_error, fill)
    if spline is not None and kind > 1 and (kind != 3 or original.y.size > _MOST_REBUILT):
        coefficients = spline.c.reshape(-1, *own._values.shape[1:])
        own._spline = _from_b_spline(spline.t, coefficients, spline.k)
    return own


def _of_instances(decode: Callable[[Any], Any]) -> StandIn:
    methods = {"integrate": StandIn(partial(_method, decode, "integrate"))}
    return StandIn(partial(_method, decode, "__call__"), methods=methods)


_HERMITE = ("CubicSpline", "PchipInterpolator", "CubicHermiteSpline", "Akima1DInterpolator")
_FITPACK = ("UnivariateSpline", "InterpolatedUnivariateSpline", "LSQUnivariateSpline")
STAND_INS["scipy.interpolate"] = {
    # These take only plain data, but what they return takes traced values.
    **dict.fromkeys(
        [*_HERMITE, *_FITPACK, "PPoly", "BSpline"],
        StandIn(left_to_the_original),
    ),
    "CubicSpline": StandIn(_cubic_spline),
    "PchipInterpolator": StandIn(_pchip),
    "CubicHermiteSpline": StandIn(_hermite),
    "make_interp_spline": StandIn(_interpolating),
    "InterpolatedUnivariateSpline": StandIn(_fitpacks),
    "UnivariateSpline": StandIn(partial(_fitpacks, s=None)),
    "interp1d": StandIn(_Interp1d),
    "splev": StandIn(_splev),
}
INSTANCE_STAND_INS["scipy.interpolate"] = {
    **dict.fromkeys([*_HERMITE, "PPoly"], _of_instances(_rebuilt)),
    **dict.fromkeys(_FITPACK, StandIn(_univariate)),
    "BSpline": _of_instances(_b_spline),
    "interp1d": _of_instances(_from_interp1d),
}
