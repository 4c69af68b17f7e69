"""Work on several cores of this process. Compiled code and NumPy let other threads run."""

import os
import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from typing import TypeVar

from verifad.errors import InputError

_Result = TypeVar("_Result")
LIMIT = "VERIFAD_THREADS"
"""The environment variable with the most threads that a request may use."""
_is_shared: ContextVar[bool] = ContextVar("whether the cores are in use already", default=False)


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _threads() -> int:
    if _is_shared.get():
        return 1
    if not (text := os.environ.get(LIMIT, "").strip()):
        return cores()
    if not (text.isdecimal() and int(text) > 0):
        raise InputError(f"{LIMIT} must be a whole number, 1 or more, not {text!r}")
    return min(cores(), int(text))


def in_threads(tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """The results in order, or the error of the first task that has one."""
    count = min(_threads(), len(tasks)) if len(tasks) > 1 else 1
    if count == 1:
        return [task() for task in tasks]
    waiting, lock = list(enumerate(tasks))[::-1], threading.Lock()
    results, errors = dict[int, _Result](), dict[int, Exception]()

    def work() -> None:
        _is_shared.set(True)
        while True:
            with lock:
                if errors or not waiting:
                    return
                number, task = waiting.pop()
            try:
                results[number] = task()
            except Exception as error:
                errors[number] = error

    # Daemons do not hold up a program that Ctrl-C has ended.
    others = [
        threading.Thread(target=copy_context().run, args=(work,), daemon=True)
        for _ in range(count - 1)
    ]
    try:
        for thread in others:
            thread.start()
        copy_context().run(work)
        for thread in others:
            thread.join()
    finally:
        with lock:
            waiting.clear()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(tasks))]
