"""Bounds on a formula over intervals of its variables. They say what may lie between samples."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from verifad.arithmetic import FLOAT64
from verifad.arithmetic.exact import Exact
from verifad.expression.graph import Node
from verifad.expression.intervals import EVERYTHING, Span, size
from verifad.expression.operations import record_of

_ROUNDING = 2.0**-50  # of a sum's terms, which are rounded themselves


@lru_cache(maxsize=64)
def _constant(number: Exact) -> Span:
    return (value := FLOAT64.array([number])[0, ...]), value


def has_rule(node: Node) -> bool:
    return record_of(node).bounds is not None


def enclose(nodes: Sequence[Node], known: Mapping[Node, Span], rounding: bool) -> dict[Node, Span]:
    """The nodes come operands first. With `rounding`, a sum that cancels shows its noise."""
    spans = dict(known)
    for node in nodes:
        if node.op in ("constant", "float"):
            spans[node] = _constant(node.data)
        elif (rule := record_of(node).bounds) is None:
            spans[node] = EVERYTHING
        else:
            spans[node] = low, high = rule(*[spans[arg] for arg in node.args])
            if rounding and node.op in ("add", "sub"):
                slack = np.maximum(*(size(spans[arg])[1] for arg in node.args))
                slack = np.where(slack < np.inf, slack * _ROUNDING, 0)
                spans[node] = low - slack, high + slack
    return spans
