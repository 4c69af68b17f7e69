"""The values that a function sees while it is recorded."""

import math
import numbers
import operator
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, each
from verifad.errors import InputError, VerifadError
from verifad.expression.functions import power, quotient
from verifad.expression.graph import ONE, ZERO, Node, make, rational, variable
from verifad.expression.substitution import substitute
from verifad.tracing import plain
from verifad.tracing.branches import branch_of
from verifad.tracing.calls import record_plain_call
from verifad.tracing.manner import Reach
from verifad.tracing.non_finite import as_leaf, folded, may_be_non_finite, ordering
from verifad.tracing.plain_arrays import keeps_arrays_plain, over_plain_arrays
from verifad.tracing.recording import (
    Recording,
    as_node,
    count_operations,
    current,
    is_scalar,
    note_operand,
    refuse,
)
from verifad.tracing.tables import DISPATCH, UFUNCS, own_ufunc

_MEMORY = 10_000  # operations that a plain number remembers; a long loop must not fill the memory
_OF_NUMPY_SCALARS = frozenset(
    "shape ndim size item tolist astype sum mean max min ravel flatten reshape squeeze".split()  # noqa: SIM905
)


def build(
    make_nodes: Callable[[], Sequence[Node]], *, strict: bool = False, size: int = 0
) -> list[Any]:
    """Traced values during a trace. Outside one, plain numbers that remember their formula.

    A formula without a value stays traced unless `strict`, since a `where` may yet discard it.
    """
    if (state := current()) is not None:
        count_operations(1)
        nodes = make_nodes()
        if nodes and nodes[0].free:
            state.input_operations += 1
        state.has_complex |= any(node.is_complex for node in nodes)
        return [Traced(node) for node in nodes]
    nodes, state = record_plain_call(make_nodes)
    if any(node.free for node in nodes):
        return [Traced(node) for node in nodes]
    try:
        for requirement in state.requirements:
            if not requirement.is_for_proofs and not plain.evaluate([requirement.holds])[0]:
                raise InputError(requirement.message)
        values = plain.evaluate(nodes, state.arithmetic)
    except VerifadError:
        if strict:
            raise
        return [Traced(node) for node in nodes]
    if state.arithmetic is not FLOAT64 or size > _MEMORY:
        return values
    results = [(Constant if isinstance(v, float) else ComplexConstant)(v) for v in values]
    for result, node in zip(results, nodes, strict=True):
        result._node, result._size = node, size
    return results


def elementwise(rule: Callable[..., Node], whole: bool = False) -> Callable[..., Any]:
    """Turn a function of nodes into one of numbers, traced values, and arrays of either.

    A rule that looks into the `whole` formula of an array is given that.
    """

    @wraps(rule)
    def function(*args: Any) -> Any:
        if any(isinstance(arg, np.ndarray | list | tuple) for arg in args):
            return DISPATCH["entrywise"](function, *args, whole=whole)
        size = 1 + max(getattr(arg, "_size", 0) for arg in args)

        def nodes() -> list[Node]:
            operands = [as_node(arg) for arg in args]
            return [folded(rule(*operands), operands)]

        return build(nodes, size=size)[0]

    return function


def over_arrays(function: Callable[..., Any], *args: Any) -> Any:
    for arg in args:
        note_operand(arg)
    if keeps_arrays_plain(args):
        return over_plain_arrays(function, args)
    boxed = [np.array(arg, dtype=object) for arg in args]
    result = each(function, *boxed)
    if result.ndim == 0:
        return result[()]
    if current() is None:
        if any(isinstance(x, Traced) and not x._node.free for x in result.flat):
            return result
        if all(isinstance(x, float | complex | int) for x in result.flat):
            return np.array(result.tolist())
    return DISPATCH["wrapped"](result)


class Condition:
    """A comparison of traced values. Give it to `vf.where`; combine with &, | and ~."""

    def __init__(self, choose: Callable[[Node, Node], Node]) -> None:
        self.choose = choose

    @property
    def _node(self) -> Node:
        return self.choose(ONE, ZERO)

    def _substituted(self, values: dict[Node, Node]) -> "Condition":
        yes, no = variable("yes"), variable("no")
        [own] = substitute([self.choose(yes, no)], values)
        return Condition(lambda a, b: substitute([own], {yes: a, no: b})[0])

    def __and__(self, other: "Condition | bool") -> "Condition":
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Condition(lambda a, b: self.choose(as_condition(other).choose(a, b), b))

    def __or__(self, other: "Condition | bool") -> "Condition":
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Condition(lambda a, b: self.choose(a, as_condition(other).choose(a, b)))

    def __invert__(self) -> "Condition":
        return Condition(lambda a, b: self.choose(b, a))

    def __eq__(self, other: Any) -> Any:
        if not isinstance(other, Condition):
            return self * 1 == other
        return Condition(lambda a, b: self.choose(other.choose(a, b), other.choose(b, a)))

    def __ne__(self, other: Any) -> Any:
        return ~self == other if isinstance(other, Condition) else self * 1 != other

    __rand__, __ror__ = __and__, __or__
    __xor__ = __rxor__ = __ne__
    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        if (state := current()) is None and not self._node.free:
            return bool(plain.evaluate([self._node])[0])
        outcome = self._node
        while outcome.op == "select":
            outcome = branch_of(outcome, state or Recording())
        return outcome is ONE

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, Condition | np.bool_) and (state := current()):
            state.is_doubtful = True  # Python's booleans add up, but NumPy's stay booleans
        return UFUNCS["add"](self, other)

    __radd__ = __add__

    def __mul__(self, other: Any) -> Any:
        return where(self, other, 0)

    __rmul__ = __mul__

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return DISPATCH["function"](function, args, kwargs)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        return DISPATCH["ufunc"](ufunc, method, args, kwargs)


