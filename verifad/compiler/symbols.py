"""Arrays of slots: NumPy code that runs on them writes its own instructions.

So a formula or a step of Newton's method is written once, for the plain path and the compiled one.
Truth values are the numbers 1 and 0.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NoReturn

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.compiler.assembly import Assembler
from verifad.compiler.formulas import FORMULAS
from verifad.compiler.instructions import Shape, Slot

Emit = Callable[..., Slot]


def _is_nan(emit: Emit, x: Slot) -> Slot:
    return emit("equal", emit("equal", x, x), 0)


def _or(emit: Emit, x: Slot, y: Slot) -> Slot:
    return emit("where", x, x, y)


def _first_if(emit: Emit, condition: Slot, x: Slot, y: Slot, nan: Slot) -> Slot:
    return emit("where", _or(emit, condition, _is_nan(emit, nan)), x, y)


def _power(emit: Emit, base: Slot, exponent: Slot) -> Slot:
    return emit("exp", emit("mul", exponent, emit("log", base)))


_DIRECT = {
    "add": "add", "subtract": "sub", "multiply": "mul", "divide": "div", "negative": "neg",
    "absolute": "abs", "less": "less", "equal": "equal", "bitwise_and": "mul", "logical_and": "mul",
}  # fmt: skip
_COMPOSED: dict[str, Callable[..., Slot]] = {
    "greater": lambda emit, x, y: emit("less", y, x),
    "less_equal": lambda emit, x, y: _or(emit, emit("less", x, y), emit("equal", x, y)),
    "invert": lambda emit, x: emit("equal", x, 0),
    "bitwise_or": _or,
    "logical_or": _or,
    "isnan": _is_nan,
    "minimum": lambda emit, x, y: _first_if(emit, emit("less", x, y), x, y, nan=x),
    "maximum": lambda emit, x, y: _first_if(emit, emit("less", y, x), x, y, nan=x),
    "fmin": lambda emit, x, y: _first_if(emit, emit("less", x, y), x, y, nan=y),
    "log2": lambda emit, x: emit("mul", emit("log", x), 1 / math.log(2)),
    "power": _power,
}  # fmt: skip


class Symbols(np.ndarray):
    """Its first axis, the lanes, has one entry, which stands for all."""

    arithmetic: "Symbolic"

    def __array_finalize__(self, source: Any) -> None:
        self.arithmetic = getattr(source, "arithmetic", None)  # type: ignore[assignment]

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        name, emit = ufunc.__name__, self.arithmetic.emit

        def rule(*slots: Any) -> Slot:
            return emit(_DIRECT[name], *slots) if name in _DIRECT else _COMPOSED[name](emit, *slots)

        options = {key: options[key] for key in ("axis", "keepdims") if key in options}
        apply = getattr(np.frompyfunc(rule, ufunc.nin, 1), method)
        return self.arithmetic.array(apply(*map(np.asarray, args), **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return self.arithmetic.call("where", *args)
        result = super().__array_function__(function, types, args, options)
        return self.arithmetic.array(result) if isinstance(result, np.ndarray) else result

    # A shortcut for the case that all lanes are alike is never taken.

    def all(self, axis: Any = None) -> Any:  # type: ignore[override]
        return False if axis is None else np.logical_and.reduce(self, axis=axis)

    def any(self, axis: Any = None) -> Any:  # type: ignore[override]
        return True if axis is None else np.logical_or.reduce(self, axis=axis)

    def __bool__(self) -> NoReturn:
        raise TypeError("compiled code cannot branch on a value")


class Symbolic(Arithmetic):
    """The arithmetic whose scalars are an assembler's slots."""

    name, bits = "compiled", np.finfo(np.float64).nmant + 1

    def __init__(self, assembler: Assembler) -> None:
        self.assembler = assembler

    def emit(self, operation: str, *operands: Any, detail: Any = None) -> Slot:
        return self.assembler.emit(operation, *map(self.scalar, operands), detail=detail)

    def variable(self, first: Slot, shape: Shape) -> Slot:
        return self.assembler.variable(first, shape)

    def assign(self, variable: Slot, value: Slot) -> None:
        self.assembler.assign(variable, value)

    def scalar(self, value: Any) -> Slot:
        return value if isinstance(value, Slot) else self.assembler.constant(float(value))

    def array(self, values: Any) -> Array:
        result = super().array(values).view(Symbols)
        result.arithmetic = self
        return result

    def call(self, name: str, *args: Array) -> Array:
        if name in FORMULAS:
            return FORMULAS[name](self, *args)
        rule = np.frompyfunc(lambda *slots: self.emit(name, *slots), len(args), 1)
        return self.array(rule(*map(np.asarray, args)))

    def logistic(self, x: Array, decay: Array) -> Array:
        return np.where(self.positive(x), 1, decay) * (1 / (decay + 1))

    def complement(self, logistic: Array, x: Array, decay: Array) -> Array:
        """It shares its division with the logistic."""
        return np.where(self.positive(x), decay, 1) * (1 / (decay + 1))

    def floor(self, x: Array) -> Array:
        return self.call("floor", x)

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return self.array(np.zeros(shape))

    def nan(self) -> Any:
        return self.scalar(math.nan)

    def finite(self, x: Array) -> Array:
        return x - x == 0

    def log2(self, x: Array) -> Array:
        return np.log2(abs(x))

    def is_complex(self, x: Array) -> bool:
        return False

    def active(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def pi(self) -> NoReturn:
        raise NotImplementedError("constants are computed before the code runs")

    def to_mpfr(self, x: Array) -> NoReturn:
        raise NotImplementedError("a slot has no value yet")
