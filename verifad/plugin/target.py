"""A function together with the points and the direction that it is asked about."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from numbers import Complex
from typing import Any

import numpy as np

from verifad import limits
from verifad.arithmetic import Array, each
from verifad.arithmetic.ambient import as_the_caller
from verifad.arithmetic.exact import ComplexFraction, Exact, Uncertain, exact
from verifad.arithmetic.roundings import is_long_float
from verifad.arithmetic.text import spelled
from verifad.engine.request import Request
from verifad.errors import InputError, TracingError, UndefinedError, VerifadError, warn
from verifad.expression.graph import Node
from verifad.plugin.model import Model, is_number
from verifad.tracing.attempts import first_trace
from verifad.tracing.blame import Place
from verifad.tracing.branches import pinned
from verifad.tracing.rebinding import Stored, rebound
from verifad.tracing.recording import as_node, current
from verifad.tracing.sampling import Sampler
from verifad.tracing.trace import Layout, Points, Trace, trace
from verifad.tracing.traced import Formula, Traced

_WHOLE_FLOATS = 2**53
_ONLY_ARGUMENTS = ". A global, or an entry of a dict or an array, must be made an argument first"
_EACH_A_POINT = (
    ". Each entry of `at` is a point of its own: for a function of an array, call vf.jacobian or "
    "vf.hessian"
)
_BY_NAME = ", as in {'a': 1, 'b': 2} or --at a=1,b=2"


class Target:
    def __init__(self, f: Any, at: Any, wrt: Any, afresh: bool = False) -> None:
        """A model keeps its trace, unless that is made `afresh`."""
        if not callable(f):
            raise InputError(f"expected a function or a model, not {type(f).__name__}")
        self.model = f if isinstance(f, Model) else None
        if self.model and afresh:
            self.model._traces.clear()
        self._traceable_call: Callable[[dict[str, Any]], Any] = self.call
        self.function: Callable[..., Any] = f.function if self.model else f
        described = self.model or Model("function", self.function)
        self._parameters = described._parameters
        self._positional: str | None = None
        self._requests: dict[int, Request] = {}
        self._stored: Stored = {}
        self.given = self._named(at, wrt)
        defaults = dict(described.defaults)
        if self._positional and not inspect.isfunction(self.function):
            defaults = {}
        inputs = defaults | self.given
        self._check_names(inputs)
        self.direction = self._direction(wrt, inputs)
        self._options = {name: v for name, v in inputs.items() if v is None or isinstance(v, bool)}
        self._raw = {name: v for name, v in inputs.items() if name not in self._options}
        self._formulas = {
            name: as_node(v) for name, v in self._raw.items() if isinstance(v, Formula)
        }
        arrays = {
            name: _numbers(name, 0 if name in self._formulas else v)
            for name, v in self._raw.items()
        }
        try:
            self.shape = np.broadcast_shapes(*{array.shape for array in arrays.values()})
        except ValueError:
            shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items() if a.shape)
            raise InputError(f"the inputs' shapes do not broadcast: {shapes}") from None
        if not math.prod(self.shape):
            raise InputError("there are no points: an input is an empty array")
        self.points = {
            name: (a if a.size == 1 else np.broadcast_to(a, self.shape)).ravel()
            for name, a in arrays.items()
        }

    def _named(self, at: Any, wrt: Any) -> dict[str, Any]:
        if at is None or isinstance(at, Mapping):
            return dict(at or {})
        first = next(iter(self._parameters.values()), None)
        is_nameless = first and first.kind is first.POSITIONAL_ONLY and len(self._parameters) == 1
        if is_nameless and isinstance(wrt, str):  # Then any name will do.
            self._parameters, first = {}, None
        name = wrt if isinstance(wrt, str) else self.model.wrt if self.model else None
        if name is None or not self._parameters:
            name = name or (first.name if first and first.kind is not first.VAR_POSITIONAL else "x")
        if (
            first is None
            or first.kind is first.VAR_POSITIONAL
            or (name == first.name and first.kind is not first.KEYWORD_ONLY)
        ):
            self._positional = name
        return {name: at}

    def _check_names(self, inputs: dict[str, Any]) -> None:
        named = {
            n: p
            for n, p in self._parameters.items()
            if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        }
        if not any(p.kind is p.VAR_KEYWORD for p in self._parameters.values()):
            for name in inputs:
                if name not in named and name != self._positional:
                    raise InputError(
                        f"unknown input {name!r}; the inputs are: {', '.join(named) or 'none'}"
                        + _ONLY_ARGUMENTS
                    )
        for name, parameter in named.items():
            if name not in inputs and parameter.default is parameter.empty:
                raise InputError(
                    f"input {name!r} has no default: give it a value in `at`" + _BY_NAME
                )

    def _direction(self, wrt: Any, inputs: dict[str, Any]) -> dict[str, Exact]:
        if wrt is None:
            candidates = (
                [self.model.wrt] if self.model and self.model.wrt else list(self.given or inputs)
            )
            if len(candidates) != 1:
                raise InputError(
                    "say which input to differentiate by (wrt): "
                    f"{', '.join(inputs) or 'there is none'}"
                )
            wrt = candidates[0]
        if not isinstance(wrt, str | Mapping):
            raise InputError(
                "wrt is an input's name, or a mapping of names to weights; vf.partials takes a "
                "list of names"
            )
        weights = {
            name: exact(weight)
            for name, weight in ({wrt: 1} if isinstance(wrt, str) else wrt).items()
        }
        for name, weight in weights.items():
            if inputs.get(name) is None or isinstance(inputs[name], bool):
                raise InputError(
                    f"unknown input {name!r} to differentiate by; the inputs are: "
                    f"{', '.join(inputs)}{_ONLY_ARGUMENTS}"
                )
            if isinstance(weight, ComplexFraction):
                raise InputError("the weights of a direction must be real")
        if not any(weights.values()):
            raise InputError("a direction needs a weight that is not zero")
        return {name: weight for name, weight in weights.items() if weight}

    def along(self, weights: Mapping[str, Exact]) -> "Target":
        """The same function and points, with its trace, in another direction."""
        self.layout  # noqa: B018
        other = copy.copy(self)
        other.direction, other._requests = dict(weights), {}
        return other

    def as_black_box(self) -> "Target":
        self.layout  # noqa: B018
        other = copy.copy(self)
        vars(other)["_traced"] = TracingError("its graph has no value here")
        return other

    def call(self, inputs: dict[str, Any]) -> Any:
        keywords = self._options | inputs
        positional = [keywords.pop(self._positional)] if self._positional else []
        with as_the_caller(), rebound(self.function, self._stored) as function:
            return function(*positional, **keywords)

    @cached_property
    def _traced(self) -> Trace | TracingError:
        """Inputs that do not move may be counts or switches, so they are held fixed if need be."""
        cache = self.model._traces if self.model else {}
        key = (*self.points, *self._options.items())
        if (result := cache.get(key)) is None:
            if isinstance(found := self._first_trace(), TracingError):
                return found
            result = found
            if self._traceable_call == self.call and result.holds_elsewhere:
                cache[key] = result
        for message in result.warnings:
            warn(message)
        return result.shifted(self._formulas) if self._formulas else result

    def _first_trace(self) -> Trace | TracingError:
        fixed = {n: v for n, v in self._raw.items() if n not in self.direction and is_number(v)}

        def held(inputs: dict[str, Any]) -> Any:
            return self.call(inputs | {n: _held(v) for n, v in fixed.items()})

        points, count = Points(self.points, self._formulas, self.direction), math.prod(self.shape)
        options = tuple(self._options.items())
        sampler = Sampler(self.call, self._nearest_floats, points, self._weights, count, options)
        rounded = self._call_rounded if self._raw.keys() - self.direction.keys() else None
        attempt, result = first_trace([self.call, held] if fixed else [self.call], rounded, sampler)
        self._traceable_call = attempt.call
        return result

    def _call_rounded(self, inputs: dict[str, Any]) -> Any:
        """With plain numbers for the inputs that do not move."""
        state, plain = current(), {}
        assert state is not None
        for name, values in self._distinct_values.items():
            own = pinned(as_node(inputs[name]), values, state) if len(values) > 1 else values[0]
            is_whole = np.asarray(self._raw[name]).dtype.kind in "iu"
            plain[name] = int(own) if is_whole else self._float(name, own, 0)
        return self.call(inputs | plain)

    @cached_property
    def _distinct_values(self) -> dict[str, list[Any]]:
        """Of each input that does not move. Complex ones cannot be told apart by branches."""
        found = {n: set(x.tolist()) for n, x in self.points.items() if n not in self.direction}
        for name, values in found.items():
            limits.enforce(
                f"the number of values of {name!r}, which must be plain numbers here,",
                len(values),
                limits.ROUNDED_VALUES,
            )
        return {
            name: sorted(map(exact, values), key=lambda x: x.real)
            for name, values in found.items()
            if len(values) == 1 or not any(x.imag for x in values)
        }

    def as_defined(self, point: int) -> tuple[tuple[Node, ...], dict[str, Node]]:
        """The outputs and inputs of a new trace, in which constructs carry their definitions."""
        if self.trace.has_state:  # a new trace would be of another function
            return self.trace.graph.outputs, self.trace.graph.inputs

        def call(inputs: dict[str, Any]) -> Any:
            shifted = {name: inputs[name] + Traced(x) for name, x in self._formulas.items()}
            return self._traceable_call(inputs | shifted)

        points = Points(self.points, {}, self.direction).take(np.array([point]))
        names, manner = list(self.trace.graph.inputs), self.trace.manner
        graph = trace(call, names, points, defining=True, manner=manner).graph
        return graph.outputs, graph.inputs

    @property
    def traceable(self) -> bool:
        return isinstance(self._traced, Trace)

    @property
    def trace(self) -> Trace:
        if isinstance(self._traced, TracingError):
            self._report_a_plain_bug(self._traced.__cause__)
            raise TracingError(
                f"{self._traced}. As it is, only the difference backends in float64 can take the "
                "function"
            ) from self._traced.__cause__
        return self._traced

    def _report_a_plain_bug(self, cause: BaseException | None) -> None:
        """An error that floats meet too has nothing to do with tracing."""
        if cause is not None and not Place(cause).spelling:
            try:
                self.call(self._floats(0))
            except Exception as error:
                if type(error) is type(cause):
                    raise _raised(InputError, error, self._hint_for(error)) from error

    def _hint_for(self, error: Exception) -> str:
        """A function of an array stumbles over a number where it indexes or unpacks it."""
        if self._positional and self.shape and isinstance(error, TypeError | IndexError):
            return _EACH_A_POINT
        return ""

    @cached_property
    def layout(self) -> Layout:
        return (
            self.trace.layout
            if self.traceable
            else Layout.split(self.call_plain(0, 0, strict=True))[0]
        )

    def _floats(self, point: int, offset: Any = 0) -> dict[str, Any]:
        return {name: self._float(name, value, offset) for name, value in self.at(point).items()}

    def _float(self, name: str, value: Exact, offset: Any) -> Any:
        moved = complex(value + self.direction.get(name, 0) * offset)
        moved += complex(self._raw[name]) if name in self._formulas else 0
        keep = name not in self.direction and isinstance(self._raw[name], int)
        return self._raw[name] if keep else moved if moved.imag else moved.real

    def _nearest_floats(self, point: int) -> dict[str, Any]:
        inputs = dict.fromkeys(self.points, math.inf)
        for name, value in self.at(point).items():
            with suppress(OverflowError, VerifadError):
                inputs[name] = self._float(name, value, 0)
        return inputs

    def call_plain(self, point: int, offset: Any, strict: bool = False) -> Any:
        """The function as a black box, on Python floats; None where it raises."""
        inputs = self._floats(point, offset)
        try:
            return self.call(inputs)
        except (ArithmeticError, ValueError, RuntimeError) as error:
            if not strict:
                return None
            if isinstance(error, VerifadError):
                raise
            raise _raised(UndefinedError, error) from error
        except Exception as error:
            raise _raised(InputError, error) from error

    def at(self, point: int) -> dict[str, Exact]:
        return {
            name: exact(values[point if len(values) > 1 else 0])
            for name, values in self.points.items()
        }

    def inputs_text(self, point: int) -> dict[str, str]:
        return {
            name: repr(self._raw[name]) if name in self._formulas else _shown(value)
            for name, value in self.at(point).items()
        }

    def label(self, point: int) -> dict[str, str]:
        """The inputs that were given, that move, or that name the model's own points, as text."""
        named = {*self.given, *self.direction}.union(*(self.model.points if self.model else ()))
        return {name: text for name, text in self.inputs_text(point).items() if name in named}

    def direction_text(self) -> dict[str, str]:
        return {name: spelled(weight) for name, weight in self.direction.items()}

    def describe(self, point: int) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.label(point).items())

    @property
    def _weights(self) -> dict[str, Array]:
        return {name: np.array([x], dtype=object) for name, x in self.direction.items()}

    def request(self, order: int) -> Request:
        if order not in self._requests:
            graph = self.trace.graph
            self._requests[order] = Request(graph, self.points, self._weights, int(order))
        return self._requests[order]

    def has_wide_balls(self, bits: int) -> bool:
        numbers = (x for array in self.points.values() if array.dtype == object for x in array)
        return any(type(x) is Uncertain and x.radius * 2 ** (bits - 4) > abs(x) for x in numbers)

    def long_floats(self) -> list[complex]:
        found = list(self.trace.long_floats)
        for value in self._raw.values():
            numbers: Any = (
                [] if isinstance(value, Formula) else np.asarray(value, dtype=object).flat
            )
            found += [
                complex(x)
                for x in numbers
                if isinstance(x, Complex) and (is_long_float(x.real) or is_long_float(x.imag))
            ][:1]
        return found


