"""What is kept from one call to the next: a graph with its code, and the checks that it has passed.

Every call traces its function, so a changed global gives another graph.
"""

import threading
from collections.abc import Hashable
from dataclasses import dataclass, field

from verifad.engine.plan import Graph
from verifad.expression.arrays import size_of
from verifad.expression.construct import written_operands
from verifad.expression.fingerprint import structure
from verifad.expression.graph import topological

_MOST_GRAPHS, _MOST_CHECKS = 32, 64
# Of one graph, and of all their arrays together. More would hold on to too much memory.
_MOST_NODES, _MOST_ENTRIES = 5_000, 2**22


@dataclass
class Known:
    graph: Graph
    entries: int = 0
    _passed: dict[Hashable, None] = field(default_factory=dict)

    def has_passed(self, check: Hashable) -> bool:
        return check in self._passed

    def passes(self, check: Hashable) -> None:
        if len(self._passed) >= _MOST_CHECKS:
            self._passed = {}
        self._passed[check] = None


_known: dict[Hashable, Known] = {}
"""The one that was used last comes last."""
_lock = threading.Lock()


def known(graph: Graph) -> Known:
    """With an earlier graph of the same formulas, if there is one."""
    wanted = [*graph.inputs.values(), *graph.outputs, *(r.holds for r in graph.requirements)]
    nodes = topological(wanted, operands=written_operands)
    entries = sum(size_of(node) for node in nodes if node.op == "array")
    if len(nodes) > _MOST_NODES or entries > _MOST_ENTRIES:
        return Known(graph)
    if (formulas := structure(wanted)) is None:
        return Known(graph)
    messages = tuple((r.message, r.is_for_proofs) for r in graph.requirements)
    key = tuple(graph.inputs), len(graph.outputs), formulas, messages
    with _lock:
        _known[key] = found = _known.pop(key, None) or Known(graph, entries)
        while len(_known) > _MOST_GRAPHS or sum(x.entries for x in _known.values()) > _MOST_ENTRIES:
            del _known[next(iter(_known))]
    return found
