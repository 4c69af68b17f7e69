"""SciPy's minimizers and fits. Each gives the exact minimum that the original approximates."""

import math
from collections.abc import Callable
from inspect import Parameter, signature
from typing import Any

import numpy as np

from verifad import linalg
from verifad.expression.arrays import size_of
from verifad.expression.gradient import gradient
from verifad.expression.graph import HALF, Node
from verifad.series import symbolic
from verifad.stand_ins.constraints import Region
from verifad.stand_ins.guided import Posed, plain_options
from verifad.stand_ins.roots import applied, first_of_result
from verifad.stand_ins.scalars import scalar
from verifad.stand_ins.solvers import (
    Function,
    as_tuple,
    flat_entries,
    flat_nodes,
    result_of,
    solver,
    with_arguments,
)
from verifad.tracing import elementary
from verifad.tracing.arrays import TracedArray, as_array
from verifad.tracing.constructs import traced_body
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node, refuse
from verifad.tracing.traced import Traced, where

_MODULE = "scipy.optimize"
_DONE: dict[str, Any] = {"success": True, "message": "Optimization terminated successfully."}
_COUNTS = {"nfev": 0, "njev": 0, "nit": 0}
_WITH_CONSTRAINTS = ("cobyla", "cobyqa", "slsqp", "trust-constr")
_WITH_BOUNDS = ("nelder-mead", "powell", "l-bfgs-b", "tnc", *_WITH_CONSTRAINTS)
_LOSSES: dict[str, Function] = {
    "linear": lambda z: z,
    "soft_l1": lambda z: 2 * z / (elementary.sqrt(1 + z) + 1),
    "huber": lambda z: where(z <= 1, z, 2 * elementary.sqrt(z) - 1),
    "cauchy": elementary.log1p,
    "arctan": elementary.atan,
}
_OF_LEASTSQ = ("Dfun", "col_deriv", "ftol", "xtol", "gtol", "maxfev", "epsfcn", "factor", "diag")
_OF_LEAST_SQUARES = """jac method ftol xtol gtol x_scale diff_step tr_solver tr_options
jac_sparsity max_nfev verbose callback workers""".split()  # noqa: SIM905


def _objective(posed: Posed, f: Function) -> Node:
    posed.parts["f"] = values = posed.traced(f)
    if len(values) != 1:
        raise ValueError("the function to minimize must return a scalar value")
    return values[0]


def _hessian(posed: Posed, objective: Node) -> list[Node]:
    return [h for g in gradient(objective, posed.unknowns) for h in gradient(g, posed.unknowns)]


@solver(_MODULE, hints=("method", "tol", "callback", "options"))
def _minimize(
    fun: Function,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    hints: dict[str, Any],
) -> Any:
    if callable(method := hints.get("method")):
        raise refuse("minimize cannot be traced with a method of your own: name one of SciPy's")
    size, options = np.size(x0), plain_options(hints)
    posed = Posed(x0, (size,))
    apply = first_of_result if jac is True else applied
    objective = _objective(posed, with_arguments(apply, fun, as_tuple(args)))
    # A method that cannot take bounds or constraints ignores them.
    if bounds is None or (method and method.lower() not in _WITH_BOUNDS):
        region = Region(posed)
    elif hasattr(bounds, "lb"):
        region = Region(posed, bounds.lb, bounds.ub)
    else:
        region = Region(posed, *zip(*bounds, strict=True))
    if not method or method.lower() in _WITH_CONSTRAINTS:
        region.add(constraints)
    if hess is not None or hessp is not None:
        posed.parts["hessian"] = _hessian(posed, objective)
    options["has_gradient"] = bool(jac)
    x = region.minimum("minimize", options, objective)

    def curvature() -> Any:
        return posed.array_at_solution(_hessian(posed, objective), size, size)

    later = {
        "fun": lambda: Traced(*posed.at_solution([objective])),
        "jac": lambda: posed.array_at_solution(gradient(objective, posed.unknowns), size),
        "hess": curvature,
        "hess_inv": lambda: linalg.inv(curvature()),
    }
    return result_of(later, x=x, status=0, **_DONE, **_COUNTS)


