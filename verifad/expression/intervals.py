"""Interval arithmetic in float64: bounds on a function, from bounds on its arguments.

NaN stands for no value, or for no telling.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from verifad.arithmetic import FLOAT64, Array

Span = tuple[Array, Array]
"""The lower and the upper bounds. A known number is the same array twice."""
Rule = Callable[..., Span]

EVERYTHING: Span = np.array(-np.inf), np.array(np.inf)
_LEAST_GAMMA = 1.4616321449683623


def _call(name: str, x: Array) -> Array:
    x = np.asarray(x, dtype=float)
    if name in ("logistic", "softplus"):
        return getattr(FLOAT64, name)(x, FLOAT64.decay(x))
    return FLOAT64.call(name, x)


def _rising(name: str, low: float, high: float, x: Span, *_: Span) -> Span:
    """Over that part of the span which is in the domain."""
    return _call(name, np.maximum(x[0], low)), _call(name, np.minimum(x[1], high))


def _hull(a: Array, b: Array) -> Span:
    return np.fmin(a, b), np.fmax(a, b)


def negative(x: Span) -> Span:
    return (low := -x[1]), low if x[0] is x[1] else -x[0]


def size(x: Span) -> Span:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def add(x: Span, y: Span) -> Span:
    return (low := x[0] + y[0]), low if x[0] is x[1] and y[0] is y[1] else x[1] + y[1]


def multiply(x: Span, y: Span) -> Span:
    if x is y:
        low, high = size(x)
        return low * low, high * high
    x, y = (y, x) if x[0] is x[1] else (x, y)
    if y[0] is y[1]:
        a, b = x[0] * y[0], x[1] * y[0]
        return (a, b) if y[0].min() > 0 else _hull(a, b)
    (a, b), (c, d) = _hull(x[0] * y[0], x[0] * y[1]), _hull(x[1] * y[0], x[1] * y[1])
    return np.fmin(a, c), np.fmax(b, d)


def _reciprocal(x: Span) -> Span:
    if x[0] is x[1]:
        return (value := 1 / x[0]), value
    low = np.where((x[0] < 0) & (x[1] >= 0), -np.inf, 1 / x[1])
    return low, np.where((x[0] <= 0) & (x[1] >= 0), np.inf, 1 / x[0])


def _passes(x: Span, phase: float, period: float = 2 * math.pi) -> Array:
    """Whether the span holds `phase` plus a multiple of the period."""
    return np.floor((x[1] - phase) / period) * period + phase >= x[0]


def _wave(name: str, crest: float, x: Span) -> Span:
    low, high = _hull(_call(name, x[0]), _call(name, x[1]))
    return np.where(_passes(x, crest + math.pi), -1, low), np.where(_passes(x, crest), 1, high)


def hypot(x: Span, y: Span) -> Span:
    (a, b), (c, d) = size(x), size(y)
    return np.hypot(a, c), np.hypot(b, d)


def tan(x: Span) -> Span:
    pole = _passes(x, math.pi / 2, math.pi)
    return np.where(pole, -np.inf, np.tan(x[0])), np.where(pole, np.inf, np.tan(x[1]))


def loggamma(x: Span) -> Span:
    low = _call("loggamma", np.clip(_LEAST_GAMMA, *x))
    high = np.fmax(_call("loggamma", x[0]), _call("loggamma", x[1]))
    return np.where(x[0] < 0, -np.inf, low), np.where(x[0] < 0, np.inf, high)


def select(switch: Span, *branches: Span) -> Span:
    low = high = np.array(np.nan)
    taken = switch[0] < 0, (switch[0] == 0) & (switch[1] == 0), switch[1] > 0
    for mask, branch in zip(taken, branches, strict=True):
        low = np.fmin(low, np.where(mask, branch[0], np.nan))
        high = np.fmax(high, np.where(mask, branch[1], np.nan))
    return low, high


def rising(name: str, low: float = -np.inf, high: float = np.inf) -> Rule:
    """Of a function that rises from `low` to `high`, and is not defined beyond them."""
    return partial(_rising, name, low, high)


def falling(name: str, low: float = -np.inf, high: float = np.inf) -> Rule:
    return lambda x: _rising(name, low, high, x)[::-1]


def wave(name: str, crest: float) -> Rule:
    """Of a function with the period 2 pi, which is 1 at `crest`."""
    return partial(_wave, name, crest)


def subtract(x: Span, y: Span) -> Span:
    return add(x, negative(y))


def divide(x: Span, y: Span) -> Span:
    return multiply(x, _reciprocal(y))


def power(x: Span, y: Span) -> Span:
    return rising("exp")(multiply(rising("log", 0)(x), y))


def cosh(x: Span) -> Span:
    return rising("cosh")(size(x))


def decay(x: Span) -> Span:
    return rising("exp")(negative(size(x)))


def complement(logistic: Span, x: Span, decay: Span) -> Span:
    return rising("logistic")(negative(x))


def floor(x: Span) -> Span:
    return np.floor(x[0]), np.floor(x[1])


def first(x: Span, *others: Span) -> Span:
    return x
