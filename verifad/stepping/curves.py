"""Polynomials through the points of a step, in float64: their zeros and their extrema.

A place runs from 0 at the start of the step to 1 at its end.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from verifad.arithmetic import Array
from verifad.stepping.radau import Tableau

_GRID_PER_POINT = 3
_ROUNDS, _CLOSE = 60, 2.0**-52


class _Matrices(NamedTuple):
    fit: Array
    slope: Array
    grid: Array
    on_grid: Array


@lru_cache(maxsize=16)
def _matrices(tableau: Tableau) -> _Matrices:
    degree = tableau.stages
    fit = np.linalg.inv(chebyshev.chebvander(2 * tableau.rough_points - 1, degree)).T
    slope = np.pad(2 * chebyshev.chebder(np.eye(degree + 1)), ((0, 1), (0, 0))).T
    grid = (1 - np.cos(np.linspace(0, np.pi, _GRID_PER_POINT * degree))) / 2
    return _Matrices(fit, slope, grid, chebyshev.chebvander(2 * grid - 1, degree).T)


class Curves:
    def __init__(self, tableau: Tableau, coefficients: Array) -> None:
        """Those of Chebyshev's polynomials, by (curve, degree)."""
        self._tableau, self.coefficients = tableau, coefficients
        self.grid = _matrices(tableau).grid
        self.on_grid = coefficients @ _matrices(tableau).on_grid

    @staticmethod
    def through(tableau: Tableau, values: Array) -> "Curves":
        return Curves(tableau, values @ _matrices(tableau).fit)

    def take(self, rows: Array) -> "Curves":
        return Curves(self._tableau, self.coefficients[rows])

    def slopes(self) -> "Curves":
        return Curves(self._tableau, self.coefficients @ _matrices(self._tableau).slope)

    def at(self, rows: Array, places: Array) -> Array:
        angles = np.arccos(2 * places - 1)[:, None] * np.arange(self.coefficients.shape[1])
        return (self.coefficients[rows] * np.cos(angles)).sum(1)

    def zeros(self) -> tuple[Array, Array]:
        """The curves and the places of all changes of sign that the grid shows."""
        rows, cells = np.nonzero(self.on_grid[:, :-1] * self.on_grid[:, 1:] < 0)
        return rows, self.zeros_between(rows, self.grid[cells], self.grid[cells + 1])

    def zeros_between(self, rows: Array, low: Array, high: Array) -> Array:
        """By the Illinois method, from ends at which the curves have opposite signs."""
        if not rows.size:
            return low
        at_low, at_high = self.at(rows, low), self.at(rows, high)
        for _ in range(_ROUNDS):
            shift = np.nan_to_num(at_high / (at_high - at_low)).clip(0, 1) * (low - high)
            if not (abs(shift) > _CLOSE).any():
                break
            value = self.at(rows, place := (high + shift).clip(0, 1))
            has_crossed = value * at_high < 0
            low = np.where(has_crossed, high, low)
            at_low = np.where(has_crossed, at_high, at_low / 2)
            high, at_high = place, value
        return high
