"""The last steps to a root that another arithmetic has found, all with its Jacobian."""

from collections.abc import Callable

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.roots.linear import apply, invert
from verifad.roots.newton import relative, scale_of


def refine(
    arithmetic: Arithmetic,
    residual: Callable[[Array], Array],
    y: Array,
    jacobian: Array,
    known: int,
) -> tuple[Array, Array]:
    """The roots, and in which lanes the steps bore out that `y` was right to nearly `known` bits.

    The Jacobian dates from Newton's last step, so it is right to half as many at least. Each step
    gains that much.
    """
    inverse, gain = invert(arithmetic, jacobian)[0], np.full(len(y), known / 2)
    last, sound = np.full(len(y), -known / 4), np.ones(len(y), dtype=bool)
    done = ~sound
    while not (done | ~sound).all():
        step = -apply(inverse, residual(y))
        size = relative(arithmetic, step, scale_of(arithmetic, y, step))
        sound &= done | (size < np.maximum(last - known / 2, known / 4 - arithmetic.bits))
        y, gain = y + step, np.where(last < -known / 4, last - size, gain)
        done, last = (
            done | (size - gain < -arithmetic.bits) | (size < known / 4 - arithmetic.bits),
            size,
        )
    return y, sound
