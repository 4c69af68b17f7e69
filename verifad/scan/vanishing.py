"""Whether a row of a scan file shows a coefficient to be other than zero.

The right digits of one that vanishes are counted relative to its neighbours, so its cell can hold
the error alone, such as -3e-17. Drawn, that would look like a result.
"""

import math
from collections.abc import Callable

_LEAST_DIGITS = 8  # The row's count is that of its worst coefficient, which may be another one.
_SPARE_DIGITS = 2  # The sizes are whole decades, and the count is an estimate.

Sizes = Callable[[int], float]
"""The decimal exponent at an order: -inf for a zero, and NaN where there is no number."""


def is_rounding(size: Sizes, order: int, digits: float) -> bool:
    """Whether it is within the error that the row's right digits allow beside its neighbours."""
    below, above = size(order - 1), size(order + 1)
    if math.isnan(above):
        above = _past_the_end(size, order, -1, digits)
    elif math.isnan(below):
        below = _past_the_end(size, order, 1, digits)
    return size(order) < (below + above) / 2 - max(_LEAST_DIGITS, digits - _SPARE_DIGITS)


def _past_the_end(size: Sizes, order: int, inward: int, digits: float) -> float:
    """In an even or an odd series, the trend stands in for the missing neighbour."""
    near, far = size(order + inward), size(order + 3 * inward)
    if math.isfinite(near + far) and is_rounding(size, order + 2 * inward, digits):
        return 2 * near - far
    return math.nan
