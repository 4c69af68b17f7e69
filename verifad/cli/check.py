"""Count the right digits in someone else's table of derivatives."""

import argparse
import warnings
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from verifad.api.display import table_text
from verifad.arithmetic.text import spelled
from verifad.audit import lines, own
from verifad.audit.columns import Vocabulary
from verifad.audit.entries import Entry, Reading
from verifad.audit.judge import Audit, Finding
from verifad.audit.table import Table
from verifad.cli import options, typeset
from verifad.errors import InputError
from verifad.plugin.model import Model
from verifad.plugin.outline import output_names, parameter_names
from verifad.verification.results import point_text

_LISTED = 8  # items of a note


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="columns: the inputs; order and value, or d1, d2, ...; optionally output and error",
    )
    options.add_model(parser, "inputs that the table has no column for, as mu=0")
    parser.add_argument(
        "--coefficients",
        action="store_true",
        help="the values are Taylor coefficients, not derivatives",
    )
    parser.add_argument(
        "--rtol",
        help="the relative error allowed (default: the stated error, the printed digits or 1e-6)",
    )
    parser.add_argument(
        "--output", help="the output, if the table has no such column (default: the first)"
    )
    parser.add_argument(
        "--ignore",
        action="append",
        default=[],
        metavar="COLUMN",
        help="leave this column out, by its name or number",
    )
    parser.add_argument(
        "--columns",
        action=options.Joined,
        metavar="NAME,...",
        help="the columns of a file without a header, as z1,order,value",
    )


def run(args: argparse.Namespace) -> int:
    rtol = None if args.rtol is None else options.number("--rtol", args.rtol)
    if rtol is not None and not (isinstance(rtol, Fraction) and rtol >= 0):
        raise InputError("--rtol must not be negative")
    with options.progress("reading"):
        model, reading, entries = _read(args)
    audit, findings = Audit(model, reading.at, rtol), []
    with options.progress("check", len(entries), "value") as bar:
        for finding in audit.findings(entries):
            findings.append(finding)
            bar.update()
    for what, items in reading.notes.items():
        listed = list(dict.fromkeys(items))
        more = ", ..." if listed[_LISTED:] else ""
        warnings.warn(f"{what}: {', '.join(listed[:_LISTED])}{more}", stacklevel=1)
    findings.sort(key=lambda finding: finding.entry.line)
    print(_title(audit, reading, entries), _table(findings), sep="\n")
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


def _read(args: argparse.Namespace) -> tuple[Model, Reading, list[Entry]]:
    model, at = options.source(args).load(), options.point(args.at)
    text, preset = own.as_table(lines.text_of(args.table))
    model = model.with_preset(own.preset_of_scan(text, args.preset or preset))
    outputs = output_names(model, at)
    words = Vocabulary(parameter_names(model), outputs, list(model.presets), model.units)
    wrt = options.direction(args.wrt)
    reading = Reading(words, at, wrt, args.output, args.coefficients, args.ignore)
    text = typeset.with_plain_names(text, [*words.inputs, *words.outputs])
    table = Table(lines.lines_of(text), words, options.names(args.columns))
    return model, reading, reading.entries(table)


def _title(audit: Audit, reading: Reading, entries: Sequence[Entry]) -> str:
    """It names all that neither the table nor an option has said."""
    samples = {(tuple(entry.at), str(entry.wrt)): entry for entry in entries}
    assumed, by = dict[str, str](), []
    for target in map(audit.target, samples.values()):
        assumed |= {x: value for x, value in target.inputs_text(0).items() if x not in target.given}
        weights = target.direction_text()
        by.append(", ".join(weights) if set(weights.values()) == {"1"} else point_text(weights))
    parts = [point_text(assumed)] if assumed else []
    parts += [f"the output {reading.words.outputs[0]}"] if reading.assumes_output else []
    kinds = " and ".join(dict.fromkeys(_kind(entry) + "s" for entry in entries))
    title = f"{kinds.replace('coef', 'Taylor coef')} of {audit.model.name}"
    title = f"{title[0].upper()}{title[1:]} by {'; '.join(dict.fromkeys(by))}"
    title += f" at {point_text({x: spelled(v) for x, v in audit.at.items()})}" if audit.at else ""
    return title + (f", assuming {' and '.join(parts)}" if parts else "")


def _kind(entry: Entry) -> str:
    return "coefficient" if entry.is_coefficient else "derivative"


def _table(findings: Sequence[Finding]) -> str:
    inputs = list(dict.fromkeys(name for finding in findings for name in finding.entry.at))
    kinds = ["kind"] if len({_kind(finding.entry) for finding in findings}) > 1 else []
    rows = [
        [
            entry.line,
            *(spelled(entry.at[name]) if name in entry.at else "" for name in inputs),
            entry.output,
            ",".join(map(str, entry.orders)),
            *(_kind(entry) for _ in kinds),
            *_judgement(finding),
        ]
        for finding in findings
        for entry in [finding.entry]
    ]
    judged = ["value", "reference", "right digits", "verdict"]
    return table_text(["line", *inputs, "output", "order", *kinds, *judged], rows)


def _judgement(finding: Finding) -> list[str]:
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
    return [value, finding.reference, digits, verdict]
