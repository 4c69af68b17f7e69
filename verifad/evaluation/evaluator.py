"""Evaluate a program. A lane that fails holds NaN, and the cause is kept for the asking."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from verifad.arithmetic import Array, stacked
from verifad.errors import ComputationError, VerifadError
from verifad.evaluation.integrals import Integrals
from verifad.evaluation.program import Equations, Program
from verifad.evaluation.run import Run
from verifad.evaluation.values import Values
from verifad.expression.binders import System
from verifad.expression.graph import Node
from verifad.roots.linear import invert
from verifad.roots.newton import Iteration, Outcome

_JITTER_BITS = 3
_ROUNDS = 400


class Evaluator:
    def __init__(self, program: Program, run: Run, order: int = 0) -> None:
        self.program, self.run, self.arithmetic = program, run, run.arithmetic
        self.integrals = Integrals(program, run, order)
        self.lean = False
        """Only the outputs are wanted, so other values may be dropped to stay in the cache."""
        self.solved: dict[Node, Array] = {}
        """Roots that are known already."""
        self._solvers: dict[System, Any] = {}
        self._solutions: dict[System, Array] = {}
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
            if self.integrals.review(values, bits):
                return values
            if bits < self.run.bits and self.integrals.promising():
                return values
        raise ComputationError("an integral does not converge: no rule suits all its integrands")

    def sweep(
        self, inputs: Sequence[Array], shake: Callable[[Array], Array] | None = None
    ) -> Values:
        """One pass with the quadrature rules as they are."""
        constants, steps = self.program.bind(self.arithmetic, fold=shake is None)
        shape = (-1,) + (1,) * (self.program.ndim - 1)
        known = {node: c.reshape(shape) for node, c in constants.items()} if shake else constants
        values = Values(self.arithmetic, known)
        for node, array in zip(self.program.inputs, inputs, strict=True):
            values[node] = (shake(array) if shake else array).reshape(shape)
        self._solutions, self._inverses = {}, {}
        last_uses = self.program.last_uses if self.lean and len(inputs[0]) > 16 else {}
        for node, function, args in steps:
            if function is None:
                value = self._compound(node, values)
            elif len(args) == 2:
                value = function(values[args[0]], values[args[1]])
            else:
                value = function(*[values[arg] for arg in args])
            values[node] = shake(value) if shake else value
            if node in last_uses:
                for used in last_uses[node]:
                    del values[used]
        return values

    def noise(self, inputs: Sequence[Array]) -> Array:
        """Rounding errors by (output, lane): how far outputs move when every value is shaken."""
        random, count = np.random.default_rng(0), max(map(len, inputs), default=1)
        ulp = np.array(self.arithmetic.power_of_two(_JITTER_BITS - self.arithmetic.bits))
        factors = 1 + self.arithmetic.array([-2, -1, 1, 2, -1.5, 1.5]) * ulp

        def shake(value: Array) -> Array:
            return value * factors[random.integers(len(factors), size=value.shape)]

        self.integrals.begin()
        still = self.outputs(self.sweep(inputs).complete, count)
        moves = [abs(self.outputs(self.sweep(inputs, shake), count) - still) for _ in range(4)]
        return np.sum(moves, axis=0) / 2 ** (_JITTER_BITS + 1)

    def outputs(self, values: Values, count: int) -> Array:
        """The outputs with the axes (output, lane)."""
        return values.table(self.program.outputs, count)

    def can_iterate(self, equations: Equations) -> bool:
        """Whether `iterate` can run a whole search on these, its own equations."""
        return False

    def iterate(
        self, method: Iteration, equations: Equations, parameters: list[Array], given: list[Array]
    ) -> Outcome:
        """In one call, with the quadrature rules as they are."""
        raise NotImplementedError

    def cause(self, node: Node) -> VerifadError | None:
        """Why a solve or an integral failed."""
        if node.op == "root":
            return self._solvers[node.data[0]].cause
        return dict(self.integrals.losses).get(node)

    def _compound(self, node: Node, values: Values) -> Array:
        if node.op == "variable":
            return self.integrals.nodes(node)
        if node.op == "integral":
            return self.integrals.value(node, values)
        if node.op == "inverse":
            if node.args not in self._inverses:
                flat, shape = self._flattened([values[arg] for arg in node.args])
                size = math.isqrt(len(flat))
                matrices = stacked(flat, math.prod(shape)).T.reshape(-1, size, size)
                inverses = invert(self.arithmetic, matrices)[0]
                self._inverses[node.args] = inverses.reshape(*shape, size, size)
            return self._inverses[node.args][(..., *node.data)]
        if node in self.solved:
            return self.solved[node]
        system, index = node.data
        if system not in self._solutions:
            self._solutions[system] = self._solve(system, self.program.operands(node), values)
        return self._solutions[system][..., index]

    def _solve(self, system: System, operands: Sequence[Node], values: Values) -> Array:
        if self.arithmetic.rigorous and any(n.free & set(self.program.abscissas) for n in operands):
            raise ComputationError("cannot prove a solve inside an integral")
        if system not in self._solvers:
            self._solvers[system] = self.run.make_solver(self.program.equations[system], self.run)
        solver = self._solvers[system]
        flat, shape = self._flattened([values[node] for node in operands])
        solution = solver.solve(flat, math.prod(shape))
        self.integrals.hints.update(solver.judged.fitted(self.run.bits, self.integrals.order))
        return solution.reshape(*shape, -1)

    def _flattened(self, arrays: list[Array]) -> tuple[list[Array], tuple[int, ...]]:
        """Every quadrature node of every lane becomes a lane."""
        shapes = {(1,) * self.program.ndim, *[array.shape for array in arrays]}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
        whole = (
            a if a.size == 1 or a.shape == shape else np.broadcast_to(a, shape) for a in arrays
        )
        return [array.ravel() for array in whole], shape
