"""Compute batches here, in processes or on a Dask cluster, and hand them back in order."""

import logging
import multiprocessing
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from verifad.errors import ComputationError, InputError, VerifadError
from verifad.extras import missing
from verifad.processes import MOST_WORKERS, follow_parent
from verifad.scan.grid import Scan
from verifad.scan.integrity import OTHER_MODEL

Batches = Generator[list[str], None, None]
Result = Callable[[], list[str]]
"""Waits for a batch's lines."""

PATIENCE = 30  # seconds without any worker; a nanny restarts one in a few
_POLL_SECONDS = 5  # long enough to fetch a batch
_RESUME = "carry on with --resume"


def _in_order(
    scan: Scan, batches: range, submit: Callable[[int], Result], ahead: Callable[[], int]
) -> Batches:
    """Only a few batches are under way at a time, which bounds the memory."""
    pending: deque[tuple[int, Result]] = deque()
    for batch in batches:
        pending.append((batch, submit(batch)))
        while pending and (len(pending) >= ahead() or batch == batches[-1]):
            done, result = pending.popleft()
            # The worker has traced the model for itself, and its rows end in what it found.
            if not (lines := result())[0].endswith(f",{scan.tag(done)}\n"):
                raise InputError(f"a worker has {OTHER_MODEL}; update and restart the workers")
            yield lines


def serially(scan: Scan, batches: range) -> Batches:
    yield from map(scan.compute, batches)


def in_processes(scan: Scan, batches: range, workers: int) -> Batches:
    workers = min(workers, MOST_WORKERS)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), follow_parent)
    try:
        yield from _in_order(
            scan,
            batches,
            lambda batch: pool.submit(scan.compute, batch).result,
            lambda: 4 * workers,
        )
    except BrokenExecutor:
        raise ComputationError(f"a worker process died: {_RESUME}") from None
    finally:
        pool.shutdown(cancel_futures=True)


def on_cluster(scan: Scan, batches: range, address: str) -> Batches:
    """The scheduler gives the batches of a lost worker to the others."""
    try:
        import distributed
    except ImportError:
        raise missing("--scheduler", "cluster") from None
    with _without_logs():
        try:
            client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        cluster = _Cluster(client, scan, address)
        try:
            yield from _in_order(scan, batches, cluster.submit, lambda: 4 * max(2, cluster.threads))
        except VerifadError:
            raise
        except Exception as error:  # Dask has many kinds for a lost connection
            cause = (
                "the scheduler was lost" if cluster.is_lost() else f"the cluster failed ({error})"
            )
            raise ComputationError(f"{' '.join(cause.split())}: {_RESUME}") from None
        finally:
            with suppress(Exception):
                client.close(timeout=2)


class _Cluster:
    def __init__(self, client: Any, scan: Scan, address: str) -> None:
        self._client, self._scan = client, scan
        self.threads = self._count_threads()
        self._has_had_workers = bool(self.threads)
        if not self.threads:
            warnings.warn(
                f"the scheduler has no workers yet: start one with dask worker {address}",
                stacklevel=1,
            )

    def submit(self, batch: int) -> Result:
        future = self._client.submit(self._scan.compute, batch, pure=False, priority=-batch)
        return lambda: self._wait_for(future)

    def _wait_for(self, future: Any) -> list[str]:
        deadline = None
        while True:
            self.threads = self._count_threads()
            self._has_had_workers |= bool(self.threads)
            if self.threads or not self._has_had_workers:
                deadline = None
            elif deadline is None:
                deadline = time.monotonic() + PATIENCE
                warnings.warn(f"all workers are lost: waiting {PATIENCE} s for one", stacklevel=1)
            elif time.monotonic() > deadline:
                raise ComputationError(f"all workers were lost: start new ones, and {_RESUME}")
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_SECONDS)

    def _count_threads(self) -> int:
        return sum(self._client.nthreads(callback_timeout=10).values())

    def is_lost(self) -> bool:
        with suppress(Exception):
            if self._client.status == "running":
                self._count_threads()  # the scheduler must answer too
                return False
        return True


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each connection that breaks."""
    # An abandoned wait is logged only when it is collected, which is after the block.
    logging.getLogger("asyncio").addFilter(lambda record: "AllExit" not in record.getMessage())
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
