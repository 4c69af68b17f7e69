"""Split a backend's error into truncation and rounding, and ask what accounts for each."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine.batches import Engine
from verifad.engine.execution import with_bits
from verifad.engine.noise import AMPLE
from verifad.errors import ComputationError, InputError, PluginError, UndefinedError
from verifad.plugin.backend import Backend, Expansion, run_backend
from verifad.plugin.problem import Problem, last_run
from verifad.verification.reference import Reference

_ESTIMATE_SLACK = np.log2(10)
_ROUNDING_SLACK = 10
_NO_DIGIT = -4
_LIMIT_BITS = 30
"""A stepped method must come this close to the reference once its step is tiny."""


@dataclass
class Budget:
    """Arrays by (output, order). A part that cannot be measured is None."""

    values: Array | None = None
    estimate: Array | None = None
    steps: Array | None = None
    replay: Backend | None = None
    truncation: Array | None = None
    rounding: Array | None = None
    objections: list[tuple[Array, str]] = field(default_factory=list)
    """Where the error is not accounted for, and why not."""
    refusal: str = ""
    claims: Any = np.False_
    """Where the backend's own estimate grants a digit."""
    is_empty: bool = False
    """The backend gave no finite value, and no cause either."""


class Auditor:
    """Holds the problems of one point, so that backends share their function values."""

    def __init__(self, reference: Reference, working: Arithmetic) -> None:
        self.reference, self.working = reference, working
        self.problem = self._problem(working)
        self.precise = self._problem(
            self._with(max(reference.bits + 16, reference.arithmetic.bits * reference.cheap))
        )
        """For stencils, whose rounding the working precision keeps near the size of the result."""
        self.precise.needs_error = False
        self._plain: dict[Any, Array] = {}

    def _with(self, bits: int) -> Arithmetic:
        return with_bits(self.reference.request, bits)

    def _problem(self, arithmetic: Arithmetic, frozen: dict | None = None) -> Problem:
        return Problem(
            self.reference.target, self.reference.order, arithmetic, self.reference.point, frozen
        )

    def _taylor(self, problem: Problem, rules: dict) -> Array:
        """Plain Taylor arithmetic, which several backends are held against."""
        key = (problem.bits, *rules.items())
        if key not in self._plain:
            self._plain[key] = problem.taylor()
        return self._plain[key]

    def run(self, backend: Backend, problem: Problem) -> Expansion:
        answer = run_backend(backend, problem)
        with problem.active():
            return Expansion(
                problem.unbounded(answer.coefficients), answer.error, answer.steps, answer.replay
            )

    def audit(self, backend: Backend) -> Budget:
        try:
            answer = self.run(backend, self.problem)
        except (ComputationError, UndefinedError) as error:
            return Budget(refusal=str(error))
        reference = self.reference
        budget = Budget(answer.coefficients, answer.error, answer.steps, answer.replay)
        with mpfr_with(2 * reference.arithmetic.bits).active():
            total = reference.relative(answer.coefficients - reference.values)
            if not reference.arithmetic.finite(answer.coefficients[:, -reference.order :]).any():
                budget.is_empty = True
                return budget
            if answer.error is not None:
                estimate = reference.relative(answer.error)
                allowed = np.maximum(estimate + _ESTIMATE_SLACK, 3 - self.working.bits)
                # An estimate that grants no digit claims nothing that could be wrong.
                size = np.maximum(reference.relative(answer.coefficients), 0)
                budget.claims = claims = estimate + _ESTIMATE_SLACK <= size
                budget.objections.append(
                    (
                        claims & (total > allowed),
                        "the error is over ten times the backend's own estimate",
                    )
                )
            try:
                if backend.stepped:
                    self._audit_stepped(backend, answer, budget)
                else:
                    self._audit_direct(backend, answer, budget)
            except PluginError:
                raise
            except (InputError, ComputationError):  # it works in this precision alone
                if answer.error is None:
                    unexplained = total > _ROUNDING_SLACK - self.working.bits
                    budget.objections.append(
                        (unexplained, "the backend has neither an estimate nor a higher precision")
                    )
        return budget

    def _split(self, budget: Budget, precise: Array) -> None:
        budget.truncation, budget.rounding = (
            precise - self.reference.values,
            budget.values - precise,
        )

    def _audit_stepped(self, backend: Backend, answer: Expansion, budget: Budget) -> None:
        reference, pinned = self.reference, answer.replay or backend
        self._split(budget, self.run(pinned, self.precise).coefficients)
        if answer.error is None or (answer.error != answer.error).any():
            self._check_rounding(pinned, budget, self.precise.bits, {})
        distance = np.full(reference.values.shape, np.inf)
        for level in range(3):
            probe = reference.probe(level)
            limit = self.run(backend.with_step(probe.step), probe.problem)
            distance = np.minimum(
                distance, reference.relative(limit.coefficients - reference.values)
            )
            if ((distance < -_LIMIT_BITS) | ~reference.confirmed).all():
                break
        budget.objections.append(
            (distance >= -_LIMIT_BITS, "it does not tend to the reference as the step shrinks")
        )

    def _audit_direct(self, backend: Backend, answer: Expansion, budget: Budget) -> None:
        """Without a step, the only truncation is the quadrature rules', which stay as they were."""
        reference, pinned = self.reference, answer.replay or backend
        rules, widest = last_run(self.problem)
        bits = max(reference.arithmetic.bits, widest + 64 if widest else 0)
        wide = self._problem(self._with(bits), rules)
        precise = self.run(pinned, wide).coefficients
        with wide.active():
            expected = self._taylor(wide, rules) if rules else reference.values
        gap = reference.relative(precise - expected)
        if (gap > 12 - reference.bits).any() and (reference.cheap or not backend.vectorised):
            wider = self._problem(mpfr_with(bits := 3 * bits), rules)
            gap = reference.relative((precise := self.run(pinned, wider).coefficients) - expected)
        self._split(budget, precise)
        budget.objections.append(
            (gap > 12 - reference.bits, "it does not tend to the reference as the precision grows")
        )
        if not budget.claims.all():
            rounding = self._check_rounding(pinned, budget, bits, rules)
            missed = reference.relative(expected - reference.values) > np.maximum(
                rounding, -self.working.bits / 2
            )
            budget.objections.append(
                (missed & ~budget.claims, "the quadrature rule has missed part of an integral")
            )

    def _check_rounding(self, backend: Backend, budget: Budget, top: int, rules: dict) -> Array:
        """Rounding scales with the unit roundoff, so higher precisions show how much to expect.

        `top` is the precision that the rounding was measured against.
        """
        reference, bits = self.reference, self.working.bits
        assert budget.values is not None and budget.rounding is not None
        precise, found = budget.values - budget.rounding, reference.relative(budget.rounding)
        allowed = np.full(found.shape, float(_ROUNDING_SLACK - bits))

        def own(extra: int) -> Array:
            problem = self._problem(mpfr_with(bits + (more := (top - bits) // 2 + extra)), rules)
            seen = reference.relative(self.run(backend, problem).coefficients - precise)
            is_rounding = (seen < found - more / 2) | (
                np.minimum(seen, found) > _NO_DIGIT
            ) & backend.stepped
            return np.where(is_rounding, seen + more, -np.inf)

        # Plain Taylor arithmetic is quick, and usually shows the rounding of its variants too.
        trials: list[Any] = [] if backend.stepped else [lambda: self._perturbed_rounding]
        for trial in [*trials, *(partial(own, extra) for extra in (1, -3, 7, 0, -6))]:
            if (found <= allowed).all():
                break
            try:
                seen = trial()
            except (ComputationError, UndefinedError):
                continue
            padded = np.pad(seen, ((0, 0), (1, 1)), constant_values=-np.inf)
            allowed = np.fmax.reduce(
                [allowed, seen + _ROUNDING_SLACK, padded[:, :-2] + 4, padded[:, 2:] + 4]
            )
        budget.objections.append(
            (
                (found > allowed) & ~budget.claims,
                "the error does not scale with the unit roundoff, as rounding would",
            )
        )
        return allowed

    @cached_property
    def _perturbed_rounding(self) -> Array:
        """Of plain Taylor arithmetic in the working precision, going by a higher one."""
        reference = self.reference
        high = self._with(reference.bits + 32)
        noise = Engine(high, sampling=AMPLE).expand(reference.request).noise[..., 0]
        return noise - np.log2(AMPLE.units) + high.bits - self.working.bits - reference.scales
