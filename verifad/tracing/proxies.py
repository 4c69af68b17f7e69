"""What a name leads to while it is rebound: the original, except in a traced call.

So another thread notices nothing, and neither does code that keeps a proxy past the trace.
"""

import sys
from collections.abc import Callable
from functools import partial
from types import MethodType, ModuleType
from typing import Any

import numpy as np

from verifad.tracing.arrays import TracedArray
from verifad.tracing.manner import Reach
from verifad.tracing.recording import current, solves_exactly
from verifad.tracing.tables import INSTANCE_STAND_INS, STAND_INS, StandIn, Use, left_to_the_original
from verifad.tracing.traced import Condition, Constant, Traced

_MOST_ITEMS = 200  # A longer tuple holds data.
_FLOATS: dict[Any, np.dtype] = {x: np.dtype(x) for x in (float, complex, np.float64, np.complex128)}


class _Module(ModuleType):
    """Its attributes are those of the original, or their stand-ins."""

    def __init__(self, original: ModuleType) -> None:
        vars(self).update(__name__=original.__name__, __wrapped__=original)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__wrapped__, name)
        return stand_in(value) if is_rebinding() else value

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__wrapped__, name, value)

    def __dir__(self) -> list[str]:
        return dir(self.__wrapped__)


class _Proxy:
    """Of a function, a class or a callable object."""

    __wrapped__: Any
    _entry: StandIn

    def __init__(self, original: Any, entry: StandIn) -> None:
        vars(self).update(__wrapped__=original, _entry=entry)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        if _is_wanted(self._entry, [*args, *kwargs.values()]):
            if state := current():
                state.has_stand_ins |= self._entry.may_have_been_black_box
            result = self._entry.own(*args, **kwargs)
            if result is not NotImplemented:
                return result
        result = self.__wrapped__(*args, **kwargs)
        return _of_instance(result) if is_rebinding() else result

    def __getattr__(self, name: str) -> Any:
        original = self.__wrapped__
        if name == "dtype" and type(original) is type and original in _FLOATS:
            return _FLOATS[original]  # By this NumPy takes it for the type.
        value = getattr(original, name)
        if callable(value) and (method := self._entry.methods.get(name)):
            return _Proxy(value, method._replace(own=partial(method.own, original)))
        return _Proxy(value, _PASSING_ON) if type(value) is MethodType else value

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__wrapped__, name, value)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """That of a class would make NumPy read it as one."""
        return _Proxy if isinstance(self.__wrapped__, type) else type(self.__wrapped__)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self.__wrapped__)

    def __subclasscheck__(self, kind: Any) -> bool:
        return issubclass(original_of(kind), self.__wrapped__)

    def __mro_entries__(self, bases: Any) -> tuple[type]:
        return (self.__wrapped__,)

    def __or__(self, other: Any) -> Any:
        return self.__wrapped__ | original_of(other)

    def __ror__(self, other: Any) -> Any:
        return other | self.__wrapped__

    def __eq__(self, other: Any) -> Any:
        return self.__wrapped__ == original_of(other)

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return tuple.__getitem__, ((self.__wrapped__,), 0)


_PASSING_ON = StandIn(left_to_the_original, may_have_been_black_box=False)
"""For a method whose result may need a stand-in, as a spline's derivative does."""


def is_rebinding() -> bool:
    return current() is not None or solves_exactly()


def original_of(value: Any) -> Any:
    return value.__wrapped__ if type(value) in (_Proxy, _Module) else value


def holds_traced(value: Any, moving: bool = False) -> bool:
    """If they must be `moving`, traced constants do not count."""
    kind = type(value)
    if issubclass(kind, Traced | Condition):
        return not moving or any(not x.is_index for x in value._node.free)
    if kind is TracedArray:
        return not moving or holds_traced(Traced(value.node()), moving)
    if issubclass(kind, np.ndarray):
        return value.dtype == object and any(holds_traced(x, moving) for x in value.flat)
    return issubclass(kind, list | tuple) and any(holds_traced(x, moving) for x in value)


def _is_wanted(entry: StandIn, arguments: list[Any]) -> bool:
    if (state := current()) is None:
        return entry.use is Use.AS_SOLVER and solves_exactly()
    if not state.reaches(entry.reach):
        return False
    moving = state.manner.rounds and entry.may_have_been_black_box
    if entry.may_have_been_black_box and not moving and Constant in map(type, arguments):
        return True
    return entry.use is not Use.ON_TRACED or holds_traced(arguments, moving)


def stand_in(value: Any) -> Any:
    """The value itself, if it has none."""
    kind = type(value)
    if kind is ModuleType:
        return _Module(value) if value.__name__ in _index.modules() else value
    if entry := _index.entries().get(id(value)):
        state = current()
        is_reached = state.reaches(entry.reach) if state else entry.reach is Reach.FUNCTIONS
        return _Proxy(value, entry) if is_reached else value
    if kind is MethodType and (owner := stand_in(value.__self__)) is not value.__self__:
        return getattr(owner, value.__name__, value)
    if kind is partial:
        parts = value.func, *value.args
        return _rebuilt(value, parts, lambda new: partial(new[0], *new[1:], **value.keywords))
    if kind is staticmethod:
        return _rebuilt(value, (value.__func__,), lambda new: staticmethod(*new))
    if issubclass(kind, tuple) and len(value) <= _MOST_ITEMS:
        return _rebuilt(value, value, partial(tuple.__new__, kind))
    return _of_instance(value)


def _rebuilt(value: Any, parts: tuple[Any, ...], make: Callable[[list[Any]], Any]) -> Any:
    """What cannot be written to is made anew, if one of its parts has a stand-in."""
    new = list(map(stand_in, parts))
    return value if all(x is y for x, y in zip(new, parts, strict=True)) else make(new)


def _of_instance(value: Any) -> Any:
    entry = _index.classes().get(type(value))
    return _Proxy(value, entry._replace(own=partial(entry.own, value))) if entry else value


class _Index:
    """The tables by the objects themselves, as far as their modules have been imported."""

    def __init__(self) -> None:
        self._count = 0
        self._entries: dict[int, StandIn] = {}
        self._classes: dict[type, StandIn] = {}
        self._modules: set[str] = set()
        self._originals: dict[int, Any] = {}
        """They are kept alive, so that no other object gets their ids."""

    def modules(self) -> set[str]:
        self._refresh()
        return self._modules

    def entries(self) -> dict[int, StandIn]:
        self._refresh()
        return self._entries

    def classes(self) -> dict[type, StandIn]:
        self._refresh()
        return self._classes

    def _refresh(self) -> None:
        if (count := len(sys.modules)) == self._count:
            return
        for name in [*STAND_INS, *INSTANCE_STAND_INS]:
            self._modules |= {name, name.partition(".")[0]}
            if (module := sys.modules.get(name)) is None:
                continue
            if getattr(module.__spec__, "_initializing", False):
                count = 0  # Another thread is importing it, so it is read again.
            for key, entry in STAND_INS.get(name, {}).items():
                if (original := vars(module).get(key)) is not None:
                    self._entries[id(original)], self._originals[id(original)] = entry, original
            for key, entry in INSTANCE_STAND_INS.get(name, {}).items():
                if key in vars(module):
                    self._classes[vars(module)[key]] = entry
        self._count = count


_index = _Index()
