"""The weights of the terms around a cut, past which the sum is left to an integral.

The cut c lies midway between two whole numbers. With the derivative D and the central difference
d = 2 sinh(D / 2), the Euler-Maclaurin formula reads

    sum of f(n) over n > c  =  integral of f from c on  +  (1 / D - 1 / d) f(c).

The last term is a series in odd powers of d, which takes f at whole numbers only (Gauss's form).
A wave has no integral to add. Its terms are faded out instead, so smoothly that what is left of it
cancels.
"""

import math
from fractions import Fraction
from functools import lru_cache

import gmpy2
import numpy as np

from verifad.arithmetic import Arithmetic, Array

_GUARD_BITS = 32
_BITS_PER_PAIR = 4  # Two pairs' distance from a pole, each pair of differences gains 4.75.
OFF_GRID = (Fraction(1, 4), Fraction(5, 8))
"""Past the last term before a cut, the places at which interpolation is tested."""


def pairs_for(bits: int) -> int:
    """Of the terms in the differences. One is spare, for the runs that measure the error."""
    return bits // _BITS_PER_PAIR + 2


@lru_cache(maxsize=32)
def differences(pairs: int, arithmetic: Arithmetic) -> Array:
    """The weights of f(c + 1/2), f(c + 3/2), ... in (1 / D - 1 / d) f(c), up to d**(2 pairs - 1).

    Those of f(c - 1/2), f(c - 3/2), ... are their negatives.
    """
    with gmpy2.context(precision=arithmetic.bits + _GUARD_BITS):
        # D / d = 2 asinh(d / 2) / d, and its reciprocal, by powers of d**2.
        series, reciprocal = np.full((2, pairs + 1), gmpy2.mpfr(1))
        for k in range(1, pairs + 1):
            series[k] = series[k - 1] * -((2 * k - 1) ** 2) / (8 * k * (2 * k + 1))
            reciprocal[k] = -series[1 : k + 1].dot(reciprocal[k - 1 :: -1])
        weights = np.full(pairs + 1, gmpy2.mpfr(0))
        for coefficient in reciprocal[:0:-1]:  # Horner's rule
            before = np.concatenate([-weights[:1], weights[:-1]])
            weights = before - 2 * weights + np.append(weights[1:], 0)
            weights[0] += coefficient
    return arithmetic.array(weights[:pairs])


@lru_cache(maxsize=32)
def fading(reach: int, pairs: int, arithmetic: Arithmetic) -> Array:
    """The weights of f(c + 1/2), ..., f(c + reach - 1/2), which fall like erfc.

    Those of f(c - 1/2), f(c - 3/2), ... are their complements to 1. The error is like that of so
    many pairs of differences.
    """
    with gmpy2.context(precision=arithmetic.bits + _GUARD_BITS):
        rate = gmpy2.mpfr(pairs * _BITS_PER_PAIR * math.log(2) / reach**2)
        bell = np.array([gmpy2.exp(-rate * j * j) for j in range(reach, 0, -1)])
        weights = bell.cumsum()[::-1] / (2 * bell.sum() + 1)
    return arithmetic.array(weights)


def fading_reach(frequency: float, pairs: int) -> float:
    """The least that suits a wave, whose amplitude may take an eighth off its frequency.

    The bell exp(-(j / w)**2) passes exp(-(frequency * w / 2)**2) of it.
    """
    return 2 * pairs * _BITS_PER_PAIR * math.log(2) / (frequency * 7 / 8)


@lru_cache(maxsize=32)
def interpolation(pairs: int, arithmetic: Arithmetic) -> Array:
    """Lagrange's weights, by (node, place), for the nodes 1 - pairs, ..., pairs and OFF_GRID."""
    nodes, columns = range(1 - pairs, pairs + 1), []
    with gmpy2.context(precision=arithmetic.bits + _GUARD_BITS):
        for place in map(gmpy2.mpfr, OFF_GRID):
            signed = ((-1) ** i * gmpy2.comb(2 * pairs - 1, i) for i in range(2 * pairs))
            column = np.array([x / (place - node) for x, node in zip(signed, nodes, strict=True)])
            columns.append(column / column.sum())
    return arithmetic.array(np.transpose(columns))
