"""Run a tape, order by order, on arrays of any arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Values
from verifad.expression.graph import MINUS_ONE, ONE, Node
from verifad.series.tape import Combine, History, Integrate, Select, Tape


@dataclass
class Base:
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
        shape = value.shape or (1,) * self.base.evaluator.program.ndim
        result = np.empty((self.order + 1, *shape), dtype=self.base.dtype)
        if (signed := self.tape.rows.get(node)) is None:
            result[1:] = self.base.evaluator.arithmetic.zeros(())
        else:
            table = self.tables[signed.row][1:]
            result[1:] = table if signed.sign > 0 else -table
        result[0] = value
        return result

    def up_to_sign(self, node: Node) -> Array:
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
    zero, total = arithmetic.zeros(()), base.evaluator.integrals.total
    tables = {
        row: np.full((order + 1, *values[tape.owners[row]].shape), zero, base.dtype)
        for row in tape.kept
    }
    ramps = {history.x: tables[history.x].copy() for history in tape.histories if history.weighted}
    degrees = dict.fromkeys(tables, 0)
    current: list[Array | None] = [None] * len(tape.owners)
    sources = {
        tape.rows[node].row: series for node, series in (given or {}).items() if node in tape.rows
    }
    seeds = {tape.rows[node].row: slope for node, slope in base.slopes.items() if node in tape.rows}
    steps = [_bound(step, values) if isinstance(step, Combine) else step for step in tape.steps]

    for k in range(1, order + 1):
        for row, slope in seeds.items():
            current[row] = slope if k == 1 else None
        for row, series in sources.items():
            current[row] = series[k]
        for history in tape.histories:
            current[history.row] = _history(arithmetic, history, k, tables, ramps, degrees)
        for step in steps:
            if type(step) is tuple:
                row, terms, divisor = step
                result = None
                for factor, source in terms:
                    if (term := current[source]) is None:
                        continue
                    if factor is MINUS_ONE:
                        result = -term if result is None else result - term
                    else:
                        term = term if factor is ONE else factor * term
                        result = term if result is None else result + term
                current[row] = (
                    result
                    if result is None or divisor is None
                    else arithmetic.divide(result, divisor)
                )
            elif isinstance(step, Integrate):
                term = current[step.source]
                current[step.row] = None if term is None else total(step.abscissa, term)
            else:
                current[step.row] = _select(base, step, current)
        for row, table in tables.items():
            if (term := current[row]) is not None:
                table[k], degrees[row] = term, k
                if row in ramps:
                    ramps[row][k] = term * k
    return Coefficients(tape, base, order, tables)


def _bound(step: Combine, values: Values) -> Any:
    terms = [
        (factor if factor in (ONE, MINUS_ONE) else values[factor], row)
        for factor, row in step.terms
    ]
    return step.row, terms, None if step.divisor is ONE else values[step.divisor]


def _history(
    arithmetic: Arithmetic,
    history: History,
    k: int,
    tables: dict[int, Array],
    ramps: dict[int, Array],
    degrees: dict[int, int],
) -> Array | None:
    _, x, y, weighted = history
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


def _select(base: Base, step: Select, current: list[Array | None]) -> Array:
    arithmetic, branches = base.evaluator.arithmetic, []
    for signed in step.branches:
        term = current[signed.row] if signed else None
        if signed is None or term is None:
            branches.append(arithmetic.zeros((1,) * base.evaluator.program.ndim))
        else:
            branches.append(term if signed.sign > 0 else -term)
    if step.moving and not base.allow_ties:
        branches[1] = arithmetic.nans()
    return arithmetic.by_sign(base.values[step.switch], *branches)
