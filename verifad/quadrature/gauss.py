"""Gauss-Legendre rules on (0, 1), in any arithmetic, with sums that estimate their error.

The nodes are spread out by a truncated arcsine, which saves a quarter of them for an integrand that
is analytic in a strip (Hale and Trefethen, SIAM J. Numer. Anal. 46, 2008).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.arithmetic.legendre import polynomials

_ARCSINE = {1: 40320, 3: 6720, 5: 3024, 7: 1800, 9: 1225}  # by power, in proportion


class Gauss(NamedTuple):
    nodes: Array
    weights: Array
    top: Array
    """Weights for the two highest Legendre coefficients, which are about the error of a rule with
    half the nodes."""
    middle: Array
    """Likewise with a quarter."""


def _mirrored(values: Array, count: int, parity: int) -> Array:
    """At all the nodes, from those at the nodes that are not negative."""
    return np.concatenate([values[::-1][: count // 2] * parity, values])


@lru_cache(maxsize=32)
def gauss(count: int, arithmetic: Arithmetic) -> Gauss:
    with (wide := mpfr_with(arithmetic.bits + 16)).active():
        x = wide.array(np.polynomial.legendre.leggauss(count)[0][count // 2 :])
        for _ in range((arithmetic.bits // 40).bit_length() + 1):  # Newton's method
            table = polynomials(count, x)
            slope = count * (x * table[-1] - table[-2]) / (x * x - 1)
            x = x - table[-1] / slope
        x, slope = _mirrored(x, count, -1), _mirrored(slope, count, 1)
        weights, scale = 1 / ((1 - x * x) * slope * slope), int(count**0.5)
        total = sum(_ARCSINE.values())
        weights = weights * sum(c * n * x ** (n - 1) for n, c in _ARCSINE.items()) / total
        x = np.sum([c * x**n for n, c in _ARCSINE.items()], axis=0) / total
        top, middle = (
            weights * scale * sum(_mirrored(table[k], count, (-1) ** k) for k in (n, n - 1))
            for n in (count - 1, count // 2)
        )
        return Gauss(*(arithmetic.array(part) for part in ((x + 1) / 2, weights, top, middle)))
