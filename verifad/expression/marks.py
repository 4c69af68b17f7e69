"""Nodes that pass a value on unchanged, with a note for the witness or for a proof."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from verifad.expression.graph import Node, make


@dataclass(frozen=True, eq=False)
class Definition:
    """An integral or a partial derivative as the user wrote it, for the witness."""

    formula: Node
    variables: Sequence[Node]
    arguments: Sequence[Node | float]
    """The values of the variables; or the limits, of which an infinite one is a float. A third
    number c after those means the principal value of the formula over (t - c)."""
    by: int | None = None
    """The variable to differentiate by; None for an integral."""
    source: Any = None
    order: int = 1

    def attached(self, value: Node) -> Node:
        return make("guard", value, value, data=self)


def nearby(x: Node) -> Node:
    """x, which a proof takes together with a neighbourhood."""
    return make("guard", x, x, data="nearby")
