"""Machine code on disk. It is run as it is found, so nobody but its owner may have written it."""

import contextlib
import os
import stat
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import platformdirs

from verifad.files import write_all

_MOST_FILES = 200  # A model has a few, of some 30 kB.
_PRIVATE_FOLDER, _PRIVATE_FILE = 0o700, 0o600
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH


def cached(identity: str, build: Callable[[], bytes]) -> bytes:
    """A file starts with a digest of its code and of all that the code was made from and for.

    So one that is cut short, or comes from another processor or version, is only built again.
    """
    try:
        key = _key(identity)
        folder = platformdirs.user_cache_path("verifad", False)
        _make_private(folder)
    except (OSError, RuntimeError):  # There are no sources to go by, or no folder of our own.
        return build()
    path = folder / f"code-{key.hex()[:32]}.bin"
    if (code := _read(path, key)) is None:
        code = build()
        with contextlib.suppress(OSError):
            write_all(folder, {path.name: sha256(key + code).digest() + code})
            path.chmod(_PRIVATE_FILE)
            _drop_least_used(folder)
    return code


def _key(identity: str) -> bytes:
    package = Path(__file__).parent
    others = ("arithmetic/limbs.py", "evaluation/perturbation.py")
    sources = [*sorted(package.glob("*.py")), *(package.parent / name for name in others)]
    return sha256(identity.encode() + b"".join(map(Path.read_bytes, sources))).digest()


def _make_private(folder: Path) -> None:
    for missing in reversed([x for x in (folder, *folder.parents) if not x.exists()]):
        missing.mkdir(_PRIVATE_FOLDER, exist_ok=True)
        missing.chmod(_PRIVATE_FOLDER)  # The umask may have taken the owner's rights too.
    status = folder.stat()
    if not stat.S_ISDIR(status.st_mode) or not _is_ours(status):
        raise PermissionError(f"{folder} is not a folder of this user")
    if _has_owners() and stat.S_IMODE(status.st_mode) & ~_PRIVATE_FOLDER:
        folder.chmod(_PRIVATE_FOLDER)


def _read(path: Path, key: bytes) -> bytes | None:
    """The open file is asked for its owner, since the name could lead to another one by then."""
    try:
        with path.open("rb") as file:
            status, stored = os.fstat(file.fileno()), file.read()
    except OSError:
        return None
    if not _is_ours(status) or (_has_owners() and status.st_mode & _WRITABLE_BY_OTHERS):
        return None
    digest, code = stored[: len(key)], stored[len(key) :]
    if digest != sha256(key + code).digest():
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # The time of access is not kept on every disk.
    return code


def _drop_least_used(folder: Path) -> None:
    by_use = sorted(folder.glob(f"code-{'[0-9a-f]' * 32}.bin"), key=os.path.getmtime)
    for path in by_use[:-_MOST_FILES]:
        path.unlink(missing_ok=True)


def _has_owners() -> bool:
    """Windows has none in `stat`, and keeps a user's own folders private by other means."""
    return hasattr(os, "geteuid")


def _is_ours(status: os.stat_result) -> bool:
    return not _has_owners() or status.st_uid == os.geteuid()
