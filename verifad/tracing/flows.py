"""Differential equations, as a function uses them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from verifad import limits
from verifad.constructs.flows.field import Field, depends
from verifad.constructs.flows.flow import Flow, Readout
from verifad.constructs.flows.freezing import has_branches_in_arrays
from verifad.errors import InputError
from verifad.expression.graph import HALF, Node, constant, make, variable
from verifad.expression.mirror import IMAGINARY_UNIT, imaginary_part, real_part
from verifad.stepping.equations import Event
from verifad.stepping.trajectory import Place
from verifad.tracing.arrays import wrapped
from verifad.tracing.calling import call_body
from verifad.tracing.constructs import as_vector
from verifad.tracing.flow_results import OdeResult, Solved
from verifad.tracing.non_finite import no_value
from verifad.tracing.recording import as_node, current
from verifad.tracing.traced import build

Function = Callable[..., Any]
_BESIDE = constant(Fraction(37, 1000))  # A body is checked so far off its start.
_ENDLESS = 2**64  # It stands for an infinite end, which an event must come before.


def solve_ivp(
    f: Function,
    t_span: Sequence[Any],
    y0: Any,
    *,
    t_eval: Any = None,
    events: Function | Sequence[Function] | None = None,
    args: Sequence[Any] = (),
) -> OdeResult:
    """Solve dy/dt = f(t, y, *args), inside a function that is differentiated.

    There is no method, step or tolerance to choose. The equation may be stiff, complex, or have
    branches, and anything may depend on the inputs.

    Parameters
    ----------
    f : callable
        The right side. It gets the time and an array of the states, and returns their slopes.
    t_span : pair of numbers
        The first and the last time. The last may be earlier, or infinite if an event is terminal.
    y0 : sequence of numbers
        The states at the first time.
    t_eval : sequence of numbers, optional
        The times at which the solution is wanted. By default they are only its two ends.
    events : callable or sequence of callables, optional
        Functions like `f` whose zeros are located. As in SciPy, their attribute `terminal` ends
        the solution there, and `direction` counts only rising (1) or falling (-1) zeros.
    args : tuple, optional
        Further arguments for `f` and the events.

    Returns
    -------
    OdeResult
        With SciPy's `t`, `y`, `t_events`, `y_events`, `sol`, `status` and `success`.

    Raises
    ------
    UndefinedError, ComputationError
        If the solution blows up, or an event only touches 0. The message gives the time.
    InputError
        If it needs more than 5,000 steps.

    Examples
    --------
    >>> import verifad as vf
    >>> decay = lambda k: vf.solve_ivp(lambda t, y: -k * y, (0, 1), [1]).y[0, -1]
    >>> vf.taylor(decay, 2, order=2).derivatives.round(12).tolist()
    [0.135335283237, -0.135335283237, 0.135335283237]
    """
    return OdeResult(solved(f, t_span, y0, t_eval, events, args))


def solved(f: Function, t_span: Any, y0: Any, t_eval: Any, events: Any, args: Any) -> Solved:
    functions = [] if events is None else [events] if callable(events) else list(events)
    kinds = tuple(map(_event, functions))
    start, end = _span(t_span, any(kind.terminal for kind in kinds))
    wanted = None if t_eval is None else _entries("t_eval", t_eval, limits.ODE_TIMES)
    _require_within(start, wanted or [], end)
    first = _entries("y0", y0, limits.ODE_EQUATIONS)
    if not first:
        raise InputError("y0 needs at least one number")
    found: list[Solved] = []

    def nodes() -> list[Node]:
        times, numbers = _without_repeats(list(map(as_node, [start, *(wanted or ()), end])))
        if any(t.is_complex for t in times):
            raise InputError("the times of a differential equation must be real")
        if (state := current()) is not None and len(times) > 2:
            state.has_inner_times = True
        right = _RightSide(f, functions, kinds, tuple(args), times)
        flow, is_complex = right.flow(list(map(as_node, first)))
        found.append(
            Solved(flow, is_complex, None if wanted is None else numbers[1:-1], events is not None)
        )
        return [Readout(Place("end"), 0).of(flow)]

    build(nodes, strict=True)
    return found[-1]


def _without_repeats(times: list[Node]) -> tuple[tuple[Node, ...], list[int]]:
    """At least two times, and the number of each given one among them."""
    kept, numbers = times[:1], []
    for t in times:
        if t is not kept[-1]:
            kept.append(t)
        numbers.append(len(kept) - 1)
    return tuple(kept * 2 if len(kept) == 1 else kept), numbers


def _event(function: Any) -> Event:
    if not callable(function):
        raise InputError(f"an event must be a function, not {function!r}")
    terminal = getattr(function, "terminal", None) or 0
    if terminal != int(terminal) or terminal < 0:
        raise InputError("the attribute terminal of an event must be a bool or a whole number")
    return Event(int(np.sign(getattr(function, "direction", 0))), int(terminal))


def _span(t_span: Any, may_be_endless: bool) -> list[Any]:
    ends = _entries("t_span", t_span, limits.ODE_TIMES)
    if len(ends) != 2:
        raise InputError("t_span is a pair of numbers: the first and the last time")
    if _is_plain(ends[1]) and math.isinf(ends[1]) and may_be_endless:
        ends[1] = _ENDLESS if ends[1] > 0 else -_ENDLESS
    if any(_is_plain(t) and not math.isfinite(t) for t in ends):
        raise InputError("t_span must be finite, unless a terminal event ends the solution")
    return ends


def _entries(name: str, values: Any, limit: int) -> list[Any]:
    if np.ndim(values) != 1:
        raise InputError(f"{name} must be a sequence of numbers")
    limits.enforce(f"the length of {name}", len(values), limit)
    return list(values)


def _is_plain(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating)


def _require_within(start: Any, wanted: list[Any], end: Any) -> None:
    times = [start, *wanted, end]
    if all(map(_is_plain, times)):
        gaps = np.diff(np.array(times, dtype=float))
        if not ((gaps >= 0).all() or (gaps <= 0).all()):
            raise InputError("the times must be sorted, and lie within t_span")


def _called(f: Function, args: tuple[Any, ...], pack: Function, t: Any, *y: Any) -> Any:
    return tuple(np.ravel(np.array(f(t, pack(y), *args), dtype=object)))


def _entry_by_entry(y: Sequence[Any]) -> Any:
    return wrapped(np.array(y, dtype=object)) if current() else np.array(y)


def _whole(y: Sequence[Any]) -> Any:
    return as_vector(y, (len(y),))


class _RightSide:
    def __init__(
        self,
        f: Function,
        functions: list[Function],
        kinds: tuple[Event, ...],
        args: tuple[Any, ...],
        times: tuple[Node, ...],
    ) -> None:
        self._f, self._functions, self._kinds = f, functions, kinds
        self._args, self._times = args, times

    def flow(self, first: list[Node]) -> tuple[Flow, bool]:
        """A complex state is a pair of real ones, so that its conjugate needs no rule."""
        is_complex = any(x.is_complex for x in first)
        field = self._field(first, is_complex, _whole)
        if any(slope.is_complex for slope in field.slopes):
            field = self._field(first, is_complex := True, _whole)
        if has_branches_in_arrays(field):
            field = self._field(first, is_complex, _entry_by_entry)
        return Flow(field, _parts(first) if is_complex else tuple(first), self._times), is_complex

    def _field(self, first: list[Node], is_complex: bool, pack: Function) -> Field:
        state, count = current(), len(first)
        assert state is not None
        values = _parts(first) if is_complex else first
        time, states = variable("time"), tuple(variable("state") for _ in values)
        y = list(states)
        if is_complex:
            y = [
                a + b * IMAGINARY_UNIT for a, b in zip(states[:count], states[count:], strict=True)
            ]
        sample = {x: value + (value + 1) * _BESIDE for x, value in zip(states, values, strict=True)}
        sample[time] = self._times[0] + _BESIDE
        known = len(state.requirements)

        def traced(function: Function) -> list[Node]:
            body = partial(_called, function, self._args, pack)
            return list(map(as_node, call_body(body, [time, *y], sample)))

        slopes, functions = traced(self._f), list(map(traced, self._functions))
        if len(slopes) == 1:
            slopes *= count
        if len(slopes) != count:
            raise InputError(f"the right side returns {len(slopes)} slopes for {count} states")
        if any(len(own) != 1 or own[0].is_complex for own in functions):
            raise InputError("the function of an event must return one real number")
        for requirement in state.requirements[known:]:
            if depends([requirement.holds], [time, *states]):
                state.requirements.remove(requirement)
                broken = no_value(requirement.message)
                slopes[0] = make("select", requirement.holds - HALF, broken, broken, slopes[0])
        field = Field(time, states, tuple(slopes), tuple(own[0] for own in functions), self._kinds)
        return replace(field, slopes=_parts(slopes)) if is_complex else field


def _parts(nodes: Sequence[Node]) -> tuple[Node, ...]:
    return *map(real_part, nodes), *map(imaginary_part, nodes)
