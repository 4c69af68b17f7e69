"""Elementary functions on balls. A result is finite only if the function is analytic on the ball.

Quadrature bounds rest on that: a branch cut must give NaN, not an enclosure of both sides.
"""

from collections.abc import Callable
from typing import Any

from flint import acb, arb

NAN = arb.nan()


def _off_cut(name: str, clear: Callable[[Any], bool]) -> Callable[[Any], Any]:
    return lambda z: getattr(z, name)() if isinstance(z, arb) or clear(z) else NAN


def _off_axis(part: Any) -> bool:
    return bool(part > 0 or part < 0)


def _right_of(edge: int) -> Callable[[Any], bool]:
    return lambda z: _off_axis(z.imag) or z.real > edge


def _between_branch_points(z: Any) -> bool:
    return _off_axis(z.imag) or abs(z.real) < 1


def _cbrt(z: Any) -> Any:
    if z.real < 0:
        return -(-z).root(3)
    return z.root(3) if z.real > 0 or (isinstance(z, arb) and z.is_zero()) else NAN


def _power(x: Any, y: Any) -> Any:
    if isinstance(x, arb) and isinstance(y, arb):
        return x**y
    return (y * enclose("log", acb(x))).exp()


def _atan2(y: Any, x: Any) -> Any:
    if x.real > 0:
        return enclose("atan", y / x)
    if _off_axis(y.real):
        return (arb.pi() if y.real > 0 else -arb.pi()) / 2 - enclose("atan", x / y)
    return NAN


def _loggamma(z: Any) -> Any:
    if z.real > 0:
        return z.lgamma()
    return abs(z.gamma()).log() if isinstance(z, arb) else NAN


def _polygamma(index: Any, z: Any) -> Any:
    value = acb(z).polygamma(acb(index))
    return value.real if isinstance(z, arb) else value


_SPECIAL: dict[str, Callable[..., Any]] = {
    "sqrt": _off_cut("sqrt", _right_of(0)),
    "log": _off_cut("log", _right_of(0)),
    "log1p": _off_cut("log1p", _right_of(-1)),
    "acosh": _off_cut("acosh", _right_of(1)),
    "asin": _off_cut("asin", _between_branch_points),
    "acos": _off_cut("acos", _between_branch_points),
    "atanh": _off_cut("atanh", _between_branch_points),
    "atan": _off_cut("atan", lambda z: _between_branch_points(z * 1j)),
    "asinh": _off_cut("asinh", lambda z: _between_branch_points(z * 1j)),
    "cbrt": _cbrt,
    "pow": _power,
    "hypot": lambda x, y: enclose("sqrt", x * x + y * y),
    "atan2": _atan2,
    "loggamma": _loggamma,
    "polygamma": _polygamma,
}


# Arb's own enclosures of these are not finite around a pole, and they have no cut.
_MEROMORPHIC = frozenset(
    ["exp", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc"]
)


def enclose(name: str, *args: Any) -> Any:
    """Nothing is proven about a function that is in neither table."""
    if not all(arg.is_finite() for arg in args):
        return NAN
    if name in _SPECIAL:
        return _SPECIAL[name](*args)
    return getattr(args[0], name)() if name in _MEROMORPHIC else NAN
