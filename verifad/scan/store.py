"""The scan file: rows are appended in order, so whatever is there is a start to resume from."""

import csv
import os
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from verifad.errors import InputError
from verifad.scan.grid import Scan
from verifad.scan.workers import Chunks


@dataclass
class Tally:
    rows: int = 0
    failed: int = 0

    def add(self, status: str) -> None:
        self.rows += 1
        self.failed += status != "ok"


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
                        tally.add(line.split(",", len(scan.axes) + 1)[-2])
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
        if len(cells) != width or cells[: len(labels)] != labels or tally.rows == scan.count:
            raise InputError(
                f"{path}, line {tally.rows + 2}: not the row that this scan wrote there"
            )
        tally.add(cells[len(labels)])
        end += len(line)
    file.truncate(end)
    file.seek(end)
    return tally
