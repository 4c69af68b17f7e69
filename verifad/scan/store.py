"""The scan file: rows are appended in order, so whatever is there is a start to resume from."""

import csv
import math
import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from verifad.errors import InputError
from verifad.scan.grid import Scan
from verifad.scan.workers import Chunks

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
        first, row = (file.readline(_LONGEST_LINE) for _ in range(2))
    old = replace(scan, version=1)
    if old.header().encode().startswith(first) and not scan.header().encode().startswith(first):
        scan = old
    tag = row.rstrip().rpartition(b",")[2].decode(errors="replace")
    found = (chunk for chunk in (scan.chunk, *chunks) if scan.tag_with(chunk) == tag)
    return replace(scan, chunk=next(found, scan.chunk))


def run(
    scan: Scan,
    path: Path,
    resume: bool,
    compute: Callable[[range], Chunks],
    advance: Callable[[int], object],
) -> Tally:
    header = scan.header().encode()
    if path.exists() and not resume:
        raise InputError(f"{path} exists: add --resume to complete it, or choose another --out")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b" if resume else "x+b") as file:
        _lock(file, path)
        tally = _keep_finished(scan, file, path, header)
        advance(tally.rows)
        first, skip = divmod(tally.rows, scan.chunk)
        try:
            chunks = (
                range(first, -(-scan.count // scan.chunk)) if tally.rows < scan.count else range(0)
            )
            with closing(compute(chunks)) as results:  # type: ignore[type-var]
                for lines in results:
                    file.write("".join(lines[skip:]).encode())
                    file.flush()
                    for line in lines[skip:]:
                        tally.add(scan, line.split(","))
                    advance(len(lines) - skip)
                    skip = 0
        except InputError:
            if not (resume or tally.rows):  # leave no file that would block the corrected command
                path.unlink()
            raise
        os.fsync(file.fileno())
    return tally


def _lock(file: BinaryIO, path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another scan is writing {path}") from None
        except OSError:  # a file system without locks
            pass


def _is_row(scan: Scan, cells: list[str], labels: list[str]) -> bool:
    counted = scan.version > 1 and cells[len(labels)] == "ok"
    return cells[: len(labels)] == labels and bool(
        not counted or re.fullmatch(r"[0-9]+(\.[0-9]+)?", cells[-2])
    )


def _keep_finished(scan: Scan, file: BinaryIO, path: Path, header: bytes) -> Tally:
    """Check every row that is there, and drop only a last one that was cut short."""
    file.seek(0)
    tally, first = Tally(), file.readline(len(header) + 1)
    if not header.startswith(first):
        raise InputError(
            f"{path} has other columns than this scan: it was made with other settings, or saved "
            "by another program"
        )
    if first != header:
        file.write(header[len(first) :])
        file.flush()
        return tally
    width, end = len(next(csv.reader([header.decode()]))), len(header)
    for line in file:
        labels = scan.labels(tally.rows)
        expected = ",".join([*labels, ""]).encode()
        cut_short = not line.endswith(b"\n") and (
            line.startswith(expected) or expected.startswith(line)
        )
        if cut_short and tally.rows < scan.count:
            break
        cells = next(csv.reader([line.decode(errors="replace").replace("\r", " ")]), [""])
        if len(cells) == width and cells[-1] != scan.tag:
            raise InputError(
                f"{path} was made with other settings (model, grid, wrt, order, precision or chunk)"
            )
        if len(cells) != width or not _is_row(scan, cells, labels) or tally.rows == scan.count:
            raise InputError(
                f"{path}, line {tally.rows + 2}: not the row that this scan wrote there"
            )
        tally.add(scan, cells)
        end += len(line)
    file.truncate(end)
    file.seek(end)
    return tally
