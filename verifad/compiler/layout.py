"""Addresses for assembled code, once the numbers of nodes, orders and points are known.

The machine works through the points tile by tile. A vector holds a tile's points, and in its other
lanes more nodes of the outermost integral: lane = node * points + point. A value that has no such
nodes is repeated in those lanes. So one point fills a vector with nodes, and eight fill it alone.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.compiler import native
from verifad.compiler.assembly import Code
from verifad.compiler.instructions import (
    FIELDS,
    ON_DEMAND,
    OPERATIONS,
    SEGMENT_REGIONS,
    WIDTH,
    Instruction,
    Shape,
    pitch,
    regions,
)

_NUMBERS = {name: number for number, name in enumerate(OPERATIONS)}
_ON_SERIES = ("convolve", "square", "convolve_short", "recall")
_ALONG_AN_AXIS = ("sum", "long_sum", "weigh", "repeat")


class Layout:
    """Sizes are in numbers, each a vector for every limb; only the output's are in floats."""

    def __init__(
        self,
        code: Code,
        limbs: int,
        vectors: tuple[int, ...],
        outermost: int,
        terms: int,
        points: int,
    ) -> None:
        """`vectors` is by axis, of which the first `outermost` lie across the lanes."""
        self.vectors, self.outermost, self.terms, self.points = vectors, outermost, terms, points
        self._limbs = limbs
        self._room = {shape: pitch(n) if limbs == 1 else n for shape, n in code.counts.items()}
        self.starts, self.memory = self._regions(self._room)
        inputs = {shape: len(keys) for shape, keys in code.inputs.items()}
        self.input_starts, self.input = self._regions(inputs)
        floats = [count * self._floats(shape) for shape, count in code.outputs.items()]
        *starts, self.output = itertools.accumulate(floats, initial=0)
        self.output_starts = dict(zip(code.outputs, starts, strict=True))
        self.table = self._addressed(_template(code))
        self.work = int(self.table[:, FIELDS.index("count")].sum())
        """About how many vector operations one pass through the instructions takes."""

    def entries(self, axes: tuple[int, ...]) -> int:
        return math.prod([self.vectors[axis] for axis in axes])

    def size(self, shape: Shape) -> int:
        return self.entries(shape.axes) * (self.terms if shape.series else 1)

    def is_across(self, shape: Shape) -> bool:
        """Whether its first axis lies across the lanes."""
        return bool(shape.axes) and shape.axes[0] < self.outermost

    def _lanes(self, shape: Shape) -> int:
        return WIDTH if self.is_across(shape) else self.points

    def _floats(self, shape: Shape) -> int:
        return self.size(shape) * self._limbs * self._lanes(shape)

    def _regions(self, counts: Mapping[Shape, int]) -> tuple[dict[Shape, int], int]:
        sizes = [count * self.size(shape) for shape, count in counts.items()]
        *starts, total = itertools.accumulate(sizes, initial=0)
        return dict(zip(counts, starts, strict=True)), total

    def arrays(self, memory: Array, shape: Shape) -> Array:
        """Those of one shape, by (array, entry, limb, lane)."""
        count, size = self._room[shape], self.size(shape)
        region = memory[self.starts[shape] :][: count * size]
        if self._limbs == 1:
            return region.reshape(size, count, 1, WIDTH).swapaxes(0, 1)
        return region.reshape(count, size, self._limbs, WIDTH)

    def _addressed(self, template: "_Template") -> Array:
        """The instructions by (instruction, field)."""
        shapes, table = template.shapes, template.table.copy()
        field = dict(zip(FIELDS, table.T, strict=True))
        starts, entries, sizes, room = np.array(
            [
                (self.starts.get(s, 0), self.entries(s.axes), self.size(s), self._room.get(s, 0))
                for s in shapes
            ]
        ).T
        # In limbs, which are never fused, each array is in one piece.
        gaps, strides = (sizes**0, room) if self._limbs == 1 else (sizes, sizes**0)
        strides[shapes.index(Shape())] = 0
        for name, (rows, shape, place) in template.operands.items():
            field[name][rows] = starts[shape] + place * gaps[shape]
            field[f"{name}_stride"][rows] = strides[shape]
        rows, shape, _ = template.operands["result"]
        field["count"][rows] = entries[shape]
        for operation, (rows, shape, place) in template.transfers.items():
            field["count"][rows] = sizes[shape]
            if operation == "load":
                starts = np.array([self.input_starts.get(s, 0) for s in shapes])
                field["a"][rows] = starts[shape] + place * sizes[shape]
            else:
                starts, floats, lanes = np.array(
                    [
                        (self.output_starts.get(s, 0), self._floats(s), self._lanes(s))
                        for s in shapes
                    ]
                ).T
                field["result"][rows], field["c"][rows] = (
                    starts[shape] + place * floats[shape],
                    lanes[shape],
                )
        for row, instruction in template.others:
            for name, value in self._more_fields(instruction).items():
                field[name][row] = value
        return table

    def _more_fields(self, instruction: Instruction) -> dict[str, int]:
        operation, result, operands, detail = instruction
        if operation in ON_DEMAND:
            return {"d": native.function(operation, self._limbs)}
        if operation == "segment":
            starts = (self.starts.get(shape, 0) for shape in regions(detail[1]))
            return {
                "count": self.entries(detail[1]),
                **dict(zip(SEGMENT_REGIONS, starts, strict=True)),
            }
        if operation in _ON_SERIES:
            terms = [self.terms * bool(slot.shape.axes) for slot in operands]
            return {"c_stride": terms[0], "d_stride": terms[-1]}
        axes, series = (result if result and operation == "repeat" else operands[1]).shape
        place = axes.index(detail)
        return {
            "count": self.entries(axes[:place]),
            "c": self.vectors[detail],
            "d": self.size(Shape(axes[place + 1 :], series)),
            "c_stride": self.points if detail < self.outermost else WIDTH,
        }


