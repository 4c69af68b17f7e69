"""Underflow and overflow, understated: a result that depends on them then changes.

What underflows becomes the smallest number instead of 0, and what overflows the largest instead of
infinity. The true value lies between the two, so a result that is the same for both is right.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.evaluation.perturbation import Alteration
from verifad.expression.graph import Node
from verifad.expression.operations import Zeros, function_of, record_of


class Saturation(Alteration):
    """One that is not `active` does the same operations and changes nothing, as a control."""

    def __init__(self, arithmetic: Arithmetic, active: bool = True) -> None:
        super().__init__(arithmetic)
        self._smallest = arithmetic.zeros((1,))
        if active:
            self._smallest += arithmetic.power_of_two(arithmetic.bits - arithmetic.max_exponent)
        self._is_active = active

    def value(self, node: Node, value: Array, operands: Sequence[Array], lanes: int) -> Array:
        if not self._is_active:
            return value
        return saturated(self.arithmetic, node, value, operands, self._smallest)

    def of_whole_arrays(self, compute: Callable[[], Array]) -> Array:
        """There is no telling which entries have underflowed, so all small ones count."""
        underflows: list[Any] = []
        with np.errstate(under="call", call=lambda *flag: underflows.append(flag)):
            value = compute()
        if underflows:
            return np.where(abs(value) < self._smallest, self._smallest, value)
        return value

    def settings(self, lanes: int) -> Array:
        return self._smallest


def saturated(
    arithmetic: Arithmetic, node: Node, value: Array, operands: Sequence[Array], smallest: Array
) -> Array:
    """An infinite value at a pole is no overflow, and becomes NaN."""
    size, largest = abs(value), 1 / smallest
    is_tiny, is_huge = size < smallest, size > largest
    if not (is_tiny.any() or is_huge.any()):
        return value
    places = operands_that_vanish(node)
    if function_of(node)[0] == "primitive" and not arithmetic.native:
        places = None
    for x in [value] if places is None else [operands[i] for i in places]:
        is_tiny = is_tiny & ~(x == 0)
    limit = np.where(is_huge, largest, smallest)
    for x in operands if record_of(node).singular else ():
        limit = np.where(is_huge & (x == 0), arithmetic.nans(), limit)
    signed = np.where(arithmetic.positive(-value), -limit, limit)
    return np.where(is_tiny | is_huge, signed, value)


def operands_that_vanish(node: Node) -> Sequence[int] | None:
    """If none of these operands is 0, a value of 0 is an underflow. None if it may be a true 0."""
    zeros = record_of(node).zeros
    if node.op in ("constant", "float"):
        return () if node.data.real or node.data.imag else None
    if zeros is Zeros.NOWHERE:
        return ()
    if zeros is Zeros.WITH_FIRST or function_of(node)[0] == "primitive":
        return (0,)
    if zeros is Zeros.WITH_ANY:
        return range(len(node.args))
    return None
