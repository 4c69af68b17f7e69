"""Evaluate a program. A lane that fails holds NaN, and the cause is kept for the asking."""

import math
from collections.abc import Callable, Collection, Container, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array, stacked
from verifad.errors import ComputationError
from verifad.evaluation.elementary import operation
from verifad.evaluation.integrals import Integrals
from verifad.evaluation.perturbation import FLOAT_UNITS, Alteration, Perturbation, is_rounded
from verifad.evaluation.program import Program
from verifad.evaluation.run import Cost, Run
from verifad.evaluation.values import Values
from verifad.expression.arrays import index_in, size_of
from verifad.expression.construct import Construct
from verifad.expression.graph import Node
from verifad.matrices.operations import Setting
from verifad.matrices.solving import OfSquares
from verifad.quadrature.rules import Rule
from verifad.quadrature.terms import Terms
from verifad.roots.linear import invert
from verifad.roots.newton import Iteration, Outcome

# `noise` moves values by half of FLOAT_UNITS on average, and counts each rounding as 3 units.
_NOISE_GAIN, _NOISE_SAMPLES = FLOAT_UNITS / 2 / 3, 4
_ROUNDS = 400
_CACHED_LANES = 16  # The values of so few lanes stay in the cache anyway.

Lift = Callable[["Evaluator", Values], Any]


