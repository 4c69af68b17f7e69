"""Marks, which tell the witness what function a traced formula stands for.

Only a trace that is `defining` makes them. To the engine a mark is the formula, and to the witness
it is a call of a function by name, so a wrong formula cannot vouch for itself.
"""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, NamedTuple

import numpy as np

from verifad.expression.graph import ONE, Abscissa, Node, make
from verifad.tracing.arrays import FEW, TracedArray, wrapped
from verifad.tracing.entrywise import entrywise
from verifad.tracing.non_finite import may_be_non_finite
from verifad.tracing.recording import as_node, current
from verifad.tracing.traced import Traced, over_arrays

Function = Callable[..., Any]

NAMES: set[str] = {"exp - 1", "1 - exp"}
"""Of the functions of numbers that are marked. The witness must define each."""
ARRAY_NAMES: set[str] = set()
"""The same for the functions of whole arrays."""


@dataclass(frozen=True)
class Mark:
    """The data of a guard whose first operand is the traced formula."""

    call: Node
    """A "call", an "array call" or an "entry" of one. The engine never sees these nodes."""
    variables: tuple[Node, ...]
    """Those that tracing may yet replace. A substitution does not reach into `call`, so the
    guard's second operand lists what they stand for."""


class Operand(NamedTuple):
    """An argument of an array call that is the next operand of its node."""

    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class ArrayCall:
    name: str
    args: Sequence[Any]
    kwargs: dict[str, Any]


def is_mark(node: Node) -> bool:
    return isinstance(node.data, Mark)


def replacements(mark: Node) -> dict[Node, Node]:
    """What those of the mark's variables stand for that have been replaced."""
    found, rest = {}, mark.args[1]
    for variable in mark.data.variables:
        value, rest = rest.args
        if value is not variable:
            found[variable] = value
    return found


def marked(name: str, function: Function) -> Function:
    """A function that acts on arrays entry by entry."""
    NAMES.add(name)
    return _with_marks(function, partial(_called, name))


def marked_logarithm(name: str, function: Function) -> Function:
    """A function that takes the logarithm of its last argument.

    Tracing keeps the digits of a small y in log(1 + y), so the witness must be given y too.
    """
    NAMES.update([name, f"{name} of 1 +"])

    def attach(value: Node, *args: Node) -> Node:
        if (small := _beside_one(_formula(args[-1]))) is not None:
            return _called(f"{name} of 1 +", value, *args, small)
        return _called(name, value, *args)

    return _with_marks(function, attach)


def marked_operator(op: str, function: Function) -> Function:
    """`/` or `**`, which need a mark only where tracing rewrites them."""
    NAMES.add(op)

    def attach(value: Node, x: Node, y: Node) -> Node:
        if value.op == op and value.args == (_formula(x), _formula(y)):
            return make(op, x, y)
        if y is ONE and value is _formula(x):
            return x
        return _called(op, value, x, y)

    return _with_marks(function, attach)


def marked_sum(op: str, function: Function) -> Function:
    """`+` or `-`, which tracing rewrites in exp(y) - 1 and 1 - exp(y).

    That keeps the digits of a small y, so the witness must be given y too.
    """

    def either(x: Any, y: Any) -> Any:
        if not _is_defining():
            return function(x, y)
        if _is_array(x) or _is_array(y):
            return entrywise(either, x, y)
        value = function(x, y)
        if (terms := _as_difference(op, as_node(x), as_node(y))) is None:
            return value
        plus, minus = terms
        if minus is ONE and _formula(plus).op == "exp":
            return Traced(_called("exp - 1", as_node(value), plus, *_formula(plus).args))
        if plus is ONE and _formula(minus).op == "exp":
            return Traced(_called("1 - exp", as_node(value), minus, *_formula(minus).args))
        return value

    return either


def marked_on_arrays(name: str, function: Function) -> Function:
    """A function of whole arrays. The witness's gets the same arguments."""
    ARRAY_NAMES.add(name)

    @wraps(function)
    def either(*args: Any, **kwargs: Any) -> Any:
        result = function(*args, **kwargs)
        if not _is_defining() or current().has_non_finite:  # type: ignore[union-attr]
            return result
        operands: list[TracedArray] = []

        def described(x: Any) -> Any:
            if _is_option(x):
                return x
            operands.append(TracedArray.of(x))
            return Operand(operands[-1].shape)

        positional = [described(x) for x in args]
        data = ArrayCall(name, positional, {key: described(x) for key, x in kwargs.items()})
        return _entries_of(make("array call", *map(_flat, operands), data=data), result)

    return either


