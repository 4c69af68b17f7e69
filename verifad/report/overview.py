"""The sections that every report has."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from verifad.plugin.section import Curve, Figure, Panel, ReportContext, Section, StepSweep, Table
from verifad.verification.results import Row, Verification, own_digits_text, point_text, short


def grouped(rows: Iterable[Any], key: Any) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def headline(result: Verification) -> str:
    if result.ok:
        against = "proven enclosures" if result.proven else "a confirmed reference"
        return f"No disagreement: every backend's error is accounted for, against {against}."
    wrong = [row for row in result.rows if row.verdict == "disagree"]
    names = ", ".join(dict.fromkeys(row.backend for row in wrong))
    against = " with proven enclosures" if result.proven else ""
    return (
        f"Disagreement{against}: {len(wrong)} coefficients from {names} have an error that "
        "nothing accounts for."
    )


def worst_digits(rows: Sequence[Row]) -> dict[int, float]:
    """By order, over the coefficients that do not vanish: a symmetry gives those to any method."""
    telling = [row for row in rows if row.reference != "0" or row.verdict != "agree"] or rows
    return {
        order: min(r.digits for r in group)
        for order, group in sorted(grouped(telling, lambda r: r.order).items())
    }


def trust_table(result: Verification) -> Table:
    top = max(row.order for row in result.rows)
    shown = sorted({min(top, k) for k in (2, 4, 8, 14, top)})
    lines = []
    for backend, rows in grouped(result.rows, lambda row: row.backend).items():
        failing = min((row.order for row in rows if row.verdict != "agree"), default=top + 1)
        wrong = sorted({row.order for row in rows if row.verdict == "disagree"})
        digits = [min(row.digits for row in rows if row.order <= order) for order in shown]
        verdict = (
            f"DISAGREES at order {_span(wrong)}"
            if wrong
            else "agrees"
            if failing > top
            else "agrees, then inconclusive"
            if failing > 1
            else "inconclusive"
        )
        lines.append(
            [
                backend,
                failing - 1 if failing > 1 else "none",
                *(f"{d:.1f}" for d in digits),
                verdict,
            ]
        )
    columns = ["backend", "trust to order", *(f"digits to {order}" for order in shown), "verdict"]
    caption = (
        "The fewest right digits up to each order, over all points and outputs (a backend is "
        "trusted while it has one)"
    )
    return Table(caption, columns, lines)


def _span(orders: list[int]) -> str:
    return (
        ", ".join(map(str, orders))
        if len(orders) < 4
        else f"{orders[0]} and {len(orders) - 1} more"
    )


def digits_figure(result: Verification) -> Figure:
    panels = []
    top = max(row.digits for row in result.rows) + 1
    for at, rows in grouped(result.rows, lambda row: point_text(row.at)).items():
        curves = []
        for colour, (backend, own) in enumerate(grouped(rows, lambda row: row.backend).items()):
            digits = worst_digits(own)
            curves.append(
                Curve(backend, list(digits), list(digits.values()), style="marked", colour=colour)
            )
        panels.append(
            Panel(at, "order of the derivative", "right digits", curves, ylim=(-0.04 * top, top))
        )
    caption = (
        f"Right digits in {result.precision}: the worst output at each order. Coefficients that "
        "vanish are left out."
    )
    return Figure("digits", caption, panels)


_WITNESS_METHODS = {
    "integrals": "the integrals by Gauss-Legendre rules, and oscillating tails by extrapolation",
    "gradients": "the gradients by differences",
    "roots": "the roots by their equations",
    "stationary points": "each minimum or stationary point by differences of its objective",
    "sums": "the sums by polynomials through their terms",
    "differential equations": "the differential equations by extrapolating the midpoint rule",
    "not the large arrays": "but not the largest arrays, which the engine gave it",
}


def _testimony(result: Verification) -> str:
    if not result.witnessed_digits:
        return (
            "No independent witness confirms those function values: it found no value of its own "
            "within its budget, or a different one."
        )
    methods = ["the functions in mpmath"]
    methods += [text for kind, text in _WITNESS_METHODS.items() if kind in result.witnessed]
    return (
        "An independent witness confirms the function's value just beside each point to "
        f"{result.witnessed_digits} digits or more. It checked {'; '.join(methods)}."
    )


def own_values_section(result: Verification) -> Section:
    lines = [[point_text(x.at), x.output, f"{x.digits:.1f}"] for x in result.own_values]
    note = (
        "The backends above work on the exact function, in which every integral and solution has "
        "all the digits of the precision."
    )
    table = Table("The function called on floats", ["point", "output", "right digits"], lines)
    return Section("Your function as it is", [f"{own_digits_text(result)} {note}", table])


def method_section(result: Verification) -> Section:
    if result.proven:
        origin = f"The reference is proven: each coefficient is enclosed in {result.reference}."
    else:
        origin = f"The reference is Taylor arithmetic in {result.reference}."
    reasons = grouped(
        (row for row in result.rows if row.reason),
        lambda row: (row.backend, row.verdict, row.reason),
    )
    blocks: list[Any] = [
        f"{origin} A wide stencil on function values alone, which uses no Taylor recurrence, "
        f"matches it to {result.confirmed_digits} digits or more at every order.",
        _testimony(result),
        "Truncation is the same method and step in high precision minus the reference; rounding "
        "is the working precision minus that. Both are given relative to the coefficient, or to "
        "its neighbours if it vanishes. A coefficient agrees if at least one digit is right and "
        "its method accounts for the error, is inconclusive if no digit is right and that is "
        "accounted for, and disagrees otherwise.",
    ]
    if reasons:
        lines = [
            [backend, verdict, _span(sorted({r.order for r in rows})), why]
            for (backend, verdict, why), rows in reasons.items()
        ]
        blocks.append(
            Table(
                "Disagreements and missing values", ["backend", "verdict", "orders", "cause"], lines
            )
        )
    return Section("How this was checked", blocks)


def _relative(error: str | None, scale: str) -> str:
    if error is None:
        return "n/a"
    if error.endswith("j"):
        return f"{abs(complex(error)) / float(scale):.1e}"
    return "0" if error == "0" else f"{Decimal(error) / Decimal(scale):.1e}"


def detail_section(result: Verification) -> Section:
    columns = [
        "backend",
        "order",
        "coefficient",
        "reference",
        "digits",
        "truncation",
        "rounding",
        "step",
        "verdict",
    ]
    tables = [
        Table(
            f"{output} at {at}",
            columns,
            [
                [
                    row.backend,
                    row.order,
                    short(row.value, 9),
                    short(row.reference, 9),
                    f"{row.digits:.1f}",
                    _relative(row.truncation, row.scale),
                    _relative(row.rounding, row.scale),
                    f"{row.step:.3g}" if row.step else "",
                    row.verdict,
                ]
                for row in rows
            ],
            folded=True,
        )
        for (at, output), rows in grouped(
            result.rows, lambda row: (point_text(row.at), row.output)
        ).items()
    ]
    return Section("Every coefficient", tables)


def step_section(context: ReportContext, sweeps: Sequence[StepSweep], unit: str) -> Section:
    output = context.verification.rows[0].output
    blocks: list[Any] = [
        f"The error of each difference backend against its step h, for the output {output}. "
        "Truncation grows with h and rounding with 1/h. Each backend chose its step without "
        "seeing the reference; the best step is known only in hindsight."
    ]
    for number, (at, own) in enumerate(grouped(sweeps, lambda s: point_text(s.at)).items(), 1):
        panels = [_step_panel(sweep, unit) for sweep in sorted(own, key=lambda s: s.order)]
        columns = min(3, len({sweep.backend for sweep in own}))
        blocks.append(
            Figure(f"steps-{number}", f"Error against the step at {at}.", panels, columns=columns)
        )
    lines = [
        [
            point_text(s.at),
            s.backend,
            s.order,
            f"{s.chosen:.3g}",
            f"{s.error_at(s.chosen):.1e}",
            f"{s.best:.3g}",
            f"{s.error_at(s.best):.1e}",
        ]
        for s in sweeps
    ]
    columns_ = ["point", "backend", "order", "chosen step", "its error", "best step", "its error"]
    return Section(
        "Choosing the step", [*blocks, Table("Chosen and best steps", columns_, lines, folded=True)]
    )


def _step_panel(sweep: StepSweep, unit: str) -> Panel:
    curves = [
        Curve("total", sweep.steps, sweep.total, colour=0),
        Curve("truncation", sweep.steps, sweep.truncation, style="dashed", colour=1),
        Curve("rounding", sweep.steps, sweep.rounding, style="dotted", colour=2),
        Curve(
            "chosen step", [sweep.chosen], [sweep.error_at(sweep.chosen)], style="points", colour=3
        ),
        Curve("best step", [sweep.best], [sweep.error_at(sweep.best)], style="points", colour=6),
    ]
    positive = [error for error in sweep.total if error > 0]
    limits = (min(positive) / 300, max(positive) * 10) if positive else None
    return Panel(
        f"{sweep.backend}, order {sweep.order}",
        f"step h{unit}",
        "relative error",
        curves,
        xlog=True,
        ylog=True,
        ylim=limits,
    )


def cost_section(context: ReportContext) -> Section:
    colours = dict(
        zip(dict.fromkeys(row.backend for row in context.verification.rows), itertools.count())
    )
    panels = []
    for field, label in (
        ("seconds", "time (s)"),
        ("solves", "root solves"),
        ("sweeps", "Taylor sweeps"),
    ):
        curves = [
            Curve(
                name,
                [t.order for t in timings],
                [getattr(t, field) for t in timings],
                style="marked",
                colour=colours[name],
            )
            for name, timings in context.costs.items()
            if any(getattr(t, field) for t in timings)
        ]
        if curves:
            panels.append(Panel("", "highest order", label, curves, ylog=field != "sweeps"))
    caption = (
        "The cost of all coefficients up to an order at "
        f"{point_text(context.verification.rows[0].at)}. The difference backends' cost includes "
        "their search for a step."
    )
    return Section(
        "Cost",
        [Figure("cost", caption, panels, columns=3)] if panels else ["No backend gave a result."],
    )
