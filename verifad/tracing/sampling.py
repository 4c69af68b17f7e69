"""The points at which a new trace is held against its function."""

import cmath
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.engine.batches import Engine
from verifad.engine.request import Request
from verifad.errors import RangeError, VerifadError
from verifad.tracing import doubts, memory
from verifad.tracing.fidelity import Check, Convert, Sample
from verifad.tracing.trace import Call, Points, Trace, Whole

_ASIDE = 0.037  # a relative step off the point, where different formulas no longer agree by chance
_FAR_ASIDE = (0.61, -1.7)  # where a term of high order shows too
_ELSEWHERE = (0.61, -0.97, 36.0)  # in case float64 has no room near the point
_ORDINARY_INPUT = 0.37  # in case it has none at those either
_SAMPLES = 9  # points of a batch


@dataclass
class Sampler:
    call: Call
    inputs_at: Callable[[int], dict[str, Any]]
    """A point's inputs as plain numbers, which are infinite beyond the range of floats."""
    points: Points
    direction: dict[str, Array]
    count: int
    options: Hashable
    """The inputs that are no numbers."""

    def checked(self, trace: Trace) -> Trace:
        """The trace with the outcome of its check. A difference raises a `TracingError`."""
        earlier = memory.known(trace.graph)
        trace = replace(trace, graph=earlier.graph)
        spread = self._spread(_SAMPLES if trace.has_complex else 2)
        points = dict.fromkeys([*trace.firsts, *spread])
        samples = tuple(tuple(self.inputs_at(x).values()) for x in points)
        check = trace.snapshot, self.options, tuple(self.direction), samples, trace.scrutiny
        if earlier.has_passed(check) and not trace.is_doubtful:
            return replace(trace, is_settled=True)
        trace = self._compared(trace, spread)
        if trace.is_settled and not trace.warnings:
            earlier.passes(check)
        return trace

    def _compared(self, trace: Trace, spread: list[int]) -> Trace:
        # Each path is confirmed for itself; without branches, one point speaks for all.
        new = partial(Check, trace.graph.outputs, trace.scrutiny, False, trace.layout.kind is Whole)
        checks = {first: new() for first in trace.firsts}
        others = new() if trace.has_paths else checks[0]
        for point in range(self.count) if trace.is_doubtful else ():
            for sample in self._samples(trace, point, [0]):
                checks.get(point, others).at(sample)
        for point in sorted({*trace.firsts, *spread}):
            for sample in self._samples(trace, point, [_ASIDE, 0]):
                if checks.get(point, others).at(sample):
                    break
        for point in trace.firsts if trace.has_ties else ():
            for sample in self._samples(trace, point, [-_ASIDE]):
                others.at(sample)
        for sample in self._samples(trace, 0, _FAR_ASIDE if trace.has_complex else ()):
            others.at(sample)
        trace = self._completed(trace, checks)
        remarks = [check.remark for check in (*checks.values(), others) if check.remark]
        return trace.with_warning(remarks[0]) if remarks else trace

    def _completed(self, trace: Trace, checks: dict[int, Check]) -> Trace:
        """What is still unconfirmed is tried elsewhere, and else gets a warning."""
        for point, check in checks.items():
            if check.is_complete:
                continue
            for sample in self._samples_elsewhere(trace, point):
                if not check.is_complete:
                    check.at(sample)
            if check.is_complete or self._is_refused(trace, point):
                continue
            for sample in self._samples(trace, point, [_ASIDE, 0]):
                if not check.is_complete:
                    check.accurately_at(sample)
            if not check.is_complete:
                return trace.with_warning(doubts.unchecked(check.obstacle))
        return replace(trace, is_settled=all(check.is_complete for check in checks.values()))

    def is_smooth(self, trace: Trace) -> bool:
        """Whether the first point of each path has two derivatives."""
        graph = trace.shifted(self.points.offsets).graph
        numbers = self.points.take(np.array(trace.firsts)).numbers
        # Equal weights could run along a tie, as that of x - y.
        weights = {name: x * (i + 2) for i, (name, x) in enumerate(self.direction.items())}
        return (
            not Engine(FLOAT64, tolerant=True).expand(Request(graph, numbers, weights, 2)).failures
        )

    def _is_refused(self, trace: Trace, point: int) -> bool:
        """Then there will be no result to warn of, and the refusal's cause should stand alone."""
        graph = trace.shifted(self.points.offsets).graph
        for lane in [point] if trace.has_paths else self._spread(_SAMPLES):
            numbers = self.points.take(np.array([lane])).numbers
            try:
                Engine(FLOAT64).expand(Request(graph, numbers, self.direction, 1))
            except VerifadError as error:
                if not isinstance(error, RangeError):
                    continue
            return False
        return True

    def _spread(self, size: int) -> list[int]:
        return sorted({i * (self.count - 1) // (size - 1) for i in range(size)})

    def _samples_elsewhere(self, trace: Trace, point: int) -> Iterator[Sample]:
        yield from self._samples(trace, point, _ELSEWHERE)
        inputs = self.inputs_at(point) | dict.fromkeys(self.direction, _ORDINARY_INPUT)
        if _are_finite(inputs):
            yield self._sample(trace, inputs)

    def _samples(self, trace: Trace, point: int, steps: Collection[float]) -> Iterator[Sample]:
        for step in steps:
            inputs = self.inputs_at(point)
            inputs |= {name: inputs[name] * (1 + step) or step for name in self.direction}
            if _are_finite(inputs):
                yield self._sample(trace, inputs)

    def _sample(self, trace: Trace, inputs: dict[str, Any]) -> Sample:
        def call(convert: Convert) -> list[Any]:
            given = {name: x if type(x) is int else convert(x) for name, x in inputs.items()}
            return trace.layout.unpack(self.call(given))

        return Sample(call, {trace.graph.inputs[name]: complex(x) for name, x in inputs.items()})


def _are_finite(inputs: dict[str, Any]) -> bool:
    try:
        return all(map(cmath.isfinite, inputs.values()))
    except OverflowError:
        return False
