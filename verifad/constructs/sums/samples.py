"""Formulas in a sum's index, and their Taylor series, at chosen places in each lane."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, mpfr_with
from verifad.evaluation.elementary import is_special
from verifad.evaluation.evaluator import Evaluator, altered
from verifad.evaluation.perturbation import FLOAT_UNITS, Perturbation
from verifad.evaluation.program import Program
from verifad.evaluation.run import Cost, Run
from verifad.expression.graph import Node, topological
from verifad.series.sweep import Base, sweep
from verifad.series.tape import Tape

_MOST_NUMBERS = 2**16  # in the series of one node, at a time


@dataclass
class Formulas:
    roots: Sequence[Node]
    n: Node
    parameters: Sequence[Node]
    _compiled: dict[tuple[tuple[Node, ...], int], tuple[Program, Tape]] = field(
        default_factory=dict
    )

    @cached_property
    def special(self) -> tuple[Node, ...]:
        """The costly functions of the index alone, which are taken once for all lanes."""
        nodes = topological(self.roots)
        return tuple(x for x in nodes if x.free == {self.n} and is_special(x))

    def compiled(self, moving: tuple[Node, ...], order: int) -> tuple[Program, Tape]:
        if (moving, order) not in self._compiled:
            tape = Tape(self.roots, moving, order)
            inputs = [self.n, *self.special, *self.parameters]
            program = Program(self.roots, inputs, tape.values_needed())
            self._compiled[moving, order] = program, tape
        return self._compiled[moving, order]


@dataclass
class Sampler:
    """The results have the axes (formula, row, lane, place). Row 0 holds the values, and the others
    the coefficients up to `order` by each parameter that moves."""

    formulas: Formulas
    run: Run
    given: list[Array]
    """The parameters, by lane."""
    count: int
    """Of the lanes."""
    moving: tuple[Node, ...] = ()
    order: int = 0

    @property
    def arithmetic(self) -> Arithmetic:
        return self.run.arithmetic

    def take(self, lanes: Array) -> "Sampler":
        given = [x[lanes] if len(x) > 1 else x for x in self.given]
        return replace(self, given=given, count=len(lanes))

    def converted(self, arithmetic: Arithmetic) -> "Sampler":
        run = replace(self.run, arithmetic=arithmetic, bits=min(self.run.bits, arithmetic.bits))
        given = [arithmetic.convert(x, self.arithmetic) for x in self.given]
        return replace(self, run=run, given=given)

    def at(self, places: Array, perturbed: bool = False) -> Array:
        """The places are exact numbers by (lane, place), or by place."""
        points = np.atleast_2d(self.arithmetic.array(places))
        tables = [np.broadcast_to(x, (self.count, points.shape[1])) for x in self._of_index(points)]
        step = max(1, _MOST_NUMBERS // (points.shape[1] * (1 + self.order * len(self.moving))))
        parts = np.split(np.arange(self.count), range(step, self.count, step))
        series = (self.take(x)._series([table[x] for table in tables], perturbed) for x in parts)
        return np.concatenate(list(series), axis=2)

    def _of_index(self, points: Array) -> list[Array]:
        """The index itself, and its special functions."""
        if not (special := self.formulas.special):
            return [points]
        run = replace(self.run, zeros={})
        values = Evaluator(Program(special, [self.formulas.n]), run).sweep([points.ravel()])
        return [points, *(values[x].reshape(points.shape) for x in special)]

    def roughly(self, places: Array) -> Array:
        """In float64."""
        with FLOAT64.active():
            return self.converted(FLOAT64).at(places)

    def sizes(self, places: Array) -> Array:
        """log2 of those. Lanes in which something overflows are taken again in a wider range."""
        sizes = self.arithmetic.log2(self.at(places))
        lanes = np.flatnonzero(~(sizes < np.inf).all((0, 1, 3)))
        if lanes.size and self.arithmetic.native:
            with (wide := mpfr_with(self.arithmetic.bits)).active():
                own = places[lanes] if places.ndim > 1 else places
                sizes[:, :, lanes] = self.take(lanes).converted(wide).sizes(own)
        return sizes

    def _series(self, tables: list[Array], perturbed: bool) -> Array:
        program, tape = self.formulas.compiled(self.moving, self.order)
        run = replace(self.run, make_evaluator=Evaluator, compiled=False, accepts_noise=True)
        run = replace(run, frozen={}, zeros={}, cost=Cost())
        points = tables[0]
        columns = (x.repeat(points.shape[1]) if len(x) > 1 else x for x in self.given)
        inputs = [*(x.ravel() for x in tables), *columns]
        evaluator = Evaluator(program, run)
        evaluator.expanded = tape.rules
        values = evaluator.evaluate(inputs)
        if perturbed:
            frozen = replace(run, frozen=evaluator.integrals.rules())
            evaluator = altered(program, frozen, Perturbation(self.arithmetic, FLOAT_UNITS))
            evaluator.expanded = tape.rules
            values = evaluator.sweep(inputs)
        rows = [evaluator.outputs(values, points.size)[:, None]]
        dtype = np.result_type(*{x.dtype for x in values.values()})
        for node in self.moving:
            # A step of the parameter's own size keeps the coefficients in range.
            size = np.broadcast_to(values[node], (points.size, *values[node].shape[1:]))
            slope = np.where(size == 0, self.arithmetic.array([1]), size)
            series = sweep(tape, Base(evaluator, values, {node: slope}, dtype, True), self.order)
            own = (series.of(x).reshape(self.order + 1, -1)[1:] for x in program.outputs)
            rows.append(np.array([np.broadcast_to(x, (self.order, points.size)) for x in own]))
        table = np.concatenate(rows, axis=1)
        return table.reshape(*table.shape[:2], *points.shape)
