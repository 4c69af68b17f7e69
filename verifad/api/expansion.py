"""`vf.taylor` and `vf.model`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypedDict, Unpack, overload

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
from verifad.engine.measurement import Measured, Measurement
from verifad.engine.noise import AMPLE, SAFETY_BITS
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
_FALSE_BY_BITS = 0.01  # The measured error has a small one of its own.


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
    """Get a built-in model, or one that a plugin has registered.

    Parameters
    ----------
    name : str
        One of the names that the command ``verifad list`` prints, such as "lsm" or "polar".
    preset : str, optional
        A named set of values for its inputs. ``verifad list NAME`` prints a model's presets.

    Returns
    -------
    Model
        Pass it as the function to `taylor`, `partials` or `verify`, or call it with keywords.

    Raises
    ------
    InputError
        If there is no such model or preset.

    Examples
    --------
    >>> import verifad as vf
    >>> polar = vf.model("polar")
    >>> polar(z1=3, z3=5)["z2"]
    4.0
    >>> vf.taylor(polar, {"z1": 3, "z3": 5}, order=1, wrt="z1")["z2"].derivatives.tolist()
    [4.0, -0.75]
    """
    return installed().model(name).with_preset(preset)


class _Options(TypedDict, total=False):
    wrt: str | Mapping[str, Any] | None
    precision: str | None
    backend: str | Backend
    digits: int | None


# The result has the form of the function's own.
ToDict = Callable[..., Mapping[Any, Any]]
ToSequence = Callable[..., tuple[Any, ...] | list[Any]]
ToNumber = Callable[..., complex]


@overload
def taylor(f: Model, at: Any, order: int, **options: Unpack[_Options]) -> Any: ...
@overload
def taylor(f: ToNumber, at: Any, order: int, **options: Unpack[_Options]) -> Series: ...
@overload
def taylor(f: ToDict, at: Any, order: int, **options: Unpack[_Options]) -> dict[Any, Series]: ...
@overload
def taylor(
    f: ToSequence, at: Any, order: int, **options: Unpack[_Options]
) -> tuple[Series, ...]: ...
@overload
def taylor(f: Callable[..., Any], at: Any, order: int, **options: Unpack[_Options]) -> Any: ...
@isolated
def taylor(
    f: Callable[..., Any],
    at: Any,
    order: int,
    *,
    wrt: str | Mapping[str, Any] | None = None,
    precision: str | None = None,
    backend: str | Backend = "ad",
    digits: int | None = None,
) -> Series | dict[Any, Series] | tuple[Series, ...]:
    """Compute the derivatives of a function by one input, with the number of right digits.

    `f` is called on symbolic values, which record what it does: it is *traced*. So it may be an
    ordinary function that is written with `math`, NumPy and SciPy, or with verifad's `solve`,
    `integrate` and the like. Each root, integral and solution of a differential equation in it
    means the exact one, whatever tolerance it passes to SciPy. To check the trace, `f` is also
    called on floats near the point.

    Parameters
    ----------
    f : callable or Model
        A function whose inputs are numbers, each an argument of its own. Pass one that takes a dict
        as ``lambda **p: f(p)``, and one that takes an array as ``lambda a, b: f([a, b])``. It
        returns a number, or a dict, tuple or 1-D array of numbers.
    at : number, str, array or dict
        The point. For a function of several inputs give a dict, as in ``{"T": 0.5, "n": 1}``;
        inputs with a default may be left out. Arrays give many points at once, and are broadcast
        together. A number may be complex. A float of up to 15 digits means that decimal, here and
        in `f`, so 0.1 is exactly one tenth. Give a longer one as a string.
    order : int
        The highest derivative. All the lower ones are returned too.
    wrt : str or dict, optional
        The name of the input to differentiate by; needed if `at` has several. A dict of weights,
        such as ``{"T": 1, "n": 2}``, gives the derivatives along that direction.
    precision : str, optional
        The arithmetic to work in: "float64", "mp50" for mpmath with 50 digits, "ball50" for proven
        enclosures, and others that ``verifad list`` prints. Rounding may cost any number of its
        digits. By default verifad works in as many as it needs to return float64 numbers with at
        least 8 right digits.
    backend : str or Backend, default "ad"
        The method. "ad" is automatic differentiation. "dd3", "dd5" and "richardson" are finite
        differences, which promise no number of digits. They take the values of the traced function,
        or those of `f` on floats if it cannot be traced.
    digits : int, optional
        Raise the precision until every coefficient has so many right digits. The results are then
        gmpy2 numbers. Finite differences do not take it.

    Returns
    -------
    Series
        With `derivatives`, `coefficients`, `error` and `digits`, whose first axis is the order. If
        `f` returns a dict, the result is a dict of series, and for a tuple, list or array a tuple.

    Raises
    ------
    UndefinedError
        If the derivative does not exist, as at a pole, a kink or a double root.
    ComputationError
        If it could not be computed, as when no root is found.
    TracingError
        If `f` does something that cannot be traced. The message names the line.

    Warns
    -----
    PrecisionWarning
        If a named precision has lost over half its digits, or differences leave no digit at all.

    See Also
    --------
    partials : Mixed derivatives by several named inputs.
    jacobian, hessian : Derivatives by an array of parameters.
    verify : Compare several methods, and see how many digits each has.

    Examples
    --------
    >>> import math, verifad as vf
    >>> series = vf.taylor(math.log, 2, order=3)
    >>> series.derivatives.round(12).tolist()
    [0.69314718056, 0.5, -0.25, 0.25]
    >>> bool(series.digits.min() >= 8)
    True

    A function of two inputs, at three values of one of them:

    >>> power = lambda x, n: x**n
    >>> vf.taylor(power, {"x": [1, 2, 3], "n": 2}, order=1, wrt="x").derivatives[1].tolist()
    [2.0, 4.0, 6.0]

    More digits than float64 has:

    >>> f"{vf.taylor(vf.atan, 1, order=1, digits=30).derivatives[0]:.25f}"
    '0.7853981633974483096156608'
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
    if target.traceable:
        errors = _corrected(target, values, errors)
    return Counted.claimed(values, errors)


def remeasured(target: Target, values: Numbers) -> Measured:
    """The errors of any backend's values, against automatic differentiation with more bits."""
    request = target.request(values.values.shape[1] - 1)
    return Measurement(request, values.arithmetic).of_batch(Batch.unmeasured(values.values))


def _corrected(target: Target, values: Numbers, claimed: Numbers) -> Numbers:
    """The backend's own estimates, except those that prove false. Function values cannot show a
    feature that is as narrow as the rounding of the inputs."""
    try:
        measured = remeasured(target, values).errors
    except (ComputationError, InputError):
        return claimed
    own = mpfr_with(64).log2(claimed.arithmetic.to_mpfr(claimed.values))
    is_false = measured - SAFETY_BITS > own + _FALSE_BY_BITS
    if not is_false.any():
        return claimed
    return values.bounds(np.where(is_false, measured, own))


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
