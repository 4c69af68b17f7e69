"""Write a plugin project, ready to install and test."""

import argparse
import re
from importlib.resources import files
from pathlib import Path
from string import Template

from verifad.errors import InputError
from verifad.files import write_all
from verifad.plugin.registry import installed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", help="of the model or backend, and of the new folder"
    )
    parser.add_argument("--backend", action="store_true", help="a backend instead of a model")


def run(args: argparse.Namespace) -> int:
    folder, kind = Path(args.name), "backend" if args.backend else "model"
    name = folder.name
    if not re.fullmatch(r"[A-Za-z]([A-Za-z0-9_-]{0,38}[A-Za-z0-9])?", name):
        raise InputError(
            f"{name!r} cannot name a plugin: use up to 40 letters, digits, - and _, starting with "
            "a letter"
        )
    package = "verifad_" + name.lower().replace("-", "_")
    registry = installed()
    origins = [e.plugin for e in registry.models.values()] + [
        e.plugin for e in registry.backends.values()
    ]
    if name in (registry.backends if args.backend else registry.models) or any(
        o.split()[0] == package for o in origins
    ):
        raise InputError(f"the name {name!r} is taken: see `verifad list`")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already")
    report = f"--model polar --backend {name} --backend ad" if args.backend else f"--model {name}"
    templates = {
        "pyproject.toml": "pyproject",
        "README.md": "readme",
        f"{package}/__init__.py": kind,
        f"tests/test_{package}.py": f"test_{kind}",
    }
    write_all(
        folder,
        {
            path: Template(
                files("verifad.cli")
                .joinpath("templates", f"{stem}.txt")
                .read_text(encoding="utf-8")
            ).substitute(name=name, package=package, kind=kind, report=report)
            for path, stem in templates.items()
        },
    )
    print(
        f"Wrote {folder}. Next:",
        f"cd {folder}",
        'pip install -e ".[test]"',
        "pytest",
        f"verifad report {report}",
        sep="\n  ",
    )
    return 0
