"""The real elementary functions that are no instruction, in terms of those that are.

No formula cancels, so each is right to a few units of its last place. `m` is the arithmetic of the
symbols.
"""

from collections.abc import Callable

import numpy as np

from verifad.arithmetic import Arithmetic, Array

_SWAMPING = 2.0**200  # Beside a larger number, the inverse of that is lost in any number of limbs.


def _with_sign_of(x: Array, size: Array) -> Array:
    return np.where(x < 0, -size, size)


def _hypot(m: Arithmetic, x: Array, y: Array) -> Array:
    a, b = abs(x), abs(y)
    smaller, larger = np.where(a < b, a, b), np.where(a < b, b, a)
    ratio = smaller / np.where(larger == 0, 1, larger)
    return larger * m.call("sqrt", 1 + ratio * ratio)


def _cbrt(m: Arithmetic, x: Array) -> Array:
    """A Newton step mends the rounding of the exponent."""
    root = m.call("pow", abs(x), m.array([1]) / 3)
    root = root + (abs(x) / (root * root) - root) / 3
    return np.where(x == 0, x, _with_sign_of(x, root))


def _sinh(m: Arithmetic, x: Array) -> Array:
    e = m.call("expm1", abs(x))
    return _with_sign_of(x, (e + np.where(e < _SWAMPING, e / (e + 1), 1)) / 2)


def _cosh(m: Arithmetic, x: Array) -> Array:
    e = m.call("exp", abs(x))
    return (e + 1 / e) / 2


def _tanh(m: Arithmetic, x: Array) -> Array:
    e = m.call("expm1", -2 * abs(x))
    return _with_sign_of(x, -e / (e + 2))


def _asinh(m: Arithmetic, x: Array) -> Array:
    a = abs(x)
    return _with_sign_of(x, m.call("log1p", a + a * (a / (1 + _hypot(m, m.array([1]), a)))))


def _acosh(m: Arithmetic, x: Array) -> Array:
    return m.call("log1p", (x - 1) + m.call("sqrt", x - 1) * m.call("sqrt", x + 1))


def _atanh(m: Arithmetic, x: Array) -> Array:
    return _with_sign_of(x, m.call("log1p", 2 * abs(x) / (1 - abs(x))) / 2)


def _other_leg(m: Arithmetic, x: Array) -> Array:
    return m.call("sqrt", (1 - x) * (1 + x))


FORMULAS: dict[str, Callable[..., Array]] = {
    "hypot": _hypot,
    "cbrt": _cbrt,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "asinh": _asinh,
    "acosh": _acosh,
    "atanh": _atanh,
    "tan": lambda m, x: m.call("sin", x) / m.call("cos", x),
    "atan": lambda m, x: m.call("atan2", x, m.array([1])),
    "asin": lambda m, x: m.call("atan2", x, _other_leg(m, x)),
    "acos": lambda m, x: m.call("atan2", _other_leg(m, x), x),
}