def _scalar_minimum(f: Function, bracket: Any, bounds: Any, options: dict[str, Any]) -> Any:
    ends = [as_node(scalar(x)) for x in (bounds if bounds is not None else bracket or (0, 1))]
    posed = Posed(Traced((ends[0] + ends[-1]) * HALF), ())
    objective = _objective(posed, f)
    if bounds is None and bracket is not None:
        posed.parts["bracket"] = ends
    region = Region(posed) if bounds is None else Region(posed, *bounds)
    x = region.minimum("minimize_scalar", options, objective)
    later = {"fun": lambda: Traced(*posed.at_solution([objective]))}
    return result_of(later, x=x, status=0, **_DONE, **_COUNTS)


@solver(_MODULE, hints=("method", "tol", "options"))
def _minimize_scalar(fun: Function, bracket: Any, bounds: Any, args: Any, hints: Any) -> Any:
    method = hints.get("method") or ("brent" if bounds is None else "bounded")
    if callable(method):
        raise refuse("minimize_scalar cannot be traced with a method of your own")
    if (method.lower() == "bounded") != (bounds is not None):
        raise ValueError("bounds go with the method 'bounded', and only with that")
    f, ends = with_arguments(applied, fun, as_tuple(args)), bracket
    return _scalar_minimum(f, None if ends is None else list(ends), bounds, plain_options(hints))


@solver(_MODULE, hints=("xtol", "maxfun", "disp"))
def _fminbound(func: Function, x1: Any, x2: Any, args: Any, full_output: Any) -> Any:
    found = _scalar_minimum(with_arguments(applied, func, tuple(args)), None, (x1, x2), {})
    return (found.x, found.fun, 0, 0) if full_output else found.x


@solver(_MODULE, hints=("tol", "maxiter"))
def _brent(func: Function, args: Any, brack: Any) -> Any:
    return _minimize_scalar(func, brack, None, args, {}).x


@solver(_MODULE, hints=("tol", "maxiter"))
def _golden(func: Function, args: Any, brack: Any) -> Any:
    return _minimize_scalar(func, brack, None, args, {"method": "golden"}).x


@solver(_MODULE, hints=("xtol", "ftol", "maxiter", "maxfun", "disp", "callback"))
def _fmin(func: Function, x0: Any, args: Any, full_output: Any) -> Any:
    found = _minimize(func, x0, tuple(args), None, None, None, None, (), {"method": "Nelder-Mead"})
    return (found.x, found.fun, 0, 0, 0) if full_output else found.x


def _residuals(f: Function, x: Any) -> Any:
    result = f(x)
    if isinstance(result, list | tuple):
        result = flat_entries(result)
    return as_array(result).reshape(-1)


def _cost(f: Function, loss: Function, scale: Any, x: Any) -> Any:
    r = _residuals(f, x) if holds_traced(x) else np.array(flat_entries(f(x)))
    return np.sum(loss((r / scale) ** 2)) * scale**2 / 2


class _Fit:
    """The minimum of half the sum of the squares of `f`, or of a robust loss of them."""

    def __init__(self, f: Function, x0: Any, bounds: Any, options: dict[str, Any]) -> None:
        self._posed = posed = Posed(x0, (np.size(x0),))
        loss, scale = options.get("loss", "linear"), options.pop("f_scale", 1)
        if callable(loss) or loss not in _LOSSES:
            raise refuse(f"a fit can be traced only with the losses {', '.join(_LOSSES)}")
        self.is_robust = loss != "linear"
        if self.is_robust:
            posed.parts["f_scale"] = [as_node(scale)]
        else:
            scale = 1
        [self._cost] = posed.traced(with_arguments(_cost, f, _LOSSES[loss], scale))
        residuals = traced_body(posed.body(with_arguments(_residuals, f)), posed.unknowns)
        posed.parts["residuals"] = self._residuals = flat_nodes(residuals)
        self.count = residuals.size
        ends = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        self.x = Region(posed, *ends).minimum("least_squares", plain_options(options), self._cost)

    def _array(self, nodes: list[Node]) -> Any:
        own = self._posed.at_solution(nodes)
        if len(nodes) == self.count:
            return as_array(list(map(Traced, own)))
        return TracedArray.at(own[0], np.arange(self.count) % size_of(own[0]))

    def cost(self) -> Any:
        return Traced(*self._posed.at_solution([self._cost]))

    def slopes(self) -> Any:
        slopes = gradient(self._cost, self._posed.unknowns)
        return self._posed.array_at_solution(slopes, len(slopes))

    def residuals(self) -> Any:
        return self._array(self._residuals)

    def jacobian(self) -> Any:
        if self.is_robust:
            raise refuse("the Jacobian of a fit with a robust loss cannot be traced")
        columns = (
            self._array([symbolic.derivative(r, x, 1) for r in self._residuals])
            for x in self._posed.unknowns
        )
        return np.stack(list(columns), axis=1)

    def covariance(self) -> Any:
        """For residuals of unit variance."""
        if self.is_robust:
            return np.full((len(self.x),) * 2, math.nan)
        jacobian = self.jacobian()
        return linalg.inv(jacobian.T @ jacobian)


