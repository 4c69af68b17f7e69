"""A Chebyshev series through a black box's values, whose tail shows whether they are smooth."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import verifad as vf

TERMS = 64
MIDDLE, TAIL = slice(24, 32), slice(48, TERMS)
_ANGLES = (np.arange(TERMS) + 0.5) * np.pi / TERMS
_NODES = np.cos(_ANGLES)
_TRANSFORM = np.cos(np.outer(np.arange(TERMS), _ANGLES)) * 2 / TERMS
_CLEAR_OF_ROUNDING = 2**6


@dataclass(frozen=True)
class Fit:
    coefficients: np.ndarray
    width: Fraction
    """The series is in the offset from its centre, over this."""
    rounding: float
    """Of a value, with that of its inputs."""

    @property
    def tail(self) -> float:
        return abs(self.coefficients[TAIL]).max()

    @property
    def has_converged(self) -> bool:
        return self.tail <= self.rounding * _CLEAR_OF_ROUNDING

    @property
    def fall(self) -> float:
        """By what factor the coefficients fall while the degree doubles, up to the tail."""
        return abs(self.coefficients[MIDDLE]).max() / self.tail


def fitted(
    problem: vf.Problem, output: int, exponent: int, centre: Fraction | int = 0
) -> Fit | None:
    """Within 2**exponent of the offset `centre`; None if that leaves the function's domain."""
    width = Fraction(2) ** exponent
    values = problem.values([centre + Fraction(t) * width for t in _NODES])[output]
    with np.errstate(all="ignore"):
        mean = values.mean()  # Without it the transform rounds less.
        coefficients = _TRANSFORM @ (values - mean)
        slope = np.median(abs(np.diff(values) / np.diff(_NODES)))
    if not np.isfinite(coefficients).all():
        return None
    coefficients[0] = mean
    drift = slope * float(problem.position / width + 1)
    return Fit(coefficients, width, max(abs(values).max(), drift) * 2.0**-problem.bits)
