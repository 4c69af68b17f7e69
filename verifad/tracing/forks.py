"""A Python `if` on an integration variable or an unknown, which no one point can decide.

The body is called once for each path through its branches, and the results are joined by selects.
"""

import dis
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.errors import InputError, VerifadError
from verifad.expression.graph import Node, make
from verifad.tracing.blame import Place, is_library
from verifad.tracing.convergence import CONVERGED, is_test_of_convergence
from verifad.tracing.non_finite import no_value
from verifad.tracing.recording import Recording, refuse
from verifad.tracing.signs import Signs
from verifad.tracing.traced import Traced, elementwise

_TOO_MANY = (
    "the branches on an integration variable or an unknown have more than "
    f"{limits.BODY_PATHS} paths, or a loop over them has no bound: use np.where, np.maximum, "
    "np.interp or a root finder"
)


class _Turn(NamedTuple):
    switch: Node
    groups: list[list[int]]
    """The signs that lead to each outcome."""
    taken: int


class _Failure(NamedTuple):
    error: Exception

    @property
    def value(self) -> Traced:
        cause = f"the function raises {type(self.error).__name__}: {self.error}"
        return Traced(no_value(Place(self.error).added_to(cause)))


class Fork:
    """One call of a body. It follows the `choices`, and then takes the first outcome of each."""

    def __init__(
        self, variables: Collection[Node], choices: Sequence[int], outer: "Fork | None"
    ) -> None:
        self.variables: frozenset[Node] = frozenset(variables).union(
            outer.variables if outer else ()
        )
        self.signs: Signs = outer.signs.copy() if outer else Signs()
        self.turns: list[_Turn] = []
        self._choices = choices

    def branch_of(self, select: Node) -> Node:
        switch, groups = select.args[0], dict[Node, list[int]]()
        for sign in self.signs.possible(switch):
            groups.setdefault(select.args[2 + sign], []).append(sign)
        outcomes, depth = list(groups), len(self.turns)
        if len(outcomes) == 1:
            return outcomes[0]
        if depth >= limits.BODY_PATHS:
            raise refuse(_TOO_MANY, needs_numbers=True)
        if is_test_of_convergence(switch):
            raise refuse(CONVERGED, needs_numbers=True)
        taken = self._choices[depth] % len(outcomes) if depth < len(self._choices) else 0
        self.turns.append(_Turn(switch, list(groups.values()), taken))
        self.signs.restrict(switch, groups[outcomes[taken]])
        return outcomes[taken]


def through_branches(call: Callable[[], Any], variables: Collection[Node], state: Recording) -> Any:
    """The result of `call`, for any values of the `variables`."""
    outer, paths = state.fork, 0

    def explored(choices: list[int]) -> Any:
        nonlocal paths
        if (paths := paths + 1) > limits.BODY_PATHS:
            raise refuse(_TOO_MANY, needs_numbers=True)
        state.fork = fork = Fork(variables, choices, outer)
        result = _result(call, fork, state)
        for depth in reversed(range(len(choices), len(fork.turns))):
            turn, results = fork.turns[depth], [result]
            before = [x.taken for x in fork.turns[:depth]]
            for other in range(1, len(turn.groups)):
                results.append(explored([*before, other]))
            result = _joined(turn, results)
        return result

    try:
        result = explored([])
    finally:
        state.fork = outer
    if type(result) is _Failure:
        raise result.error
    return result


def _result(call: Callable[[], Any], fork: Fork, state: Recording) -> Any:
    """A path that ends in an error has no value, which matters only where it is taken."""
    try:
        result = call()
    except Exception as error:
        if not fork.turns or state.refusal or not _is_met_on_floats(error):
            raise
        return _Failure(error)
    if result is None and fork.turns:
        return _Failure(TypeError("one of its branches returns nothing"))
    return result


def _is_met_on_floats(error: Exception) -> bool:
    """Whether the user's own code raises it, and not a library that is given traced values."""
    if type(error) in (InputError, IndexError):  # as for an array that a mask has left empty
        return True
    last = error.__traceback__
    assert last is not None
    while last.tb_next:
        last = last.tb_next
    frame = last.tb_frame
    if isinstance(error, VerifadError) or is_library(frame.f_globals.get("__name__", "")):
        return False
    is_raised = dis.opname[frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return is_raised or isinstance(error, ArithmeticError | UnboundLocalError)


def _joined(turn: _Turn, results: list[Any]) -> Any:
    whole = [x for x in results if type(x) is not _Failure]
    if not whole:
        return results[0]
    if all(type(x) is tuple and len(x) == len(whole[0]) for x in whole):
        parts = (
            [x if type(x) is _Failure else x[i] for x in results] for i in range(len(whole[0]))
        )
        return tuple(_joined(turn, part) for part in parts)
    if len({np.shape(x) for x in whole if np.size(x) != 1}) > 1:
        raise refuse("the branches of a function return arrays of different shapes")
    values = [x.value if type(x) is _Failure else x for x in results]
    by_sign = {sign: x for signs, x in zip(turn.groups, values, strict=True) for sign in signs}
    # A sign that cannot occur on this path gets the outcome of its neighbour.
    branches = [by_sign[min(by_sign, key=lambda own, s=s: abs(own - s))] for s in (-1, 0, 1)]  # type: ignore[misc]
    return elementwise(lambda *nodes: make("select", turn.switch, *nodes))(*branches)
