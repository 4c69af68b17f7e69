"""The construct for a solve: equations G(y, p) = 0 that define the unknowns y."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.roots.equations import Equations, Kind
from verifad.constructs.roots.guidance import Guide, Route
from verifad.constructs.roots.solver import Solver
from verifad.errors import ComputationError, VerifadError
from verifad.evaluation.evaluator import Evaluator, altered
from verifad.evaluation.program import Program
from verifad.evaluation.values import Values
from verifad.expression.construct import Change, Construct, Moves
from verifad.expression.gradient import gradient, inverse
from verifad.expression.graph import ZERO, Node, frontier, make, variable
from verifad.expression.operations import OPAQUE, Record
from verifad.expression.substitution import substitute
from verifad.matrices import factors
from verifad.roots.linear import apply, invert
from verifad.roots.newton import Sample
from verifad.series.recurrences import Implicit

_MOST_UNKNOWNS_BY_ENTRY = 50
_remembered = lru_cache(maxsize=256)  # Each row of a Jacobian, and each unknown, asks again.


@dataclass(frozen=True)
class System(Construct):
    """Equations `residuals` = 0 in `unknowns`, and where to look for the solution."""

    kind: Kind
    unknowns: tuple[Node, ...]
    residuals: tuple[Node, ...]
    objective: tuple[Node, ...]
    """The function whose gradient the residuals are, if there is one."""
    starts: tuple[Node, ...]
    """One value for each unknown, start after start; or the two ends of the bracket."""

    def __hash__(self) -> int:
        return hash((self.residuals[0], self.starts[0]))

    @property
    def is_large(self) -> bool:
        """Its Jacobian is an array, with no node for each entry."""
        return len(self.unknowns) > _MOST_UNKNOWNS_BY_ENTRY

    @property
    def jacobian(self) -> list[Node]:
        """The residuals' partials by the unknowns, row by row."""
        return _jacobian(self)

    def weighted_slopes(self, weights: Sequence[Node], by: Sequence[Node]) -> list[Node]:
        """The gradient of a weighted sum of the residuals."""
        terms = [weight * g for weight, g in zip(weights, self.residuals, strict=True)]
        return gradient(sum(terms, ZERO), by, fixed=frontier(self.residuals, self.unknowns))

    # The graph

    @property
    def variables(self) -> Sequence[Node]:
        return self.unknowns

    @property
    def bodies(self) -> Sequence[Node]:
        return self.residuals + self.objective

    @cached_property
    def is_complex(self) -> bool:
        return any(node.is_complex for node in self.residuals + self.starts)

    def record(self, node: Node) -> Record:
        return OPAQUE

    def changed(self, change: Change) -> Self:
        return replace(
            self,
            residuals=tuple(change(self.residuals)),
            objective=tuple(change(self.objective)),
            starts=tuple(change(self.starts)),
        )

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return roots(self)[like.data[1]]

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        """The implicit function theorem: dy/dp = -J^-1 dG/dp."""
        index = node.data[1]
        moving = tuple(arg for arg in frontier(self.residuals, self.unknowns) if arg in varying)
        if self.is_large:
            return [(x, roots(_tangent(self, x))[index]) for x in moving]
        rows, by_residual = _linearised(self, moving)
        totals = [ZERO] * len(moving)
        for entry, slopes in zip(rows[index], by_residual, strict=True):
            totals = [
                t if s is ZERO else t - entry * s for t, s in zip(totals, slopes, strict=True)
            ]
        return list(zip(moving, totals, strict=True))

    # Values

    def prepared(self) -> Equations:
        return Equations(self)

    def programs(self, prepared: Equations) -> Sequence[Program]:
        return (prepared.program,)

    def operands(self, node: Node, prepared: Equations) -> Sequence[Node]:
        return prepared.parameters + self.starts

    def value(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        if self not in evaluator.solutions:
            y = evaluator.given_solutions.get(self)
            if y is None:
                y = self._solved(evaluator, values, evaluator.program.operands(node))
            elif self in evaluator.program.outer_constructs:  # Another program has other axes.
                y = y.reshape(len(y), *(1,) * (evaluator.program.ndim - 1), -1)
            if evaluator.alteration:
                y = self._after_newton_step(evaluator, values, y)
            evaluator.solutions[self] = y
        return evaluator.solutions[self][..., node.data[1]]

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError | None:
        return evaluator.states[self].cause if self in evaluator.states else None

    def probes(self, node: Node) -> Sequence[Node]:
        if node.data[1]:
            return roots(self)[:1]
        return at_root(self, self.residuals + self.objective)

    def _solved(self, evaluator: Evaluator, values: Values, operands: Sequence[Node]) -> Array:
        program, run = evaluator.program, evaluator.run
        if run.arithmetic.rigorous and any(x.free & set(program.abscissas) for x in operands):
            raise ComputationError("cannot prove a solve inside an integral")
        if self not in evaluator.states:
            evaluator.states[self] = Solver(program.prepared[self], run)
        solver = evaluator.states[self]
        flat, shape = evaluator.flattened([values[node] for node in operands])
        solution = solver.solve(flat, math.prod(shape))
        evaluator.integrals.hints.update(
            solver.last_tested.fitted(run.bits, evaluator.integrals.order)
        )
        return solution.reshape(*shape, -1)

    def _after_newton_step(self, evaluator: Evaluator, values: Values, y: Array) -> Array:
        """The solution of the altered equations, which one step reaches."""
        sample, shape = self._sample(evaluator, values, y)
        step = apply(invert(evaluator.arithmetic, sample.jacobian)[0], sample.residual)
        return y - step.reshape(*shape, -1)

    def _sample(
        self, evaluator: Evaluator, values: Values, y: Array
    ) -> tuple[Sample, tuple[int, ...]]:
        equations, run = evaluator.program.prepared[self], evaluator.run
        unknowns = [y[..., i] for i in range(y.shape[-1])]
        flat, shape = evaluator.flattened(unknowns + [values[x] for x in equations.parameters])
        if evaluator.alteration:
            inner = altered(equations.program, run, evaluator.alteration)
            inner.lean = True
            own = inner.sweep(flat)
        else:
            inner = run.make_evaluator(equations.program, run)
            own = inner.evaluate(flat)
        return equations.sample(inner.outputs(own, math.prod(shape)).T, own), shape

    # Series

    def taylor_step(self, node: Node, moves: Moves) -> Implicit:
        entries = [] if self.is_large else self.jacobian
        nodes, size = at_root(self, [*self.residuals, *entries]), len(self.unknowns)
        parameters = node.args[: -len(self.starts)]
        return Implicit(roots(self), parameters, nodes[:size], nodes[size:], self._jacobian_solver)

    def _jacobian_solver(self, evaluator: Evaluator, values: Values) -> Callable[[Array], Array]:
        first = roots(self)[0]
        if first not in values.recurrences:
            y = np.stack(np.broadcast_arrays(*(values[x] for x in roots(self))), axis=-1)
            sample, shape = self._sample(evaluator, values, y)
            size = len(self.unknowns)
            matrices = sample.jacobian.reshape(*shape, 1, size, size)
            solve = factors.solver(evaluator.arithmetic, matrices)
            values.recurrences[first] = lambda x: solve(x[..., None, :, None])[..., 0, :, 0]
        solver: Any = values.recurrences[first]
        return solver


@dataclass(frozen=True)
class Guided(System):
    """Its solution is the one that a `route` leads to from the start."""

    route: Route
    formulas: tuple[Node, ...]
    """Those in the unknowns that the route reads."""

    __hash__ = System.__hash__

    @property
    def bodies(self) -> Sequence[Node]:
        return self.residuals + self.objective + self.formulas

    def changed(self, change: Change) -> Self:
        return replace(super().changed(change), formulas=tuple(change(self.formulas)))

    def prepared(self) -> Equations:
        equations = Equations(self, self.formulas)
        if "guide" not in vars(self):  # It remembers its arrivals for as long as the system lives.
            program = Program(self.formulas, equations.program.inputs)
            vars(self)["guide"] = Guide(self.route, program, len(self.unknowns))
        equations.guide = vars(self)["guide"]
        return equations


@lru_cache(maxsize=32)
def roots(system: System) -> tuple[Node, ...]:
    args = frontier(system.bodies, system.unknowns) + system.starts
    return tuple(make("root", *args, data=(system, i)) for i in range(len(system.unknowns)))


def at_root(system: System, nodes: Sequence[Node]) -> list[Node]:
    return substitute(nodes, dict(zip(system.unknowns, roots(system), strict=True)))


@_remembered
def _jacobian(system: System) -> list[Node]:
    rows = [gradient(residual, system.unknowns) for residual in system.residuals]
    size = range(len(rows))
    if system.objective:  # It is a Hessian, so one triangle serves for both.
        return [rows[min(i, j)][max(i, j)] for i in size for j in size]
    return [entry for row in rows for entry in row]


@_remembered
def _linearised(system: System, moving: tuple[Node, ...]) -> tuple[list[list[Node]], ...]:
    """J^-1 and dG/dp at the root."""
    outside = frontier(system.residuals, system.unknowns)
    slopes = [at_root(system, gradient(g, moving, fixed=outside)) for g in system.residuals]
    return inverse(at_root(system, system.jacobian)), slopes


@_remembered
def _tangent(system: System, parameter: Node) -> System:
    """J z + dG/dp = 0, without J: the residuals' slope along (z, 1), by reverse mode twice."""
    weights, unknowns = ([variable("unknown") for _ in system.unknowns] for _ in range(2))
    *slopes, own = system.weighted_slopes(weights, [*system.unknowns, parameter])
    along = sum((z * slope for z, slope in zip(unknowns, slopes, strict=True)), own)
    residuals = substitute(gradient(along, weights), dict.fromkeys(weights, ZERO))
    starts = (ZERO,) * len(unknowns)
    return System("solve", tuple(unknowns), tuple(at_root(system, residuals)), (), starts)
