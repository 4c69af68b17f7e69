"""The loops that evaluate a float64 program, compiled by Numba."""

import math
from typing import Any

import numba
import numpy as np
from numba import uint64

OPTIONS = {"error_model": "numpy", "_nrt": False, "nogil": True}
OPERATIONS = (
    "add", "sub", "mul", "div", "neg", "sqrt", "exp", "log", "log1p",
    "decay", "logistic", "complement", "softplus", "integral",
)  # fmt: skip
ADD, SUB, MUL, DIV, NEG, SQRT, EXP, LOG, LOG1P, DECAY, LOGISTIC, COMPLEMENT, SOFTPLUS, INTEGRAL = (
    range(14)
)


def compiled(function: Any) -> Any:
    try:
        return numba.njit(function, cache=True, **OPTIONS)
    except RuntimeError:  # nowhere to keep the compiled code
        return numba.njit(function, **OPTIONS)


@numba.njit(fastmath={"reassoc"}, **OPTIONS)
def _dot(a: Any, at: int, b: Any, bt: int, count: int) -> float:
    total = 0.0
    for n in range(uint64(count)):
        total += a[uint64(at) + n] * b[uint64(bt) + n]
    return total


@numba.njit(inline="always", **OPTIONS)
def weighted_sum(weights: Any, at: int, count: int, values: Any, start: int, wide: bool) -> float:
    """Terms that are not finite are left out, to be judged afterwards."""
    total = _dot(weights, at, values, start, count) if wide else np.nan
    if not np.isfinite(total):
        total = np.nan
        for n in range(count):
            term = weights[at + n] * values[start + n * wide]
            if np.isfinite(term):
                total = term if np.isnan(total) else total + term
    return total


@numba.njit(inline="always", **OPTIONS)
def _apply(op: int, x: float, y: float) -> float:
    """The sigmoids take their argument and its decay."""
    if op <= DIV:
        return x + y if op == ADD else x - y if op == SUB else x * y if op == MUL else x / y
    if op <= LOG1P:
        return (
            -x
            if op == NEG
            else np.sqrt(x)
            if op == SQRT
            else math.exp(x)
            if op == EXP
            else np.log(x)
            if op == LOG
            else np.log1p(x)
        )
    if op == DECAY:
        return math.exp(-abs(x))
    if op == SOFTPLUS:
        rounded = 1 + y  # log1p by way of log, which is several times faster
        return (y if rounded == 1 else np.log(rounded) * y / (rounded - 1)) + max(x, 0.0)
    return (1.0 if (x > 0) == (op == LOGISTIC) else y) / (1 + y)


@numba.njit(inline="always", **OPTIONS)
def _map(op: int, memory: Any, slots: Any, out: int, a: int, b: int) -> None:
    o, i, j = uint64(slots[out, 0]), uint64(slots[a, 0]), uint64(slots[b, 0])
    di, dj = uint64(slots[a, 1] > 1), uint64(slots[b, 1] > 1)
    if not (di or dj):
        memory[o] = _apply(op, memory[i], memory[j])
        return
    for n in range(uint64(slots[out, 1])):
        memory[o + n] = _apply(op, memory[i + n * di], memory[j + n * dj])


@compiled
def evaluate(steps: Any, slots: Any, memory: Any, inputs: Any, exports: Any, result: Any) -> None:
    """steps: (operation, slot, operand, operand). slots: (start in memory, width).

    The inputs, by (input, lane), fill the first slots. exports: (slot, first column in result).
    """
    for lane in range(inputs.shape[1]):
        for index in range(len(inputs)):
            memory[slots[index, 0]] = inputs[index, lane]
        for s in range(len(steps)):
            op, out, a, b = steps[s, 0], steps[s, 1], steps[s, 2], steps[s, 3]
            # A constant operation lets the compiler make a tight loop for each of the commonest.
            if op == MUL:
                _map(MUL, memory, slots, out, a, b)
            elif op == ADD:
                _map(ADD, memory, slots, out, a, b)
            elif op == SUB:
                _map(SUB, memory, slots, out, a, b)
            elif op == DIV:
                _map(DIV, memory, slots, out, a, b)
            elif op == DECAY:
                _map(DECAY, memory, slots, out, a, b)
            elif op == LOGISTIC:
                _map(LOGISTIC, memory, slots, out, a, b)
            elif op == COMPLEMENT:
                _map(COMPLEMENT, memory, slots, out, a, b)
            elif op == INTEGRAL:
                memory[slots[out, 0]] = weighted_sum(
                    memory, slots[a, 0], slots[a, 1], memory, slots[b, 0], slots[b, 1] > 1
                )
            else:
                _map(op, memory, slots, out, a, b)
        for e in range(len(exports)):
            start, width = slots[exports[e, 0], 0], slots[exports[e, 0], 1]
            for n in range(width):
                result[lane, uint64(exports[e, 1] + n)] = memory[uint64(start + n)]
