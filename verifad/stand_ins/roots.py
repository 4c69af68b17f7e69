"""SciPy's root finders. Each gives the exact root that the original approximates."""

from typing import Any

import numpy as np

from verifad.expression.gradient import gradient
from verifad.expression.graph import HALF, Node
from verifad.expression.substitution import substitute
from verifad.stand_ins.guided import Posed, plain_options
from verifad.stand_ins.scalars import scalar
from verifad.stand_ins.solvers import Function, as_tuple, result_of, solver, with_arguments
from verifad.tracing.handlers import may_be_caught
from verifad.tracing.recording import as_node, current, refuse
from verifad.tracing.traced import Traced

_MODULE = "scipy.optimize"
_BRACKETING = ("brentq", "brenth", "bisect", "ridder", "toms748")
_CONVERGED = "The solution converged."
_NO_PROGRESS = 5  # fsolve's code for it


def applied(f: Function, args: tuple[Any, ...], x: Any) -> Any:
    return f(x, *args)


def first_of_result(f: Function, args: tuple[Any, ...], x: Any) -> Any:
    """Of a function that returns its derivatives too."""
    return f(x, *args)[0]


def _equations(posed: Posed, f: Function) -> list[Node]:
    posed.parts["f"] = residuals = posed.traced(f)
    if len(residuals) != len(posed.unknowns):
        raise refuse(
            f"a root finder got {len(residuals)} equations for {len(posed.unknowns)} unknowns: "
            "use least_squares"
        )
    return residuals


def _is_watched() -> bool:
    """Whether the script may go on in another way if the solver raises an error."""
    state = current()
    return state is not None and state.fork is None and may_be_caught()


def _in_bracket(method: str, f: Function, a: Any, b: Any) -> Any:
    ends = [as_node(scalar(x)) for x in (a, b)]
    posed = Posed(Traced((ends[0] + ends[1]) * HALF), ())
    [residual] = _equations(posed, f)
    if may_be_caught():
        low, high = (Traced(substitute([residual], {posed.unknowns[0]: x})[0]) for x in ends)
        if low * high > 0:
            raise ValueError("f(a) and f(b) must have different signs")
    return posed.solve("bracket", {"method": method}, [residual], "bracket", bracket=ends)


def _root_results(root: Any, method: str, success: Any = True) -> Any:
    from scipy.optimize import RootResults

    results = RootResults(root, 0, 0, 0, method)
    results.converged = success
    return results


def _bracketing(method: str) -> None:
    def own(f: Function, a: Any, b: Any, args: Any, full_output: bool) -> Any:
        root = _in_bracket(method, with_arguments(applied, f, as_tuple(args)), a, b)
        return (root, _root_results(root, method)) if full_output else root

    own.__name__ = method
    solver(_MODULE, hints=("xtol", "rtol", "maxiter", "disp", "k"))(own)


for _method in _BRACKETING:
    _bracketing(_method)


def _by_steps(f: Function, x0: Any, x1: Any, order: int, options: dict[str, Any]) -> Any:
    """With so many derivatives: by the secant method, Newton's or Halley's. The root, and whether
    it is found."""
    posed = Posed(x0, np.shape(x0))
    slopes = residuals = _equations(posed, f)
    for name in ("fprime", "fprime2")[:order]:
        pairs = zip(slopes, posed.unknowns, strict=True)
        posed.parts[name] = slopes = [gradient(g, [x])[0] for g, x in pairs]
    if x1 is not None and np.size(x0) == 1:
        posed.parts["x1"] = [as_node(scalar(x1))]
    return posed.solve("newton", options, residuals), posed.success()


