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
from verifad.evaluation.run import Cost
from verifad.expression.graph import Node
from verifad.plugin.target import Target
from verifad.quadrature.rules import Rule
from verifad.series.implicit import Lift
from verifad.tracing.trace import Layout


class Problem:
    """Asks for the Taylor coefficients of g(t) = f(point + t * direction) at t = 0.

    Backends receive one; they never make one.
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
        """A vectorised backend gets an array of points."""
        self._target, self._arithmetic, self._points = target, arithmetic, point
        self._point = int(np.ravel(point)[0])
        self._frozen, self._cost, self._sampling = frozen or {}, Cost(), sampling
        self._values: dict[Any, Array] = {}
        self._last: Batch | None = None
        self._screen: Callable[[Request, Lift | None], Array] | None = None
        self._refined: dict[int, Problem] = {}
        self._own_rules: dict[Node, Rule] | None = None
        self.order = order
        self.precision = arithmetic.name
        self.bits = arithmetic.bits
        """Of the significand: the rounding unit is 2**-bits."""
        self.needs_error = True
        """False when nobody will read the error estimate."""

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._target.layout.names

    @property
    def traceable(self) -> bool:
        """False for a black box, which has values in float64 and nothing else."""
        return self._target.traceable

    @cached_property
    def position(self) -> Fraction:
        """How large the moving inputs are, in units of t: steps below 2**-bits of it are lost."""
        at: Any = self._target.at(self._point)
        return max(
            (abs(at[n].real) + abs(at[n].imag)) / abs(w.real)
            for n, w in self._target.direction.items()
        )

    def taylor(self, lift: Lift | None = None) -> Array:
        """The coefficients by Taylor arithmetic, with the axes (output, order).

        `lift` replaces the built-in algorithm for the series of each solve.
        """
        request = self._request(self.order)
        if self._screen:
            return self._screen(request, lift)
        engine = replace(self._engine(), sampling=self._sampling)
        self._last = engine.expand(replace(request, lift=lift) if lift else request)
        coefficients = self._last.coefficients
        return coefficients if np.ndim(self._points) else coefficients[..., 0]

    def values(self, offsets: Sequence[Any]) -> Array:
        """g at exact offsets (ints or fractions), by (output, offset). NaN where undefined."""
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

    def noise(self) -> Array:
        """The rounding error of g(0) by output, measured on the graph; zero for a black box."""
        if not self.traceable:
            return np.zeros(len(self.outputs))
        return self._engine().noise(self._request(0))

    def numbers(self, values: Any) -> Array:
        """Exact numbers (ints, Fractions), rounded to the working precision."""
        return self._arithmetic.array(each(exact, np.array(values, dtype=object)))

    def unbounded(self, values: Any) -> Array:
        """Numbers of any type as gmpy2 numbers, which do not overflow when divided by h**k."""
        return each(_to_mpfr, np.asarray(values))

    def refined(self, bits: int) -> "Problem":
        """The same problem with at least this many bits, for stencils that cancel many digits.

        Integrals keep the rule of this precision, so their error is a smooth function of t.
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
        """Make gmpy2 round to this precision. It is in force in `Backend.expand` already."""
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
        if values.imag.any() and offset and not np.iscomplexobj(self._values[0]):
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
