"""The value of a graph that has no inputs: what a call on plain numbers returns."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.arithmetic.ambient import isolated
from verifad.engine.batches import Engine
from verifad.engine.execution import plain_evaluator
from verifad.engine.plan import Graph
from verifad.engine.request import Request
from verifad.errors import RangeError
from verifad.evaluation.elementary import operation
from verifad.evaluation.program import Program, is_compound
from verifad.expression.graph import Node, topological

_known: WeakKeyDictionary[Node, Array] = WeakKeyDictionary()


@isolated
def evaluate(nodes: Sequence[Node], arithmetic: Arithmetic = FLOAT64) -> list[Any]:
    """Python floats for float64, else the arithmetic's scalars. Raises where there is no value."""
    if arithmetic is not FLOAT64 or not _step_by_step(nodes):
        values = (
            Engine(arithmetic)
            .expand(Request(Graph({}, tuple(nodes)), {}, {}, 0))
            .coefficients[:, 0]
        )
        if arithmetic is not FLOAT64:
            return list(values[:, 0])
        if values.dtype == object:
            raise RangeError("the value is outside the range of float64")
        _known.update(zip(nodes, values, strict=True))
    return [_known[node].item() for node in nodes]


@isolated
def all_entries(nodes: Sequence[Node]) -> Array:
    """Like `evaluate`, with arrays among the nodes. An entry that underflows is 0."""
    found = Engine(FLOAT64).expand(Request(Graph({}, tuple(nodes)), {}, {}, 0)).coefficients
    return FLOAT64.array(found[:, 0, 0]) if found.dtype == object else found[:, 0, 0]


@isolated
def entries(array: Node) -> Array:
    """Of an array without inputs, in float64 as it comes."""
    with FLOAT64.active():
        return plain_evaluator(Program([array], []), FLOAT64).evaluate([])[array].ravel()


def _step_by_step(nodes: Sequence[Node]) -> bool:
    """The quick way, for ordinary operations on values already known."""
    with np.errstate(all="raise"):
        for node in topological(nodes, _known):
            if is_compound(node):
                return False
            try:
                value = operation(FLOAT64, node)(*(_known[arg] for arg in node.args))
            except FloatingPointError:
                return False
            if not np.isfinite(value[0]) or (
                value[0] == 0 and node.op in ("constant", "erfc") and node.data != 0
            ):
                return False
            _known[node] = value
    return True
