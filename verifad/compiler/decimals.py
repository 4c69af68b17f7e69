"""The numbers that inputs stand for, as rows of limbs.

A float means the decimal that it prints as, if that has at most 15 digits.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from verifad.arithmetic import Array
from verifad.compiler.assembly import Assembler
from verifad.compiler.rows import POINTS, RowKernel, limbs_of_fraction

_DIGITS = 15
_DECADES = 170  # on each side of 1, which is more than ordinary numbers span


def as_limbs(numbers: Array, limbs: int, points: int) -> Array:
    """By (limb, point), for real floats or fractions. The last number fills up the rows."""
    rows = np.empty((1 if numbers.dtype != object else limbs, points))
    if numbers.dtype == object:
        rows.T[: len(numbers)] = [limbs_of_fraction(x, limbs) for x in numbers]
    else:
        rows[0, : len(numbers)] = numbers
    if len(numbers) < points:
        rows[:, len(numbers) :] = rows[:, len(numbers) - 1, None]
    return rows if len(rows) == limbs else _meant(rows[0], limbs)


def _meant(x: Array, limbs: int) -> Array:
    """The nearest number of 15 digits, wherever that rounds to x."""
    thresholds, powers = _tables(limbs)
    size = abs(x)
    decade = ((np.frexp(size)[1] - 1) * math.log10(2) + _DECADES).astype(np.intp)
    decade += size >= thresholds.take(decade + 1, mode="clip")
    up, down = (table.take(decade, axis=1, mode="clip") for table in powers)
    given, decimal = np.zeros((2, limbs, len(x)))
    given[0] = x
    _kernel(limbs).run({"x": given, "up": up, "down": down, "decimal": decimal}, len(x))
    np.multiply(decimal[1:], decimal[0] == x, out=given[1:])
    return given


@cache
def _tables(limbs: int) -> tuple[Array, list[Array]]:
    """By decade its start, and the numerator and the denominator of the power of 10 that makes a
    whole number of 15 digits. Small powers are exact, so ties are rounded as they should be."""
    decades = range(-_DECADES, _DECADES + 1)
    scales = [Fraction(10) ** (_DIGITS - 1 - decade) for decade in decades]
    powers = [
        np.array([limbs_of_fraction(Fraction(x), limbs) for x in part]).T.copy()
        for part in zip(*(scale.as_integer_ratio() for scale in scales), strict=True)
    ]
    return np.array([float(Fraction(10) ** decade) for decade in decades]), powers


@cache
def _kernel(limbs: int) -> RowKernel:
    assembler = Assembler()
    emit = assembler.emit
    x, up, down = (assembler.input(name, POINTS) for name in ("x", "up", "down"))
    whole = emit(
        "floor", emit("add", emit("div", emit("mul", x, up), down), assembler.constant(0.5))
    )
    return RowKernel(
        assembler.finish({"decimal": [emit("div", emit("mul", whole, down), up)]}), limbs
    )
