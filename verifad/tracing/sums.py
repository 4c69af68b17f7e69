"""Long sums that Python adds up term by term, as `sum(array)` does, become sums of arrays.

Terms that differ only in their constants are one formula in tables of those. So the graph has a
few nodes instead of some for each term, and the engine runs it as it would `np.sum`.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from verifad.arithmetic.exact import exact
from verifad.expression.arrays import gathered, table, total
from verifad.expression.graph import ZERO, Node, make, topological
from verifad.matrices.operations import Gather
from verifad.tracing.recording import Recording, as_node, current, is_scalar
from verifad.tracing.traced import Traced, build, elementwise

LONG_SUM = 256
"""From so many terms on, a sum over the entries of an array is one formula."""
_LEAST_GROUP = 16  # of terms of one form; fewer are quicker as they are
_LATE_TERMS = 4  # a sum that goes on for more is a partial sum, of which there may be thousands
_DEEPEST_FORM = 100  # well within Python's limit on recursion
_LARGEST_ENTRY = 10**300


class _RunningSum(Traced):
    """Its node is chosen when something other than the next addition needs it."""

    def __init__(self, chain: Node, terms: list[Node], state: Recording) -> None:
        """`chain` adds the `terms` one by one. Sums that continue this one append to them."""
        self._chain, self._terms, self._count = chain, terms, len(terms)
        self._state, self._in_integrand = state, state.depth > 0

    @cached_property
    def _node(self) -> Node:  # type: ignore[override]
        is_long = min(self._count, self._state.single_entries) >= LONG_SUM
        if not is_long or len(self._terms) > self._count + _LATE_TERMS:
            return self._chain
        return _sum_by_form(self._terms[: self._count], self._in_integrand) or self._chain


def _open_terms(x: Any) -> int:
    """How many terms it has, if it is a sum that can be continued."""
    if isinstance(x, _RunningSum) and "_node" not in vars(x) and x._count == len(x._terms):
        return x._count
    return 0


def _summing(combine: Callable[[Node, Node], Node]) -> Callable[[Any, Any], Any]:
    ordinary = elementwise(combine)

    def function(x: Any, y: Any) -> Any:
        state = current()
        if state is None or not state.single_entries or not (is_scalar(x) and is_scalar(y)):
            return ordinary(x, y)
        if combine is operator.add and _open_terms(y) > _open_terms(x):
            left, right, terms = as_node(x), y._chain, y._terms
            terms.append(left)
        else:
            right = as_node(y)
            left, terms = (x._chain, x._terms) if _open_terms(x) else (as_node(x), [as_node(x)])
            terms.append(combine(ZERO, right))
        [chain] = build(lambda: [combine(left, right)])
        return _RunningSum(chain._node, terms, state)

    return function


def _sum_by_form(terms: Sequence[Node], in_integrand: bool) -> Node | None:
    """None if too few of the terms are alike."""
    forms, groups = _forms(terms, in_integrand), defaultdict(list)
    for term in terms:
        groups[forms[term]].append(term)
    if max(map(len, groups.values())) < _LEAST_GROUP:
        return None
    parts = []
    for group in groups.values():
        parts += [total(_as_array(group), len(group))] if len(group) >= _LEAST_GROUP else group
    return sum(parts, ZERO)


def _forms(terms: Sequence[Node], in_integrand: bool) -> dict[Node, int]:
    """A number for each node, which those share that differ only in their table entries."""

    def operands(node: Node) -> tuple[Node, ...]:
        # An integral is split at each term's own kinks, so it needs such terms one by one.
        if node.op == "sum" or (node.op == "select" and in_integrand):
            return ()
        return node.args if node.data is None or node.op == "primitive" else ()

    numbers: dict[Hashable, int] = {}
    forms, depths = dict[Node, int](), dict[Node, int]()
    for node in topological(terms, operands=operands):
        depth = max((depths[x] + 1 for x in operands(node)), default=0)
        if 0 < depth <= _DEEPEST_FORM:
            form: Hashable = (node.op, node.data, *(forms[x] for x in node.args))
        else:
            form, depth = _form_of_leaf(node), 0
        forms[node], depths[node] = numbers.setdefault(form, len(numbers)), depth
    return forms


def _form_of_leaf(node: Node) -> Hashable:
    if isinstance(getattr(node.data, "operation", None), Gather):
        return "entry of", node.args[0]
    is_real_number = isinstance(node.data, Fraction) and abs(node.data) < _LARGEST_ENTRY
    if is_real_number and exact(float(node.data)) == node.data:
        return "table entry"
    return node


def _as_array(terms: Sequence[Node]) -> Node:
    """The array whose entries are these nodes of one form."""

    @cache
    def merged(nodes: tuple[Node, ...]) -> Node:
        first = nodes[0]
        if all(node is first for node in nodes):
            return first
        if not first.args:
            return table(np.array([float(node.data) for node in nodes]))
        if first.op == "array":
            places = np.concatenate([node.data.operation.entries for node in nodes])
            return gathered(first.args[0], places)
        columns = zip(*(node.args for node in nodes), strict=True)
        return make(first.op, *map(merged, columns), data=first.data)

    return merged(tuple(terms))


add, subtract = _summing(operator.add), _summing(operator.sub)