def as_condition(value: Any) -> Condition:
    if isinstance(value, Traced):
        return COMPARISONS["not_equal"](value, 0)
    return value if isinstance(value, Condition) else Condition(lambda a, b: a if value else b)


def where(condition: Any, a: Any, b: Any) -> Any:
    """Choose between two values by a condition, like `numpy.where`.

    Unlike a Python ``if``, it needs one trace for both branches, however many points or entries
    there are. The branch that is not taken may be undefined. Where the condition just changes,
    only the derivatives exist that both branches share.

    Parameters
    ----------
    condition : comparison or array of them
        Such as ``x > 0``. Combine comparisons with ``&``, ``|`` and ``~``.
    a, b : number or array
        The values where the condition holds, and where it does not.

    Returns
    -------
    number or ndarray
        The chosen values.

    Examples
    --------
    >>> import verifad as vf
    >>> ramp = lambda x: vf.where(x > 0, x**2, 0)
    >>> vf.taylor(ramp, 3, order=2).derivatives.tolist()
    [9.0, 6.0, 2.0]
    """
    if any(isinstance(arg, np.ndarray | list | tuple) for arg in (condition, a, b)):
        return DISPATCH["entrywise"](where, condition, a, b)
    if isinstance(condition, Traced):
        condition = condition != 0
    if not isinstance(condition, Condition):
        return a if condition else b
    return elementwise(condition.choose)(a, b)


def _is_non_finite(x: Any) -> bool:
    if isinstance(x, Traced):
        return may_be_non_finite(x._node)
    return isinstance(x, float) and not math.isfinite(x)


def _operand(x: Any) -> Node:
    return as_leaf(x) if isinstance(x, float) and not math.isfinite(x) else as_node(x)


def _comparison(test: Callable[[int, int], bool]) -> Callable[[Any, Any], Any]:
    def compare(x: Any, y: Any) -> Any:
        if isinstance(x, np.ndarray) or isinstance(y, np.ndarray):
            return DISPATCH["entrywise"](compare, x, y)
        if not (is_scalar(x) and is_scalar(y)):
            return NotImplemented
        if any(map(_is_non_finite, (x, y))):
            unordered = next(s for s in (-1, 0, 1) if test(s, 0) == (test is operator.ne))
            switch = ordering(_operand(x), _operand(y), unordered)
            if (sign := rational(switch)) is not None:
                return test(sign, 0)  # type: ignore[arg-type]
        else:
            switch = as_node(x) - as_node(y)
        condition = Condition(
            lambda a, b: make("select", switch, *(a if test(s, 0) else b for s in (-1, 0, 1)))
        )
        return condition if current() is not None or switch.free else bool(condition)

    return compare


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not is_scalar(other) and not isinstance(other, np.ndarray):
            return NotImplemented
        function = UFUNCS[name]
        # Outside a trace, arrays of floats, infinities and NaN get NumPy's own arithmetic.
        ordinary = (
            other.dtype != object
            if isinstance(other, np.ndarray)
            else isinstance(other, float) and not math.isfinite(other)
        )
        if ordinary and current() is None and not self._node.free:
            function, self = getattr(np, name), self._number()
        return function(other, self) if reflected else function(self, other)

    return method


UFUNCS.update(
    multiply=elementwise(operator.mul),
    divide=elementwise(quotient),
    power=elementwise(power),
    negative=elementwise(operator.neg),
)
COMPARISONS = {
    name: _comparison(getattr(operator, short))
    for name, short in [
        ("less", "lt"), ("less_equal", "le"), ("greater", "gt"), ("greater_equal", "ge"),
        ("equal", "eq"), ("not_equal", "ne"),
    ]
}  # fmt: skip


