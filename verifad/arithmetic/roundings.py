"""Floats that are probably the rounding of something else, and what that may be."""

import math
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from verifad.arithmetic.exact import printed_digits

_LEAST_LOGARITHM = 1e-4  # The exponential of a smaller number is taken for 1.
# Each spelling, and the inverse that leads from the float back to a simple fraction.
_FORMS: list[tuple[str, Any]] = [
    ("{}", lambda x: x),
    ("{} * vf.pi", lambda x: x / math.pi),
    ("vf.sqrt({})", lambda x: x * x),
    ("{} * vf.exp(1)", lambda x: x / math.e),
    ("{} / vf.pi", lambda x: x * math.pi),
    ("{} * vf.pi**2", lambda x: x / math.pi**2),
    ("vf.sqrt({} * vf.pi)", lambda x: x * x / math.pi),
    ("vf.sqrt({} / vf.pi)", lambda x: x * x * math.pi),
    ("vf.cbrt({})", lambda x: x * x * x),
    ("vf.log({})", lambda x: math.exp(min(x, 99)) if x > _LEAST_LOGARITHM else 0),
    ("vf.exp({})", lambda x: math.log(x) if x else 0),
]


def is_long_float(value: Any) -> bool:
    """One rounding in ten prints in 15 digits or fewer, as math.sqrt(5) does. So does the exact
    gas constant, so such a float counts only if it can be told what it stands for."""
    if isinstance(value, gmpy2.mpfr) or hasattr(value, "_mpf_"):
        value = float(value) if float(value) == value else None
    if not isinstance(value, float | np.floating):
        return False
    digits = printed_digits(value)
    return digits > 15 or (digits > 12 and _spelling(abs(float(value))) is not None)


def exact_spelling(value: complex) -> str:
    """How to write what a long float probably stands for."""
    found = _spelling(abs(value.imag or value.real))
    return found or "it from exact parts (Fraction, Decimal, vf.pi, vf.sqrt)"


def _spelling(x: float) -> str | None:
    for form, inverse in _FORMS:
        if 1e-6 < abs(core := inverse(x)) < 1e6:
            ratio = Fraction(core).limit_denominator(1000)
            if abs(ratio - core) < 1e-15 * abs(core):
                text = str(ratio) if ratio.denominator == 1 else repr(ratio)
                return form.format(text).removeprefix("1 * ")
    return None
