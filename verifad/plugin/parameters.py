"""A function of one array of parameters, as one of many scalar inputs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from verifad import limits
from verifad.errors import InputError
from verifad.expression.arrays import joined
from verifad.plugin.target import Target
from verifad.tracing.arrays import SMALL, TracedArray
from verifad.tracing.rebinding import rebound
from verifad.tracing.recording import as_node, current
from verifad.tracing.trace import Whole


class _OfScalars:
    def __init__(self, f: Callable[[Any], Any], shape: tuple[int, ...]) -> None:
        self.func = f  # Under this name the search for its globals finds it.
        self._shape = shape

    def __call__(self, **inputs: Any) -> Whole:
        with rebound(self.func) as function:
            return Whole.of(function(self._array(list(inputs.values()))))

    def _array(self, entries: list[Any]) -> Any:
        if not self._shape:
            return entries[0]
        if current() is None:
            are_floats = set(map(type, entries)) == {float}
            return np.array(entries, dtype=float if are_floats else object).reshape(self._shape)
        if len(entries) <= SMALL:
            return TracedArray(np.array(entries, dtype=object).reshape(self._shape))
        places = np.arange(len(entries)).reshape(self._shape)
        return TracedArray.at(joined(list(map(as_node, entries))), places)


def target_for(f: Any, x: Any) -> tuple[Target, tuple[int, ...]]:
    """It moves all the parameters. Their shape comes second."""
    if not callable(f):
        raise InputError(f"expected a function, not {type(f).__name__}")
    if x is None or isinstance(x, Mapping):
        raise InputError(
            "the parameters are one array or list; vf.partials takes them by name, and a "
            "function f of one dict as lambda **p: f(p)"
        )
    parameters = x if isinstance(x, np.ndarray) else np.array(x, dtype=object)
    if not parameters.size:
        raise InputError("there are no parameters: the array is empty")
    limits.enforce("the number of parameters", parameters.size, limits.PARAMETERS)
    at = {f"x{list(index) or ''}": value for index, value in np.ndenumerate(parameters)}
    if any(value is None or isinstance(value, bool | np.bool_) for value in at.values()):
        raise InputError("the parameters must be numbers")
    target = Target(_OfScalars(f, parameters.shape), at, dict.fromkeys(at, 1))
    if target.shape:
        raise InputError("the rows of the parameters differ in length")
    if any(number.imag for number in target.at(0).values()):
        raise InputError("the parameters must be real: give a complex one as its two parts")
    return target, parameters.shape


def takes_them_singly(f: Any, count: int) -> bool:
    """Whether the function could take so many parameters as arguments of their own."""
    try:
        return count > 1 and inspect.signature(f).bind(*range(count)) is not None
    except (TypeError, ValueError):
        return False
