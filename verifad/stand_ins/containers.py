"""`float`, `np.zeros` and their kin, for a function that fails with the originals; and `max`."""

import builtins
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from verifad.stand_ins.scalars import as_complex, scalar
from verifad.tracing import elementary
from verifad.tracing.arrays import TracedArray, as_array
from verifad.tracing.branches import is_undecided
from verifad.tracing.manner import Reach
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node, current, is_scalar, refuse
from verifad.tracing.tables import (
    INSTANCE_STAND_INS,
    STAND_INS,
    UFUNCS,
    StandIn,
    Use,
    left_to_the_original,
)
from verifad.tracing.traced import Condition, Traced, where

Function = Callable[..., Any]
_TO_FILL = "zeros ones eye identity zeros_like ones_like".split()  # noqa: SIM905
_WITH_CONTENT = """linspace logspace arange diag copy tile repeat outer concatenate stack
vstack hstack kron""".split()  # noqa: SIM905
_CONVERTING = "array asarray asanyarray ascontiguousarray asarray_chkfinite".split()  # noqa: SIM905


def _real(x: Any) -> Any:
    node = as_node(scalar(x))
    if node.is_complex:
        raise refuse("a complex value cannot become a float: take its .real")
    return Traced(node)


def _complex(real: Any = 0, imag: Any = None) -> Any:
    if imag is None:
        return as_complex(scalar(real))
    return UFUNCS["multiply"](scalar(imag), 1j) + scalar(real)


def _numpy_scalar(convert: Function, x: Any) -> Any:
    return as_array(x) if np.ndim(x) else convert(x)


def _extreme(name: str, pair: Function, *args: Any, **options: Any) -> Any:
    """As one formula, where Python's would take a path for each order of the values."""
    state = current()
    if state is None or state.fork is None or options.get("key"):
        return NotImplemented
    items = list(args[0]) if len(args) == 1 else list(args)
    is_numeric = all(map(is_scalar, items)) and not any(isinstance(x, Condition) for x in items)
    if not (
        is_numeric and any(isinstance(x, Traced) and is_undecided(x._node, state) for x in items)
    ):
        return getattr(builtins, name)(items, **options)
    return reduce(pair, items)


def _takes_traced(array: Any) -> Any:
    """An array of floats becomes one that traced values can be written to."""
    if type(array) is not np.ndarray or array.dtype.char not in "dD" or not array.ndim:
        return array
    state = current()
    assert state is not None
    state.has_arrays = True
    return array.astype(object) if state.manner.plain_arrays else as_array(array)


def _made(name: str, /, *args: Any, **options: Any) -> Any:
    return _takes_traced(getattr(np, name)(*args, **options))


def _is_floating(dtype: Any) -> bool:
    return dtype is None or np.dtype(dtype).char in "dDO"


def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    if not holds_traced(fill_value) or not _is_floating(dtype):
        return _takes_traced(np.full(shape, fill_value, dtype))
    return _takes_traced(np.zeros(shape)) + fill_value


def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    if not holds_traced([a, fill_value]):
        return _takes_traced(np.full_like(a, fill_value, dtype))
    return _full(np.shape(a), fill_value if holds_traced(fill_value) else 1.0 * fill_value, dtype)


def _like(name: str, a: Any, dtype: Any = None, **options: Any) -> Any:
    if holds_traced(a):
        a = np.zeros(np.shape(a))
    return _made(name, a, dtype, **options)[()]


def _converted(name: str, a: Any, dtype: Any = None, **options: Any) -> Any:
    state = current()
    assert state is not None
    if not holds_traced(a):
        array = getattr(np, name)(a, dtype, **options)
        # The caller's own array must stay the one that is written to.
        return _takes_traced(array) if array is not a and state.reaches(Reach.ALL_ARRAYS) else array
    if not _is_floating(dtype) or state.manner.plain_arrays:
        return getattr(np, name)(a, object if _is_floating(dtype) else dtype, **options)
    if isinstance(a, list | tuple) and any(type(x) is TracedArray for x in a):
        array = np.stack([as_array(x) for x in a])
    else:
        array = as_array(a)
    if options.get("copy", name == "array"):
        array = array.copy()
    if dtype is not None and np.dtype(dtype).kind == "c":
        array = as_complex(array)
    elif dtype is not None and array.size and array.is_boolean:
        array = array * 1
    missing = max(options.get("ndmin", 0) - np.ndim(array), 0)
    return array[(None,) * missing] if missing or not np.ndim(array) else array


