"""Work in other processes, which never outlive this one."""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from verifad import threads
from verifad.errors import ComputationError

Task = Callable[[], Any]
MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize
_inherited: list[Sequence[Task]] = []


def follow_parent() -> None:
    """A worker must not outlive a command that was killed, and leaves Ctrl-C to it. The other
    workers use the other cores."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    os.environ[threads.LIMIT] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def side_by_side(tasks: Sequence[Task]) -> Iterator[Iterator[Any]]:
    """Start the tasks on all cores, and give their results in order.

    On Linux the workers are forks, and have all that this process has. Elsewhere a task is pickled,
    and runs here if that fails.
    """
    workers = min(threads.cores(), len(tasks), MOST_WORKERS)
    if workers < 2 or multiprocessing.current_process().daemon:
        yield (task() for task in tasks)
        return
    forks, others = sys.platform == "linux", multiprocessing.active_children()
    context = multiprocessing.get_context("fork" if forks else "spawn")
    pool = ProcessPoolExecutor(workers, context, _start_worker)
    _inherited.append(tasks)
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # idle threads
            futures = [
                pool.submit(_run, number if forks else _pickled(task))
                for number, task in enumerate(tasks)
            ]
        yield (
            (future.result() or [task()])[0] for future, task in zip(futures, tasks, strict=True)
        )
    except BrokenExecutor:
        raise ComputationError("a worker process died") from None
    finally:
        _inherited.pop()
        for worker in set(multiprocessing.active_children()).difference(others):
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    follow_parent()
    # Collecting would scan, and so copy, all that was inherited.
    gc.freeze()
    gc.set_threshold(50_000)


def _pickled(task: Task) -> bytes:
    try:
        return pickle.dumps(task)
    except Exception:
        return b""


def _run(task: int | bytes) -> list[Any]:
    """The result in a list, which is empty if the task cannot be loaded here."""
    try:
        function = _inherited[-1][task] if isinstance(task, int) else pickle.loads(task)
    except Exception:
        return []
    return [function()]
