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
    """The equations of one solve, for a backend that finds the series of a root in its own way.

    The equations are G(y, t) = 0, with the unknowns y and the variable t of the `Problem`. The root
    at t = 0 is known, and the Taylor coefficients of y(t) are wanted. A function that finds them is
    called a lift. Give one to `Problem.taylor`, which calls it with each system; you never make a
    system yourself.

    A series is an array of Taylor coefficients with the axes (order, unknown, ...), or (order,
    equation, ...). The further axes hold points that are worked on together.

    Attributes
    ----------
    order : int
        The highest order that is wanted.

    Examples
    --------
    While coefficient k of y is still 0, that of G is what it has to cancel. This lift finds the
    root of y**2 = 1 + t, which is 1 + t/2 - t**2/8 + ...:

    >>> import verifad as vf
    >>> def lift(system):
    ...     y = system.start()
    ...     for k in range(1, system.order + 1):
    ...         y[k] = -system.solve(system.residual(y[: k + 1])[k])
    ...     return y
    >>> class OneByOne(vf.Backend):
    ...     name = "one-by-one"
    ...     vectorised = True
    ...     def expand(self, problem):
    ...         return vf.Expansion(problem.taylor(lift))
    >>> root = lambda x: vf.solve(lambda y: y**2 - x, guess=1)
    >>> vf.taylor(root, 1, order=2, backend=OneByOne()).coefficients.round(9).tolist()
    [1.0, 0.5, -0.125]
    """

    def __init__(
        self, lifter: "Lifter", system: Implicit, known: dict[Node, Array], order: int
    ) -> None:
        self._lifter, self._system, self._known = lifter, system, known
        self._root = np.stack([lifter.base.values[root] for root in system.unknowns])
        self.order = order

    def start(self) -> Array:
        """A new series of the unknowns, for the lift to fill in.

        Returns
        -------
        ndarray
            The axes are (order, unknown, ...). Order 0 holds the root, and 1 to `order` hold zeros.
        """
        base = self._lifter.base
        series = np.full(
            (self.order + 1, *self._root.shape), base.evaluator.arithmetic.zeros(()), base.dtype
        )
        series[0] = self._root
        return series

    def residual(self, y: Array) -> Array:
        """Put a series of the unknowns into the equations.

        Parameters
        ----------
        y : ndarray
            The axes are (order, unknown, ...). It may stop before `order`, which costs less.

        Returns
        -------
        ndarray
            The series of G(y(t), t), as long as `y`, with the axes (order, equation, ...).
        """
        return self._along(self._system.residuals, y)

    def residual_and_jacobian(self, y: Array) -> tuple[Array, Array]:
        """Put a series of the unknowns into the equations and their Jacobian dG/dy, in one pass.

        Parameters
        ----------
        y : ndarray
            As for `residual`.

        Returns
        -------
        residual : ndarray
            As from `residual`.
        jacobian : ndarray
            The series of dG/dy, with the axes (order, equation, unknown, ...).

        Raises
        ------
        ComputationError
            If the system is so large that its Jacobian is not kept as a formula.
        """
        size = len(self._root)
        if not self._system.jacobian:
            raise ComputationError(f"the Jacobian of {size} unknowns has no series of its own")
        both = self._along(self._system.residuals + self._system.jacobian, y)
        return both[:, :size], both[:, size:].reshape(len(y), size, *self._root.shape)

    def solve(self, right: Array) -> Array:
        """Solve J x = right, where J is the Jacobian dG/dy at the root. J is factorised only once.

        Parameters
        ----------
        right : ndarray
            The axes are (equation, ...), as in one order of a `residual`.

        Returns
        -------
        ndarray
            x, with the axes (unknown, ...).
        """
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
