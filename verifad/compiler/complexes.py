"""Complex numbers as pairs of real arrays, on the principal branches of their functions.

Some of these formulas cancel. They are only for runs whose every instruction is perturbed, where
that shows in the error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.compiler.instructions import Shape, Slot
from verifad.compiler.symbols import Symbolic

_BILINEAR = ("mul", "convolve", "convolve_short")


class UnsupportedError(Exception):
    """The machine has no code for this, so the plain path must take it."""


@dataclass(frozen=True)
class Pair:
    real: Slot
    imag: Slot


class ComplexSymbolic(Symbolic):
    """Its scalars are slots or pairs of them."""

    def scalar(self, value: Any) -> Any:
        return value if isinstance(value, Pair) else super().scalar(value)

    def pair(self, value: Any) -> Pair:
        return value if isinstance(value, Pair) else Pair(self.scalar(value), self.scalar(0))

    def parts(self, z: Array) -> tuple[Array, Array]:
        own = self.pair(z.item())
        return self.array([own.real]), self.array([own.imag])

    def joined(self, real: Array, imag: Array) -> Array:
        return self.array([Pair(real.item(), imag.item())])

    def is_complex(self, x: Array) -> bool:
        return Pair in map(type, np.asarray(x).flat)

    def real(self, x: Array) -> Array:
        return self.parts(x)[0] if self.is_complex(x) else x

    def conjugate(self, x: Array) -> Array:
        if not self.is_complex(x):
            return x
        real, imag = self.parts(x)
        return self.joined(real, -imag)

    def require_real(self, switch: Array) -> None:
        if self.is_complex(switch):
            raise UnsupportedError

    def call(self, name: str, *args: Array) -> Array:
        if name == "where" or not any(self.is_complex(np.asarray(x)) for x in args):
            return super().call(name, *args)
        if name not in _FUNCTIONS:
            raise UnsupportedError
        return _FUNCTIONS[name](self, *args)

    def variable(self, first: Any, shape: Shape) -> Any:
        if isinstance(first, Pair):
            return Pair(super().variable(first.real, shape), super().variable(first.imag, shape))
        return super().variable(first, shape)

    def assign(self, variable: Any, value: Any) -> None:
        """A variable that is real by its formula drops an imaginary part, which is rounding."""
        if isinstance(variable, Pair):
            super().assign(variable.real, self.pair(value).real)
            super().assign(variable.imag, self.pair(value).imag)
        else:
            super().assign(variable, self.pair(value).real)

    def emit(self, operation: str, *operands: Any, detail: Any = None) -> Any:
        if Pair not in map(type, operands):
            return self.emit_real(operation, *operands, detail=detail)
        if operation in _BILINEAR:
            return self._product(operation, operands[0], operands[1], detail)
        real = self.emit_real
        match operation, operands:
            case "square", [z, _]:
                cross = real("convolve", z.real, z.imag)
                squares = (real("square", x, x) for x in (z.real, z.imag))
                return Pair(real("sub", *squares), real("add", cross, cross))
            case "div", [x, Pair(c, d)]:
                norm = real("add", real("mul", c, c), real("mul", d, d))
                inverse = Pair(real("div", c, norm), real("neg", real("div", d, norm)))
                return self.emit("mul", x, inverse)
            case "div", [Pair(a, b), y]:
                return Pair(real("div", a, y), real("div", b, y))
            case "add" | "sub", [Pair(a, b), y] if not isinstance(y, Pair):
                return Pair(real(operation, a, y), b)
            case "add" | "sub" | "neg", _:
                pairs = [self.pair(x) for x in operands]
                imag = real(operation, *(z.imag for z in pairs))
                return Pair(real(operation, *(z.real for z in pairs)), imag)
            case "where", [mask, *branches]:
                x, y = map(self.pair, branches)
                return Pair(
                    real("where", mask, x.real, y.real), real("where", mask, x.imag, y.imag)
                )
            case "equal", _:
                x, y = map(self.pair, operands)
                return real(
                    "where", real("equal", x.real, y.real), real("equal", x.imag, y.imag), 0
                )
            case "abs", [Pair(a, b)]:  # Only the choice of a pivot asks for it.
                return real("add", real("abs", a), real("abs", b))
        raise UnsupportedError

    def emit_real(self, operation: str, *operands: Any, detail: Any = None) -> Slot:
        return super().emit(operation, *operands, detail=detail)

    def _product(self, operation: str, x: Any, y: Any, detail: Any) -> Pair:
        def times(a: Any, b: Any) -> Slot:
            return self.emit_real(operation, a, b, detail=detail)

        if not isinstance(x, Pair):
            return Pair(times(x, y.real), times(x, y.imag))
        if not isinstance(y, Pair):
            return Pair(times(x.real, y), times(x.imag, y))
        return Pair(
            self.emit_real("sub", times(x.real, y.real), times(x.imag, y.imag)),
            self.emit_real("add", times(x.real, y.imag), times(x.imag, y.real)),
        )


def _turned(m: ComplexSymbolic, z: Array) -> Array:
    """i z"""
    a, b = m.parts(z)
    return m.joined(-b, a)


def _exp(m: ComplexSymbolic, z: Array) -> Array:
    a, b = m.parts(z)
    return m.call("exp", a) * m.joined(m.call("cos", b), m.call("sin", b))


def _expm1(m: ComplexSymbolic, z: Array) -> Array:
    a, b = m.parts(z)
    half = m.call("sin", b / 2)
    real = m.call("expm1", a) * m.call("cos", b) - 2 * half * half
    return m.joined(real, m.call("exp", a) * m.call("sin", b))


def _log(m: ComplexSymbolic, z: Array) -> Array:
    a, b = m.parts(z)
    return m.joined(m.call("log", m.call("hypot", a, b)), m.call("atan2", b, a))


def _log1p(m: ComplexSymbolic, z: Array) -> Array:
    a, b = m.parts(z)
    return m.joined(m.call("log1p", a * (a + 2) + b * b) / 2, m.call("atan2", b, a + 1))


def _sqrt(m: ComplexSymbolic, z: Array) -> Array:
    a, b = m.parts(z)
    larger = m.call("sqrt", (m.call("hypot", a, b) + abs(a)) / 2)
    smaller = abs(b) / (2 * larger)
    imag = np.where(a < 0, larger, smaller)
    return m.joined(np.where(a < 0, smaller, larger), np.where(b < 0, -imag, imag))


def _sinh(m: ComplexSymbolic, z: Array) -> Array:
    a, b = m.parts(z)
    return m.joined(m.call("sinh", a) * m.call("cos", b), m.call("cosh", a) * m.call("sin", b))


def _cosh(m: ComplexSymbolic, z: Array) -> Array:
    a, b = m.parts(z)
    return m.joined(m.call("cosh", a) * m.call("cos", b), m.call("sinh", a) * m.call("sin", b))


def _asinh(m: ComplexSymbolic, z: Array) -> Array:
    """It is odd, and the formula does not cancel on the right."""
    is_left = m.real(z) < 0
    w = np.where(is_left, -z, z)
    result = _log1p(m, w + w * w / (1 + _sqrt(m, 1 + w * w)))
    return np.where(is_left, -result, result)


def _acosh(m: ComplexSymbolic, z: Array) -> Array:
    return _log1p(m, (z - 1) + _sqrt(m, z - 1) * _sqrt(m, z + 1))


def _acos(m: ComplexSymbolic, z: Array) -> Array:
    return -_turned(m, _log(m, z + _turned(m, _sqrt(m, 1 - z) * _sqrt(m, 1 + z))))


def _circular(hyperbolic: str) -> Callable[..., Array]:
    """-i f(i z)"""
    return lambda m, z: -_turned(m, m.call(hyperbolic, _turned(m, z)))


_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "sqrt": _sqrt,
    "sinh": _sinh,
    "cosh": _cosh,
    "asinh": _asinh,
    "acosh": _acosh,
    "acos": _acos,
    "tanh": lambda m, z: _sinh(m, z) / _cosh(m, z),
    "atanh": lambda m, z: (_log1p(m, z) - _log1p(m, -z)) / 2,
    "cos": lambda m, z: _cosh(m, _turned(m, z)),
    "pow": lambda m, z, y: _exp(m, y * m.call("log", z)),
    "hypot": lambda m, x, y: _sqrt(m, x * x + y * y),
    **{name: _circular(name + "h") for name in ("sin", "tan", "asin", "atan")},
}
