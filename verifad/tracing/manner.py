"""How far tracing departs from what a function sees on floats. It goes no further than it must."""

from enum import IntEnum
from typing import NamedTuple


class Reach(IntEnum):
    """Which names lead to stand-ins. Each level includes those before it."""

    FUNCTIONS = 0
    """Those of `math` and SciPy, and `max` and `min`."""
    CONTAINERS = 1
    """`float`, `np.zeros` and their kin, which then take traced values."""
    ALL_ARRAYS = 2
    """`np.linspace` and the other makers of arrays of floats, which may be written to later."""


class Manner(NamedTuple):
    """The lower one is tried first."""

    rounds: bool = False
    """What does not move is a plain float, which any code can take."""
    reach: Reach = Reach.FUNCTIONS
    plain_arrays: bool = False
    """Arithmetic with arrays gives NumPy's own arrays of objects. They are slower than traced
    arrays, but compiled code such as pandas takes nothing else."""
    closes_patches: bool = False
    """At k = 0, a test such as `abs(k) < 1e-8` is read as `k == 0`."""
