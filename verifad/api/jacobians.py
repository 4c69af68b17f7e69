"""`vf.jacobian` and `vf.hessian`."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from verifad import limits
from verifad.api.digit_count import Counted, digits_text, warn_of_no_digits
from verifad.api.directions import by_directions
from verifad.api.display import Tabular
from verifad.api.expansion import Goal, warn_of_long_floats
from verifad.api.numbers import Numbers
from verifad.arithmetic import FLOAT64, Arithmetic, Array, arithmetic_named
from verifad.arithmetic.ambient import isolated
from verifad.engine.accuracy import Confirmed
from verifad.engine.derivatives import Derivatives
from verifad.engine.partials import highest_partials
from verifad.engine.scales import enough_digits, right_digits
from verifad.errors import UndefinedError, VerifadError, warn
from verifad.plugin.backend import Backend, is_built_in
from verifad.plugin.parameters import takes_them_singly, target_for
from verifad.plugin.problem import Problem
from verifad.plugin.registry import installed
from verifad.plugin.target import Target

_ENTRIES_SHOWN = 25
_FEW_PARAMETERS = 20  # For so many, a limit along each pair of them is not too slow.


class DerivativeArray(Tabular):
    """A Jacobian or a Hessian, as `jacobian` and `hessian` return it.

    The first axes are those of the function's result. The axes of the parameters follow: once in a
    Jacobian, and twice in a Hessian. NumPy's functions take it as the array of its derivatives.

    Attributes
    ----------
    derivatives : ndarray
        The derivatives themselves, with no factorial divided out.
    error : ndarray
        The absolute error of each.
    digits : ndarray
        The number of right digits of each.
    shape : tuple of int
        The shape of those three arrays.
    order : int
        1 for a Jacobian, and 2 for a Hessian.
    precision, backend : str
        The arithmetic of the numbers, and the method that found them.

    Examples
    --------
    >>> import numpy as np, verifad as vf
    >>> slopes = vf.jacobian(lambda p: [p[0] * p[1], p[1] ** 3], [5, 2])
    >>> slopes.derivatives.tolist()
    [[2.0, 5.0], [0.0, 12.0]]
    >>> round(float(np.linalg.det(slopes)), 9)
    24.0
    """

    def __init__(self, found: Counted, order: int, backend: str) -> None:
        self._values, self._errors, self._digits = found.values, found.errors, found.digits
        self.order, self.backend, self.precision = order, backend, found.values.precision

    @cached_property
    @isolated
    def derivatives(self) -> Array:
        """The derivatives, as an array."""
        return self._values.public("derivatives")

    @cached_property
    @isolated
    def error(self) -> Array | None:
        """Each derivative's absolute error. None only from a backend that gives no estimate."""
        return self._errors.public_errors() if self._errors else None

    @property
    def digits(self) -> Array | None:
        """Each derivative's right digits. The error of a 0 is compared with the other entries."""
        return self._digits

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the function's result, and then that of the parameters, once or twice."""
        return self._values.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.derivatives, dtype=dtype, copy=copy is not False)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        def first(numbers: Numbers) -> Numbers:
            return replace(numbers, values=numbers.values.flat[:_ENTRIES_SHOWN])

        size, kind = self._values.values.size, "Jacobian" if self.order == 1 else "Hessian"
        indices = (np.unravel_index(i, self.shape) for i in range(min(size, _ENTRIES_SHOWN)))
        columns: dict[str, Any] = {"index": [list(map(int, index)) for index in indices]}
        columns["derivative"] = first(self._values).text()
        if self._errors and self._digits is not None and not self._values.arithmetic.rigorous:
            columns["error"] = first(self._errors).text(2)
            columns["digits"] = map(digits_text, self._digits.flat[:_ENTRIES_SHOWN])
        title = f"{kind} of shape {self.shape} by {self.backend} in {self.precision}"
        title += f" (the first {_ENTRIES_SHOWN} entries shown)" if size > _ENTRIES_SHOWN else ""
        return title, list(columns), list(map(list, zip(*columns.values(), strict=True)))


@isolated
def jacobian(
    f: Any,
    x: Any,
    *,
    precision: str | None = None,
    backend: str | Backend = "ad",
    digits: int | None = None,
) -> DerivativeArray:
    """Compute the first derivatives of a function by an array of parameters.

    Parameters
    ----------
    f : callable
        A function of one array, like those that SciPy's optimisers take. It returns a number or an
        array, and may use all that a function for `taylor` may. If yours takes its parameters one
        by one, pass ``lambda p: f(*p)``.
    x : array_like
        The real parameters at which to differentiate.
    precision : str, optional
        The arithmetic of the results. Unlike in `taylor`, one above float64, such as "mp50", keeps
        all its digits. By default the results are float64 numbers with at least 8 right digits.
    backend : str or Backend, default "ad"
        The method. "ad" is automatic differentiation. "dd3", "dd5" and "richardson" are finite
        differences, which promise no number of digits, but also take a function that cannot be
        traced.
    digits : int, optional
        Raise the precision until every derivative has so many right digits.

    Returns
    -------
    DerivativeArray
        With `derivatives`, `error` and `digits`. Entry ``[i, j]`` is the derivative of ``f(x)[i]``
        by ``x[j]``. If `f` returns one number, this is its gradient.

    Raises
    ------
    UndefinedError, ComputationError, TracingError
        As `taylor` does.

    Examples
    --------
    >>> import numpy as np, verifad as vf
    >>> t = np.array([0.0, 1.0, 2.0])
    >>> vf.jacobian(lambda p: p[0] * np.exp(p[1] * t), [3, 0]).derivatives.tolist()
    [[1.0, 0.0], [1.0, 3.0], [1.0, 6.0]]
    """
    return _derivatives(f, x, 1, precision, backend, digits)


