"""The ways to trace a function, tried in turn until one gives a graph that passes its check."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from verifad.errors import (
    ComputationError,
    InputError,
    LimitError,
    ResultError,
    TracingError,
    VerifadError,
)
from verifad.expression.fingerprint import fingerprint
from verifad.tracing import doubts
from verifad.tracing.convergence import PATCHED
from verifad.tracing.manner import Manner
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
    manner: Manner = field(default_factory=Manner)
    states: list[Recording] = field(default_factory=list, init=False)
    """Of each call that has been traced."""

    def traced(self) -> Trace:
        def call(inputs: dict[str, Any]) -> Any:
            self.states.append(current() or Recording())
            return self.call(inputs)

        return trace(call, self.names, self.points, manner=self.manner)

    def checked(self, sampler: Sampler) -> Trace:
        result = self.traced()
        try:
            return sampler.checked(result)
        except TracingError as error:
            if not isinstance(error, doubts.StateError) and self._repeats(result):
                raise
            if len(result.firsts) > 1:
                raise TracingError(_STATE_WITH_PATHS) from None
            if self.states[0].has_subclass and not self.manner.plain_arrays:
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


def first_trace(
    calls: Sequence[Call], rounded: Call | None, sampler: Sampler
) -> tuple[Attempt, Trace | TracingError]:
    """Each of the `calls` is tried without branches first, and in one manner after another.

    `rounded` gives the function plain floats for the inputs that do not move, if there are any.
    """
    points, names = sampler.points, list(sampler.points.numbers)
    # An attempt without points only makes way for the next call.
    attempts = [Attempt(call, names, points if len(calls) == 1 else None) for call in calls]
    first, planned = attempts[0], {(call, Manner()) for call in calls}
    failures: list[tuple[Attempt, VerifadError]] = []
    while attempts:
        attempt = attempts.pop(0)
        try:
            result = attempt.checked(sampler)
        except BranchingError:
            attempts.append(replace(attempt, points=points))
        except VerifadError as caught:
            if isinstance(caught, ResultError):
                raise
            error = _as_refusal(caught, attempt)
            if isinstance(error, LimitError):
                raise
            failures.append((attempt, error))
            following = _following(attempt, rounded, points)
            if not isinstance(_to_report(failures), TracingError):
                # Another call would not mend bad input, though plain arrays may.
                attempts.clear()
                following = [x for x in following if x.manner.plain_arrays]
            attempts += [x for x in following if (x.call, x.manner) not in planned]
            planned |= {(x.call, x.manner) for x in following}
        else:
            if attempt is not first and first.has_used_something_up():
                return attempt, TracingError(doubts.USED_UP)
            return _with_closed_patches(attempt, result, sampler)
        attempts.sort(key=lambda x: x.manner)
    if not isinstance(failure := _to_report(failures), TracingError):
        raise failure
    return attempt, failure


def _with_closed_patches(attempt: Attempt, found: Trace, sampler: Sampler) -> tuple[Attempt, Trace]:
    """A narrow branch stands for a limit, if the branches beside it join smoothly at its value."""
    if any(text.startswith(PATCHED) for text in found.warnings):
        other = replace(attempt, manner=attempt.manner._replace(closes_patches=True))
        with suppress(VerifadError):
            if (closed := other.checked(sampler)).has_ties and sampler.is_smooth(closed):
                return other, closed
    return attempt, found


def _as_refusal(error: VerifadError, attempt: Attempt) -> VerifadError:
    """What only a stand-in cannot take is left to the difference backends."""
    is_first_manner = attempt.manner._replace(plain_arrays=False) == Manner()
    if is_first_manner and not any(state.has_stand_ins for state in attempt.states):
        return error
    if isinstance(error, InputError | ComputationError) and not isinstance(error, TracingError):
        return TracingError(str(error))
    return error


def _following(attempt: Attempt, rounded: Call | None, points: Points) -> list[Attempt]:
    manners = attempt.states[-1].next_manners() if attempt.states else []
    if not rounded:
        return [replace(attempt, manner=x) for x in manners]
    last = Attempt(rounded, attempt.names, points, Manner(rounds=True))
    if attempt.manner.rounds:
        return [replace(last, manner=x) for x in manners]
    return [*(replace(attempt, manner=x) for x in manners if not x.rounds), last]


def _to_report(failures: list[tuple[Attempt, VerifadError]]) -> VerifadError:
    """That of the widest reach, since the others stumbled over what it has mended.

    A refusal with plain arrays says more than the error of a library that takes no others.
    """
    reported, reach = failures[0][1], failures[0][0].manner.reach
    for attempt, error in failures[1:]:
        if attempt.manner.plain_arrays:
            if isinstance(reported, TracingError) and reported.__cause__ and not error.__cause__:
                reported = TracingError(str(error))
        elif attempt.manner.reach >= reach:
            reported, reach = error, attempt.manner.reach
    return reported
