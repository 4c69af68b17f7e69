"""The options that several commands share."""

import argparse
import os
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from verifad.arithmetic.exact import Exact, exact
from verifad.errors import InputError, warn
from verifad.files import require_writable
from verifad.plugin.source import ModelSource

STDOUT = "-"
_QUIET_SECONDS = 1  # before progress shows, and then between its updates


class Joined(argparse.Action):
    """A repeated option is a list, as if it were written with commas."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(
            namespace, self.dest, values if earlier in (None, values) else f"{earlier},{values}"
        )


def add_model(
    parser: argparse.ArgumentParser, at_help: str = "inputs, as T=183,mu=0", wrt_help: str = ""
) -> None:
    parser.add_argument(
        "--model", required=True, help="a name from `verifad list`, or file.py:function"
    )
    parser.add_argument("--preset", help="a named set of the model's inputs")
    parser.add_argument("--at", action="append", default=[], metavar="NAME=VALUE,...", help=at_help)
    parser.add_argument(
        "--wrt",
        action=Joined,
        help=f"the input to differentiate by, or a direction as T=1,mu=2{wrt_help} "
        "(default: the model's own; for a function, its first input that has a default)",
    )


def add_order(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--order", type=int, default=22, help="the highest order (default 22)")


def add_precision(parser: Any, default: str | None = None) -> None:
    otherwise = default or "float64, raised where that leaves under 8 digits"
    parser.add_argument(
        "--precision", default=default, help=f"the working precision (default {otherwise})"
    )


def source(args: argparse.Namespace) -> ModelSource:
    return ModelSource.parse(args.model, args.preset)


def source_to_differentiate(args: argparse.Namespace) -> ModelSource:
    """For f(T, n=1) the default is n, which few would expect."""
    found = source(args)
    if args.wrt is None and (first := found.passed_over()):
        assumed = found.load().wrt
        warn(
            f"the derivatives are by {assumed}, the first input that has a default: pass "
            f"--wrt {first} or --wrt {assumed} to choose"
        )
    return found


def as_python_reads(name: str) -> str:
    """It takes the micro sign in a parameter's name for the Greek letter, for example."""
    return unicodedata.normalize("NFKC", name) if name.isidentifier() else name


def pairs(texts: Iterable[str]) -> dict[str, str]:
    result: dict[str, str] = {}
    for item in filter(None, (item.strip() for text in texts for item in text.split(","))):
        name, equals, value = (part.strip() for part in item.partition("="))
        name = as_python_reads(name)
        if not (name and equals):
            raise InputError(f"expected NAME=VALUE, as in T=183,mu=0, but got {item!r}")
        if name in result:
            raise InputError(f"{name!r} is given twice")
        result[name] = value
    return result


def names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def number(name: str, text: str) -> Exact:
    try:
        return exact(text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def point(texts: Iterable[str]) -> dict[str, Exact]:
    return {name: number(name, value) for name, value in pairs(texts).items()}


def direction(text: str | None) -> Any:
    if text is not None and "," in text and "=" not in text:
        raise InputError(
            "mixed partials come from `expand`; here give one input, or a direction as T=1,mu=2"
        )
    if text and "=" in text:
        return point([text])
    return text and as_python_reads(text)


def file_to_write(out: str) -> Path:
    path = Path(out)
    if out.endswith(("/", os.sep)) or (path.exists() and not path.is_file()):
        raise InputError(f"--out must name a file, and {out!r} is {_kind(path)}")
    require_writable(path.parent)
    return path


def _kind(path: Path) -> str:
    return "a device or a pipe" if path.exists() and not path.is_dir() else "a folder"


@contextmanager
def progress(label: str, total: int | None = None, unit: str = "step") -> Iterator[Any]:
    """A bar on stderr, if that is a terminal. Its clock runs on during a long step."""
    bar = tqdm(
        desc=label,
        total=total,
        unit=unit,
        bar_format=None if total else "{desc}: {elapsed}",
        disable=None,
        leave=False,
        dynamic_ncols=True,
        delay=_QUIET_SECONDS,
        miniters=0,
        smoothing=0,
    )
    is_done = threading.Event()

    def tick() -> None:
        while not is_done.wait(_QUIET_SECONDS):
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    if not bar.disable:
        clock.start()
    with bar:
        try:
            yield bar
        finally:
            is_done.set()
            if clock.is_alive():
                clock.join()
