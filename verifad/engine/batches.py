"""Expand many points: in batches where all goes well, one at a time where it does not."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import gmpy2
import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine.admission import refusals
from verifad.engine.attempt import Attempt
from verifad.engine.escalation import (
    BALLS,
    FULL,
    STENCIL,
    CrowdedBatchError,
    Level,
    Splitting,
    SuspectError,
    Table,
    TiedLevelsError,
    UnsolvedError,
    escalate,
)
from verifad.engine.execution import compiles, computing_in, evaluator_for, is_quick, with_bits
from verifad.engine.faults import Checks, checked
from verifad.engine.limit import two_sided_limit
from verifad.engine.noise import AMPLE, Sampling, noise
from verifad.engine.request import Request
from verifad.engine.splitting import split_limits
from verifad.errors import VerifadError, marked
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.run import Cost, Run
from verifad.expression.graph import Node
from verifad.quadrature.demands import CrowdedError
from verifad.quadrature.rules import Rule

_ALL = slice(None)
_LARGEST_CHUNK = 4096
_SURROGATE_BITS = 40  # make up for the size of the perturbation that measures their errors
_TILES = 8  # Compiled code takes so many times the points, as it holds only one tile's integrands.
_STEP_POINTS = 1000  # typical of a differential equation
# The most numbers in all the arrays of a chunk, and in the series of one of its integrands.
_NUMPY_NUMBERS, _OBJECT_NUMBERS = 2**26, 2**21
_INTEGRAND_NUMBERS, _FEWEST_NODES = 2**24, 2**14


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
    table: Table = field(default_factory=lambda: FULL)
    """What is tried at a point that has a fault."""
    sampling: Sampling | None = None
    """How to measure the errors."""
    known_fault: VerifadError | None = None
    """That of all the points, which then go to their limits at once."""

    def expand(self, request: Request) -> Batch:
        task, admitted = _Expansion(self, request), np.ones(request.count, dtype=bool)
        if request.graph.preconditions:
            for lane, error in refusals(request, self.arithmetic, values_at):
                task.refuse(error, np.array([lane]))
                admitted[lane] = False
        level = self._first(request)
        if self.known_fault:
            level = replace(level, size=1, two_sided=True, cause=self.known_fault)
        table = BALLS if self.arithmetic.rigorous else self.table
        escalate(task, table, level, admitted.nonzero()[0])
        return task.batch

    def noise(self, request: Request, exact: Collection[str] = ()) -> Array:
        """The rounding error of one point's value, by output; 0 where it cannot be measured.

        The inputs that `exact` names are not rounded.
        """
        run = replace(self.run(request, self._first(request)), cost=Cost())
        arithmetic = run.arithmetic
        make = Evaluator if arithmetic.native else run.make_evaluator
        evaluator = make(request.plan.program, run)
        evaluator.evaluate(inputs := request.inputs(arithmetic))
        places = [i for i, name in enumerate(request.graph.inputs) if name in exact]
        sizes = evaluator.noise(inputs, places)[: request.graph.rows, 0]
        sizes = np.where(arithmetic.finite(sizes), sizes, arithmetic.zeros(()))
        return self.arithmetic.convert(sizes, arithmetic)

    def sampled(self, request: Request) -> list[tuple[Node, Array]]:
        """Each integral's abscissa, and the values of its variable at one point's nodes."""
        run = replace(self.run(request, Level.first(self.arithmetic, 1)), accepts_noise=True)
        with self.arithmetic.active():
            program = request.plan.program
            values = Attempt(request, run).expanded().values.complete
            spans = {node.data for u in program.watches for node in program.integrals[u]}
            return [(x.abscissa, values.rough(x.variable)) for x in spans if x.variable in values]

    def _first(self, request: Request) -> Level:
        size, arithmetic = self.fitting(request), computing_in(request, self.arithmetic)
        is_tiled = request.count > 1 and arithmetic.limbs and request.plan.depth == 1
        if is_tiled and compiles(request, arithmetic):
            size = min(_LARGEST_CHUNK, size * _TILES)
        return replace(Level.first(self.arithmetic, size), arithmetic=arithmetic)

    def fitting(self, request: Request) -> int:
        """The points that the plain path takes at once."""
        if self.arithmetic.rigorous:
            return 1
        plan = request.plan
        operations = (len(plan.program.nodes) + 1) * 100**plan.depth
        if plan.has_steps:  # Only its right side is evaluated at the points of steps.
            operations = plan.size * _STEP_POINTS * 100 ** (plan.depth - plan.nesting)
        per_point = operations * (request.order + 4) * plan.width
        room = _NUMPY_NUMBERS if self.arithmetic.native else _OBJECT_NUMBERS
        return max(1, min(_LARGEST_CHUNK, room // per_point))

    def run(self, request: Request, level: Level) -> Run:
        arithmetic, batched = level.arithmetic, request.count > 1
        compiled, room = compiles(request, arithmetic), _INTEGRAND_NUMBERS
        if batched:
            room //= 4
        if not arithmetic.native:
            room //= 2
        has_spare_bits = arithmetic.bits > level.bits
        return Run(
            arithmetic=arithmetic,
            bits=level.bits,
            budget=max(room // (request.order + 9), _FEWEST_NODES),
            batched=batched,
            make_evaluator=evaluator_for(compiled),
            compiled=compiled,
            cost=self.cost,
            accepts_noise=has_spare_bits or bool(self.sampling and self.sampling.may_be_raised),
            frozen=self.frozen,
        )


def values_at(request: Request, arithmetic: Arithmetic) -> Array:
    """By (output, point); NaN at a point that has none."""
    return Engine(arithmetic, tolerant=True, table=STENCIL).expand(request).coefficients[:, 0]


class _Expansion:
    """The task of filling a batch."""

    def __init__(self, engine: Engine, request: Request) -> None:
        self._engine, self._request, arithmetic = engine, request, engine.arithmetic
        shape = (request.graph.rows, request.order + 1, request.count)
        self.batch = Batch.unmeasured(np.full(shape, arithmetic.nan(), dtype=arithmetic.dtype))
        self._last: Attempt | None = None
        """Of the single point that is being worked on."""
        self._unsplit: dict[int, Array] = {}
        """By lane, the outputs' values before their ties are split."""

    def part(self, lanes: Array) -> Request:
        return self._request.take(lanes)

    def attempt(self, level: Level, lanes: Array) -> Iterator[tuple[VerifadError, Array]]:
        request = self.part(lanes)
        run = self._engine.run(request, level)
        if level.splitting is Splitting.NOW:
            yield from self._of_splitting(request, run, level, lanes)
            return
        if len(lanes) > 1:
            yield from self._of_batch(request, run, level, lanes)
            return
        fault = None
        try:
            if level.two_sided:
                self._of_limit(request, run, level, lanes)
            else:
                fault = self._of_point(request, run, level, lanes)
        except VerifadError as error:
            fault = TiedLevelsError() if run.ties.are_met and _may_split(level) else error
        if fault:
            yield fault, lanes

    def refuse(self, error: VerifadError, lanes: Array) -> None:
        if not self._engine.tolerant:
            raise marked(error, int(lanes[0]))
        for lane in lanes.tolist():
            self.batch.failures[lane] = marked(error, lane)

    def _of_batch(
        self, request: Request, run: Run, level: Level, lanes: Array
    ) -> list[tuple[VerifadError, Array]]:
        try:
            with run.arithmetic.active():
                checks = Checks(Attempt(request, run).expanded())
                suspect = checks.suspects()
        except (CrowdedError, VerifadError):
            return [(CrowdedBatchError(), lanes)]
        self._accept(lanes, checks, ~suspect)
        if not suspect.any():
            return []
        if self._are_tied(checks, level, lanes):
            return [(TiedLevelsError(), lanes[suspect])]
        unsolved = checks.unsolved()
        return [
            (UnsolvedError("no root found") if unsolved[place] else SuspectError(), lanes[[place]])
            for place in np.flatnonzero(suspect)
        ]

    def _of_point(
        self, request: Request, run: Run, level: Level, lane: Array
    ) -> VerifadError | None:
        with run.arithmetic.active():
            checks = checked(request, run, level.takes_zeros)
            fault, self._last = checks.fault(), checks.attempt
        if run.arithmetic.bits > run.bits:
            self.batch.widest = max(self.batch.widest, run.arithmetic.bits)
        if fault is None:
            self._accept(lane, checks)
        elif self._are_tied(checks, level, lane):
            return TiedLevelsError()
        return fault

    def _are_tied(self, checks: Checks, level: Level, lanes: Array) -> bool:
        """If so, the values that rounding has not decided are kept, as a check on the limit."""
        arithmetic = level.arithmetic
        with arithmetic.active():
            if not (_may_split(level) and checks.has_ties):
                return False
            values = checks.attempt.coefficients[:, 0]
            values = arithmetic.to_mpfr(np.where(checks.zeros.lanes, arithmetic.nans(), values))
        self._unsplit.update(zip(lanes.tolist(), values.T, strict=True))
        return True

    def _of_splitting(
        self, request: Request, run: Run, level: Level, lanes: Array
    ) -> Iterator[tuple[VerifadError, Array]]:
        unknown = np.full(request.graph.rows, gmpy2.nan())
        values = np.transpose([self._unsplit.pop(lane, unknown) for lane in lanes.tolist()])
        left = np.ones(len(lanes), dtype=bool)
        size = Engine(mpfr_with(level.working.bits)).fitting(request)
        run = replace(run, bits=level.working.bits)
        for places, found, source in split_limits(request, run, values, size):
            self._store(lanes[places], *found, source)
            left[places] = False
        if left.any():
            yield TiedLevelsError(), lanes[left]

    def _of_limit(self, request: Request, run: Run, level: Level, lane: Array) -> None:
        assert level.cause is not None
        run = replace(run, bits=level.working.bits)
        measured = partial(_measured, level.working.bits + _SURROGATE_BITS)
        limit, source = two_sided_limit(request, run, self._last, level.cause, measured)
        self.batch.limits.append(int(lane[0]))
        self._store(lane, *limit, source)

    def _accept(self, lanes: Array, checks: Checks, good: Any = _ALL) -> None:
        """Keep the `good` ones of the attempt's lanes."""
        attempt = checks.attempt
        batch, sampling, source = self.batch, self._engine.sampling, attempt.run.arithmetic
        batch.rules = attempt.evaluator.integrals.rules()
        batch.nodes = max(batch.nodes, attempt.nodes)
        if not lanes[good].size:
            return
        bounds = batch.noise[..., lanes]
        if sampling and _is_measured(self._request, attempt, sampling):
            with source.active():
                distances = checks.zeros.distances.items()
                margins = [distance.size for site, distance in distances if site.is_of_matrix]
                bounds = noise(attempt, sampling, margins)
        self._store(lanes[good], attempt.coefficients[..., good], bounds[..., good], source)

    def _store(self, lanes: Array, values: Array, bounds: Array, source: Arithmetic) -> None:
        batch, sampling, working = self.batch, self._engine.sampling, self._engine.arithmetic
        if sampling and sampling.samples:
            with source.active():
                last_rounding = source.log2(values) - working.bits + 1
                batch.noise[..., lanes] = np.maximum(bounds, last_rounding)
        batch.coefficients = merged(working, batch.coefficients, lanes, values, source)


