"""Run a tape, order by order, on arrays of any arithmetic."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.perturbation import is_rounded
from verifad.evaluation.values import Values
from verifad.expression.graph import MINUS_ONE, ONE, Node
from verifad.quadrature.terms import Terms
from verifad.series.recurrences import Advance
from verifad.series.tape import (
    Apply,
    Combine,
    Convolution,
    Correct,
    Delegate,
    Integrate,
    Select,
    Signed,
    Tape,
)


class Base(NamedTuple):
    """The point that series are expanded about."""

    evaluator: Evaluator
    values: Values
    slopes: Mapping[Node, Array]
    """Coefficient 1 of each input that moves."""
    dtype: Any
    allow_ties: bool = False
    """Off a singular point, a tie that persists means that both branches are one function."""

    @property
    def lanes(self) -> int:
        """Of the coefficients. Several directions may share the values of one lane."""
        return max(map(len, self.slopes.values()), default=1)


@dataclass
class Coefficients:
    tape: Tape
    base: Base
    order: int
    tables: dict[int, Array]
    """By kept row: orders 0 to `order` on the first axis, of which order 0 is not filled in."""

    def of(self, node: Node) -> Array:
        value = self.base.values[node]
        shape, signed = (
            value.shape or (1,) * self.base.evaluator.program.ndim,
            self.tape.rows.get(node),
        )
        if signed:
            shape = (max(shape[0], self.tables[signed.row].shape[1]), *shape[1:])
        result = np.empty((self.order + 1, *shape), dtype=self.base.dtype)
        if signed is None:
            result[1:] = self.base.evaluator.arithmetic.zeros(())
        else:
            table = self.tables[signed.row][1:]
            result[1:] = table if signed.sign > 0 else -table
        result[0] = value
        return result

    def moves(self, node: Node) -> bool:
        return node in self.tape.rules

    def outside(self, count: int) -> Array:
        """The kept rows outside integrands, by (row, order, lane)."""
        abscissas, owners = frozenset(self.base.evaluator.program.abscissas), self.tape.owners
        tables = [t for row, t in self.tables.items() if abscissas.isdisjoint(owners[row].free)]
        series = np.empty((len(tables), self.order + 1, count), dtype=self.base.dtype)
        for target, table in zip(series, tables, strict=True):
            target[:] = table.reshape(len(table), -1)
        return series

    def terms(self, integrals: tuple[Node, ...]) -> Terms:
        series = [self._up_to_sign(node.data.body) for node in integrals]
        return self.base.values.terms_of(integrals, series)

    def _up_to_sign(self, node: Node) -> Array:
        """A moving node's series for judging sizes by, without a copy where that can be."""
        table = self.tables[self.tape.rows[node].row]
        if table.shape[1:] != self.base.values[node].shape:
            return self.of(node)
        table[0] = self.base.values[node]
        return table


def sweep(
    tape: Tape, base: Base, order: int, given: Mapping[Node, Array] | None = None
) -> Coefficients:
    """Coefficients 1 to `order` of every row."""
    sweeper = Sweeper(tape, base, order)
    for k in range(1, order + 1):
        terms: dict[Node, Any] = {x: slope if k == 1 else None for x, slope in base.slopes.items()}
        sweeper.begin(k)
        sweeper.run(terms | {node: series[k] for node, series in (given or {}).items()})
        sweeper.keep()
    return Coefficients(tape, base, order, sweeper.tables)


class Sweeper:
    """A sweep that waits between its orders. None stands for a coefficient known to be zero."""

    def __init__(self, tape: Tape, base: Base, order: int) -> None:
        self.tape, self.base, self._order = tape, base, 0
        evaluator, values = base.evaluator, base.values
        arithmetic = self._arithmetic = evaluator.arithmetic
        zero = arithmetic.zeros(())
        shapes = {row: values[tape.owners[row]].shape for row in tape.kept}
        self.tables = {
            row: np.full((order + 1, max(base.lanes, shape[0]), *shape[1:]), zero, base.dtype)
            for row, shape in shapes.items()
        }
        self._ramps = {x: self.tables[x].copy() for _, x, _, ramp in tape.convolutions if ramp}
        self._degrees = dict.fromkeys(self.tables, 0)
        self._current: list[Array | None] = [None] * len(tape.owners)
        total, divide = evaluator.integrals.total, arithmetic.divide
        steps = self._steps = Steps(
            tape, arithmetic, values.__getitem__, total, divide, base.allow_ties
        )
        steps.base, steps.order = base, order
        if alteration := evaluator.alteration:
            steps.rounded = lambda row, term: alteration.moved(term, len(values[tape.owners[row]]))

    def begin(self, k: int) -> None:
        """The orders below k must have been kept."""
        if k != self._order:
            self._order = k
            for convolution in self.tape.convolutions:
                self._current[convolution.row] = _convolution(
                    self._arithmetic, convolution, k, self.tables, self._ramps, self._degrees
                )

    def run(self, given: Mapping[Node, Array | None]) -> None:
        """With these coefficients of the inputs. It may be called again with others."""
        for node, term in given.items():
            if node in self.tape.rows:
                self._current[self.tape.rows[node].row] = term
        self._steps.run(self._current, self._order)

    def term(self, node: Node) -> Array | None:
        return _signed([self.tape.rows.get(node)], self._current)[0]

    def keep(self) -> None:
        k = self._order
        for row, table in self.tables.items():
            if (term := self._current[row]) is not None:
                table[k], self._degrees[row] = term, k
                if row in self._ramps:
                    self._ramps[row][k] = term * k


