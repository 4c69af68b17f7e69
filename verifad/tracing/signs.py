"""What the branches taken so far tell about the sign of the next switch."""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from verifad.expression.graph import Node, rational


class _Form(NamedTuple):
    """The switch is `direction` * (`quantity` - `threshold`)."""

    quantity: Hashable
    threshold: Fraction
    direction: int


Bound = tuple[Any, int]
"""A number, and -1, 0 or 1 for just below it, at it, or just above it."""
_EVERYWHERE: tuple[Bound, Bound] = (-math.inf, 0), (math.inf, 0)


def signum(number: Fraction) -> int:
    if not number:
        return 0
    return 1 if number > 0 else -1


class Signs:
    """Without this, `if x < 1` and then `if x < 2` would give a path that no x takes."""

    def __init__(self) -> None:
        self._ranges: dict[Hashable, tuple[Bound, Bound]] = {}
        self._excluded: set[tuple[Hashable, Fraction]] = set()

    def copy(self) -> "Signs":
        other = Signs()
        other._ranges, other._excluded = dict(self._ranges), set(self._excluded)
        return other

    def possible(self, switch: Node) -> list[int]:
        if switch.op == "guard" and (number := rational(switch.args[0])) is not None:
            return [signum(number)]
        quantity, threshold, direction = _form(switch)
        low, high = self._ranges.get(quantity, _EVERYWHERE)
        tie = threshold, 0
        may_tie = low <= tie <= high and (quantity, threshold) not in self._excluded
        sides = {-1: low < tie, 0: may_tie, 1: high > tie}
        return [sign for sign in (-1, 0, 1) if sides[sign * direction]]

    def restrict(self, switch: Node, signs: Sequence[int]) -> None:
        quantity, threshold, direction = _form(switch)
        low, high = self._ranges.get(quantity, _EVERYWHERE)
        sides = sorted(sign * direction for sign in signs)
        if sides[0] >= 0:
            low = max(low, (threshold, sides[0]))
        if sides[-1] <= 0:
            high = min(high, (threshold, sides[-1]))
        if 0 not in sides:
            self._excluded.add((quantity, threshold))
        self._ranges[quantity] = low, high


def _form(switch: Node) -> _Form:
    if switch.op == "neg":
        inner = _form(switch.args[0])
        return inner._replace(direction=-inner.direction)
    if switch.op not in ("add", "sub"):
        return _Form(switch, Fraction(0), 1)
    (a, b), sign = switch.args, 1 if switch.op == "sub" else -1
    if (number := rational(b)) is not None:
        return _Form(a, sign * number, 1)
    if (number := rational(a)) is not None:
        return _Form(b, sign * number, -sign)
    if switch.op == "sub":
        return _Form(frozenset({a, b}), Fraction(0), 1 if id(a) < id(b) else -1)
    return _Form(switch, Fraction(0), 1)
