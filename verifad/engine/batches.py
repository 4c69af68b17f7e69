"""Expand many points: in batches where all goes well, one at a time where it does not."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine.admission import refusals
from verifad.engine.attempt import Attempt
from verifad.engine.execution import compiles, evaluator_for, is_quick
from verifad.engine.limit import may_have_limit, two_sided_limit
from verifad.engine.noise import Shaking, noise
from verifad.engine.request import Request
from verifad.errors import (
    BlurredEndError,
    ComputationError,
    DoubtfulRootError,
    InputError,
    UndefinedError,
    UnresolvedError,
    VerifadError,
    marked,
)
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.run import Cost, Run
from verifad.evaluation.solver import Solver
from verifad.expression.graph import Node
from verifad.quadrature.demands import CrowdedError
from verifad.quadrature.rules import Rule

_ALL = slice(None)
# Times the bits, for an integral that rounding spoils. (1 - t)**-0.97 needs 35 times.
_RETRIES = ((3, UnresolvedError), (12, UnresolvedError), (40, BlurredEndError))
_RESCUE_BITS, _RESCUE_BITS_IF_SLOW = 1100, 100  # more, for a point that would fail otherwise


@dataclass
class Batch:
    coefficients: Array
    """By (output, order, point); NaN at a point that failed. If a NumPy type cannot hold one of
    them, all are gmpy2 numbers with that type's number of bits."""
    noise: Array
    """log2 of a bound on each one's error; NaN unless that was asked for and could be measured."""
    failures: dict[int, VerifadError] = field(default_factory=dict)
    rules: dict[Node, Rule] = field(default_factory=dict)
    """The quadrature rules of the last point."""
    widest: int = 0
    """The most bits that a point needed to resolve an integral."""
    nodes: int = 0
    """The most that a point's integrals had."""
    limits: list[int] = field(default_factory=list)
    """The points at which the formula is singular, and the result is its limit."""

    @staticmethod
    def unmeasured(coefficients: Array) -> "Batch":
        return Batch(coefficients, np.full(coefficients.shape, np.nan))


