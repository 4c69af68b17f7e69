"""The measurements behind a report, beyond the verdicts: errors against the step, and costs."""

import math
import time
from fractions import Fraction

import numpy as np

from verifad.arithmetic import Arithmetic
from verifad.errors import VerifadError
from verifad.plugin.backend import Backend, run_backend
from verifad.plugin.problem import Problem, cost_of, truncated
from verifad.plugin.section import StepSweep, Timing
from verifad.plugin.target import Target
from verifad.verification.budget import Auditor, Budget

_PATIENCE = 5  # seconds; a backend slower than this is not timed at higher orders
_BELOW, _ABOVE = 7, 5  # halvings and doublings around the chosen step


def sweep_steps(auditor: Auditor, backend: Backend, budget: Budget, order: int) -> StepSweep | None:
    """The first output's error at one order, over a ladder of steps around the chosen one."""
    if not backend.stepped or budget.steps is None:
        return None
    reference, chosen = auditor.reference, Fraction(budget.steps[0, order])
    below = max(2, min(_BELOW, 24 // order))  # rounding grows by 2**order with each halving
    rows = []
    for exponent in range(-below, _ABOVE + 1 if order < 8 else 3):
        step = chosen * Fraction(2) ** exponent
        try:
            value, precise = (
                auditor.run(
                    (budget.replay or backend).with_step(step), truncated(problem, order)
                ).coefficients[0, order]
                for problem in (auditor.problem, auditor.precise)
            )
        except VerifadError:
            continue
        with reference.arithmetic.active():
            exact = reference.values[0, order]
            parts = np.array([value - exact, precise - exact, value - precise], dtype=object)
            sizes = 2 ** np.clip(
                reference.arithmetic.log2(parts) - reference.scales[0, order], -1000, 1000
            )
            if np.isfinite(sizes).all():
                rows.append((float(step), *np.where(sizes > 1e-300, sizes, 0).tolist()))
    if not rows:
        return None
    steps, total, truncation, rounding = zip(*rows, strict=True)
    return StepSweep(
        reference.target.label(reference.point),
        backend.name,
        order,
        float(chosen),
        steps,
        total,
        truncation,
        rounding,
    )


def timed_orders(order: int) -> list[int]:
    return sorted({min(order, 2), *(math.ceil(order * share / 11) for share in (2, 4, 7, 11))})


def measure_cost(target: Target, top: int, working: Arithmetic, backend: Backend) -> list[Timing]:
    """One point from scratch, with the function already traced."""
    timings: list[Timing] = []
    for order in timed_orders(top):
        seconds: list[float] = []
        try:
            # The very first run also compiles; quick runs are repeated against the noise.
            while len(seconds) < 1 + (not timings) or (len(seconds) < 4 and sum(seconds) < 0.1):
                problem = Problem(target, order, working)
                start = time.perf_counter()
                run_backend(backend, problem)
                seconds.append(time.perf_counter() - start)
        except VerifadError:
            continue
        cost = cost_of(problem)
        timings.append(Timing(order, min(seconds), cost.solves, cost.sweeps))
        if min(seconds) > _PATIENCE:
            break
    return timings