def _with_keywords(f: Function, args: Any, keywords: dict[str, Any], x: Any) -> Any:
    return f(x, *args, **keywords)


@solver(_MODULE, hints=(*_OF_LEAST_SQUARES, "loss", "f_scale"))
def _least_squares(fun: Function, x0: Any, bounds: Any, args: Any, kwargs: Any, hints: Any) -> Any:
    f = with_arguments(_with_keywords, fun, tuple(args), dict(kwargs or {}))
    fit = _Fit(f, x0, bounds, hints | {"is_leastsq": False})
    later: dict[str, Callable[[], Any]] = {
        "cost": fit.cost,
        "fun": fit.residuals,
        "jac": fit.jacobian,
        "grad": fit.slopes,
    }
    return result_of(later, x=fit.x, status=1, optimality=0.0, **_DONE, **_COUNTS)


@solver(_MODULE, hints=_OF_LEASTSQ)
def _leastsq(func: Function, x0: Any, args: Any, full_output: Any, hints: Any) -> Any:
    f = with_arguments(applied, func, as_tuple(args))
    fit = _Fit(f, x0, (None, None), hints | {"is_leastsq": True})
    if not full_output:
        return fit.x, 1
    return fit.x, fit.covariance(), {"nfev": 0, "fvec": fit.residuals()}, _DONE["message"], 1


def _misfit(f: Function, xdata: Any, ydata: Any, sigma: Any, p: Any) -> Any:
    gaps = f(xdata, *p) - ydata
    if sigma is None:
        return gaps
    return gaps / sigma if np.ndim(sigma) < 2 else linalg.solve(linalg.cholesky(sigma), gaps)


def _data(values: Any) -> Any:
    if holds_traced(values):
        return as_array(values)
    return np.asarray(values, float) if isinstance(values, list | tuple | np.ndarray) else values


def _first_guess(f: Function, low: Any, high: Any) -> list[Any]:
    """1 for each parameter, or a value that its bounds allow."""
    positional = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
    count = sum(x.kind in positional for x in signature(f).parameters.values()) - 1
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters.")

    def inside(a: Any, b: Any) -> Any:
        has_low, has_high = (holds_traced(x) or math.isfinite(x) for x in (a, b))
        if has_low and has_high:
            return (a + b) / 2
        return a + 1 if has_low else b - 1 if has_high else 1

    ends = (np.broadcast_to(np.array(x, dtype=object), count) for x in (low, high))
    return list(map(inside, *ends))


@solver(_MODULE, hints=(*_OF_LEASTSQ, *_OF_LEAST_SQUARES, "loss", "f_scale", "check_finite"))
def _curve_fit(
    f: Function,
    xdata: Any,
    ydata: Any,
    p0: Any,
    sigma: Any,
    absolute_sigma: bool,
    bounds: Any,
    full_output: bool,
    hints: dict[str, Any],
) -> Any:
    ends = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    is_bounded = any(holds_traced(x) or math.isfinite(x) for x in flat_entries(list(ends)))
    options = {key: x for key, x in hints.items() if key not in ("check_finite", "jac", "method")}
    method = hints.get("method") or ("trf" if is_bounded else "lm")
    if method != "lm":
        options |= {"method": method, "max_nfev": options.pop("maxfev", options.get("max_nfev"))}
    data = (_data(x if holds_traced(x) or x is None else np.asarray(x)) for x in (ydata, sigma))
    misfit = with_arguments(_misfit, f, _data(xdata), *data)
    start = _first_guess(f, *ends) if p0 is None else p0
    fit = _Fit(misfit, start, ends, options | {"is_leastsq": method == "lm"})
    if absolute_sigma or fit.is_robust:
        covariance = fit.covariance()
    elif (freedom := fit.count - len(fit.x)) > 0:
        covariance = fit.covariance() * (2 * fit.cost() / freedom)
    else:
        covariance = np.full((len(fit.x),) * 2, math.inf)
    if not full_output:
        return fit.x, covariance
    return fit.x, covariance, {"nfev": 0, "fvec": fit.residuals()}, _DONE["message"], 1
