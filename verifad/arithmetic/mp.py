"""mp<N>, by mpmath in private contexts."""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from importlib.util import find_spec
from typing import Any

import gmpy2
import mpmath
import numpy as np
from mpmath.libmp import MPZ, from_man_exp

from verifad.arithmetic.base import MPFR_EXPONENT, SPARE_SUM_BITS, Arithmetic, Array, each
from verifad.arithmetic.exact import ComplexFraction, mpfr_from_parts
from verifad.errors import VerifadError

# Past 2**30, exp(x) is outside even MPFR's range, and mpmath would labour over its exponent.
_GROWING = {"exp", "expm1", "sinh", "cosh", "tanh", "erfc"}
_REAL_ONLY = {"atan2", "cbrt"}
_REFLECTED = 1000  # Further to the left, polygamma comes from its reflection.
_local = threading.local()


class Mp(Arithmetic):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.name = f"mp{self.digits}"
        self.context = context = mpmath.MPContext()
        context.prec = bits
        # mpmath 1.3 cannot pickle a private context's numbers, and 1.4 rounds them to 53 bits.
        context.mpf.__reduce_ex__ = lambda x, _: (_rebuild, (bits, *map(int, x._mpf_)))
        context.mpc.__reduce_ex__ = lambda z, _: (_rebuild_complex, (bits, z.real, z.imag))

    def active(self) -> AbstractContextManager[Any]:
        return np.errstate(all="ignore")

    def scalar(self, value: Any) -> Any:
        if isinstance(value, ComplexFraction | gmpy2.mpc):
            return self.context.mpc(self.scalar(value.real), self.scalar(value.imag))
        rounded = gmpy2.mpfr(value, self.bits)
        if not gmpy2.is_regular(rounded):
            return self.context.mpf(float(rounded))
        return self.context.make_mpf(from_man_exp(*map(int, rounded.as_mantissa_exp())))

    def to_mpfr(self, x: Array) -> Array:
        def convert(value: Any) -> Any:
            if hasattr(value, "_mpc_"):
                return gmpy2.mpc(*map(mpfr_from_parts, value._mpc_), self.bits)
            return gmpy2.mpfr(mpfr_from_parts(value._mpf_), self.bits)

        return each(convert, x)

    def pi(self) -> Any:
        return +self.context.pi

    def nan(self) -> Any:
        return self.context.nan

    def call(self, name: str, *args: Array) -> Array:
        is_complex = any(map(self.is_complex, args))
        if is_complex and name in _REAL_ONLY:
            return np.full(np.broadcast(*args).shape, self.nan())
        return self.apply(self._function(name, is_complex), *args)

    def apply(self, function: Callable[..., Any], *args: Array) -> Array:
        """Map an mpmath function; NaN where it raises or turns a real argument complex."""
        context = self.context
        is_complex = any(map(self.is_complex, args))

        def guarded(*values: Any) -> Any:
            if any(value != value for value in values):
                return context.nan
            try:
                result = function(*values)
            except VerifadError:
                raise
            except (ArithmeticError, ValueError):
                return context.nan
            finally:
                if context.prec != self.bits:
                    context.prec = self.bits
            if is_complex:
                return context.mpc(result)
            return context.nan if result.imag else +context.convert(result.real)

        return each(guarded, *args)

    def _function(self, name: str, is_complex: bool) -> Callable[..., Any]:
        context = self.context
        if name in _GROWING:
            plain, far = getattr(context, name), 2**15 if name == "erfc" else MPFR_EXPONENT
            return lambda x: plain(x if abs(x.real) < far else x.real * context.inf)
        special: dict[str, Callable[..., Any]] = {
            "pow": context.power,
            "cbrt": lambda x: context.sign(x) * context.cbrt(abs(x)),
            "hypot": lambda x, y: context.sqrt(x * x + y * y),
            "loggamma": context.loggamma if is_complex else lambda x: context.loggamma(x).real,
            "polygamma": self._polygamma,
        }
        return special.get(name) or getattr(context, name)

    def _polygamma(self, index: Any, x: Any) -> Any:
        context, n = self.context, int(index)
        if x.real <= 0 and context.isint(x):
            return context.nan
        if x.real > -_REFLECTED and (value := by_arb(lambda z: z.polygamma(n), context, x)):
            return value
        # mpmath's error here is absolute, and the terms at negative x cancel.
        with context.extraprec(20 + (n + 1) * max(1, int(context.mag(x)) + 1)):
            if x.real > -_REFLECTED:
                return context.psi(n, x)
            turns = context.floor(x.real)  # reflect: the sum over 1/(x + k) has period 1
            periodic = context.psi(n, x - turns) - (-1) ** n * context.psi(n, 1 - x + turns)
            return periodic + (-1) ** n * context.psi(n, 1 - x)

    def divide(self, x: Array, y: Array) -> Array:
        nan = self.nan()
        return each(lambda a, b: a / b if b else nan, x, y)

    def dot(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        columns = zip(
            x.reshape(len(x), -1).T.tolist(), y.reshape(len(y), -1).T.tolist(), strict=True
        )
        result = np.empty(x[0].size, dtype=object)
        result[:] = [self.context.fdot(a, b) for a, b in columns]
        return result.reshape(x.shape[1:])

    def rounded_once(self, add: Callable[[Array], Array], x: Array) -> Array:
        with self.context.extraprec(SPARE_SUM_BITS):
            sums = add(x)
        return +sums

    def finite(self, x: Array) -> Array:
        return each(self.context.isfinite, x).astype(bool)

    def log2(self, x: Array) -> Array:
        def size(value: Any) -> float:
            magnitude = abs(value)
            _, mantissa, exponent, _ = magnitude._mpf_
            if mantissa:
                return math.log2(int(mantissa)) + exponent
            return float(magnitude) if exponent else -math.inf

        return each(size, x).astype(float)

    def is_complex(self, x: Array) -> bool:
        return self.context.mpc in map(type, x.flat)


@cache
def has_arb() -> bool:
    return find_spec("flint") is not None


def by_arb(rule: Callable[..., Any], context: Any, *args: Any) -> Any:
    """A function of balls, from mpmath's numbers to one; None if that cannot be had."""
    if not has_arb():
        return None
    from verifad.arithmetic.ball import narrowed_value

    return narrowed_value(rule, context, *args)


def mp_with(bits: int) -> Mp:
    """This thread's arithmetic: mpmath's functions change their context's precision as they go."""
    known = vars(_local).setdefault("arithmetics", {})
    if bits not in known:
        known[bits] = Mp(bits)
    return known[bits]


def _rebuild(bits: int, sign: int, mantissa: int, exponent: int, count: int) -> Any:
    return mp_with(bits).context.make_mpf((sign, MPZ(mantissa), exponent, count))


def _rebuild_complex(bits: int, real: Any, imag: Any) -> Any:
    return mp_with(bits).context.mpc(real, imag)
