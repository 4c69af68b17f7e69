"""Give each branch of a right side a variable that chooses it, and a switch that ends it.

A select has the sign of its first operand as its mode. A floor, and the piece of a table that is
looked up, are whole numbers that change by one at each end of their range.
"""

from functools import lru_cache

import numpy as np

from verifad.constructs.flows.field import Field, FrozenField, depends
from verifad.expression.arrays import applied, gathered, table
from verifad.expression.graph import HALF, MINUS_ONE, NAN, ONE, ZERO, Node, make, topological
from verifad.expression.graph import variable as new_variable
from verifad.expression.substitution import rewritten
from verifad.matrices.lookup import Lookup
from verifad.stepping.equations import Switch


@lru_cache(maxsize=64)
def frozen(field: Field) -> tuple[FrozenField, dict[Node, Node]]:
    """It also has a new variable in place of each parameter, and these are given by parameter.
    A parameter such as -a would not survive the simplification of formulas that hold it."""
    names = {parameter: new_variable("parameter") for parameter in field.parameters}
    closed = field.renamed(names)
    return closed if isinstance(closed, FrozenField) else _Freezer(closed).field(), names


def has_branches_in_arrays(field: Field) -> bool:
    """Those cannot be frozen, since each entry has its own."""
    choices = (x.args[0] for x in topological(field.formulas) if x.op in ("select", "floor"))
    return any(x.index and depends([x], field.variables) for x in choices)


class _Freezer:
    def __init__(self, field: Field) -> None:
        self._field, self._new = field, dict[Node, Node]()
        self._modes: dict[object, Node] = {}
        self._first: list[Node] = []
        self._functions: list[Node] = []
        self._switches: list[Switch] = []

    def field(self) -> FrozenField:
        field = self._field
        for node in topological(field.formulas):
            if depends([node], field.variables) and (own := self._frozen(node)):
                self._new[node] = own
        changed = field.changed(lambda nodes: rewritten(nodes, self._new))
        return FrozenField(
            field.time,
            field.states,
            changed.slopes,
            changed.functions + tuple(self._functions),
            field.events,
            tuple(self._modes.values()),
            tuple(self._first),
            tuple(self._switches),
            new_variable("crossing"),
            new_variable("timing"),
            (),
        )

    def _frozen(self, node: Node) -> Node | None:
        operation = getattr(node.data, "operation", None)
        if isinstance(operation, Lookup) and not operation.is_transposed and not node.index:
            return self._lookup(node, operation)
        if node.op not in ("select", "floor") or node.args[0].index:
            return None
        if not depends(node.args[:1], self._field.variables):
            return None
        return self._select(node) if node.op == "select" else self._floor(node)

    def _own(self, *nodes: Node) -> list[Node]:
        return rewritten(nodes, self._new)

    def _mode(self, key: object, first: Node) -> Node:
        self._modes[key] = new_variable("mode")
        self._first.append(first)
        return self._modes[key]

    def _watch(self, function: Node, shift: int) -> None:
        self._functions.append(function)
        self._switches.append(Switch(len(self._modes) - 1, shift))

    def _select(self, node: Node) -> Node | None:
        switch, *branches = self._own(*node.args)
        if branches[0] is NAN and branches[1] is branches[2] and _reads_table(node.args[0]):
            return branches[1]  # It only makes sure that the right piece was looked up.
        if len(set(branches)) == 1 or not depends([switch], self._field.variables):
            return None
        opposite = make("sub", *switch.args[::-1]) if switch.op == "sub" else -switch
        if opposite in self._modes:
            return make("select", self._modes[opposite], *branches[::-1])
        if switch not in self._modes:
            self._mode(switch, make("select", node.args[0], MINUS_ONE, ZERO, ONE))
            self._watch(switch, 0)
        return make("select", self._modes[switch], *branches)

    def _floor(self, node: Node) -> Node:
        mode, [x] = self._mode(node, node), self._own(*node.args)
        self._watch(x - mode, -1)
        self._watch(mode + 1 - x, 1)
        return mode

    def _lookup(self, node: Node, lookup: Lookup) -> Node:
        knots, place, values = self._own(*node.args)
        numbers = np.arange(lookup.pieces + 1.0)

        def on_piece(column: Node) -> Node:
            return applied(lookup, table(numbers), self._modes[node.args[:2]] + HALF, column)

        if node.args[:2] not in self._modes:
            mode = self._mode(node.args[:2], applied(lookup, *node.args[:2], table(numbers[:-1])))
            places = np.arange(lookup.pieces)
            start, end = (on_piece(gathered(knots, places + shift)) for shift in (0, 1))
            # The outer pieces have no end on their far sides.
            self._watch(make("select", mode - HALF, ONE, ONE, place - start), -1)
            self._watch(make("select", mode + HALF - (lookup.pieces - 1), end - place, ONE, ONE), 1)
        return on_piece(values)


def _reads_table(switch: Node) -> bool:
    nodes = topological([switch], operands=lambda x: () if x.op == "array" else x.args)
    return any(isinstance(getattr(x.data, "operation", None), Lookup) for x in nodes)
