"""The expression graph. Equal subexpressions are one node."""

import operator
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any
from weakref import WeakValueDictionary

from verifad.arithmetic.exact import ComplexFraction, Exact

_NO_VARIABLES: frozenset["Node"] = frozenset()
INDEX_DEPTH = 1000
"""Of an array's index, which is inside everything. One less marks the rows of a large Jacobian."""
INTEGRATED = "the variable of an integral"
_FOLDING_BITS = 2048  # exact constants would otherwise double in size with every squaring


class Node:
    """One operation. `args` are its operands; `free` holds the variables it depends on.

    If it has a body, as a solve or an integral does, `construct` is the object that holds that.
    """

    __slots__ = ("__weakref__", "args", "construct", "data", "free", "index", "is_complex", "op")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any) -> None:
        self.op, self.args, self.data = op, args, data
        head = data[0] if type(data) is tuple else data
        self.construct: Any = head if hasattr(head, "is_construct") else None
        self.free: frozenset[Node] = frozenset([self]) if op == "variable" else _NO_VARIABLES
        for arg in args:
            if not arg.free <= self.free:
                self.free = arg.free if self.free <= arg.free else self.free | arg.free
        self.index: Node | None = self if self.is_index else None
        """The variable that counts its entries, if it is an array."""
        if op in ("array", "sum"):  # these take in whole arrays
            self.index = data.index if data else None
            own = [self.index] if self.index else []
            self.free = frozenset([*(x for x in self.free if not x.is_index), *own])
        else:
            for arg in args:
                self.index = self.index or arg.index
        self.is_complex: bool = self._may_be_complex()
        """Whether it is complex even if its variables are real."""

    def _may_be_complex(self) -> bool:
        if self.construct:
            return self.construct.is_complex
        if self.op in ("constant", "float"):
            return isinstance(self.data, ComplexFraction)
        if self.op == "variable":
            return getattr(self.data, "is_complex", False)
        if self.op == "guard":
            return self.args[0].is_complex
        if self.op == "array" and self.data.operation.is_complex:
            return True
        return self.op != "real" and any(arg.is_complex for arg in self.args)

    @property
    def is_index(self) -> bool:
        """Whether it is the variable that counts the entries of arrays."""
        return getattr(self.data, "depth", None) == INDEX_DEPTH

    def __add__(self, other: "Node | int") -> "Node":
        return binary("add", self, _node(other))

    def __sub__(self, other: "Node | int") -> "Node":
        return binary("sub", self, _node(other))

    def __mul__(self, other: "Node | int") -> "Node":
        return binary("mul", self, _node(other))

    def __truediv__(self, other: "Node | int") -> "Node":
        return binary("div", self, _node(other))

    def __neg__(self) -> "Node":
        if self.op == "neg":
            return self.args[0]
        return constant(self.data * -1) if self.op == "constant" else make("neg", self)


@dataclass(frozen=True)
class Abscissa:
    """What marks the variable of an integral. Integrals that share it share their nodes."""

    depth: int
    """How many integrals enclose it."""
    infinite: bool
    """It runs over (0, inf), else over (0, 1)."""
    source: Any
    counts: bool = False
    """It takes the values 0, 1, 2, ... instead, and the integral is a sum."""
    is_piece: bool = False
    """Its integrals are pieces of one over `source`, which is the same for the infinite piece."""


_interned: WeakValueDictionary[Any, Node] = WeakValueDictionary()


def make(op: str, *args: Node, data: Any = None) -> Node:
    key = (op, args, data)
    node = _interned.get(key)
    return _interned.setdefault(key, Node(op, args, data)) if node is None else node


def variable(name: str) -> Node:
    """A variable unlike any other."""
    return Node("variable", (), name)


def constant(value: Exact | int) -> Node:
    return make("constant", data=value if isinstance(value, ComplexFraction) else Fraction(value))


ZERO, ONE, MINUS_ONE = constant(0), constant(1), constant(-1)
HALF = constant(Fraction(1, 2))
PI, NAN = make("pi"), make("nan")


def _node(value: Node | int) -> Node:
    return value if isinstance(value, Node) else constant(value)


def rational(node: Node) -> Fraction | None:
    return node.data if node.op == "constant" and isinstance(node.data, Fraction) else None


_FOLD = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}


def binary(op: str, a: Node, b: Node) -> Node:
    """Simplify only what keeps the domain: 0 * log(x) must still fail at negative x."""
    x, y = rational(a), rational(b)
    if x is not None and y is not None and (y or op != "div"):
        value = _FOLD[op](x, y)
        if value.numerator.bit_length() + value.denominator.bit_length() < _FOLDING_BITS:
            return constant(value)
    neutral = ZERO if op in ("add", "sub") else ONE
    if b is neutral:
        return a
    if a is neutral and op != "div":
        return -b if op == "sub" else b
    if op == "mul" and MINUS_ONE in (a, b):
        return -(b if a is MINUS_ONE else a)
    if op in ("mul", "div") and "neg" in (a.op, b.op):  # signs move outward, where they cancel
        return -(binary(op, -a, b) if a.op == "neg" else binary(op, a, -b))
    if op in ("add", "sub") and b.op == "neg":
        return binary("sub" if op == "add" else "add", a, -b)
    if op == "add" and a.op == "neg":
        return binary("sub", b, -a)
    if op == "sub" and a.op == "exp" and b is ONE:
        return make("expm1", *a.args)
    if op == "sub" and b.op == "exp" and a is ONE:
        return -make("expm1", *b.args)
    return make(op, a, b)


def topological(
    outputs: Iterable[Node],
    stop: Container[Node] = (),
    operands: Callable[[Node], Sequence[Node]] = operator.attrgetter("args"),
) -> list[Node]:
    """Every node under `outputs`, operands first, leaving out `stop` and what only it needs."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(node, False) for node in reversed(list(outputs))]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen and node not in stop:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(operands(node)))
    return order


def frontier(outputs: Iterable[Node], bound: Iterable[Node]) -> tuple[Node, ...]:
    """The largest scalar subexpressions that do not depend on the `bound` variables."""
    names = frozenset(bound)

    def is_inside(node: Node) -> bool:
        return any(x in names or x.is_index for x in node.free)

    nodes = topological(outputs, operands=lambda node: node.args if is_inside(node) else ())
    return tuple(node for node in nodes if not is_inside(node) and node.op != "constant")
