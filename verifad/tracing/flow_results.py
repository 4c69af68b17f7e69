"""What `solve_ivp` returns. Each part is made when it is read, so the rest costs nothing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from verifad.constructs.flows.flow import Flow, Readout
from verifad.expression.graph import Node
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.stepping.trajectory import Place
from verifad.tracing.arrays import wrapped
from verifad.tracing.recording import as_node, current
from verifad.tracing.traced import Traced, build

_START, _END = Place("time"), Place("end")
_REACHED = "The solver successfully reached the end of the integration interval."
_ENDED = "A termination event occurred."


def array_of(make_nodes: Callable[[], Sequence[Node]], shape: tuple[int, ...]) -> Any:
    """Of traced values during a trace, and of numbers outside one."""
    if not np.prod(shape):
        return np.zeros(shape)
    values = build(make_nodes, strict=True)
    if any(isinstance(x, Traced) for x in values):
        return wrapped(np.array(values, dtype=object).reshape(shape))
    return np.array(values).reshape(shape)


@dataclass(frozen=True)
class Solved:
    flow: Flow
    is_complex: bool
    wanted: Sequence[int] | None
    """For each entry of `t_eval`, its number among the times of the flow."""
    has_events: bool

    @property
    def size(self) -> int:
        return len(self.flow.states) // 2 if self.is_complex else len(self.flow.states)

    @property
    def may_end_early(self) -> bool:
        return any(event.terminal for event in self.flow.field.events)

    def time(self, place: Place) -> Node:
        if place.kind == "time":
            return self.flow.times[place.number]
        if place.kind == "end" and not self.may_end_early:
            return self.flow.times[-1]
        return Readout(place, 0).of(self.flow)

    def states(self, place: Place) -> list[Node]:
        parts = list(self.flow.states)
        if place != _START:
            parts = [Readout(place, 1 + i).of(self.flow) for i in range(len(parts))]
        if not self.is_complex:
            return parts
        pairs = zip(parts[: self.size], parts[self.size :], strict=True)
        return [real + imaginary * IMAGINARY_UNIT for real, imaginary in pairs]

    def times_at(self, places: Sequence[Place]) -> Any:
        return array_of(lambda: list(map(self.time, places)), (len(places),))

    def states_at(self, places: Sequence[Place]) -> Any:
        """By (place, state)."""
        shape = len(places), self.size
        return array_of(lambda: [x for place in places for x in self.states(place)], shape)

    def count(self, place: Place) -> int:
        """By branches, which the trace then holds for the other points too."""
        [count] = build(lambda: [Readout(place, None).of(self.flow)], strict=True)
        low, high = 0, 1
        while count > high - 0.5:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if count > middle - 0.5 else (low, middle)
        return low


class OdeResult:
    """The solution of a differential equation, as `solve_ivp` returns it.

    Its parts have the names that SciPy gives them.

    Attributes
    ----------
    t : array
        The times of `t_eval` that were reached, or else the first and the last time.
    y : array
        The states at those times, with a row for each state.
    t_events, y_events : list of arrays, or None
        For each event, the times at which it occurred, and the states with a row for each time.
    status : int
        1 if an event has ended the solution, and otherwise 0. A failure raises an error.
    success : bool
        Always True.
    message : str
        The status in words.

    Examples
    --------
    A body that is thrown up at the speed 2 has the height 2 t - t**2 / 2:

    >>> import verifad as vf
    >>> flight = vf.solve_ivp(lambda t, y: [y[1], -1], (0, 3), [0, 2], t_eval=[1, 3])
    >>> flight.y[0].round(9).tolist(), flight.status
    ([1.5, 1.5], 0)
    """

    success = True
    nfev = njev = nlu = 0

    def __init__(self, solved: Solved) -> None:
        self._solved = solved

    @cached_property
    def _places(self) -> list[Place]:
        solved = self._solved
        if solved.wanted is None:
            return [_START, _END]
        reached = solved.count(_START) if solved.may_end_early else len(solved.flow.times)
        return [Place("time", number) for number in solved.wanted if number <= reached]

    @cached_property
    def t(self) -> Any:
        """The times of `t_eval` that were reached, or else the first and the last time."""
        return self._solved.times_at(self._places)

    @cached_property
    def y(self) -> Any:
        """The states at the times `t`, with a row for each state."""
        return self._solved.states_at(self._places).T

    @cached_property
    def t_events(self) -> list[Any] | None:
        """For each event, the times at which it occurred."""
        return self._by_event(self._solved.times_at)

    @cached_property
    def y_events(self) -> list[Any] | None:
        """For each event, the states at those times, with a row for each time."""
        return self._by_event(self._solved.states_at)

    def _by_event(self, read: Callable[[Sequence[Place]], Any]) -> list[Any] | None:
        solved = self._solved
        if not solved.has_events:
            return None
        found = [_Occurrences(solved, i, read) for i in range(len(solved.flow.field.events))]
        return found if current() else [own.whole for own in found]

    def sol(self, t: Any) -> Any:
        """Get the states at any times, regardless of events.

        Parameters
        ----------
        t : number or sequence of numbers
            The times. They may depend on the inputs.

        Returns
        -------
        ndarray
            The states. For several times, it has a row for each state and a column for each time.
        """
        solved, times = self._solved, list(t) if np.ndim(t) else [t]
        field = replace(solved.flow.field, functions=(), events=())

        def nodes() -> list[Node]:
            flow = Flow(field, solved.flow.states, (solved.flow.times[0], *map(as_node, times)))
            places = (Place("time", 1 + i) for i in range(len(times)))
            return [x for place in places for x in replace(solved, flow=flow).states(place)]

        found = array_of(nodes, (len(times), solved.size))
        return found.T if np.ndim(t) else found[0]

    @cached_property
    def status(self) -> int:
        """1 if an event has ended the solution, and otherwise 0."""
        solved = self._solved
        if not solved.may_end_early:
            return 0
        missing = len(solved.flow.times) - 1
        [reached] = build(lambda: [Readout(Place("time"), None).of(solved.flow)], strict=True)
        return 1 if reached < missing - 0.5 else 0

    @property
    def message(self) -> str:
        """The status in words."""
        return _ENDED if self.status else _REACHED

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __repr__(self) -> str:
        return f"<solution of {self._solved.size} differential equations>"


class _Occurrences(NDArrayOperatorsMixin):
    """An array whose length may differ from point to point. One occurrence can be read without
    knowing it, and so even inside a solve."""

    def __init__(self, solved: Solved, event: int, read: Callable[[Sequence[Place]], Any]) -> None:
        self._solved, self._event, self._read = solved, event, read

    @cached_property
    def whole(self) -> Any:
        return self._read([Place("event", self._event, i) for i in range(len(self))])

    def __len__(self) -> int:
        return self._solved.count(Place("event", self._event))

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if isinstance(first, Integral):
            return self._read([Place("event", self._event, int(first))])[(0, *rest)]
        return self.whole[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.whole)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.whole, name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.whole, dtype=dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        operands = (x.whole if isinstance(x, _Occurrences) else x for x in inputs)
        return getattr(ufunc, method)(*operands, **options)
