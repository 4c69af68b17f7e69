"""What a series says away from its centre: the radius of convergence, and Padé approximants."""

import math

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.errors import ComputationError
from verifad.roots.linear import apply, invert

_MISFIT = 0.03  # the most that ratios may stray from their line
_TRUSTED_BITS = 10  # of a coefficient, for its ratios to mean something


def radius(arithmetic: Arithmetic, coefficients: Array, errors: Array) -> tuple[float, bool]:
    """The radius, and whether it has settled.

    Extrapolate the ratios of the upper half of the coefficients linearly in 1/k.

    Plain ratios (Domb and Sykes) suit one nearest singularity, and those of a three-term
    recurrence (Mercer and Roberts) two. If neither lies on a line, the slope of log|c_k| decides.
    """
    found, on_line = _extrapolated(arithmetic, coefficients, errors)
    try:
        earlier = _extrapolated(arithmetic, coefficients[:-1], errors[:-1])[0]
    except ComputationError:
        earlier = found
    return found, on_line and math.isclose(found, earlier, rel_tol=0.05)


def _extrapolated(arithmetic: Arithmetic, coefficients: Array, errors: Array) -> tuple[float, bool]:
    """The radius, and whether the ratios lie on a line."""
    sizes, gaps = arithmetic.log2(coefficients), arithmetic.log2(errors)
    present = sizes > gaps + _TRUSTED_BITS
    present[2:-1] &= ~(sizes[2:-1] < (sizes[1:-2] + sizes[3:]) / 2 - 25)  # noise around zero
    orders = np.flatnonzero(present[1:]) + 1
    if len(sizes) > 4 and not coefficients[len(sizes) // 2 :].any():
        return math.inf, True
    if len(orders) < 5:
        raise ComputationError(
            "a radius needs at least five coefficients that stand clear of their errors: "
            "raise the order, or ask for digits="
        )
    stride = math.gcd(*np.diff(orders).tolist())
    k = np.arange(orders[0], orders[-1] + 1, stride)
    k, c = k[-max(5, len(k) // 2 + 1) :], coefficients[k][-max(5, len(k) // 2 + 1) :]
    slope = np.polyfit(orders[len(orders) // 3 :], sizes[orders[len(orders) // 3 :]], 1)[0] * stride
    candidates = [
        (k[1:], arithmetic.log2(c[1:]) - arithmetic.log2(c[:-1])),
        (k[2:-1], _larger_ratio(arithmetic, c)),
    ]
    best, misfit = 1.0, _MISFIT
    for at, logs in candidates:
        if len(at) > 2 and np.isfinite(logs).all() and abs(logs - slope).max() < 30:
            ratios = 2 ** (logs - slope)
            line = np.polyfit(1 / at, ratios, 1)
            if (residual := abs(np.polyval(line, 1 / at) - ratios).max()) < misfit:
                best, misfit = line[1], residual
    found = math.inf if best < 0.15 else float(2 ** (-(slope + math.log2(best)) / stride))
    return found, misfit < _MISFIT


def _larger_ratio(arithmetic: Arithmetic, c: Array) -> Array:
    """log2 of the larger root of r^2 = 2 p r - q, where c_(k+1) = 2 p c_k - q c_(k-1) twice."""
    minors = c[1:-1] ** 2 - c[:-2] * c[2:]
    p = arithmetic.divide(c[2:-1] * c[1:-2] - c[3:] * c[:-3], 2 * minors[:-1])
    spread = arithmetic.call("sqrt", p * p - arithmetic.divide(minors[1:], minors[:-1]) + 0j)
    return np.maximum(arithmetic.log2(p + spread), arithmetic.log2(p - spread))


def pade(arithmetic: Arithmetic, c: Array, top: int, bottom: int) -> tuple[Array, Array]:
    """P and Q with Q(0) = 1 and Q c - P = O(t^(top + bottom + 1)), lower if degenerate."""
    padded = np.concatenate([c, arithmetic.zeros((bottom,))])  # index -j reads as 0
    for drop in range(bottom + 1):
        m, n = max(top - drop, 0), bottom - drop
        q, matrix = arithmetic.array([1]), padded[m + np.subtract.outer(np.arange(n), np.arange(n))]
        if n:
            tail = -apply(invert(arithmetic, matrix[None])[0], c[None, m + 1 : m + n + 1])[0]
            q = np.concatenate([q, tail])
        if arithmetic.finite(q).all():
            break
    p = np.convolve(c[: top + 1], q)[: top + 1]
    return p if p[m + 1 :].any() else p[: m + 1], q
