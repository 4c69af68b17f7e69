"""Infinite and NaN constants, which may drop out of a formula: exp(-inf) is 0.

To the engine each is a leaf without a value. Tracing folds the operations on them, through the
selects that hold them too. Whatever it leaves has no value, and is refused where it is used.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from weakref import WeakKeyDictionary

import numpy as np

from verifad.errors import InputError
from verifad.expression.graph import MINUS_ONE, ONE, PI, ZERO, Node, constant, make, topological
from verifad.expression.substitution import Rebuilder
from verifad.tracing.signs import signum

_MOST_BRANCHES = 64  # An operation is not distributed over more.


def no_value(cause: str) -> Node:
    return make("nan", data=cause)


def _leaf(value: float) -> Node:
    return no_value(f"the function uses {value}, which is not a finite number")


INFINITY, MINUS_INFINITY, NOT_A_NUMBER = map(_leaf, (math.inf, -math.inf, math.nan))
_SIGNS = {INFINITY: 1, MINUS_INFINITY: -1}
_BY_SIGN = {1: INFINITY, -1: MINUS_INFINITY}
_RIGHT_ANGLE = PI * constant(Fraction(1, 2))
# The limits at minus and at plus infinity.
_LIMITS: dict[str, tuple[Node, Node]] = {
    "neg": (INFINITY, MINUS_INFINITY),
    "exp": (ZERO, INFINITY),
    "expm1": (MINUS_ONE, INFINITY),
    "softplus": (ZERO, INFINITY),
    "logistic": (ZERO, ONE),
    "decay": (ZERO, ZERO),
    "cosh": (INFINITY, INFINITY),
    "atan": (-_RIGHT_ANGLE, _RIGHT_ANGLE),
    "erfc": (constant(2), ZERO),
    "log_ndtr": (MINUS_INFINITY, ZERO),
    **dict.fromkeys(["tanh", "erf"], (MINUS_ONE, ONE)),
    **dict.fromkeys(["sqrt", "log", "log1p", "acosh"], (NOT_A_NUMBER, INFINITY)),
    **dict.fromkeys(["cbrt", "sinh", "asinh"], (MINUS_INFINITY, INFINITY)),
}
_branch_counts: WeakKeyDictionary[Node, int] = WeakKeyDictionary()


def as_leaf(value: complex) -> Node:
    return _leaf(value.real) if math.isinf(value.real) and not value.imag else NOT_A_NUMBER


def may_be_non_finite(node: Node) -> bool:
    """Whether it is such a leaf, or a select with one among its branches."""
    return node.op in ("nan", "select") and _branch_count(node) > 0


def _branch_count(node: Node) -> int:
    """Of its distinct branches, if it may be non-finite; else 0."""

    def branches(x: Node) -> Sequence[Node]:
        return x.args[1:] if x.op == "select" else ()

    for x in topological([node], _branch_counts, branches):
        counts = [_branch_counts[branch] for branch in set(branches(x))]
        if any(counts):
            _branch_counts[x] = sum(count or 1 for count in counts)
        else:
            _branch_counts[x] = int(x.op == "nan" and x.data is not None)
    return _branch_counts[node]


def distributed(rule: Callable[..., Node], operands: Sequence[Node]) -> Node | None:
    """`rule` of each branch, so that it meets leaves and finite operands only. None if there are
    too many."""
    if math.prod(_branch_count(x) or 1 for x in set(operands)) > _MOST_BRANCHES:
        return None
    for select in operands:
        if select.op == "select" and may_be_non_finite(select):
            results = {
                branch: distributed(rule, [branch if x is select else x for x in operands])
                for branch in set(select.args[1:])
            }
            return _selected(select.args[0], [results[x] or x for x in select.args[1:]])
    return rule(*operands)


def _selected(switch: Node, branches: Sequence[Node]) -> Node:
    if isinstance(switch.data, Fraction):
        return branches[1 + signum(switch.data)]
    return make("select", switch, *branches)


def folded(result: Node, operands: Sequence[Node]) -> Node:
    """The `result` of a formula in these operands, with its operations on leaves carried out."""
    if not any(map(may_be_non_finite, operands)):
        return result
    new = {x: x for x in operands}
    for node in topological([result], new, lambda x: () if x.construct else x.args):
        args = [] if node.construct else [new[x] for x in node.args]
        new[node] = _operation(node, args) if args else node
    return new[result]


def _operation(node: Node, args: list[Node]) -> Node:
    rebuilt = Rebuilder(list)
    if node.op == "select":  # Its branches may stay as they are.
        found = distributed(lambda switch: _on_switch(switch, args[1:]), args[:1])
    elif any(map(may_be_non_finite, args)):
        found = distributed(lambda *xs: _on_leaves(node, xs) or rebuilt(node, xs), args)
    else:
        found = node if tuple(args) == node.args else None
    return found or rebuilt(node, args)


def _on_switch(switch: Node, branches: Sequence[Node]) -> Node:
    if switch in _SIGNS:
        return branches[1 + _SIGNS[switch]]
    return switch if may_be_non_finite(switch) else _selected(switch, branches)


def _on_leaves(node: Node, args: Sequence[Node]) -> Node | None:
    """None where the operation stays as it is."""
    if not any(map(may_be_non_finite, args)):
        return None
    for x in args:
        if may_be_non_finite(x) and x not in _SIGNS:
            return x
    name = node.data.name if node.op == "primitive" and node.data.is_own else node.op
    if name in _LIMITS and args[0] in _SIGNS:
        return _LIMITS[name][_SIGNS[args[0]] > 0]
    if name in ("guard", "real"):
        return args[0]
    if name in ("add", "sub", "mul", "div", "pow") and not any(x.is_complex for x in args):
        return _arithmetic(name, *args)
    return None


def _arithmetic(op: str, x: Node, y: Node) -> Node | None:
    a, b = _SIGNS.get(x, 0), _SIGNS.get(y, 0)
    if op in ("add", "sub"):
        total = a + b if op == "add" else a - b
        return _BY_SIGN[int(np.sign(total))] if total else NOT_A_NUMBER
    if op == "pow":
        return _selected(y, (ZERO, ONE, INFINITY)) if a > 0 and not b else None
    if a and b:
        return _BY_SIGN[a * b] if op == "mul" else NOT_A_NUMBER
    if op == "div" and b:
        return x * ZERO
    sign, factor = (a, y) if a else (b, x)
    return _selected(factor, (_BY_SIGN[-sign], NOT_A_NUMBER, _BY_SIGN[sign]))


def ordering(x: Node, y: Node, unordered: int) -> Node:
    """A switch with the sign of x - y, or with that of `unordered` where either is NaN."""

    def of_branches(a: Node, b: Node) -> Node:
        if NOT_A_NUMBER in (a, b):
            return constant(unordered)
        if a in _SIGNS or b in _SIGNS:
            return constant(_SIGNS.get(a, 0) - _SIGNS.get(b, 0))
        return a - b

    return distributed(of_branches, [x, y]) or x - y


def is_among(x: Node, leaves: Sequence[Node]) -> Node:
    """A switch that is positive where x is one of the `leaves`.

    Where a formula has no value, the switch has none: floats would give NaN or an infinity there,
    and there is no telling which.
    """

    def of_branch(branch: Node) -> Node:
        if branch in leaves:
            return ONE
        is_known = branch in _SIGNS or branch is NOT_A_NUMBER or isinstance(branch.data, Fraction)
        return MINUS_ONE if is_known else make("guard", MINUS_ONE, branch)

    return distributed(of_branch, [x]) or of_branch(x)


def require_finite(outputs: Sequence[Node]) -> None:
    """Refuse a leaf that no select can discard."""

    def operands(node: Node) -> Sequence[Node]:
        if node.construct:
            return node.construct.written(node)
        return () if node.op in ("select", "array") else node.args

    for node in topological(outputs, operands=operands):
        if node.op == "nan" and node.data is not None:
            raise InputError(node.data)