def unless_both_plain(mark: Callable[[str, Function], Function]) -> Callable[..., Function]:
    """For a formula that applies Python's own arithmetic to entries of its two arguments.

    Two plain numbers then round to a float, as they do in the user's code. The witness would
    object to that, so it reads the formula instead.
    """

    def marking(name: str, function: Function) -> Function:
        with_mark = mark(name, function)

        @wraps(function)
        def either(*args: Any, **kwargs: Any) -> Any:
            if _is_defining() and not all(map(_has_plain_entry, [*args, *kwargs.values()])):
                return with_mark(*args, **kwargs)
            return function(*args, **kwargs)

        return either

    return marking


def _has_plain_entry(x: Any) -> bool:
    if type(x) is TracedArray and x.is_formula:
        return False
    return not all(hasattr(entry, "_node") for entry in np.array(x, dtype=object).flat)


def _is_defining() -> bool:
    return (state := current()) is not None and state.defining


def _is_array(x: Any) -> bool:
    return isinstance(x, np.ndarray | list | tuple)


def _is_option(x: Any) -> bool:
    """Whole numbers are exact as they are, be they axes or data."""
    if isinstance(x, list | tuple):
        return all(isinstance(part, numbers.Integral) for part in x)
    if isinstance(x, float):
        return math.isinf(x)
    return x is None or isinstance(x, str | type | np.dtype | numbers.Integral)


def _beside_one(x: Node) -> Node | None:
    """y, if x has the form 1 + y."""
    if x.op == "sub" and x.args[0] is ONE:
        return make("neg", x.args[1])
    if x.op == "add" and ONE in x.args:
        return x.args[1] if x.args[0] is ONE else x.args[0]
    return None


def _as_difference(op: str, x: Node, y: Node) -> tuple[Node, Node] | None:
    if op == "sub":
        return x, y
    if y.op == "neg":
        return x, y.args[0]
    return (y, x.args[0]) if x.op == "neg" else None


def _with_marks(function: Function, attach: Callable[..., Node]) -> Function:
    """`attach` takes the nodes of one value and of its arguments."""

    def attached(*values: Any) -> Traced:
        return Traced(attach(*map(as_node, values)))

    @wraps(function)
    def either(*args: Any) -> Any:
        if not _is_defining():
            return function(*args)
        value = function(*map(_unmarked, args))
        if not _is_array(value):
            return attached(value, *args)
        if type(value) is TracedArray and value.is_formula:
            return entrywise(attached, value, *args)
        # An array that was split at an integrand's kinks must stay so.
        return over_arrays(attached, value, *args)

    return either


def _formula(node: Node) -> Node:
    return node.args[0] if is_mark(node) else node


def _unmarked(x: Any) -> Any:
    """Tracing looks at the form of an argument, which a mark would hide."""
    if type(x) is TracedArray:
        return entrywise(_unmarked, x)
    return Traced(_formula(as_node(x))) if isinstance(x, Traced) else x


def _called(name: str, value: Node, *args: Node) -> Node:
    return _mark(value, make("call", *args, data=name))


def _mark(value: Node, call: Node) -> Node:
    # An exact constant may go on to be an order or an exponent, which must show.
    if value.op == "constant" and not call.free:
        return value
    if any(map(may_be_non_finite, (value, *call.args))):  # A mark would stop their folding.
        return value
    variables, listed = tuple(sorted(filter(_may_be_replaced, call.free), key=id)), ONE
    for x in reversed(variables):
        listed = make("guard", x, listed)
    return make("guard", _formula(value), listed, data=Mark(call, variables))


def _may_be_replaced(variable: Node) -> bool:
    """The placeholders of a large array are, and in a Python branch a gradient's variables."""
    state = current()
    assert state is not None
    return variable in state.arguments or not isinstance(variable.data, str | Abscissa)


def _flat(array: TracedArray) -> Node:
    if array.is_formula:
        return array.node()
    return make("entries", *map(as_node, array.expanded().flat))


def _entries_of(call: Node, result: Any) -> Any:
    """The result, with each entry marked as that of the call."""
    array = TracedArray.of(result)
    if array.is_boolean:
        return result
    if array.is_formula and array.size > FEW:
        return TracedArray.at(_mark(array.node(), call), array.places())

    def with_mark(place: int, x: Any) -> Any:
        """A plain number stays one, since the function may go on to use it as such."""
        if not isinstance(x, Traced):
            return x
        return Traced(_mark(as_node(x), make("entry", call, data=place)))

    entries = [with_mark(place, x) for place, x in enumerate(array.expanded().flat)]
    return wrapped(np.array(entries, dtype=object).reshape(array.shape))
