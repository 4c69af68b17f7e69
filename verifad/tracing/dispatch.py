"""NumPy's functions on traced values and arrays. The others get arrays of objects."""

import inspect
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from verifad.expression.arrays import joined
from verifad.expression.graph import ZERO, Node
from verifad.tracing import elementary
from verifad.tracing.arrays import TracedArray, as_array, wrapped
from verifad.tracing.marks import marked, marked_on_arrays, unless_both_plain
from verifad.tracing.piecewise import interp
from verifad.tracing.plain_arrays import keeps_arrays_plain
from verifad.tracing.recording import current, refuse
from verifad.tracing.reductions import (
    REDUCTIONS,
    accumulated,
    einsum,
    matmul,
    mean,
    summed,
    variance,
)
from verifad.tracing.tables import DISPATCH, FUNCTIONS, UFUNCS, own_ufunc, stand_in_for
from verifad.tracing.traced import Condition, Traced, where

_REARRANGING = """reshape ravel transpose swapaxes moveaxis squeeze expand_dims broadcast_to flip
fliplr flipud rot90 roll take repeat tile diagonal delete atleast_1d atleast_2d
matrix_transpose""".split()  # noqa: SIM905
_JOINING = "concatenate stack hstack vstack column_stack block diag tril triu".split()  # noqa: SIM905
_COPIED_VIEWS = (np.real, np.imag, np.einsum)  # of one array, NumPy's may be views
_signature = cache(inspect.signature)


def _mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """Through nested lists and tuples."""
    if type(value) in (list, tuple):
        return type(value)(_mapped(function, part) for part in value)
    return function(value)


def _lent(x: Any) -> Any:
    return x.lent() if type(x) is TracedArray else x


