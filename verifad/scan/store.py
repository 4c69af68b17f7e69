"""The scan file: rows are appended in order, so whatever is there is a start to resume from."""

import codecs
import csv
import math
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from verifad.errors import InputError
from verifad.scan.grid import FORMAT, Scan
from verifad.scan.integrity import Inspection
from verifad.scan.workers import Batches

_LONGEST_LINE = 2**28


@dataclass
class Tally:
    rows: int = 0
    failed: int = 0
    fewest_digits: float = math.inf

    def add(self, scan: Scan, cells: list[str]) -> None:
        self.rows += 1
        if cells[len(scan.axes)] != "ok":
            self.failed += 1
        elif scan.version > 1:
            self.fewest_digits = min(self.fewest_digits, float(cells[-2]))


def as_stored(scan: Scan, path: Path, chunks: Iterable[int]) -> Scan:
    """The scan in the format of the file that it is to complete, and with that one's chunk.

    The default chunk follows from the size of the model's graph, which a release may change. So
    these other `chunks` are tried against the file's tag.
    """
    if not path.is_file():
        return scan
    with path.open("rb") as file:
        first, row = (_plain(file.readline(_LONGEST_LINE)) for _ in range(2))
    old, tag = replace(scan, version=1), row.rpartition(b",")[2].decode(errors="replace")
    if old.header().encode().startswith(first) and not scan.header().encode().startswith(first):
        scan = old
    for version in range(2, FORMAT):
        if scan.version > 1 and tag.startswith(f"v{version}-"):
            scan = replace(scan, version=version)
    found = (chunk for chunk in (scan.chunk, *chunks) if tag.startswith(scan.tag_with(chunk)))
    return replace(scan, chunk=next(found, scan.chunk))


@dataclass
class Writer:
    scan: Scan
    compute: Callable[[range], Batches]
    advance: Callable[[int], object]

    def __post_init__(self) -> None:
        self.tally, self._newline = Tally(), "\n"

    def to_stream(self, file: BinaryIO) -> None:
        file.write(self.scan.header().encode())
        self._append(file)

    def to_file(self, path: Path, resume: bool) -> None:
        header = self.scan.header().encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("a+b" if resume else "x+b") as file:
                _lock(file, path)
                try:
                    self._keep_finished(file, header)
                except InputError as error:
                    raise InputError(f"cannot resume {path}: {error}") from None
                self._append(file)
                os.fsync(file.fileno())
        except InputError:
            # Leave no file that would block the corrected command. Windows needs it closed first.
            if not (resume or self.tally.rows):
                path.unlink()
            raise

    def _append(self, file: BinaryIO) -> None:
        scan, tally = self.scan, self.tally
        self.advance(tally.rows)
        if tally.rows == scan.count:
            return
        first, skip = divmod(tally.rows, scan.batch)
        with closing(self.compute(range(first, -(-scan.count // scan.batch)))) as results:
            for lines in results:
                file.write("".join(lines[skip:]).replace("\n", self._newline).encode())
                file.flush()
                for line in lines[skip:]:
                    tally.add(scan, line.split(","))
                self.advance(len(lines) - skip)
                skip = 0

    def _keep_finished(self, file: BinaryIO, header: bytes) -> None:
        """Check every row that is there. Drop only blank lines at the end, or a row cut short."""
        file.seek(0)
        first = file.readline(len(header) + 8)
        if not header.startswith(_plain(first)):
            raise InputError(
                "it has other columns than this scan, so it was made with other settings or saved "
                "by another program"
            )
        if not first.endswith(b"\n"):
            file.write(header[len(_plain(first)) :] or b"\n")
            file.flush()
            return
        self._newline = "\r\n" if first.endswith(b"\r\n") else "\n"
        inspection, end = Inspection(self.scan, len(_cells(header))), len(first)
        while line := file.readline(_LONGEST_LINE):
            if self._is_cut_short(line) or (not line.strip() and not file.read(2**16).strip()):
                break
            inspection.row(self.tally.rows, cells := _cells(line))
            self.tally.add(self.scan, cells)
            end += len(line)
        if file.read(1):
            raise InputError(f"line {self.tally.rows + 2} is not a row of this scan")
        inspection.finish()
        file.truncate(end)
        file.seek(end)

    def _is_cut_short(self, line: bytes) -> bool:
        if line.endswith(b"\n") or self.tally.rows == self.scan.count:
            return False
        expected = ",".join([*self.scan.labels(self.tally.rows), ""]).encode()
        return line.startswith(expected) or expected.startswith(line)


def _plain(line: bytes) -> bytes:
    """Without what an editor on Windows adds."""
    return line.removeprefix(codecs.BOM_UTF8).replace(b"\r", b"")


def _cells(line: bytes) -> list[str]:
    try:
        return next(csv.reader([_plain(line).decode(errors="replace")]), [])
    except csv.Error:
        return []


def _lock(file: BinaryIO, path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another scan is writing {path}") from None
        except OSError:  # a file system without locks
            pass