class Evaluator:
    def __init__(self, program: Program, run: Run, order: int = 0) -> None:
        self.program, self.run, self.arithmetic = program, run, run.arithmetic
        self.integrals = Integrals(program, run, order)
        self.lean = False
        """Only the outputs are wanted, so other values may be dropped to stay in the cache."""
        self.alteration: Alteration | None = None
        self.expanded: Container[Node] = ()
        """The nodes whose series will be wanted."""
        self.least_lanes = 1
        """Lanes with the same inputs still differ if they are perturbed."""
        self.states: dict[Construct, Any] = {}
        """What each construct keeps from one pass to the next, such as its solver."""
        self.solutions: dict[Construct, Array] = {}
        """What each has found in this pass, with the lanes on the first axis."""
        self.given_solutions: dict[Construct, Array] = {}
        """Those that are known already."""
        self._inverses: dict[tuple[Node, ...], Array] = {}

    def evaluate(self, inputs: Sequence[Array], bits: int = 0, restart: bool = True) -> Values:
        """The value of every node, from one array of lanes for each input.

        For fewer `bits` than the run's, it is enough that the rules are left fit for a search.
        Without `restart` the inputs are those of the last call, and adaptation carries on.
        """
        bits = bits or self.run.bits
        self.integrals.begin(bits * restart)
        for _ in range(_ROUNDS):
            values = self.sweep(inputs)
            if self.review(inputs, values, bits):
                return values
            if bits < self.run.bits and self.integrals.promising():
                return values
        raise ComputationError("an integral does not converge: no rule suits all its integrands")

    def review(
        self,
        inputs: Sequence[Array],
        values: Values,
        bits: int,
        lift: Lift | None = None,
        series: Any = None,
    ) -> bool:
        """Whether the rules suit these values, or these series, which `lift` makes from values."""

        def perturbed_terms(integrals: tuple[Node, ...]) -> list[Terms]:
            # Terms come only from the plain path, on which float64 is far faster than limbs.
            own = self.arithmetic
            quick = FLOAT64 if own.limbs else own
            run = replace(self.run, arithmetic=quick, frozen=self.integrals.rules(), cost=Cost())
            run = replace(run, bits=min(run.bits, quick.bits))
            other = altered(self.program, run, Perturbation(quick, FLOAT_UNITS), Evaluator)
            other.given_solutions = {x: quick.convert(y, own) for x, y in self.solutions.items()}
            runs = [other.sweep([quick.convert(x, own) for x in inputs]) for _ in range(2)]
            return [(lift(other, run) if lift else run).terms(integrals) for run in runs]

        return self.integrals.review(values, bits, perturbed_terms, series)

    def sweep(self, inputs: Sequence[Array]) -> Values:
        """One pass with the quadrature rules as they are."""
        constants, steps = self.program.bind(self.arithmetic, folded=not self.run.zeros)
        shape, lanes = (-1,) + (1,) * (self.program.ndim - 1), self.lanes(inputs)
        values = Values(self.arithmetic, constants)
        is_changed = bool(self.alteration or self.run.zeros)
        for node, constant in constants.items() if is_changed else ():
            values[node] = self._changed(node, constant.reshape(shape), values, lanes)
        for node, array in zip(self.program.inputs, inputs, strict=True):
            values[node] = self._singular(node, array.reshape(shape))
        self.begin_pass()
        last_uses = self.program.last_uses if self.lean and len(inputs[0]) > _CACHED_LANES else {}
        for node, function, args in steps:
            if function is None:
                value = self.compound(node, values, lanes)
            elif len(args) == 2:
                value = function(values[args[0]], values[args[1]])
            else:
                value = function(*[values[arg] for arg in args])
            values[node] = self._changed(node, value, values, lanes) if is_changed else value
            if node in last_uses:
                for used in last_uses[node]:
                    del values[used]
        return values

    def lanes(self, inputs: Sequence[Array]) -> int:
        return max([self.least_lanes, *map(len, inputs)])

    def begin_pass(self) -> None:
        self.solutions, self._inverses = {}, {}

    def _changed(self, node: Node, value: Array, values: Values, lanes: int) -> Array:
        if self.alteration and is_rounded(node):
            operands = [] if node.construct else [values[arg] for arg in node.args]
            if node.op == "primitive" and not node.data.is_own:
                value = self._beside(node, value, self.alteration.moved(operands[0], lanes))
            value = self.alteration.value(node, value, operands, lanes)
        return self._singular(node, value)

    def _beside(self, primitive: Node, value: Array, argument: Array) -> Array:
        """A user's function rounds inside, and would do so alike in every run if its argument were
        exact. At the edge of its domain the `value` must do."""
        moved = operation(self.arithmetic, primitive)(argument)
        return np.where(self.arithmetic.finite(moved), moved, value)

    def _singular(self, node: Node, value: Array) -> Array:
        if node in self.run.zeros:
            return np.where(*self.run.zeros[node], value)
        return value

    def altered(self, alteration: Alteration, rules: dict[Node, Rule]) -> "Evaluator":
        """One for the same program that keeps to these rules, and alters all that it rounds."""
        return altered(self.program, replace(self.run, frozen=rules, cost=Cost()), alteration)

    def noise(self, inputs: Sequence[Array], exact: Collection[int] = ()) -> Array:
        """Rounding errors by (output, lane), from how far the outputs move in perturbed runs.

        The inputs at the places in `exact` are not moved.
        """
        perturbation = Perturbation(self.arithmetic, FLOAT_UNITS)
        count = max(map(len, inputs), default=1)
        self.integrals.begin()
        still = self.outputs(self.sweep(inputs), count)
        run = replace(self.run, frozen=self.integrals.rules(), cost=Cost())
        other, moves = altered(self.program, replace(run, ties=run.ties.other()), perturbation), []
        for _ in range(_NOISE_SAMPLES):
            moved = [
                x if i in exact else perturbation.moved(x, count) for i, x in enumerate(inputs)
            ]
            values = other.sweep(moved)
            moves.append(abs(other.outputs(values, count) - still))
        return np.mean(moves, axis=0) / _NOISE_GAIN

    def solutions_at(self, lanes: Array) -> dict[Construct, Array]:
        """Those of the last pass that lie outside integrands."""
        return {
            construct: y[lanes % len(y)]
            for construct, y in self.solutions.items()
            if construct in self.program.outer_constructs
        }

    def outputs(self, values: Values, count: int) -> Array:
        """The outputs with the axes (output, lane). An array has a row for each entry."""
        outputs = self.program.outputs
        if not (self.program.indexes and any(map(index_in, outputs))):
            return values.table(outputs, count)
        parts = (values[node].reshape(-1, size_of(node)).T for node in outputs)
        return np.concatenate([np.broadcast_to(x, (len(x), count)) for x in parts])

    def can_iterate(self, equations: Any) -> bool:
        """Whether `iterate` can run a whole search on these, its own equations."""
        return False

    def iterate(
        self, method: Iteration, equations: Any, parameters: list[Array], given: list[Array]
    ) -> Outcome:
        """In one call, with the quadrature rules as they are."""
        raise NotImplementedError

    def compound(self, node: Node, values: Values, lanes: int) -> Array:
        """The value of a node that `is_compound`."""
        if node.construct:
            return node.construct.value(node, self, values)
        if node.op == "array":
            return self._applied(node, values, lanes)
        if node.op == "sum":
            return self.integrals.total(index_in(node.args[0]), values[node.args[0]])
        if node.op == "variable":
            return self.integrals.nodes(node, values)
        if node.args not in self._inverses:
            flat, shape = self.flattened([values[arg] for arg in node.args])
            size = math.isqrt(len(flat))
            matrices = stacked(flat, math.prod(shape)).T.reshape(-1, size, size)
            inverses = invert(self.arithmetic, matrices)[0]
            self._inverses[node.args] = inverses.reshape(*shape, size, size)
        return self._inverses[node.args][(..., *node.data)]

    def _applied(self, node: Node, values: Values, lanes: int) -> Array:
        of, program, alteration = node.data.operation, self.program, self.alteration
        setting = Setting(self.arithmetic, self.run.ties, has_series=node in self.expanded)
        if not node.args:
            shape = np.where(np.arange(program.ndim) == program.axes[node.data.index], -1, 1)
            return of.value(setting).reshape(shape)
        operands = self.whole(node, [values[arg] for arg in node.args])
        if isinstance(of, OfSquares):
            if self.arithmetic.rigorous and not node.free.isdisjoint(program.watches):
                raise ComputationError("cannot prove linear algebra inside an integral")
            if alteration:  # An exact matrix would be rounded alike in every run.
                moved = partial(alteration.moved, lanes=lanes)
                setting = replace(setting, moved=moved, noisy_bits=alteration.noisy_bits)
                operands = list(map(moved, operands))

        def compute() -> Array:
            value, values.recurrences[node] = of.start(setting, *operands)
            return value

        return alteration.of_whole_arrays(compute) if alteration else compute()

    def whole(self, node: Node, operands: Sequence[Any]) -> list[Any]:
        """An "array" node's operands, or their coefficients, with all their axes and entries."""
        ndim, whole = self.program.ndim, list(operands)
        for i, (x, size) in enumerate(zip(operands, node.data.operation.sizes, strict=True)):
            if x is not None and (x.ndim < ndim or x.shape[-1] != size):
                whole[i] = np.broadcast_to(
                    x, (*(1,) * (ndim - max(x.ndim, 1)), *x.shape[:-1], size)
                )
        return whole

    def flattened(self, arrays: list[Array]) -> tuple[list[Array], tuple[int, ...]]:
        """Every quadrature node of every lane becomes a lane."""
        shapes = {(1,) * self.program.ndim, *[array.shape for array in arrays]}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
        whole = (
            a if a.size == 1 or a.shape == shape else np.broadcast_to(a, shape) for a in arrays
        )
        return [array.ravel() for array in whole], shape


def altered(
    program: Program, run: Run, alteration: Alteration, make: Callable[..., Any] | None = None
) -> Evaluator:
    evaluator = (make or run.make_evaluator)(program.altered(type(alteration)), run)
    evaluator.alteration = alteration
    return evaluator
