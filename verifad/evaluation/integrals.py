"""The integrals of one program: their rules, their sums, and the lanes in which they fail."""

from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import ComputationError, VerifadError
from verifad.evaluation.program import Program
from verifad.evaluation.run import Run
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.quadrature.rules import Rule
from verifad.quadrature.terms import Terms
from verifad.quadrature.trapezoid import Failure, Quadrature

_BRANCHES = (
    "an integrand changes branch (abs, maximum, minimum or where) inside the range: "
    "split the integral at that point"
)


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

    def begin(self, bits: int = 0) -> None:
        """Forget the failed lanes; with `bits`, start adapting the rules to that accuracy."""
        self.lost = {}
        for quadrature in self.quadratures.values() if bits else ():
            quadrature.begin(bits)

    def rules(self) -> dict[Node, Rule]:
        if self.arithmetic.rigorous:
            return {}
        return self.hints | {u: quadrature.rule for u, quadrature in self.quadratures.items()}

    def fitted(self, bits: int, order: int) -> dict[Node, Rule]:
        """Hints for a program with like integrands, which needs these bits and this order."""
        if self.arithmetic.rigorous:
            return {}
        return self.hints | {u: q.fitted(bits, order) for u, q in self.quadratures.items()}

    def quadrature(self, abscissa: Node) -> Any:
        if abscissa not in self.quadratures:
            self.quadratures[abscissa] = self._first_quadrature(abscissa)
        return self.quadratures[abscissa]

    def nodes(self, abscissa: Node) -> Array:
        nodes, weights = self.quadrature(abscissa).samples()
        self.weights[abscissa] = self._along(abscissa, weights)
        return self._along(abscissa, nodes)

    def total(self, abscissa: Node, integrand: Array) -> Array:
        terms = self.weights[abscissa] * integrand
        return self.quadratures[abscissa].total(terms, 1 + abscissa.data.depth)

    def value(self, integral: Node, values: Values) -> Array:
        value = self.total(integral.data.abscissa, values[integral.data.body])
        if self._is_lost(integral, value):
            return np.where(self.lost[integral], self.arithmetic.nans(), value)
        return value

    def review(self, values: Values, bits: int, series: Any = None) -> bool:
        """Whether every integral has converged, or failed for good; else improve a rule.

        With `series`, the integrands' Taylor coefficients are judged, not only their values.
        Outer integrals come first, since the inner ones need only suit the nodes that those keep.
        """
        for abscissa in self.program.abscissas:
            integrals = tuple(
                [n for n in self.program.integrals[abscissa] if not series or series.moves(n)]
            )
            if abscissa in self.run.frozen or not integrals:
                continue
            if not series and self._mark_branching(abscissa, values):
                return False
            if not self._judge(
                (series or values).terms(integrals), integrals, values, bits, series
            ):
                return False
        return True

    def _judge(
        self, terms: Terms, integrals: tuple[Node, ...], values: Values, bits: int, series: Any
    ) -> bool:
        abscissa = integrals[0].data.abscissa
        quadrature, plain = self.quadratures[abscissa], not self.arithmetic.rigorous
        terms.exact_start = abscissa in self.program.exact_starts
        # Features must be resolved for the values, and then are for their series as well.
        if insist := plain and bits == self.run.bits and not series:
            terms.ignored = self._ignored(integrals, values, lifting=False)
            terms.sharp = self._find_features(terms, abscissa, values)
        if not terms.sharp and quadrature.accepts(terms, bits):
            if not series:
                self._record(integrals, terms.lanes, terms.mass(quadrature.rule)[None])
            return True
        if not insist:
            terms.ignored = self._ignored(integrals, values, bool(series))
            if plain:
                self._find_features(terms, abscissa, values)
        if series and self.run.sizes:
            terms.floor = self._floor(integrals, terms.lanes, series.order)
        verdict = quadrature.review(terms, bits)
        for node, span in self._record(integrals, terms.lanes, quadrature.mass):
            if isinstance(verdict, Failure) and verdict.lanes[span].any():
                self._lose(node, verdict.lanes[span].reshape(values[node].shape), verdict.error)
        return verdict is True

    def _record(
        self, integrals: tuple[Node, ...], lanes: list[int], mass: Array
    ) -> list[tuple[Node, slice]]:
        """Keep each integral's mass, and say which lanes are its own."""
        spans, end = [], 0
        for node, count in zip(integrals, lanes, strict=True):
            spans.append((node, span := slice(end, end := end + count)))
            self.masses[node] = mass[:, span]
        return spans

    def take_steps(self, other: "Integrals") -> bool:
        """Refine the rules as far as like ones were, and say whether any changed.

        The ends stay: other points may have mass where those of `other` have none.
        """
        before = self.rules()
        for abscissa, quadrature in self.quadratures.items():
            own, theirs = quadrature.rule, other.rules()[abscissa]
            if (own.shift, own.folded) == (theirs.shift, theirs.folded) and theirs.step < own.step:
                quadrature.rule = own._replace(step=theirs.step)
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

            return Panels(self.run, abscissa.data.infinite)
        if abscissa in self.run.frozen:
            return Quadrature(self.run, self.run.frozen[abscissa])
        rule, even = self.hints.get(abscissa), abscissa in self.program.even
        if rule and rule.folded and not even:
            rule = None
        return Quadrature(
            self.run, rule or Rule.probe(abscissa.data.infinite), even and (not rule or rule.folded)
        )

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

    def _floor(self, integrals: tuple[Node, ...], lanes: list[int], order: int) -> Array:
        floors = []
        for node, count in zip(integrals, lanes, strict=True):
            known = self.run.sizes.get(node, np.empty(0))
            floor = known.max(1, keepdims=True) if len(known) == order + 1 else -np.inf
            floors.append(np.broadcast_to(floor, (order + 1, count)))
        return np.hstack(floors)

    def _find_features(self, terms: Terms, abscissa: Node, values: Values) -> bool:
        """Mark the nodes next to features, and say whether any is unresolved."""
        if self.lost and terms.vanish():
            return False
        axis, count = 2 + abscissa.data.depth, len(self.quadratures[abscissa].rule.indices)
        unresolved = False
        for find, operands in self.program.watches[abscissa].items():
            parts = [part.swapaxes(axis, -1).reshape(-1, count) for part in values.rough(operands)]
            nodes, sharp = find(parts[0] if len(parts) == 1 else np.concatenate(parts))
            terms.peaks += nodes.tolist()
            unresolved |= sharp
        return unresolved

    def _mark_branching(self, abscissa: Node, values: Values) -> bool:
        """A branch point inside the range moves with the inputs, which no node would notice."""
        if self.arithmetic.rigorous or not self.program.switches[abscissa]:
            return False
        rule, axis = self.quadratures[abscissa].rule, 1 + abscissa.data.depth
        gap, blur = rule.log_gap(rule.positions), 0.45 * self.arithmetic.bits
        inside = self._along(abscissa, (gap > -blur) & ((gap < blur) | rule.infinite))
        losses = len(self.losses)
        for select in self.program.switches[abscissa]:
            switch = values[select.args[0]]
            below, above = (
                (side & inside).any(axis, keepdims=True) for side in (switch < 0, switch > 0)
            )
            for node in self.program.integrals[abscissa] if (below & above).any() else ():
                if select in self.program.integrand(node):
                    lanes = below & above & self.arithmetic.finite(values[node])
                    if lanes.any():
                        self._lose(node, lanes, ComputationError(_BRANCHES))
        return len(self.losses) > losses
