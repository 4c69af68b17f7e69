"""Lead the calls that NumPy cannot dispatch, such as `math.exp` or `quad`, to verifad's functions.

While a function is traced, the names by which it reaches them are bound to proxies. NumPy, SciPy
and `math` stay as they are.
"""

import builtins
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from inspect import CO_OPTIMIZED
from types import CellType, FunctionType
from typing import Any

from verifad.tracing.proxies import holds_traced, is_rebinding, original_of, stand_in
from verifad.tracing.reachable import UNBOUND, Reachable, Slot
from verifad.tracing.recording import current, untraced
from verifad.tracing.tables import STAND_INS

_IMPORT = Slot(vars(builtins), "__import__")
_PLAIN = frozenset({int, float, complex, bool, str, type(None), list, dict})


@dataclass
class _Binding:
    slot: Slot
    original: Any
    stand_in: Any
    calls: int = 0
    """How many need it, in any thread."""


Stored = dict[Hashable, tuple[Slot, Any]]
"""The places where a function keeps what depends on its inputs, and what they held before."""
_bindings: dict[Hashable, _Binding] = {}
_lock = threading.RLock()


class _Call:
    """The bindings that one call of a function holds."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.reachable = Reachable(function)
        self._taken: dict[Hashable, _Binding] = {}
        self._before: dict[Hashable, tuple[Slot, Any]] = {}

    def bind(self) -> None:
        reachable = self.reachable
        if (state := current()) is not None:
            state.snapshot = state.snapshot or reachable.snapshot
            state.has_handlers |= reachable.handles_errors
        with _lock:
            for slot in reachable.slots:
                value = slot.get()
                self._before.setdefault(slot.identity, (slot, value))
                is_method = type(value) is FunctionType and isinstance(slot.holder, type)
                if type(value) not in _PLAIN and not is_method:
                    self._bind(slot, value, stand_in(value))
            for namespace, names in reachable.namespaces:
                for name in names & STAND_INS["builtins"].keys() - namespace.keys():
                    if (new := stand_in(own := getattr(builtins, name))) is not own:
                        self._bind(Slot(namespace, name), UNBOUND, new)
            if reachable.imports:
                self._bind(_IMPORT, original := _IMPORT.get(), _importing(original))

    def _bind(self, slot: Slot, value: Any, new: Any) -> None:
        if (key := slot.identity) not in _bindings:
            if new is value:
                return
            _bindings[key] = _Binding(slot, value, new)
        binding = _bindings[key]
        if key not in self._taken:
            self._taken[key] = binding
            binding.calls += 1
        if value is binding.original:
            slot.set(binding.stand_in)

    def release(self) -> None:
        with _lock:
            for key, binding in list(self._taken.items()):
                if binding.calls <= 1:
                    if binding.slot.get() is binding.stand_in:  # Else the function has set it.
                        binding.slot.set(binding.original)
                    _bindings.pop(key, None)
                binding.calls -= 1
                del self._taken[key]

    def clean_up(self, stored: Stored) -> None:
        """A traced value that the function has stored, say as its next guess, would spoil it."""
        for slot, before in self._before.values():
            if (value := slot.get()) is before or slot.identity in _bindings:
                continue
            if original_of(value) is not value:
                slot.set(original_of(value))
            elif before is UNBOUND or (type(slot.holder) is CellType and not _is_number(before)):
                continue
            elif holds_traced(value) and not holds_traced(before):
                slot.set(before)
                stored[slot.identity] = slot, before


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


_innermost: ContextVar[_Call | None] = ContextVar("rebound", default=None)


def _importing(original: Callable[..., Any]) -> Callable[..., Any]:
    """An `import` inside one of the user's functions gives proxies too."""

    def importing(*args: Any, **kwargs: Any) -> Any:
        call, frame = _innermost.get(), sys._getframe(1)
        is_in_function = frame.f_code.co_flags & CO_OPTIMIZED
        if not (call and is_rebinding() and is_in_function):
            return original(*args, **kwargs)
        if not call.reachable.is_users(frame.f_globals.get("__name__")):
            return original(*args, **kwargs)
        with untraced():
            module = original(*args, **kwargs)
        call.reachable.add_import(module, frame.f_code)
        call.bind()
        return stand_in(module)

    return importing


@contextmanager
def rebound(
    function: Callable[..., Any], stored: Stored | None = None
) -> Iterator[Callable[..., Any]]:
    """What to call instead. Outside a trace nothing is rebound.

    A trace adds to `stored`, and a call on floats puts those places back as they were. Else they
    would keep the inputs of a check, which the user never gave.
    """
    if not is_rebinding():
        try:
            yield function
        finally:
            for slot, before in (stored or {}).values():
                slot.set(before)
        return
    call, outer = _Call(function), _innermost.get()
    try:
        _innermost.set(call)
        call.bind()
        yield stand_in(function)
    finally:
        try:
            call.release()
        finally:  # once more, in case Ctrl-C has cut the first short
            call.release()
            _innermost.set(outer)
            if outer is None:
                call.clean_up({} if stored is None else stored)
