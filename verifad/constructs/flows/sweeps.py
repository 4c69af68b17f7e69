"""The tape of a right side at all the points of a mesh, and its perturbed twin."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.flows.body import Evaluated, RightSide
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.series.sweep import Base, Coefficients, Sweeper, sweep
from verifad.stepping.accuracy import PROBE_BITS, PROBE_UNITS, Accuracy
from verifad.stepping.equations import Points
from verifad.stepping.mesh import Mesh, Parts
from verifad.stepping.radau import Tableau
from verifad.stepping.sizes import from_rough, largest, rough
from verifad.stepping.stages import Stages, jacobian_points


class Order(NamedTuple):
    """One coefficient of all that the right side depends on."""

    states: Array
    """By (lane, step, point, unknown)."""
    shifts: Array | None
    """Of the times at both ends of each step."""
    parameters: Sequence[Array | None]
    level: Array
    """log2 of the errors of the states, by (lane, step, unknown)."""

    def times(self, tableau: Tableau) -> Array:
        assert self.shifts is not None
        return _between(tableau, self.shifts)

    def divided(self, tableau: Tableau, parts: Parts) -> "Order":
        shifts = None if self.shifts is None else parts.ends(self.shifts)
        return Order(
            parts.points(tableau, self.states), shifts, self.parameters, parts.of(self.level)
        )


def _between(tableau: Tableau, ends: Array) -> Array:
    """At the points of each step."""
    found = ends[..., :1] + (ends[..., 1:] - ends[..., :1]) * tableau.points
    found[..., -1] = ends[..., 1]
    return np.asfortranarray(found)


class Sweeps:
    def __init__(
        self,
        right: RightSide,
        accuracy: Accuracy,
        seeds: Sequence[Node],
        order: int,
        may_be_complex: bool,
        mesh: Mesh,
        ending: tuple[Array, Array],
    ) -> None:
        self._right, self._accuracy, self._body = right, accuracy, right.body
        self._arithmetic, self._tableau, field = (
            accuracy.arithmetic,
            accuracy.tableau,
            right.body.field,
        )
        self._order, self._may_be_complex = order, may_be_complex
        times, length = _between(self._tableau, mesh.times), mesh.times[..., 1] - mesh.times[..., 0]
        self._points = Points(
            np.arange(len(times)), times, np.asfortranarray(mesh.points), mesh.modes
        )
        outputs = (*self._body.changes, *field.slopes, *field.functions, *field.jumps)
        program, self._tape = self._body.program(outputs, seeds, order)
        inputs = right.inputs(self._points, length, *ending)
        self._own = Evaluated(right.expandable(program, self._tape, order), inputs, times.shape)
        self.dtype = self._own.base(may_be_complex).dtype
        self.is_complex = np.dtype(self.dtype).kind == "c"
        self._restart()
        at = jacobian_points(self._tableau, len(field.states))
        points = self._points._replace(t=times[:, :, at], y=self._points.y[:, :, at])
        jacobians = rough(
            self._arithmetic,
            right.jacobians(points) * np.asfortranarray(length)[..., None, None, None],
        )
        peaks = np.fmax.reduce(largest(self._arithmetic, self._points.y), 1, keepdims=True)
        peaks = np.broadcast_to(peaks, (*length.shape, peaks.shape[-1]))
        self.stages = Stages(self._tableau, jacobians, peaks)

    def _restart(self) -> None:
        own = self._own
        self._twin = self._right.perturbed(own.evaluator, own.inputs, own.shape)
        self._sweepers = [
            Sweeper(self._tape, x.base(self._may_be_complex), self._order)
            for x in (own, self._twin)
        ]

    # Values

    @cached_property
    def slopes(self) -> Array:
        return self._own.of(self._body.field.slopes)

    @cached_property
    def _slope_moves(self) -> Array:
        return self._twin.of(self._body.field.slopes) - self.slopes

    @cached_property
    def slope_noise(self) -> Array:
        return largest(self._arithmetic, self._slope_moves[:, :, 1:]) - PROBE_BITS

    def slopes_at(self, step: Any, point: int) -> Array:
        """A stiff right side is noisy, and a perturbed run must show that."""
        if units := self._accuracy.units:
            moves = self._slope_moves[:, step, point] * units / PROBE_UNITS
            return self.slopes[:, step, point] + moves
        return self.slopes[:, step, point]

    @cached_property
    def rates(self) -> Array:
        """Of the functions of events and switches at the end, by (lane, function)."""
        field, points = self._body.field, self._points
        end = Points(points.lanes, points.t[:, -1, -1:], points.y[:, -1, -1:], points.modes[:, -1])
        moves = [self._arithmetic.array([[1]]), *self.slopes_at(-1, -1).T[..., None]]
        found = self._right.along(
            field.functions, end, dict(zip(self._body.moving, moves, strict=True))
        )
        return found[:, 0]

    # Coefficients

    def nothing(self) -> Order:
        zeros = self._arithmetic.zeros(self._points.y.shape[::-1]).T
        return Order(
            zeros, None, [None] * len(self._body.parameters), largest(self._arithmetic, zeros)
        )

    def _given(self, order: Order) -> dict[Node, Any]:
        body, flat = self._body, self._own.flat
        given: dict[Node, Any] = {body.field.time: None, body.length: None}
        given |= zip(body.field.states, map(flat, np.moveaxis(order.states, -1, 0)), strict=True)
        for node, term in zip(body.parameters, order.parameters, strict=True):
            given[node] = None if term is None else flat(term[:, None, None])
        if order.shifts is not None:
            given[body.field.time] = flat(order.times(self._tableau))
            given[body.length] = flat(order.shifts[..., 1:] - order.shifts[..., :1])
        return given

    def _moved(self, order: Order) -> Order:
        """For the twin."""
        accuracy = self._accuracy
        level = np.fmax(
            order.level, largest(self._arithmetic, order.states[:, :, 1:]) - accuracy.bits
        )
        units = accuracy.random(order.states.shape) * PROBE_UNITS
        return order._replace(
            states=order.states + from_rough(self._arithmetic, units, level[:, :, None])
        )

    def _run(self, k: int, order: Order, of_twin: bool = False) -> Sweeper:
        sweeper = self._sweepers[1] if of_twin else self._sweepers[0]
        sweeper.begin(k)
        sweeper.run(self._given(self._moved(order) if of_twin else order))
        return sweeper

    def _terms(self, sweeper: Sweeper, nodes: Sequence[Node]) -> Array:
        return self._own.table([sweeper.term(node) for node in nodes])

    def changes(self, k: int, order: Order, of_twin: bool = False) -> Array:
        """Coefficient k of the slopes by the share of a step, at the stages."""
        return self._terms(self._run(k, order, of_twin), self._body.changes)[:, :, 1:]

    def at_end(
        self, k: int, order: Order, states: Array, shift: Array, nodes: Sequence[Node]
    ) -> Array:
        """Coefficient k of the nodes at the very end, if the states and the time have these."""
        shifts = np.broadcast_to(shift[:, None, None], (*order.states.shape[:2], 2))
        states = np.broadcast_to(states[:, None, None], order.states.shape)
        sweeper = self._run(k, order._replace(states=states, shifts=shifts))
        return self._terms(sweeper, nodes)[:, -1, -1]

    def keep(self, k: int, order: Order) -> None:
        for of_twin in (False, True):
            self._run(k, order, of_twin).keep()

    def functions(self) -> list[Array]:
        """Those of events and switches in the order that was kept last, and in its twin."""
        return [self._terms(sweeper, self._body.field.functions) for sweeper in self._sweepers]

    def improve_rules(self, k: int, orders: Sequence[Order]) -> bool:
        """Whether an integral in the right side has needed more nodes for these orders. If so,
        none of them is kept any more."""
        own = self._own
        if not self._tape.integrals:
            return False
        given = [self._given(order) for order in orders]

        def lift(evaluator: Evaluator, values: Values) -> Coefficients:
            zero = evaluator.arithmetic.zeros(())
            series: Any = {
                node: [zero, *(zero if x[node] is None else x[node] for x in given)]
                for node in given[0]
            }
            return sweep(self._tape, Base(evaluator, values, {}, self.dtype), k, series)

        self._run(k, orders[-1]).keep()
        tables = {row: table[: k + 1] for row, table in self._sweepers[0].tables.items()}
        series, losses = (
            Coefficients(self._tape, self._sweepers[0].base, k, tables),
            own.evaluator.integrals.losses,
        )
        known = len(losses)
        if own.evaluator.review(own.inputs, own.values, self._accuracy.bits, lift, series):
            return False
        if len(losses) > known:
            raise losses[-1][1]
        own.refresh(restart=False)
        self._restart()
        return True
