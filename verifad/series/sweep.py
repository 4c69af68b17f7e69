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
from verifad.series.tape import (
    Apply,
    Combine,
    Convolution,
    Correct,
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
    """Coefficients 1 to `order` of every row. None stands for a coefficient known to be zero."""
    arithmetic, values = base.evaluator.arithmetic, base.values
    zero = arithmetic.zeros(())
    lanes = max(map(len, base.slopes.values()), default=1)
    shapes = {row: values[tape.owners[row]].shape for row in tape.kept}
    tables = {
        row: np.full((order + 1, max(lanes, shape[0]), *shape[1:]), zero, base.dtype)
        for row, shape in shapes.items()
    }
    ramps = {
        convolution.x: tables[convolution.x].copy()
        for convolution in tape.convolutions
        if convolution.weighted
    }
    degrees = dict.fromkeys(tables, 0)
    current: list[Array | None] = [None] * len(tape.owners)
    sources = {
        tape.rows[node].row: series for node, series in (given or {}).items() if node in tape.rows
    }
    seeds = {tape.rows[node].row: slope for node, slope in base.slopes.items() if node in tape.rows}
    total = base.evaluator.integrals.total
    steps = Steps(tape, arithmetic, values.__getitem__, total, arithmetic.divide, base.allow_ties)
    steps.base = base
    if alteration := base.evaluator.alteration:
        steps.rounded = lambda row, term: alteration.moved(term, len(values[tape.owners[row]]))

    for k in range(1, order + 1):
        for row, slope in seeds.items():
            current[row] = slope if k == 1 else None
        for row, series in sources.items():
            current[row] = series[k]
        for convolution in tape.convolutions:
            current[convolution.row] = _convolution(
                arithmetic, convolution, k, tables, ramps, degrees
            )
        steps.run(current, k)
        for row, table in tables.items():
            if (term := current[row]) is not None:
                table[k], degrees[row] = term, k
                if row in ramps:
                    ramps[row][k] = term * k
    return Coefficients(tape, base, order, tables)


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
    """For the steps on whole arrays, which only the plain path has."""

    def __post_init__(self) -> None:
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
            else:
                self._correct(step, current)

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
