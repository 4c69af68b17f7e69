"""Installing as users do, each time into a fresh virtual environment."""

import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT

pytestmark = pytest.mark.slow


def run(*command, cwd, status=0):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for name in ("verifad", "plugins", "tests"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture
def scripts(tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    return tmp_path / "env" / "bin"


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_report_runs_outside_the_checkout(origin, source, scripts, tmp_path):
    if origin == "wheel":
        run(scripts / "pip", "wheel", "--no-deps", source, cwd=tmp_path)
        [requirement] = tmp_path.glob("*.whl")
        names = zipfile.ZipFile(requirement).namelist()
        packages = {name.partition("/")[0] for name in names if "dist-info" not in name}
        assert all(name.startswith("verifad") and f"{name}/py.typed" in names for name in packages)
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
            run("git", *command, cwd=source)
        requirement = f"git+{source.as_uri()}"
    run(scripts / "pip", "install", requirement, cwd=tmp_path)
    shutil.rmtree(source)
    assert "No disagreement" in run(scripts / "verifad", "report", "--model", "lsm", cwd=tmp_path)
    assert (tmp_path / "reports/lsm/figures/paper-figure-4.svg").exists()
    for name in ("plugins", "tests"):
        run(scripts / "python", "-c", f"import {name}", cwd=tmp_path, status=1)
    ball = ["expand", "--model", "polar", "--precision", "ball50"]
    assert "certify" in run(scripts / "verifad", *ball, cwd=tmp_path, status=2)


def test_generated_plugins_install_pass_and_report(source, scripts, tmp_path):
    run(scripts / "pip", "install", source, cwd=tmp_path)
    for name, options in (("my-orbit", []), ("forward", ["--backend"])):
        run(scripts / "verifad", "new", name, *options, cwd=tmp_path)
        run(scripts / "pip", "install", "-e", ".[test]", cwd=tmp_path / name)
        assert " passed" in run(scripts / "pytest", cwd=tmp_path / name)
    report = ["report", "--model", "my-orbit", "--backend", "ad", "--backend", "forward"]
    assert "No disagreement" in run(scripts / "verifad", *report, cwd=tmp_path)
    assert "verifad_my_orbit" in run(scripts / "verifad", "list", cwd=tmp_path)
