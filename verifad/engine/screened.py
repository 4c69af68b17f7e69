"""Results in float64, with their errors as they are shown."""

from typing import NamedTuple

from verifad.arithmetic import Array


class Screened(NamedTuple):
    """By (output, order, point)."""

    values: Array
    errors: Array
    digits: Array
    left: Array
    """The points that are not settled, and whose entries mean nothing."""
