"""`vf.taylor` and `vf.model`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.api.blocks import Blocks
from verifad.api.digit_count import Counted, warn_of_lost_digits, warn_of_no_digits
from verifad.api.numbers import Numbers
from verifad.api.series import Series
from verifad.arithmetic import (
    FLOAT64,
    Arithmetic,
    Array,
    arithmetic_named,
    bits_for,
    mp_with,
    mpfr_with,
)
from verifad.arithmetic.ambient import isolated
from verifad.arithmetic.roundings import exact_spelling
from verifad.engine.accuracy import GUARD_BITS, Confirmation
from verifad.engine.batches import Batch
from verifad.engine.execution import with_bits
from verifad.engine.noise import AMPLE
from verifad.errors import (
    ComputationError,
    InputError,
    LimitError,
    RangeError,
    VerifadError,
    marked,
    point_of,
    warn,
)
from verifad.plugin.backend import Backend, run_backend, run_vectorised
from verifad.plugin.model import Model
from verifad.plugin.problem import Problem
from verifad.plugin.registry import installed
from verifad.plugin.target import Target

_SPARE_DIGITS = 3  # printing N digits rounds, so a few more are confirmed


class Goal(NamedTuple):
    """The bits to confirm, the results' arithmetic, and the digits to print if not all."""

    arithmetic: Arithmetic
    bits: int
    shown: int | None = None

    @staticmethod
    def of(digits: int, asked: Arithmetic) -> "Goal":
        digits = limits.whole("the number of digits", digits, 1, limits.CONFIRMED_DIGITS)
        if asked.rigorous:
            raise InputError("give either digits or a ball precision, not both")
        is_mpmath = asked.name.startswith("mp") and not asked.name.startswith("mpfr")
        result = (mp_with if is_mpmath else mpfr_with)(bits_for(max(5, digits + _SPARE_DIGITS)))
        return Goal(result, bits_for(digits + _SPARE_DIGITS - 1), shown=digits + 2)


def model(name: str, preset: str | None = None) -> Model:
    """A registered model, to use as the function in `taylor`, `partials` and `verify`.

    >>> import verifad as vf
    >>> vf.model("polar")(z1=3, z3=5)["z2"]
    4.0
    """
    return installed().model(name).with_preset(preset)


@isolated
def taylor(
    f: Any,
    at: Any,
    order: int,
    *,
    wrt: Any = None,
    precision: str | None = None,
    backend: str | Backend = "ad",
    digits: int | None = None,
) -> Any:
    """The Taylor series of `f` at `at`: a `Series`, or a dict or tuple of them if `f` returns one.

    `at` is a number, a decimal string or an array for a function of one argument, else a mapping
    of keyword arguments. `wrt` names an input, or maps names to the weights of a direction.
    The results are float64 with at least 8 right digits, or have as many as `digits` asks for.
    A named `precision` is the working precision, so rounding may cost any number of them.

    >>> import verifad as vf
    >>> s = vf.taylor(lambda x: vf.sin(x) / x, "0.001", order=10, digits=12)
    >>> f"{float(s.derivatives[10]):.12f}"
    '-0.090909052448'
    """
    order = limits.whole("the order", order, 0, limits.ORDER)
    named = None if precision is None else arithmetic_named(precision)
    method, target = installed().backend(backend), Target(f, at, wrt)
    found = compute(target, order, named, method, digits)
    if not method.vectorised:
        warn_of_no_digits(found.digits)
    elif named and not named.rigorous and digits is None:
        assert found.digits is not None
        warn_of_lost_digits(found.digits, named)
    is_entire = target.request(order).plan.is_entire if target.traceable and order else None
    series = [
        Series(part.values, part.errors, method.name, part.digits, is_entire)
        for part in found.by_output(target.shape)
    ]
    for one in series:
        _require_some_range(one)
    return target.layout.pack(series)


def compute(
    target: Target,
    order: int,
    named: Arithmetic | None,
    backend: Backend,
    digits: int | None,
    closely: bool = False,
) -> Counted:
    """With no precision `named`, float64 is raised where it leaves too few digits."""
    arithmetic = named or FLOAT64
    goal = None if digits is None else Goal.of(digits, arithmetic)
    if digits is not None or arithmetic.bits > 53:
        warn_of_long_floats(target)
    if not arithmetic.rigorous and target.has_wide_balls(arithmetic.bits):
        warn("only the midpoint of a ball is used: name a ball precision to keep its radius")
    with naming_the_point(target):
        if goal:
            return _confirmed(target, order, arithmetic, backend, goal)
        if not backend.vectorised:
            return _from_values(target, order, arithmetic, backend)
        if arithmetic.rigorous:
            problem = Problem(target, order, arithmetic, np.arange(target.request(order).count))
            return Counted.enclosed(arithmetic, run_vectorised(backend, problem).coefficients)
        return Blocks(target, order, arithmetic, backend, named is None, closely).counted()


def _from_values(target: Target, order: int, arithmetic: Arithmetic, backend: Backend) -> Counted:
    """SciPy may have a value where its stand-in has none, as for an integral that oscillates."""
    try:
        return _point_by_point(target, order, arithmetic, backend)
    except (ComputationError, LimitError):
        if arithmetic is not FLOAT64 or not (target.traceable and target.trace.has_stand_ins):
            raise
    return _point_by_point(target.as_black_box(), order, arithmetic, backend)


def _point_by_point(
    target: Target, order: int, arithmetic: Arithmetic, backend: Backend
) -> Counted:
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
        return Counted(values, None, None)
    errors = Numbers.of(arithmetic, np.stack([a.error for a in answers], -1), twin)
    return Counted.claimed(values, errors)


def _require_smooth(problem: Problem) -> None:
    """A symmetric stencil would give |x| the slope 0 at 0, and be sure of it."""
    if problem.traceable:
        with suppress(ComputationError):
            problem.taylor()


def _confirmed(
    target: Target, order: int, asked: Arithmetic, backend: Backend, goal: Goal
) -> Counted:
    if not backend.vectorised:
        raise InputError(
            f"digits needs an AD backend, since the truncation error of {backend.name!r} is not "
            "rounding"
        )

    def expand(arithmetic: Arithmetic, lanes: Array) -> Batch:
        return run_vectorised(backend, Problem(target, order, arithmetic, lanes, None, AMPLE))

    request, bits = target.request(order), goal.bits
    start = with_bits(request, asked.bits) if asked.bits > bits + GUARD_BITS else None
    found = Confirmation(request, bits, thorough=True).run(start=start, expand=expand)
    return Counted.confirmed(goal.arithmetic, found, goal.shown)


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
        marked(error, point)
        raise


@contextmanager
def naming_the_point(target: Target) -> Iterator[None]:
    try:
        yield
    except VerifadError as error:
        if (point := point_of(error)) is not None:
            marked(error, None).args = (f"{error} (at {target.describe(point)})",)
        raise


def warn_of_long_floats(target: Target) -> None:
    if found := list(dict.fromkeys(target.long_floats())):
        named = "; ".join(
            f"{x if x.imag else x.real!r} (write {exact_spelling(x)})" for x in found[:3]
        )
        more = f", and {len(found) - 3} more" if len(found) > 3 else ""
        message = (
            f"a float with only 16 digits is taken as it is, and may cap the result: {named}{more}"
        )
        warn(message)
