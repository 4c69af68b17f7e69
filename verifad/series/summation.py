"""What a series says away from its centre: the radius of convergence, and Padé approximants."""

import math

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.errors import ComputationError
from verifad.roots.linear import apply, invert


def radius(arithmetic: Arithmetic, coefficients: Array) -> float:
    """Extrapolate the ratios of the upper half of the coefficients linearly in 1/k.

    Plain ratios (Domb and Sykes) suit one nearest singularity, and those of Mercer and Roberts
    a conjugate pair. If neither lies on a line, the slope of log|c_k| decides.
    """
    sizes = arithmetic.log2(coefficients)
    present = np.isfinite(sizes)
    present[2:-1] &= ~(sizes[2:-1] < (sizes[1:-2] + sizes[3:]) / 2 - 25)  # noise around zero
    orders = np.flatnonzero(present[1:]) + 1
    if len(sizes) > 4 and not present[len(sizes) // 2 :].any():
        return math.inf
    if len(orders) < 5:
        raise ComputationError("a radius needs at least five coefficients that do not vanish")
    stride = math.gcd(*np.diff(orders).tolist())
    k = np.arange(orders[0], orders[-1] + 1, stride)
    k, c = k[-max(5, len(k) // 2 + 1) :], coefficients[k][-max(5, len(k) // 2 + 1) :]
    pairs = (c[3:] * c[1:-2] - c[2:-1] ** 2, c[2:-1] * c[:-3] - c[1:-2] ** 2)
    candidates = [
        (k[1:], arithmetic.log2(c[1:]) - arithmetic.log2(c[:-1])),
        (k[2:-1], (arithmetic.log2(pairs[0]) - arithmetic.log2(pairs[1])) / 2),
    ]
    slope = np.polyfit(orders[len(orders) // 3 :], sizes[orders[len(orders) // 3 :]], 1)[0] * stride
    best, misfit = 1.0, 0.03
    for at, logs in candidates:
        if len(at) > 2 and np.isfinite(logs).all() and abs(logs - slope).max() < 30:
            ratios = 2 ** (logs - slope)
            line = np.polyfit(1 / at, ratios, 1)
            if (residual := abs(np.polyval(line, 1 / at) - ratios).max()) < misfit:
                best, misfit = line[1], residual
    return math.inf if best < 0.15 else float(2 ** (-(slope + math.log2(best)) / stride))


def pade(arithmetic: Arithmetic, c: Array, top: int, bottom: int) -> tuple[Array, Array]:
    """P and Q with Q(0) = 1 and Q c - P = O(t^(top + bottom + 1)), lower if degenerate."""
    padded = np.concatenate([c, arithmetic.zeros((bottom,))])  # index -j reads as 0
    q = arithmetic.array([1])
    for drop in range(bottom):
        m, n = max(top - drop, 0), bottom - drop
        matrix = padded[m + np.subtract.outer(np.arange(n), np.arange(n))]
        tail = -apply(invert(arithmetic, matrix[None])[0], c[None, m + 1 : m + n + 1])[0]
        if arithmetic.finite(tail).all():
            q = np.concatenate([q, tail])
            break
    return np.convolve(c[: top + 1], q)[: top + 1], q
