"""The integrals of one program: their rules, their sums, and the lanes in which they fail."""

from dataclasses import replace
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import ComputationError, VerifadError
from verifad.evaluation.program import Program, Values
from verifad.evaluation.run import Run
from verifad.expression.graph import Node
from verifad.quadrature.rules import Rule
from verifad.quadrature.trapezoid import Failure, Quadrature, Terms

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
        self.weights: Values = {}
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

    def review(self, values: Values, bits: int, series: Values | None = None) -> bool:
        """Whether every integral has converged, or failed for good; else improve a rule.

        With `series`, the integrands' Taylor coefficients are judged, not only their values.
        Outer integrals come first, since the inner ones need only suit the nodes that those keep.
        """
        for abscissa in self.program.abscissas:
            integrals = [n for n in self.program.integrals[abscissa] if not series or n in series]
            if abscissa in self.run.frozen or not integrals:
                continue
            if not series and self._mark_branching(abscissa, values):
                return False
            blocks = [self._block(node, values, series) for node in integrals]
            terms = Terms(blocks, all(node.data.exact_start for node in integrals))
            if series and self.run.sizes:
                terms.floor = np.hstack(
                    [self._floor(*pair) for pair in zip(integrals, blocks, strict=True)]
                )
            if not self.arithmetic.rigorous:
                self._find_features(terms, abscissa, values, insist=bits == self.run.bits)
            quadrature = self.quadratures[abscissa]
            verdict, end = quadrature.review(terms, bits), 0
            for node, block in zip(integrals, blocks, strict=True):
                span = slice(end, end := end + block.shape[1])
                self.masses[node] = quadrature.mass[:, span]
                if isinstance(verdict, Failure) and verdict.lanes[span].any():
                    self._lose(node, verdict.lanes[span].reshape(values[node].shape), verdict.error)
            if verdict is not True:
                return False
        return True

    def _first_quadrature(self, abscissa: Node) -> Any:
        if self.arithmetic.rigorous:
            from verifad.quadrature.panels import Panels

            return Panels(self.run, abscissa.data.infinite)
        if abscissa in self.run.frozen:
            return Quadrature(self.run, self.run.frozen[abscissa])
        rule, even = self.hints.get(abscissa), abscissa in self.program.even
        if rule and rule.folded and not even:
            rule = None
        if rule and self.order and self.arithmetic.native:
            # High orders need more nodes than the value, and a second sweep costs more than they.
            rule = replace(rule.finer(1 + min(self.order, 24) / 40), high=rule.high + 0.2)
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

    def _block(self, node: Node, values: Values, series: Values | None) -> Array:
        """The integrand by (order, lane, node), with zeros in the lanes that have failed."""
        abscissa = node.data.abscissa
        block = series[node] if series else values[node.data.body][None]
        if abscissa not in node.data.body.free:
            block = block + self.arithmetic.zeros((1, *self.nodes(abscissa).shape))
        failed = None
        if series and not self.arithmetic.rigorous:
            failed = ~self.arithmetic.finite(values[node])
        elif self._is_lost(node, values[node]):
            failed = self.lost[node]
        if failed is not None and failed.any():
            block = np.where(failed, self.arithmetic.zeros(()), block)
        if block.ndim == 3:
            return block
        block = np.moveaxis(block, 2 + abscissa.data.depth, -1)
        return block.reshape(len(block), -1, block.shape[-1])

    def _floor(self, node: Node, block: Array) -> Array:
        known = self.run.sizes.get(node, np.empty(0))
        floor = known.max(1, keepdims=True) if len(known) == len(block) else -np.inf
        return np.broadcast_to(floor, block.shape[:2])

    def _find_features(self, terms: Terms, abscissa: Node, values: Values, insist: bool) -> None:
        if self.lost and not any(block.any() for block in terms.blocks):
            return
        axis, count = 1 + abscissa.data.depth, len(self.quadratures[abscissa].rule.indices)
        for find, operands in self.program.watches[abscissa].items():
            rows = np.concatenate(
                [values[n].swapaxes(axis, -1).reshape(-1, count) for n in operands]
            )
            nodes, sharp = find(self.arithmetic.real(rows).astype(float, copy=False))
            terms.peaks += nodes.tolist()
            terms.sharp |= sharp and insist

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
