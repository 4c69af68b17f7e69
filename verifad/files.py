"""Writing files without losing any."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from verifad.errors import InputError


def inert(text: object) -> str:
    """A CSV cell that a spreadsheet shows as text, and does not run as a formula."""
    cell = str(text)
    return "'" + cell if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def require_writable(folder: Path) -> None:
    """Before any work is done. The folder need not exist yet."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder: choose another --out")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"cannot write in {nearest} ({error.strerror}): choose another --out"
        ) from None


def write_all(folder: Path, files: Mapping[str, str | bytes], remove: Iterable[str] = ()) -> None:
    """Write everything beside its place first, so that a failure leaves the old files whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".verifad-", dir=folder) as staging:
        for number, (name, content) in enumerate(files.items()):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            data = content if isinstance(content, bytes) else content.encode(errors="replace")
            Path(staging, str(number)).write_bytes(data)
        with _uninterrupted():
            for number, name in enumerate(files):
                os.replace(Path(staging, str(number)), folder / name)
            for name in remove:
                (folder / name).unlink(missing_ok=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    before = {
        s: signal.signal(s, lambda number, _: held.append(number))
        for s in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for pending in held:
            signal.raise_signal(pending)
