"""Bounds on a formula over a stretch of its variable, in float64.

They say what may lie between two samples. NaN stands for no value, or for no telling.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.arithmetic.exact import Exact
from verifad.expression.graph import Node

Span = tuple[Array, Array]
"""The lower and the upper bounds. A known number is the same array twice."""

EVERYTHING: Span = np.array(-np.inf), np.array(np.inf)
_ROUNDING = 2.0**-50  # of a sum's terms, which are rounded themselves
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


def _negative(x: Span) -> Span:
    return (low := -x[1]), low if x[0] is x[1] else -x[0]


def _size(x: Span) -> Span:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def _sum(x: Span, y: Span) -> Span:
    return (low := x[0] + y[0]), low if x[0] is x[1] and y[0] is y[1] else x[1] + y[1]


def _product(x: Span, y: Span) -> Span:
    if x is y:
        low, high = _size(x)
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


def _hypot(x: Span, y: Span) -> Span:
    (a, b), (c, d) = _size(x), _size(y)
    return np.hypot(a, c), np.hypot(b, d)


def _tangent(x: Span) -> Span:
    pole = _passes(x, math.pi / 2, math.pi)
    return np.where(pole, -np.inf, np.tan(x[0])), np.where(pole, np.inf, np.tan(x[1]))


def _loggamma(x: Span) -> Span:
    low = _call("loggamma", np.clip(_LEAST_GAMMA, *x))
    high = np.fmax(_call("loggamma", x[0]), _call("loggamma", x[1]))
    return np.where(x[0] < 0, -np.inf, low), np.where(x[0] < 0, np.inf, high)


def _select(switch: Span, *branches: Span) -> Span:
    low = high = np.array(np.nan)
    taken = switch[0] < 0, (switch[0] == 0) & (switch[1] == 0), switch[1] > 0
    for mask, branch in zip(taken, branches, strict=True):
        low = np.fmin(low, np.where(mask, branch[0], np.nan))
        high = np.fmax(high, np.where(mask, branch[1], np.nan))
    return low, high


_DOMAINS = {"sqrt": 0, "log": 0, "log1p": -1, "acosh": 1, "asin": -1, "atanh": -1}
_RISING = "cbrt exp expm1 sinh tanh atan asinh erf logistic softplus".split()  # noqa: SIM905
_RULES: dict[str, Callable[..., Span]] = {
    name: partial(
        _rising, name, _DOMAINS.get(name, -np.inf), 1 if name in ("asin", "atanh") else np.inf
    )
    for name in (*_DOMAINS, *_RISING)
}
_RULES |= {
    "add": _sum,
    "sub": lambda x, y: _sum(x, _negative(y)),
    "neg": _negative,
    "mul": _product,
    "div": lambda x, y: _product(x, _reciprocal(y)),
    "size": _size,
    "pow": lambda x, y: _RULES["exp"](_product(_RULES["log"](x), y)),
    "acos": lambda x: _rising("acos", -1, 1, x)[::-1],
    "erfc": lambda x: _rising("erfc", -np.inf, np.inf, x)[::-1],
    "cosh": lambda x: _rising("cosh", 0, np.inf, _size(x)),
    "decay": lambda x: _RULES["exp"](_negative(_size(x))),
    "complement": lambda s, x, decay: _RULES["logistic"](_negative(x)),
    "hypot": _hypot,
    "sin": partial(_wave, "sin", math.pi / 2),
    "cos": partial(_wave, "cos", 0),
    "tan": _tangent,
    "loggamma": _loggamma,
    "select": _select,
    "guard": lambda x, witness: x,
    "real": lambda x: x,
    "floor": lambda x: (np.floor(x[0]), np.floor(x[1])),
    "side": lambda side, switch: side,
}


@lru_cache(maxsize=64)
def _constant(number: Exact) -> Span:
    return (value := FLOAT64.array([number])[0, ...]), value


def has_rule(node: Node) -> bool:
    return node.op in _RULES


def enclose(nodes: Sequence[Node], known: Mapping[Node, Span], rounding: bool) -> dict[Node, Span]:
    """The nodes come operands first. With `rounding`, a sum that cancels shows its noise."""
    spans = dict(known)
    for node in nodes:
        if node.op in ("constant", "float"):
            spans[node] = _constant(node.data)
        elif (rule := _RULES.get(node.op)) is None:
            spans[node] = EVERYTHING
        else:
            spans[node] = low, high = rule(*[spans[arg] for arg in node.args])
            if rounding and node.op in ("add", "sub"):
                slack = np.maximum(*(_size(spans[arg])[1] for arg in node.args))
                slack = np.where(slack < np.inf, slack * _ROUNDING, 0)
                spans[node] = low - slack, high + slack
    return spans