def _on_objects(function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    given = {name: _mapped(_lent, value) for name, value in kwargs.items()}
    return _mapped(wrapped, function(*_mapped(_lent, tuple(args)), **given))


def _function(function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    if function in _COPIED_VIEWS and (state := current()) is not None:
        state.has_copied_view |= sum(type(x) is TracedArray for x in args) == 1
    result = _own_or_numpys(function, args, kwargs)
    return _mapped(_lent, result) if keeps_arrays_plain(args) else result


def _own_or_numpys(function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    if (own := FUNCTIONS.get(function)) and kwargs.get("out") is None:
        try:
            _signature(own).bind(*args, **kwargs)
        except TypeError:
            pass  # an option that only NumPy has
        else:
            try:
                return own(*args, **kwargs)
            except NotImplementedError:
                pass
    return _on_objects(function._implementation, args, kwargs)


def _is_boolean(x: Any) -> bool:
    if type(x) is TracedArray:
        return x.is_boolean
    return isinstance(x, Condition | bool) or getattr(x, "dtype", None) == np.bool_


def _ufunc(ufunc: Any, method: str, args: Any, kwargs: dict[str, Any]) -> Any:
    options = {name: value for name, value in kwargs.items() if name != "out"}
    if method == "__call__" and options.get("dtype", float) in (float, np.float64, None):
        options.pop("dtype", None)
    own, name = matmul if ufunc is np.matmul else own_ufunc(ufunc), ufunc.__name__
    if own and method == "__call__" and options.keys() <= {"where"}:
        result = own(*args)
        if ufunc in (np.add, np.matmul) and any(map(np.ndim, args)) and all(map(_is_boolean, args)):
            result = result != 0  # a sum of NumPy's booleans is one
    elif own and method == "outer" and not options:
        result = own(as_array(args[0])[(..., *[None] * np.ndim(args[1]))], args[1])
    elif name in REDUCTIONS and method == "reduce" and options.keys() <= {"axis", "keepdims"}:
        result = REDUCTIONS[name](*args, **{"axis": 0} | options)
    elif own and method == "at":
        raise refuse(f"np.{name}.at cannot be traced: write a loop over the places")
    elif own and any(isinstance(x, Traced | Condition) for x in (*args, *options.values())):
        raise refuse(f"np.{name} cannot be traced with these options: {', '.join(options)}")
    elif own:
        return _on_objects(getattr(ufunc, method), args, kwargs)
    else:
        raise refuse(f"{name} cannot be traced: declare it with vf.primitive")
    for out in kwargs.get("out", ()):
        if out.dtype != object:
            raise refuse("an array of floats cannot hold traced values: write a = a + b for a += b")
        out[...] = where(options["where"], result, out.copy()) if "where" in options else result
        return out
    if "where" in options:  # NumPy leaves the other entries undefined.
        return where(options["where"], result, math.nan)
    if type(result) is TracedArray and any(result is x for x in args):
        return result.copy()  # as for +a, which is no alias of a
    return result


def _rearranging(function: Callable[..., Any]) -> Callable[..., Any]:
    def own(a: Any, /, *args: Any, **kwargs: Any) -> Any:
        if type(a) is not TracedArray or any(type(x) is TracedArray for x in args):
            raise NotImplementedError
        return a.rearranged(lambda x: function(x, *args, **kwargs))

    return own


def _joining(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy arranges the places of all entries, in which 0 stands for a zero."""

    def own(arrays: Any, /, *args: Any, **kwargs: Any) -> Any:
        parts: list[TracedArray] = []

        def places(x: Any) -> Any:
            parts.append(part := as_array(x))
            return part.places() + 1 + sum(before.size for before in parts[:-1])

        numbered = _mapped(places, arrays)
        if not any(part.is_formula for part in parts) or "dtype" in kwargs:
            raise NotImplementedError
        nodes: list[Node] = [part.node() for part in parts if part.size]
        source = joined([ZERO, *nodes], [1, *(part.size for part in parts if part.size)])
        return TracedArray.at(source, function(numbered, *args, **kwargs))

    return own


def _pad(a: Any, pad_width: Any, mode: str = "constant") -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise NotImplementedError
    return _joining(np.pad)(a, pad_width, mode)


def _along(a: Any, axis: int, part: slice) -> Any:
    return a[(*[slice(None)] * (axis % np.ndim(a)), part)]


def _diff(a: Any, n: int = 1, axis: int = -1) -> Any:
    for _ in range(n):
        a = _along(a, axis, np.s_[1:]) - _along(a, axis, np.s_[:-1])
    return a


def _trapezoid(y: Any, x: Any = None, dx: Any = 1, axis: int = -1) -> Any:
    y = np.moveaxis(as_array(y), axis, -1)
    widths = dx if x is None else _diff(np.moveaxis(as_array(x), axis if np.ndim(x) > 1 else 0, -1))
    return summed((y[..., 1:] + y[..., :-1]) * widths, -1) / 2


def _dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        raise NotImplementedError
    return (
        _ufunc(np.matmul, "__call__", (a, b), {})
        if np.ndim(a) and np.ndim(b)
        else UFUNCS["multiply"](a, b)
    )


def _kron(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    spread = [
        np.kron(a.places(), np.ones(b.shape, int)),
        np.kron(np.ones(a.shape, int), b.places()),
    ]
    return a.ravel()[spread[0]] * b.ravel()[spread[1]]


def _sinc(x: Any) -> Any:
    return where(x == 0, 1, elementary.sin(elementary.pi * x) / (elementary.pi * x))


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else elementary.maximum(a, a_min)
    return a if a_max is None else elementary.minimum(a, a_max)


def _polyval(p: Any, x: Any) -> Any:
    total = x * 0
    for coefficient in p:
        total = total * x + coefficient
    return total


def _filled(fill: int, like: Any) -> Any:
    return as_array(np.full(np.shape(like), fill))[()]


_BY_NAME: dict[str, Any] = {
    **{name: _rearranging(getattr(np, name)) for name in _REARRANGING},
    **{name: _joining(getattr(np, name)) for name in _JOINING},
    "sum": summed,
    "prod": REDUCTIONS["multiply"],
    **dict.fromkeys(["max", "amax"], REDUCTIONS["maximum"]),
    **dict.fromkeys(["min", "amin"], REDUCTIONS["minimum"]),
    "all": REDUCTIONS["logical_and"],
    "any": REDUCTIONS["logical_or"],
    "mean": mean,
    "var": variance,
    "std": lambda a, axis=None, *, ddof=0, keepdims=False: elementary.sqrt(
        variance(a, axis, ddof=ddof, keepdims=keepdims)
    ),
    "shape": lambda a: getattr(a, "shape", ()),
    "ndim": lambda a: getattr(a, "ndim", 0),
    "size": lambda a: getattr(a, "size", 1),
    "copy": lambda a: as_array(a).copy(),
    "where": where,
    "real": lambda a: UFUNCS["real"](a),
    "imag": lambda a: UFUNCS["imag"](a),
    "angle": lambda z, deg=False: UFUNCS["rad2deg" if deg else "positive"](UFUNCS["angle"](z)),
    "dot": _dot,
    "vdot": lambda a, b: summed(UFUNCS["conjugate"](np.ravel(a)) * np.ravel(b)),
    "outer": lambda a, b: np.ravel(as_array(a))[:, None] * np.ravel(b),
    "trace": lambda a, offset=0, axis1=0, axis2=1: summed(np.diagonal(a, offset, axis1, axis2), -1),
    "append": lambda a, b: np.concatenate([np.ravel(as_array(x)) for x in (a, b)]),
    "einsum": einsum,
    "kron": _kron,
    "pad": _pad,
    "diff": _diff,
    "trapezoid": _trapezoid,
    "interp": interp,
    "cumsum": partial(accumulated, "add"),
    "cumprod": partial(accumulated, "multiply"),
    "sinc": _sinc,
    "clip": _clip,
    "polyval": _polyval,
    **dict.fromkeys(["zeros_like", "empty_like"], partial(_filled, 0)),
    "ones_like": partial(_filled, 1),
}
_BY_NAME["sinc"] = marked("sinc", _sinc)
for _name in "std angle vdot outer trace kron diff trapezoid interp clip cumsum cumprod".split():  # noqa: SIM905
    _BY_NAME[_name] = marked_on_arrays(_name, _BY_NAME[_name])
for _name in ("dot", "polyval"):
    _BY_NAME[_name] = unless_both_plain(marked_on_arrays)(_name, _BY_NAME[_name])
FUNCTIONS.update({getattr(np, name): own for name, own in _BY_NAME.items()})
stand_in_for("numpy", interp=FUNCTIONS[np.interp])  # It looks into no list.
DISPATCH.update(function=_function, ufunc=_ufunc, objects=_on_objects)
