"""What a large traced array and its views share: one formula, until entries are written singly.

The formula is in placeholders that each stand for a NumPy array: of constants, or of places in an
array of the graph. Code that needs real entries borrows them, and a write to those is noticed
before the formula is read again.
"""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from verifad import limits
from verifad.arithmetic import Array
from verifad.expression.arrays import gathered, joined, table
from verifad.expression.graph import Node, topological
from verifad.tracing.recording import as_node, count_operations, count_single_entries
from verifad.tracing.traced import Traced


class _Placeholder(NamedTuple):
    is_complex: bool = False


class Leaf(NamedTuple):
    source: Node | None
    entries: Array
    """Places in the source, or else constants. They broadcast to the array's shape."""


def placeholder(source: Node | None = None) -> Node:
    return Node("variable", (), _Placeholder(bool(source and source.is_complex)))


def numbered(shape: tuple[int, ...]) -> Array:
    return np.arange(math.prod(shape)).reshape(shape)


def enforce_single_entries(count: int) -> None:
    limits.enforce("the number of entries taken one by one", count, limits.SINGLE_ENTRIES)


@dataclass(frozen=True, eq=False)
class ArrayFormula:
    shape: tuple[int, ...]
    element: Any
    """A traced value or a condition, in the placeholders."""
    leaves: dict[Node, Leaf]

    @staticmethod
    def at(source: Node, places: Array) -> "ArrayFormula":
        """These entries of an array in the graph."""
        name = placeholder(source)
        return ArrayFormula(places.shape, Traced(name), {name: Leaf(source, places)})

    @cached_property
    def _broadcast_leaves(self) -> dict[Node, Leaf]:
        return {
            name: Leaf(source, np.broadcast_to(entries, self.shape))
            for name, (source, entries) in self.leaves.items()
        }

    @cached_property
    def operations(self) -> int:
        """How many an entry adds to the graph when it is taken by itself."""

        def own_operands(node: Node) -> list[Node]:
            return [x for x in node.args if not x.free.isdisjoint(self.leaves)]

        return len(topological([as_node(self.element)], self.leaves, own_operands))

    def node(self) -> Node:
        """All entries as a flat array of the graph."""
        values = {
            name: gathered(source, entries) if source else table(entries)
            for name, (source, entries) in self._broadcast_leaves.items()
        }
        return Traced(as_node(self.element))._substituted(values)._node

    def entry(self, pick: Callable[[Array], Any]) -> Any:
        """`pick` takes one entry from a NumPy array of this shape."""
        values = {
            name: gathered(source, pick(entries)) if source else as_node(float(pick(entries)))
            for name, (source, entries) in self._broadcast_leaves.items()
        }
        return self.element._substituted(values)

    def entries(self, places: Array) -> Array:
        """An array of objects, from places in the flattened array."""
        enforce_single_entries(places.size)
        count_operations(places.size * self.operations)
        items = np.empty(places.size, dtype=object)
        for i, place in enumerate(places.flat):
            items[i] = self.entry(lambda x, place=place: x.flat[place])  # type: ignore[misc]
        return items.reshape(places.shape)

    def moved(self, move: Callable[[Array], Array], shape: tuple[int, ...]) -> "ArrayFormula":
        """`move` picks or reorders the entries of a NumPy array, and gives one of this `shape`."""
        names = {name: placeholder(leaf.source) for name, leaf in self.leaves.items()}
        leaves = {
            names[name]: Leaf(source, move(entries))
            for name, (source, entries) in self._broadcast_leaves.items()
        }
        return ArrayFormula(shape, self.element._substituted(names), leaves)

    def with_entries(self, key: Any, new: Node, shape: tuple[int, ...]) -> "ArrayFormula":
        """After `array[key] = new`, where `new` is a flat array that stands for this `shape`."""
        places = numbered(self.shape)
        places[key] = places.size + numbered(shape)
        return ArrayFormula.at(joined([self.node(), new], [places.size, math.prod(shape)]), places)


class _Loan(NamedTuple):
    borrowed: weakref.ref[Array]
    """It is alive for as long as the borrower has any view of the entries."""
    places: Array
    entries: Array
    as_lent: Array


class Storage:
    """A view is known by its places, which NumPy lays out in memory as it would the entries."""

    def __init__(self, formula: ArrayFormula) -> None:
        self.shape, self.size = formula.shape, math.prod(formula.shape)
        self._formula: ArrayFormula | None = formula
        self._items: Array | None = None
        """The entries as a flat array of objects; None in the place of one not yet needed."""
        self._loans: list[_Loan] = []

    @cached_property
    def places(self) -> Array:
        return numbered(self.shape)

    @property
    def formula(self) -> ArrayFormula | None:
        """None once the entries are values of their own."""
        # The bytes of an array of objects are their addresses.
        if any(loan.entries.tobytes() != loan.as_lent.tobytes() for loan in self._loans):
            self.expand()
            count_single_entries(self.size)
        self._loans = [loan for loan in self._loans if loan.borrowed() is not None]
        return self._formula

    def replace(self, formula: ArrayFormula) -> None:
        """Borrowers see the new entries too."""
        self._formula = formula
        if self._items is not None:
            self._items.fill(None)
        for loan in self._loans:
            self._fill(loan.places)
            loan.as_lent[...] = loan.entries

    def expand(self) -> None:
        """Give up the formula."""
        if self._formula is not None:
            enforce_single_entries(self.size)
            self._fill(self.places)
            self._formula, self._loans = None, []

    def lend(self, places: Array) -> Array:
        """A view's entries, as an array of objects that may be written to."""
        if self.formula is None:
            return self._view(places)
        self._fill(places)
        borrowed = owner = self._view(places)
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        self._loans.append(_Loan(weakref.ref(owner), places, self._view(places), borrowed.copy()))
        return borrowed

    def _fill(self, places: Array) -> None:
        assert self._formula is not None
        enforce_single_entries(places.size)
        if self._items is None:
            self._items = np.empty(self.size, dtype=object)
        missing = np.array([i for i in places.flat if self._items[i] is None], dtype=np.intp)
        self._items[missing] = self._formula.entries(missing)

    def _view(self, places: Array) -> Array:
        assert self._items is not None
        # A place has the size of a pointer, so the strides are the same.
        start = self._items[places.flat[0] if places.size else 0 :]
        return as_strided(start, places.shape, places.strides, writeable=places.flags.writeable)
