"""The checks on an attempt: which of its points are sound, and what is wrong with another."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.integrals.horizon import horizons_in
from verifad.constructs.integrals.uniformity import INVALID, MOVING_SINGULARITY, Uniformity
from verifad.engine.attempt import Attempt
from verifad.engine.noise import ample_units
from verifad.engine.ranges import differ
from verifad.engine.request import Request
from verifad.engine.sites import BRANCH_POINT, Site
from verifad.engine.zeros import RoundedZeros
from verifad.errors import (
    ComputationError,
    KinkError,
    LevelCrossingError,
    NonUniformError,
    RangeError,
    RoundedZeroError,
    SingularPointError,
    UndefinedError,
    VerifadError,
)
from verifad.evaluation.diagnosis import KINK, failure, first_failure, live_nodes
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.run import Run
from verifad.evaluation.saturation import Saturation
from verifad.expression.arrays import index_in
from verifad.expression.graph import Node
from verifad.expression.singularities import Cut, ZeroOf
from verifad.matrices.spectra import CROSSING, Eigensystem
from verifad.series.recurrences import Recurrence
from verifad.series.tape import Combine, Select

_MOST_LAYERS = 100
_ARBITRARY = (
    "two eigenvalues are equal or cross here, and the result depends on the arbitrary choice of "
    "their eigenvectors"
)


class Checks:
    """Call its methods while the arithmetic is active."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self._plan = attempt, attempt.plan
        self._arithmetic, self._count = attempt.run.arithmetic, attempt.count
        self._outputs = [*self._plan.graph.outputs, *(r.holds for r in self._plan.postconditions)]

    @cached_property
    def zeros(self) -> RoundedZeros:
        attempt = self.attempt
        return RoundedZeros(
            attempt.request, attempt.evaluator, attempt.inputs_at, attempt.is_beside
        )

    def suspects(self, in_any_range: bool = False) -> Array:
        """The lanes whose results cannot be taken as they are, or could not `in_any_range`."""
        attempt = self.attempt
        suspect: Any = ~self._arithmetic.finite(attempt.coefficients).all((0, 1))
        if not attempt.has_converged:
            return np.ones(self._count, dtype=bool)
        for requirement in self._plan.postconditions:
            suspect |= ~(attempt.values[requirement.holds].ravel() == 1)
        if self._arithmetic.rigorous:
            return suspect
        suspect |= self.zeros.lanes | self._irregular.any(0) | self._arbitrary
        suspect |= self._diverges_nearby
        if not in_any_range:
            suspect |= self._out_of_range
        for lanes in self._at_singularities.values():
            suspect |= lanes
        return suspect

    def unsolved(self) -> Array:
        """The lanes in which a solve outside all integrands found nothing."""
        lanes = np.zeros(self._count, dtype=bool)
        for y in self.attempt.evaluator.solutions_at(np.arange(self._count)).values():
            lanes |= ~self._arithmetic.finite(y).reshape(self._count, -1).all(1)
        return lanes

    def fault(self) -> VerifadError | None:
        """What is wrong with a single point's result, if anything."""
        if not self.suspects()[0]:
            return None
        if self._arithmetic.rigorous:
            return self._failed_requirement() or self._unproven()
        if self.zeros.lanes[0]:
            return self._zero_fault()
        if self._out_of_range[0]:
            return self._range_fault()
        return (
            self._failed_requirement()
            or self._undefined()
            or self._singular_site()
            or self._quadrature_fault()
            or self._series_fault()
            or self._arbitrary_fault()
        )

    def _zero_fault(self) -> VerifadError:
        sites = self.zeros.sites()
        for site in sites:
            if not site.is_of_matrix:
                return RoundedZeroError(f"rounding hides whether {site.fault()}")
        return sites[0].fault()

    # Equal eigenvalues

    @property
    def has_ties(self) -> bool:
        """Whether a matrix may be to blame for a fault, since it leaves a choice."""
        if self.attempt.run.ties.are_met:
            return True
        faults = (site.fault() for site in self.zeros.sites())
        return any(isinstance(fault, LevelCrossingError) for fault in faults)

    @cached_property
    def _arbitrary(self) -> Array:
        """The lanes that another basis of eigenvectors moves by more than rounding can."""
        attempt, arithmetic, lanes = self.attempt, self._arithmetic, np.arange(self._count)
        if not attempt.run.ties.has_basis:
            return np.zeros(self._count, dtype=bool)
        turned = attempt.rerun(lanes, Perturbation(arithmetic, 1), ties=attempt.run.ties.other())
        moved = attempt.rerun(lanes, Perturbation(arithmetic, ample_units(arithmetic)))
        change, noise = (
            arithmetic.log2(other.coefficients - attempt.coefficients) for other in (turned, moved)
        )
        return np.asarray((change > noise).any((0, 1)))

    def _arbitrary_fault(self) -> VerifadError | None:
        return LevelCrossingError(_ARBITRARY) if self._arbitrary[0] else None

    # Range

    @cached_property
    def _out_of_range(self) -> Array:
        attempt, arithmetic = self.attempt, self._arithmetic
        doubted, found = self._plan.range_check.doubted(
            attempt.evaluator, attempt.values, attempt.series, self._count
        )
        if (lanes := np.flatnonzero(doubted & ~found)).size:
            saturated = attempt.rerun(lanes, Saturation(arithmetic)).coefficients
            changed = differ(arithmetic, attempt.coefficients[..., lanes], saturated)
            if (lanes := lanes[changed]).size:  # The other run may only have rounded differently.
                control = attempt.rerun(lanes, Saturation(arithmetic, active=False)).coefficients
                found[lanes] = differ(arithmetic, control, saturated[..., changed])
        return found

    def _range_fault(self) -> VerifadError:
        """In a wide range an infinite value is mostly a pole, which the formula may hide."""
        arithmetic = self._arithmetic
        if not arithmetic.native:
            if cause := self._undefined() or self._series_fault():
                return cause
            again = self.attempt.rerun(np.zeros(1, dtype=int), Saturation(arithmetic))
            cause = first_failure(again.evaluator, again.values, self._outputs)
            if isinstance(cause, SingularPointError):
                return cause
        return RangeError(f"a value underflows or overflows in {arithmetic.name}")

    # Singular points

    @cached_property
    def _at_singularities(self) -> dict[Site, Array]:
        """The lanes at those singularities that leave all values and coefficients finite: a cut,
        and a subject that the program does not compute by itself."""
        found, attempt = {}, self.attempt
        for site, distance in self.zeros.distances.items():
            if site.is_cut:
                is_hidden = self._moves(site) and not (attempt.is_beside and _is_one_sided(site))
            elif site.subject in attempt.run.zeros and not attempt.is_beside:
                is_computed = site.subject in self._plan.computed and not site.node.construct
                is_pole = isinstance(site.singularity, ZeroOf)
                is_hidden = not is_computed and (is_pole or self._moves(site))
            else:
                continue
            if is_hidden and (lanes := (distance.size == -np.inf).any(1)).any():
                found[site] = lanes
        return found

    def _moves(self, site: Site) -> bool:
        return not self._plan.seeds.isdisjoint(site.node.free)

    @cached_property
    def _live(self) -> list[Node]:
        return live_nodes(self.attempt.evaluator, self.attempt.values.complete, self._outputs)

    def _singular_site(self) -> VerifadError | None:
        """A scalar in a branch that is not taken does no harm."""
        for site in self._at_singularities:
            node = site.node
            if node in self._live or index_in(node) or node not in self._plan.computed:
                return site.fault()
        return None

    def _failed_requirement(self) -> VerifadError | None:
        for requirement in self._plan.postconditions:
            if (self.attempt.values[requirement.holds] == 0).all():
                return UndefinedError(requirement.message)
        return None

    def _undefined(self) -> VerifadError | None:
        """The first fault among the nodes that the point uses, and then among their slopes."""
        evaluator, values = self.attempt.evaluator, self.attempt.values.complete
        for node in self._live:
            if cause := failure(evaluator, values, node):
                return cause
        rules = (self._plan.tape.rules.get(node) for node in self._live)
        products = (p for rule in rules if isinstance(rule, Recurrence) for p in rule.products)
        cause = first_failure(evaluator, values, [p.y for p in products if p.y in values])
        if cause is None or isinstance(cause, RangeError):
            return cause
        return SingularPointError(BRANCH_POINT)

    def _unproven(self) -> VerifadError:
        attempt = self.attempt
        cause = first_failure(attempt.evaluator, attempt.values, self._outputs)
        if cause is None and not attempt.has_converged:
            cause = attempt.evaluator.integrals.losses[-1][1]
        return cause or ComputationError("cannot prove that the function is smooth here")

    def _series_fault(self) -> VerifadError | None:
        """Why coefficients are not finite though the values are."""
        arithmetic, tape, values = self._arithmetic, self._plan.tape, self.attempt.values.complete
        if arithmetic.finite(self.attempt.coefficients).all():
            return None
        for step in tape.steps:
            if isinstance(step, Select) and step.moving and (values[step.switch] == 0).any():
                return KinkError(KINK)
        operations = (node.data.operation for node in tape.rules if node.op == "array")
        if self.attempt.run.ties.are_met and any(isinstance(x, Eigensystem) for x in operations):
            return LevelCrossingError(CROSSING)
        divisors: Sequence[Node] = [x.divisor for x in tape.steps if isinstance(x, Combine)]
        if any((values[node] == 0).any() for node in divisors):
            return SingularPointError(BRANCH_POINT)
        if not all(arithmetic.finite(values[node]).all() for node in tape.values_needed()):
            return SingularPointError(BRANCH_POINT)
        return RangeError(f"a Taylor coefficient overflows in {arithmetic.name}")

    # Integrals

    @cached_property
    def _irregular(self) -> Array:
        """Whether differentiating under an integral may not be valid: at an end of its range and
        inside it, by lane."""
        attempt, watches = self.attempt, self._plan.differentiated
        if attempt.is_beside or not watches or not attempt.request.direction:
            return np.zeros((2, 1), dtype=bool)
        moving = frozenset(self._plan.graph.inputs[name] for name in attempt.request.direction)
        uniformity = Uniformity(attempt.evaluator.integrals, attempt.values, moving)
        return uniformity.doubted(watches, cache(attempt.values_nearby))

    @cached_property
    def _diverges_nearby(self) -> Array:
        """The lanes in which an oscillating tail falls off only for these very inputs."""
        attempt, lanes = self.attempt, np.zeros(self._count, dtype=bool)
        horizons = [
            node
            for node in horizons_in(self._plan.program)
            if any(not self._plan.seeds.isdisjoint(x.free) for x in node.construct.envelopes)
        ]
        if horizons and not attempt.is_beside:
            there, here = attempt.values_nearby().complete, attempt.values.complete
            for node in horizons:
                has_value = [self._arithmetic.finite(x[node]) for x in (here, there)]
                lost = has_value[0] & ~has_value[1]
                lanes |= lost.reshape(len(lost), -1).any(1)
        return lanes

    def _quadrature_fault(self) -> VerifadError | None:
        if not self.attempt.has_converged:
            return self.attempt.evaluator.integrals.losses[-1][1]
        at_an_end, inside = self._irregular[:, 0]
        if inside:
            return ComputationError(MOVING_SINGULARITY)
        return NonUniformError(INVALID) if at_an_end or self._diverges_nearby[0] else None


def checked(request: Request, run: Run, takes_zeros: bool, is_beside: bool = False) -> Checks:
    """Of one point. If it `takes_zeros`, operands that are within a tiny noise of a singular value
    are given that value, one layer of the formula after the other."""
    for _ in range(_MOST_LAYERS):
        checks = Checks(Attempt(request, run, is_beside).expanded())
        if not (takes_zeros and checks.zeros.lanes[0]):
            break
        zeros = checks.zeros.settled(run.bits // 2)
        if all(zeros[node] is run.zeros.get(node) for node in zeros):
            break
        run = replace(run, zeros=zeros)
    return checks


def _is_one_sided(site: Site) -> bool:
    """Whether the function has a value on its cut, so that it is smooth along the cut."""
    return not isinstance(site.singularity, Cut) or site.singularity.has_value
