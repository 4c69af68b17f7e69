"""`vf.taylor` and `vf.model`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from verifad import limits
from verifad.api import digit_count
from verifad.api.numbers import Numbers
from verifad.api.series import Series
from verifad.arithmetic import Arithmetic, arithmetic_named, bits_for, mp_with, mpfr_with
from verifad.arithmetic.roundings import exact_spelling
from verifad.engine.accuracy import confirm
from verifad.engine.execution import with_bits
from verifad.errors import (
    ComputationError,
    InputError,
    PrecisionWarning,
    RangeError,
    VerifadError,
)
from verifad.plugin.backend import Backend, run_backend
from verifad.plugin.model import Model
from verifad.plugin.problem import Problem
from verifad.plugin.registry import installed
from verifad.plugin.target import Target

_SPARE_DIGITS = 3  # printing N digits rounds, so a few more are confirmed


def model(name: str, preset: str | None = None) -> Model:
    """A registered model, to use as the function in `taylor`, `partials` and `verify`.

    >>> import verifad as vf
    >>> vf.model("polar")(z1=3, z3=5)["z2"]
    4.0
    """
    return installed().model(name).with_preset(preset)


def taylor(
    f: Any,
    at: Any,
    order: int,
    *,
    wrt: Any = None,
    precision: str = "float64",
    backend: str | Backend = "ad",
    digits: int | None = None,
) -> Any:
    """The Taylor series of `f` at `at`: a `Series`, or a dict or tuple of them if `f` returns one.

    `at` is a number, a decimal string or an array for a function of one argument, else a mapping
    of keyword arguments. `wrt` names an input, or maps names to the weights of a direction.
    `precision` is the working precision, so rounding may cost digits; with `digits`, the
    precision is raised until that many are confirmed in every coefficient.

    >>> import verifad as vf
    >>> s = vf.taylor(lambda x: vf.sin(x) / x, "0.001", order=10, digits=12)
    >>> f"{float(s.derivatives[10]):.12f}"
    '-0.090909052448'
    """
    order = limits.whole("the order", order, 0, limits.ORDER)
    arithmetic, method = arithmetic_named(precision), installed().backend(backend)
    target = Target(f, at, wrt)
    values, errors = compute(target, order, arithmetic, method, digits)
    if errors is None and method.vectorised and digit_count.is_small(target, order, arithmetic):
        errors = digit_count.rounding_errors(target, order, values)
    series = [
        Series(*pair, method.name)
        for pair in zip(_by_output(target, values), _by_output(target, errors), strict=True)
    ]
    for one in series:
        _require_some_range(one)
    return target.layout.pack(series)


def compute(
    target: Target, order: int, arithmetic: Arithmetic, backend: Backend, digits: int | None
) -> tuple[Numbers, Numbers | None]:
    """Coefficients and error estimates by (output, order, point)."""
    if digits is not None:
        digits = limits.whole("the number of digits", digits, 1, limits.CONFIRMED_DIGITS)
    if digits is not None or arithmetic.bits > 53:
        warn_of_long_floats(target, depth=4)
    with naming_the_point(target):
        if digits is None:
            return _expand(target, order, arithmetic, backend)
        return _expand_confirmed(target, order, arithmetic, backend, digits)


def _expand(
    target: Target, order: int, arithmetic: Arithmetic, backend: Backend
) -> tuple[Numbers, Numbers | None]:
    if backend.vectorised:
        values = run_backend(backend, Problem(target, order, arithmetic, None)).coefficients
        radii = arithmetic.balls.radii(values) if arithmetic.rigorous else None
        return Numbers(arithmetic.name, values), None if radii is None else Numbers("mpfr10", radii)
    answers, twin = [], mpfr_with(arithmetic.bits)
    for point in range(int(np.prod(target.shape))):
        problem = Problem(target, order, arithmetic, point)
        with working_on(point):
            _require_smooth(problem)
            answers.append(run_backend(backend, problem))
            if not twin.finite(answers[-1].coefficients).all():
                raise ComputationError(f"backend {backend.name!r} found no finite result")
    values = Numbers.of(arithmetic, np.stack([a.coefficients for a in answers], -1), twin)
    if answers[0].error is None:
        return values, None
    return values, Numbers.of(arithmetic, np.stack([a.error for a in answers], -1), twin)


def _require_smooth(problem: Problem) -> None:
    """A symmetric stencil would give |x| the slope 0 at 0, and be sure of it."""
    if problem.traceable:
        with suppress(ComputationError):
            problem.taylor()


def _expand_confirmed(
    target: Target, order: int, asked: Arithmetic, backend: Backend, digits: int
) -> tuple[Numbers, Numbers]:
    if asked.rigorous:
        raise InputError("give either digits or a ball precision, not both")
    if not backend.vectorised:
        raise InputError(
            f"digits needs an AD backend, since the truncation error of {backend.name!r} is not "
            "rounding"
        )
    target_bits = bits_for(digits + _SPARE_DIGITS - 1)
    start = with_bits(target.request(order), max(asked.bits, target_bits + 32))
    found = confirm(
        lambda arithmetic: _expand(target, order, arithmetic, backend)[0].values,
        target_bits,
        start,
        target.request(order),
    )
    family = (
        mp_with if asked.name.startswith("mp") and not asked.name.startswith("mpfr") else mpfr_with
    )
    result = family(bits_for(max(5, digits + _SPARE_DIGITS)))
    with start.active():
        error = found.error + abs(found.better) * start.power_of_two(-result.bits)
    return Numbers.of(result, found.better, shown=digits + 2), Numbers.of(result, error)


def _by_output(target: Target, numbers: Numbers | None) -> list[Any]:
    if numbers is None:
        return [None] * len(target.layout.keys)
    parts = [values.reshape(-1, *target.shape) for values in numbers.values]
    arithmetic = numbers.arithmetic
    return [Numbers.of(arithmetic, part, arithmetic, numbers.shown) for part in parts]


def _require_some_range(series: Series) -> None:
    """Either of the two arrays may be out of range while the other is of use."""
    try:
        series.coefficients  # noqa: B018
    except RangeError as error:
        try:
            series.derivatives  # noqa: B018
        except RangeError:
            raise error from None


@contextmanager
def working_on(point: int | None) -> Iterator[None]:
    """Mark an error with the point that it came from, for `naming_the_point`."""
    try:
        yield
    except VerifadError as error:
        error._point = point
        raise


@contextmanager
def naming_the_point(target: Target) -> Iterator[None]:
    try:
        yield
    except VerifadError as error:
        if error._point is not None:
            error.args, error._point = (f"{error} (at {target.describe(error._point)})",), None
        raise


def warn_of_long_floats(target: Target, depth: int = 3) -> None:
    if found := list(dict.fromkeys(target.long_floats())):
        named = "; ".join(
            f"{x if x.imag else x.real!r} (write {exact_spelling(x)})" for x in found[:3]
        )
        more = f", and {len(found) - 3} more" if len(found) > 3 else ""
        message = (
            f"a float with only 16 digits is taken as it is, and may cap the result: {named}{more}"
        )
        warnings.warn(message, PrecisionWarning, stacklevel=depth)