@dataclass
class Engine:
    arithmetic: Arithmetic
    frozen: dict[Node, Rule] = field(default_factory=dict)
    cost: Cost = field(default_factory=Cost)
    tolerant: bool = False
    """Record the points that fail, instead of raising at the first."""
    hasty: bool = False
    """Give up at once on a point that is singular or has no root, as a stencil can afford to."""
    shaking: Shaking | None = None
    """How to measure the errors."""

    def expand(self, request: Request) -> Batch:
        shape = (len(request.graph.outputs), request.order + 1, request.count)
        batch = Batch.unmeasured(np.full(shape, self.arithmetic.nan(), dtype=self.arithmetic.dtype))
        lanes, size = self._admitted(request, batch), self._chunk_size(request)
        for start in range(0, len(lanes), size):
            self._expand_chunk(request, lanes[start : start + size], batch)
        return batch

    def noise(self, request: Request) -> Array:
        """The rounding error of one point's value, by output; 0 where it cannot be measured."""
        arithmetic = self.arithmetic
        run = replace(self._run(request, arithmetic), cost=Cost())
        evaluator = Evaluator(request.plan.program, run)
        evaluator.evaluate(inputs := request.inputs(arithmetic))
        sizes = evaluator.noise(inputs)[: len(request.graph.outputs), 0]
        return np.where(arithmetic.finite(sizes), sizes, arithmetic.zeros(()))

    def sampled(self, request: Request) -> list[tuple[Node, Array]]:
        """Each integral's abscissa, and the values of its variable at one point's nodes."""
        run = replace(self._run(request, self.arithmetic), accepts_noise=True)
        with self.arithmetic.active():
            program = request.plan.program
            values = Attempt(request, run).values.complete
            spans = {node.data for u in program.watches for node in program.integrals[u]}
            return [(x.abscissa, values.rough(x.variable)) for x in spans if x.variable in values]

    def _chunk_size(self, request: Request) -> int:
        """Compiled code holds only one tile's integrands at a time."""
        roomy = request.count > 1 and self.arithmetic.limbs and request.plan.depth == 1
        return min(
            4096, self.fitting(request) * (8 if roomy and compiles(request, self.arithmetic) else 1)
        )

    def fitting(self, request: Request) -> int:
        """The points that the plain path takes at once."""
        plan = request.plan
        per_point = (
            (len(plan.program.nodes) + 1) * (request.order + 4) * 100**plan.depth * plan.width
        )
        if self.arithmetic.rigorous:
            return 1
        return max(1, min(4096, (2**26 if self.arithmetic.native else 2**21) // per_point))

    def _run(self, request: Request, arithmetic: Arithmetic) -> Run:
        batched, compiled = request.count > 1, compiles(request, arithmetic)
        budget = 2 ** (24 - 2 * batched - (not arithmetic.native)) // (request.order + 9)
        bits = self.arithmetic.bits  # a retry in a wider arithmetic asks no more of integrals
        return Run(
            arithmetic=arithmetic,
            bits=bits,
            budget=max(budget, 2**14),
            batched=batched,
            make_evaluator=evaluator_for(compiled),
            compiled=compiled,
            make_solver=Solver,
            cost=self.cost,
            accepts_noise=bool(self.shaking and self.shaking.leads_on),
            frozen=self.frozen,
        )

    def _fail(self, batch: Batch, lane: int, error: VerifadError) -> None:
        marked(error, lane)
        if not self.tolerant:
            raise error
        batch.failures[lane] = error

    def _admitted(self, request: Request, batch: Batch) -> Array:
        admitted = np.ones(request.count, dtype=bool)
        for lane, error in (
            refusals(request, self.arithmetic) if request.graph.preconditions else ()
        ):
            self._fail(batch, lane, error)
            admitted[lane] = False
        return admitted.nonzero()[0]

    def _expand_chunk(self, request: Request, lanes: Array, batch: Batch) -> None:
        if len(lanes) > 1:
            part = request.take(lanes)
            try:
                with self.arithmetic.active():
                    attempt = Attempt(part, self._run(part, self.arithmetic))
                    suspect, unsolved = (
                        attempt.suspects(),
                        attempt.unsolved() if self.hasty else False,
                    )
            except (CrowdedError, VerifadError):
                for half in np.array_split(lanes, 2):
                    self._expand_chunk(request, half, batch)
                return
            self._accept(batch, lanes, attempt, ~suspect)
            lanes = lanes[suspect & ~np.asarray(unsolved)]
        for lane in lanes:
            point = request.take(lane[None])
            try:
                self._expand_point(point, lane[None], batch)
            except VerifadError as error:
                if not self._rescued(point, lane[None], batch, error):
                    self._fail(batch, int(lane), error)

    def _expand_point(self, request: Request, lane: Array, batch: Batch) -> None:
        """Try the asked arithmetic; then a wider range, a wider precision, or the limit."""
        arithmetic = self.arithmetic
        if arithmetic.native:
            with arithmetic.active():
                attempt = Attempt(request, self._run(request, arithmetic))
                if not attempt.suspects()[0]:
                    return self._accept(batch, lane, attempt)
                fault = attempt.fault()
                if fault and self.hasty and request.plan.depth and attempt.unsolved()[0]:
                    raise fault
            # Twice the bits cost gmpy2 no more, and leave room to measure the error in one run.
            arithmetic = mpfr_with(arithmetic.bits * (1 + attempt.run.accepts_noise))
            is_final = (
                type(fault) is UndefinedError and request.plan.is_slow and not request.plan.depth
            )
            if fault and (
                is_final
                or (type(fault) is ComputationError and (request.plan.is_slow or self.hasty))
            ):
                raise fault
            if not isinstance(fault, UnresolvedError):
                attempt, fault = self._attempt(request, self._run(request, arithmetic))
        else:
            attempt, fault = self._attempt(request, self._run(request, arithmetic))
        for factor, cause in _RETRIES:
            if isinstance(fault, cause) and not arithmetic.rigorous:
                wide = self._run(request, mpfr_with(factor * self.arithmetic.bits))
                attempt, fault = self._attempt(
                    request, replace(wide, patient=True, accepts_noise=True)
                )
        batch.widest = max(batch.widest, attempt.run.arithmetic.bits)
        if fault and may_have_limit(request, fault) and not (arithmetic.rigorous or self.hasty):
            run = self._run(request, attempt.run.arithmetic)
            limit, source = two_sided_limit(request, run, attempt, fault)
            batch.limits.append(int(lane[0]))
            return self._store(batch, lane, *limit, source)
        if fault is not None:
            raise fault
        return self._accept(batch, lane, attempt)

    def _rescued(self, request: Request, lane: Array, batch: Batch, error: VerifadError) -> bool:
        """A tie, a zero or a singular Jacobian may be an effect of rounding alone."""
        own, slow = self.arithmetic, request.plan.is_slow
        if own.rigorous or self.hasty or isinstance(error, InputError):
            return False
        if slow and not isinstance(error, DoubtfulRootError):
            return False
        wide = mpfr_with(own.bits + (_RESCUE_BITS_IF_SLOW if slow else _RESCUE_BITS))
        run = replace(self._run(request, wide), bits=wide.bits)
        with suppress(VerifadError):
            attempt, fault = self._attempt(request, run)
            if fault is None:
                self._accept(batch, lane, attempt)
                return True
        return False

    def _attempt(self, request: Request, run: Run) -> tuple[Attempt, VerifadError | None]:
        with run.arithmetic.active():
            attempt = Attempt(request, run)
            return attempt, attempt.fault() if attempt.suspects()[0] else None

    def _accept(self, batch: Batch, lanes: Array, attempt: Attempt, good: Any = _ALL) -> None:
        """Keep the `good` ones of the attempt's lanes."""
        batch.rules, source = attempt.evaluator.integrals.rules(), attempt.run.arithmetic
        batch.nodes, shaking = max(batch.nodes, attempt.nodes), self.shaking
        if not lanes[good].size:
            return
        bounds = batch.noise[..., lanes]
        if shaking and shaking.samples and not (shaking.unless_quick and _suits_more_bits(attempt)):
            with source.active():
                bounds = noise(attempt, shaking)
        self._store(batch, lanes[good], attempt.coefficients[..., good], bounds[..., good], source)

    def _store(
        self, batch: Batch, lanes: Array, values: Array, bounds: Array, source: Arithmetic
    ) -> None:
        if self.shaking and self.shaking.samples:  # the last rounding too
            with source.active():
                last = source.log2(values) - self.arithmetic.bits + 1
                batch.noise[..., lanes] = np.maximum(bounds, last)
        batch.coefficients = merged(self.arithmetic, batch.coefficients, lanes, values, source)


def _suits_more_bits(attempt: Attempt) -> bool:
    """A singular point inside a range is located in float64, so more bits would not converge."""
    if any(map(len, attempt.evaluator.integrals.singular.values())):
        return False
    return is_quick(replace(attempt.request, nodes=attempt.nodes))


def narrowed(arithmetic: Arithmetic, values: Array, source: Arithmetic | None = None) -> Array:
    """The values in `arithmetic`; gmpy2 numbers of its precision if its range is too small.

    Without a `source`, they come as gmpy2 numbers of any precision.
    """
    if source is arithmetic and (values.dtype != object or not arithmetic.native):
        return values
    twin = mpfr_with(arithmetic.bits)
    with twin.active():
        values = twin.array((source or twin).to_mpfr(values))
        sizes = twin.log2(values)
        if (
            arithmetic.native
            and (np.isfinite(sizes) & (abs(sizes) > arithmetic.max_exponent)).any()
        ):
            return values
        return arithmetic.array(values)


def merged(
    arithmetic: Arithmetic,
    table: Array,
    lanes: Array,
    values: Array,
    source: Arithmetic | None = None,
) -> Array:
    """The table with these lanes set, in a type that has room for both."""
    values = narrowed(arithmetic, values, source)
    if table.dtype != values.dtype and object in (table.dtype, values.dtype):
        table, values = arithmetic.to_mpfr(table), arithmetic.to_mpfr(values)
    table = table.astype(np.result_type(table, values), copy=False)
    table[..., lanes] = values
    return table
