"""Nodes whose values are flat arrays.

Such a node has an index among its variables, and lies along the last axis. Elementary operations
act on it entry by entry. A "sum" ends the array, and an "array" node applies an `Operation`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from verifad.arithmetic import Array
from verifad.arithmetic.exact import exact
from verifad.expression.graph import INDEX_DEPTH, ZERO, Abscissa, Node, constant, make
from verifad.matrices.operations import Gather, Join, Operation, Product, Scatter, Table

WHOLE_ARRAY = frozenset({"array", "sum"})


@dataclass(frozen=True)
class Applied:
    operation: Operation
    index: Node | None
    """Of the result; None if that is a scalar."""


def index_of(size: int, depth: int = INDEX_DEPTH) -> Node:
    return make("variable", data=Abscissa(depth, False, size, counts=True))


def index_in(node: Node) -> Node | None:
    return node.index


def size_of(node: Node) -> int:
    return index.data.source if (index := index_in(node)) else 1


def is_table(node: Node) -> bool:
    return node.op == "array" and isinstance(node.data.operation, Table)


def applied(operation: Operation, *operands: Node) -> Node:
    """A scalar stands for an array of equal entries."""
    if operation.is_linear and all(x is ZERO for x in operands):
        return ZERO
    whole = (spread(x, size) for x, size in zip(operands, operation.sizes, strict=True))
    index = index_of(operation.size) if operation.size > 1 else None
    return make("array", *whole, data=Applied(operation, index))


def spread(x: Node, size: int) -> Node:
    """An array as it is, and a scalar as so many equal entries."""
    return x if size_of(x) == size else x * table(np.ones(size))


def table(entries: Array) -> Node:
    return applied(Table(entries)) if entries.size > 1 else constant(exact(float(entries.item())))


def total(x: Node, size: int) -> Node:
    return make("sum", x) if index_in(x) else x if x is ZERO else x * size


def gathered(x: Node, places: Array | int) -> Node:
    size, places = size_of(x), np.ravel(places)
    if size == 1 or (places.size == size and (places == np.arange(size)).all()):
        return x
    operation = x.data.operation if x.op == "array" else None
    if isinstance(operation, Gather):
        return gathered(x.args[0], operation.entries[places])
    if isinstance(operation, Table):
        return table(operation.entries[places])
    if isinstance(operation, Join):
        starts = np.cumsum([0, *operation.sizes])
        first, last = starts.searchsorted([places.min(), places.max()], "right") - 1
        if first == last:  # Then the other parts need not be computed.
            return gathered(x.args[first], places - starts[first])
    return applied(Gather(places, size), x)


def scattered(x: Node, places: Array, size: int) -> Node:
    return total(x, np.size(places)) if size == 1 else applied(Scatter(places, size), x)


def joined(parts: Sequence[Node], sizes: Sequence[int] | None = None) -> Node:
    """By default, of scalars."""
    sizes = tuple(sizes or [1] * len(parts))
    return parts[0] if len(parts) == 1 else applied(Join(sizes), *parts)


def transposed(x: Node, count: int, rows: int, columns: int) -> Node:
    return gathered(x, np.arange(count * rows * columns).reshape(count, rows, -1).swapaxes(1, 2))


def multiplied(a: Node, b: Node, count: int, rows: int, inner: int, columns: int) -> Node:
    return ZERO if ZERO in (a, b) else applied(Product(count, rows, inner, columns), a, b)


def identities(count: int, rows: int) -> Node:
    return table(np.tile(np.eye(rows), (count, 1)))
