"""What a backend is given: one function, one direction, one precision."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, each, mpfr_with
from verifad.arithmetic.exact import exact, mpfr_from_parts
from verifad.arithmetic.mp import Mp
from verifad.engine.batches import Batch, Engine
from verifad.engine.escalation import STENCIL
from verifad.engine.execution import compiles
from verifad.engine.noise import Sampling
from verifad.engine.request import Request
from verifad.errors import ComputationError, InputError, RangeError, UndefinedError
from verifad.evaluation.perturbation import fits
from verifad.evaluation.run import Cost
from verifad.expression.graph import Node
from verifad.plugin.target import Target
from verifad.quadrature.rules import Rule
from verifad.series.implicit import Lift
from verifad.tracing.trace import Layout


class Problem:
    """What a backend is asked for: the Taylor coefficients of a function of one variable.

    That function is g(t) = f(point + t * direction), where f is the user's, and the coefficients
    are wanted at t = 0. The direction is what `wrt` names. `Backend.expand` receives a problem; you
    never make one.

    Attributes
    ----------
    order : int
        The highest order that is wanted.
    outputs : tuple of str
        The names of the function's outputs.
    precision : str
        The name of the working precision, such as "float64".
    bits : int
        The length of its significand: rounding changes a number by up to 2**-bits of its size.
    position : Fraction
        How large the inputs that move are, in units of t.
    traceable : bool
        False for a black box: a function that can only be called on floats.
    needs_error : bool
        False if nobody will read the error estimate, so that the backend may skip it.

    Examples
    --------
    For f(x) = x**2 at x = 3, g(t) is (3 + t)**2 = 9 + 6 t + t**2:

    >>> import verifad as vf
    >>> class Curious(vf.Backend):
    ...     name = "curious"
    ...     def expand(self, problem):
    ...         print(problem.order, problem.outputs, problem.values([-1, 0, 1]).tolist())
    ...         return vf.Expansion(problem.taylor())
    >>> series = vf.taylor(lambda x: x**2, 3, order=2, precision="float64", backend=Curious())
    2 ('value',) [[4.0, 9.0, 16.0]]
    >>> series.coefficients.tolist()
    [9.0, 6.0, 1.0]
    """

    def __init__(
        self,
        target: Target,
        order: int,
        arithmetic: Arithmetic,
        point: int | Array = 0,
        frozen: dict[Node, Rule] | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        """Only verifad calls this. A vectorised backend gets an array of points."""
        self._target, self._arithmetic, self._points = target, arithmetic, point
        self._point = int(np.ravel(point)[0])
        self._frozen, self._cost, self._sampling = frozen or {}, Cost(), sampling
        self._values: dict[Any, Array] = {}
        self._is_complex = False
        self._last: Batch | None = None
        self._screen: Callable[[Request, Lift | None], Array] | None = None
        self._refined: dict[int, Problem] = {}
        self._own_rules: dict[Node, Rule] | None = None
        self.order = order
        self.precision = arithmetic.name
        self.bits = arithmetic.bits
        self.needs_error = True

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the function's outputs, in the order of the rows of an `Expansion`.

        Returns
        -------
        tuple of str
            The keys of a dict, "0", "1" and so on for a tuple, or "value" for a single number.
        """
        return self._target.layout.names

    @property
    def traceable(self) -> bool:
        """Whether verifad could record the function's operations.

        Returns
        -------
        bool
            False for a black box, such as a call of a compiled library. That has `values` in
            float64, and no `taylor`.
        """
        return self._target.traceable

    @cached_property
    def position(self) -> Fraction:
        """How large the inputs that move are, in units of t.

        Returns
        -------
        Fraction
            The largest size of such an input over its weight in the direction. A step below
            2**-bits of this is lost in rounding.
        """
        at: Any = self._target.at(self._point)
        return max(
            (abs(at[n].real) + abs(at[n].imag)) / abs(w.real)
            for n, w in self._target.direction.items()
        )

    def taylor(self, lift: Lift | None = None) -> Array:
        """The coefficients by verifad's own method, which does arithmetic on truncated series.

        Parameters
        ----------
        lift : callable, optional
            Your own algorithm for the series of a root. It is called with an `ImplicitSystem` for
            each solve in the function, and returns the series of the unknowns.

        Returns
        -------
        ndarray
            The axes are (output, order). A `vectorised` backend may get a third, for the points.

        Raises
        ------
        TracingError
            If the function is not `traceable`.
        """
        request = self._request(self.order)
        if self._screen:
            return self._screen(request, lift)
        engine = replace(self._engine(), sampling=self._sampling)
        self._last = engine.expand(replace(request, lift=lift) if lift else request)
        coefficients = self._last.coefficients
        return coefficients if np.ndim(self._points) else coefficients[..., 0]

    def values(self, offsets: Sequence[Any]) -> Array:
        """Evaluate g in the working precision. Values are remembered, so asking again is cheap.

        Parameters
        ----------
        offsets : sequence of int or Fraction
            The values of t, as exact numbers.

        Returns
        -------
        ndarray
            The axes are (output, offset). It holds NaN where g has no value.

        Raises
        ------
        InputError
            In a `ball` precision, since values prove nothing about derivatives.
        VerifadError
            If g(0) itself has no value.
        """
        if self._arithmetic.rigorous:
            raise InputError(
                "function values prove nothing about derivatives: use an AD backend with balls"
            )
        # gmpy2's fractions hash ten times as fast as Python's.
        wanted = [t if type(t) is gmpy2.mpq else gmpy2.mpq(exact(t).real) for t in offsets]
        if not self._values:
            self._values[0] = self._centre()
        missing = [offset for offset in dict.fromkeys(wanted) if offset not in self._values]
        if missing:
            self._values.update(
                zip(missing, self._evaluate([exact(t).real for t in missing]).T, strict=True)
            )
        return np.array([self._values[offset] for offset in wanted]).T

    def is_exact(self, offsets: Sequence[Any]) -> bool:
        """Tell whether the working precision holds the inputs that move without rounding them.

        Parameters
        ----------
        offsets : sequence of int or Fraction
            Values of t.

        Returns
        -------
        bool
            True if no such input is rounded at any of the offsets.
        """
        at = self._target.at(self._point)
        return all(
            fits(at[name] + weight * exact(t).real, self.bits)
            for name, weight in self._target.direction.items()
            for t in offsets
        )

    def noise(self, *, exact_inputs: bool = False) -> Array:
        """Measure how far rounding moves g(0).

        Parameters
        ----------
        exact_inputs : bool, default False
            Leave out the rounding of the inputs that move. This is the noise at offsets for which
            `is_exact` holds.

        Returns
        -------
        ndarray
            An absolute error for each output. For a black box it is not measured, and is 0.
        """
        if not self.traceable:
            return np.zeros(len(self.outputs))
        return self._engine().noise(
            self._request(0), self._target.direction if exact_inputs else ()
        )

    def numbers(self, values: Any) -> Array:
        """Round exact numbers to the working precision, such as the weights of a formula.

        Parameters
        ----------
        values : array_like of int or Fraction
            The exact numbers.

        Returns
        -------
        ndarray
            Of the same shape, with numbers that can be combined with those from `values`.
        """
        return self._arithmetic.array(each(exact, np.array(values, dtype=object)))

    def unbounded(self, values: Any) -> Array:
        """Convert numbers to gmpy2's, whose range is so wide that dividing by step**k is safe.

        Parameters
        ----------
        values : array_like
            Real or complex numbers of Python, NumPy, mpmath or gmpy2.

        Returns
        -------
        ndarray
            Of the same shape, with gmpy2's `mpfr` or `mpc` numbers.
        """
        return each(_to_mpfr, np.asarray(values))

    def refined(self, bits: int) -> "Problem":
        """The same problem in a higher precision, for a formula that cancels many digits.

        Integrals keep the sample points of this precision. So they get no more accurate, but their
        error is a smooth function of t, which differences do not magnify.

        Parameters
        ----------
        bits : int
            The least number of bits that is wanted.

        Returns
        -------
        Problem
            One that works in gmpy2's numbers. Compute with them inside its `active`.
        """
        if self._own_rules is None:
            request = self._request(self.order)
            self._own_rules = self._frozen or (
                self._engine().expand(request).rules if request.plan.depth else {}
            )
        bits = -(-bits // 32) * 32
        if bits not in self._refined:
            self._refined[bits] = Problem(
                self._target, self.order, mpfr_with(bits), self._points, self._own_rules
            )
            self._refined[bits]._cost = self._cost
        return self._refined[bits]

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make gmpy2's arithmetic round to this problem's precision, in a `with` block.

        The problem that `Backend.expand` receives is active already; one from `refined` is not.

        Returns
        -------
        context manager
            It restores the earlier precision on leaving.
        """
        with mpfr_with(self.bits).active(), self._arithmetic.active():
            yield

    def _engine(self) -> Engine:
        return Engine(self._arithmetic, frozen=self._frozen, cost=self._cost)

    def _request(self, order: int) -> Request:
        return self._target.request(order).take(np.atleast_1d(self._points))

    def _centre(self) -> Array:
        if self.traceable or self._arithmetic is not FLOAT64:
            values = self._engine().expand(self._request(0)).coefficients[:, 0, 0]
            if self._arithmetic.native and values.dtype == object:
                raise RangeError(f"the value is outside the range of {self.precision}")
            return values
        values = self._black_box(0, strict=True)
        if not np.isfinite(values).all():
            raise UndefinedError("the function's value is not finite")
        return values

    def _evaluate(self, offsets: list[Fraction]) -> Array:
        if not self.traceable:
            return np.stack([self._black_box(offset) for offset in offsets], axis=1)
        own, request = self._arithmetic, self._request(0).moved(list(offsets))
        # gmpy2 has mpmath's bits and rounding, and is eight times as fast on a large model.
        twin = mpfr_with(own.bits) if isinstance(own, Mp) and compiles(request, own) else own
        engine = replace(self._engine(), arithmetic=twin, tolerant=True, table=STENCIL)
        values = engine.expand(request).coefficients[:, 0]
        return (
            own.array(values)
            if values.dtype == object and (own.native or twin is not own)
            else values
        )

    def _black_box(self, offset: Any, strict: bool = False) -> Array:
        self._cost.solves += 1
        result = self._target.call_plain(self._point, offset, strict)
        if result is None:
            return np.full(len(self.outputs), math.nan)
        layout, numbers = Layout.split(result)
        if layout != self._target.layout:
            raise ComputationError("the function's outputs change from point to point")
        values = np.array([complex(number) for number in numbers])
        if not offset:
            self._is_complex = any(map(np.iscomplexobj, numbers)) or bool(values.imag.any())
        if values.imag.any() and not self._is_complex:
            return np.full(len(self.outputs), math.nan)  # Python's (-1.0) ** 0.5 turns complex
        return values if values.imag.any() else values.real


# Functions, so that backends do not find them among a problem's methods.


def truncated(problem: Problem, order: int) -> Problem:
    """To a lower order and without an error estimate, sharing the function values."""
    shorter = copy.copy(problem)
    shorter.order, shorter.needs_error = order, False
    return shorter


def last_run(problem: Problem) -> tuple[dict[Node, Rule], int]:
    """The quadrature rules that a backend's run used, and the most bits that its series took."""
    used = problem._last
    return (used.rules, used.widest) if used else (problem._own_rules or {}, 0)


def cost_of(problem: Problem) -> Cost:
    return problem._cost


def _to_mpfr(value: Any) -> Any:
    if isinstance(value, float):
        return gmpy2.mpfr(value, 53)
    if isinstance(value, gmpy2.mpfr | gmpy2.mpc):
        return value
    if hasattr(value, "_mpf_"):
        return mpfr_from_parts(value._mpf_)
    if hasattr(value, "_mpc_") or np.iscomplexobj(value):
        real, imag = _to_mpfr(value.real), _to_mpfr(value.imag)
        return gmpy2.mpc(real, imag, max(real.precision, imag.precision))
    if isinstance(value, np.longdouble) and np.isfinite(value):
        return gmpy2.mpfr(Fraction(*value.as_integer_ratio()), 128)
    return gmpy2.mpfr(value) if isinstance(value, int | Fraction) else gmpy2.mpfr(float(value), 53)
