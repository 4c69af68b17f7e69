"""The formulas of all first derivatives of some outputs, which are scalars or arrays."""

from collections.abc import Sequence

import numpy as np

from verifad.arithmetic import Array
from verifad.expression.arrays import (
    gathered,
    index_in,
    joined,
    multiplied,
    scattered,
    size_of,
    spread,
    table,
    total,
)
from verifad.expression.gradient import gradient
from verifad.expression.graph import ZERO, Node, make, topological
from verifad.expression.substitution import Rebuilder
from verifad.matrices.operations import Gather, Product, Scatter


def by_rows(outputs: Sequence[Node], inputs: Sequence[Node]) -> list[Node]:
    """By (input, entry of the outputs), from a reverse sweep for each entry."""
    entries = [gathered(x, place) for x in outputs for place in range(size_of(x))]
    rows = [[make("guard", slope, x) for slope in gradient(x, inputs)] for x in entries]
    return [slope for column in zip(*rows, strict=True) for slope in column]


def by_columns(outputs: Sequence[Node], inputs: Sequence[Node]) -> list[Node]:
    """An array for each input. The gradient of u . f is linear in u, so its own gradient by u is
    a column."""
    array = joined(outputs, list(map(size_of, outputs)))
    size = size_of(array)
    # The table is unlike any other. Unscattered, its entries would be folded into constants.
    weights = scattered(table(np.random.default_rng(0).uniform(1, 2, size)), np.arange(size), size)
    slopes = gradient(total(weights * array, size), inputs)
    return [make("guard", spread(gradient(x, [weights])[0], size), array) for x in slopes]


def restricted(outputs: Sequence[Node], rows: Array) -> list[Node]:
    """Formulas for only these entries of the outputs, which ascend."""
    found, start = [], 0
    for x in outputs:
        size = size_of(x)
        places = rows[(start <= rows) & (rows < start + size)] - start
        if len(places) == size:
            found.append(x)
        elif len(places):
            found.append(spread(_at(x, places), len(places)))
        start += size
    return found


def _at(array: Node, places: Array) -> Node:
    """As far as the formula goes entry by entry, the others are not computed."""

    def is_entrywise(node: Node) -> bool:
        return index_in(node) is not None and node.op != "array" and not node.construct

    new: dict[Node, Node] = {}
    for node in topological([array], operands=lambda x: x.args if is_entrywise(x) else ()):
        match getattr(node.data, "operation", None):
            case _ if not index_in(node):
                new[node] = node
            case _ if is_entrywise(node):
                new[node] = Rebuilder(list)(node, [new[x] for x in node.args])
            case Product(1, _, inner, 1):
                rows = gathered(node.args[0], places[:, None] * inner + np.arange(inner))
                new[node] = multiplied(rows, node.args[1], 1, len(places), inner, 1)
            case Scatter() as operation:
                new[node] = _of_sums(node.args[0], operation.entries, places)
            case Gather() as operation if size_of(node.args[0]) > len(places):
                new[node] = _at(node.args[0], operation.entries[places])
            case _:
                new[node] = gathered(node, places)
    return new[array]


def _of_sums(terms: Node, owners: Array, places: Array) -> Node:
    """Each of the `terms` belongs to the sum that `owners` names."""
    wanted, order = np.unique(places, return_inverse=True)
    if not (own := np.flatnonzero(np.isin(owners, wanted))).size:
        return ZERO
    sums = scattered(_at(terms, own), wanted.searchsorted(owners[own]), len(wanted))
    return gathered(sums, order)
