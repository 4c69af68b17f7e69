"""Cross-check the backends on a model, and write the report."""

import argparse
import sys
from pathlib import Path
from typing import Any

from verifad.api.display import table_text
from verifad.cli import options
from verifad.errors import InputError
from verifad.verification.results import own_digits_text
from verifad.verification.verdicts import choose_backends


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, "a point, as T=183,mu=0; repeat for more (default: the model's own)")
    options.add_order(parser)
    options.add_precision(parser, "float64")
    parser.add_argument(
        "--reference",
        help="the reference precision; a ball one gives proof (default: 50 digits)",
    )
    parser.add_argument(
        "--backend",
        action="append",
        metavar="NAME",
        help="check this one; repeat for more (default: the usual six)",
    )
    parser.add_argument("--step", help="a fixed step for the difference backends")
    parser.add_argument(
        "--step-order",
        action="append",
        type=int,
        metavar="N",
        help="plot the error against the step at this order; repeat for more (default 2 and 4)",
    )
    parser.add_argument(
        "--out", metavar="DIR", help="default reports/<model>; - prints the HTML page"
    )


def run(args: argparse.Namespace) -> int:
    from verifad.report import build, output  # the other commands spare its imports

    model, backends = options.source_to_differentiate(args).load(), choose_backends(args.backend)
    if args.step is not None:
        if not any(backend.stepped for backend in backends):
            raise InputError("none of these backends takes a step")
        backends = [b.with_step(args.step) if b.stepped else b for b in backends]
    folder = Path("reports", output.slug(model.name)) if args.out is None else Path(args.out)
    if args.out != options.STDOUT:
        output.claim(folder)
    points: list[Any] = (
        [options.point([text]) for text in dict.fromkeys(args.at)] or list(model.points) or [{}]
    )
    step_orders = args.step_order and sorted(set(args.step_order))
    job = build.Job(
        model,
        points,
        options.direction(args.wrt),
        args.order,
        args.precision,
        args.reference,
        backends,
        step_orders,
        _command(args),
    )
    with options.progress("report", job.stages + 1, "stage") as bar:

        def begin(label: str) -> None:
            bar.update()
            bar.set_description_str(label, refresh=False)

        report = build.build(job, begin)
        begin("figures")
        texts = output.contents(report)
    status = 0 if report.verification.ok else 1
    if args.out == options.STDOUT:
        sys.stdout.buffer.write(texts["report.html"].encode(errors="replace"))
        return status
    output.write(texts, folder)
    summary = report.summary
    print(
        report.title,
        report.headline,
        "",
        f"{summary.caption}:",
        table_text(summary.columns, summary.rows),
        sep="\n",
    )
    reasons = dict.fromkeys(
        f"{row.backend}: {row.reason}" for row in report.verification.rows if row.reason
    )
    print(
        *list(reasons)[:6],
        *filter(None, [own_digits_text(report.verification)]),
        "",
        f"Every order, with its truncation and rounding error: {folder / 'report.html'}",
        sep="\n",
    )
    return status


def _command(args: argparse.Namespace) -> list[str]:
    """Without --out, which changes nothing in the report."""
    words = ["report"]
    for name in (
        "model",
        "preset",
        "at",
        "wrt",
        "order",
        "precision",
        "reference",
        "backend",
        "step",
        "step_order",
    ):
        value = getattr(args, name)
        for item in value if isinstance(value, list) else [] if value is None else [value]:
            words += [f"--{name.replace('_', '-')}", str(item)]
    return words
