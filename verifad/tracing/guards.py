"""A script's guard against overflow, as in exp(min(x, 700)), in an integral to infinity.

As written, a Fermi function then ends in a plateau of 1e-304, whose integral diverges. SciPy never
looks so far, and the script means the exponential itself.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from verifad.expression.graph import Node, rational, topological
from verifad.tracing.blame import Place
from verifad.tracing.marks import is_mark
from verifad.tracing.recording import Recording, as_node, current, is_scalar

_ALGEBRAIC = frozenset(
    "variable add sub neg mul div sqrt cbrt hypot log log1p sin cos select guard".split()  # noqa: SIM905
)
# A lower bound on an exponent may be meant. Up to the second, leaving it out gets a warning.
_LEAST_GUARD, _SURE_GUARD = 30, 80
_LEFT_OUT = "an exponent's bound of {} is taken for a guard against overflow, and is left out"


def _bound_and_rest(node: Node) -> tuple[Fraction, Node] | None:
    """If it is the minimum or the maximum of a constant and something else."""
    if node.op != "select" or node.args[0].op not in ("add", "sub"):
        return None
    branches = set(node.args[1:])
    for bound in branches if len(branches) == 2 else ():
        [rest] = branches - {bound}
        if (size := rational(bound)) is not None and node.args[0] in (rest - bound, bound - rest):
            return size, rest
    return None


def unguarded(exponent: Node) -> Node:
    state = current()
    if state is None or state.unguarded.isdisjoint(exponent.free):
        return exponent
    if exponent.op == "neg":
        return -unguarded(exponent.args[0])
    found = _bound_and_rest(exponent.args[0] if is_mark(exponent) else exponent)
    if not found or abs(found[0]) < _LEAST_GUARD:
        return exponent
    if abs(found[0]) < _SURE_GUARD:
        state.notes.add(Place().added_to(_LEFT_OUT.format(found[0])))
    state.exponents.add(rest := unguarded(found[1]))
    return rest


def without_guards(integrand: Callable[[Any], Any], t: Any) -> Any:
    if (state := current()) is None:
        return integrand(t)
    before, notes, variables = (
        state.unguarded,
        set(state.notes),
        as_node(t).free - state.point.keys(),
    )
    state.unguarded = before | variables
    try:
        value = integrand(t)
    finally:
        state.unguarded = before
    if not is_scalar(value) or _is_algebraic_but_for_guards(as_node(value), variables, state):
        return value
    state.notes = notes
    return integrand(t)


def _is_algebraic_but_for_guards(value: Node, variables: frozenset[Node], state: Recording) -> bool:
    """Else another exponential may make up for the bound, which is then part of the model."""
    nodes = topological([value]) if state.exponents else []
    if not any(x in state.exponents or -x in state.exponents for x in nodes):
        return True
    for node in nodes:
        if variables.isdisjoint(node.free) or node.op in _ALGEBRAIC:
            continue
        if node.op == "pow" and variables.isdisjoint(node.args[1].free):
            continue
        if node.construct or state.exponents.isdisjoint([node.args[0], -node.args[0]]):
            return False
    return True