@isolated
def hessian(
    f: Any,
    x: Any,
    *,
    precision: str | None = None,
    backend: str | Backend = "ad",
    digits: int | None = None,
) -> DerivativeArray:
    """Compute the second derivatives of a function by an array of parameters.

    Parameters
    ----------
    f : callable
        A function of one array, like those that SciPy's optimisers take. It returns a number or an
        array, and may use all that a function for `taylor` may. If yours takes its parameters one
        by one, pass ``lambda p: f(*p)``.
    x : array_like
        The real parameters at which to differentiate.
    precision : str, optional
        The arithmetic of the results. Unlike in `taylor`, one above float64, such as "mp50", keeps
        all its digits. By default the results are float64 numbers with at least 8 right digits.
    backend : str or Backend, default "ad"
        The method. "ad" is automatic differentiation. "dd3", "dd5" and "richardson" are finite
        differences, which promise no number of digits, but also take a function that cannot be
        traced.
    digits : int, optional
        Raise the precision until every derivative has so many right digits.

    Returns
    -------
    DerivativeArray
        With `derivatives`, `error` and `digits`. Entry ``[i, j]`` is the derivative by ``x[i]`` and
        ``x[j]``. If `f` returns an array, its axes come before these two.

    Raises
    ------
    UndefinedError, ComputationError, TracingError
        As `taylor` does.

    Examples
    --------
    >>> import verifad as vf
    >>> vf.hessian(lambda p: p[0] ** 3 * p[1], [2, 5]).derivatives.tolist()
    [[60.0, 12.0], [12.0, 0.0]]
    """
    return _derivatives(f, x, 2, precision, backend, digits)


def _derivatives(
    f: Any, x: Any, order: int, precision: str | None, backend: str | Backend, digits: int | None
) -> DerivativeArray:
    named = None if precision is None else arithmetic_named(precision)
    method, (target, shape) = installed().backend(backend), target_for(f, x)
    try:
        target.layout  # noqa: B018
    except VerifadError as error:
        if takes_them_singly(f, len(target.points)):
            error.args = (
                f"{error}. It got one array: for separate arguments pass lambda p: f(*p)",
            )
        raise
    count = len(target.layout.names) * len(target.points) ** order
    limits.enforce("the number of derivatives", count, limits.ARRAY_ENTRIES)
    if method.vectorised and is_built_in(method, Problem(target, order, FLOAT64, np.arange(1))):
        found = _by_sweeps(target, order, named, digits)
    else:
        found = by_directions(target, order, named, method, digits)
        warn_of_no_digits(found.digits, by_order=False)
    whole = (*target.layout.keys, *shape * order)
    return DerivativeArray(found.reshaped(whole), order, method.name)


def _by_sweeps(target: Target, order: int, named: Arithmetic | None, digits: int | None) -> Counted:
    arithmetic = named or FLOAT64
    goal = Goal(arithmetic, arithmetic.bits) if digits is None else Goal.of(digits, arithmetic)
    if digits is not None or arithmetic.bits > FLOAT64.bits:
        warn_of_long_floats(target)
    request = target.request(order)
    if arithmetic.rigorous:
        return Counted.enclosed(arithmetic, Derivatives(request).enclosed(arithmetic)[:, None])
    try:
        return _measured(Derivatives(request), goal, raising=named is None)
    except UndefinedError as error:
        is_small = len(target.points) <= _FEW_PARAMETERS and request.plan.program.has_branches
        if not is_small or (request.plan.width > 1 and not target.trace.has_ties):
            raise
        # The formula of a gradient has no value between two branches, though they may join.
        try:
            return Counted.confirmed(
                goal.arithmetic, highest_partials(request, goal.bits), goal.shown
            )
        except UndefinedError:
            raise error from None


def _measured(method: Derivatives, goal: Goal, raising: bool) -> Counted:
    if goal.arithmetic is not FLOAT64:
        entries, source = method.confirmed(goal.bits)
        return Counted.confirmed(goal.arithmetic, Confirmed(*entries, source), goal.shown)
    values, errors, scales = method.in_float64(raising)
    found = Numbers(FLOAT64.name, values)
    right = right_digits(errors, scales, FLOAT64.bits)
    if right.min() < enough_digits(FLOAT64):
        warn(
            f"float64 leaves some derivatives as few as {int(right.min())} digits: see .error, or "
            "ask for digits="
        )
    return Counted(found, found.bounds(errors), right)
