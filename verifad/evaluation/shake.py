"""Rounding errors, exaggerated and random: how far they move a result shows what the real ones do.

Unlike a second precision, this also shows a term that every precision absorbs in a larger one.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array, each
from verifad.arithmetic.exact import ComplexFraction
from verifad.expression.graph import Node

_EXACT = frozenset({"neg", "select", "guard", "nan"})
_FACTORS = 2**12  # to draw from, where making each one anew would be slow
_FEWEST_BITS = 20  # of any arithmetic
_SEED = np.random.SeedSequence(0)


def is_rounded(node: Node) -> bool:
    """Whether computing this node can round."""
    if node.op in ("constant", "float"):
        return not _fits(node.data, _FEWEST_BITS)
    return node.op not in _EXACT


def _fits(number: Any, bits: int) -> bool:
    if isinstance(number, ComplexFraction):
        return _fits(number.real, bits) and _fits(number.imag, bits)
    top, bottom = number.as_integer_ratio()
    return bottom.bit_count() == 1 and (not top or (top // (top & -top)).bit_length() <= bits)


class Shake:
    """Moves each number by up to `units` rounding units. The same calls give the same moves."""

    def __init__(self, arithmetic: Arithmetic, units: int) -> None:
        self.arithmetic, self._units = arithmetic, units
        self._random = np.random.default_rng(_SEED)

    def __call__(self, x: Array, lanes: int) -> Array:
        """Each of the lanes, on the first axis, gets moves of its own."""
        factors = _factors(self.arithmetic, self._units)
        return x * factors[self._random.integers(_FACTORS, size=(lanes, *x.shape[1:]))]

    def input(self, x: Array, given: Array, lanes: int) -> Array:
        """`x` holds the `given` numbers, rounded. One that is exact stays, lest a tie be broken."""
        if given.dtype != object:
            return self(x, lanes)
        fits = each(lambda number: _fits(number, self.arithmetic.bits), given).astype(bool)
        return x if fits.all() else np.where(fits, x, self(x, lanes))

    def seeds(self, lanes: int) -> Array:
        """For compiled code: the size of the moves, with other digits in each lane."""
        size = self._units * 2.0**-self.arithmetic.bits
        return self.arithmetic.array(size * (1 - self._random.random(lanes) / 16))


@lru_cache(maxsize=32)
def _factors(arithmetic: Arithmetic, units: int) -> Array:
    steps = np.random.default_rng(_SEED).uniform(-units, units, _FACTORS)
    return 1 + arithmetic.array(steps) * arithmetic.power_of_two(-arithmetic.bits)
