"""Whether a divisor, a switch or a distance to a cut is zero, for all that rounding can tell.

It is if perturbed runs move it by its own size. Nothing that is exact is perturbed, so a true zero
that involves no rounding stays put, and shows as a value or a coefficient that is not finite.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.engine.noise import AMPLE, CLOSE, Sampling, ample_units
from verifad.engine.request import Request
from verifad.engine.sites import Site
from verifad.evaluation.evaluator import Evaluator, altered
from verifad.evaluation.perturbation import Alteration, Perturbation
from verifad.evaluation.run import Cost, SingularValue
from verifad.evaluation.values import Values
from verifad.expression.graph import Node, topological
from verifad.matrices.ties import Ties

Inputs = Callable[[Array, Alteration], list[Array]]
"""The inputs at these lanes, altered."""


class Distance(NamedTuple):
    """From a subject to its nearest singular value, by (lane, entry)."""

    size: Array
    """log2; NaN where there is no such value."""
    nearest: Array


class RoundedZeros:
    """`main` has evaluated the request's program, and its solutions and rules are used again.

    If integrals count as `exact`, only their rounding is measured, and not their tolerance.
    The perturbed runs may have other `ties` than `main`.
    """

    def __init__(
        self,
        request: Request,
        main: Evaluator,
        inputs: Inputs,
        exact: bool,
        ties: Ties | None = None,
    ) -> None:
        self._ties = ties or replace(main.run.ties)  # A tie that a perturbation makes is none.
        self._sites, self._count = request.plan.sites(request.is_complex), request.count
        self._main, self._inputs, self._arithmetic = main, inputs, main.arithmetic
        self._integral_bits = 0 if exact else main.run.bits
        self.distances: dict[Site, Distance] = {}
        self.noises: dict[Site, Array] = {}
        """log2 of how far each subject moves, by (lane, entry)."""
        if self._sites:
            self._measure()
        self.lanes = self.lanes_at(self._sites)
        """Whether each point has one."""

    def lanes_at(self, sites: Sequence[Site]) -> Array:
        found = np.zeros(self._count, dtype=bool)
        for site in sites:
            found |= self._is_zero(site).any(1)
        return found

    def sites(self) -> list[Site]:
        """Those that have one, at a single point."""
        return [site for site in self.noises if self._is_zero(site).any()]

    def settled(self, bits: int) -> dict[Node, SingularValue]:
        """The singular values to give to subjects whose noise is below 2**-bits, at one point.

        A subject that is computed from another one has to wait, since it changes with that.
        """
        sites = [site for site in self.sites() if not site.is_of_matrix]
        subjects = {site.subject for site in sites}
        found = dict(self._main.run.zeros)
        for site in sites:
            if not subjects.isdisjoint(topological(site.subject.args)):
                continue
            where = (self._is_zero(site) & (self.noises[site] < -bits))[0]
            if where.any():
                value = self.distances[site].nearest[0]
                if before := found.get(site.subject):
                    where, value = where | before.where, np.where(where, value, before.value)
                found[site.subject] = SingularValue(where, value)
        return found

    def _is_zero(self, site: Site) -> Array:
        noise = self.noises[site]
        return (self.distances[site].size <= noise) & (noise > -np.inf)

    def _measure(self) -> None:
        """One run with large moves clears most points. The others get several with small ones."""
        main, program, everyone = self._main, self._sites.program, np.arange(self._count)
        self._run = replace(main.run, frozen=main.integrals.rules(), cost=Cost())
        # Compiling pays only for integrals, and compiled code keeps no arrays.
        self._make = main.run.make_evaluator if program.integrals else Evaluator
        self._evaluator = evaluator = self._make(program, self._run)
        evaluator.given_solutions = main.solutions_at(everyone)
        self._values = evaluator.sweep(self._inputs(everyone, Alteration(self._arithmetic)))
        self.distances = {site: self._distance(site) for site in self._sites}
        doubted = everyone
        has_one_size = self._run.compiled and self._arithmetic.native and self._run.frozen
        if not has_one_size:  # Compiled float64 can make only the small moves.
            self._sample(everyone, AMPLE._replace(units=ample_units(self._arithmetic)))
            doubted = np.flatnonzero(self.lanes_at(self._sites))
        if doubted.size:
            self._sample(doubted, CLOSE)

    def _by_entry(self, values: Values, node: Node, lanes: int) -> Array:
        value = values[node]
        value = value.reshape(len(value) if value.ndim else 1, -1)
        if len(value) == lanes:
            return value
        return np.broadcast_to(value, (lanes, value.shape[1]))

    def _distance(self, site: Site) -> Distance:
        arithmetic = self._arithmetic
        subject = self._by_entry(self._values, site.subject, self._count)
        nearest = site.singularity.nearest(arithmetic, subject)
        size = arithmetic.log2(subject - nearest)
        if site.condition:
            condition = self._by_entry(self._values, site.condition, self._count)
            is_met: Any = arithmetic.real(condition) < 0
            if is_met.shape[1] > size.shape[1]:
                is_met = is_met.any(1, keepdims=True)
            size = np.where(is_met, size, np.nan)
        return Distance(size, np.broadcast_to(nearest, subject.shape))

    def _sample(self, points: Array, sampling: Sampling) -> None:
        arithmetic, lanes = self._arithmetic, points.repeat(sampling.samples)
        perturbation = Perturbation(arithmetic, sampling.units, self._integral_bits)
        run = replace(self._run, ties=self._ties)
        evaluator = altered(self._sites.program, run, perturbation, self._make)
        evaluator.given_solutions = self._evaluator.solutions_at(lanes)
        evaluator.least_lanes = len(lanes)
        values = evaluator.sweep(self._inputs(lanes, perturbation))
        for site in self._sites:
            here = self._by_entry(self._values, site.subject, self._count)[lanes]
            there = self._by_entry(values, site.subject, len(lanes))
            move = there - here
            if site.is_cut:  # Only a move across the cut counts, and none along it.
                nearest = site.singularity.nearest
                move = (there - nearest(arithmetic, there)) - (here - nearest(arithmetic, here))
            moves = arithmetic.log2(move).reshape(len(points), sampling.samples, -1)
            noise = np.full(self.distances[site].size.shape, -np.inf)
            noise[points] = np.fmax.reduce(moves, axis=1)
            self.noises[site] = noise
