"""Let a backend compute the series of each solve by its own algorithm."""

from collections.abc import Callable, Sequence

import numpy as np

from verifad.arithmetic import Array
from verifad.errors import ComputationError
from verifad.expression.gradient import inverse
from verifad.expression.graph import Node, topological
from verifad.series.recurrences import Implicit
from verifad.series.sweep import Base, Coefficients, Sweep
from verifad.series.tape import Tape


class ImplicitSystem:
    """Equations G(y(t), t) = 0 whose root y(0) is known, for a backend to lift to a series.

    A series is an array with the axes (order, unknown, ...); the other axes hold the points.
    """

    def __init__(
        self, lifter: "Lifter", system: Implicit, known: dict[Node, Array], order: int
    ) -> None:
        self._lifter, self._system, self._known = lifter, system, known
        self._root = np.stack([lifter.base.values[root] for root in system.unknowns])
        self.order = order

    def start(self) -> Array:
        """A new series through `order`: the root, then zeros."""
        base = self._lifter.base
        series = np.full(
            (self.order + 1, *self._root.shape), base.evaluator.arithmetic.zeros(()), base.dtype
        )
        series[0] = self._root
        return series

    def residual(self, y: Array) -> Array:
        """The series of G along `y`, to the order of `y`. This is one sweep."""
        return self._along(self._system.residuals, y)

    def residual_and_jacobian(self, y: Array) -> tuple[Array, Array]:
        """G and dG/dy along `y` in one sweep; the latter by (order, equation, unknown, ...)."""
        size = len(self._root)
        if not self._system.jacobian:
            raise ComputationError(f"the Jacobian of {size} unknowns has no series of its own")
        both = self._along(self._system.residuals + self._system.jacobian, y)
        return both[:, :size], both[:, size:].reshape(len(y), size, *self._root.shape)

    def solve(self, right: Array) -> Array:
        """J^-1 times an array by (equation, ...), with J at the root, factorised once."""
        evaluator, values, *_ = self._lifter.base
        if not self._system.jacobian:
            solve = self._system.jacobian_solver(evaluator, values)
            return np.moveaxis(solve(np.moveaxis(right, 0, -1)), -1, 0)
        return np.stack([
            sum(values[entry] * part for entry, part in zip(row, right, strict=True))
            for row in inverse(self._system.jacobian)
        ])  # fmt: skip

    def _along(self, nodes: list[Node], y: Array) -> Array:
        known = self._known | {root: y[:, i] for i, root in enumerate(self._system.unknowns)}
        result = self._lifter.series(nodes, known, len(y) - 1)
        self._lifter.base.evaluator.run.cost.sweeps += self._root[0].size
        shape = (len(y), *self._root.shape[1:])
        return np.stack([np.broadcast_to(result.of(node), shape) for node in nodes], axis=1)


Lift = Callable[[ImplicitSystem], Array]


class Lifter:
    def __init__(self, tape: Tape, base: Base, lift: Lift, sweep: Sweep) -> None:
        self.tape, self.base, self.lift, self._sweep = tape, base, lift, sweep

    def outputs(self, nodes: Sequence[Node], order: int) -> Coefficients:
        """The equations are swept once more at the end, for their integrals to be tested."""
        known: dict[Node, Array] = {}
        systems = self._lift_all(nodes, known, order)
        return self.series(
            [*nodes, *(g for system in systems for g in system.residuals)], known, order
        )

    def series(self, nodes: Sequence[Node], known: dict[Node, Array], order: int) -> Coefficients:
        self._lift_all(nodes, known, order)
        return self._sweep(self.tape.part(tuple(nodes)), self.base, order, known)

    def _lift_all(
        self, nodes: Sequence[Node], known: dict[Node, Array], order: int
    ) -> list[Implicit]:
        lifted = []
        needed = [system.unknowns[0] for system in self.tape.part(tuple(nodes)).systems.values()]
        for node in topological(needed, known):
            if node not in known and node.construct in self.tape.systems:
                system = self.tape.systems[node.construct]
                series = self.lift(ImplicitSystem(self, system, known, order))
                known.update((root, series[:, i]) for i, root in enumerate(system.unknowns))
                lifted.append(system)
        return lifted
