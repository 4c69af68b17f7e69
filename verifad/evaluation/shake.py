"""Rounding errors, exaggerated and random: how far they move a result shows what the real ones do.

Unlike a second precision, this also shows a term that every precision absorbs in a larger one.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.arithmetic.exact import ComplexFraction
from verifad.expression.graph import Node

FLOAT_UNITS = 16
"""The size of moves in a NumPy type: enough to show in the last bits, and a power of two."""
_EXACT = frozenset({"neg", "select", "guard", "nan", "census", "side", "real", "floor"})
_PERIOD = 4093  # of the random moves; a prime, so that arrays of one size do not get the same
_FEWEST_BITS = 20  # of any arithmetic


def is_rounded(node: Node) -> bool:
    """Whether computing this node can round."""
    if node.op in ("constant", "float"):
        return not _fits(node.data, _FEWEST_BITS)
    if node.op == "array":
        return not (node.data.operation.is_exact or getattr(node.data.operation, "is_whole", False))
    return node.op not in _EXACT


def _fits(number: Any, bits: int) -> bool:
    if isinstance(number, ComplexFraction):
        return _fits(number.real, bits) and _fits(number.imag, bits)
    top, bottom = number.as_integer_ratio()
    return bottom.bit_count() == 1 and (not top or (top // (top & -top)).bit_length() <= bits)


class Shake:
    """Moves each number by up to `units` rounding units. The same calls give the same moves."""

    def __init__(self, arithmetic: Arithmetic, units: int) -> None:
        self.arithmetic, self.units, self._drawn = arithmetic, units, 0

    def __call__(self, x: Array, lanes: int) -> Array:
        """Each of the lanes, on the first axis, gets moves of its own."""
        shape = (lanes, *x.shape[1:])
        factors = self._draw(_factors(self.arithmetic, self.units), math.prod(shape))
        return x * factors.reshape(shape)

    def input(self, x: Array, given: Array, lanes: int) -> Array:
        """`x` holds the `given` numbers, rounded. One that is exact stays, lest a tie be broken."""
        fits = [_fits(n, self.arithmetic.bits) for n in given] if given.dtype == object else []
        if not any(fits):
            return self(x, lanes)
        return x if all(fits) else np.where(fits, x, self(x, lanes))

    def seeds(self, lanes: int) -> Array:
        """For compiled code: the size of the moves, with other digits in each lane."""
        size = self.units * 2.0**-self.arithmetic.bits
        return self.arithmetic.array(size * (1 + self._draw(_randoms(), lanes) / 32))

    def _draw(self, table: Array, count: int) -> Array:
        start, self._drawn = self._drawn % _PERIOD, self._drawn + count
        if start + count <= _PERIOD:
            return table[start : start + count]
        return np.tile(table, count // _PERIOD + 2)[start : start + count]


@cache
def _randoms() -> Array:
    return np.random.default_rng(0).uniform(-1, 1, _PERIOD)


@lru_cache(maxsize=16)
def _factors(arithmetic: Arithmetic, units: int) -> Array:
    return 1 + arithmetic.array(_randoms() * units) * arithmetic.power_of_two(-arithmetic.bits)
