"""The errors and right digits of float64 coefficients, from the same ones in two limbs."""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import ir

from verifad.arithmetic import FLOAT64, Array
from verifad.compiler import native
from verifad.compiler.instructions import WIDTH
from verifad.compiler.rows import address
from verifad.compiler.vectors import INT, VECTOR, Emitter, Vector

_ALL_DIGITS = FLOAT64.bits * math.log10(2)
_LEAST_ERROR = 2.0**-80  # It is relative, and covers two results that agree by chance.
_SIZES = 3  # the rows, the terms of a series and the vectors of a row
_FLOATS = ir.DoubleType().as_pointer()


def compare(
    values: Sequence[Array], reference: Sequence[Array], terms: int, errors: Array, digits: Array
) -> Array:
    """Fill in the last two, and give each point's fewest digits.

    They are by (output and order, point), like each part of the `values`. A part of the `reference`
    is by (output and order, limb, point).
    """
    rows, points = errors.shape
    fewest = np.full((1, points), _ALL_DIGITS)
    arrays = [errors, digits, fewest]
    for own, limbs in zip(values, reference, strict=True):
        arrays += own, limbs[:, 0], limbs[:, 1]
    fields = [field for x in arrays for field in (address(x), x.strides[0] // x.itemsize)]
    _function(len(values))((ctypes.c_int64 * len(fields))(*fields), rows, terms, points // WIDTH)
    return fewest[0]


@cache
def _function(parts: int) -> Callable[..., None]:
    place = native.compiled(f"comparison of {parts} parts", partial(_module, parts))
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * _SIZES)(place)


def _module(parts: int, fused: bool) -> Any:
    emitter = Emitter(fused)
    with emitter.function("run", ir.VoidType(), [INT.as_pointer(), *[INT] * _SIZES]) as function:
        b, (table, rows, terms, vectors) = emitter.builder, function.args

        def start(array: int, row: Any) -> Any:
            first, pitch = (b.load(b.gep(table, [INT(2 * array + i)])) for i in range(2))
            place = b.gep(b.inttoptr(first, _FLOATS), [b.mul(row, pitch)])
            return b.bitcast(place, VECTOR.as_pointer())

        def of_row(row: Any, _: Any) -> None:
            # The first and the last order lack a neighbour, and stand in for both.
            order = b.urem(row, terms)
            is_inner = b.icmp_unsigned("<", b.sub(order, INT(1)), b.sub(terms, INT(2)))
            step = b.zext(b.and_(is_inner, b.icmp_signed(">", terms, INT(2))), INT)
            results = [start(0, row), start(1, row), start(2, INT(0))]
            neighbours = b.sub(row, step), b.add(row, step)
            given = [
                [
                    *(start(first + i, row) for i in range(3)),
                    *map(partial(start, first + 1), neighbours),
                ]
                for first in range(3, 3 + 3 * parts, 3)
            ]

            def of_vector(i: Any, _: Any) -> None:
                def load(row: Any) -> Vector:
                    return Vector(emitter, b.load(b.gep(row, [i]), align=8))

                error, digits = _measured(*zip(*(map(load, x) for x in given), strict=True))
                fewest = load(results[2])
                found = error, digits, (digits < fewest).choose(digits, fewest)
                for target, vector in zip(results, found, strict=True):
                    b.store(vector.value, b.gep(target, [i]), align=8)

            emitter.loop(INT(0), vectors, of_vector)

        emitter.loop(INT(0), rows, of_row)
        b.ret_void()
    return emitter.module


_Parts = Sequence[Vector]


def _measured(
    value: _Parts, high: _Parts, low: _Parts, below: _Parts, above: _Parts
) -> tuple[Vector, Vector]:
    """A coefficient is held against the geometric mean of its neighbours if that is larger. One
    that cannot be told from 0 gets no digit."""
    own = _size(high)
    error = own * _LEAST_ERROR
    for x, y, rest in zip(value, high, low, strict=True):
        error = error + 2 * abs((x - y) - rest)
    inverse = 1 / error
    ratio = own * inverse
    square, around = ratio * ratio, (_size(below) * inverse) * (_size(above) * inverse)
    digits = _rough_log2((square < around).choose(around, square)) * (math.log10(2) / 2)
    digits = (error < own).choose((digits < _ALL_DIGITS).choose(digits, _ALL_DIGITS), 0)
    return error, error.equals(0).choose(_ALL_DIGITS, digits)


def _size(z: _Parts) -> Vector:
    if len(z) == 1:
        return abs(z[0])
    return z[0].emitter.math("sqrt", z[0] * z[0] + z[1] * z[1])


def _rough_log2(x: Vector) -> Vector:
    """To 1e-3, for a positive normal number."""
    mantissa, total = x.mantissa(), x.emitter.vector(_LOG2[0])
    for coefficient in _LOG2[1:]:
        total = x.emitter.math("fmuladd", total, mantissa, coefficient)
    return x.exponent() + total


_SAMPLES = 1.5 + np.polynomial.chebyshev.chebpts1(4) / 2
_LOG2 = np.polyfit(_SAMPLES, np.log2(_SAMPLES), len(_SAMPLES) - 1).round(10).tolist()