def _convolution(
    arithmetic: Arithmetic,
    convolution: Convolution,
    k: int,
    tables: dict[int, Array],
    ramps: dict[int, Array],
    degrees: dict[int, int],
) -> Array | None:
    _, x, y, weighted = convolution
    first, last = max(1, k - degrees[y]), degrees[x]
    if first > last:
        return None
    left, right = (ramps if weighted else tables)[x], tables[y]
    if x == y and not weighted and not arithmetic.native and k > 2 * first:  # each pair once
        last = (k - 1) // 2
        result = arithmetic.dot(left[first : last + 1], right[k - first : k - last - 1 : -1]) * 2
        return result if k % 2 else result + left[k // 2] * left[k // 2]
    result = arithmetic.dot(left[first : last + 1], right[k - first : k - last - 1 : -1])
    return result / k if weighted else result


@dataclass
class Steps:
    """The part of an order that is linear in its coefficients."""

    tape: Tape
    arithmetic: Arithmetic
    value: Callable[[Node], Array]
    total: Callable[[Node, Array], Array]
    """(abscissa, integrand) -> integral"""
    divide: Callable[[Array, Array], Array]
    allow_ties: bool = False
    rounded: Callable[[int, Array], Array] = lambda row, term: term
    """Sees each coefficient that has been rounded."""
    base: Any = None
    order: int = 0
    """Both are for the steps that only the plain path has."""

    def __post_init__(self) -> None:
        self._advances: dict[int, Advance] = {}
        self._steps = [self._bind(s) if isinstance(s, Combine) else s for s in self.tape.steps]

    def _bind(self, step: Combine) -> Any:
        terms = [
            (factor if factor in (ONE, MINUS_ONE) else self.value(factor), row)
            for factor, row in step.terms
        ]
        divisor = None if step.divisor is ONE else self.value(step.divisor)
        # A mere multiple of a row moves with its factor, if that is perturbed.
        scalars = [step.divisor, *(factor for factor, _ in step.terms)]
        rounds = (
            len(terms) > 1
            or step.row in self.tape.kept
            or not any(x.args and is_rounded(x) for x in scalars)
        )
        return step.row, terms, divisor, rounds

    def run(self, current: Any, k: int = 0) -> None:
        """Bring the coefficients in `current`, by row, up to date."""
        for step in self._steps:
            if type(step) is tuple:
                row, terms, divisor, rounds = step
                if (result := _combination(terms, current)) is not None:
                    result = result if divisor is None else self.divide(result, divisor)
                    result = self.rounded(row, result) if rounds else result
                current[row] = result
            elif isinstance(step, Integrate):
                if (term := current[step.source]) is not None:
                    term = self.rounded(step.row, self.total(step.abscissa, term))
                current[step.row] = term
            elif isinstance(step, Select):
                current[step.row] = self._select(step, current)
            elif isinstance(step, Apply):
                terms = self.base.evaluator.whole(step.node, _signed(step.sources, current))
                term = self.base.values.recurrences[step.node](k, *terms)
                rounds = term is not None and is_rounded(step.node)
                current[step.row] = self.rounded(step.row, term) if rounds else term
            elif isinstance(step, Delegate):
                current[step.row] = self._advance(step)(k, _signed(step.sources, current))
            else:
                self._correct(step, current)

    def _advance(self, step: Delegate) -> Advance:
        if step.row not in self._advances:
            self._advances[step.row] = step.rule.start(self.base, self.order)
        return self._advances[step.row]

    def _correct(self, step: Correct, current: Any) -> None:
        zero = self.arithmetic.zeros((1,) * self.base.evaluator.program.ndim)
        terms = (zero if x is None else x for x in _signed(step.sources, current))
        solve = step.system.jacobian_solver(self.base.evaluator, self.base.values)
        solution = solve(np.stack(np.broadcast_arrays(*terms), axis=-1))
        for number, row in enumerate(step.rows):
            current[row] = self.rounded(row, solution[..., number])

    def _select(self, step: Select, current: Any) -> Array:
        switch, zero = self.value(step.switch), self.arithmetic.zeros((1,))
        branches = [zero if x is None else x for x in _signed(step.branches, current)]
        if step.moving and not self.allow_ties:
            branches[1] = self.arithmetic.nans()
        return self.arithmetic.by_sign(switch, *branches)


def _signed(sources: Sequence[Signed | None], current: Any) -> list[Any]:
    terms = ((source and source.sign, source and current[source.row]) for source in sources)
    return [term if term is None or sign == 1 else -term for sign, term in terms]


def _combination(terms: list[tuple[Any, int]], current: Any) -> Any:
    result = None
    for factor, source in terms:
        if (term := current[source]) is None:
            continue
        if factor is MINUS_ONE:
            result = -term if result is None else result - term
        else:
            term = term if factor is ONE else factor * term
            result = term if result is None else result + term
    return result


Sweep = Callable[..., Coefficients]
