"""The construct that lays a sum out: its terms' places and weights, and its integrals' ranges.

A layout is constant near any point. So its nodes show no dependence on the inputs, and have no
series: the sum's series is that of its terms and its integrals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from verifad import limits
from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.constructs.sums.columns import BY_COUNTER, Arrangement, column
from verifad.constructs.sums.formulas import parameters_of, sampled
from verifad.constructs.sums.harmonics import Harmonics
from verifad.constructs.sums.samples import Formulas, Sampler
from verifad.constructs.sums.windows import FEW_TERMS, Samplers, Search, Windows, is_short
from verifad.errors import ComputationError, InputError, UnresolvedError, VerifadError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.run import Run
from verifad.evaluation.values import Values
from verifad.expression.construct import Change, Construct, Moves
from verifad.expression.graph import Abscissa, Node, make, rational
from verifad.expression.operations import EXACT_OPAQUE, Record
from verifad.quadrature.demands import CrowdedError
from verifad.series.recurrences import Recurrence

_WHOLE_BITS = 8  # A limit counts as whole if only so many of its last bits say otherwise.
_EMPTY: list[float] = [0, -1, 1]  # a window
_NOTHING = Windows(np.array([_EMPTY[:2]]))
_ENDLESS = 2.0**100
NOT_WHOLE = "a limit of a sum must be a whole number or infinite"


@dataclass
class _State:
    operands: list[Array]
    table: Array
    cause: VerifadError | None


@dataclass(frozen=True, eq=False)
class Layout(Construct):
    n: Node
    term: Node
    limits: tuple[Node, ...]
    """The start, and the end unless that is infinite."""
    depth: int

    def node(self, kind: str, *counters: Node) -> Node:
        """By term: "place", "weight", "correction". By gap: "low", "width". By lane: "terms",
        "gaps", "far", "scale", "valid"."""
        operation = "place" if kind == "place" else "layout"
        return make(operation, *self.around, *counters, data=(self, kind))

    @property
    def has_few_terms(self) -> bool:
        """Whether the formula shows that."""
        if len(self.limits) == 1:
            return False
        steps = rational(self.limits[1] - self.limits[0])
        return steps is not None and steps < FEW_TERMS

    @cached_property
    def harmonics(self) -> Harmonics:
        return Harmonics(self.term, self.n)

    @cached_property
    def parameters(self) -> tuple[Node, ...]:
        return () if self.has_few_terms else parameters_of(self.term, self.n)

    @cached_property
    def _formulas(self) -> list[Formulas]:
        return sampled(self.harmonics, self.term, self.n, self.parameters, self.depth)

    @cached_property
    def around(self) -> list[Node]:
        """The abscissas along which it may vary."""
        free = frozenset[Node]().union(*(x.free for x in (*self.parameters, *self.limits)))
        return sorted((x for x in free if isinstance(x.data, Abscissa)), key=lambda x: x.data.depth)

    # The graph

    @property
    def is_complex(self) -> bool:
        return False

    def record(self, node: Node) -> Record:
        return EXACT_OPAQUE

    def changed(self, change: Change) -> Self:
        term, *ends = change([self.term, *self.limits])
        if term is self.term and tuple(ends) == self.limits:
            return self
        return replace(self, term=term, limits=tuple(ends))

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        kind = like.data[1]
        return self.node(kind, *args[-1:]) if kind in BY_COUNTER else self.node(kind)

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        return []

    def probes(self, node: Node) -> Sequence[Node]:
        return ()

    def taylor_step(self, node: Node, moves: Moves) -> Recurrence:
        return Recurrence([], [])

    # Values

    def operands(self, node: Node, prepared: Any) -> Sequence[Node]:
        return (*self.limits, *self.parameters, *node.args)

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError | None:
        return evaluator.states[self].cause if self in evaluator.states else None

    def value(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        arithmetic, kind = evaluator.arithmetic, node.data[1]
        table = self._table(evaluator, values)
        if kind == "valid":
            found = np.where(table[..., 0] == 1, arithmetic.array([1]), arithmetic.nans())
        else:
            found = self._entries(node, evaluator, table[..., 1:])
        shapes = (values[u].shape for u in self.around)
        return np.broadcast_to(found, np.broadcast_shapes(found.shape, *shapes))

    def _entries(self, node: Node, evaluator: Evaluator, table: Array) -> Array:
        arithmetic, kind = evaluator.arithmetic, node.data[1]
        rows, which = _distinct(_rough(arithmetic, table))
        arrangements = list(map(Arrangement.of, rows))
        if isinstance(evaluator.alteration, Perturbation):
            arrangements = [x.coarser() for x in arrangements]
        columns = [column(x, kind, arithmetic) for x in arrangements]
        index = evaluator.integrals.index(node.args[-1]) if kind in BY_COUNTER else np.array(0)
        # Past its own last term, a lane repeats its first place, with no weight.
        padded = np.empty((len(rows), max(index.size, *map(len, columns))), arithmetic.dtype)
        for target, own in zip(padded, columns, strict=True):
            target[:] = own[0] if kind in ("place", "low") else arithmetic.scalar(0)
            target[: len(own)] = own
        return padded[which, index]

    def _table(self, evaluator: Evaluator, values: Values) -> Array:
        """For each lane a row on the last axis: 1 if it is valid, and then its `Arrangement`."""
        if self not in evaluator.solutions:
            table = evaluator.given_solutions.get(self)
            if table is None:
                table = self._found(evaluator, values)
                self._release_rules(evaluator)
            elif self in evaluator.program.outer_constructs:  # Another program has other axes.
                table = table.reshape(len(table), *(1,) * (evaluator.program.ndim - 1), -1)
            evaluator.solutions[self] = table
        return evaluator.solutions[self]

    def _release_rules(self, evaluator: Evaluator) -> None:
        """A quadrature rule that was frozen for other windows need not suit these."""
        integrals = evaluator.integrals
        if not evaluator.alteration:
            rules = integrals.run.frozen.items()
            others = {u: rule for u, rule in rules if self not in u.data.source[:1]}
            integrals.run = replace(integrals.run, frozen=others)

    def _found(self, evaluator: Evaluator, values: Values) -> Array:
        arithmetic, state = evaluator.arithmetic, evaluator.states.get(self)
        flat, shape = evaluator.flattened([values[x] for x in (*self.limits, *self.parameters)])
        if state is None or not all(map(arithmetic.same, flat, state.operands)):
            evaluator.states[self] = state = self._searched(evaluator, flat, math.prod(shape))
        return state.table.reshape(*shape, -1)

    def _searched(self, evaluator: Evaluator, operands: list[Array], count: int) -> _State:
        arithmetic, faults = evaluator.arithmetic, dict[int, VerifadError]()
        ends = np.full((count, 2), math.inf)
        for side, limit in enumerate(operands[: len(self.limits)]):
            ends[:, side] = _whole(evaluator, limit)
        found: list[tuple[Array, list[float]]] = []
        groups = _groups(ends)
        while groups:
            lanes, (start, end) = groups.pop()
            given = [x[lanes] if len(x) > 1 else x for x in operands[len(self.limits) :]]
            try:
                windows, own = self._windows(evaluator, given, len(lanes), start, end)
            except CrowdedError:
                if len(lanes) == 1:
                    raise
                groups += [(half, np.array([start, end])) for half in np.array_split(lanes, 2)]
                continue
            except VerifadError as error:
                windows, own = _NOTHING, dict.fromkeys(range(len(lanes)), error)
            faults |= {int(lanes[i]): fault for i, fault in own.items()}
            if evaluator.run.batched and windows.terms * count > evaluator.run.budget:
                raise CrowdedError
            first, last = _EMPTY[:2] if windows is _NOTHING else (start, min(end, _ENDLESS))
            found.append((lanes, [1, first, last, *windows.row]))
        table = _tabulated(found, count)
        table[list(faults), 0] = 0
        rows, which = np.unique(table, axis=0, return_inverse=True)
        cause = faults[min(faults)] if faults else None
        return _State(operands, arithmetic.array(rows)[which.ravel()], cause)

    def _samplers(self, run: Run, given: list[Array], count: int) -> list[Sampler]:
        return [Sampler(x, run, given * 2, count) for x in self._formulas]

    def peaks(self, given: Sequence[complex], start: float, end: float) -> Array:
        """Where the term may do something sudden, for these values of the parameters."""
        run = Run(arithmetic=FLOAT64, bits=FLOAT64.bits, make_evaluator=Evaluator)
        samplers = self._samplers(run, [np.array([x if x.imag else x.real]) for x in given], 1)
        with FLOAT64.active():
            return np.concatenate(Search(Samplers(*samplers), start, end, run.bits).peaks[:2])

    def _windows(
        self, evaluator: Evaluator, given: list[Array], count: int, start: float, end: float
    ) -> tuple[Windows, dict[int, VerifadError]]:
        run = evaluator.run
        if math.isnan(start + end):
            raise InputError(NOT_WHOLE)
        if end < start:
            return _NOTHING, {}
        for limit in (start, end)[: len(self.limits)]:
            limits.enforce("the size of a sum's limit", int(abs(limit)), limits.SUM_INDEX)
        windows, faults = Windows(np.array([[start, end]])), dict[int, VerifadError]()
        if run.arithmetic.rigorous and not windows.terms <= limits.SUM_TERMS:
            raise ComputationError(f"cannot prove a sum of more than {limits.SUM_TERMS:,} terms")
        if not (run.arithmetic.rigorous or is_short(start, end, run.bits)):
            samplers = self._samplers(run, given, count)
            if order := evaluator.integrals.order:
                names = zip(self._formulas[0].parameters, self.parameters, strict=False)
                moving = [name for name, x in names if any(v in evaluator.expanded for v in x.free)]
                samplers[:3] = (replace(x, moving=tuple(moving), order=order) for x in samplers[:3])
            search = Search(Samplers(*samplers), start, end, run.bits)
            windows, faults = search.windows(), search.faults
        if math.log2(abs(windows.bounds).max() + windows.reach + 1) + 1 > run.arithmetic.bits:
            raise UnresolvedError(f"the index of a sum is too large for {run.arithmetic.name}")
        return windows, faults


def _tabulated(rows: list[tuple[Array, list[float]]], count: int) -> Array:
    """From the row of each group of lanes. Empty windows fill the shorter ones."""
    table = np.empty((count, max(len(row) for _, row in rows)))
    for lanes, row in rows:
        table[lanes] = row + _EMPTY * ((table.shape[1] - len(row)) // len(_EMPTY))
    return table


def _rough(arithmetic: Arithmetic, x: Array) -> Array:
    if arithmetic.rigorous:
        x = arithmetic.to_mpfr(x)
    return arithmetic.real(x).astype(float)


def _whole(evaluator: Evaluator, limit: Array) -> Array:
    """NaN where it is not."""
    rough = _rough(evaluator.arithmetic, limit)
    bits = min(evaluator.arithmetic.bits, FLOAT64.bits) - _WHOLE_BITS
    is_whole = abs(rough - rough.round()) <= abs(rough) * 2.0**-bits
    return np.where(is_whole | bool(evaluator.alteration), rough.round(), np.nan)


def _distinct(table: Array) -> tuple[Array, Array]:
    """The rows that differ, and which of them each lane has."""
    flat = table.reshape(-1, table.shape[-1])
    if (flat == flat[0]).all():
        return flat[:1], np.zeros((1,) * (table.ndim - 1), dtype=int)
    rows, which = np.unique(flat, axis=0, return_inverse=True)
    return rows, which.reshape(table.shape[:-1])


def _groups(ends: Array) -> list[tuple[Array, Array]]:
    """The lanes that share their limits, and those."""
    rows, which = _distinct(ends)
    which = np.broadcast_to(which, len(ends))
    return [(np.flatnonzero(which == i), row) for i, row in enumerate(rows)]