def _from_iterable(items: Any, dtype: Any, count: int = -1) -> Any:
    given = list(items) if count < 0 else [x for _, x in zip(range(count), items, strict=False)]
    return _converted("array", given, dtype)


def _piecewise(x: Any, conditions: Any, functions: Any, *args: Any, **kwargs: Any) -> Any:
    """A later condition overrides an earlier one, and a further function holds where none does."""
    x = x if holds_traced(x) or not np.ndim(x) else np.asarray(x)
    values = [f(x, *args, **kwargs) if callable(f) else f for f in functions]
    result = values[-1] if len(values) > len(conditions) else 0 * x
    for condition, value in zip(conditions, values, strict=False):
        result = where(condition, value, result)
    return result


def _geomspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    if not holds_traced([start, stop]):
        return _made("geomspace", start, stop, num, endpoint)
    shares = as_array(np.arange(num)) / max(num - endpoint, 1)
    return elementary.exp(shares * elementary.log(UFUNCS["divide"](stop, start))) * start


def _vectorized(original: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Its function may give traced values for plain ones too."""
    if original.pyfunc is None or original.signature:
        return NotImplemented
    otypes = original.otypes and "".join("O" if x in "dD" else x for x in original.otypes)
    results: list[Any] = []

    def kept(*given: Any, **named: Any) -> int:
        results.append(original.pyfunc(*given, **named))
        return len(results) - 1

    places = np.vectorize(kept, otypes=[int], excluded=original.excluded)(*args, **kwargs)
    if not holds_traced(results) or (otypes and set(otypes) != {"O"}):
        return np.vectorize(results.__getitem__, otypes=original.otypes)(places)

    def gathered(values: list[Any]) -> Any:
        return as_array(list(map(scalar, values)))[places]

    if type(results[0]) is tuple:
        return tuple(gathered(list(column)) for column in zip(*results, strict=True))
    return gathered(results)


def _entry(own: Function, use: Use = Use.ALWAYS, reach: Reach = Reach.CONTAINERS) -> StandIn:
    return StandIn(own, use, reach)


STAND_INS["builtins"].update(
    float=_entry(_real, Use.ON_TRACED),
    complex=_entry(_complex, Use.ON_TRACED),
    **{
        name: StandIn(partial(_extreme, name, pair), Use.ALWAYS, may_have_been_black_box=False)
        for name, pair in (("max", elementary.maximum), ("min", elementary.minimum))
    },
)
STAND_INS.setdefault("numpy", {}).update(
    **{name: _entry(partial(_like if "like" in name else _made, name)) for name in _TO_FILL},
    **{name: _entry(partial(_made, name), reach=Reach.ALL_ARRAYS) for name in _WITH_CONTENT},
    **{name: _entry(partial(_converted, name)) for name in _CONVERTING},
    empty=_entry(partial(_made, "zeros")),
    empty_like=_entry(partial(_like, "zeros_like")),
    piecewise=_entry(_piecewise),
    geomspace=_entry(_geomspace),
    full=_entry(_full),
    full_like=_entry(_full_like),
    fromiter=_entry(_from_iterable),
    float64=_entry(partial(_numpy_scalar, _real), Use.ON_TRACED),
    complex128=_entry(partial(_numpy_scalar, _complex), Use.ON_TRACED),
    vectorize=_entry(left_to_the_original),
)
INSTANCE_STAND_INS["numpy"] = {"vectorize": _entry(_vectorized)}
