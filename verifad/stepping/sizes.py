"""Decisions are made on log2 of magnitudes, and corrections in float64, whatever the range."""

import gmpy2
import numpy as np

from verifad.arithmetic import Arithmetic, Array, each


def largest(arithmetic: Arithmetic, x: Array) -> Array:
    """log2 of the largest entry along the last axis but one, which holds the points of a step."""
    if arithmetic.native:
        return np.log2(abs(x).max(-2)).astype(float, copy=False)
    return arithmetic.log2(x).max(-2)


def along_points(matrix: Array, x: Array) -> Array:
    """matrix @ x, as one product for each unknown."""
    found = matrix @ x.T.reshape(x.shape[-1], x.shape[-2], -1)
    return found.reshape(x.shape[-1], -1, *x.shape[-3::-1]).T


def powers(arithmetic: Arithmetic, sizes: Array) -> Array:
    """The numbers that have these sizes."""
    if arithmetic.native:
        return np.exp2(sizes.astype(arithmetic.dtype, copy=False))
    return arithmetic.array(each(gmpy2.exp2, sizes))


def finite_or_zero(sizes: Array) -> Array:
    return np.where(np.isfinite(sizes), sizes, 0)


def rough(arithmetic: Arithmetic, x: Array) -> Array:
    """In float64 or its complex type."""
    return x.astype(
        complex if x.dtype.kind == "c" or arithmetic.is_complex(x) else float, copy=False
    )


def scaled(arithmetic: Arithmetic, x: Array, sizes: Array) -> Array:
    """Roughly x / 2**sizes."""
    return rough(arithmetic, x * powers(arithmetic, -sizes))


def from_rough(arithmetic: Arithmetic, x: Array, sizes: Array) -> Array:
    """x * 2**sizes in the arithmetic."""
    product = x * powers(arithmetic, sizes) if sizes.any() or not arithmetic.native else x
    if not arithmetic.native:
        return product
    kind = np.complex64 if product.dtype.kind == "c" else np.float32
    return product.astype(np.result_type(arithmetic.dtype, kind), copy=False)
