"""Print a model's Taylor coefficients, or its mixed partials, at one point."""

import argparse
import csv
import json
import sys
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from verifad import limits
from verifad.api import expansion
from verifad.api.digit_count import Counted, digits_text, warn_of_no_digits
from verifad.api.display import table_text
from verifad.api.mixed import partials
from verifad.api.numbers import Numbers
from verifad.arithmetic import Array, arithmetic_named, each
from verifad.cli import options, typeset
from verifad.errors import InputError
from verifad.files import inert
from verifad.plugin.model import Model
from verifad.plugin.registry import installed
from verifad.plugin.target import Target
from verifad.verification.results import point_text

SCHEMA = 1
_TYPESET = {"latex": typeset.latex, "markdown": typeset.markdown}


@dataclass
class Result:
    fields: dict[str, Any]
    """For JSON."""
    title: str
    columns: list[str]
    rows: list[list[Any]]
    rounded: dict[str, list[typeset.Rounded]]
    """The columns of numbers, for a paper. Those before them in `columns` are labels."""


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, wrt_help="; several names, as T,mu, give mixed partials")
    options.add_order(parser)
    accuracy = parser.add_mutually_exclusive_group()
    options.add_precision(accuracy)
    accuracy.add_argument(
        "--digits", type=int, metavar="N", help="raise the precision until N digits are confirmed"
    )
    parser.add_argument("--backend", default="ad", help="default ad")
    parser.add_argument("--step", help="a fixed step for a difference backend")
    parser.add_argument(
        "--format",
        choices=["table", "json", "csv", *_TYPESET],
        default="table",
        help="latex and markdown show only the right digits",
    )


def run(args: argparse.Namespace) -> int:
    mixed = args.wrt is not None and "," in args.wrt and "=" not in args.wrt
    with options.progress("expand"):
        model, at = options.source_to_differentiate(args).load(), options.point(args.at)
        result = (_partials if mixed else _series)(args, model, at)
    if args.format == "json":
        print(
            json.dumps(
                {"schema": SCHEMA, "model": model.name, "preset": model.preset, **result.fields},
                indent=1,
            )
        )
    elif args.format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([result.columns, *([inert(row[0]), *row[1:]] for row in result.rows)])
    elif args.format in _TYPESET:
        labels = result.columns.index(next(iter(result.rounded)))
        numbers = zip(*result.rounded.values(), strict=True)
        rows = [[*row[:labels], *more] for row, more in zip(result.rows, numbers, strict=True)]
        columns = [*result.columns[:labels], *result.rounded]
        print(_TYPESET[args.format](f"{model.name} {result.title}", columns, rows))
    else:
        print(f"{model.name} {result.title}", table_text(result.columns, result.rows), sep="\n")
    return 0


def _texts(numbers: Numbers) -> list[Array]:
    """The digits; for balls only the proven ones, and then the radii."""
    arithmetic = numbers.arithmetic
    if not arithmetic.rigorous:
        return [numbers.text()]
    return [each(lambda z, i=i: arithmetic.balls.describe(z)[i], numbers.values) for i in (0, 1)]


def _rounded(args: argparse.Namespace, values: Numbers, errors: Numbers | None) -> list[Any]:
    if args.format not in _TYPESET:
        return []
    texts, *radii = _texts(values)
    bounds = radii[0] if radii else errors.text(3) if errors else np.full(texts.shape, "inf")
    return [
        typeset.rounded(text, Decimal(bound), args.digits or values.arithmetic.digits)
        for text, bound in zip(texts.flat, bounds.flat, strict=True)
    ]


def _columns(name: str, numbers: Numbers) -> dict[str, Array]:
    return dict(zip([name, f"{name}_radius"], _texts(numbers), strict=False))


def _accuracy(target: Target, found: Counted, remeasure: bool) -> tuple[Numbers | None, Array]:
    """The errors and the right digits: the backend's own, or measured against AD."""
    values = found.values
    if not remeasure:
        return found.errors, np.zeros(values.values.shape) if found.digits is None else found.digits
    measured = expansion.remeasured(target, values)
    return values.bounds(measured.errors), measured.digits


