"""The exact value that a user means by a number."""

import numbers
import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from verifad import limits
from verifad.errors import InputError

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"(?P<real>[+-]?{_DECIMAL}(?=[+-]))?(?P<imag>[+-]?{_DECIMAL})[jJ]")
_RATIO = re.compile(r"[+-]?\d{1,4000}/0*[1-9]\d{0,4000}")


@dataclass(frozen=True)
class ComplexFraction:
    real: Fraction
    imag: Fraction

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)

    def __add__(self, other: "Exact") -> "ComplexFraction":
        return ComplexFraction(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: "Exact") -> "ComplexFraction":
        return ComplexFraction(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    __radd__ = __add__
    __rmul__ = __mul__


IMAGINARY_UNIT = ComplexFraction(Fraction(0), Fraction(1))


class Uncertain(Fraction):
    """The midpoint of a ball. Only balls take its radius into account."""

    radius: Fraction

    def __mpq__(self) -> Any:
        return gmpy2.mpq(self.numerator, self.denominator)


Exact = Fraction | ComplexFraction


def exact(value: Any) -> Exact:
    """A float that prints in at most 15 digits is that decimal; a longer one is itself."""
    if isinstance(value, Fraction | ComplexFraction):
        return value
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, str):
        return _parse(value)
    if isinstance(value, Decimal):
        return _from_decimal(value)
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            raise InputError(f"{value} is not a finite number")
        if printed_digits(value) > 15:
            return Fraction(*value.as_integer_ratio())
        return Fraction(Decimal(_shortest(value)))
    if hasattr(value, "rad") and hasattr(value, "_mpf_"):
        return _from_ball(value)
    if isinstance(value, gmpy2.mpfr) or hasattr(value, "_mpf_"):
        binary = mpfr_from_parts(value._mpf_) if not isinstance(value, gmpy2.mpfr) else value
        if not gmpy2.is_finite(binary):
            raise InputError(f"{value} is not a finite number")
        return Fraction(*map(int, binary.as_integer_ratio()))
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        return ComplexFraction(exact(value.real).real, exact(value.imag).real)
    raise InputError(f"{value!r} is not a number")


def printed_digits(value: Any) -> int:
    return sum(map(str.isdigit, _shortest(value).partition("e")[0]))


def mpfr_from_parts(parts: tuple[Any, Any, Any, Any]) -> Any:
    """An mpfr equal to mpmath's (sign, mantissa, exponent, bit count), with no rounding."""
    sign, mantissa, exponent, bits = parts
    if not mantissa and exponent:  # mpmath's marks for infinities and NaN
        return gmpy2.nan()
    with gmpy2.context(precision=max(2, int(bits))):
        signed = gmpy2.mpfr(-int(mantissa) if sign else int(mantissa))
        shift = max(-(2**31), min(int(exponent), 2**31))
        return gmpy2.mul_2exp(signed, shift) if shift >= 0 else gmpy2.div_2exp(signed, -shift)


def _from_ball(ball: Any) -> Fraction:
    def fraction(x: Any) -> Fraction:
        mantissa, exponent = map(int, x.man_exp())
        size = abs(exponent + mantissa.bit_length()) * 3 // 10
        limits.enforce("the decimal exponent", size, limits.DECIMAL_EXPONENT)
        return mantissa * Fraction(2) ** exponent

    if not ball.is_finite():
        raise InputError(f"{ball} is not a finite number")
    if ball.is_exact():
        return fraction(ball)
    result = Uncertain(fraction(ball.mid()))
    result.radius = fraction(ball.rad())
    return result


def _shortest(value: Any) -> str:
    return np.format_float_scientific(value, unique=True)


def _parse(text: str) -> Exact:
    text = text.strip()
    if match := _COMPLEX.fullmatch(text):
        return ComplexFraction(_parse(match["real"] or "0").real, _parse(match["imag"]).real)
    if _RATIO.fullmatch(text):
        return Fraction(text)
    try:
        return _from_decimal(Decimal(text))
    except InvalidOperation:
        raise InputError(f"{text!r} is not a number") from None


def _from_decimal(value: Decimal) -> Fraction:
    if not value.is_finite():
        raise InputError(f"{value} is not a finite number")
    limits.enforce("the decimal exponent", abs(value.adjusted()), limits.DECIMAL_EXPONENT)
    return Fraction(value)
