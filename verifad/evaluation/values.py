"""The value of each node of a program, and the views of them that reviews and checks take."""

from collections.abc import Mapping, Sequence
from typing import Any

from verifad.arithmetic import Arithmetic, Array, stacked
from verifad.expression.graph import Node
from verifad.matrices.operations import Recurrence
from verifad.quadrature.terms import Terms


class Values(dict[Node, Array]):
    def __init__(self, arithmetic: Arithmetic, known: Mapping[Any, Array]) -> None:
        super().__init__(known)
        self.arithmetic = arithmetic
        self.recurrences: dict[Node, Recurrence] = {}
        """Of the operations on whole arrays, which keep their factorisations."""
        self.records: dict[Node, Any] = {}
        """What constructs keep beside the values of their nodes."""

    @property
    def complete(self) -> "Values":
        """With those inside integrands too, which compiled code does not keep."""
        return self

    def table(self, nodes: tuple[Node, ...], count: int) -> Array:
        """Of nodes outside integrands, by (node, lane)."""
        return stacked([self[node] for node in nodes], count)

    def sizes(self, nodes: tuple[Node, ...], count: int) -> Array:
        """log2 of that table."""
        return self.arithmetic.log2(self.table(nodes, count))

    def rough(self, node: Node) -> Array:
        """In float64 or its complex type."""
        value = self[node]
        value = self.arithmetic.to_mpfr(value) if self.arithmetic.rigorous else value
        return value.astype(complex if self.arithmetic.is_complex(value) else float, copy=False)

    def terms(self, integrals: tuple[Node, ...]) -> Terms:
        """The integrands of integrals that share an abscissa."""
        return self.terms_of(integrals, [self[node.data.body][None] for node in integrals])

    def terms_of(self, integrals: Sequence[Node], series: Sequence[Array]) -> Terms:
        """Likewise, from their series."""
        abscissa, blocks = integrals[0].data.abscissa, []
        for node, block in zip(integrals, series, strict=True):
            if abscissa not in node.data.body.free:
                block = block + self.arithmetic.zeros((1, *self[abscissa].shape))
            block = block.swapaxes(2 + abscissa.data.depth, -1)
            blocks.append(block.reshape(len(block), -1, block.shape[-1]))
        return Terms(self.arithmetic, blocks)
