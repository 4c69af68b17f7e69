"""What errors are measured against, and raising the precision until digits are confirmed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from verifad import limits
from verifad.arithmetic import Arithmetic, Array, bits_for, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.engine.execution import with_bits
from verifad.engine.request import Request
from verifad.errors import UnconfirmedError

DIGITS_PER_BIT = math.log10(2)
# Two nearby precisions can both lose a term to a much larger one, and agree. Where it is cheap,
# the second run has enough bits to span the whole range of float64.
_SPAN_BITS = 2200
_TAIL_BITS = 330
_USUAL_BITS = 150  # up to here the first run's bits do not count towards those hinted at


def scales(sizes: Array) -> Array:
    """log2 of each coefficient's scale, from log2 of their sizes by (output, order, ...).

    The scale is the size itself. For a coefficient that vanishes (-inf) it is interpolated
    geometrically between its neighbours that do not, or extrapolated from the nearest two.
    """
    return np.apply_along_axis(_scale, 1, sizes)


def _scale(sizes: Array) -> Array:
    orders, known = np.arange(len(sizes)), np.flatnonzero(np.isfinite(sizes))
    if len(known) < 2:
        return np.full(len(sizes), sizes[known[0]] if len(known) else 0.0)
    result = np.interp(orders, known, sizes[known])
    for (a, b), beyond in ((known[:2], orders < known[0]), (known[:-3:-1], orders > known[-1])):
        result[beyond] = sizes[a] + (orders[beyond] - a) * (sizes[b] - sizes[a]) / (b - a)
    return result


def zero_threshold(sizes: Array) -> Array:
    """log2 of the size that noise is held against before a coefficient counts as vanishing.

    With no neighbour on its right the scale is a guess, so the noise must fall much further.
    """
    known = np.isfinite(sizes)
    followed = np.flip(np.logical_or.accumulate(np.flip(known, 1), 1), 1)
    if sizes.shape[1] > 3:  # the last of every other coefficient
        followed[:, -1] |= known[:, -2] & ~known[:, -3] & known[:, -4]
    level = scales(sizes)
    least = np.where(known, sizes, np.inf).min(1, keepdims=True)
    return np.where(followed, level, np.minimum(level, least) - _TAIL_BITS)


@dataclass
class Confirmed:
    arithmetic: Arithmetic
    """The lower of the two precisions that agreed."""
    values: Array
    """The result in that precision, with the vanishing entries set to 0."""
    better: Array
    """Likewise in the higher one."""
    error: Array
    """The distance between the two."""


def confirm(
    compute: Callable[[Arithmetic], Array],
    target: int,
    start: Arithmetic,
    request: Request,
    *,
    thorough: bool = True,
    threshold: Callable[[Array], Array] = zero_threshold,
) -> Confirmed:
    """Run `compute`, which returns gmpy2 numbers, in rising precisions until `target` bits agree.

    An entry that shrinks with the precision, to far below its `threshold`, is noise around zero.
    `request` is what `compute` expands. Unless `thorough`, the second run is a modest one.
    """
    lower, values, cheap = start, compute(start), not request.plan.depth
    ceiling = bits_for(limits.DIGITS) + 2 * _SPAN_BITS if cheap else 3 * start.bits + 1000
    # Inputs far from 1, and results far apart, hint at terms that were lost at their scale.
    inputs = [exact(x) for numbers in request.points.values() for x in numbers]
    hinted = 4 * max(0, _spread(mpfr_with(24).array([1, *inputs])) - 12)
    if cheap:
        hinted += _SPAN_BITS * thorough + _spread(values)
    else:  # a term shows once it is not absorbed, however many digits are asked for
        hinted = max(0, hinted - max(0, start.bits - _USUAL_BITS))
    bits = min(start.bits + 48 + hinted, ceiling)
    while True:
        higher = with_bits(request, bits)
        better = compute(higher)
        with higher.active():
            error = abs(values - better)
            sizes, gaps = higher.log2(better), higher.log2(error)
            agreed = np.where(error == 0, np.inf, sizes - gaps)
            noise = (agreed < 1) & ((sizes < gaps - (bits - lower.bits) / 2) | (values == 0))
            vanishing = noise & (sizes < threshold(np.where(agreed < 1, -np.inf, sizes)) - target)
            # A value that is exactly 0 in the lower precision alone may just have been absorbed.
            vanishing &= (values != 0) | (lower is not start)
            if ((agreed >= target) | vanishing).all():
                zero = higher.zeros(())
                return Confirmed(
                    lower,
                    np.where(vanishing, zero, values),
                    np.where(vanishing, zero, better),
                    error,
                )
        if bits >= ceiling:
            reached = int(max(0, agreed[~vanishing].min()) * DIGITS_PER_BIT)
            raise UnconfirmedError(
                f"only {reached} of {int(target * DIGITS_PER_BIT)} digits are confirmed "
                f"at the limit of {higher.digits} working digits"
            )
        lower, values, bits = higher, better, min(2 * bits, ceiling)


def _spread(values: Array) -> int:
    """The bits between the largest and the smallest that is not zero."""
    with mpfr_with(24).active():
        sizes = mpfr_with(24).log2(values)
    return int(np.ptp(sizes[np.isfinite(sizes)])) if np.isfinite(sizes).any() else 0
