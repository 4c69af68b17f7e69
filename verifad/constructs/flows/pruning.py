"""Drop the times of a flow that nothing reads.

Each time costs a step. A script often asks for a fine grid of them, and then reads only the last.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from verifad.constructs.flows.flow import Flow, Readout
from verifad.expression.construct import written_operands
from verifad.expression.graph import Node, topological
from verifad.expression.substitution import Rebuilder


def without_unread_times(roots: Sequence[Node]) -> list[Node]:
    """The same formulas, in the bodies of constructs too."""
    nodes = topological(roots, operands=written_operands)
    if not (kept := _kept_times(nodes)):
        return list(roots)
    changing = set(kept)
    for node in nodes:
        if not changing.isdisjoint(written_operands(node)):
            changing.add(node)
    return _Pruner(kept, changing).of(roots)


def _kept_times(nodes: Sequence[Node]) -> dict[Node, list[int]]:
    """By their numbers, for each flow that has others. Both ends always stay."""
    readouts: dict[Node, list[Readout]] = defaultdict(list)
    for node in nodes:
        if isinstance(node.construct, Readout):
            readouts[node.args[0]].append(node.construct)
    kept = {}
    for node, own in readouts.items():
        last = len(node.data.times) - 1
        numbers = {0, last, *(x.place.number for x in own if x.place.kind == "time")}
        counts_times = any(x.column is None and x.place.kind == "time" for x in own)
        if len(numbers) <= last and not counts_times:
            kept[node] = sorted(numbers)
    return kept


class _Pruner:
    def __init__(self, kept: dict[Node, list[int]], changing: set[Node]) -> None:
        self._kept, self._changing = kept, changing
        self._new: dict[Node, Node] = {}
        self._rebuilt = Rebuilder(self.of)

    def of(self, roots: Sequence[Node]) -> list[Node]:
        new, changing = self._new, self._changing
        for node in topological(roots, new, lambda x: x.args if x in changing else ()):
            if node not in new:  # A body may have asked for it meanwhile.
                new[node] = self._changed(node) if node in changing else node
        return [new[x] for x in roots]

    def _changed(self, node: Node) -> Node:
        args = [self._new[x] for x in node.args]
        if node in self._kept:
            flow: Flow = node.data.changed(self.of)
            return replace(flow, times=tuple(flow.times[i] for i in self._kept[node])).node
        readout = node.construct
        if isinstance(readout, Readout) and node.args[0] in self._kept:
            place = readout.place
            if place.kind == "time":
                place = place._replace(number=bisect_left(self._kept[node.args[0]], place.number))
            return replace(readout, place=place).of(args[0].data)
        return self._rebuilt(node, args)