class _Template:
    """What all layouts of one code have in common."""

    def __init__(self, code: Code) -> None:
        self.shapes = list(dict.fromkeys([Shape(), *code.counts]))
        self.table = np.zeros((len(code.instructions), len(FIELDS)), dtype=np.int64)
        self.others: list[tuple[int, Instruction]] = []
        field, seen = dict(zip(FIELDS, self.table.T, strict=True)), Counter[Any]()
        lists: dict[str, list[tuple[int, ...]]] = defaultdict(list)
        for row, instruction in enumerate(code.instructions):
            operation, result, operands, detail = instruction
            field["operation"][row], field["result"][row] = _NUMBERS[operation], code.loop
            for name, slot in zip(("result", *"abcd"), (result, *operands), strict=False):
                if slot:
                    lists[name].append((row, self.shapes.index(slot.shape), code.places[slot]))
            if operation in ("load", "store"):
                shape = (result or operands[0]).shape
                lists[operation].append((row, self.shapes.index(shape), seen[operation, shape]))
                field["a_stride"][row] = 1
                seen[operation, shape] += 1
            elif operation == "segment":
                field["result"][row], field["a"][row] = detail[0], seen[operation]
                seen[operation] += 1
            elif operation == "round":
                field["d"][row] = detail
            elif operation == "convolve_short":
                field["c"][row], field["d"][row] = detail
            if operation in (*_ON_SERIES, *_ALONG_AN_AXIS, *ON_DEMAND, "segment"):
                self.others.append((row, instruction))
        columns = {
            name: np.array(lists[name], dtype=int).reshape(-1, 3).T
            for name in ("result", *"abcd", "load", "store")
        }
        self.transfers = {name: columns.pop(name) for name in ("load", "store")}
        self.operands = columns
        """By field: the instructions that have it, and its array's shape and place there."""


_template = lru_cache(maxsize=64)(_Template)
