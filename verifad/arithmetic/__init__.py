"""What a number is: one small class per scalar type."""

import re

from verifad import limits
from verifad.arithmetic.base import Arithmetic, Array, bits_for, each, stacked
from verifad.arithmetic.limbs import at_least, limbs_of
from verifad.arithmetic.mp import mp_with
from verifad.arithmetic.mpfr import mpfr_with
from verifad.arithmetic.native import Native
from verifad.errors import InputError
from verifad.extras import missing

__all__ = [
    "FLOAT64",
    "PRECISIONS",
    "Arithmetic",
    "Array",
    "arithmetic_named",
    "at_least",
    "bits_for",
    "each",
    "limbs_of",
    "mp_with",
    "mpfr_with",
    "stacked",
]

PRECISIONS = {
    "float32": "NumPy",
    "float64": "NumPy",
    "longdouble": "NumPy",
    "float64x2": "two float64 limbs, 30 digits",
    "float64x3": "three limbs, 46 digits",
    "float64x4": "four limbs, 62 digits",
    "mp<digits>": "mpmath",
    "mpfr<digits>": "gmpy2",
    "ball<digits>": "python-flint (extra 'certify')",
}
_FIXED: dict[str, Arithmetic] = {
    arithmetic.name: arithmetic
    for arithmetic in (
        *map(Native, ("float32", "float64", "longdouble")),
        *map(limbs_of, (2, 3, 4)),
    )
}
FLOAT64 = _FIXED["float64"]


def arithmetic_named(name: str) -> Arithmetic:
    if isinstance(name, str) and name in _FIXED:
        return _FIXED[name]
    match = re.fullmatch(r"(mp|mpfr|ball)([1-9][0-9]{0,17})", str(name))
    if not match:
        raise InputError(f"unknown precision {name!r}; choose from {', '.join(PRECISIONS)}")
    family, digits = match[1], int(match[2])
    limits.enforce("the number of digits", digits, limits.DIGITS)
    if digits < 5:
        raise InputError(f"a precision needs at least 5 digits, not {digits}")
    if family != "ball":
        return (mp_with if family == "mp" else mpfr_with)(bits_for(digits))
    try:
        from verifad.arithmetic.ball import ball_with
    except ImportError:
        raise missing(name, "certify") from None
    return ball_with(bits_for(digits))
