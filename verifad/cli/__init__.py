"""The command line: one module for each command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from tqdm import tqdm

from verifad import __version__
from verifad.cli import check, expand, listing, new, plot, report, scan
from verifad.errors import InputError, VerifadError
from verifad.plugin.registry import installed

_COMMANDS = {
    "report": report,
    "expand": expand,
    "scan": scan,
    "plot": plot,
    "check": check,
    "list": listing,
    "new": new,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"verifad: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="verifad",
        description=(
            "High-order derivatives through root solves and integrals, with the right digits "
            "counted."
        ),
        epilog="Exit status: 0 fine, 1 a disagreement, 2 bad usage or input, 3 could not compute.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"verifad {__version__}")
    debug: dict[str, Any] = {"action": "store_true", "help": "show the traceback of an error"}
    parser.add_argument("--debug", **debug)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.configure(command)
        command.add_argument("--debug", default=argparse.SUPPRESS, **debug)
    return parser


def _say(message: object) -> None:
    tqdm.write(f"verifad: {message}", file=sys.stderr)  # above a progress bar


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            try:
                return _COMMANDS[args.command].run(args)
            finally:
                for problem in installed().problems if args.command != "list" else ():
                    _say(f"warning: {problem}")
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Exception, KeyboardInterrupt) as error:
        if args.debug:
            raise
        return _explain(error)


def _explain(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        _say("interrupted")
        return 130
    if isinstance(error, VerifadError):
        _say(error)
        return 2 if isinstance(error, InputError) else 3
    if isinstance(error, OSError):
        _say(f"{error.filename or 'cannot write'}: {error.strerror or error}")
        return 2
    _say(f"{type(error).__name__}: {error} (--debug shows where)")
    return 3
