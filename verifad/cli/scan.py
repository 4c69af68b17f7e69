"""Write a model's Taylor coefficients over a grid of inputs to a CSV file."""

import argparse
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from verifad import limits
from verifad.api.expansion import warn_of_long_floats
from verifad.cli import options
from verifad.errors import InputError, PrecisionWarning
from verifad.scan import resuming, store, workers
from verifad.scan.grid import DIGITS_COLUMN, LARGEST_BATCH, Axis, Scan, Tally, default_chunk


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, "inputs, each a value or start:stop:count, as T=165:202:201,mu=0")
    options.add_order(parser)
    options.add_precision(parser)
    parser.add_argument("--out", required=True, metavar="FILE.csv", help="or - for stdout")
    parser.add_argument("--resume", action="store_true", help="complete a scan that was stopped")
    parser.add_argument("--chunk", type=int, metavar="N", help="points computed and saved together")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, metavar="N", help="processes (default 1)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler (extra 'cluster')")


def _axis(name: str, text: str) -> Axis:
    parts = text.split(":")
    if len(parts) == 1:
        return Axis(options.number(name, text), Fraction(0), 1)
    if len(parts) != 3:
        raise InputError(f"{name}: a range is start:stop:count, not {text!r}")
    start, stop, count = (options.number(name, part) for part in parts)
    if not isinstance(count, Fraction) or count.denominator != 1 or count < 1:
        raise InputError(f"{name}: the count in start:stop:count must be a whole number, 1 or more")
    if count == 1 and start != stop:
        raise InputError(f"{name}: one point cannot reach from start to stop")
    return Axis(
        start, (stop + start * Fraction(-1)) * (1 / max(count - 1, Fraction(1))), int(count)
    )


def _scan(args: argparse.Namespace) -> Scan:
    axes = {name: _axis(name, text) for name, text in options.pairs(args.at).items()}
    order = limits.whole("the order", args.order, 0, limits.ORDER)
    scan = Scan(
        options.source_to_differentiate(args),
        axes,
        options.direction(args.wrt),
        order,
        args.precision,
        1,
    )
    limits.enforce("the number of points", scan.count, limits.SCAN_POINTS)
    if scan.arithmetic.bits > 53:
        warn_of_long_floats(scan.probe)
    chunk = default_chunk(scan.probe, order, scan.arithmetic) if args.chunk is None else args.chunk
    return replace(scan, chunk=limits.whole("the chunk", chunk, 1, limits.SCAN_CHUNK)).described()


def _path(args: argparse.Namespace) -> Path | None:
    """None for stdout."""
    if args.out == options.STDOUT:
        if args.resume:
            raise InputError("--resume needs a file in --out")
        return None
    if (path := options.file_to_write(args.out)).exists() and not args.resume:
        raise InputError(f"{path} exists: add --resume to complete it, or choose another --out")
    return path


def _way_to_compute(args: argparse.Namespace, scan: Scan) -> Callable[[range], workers.Batches]:
    if args.scheduler:
        return partial(workers.on_cluster, scan, address=args.scheduler)
    if limits.whole("the number of workers", args.workers, 1, limits.WORKERS) > 1:
        return partial(workers.in_processes, scan, workers=args.workers)
    return partial(workers.serially, scan)


def run(args: argparse.Namespace) -> int:
    path = _path(args)
    with options.progress("tracing"):
        scan = _scan(args)
        if path and args.resume:
            others = range(1, LARGEST_BATCH + 1) if args.chunk is None else ()
            with resuming.refusals(path):
                scan = resuming.as_stored(scan, path, others)
    compute = _way_to_compute(args, scan)
    with options.progress("scan", scan.count, "point") as bar:
        tally = (writer := store.Writer(scan, compute, bar.update)).tally
        if path:
            writer.to_file(path, args.resume)
        else:
            writer.to_stream(sys.stdout.buffer)
    if path:
        print(f"{path}: {tally.rows:,} points, of which {tally.failed:,} failed")
    _warn(scan, tally)
    return 3 if tally.failed == tally.rows else 0


def _warn(scan: Scan, tally: Tally) -> None:
    if tally.failed:
        warnings.warn("the status column gives the cause of each failure", stacklevel=1)
    if scan.version == 1:
        warnings.warn(
            "this file is of format 1, in which rounding may have left rows without a right digit "
            "unnoticed: a new scan counts them",
            PrecisionWarning,
            stacklevel=1,
        )
    elif tally.fewest_digits < scan.arithmetic.digits / 2:
        warnings.warn(
            f"rounding in {scan.arithmetic.name} leaves some rows as few as "
            f"{int(tally.fewest_digits)} digits: see the column {DIGITS_COLUMN}",
            PrecisionWarning,
            stacklevel=1,
        )
