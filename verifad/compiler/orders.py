"""The loop over the orders of a tape. Its body is one order: the convolutions, the steps, and
recording what is kept."""

from abc import ABC, abstractmethod
from collections import defaultdict
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.compiler.instructions import Shape, Slot
from verifad.compiler.symbols import Symbolic
from verifad.expression.graph import Node
from verifad.series.tape import UNBOUNDED, Convolution, Tape

Current = dict[int, Array | None]
"""By row, the coefficient of the present order; None if it is known to be 0."""


class OrderLoop(ABC):
    """Ask for the series that are wanted, and then `run` the loop that fills them."""

    def __init__(self, tape: Tape, symbolic: Symbolic) -> None:
        self.tape, self.symbolic, self.assembler = tape, symbolic, symbolic.assembler
        self.zero = self.assembler.constant(0.0)
        self._series: dict[Any, Slot] = {}
        """By (row, sign, its value or else its axes, whether coefficient k is multiplied by k)."""

    @abstractmethod
    def axes(self, row: int) -> tuple[int, ...]: ...

    @abstractmethod
    def slope(self, variable: Node) -> Slot: ...

    @abstractmethod
    def advance(self, current: Current) -> None:
        """Run the tape's steps."""

    def blank(self, row: int | None) -> Any:
        """The 0 that a row starts from."""
        return self.zero

    def reciprocal(self, k: Array) -> Array:
        return 1 / k

    def series(self, node: Node, value: Any, axes: tuple[int, ...], signed: bool = True) -> Any:
        """A node's series with its value, which rows that are shared do not have."""
        own = self.tape.rows.get(node)
        key = (own.row if own else None, own.sign if own and signed else 1, value, False)
        return self._variable(key, value, axes)

    def kept(self, row: int | None, axes: tuple[int, ...], ramp: bool = False) -> Slot:
        return self._variable((row, 1, axes, ramp), self.blank(row), axes)

    def run(self) -> None:
        assembler, degrees = self.assembler, self.tape.degrees()
        convolutions = _by_shared_rows(
            [h for h in self.tape.convolutions if degrees[h.x] and degrees[h.y]]
        )
        operands = [self._operands(convolution) for convolution in convolutions]
        counter = assembler.variable(self.zero, Shape())
        assembler.control("first_order")
        with assembler.loop():
            k = self.symbolic.array([counter]) + 1
            current = self._sources(k)
            sums = [
                self._sum(x, y, degrees[convolution.x], degrees[convolution.y])
                for convolution, (x, y) in zip(convolutions, operands, strict=True)
            ]
            for convolution, total in zip(
                convolutions, self.symbolic.array(sums)[:, None], strict=True
            ):
                current[convolution.row] = (
                    total * self.reciprocal(k) if convolution.weighted else total
                )
            self.advance(current)
            self._record(current, k)
            assembler.assign(counter, k[0])
            assembler.control("next_order")

    def _sum(self, x: Slot, y: Slot, *degrees: int) -> Slot:
        if min(degrees) < UNBOUNDED:
            return self.symbolic.emit("convolve_short", x, y, detail=degrees)
        return self.symbolic.emit("square" if x is y else "convolve", x, y)

    def _variable(self, key: Any, first: Any, axes: tuple[int, ...]) -> Slot:
        if key not in self._series:
            self._series[key] = self.symbolic.variable(first, Shape(axes, series=True))
        return self._series[key]

    def _operands(self, convolution: Convolution) -> tuple[Slot, Slot]:
        x, y = self.axes(convolution.x), self.axes(convolution.y)
        both = tuple(sorted({*x, *y}))
        left = self.kept(convolution.x, x and both, convolution.weighted)
        return left, self.kept(convolution.y, y and both)

    def _sources(self, k: Array) -> Current:
        """Coefficient k of the inputs that move, and of the roots whose series are given."""
        current: Current = defaultdict(lambda: None)
        for node, (_, row) in self.tape.rows.items():
            if node.op == "variable":
                current[row] = np.where(k == 1, self.symbolic.array([self.slope(node)]), 0)
            elif self.tape.is_given(node):
                series = self.assembler.input(("series", node), Shape(self.axes(row), series=True))
                current[row] = self.symbolic.array([self.assembler.emit("recall", series)])
        return current

    def _record(self, current: Current, k: Array) -> None:
        for (row, sign, _, ramp), series in self._series.items():
            if (term := current[row]) is None:
                self.symbolic.assign(series, self.zero)
            elif ramp:
                self.symbolic.assign(series, (term * k)[0])
            else:
                self.symbolic.assign(series, (term if sign > 0 else -term)[0])


def _by_shared_rows(convolutions: list[Convolution]) -> list[Convolution]:
    """Those that read the same rows next to each other, so that they find them in the cache."""
    readers = defaultdict(list)
    for convolution in convolutions:
        for row in (convolution.x, convolution.y):
            readers[row].append(convolution)
    ordered: dict[Convolution, None] = {}
    stack = convolutions[::-1]
    while stack:
        if (convolution := stack.pop()) not in ordered:
            ordered[convolution] = None
            stack += readers.pop(convolution.x, []) + readers.pop(convolution.y, [])
    return list(ordered)
