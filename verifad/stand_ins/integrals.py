"""`scipy.integrate`: each call is the exact integral, so its error estimate is 0."""

import math
from collections.abc import Sequence
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from verifad.expression.graph import topological
from verifad.stand_ins.scalars import scalar
from verifad.stand_ins.solvers import Function, as_tuple, solver, with_arguments
from verifad.stand_ins.weights import WAVES, times_wave, with_singular_weight
from verifad.tracing.constructs import integral_between, integrate
from verifad.tracing.guards import without_guards
from verifad.tracing.integrals import infinity
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node, refuse

_MODULE = "scipy.integrate"
_SLOW = 0.0073  # Both methods serve around this frequency, which is no round number.
_TOLERANCES = ("epsabs", "epsrel", "limit", "maxp1", "limlst")


def _array_integrand(f: Function, args: tuple[Any, ...], t: Any) -> Any:
    return f(t, *args)


def _integrand(f: Function, args: tuple[Any, ...], t: Any) -> Any:
    return scalar(f(t, *args))


def _between(f: Function, a: Any, b: Any, is_fast: bool = False) -> Any:
    a, b = scalar(a), scalar(b)
    if not holds_traced([a, b]) and a == b:
        return 0.0
    if any(isinstance(end, float) and math.isinf(end) for end in (a, b)):
        f = with_arguments(without_guards, f)
    return integral_between(f, a, b, is_fast)


def _with_points(f: Function, a: Any, b: Any, points: Any) -> Any:
    """An integrand with branches is split where they change, which makes the points needless."""
    whole = _between(f, a, b)
    if points is None or holds_traced([a, b, points]) or not holds_traced(whole):
        return whole
    if any(node.op == "census" for node in topological([as_node(whole)])):
        return whole
    inside = sorted({x for x in np.ravel(points).tolist() if min(a, b) < x < max(a, b)})
    ends = [a, *(inside if a < b else inside[::-1]), b]
    return sum(integrate(f, start, end) for start, end in pairwise(ends))


def _with_wave(f: Function, a: Any, b: Any, name: str, frequency: Any) -> Any:
    """Around a frequency of 0 a damped wave is smooth, which only the ordinary rule can use."""
    is_fast = bool(infinity(a) or infinity(b)) and bool(frequency * frequency > _SLOW**2)
    return _between(with_arguments(times_wave, f, name, frequency), a, b, is_fast)


@solver(_MODULE, hints=(*_TOLERANCES, "complex_func"))
def _quad(
    func: Function, a: Any, b: Any, args: Any, full_output: Any, points: Any, weight: Any, wvar: Any
) -> Any:
    f = with_arguments(_integrand, func, as_tuple(args))
    if weight is None:
        value = _with_points(f, a, b, points)
    elif weight in WAVES:
        value = _with_wave(f, a, b, weight, scalar(wvar))
    else:
        value = with_singular_weight(f, scalar(a), scalar(b), weight, wvar)
    return (value, 0.0, {"neval": 0, "last": 0}) if full_output else (value, 0.0)


@solver(_MODULE, hints=(*_TOLERANCES, "norm", "cache_size", "workers", "points", "quadrature"))
def _quad_vec(f: Function, a: Any, b: Any, args: Any, full_output: Any) -> Any:
    value = integrate(with_arguments(_array_integrand, f, as_tuple(args)), scalar(a), scalar(b))
    info = SimpleNamespace(success=True, status=0, neval=0, message="Target precision reached.")
    return (value, 0.0, info) if full_output else (value, 0.0)


def _nested(f: Function, ranges: Sequence[Any], range_args: Any, args: Any, *outer: Any) -> Any:
    """The innermost range comes first, and so does the innermost of the `outer` variables."""
    if not ranges:
        return scalar(f(*outer, *args))
    ends = ranges[-1](*outer, *range_args) if callable(ranges[-1]) else ranges[-1]
    return _between(with_arguments(_inner, f, ranges[:-1], range_args, args, outer), *ends)


def _inner(f: Function, ranges: Any, range_args: Any, args: Any, outer: Any, t: Any) -> Any:
    return _nested(f, ranges, range_args, args, t, *outer)


def _ends(low: Any, high: Any, *outer: Any) -> list[Any]:
    """These functions take the outermost variable first."""
    return [end(*outer[::-1]) if callable(end) else end for end in (low, high)]


@solver(_MODULE, hints=_TOLERANCES)
def _dblquad(func: Function, a: Any, b: Any, gfun: Any, hfun: Any, args: Any) -> Any:
    return _nested(func, (with_arguments(_ends, gfun, hfun), (a, b)), (), tuple(args)), 0.0


@solver(_MODULE, hints=_TOLERANCES)
def _tplquad(
    func: Function, a: Any, b: Any, gfun: Any, hfun: Any, qfun: Any, rfun: Any, args: Any
) -> Any:
    ranges = with_arguments(_ends, qfun, rfun), with_arguments(_ends, gfun, hfun), (a, b)
    return _nested(func, ranges, (), tuple(args)), 0.0


@solver(_MODULE)
def _nquad(func: Function, ranges: Any, args: Any, opts: Any, full_output: Any) -> Any:
    for options in [opts] if isinstance(opts, dict) else opts or ():
        if callable(options) or options.get("weight"):
            raise refuse("nquad cannot be traced with a weight, or with options from a function")
    given = tuple(args or ())
    value = _nested(func, tuple(ranges), given, given)
    return (value, 0.0, {"neval": 0}) if full_output else (value, 0.0)
