"""The options that several commands share."""

import argparse
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

from verifad.arithmetic.exact import Exact, exact
from verifad.errors import InputError
from verifad.plugin.source import ModelSource


def add_model(
    parser: argparse.ArgumentParser, at_help: str = "inputs, as T=183,mu=0", wrt_help: str = ""
) -> None:
    parser.add_argument(
        "--model", required=True, help="a name from `verifad list`, or file.py:function"
    )
    parser.add_argument("--preset", help="a named set of the model's inputs")
    parser.add_argument("--at", action="append", default=[], metavar="NAME=VALUE,...", help=at_help)
    parser.add_argument(
        "--wrt", help=f"the input to differentiate by, or a direction as T=1,mu=2{wrt_help}"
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


def pairs(texts: Iterable[str]) -> dict[str, str]:
    result: dict[str, str] = {}
    for item in filter(None, (item.strip() for text in texts for item in text.split(","))):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals):
            raise InputError(f"expected NAME=VALUE, as in T=183,mu=0, but got {item!r}")
        if name in result:
            raise InputError(f"{name!r} is given twice")
        result[name] = value
    return result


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
    return point([text]) if text and "=" in text else text


def progress(total: int, unit: str) -> Any:
    """A bar on stderr, if that is a terminal."""
    return tqdm(total=total, unit=unit, disable=None, leave=False, dynamic_ncols=True)
