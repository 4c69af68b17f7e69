"""SciPy's solvers, run on the graph of a user's function to learn which solution they find."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.roots.guidance import Arrival, Formulas, Route

Parts = Mapping[str, Callable[[Any], Array]]
"""The formulas by name, each as a function of the unknowns."""
Follow = Callable[[Parts, Array, dict[str, Any]], Arrival]

_FAILURES = (ValueError, RuntimeError, ArithmeticError)
# The reach of a solver that has converged, in units of its way and of the largest unknown; and
# that of one which reports a failure, as it does if its tolerance is below the noise.
_REACH, _REACH_OF_ANY, _DOUBT = 0.1, 1e-3, 1e-2
_BRACKET_WIDTH, _BRACKET_REACH = 1e-13, 1e-6
_INWARD = (0, 2.0**-40, 2.0**-20, 2.0**-10, 2.0**-5)  # of a bracket, from an end with no value
_SOLVED = 1e-9  # of the residual at the start
_ACTIVE = 1e-3  # A constraint is taken to be active so near, relative to the unknowns.
_COMPILED = frozenset({"bracket", "newton", "root", "minimize_scalar", "quantile"})
_CHEAP_STEPS = 40


@dataclass(frozen=True)
class SciPyRoute(Route):
    solver: str
    options: str
    """As JSON."""
    parts: tuple[tuple[str, int], ...]
    """The name and the size of each formula."""
    gives_verdict: bool = False
    """Its last unknown is then 1 if the solver succeeds, and else -1. All others are 1."""

    @property
    def cheap_steps(self) -> int:
        return _CHEAP_STEPS if self.solver in _COMPILED else 0

    @cached_property
    def _places(self) -> dict[str, slice]:
        ends = np.cumsum([size for _, size in self.parts]).tolist()
        return {x: slice(end - size, end) for (x, size), end in zip(self.parts, ends, strict=True)}

    def follow(self, formulas: Formulas, starts: Array) -> Arrival:
        def part(place: slice, x: Any) -> Array:
            return formulas(np.array(x, ndmin=1).ravel() * 1.0)[place].copy()

        parts = {name: partial(part, place) for name, place in self._places.items()}
        given = starts[:-1] if self.gives_verdict else starts
        try:
            arrival = _FOLLOW[self.solver](parts, given, json.loads(self.options))
        except _FAILURES:
            size = 1 if self.solver == "bracket" else len(given)
            arrival = Arrival(np.full(size, np.nan), np.zeros(size))
        if not self.gives_verdict:
            return arrival
        point = np.ones(len(starts))
        point[-1] = 1 if _is_solved(parts["f"], given, arrival) else -1
        return Arrival(point, np.full(len(point), np.inf))


def _is_solved(f: Callable[[Any], Array], start: Array, arrival: Arrival) -> bool:
    if not np.isfinite(arrival.point).all():
        return False
    if (arrival.reach >= _near(arrival.point, start, True).reach).all():
        return True
    return bool(abs(f(arrival.point)).max() <= _SOLVED * abs(f(start)).max())


def _near(found: Any, start: Array, has_converged: bool) -> Arrival:
    point = np.array(found, ndmin=1).ravel()
    way = np.maximum(abs(point), abs(point - start))
    reach = _REACH * way + _REACH_OF_ANY * (max(way.max(), abs(start).max()) or 1)
    return Arrival(point, reach if has_converged else reach * _DOUBT)


def _scalar(part: Callable[[Any], Array]) -> Callable[[Any], Any]:
    return lambda x: part(x)[0]


def _bracket(parts: Parts, ends: Array, options: dict[str, Any]) -> Arrival:
    from scipy import optimize

    f, (a, b) = _scalar(parts["f"]), ends
    width = abs(b - a)
    a, b = (
        next((x for step in _INWARD if not math.isnan(f(x := end + (other - end) * step))), end)
        for end, other in ((a, b), (b, a))
    )
    if f(a) * f(b) > 0:
        return Arrival(np.full(1, np.inf), np.zeros(1))
    tolerances = {"xtol": width * _BRACKET_WIDTH**2 or 1, "rtol": _BRACKET_WIDTH}
    root = getattr(optimize, options["method"])(f, a, b, maxiter=500, disp=False, **tolerances)
    return Arrival(np.array([root]), np.array([(abs(root) + width / 1000) * _BRACKET_REACH]))


def _newton(parts: Parts, start: Array, options: dict[str, Any]) -> Arrival:
    from scipy import optimize

    is_scalar = len(start) == 1
    given = {name: _scalar(part) if is_scalar else part for name, part in parts.items()}
    if "x1" in given:
        options["x1"] = given.pop("x1")(start)
    f, first = given.pop("f"), start[0] if is_scalar else start
    root, info, *_ = optimize.newton(f, first, full_output=True, disp=False, **given, **options)
    return _near(root, start, info.converged if is_scalar else info.all())


def _root(parts: Parts, start: Array, options: dict[str, Any]) -> Arrival:
    from scipy import optimize

    found = optimize.root(parts["f"], start, **options)
    return _near(found.x, start, found.success)


def _fixed_point(parts: Parts, start: Array, options: dict[str, Any]) -> Arrival:
    from scipy import optimize

    return _near(optimize.fixed_point(lambda x: parts["f"](x) + x, start, **options), start, True)


def _objective(parts: Parts, x: Any) -> float:
    """Where it has no value a script mostly returns infinity."""
    value = parts["f"](x)[0]
    return math.inf if math.isnan(value) else value


def _bounds(parts: Parts, start: Array, options: dict[str, Any]) -> Array:
    """By (lower or upper, unknown)."""
    finite = np.array(options.pop("finite"))
    bounds = np.array([[-np.inf], [np.inf]]).repeat(finite.shape[1], axis=1)
    if finite.any():
        bounds[finite] = parts["bounds"](start)
    return bounds


def _minimize(parts: Parts, starts: Array, options: dict[str, Any]) -> Arrival:
    from scipy import optimize

    start = starts[: len(options["finite"][0])]
    if np.isfinite(bounds := _bounds(parts, start, options)).any():
        options["bounds"] = optimize.Bounds(*bounds)
    if options.pop("has_gradient"):
        options["jac"] = parts["gradient"]
    if "hessian" in parts:
        options["hess"] = lambda x: parts["hessian"](x).reshape(len(x), len(x))
    constraints = [{"type": kind, "fun": parts[kind]} for kind in ("eq", "ineq") if kind in parts]
    found = optimize.minimize(partial(_objective, parts), start, constraints=constraints, **options)
    # A minimizer often reports a failure at the minimum, where its differences are noise.
    return _with_multipliers(parts, _near(found.x, start, True))


def _minimize_scalar(parts: Parts, starts: Array, options: dict[str, Any]) -> Arrival:
    from scipy import optimize

    start = starts[:1]
    if np.isfinite(bounds := _bounds(parts, start, options)).any():
        options["bounds"] = tuple(bounds[:, 0])
    if "bracket" in parts:
        options["bracket"] = tuple(parts["bracket"](start))
    found = optimize.minimize_scalar(partial(_objective, parts), **options)
    return _with_multipliers(parts, _near(found.x, start, True))


def _least_squares(parts: Parts, starts: Array, options: dict[str, Any]) -> Arrival:
    from scipy import optimize

    start = starts[: len(options["finite"][0])]
    bounds = _bounds(parts, start, options)
    if "f_scale" in parts:
        options["f_scale"] = parts["f_scale"](start)[0]
    if options.pop("is_leastsq"):
        found = optimize.leastsq(parts["residuals"], start, **options)[0]
    else:
        found = optimize.least_squares(parts["residuals"], start, bounds=bounds, **options).x
    return _with_multipliers(parts, _near(found, start, True))


def _with_multipliers(parts: Parts, arrival: Arrival) -> Arrival:
    """An equality has its multiplier, an active inequality too, and any other minus its slack."""
    x = arrival.point
    if "constraints" not in parts:
        return arrival
    values = parts["constraints"](x)
    count = len(values) - (len(parts["inequalities"](x)) if "inequalities" in parts else 0)
    normals = parts["normals"](x).reshape(len(values), len(x))
    is_active = values <= _ACTIVE * (abs(normals) @ (arrival.reach / _REACH))
    is_active[:count] = True
    others = -np.maximum(values, np.finfo(float).tiny ** 0.25)
    while is_active.any():
        weights = np.zeros(len(values))
        weights[is_active] = np.linalg.lstsq(normals[is_active].T, parts["gradient"](x))[0]
        pulls = is_active & (weights <= 0) & (np.arange(len(values)) >= count)
        if not pulls.any():
            others[is_active] = weights[is_active]
            break
        is_active &= ~pulls
    return Arrival(np.append(x, others), np.append(arrival.reach, np.full(len(values), np.inf)))


def _quantile(parts: Parts, start: Array, options: dict[str, Any]) -> Arrival:
    from scipy import stats

    inverse = getattr(getattr(stats, options["distribution"]), options["method"])
    return _near(inverse(*parts["arguments"](start)), start, True)


_FOLLOW: dict[str, Follow] = {
    follow.__name__.removeprefix("_"): follow
    for follow in (
        _bracket,
        _newton,
        _root,
        _fixed_point,
        _minimize,
        _minimize_scalar,
        _least_squares,
        _quantile,
    )
}
