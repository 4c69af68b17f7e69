"""What a coefficient's error is held against: its own size, or else that of its neighbours.

All sizes are log2, by (output, order, ...). That of a coefficient that vanishes is -inf.
"""

import math

import numpy as np

from verifad.arithmetic import Arithmetic, Array

DIGITS_PER_BIT = math.log10(2)
SPARE_BITS = 3
"""Of the results that others are measured against."""


def enough_digits(arithmetic: Arithmetic) -> int:
    """Half of them, which in float64 is 8."""
    return -(-arithmetic.digits // 2)


def clear_of(sizes: Array, errors: Array) -> Array:
    """The sizes, where a coefficient can be told from 0."""
    return np.where(sizes > errors, sizes, -np.inf)


def between(sizes: Array) -> Array:
    """The geometric mean of both neighbours; -inf where one of them vanishes or is missing.

    In an even or an odd series the trend stands in for the neighbour past an end.
    """
    result = np.full(sizes.shape, -np.inf)
    result[:, 1:-1] = (sizes[:, :-2] + sizes[:, 2:]) / 2
    for own, turned in ((result, sizes), (result[:, ::-1], sizes[:, ::-1])):
        if sizes.shape[1] > 3 and (turned[:, 0] == -np.inf).any():
            alternates = (turned[:, ::2].max(1) == -np.inf) & (turned[:, 3] > -np.inf)
            trend = 1.5 * turned[:, 1] - 0.5 * np.where(alternates, turned[:, 3], 0)
            own[:, 0] = np.where(alternates, trend, -np.inf)
    return result


def scales(sizes: Array) -> Array:
    """The size itself. For a coefficient that vanishes it is interpolated geometrically between
    the nearest that do not, or extrapolated from two; and it is 1 if all vanish."""
    result = np.moveaxis(sizes, 1, -1).copy()
    rows, orders = result.reshape(-1, sizes.shape[1]), np.arange(sizes.shape[1])
    for row in (rows[i] for i in np.flatnonzero(~np.isfinite(rows).all(1))):
        known = np.flatnonzero(np.isfinite(row))
        if len(known) < 2:
            row[:] = row[known[0]] if len(known) else 0
            continue
        row[:] = np.interp(orders, known, row[known])
        for (a, b), beyond in ((known[:2], orders < known[0]), (known[:-3:-1], orders > known[-1])):
            row[beyond] = row[a] + (orders[beyond] - a) * (row[b] - row[a]) / (b - a)
    return np.moveaxis(result, -1, 1)


def strictly(sizes: Array) -> Array:
    """Each against itself, unless it vanishes."""
    return np.where(sizes > -np.inf, sizes, between(sizes))


def leniently(sizes: Array) -> Array:
    """Likewise, and one that is small because it changes sign nearby counts as vanishing."""
    return np.maximum(sizes, between(sizes))


def smallest(sizes: Array) -> Array:
    """The last resort: the smallest of the series that does not vanish, or else 1."""
    least = np.where(sizes > -np.inf, sizes, np.inf).min(1, keepdims=True)
    return np.where(least < np.inf, least, 0)


def right_digits(errors: Array, scale: Array, bits: int) -> Array:
    """From 0 to all that a precision of these bits holds."""
    with np.errstate(invalid="ignore"):
        return np.where(errors == -np.inf, bits, np.clip(scale - errors, 0, bits)) * DIGITS_PER_BIT
