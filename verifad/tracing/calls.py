"""A call of one of verifad's functions on plain numbers: its graph, with its bodies checked."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from verifad.errors import TracingError, warn
from verifad.expression.fingerprint import fingerprint
from verifad.expression.graph import Node
from verifad.tracing import doubts
from verifad.tracing.manner import Manner
from verifad.tracing.non_finite import require_finite
from verifad.tracing.recording import Recording, recording

MakeNodes = Callable[[], Sequence[Node]]


def record_plain_call(make_nodes: MakeNodes) -> tuple[Sequence[Node], Recording]:
    """A body that fails in one manner is recorded again in the next."""
    state = first = Recording()
    try:
        nodes = _checked(make_nodes, state)
    except Exception as failure:
        nodes, state = _in_another_manner(make_nodes, first, failure)
        if _recorded_again(make_nodes, first)[1].input_operations != first.input_operations:
            raise TracingError(doubts.USED_UP) from failure
    if state.has_non_finite and not doubts.is_in_a_check():
        require_finite(nodes)
    # A function that is being checked has been traced, and has had this warning.
    for warning in () if doubts.is_in_a_check() else sorted(state.warnings):
        warn(warning)
    return nodes, state


def _in_another_manner(
    make_nodes: MakeNodes, first: Recording, failure: Exception
) -> tuple[Sequence[Node], Recording]:
    left, tried = set(first.next_manners()), set[Manner]()
    while left:
        tried.add(manner := min(left))
        state = Recording(manner=manner)
        try:
            return _checked(make_nodes, state), state
        except Exception as error:
            if not (manner.plain_arrays or manner.rounds):
                failure = error
        left = left.union(state.next_manners()) - tried
    raise failure from failure.__cause__


def _checked(make_nodes: MakeNodes, state: Recording) -> Sequence[Node]:
    with recording(state):
        nodes = make_nodes()
    if not state.checks or any(node.free for node in nodes):
        return nodes
    try:
        for check in state.checks:
            check(state)
    except TracingError as error:
        if state.has_subclass and not state.manner.plain_arrays:
            raise
        if not isinstance(error, doubts.StateError):
            again = _recorded_again(make_nodes, state)[0]
            if fingerprint(again) == fingerprint(nodes):
                raise
        doubts.report(doubts.HAS_STATE)
    return nodes


def _recorded_again(make_nodes: MakeNodes, first: Recording) -> tuple[Sequence[Node], Recording]:
    """No nodes if that fails."""
    state = Recording(manner=first.manner)
    with suppress(Exception), recording(state):
        return make_nodes(), state
    return [], state
