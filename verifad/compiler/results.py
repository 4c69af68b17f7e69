"""The outputs of one run of the machine, as arrays."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.arithmetic.limbs import HARMLESS, smallest
from verifad.compiler.assembly import Code
from verifad.compiler.instructions import WIDTH, Shape
from verifad.compiler.layout import Layout

Nodes = tuple[tuple[int, int], ...]


@dataclass(eq=False)
class Results:
    """Limbs come by (array, order if a series, lane, an axis for each depth, limb)."""

    code: Code
    arithmetic: Arithmetic
    layout: Layout
    nodes: Nodes
    """By axis, its depth and its length."""
    lanes: int
    raw: Array
    """By tile."""
    _groups: dict[Shape, Array] = field(default_factory=dict)

    def limbs(self, key: Hashable) -> Array:
        shape, rows = self.code.rows[key]
        return self._group(shape)[rows]

    def numbers(self, key: Hashable) -> Array:
        return self.arithmetic.join(self.limbs(key))

    def gathered(self, what: str, subjects: tuple[Hashable, ...]) -> list[Array]:
        """The outputs (what, subject), with neighbours of one shape joined."""
        return [self._group(shape)[rows] for shape, rows in _runs(self.code, what, subjects)]

    def in_range(self, results: Sequence[Hashable], finite: Sequence[Hashable] = ()) -> bool:
        """Whether the results have all their limbs, and the others named are finite.

        Any number outside integrands that has lost a limb is harmless unless a large one can
        multiply it.
        """
        least = smallest(self.arithmetic.limbs)
        outside = [self._group(shape)[..., 0] for shape in self.code.outputs if not shape.axes]
        if all(np.nanmax(abs(table), initial=0) < HARMLESS for table in outside):
            outside = [self.limbs(key)[..., 0] for key in results]
        if any(((abs(table) < least) & (table != 0)).any() for table in outside):
            return False
        return all(np.isfinite(self.limbs(key)).all() for key in (*results, *finite))

    def _group(self, shape: Shape) -> Array:
        """All outputs of this shape."""
        if (table := self._groups.get(shape)) is None:
            rows, limbs = self.code.outputs[shape], self.arithmetic.limbs
            span, split, padded, used, final = _unpacking(
                self.layout, shape, self.nodes, self.lanes, rows, limbs
            )
            table = self.raw[span].reshape(split).transpose(1, 4, 0, 7, 2, 6, 3, 5)
            self._groups[shape] = table = table.reshape(padded)[used].reshape(final)
        return table


@lru_cache(maxsize=256)
def _unpacking(
    layout: Layout, shape: Shape, nodes: Nodes, lanes: int, rows: int, limbs: int
) -> tuple[Any, ...]:
    """The slices and shapes that turn tiles of vectors into plain arrays."""
    terms, points = layout.terms**shape.series, layout.points
    sizes = [1] * (nodes[-1][0] + 1 if nodes else 0)
    for depth, length in (nodes[axis] for axis in shape.axes):
        sizes[depth] = length
    first = vectors = across = 1
    if layout.is_across(shape):
        [axis, *_], across = shape.axes, WIDTH // points
        first, vectors = nodes[axis][1], layout.vectors[axis]
    inner, start = math.prod(sizes) // first, layout.output_starts[shape]
    tile = (rows, vectors, inner, terms, limbs, across, points)
    return (
        np.s_[:, start : start + math.prod(tile)],
        (-1, *tile),
        (rows, terms, -1, vectors * across, inner, limbs),
        np.s_[:, :, :lanes, :first],
        (*((rows, terms) if shape.series else (rows,)), lanes, *sizes, limbs),
    )


@lru_cache(maxsize=256)
def _runs(code: Code, what: str, subjects: tuple[Hashable, ...]) -> list[tuple[Shape, Any]]:
    places, runs = [code.rows[what, subject] for subject in subjects], []
    for shape, group in itertools.groupby(places, key=lambda place: place[0]):
        rows = [row for _, span in group for row in range(span.start, span.stop)]
        adjacent = rows == list(range(rows[0], rows[-1] + 1))
        runs.append((shape, slice(rows[0], rows[-1] + 1) if adjacent else np.array(rows)))
    return runs
