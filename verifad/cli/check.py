"""Count the right digits in someone else's table of derivatives."""

import argparse
from fractions import Fraction
from pathlib import Path

from verifad.api.display import table_text
from verifad.arithmetic.text import spelled
from verifad.audit import table
from verifad.audit.entries import entries, input_columns
from verifad.audit.judge import Audit, Finding
from verifad.cli import options
from verifad.errors import InputError
from verifad.plugin.target import Target


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="columns: the inputs, order, value; optionally output and error",
    )
    options.add_model(parser, "inputs that the table has no column for, as mu=0")
    parser.add_argument(
        "--coefficients",
        action="store_true",
        help="the values are Taylor coefficients, not derivatives",
    )
    parser.add_argument(
        "--rtol", help="the relative error allowed (default 1e-6 for rows that state no error)"
    )
    parser.add_argument(
        "--output", help="the output, if the table has no such column (default: the first)"
    )
    parser.add_argument(
        "--ignore", action="append", default=[], metavar="COLUMN", help="leave this column out"
    )


def run(args: argparse.Namespace) -> int:
    model, at, wrt = (
        options.source(args).load(),
        options.point(args.at),
        options.direction(args.wrt),
    )
    rtol = None if args.rtol is None else options.number("--rtol", args.rtol)
    if rtol is not None and not (isinstance(rtol, Fraction) and rtol >= 0):
        raise InputError("--rtol must not be negative")
    raw, inputs = table.read(args.table), list(model._parameters)
    listed = input_columns(raw, inputs, args.ignore)
    if twice := set(listed) & set(at):
        raise InputError(f"{min(twice)} is both a column and in --at")
    probe = Target(model, at | dict.fromkeys(listed, 1), wrt)
    outputs = probe.trace.layout.names
    rows, findings = entries(raw, inputs, outputs, args.output or outputs[0], args.ignore), []
    with options.progress(len(rows), "row") as bar:
        for finding in Audit(model, at, wrt, args.coefficients, rtol).findings(rows):
            findings.append(finding)
            bar.update()
    findings.sort(key=lambda finding: finding.entry.line)
    kind = "Taylor coefficients" if args.coefficients else "Derivatives"
    columns = ["line", *listed, "output", "order", "value", "reference", "right digits", "verdict"]
    print(
        f"{kind} of {model.name} by {', '.join(probe.direction)}",
        table_text(columns, [_line(f) for f in findings]),
        sep="\n",
    )
    wrong, failures = sum(f.wrong for f in findings), [f.failure for f in findings if f.failure]
    print(
        f"{wrong} of {len(findings)} values are wrong"
        + (f", and {len(failures)} could not be checked" if failures else "")
    )
    return (
        1
        if wrong
        else max((2 if isinstance(error, InputError) else 3 for error in failures), default=0)
    )


def _line(finding: Finding) -> list[object]:
    entry = finding.entry
    verdict = (
        f"not checked: {finding.note}"
        if finding.failure
        else f"WRONG: {finding.note}"
        if finding.wrong
        else "ok"
    )
    value = entry.text if len(entry.text) <= 28 else f"{entry.text[:18]}...{entry.text[-7:]}"
    digits = "" if finding.failure else f"{finding.digits:.1f}"
    return [
        entry.line,
        *map(spelled, entry.at.values()),
        entry.output,
        entry.order,
        value,
        finding.reference,
        digits,
        verdict,
    ]