class Formula:
    """Arithmetic that builds the graph."""

    _node: Node
    _size = 0

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)

    def __neg__(self) -> Any:
        return UFUNCS["negative"](self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return UFUNCS["absolute"](self)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        closed = not any(
            (isinstance(arg, Traced) and arg._node.free) or hasattr(arg, "is_formula")
            for arg in args
        )
        own, is_numpys = own_ufunc(ufunc), hasattr(np, ufunc.__name__)
        others = (arg for arg in args if not isinstance(arg, Traced))
        is_scalar_call = is_numpys and not kwargs and not any(np.ndim(x) for x in others)
        if own and method == "__call__" and (current() is not None or is_scalar_call or not closed):
            return DISPATCH["ufunc"](ufunc, method, args, kwargs)
        if closed:
            values = (arg._number() if isinstance(arg, Formula) else arg for arg in args)
            return getattr(ufunc, method)(*values, **kwargs)
        if method == "reduce" and ufunc in (np.add, np.multiply, np.maximum, np.minimum):
            return self
        raise refuse(f"{ufunc.__name__} cannot be traced: declare it with vf.primitive")

    def _number(self) -> Any:
        if self._node.free:
            raise refuse(
                "a traced value went to code that takes only plain numbers (such as int(), a "
                "compiled library or an array of floats), which would lose its derivatives: use "
                "the functions of NumPy, math or verifad, or declare it with vf.primitive",
                needs_numbers=True,
            )
        return plain.evaluate([self._node])[0]


class Traced(Formula):
    """A value that depends on the inputs, or a constant that awaits the run's precision."""

    def __init__(self, node: Node) -> None:
        self._node = node

    __lt__, __le__ = COMPARISONS["less"], COMPARISONS["less_equal"]
    __gt__, __ge__ = COMPARISONS["greater"], COMPARISONS["greater_equal"]
    __eq__, __ne__ = COMPARISONS["equal"], COMPARISONS["not_equal"]

    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    real = property(lambda self: UFUNCS["real"](self))
    imag = property(lambda self: UFUNCS["imag"](self))
    conj = property(lambda self: self.conjugate)

    def _substituted(self, values: dict[Node, Node]) -> "Traced":
        return Traced(substitute([self._node], values)[0])

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if current() is None and not self._node.free:
            return function._implementation(*args, **kwargs)
        return DISPATCH["function"](function, args, kwargs)

    def __hash__(self) -> int:
        if (state := current()) is not None:
            state.is_doubtful = True
        return hash(self._node)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __float__(self) -> float:
        return float(self._number())

    def __complex__(self) -> complex:
        return complex(self._number())

    def __int__(self) -> int:
        return int(self._number())

    def __round__(self, digits: int | None = None) -> Any:
        return round(self._number(), digits)

    def __format__(self, spec: str) -> str:
        return format(self._number(), spec) if spec and not self._node.free else repr(self)

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self

    def __repr__(self) -> str:
        try:
            return "<traced value>" if self._node.free else repr(self._number())
        except VerifadError as error:
            return f"<no value: {error}>"

    def clip(self, min: Any = None, max: Any = None, **_: Any) -> Any:
        low = self if min is None else UFUNCS["maximum"](self, min)
        return low if max is None else UFUNCS["minimum"](low, max)

    def __getattr__(self, name: str) -> Any:
        """NumPy applies a ufunc to an array of objects by calling the method of that name."""
        if name in UFUNCS:
            return lambda *others: UFUNCS[name](self, *others)
        if name in _OF_NUMPY_SCALARS and (state := current()) and state.reaches(Reach.CONTAINERS):
            return getattr(DISPATCH["array"](self), name)
        raise AttributeError(f"a traced value has no attribute {name!r}")


numbers.Number.register(Traced)  # for np.isscalar


def _comparison_of_floats(name: str, plainly: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def compare(x: Any, y: Any) -> Any:
        if current() is None or not isinstance(y, numbers.Real) or y != y:
            return plainly(x, y)
        return bool(COMPARISONS[name](x, y))

    return compare


class Constant(Formula, float):  # type: ignore[misc]
    """A float that remembers its formula, so that a trace can evaluate it in any precision."""

    __lt__ = _comparison_of_floats("less", float.__lt__)
    __le__ = _comparison_of_floats("less_equal", float.__le__)
    __gt__ = _comparison_of_floats("greater", float.__gt__)
    __ge__ = _comparison_of_floats("greater_equal", float.__ge__)
    __eq__ = _comparison_of_floats("equal", float.__eq__)
    __ne__ = _comparison_of_floats("not_equal", float.__ne__)
    __hash__ = float.__hash__

    def __reduce_ex__(self, protocol: Any) -> Any:
        return float, (float.__float__(self),)

    def __deepcopy__(self, memo: Any) -> "Constant":
        return self


class ComplexConstant(Formula, complex):  # type: ignore[misc]
    __abs__ = complex.__abs__

    def __reduce_ex__(self, protocol: Any) -> Any:
        return complex, (self.real, self.imag)
