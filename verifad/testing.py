"""Conformance checks for a plugin's test suite. Each failure names the mistake."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from verifad.arithmetic import arithmetic_named, mpfr_with
from verifad.arithmetic.roundings import exact_spelling
from verifad.errors import InputError, PluginError, TracingError
from verifad.plugin.backend import Backend, run_backend
from verifad.plugin.model import Model
from verifad.plugin.problem import Problem
from verifad.plugin.registry import installed
from verifad.plugin.target import Target
from verifad.tracing.constructs import integrate, solve
from verifad.tracing.elementary import exp
from verifad.verification.verdicts import verify

__all__ = ["check_backend", "check_model"]


def _fail(mistake: str, detail: str) -> None:
    __tracebackhide__ = True
    raise AssertionError(f"{mistake}: {detail}")


def check_model(
    model: Any,
    at: Mapping[str, Any] | None = None,
    *,
    wrt: Any = None,
    order: int = 4,
    precision: str = "float64",
) -> None:
    """Test a model for the usual mistakes, and fail with the name of the first that is found.

    It needs no expected values, so one call in a plugin's tests is enough.

    Parameters
    ----------
    model : Model, str or callable
        A model, the name of an installed one, or a plain function with defaults for its inputs.
    at : mapping, optional
        The inputs to test at. By default these are each of the model's `points`, or its defaults.
    wrt : str or mapping, optional
        What to differentiate by, as for `taylor`. By default it is the model's own `wrt`, or a
        plain function's first input with a default.
    order : int, optional
        The highest order at which the backends are compared.
    precision : str, optional
        The precision in which they are compared.

    Returns
    -------
    None
        If no mistake is found.

    Raises
    ------
    AssertionError
        Its message starts with the mistake:

        - "not traceable": an input reaches code that takes only plain numbers, such as `int`.
        - "float64 constant": a rounded float such as `math.pi` would cap a 50-digit run.
        - "branch jump": close to the point, a solver lands on another solution.
        - "disagreement": `verify` found one.

    Examples
    --------
    >>> import verifad as vf
    >>> from verifad.testing import check_model
    >>> check_model(lambda r=1: vf.pi * r**2, order=1)
    >>> check_model(lambda r=1: 3.141592653589793 * r**2)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
        ...
    AssertionError: float64 constant: 3.141592653589793 caps a 50-digit run at 16 digits; ...
    """
    __tracebackhide__ = True
    model = installed().model(model) if isinstance(model, str) else model
    if not isinstance(model, Model):
        model = Model("function", model, wrt=next(iter(Model("function", model).defaults), None))
    for point in [at] if at is not None else model.points or [{}]:
        target = Target(model, point, wrt)
        try:
            floats = target.long_floats()
        except TracingError as error:
            raise AssertionError(f"not traceable: {error}") from error
        for x in floats:
            _fail(
                "float64 constant",
                f"{x if x.imag else x.real!r} caps a 50-digit run at 16 digits; write "
                f"{exact_spelling(x)}",
            )
        _check_branch(target)
        _check_verdicts(verify(model, point, order, wrt=wrt, precision=precision))


def _check_branch(target: Target) -> None:
    """Well inside the radius of convergence, solving afresh must give what the series predicts."""
    __tracebackhide__ = True
    arithmetic, top = mpfr_with(80), 12
    problem = Problem(target, top, arithmetic)
    with problem.active():
        series = problem.taylor()
        sizes = arithmetic.log2(series)
        low, high = (np.maximum(sizes[:, k - 1], sizes[:, k]) for k in (top // 2, top))
        radii = (low - high)[np.isfinite(low - high)] / (top // 2)
        reach = min(math.log2(max(float(problem.position), 1)) - 3, radii.min(initial=np.inf) - 4)
        offsets = [
            sign * Fraction(2) ** (math.floor(reach) - n) for n in (6, 3, 0) for sign in (1, -1)
        ]
        for offset, solved in zip(offsets, problem.values(offsets).T, strict=True):
            terms = series * problem.numbers([offset**k for k in range(top + 1)])
            allowed = 100 * abs(terms[:, -2:]).sum(1) + 1e-9 * abs(terms).sum(1)
            for name in np.array(problem.outputs)[abs(terms.sum(1) - solved) > allowed]:
                _fail(
                    "branch jump",
                    f"{name} leaves its branch within a step of {float(offset):.3g} from "
                    f"{target.describe(0)}, so a stencil would mix two solutions; improve the "
                    "guess, or give a bracket or starts",
                )


def _check_verdicts(result: Any) -> None:
    __tracebackhide__ = True
    for row in result.rows:
        if row.verdict == "disagree":
            _fail(
                "disagreement", f"{row.backend} at order {row.order} of {row.output}: {row.reason}"
            )


def _known(x: Any) -> tuple[Any, ...]:
    """A pole, Lambert's W, and an integral."""
    return (
        1 / (3 - x),
        solve(lambda w: w * exp(w) - x, guess=0),
        integrate(lambda t: exp(x * t), 0, 1),
    )