def _measured(bits: int, request: Request) -> tuple[Array, Array, Arithmetic] | None:
    arithmetic = with_bits(request, bits)
    batch = Engine(arithmetic, tolerant=True, table=STENCIL, sampling=AMPLE).expand(request)
    if batch.failures or not (batch.noise < np.inf).all():
        return None
    return batch.coefficients, batch.noise, arithmetic


def _may_split(level: Level) -> bool:
    is_untried = level.splitting is Splitting.UNTRIED
    return is_untried and not (level.two_sided or level.arithmetic.rigorous)


def _is_measured(whole: Request, attempt: Attempt, sampling: Sampling) -> bool:
    """Whether perturbed runs are to tell its errors, and not a higher precision."""
    if not (sampling.samples and sampling.unless_quick):
        return bool(sampling.samples)
    if any(map(len, attempt.evaluator.integrals.singular.values())):
        return True  # Such a point is located in float64, so more bits would not converge.
    return not is_quick(replace(whole, nodes=attempt.nodes))


def narrowed(arithmetic: Arithmetic, values: Array, source: Arithmetic | None = None) -> Array:
    """The values in `arithmetic`; gmpy2 numbers of its precision if its range is too small.

    Without a `source`, they come as gmpy2 numbers of any precision.
    """
    if source is arithmetic and (values.dtype != object or not arithmetic.native):
        return values
    wide = mpfr_with(arithmetic.bits)
    with wide.active():
        values = wide.array((source or wide).to_mpfr(values))
        sizes = wide.log2(values)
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
