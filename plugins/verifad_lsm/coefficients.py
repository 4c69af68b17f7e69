"""The pressure's expansion in mu/T around the crossover."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import verifad as vf

ORDERS = range(6, 23, 2)


def crossover(model: vf.Model) -> float:
    """The temperature at which |d sigma_q / dT| peaks at mu = 0."""
    grid = np.arange(100.0, 260.0, 2.0)
    slopes = vf.taylor(model, {"T": grid, "mu": 0}, 1, wrt="T")["sigma_q"].derivatives[1]
    T0 = float(grid[abs(slopes).argmax()])
    for _ in range(6):  # Newton's method on the second derivative
        derivatives = vf.taylor(model, {"T": T0, "mu": 0}, 3, wrt="T")["sigma_q"].derivatives
        T0 -= float(np.clip(derivatives[2] / derivatives[3], -1, 1))
    return round(T0, 6)


def pressure_coefficients(model: vf.Model, T: Any, precision: str | None = None) -> Any:
    """c_n by (n, temperature) in p / T**4 = sum of c_n (mu / T)**n."""
    omega = vf.taylor(model, {"T": T, "mu": 0}, ORDERS[-1], wrt="mu", precision=precision)["omega"]
    return -omega.coefficients.astype(float) * T ** (np.arange(ORDERS[-1] + 1)[:, None] - 4.0)


@dataclass
class Survey:
    T0: float
    ratios: Any
    """T / T0"""
    c: Any

    @staticmethod
    def of(model: vf.Model) -> "Survey":
        T0, ratios = crossover(model), np.linspace(0.9, 1.1, 401)
        return Survey(T0, ratios, pressure_coefficients(model, np.round(ratios * T0, 8)))

    def peak(self, n: int) -> float:
        return float(abs(self.c[n]).max())

    def roots(self, n: int) -> int:
        return int((np.diff(np.sign(self.c[n])) != 0).sum())

    def outside(self, n: int) -> float:
        """The largest |c_n| at five percent or more from T0, as a share of its peak."""
        return float(abs(self.c[n][abs(self.ratios - 1) > 0.0499]).max()) / self.peak(n)
