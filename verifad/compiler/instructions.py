"""The machine's instruction set.

A number is one vector for each limb. An operand is an array of numbers in the machine's memory,
given by its address and by its stride, which is 0 to repeat one number. A series is an array with
the order as its last axis.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

WIDTH = 8
"""The lanes of a vector: one AVX-512 register, two of AVX2 or four of NEON."""

ORDINARY = 2.0**500
"""No product of two numbers between this and its inverse leaves float64's range."""

ON_DEMAND = {"sin": 1, "cos": 1, "atan2": 2, "pow": 2}
"""These are compiled when a model first needs them. The field `d` holds the function's address."""
ELEMENTWISE = {
    **ON_DEMAND,
    "copy": 1, "neg": 1, "abs": 1, "add": 2, "sub": 2, "mul": 2, "div": 2,
    "sqrt": 1, "exp": 1, "expm1": 1, "log": 1, "log1p": 1, "floor": 1,
    "less": 2, "equal": 2,  # 1 or 0
    "perturb": 2,  # a (1 + b r), with r between -1 and 1 drawn from the digits of both
    "watch": 4,  # 1 if b, c or d is not ORDINARY, 0 or NaN; else a
    "where": 3,  # b if a is not 0, else c
    "muladd": 3,  # a b + c
    "mulsub": 3,  # c - a b
    "dot": 4,  # a b + c d
}  # fmt: skip
"""The number of operands, by name."""

OPERATIONS = (
    *ELEMENTWISE,
    "convolve",  # the sum of a[j] b[k - j] over 0 < j < k
    "square",  # the same for a = b, with each pair once
    "convolve_short",  # the same for polynomials: only j <= c and k - j <= d
    "round",  # a, to `d` significant bits
    "record",  # result[k] = a
    "recall",  # a[k]
    "sum",  # over an axis, of a b; one limb leaves out the terms that are not finite
    "long_sum",  # likewise of all terms, with the rounding errors of one limb carried along
    "weigh",  # over an axis, of |a b| in the leading limbs
    "repeat",  # a along a new axis
    "load",  # from the tile's input
    "store",  # to the tile's output
    "read",  # from rows of points in memory
    "write",  # to such rows
    "segment",  # call fused function `a` in place of the next `result` instructions
    "first_order",  # k = 1; it is 0 until then
    "next_order",  # raise k, and jump unless it is past the order
    "jump_unless",  # a is set in every lane
    "next_tile",
)
ROUNDING = frozenset(
    {*ELEMENTWISE, "convolve", "square", "convolve_short", "sum", "long_sum"}
    - {"copy", "neg", "abs", "floor", "less", "equal", "watch", "where"}
)
"""The operations whose results can have more bits than their operands."""
FIELDS = (
    "operation",
    "count",
    "result",
    "result_stride",
    "a",
    "a_stride",
    "b",
    "b_stride",
    "c",
    "c_stride",
    "d",
    "d_stride",
)
"""Of one instruction, each an int64. Addresses and strides count numbers.

An operation along an axis has `count` entries before the axis, `c` on it and `d` after it;
`c_stride` is the lowest lane that holds the axis, or WIDTH if none does. An operation on series has
in `c_stride` and `d_stride` the terms between two entries of `a` and of `b`."""
ON_TILES = ("round", "load", "store", "sum", "long_sum", "weigh", "jump_unless")
ON_ROWS = ("read", "write", "watch")
"""There are two machines, and each lacks the other's operations."""
ROW_FIELDS = ("address", "pitch", "advance")
"""Of an array that is read or written by rows: where it starts, and the floats from one row to the
next and from one tile to the next. The instruction has the array's number in `b`, its first row in
`b_stride` and the terms of an entry in `c`."""
SEGMENT_REGIONS = ("b", "c", "d", "d_stride")
"""The fields of a "segment" with the starts of its `regions`."""


class Shape(NamedTuple):
    """What an array has beside its points."""

    axes: tuple[int, ...] = ()
    """The integrals that it runs along, by their numbers, which grow from the outermost inward."""
    series: bool = False


@dataclass(eq=False, slots=True)
class Slot:
    """One array in the machine's memory."""

    shape: Shape
    varies: bool = False
    """From one turn of the loop to the next."""


class Instruction(NamedTuple):
    operation: str
    result: Slot | None
    operands: tuple[Slot, ...]
    detail: Any = None


def regions(axes: tuple[int, ...]) -> tuple[Shape, ...]:
    """The shapes that a loop along these axes can read and write."""
    return Shape(), Shape(series=True), Shape(axes), Shape(axes, series=True)


def pitch(count: int) -> int:
    """In float64 the arrays of one shape are interleaved, so that fused code needs no addresses.

    This is the distance between two entries of one array. It is odd, to spread them over the cache.
    """
    return count | 1


class Place(NamedTuple):
    region: int
    number: int
    """Among the arrays of its shape."""


class Step(NamedTuple):
    operation: str
    result: Place
    operands: tuple[Place, ...]
    kept: bool
    """Whether the result is needed after the loop."""


class Segment(NamedTuple):
    """Instructions that can share one loop."""

    pitches: tuple[int, ...]
    """By region."""
    steps: tuple[Step, ...]
