"""float32, float64 and longdouble, by NumPy."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from verifad.arithmetic.base import Arithmetic, Array, each
from verifad.arithmetic.exact import ComplexFraction
from verifad.arithmetic.mpfr import mpfr_with

_UFUNCS: dict[str, Any] = {name: getattr(np, name) for name in (
    "sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "log",
)} | {name: getattr(np, "arc" + name[1:]) for name in (
    "asin", "acos", "atan", "asinh", "acosh", "atanh",
)} | {"pow": np.power}  # fmt: skip
_REAL_UFUNCS: dict[str, Any] = _UFUNCS | {
    "expm1": np.expm1,
    "log1p": np.log1p,
    "cbrt": np.cbrt,
    "hypot": np.hypot,
    "atan2": lambda y, x: np.arctan2(y + 0, x + 0),  # adding 0 turns -0 into +0
}


class Native(Arithmetic):
    def __init__(self, name: str) -> None:
        self.name = name
        self.dtype = getattr(np, name)
        info = np.finfo(self.dtype)
        self.bits = info.nmant + 1
        self.max_exponent = -info.minexp
        self.limbs = int(name == "float64")

    def active(self) -> AbstractContextManager[Any]:
        return np.errstate(all="ignore")

    def scalar(self, value: Any) -> Any:
        if isinstance(value, ComplexFraction | gmpy2.mpc):
            result = np.zeros((), np.result_type(self.dtype, np.complex64))
            result.real, result.imag = self.scalar(value.real), self.scalar(value.imag)
            return result[()]
        if isinstance(value, int) and abs(value) < 2**24:
            return self.dtype(value)
        rounded = gmpy2.mpfr(value, self.bits)
        if self.bits <= 53 or not gmpy2.is_regular(rounded):
            return self.dtype(float(rounded))
        mantissa, exponent = rounded.as_mantissa_exp()
        return np.ldexp(self.dtype(str(mantissa)), int(exponent))

    def array(self, values: Any) -> Array:
        given = np.asarray(values)
        if (
            given.dtype == np.float64
            or (given.dtype == np.int64 and self.bits >= 53)
            or not given.size
        ):
            return given.astype(self.dtype)
        if self.limbs and set(map(type, given.flat)) == {gmpy2.mpfr}:
            return given.astype(self.dtype)
        return super().array(values)

    def to_mpfr(self, x: Array) -> Array:
        def convert(value: Any) -> Any:
            if np.iscomplexobj(value):
                return gmpy2.mpc(convert(value.real), convert(value.imag), self.bits)
            if self.bits <= 53 or not np.isfinite(value):
                return gmpy2.mpfr(float(value), self.bits)
            return gmpy2.mpfr(Fraction(*value.as_integer_ratio()), self.bits)

        if x.dtype == np.float64:
            with self.active():
                return each(gmpy2.mpfr, x, self.bits)
        return x if x.dtype == object else each(convert, x)

    def pi(self) -> Any:
        return self.scalar(gmpy2.const_pi(self.bits))

    def nan(self) -> Any:
        return self.dtype(math.nan)

    def power_of_two(self, exponent: float) -> Any:
        return np.ldexp(self.dtype(1), math.floor(exponent))

    def call(self, name: str, *args: Array) -> Array:
        is_complex = any(x.dtype.kind == "c" for x in args)
        ufunc = (_UFUNCS if is_complex else _REAL_UFUNCS).get(name)
        if ufunc is None:
            in_mpfr = mpfr_with(self.bits)
            with in_mpfr.active():
                return self.array(in_mpfr.call(name, *map(self.to_mpfr, args)))
        return ufunc(*(x + 0 for x in args)) if is_complex else ufunc(*args)

    def rounded_once(self, add: Callable[[Array], Array], x: Array) -> Array:
        """The leading parts lie on a grid that is coarse enough to add them exactly (Rump, Ogita
        and Oishi, Accurate floating-point summation, SIAM J. Sci. Comput. 31, 2008)."""
        shift = abs(x).max(-1, keepdims=True) * (4 * x.shape[-1])
        if self.is_complex(x):
            shift = shift * (1 + 1j)
        leading = (x + shift) - shift
        sums = add(leading) + add(x - leading)
        if np.isfinite(sums).all():
            return sums
        return np.where(np.isfinite(sums), sums, add(x))

    def finite(self, x: Array) -> Array:
        return np.isfinite(x)

    def log2(self, x: Array) -> Array:
        return np.log2(np.abs(x)).astype(float, copy=False)

    def is_complex(self, x: Array) -> bool:
        return x.dtype.kind == "c"

    def real(self, x: Array) -> Array:
        return x.real

    def logistic(self, x: Array, decay: Array) -> Array:
        if self.is_complex(x):
            return super().logistic(x, decay)
        return np.maximum(decay, x > 0) / (decay + 1)

    def complement(self, logistic: Array, x: Array, decay: Array) -> Array:
        if self.is_complex(x):
            return super().complement(logistic, x, decay)
        return np.maximum(decay, x <= 0) / (decay + 1)

    def softplus(self, x: Array, decay: Array) -> Array:
        if self.is_complex(x):
            return super().softplus(x, decay)
        return np.log1p(decay) + np.maximum(x, 0)
