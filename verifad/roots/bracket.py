"""Root finding in one real unknown by sign changes."""

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.roots.newton import Sampler


def sign_at(sampler: Sampler, y: Array, lanes: Array) -> Array:
    residual = sampler(y[:, None], lanes).residual[:, 0]
    return np.where(residual == 0, 0, np.where(residual > 0, 1, np.where(residual < 0, -1, np.nan)))


def narrow(arithmetic: Arithmetic, sampler: Sampler, a: Array, b: Array) -> tuple[Array, Array]:
    """A point next to the sign change between `a` and `b`, and whether there is one.

    Newton's step where it stays inside and at least halves; bisection otherwise.
    """
    lanes = np.arange(len(a))
    at_a, at_b = sign_at(sampler, a, lanes), sign_at(sampler, b, lanes)
    # An end where the equation is undefined counts as the other sign; the root is checked later.
    at_a, at_b = np.where(np.isnan(at_a), -at_b, at_a), np.where(np.isnan(at_b), -at_a, at_b)
    straddles = at_a * at_b <= 0
    result = np.where(at_a == 0, a, b)
    lanes = lanes[at_a * at_b < 0]
    below, above = np.where(at_a < 0, a, b)[lanes], np.where(at_a < 0, b, a)[lanes]
    y, moved = (below + above) / 2, arithmetic.log2(above - below)
    for _ in range(200 + 2 * min(arithmetic.bits, 500)):
        if not lanes.size:
            break
        sample = sampler(y[:, None], lanes)
        residual = sample.residual[:, 0]
        below, above = np.where(residual < 0, y, below), np.where(residual > 0, y, above)
        step = -arithmetic.divide(residual, sample.jacobian[:, 0, 0])
        size = arithmetic.log2(step)
        newton = ((y + step > below) != (y + step > above)) & (size < moved - 1)
        step = np.where(newton, step, _middle(arithmetic, below, above) - y)
        has_sign = (residual <= 0) | (residual > 0)  # the root itself may be a 0/0
        result[lanes[has_sign]], moved = y[has_sign], arithmetic.log2(step)
        going = has_sign & (residual != 0) & (moved > arithmetic.log2(y) - 0.75 * arithmetic.bits)
        moved = np.where(newton, moved, np.inf)  # a bisection is progress in itself
        y, below, above, moved, lanes = (x[going] for x in (y + step, below, above, moved, lanes))
    return result, straddles


def _middle(arithmetic: Arithmetic, a: Array, b: Array) -> Array:
    """Halve the range of the exponent while it is wide, then the range of the value."""
    wide = ((a > 0) == (b > 0)) & (abs(arithmetic.log2(a) - arithmetic.log2(b)) > 4) & (a * b != 0)
    mean = arithmetic.call("sqrt", abs(a)) * arithmetic.call("sqrt", abs(b))
    return np.where(wide, np.where(a > 0, mean, -mean), (a + b) / 2)


def widen(arithmetic: Arithmetic, sampler: Sampler, guess: Array) -> tuple[Array, Array]:
    """The nearest pair of points around the guess with a sign change; else the guess twice."""
    reach = 2.0 ** np.concatenate([np.arange(-8, 8), np.arange(8, 110, 4)])
    offsets = arithmetic.array(np.concatenate([-reach[::-1], [0], reach]))
    points = (
        guess[:, None] + np.where(guess == 0, arithmetic.array([1]), abs(guess))[:, None] * offsets
    )
    lanes = np.arange(len(guess))
    signs = np.stack([sign_at(sampler, column, lanes) for column in points.T], axis=1)
    distance = abs(np.arange(2 * len(reach)) - len(reach) + 0.5)
    changes = np.where(signs[:, :-1] * signs[:, 1:] <= 0, distance, np.inf)
    nearest, found = changes.argmin(1), changes.min(1) < np.inf
    return np.where(found, points[lanes, nearest], guess), np.where(
        found, points[lanes, nearest + 1], guess
    )
