"""Keep the caller's gmpy2 context out: its precision, exponent range, rounding mode and traps."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import gmpy2

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_callers: ContextVar[Any] = ContextVar("the caller's context", default=None)


def isolated(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For every public call that computes or prints."""

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        token = _callers.set(_callers.get() or gmpy2.get_context())
        try:
            with gmpy2.context():
                return function(*args, **kwargs)
        finally:
            _callers.reset(token)

    return call


@contextmanager
def as_the_caller() -> Iterator[None]:
    """For the user's own function, which may compute constants in gmpy2."""
    with (_callers.get() or gmpy2.get_context()).copy():
        yield
