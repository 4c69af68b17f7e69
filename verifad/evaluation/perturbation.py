"""Rounding errors, exaggerated and random: how far they move a result shows what the real ones do.

Unlike a second precision, this also shows a term that every precision absorbs in a larger one.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.arithmetic.exact import ComplexFraction
from verifad.expression.graph import Node
from verifad.expression.operations import Rounding, record_of

FLOAT_UNITS = 64
"""The size of moves that still leave float64 most of its digits. It is a power of two."""
_FEWEST_BITS = 20  # A number of so many bits is exact in every arithmetic.
_FRACTION_BITS = 10  # A float with no more of these is the decimal that it prints as.
_BLOCK = 1024  # So many random numbers are drawn at a time.
_MANY_ENTRIES = 256  # With fewer, independent moves outweigh even errors that are all the same.
_SHARED_PART = 0.25  # So much of a move is the same for all equal entries of an array.
_FLOAT_EXPONENT = 900  # A move above 2**-_FLOAT_EXPONENT fits in a float64.


def is_rounded(node: Node) -> bool:
    """Whether computing this node can round."""
    if node.op in ("constant", "float"):
        return not fits(node.data, _FEWEST_BITS)
    if node.op == "array":
        return not (node.data.operation.is_exact or getattr(node.data.operation, "is_whole", False))
    return record_of(node).rounding is Rounding.ROUNDED


def fits(number: Any, bits: int) -> bool:
    """Whether an exact number is a binary one of at most so many bits."""
    if isinstance(number, ComplexFraction):
        return fits(number.real, bits) and fits(number.imag, bits)
    top, bottom = number.as_integer_ratio()
    return bottom.bit_count() == 1 and (not top or (top // (top & -top)).bit_length() <= bits)


class Alteration:
    """A change to every number that a run rounds. This base class changes nothing."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.noisy_bits = 0
        """How many of a number's last bits it changes."""

    def moved(self, x: Array, lanes: int) -> Array:
        """Any rounded array, whose first axis holds the lanes."""
        return x

    def input(self, x: Array, given: Array, lanes: int) -> Array:
        """`x` holds the `given` numbers, rounded."""
        return x

    def value(self, node: Node, value: Array, operands: Sequence[Array], lanes: int) -> Array:
        """That of a node which `is_rounded`."""
        return self.moved(value, lanes)

    def of_whole_arrays(self, compute: Callable[[], Array]) -> Array:
        """The value of an operation that rounds many times inside."""
        return compute()

    def terms(self, integrand: Array, lanes: int) -> Array:
        """Those of an integral, just before they are summed."""
        return integrand

    def settings(self, lanes: int) -> Array:
        """One number for each lane, which tells compiled code what to do."""
        raise NotImplementedError


class Perturbation(Alteration):
    """Moves each number by up to `units` rounding units. The same calls give the same moves.

    If integrals are only asked for `integral_bits`, their terms move by such units instead.
    """

    def __init__(
        self, arithmetic: Arithmetic, units: int, integral_bits: int = 0, seed: int = 0
    ) -> None:
        super().__init__(arithmetic)
        self.units, self._integral_bits = units, integral_bits
        self.noisy_bits = units.bit_length() + 1
        self._generator, self._unused = np.random.default_rng(seed), np.zeros(0)
        self._size = cache(lambda bits: arithmetic.power_of_two(-bits) * units)

    def moved(self, x: Array, lanes: int) -> Array:
        return self._moved(x, lanes, self.arithmetic.bits)

    def input(self, x: Array, given: Array, lanes: int) -> Array:
        """A number that is exact stays, so that it breaks no tie."""
        if given.dtype == object:
            is_exact = np.array([fits(number, self.arithmetic.bits) for number in given])
        else:
            scaled = given * 2**_FRACTION_BITS
            is_exact = (scaled == scaled.round()) & (abs(scaled) < 2**_FEWEST_BITS)
        if is_exact.all():
            return x
        return np.where(is_exact, x, self.moved(x, lanes))

    def terms(self, integrand: Array, lanes: int) -> Array:
        if 0 < self._integral_bits < self.arithmetic.bits:
            return self._moved(integrand, lanes, self._integral_bits)
        return integrand

    def settings(self, lanes: int) -> Array:
        """The size of the moves, with other digits in each lane."""
        size = self.units * 2.0**-self.arithmetic.bits
        return self.arithmetic.array(size * (1 + self._random(lanes) / 32))

    def _moved(self, x: Array, lanes: int, bits: int) -> Array:
        """The real and the imaginary part of a number move independently."""
        if self.arithmetic.is_complex(x):
            conjugate = self.arithmetic.conjugate(x)
            along, across = self._shares(x, lanes, bits), self._shares(x, lanes, bits)
            return x + (x * along + conjugate * across)
        shares = self._shares(x, lanes, bits)
        if self.arithmetic.native:
            shares += 1
            return x * shares
        return x + x * shares

    def _shares(self, x: Array, lanes: int, bits: int) -> Array:
        shape = (lanes, *x.shape[1:])
        units = self._random(math.prod(shape)).reshape(shape)
        if math.prod(x.shape[1:]) > _MANY_ENTRIES:
            units += self._alike(x, lanes)
        if bits > _FLOAT_EXPONENT:
            return units.astype(object) * self._size(bits)
        units *= self.units * 2.0**-bits
        return units.astype(self.arithmetic.dtype, copy=False)

    def _alike(self, x: Array, lanes: int) -> Array:
        """The shared parts, which hash the leading bits of each entry, with a new key for each
        lane. Equal entries round alike, so their errors grow in a sum as n, not as √n."""
        if len(x) > lanes:  # Directions that share a point's values share their moves too.
            x = x.sum(0, keepdims=True)
        if self.arithmetic.is_complex(x):
            x = abs(x.astype(complex, copy=False))
        codes = abs(x.astype(np.float32)).view(np.int32)
        codes |= 1
        keys = self._generator.integers(-(2**63), 2**63, (lanes, *[1] * (x.ndim - 1)))
        return codes * keys * (_SHARED_PART * 2.0**-63)  # The product wraps around.

    def _random(self, count: int) -> Array:
        """Numbers between -1 and 1, none of which is used twice."""
        if count > len(self._unused):
            self._unused = self._generator.uniform(-1, 1, max(count, _BLOCK))
        drawn, self._unused = self._unused[:count], self._unused[count:]
        return drawn
