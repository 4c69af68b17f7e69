"""A Python `if` on traced values: a trace for each path that the points take, joined by selects."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from verifad.engine.decisions import value_of
from verifad.engine.plan import Requirement
from verifad.errors import SingularPointError
from verifad.evaluation.diagnosis import KINK
from verifad.expression.graph import NAN, ONE, ZERO, Node, constant, make, rational
from verifad.expression.substitution import substitute
from verifad.tracing.convergence import CONVERGED, base_of, direction_of, narrow_bound
from verifad.tracing.recording import Decision, Recording, current, refuse
from verifad.tracing.signs import signum

_TIED = "a comparison of constants is a tie, or too close to one"


def allows_shortcut(switch: Node) -> bool:
    """Whether it is positive at the point; never if an integration variable or an unknown decides.

    Without the shortcut a formula holds everywhere, so a lone point needs no branch for that.
    """
    state = current() or Recording()
    if not substitute([switch], state.arguments)[0].free <= state.point.keys():
        return False
    before = dict(state.decisions)
    if sign_of(switch, state) > 0:
        return True
    if state.is_alone:
        state.decisions = before
    return False


def is_undecided(node: Node, state: Recording) -> bool:
    """Whether it depends on an integration variable or an unknown."""
    [own] = substitute([node], state.arguments) if state.arguments else [node]
    bound = own.free - state.point.keys()
    return bool(state.fork and bound and bound <= state.fork.variables)


def branch_of(select: Node, state: Recording) -> Node:
    """The branch that the running call takes."""
    if is_undecided(select.args[0], state):
        return state.fork.branch_of(select)
    return select.args[2 + sign_of(select.args[0], state)]


def pinned(name: Node, values: Sequence[Fraction], state: Recording) -> Fraction:
    """Which of the sorted `values` an input has, by branches that the other points follow too."""
    own = value_of(state.point[name])
    while half := len(values) // 2:
        middle = (values[half - 1] + values[half]) / 2
        switch = name - constant(middle)
        state.decisions[switch] = Decision(switch, 1 if own > middle else -1)
        values = values[half:] if own > middle else values[:half]
    return values[0]


def sign_of(switch: Node, state: Recording) -> int:
    """At the point that is being traced."""
    [own] = substitute([switch], state.arguments) if state.arguments else [switch]
    if own in state.decisions:
        return state.decisions[own].sign
    if not own.free <= state.point.keys():
        raise refuse(
            "a Python branch (if, while, and, or, max, min) depends on a value that no point "
            "decides: use vf.where, vf.maximum or vf.minimum",
            needs_numbers=True,
        )
    if own.free and not state.may_branch:
        state.wants_branches = True
        raise refuse("a Python branch depends on an input")
    # The graph tests a switch on its inputs again, so a wrong estimate could only refuse a point.
    estimate = state.estimates.clear_value(own, state.point) if own.free else None
    value = Fraction(estimate) if estimate else value_of(substitute([own], state.point)[0])
    sign = signum(value)
    if state.manner.closes_patches and (closed := _in_closed_patch(own, value, state)) is not None:
        return closed
    if not sign and own is not switch:  # it moves with the argument of a gradient
        raise SingularPointError(f"no derivative here: {KINK}")
    is_moving, value_of_variable = (
        not state.moving.isdisjoint(own.free),
        partial(_value_of_variable, state),
    )
    is_watched = switch.free and not state.decides_mask
    if is_watched and state.convergence.add(switch, value, value_of_variable, is_moving):
        raise refuse(CONVERGED, needs_numbers=True)
    if own.free:
        sign = sign or state.forced.get(len(state.decisions), 0)
        state.decisions[own] = Decision(own, sign)
    elif rational(own) is None:
        holds = make("select", own, *(ONE if s == sign else ZERO for s in (-1, 0, 1)))
        state.requirements.append(Requirement(holds, _TIED, is_for_proofs=True))
    return sign


def _in_closed_patch(switch: Node, value: Fraction, state: Recording) -> int | None:
    """The sign of a comparison with a tiny bound, as that bound shrinks to 0."""
    if state.moving.isdisjoint(switch.free) or not (narrow := narrow_bound(switch)):
        return None
    quantity, base = narrow[0], base_of(narrow[0])
    if narrow_bound(base):
        return None
    if not (side := sign_of(base, state)):
        return signum(value)
    return (side if base is quantity else 1) * direction_of(quantity, switch)


def _value_of_variable(state: Recording, name: Node) -> Any:
    return value_of(substitute(substitute([name], state.arguments), state.point)[0])


class Path(NamedTuple):
    decisions: Sequence[Decision]
    values: Sequence[Node]


def joined(paths: Sequence[Path], elsewhere: Node = NAN, start: int = 0) -> list[Node]:
    """The values of whichever path is taken. The paths agree in their first `start` decisions."""
    first, fork = paths[0], start
    while fork < len(first.decisions) and all(
        path.decisions[fork].sign == first.decisions[fork].sign for path in paths
    ):
        fork += 1
    values, nothing = list(first.values), [elsewhere] * len(first.values)
    if fork < len(first.decisions):
        groups = ([path for path in paths if path.decisions[fork].sign == s] for s in (-1, 0, 1))
        sides = [joined(group, elsewhere, fork + 1) if group else nothing for group in groups]
        values = [
            make("select", first.decisions[fork].switch, *x) for x in zip(*sides, strict=True)
        ]
    for switch, sign in reversed(first.decisions[start:fork]):
        values = [
            make("select", switch, *(x if s == sign else elsewhere for s in (-1, 0, 1)))
            for x in values
        ]
    return values
