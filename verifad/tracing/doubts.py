"""A check that could not be made is told once, however many calls it was met in."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from verifad.errors import TracingError, warn

HAS_STATE = (
    "it gives another result at each call, as when it draws random numbers or consumes a "
    "generator. The result is that of one call"
)

USED_UP = (
    "the function had to be traced more than once, and the first call used something up, such as "
    "a generator: give it a list instead"
)

_collected: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


class DifferenceError(TracingError):
    """A graph is not the function that it was traced from."""


class StateError(TracingError):
    """Two calls on the same numbers differ, so neither tells anything of a third."""


def unchecked(reason: str) -> str:
    return f"the function's trace could not be checked against a call on floats: {reason}"


def report(reason: str) -> None:
    """Warn, or leave that to the check that is running."""
    if (reasons := _collected.get()) is None:
        warn(unchecked(reason))
    else:
        reasons.append(reason)


def is_in_a_check() -> bool:
    return _collected.get() is not None


@contextmanager
def collected() -> Iterator[list[str]]:
    token = _collected.set(reasons := list[str]())
    try:
        yield reasons
    finally:
        _collected.reset(token)
