"""The constructs for a differential equation: its solution, and the numbers read off that."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from verifad.arithmetic import Array, stacked
from verifad.constructs.flows.body import Body, RightSide, body_of
from verifad.constructs.flows.field import Field
from verifad.constructs.flows.freezing import frozen
from verifad.constructs.flows.series import Lifted, Solution, lift, timings
from verifad.constructs.flows.tangent import Direction, tangent
from verifad.errors import ComputationError, UndefinedError, VerifadError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Program
from verifad.evaluation.values import Values
from verifad.expression.construct import Change, Construct, Moves
from verifad.expression.gradient import gradient
from verifad.expression.graph import ZERO, Abscissa, Node, make, topological
from verifad.expression.operations import EXACT_OPAQUE, OPAQUE, Record
from verifad.expression.substitution import substitute
from verifad.quadrature.rules import Rule
from verifad.series.recurrences import Delegated, Recurrence
from verifad.series.sweep import Base
from verifad.stepping.accuracy import Accuracy
from verifad.stepping.radau import tableau
from verifad.stepping.stages import stages_for
from verifad.stepping.stepper import Stepper
from verifad.stepping.trajectory import Place, Trajectory

_STEPS = make("variable", data=Abscissa(0, False, "steps", counts=True))
"""Among the quadrature rules, the size of this one is the bits that steps are chosen for."""
_BITS_PER_ORDER = 3  # A derivative magnifies the error of fixed steps by about so much.
_MOST_REMEMBERED = 2**20  # numbers of a trajectory


@dataclass(frozen=True)
class Flow(Construct):
    """The solution that has the `states` at the first of the `times`, and passes the others.

    Its node has no value of its own. `Readout` takes numbers from it.
    """

    field: Field
    states: tuple[Node, ...]
    times: tuple[Node, ...]
    nesting: ClassVar[int] = 2

    def __hash__(self) -> int:
        return hash((self.field, self.states[0], self.times[-1]))

    @cached_property
    def node(self) -> Node:
        return make("flow", *self.field.parameters, *self.states, *self.times, data=self)

    # The graph

    @property
    def variables(self) -> Sequence[Node]:
        return self.field.variables

    @property
    def bodies(self) -> Sequence[Node]:
        return self.field.formulas

    @property
    def is_complex(self) -> bool:
        return False

    def record(self, node: Node) -> Record:
        return EXACT_OPAQUE

    def written(self, node: Node) -> Sequence[Node]:
        return *self.bodies, *self.states, *self.times

    def changed(self, change: Change) -> Self:
        return type(self)(
            self.field.changed(change), tuple(change(self.states)), tuple(change(self.times))
        )

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return self.node

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        """Its readouts lead past it, to its operands."""
        return []

    # Values

    def prepared(self) -> Body:
        return body_of(self.field)

    def programs(self, prepared: Body) -> Sequence[Program]:
        return (prepared.program(prepared.field.slopes)[0],)

    def operands(self, node: Node, prepared: Body) -> Sequence[Node]:
        return node.args

    def value(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        arithmetic, run, body = (
            evaluator.arithmetic,
            evaluator.run,
            evaluator.program.prepared[self],
        )
        if arithmetic.rigorous:
            raise ComputationError(
                "cannot prove the solution of a differential equation: ask for digits= instead"
            )
        operands = [values[x] for x in node.args]
        units = getattr(evaluator.alteration, "units", 0)
        if units:  # Lanes with the same operands are perturbed in different ways.
            lanes = (evaluator.least_lanes, *(1,) * (evaluator.program.ndim - 1))
            operands.append(arithmetic.zeros(lanes))
        flat, shape = evaluator.flattened(operands)
        accuracy = self._accuracy(evaluator, body, units)
        right = RightSide(body, run, flat[: len(body.parameters)])
        trajectory = self._trajectory(right, accuracy, flat[: len(node.args)], math.prod(shape))
        values.records[node] = Solution(body, run, right.arguments, units, trajectory, shape)
        return arithmetic.zeros(shape)

    def _accuracy(self, evaluator: Evaluator, body: Body, units: int) -> Accuracy:
        """A stencil in many bits keeps the rules of a run in fewer. The steps cannot stay where
        they would have to follow a crossing."""
        run, integrals, bits = evaluator.run, evaluator.integrals, evaluator.run.bits
        own = Rule.counting(bits + _BITS_PER_ORDER * integrals.order)
        integrals.hints[_STEPS] = rule = run.frozen.get(_STEPS, own)
        if not body.field.functions:
            bits = min(bits, int(rule.high))
        stages = stages_for(run.arithmetic, bits, len(self.states))
        return Accuracy(tableau(stages, run.arithmetic), run.bits, units, bits)

    def _trajectory(
        self, right: RightSide, accuracy: Accuracy, operands: list[Array], count: int
    ) -> Trajectory:
        arithmetic, body = accuracy.arithmetic, right.body
        table = stacked(operands, count)
        key = body, accuracy.tableau, accuracy.bits, accuracy.step_bits, len(self.times)
        is_remembered = not (accuracy.units or body.has_users_code)
        for last in list(_remembered) if is_remembered else ():
            if last.key == key and arithmetic.same(last.operands, table):
                return last.trajectory
        times = table[-len(self.times) :].T
        if arithmetic.is_complex(times) and (times != (times := arithmetic.real(times))).any():
            raise UndefinedError("the times of a differential equation must be real")
        states = table[len(body.parameters) : -len(self.times)].T
        trajectory = Stepper(right, accuracy, times, states).run()
        if is_remembered and trajectory.steps.points.size < _MOST_REMEMBERED:
            _remembered.append(_Last(key, table, trajectory))
        return trajectory

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> None:
        return None

    def probes(self, node: Node) -> Sequence[Node]:
        return ()

    # Series

    def taylor_step(self, node: Node, moves: Moves) -> Delegated:
        return Delegated(partial(lift, node, tuple(map(moves, node.args))))


class _Last(NamedTuple):
    key: object
    operands: Array
    trajectory: Trajectory


_remembered = deque[_Last](maxlen=4)
"""The checks of a trace and of a result ask for the same solution several times."""


@dataclass(frozen=True)
class Readout(Construct):
    """The value at a `place` of one of the variables of a flow's frozen field. Without a `column`
    it counts the times that were reached, or the occurrences of an event."""

    place: Place
    column: int | None

    def of(self, flow: Flow) -> Node:
        return make("readout", flow.node, data=self)

    def _varies(self, node: Node) -> bool:
        """The modes and the counts are whole numbers."""
        return self.column is not None and self.column <= len(node.args[0].data.states)

    # The graph

    @property
    def is_complex(self) -> bool:
        return False

    def record(self, node: Node) -> Record:
        return OPAQUE if self._varies(node) else EXACT_OPAQUE

    def written(self, node: Node) -> Sequence[Node]:
        return node.args

    def changed(self, change: Change) -> Self:
        return self

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return make("readout", *args, data=self)

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        if self.column is None or not self._varies(node):
            return []
        flow = node.args[0].data
        moving = tuple(dict.fromkeys(x for x in flow.node.args if x in varying))
        directions = _directions(moving, *_sources(moving, varying))
        return [(x, _slopes(flow, self.place, own)[self.column]) for x, own in directions]

    # Values

    def operands(self, node: Node, prepared: None) -> Sequence[Node]:
        return node.args

    def value(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        solution: Solution = values.records[node.args[0]]
        trajectory, arithmetic = solution.trajectory, evaluator.arithmetic
        steps, nan = trajectory.steps, arithmetic.nans()
        if self.column is None:
            counts = arithmetic.array(trajectory.counts(self.place).astype(float))
            return np.where(trajectory.has_failed, nan, counts).reshape(solution.shape)
        if self._varies(node):
            column = steps.final[:, self.column]
        else:
            whole = np.column_stack([steps.modes, steps.crossing, timings(steps)])
            column = arithmetic.array(whole[:, self.column - steps.final.shape[1]].astype(float))
        return np.append(column, nan)[trajectory.rows(self.place)].reshape(solution.shape)

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError | None:
        trajectory = values.records[node.args[0]].trajectory
        if self.column is None:
            return trajectory.cause(Place("end"))
        return trajectory.cause(self.place)

    def probes(self, node: Node) -> Sequence[Node]:
        return ()

    # Series

    def taylor_step(self, node: Node, moves: Moves) -> Delegated | Recurrence:
        if not self._varies(node):
            return Recurrence([], [])
        return Delegated(lambda base, order: partial(self._term, base))

    def _term(self, base: Base, k: int, terms: list[Lifted | None]) -> Array | None:
        [lifted] = terms
        if lifted is None or self.column is None:
            return None
        if not base.evaluator.alteration:
            lifted.require_smooth(self.place)
        return lifted.at(self.place, self.column)


def _sources(operands: Sequence[Node], varying: set[Node]) -> list[tuple[Node, ...]]:
    """The fewest nodes that the operands move with, and those that are held still.

    Each source costs a solution. Besides, a singular start ties the states to the parameters, so
    that these cannot move one at a time.
    """
    ends = getattr(varying, "ends", varying)

    def below(node: Node) -> list[Node]:
        return [] if node in ends else [x for x in node.args if x in varying]

    nodes = topological(operands, operands=below)
    sources = tuple(x for x in nodes if not below(x))
    if len(sources) > len(operands) or any(x.index or x.is_complex for x in sources):
        return [tuple(operands), ()]
    return [sources, tuple(x for node in nodes for x in node.args if x not in varying)]


@lru_cache(maxsize=64)
def _directions(
    operands: tuple[Node, ...], sources: tuple[Node, ...], fixed: tuple[Node, ...]
) -> list[tuple[Node, Direction]]:
    """For each source, the slopes of the operands by it."""
    columns = zip(*(gradient(x, sources, fixed) for x in operands), strict=True)
    return [
        (source, tuple((x, d) for x, d in zip(operands, slopes, strict=True) if d is not ZERO))
        for source, slopes in zip(sources, columns, strict=True)
    ]


@lru_cache(maxsize=1024)  # Each state at a place asks again.
def _slopes(flow: Flow, place: Place, direction: Direction) -> list[Node]:
    """Of the time and the states at a place."""
    by = dict(direction)
    given = by.get(flow.times[place.number if place.kind == "time" else -1], ZERO)
    field, names = frozen(flow.field)
    outside = {name: parameter for parameter, name in names.items()}
    variables, may_be_event = field.variables, place.kind != "time" and bool(field.events)
    if not by.keys().isdisjoint([*names, *flow.states, flow.times[0]]):
        variation = tangent(flow.field, direction)
        states = variation.first_states(flow.times[0], flow.states)
        flow = Flow(variation.field, tuple(states), flow.times)
        variables = variation.field.variables
        companions, shift, outside = variation.companions, given, variation.outside
        if may_be_event:
            shift = variation.time_slope(given)
    else:  # It only says where the solution is read, unless an event has ended that before.
        companions = [ZERO] * len(flow.states)
        shift = make("select", field.timing, ZERO, given, ZERO) if may_be_event else given
    moves = (ZERO if shift is ZERO else slope * shift for slope in field.slopes)
    formulas = [shift, *(z + move for z, move in zip(companions, moves, strict=True))]
    values = {x: Readout(place, column).of(flow) for column, x in enumerate(variables)}
    return substitute(formulas, values | outside)
