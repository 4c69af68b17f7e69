"""Evaluate a program. A lane that fails holds NaN, and the cause is kept for the asking."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import ComputationError, VerifadError
from verifad.expression.binders import System
from verifad.expression.graph import Node
from verifad.numerics.linear import invert
from verifad.numerics.program import Program, Values
from verifad.numerics.quadrature import Failure, Quadrature, Terms, total
from verifad.numerics.roots import Solver
from verifad.numerics.rules import Rule
from verifad.numerics.run import Run

_JITTER_BITS = 3
_ROUNDS = 400


class Evaluator:
    def __init__(self, program: Program, run: Run) -> None:
        self.program, self.run, self.arithmetic = program, run, run.arithmetic
        self.quadratures: dict[Node, Any] = {}
        """By abscissa, made at first use: by then a solve may have found a good rule."""
        self.hints: dict[Node, Rule] = {}
        self.causes: dict[Node, VerifadError] = {}
        self.masses: dict[Node, Array] = {}
        """log2 of the integral of |integrand|, by integral, with the axes (order, lane)."""
        self.losses = 0
        self.last_loss: VerifadError | None = None
        self._solvers: dict[System, Solver] = {}
        self._inverses: dict[tuple[Node, ...], Array] = {}
        self._lost: dict[Node, Array] = {}

    def evaluate(
        self, inputs: Sequence[Array], bits: int | None = None, restart: bool = True
    ) -> Values:
        """The value of every node, from one array of lanes for each input.

        Without `restart` the inputs are those of the last call, and adaptation carries on.
        """
        self._lost = {}
        for quadrature in self.quadratures.values() if restart else ():
            quadrature.begin()
        for _ in range(_ROUNDS):
            values = self.sweep(inputs)
            if self.review(values, bits or self.run.bits):
                return values
        raise ComputationError("an integral does not converge: no rule suits all its integrands")

    def sweep(
        self, inputs: Sequence[Array], disturb: Callable[[Array], Array] | None = None
    ) -> Values:
        """One pass with the rules as they are."""
        constants, steps = self.program.bind(self.arithmetic)
        values = dict(constants)
        shape = (-1,) + (1,) * (self.program.ndim - 1)
        for node, array in zip(self.program.inputs, inputs, strict=True):
            values[node] = (disturb(array) if disturb else array).reshape(shape)
        self._inverses = {}
        for node, function, args in steps:
            if function is None:
                value = self._compound(node, values)
            elif len(args) == 2:
                value = function(values[args[0]], values[args[1]])
            else:
                value = function(*[values[arg] for arg in args])
            values[node] = disturb(value) if disturb else value
        return values

    def noise(self, inputs: Sequence[Array]) -> list[Array]:
        """The rounding error of each output, by lane: how far it moves when every value is shaken."""
        random, count = np.random.default_rng(0), max(map(len, inputs), default=1)
        ulp = np.array(self.arithmetic.power_of_two(_JITTER_BITS - self.arithmetic.bits))
        factors = 1 + self.arithmetic.array([-2, -1, 1, 2, -1.5, 1.5]) * ulp

        def disturb(value: Array) -> Array:
            return value * factors[random.integers(len(factors), size=value.shape)]

        self._lost = {}
        runs = [self.outputs(self.sweep(inputs, disturb if i else None), count) for i in range(5)]
        spread = sum(abs(shaken - runs[0]) for shaken in runs[1:])
        return list(spread / 2 ** (_JITTER_BITS + 1))

    def outputs(self, values: Values, count: int) -> Array:
        """The outputs with the axes (output, lane)."""
        arrays = [values[node] for node in self.program.outputs]
        result = np.empty((len(arrays), count), dtype=np.result_type(*[a.dtype for a in arrays]))
        for row, array in zip(result, arrays, strict=True):
            row[:] = array.ravel()
        return result

    def weights(self, abscissa: Node) -> Array:
        return self._along(abscissa, self.quadratures[abscissa].samples()[1])

    def _along(self, abscissa: Node, array: Array) -> Array:
        return array.reshape(
            (1,) * (1 + abscissa.data.depth)
            + (-1,)
            + (1,) * (self.program.ndim - 2 - abscissa.data.depth)
        )

    def _compound(self, node: Node, values: Values) -> Array:
        if node.op == "variable":
            if node not in self.quadratures:
                self.quadratures[node] = self._quadrature(node)
            return self._along(node, self.quadratures[node].samples()[0])
        if node.op == "integral":
            abscissa = node.data.abscissa
            terms = self.weights(abscissa) * values[node.data.body]
            value = self.integrate(abscissa, terms)
            return (
                np.where(self._lost[node], self._nan(), value)
                if self._is_lost(node, value)
                else value
            )
        if node.op == "inverse":
            if node.args not in self._inverses:
                entries = np.stack(self._broadcast([values[arg] for arg in node.args]), axis=-1)
                size = math.isqrt(len(node.args))
                matrices = invert(self.arithmetic, entries.reshape(-1, size, size))[0]
                self._inverses[node.args] = matrices.reshape(*entries.shape[:-1], size, size)
            return self._inverses[node.args][(..., *node.data)]
        return self._root(node, values)

    def integrate(self, abscissa: Node, terms: Array) -> Array:
        if self.arithmetic.rigorous:
            return self.quadratures[abscissa].total(terms, 1 + abscissa.data.depth)
        return total(self.arithmetic, terms, 1 + abscissa.data.depth)

    def _quadrature(self, abscissa: Node) -> Any:
        if self.arithmetic.rigorous:
            from verifad.numerics.panels import Panels

            return Panels(self.run, abscissa.data)
        rule = self.run.frozen.get(abscissa) or self.hints.get(abscissa)
        return Quadrature(self.run, rule or Rule.probe(abscissa.data.infinite))

    def _is_lost(self, node: Node, value: Array) -> bool:
        return node in self._lost and self._lost[node].shape == value.shape

    def _nan(self) -> Array:
        return np.array(self.arithmetic.nan(), dtype=self.arithmetic.dtype)

    def _broadcast(self, arrays: list[Array]) -> list[Array]:
        shape = np.broadcast_shapes((1,) * self.program.ndim, *{array.shape for array in arrays})
        return [
            array if array.shape == shape else np.broadcast_to(array, shape) for array in arrays
        ]

    def _root(self, node: Node, values: Values) -> Array:
        system, index = node.data
        if system not in self._solvers:
            self._solvers[system] = Solver(self.program.equations[system], self.run, Evaluator)
        solver = self._solvers[system]
        operands = self.program.operands(node)
        if self.arithmetic.rigorous and any(
            arg.free & set(self.program.abscissas) for arg in operands
        ):
            raise ComputationError("cannot prove a solve inside an integral")
        arrays = [values[arg] for arg in operands]
        shape = np.broadcast_shapes((1,) * self.program.ndim, *{array.shape for array in arrays})
        flat = [
            a.ravel() if a.size == 1 or a.shape == shape else np.broadcast_to(a, shape).ravel()
            for a in arrays
        ]
        solution = solver.solve(flat, math.prod(shape))
        self.hints.update(solver.evaluator.rules())
        if solver.cause is not None:
            self.causes[node] = solver.cause
        return solution[:, index].reshape(shape)

    def rules(self) -> dict[Node, Rule]:
        if self.arithmetic.rigorous:
            return {}
        return self.hints | {u: quadrature.rule for u, quadrature in self.quadratures.items()}

    def review(self, values: Values, bits: int, series: Values | None = None) -> bool:
        """Whether every integral has converged, or failed for good; else improve a rule.

        With `series`, the Taylor coefficients of the integrands are judged, not only their values.
        Outer integrals come first, since the inner ones need only suit the nodes that those keep.
        """
        for abscissa in self.program.abscissas:
            if abscissa in self.run.frozen:
                continue
            integrals = [
                n for n in self.program.integrals[abscissa] if series is None or n in series
            ]
            if not integrals:
                continue
            if (
                series is None
                and not self.arithmetic.rigorous
                and self._mark_branching(abscissa, values)
            ):
                return False
            terms, spans = self._terms(abscissa, integrals, values, series)
            quadrature = self.quadratures[abscissa]
            verdict = quadrature.review(terms, bits, max(span.stop - span.start for span in spans))
            for node, span in zip(integrals, spans, strict=True):
                self.masses[node] = quadrature.mass[:, span]
                if isinstance(verdict, Failure) and verdict.lanes[span].any():
                    self._lose(node, verdict.lanes[span].reshape(values[node].shape), verdict.error)
            if verdict is not True:
                return False
        return True

    def _lose(self, node: Node, lanes: Array, cause: VerifadError) -> None:
        self._lost[node] = lanes | self._lost[node] if self._is_lost(node, lanes) else lanes
        self.causes[node] = self.last_loss = cause
        self.losses += 1

    def _terms(
        self, abscissa: Node, integrals: list[Node], values: Values, series: Values | None
    ) -> tuple[Terms, list[slice]]:
        weights, axis = self.weights(abscissa), 2 + abscissa.data.depth
        blocks, spans, start = [], [], 0
        for node in integrals:
            block = weights * (values[node.data.body][None] if series is None else series[node])
            block = block.reshape(1, *block.shape) if block.ndim == self.program.ndim else block
            if series is not None and not self.arithmetic.rigorous:
                block = self._without(block, ~self.arithmetic.finite(values[node]))
            elif self._is_lost(node, values[node]):
                block = self._without(block, self._lost[node])
            if axis != block.ndim - 1:
                block = np.moveaxis(block, axis, -1)
            blocks.append(block.reshape(len(block), -1, weights.size))
            spans.append(slice(start, start := start + blocks[-1].shape[1]))
        terms = Terms(
            np.concatenate(blocks, axis=1), exact_start=all(n.data.exact_start for n in integrals)
        )
        if series is not None and self.run.sizes:
            terms.floor = np.full(terms.values.shape[:2], -np.inf)
            for node, span in zip(integrals, spans, strict=True):
                if len(self.run.sizes.get(node, ())) == len(terms.floor):
                    terms.floor[:, span] = self.run.sizes[node].max(1, keepdims=True)
        if not self.arithmetic.rigorous:
            terms = self._with_peaks(terms, abscissa, values)
        return terms, spans

    def _without(self, block: Array, lanes: Array) -> Array:
        return np.where(lanes, self.arithmetic.zeros(()), block) if lanes.any() else block

    def _with_peaks(self, terms: Terms, abscissa: Node, values: Values) -> Terms:
        """A narrow Gaussian can hide between the nodes, but the maximum of its exponent cannot."""
        count = terms.values.shape[-1]
        for node in (
            self.program.exponents[abscissa] if terms.values.any() or not self._lost else ()
        ):
            exponent = self.arithmetic.real(values[node.args[0]]).astype(float)
            exponent = np.moveaxis(exponent, 1 + abscissa.data.depth, -1).reshape(-1, count)
            exponent = np.nan_to_num(exponent if node.op == "exp" else -abs(exponent), nan=-np.inf)
            tops = exponent.argmax(1)
            lanes = np.flatnonzero((tops > 0) & (tops < count - 1))
            if lanes.size:
                around = exponent[lanes[:, None], tops[lanes, None] + [-1, 0, 1]]
                peaks = np.isin(np.arange(count), tops[lanes])
                terms = replace(
                    terms,
                    peaks=peaks if terms.peaks is None else peaks | terms.peaks,
                    sharp=terms.sharp or bool((around[:, 1] - around.min(1) > 8).any()),
                )
        return terms

    def _mark_branching(self, abscissa: Node, values: Values) -> bool:
        """A branch point inside the range moves with the inputs, which no node would notice."""
        if not self.program.switches[abscissa]:
            return False
        rule, axis = self.quadratures[abscissa].rule, 1 + abscissa.data.depth
        gap, blur = rule.log_gap(rule.positions), 0.45 * self.arithmetic.bits
        inside = self._along(abscissa, (gap > -blur) & ((gap < blur) | rule.infinite))
        marked = False
        for select in self.program.switches[abscissa]:
            switch = values[select.args[0]]
            flips = ((switch < 0) & inside).any(axis, keepdims=True) & ((switch > 0) & inside).any(
                axis, keepdims=True
            )
            for node in self.program.integrals[abscissa] if flips.any() else ():
                if select in self.program.integrand(node):
                    lanes = flips & self.arithmetic.finite(values[node])
                    if lanes.any():
                        self._lose(node, lanes, ComputationError(_BRANCHES))
                        marked = True
        return marked


_BRANCHES = (
    "an integrand changes branch (abs, maximum, minimum or where) inside the range: "
    "split the integral at that point"
)