def _series(args: argparse.Namespace, model: Model, at: dict[str, Any]) -> Result:
    backend = installed().backend(args.backend)
    backend = backend if args.step is None else backend.with_step(args.step)
    target = Target(model, at, options.direction(args.wrt))
    order = limits.whole("the order", args.order, 0, limits.ORDER)
    named = None if args.precision is None else arithmetic_named(args.precision)
    found = expansion.compute(target, order, named, backend, args.digits, closely=True)
    values, derivatives = found.values, found.values.times_factorials(axis=1)
    is_measured = args.digits is None and not values.arithmetic.rigorous and target.traceable
    bounds, digits = _accuracy(target, found, remeasure=is_measured and not backend.vectorised)
    warn_of_no_digits(digits)
    names, direction = target.layout.names, target.direction_text()
    columns = _columns("coefficient", values) | _columns("derivative", derivatives)
    if is_measured:
        columns["right_digits"] = each(digits_text, digits)
    errors = None if values.arithmetic.rigorous else found.errors
    estimates = {"error_estimate": errors.text(2)} if errors else {}
    if not (is_measured and backend.vectorised):  # there the right digits say it
        columns |= estimates
    fields = {
        "at": target.label(0),
        "wrt": next(iter(direction)) if list(direction.values()) == ["1"] else direction,
        "order": order,
        "precision": values.precision,
        "backend": backend.name,
        "digits": args.digits or int(digits.min()),
    }
    for key, column in (
        ("coefficients", "coefficient"),
        ("radii", "coefficient_radius"),
        ("errors", "error_estimate"),
    ):
        if (texts := (columns | estimates).get(column)) is not None:
            fields[key] = dict(zip(names, texts[..., 0].tolist(), strict=True))
    rows = [
        [name, k, *(c[i, k, 0] for c in columns.values())]
        for i, name in enumerate(names)
        for k in range(order + 1)
    ]
    by = (
        fields["wrt"]
        if isinstance(fields["wrt"], str)
        else f"the direction {point_text(direction)}"
    )
    title = (
        f"at {target.describe(0)}: derivatives by {by}, from {backend.name} in {values.precision}"
    )
    rounded = {
        "coefficient": _rounded(args, values, bounds),
        "derivative": _rounded(args, derivatives, bounds and bounds.times_factorials(axis=1)),
    }
    return Result(fields, title, ["output", "order", *columns], rows, rounded)


def _partials(args: argparse.Namespace, model: Model, at: dict[str, Any]) -> Result:
    if args.backend != "ad" or args.step is not None:
        raise InputError("mixed partials come from the backend ad alone")
    wrt = list(map(options.as_python_reads, options.names(args.wrt)))
    precision = args.precision or "float64"
    if args.digits is not None:
        digits = limits.whole("the number of digits", args.digits, 1, limits.CONFIRMED_DIGITS)
        precision = f"mpfr{max(5, digits + 1)}"
    result, target = (
        partials(model, at, args.order, wrt=wrt, precision=precision),
        Target(model, at, dict.fromkeys(wrt, 1)),
    )
    fields: dict[str, Any] = {
        "at": target.label(0),
        "wrt": wrt,
        "order": args.order,
        "precision": precision,
        "backend": "ad",
    }
    rows, rounded, fewest = list[list[Any]](), [], []
    for name, one in zip(target.layout.names, target.layout.unpack(result), strict=True):
        texts, counts = _texts(one._derivatives), list(one.digits.values())
        errors = texts[1:] or [one._errors.text(2)]
        keys = ["partials", "radii" if texts[1:] else "errors"]
        for key, column in zip(keys, [texts[0], *errors], strict=True):
            fields.setdefault(key, {})[name] = {
                ",".join(map(str, i)): text for i, text in zip(one, column, strict=True)
            }
        cells = zip(*texts, map(digits_text, counts), strict=True)
        rows += [[name, *index, *own] for index, own in zip(one, cells, strict=True)]
        rounded += _rounded(args, one._derivatives, one._errors)
        fewest += counts
    fields["digits"] = args.digits or int(min(fewest))
    numbers = ["derivative", "derivative_radius"][: len(texts)]
    columns = ["output", *(f"order_{name}" for name in wrt), *numbers, "right_digits"]
    title = f"at {target.describe(0)}: partial derivatives in {precision}"
    return Result(fields, title, columns, rows, {"derivative": rounded})
