"""The global and enclosed variables that a user's function can read, through its helpers too."""

import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_INSTALLED = tuple({sysconfig.get_path("purelib"), sysconfig.get_path("platlib")})
_LIBRARIES = frozenset({"verifad", "numpy", "scipy", *sys.stdlib_module_names})
_MOST_ITEMS = 200  # A longer list or dict holds data, and no functions.
_MOST_OBJECTS = 5000
_PLAIN = frozenset({int, float, complex, bool, str, type(None)})


@dataclass(frozen=True)
class Variable:
    holder: dict[str, Any] | CellType = field(compare=False)
    name: str
    identity: int
    """Of the holder."""

    def get(self) -> Any:
        """None if it is not bound."""
        if isinstance(self.holder, dict):
            return self.holder.get(self.name)
        with suppress(ValueError):
            return self.holder.cell_contents
        return None

    def set(self, value: Any) -> None:
        if isinstance(self.holder, dict):
            self.holder[self.name] = value
        else:
            self.holder.cell_contents = value


def variables_of(function: Callable[..., Any]) -> list[Variable]:
    return list(_Search(function).variables)


def snapshot_of(function: Callable[..., Any]) -> Hashable:
    """It differs if any code, number or text does that the function can reach."""
    return tuple(_Search(function).contents)


def _content(thing: Any) -> Any:
    """Only the kind of a container counts, since its items are looked at too."""
    kind = type(thing)
    if kind in _PLAIN:
        return kind, thing
    if kind is FunctionType:
        return thing.__code__
    return kind if kind in (list, tuple, dict, partial, MethodType) else id(thing)


def _package(module: Any) -> str:
    return module.partition(".")[0] if isinstance(module, str) else ""


@lru_cache(maxsize=4096)
def _names_in(code: CodeType) -> frozenset[str]:
    """Of globals and of attributes."""
    inner = (_names_in(x) for x in code.co_consts if isinstance(x, CodeType))
    return frozenset(code.co_names).union(*inner)


class _Search:
    """It runs no code of the objects that it looks at."""

    def __init__(self, function: Any) -> None:
        self._own_package = _package(getattr(function, "__module__", None))
        self.variables: dict[Variable, None] = {}
        self.contents: list[Hashable] = []
        self._run(function)

    def _run(self, function: Any) -> None:
        """The nearest come first, so that a mass of data can cut off only what lies behind it."""
        seen, left = dict[int, Any](), deque([function])
        while left and len(seen) < _MOST_OBJECTS:
            if id(thing := left.popleft()) not in seen:
                seen[id(thing)] = thing
                parts = list(self._parts(thing))
                self.contents += map(_content, [thing, *parts])
                left += (x for x in parts if type(x) not in _PLAIN)

    def _is_users(self, module: Any) -> bool:
        """An installed package counts only if the function itself is from it."""
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        if _package(module) in _LIBRARIES:
            return False
        return _package(module) == self._own_package or not file.startswith(_INSTALLED)

    def _parts(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        if kind is FunctionType:
            return self._of_function(thing)
        if kind is MethodType:
            return thing.__func__, thing.__self__
        if kind is partial:
            return thing.func, thing.args, thing.keywords
        if kind in (list, tuple, dict):
            items = thing.values() if kind is dict else thing
            return items if len(items) <= _MOST_ITEMS else ()
        if kind is property:
            return (thing.fget,)
        if issubclass(kind, type):
            classes = (x for x in thing.__mro__ if self._is_users(x.__module__))
            return [value for x in classes for value in vars(x).values()]
        return self._of_instance(thing)

    def _of_instance(self, thing: Any) -> Iterable[Any]:
        if type(thing) is ModuleType:
            return ()  # The function that names it says which of its attributes matter.
        try:
            attributes = object.__getattribute__(thing, "__dict__")
        except AttributeError:
            attributes = {}
        if self._is_users(type(thing).__module__):
            return type(thing), *attributes.values()
        # A library's decorator keeps the function under one of these names.
        return [
            attributes[name] for name in ("__wrapped__", "func", "pyfunc") if name in attributes
        ]

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        yield vars(function).get("__wrapped__")
        if not self._is_users(function.__globals__.get("__name__")):
            return
        yield from (function.__defaults__, function.__kwdefaults__)
        names, namespace = _names_in(function.__code__), function.__globals__
        own = [Variable(namespace, name, id(namespace)) for name in names & namespace.keys()]
        own += [Variable(cell, "", id(cell)) for cell in function.__closure__ or ()]
        self.variables.update(dict.fromkeys(own))
        for variable in own:
            yield from self._through_modules(variable.get(), names)

    def _through_modules(self, value: Any, names: frozenset[str]) -> Iterator[Any]:
        yield value
        if type(value) is ModuleType and self._is_users(value.__name__):
            for name in names & vars(value).keys():
                yield from self._through_modules(vars(value)[name], names - {name})
