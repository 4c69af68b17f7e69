"""The integrals of one program: their rules, their sums, and the lanes in which they fail."""

from collections.abc import Callable, Container, Mapping
from functools import partial
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import VerifadError
from verifad.evaluation.program import Program
from verifad.evaluation.run import Run
from verifad.evaluation.survey import Survey
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.quadrature.features import Features, find
from verifad.quadrature.rules import Rule
from verifad.quadrature.terms import Terms
from verifad.quadrature.trapezoid import Failure, Quadrature
from verifad.quadrature.windows import Window

_NEGLIGIBLE_BITS = 10  # below the tolerance, for a subinterval whose features are left unseen
_FAINT_BITS = 48  # below the tolerance, for a whole piece: room for the ratio of their widths
_MANY_NODES = 60
_NOISE_BITS = 4  # perturbed terms differ by 80 times their rounding errors, and these partly cancel

PerturbedTerms = Callable[[tuple[Node, ...]], list[Terms]]
"""The terms of these integrals in two perturbed runs."""


class Integrals:
    def __init__(self, program: Program, run: Run, order: int) -> None:
        self.program, self.run, self.arithmetic = program, run, run.arithmetic
        self.order = order
        """Of the series that will be built on the values."""
        self.quadratures: dict[Node, Any] = {}
        """By abscissa, made at first use: by then a solve may have found a good rule."""
        self.hints: dict[Node, Rule] = {}
        self.masses: dict[Node, Array] = {}
        """log2 of the integral of |integrand|, by integral, with the axes (order, lane)."""
        self.losses: list[tuple[Node, VerifadError]] = []
        self.weights: dict[Node, Array] = {}
        self.lost: dict[Node, Array] = {}
        self.direct: Container[Node] = ()
        """The integrals that results are made of. For a solve it is enough to reach the noise."""
        self.trusted: Container[Node] = ()
        """The abscissas whose hints were surveyed for these very integrands."""
        self.singular: dict[Node, Array] = {}
        """By abscissa, the places inside the range at which a function is singular."""
        self.sums: dict[Node, Rule] = {}
        self._floors: dict[Any, Array] = {}

    def begin(self, bits: int = 0) -> None:
        """Forget the failed lanes; with `bits`, start adapting the rules to that accuracy."""
        self.lost = {}
        for quadrature in self.quadratures.values() if bits else ():
            quadrature.begin(bits)

    def rules(self) -> dict[Node, Rule]:
        if self.arithmetic.rigorous:
            return {}
        return self.hints | {u: self._marked(u, q.rule) for u, q in self.quadratures.items()}

    def fitted(self, bits: int, order: int) -> dict[Node, Rule]:
        """Hints for a program with like integrands, which needs these bits and this order."""
        if self.arithmetic.rigorous:
            return {}
        fitted = {u: self._marked(u, q.fitted(bits, order)) for u, q in self.quadratures.items()}
        return self.hints | fitted

    @property
    def window_bits(self) -> int:
        """A rule that is frozen keeps its window, whatever the precision."""
        marks = (rule.window_bits for rule in self.run.frozen.values())
        return max(marks, default=0) or self.run.bits

    def _has_window(self, abscissa: Node) -> bool:
        return self.program.watches[abscissa][0].has_window

    def _marked(self, abscissa: Node, rule: Rule) -> Rule:
        return rule._replace(window_bits=self.window_bits) if self._has_window(abscissa) else rule

    def quadrature(self, abscissa: Node) -> Any:
        if abscissa not in self.quadratures:
            self.quadratures[abscissa] = first = self._first_quadrature(abscissa)
            if abscissa in self.trusted and getattr(first, "rule", None) == self.hints.get(
                abscissa
            ):
                first.surveyed = self.hints.get(abscissa)
        return self.quadratures[abscissa]

    def rule(self, abscissa: Node) -> Rule:
        return self.sums[abscissa] if abscissa.data.counts else self.quadrature(abscissa).rule

    def count_terms(self, index: Node, values: Mapping[Node, Array]) -> None:
        """A sum has as many as its longest lane."""
        counts = (self.arithmetic.log2(values[n.data.end]) for n in self.program.integrals[index])
        most = max(np.nanmax(count, initial=0) for count in counts)
        self.sums[index] = Rule.counting(round(2**most))

    def nodes(self, abscissa: Node, values: Values) -> Array:
        if abscissa.data.counts:
            self.count_terms(abscissa, values)
            return self.arithmetic.array(self.index(abscissa))
        nodes, weights = self.quadrature(abscissa).samples()
        self.weights[abscissa] = self._along(abscissa, weights)
        return self._along(abscissa, nodes)

    def index(self, node: Node) -> Array:
        """Of a sum's terms, as integers; 0 for any other node."""
        if node not in self.sums:
            return np.array(0)
        return self._along(node, np.arange(self.sums[node].size))

    def total(self, abscissa: Any, integrand: Array) -> Array:
        if abscissa.is_index:
            if integrand.shape[-1] == 1:
                return integrand * abscissa.data.source
            return self.arithmetic.sum(integrand)
        if abscissa.data.counts:
            return self.arithmetic.sum(integrand, 1 + abscissa.data.depth)
        terms = self.weights[abscissa] * integrand
        return self.quadratures[abscissa].total(terms, 1 + abscissa.data.depth)

    def value(self, integral: Node, integrand: Array) -> Array:
        value = self.total(integral.data.abscissa, integrand)
        if self._is_lost(integral, value):
            return np.where(self.lost[integral], self.arithmetic.nans(), value)
        return value

    def review(
        self, values: Values, bits: int, perturbed: PerturbedTerms, series: Any = None
    ) -> bool:
        """Whether every integral has converged, or failed for good; else improve a rule.

        With `series`, the integrands' Taylor coefficients are tested, not only their values.
        Outer integrals come first, since the inner ones need only suit the nodes that those keep.
        But an outer one that needs many nodes may only be following the errors of an inner one.
        """
        has_converged = True
        for abscissa in self.program.watches:
            integrals = tuple(
                [n for n in self.program.integrals[abscissa] if not series or series.moves(n)]
            )
            if abscissa in self.run.frozen or not integrals:
                continue
            terms = (series or values).terms(integrals)
            terms.exact_start = abscissa in self.program.exact_starts
            terms.oscillates = any(watch.is_periodic for watch in self.program.watches[abscissa])
            terms.noise = partial(self._noise, perturbed, integrals, terms)
            if not self._test_convergence(terms, integrals, values, bits, bool(series)):
                has_converged = False
                if not self._may_follow_errors(abscissa):
                    break
        if not has_converged:
            return False
        for index, rule in () if series or self.arithmetic.rigorous else self.sums.items():
            terms = values.terms(sums := tuple(self.program.integrals[index]))
            self._record(sums, terms.lanes, terms.mass(rule)[None])
        return True

    def _may_follow_errors(self, abscissa: Node) -> bool:
        """Whether it is a long rule around an oscillating tail, whose first rules are far off."""
        if self.arithmetic.rigorous or self.quadratures[abscissa].rule.size < _MANY_NODES:
            return False
        depth = abscissa.data.depth
        return any(u.data.depth > depth and self._has_window(u) for u in self.program.watches)

    def _test_convergence(
        self, terms: Terms, integrals: tuple[Node, ...], values: Values, bits: int, lifting: bool
    ) -> bool:
        abscissa = integrals[0].data.abscissa
        quadrature = self.quadratures[abscissa]
        rule: Any = None if self.arithmetic.rigorous else quadrature.rule
        verdict: Any = True
        if rule and abscissa.data.is_piece:
            terms.floor = np.maximum(terms.floor, self._floor(integrals, values, terms, rule))
        if quadrature.accepts(terms, bits):
            if not lifting:
                self._record(integrals, terms.lanes, terms.mass(rule)[None])
        else:
            terms.ignored = self._ignored(integrals, values, lifting)
            accepts_noise = [self.run.accepts_noise or n not in self.direct for n in integrals]
            terms.accepts_noise = np.repeat(accepts_noise, terms.lanes)
            verdict = quadrature.review(terms, bits)
            self._record(integrals, terms.lanes, quadrature.mass)
        # What the nodes see of the values, they see of the series too.
        if rule and lifting:
            quadrature.surveyed = quadrature.rule
        elif rule and bits == self.run.bits and not self._any_lost(integrals):
            verdict = self._survey(abscissa, values, terms, rule, verdict)
        if isinstance(verdict, Failure):
            for node, lanes in zip(
                integrals, np.split(verdict.lanes, np.cumsum(terms.lanes)), strict=False
            ):
                if lanes.any():
                    self._lose(node, lanes.reshape(values[node].shape), verdict.error)
        return verdict is True

    def _floor(self, pieces: tuple[Node, ...], values: Values, terms: Terms, rule: Rule) -> Any:
        """A piece far out in a tail is steep, and adds nothing to the heaviest one beside it."""
        of, mass = pieces[0].data.abscissa.data, terms.sums(rule)[0]
        if not of.infinite:
            heaviest = [
                part.reshape(-1, *values[node].shape).max(1 + of.depth).reshape(len(mass), -1)
                for node, part in zip(
                    pieces, np.split(mass, np.cumsum(terms.lanes), 1), strict=False
                )
            ]
            least = np.nan_to_num(np.hstack(heaviest), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
            self._floors[of.source, len(mass)] = least.min(1, keepdims=True)
        return self._floors.get((of.source, len(mass)), -np.inf) - self.run.bits - _FAINT_BITS

    def _survey(
        self, abscissa: Node, values: Values, terms: Terms, used: Rule, verdict: Any
    ) -> Any:
        """The `verdict` on the rule that was `used` stands if the next one misses nothing."""
        quadrature, watches = self.quadratures[abscissa], self.program.watches[abscissa]
        rule = used if isinstance(verdict, Failure) else quadrature.rule
        if rule == quadrature.surveyed:
            return verdict
        found = [Features(np.zeros(0), np.zeros(0))]
        for watch in (watch for watch in watches if watch.heights.roots):
            tolerances = (self.masses[n][0] - self.run.bits for n in watch.integrals)
            floors = [np.maximum(x - _NEGLIGIBLE_BITS, np.max(terms.floor)) for x in tolerances]
            found.append(find(rule, Survey(watch, values, used, floors)))
        features = Features(*map(np.concatenate, zip(*found, strict=True)))
        self.singular[abscissa] = np.unique(features.places[features.widths <= 0])
        if (seen := quadrature.see(rule, features, terms)) is not True:
            return seen
        if rule == used or not any(watch.heights.sampled for watch in watches):
            quadrature.surveyed = rule
        return verdict

    def _any_lost(self, integrals: tuple[Node, ...]) -> bool:
        return bool(self.lost) and any(node in self.lost for node in integrals)

    def _noise(self, perturbed: PerturbedTerms, integrals: tuple[Node, ...], terms: Terms) -> Array:
        first, second = perturbed(integrals)
        arithmetic, blocks = first.arithmetic, []
        for a, b, lanes in zip(first.blocks, second.blocks, terms.lanes, strict=True):
            gaps = np.where(arithmetic.finite(a - b), a - b, arithmetic.zeros(()))
            blocks.append(gaps[:, np.arange(lanes) % gaps.shape[1]])
        rule = self.quadratures[integrals[0].data.abscissa].rule
        scale = arithmetic.bits - self.arithmetic.bits - _NOISE_BITS
        return Terms(arithmetic, blocks).sums(rule)[0] + scale

    def _record(self, integrals: tuple[Node, ...], lanes: list[int], mass: Array) -> None:
        end = 0
        for node, count in zip(integrals, lanes, strict=True):
            self.masses[node] = mass[:, end : (end := end + count)]

    def take_steps(self, other: "Integrals") -> bool:
        """Refine the rules as far as like ones were, and say whether any changed.

        The ends stay: other points may have mass where those of `other` have none.
        """
        before = self.rules()
        for abscissa, quadrature in self.quadratures.items():
            own, theirs = quadrature.rule, other.rules()[abscissa]
            if (own.shift, own.folded, own.cuts) == (
                theirs.shift,
                theirs.folded,
                theirs.cuts,
            ) and theirs.step < own.step:
                quadrature.rule = quadrature.surveyed = own._replace(step=theirs.step)
        return self.rules() != before

    def probing(self) -> bool:
        """Whether a rule is still the first guess, which a review will want every term of."""
        return any(q.rule == Rule.probe(q.rule.infinite) for q in self.quadratures.values())

    def promising(self) -> bool:
        """Whether the rule just refined is the only one, and should do for a search."""
        return [quadrature.promising for quadrature in self.quadratures.values()] == [True]

    def _first_quadrature(self, abscissa: Node) -> Any:
        if self.arithmetic.rigorous:
            from verifad.quadrature.panels import Panels

            return Panels(self.run, abscissa.data.infinite, self.order)
        if abscissa in self.run.frozen:
            return Quadrature(self.run, self.run.frozen[abscissa])
        rule, even = self.hints.get(abscissa), abscissa in self.program.even
        if rule and rule.folded and not even:
            rule = None
        if self._has_window(abscissa) and not (rule and rule.window_bits == self.window_bits):
            rule = Window(self.window_bits).rule()
        if not (rule or abscissa.data.infinite) and self._suits_gauss(abscissa):
            rule = Rule.gauss_probe()
        return Quadrature(
            self.run, rule or Rule.probe(abscissa.data.infinite), even and (not rule or rule.folded)
        )

    def _suits_gauss(self, abscissa: Node) -> bool:
        """Gauss nodes are few, and keep away from the ends."""
        watches = self.program.watches[abscissa]
        return self.program.depth > 2 or any(watch.has_removable_end for watch in watches)

    def _along(self, abscissa: Node, array: Array) -> Array:
        shape = [1] * self.program.ndim
        shape[1 + abscissa.data.depth] = -1
        return array.reshape(shape)

    def _is_lost(self, node: Node, value: Array) -> bool:
        return node in self.lost and self.lost[node].shape == value.shape

    def _lose(self, node: Node, lanes: Array, cause: VerifadError) -> None:
        self.lost[node] = lanes | self.lost[node] if self._is_lost(node, lanes) else lanes
        self.losses.append((node, cause))

    def _ignored(self, integrals: tuple[Node, ...], values: Values, lifting: bool) -> Array | None:
        """The lanes that have failed already, if there are any."""
        if lifting and not self.arithmetic.rigorous:
            failed = ~self.arithmetic.finite(np.concatenate([values[n] for n in integrals], None))
        elif self.lost:
            masks = (
                self.lost[n] if self._is_lost(n, values[n]) else np.zeros(values[n].shape, bool)
                for n in integrals
            )
            failed = np.concatenate(list(masks), None)
        else:
            return None
        return failed if failed.any() else None
