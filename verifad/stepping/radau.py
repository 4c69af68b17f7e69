"""The Radau IIA rule with any number of stages, in any arithmetic.

A step is the polynomial that starts at the known value and meets the equation at the stages. The
last stage is the step's end, and none is its start, so an equation may be singular there.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import gmpy2
import numpy as np
from numpy.polynomial import legendre

from verifad.arithmetic import Arithmetic, Array, each, mpfr_with
from verifad.arithmetic.legendre import polynomials
from verifad.stepping.packed import Packed

_SPARE_BITS = 40
_ROUGH_BITS = 40  # of the nodes that NumPy finds


@dataclass(frozen=True, eq=False)
class Tableau:
    points: Array
    """The start and the stages, from 0 to 1."""
    weights: Packed
    """From the slopes at the stages to their integrals from the start."""
    spectrum: Packed
    """From the values at the stages to the coefficients of the orthonormal Legendre polynomials."""
    rough_points: Array
    rough_weights: Array
    arithmetic: Arithmetic

    @property
    def stages(self) -> int:
        return len(self.rough_weights)

    def polynomials(self, places: Array, count: int) -> Array:
        """The first of those polynomials at places between 0 and 1, on a new last axis."""
        return legendre.legvander(2 * places - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)

    @cached_property
    def halves(self) -> list[Packed]:
        """From the values at the `points` of a step to those at the points of each half."""
        with (wide := mpfr_with(self.arithmetic.bits + _SPARE_BITS)).active():
            points = np.concatenate([wide.zeros((1,)), (_nodes(self.stages, wide) + 1) / 2])
            left, right = (_lagrange(points, (points + half) / 2) for half in (0, 1))
        return [Packed(self.arithmetic, self.arithmetic.array(x)) for x in (left, right)]


@lru_cache(maxsize=32)
def tableau(stages: int, arithmetic: Arithmetic) -> Tableau:
    with (wide := mpfr_with(arithmetic.bits + _SPARE_BITS)).active():
        x, degrees = _nodes(stages, wide), np.arange(stages).astype(object)
        p = np.array(polynomials(stages, x))
        # The rule is exact for the product of any two of the polynomials.
        sums = p[:-1] * ((1 + x) / (2 * (stages * p[-2]) ** 2))
        integrals = np.concatenate([p[1:2] + 1, p[2:] - p[:-2]]) / 2
        weights = integrals.T @ sums
        spectrum = sums * each(gmpy2.sqrt, 2 * degrees + 1)[:, None]
        points = np.concatenate([wide.zeros((1,)), (x + 1) / 2])
    return Tableau(
        arithmetic.array(points),
        Packed(arithmetic, arithmetic.array(weights)),
        Packed(arithmetic, arithmetic.array(spectrum)),
        points.astype(float),
        weights.astype(float),
        arithmetic,
    )


@lru_cache(maxsize=32)
def _nodes(stages: int, arithmetic: Arithmetic) -> Array:
    """The zeros of P_s - P_(s-1), the last of which is 1."""
    rough = legendre.legroots([0] * (stages - 1) + [-1, 1]).real
    x, bits = arithmetic.array(np.sort(rough)[:-1]), _ROUGH_BITS // 2
    while bits < arithmetic.bits:
        *_, before, last = polynomials(stages, x)
        x, bits = x - (last - before) * (1 + x) / (stages * (last + before)), 2 * bits
    return np.concatenate([x, arithmetic.array([1])])


def _lagrange(points: Array, places: Array) -> Array:
    """By (place, point), the polynomial that is 1 at that point and 0 at the others."""
    columns = []
    for number, point in enumerate(points):
        others = np.delete(points, number)
        columns.append((places[:, None] - others).prod(1) / (point - others).prod())
    return np.array(columns).T
