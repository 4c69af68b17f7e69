"""float64x2 to float64x4: sums of float64 limbs in compiled code, and gmpy2 numbers outside it."""

import math
from functools import cache

import gmpy2
import numpy as np

from verifad.arithmetic.base import Arithmetic, Array
from verifad.arithmetic.mpfr import Mpfr, mpfr_with

LIMB_BITS = 52  # of a limb's 53, one goes to operations that are not correctly rounded
MOST_LIMBS = 5  # one more than can be named, to confirm the results of four
_ROUNDING_BITS = 4  # With so many more, nearly every result rounds to the nearest number.
HARMLESS = 2.0**64  # a factor of which `smallest` leaves room for two


def smallest(limbs: int) -> float:
    """Below this size the last limb is within 128 bits of float64's least number."""
    return 2.0 ** (53 * limbs + 128 - 1074)


class Limbs(Mpfr):
    def __init__(self, limbs: int, bits: int, name: str = "") -> None:
        self.limbs, self.bits, self.name = limbs, bits, name or f"float64x{limbs}"
        self.is_rounded = bool(name)
        """It stands in for the precision of that name, so each result is rounded to its bits."""

    def split(self, x: Array) -> Array:
        """The limbs on a new last axis; NaN for a number that they cannot hold."""
        parts, rest = np.empty((*x.shape, self.limbs)), x
        with self.active():
            for limb in range(self.limbs):
                parts[..., limb] = rest
                rest = rest - parts[..., limb] if limb < self.limbs - 1 else rest
            head = parts[..., 0]
            if (thin := abs(head) < smallest(self.limbs)).any():
                head[thin & (x != 0)] = math.nan
        return parts

    def join(self, parts: Array) -> Array:
        """NaN for a number that may have lost a limb."""
        rows = parts.reshape(-1, self.limbs)
        thin = (abs(rows[:, :1]) < smallest(self.limbs)) & (rows[:, :1] != 0)
        with self.active():
            sums = map(gmpy2.fsum, np.where(thin, math.nan, rows).tolist())
            return np.fromiter(sums, object, parts.size // self.limbs).reshape(parts.shape[:-1])


def limbs_of(count: int) -> Arithmetic:
    return at_least(count * LIMB_BITS)


@cache
def at_least(bits: int) -> Arithmetic:
    """The fewest limbs that have these bits, or else gmpy2. Only these bits are asked of solves
    and integrals, and only they are returned."""
    count = max(2, -(-bits // LIMB_BITS))
    return Limbs(count, bits) if count <= MOST_LIMBS else mpfr_with(bits)


@cache
def standing_in_for(named: Arithmetic) -> Arithmetic:
    """Limbs that round as a gmpy2 or mpmath precision does; that itself if it is too wide."""
    count = max(2, -(-(named.bits + _ROUNDING_BITS) // LIMB_BITS))
    return Limbs(count, named.bits, named.name) if count <= MOST_LIMBS else named
