"""Which solution is meant, where a script leaves that to another solver: the one that it finds.

That solver runs on each lane in float64, and Newton's method then makes its result exact.
"""

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64, Array, stacked
from verifad.evaluation.program import Program
from verifad.evaluation.run import Run

_FEW_LANES = 2  # For so few, each request is answered at once.
_MOST_REMEMBERED = 100_000
_one_at_a_time = threading.RLock()  # The filter for warnings is global.

Formulas = Callable[[Array], Array]
"""Values of the first unknowns -> the entries of all the formulas that a route reads."""


class Arrival(NamedTuple):
    point: Array
    """NaN if the solver has failed, and infinite if its bracket holds no change of sign."""
    reach: Array
    """How far from there each unknown of the exact solution may lie."""


class Route(ABC):
    """The way of a solver from its start. Two with the same fields go the same way."""

    @property
    @abstractmethod
    def cheap_steps(self) -> int:
        """For so many, it costs less to repeat its steps than to evaluate a lane by itself."""

    @abstractmethod
    def follow(self, formulas: Formulas, starts: Array) -> Arrival: ...


class _UnknownValueError(Exception):
    def __init__(self, point: Array) -> None:
        self.point = point


class Guide:
    """`program` gives the route's formulas, from the unknowns and then the parameters."""

    def __init__(self, route: Route, program: Program, size: int) -> None:
        self._route, self._program, self._size = route, program, size
        self._remembered: dict[bytes, Arrival] = {}

    def arrivals(self, run: Run, parameters: list[Array], starts: Array) -> list[Arrival]:
        """The operands are in the run's arithmetic, and the starts by (lane, entry)."""
        with FLOAT64.active(), _one_at_a_time, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            operands = [FLOAT64.convert(x, run.arithmetic) for x in (*parameters, *starts.T)]
            table = np.ascontiguousarray(stacked(operands, len(starts)).T)
            keys = [row.tobytes() for row in table]
            if len(self._remembered) > _MOST_REMEMBERED:
                self._remembered = {}
            new = {key: lane for lane, key in enumerate(keys) if key not in self._remembered}
            if new:
                lanes, cut = list(new.values()), len(parameters)
                own = [x if len(x) == 1 else x[lanes] for x in operands[:cut]]
                first = stacked(operands[cut:], len(starts)).T[lanes]
                rough = replace(run, arithmetic=FLOAT64, bits=FLOAT64.bits, frozen={}, zeros={})
                found = _Journeys(self._program, self._size, rough, own).of(self._route, first)
                self._remembered.update(zip(new, found, strict=True))
            return [self._remembered[key] for key in keys]


class _Journeys:
    """The lanes go in step: each is run again up to its next request, and those make one batch."""

    def __init__(self, program: Program, size: int, run: Run, parameters: list[Array]) -> None:
        self._evaluator = run.make_evaluator(program, run)
        self._evaluator.lean = True
        self._size, self._parameters = size, parameters
        self._known: dict[tuple[int, bytes], Array] = {}

    def of(self, route: Route, starts: Array) -> list[Arrival]:
        arrivals: dict[int, Arrival] = {}
        left, steps = list(range(len(starts))), 0
        while left:
            waits = len(left) > _FEW_LANES and steps < route.cheap_steps
            requests = {}
            for lane in left:
                try:
                    arrivals[lane] = route.follow(partial(self._at, lane, waits), starts[lane])
                except _UnknownValueError as request:
                    requests[lane] = request.point
            if requests:
                self._evaluate(requests)
            left, steps = list(requests), steps + 1
        return [arrivals[lane] for lane in range(len(starts))]

    def _at(self, lane: int, waits: bool, point: Array) -> Array:
        key = lane, point.tobytes()
        if key not in self._known:
            if waits:
                raise _UnknownValueError(point.copy())
            self._evaluate({lane: point})
        return self._known[key]

    def _evaluate(self, requests: dict[int, Array]) -> None:
        lanes, points = list(requests), np.array(list(requests.values()))
        unused = [np.zeros(1)] * (self._size - points.shape[1])
        parameters = (x if len(x) == 1 else x[lanes] for x in self._parameters)
        values = self._evaluator.evaluate([*points.T, *unused, *parameters])
        rows = self._evaluator.outputs(values, len(lanes)).T.copy()
        for (lane, point), row in zip(requests.items(), rows, strict=True):
            self._known[lane, point.tobytes()] = row
