"""Run the checks and assemble a report."""

import platform
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.metadata import version
from typing import Any

from verifad import limits
from verifad.api.expansion import warn_of_long_floats
from verifad.arithmetic import arithmetic_named
from verifad.engine.execution import preparations
from verifad.errors import InputError
from verifad.plugin.backend import Backend
from verifad.plugin.model import Model
from verifad.plugin.registry import installed
from verifad.plugin.section import Figure, ReportContext, Section, StepSweep, Table, Timing
from verifad.plugin.target import Target
from verifad.processes import side_by_side
from verifad.report import overview, study
from verifad.verification import verdicts
from verifad.verification.results import Verification, point_text


@dataclass(frozen=True)
class Job:
    model: Model
    points: Sequence[Mapping[str, Any]]
    wrt: Any
    order: int
    precision: str
    reference: str | None
    backends: Sequence[Backend]
    step_orders: Sequence[int] | None
    """Where to study the step; by default at orders 2 and 4."""
    command: Sequence[str]

    @property
    def stages(self) -> int:
        return len(self.points) + len(self.backends) + 1


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    headline: str
    summary: Table
    chart: Figure
    sections: Sequence[Section]
    context: ReportContext
    facts: dict[str, Any]
    """How to reproduce it."""

    @property
    def verification(self) -> Verification:
        return self.context.verification


def build(job: Job, begin: Callable[[str], None]) -> Report:
    """`begin` is called with a label at the start of each of the job's stages."""
    order = limits.whole("the order", job.order, 1, limits.VERIFIED_ORDER)
    step_orders = (
        [k for k in (2, 4) if k <= order] or [1] if job.step_orders is None else job.step_orders
    )
    if not all(1 <= k <= order for k in step_orders):
        raise InputError(f"the steps can be studied at the orders 1 to {order}")
    working = verdicts.working_arithmetic(job.precision)
    targets = [Target(job.model, point, job.wrt) for point in job.points]
    if working.bits > 53:
        warn_of_long_floats(targets[0])
    with side_by_side(preparations(targets[0].request(order))) as machines:
        import_module("verifad.report.figures")  # meanwhile, as matplotlib takes a second
        list(machines)
    audits = [partial(_audit, job, point, step_orders) for point in job.points]
    costs_of = [partial(_cost, job, backend) for backend in job.backends]
    parts, sweeps, costs = [], [], {}
    with side_by_side([*audits, *costs_of]) as results:
        for target in targets:
            begin(target.describe(0))
            part, steps = next(results)
            parts.append(part)
            sweeps += steps
        for backend in job.backends:
            begin(f"cost of {backend.name}")
            costs[backend.name] = next(results)
    result, direction = verdicts.merge(parts), targets[0].direction_text()
    context = ReportContext(job.model, order, result, sweeps, costs)
    begin("the model's own sections")
    wrt = ", ".join(
        name if weight == "1" else f"{weight} {name}" for name, weight in direction.items()
    )
    unit = job.model.units.get(wrt)
    facts = {
        "model": job.model.name,
        "preset": job.model.preset,
        "inputs": [target.inputs_text(0) for target in targets],
        "wrt": direction,
        "order": order,
        "precision": result.precision,
        "reference": result.reference,
        "command": shlex.join(["python", "-m", "verifad", *job.command]),
        "versions": _versions(result),
    }
    sections = [
        *([overview.own_values_section(result)] if result.own_values else []),
        overview.method_section(result),
        *([overview.step_section(context, sweeps, f" ({unit})" if unit else "")] if sweeps else []),
        overview.cost_section(context),
        *installed().sections(context),
        overview.detail_section(result),
        _reproduction(facts),
    ]
    title = f"{job.model.name}: derivatives by {wrt} to order {order} in {result.precision}"
    summary, chart = overview.trust_table(result), overview.digits_figure(result)
    return Report(
        title,
        job.model.description,
        overview.headline(result),
        summary,
        chart,
        sections,
        context,
        facts,
    )


def _audit(
    job: Job, point: Mapping[str, Any], step_orders: Sequence[int]
) -> tuple[Verification, list[StepSweep]]:
    """One point's backends stay together, as they share their function values."""
    working, target = verdicts.working_arithmetic(job.precision), Target(job.model, point, job.wrt)
    asked = verdicts.reference_arithmetic(job.reference)
    auditor = verdicts.auditor_at(target, 0, job.order, working, asked)
    budgets = {backend.name: auditor.audit(backend) for backend in job.backends}
    sweeps = (
        study.sweep_steps(auditor, backend, budgets[backend.name], order)
        for backend in job.backends
        for order in step_orders
    )
    return verdicts.summarise(auditor, budgets), [sweep for sweep in sweeps if sweep]


def _cost(job: Job, backend: Backend) -> list[Timing]:
    target = Target(job.model, job.points[0], job.wrt)
    return study.measure_cost(target, job.order, arithmetic_named(job.precision), backend)


def _versions(result: Verification) -> dict[str, str]:
    names = ["verifad", "numpy", "gmpy2", "mpmath", *(["python-flint"] if result.proven else [])]
    return {"python": platform.python_version()} | {name: version(name) for name in names}


def _reproduction(facts: dict[str, Any]) -> Section:
    rows = [
        ["command", facts["command"]],
        *([["preset", facts["preset"]]] if facts["preset"] else []),
        *(["inputs", point_text(inputs)] for inputs in facts["inputs"]),
        ["precisions", f"{facts['precision']}, with the reference in {facts['reference']}"],
        ["versions", ", ".join(f"{name} {number}" for name, number in facts["versions"].items())],
    ]
    return Section("How to reproduce this", [Table("", ["setting", "value"], rows)])
