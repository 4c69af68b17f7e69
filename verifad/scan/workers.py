"""Compute chunks here, in processes or on a Dask cluster, and hand them back in order."""

import multiprocessing
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

from verifad.errors import ComputationError, InputError
from verifad.processes import follow_parent
from verifad.scan.grid import Scan

Chunks = Iterator[list[str]]


def _in_order(submit: Callable[[int], Any], chunks: range, ahead: Callable[[], int]) -> Chunks:
    """Only a few chunks are under way at a time, which bounds the memory."""
    pending: deque[Any] = deque()
    for chunk in chunks:
        pending.append(submit(chunk))
        while len(pending) >= ahead():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def serially(scan: Scan, chunks: range) -> Chunks:
    yield from map(scan.compute, chunks)


def in_processes(scan: Scan, chunks: range, workers: int) -> Chunks:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), follow_parent)
    try:
        yield from _in_order(
            lambda chunk: pool.submit(scan.compute, chunk), chunks, lambda: 4 * workers
        )
    except BrokenExecutor:
        raise ComputationError("a worker process died: carry on with --resume") from None
    finally:
        pool.shutdown(cancel_futures=True)


def on_cluster(scan: Scan, chunks: range, address: str) -> Chunks:
    """The scheduler gives the chunks of a lost worker to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: install the extra, as in pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warnings.warn(
                f"the scheduler has no workers yet: start one with dask worker {address}",
                stacklevel=1,
            )
        try:
            yield from _in_order(
                lambda chunk: client.submit(scan.compute, chunk, pure=False, priority=-chunk),
                chunks,
                lambda: 4 * max(2, sum(client.nthreads().values())),
            )
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise ComputationError(
                f"the cluster failed ({error}): carry on with --resume"
            ) from None
