"""The witness's solution of a differential equation, by extrapolating the midpoint rule.

A stiff step takes the rule's linearly implicit form (Bader and Deuflhard, Numer. Math. 41, 1983).
Branches are passed by shrinking the steps, and events are found by integrating again. The engine
only says where its own steps lie, so that no narrow pulse falls between those of the witness.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.engine.execution import plain_evaluator
from verifad.evaluation.program import Program
from verifad.expression.graph import topological
from verifad.stepping.trajectory import Place
from verifad.verification.methods import METHODS, Method, Task

# Each row has so many more substeps than the last. With 4 j + 2 of them, a stiff mode has the same
# sign in every row. With 2 j, two rows never put a jump at the same place.
_FEWEST_SUBSTEPS, _MORE_SUBSTEPS, _MORE_IF_STIFF = 2, 2, 4
_FEWEST_ROWS, _ROWS_PER_BIT, _FIRST_TESTED = 5, 1 / 8, 2
_SPARE_BITS, _DIFFERENCE_BITS = 6, 30
_STIFF = 8  # the step times the size of the Jacobian
_STEADY = 2  # It may fall by this factor within a stiff step.
_GROWTH, _SHRINKING = 2, 4


def _rate(jacobian: Array) -> float:
    """That of the fastest mode."""
    return float(abs(np.linalg.eigvals(np.nan_to_num(jacobian[:, :-1].astype(float)))).max())


class _Solver:
    def __init__(self, task: Task) -> None:
        self._task, self._mp, self._field = task, task.mp, task.construct.field
        self._tolerance = task.mp.ldexp(1, -task.bits - _SPARE_BITS)
        self._rows = _FEWEST_ROWS + int(task.bits * _ROWS_PER_BIT)
        self._peaks: Any = 0
        self._has_branches = any(
            x.op in ("select", "floor") for x in topological(self._field.slopes)
        )
        self._length: Any = None

    def _at(self, nodes: Sequence[Any], t: Any, y: Array) -> Array:
        known = self._task.evaluate([t, *y])
        return np.array([known[node].real for node in nodes], dtype=object)

    def slopes(self, t: Any, y: Array) -> Array:
        return self._at(self._field.slopes, t, y)

    def functions(self, t: Any, y: Array) -> Array:
        return self._at(self._field.functions, t, y)

    def _jacobian(self, t: Any, y: Array, slopes: Array, length: Any) -> Array:
        """By the states and then by the time."""
        point, columns = np.append(y, t), []
        for i, x in enumerate([*y, length]):
            sides = []
            for change in (self._mp.ldexp(x or 1, -_DIFFERENCE_BITS) * sign for sign in (1, -1)):
                moved = point.copy()
                moved[i] += change
                sides.append((self.slopes(moved[-1], moved[:-1]) - slopes) / change)
            # A switch, or the edge of the domain, may lie on one side.
            columns.append(min(sides, key=lambda x: np.nan_to_num(float(sum(abs(x))), nan=np.inf)))
        return np.array(columns).T

    def _midpoint(self, t: Any, y: Array, first: Array, h: Any, count: int, matrix: Any) -> Array:
        """The states after so many substeps, and the last slopes."""
        mp, size = self._mp, len(y)
        self._task.spend(count * 4 * size)
        damped: Callable[[Array], Array] = np.asarray
        if matrix is not None:
            self._task.spend((count + 2 * size) * 2 * size**2)
            inverse = mp.inverse(mp.eye(size) - mp.matrix((matrix[:, :-1] * h).tolist()))
            damped, first = np.array(inverse.tolist()).dot, first + matrix[:, -1] * h
        change = damped(first * h)
        for j in range(1, count + 1):
            y = y + change
            slopes = self.slopes(t + h * j, y)
            change = change + (correction := damped(slopes * h - change)) * 2
        return np.array([y + correction, slopes])

    def _step(self, t: Any, y: Array, length: Any) -> tuple[Array, bool] | None:
        """The end of a step, and whether it was easy; None if it is too long."""
        first, counts, row = self.slopes(t, y), list[int](), list[Array]()
        jacobian = self._jacobian(t, y, first, length)
        matrix = jacobian if _rate(jacobian) * abs(length) > _STIFF else None
        # A Jacobian that is far too large damps all rows alike.
        if matrix is not None:
            later = self._jacobian(t + length, y, self.slopes(t + length, y), length)
            if _rate(later) * _STEADY < _rate(matrix):
                return None
        more = _MORE_SUBSTEPS if matrix is None else _MORE_IF_STIFF
        for number in range(self._rows):
            counts.append(count := _FEWEST_SUBSTEPS + more * number)
            before, row = row, [self._midpoint(t, y, first, length / count, count, matrix)]
            for older, other in zip(before, counts[-2::-1], strict=True):
                row.append(row[-1] + (row[-1] - older) * other**2 / (count**2 - other**2))
            end, slopes = row[-1]
            scale = abs(y) + abs(end) + self._peaks * self._tolerance
            allowed = (scale + max(scale) * self._tolerance**2) * self._allowed(t, length)
            if number < _FIRST_TESTED or not all(abs(end - before[-1][0]) <= allowed):
                continue
            # The rows may all stop short of a switch that their limit has passed.
            gap = abs(self.slopes(t + length, end) - slopes) * abs(length)
            if matrix is not None or all(gap <= allowed * 2**_SPARE_BITS):
                return end, number < self._rows - 1
        return None

    def _allowed(self, t: Any, length: Any) -> Any:
        """The relative error of a step. A switch is closed in on as far as the precision allows,
        since a difference quotient of solutions must see it move."""
        if not self._has_branches:
            return self._tolerance
        finest = self._mp.ldexp(self._mp.eps, self._task.bits + _DIFFERENCE_BITS)
        share = abs(length) / (abs(t) + abs(length))
        return min(max(self._tolerance * share, finest), self._tolerance)

    def steps(self, t: Any, y: Array, end: Any) -> Iterator[tuple[Any, Array]]:
        while t != end:
            size = min(self._length or abs(end - t), abs(end - t))
            later = end if size == abs(end - t) else t + size * self._mp.sign(end - t)
            if later == t:
                raise ArithmeticError
            if (found := self._step(t, y, later - t)) is None:
                self._length = size / _SHRINKING
                continue
            if found[1] and self._length:
                self._length = max(self._length, size * _GROWTH)
            t, y = later, found[0]
            self._peaks = np.maximum(self._peaks, abs(y))
            yield t, y

    def zero(self, event: int, t: Any, y: Array, end: Any, last: Any) -> tuple[Any, Array]:
        """Of an event's function within a step, by the Illinois method."""
        other, at_other, states = t, self.functions(t, y)[event], y
        if not at_other:
            return t, y
        kept, self._length = self._length, None
        while last:
            shift = (other - end) * last / (last - at_other)
            *_, (place, states) = (t, y), *self.steps(t, y, end + shift)
            if abs(shift) <= abs(place - t) * self._tolerance:
                end = place
                break
            value = self.functions(place, states)[event]
            other, at_other = (end, last) if value * last < 0 else (other, at_other / 2)
            end, last = place, value
        self._length = kept
        return end, states


