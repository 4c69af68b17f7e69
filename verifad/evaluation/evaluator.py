"""Evaluate a program. A lane that fails holds NaN, and the cause is kept for the asking."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array, stacked
from verifad.errors import ComputationError, VerifadError
from verifad.evaluation.crossings import Crossings
from verifad.evaluation.integrals import Integrals
from verifad.evaluation.program import Equations, Program
from verifad.evaluation.run import Cost, Run
from verifad.evaluation.shake import FLOAT_UNITS, Shake, is_rounded
from verifad.evaluation.values import Values
from verifad.expression.arrays import index_in
from verifad.expression.binders import Switches, System, roots
from verifad.expression.graph import Node
from verifad.matrices.factors import solver
from verifad.matrices.solving import OfSquares
from verifad.quadrature.rules import Rule
from verifad.quadrature.terms import Terms
from verifad.roots.linear import apply, invert
from verifad.roots.newton import Iteration, Outcome, Sample

# `noise` moves values by 8 rounding units on average, and counts each rounding as 3.
_NOISE_GAIN, _NOISE_SAMPLES = 8 / 3, 4
_ROUNDS = 400

Lift = Callable[["Evaluator", Values], Any]


class Evaluator:
    def __init__(self, program: Program, run: Run, order: int = 0) -> None:
        self.program, self.run, self.arithmetic = program, run, run.arithmetic
        self.integrals = Integrals(program, run, order)
        self.lean = False
        """Only the outputs are wanted, so other values may be dropped to stay in the cache."""
        self.solved: dict[System, Array] = {}
        """Solutions that are known already."""
        self.shake: Shake | None = None
        self._solvers: dict[System, Any] = {}
        self._crossings: dict[Switches, Crossings] = {}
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

        def shaken_terms(integrals: tuple[Node, ...]) -> list[Terms]:
            # Terms come only from the plain path, on which float64 is far faster than limbs.
            own = self.arithmetic
            quick = FLOAT64 if own.limbs else own
            run = replace(self.run, arithmetic=quick, frozen=self.integrals.rules(), cost=Cost())
            twin = Evaluator(self.program.shaken, replace(run, bits=min(run.bits, quick.bits)))
            twin.shake = Shake(quick, FLOAT_UNITS)
            twin.solved = {system: quick.convert(y, own) for system, y in self._solutions.items()}
            runs = [twin.sweep([quick.convert(x, own) for x in inputs]) for _ in range(2)]
            return [(lift(twin, run) if lift else run).terms(integrals) for run in runs]

        return self.integrals.review(values, bits, shaken_terms, series)

    def sweep(self, inputs: Sequence[Array]) -> Values:
        """One pass with the quadrature rules as they are."""
        constants, steps = self.program.bind(self.arithmetic)
        shape, lanes = (-1,) + (1,) * (self.program.ndim - 1), max(map(len, inputs), default=1)
        values, shake = Values(self.arithmetic, constants), self.shake
        for node, constant in constants.items() if shake else ():
            values[node] = self._moved(node, constant.reshape(shape), lanes)
        for node, array in zip(self.program.inputs, inputs, strict=True):
            values[node] = array.reshape(shape)
        self._solutions, self._inverses = {}, {}
        last_uses = self.program.last_uses if self.lean and len(inputs[0]) > 16 else {}
        for node, function, args in steps:
            if function is None:
                is_array = node.op == "array"
                value = (
                    self._applied(node, values, lanes) if is_array else self._compound(node, values)
                )
            elif len(args) == 2:
                value = function(values[args[0]], values[args[1]])
            else:
                value = function(*[values[arg] for arg in args])
            values[node] = self._moved(node, value, lanes) if shake else value
            if node in last_uses:
                for used in last_uses[node]:
                    del values[used]
        return values

    def _moved(self, node: Node, value: Array, lanes: int) -> Array:
        return self.shake(value, lanes) if self.shake and is_rounded(node) else value

    def shaken(self, shake: Shake, rules: dict[Node, Rule]) -> "Evaluator":
        """One for the same program that keeps to these rules, and shakes all that it rounds."""
        return _shaken(self.program, replace(self.run, frozen=rules, cost=Cost()), shake)

    def noise(self, inputs: Sequence[Array]) -> Array:
        """Rounding errors by (output, lane): how far outputs move when every value is shaken."""
        shake, count = Shake(self.arithmetic, FLOAT_UNITS), max(map(len, inputs), default=1)
        self.integrals.begin()
        still = self.outputs(self.sweep(inputs), count)
        twin, moves = self.shaken(shake, self.integrals.rules()), []
        for _ in range(_NOISE_SAMPLES):
            values = twin.sweep([shake(x, count) for x in inputs])
            moves.append(abs(twin.outputs(values, count) - still))
        return np.mean(moves, axis=0) / _NOISE_GAIN

    def solutions(self, lanes: Array) -> dict[System, Array]:
        """Those of the last pass that lie outside integrands, at these lanes."""
        return {
            system: y[lanes % len(y)]
            for system, y in self._solutions.items()
            if system in self.program.outer_systems
        }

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
        if node.op in ("place", "census"):
            return self._crossings[node.data[0]].cause
        return dict(self.integrals.losses).get(node)

    def _applied(self, node: Node, values: Values, lanes: int) -> Array:
        of, program, noise = node.data.operation, self.program, 0
        if not node.args:
            shape = np.where(np.arange(program.ndim) == program.axes[node.data.index], -1, 1)
            return of.value(self.arithmetic).reshape(shape)
        operands = self.whole(node, [values[arg] for arg in node.args])
        if isinstance(of, OfSquares):
            if self.arithmetic.rigorous and not node.free.isdisjoint(program.watches):
                raise ComputationError("cannot prove linear algebra inside an integral")
            if self.shake:  # or an exact matrix would be rounded alike in every run
                operands = [self.shake(x, lanes) for x in operands]
                noise = self.shake.units.bit_length() + 1
        value, values.recurrences[node] = of.start(self.arithmetic, noise, *operands)
        return value

    def whole(self, node: Node, operands: Sequence[Any]) -> list[Any]:
        """An "array" node's operands, or their coefficients, with all their axes and entries."""
        ndim, whole = self.program.ndim, list(operands)
        for i, (x, size) in enumerate(zip(operands, node.data.operation.sizes, strict=True)):
            if x is not None and (x.ndim < ndim or x.shape[-1] != size):
                whole[i] = np.broadcast_to(
                    x, (*(1,) * (ndim - max(x.ndim, 1)), *x.shape[:-1], size)
                )
        return whole

    def _compound(self, node: Node, values: Values) -> Array:
        if node.op == "sum":
            return self.integrals.total(index_in(node.args[0]), values[node.args[0]])
        if node.op == "variable":
            return self.integrals.nodes(node, values)
        if node.op in ("place", "census"):
            return self._about_pieces(node, values)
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
        system, index = node.data
        if system not in self._solutions:
            operands = self.program.operands(node)
            y = self.solved.get(system)
            y = self._solve(system, operands, values) if y is None else y
            self._solutions[system] = self._stepped(system, y, values) if self.shake else y
        return self._solutions[system][..., index]

    def _about_pieces(self, node: Node, values: Values) -> Array:
        switches, *part = node.data
        flat, shape = self._flattened([values[arg] for arg in node.args[1:]])
        known = self._crossings.get(switches)
        if known is None or not all(map(self.arithmetic.same, flat, known.operands)):
            known = Crossings(
                self.program.splittings[switches], self.run, flat, math.prod(shape), Evaluator
            )
            self._crossings[switches] = known
        lanes, piece = np.broadcast_arrays(
            np.arange(math.prod(shape)).reshape(shape), self.integrals.index(node.args[0])
        )
        return known.part(lanes, piece, *part)

    def _solve(self, system: System, operands: Sequence[Node], values: Values) -> Array:
        if self.arithmetic.rigorous and any(n.free & set(self.program.abscissas) for n in operands):
            raise ComputationError("cannot prove a solve inside an integral")
        if system not in self._solvers:
            self._solvers[system] = self.run.make_solver(self.program.equations[system], self.run)
        own = self._solvers[system]
        flat, shape = self._flattened([values[node] for node in operands])
        solution = own.solve(flat, math.prod(shape))
        self.integrals.hints.update(own.judged.fitted(self.run.bits, self.integrals.order))
        return solution.reshape(*shape, -1)

    def _stepped(self, system: System, y: Array, values: Values) -> Array:
        """The solution of the shaken equations, which one Newton step reaches."""
        sample, shape = self._sample_at(system, y, values)
        step = apply(invert(self.arithmetic, sample.jacobian)[0], sample.residual)
        return y - step.reshape(*shape, -1)

    def jacobian_solver(self, system: System, values: Values) -> Callable[[Array], Array]:
        """For a large system: from an array by (..., equation) to J**-1 times that."""
        if (known := values.recurrences.get(root := roots(system)[0])) is None:
            y = np.stack(np.broadcast_arrays(*(values[x] for x in roots(system))), axis=-1)
            sample, shape = self._sample_at(system, y, values)
            solve = solver(self.arithmetic, sample.jacobian.reshape(*shape, 1, *y.shape[-1:] * 2))
            known = values.recurrences[root] = lambda x: solve(x[..., None, :, None])[..., 0, :, 0]
        return known  # type: ignore[return-value]

    def _sample_at(
        self, system: System, y: Array, values: Values
    ) -> tuple[Sample, tuple[int, ...]]:
        equations = self.program.equations[system]
        unknowns = [y[..., i] for i in range(y.shape[-1])]
        flat, shape = self._flattened(unknowns + [values[x] for x in equations.parameters])
        if self.shake:
            (evaluator := _shaken(equations.program, self.run, self.shake)).lean = True
            own = evaluator.sweep(flat)
        else:
            own = (evaluator := self.run.make_evaluator(equations.program, self.run)).evaluate(flat)
        return equations.sample(evaluator.outputs(own, math.prod(shape)).T, own), shape

    def _flattened(self, arrays: list[Array]) -> tuple[list[Array], tuple[int, ...]]:
        """Every quadrature node of every lane becomes a lane."""
        shapes = {(1,) * self.program.ndim, *[array.shape for array in arrays]}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
        whole = (
            a if a.size == 1 or a.shape == shape else np.broadcast_to(a, shape) for a in arrays
        )
        return [array.ravel() for array in whole], shape


def _shaken(program: Program, run: Run, shake: Shake) -> Evaluator:
    evaluator = run.make_evaluator(program.shaken, run)
    evaluator.shake = shake
    return evaluator
