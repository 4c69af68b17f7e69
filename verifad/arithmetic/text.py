"""Numbers as decimal text."""

import math
import re
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

import gmpy2

from verifad.arithmetic.exact import ComplexFraction, Exact


def all_digits(bits: int) -> int:
    """Enough decimal digits to tell any two numbers with this many bits apart."""
    return math.ceil(bits * math.log10(2)) + 1


def significant_digits(text: str) -> int:
    """Of a decimal, without the zeros at either end."""
    return len(re.sub(r"\D", "", text.partition("e")[0]).strip("0"))


def scientific(value: Any, digits: int) -> str:
    """A gmpy2 number to this many significant digits, in a form that float() or complex() reads."""
    if isinstance(value, gmpy2.mpc):
        imag = scientific(value.imag, digits)
        return f"{scientific(value.real, digits)}{'' if imag[0] == '-' else '+'}{imag}j"
    if not gmpy2.is_regular(value):
        return str(float(value)) if value else "0"
    mantissa, exponent, _ = value.digits(10, max(2, digits))
    head = 1 + mantissa.startswith("-")
    return f"{mantissa[:head]}.{mantissa[head:]}e{exponent - 1:+03d}"


def spelled(value: Exact) -> str:
    """An exact number as its decimal if it has one, else as a ratio."""
    if isinstance(value, ComplexFraction):
        imag = spelled(value.imag)
        return f"{spelled(value.real)}{'' if imag[0] == '-' else '+'}{imag}j"
    with localcontext(prec=value.numerator.bit_length() + value.denominator.bit_length() + 2):
        decimal = (Decimal(value.numerator) / Decimal(value.denominator)).normalize()
    if Fraction(decimal) != value:
        return f"{gmpy2.mpz(value.numerator)}/{gmpy2.mpz(value.denominator)}"
    return format(decimal, "f" if -7 < decimal.adjusted() < 16 else "e")
