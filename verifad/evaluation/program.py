"""A graph put in order, ready to be evaluated many times."""

import copy
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from verifad.arithmetic import Arithmetic, Array
from verifad.errors import TracingError
from verifad.evaluation.elementary import operation
from verifad.evaluation.survey import Watch
from verifad.expression.arrays import WHOLE_ARRAY
from verifad.expression.construct import Construct, is_inline
from verifad.expression.graph import Node, topological

Step = tuple[Node, Callable[..., Array] | None, tuple[Node, ...]]
_MOST_BINDINGS = 24


def is_compound(node: Node) -> bool:
    """Whether its value takes an evaluator, and not only the values of its operands."""
    return node.construct is not None or node.op in ("inverse", "variable", *WHOLE_ARRAY)


class Program:
    """Integrands lie inline: axis 0 holds the lanes, and axis 1 + depth an abscissa's nodes.

    The entries of arrays lie on the last axis.
    """

    def __init__(
        self, outputs: Sequence[Node], inputs: Sequence[Node], also: Sequence[Node] = ()
    ) -> None:
        """The nodes in `also` are computed too, but may be undefined, as in a branch not taken."""
        self.outputs, self.inputs = tuple(outputs), tuple(inputs)
        self.prepared: dict[Construct, Any] = {}
        self.integrals: dict[Node, list[Node]] = {}
        """By abscissa; sums too."""
        self.nodes = topological([*outputs, *also], set(inputs), self.operands)
        for node in self.nodes:
            if is_inline(node):
                self.integrals.setdefault(node.data.abscissa, []).append(node)
        if any(node.op == "variable" and node not in self.integrals for node in self.nodes):
            raise TracingError("a traced value is used outside the call that it belongs to")
        if any(u.data.counts for u in self.integrals):
            # Now a sum's index can wait for the number of its terms.
            self.nodes = topological([*outputs, *also], set(inputs), self.operands)
        self.arrays = [node for node in self.nodes if node.op == "array"]
        self.indexes = list(dict.fromkeys(x.data.index for x in self.arrays if x.data.index))
        self.abscissas = sorted([*self.integrals, *self.indexes], key=lambda u: u.data.depth)
        nested = max((u.data.depth + 1 for u in self.integrals), default=0)
        beyond = sorted({u.data.depth for u in self.indexes})
        self.axes = {u: 1 + u.data.depth for u in self.integrals}
        self.axes |= {u: 1 + nested + beyond.index(u.data.depth) for u in self.indexes}
        # An operation on whole arrays needs their axis, even if each has a single entry.
        self.ndim = 1 + nested + (len(beyond) or min(len(self.arrays), 1))
        self.outer_constructs = {
            node.construct
            for node in self.nodes
            if node.construct and node.free.isdisjoint(self.abscissas)
        }
        self.even = {
            u
            for u, nodes in self.integrals.items()
            if u.data.infinite and all(n.data.is_even() for n in nodes)
        }
        self.has_branches = any(node.op == "select" for node in self.nodes)
        self.watches = self._watches()
        self.depth = len({u.data.depth for u in self.watches})
        """How many integrals are nested, not counting sums."""
        self.exact_starts = {
            u for u, nodes in self.integrals.items() if all(n.data.exact_start for n in nodes)
        }
        heights = [watch.heights for watches in self.watches.values() for watch in watches]
        self.watched = [node for own in heights for node in (*own.leaves, *own.sampled)]
        self.compiled: dict[Any, Any] = {}
        """What the compiler has made of it."""
        self.last_uses = self._last_uses(also)
        self.alteration: type | None = None
        """The kind of `Alteration` that it is to be run with."""
        self._altered: dict[type, Program] = {}
        self._bound: dict[tuple[Arithmetic, bool], tuple[dict[Node, Array], list[Step]]] = {}

    def altered(self, kind: type) -> "Program":
        """The same, for which the compiler makes other code."""
        if kind not in self._altered:
            self._altered[kind] = other = copy.copy(self)
            other.alteration, other.compiled = kind, {}
        return self._altered[kind]

    def operands(self, node: Node) -> Sequence[Node]:
        if construct := node.construct:
            if construct not in self.prepared:
                self.prepared[construct] = construct.prepared()
            return construct.operands(node, self.prepared[construct])
        if node in self.integrals and node.data.counts:
            return [total.data.end for total in self.integrals[node]]
        return node.args

    def _watches(self) -> dict[Node, list[Watch]]:
        computed, watches = frozenset([*self.inputs, *self.nodes]), {}
        for u in (u for u in self.abscissas if not u.data.counts):
            groups = defaultdict(list)
            for node in self.integrals[u]:
                groups[node.free.intersection(self.abscissas)].append(node)
            watches[u] = [Watch(group, computed) for group in groups.values()]
        return watches

    @cached_property
    def direct(self) -> set[Node]:
        """What the outputs are made of, other than through the equations of a solve."""
        return set(topological(self.outputs, set(self.inputs), self.operands))

    def _last_uses(self, also: Sequence[Node]) -> dict[Node, list[Node]]:
        """By node, the values inside integrands that nothing needs after it."""
        last = (
            {arg: node for node in self.nodes for arg in self.operands(node)}
            if self.abscissas
            else {}
        )
        result: dict[Node, list[Node]] = {}
        integrals = [node for nodes in self.integrals.values() for node in nodes]
        needed = {
            *integrals,
            *(node.data.body for node in integrals),
            *self.watched,
            *also,
            *self.abscissas,
        }
        for arg, node in last.items():
            if arg not in needed and not arg.free.isdisjoint(self.abscissas):
                result.setdefault(node, []).append(arg)
        return result

    def integrand(self, integral: Node) -> list[Node]:
        return topological([integral.data.body], set(integral.args), self.operands)

    def bind(
        self, arithmetic: Arithmetic, folded: bool = True
    ) -> tuple[dict[Node, Array], list[Step]]:
        """The constants' values, and the steps that remain. Compound nodes have no function.

        If `folded`, operations on constants are done ahead. An alteration must see each of them.
        """
        folded = folded and self.alteration is None
        if (bound := self._bound.get((arithmetic, folded))) is None:
            constants: dict[Node, Array] = {}
            steps: list[Step] = []
            for node in self.nodes:
                if is_compound(node):
                    steps.append((node, None, node.args))
                elif not node.args or (folded and all(x in constants for x in node.args)):
                    args = (constants[arg].reshape(1) for arg in node.args)
                    constants[node] = operation(arithmetic, node)(*args).reshape(())
                else:
                    steps.append((node, operation(arithmetic, node), node.args))
            if len(self._bound) > _MOST_BINDINGS:
                self._bound.clear()
            self._bound[arithmetic, folded] = bound = constants, steps
        return bound
