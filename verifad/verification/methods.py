"""The constructs for which the witness has a method in a module of its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from verifad.expression.graph import Node


class Task(NamedTuple):
    """One construct to evaluate, with all its operands known."""

    mp: Any
    construct: Any
    operands: Mapping[Node, Any]
    evaluate: Callable[[Sequence[Any]], Mapping[Node, Any]]
    """The values of its `variables` -> those of its `bodies`, by node."""
    bits: int
    spend: Callable[[int], None]
    """Counts other work than `evaluate`, in operations, and raises when the budget is spent."""


class Method(NamedTuple):
    subject: str
    """What the witness has then checked, such as "sums"."""
    values: Callable[[Task], Any]


METHODS: dict[str, Method] = {}
"""By the operation of the construct's nodes. Each module adds its own."""
