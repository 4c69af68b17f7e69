"""Values at the point that is being traced, each computed once, to decide most branches by.

A loop's comparison needs the values of all its passes so far, so this keeps the work linear.
"""

from collections.abc import Mapping

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.engine.execution import plain_evaluator
from verifad.errors import VerifadError
from verifad.evaluation.elementary import operation
from verifad.evaluation.perturbation import FLOAT_UNITS, Perturbation, is_rounded
from verifad.evaluation.program import Program
from verifad.expression.arrays import size_of
from verifad.expression.graph import Node, topological
from verifad.matrices.operations import Setting, spread

_LANES = 4
_CLEARANCE = 2**6  # A switch is so many times larger than the spread of its lanes.


class Estimates:
    """Each value has a few perturbed lanes, and is NaN where float64 cannot be trusted."""

    def __init__(self) -> None:
        self._known: dict[Node, Array] = {}
        """By (lane, entry)."""
        self._perturbation: Perturbation | None = None

    def clear_value(self, switch: Node, point: Mapping[Node, Node]) -> float | None:
        """None unless its sign is beyond doubt."""

        def operands(node: Node) -> tuple[Node, ...]:
            return (point[node],) if point.get(node, node) is not node else _numbers_under(node)

        for node in topological([switch], self._known, operands):
            try:
                with np.errstate(all="raise"):
                    value = self._value(node, [self._known[x] for x in operands(node)])
            except (FloatingPointError, VerifadError):
                value = np.full((1, size_of(node)), np.nan)
            self._known[node] = value
        value = _cleared(self._known[switch])
        return float(value[0, 0]) if np.isfinite(value).all() else None

    def _value(self, node: Node, operands: list[Array]) -> Array:
        if node.op == "variable":
            return operands[0]
        if node.op == "select":
            operands[0] = _cleared(operands[0])
        if node.op == "sum":
            value = FLOAT64.sum(operands[0], -1)
        elif node.op == "array":
            whole = (spread(x, (_LANES,)) for x in operands)
            value = node.data.operation.start(Setting(FLOAT64), *whole)[0]
        elif node.construct or node.op == "inverse":
            evaluator = plain_evaluator(Program([node], _numbers_under(node)), FLOAT64)
            with FLOAT64.active():
                value = evaluator.evaluate([spread(x, (_LANES,)).ravel() for x in operands])[node]
            value = value.reshape(-1, 1)
        else:
            value = operation(FLOAT64, node)(*operands)
        value = np.atleast_2d(value)
        if not is_rounded(node):
            return value
        self._perturbation = self._perturbation or Perturbation(FLOAT64, FLOAT_UNITS)
        return self._perturbation.moved(value, _LANES)


def _numbers_under(node: Node) -> tuple[Node, ...]:
    """The operand of a readout is a whole solution, and no number."""
    return node.args[0].args if node.op == "readout" else node.args


def _cleared(switch: Array) -> Array:
    if FLOAT64.is_complex(switch):
        return np.full(switch.shape, np.nan)
    with FLOAT64.active():
        return np.where(abs(switch[:1]) > _CLEARANCE * np.ptp(switch, 0), switch, np.nan)