def _raised(kind: type[VerifadError], error: Exception, hint: str = "") -> VerifadError:
    cause = f"the function raised {type(error).__name__}: {error}"
    return kind(Place(error).added_to(cause) + hint)


def _held(value: Any) -> Any:
    number = as_node(value)
    whole = (
        number.op == "constant"
        and not isinstance(value, float)
        and getattr(number.data, "denominator", 0) == 1
    )
    return int(number.data) if whole else Traced(number)


def _shown(value: Any) -> str:
    text = spelled(exact(value))
    return (
        repr(float(value))
        if len(text) > 20
        and not isinstance(value, ComplexFraction)
        and abs(value) < 1e300
        and float(value) == value
        else text
    )


_exact_scalar = lru_cache(maxsize=256, typed=True)(exact)  # defaults come again with every call


def _as_floats(value: Any) -> Array | None:
    """An array or a list in float64 or its complex type, if that changes no number's meaning."""
    if type(value) in (list, tuple) and set(map(type, value)) == {float}:
        return np.array(value)
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind in "iu" and value.size and abs(value.astype(float)).max() < _WHOLE_FLOATS:
        return value.astype(float)
    return value if value.dtype in (np.float64, np.complex128) else None


def _numbers(name: str, value: Any) -> Array:
    """Floats as they are, which is quick; anything else as exact numbers."""
    try:
        if isinstance(value, int | float | str | Decimal | Fraction):
            return np.array(_exact_scalar(value), dtype=object)
        if (floats := _as_floats(value)) is not None and np.isfinite(floats).all():
            return floats
        if isinstance(value, np.ndarray) and value.dtype.kind in "fc":
            return np.array([exact(x) for x in value.flat], dtype=object).reshape(value.shape)
        return each(
            lambda x: exact(x._number() if isinstance(x, Traced) else x),
            np.array(value, dtype=object),
        )
    except (InputError, ValueError) as error:
        raise InputError(f"input {name!r}: {error}") from None
