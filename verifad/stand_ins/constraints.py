"""A minimum under bounds and constraints, as the root of its first-order conditions.

An inequality c >= 0 has one more unknown m. Where it is active, m > 0 is its multiplier and c = 0.
Elsewhere m < 0 and c = -m. So a point at which it becomes active is a tie, and is refused.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from verifad.expression.gradient import gradient
from verifad.expression.graph import ZERO, Node, make, variable
from verifad.stand_ins.guided import Posed
from verifad.stand_ins.roots import applied
from verifad.stand_ins.solvers import flat_entries, with_arguments
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node, refuse


def _is_finite(end: Any) -> bool:
    return end is not None and (holds_traced(end) or not math.isinf(end))


def _each(ends: Any, size: int) -> list[Any]:
    entries = flat_entries(ends)
    if len(entries) not in (1, size):
        raise ValueError("the bounds do not match the unknowns in number")
    return entries * (size // len(entries))


class Region:
    """Where the unknowns may lie."""

    def __init__(self, posed: Posed, low: Any = None, high: Any = None) -> None:
        self._posed, size = posed, len(posed.unknowns)
        self._equal: list[Node] = []
        self._positive: list[Node] = []
        self._ends = _each(low, size), _each(high, size)

    def add(self, constraints: Any) -> None:
        """In any of the forms that `minimize` takes."""
        is_many = isinstance(constraints, list | tuple)
        for one in constraints if is_many else [constraints] if constraints else ():
            if isinstance(one, dict):
                f = with_arguments(applied, one["fun"], tuple(one.get("args", ())))
                is_equality = one["type"].lower() == "eq"
                self._limit(self._posed.traced(f), 0, 0 if is_equality else None)
            elif hasattr(one, "fun"):
                self._limit(self._posed.traced(one.fun), one.lb, one.ub)
            elif isinstance(one.A, np.ndarray):
                self._limit(self._posed.traced(lambda x, a=one.A: a @ x), one.lb, one.ub)
            else:
                raise refuse("a sparse constraint cannot be traced: use its .toarray()")

    def _limit(self, values: Sequence[Node], low: Any, high: Any) -> None:
        equal, positive = _conditions(values, _each(low, len(values)), _each(high, len(values)))
        self._equal += equal
        self._positive += positive

    def minimum(self, solver: str, options: dict[str, Any], objective: Node) -> Any:
        posed, x = self._posed, self._posed.unknowns
        slopes = gradient(objective, x)
        finite = [list(map(_is_finite, side)) for side in self._ends]
        options = options | {"finite": finite}
        bounds = [as_node(end) for side in self._ends for end in side if _is_finite(end)]
        fixed, inside = _conditions(x, *self._ends)
        positive = [*self._positive, *inside]
        conditions = [*self._equal, *fixed, *positive]
        posed.parts |= {"eq": self._equal, "ineq": self._positive, "bounds": bounds}
        if conditions or options.get("has_gradient"):
            posed.parts["gradient"] = slopes
        if not conditions:
            return posed.solve(solver, options, slopes, "minimize", objective=[objective])
        normals = [gradient(c, x) for c in conditions]
        posed.parts |= {"constraints": conditions, "normals": [n for row in normals for n in row]}
        posed.parts["inequalities"] = positive
        multipliers = [variable("unknown") for _ in conditions]
        residuals = []
        for index, (m, c, row) in enumerate(zip(multipliers, conditions, normals, strict=True)):
            is_equality = index < len(conditions) - len(positive)
            weight = m if is_equality else make("select", m, ZERO, m, m)
            residuals.append(c if is_equality else c + make("select", m, m, ZERO, ZERO))
            slopes = [g if n is ZERO else g - weight * n for g, n in zip(slopes, row, strict=True)]
        # A gradient can be finite outside the domain of its function.
        slopes[0] = make("guard", slopes[0], objective)
        return posed.solve(solver, options, [*slopes, *residuals], multipliers=multipliers)


def _conditions(values: Sequence[Node], low: Any, high: Any) -> tuple[list[Node], list[Node]]:
    """What must be 0, and what must not be negative."""
    equal, positive = [], []
    for value, a, b in zip(values, low, high, strict=True):
        if _is_finite(a) and _is_finite(b) and as_node(a) is as_node(b):
            equal.append(value - as_node(a))
            continue
        if _is_finite(a):
            positive.append(value - as_node(a))
        if _is_finite(b):
            positive.append(as_node(b) - value)
    return equal, positive
