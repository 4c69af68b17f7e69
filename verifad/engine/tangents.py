"""The last coefficient, of order 0 or 1, along many directions at one point.

All directions share the point's values, so a large model is evaluated only a few times. A point
that needs more than that goes to the general engine, a direction in each lane.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from verifad.arithmetic import Arithmetic, Array, each, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.engine.admission import refusals
from verifad.engine.attempt import Attempt
from verifad.engine.batches import Batch, Engine, values_at
from verifad.engine.faults import Checks
from verifad.engine.noise import SAFETY_BITS, Sampling
from verifad.engine.request import Request
from verifad.errors import UndefinedError, VerifadError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.run import Run
from verifad.evaluation.saturation import Saturation
from verifad.evaluation.values import Values
from verifad.expression.arrays import size_of
from verifad.threads import in_threads

_NUMPY_NUMBERS, _OBJECT_NUMBERS = 2**25, 2**21  # in all the rows of one sweep
_STRETCH_BITS = 200  # A slope that has underflowed shows when the directions are so much longer.
_WEIGHT_BITS = 16  # The weights of the general direction are exact in every precision.
_SHARED = 2**16  # Over smaller arrays, threads mostly wait for each other.
_ONE_LANE = np.zeros(1, dtype=int)


def last_coefficients(request: Request, arithmetic: Arithmetic, sampling: Sampling) -> Batch:
    """By (row, 1, direction). An entry that underflows is 0, and its noise covers that."""
    with arithmetic.active():
        if attempt := _regular_attempt(request, arithmetic):
            return _Tangents(request, attempt).measured(sampling)
    batch = by_lanes(request, Engine(arithmetic, sampling=sampling))
    return replace(batch, coefficients=batch.coefficients[:, -1:], noise=batch.noise[:, -1:])


def by_lanes(request: Request, engine: Engine) -> Batch:
    batch = engine.expand(request)
    if batch.limits and len(request.direction) > 1:
        general = np.array(list(_in_general_direction(request).direction.values()))
        require_linear(request, engine, general.T)
    return batch


def _in_general_direction(request: Request) -> Request:
    whole = np.random.default_rng(0).integers(2**_WEIGHT_BITS, size=(len(request.direction), 1))
    weights = 1 + whole / 2**_WEIGHT_BITS
    return replace(request, direction=dict(zip(request.direction, weights, strict=True)))


def require_linear(request: Request, engine: Engine, directions: Array) -> None:
    """The slopes along these, by (direction, input), must be those that the axes give.

    x y / hypot(x, y) has slopes along both axes at 0, but no derivative there.
    """
    size = len(request.direction)
    lines = np.concatenate([np.eye(size, dtype=int).astype(object), each(exact, directions)])
    both = replace(request, direction=dict(zip(request.direction, lines.T, strict=True)))
    found = engine.arithmetic.to_mpfr(engine.expand(both).coefficients)
    with (context := mpfr_with(engine.arithmetic.bits)).active():
        values, terms = found[:, 0], found[:, -1, None, :size] * context.array(lines[size:])
        tolerance = context.power_of_two(-context.bits // 2)
        are_same = abs(values - values[:, -1:]) <= abs(values) * tolerance
        add_up = abs(terms.sum(-1) - found[:, -1, size:]) <= abs(terms).sum(-1) * tolerance
    if not (are_same.all() and add_up.all()):
        raise UndefinedError("no derivative here: the limits along different lines do not fit")


def _regular_attempt(request: Request, arithmetic: Arithmetic) -> Attempt | None:
    general = _in_general_direction(request)
    if request.plan.depth:
        return None
    if request.graph.preconditions and any(refusals(general, arithmetic, values_at)):
        return None
    run = Run(arithmetic=arithmetic, bits=arithmetic.bits, make_evaluator=Evaluator)
    try:
        checks = Checks(Attempt(general, run).expanded())
        is_suspect = checks.suspects(in_any_range=arithmetic.native)[0] or run.ties.are_met
    except VerifadError:
        return None
    return None if is_suspect else checks.attempt


@dataclass
class _Tangents:
    request: Request
    attempt: Attempt
    """Along a direction in which every input moves."""

    def measured(self, sampling: Sampling) -> Batch:
        attempt, arithmetic = self.attempt, self.attempt.run.arithmetic
        own = self._swept(attempt.evaluator, attempt.values)
        noise = arithmetic.log2(own) - arithmetic.bits

        def hold_against(other: Array) -> None:
            np.maximum(noise, arithmetic.log2(other - own), out=noise)

        def perturbed(seed: int) -> Array:
            with arithmetic.active():
                perturbation = Perturbation(arithmetic, sampling.units, seed=seed)
                return self._swept(*attempt.reevaluated(_ONE_LANE, perturbation))

        tasks = [partial(perturbed, seed) for seed in range(sampling.samples)]
        is_shared = arithmetic.native and self.request.plan.width * self.request.count > _SHARED
        for other in in_threads(tasks) if is_shared else (task() for task in tasks):
            hold_against(other)
        if arithmetic.native:
            stretch = arithmetic.power_of_two(_STRETCH_BITS * attempt.order)
            evaluator, values = attempt.reevaluated(_ONE_LANE, Saturation(arithmetic))
            hold_against(self._swept(evaluator, values, stretch) / stretch)
        return Batch(own[:, None], noise[:, None] + SAFETY_BITS)

    def _swept(self, evaluator: Evaluator, values: Values, stretch: float = 1) -> Array:
        """By (row, direction)."""
        request, arithmetic = self.request, evaluator.arithmetic
        room = _NUMPY_NUMBERS if arithmetic.native else _OBJECT_NUMBERS
        size = max(1, room // (1 + sum(map(size_of, request.plan.tape.owners))))
        parts = []
        for start in range(0, request.count, size):
            lanes = {name: x[start : start + size] for name, x in request.direction.items()}
            slopes = {name: arithmetic.array(x * stretch) for name, x in lanes.items() if x.any()}
            count = min(size, request.count - start)
            parts.append(self.attempt.along(evaluator, values, slopes, count)[:, -1])
        return np.concatenate(parts, axis=-1)
