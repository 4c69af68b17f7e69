"""Lead the calls that NumPy cannot dispatch, such as `scipy.linalg.expm`, to verifad's functions.

While a function is traced, the names by which it reaches them are bound to stand-ins. NumPy and
SciPy stay as they are. A stand-in calls the original unless it is given traced values, so another
thread notices nothing.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from types import ModuleType
from typing import Any

import numpy as np

from verifad.tracing.arrays import TracedArray
from verifad.tracing.reachable import Variable, variables_of
from verifad.tracing.recording import current
from verifad.tracing.tables import STAND_INS
from verifad.tracing.traced import Traced


class _Module(ModuleType):
    """Its attributes are those of the original, or their stand-ins."""

    def __init__(self, original: ModuleType) -> None:
        vars(self).update(__name__=original.__name__, __wrapped__=original)

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self.__wrapped__, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__wrapped__, name, value)

    def __dir__(self) -> list[str]:
        return dir(self.__wrapped__)


def stand_in(value: Any) -> Any:
    """The value itself, if it has none."""
    if type(value) is ModuleType:
        leads_on = any(f"{module}.".startswith(f"{value.__name__}.") for module in STAND_INS)
        return _Module(value) if leads_on else value
    if own := _own_function(value):
        return _either(value, own)
    return value


def _own_function(value: Any) -> Callable[..., Any] | None:
    if not callable(value) or type(value).__module__.partition(".")[0] not in _OF_FUNCTIONS:
        return None
    for module, functions in STAND_INS.items():
        name = getattr(value, "__name__", "")
        if name in functions and getattr(sys.modules.get(module), name, None) is value:
            return functions[name]
    return None


def _either(original: Callable[..., Any], own: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def either(*args: Any, **kwargs: Any) -> Any:
        if current() is not None and _holds_traced([*args, *kwargs.values()]):
            return own(*args, **kwargs)
        return original(*args, **kwargs)

    return either


def _holds_traced(value: Any) -> bool:
    if type(value) is TracedArray or isinstance(value, Traced):
        return True
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(_holds_traced, value.flat))
    return isinstance(value, list | tuple) and any(map(_holds_traced, value))


@dataclass
class _Binding:
    original: Any
    stand_in: Any
    traces: int = 0
    """How many need it, in any thread."""


_OF_FUNCTIONS = ("builtins", "numpy", "scipy")  # the packages that define their types
_bindings: dict[Variable, _Binding] = {}
_lock = threading.RLock()


@contextmanager
def rebound(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    """What to call instead. Outside a trace nothing is rebound."""
    if current() is None:
        yield function
        return
    taken: list[Variable] = []
    try:
        with _lock:
            for variable in variables_of(function):
                _bind(variable, taken)
        yield stand_in(function)
    finally:
        with _lock:
            for variable in taken:
                _release(variable)


def _bind(variable: Variable, taken: list[Variable]) -> None:
    value = variable.get()
    if variable not in _bindings:
        if (new := stand_in(value)) is value:
            return
        _bindings[variable] = _Binding(value, new)
    binding = _bindings[variable]
    taken.append(variable)
    binding.traces += 1
    if value is binding.original:
        variable.set(binding.stand_in)


def _release(variable: Variable) -> None:
    binding = _bindings[variable]
    binding.traces -= 1
    if binding.traces <= 0:
        if variable.get() is binding.stand_in:  # Else the function itself has bound it anew.
            variable.set(binding.original)
        del _bindings[variable]
