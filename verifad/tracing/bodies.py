"""Hold the graph of a solve's or an integral's body against calls of it on plain numbers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64
from verifad.constructs.integrals.integral import Integral, integral
from verifad.engine.execution import plain_evaluator
from verifad.errors import VerifadError
from verifad.evaluation.program import Program
from verifad.expression.graph import Node, constant, variable
from verifad.expression.substitution import substitute
from verifad.stepping.pace import TooManyStepsError
from verifad.tracing import doubts, plain
from verifad.tracing.fidelity import Check, Convert, Sample, Scrutiny
from verifad.tracing.rebinding import rebound
from verifad.tracing.recording import Recording

# An integrand may be negligible on most of its range, so the samples span decades.
_SCALES = tuple(map(Fraction, ("1", "2.3", "0.3", "0.04", "0.003", "0.00002")))
_MOST_PEAKS = 8

Place = Mapping[Node, Node]
"""A value for each of a body's variables."""


@dataclass
class Body:
    function: Callable[..., Any]
    arguments: Sequence[Node]
    outputs: Sequence[Node]
    place: Place
    """The first sample is taken there."""
    span: Integral | None = None
    """The range, if it is an integrand."""

    def require_same(self, state: Recording) -> None:
        nodes = (*self.arguments, *self.outputs, *self.place.values())
        if any(not node.free <= self.place.keys() for node in nodes):
            return  # It is inside another body, and is met again when that is called.
        self._variables = {name: variable("sample") for name in self.place}
        own = next(self._samples([self.place]), None)
        if own is None:
            return  # The construct's own arguments have no value.
        check = Check(substitute(self.outputs, self._variables), Scrutiny.of([state]))
        # The graph of a gradient holds only for the branches that its own argument takes.
        scales = _SCALES[:1] if state.convergence.comparisons else _SCALES
        with suppress(TooManyStepsError):  # A sample may lie far from any value that is needed.
            for sample in self._samples(map(self._scaled, scales)):
                if check.at(sample) and not state.has_complex:
                    break
            if not check.is_complete:
                self._complete(check, own)

    def _complete(self, check: Check, own: Sample) -> None:
        for sample in self._samples(self._peaks()):
            check.at(sample)
        if check.is_complete:
            return
        # What is 0 even at its peak adds nothing to a call on floats.
        check.accepts_underflow = True
        check.at(own)
        if not check.is_complete and check.accurately_at(own) and not check.is_complete:
            doubts.report(check.obstacle)

    def _scaled(self, scale: Fraction) -> Place:
        return {name: x * constant(scale) for name, x in self.place.items()}

    def _peaks(self) -> list[Place]:
        """Where the quadrature finds each integrand largest."""
        if self.span is None:
            return []
        u = self.span.abscissa
        bodies = [body for body in self.outputs if u in body.free]
        integrals = [integral(replace(self.span, body=body)) for body in bodies]
        try:
            with FLOAT64.active():
                values = plain_evaluator(Program(integrals, [], bodies), FLOAT64).evaluate([])
        except VerifadError:
            return []
        peaks = {values[u].flat[np.nan_to_num(abs(values[body])).argmax()] for body in bodies}
        return [{u: constant(Fraction(peak))} for peak in sorted(peaks)[:_MOST_PEAKS]]

    def _samples(self, places: Iterable[Place]) -> Iterator[Sample]:
        for place in places:
            try:
                values = plain.evaluate(list(place.values()))
                given = plain.evaluate(substitute(self.arguments, place))
            except VerifadError:
                continue
            point = dict(zip(self._variables.values(), values, strict=True))
            yield Sample(partial(self._call, given), point)

    def _call(self, given: Sequence[Any], convert: Convert) -> list[Any]:
        with rebound(self.function) as function:
            return list(np.array(function(*map(convert, given)), dtype=object).flat)