class _Solution:
    def __init__(self, task: Task) -> None:
        self._task, self._solver, flow = task, _Solver(task), task.construct
        self._events = flow.field.events
        self.times: list[Any] = []
        self.occurrences: list[list[Any]] = [[] for _ in self._events]
        """These hold a time and the states, as `end` does."""
        start, *times = (task.operands[t].real for t in flow.times)
        y = np.array([task.operands[x].real for x in flow.states], dtype=object)
        self.times.append([start, *y])
        if not all(map(task.mp.isfinite, self._solver.slopes(start, y))):
            # It is singular at its start, where the regular solution has not moved yet.
            start += task.mp.ldexp(times[0] - start, -task.bits - 2 * _SPARE_BITS)
        self.end = self._run(start, y, times)

    def _run(self, t: Any, y: Array, times: list[Any]) -> list[Any]:
        solver, guides = self._solver, _middles(self._task)
        signs = solver.functions(t, y)
        for goal in times:
            inside = guides[(guides - float(t)) * (guides - float(goal)) < 0]
            for stop in [*sorted(inside.tolist(), reverse=goal < t), goal]:
                for later, states in solver.steps(t, y, self._task.mp.mpf(stop)):
                    values = solver.functions(later, states)
                    if ending := self._occurred(t, y, later, signs, values):
                        return ending
                    t, y, signs = later, states, values
            self.times.append([t, *y])
        return [t, *y]

    def _occurred(self, t: Any, y: Array, end: Any, before: Array, after: Array) -> Any:
        """Note the events of a step. The one that ends the solution, if any does."""
        found = []
        for number, (event, a, b) in enumerate(zip(self._events, before, after, strict=True)):
            if b and a * b <= 0 and event.direction * b >= 0:
                time, states = self._solver.zero(number, t, y, end, b)
                found.append((abs(time - t), number, [time, *states]))
        for _, number, values in sorted(found):
            self.occurrences[number].append(values)
            if len(self.occurrences[number]) == self._events[number].terminal:
                return values
        return None


def _middles(task: Task) -> Array:
    """Of the engine's steps. Their ends may lie on a switch, where either branch could be met."""
    node = task.construct.node
    inputs = [np.array([float(x.real)]) for x in task.operands.values()]
    with FLOAT64.active():
        evaluator = plain_evaluator(Program([node], list(task.operands)), FLOAT64)
        steps = evaluator.evaluate(inputs).records[node].trajectory.steps
    return ((steps.start + steps.end) / 2)[steps.output < 0]


def _solution(task: Task) -> _Solution:
    if any(x.imag or not task.mp.isfinite(x) for x in task.operands.values()):
        raise ValueError
    return _Solution(task)


def _readout(task: Task) -> Any:
    [solution], place, column = task.operands.values(), task.construct.place, task.construct.column
    if not isinstance(solution, _Solution):
        return task.mp.nan
    rows = _rows(solution, place)
    if column is None:
        return task.mp.mpf(len(rows) - 1 if place.kind == "time" else len(rows))
    number = place.number if place.kind == "time" else place.occurrence
    return rows[number][column] if -len(rows) <= number < len(rows) else task.mp.nan


def _rows(solution: _Solution, place: Place) -> list[Any]:
    if place.kind == "event":
        return solution.occurrences[place.number]
    return solution.times if place.kind == "time" else [solution.end]


METHODS["flow"] = Method("differential equations", _solution)
METHODS["readout"] = Method("differential equations", _readout)
