"""The scan file: rows are appended in order, so whatever is there is a start to resume from."""

import os
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from verifad.errors import InputError
from verifad.scan.grid import Scan, Tally
from verifad.scan.resuming import Continuation, missing_header, refusals
from verifad.scan.sheet import Sheet
from verifad.scan.workers import Batches
from verifad.tables.text import opened

Encoder = Callable[[list[str]], bytes]


@dataclass
class Writer:
    scan: Scan
    compute: Callable[[range], Batches]
    advance: Callable[[int], object]

    def __post_init__(self) -> None:
        self.tally = Tally()

    def to_stream(self, file: BinaryIO) -> None:
        file.write(self.scan.header().encode())
        self._append(file, _as_they_are)

    def to_file(self, path: Path, resume: bool) -> None:
        self.scan.header()  # It may raise, and then there should be no file.
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("a+b" if resume else "x+b") as file:
                _lock(file, path)
                with refusals(path):
                    encoder = self._keep_finished(file, path)
                self._append(file, encoder)
                os.fsync(file.fileno())
        except InputError:
            # Leave no file that would block the corrected command. Windows needs it closed first.
            if not (resume or self.tally.rows):
                path.unlink()
            raise

    def _append(self, file: BinaryIO, encoder: Encoder) -> None:
        scan, tally = self.scan, self.tally
        self.advance(tally.rows)
        if tally.rows == scan.count:
            return
        first, skip = divmod(tally.rows, scan.batch)
        with closing(self.compute(range(first, -(-scan.count // scan.batch)))) as results:
            for lines in results:
                file.write(encoder(lines[skip:]))
                file.flush()
                for line in lines[skip:]:
                    tally.add(scan, line.split(","))
                self.advance(len(lines) - skip)
                skip = 0

    def _keep_finished(self, file: BinaryIO, path: Path) -> Encoder:
        """Check every row that is there, before anything is changed."""
        if (rest := missing_header(self.scan, path)) is not None:
            file.write(rest.encode())
            file.flush()
            return _as_they_are
        with opened(path) as text:
            stored = Continuation(self.scan, Sheet(text), self.tally)
        if self.tally.rows < self.scan.count:
            file.truncate(file.seek(-stored.dropped_bytes, os.SEEK_END))
        file.write(stored.line_end)
        file.flush()
        return stored.encoded


def _as_they_are(lines: list[str]) -> bytes:
    return "".join(lines).encode()


def _lock(file: BinaryIO, path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another scan is writing {path}") from None
        except OSError:  # a file system without locks
            pass
