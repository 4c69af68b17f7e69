"""What a run of the machine gives the layers below: a program's values, and a review's terms."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.arithmetic.limbs import smallest
from verifad.compiler.kernel import Axis
from verifad.compiler.results import Results
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.matrices.operations import Setting, Table
from verifad.quadrature.rules import Rule, samples
from verifad.quadrature.terms import Terms, patterns, signs


@lru_cache(maxsize=64)
def axis_of(depth: int, rule: Rule, arithmetic: Arithmetic, exact_start: bool) -> Axis:
    nodes, weights = map(arithmetic.split, samples(rule, arithmetic))
    if rule.is_gauss:
        others = arithmetic.split(patterns(rule, arithmetic, exact_start))
    else:  # splitting is slow
        others = signs(rule, arithmetic.bits, exact_start)[..., None] * weights
    return Axis(depth, np.concatenate([[nodes, weights], others]))


@lru_cache(maxsize=4)
def axis_of_tables(depth: int, tables: tuple[Table, ...], arithmetic: Arithmetic) -> Axis:
    rows = np.zeros((2 + len(tables), tables[0].size, arithmetic.limbs))
    rows[1, :, 0] = 1
    for row, table in zip(rows[2:], tables, strict=True):
        if table.is_whole:  # splitting is slow
            row[:, 0] = table.entries
        else:
            row[:] = arithmetic.split(table.value(Setting(arithmetic)))
    return Axis(depth, rows, weights=slice(1, 2))


class CompiledTerms(Terms):
    """`detailed` gives the results again with every single term, which only a poor rule needs."""

    def __init__(
        self, integrals: tuple[Node, ...], results: Results, detailed: Callable[[], Results]
    ) -> None:
        super().__init__(results.arithmetic, [])
        self._integrals, self._detailed = integrals, detailed
        if (limbs := self.arithmetic.limbs) > 1:
            self.floor = math.log2(smallest(limbs))
        self._series = results.code.rows["sums", integrals[0]][0].series
        self._parts = parts = self._leading(results, "sums")
        self.lanes = [math.prod(part.shape[2:]) for part in parts for _ in range(len(part) // 3)]

    def _leading(self, results: Results, what: str) -> list[Array]:
        """By (array, order, lane, an axis for each depth)."""
        parts = results.gathered(what, self._integrals)
        return [part[..., 0] if self._series else part[:, None, ..., 0] for part in parts]

    def worst(self, rule: Rule) -> tuple[float, float]:
        """Against each order's own mass it needs no logarithms, which will do unless an order
        is only noise."""
        [part, *others] = self._parts
        if not others and part[::3].max() < np.inf:
            shares = abs(part.reshape(-1, 3, *part.shape[1:]).swapaxes(0, 1))
            worst = np.fmax.reduce((shares[1:] / shares[0]).reshape(2, -1), axis=1, initial=0)
            ripple, ends = np.log2(worst).tolist()
            if not self._series or ripple < -self.arithmetic.bits / 2:
                return ripple, ends
        return super().worst(rule)

    def mass(self, rule: Rule) -> Array:
        return np.log2(np.concatenate([part[::3, 0] for part in self._parts], axis=None))

    def _measure(self, rule: Rule) -> Array:
        return _log2(abs(_by_kind(self._parts, 3)))

    def detail(self, rule: Rule) -> tuple[Array, Array]:
        results, depth = self._detailed(), self._integrals[0].data.abscissa.data.depth
        parts = [part.swapaxes(3 + depth, -1) for part in self._leading(results, "terms")]
        values = _by_kind(parts, 1).reshape(parts[0].shape[1], -1, rule.size)
        weights = samples(rule, self.arithmetic)[1].astype(float, copy=False)
        coarse = abs(_by_kind(self._leading(results, "coarse"), 2))
        return _log2(abs(values) * weights), _log2(coarse[0] + coarse[1])


def _log2(sizes: Array) -> Array:
    """In place. NumPy's vector code gives way to a slow one for every zero."""
    if sizes.size < 1000:
        return np.log2(sizes)
    zeros = sizes == 0
    np.log2(np.add(sizes, zeros, out=sizes), out=sizes)
    np.copyto(sizes, -np.inf, where=zeros)
    return sizes


def _by_kind(parts: list[Array], kinds: int) -> Array:
    """From so many arrays for each integral to (kind, order, the lanes of all integrals)."""
    tables = [
        part.reshape(len(part) // kinds, kinds * part.shape[1], -1)
        .swapaxes(0, 1)
        .reshape(kinds, part.shape[1], -1)
        for part in parts
    ]
    return tables[0] if len(tables) == 1 else np.concatenate(tables, axis=2)


class Frame(Values):
    """Values are taken from the results when they are asked for. For one that the machine did not
    keep, the `plain` path runs. `given` holds the inputs and the foreign nodes."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        given: dict[Any, Array],
        lanes: int,
        axes: tuple[Axis, ...],
        run: Callable[[bool], Results],
        plain: Callable[[], Values],
    ) -> None:
        super().__init__(arithmetic, {})
        self.given, self.lanes, self.axes, self._run, self._plain = given, lanes, axes, run, plain
        self.all_at_once = False
        """The first run keeps every term of the integrals, which saves a second one."""

    @cached_property
    def results(self) -> Results:
        return self._run(self.all_at_once)

    def _detailed(self) -> Results:
        return self.results if self.all_at_once else self._run(True)

    def __missing__(self, node: Node) -> Array:
        kept = ("value", node) in self.results.code.rows
        self[node] = value = (
            self.results.numbers(("value", node))[0] if kept else self.complete[node]
        )
        return value

    @cached_property
    def complete(self) -> Values:
        return self._plain()

    def _limbs(self, nodes: tuple[Node, ...], count: int) -> Array:
        [table] = self.results.gathered("value", nodes)
        table = table.reshape(len(nodes), self.lanes, -1)
        return table if self.lanes == count else np.repeat(table, count, axis=1)

    def table(self, nodes: tuple[Node, ...], count: int) -> Array:
        return self.arithmetic.join(self._limbs(nodes, count))

    def sizes(self, nodes: tuple[Node, ...], count: int) -> Array:
        return _log2(abs(self._limbs(nodes, count)[..., 0]))

    def rough(self, node: Node) -> Array:
        if ("value", node) in self.results.code.rows:
            return self.results.limbs(("value", node))[0, ..., 0]
        return super().rough(node)

    def terms(self, integrals: tuple[Node, ...]) -> Terms:
        return CompiledTerms(integrals, self.results, self._detailed)
