"""The places from which a user's function can read a value, through its helpers too."""

import dis
import sys
import sysconfig
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache, partial
from types import (
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NamedTuple

_INSTALLED = tuple({sysconfig.get_path("purelib"), sysconfig.get_path("platlib")})
_LIBRARIES = frozenset({"verifad", "numpy", "scipy", *sys.stdlib_module_names})
_MOST_ITEMS = 200  # A longer list or dict holds data, unless it starts with a function.
_MOST_OBJECTS = 5000
_PLAIN = frozenset({int, float, complex, bool, str, type(None)})
UNBOUND: Any = object()


class Slot(NamedTuple):
    """A key of a dict, a place in a list, or an attribute of anything else."""

    holder: Any
    key: Any

    @property
    def identity(self) -> Hashable:
        return id(self.holder), self.key

    def get(self) -> Any:
        holder, key = self
        if isinstance(holder, dict):
            return dict.get(holder, key, UNBOUND)
        if isinstance(holder, type):
            return vars(holder).get(key, UNBOUND)
        try:
            return holder[key] if type(holder) is list else object.__getattribute__(holder, key)
        except (AttributeError, IndexError, ValueError):
            return UNBOUND

    def set(self, value: Any) -> None:
        holder, key = self
        if value is UNBOUND:
            del holder[key]
        elif isinstance(holder, dict | list):
            holder[key] = value
        else:
            (type if isinstance(holder, type) else object).__setattr__(holder, key, value)


class _Code(NamedTuple):
    """What a function does, or one that is defined in it."""

    names: frozenset[str]
    """Of globals and of attributes."""
    imports: bool
    handles_errors: bool


@lru_cache(maxsize=4096)
def _read(code: CodeType) -> _Code:
    inner = [_read(x) for x in code.co_consts if isinstance(x, CodeType)]
    steps = {dis.opname[x] for x in code.co_code[::2]}
    return _Code(
        frozenset(code.co_names).union(*(x.names for x in inner)),
        "IMPORT_NAME" in steps or any(x.imports for x in inner),
        "PUSH_EXC_INFO" in steps or any(x.handles_errors for x in inner),
    )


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


def _is_data(items: Any) -> bool:
    return len(items) > _MOST_ITEMS and not callable(next(iter(items)))


class Reachable:
    """A search from one function. It runs no code of the objects that it looks at."""

    def __init__(self, function: Any) -> None:
        self._own_package = _package(getattr(function, "__module__", None))
        self._seen: dict[int, Any] = {}
        self._contents: list[Hashable] = []
        self.slots: list[Slot] = []
        self.namespaces: list[tuple[dict[str, Any], frozenset[str]]] = []
        """Each function's globals, and the names that it uses."""
        self.imports = self.handles_errors = False
        self._search([function])

    @property
    def snapshot(self) -> Hashable:
        """It differs if any code, number or text does that the function can reach."""
        return tuple(self._contents)

    def add_import(self, module: ModuleType, code: CodeType) -> None:
        """Search on from a module that this code has imported."""
        self._search(self._through_modules(module, _read(code).names))

    def is_users(self, module: Any) -> bool:
        """An installed package counts only if the function itself is from it."""
        if _package(module) in _LIBRARIES:
            return False
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return _package(module) == self._own_package or not file.startswith(_INSTALLED)

    def _search(self, starts: Iterable[Any]) -> None:
        """The nearest come first, so that a mass of data can cut off only what lies behind it."""
        seen, left = self._seen, deque(starts)
        while left and len(seen) < _MOST_OBJECTS:
            if id(thing := left.popleft()) not in seen:
                seen[id(thing)] = thing
                parts = list(self._parts(thing))
                self._contents += map(_content, [thing, *parts])
                left += (x for x in parts if type(x) not in _PLAIN and x is not UNBOUND)

    def _held(self, holder: Any, keys: Iterable[Any]) -> list[Any]:
        slots = [Slot(holder, key) for key in list(keys)]
        self.slots += slots
        return [slot.get() for slot in slots]

    def _parts(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        if kind is FunctionType:
            return self._of_function(thing)
        if kind is MethodType:
            return thing.__func__, thing.__self__
        if kind is partial:
            return thing.func, thing.args, thing.keywords
        if kind is list:
            return () if _is_data(thing) else self._held(thing, range(len(thing)))
        if issubclass(kind, dict):
            items = () if _is_data(dict.values(thing)) else self._held(thing, dict.keys(thing))
            return *items, *self._of_instance(thing)
        if issubclass(kind, tuple):
            return *(() if _is_data(thing) else thing), *self._of_instance(thing)
        if kind is property:
            return (thing.fget,)
        if kind in (staticmethod, classmethod):
            return (thing.__func__,)
        if issubclass(kind, type):
            classes = (x for x in thing.__mro__ if self.is_users(x.__module__))
            return [value for x in classes for value in self._held(x, vars(x))]
        return self._of_instance(thing)

    def _of_instance(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        if issubclass(kind, ModuleType):
            return ()  # The function that names it says which of its attributes matter.
        try:
            attributes = object.__getattribute__(thing, "__dict__")
        except AttributeError:
            attributes = {}
        if kind is SimpleNamespace or self.is_users(kind.__module__):
            members = (x for base in kind.__mro__[:-1] for x in vars(base).values())
            names = [x.__name__ for x in members if type(x) is MemberDescriptorType]
            return kind, *self._held(attributes, attributes), *self._held(thing, names)
        # A library's decorator keeps the function under one of these names.
        return [
            attributes[name] for name in ("__wrapped__", "func", "pyfunc") if name in attributes
        ]

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        yield vars(function).get("__wrapped__")
        namespace = function.__globals__
        if not self.is_users(namespace.get("__name__")):
            return
        code = _read(function.__code__)
        self.namespaces.append((namespace, code.names))
        self.imports |= code.imports
        self.handles_errors |= code.handles_errors
        yield function.__kwdefaults__
        values = self._held(namespace, code.names & namespace.keys())
        if function.__defaults__:
            values += self._held(function, ["__defaults__"])
        for cell in function.__closure__ or ():
            values += self._held(cell, ["cell_contents"])
        for value in values:
            yield from self._through_modules(value, code.names)

    def _through_modules(self, value: Any, names: frozenset[str]) -> Iterator[Any]:
        yield value
        if type(value) is ModuleType and self.is_users(value.__name__):
            own = list(names & vars(value).keys())
            for name, inner in zip(own, self._held(vars(value), own), strict=True):
                yield from self._through_modules(inner, names - {name})
