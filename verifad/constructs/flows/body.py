"""A field's programs and tapes, and their values at the points of steps."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.constructs.flows.field import Field, FrozenField, Timing, depends
from verifad.constructs.flows.freezing import frozen
from verifad.errors import VerifadError
from verifad.evaluation.diagnosis import first_failure
from verifad.evaluation.evaluator import Evaluator, altered
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.program import Program
from verifad.evaluation.run import Cost, Run
from verifad.evaluation.values import Values
from verifad.expression.fingerprint import structure
from verifad.expression.graph import Node, make, topological, variable
from verifad.expression.operations import Shape, record_of
from verifad.series.sweep import Base, Sweeper
from verifad.series.tape import Tape
from verifad.stepping.accuracy import PROBE_UNITS
from verifad.stepping.equations import Points
from verifad.stepping.sizes import rough

_SMOOTH_SHAPES = (Shape.LINEAR, Shape.PERIODIC)
_MOST_KEPT = 1000


class Body:
    """Of a frozen field in which each parameter is one of these variables."""

    def __init__(self, field: FrozenField, parameters: Sequence[Node]) -> None:
        self.field, self.parameters = field, parameters
        self.length = variable("length")
        self.inputs = (*self.field.variables, self.length, *self.parameters)
        self.changes = [self.length * slope for slope in self.field.slopes]
        """The slopes by the share of a step."""
        self.moving = (self.field.time, *self.field.states)
        self.heights = self._heights()
        self.watched = (*self.field.functions, *self.heights)
        self._programs: dict[Any, tuple[Program, Tape]] = {}
        self._used: dict[bytes, Array] = {}
        self.has_users_code = structure(field.formulas) is None
        """Then its values may change from one call to the next."""

    def program(
        self, outputs: Sequence[Node], seeds: Sequence[Node] = (), order: int = 0
    ) -> tuple[Program, Tape]:
        if (key := (tuple(outputs), tuple(seeds), order)) not in self._programs:
            tape = Tape(outputs, seeds, order)
            self._programs[key] = Program(outputs, self.inputs, tape.values_needed()), tape
        return self._programs[key]

    def _nodes(self) -> list[Node]:
        nodes = topological(self.field.slopes + self.field.functions)
        return [node for node in nodes if depends([node], self.moving)]

    def _heights(self) -> list[Node]:
        """A pulse comes from a function that is steep where a sum, a wave or a variable below it
        passes through 0 or turns."""
        steep = [
            arg
            for node in self._nodes()
            if node.op not in ("mul", "guard") and record_of(node).shape not in _SMOOTH_SHAPES
            for arg in (node.args[1:] if node.op == "div" else node.args)
            if node.op != "array"
        ]
        return [
            node
            for node in topological(steep)
            if depends([node], self.moving) and not (node.index or node.is_complex)
            if node.op in ("add", "sub", "variable") or record_of(node).shape is Shape.PERIODIC
        ]

    @cached_property
    def may_jump(self) -> bool:
        def is_opaque(node: Node) -> bool:
            if node.op == "array":
                return not node.data.operation.is_linear
            if node.op in ("select", "floor"):
                return depends(node.args[:1], self.moving) and len(set(node.args[1:])) != 1
            is_cut = node.is_complex and record_of(node).cut is not None
            return is_cut or bool(node.construct) or node.op in ("atan2", "primitive")

        return any(map(is_opaque, self._nodes()))

    def used(self, modes: Array) -> Array:
        """For each watched function, whether the branches that these modes choose lead to it."""
        if (key := modes.tobytes()) not in self._used:
            if len(self._used) > _MOST_KEPT:
                self._used.clear()
            field, events = self.field, len(self.field.events)
            values = dict(zip(field.modes, modes.tolist(), strict=True))
            functions = dict[Node, list[Node]]()
            for switch, function in zip(field.switches, field.functions[events:], strict=True):
                functions.setdefault(field.modes[switch.mode], []).append(function)

            def operands(node: Node) -> Sequence[Node]:
                if node.op == "select" and node.args[0] in values:
                    return node.args[0], node.args[2 + np.sign(values[node.args[0]])]
                return functions.get(node, node.args)

            reached = set(topological(field.slopes + field.functions[:events], operands=operands))
            used = [field.modes[switch.mode] in reached for switch in field.switches]
            self._used[key] = np.array(
                [True] * events + used + [x in reached for x in self.heights], dtype=bool
            )
        return self._used[key]


@lru_cache(maxsize=64)
def body_of(field: Field) -> Body:
    """Its variables are named by their numbers, so equal formulas from two traces share it."""
    closed, names = frozen(field)
    variables = (*closed.variables, *names.values())
    numbered = {x: make("variable", data=f"input {i}") for i, x in enumerate(variables)}
    return _shared(closed.renamed(numbered), tuple(numbered[x] for x in names.values()))


_shared = lru_cache(maxsize=16)(Body)


class Evaluated:
    """A program's values, with a lane for each entry of an array of this `shape`, in Fortran's
    order."""

    def __init__(self, evaluator: Evaluator, inputs: list[Array], shape: tuple[int, ...]) -> None:
        self.evaluator, self.inputs, self.shape = evaluator, inputs, shape
        self.values: Values
        self.refresh()

    def refresh(self, restart: bool = True) -> None:
        evaluator = self.evaluator
        if evaluator.alteration or not evaluator.program.integrals:
            self.values = evaluator.sweep(self.inputs)
        else:
            self.values = evaluator.evaluate(self.inputs, restart=restart)

    def table(self, arrays: Sequence[Array | None]) -> Array:
        """Values or coefficients, with one of them for each entry of a new last axis."""
        zero = self.evaluator.arithmetic.zeros(())
        columns = [zero if x is None else x for x in arrays]
        found = np.empty((len(columns), math.prod(self.shape)), np.result_type(zero, *columns))
        for row, x in enumerate(columns):
            found[row] = x.ravel()
        return found.reshape(-1, *self.shape[::-1]).T

    def of(self, nodes: Sequence[Node]) -> Array:
        return self.table([self.values[node] for node in nodes])

    def flat(self, x: Array) -> Array:
        """The reverse, for one array."""
        whole = x if x.shape == self.shape else np.broadcast_to(x, self.shape)
        return whole.T.reshape(-1, *(1,) * (self.evaluator.program.ndim - 1))

    def base(self, is_complex: bool = False) -> Base:
        arithmetic, program = self.evaluator.arithmetic, self.evaluator.program
        dtype = arithmetic.dtype
        if arithmetic.native:
            is_complex |= any(node.is_complex for node in program.nodes)
            dtype = np.result_type(np.complex64 if is_complex else dtype, dtype, *self.inputs)
        return Base(self.evaluator, self.values, {}, dtype)


class RightSide:
    """A body with the values of its parameters: what the stepper calls its equations."""

    def __init__(self, body: Body, run: Run, arguments: Sequence[Array]) -> None:
        """Each of the `arguments` has one number, or one for each lane."""
        self.body, self.arguments, self._arithmetic = body, arguments, run.arithmetic
        self._run = replace(run, frozen={}, zeros={}, cost=Cost(), accepts_noise=True)
        self.events, self.switches, self.may_jump = (
            body.field.events,
            body.field.switches,
            body.may_jump,
        )
        self.is_periodic = np.array([record_of(x).shape is Shape.PERIODIC for x in body.heights])
        self._evaluators: dict[Program, Evaluator] = {}
        self._perturbation = Perturbation(run.arithmetic, PROBE_UNITS)
        self._zero = run.arithmetic.zeros((1,))

    def inputs(self, points: Points, length: Array | None = None, *ending: Array) -> list[Array]:
        """The modes, the `length`, and the crossing and timing of the `ending` have the leading
        axes of the times, and are alike along the others."""
        size = points.t.size

        def spread(x: Array) -> Array:
            return x.T.reshape(1, -1).repeat(size // x.size, 0).ravel()

        return [
            points.t.T.ravel(),
            *points.y.T.reshape(-1, size),
            *(spread(self._arithmetic.array(x.T.astype(float))) for x in points.modes.T),
            *(spread(self._arithmetic.array(x.astype(float))) for x in ending),
            *[self._zero] * (2 - len(ending)),
            self._zero if length is None else spread(length),
            *(spread(x[points.lanes % len(x)]) for x in self.arguments),
        ]

    def evaluated(self, program: Program, inputs: list[Array], shape: tuple[int, ...]) -> Evaluated:
        """The rules of its integrals carry over from step to step, but no solution does."""
        if program not in self._evaluators:
            self._evaluators[program] = Evaluator(program, self._run)
        self._evaluators[program].states.clear()
        return Evaluated(self._evaluators[program], inputs, shape)

    def expandable(self, program: Program, tape: Tape, order: int) -> Evaluator:
        evaluator = Evaluator(program, self._run, order)
        evaluator.expanded = tape.rules
        return evaluator

    def perturbed(self, like: Evaluator, inputs: list[Array], shape: tuple[int, ...]) -> Evaluated:
        """With the rules of `like`. The parameters stay, as their errors are the caller's."""
        run, count = replace(self._run, frozen=like.integrals.rules()), len(self.body.moving)
        evaluator = altered(like.program, run, self._perturbation)
        evaluator.expanded = like.expanded
        moved = [self._perturbation.moved(x, len(x)) for x in inputs[:count]]
        return Evaluated(evaluator, moved + inputs[count:], shape)

    def _values(self, outputs: Sequence[Node], points: Points, are_perturbed: bool) -> Array:
        program, inputs = self.body.program(outputs)[0], self.inputs(points)
        if are_perturbed:
            return self.perturbed(self._evaluators[program], inputs, points.t.shape).of(outputs)
        return self.evaluated(program, inputs, points.t.shape).of(outputs)

    def along(self, outputs: Sequence[Node], points: Points, moves: dict[Node, Array]) -> Array:
        """The slopes of the outputs if some variables have these, by (..., point, output)."""
        program, tape = self.body.program(outputs, list(moves), 1)
        found = Evaluated(self.expandable(program, tape, 1), self.inputs(points), points.t.shape)
        sweeper = Sweeper(tape, found.base(), 1)
        sweeper.begin(1)
        sweeper.run({node: found.flat(x) for node, x in moves.items()})
        slopes = found.table([sweeper.term(node) for node in outputs])
        if any(map(self._arithmetic.is_complex, found.inputs)):
            return slopes
        return self._arithmetic.real(slopes)  # The formulas may pass through complex numbers.

    # As the stepper's equations

    def slopes(self, points: Points, are_perturbed: bool = False) -> Array:
        return self._values(self.body.field.slopes, points, are_perturbed)

    @cached_property
    def _in_float64(self) -> "RightSide":
        run = replace(self._run, arithmetic=FLOAT64, bits=FLOAT64.bits)
        return RightSide(self.body, run, [rough(self._arithmetic, x) for x in self.arguments])

    def jacobians(self, points: Points, may_be_rough: bool = False) -> Array:
        """Each point comes once for each unknown, and moves along it."""
        if may_be_rough and not self._arithmetic.native:
            t, y = (rough(self._arithmetic, x) for x in (points.t, points.y))
            with suppress(VerifadError):
                if np.isfinite(
                    found := self._in_float64.jacobians(points._replace(t=t, y=y))
                ).all():
                    return found
        field, shape = self.body.field, points.y.shape
        t, y = points.t[..., None], points.y[..., None, :]
        many = points._replace(
            t=np.broadcast_to(t, shape), y=np.broadcast_to(y, (*shape, shape[-1]))
        )
        units = self._arithmetic.array(np.eye(shape[-1]))
        found = self.along(field.slopes, many, dict(zip(field.states, units, strict=True)))
        return found.swapaxes(-1, -2)

    def watched(self, points: Points, are_perturbed: bool = False) -> Array:
        return self._values(self.body.watched, points, are_perturbed)

    def first_modes(self, points: Points) -> Array:
        if not (count := len(self.body.field.modes)):
            return points.modes
        points = points._replace(modes=np.zeros((len(points.lanes), count)))
        modes = self._values(self.body.field.first_modes, points, False)[:, 0].astype(complex).real
        return np.nan_to_num(modes, nan=0, posinf=0, neginf=0).astype(int)

    def used(self, modes: Array) -> Array:
        return np.array([self.body.used(row) for row in modes])

    def jumped(self, points: Points, crossings: Array, are_timed: Array) -> Array:
        if not (jumps := self.body.field.jumps):
            return points.y
        timings = np.where(are_timed, Timing.BY_ZERO, Timing.AS_BEFORE)
        inputs = self.inputs(points, None, crossings, timings)
        return self.evaluated(self.body.program(jumps)[0], inputs, points.t.shape).of(jumps)

    def fault(self, points: Points) -> str:
        outputs = self.body.field.slopes
        found = self.evaluated(self.body.program(outputs)[0], self.inputs(points), points.t.shape)
        if self._arithmetic.finite(found.of(outputs)).all():
            return ""
        return str(first_failure(found.evaluator, found.values, outputs) or "")
