"""Special functions on rows of limbs: by interpolation where that pays, and else one by one."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import gmpy2
import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, each, limbs_of
from verifad.compiler.assembly import Assembler
from verifad.compiler.instructions import WIDTH, Shape
from verifad.compiler.rows import POINTS, RowKernel, padded
from verifad.evaluation.elementary import one_by_one, operation
from verifad.evaluation.interpolation import Fit, curve_of, interpolated
from verifad.expression.graph import Node

_CANCELLING = 2.0**10  # A perturbation in limbs is 2**11 times as large still.


def special_rows(node: Node, operands: Sequence[Sequence[Array]]) -> list[Array]:
    """Operands and value are by (part, limb, point)."""
    limbs, points = len(operands[0][0]), max(x[0].shape[1] for x in operands)
    operands = [[part[:, :1] for part in x] if _is_uniform(x) else x for x in operands]
    varying = [number for number, x in enumerate(operands) if x[0].shape[1] > 1]
    is_real = all(len(x) == 1 for x in operands)
    values = np.empty((2 - is_real, limbs, points if varying else 1))
    left = np.arange(values.shape[-1])
    others = [x[0][:, 0] for number, x in enumerate(operands) if number not in varying]
    if limbs > 1 and is_real and len(varying) == 1 and np.isfinite(others).all():
        fixed = [sum(map(Fraction, x), Fraction(0)) for x in others]
        curve = curve_of(node, varying[0], fixed, one_by_one)
        values[0], left = interpolated(curve, operands[varying[0]][0], _horner, _CANCELLING)
    if left.size:
        arithmetic = FLOAT64 if limbs == 1 else limbs_of(limbs)
        with arithmetic.active():
            given = (_joined(arithmetic, [x[:, left % x.shape[1]] for x in y]) for y in operands)
            found = operation(arithmetic, node)(*_shortened(list(given), varying))
            values[..., left] = _split(arithmetic, found, len(values))
    return list(values if varying else values.repeat(points, axis=-1))


def _is_uniform(parts: Sequence[Array]) -> bool:
    return all((x == x[:, :1]).all() for x in parts)


def _shortened(operands: list[Array], varying: list[int]) -> list[Array]:
    return [x if number in varying else x[:1] for number, x in enumerate(operands)]


def _joined(arithmetic: Arithmetic, parts: list[Array]) -> Array:
    real, *imag = (arithmetic.join(x.T) for x in parts)
    if not imag:
        return real
    return real + 1j * imag[0] if arithmetic.native else each(gmpy2.mpc, real, imag[0])


def _split(arithmetic: Arithmetic, values: Array, count: int) -> list[Array]:
    if arithmetic.native:
        parts = [values.real, values.imag]
    else:
        parts = [each(lambda z: z.real, values), each(lambda z: z.imag, values)]
    return [arithmetic.split(x).T for x in parts[:count]]


def _horner(fit: Fit, x: Array) -> Array:
    limbs, count = x.shape
    given, value = np.zeros((2, limbs, padded(count)))
    given[:, :count] = x
    centre, scale = np.zeros((2, limbs, WIDTH))
    centre[0], scale[0] = fit.centre, 1 / fit.radius
    coefficients = np.zeros((len(fit.coefficients) + 1, limbs, WIDTH))
    coefficients[1:] = fit.coefficients[..., None]
    arrays = {"x": given, "centre": centre, "scale": scale, "value": value}
    arrays["coefficients"] = coefficients.reshape(-1, WIDTH)
    _horner_kernel(limbs).run(arrays, padded(count), order=len(fit.coefficients))
    return value[:, :count]


@cache
def _horner_kernel(limbs: int) -> RowKernel:
    """The loop over the orders takes one coefficient after the other, from order 1 on."""
    assembler = Assembler()
    emit = assembler.emit
    offset = emit("sub", assembler.input("x", POINTS), assembler.input("centre", Shape()))
    t = emit("mul", offset, assembler.input("scale", Shape()))
    coefficients = assembler.input("coefficients", Shape(series=True))
    total = assembler.variable(assembler.constant(0.0), POINTS)
    assembler.control("first_order")
    with assembler.loop():
        assembler.assign(total, emit("add", emit("mul", total, t), emit("recall", coefficients)))
        assembler.control("next_order")
    return RowKernel(assembler.finish({"value": [total]}), limbs)
