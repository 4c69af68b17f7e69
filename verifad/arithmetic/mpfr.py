"""mpfr<N>, by gmpy2."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import gmpy2
import numpy as np

from verifad.arithmetic.base import SPARE_SUM_BITS, Arithmetic, Array, each
from verifad.arithmetic.exact import ComplexFraction
from verifad.arithmetic.mp import mp_with

_SHARED = {name: getattr(gmpy2, name) for name in (
    "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh",
    "asin", "acos", "atan", "asinh", "acosh", "atanh",
)}  # fmt: skip
_REAL = _SHARED | {
    "expm1": gmpy2.expm1,
    "log1p": gmpy2.log1p,
    "cbrt": gmpy2.cbrt,
    "erf": gmpy2.erf,
    "erfc": gmpy2.erfc,
    "hypot": gmpy2.hypot,
    "pow": lambda x, y: x**y,
    "atan2": lambda y, x: gmpy2.atan2(y + 0, x + 0),  # adding 0 turns -0 into +0
    "loggamma": lambda x: gmpy2.lgamma(x)[0],
}
_LEAST, _MOST = gmpy2.mpfr(2.0**-1000), gmpy2.mpfr(2.0**1000)


class Mpfr(Arithmetic):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.name = f"mpfr{self.digits}"

    @contextmanager
    def active(self) -> Iterator[None]:
        with gmpy2.context(precision=self.bits), np.errstate(all="ignore"):
            yield

    def may_have_left_range(self) -> bool:
        flags = gmpy2.get_context()
        return bool(flags.underflow or flags.overflow or flags.divzero)

    def scalar(self, value: Any) -> Any:
        if isinstance(value, ComplexFraction | gmpy2.mpc):
            return gmpy2.mpc(self.scalar(value.real), self.scalar(value.imag), self.bits)
        return gmpy2.mpfr(value, self.bits)

    def to_mpfr(self, x: Array) -> Array:
        return x

    def pi(self) -> Any:
        return gmpy2.const_pi(self.bits)

    def nan(self) -> Any:
        return gmpy2.nan()

    def call(self, name: str, *args: Array) -> Array:
        if any(map(self.is_complex, args)):
            if name in _SHARED and all(map(_is_moderate, args[0].flat)):
                return each(_SHARED[name], args[0] + gmpy2.mpc(0))
        elif name in _REAL:
            return each(_REAL[name], *args)
        in_mpmath = mp_with(self.bits)
        return self.convert(in_mpmath.call(name, *map(in_mpmath.array, args)), in_mpmath)

    def divide(self, x: Array, y: Array) -> Array:
        return each(_quotient, x, y) if self.is_complex(y) else x / y

    def rounded_once(self, add: Callable[[Array], Array], x: Array) -> Array:
        context = gmpy2.get_context()
        context.precision += SPARE_SUM_BITS
        try:
            sums = add(x)
        finally:
            context.precision -= SPARE_SUM_BITS
        return +sums

    def finite(self, x: Array) -> Array:
        return each(gmpy2.is_finite, x).astype(bool)

    def log2(self, x: Array) -> Array:
        try:
            sizes = abs(np.array(x, dtype=float))
        except (TypeError, OverflowError):  # complex, or a huge int
            return each(_log2, x).astype(float)
        far = ~((sizes > 1e-300) & (sizes < np.inf))
        sizes = np.asarray(np.log2(np.where(far, 1, sizes)))
        sizes[far] = list(map(_log2, np.asarray(x)[far]))
        return sizes

    def is_complex(self, x: Array) -> bool:
        return gmpy2.mpc in map(type, x.flat)


def _is_moderate(z: Any) -> bool:
    """MPC rounds each part of a result correctly, which takes minutes if one is tiny."""
    return all(not x or _LEAST < abs(x) < _MOST for x in (z.real, z.imag))


def _quotient(x: Any, y: Any) -> Any:
    if _is_moderate(x) and _is_moderate(y):
        return x / y
    return x * gmpy2.mpc(y.real, -y.imag) * (1 / (y.real * y.real + y.imag * y.imag))


def _log2(value: Any) -> float:
    size = abs(value)
    if not size:
        return -math.inf
    exponent, mantissa = gmpy2.frexp(size)
    return exponent + math.log2(mantissa) if gmpy2.is_finite(size) else float(size)


@cache
def mpfr_with(bits: int) -> Mpfr:
    return Mpfr(bits)
