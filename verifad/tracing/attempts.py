"""The ways to trace a function, tried in turn until one gives a graph that passes its check."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from verifad.errors import LimitError, TracingError, VerifadError
from verifad.expression.fingerprint import fingerprint
from verifad.tracing import doubts
from verifad.tracing.recording import Recording, current
from verifad.tracing.sampling import Sampler
from verifad.tracing.trace import BranchingError, Call, Points, Trace, trace

_STATE_WITH_PATHS = (
    "the function gives another result at each call, and needs a call for each path through its "
    "branches: draw its random numbers outside it, or take one point at a time"
)


@dataclass
class Attempt:
    call: Call
    names: list[str]
    points: Points | None = None
    """By which Python branches are decided. Without them a branch fails the attempt."""
    plain_arrays: bool = False
    states: list[Recording] = field(default_factory=list, init=False)
    """Of each call that has been traced."""

    def traced(self) -> Trace:
        def call(inputs: dict[str, Any]) -> Any:
            self.states.append(current() or Recording())
            return self.call(inputs)

        return trace(call, self.names, self.points, plain_arrays=self.plain_arrays)

    def checked(self, sampler: Sampler) -> Trace:
        result = self.traced()
        try:
            return sampler.checked(result)
        except TracingError as error:
            if not isinstance(error, doubts.StateError) and self._repeats(result):
                raise
            if len(result.firsts) > 1:
                raise TracingError(_STATE_WITH_PATHS) from None
            if self.states[0].has_subclass and not self.plain_arrays:
                raise  # with no check to go by, only plain arrays are sure to suit a subclass
        return replace(result.with_warning(doubts.unchecked(doubts.HAS_STATE)), has_state=True)

    def _repeats(self, first: Trace) -> bool:
        try:
            again = replace(self).traced()
        except VerifadError:
            return False
        return fingerprint(again.graph.outputs) == fingerprint(first.graph.outputs)

    def has_used_something_up(self) -> bool:
        """Whether another call does other work than the first, so that no later trace is whole."""
        with suppress(VerifadError):
            (again := replace(self)).traced()
        return again.states[0].input_operations != self.states[0].input_operations


def first_trace(calls: Sequence[Call], sampler: Sampler) -> tuple[Attempt, Trace | TracingError]:
    """Each of the `calls` is tried without branches first, and plain arrays come last.

    They are slower than traced arrays, but compiled code such as pandas takes nothing else.
    """
    points, names = sampler.points, list(sampler.points.numbers)
    # An attempt without points only makes way for the next call.
    attempts = [Attempt(call, names, points if len(calls) == 1 else None) for call in calls]
    first = attempts[0]
    failure: VerifadError = TracingError()
    while attempts:
        attempt = attempts.pop(0)
        try:
            result = attempt.checked(sampler)
        except BranchingError:
            attempts.append(replace(attempt, points=points))
        except LimitError:
            raise
        except VerifadError as error:
            failure = _to_report(failure, error, attempt)
            if not isinstance(failure, TracingError):
                attempts.clear()  # Another call would not mend bad input.
            if attempt.states and attempt.states[-1].may_need_plain_arrays:
                attempts.append(replace(attempt, plain_arrays=True))
        else:
            if attempt is not first and first.has_used_something_up():
                return attempt, TracingError(doubts.USED_UP)
            return attempt, result
        attempts.sort(key=lambda x: x.plain_arrays)
    if not isinstance(failure, TracingError):
        raise failure
    return attempt, failure


def _to_report(before: VerifadError, error: VerifadError, attempt: Attempt) -> VerifadError:
    """A refusal with plain arrays says more than the error of a library that takes no others."""
    if not attempt.plain_arrays:
        return error
    if isinstance(before, TracingError) and before.__cause__ and not error.__cause__:
        return TracingError(str(error))
    return before
