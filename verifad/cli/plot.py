"""Draw coefficients from a scan file, against one input or as a map over two."""

import argparse
import sys
import warnings
from pathlib import Path

from verifad.arithmetic.text import spelled
from verifad.cli import options
from verifad.errors import InputError, PrecisionWarning
from verifad.files import write_all
from verifad.scan import layout, reading

_FORMATS = ("svg", "png", "pdf")
_METADATA_BYTES = 2**14  # from either end of a picture


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", type=Path, metavar="SCAN.csv")
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="ending in .svg, .png or .pdf; or - for stdout"
    )
    parser.add_argument(
        "--columns",
        action=options.Joined,
        metavar="NAME,...",
        help="the coefficients, as omega_2,omega_4 (default: the first four that do not vanish)",
    )
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE,...",
        help="only the rows with these inputs, as mu=0",
    )
    parser.add_argument(
        "--against",
        action=options.Joined,
        metavar="NAME[,NAME]",
        help="the columns on the axes (default: the inputs that vary)",
    )
    parser.add_argument(
        "--wrt",
        action=options.Joined,
        help="the scan's --wrt, for the labels, if its file does not record it",
    )
    parser.add_argument(
        "--log", action="store_true", help="the sizes on a logarithmic scale, with the signs marked"
    )
    parser.add_argument("--format", choices=_FORMATS, help="default: by the ending, or svg")


def run(args: argparse.Namespace) -> int:
    from verifad.scan import plot  # the other commands spare its imports

    path = None if args.out == options.STDOUT else options.file_to_write(args.out)
    ending = path.suffix[1:].lower() if path else args.format or "svg"
    if (kind := args.format or ending) not in _FORMATS or ending in set(_FORMATS) - {kind}:
        raise InputError(f"--out must end in .{args.format or 'svg, .png or .pdf'}")
    if path and (path.exists() or path.is_symlink()) and not _is_own(path, plot.CREATOR):
        raise InputError(
            f"{path} was not written by verifad plot: move it, or choose another --out"
        )
    choice = _choice(args)
    with options.progress("plot"):
        rows = reading.read(args.scan, choice)
        picture = plot.picture(rows, layout.axes_of(rows, choice.against), kind, args.log)
    if path:
        write_all(path.parent, {path.name: picture})
        print(f"{path}: {len(rows.failed):,} points, of which {rows.failed.sum():,} failed")
    else:
        sys.stdout.buffer.write(picture)
    _warn(rows, choice)
    return 0


def _choice(args: argparse.Namespace) -> reading.Choice:
    at = {name: float(value.real) for name, value in options.point(args.at).items()}
    wrt = options.direction(args.wrt) or {}
    weights = {wrt: "1"} if isinstance(wrt, str) else {x: spelled(w) for x, w in wrt.items() if w}
    return reading.Choice(options.names(args.columns), at, options.names(args.against), weights)


def _warn(rows: reading.Rows, choice: reading.Choice) -> None:
    if rows.digits is None:
        cause = (
            "is of format 1, which" if rows.is_version_1 else "has no column right_digits, so it"
        )
        warnings.warn(
            f"this scan {cause} does not say how many digits are right",
            PrecisionWarning,
            stacklevel=1,
        )
    if not rows.description.wrt:
        warnings.warn(
            "this file does not record what the derivatives are by: pass the scan's --wrt to "
            "have it in the labels",
            stacklevel=1,
        )
    if (lost := layout.lost_inputs(rows)) and not choice.against:
        warnings.warn(f"the column of {lost[0]} is missing, so the plot omits it", stacklevel=1)


def _is_own(path: Path, creator: str) -> bool:
    """By the picture's metadata."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_METADATA_BYTES)
        file.seek(max(0, path.stat().st_size - _METADATA_BYTES))
        text = head + file.read()
    marks = (f"<dc:title>{creator}<", f"Creator\0{creator}", f"/Creator ({creator})")
    is_picture = head.startswith((b"<?xml", b"\x89PNG", b"%PDF"))
    return is_picture and any(mark.encode() in text for mark in marks)
