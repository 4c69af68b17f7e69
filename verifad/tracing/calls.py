"""A call of one of verifad's functions on plain numbers: its graph, with its bodies checked."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from verifad.errors import TracingError, warn
from verifad.expression.fingerprint import fingerprint
from verifad.expression.graph import Node
from verifad.tracing import doubts
from verifad.tracing.recording import Recording, recording

MakeNodes = Callable[[], Sequence[Node]]


def record_plain_call(make_nodes: MakeNodes) -> tuple[Sequence[Node], Recording]:
    """A body that traced arrays do not suit is recorded again with plain ones."""
    state = Recording()
    try:
        nodes = _checked(make_nodes, state)
    except Exception as failure:
        if not state.may_need_plain_arrays:
            raise
        first, state = state, Recording(plain_arrays=True)
        try:
            nodes = _checked(make_nodes, state)
        except Exception:
            raise failure from failure.__cause__
        if _recorded_again(make_nodes, first)[1].input_operations != first.input_operations:
            raise TracingError(doubts.USED_UP) from failure
    # A function that is being checked has been traced, and has had this warning.
    if (warning := state.convergence.warning()) and not doubts.is_in_a_check():
        warn(warning)
    return nodes, state


def _checked(make_nodes: MakeNodes, state: Recording) -> Sequence[Node]:
    with recording(state):
        nodes = make_nodes()
    if not state.checks or any(node.free for node in nodes):
        return nodes
    try:
        for check in state.checks:
            check(state)
    except TracingError as error:
        if state.has_subclass and not state.plain_arrays:
            raise
        if not isinstance(error, doubts.StateError):
            again = _recorded_again(make_nodes, state)[0]
            if fingerprint(again) == fingerprint(nodes):
                raise
        doubts.report(doubts.HAS_STATE)
    return nodes


def _recorded_again(make_nodes: MakeNodes, first: Recording) -> tuple[Sequence[Node], Recording]:
    """No nodes if that fails."""
    state = Recording(plain_arrays=first.plain_arrays)
    with suppress(Exception), recording(state):
        return make_nodes(), state
    return [], state
