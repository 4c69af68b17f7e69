"""Run code whose only axis is that of the points, on arrays that hold them in rows.

A tile is many vectors of points, so that fetching an instruction costs little beside doing it. An
array is by (row, point), with a row for each limb of each order of each of its numbers.
"""

import ctypes
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.compiler import native
from verifad.compiler.assembly import Code
from verifad.compiler.instructions import FIELDS, OPERATIONS, ROW_FIELDS, WIDTH, Shape
from verifad.compiler.kernel import Fusion, aligned
from verifad.compiler.layout import Layout

POINTS = Shape((0,))
"""Of what differs from point to point. An array of any other number has WIDTH copies of it."""

_MOST_VECTORS = 16  # in a tile
_TILE_BYTES = 2**18  # The second-level cache holds so many.
_FEWEST_VECTORS = 4  # in a tile that is too large for that cache anyway
_KEPT_WORKSPACES = 8


def padded(count: int) -> int:
    """The length of rows that hold so many points in whole tiles."""
    tile = min(WIDTH * _MOST_VECTORS, max(WIDTH, 1 << (count - 1).bit_length()))
    return -(-count // tile) * tile


def limbs_of_fraction(number: Fraction, count: int) -> list[float]:
    """They are NaN if one of them is out of range."""
    (top, bottom), limbs = number.as_integer_ratio(), []
    for _ in range(count):
        try:
            limbs.append(top / bottom)
        except OverflowError:
            return [np.nan] * count
        if top and not limbs[-1]:
            return [np.nan] * count
        numerator, denominator = limbs[-1].as_integer_ratio()
        top, bottom = top * denominator - numerator * bottom, bottom * denominator
    return limbs


class _Workspace(NamedTuple):
    arrays: tuple[Array, Array]
    """The instructions, and the memory with the constants in place."""
    addresses: tuple[int, int]
    tile: int
    """Its points."""


class RowKernel:
    """The code's constants are floats and fractions. Its limbs are not guarded."""

    def __init__(self, code: Code, limbs: int) -> None:
        self._code, self._limbs = code, limbs
        inputs = [(key, shape) for shape, keys in code.inputs.items() for key in keys]
        self._arrays = [*inputs, *((key, shape) for key, (shape, _) in code.rows.items())]
        self._idle: dict[tuple[int, int], _Workspace] = {}
        self._fusion = Fusion(code, limbs)
        self._table = ctypes.c_int64 * (len(self._arrays) * len(ROW_FIELDS))

    def run(self, arrays: Mapping[Any, Array], points: int, order: int = 0) -> None:
        """Read the inputs among the `arrays`, and write the outputs. `points` is `padded`."""
        key = min(points // WIDTH, _MOST_VECTORS), order
        # It is taken out while in use, so that another thread makes its own.
        workspace = self._idle.pop(key, None) or self._workspace(*key)
        fields: list[int] = []
        for name, shape in self._arrays:
            x = arrays[name]
            assert x.strides[1] == x.itemsize and x.shape[1] >= (points if shape.axes else WIDTH)
            fields += address(x), x.strides[0] // x.itemsize, workspace.tile if shape.axes else 0
        (instructions, memory), tiles = workspace.addresses, points // workspace.tile
        machine = native.machine(self._limbs, True)
        self._fusion.count(len(self._code.instructions) * points // WIDTH * (order + 1))
        functions, table = self._fusion.functions, self._table(*fields)
        machine(instructions, functions, memory, table, None, tiles, 0, 0, order)
        if len(self._idle) >= _KEPT_WORKSPACES:
            self._idle = {}
        self._idle[key] = workspace

    def _workspace(self, vectors: int, order: int) -> _Workspace:
        code, limbs = self._code, self._limbs
        numbers = code.counts[POINTS] + code.counts[POINTS._replace(series=True)] * (order + 1)
        while vectors > _FEWEST_VECTORS and vectors * numbers * limbs * WIDTH * 8 > _TILE_BYTES:
            vectors //= 2
        layout = Layout(code, limbs, (vectors,), 0, order + 1, WIDTH)
        memory = aligned(layout.memory * limbs * WIDTH).reshape(-1, limbs, WIDTH)
        if code.constants:
            values = np.array([self._constant(key) for key in code.constants])
            layout.arrays(memory, Shape())[: len(values), 0] = values[..., None]
        table = self._by_rows(layout)
        return _Workspace((table, memory), (address(table), address(memory)), vectors * WIDTH)

    def _constant(self, key: Any) -> list[float]:
        if isinstance(key, float):
            return [key, *[0.0] * (self._limbs - 1)]
        return limbs_of_fraction(key, self._limbs)

    def _by_rows(self, layout: Layout) -> Array:
        """The instructions, with each load a read and each store a write."""
        code, table = self._code, layout.table
        field, numbers = dict(zip(FIELDS, table.T, strict=True)), dict[Hashable, int]()
        numbers |= {key: number for number, (key, _) in enumerate(self._arrays)}
        targets: dict[Shape, list[tuple[Hashable, int]]] = {shape: [] for shape in code.outputs}
        for key, (shape, span) in code.rows.items():
            targets[shape] += [(key, place) for place in range(span.stop - span.start)]
        stores = {shape: iter(group) for shape, group in targets.items()}
        for row, (operation, result, operands, detail) in enumerate(code.instructions):
            if operation not in ("load", "store"):
                continue
            shape = (result or operands[0]).shape
            key, place = (detail, 0) if result else next(stores[shape])
            terms = layout.terms if shape.series else 1
            field["operation"][row] = OPERATIONS.index("read" if result else "write")
            field["count"][row], field["c"][row] = layout.entries(shape.axes), terms
            field["b"][row], field["b_stride"][row] = numbers[key], place * terms * self._limbs
        return table


def address(array: Array) -> int:
    return array.ctypes.data