@solver(_MODULE, hints=("tol", "rtol", "maxiter"))
def _newton(
    func: Function,
    x0: Any,
    fprime: Any,
    fprime2: Any,
    args: Any,
    x1: Any,
    full_output: bool,
    disp: bool,
    hints: dict[str, Any],
) -> Any:
    order = 0
    if fprime is not None:
        order = 1 if fprime2 is None else 2
    f = with_arguments(applied, func, tuple(args))
    root, success = _by_steps(f, x0, x1, order, plain_options(hints))
    if disp and _is_watched() and not success:
        raise RuntimeError("Failed to converge.")
    if not full_output:
        return root
    if np.size(x0) > 1:
        return root, np.ones(np.shape(x0), bool), np.zeros(np.shape(x0), bool)
    return root, _root_results(root, ("secant", "newton", "halley")[order], success)


@solver(_MODULE, hints=("xtol", "rtol", "maxiter", "options"))
def _root_scalar(
    f: Function, args: Any, method: Any, bracket: Any, fprime: Any, fprime2: Any, x0: Any, x1: Any
) -> Any:
    has_slopes = any(x and not callable(x) for x in (fprime, fprime2))
    f = with_arguments(first_of_result if has_slopes else applied, f, as_tuple(args))
    if not method and bracket is not None:
        method = "brentq"
    elif not method:
        method = "halley" if fprime2 else "newton" if fprime or x1 is None else "secant"
    if (method := method.lower()) in _BRACKETING:
        return _root_results(_in_bracket(method, f, *bracket[:2]), method)
    if x0 is None or method not in (by_order := ("secant", "newton", "halley")):
        raise ValueError(f"the method {method} is unknown, or it needs x0")
    root, success = _by_steps(f, scalar(x0), x1, by_order.index(method), {})
    return _root_results(root, method, success)


def _of_system(f: Function, x0: Any, options: dict[str, Any], shape: Any = None) -> Any:
    posed = Posed(x0, shape or (np.size(x0),))
    residuals = _equations(posed, f)
    root = posed.solve("root", options, residuals)
    return root, posed.success()


@solver(
    _MODULE, hints=("fprime", "col_deriv", "xtol", "maxfev", "band", "epsfcn", "factor", "diag")
)
def _fsolve(func: Function, x0: Any, args: Any, full_output: Any, hints: dict[str, Any]) -> Any:
    renamed = {"eps" if key == "epsfcn" else key: x for key, x in hints.items()}
    options = {"options": plain_options(renamed)}
    root, success = _of_system(with_arguments(applied, func, as_tuple(args)), x0, options)
    if not full_output:
        return root
    info = {"nfev": 0, "fvec": np.zeros(np.size(x0))}
    return root, info, 1 if success else _NO_PROGRESS, _CONVERGED


@solver(_MODULE, hints=("method", "tol", "callback", "options"))
def _root(fun: Function, x0: Any, args: Any, jac: Any, hints: dict[str, Any]) -> Any:
    apply = first_of_result if jac and not callable(jac) else applied
    # MINPACK's methods flatten the unknowns, and the others keep their shape.
    shape = None if hints.get("method", "hybr").lower() in ("hybr", "lm") else np.shape(x0)
    f = with_arguments(apply, fun, as_tuple(args))
    x, success = _of_system(f, x0, plain_options(hints), shape)
    return result_of(
        {"status": lambda: 1 if success else _NO_PROGRESS},
        x=x,
        success=success,
        fun=np.zeros(np.shape(x)),
        message=_CONVERGED,
        method=hints.get("method", "hybr"),
        nfev=0,
        nit=0,
    )


def _step(f: Function, args: tuple[Any, ...], x: Any) -> Any:
    image = f(x, *args)
    return (np.array(image, dtype=object) if isinstance(image, list | tuple) else image) - x


@solver(_MODULE, hints=("xtol", "maxiter", "method"))
def _fixed_point(func: Function, x0: Any, args: Any, hints: dict[str, Any]) -> Any:
    posed = Posed(x0, np.shape(x0))
    residuals = _equations(posed, with_arguments(_step, func, tuple(args)))
    point = posed.solve("fixed_point", plain_options(hints), residuals)
    if _is_watched() and not posed.success():
        raise RuntimeError("Failed to converge.")
    return point