def _coefficients(k: int) -> list[Fraction]:
    """Of `_known` at 0."""
    return [
        Fraction(1, 3 ** (k + 1)),
        Fraction((-k) ** (k - 1), math.factorial(k)),
        Fraction(1, math.factorial(k + 1)),
    ]


def check_backend(backend: str | Backend, *, order: int = 4, precision: str = "float64") -> None:
    """Test a backend on known series, and fail with the name of the first mistake that is found.

    The test function has a pole, a root solve and an integral. It is expanded in `precision`, and
    in "mpfr50" unless the backend refuses that with an `InputError`. Then `verify` judges it.

    Parameters
    ----------
    backend : Backend or str
        An instance, or the name of an installed backend.
    order : int, optional
        The highest order that is asked for.
    precision : str, optional
        A precision that the backend must be able to work in.

    Returns
    -------
    None
        If no mistake is found.

    Raises
    ------
    AssertionError
        Its message starts with the mistake:

        - "ignores the precision": with 50 digits, first derivatives are no better than in float64.
        - "understates its error": an error is over ten times the backend's estimate.
        - "wrong value": a first derivative has no right digit.
        - "disagreement": `verify` found one.
    PluginError
        If the backend crashes, or its answer has the wrong type or shape.

    Examples
    --------
    A backend that doubles its results is caught:

    >>> import verifad as vf
    >>> from verifad.testing import check_backend
    >>> class Double(vf.Backend):
    ...     name = "double"
    ...     def expand(self, problem):
    ...         return vf.Expansion(2 * problem.taylor())
    >>> check_backend(Double(), order=1)
    Traceback (most recent call last):
        ...
    AssertionError: wrong value: in float64, a first derivative has no right digit
    """
    __tracebackhide__ = True
    backend, truth = (
        installed().backend(backend),
        np.array([_coefficients(k) for k in range(1, order + 1)]).T,
    )
    judge, target = mpfr_with(1000), Target(_known, 0, None)
    for name in dict.fromkeys([precision, "mpfr50"]):
        problem = Problem(target, order, arithmetic_named(name))
        try:
            answer = run_backend(backend, problem)
        except InputError as error:
            if name == precision or isinstance(error, PluginError):
                raise
            break  # refusing a precision is honest
        with judge.active():
            errors = abs(problem.unbounded(answer.coefficients)[:, 1:] - judge.array(truth))
            relative = judge.log2(errors / judge.array(truth))
            if name == "mpfr50" and -60 < relative[:, 0].max() < -20:
                _fail(
                    "ignores the precision",
                    "in mpfr50, first derivatives have no more digits than float64 can hold",
                )
            if (
                answer.error is not None
                and ((errors > 10 * answer.error[:, 1:]) & (relative > 3 - problem.bits)).any()
            ):
                _fail(
                    "understates its error", f"in {name}, an error is over ten times the estimate"
                )
            if not relative[:, 0].max() < -3:
                _fail("wrong value", f"in {name}, a first derivative has no right digit")
    _check_verdicts(verify(_known, 0, order, precision=precision, backends=[backend]))
