"""A fixed matrix that multiplies many vectors of gmpy2 numbers quickly.

Each of its columns is packed into one long integer, so a product takes one multiplication for each
entry of a vector, where it would take one for each entry of the matrix (Kronecker's substitution).
The result is rounded relative to the vector's largest entry.
"""

from functools import cached_property

import gmpy2
import numpy as np

from verifad.arithmetic import Arithmetic, Array, each
from verifad.arithmetic.mpfr import Mpfr
from verifad.stepping.sizes import along_points, finite_or_zero, powers

_SPARE_BITS = 8
_CARRY_BITS = 16  # for a sum of products, and its sign


class Packed:
    def __init__(self, arithmetic: Arithmetic, entries: Array) -> None:
        """The entries are not far above 1."""
        self._arithmetic, self.entries = arithmetic, entries
        self._bits = arithmetic.bits + _SPARE_BITS
        self._width = 2 * self._bits + _CARRY_BITS

    def _in_fields(self, numbers: Array) -> Array:
        return sum(x << (self._width * row) for row, x in enumerate(numbers))  # type: ignore[return-value]

    @cached_property
    def _columns(self) -> Array:
        return self._in_fields(each(gmpy2.mpz, self.entries * gmpy2.exp2(self._bits)))

    @cached_property
    def _offset(self) -> Array:
        """It makes every field positive, so that none borrows from the next."""
        return self._in_fields(
            np.full(len(self.entries), gmpy2.mpz(1) << (self._width - 1), object)
        )

    def __matmul__(self, x: Array) -> Array:
        arithmetic = self._arithmetic
        if not isinstance(arithmetic, Mpfr) or not x.size or arithmetic.is_complex(x):
            return along_points(self.entries, x)
        vectors = x.swapaxes(-1, -2)
        sizes = arithmetic.log2(vectors).max(-1, keepdims=True)
        is_finite, sizes = sizes < np.inf, np.ceil(finite_or_zero(sizes))
        scaled = np.where(is_finite, vectors * powers(arithmetic, self._bits - sizes), 0)
        totals = each(gmpy2.mpz, scaled).reshape(-1, x.shape[-2]) @ self._columns + self._offset
        fields = (field for total in totals for field in gmpy2.unpack(total, self._width))
        found = np.fromiter(fields, object) - (gmpy2.mpz(1) << (self._width - 1))
        units = np.where(is_finite, powers(arithmetic, sizes - 2 * self._bits), arithmetic.nans())
        return (found.reshape(*vectors.shape[:-1], -1) * units).swapaxes(-1, -2)
