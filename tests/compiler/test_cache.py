"""The cache of machine code on disk."""

import os
import stat
import subprocess
import sys

import pytest
from helpers import number

from verifad.compiler import cache

has_owners = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="files have no owners here")


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """Asks the cache for some code, and says whether that had to be built."""
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_: tmp_path / "cache")

    def ask(identity):
        built = []
        code = cache.cached(identity, lambda: built.append(1) or identity.encode() * 99)
        assert code == identity.encode() * 99
        return bool(built)

    return ask


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:-1] + b"!"]
)
def test_a_damaged_cache_is_built_again(cached, damage, tmp_path):
    assert (cached("here"), cached("here")) == (True, False)
    [path] = (tmp_path / "cache").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (cached("here"), cached("here")) == (True, False)


def test_code_for_another_processor_is_not_used(cached, tmp_path):
    cached("there")
    [theirs] = (tmp_path / "cache").iterdir()
    assert cached("here")
    [ours] = set((tmp_path / "cache").iterdir()) - {theirs}
    theirs.replace(ours)
    assert cached("here")


def test_a_cache_that_cannot_be_written(cached, tmp_path):
    (tmp_path / "cache").write_text("a file of the user's")
    assert (cached("here"), cached("here")) == (True, True)
    assert (tmp_path / "cache").read_text() == "a file of the user's"


def test_the_cache_stays_small_and_spares_other_files(cached, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 3)
    cached("first")
    (tmp_path / "cache/code-notes.bin").write_text("mine")
    for number_ in range(6):
        cached(f"model {number_}")
    assert len(list((tmp_path / "cache").iterdir())) == 4
    assert (tmp_path / "cache/code-notes.bin").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the folder is set by XDG_CACHE_HOME")
def test_two_processes_share_a_cache(tmp_path):
    call = "vf.taylor(vf.model('njl'), {'T': 1, 'mu': 0}, 0, precision='float64x2')"
    script = f"import verifad as vf; print({call}['M'].coefficients[0])"
    options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "stdout": subprocess.PIPE}
    runs = [subprocess.Popen([sys.executable, "-c", script], **options) for _ in range(2)]
    masses = [number(run.communicate()[0].decode()) for run in runs]
    assert masses[0] == masses[1] == pytest.approx(399.44, abs=0.005)
    assert {path.suffix for path in (tmp_path / "verifad").iterdir()} == {".bin"}


def modes(folder):
    return sorted(stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.rglob("*")))


@has_owners
@pytest.mark.parametrize("umask", [0, 0o002, 0o022, 0o077])
def test_the_cache_is_private_whatever_the_umask(cached, tmp_path, monkeypatch, umask):
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_: tmp_path / "new/cache")
    before = os.umask(umask)
    try:
        assert (cached("here"), cached("here")) == (True, False)
    finally:
        os.umask(before)
    assert modes(tmp_path / "new") == [0o600, 0o700, 0o700]


@has_owners
def test_code_that_others_could_write_is_built_again(cached, tmp_path):
    cached("here")
    [path] = (tmp_path / "cache").iterdir()
    path.chmod(0o666)
    path.parent.chmod(0o777)
    assert (cached("here"), cached("here")) == (True, False)
    assert modes(path.parent) == [0o600, 0o700]


@has_owners
def test_the_folder_of_someone_else_is_neither_read_nor_changed(cached, tmp_path, monkeypatch):
    cached("here")
    (tmp_path / "cache").chmod(0o777)
    other = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: other)
    assert (cached("here"), cached("new"), cached("new")) == (True, True, True)
    assert modes(tmp_path / "cache") == [0o600, 0o777]


@has_owners
def test_a_file_of_someone_else_is_not_run(cached, monkeypatch):
    def of_another_owner(descriptor, fstat=os.fstat):
        fields = list(fstat(descriptor))
        fields[stat.ST_UID] += 1
        return os.stat_result(fields)

    cached("here")
    monkeypatch.setattr(os, "fstat", of_another_owner)
    assert cached("here")


def test_what_was_used_least_recently_is_dropped(cached, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 3)
    known = set()
    for day, name in enumerate(["oldest", "older", "old"], 1):
        cached(name)
        [path] = set((tmp_path / "cache").iterdir()) - known
        os.utime(path, (day * 86400, day * 86400))
        known.add(path)
    assert (cached("oldest"), cached("new")) == (False, True)
    assert [cached(name) for name in ("oldest", "old", "new", "older")] == [False] * 3 + [True]
