"""Run assembled code on arrays of numbers."""

import ctypes
import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Arithmetic, Array, stacked
from verifad.arithmetic.limbs import Limbs
from verifad.compiler import native, schedule
from verifad.compiler.assembly import Code
from verifad.compiler.instructions import WIDTH, Shape
from verifad.compiler.layout import Layout
from verifad.compiler.results import Results

_TILE_BYTES = 2**19  # the second-level cache of most processors holds this much
_KEPT_BYTES, _KEPT_WORKSPACES = 2**22, 8
# Fusing takes LLVM a few tenths of a second, and halves the machine's time. A small run is mostly
# Python, so only batches count towards it. Both figures are in vector operations.
_BATCH_WORK, _FUSED_WORK = 100_000, 5_000_000
_CALL_WORK = 100_000_000  # a few tenths of a second
_MOST_FUSED = 10_000  # instructions


@dataclass(frozen=True, eq=False)
class Axis:
    """One integral's nodes."""

    depth: int
    table: Array
    """The fixed rows as limbs, by (row, node, limb). Row 0 holds the nodes."""
    weights: slice = field(default_factory=lambda: slice(1, None))
    """The rows that hold weights."""


class _Workspace(NamedTuple):
    layout: Layout
    memory: Array
    """With the constants, nodes and weights in place."""
    addresses: tuple[int, int]
    """Of the instructions and the memory."""


class Fusion:
    """The functions for a code's segments, which are null until enough work has been asked for."""

    def __init__(self, code: Code, limbs: int) -> None:
        segments = sum(instruction.operation == "segment" for instruction in code.instructions)
        self.functions: Any = (ctypes.c_void_p * segments)()
        self._code, self._work = code, 0
        self._is_possible = limbs == 1 and len(code.instructions) <= _MOST_FUSED

    def count(self, work: int) -> None:
        """Before a run."""
        if self._is_possible and work >= _BATCH_WORK:
            self._work += work
            if self._work >= _FUSED_WORK:
                code, self._is_possible = self._code, False
                segments = schedule.segments(code.instructions, code.places, code.counts)
                self.functions = native.fused(segments)


class Kernel:
    """Arrays come and go with the axes (order if a series, lane, an axis for each depth)."""

    def __init__(self, code: Code, constants: Mapping[Any, Array], arithmetic: Arithmetic) -> None:
        if isinstance(arithmetic, Limbs) and arithmetic.is_rounded:
            code = code.rounding(arithmetic.bits)
        self.code, self.arithmetic = code, arithmetic
        values = [
            arithmetic.array([key]) if isinstance(key, float) else constants[key].reshape(1)
            for key in code.constants
        ]
        self._constants = arithmetic.split(np.concatenate([np.zeros(0), *values]))[..., None]
        self._layout = lru_cache(maxsize=32)(partial(Layout, code, arithmetic.limbs))
        self._idle: dict[Any, _Workspace] = {}
        self._fusion = Fusion(code, arithmetic.limbs)

    def run(
        self, inputs: Mapping[Any, Array], axes: tuple[Axis, ...], lanes: int, order: int = 0
    ) -> Results:
        key = axes, order, min(WIDTH, 1 << (lanes - 1).bit_length())
        # It is taken out while in use, so that another thread makes its own.
        workspace = self._idle.pop(key, None) or self._workspace(*key)
        layout, limbs = workspace.layout, self.arithmetic.limbs
        tiles = -(-lanes // layout.points)
        size = tiles * layout.input * limbs * WIDTH
        buffer = np.empty(size + tiles * layout.output + WIDTH)  # a store writes a whole vector
        given = buffer[:size].reshape(tiles, layout.input, limbs, WIDTH)
        for shape, keys in self.code.inputs.items():
            packed = self._packed([inputs[key] for key in keys], shape, layout, axes, lanes)
            start = layout.input_starts[shape]
            given[:, start : start + packed.shape[1]] = packed
        self._fusion.count(layout.work * tiles * (order + 1))
        self._execute(workspace, buffer, size, tiles, order)
        if len(self._idle) >= _KEPT_WORKSPACES:
            self._idle = {}
        if workspace.memory.nbytes <= _KEPT_BYTES:
            self._idle[key] = workspace
        nodes = tuple([(axis.depth, axis.table.shape[1]) for axis in axes])
        output = buffer[size:-WIDTH].reshape(tiles, -1)
        return Results(self.code, self.arithmetic, layout, nodes, lanes, output)

    def _execute(
        self, workspace: _Workspace, buffer: Array, size: int, tiles: int, order: int
    ) -> None:
        """Python sees Ctrl-C only between calls, so a long run is made of short ones. A tile that
        is long by itself runs in a thread, which can be left behind."""
        layout, limbs = workspace.layout, self.arithmetic.limbs
        machine = native.machine(limbs)

        def call(first: int, count: int) -> None:
            (instructions, memory), start = workspace.addresses, buffer.ctypes.data
            given = start + 8 * first * layout.input * limbs * WIDTH
            results = start + 8 * (size + first * layout.output)
            machine(
                instructions,
                self._fusion.functions,
                memory,
                given,
                results,
                count,
                layout.input,
                layout.output,
                order,
            )

        at_once = _CALL_WORK // (layout.work * limbs**3 * (order + 1) * (1 + order // 8))
        for first in range(0, tiles, at_once or 1):
            if at_once:
                call(first, min(at_once, tiles - first))
            else:
                (thread := threading.Thread(target=call, args=(first, 1), daemon=True)).start()
                while thread.is_alive():
                    thread.join(0.1)

    def _fitting(self, axes: tuple[Axis, ...], terms: int, points: int) -> Layout:
        """As many of the points to a tile as stay in the cache."""
        outermost = sum(axis.depth == axes[0].depth for axis in axes)
        vectors = tuple(
            -(-axis.table.shape[1] // (WIDTH // points if number < outermost else 1))
            for number, axis in enumerate(axes)
        )
        numbers = sum(
            count * math.prod(vectors[axis] for axis in shape.axes) * terms**shape.series
            for shape, count in self.code.counts.items()
        )
        if points > 1 and axes and numbers * self.arithmetic.limbs * 8 * WIDTH > _TILE_BYTES:
            return self._fitting(axes, terms, points // 2)
        return self._layout(vectors, outermost, terms, points)

    def _workspace(self, axes: tuple[Axis, ...], order: int, points: int) -> _Workspace:
        layout, limbs = self._fitting(axes, order + 1, points), self.arithmetic.limbs
        memory = aligned(layout.memory * limbs * WIDTH).reshape(-1, limbs, WIDTH)
        if len(self._constants):
            layout.arrays(memory, Shape())[: len(self._constants), 0] = self._constants
        for number, axis in enumerate(axes):
            if rows := self.code.fixed_rows[number]:
                _place_axis(memory, layout, Shape((number,)), axis.table[:rows], axis.weights)
        return _Workspace(layout, memory, (layout.table.ctypes.data, memory.ctypes.data))

    def _packed(
        self, arrays: list[Array], shape: Shape, layout: Layout, axes: tuple[Axis, ...], lanes: int
    ) -> Array:
        """By (tile, number, limb, lane of the vector)."""
        split, points, limbs = self.arithmetic.split, layout.points, self.arithmetic.limbs
        if shape == Shape():
            table = split(stacked(arrays, lanes)).take(_lanes(lanes, points), axis=1)
            return table.transpose(1, 0, 3, 2)
        terms, sizes = layout.terms**shape.series, [axes[a].table.shape[1] for a in shape.axes]
        count, across = math.prod(sizes), layout.is_across(shape)
        first, vectors = (sizes[0], layout.vectors[shape.axes[0]]) if across else (1, 1)
        table = np.empty((len(arrays), terms, lanes, count, limbs))
        for row, array in zip(table, arrays, strict=True):
            row[:] = split(array).reshape(terms, -1, count, limbs)
        table = table.reshape(len(arrays), terms, lanes, first, count // first, limbs)
        places = np.minimum(np.arange(vectors * WIDTH // points), first - 1).reshape(vectors, -1)
        table = table.take(places, axis=3).take(_lanes(lanes, points)[:, :points], axis=2)
        # (array, order, tile, point, vector, node in it, inner nodes, limb)
        table = table.transpose(2, 0, 4, 6, 1, 7, 5, 3)
        return table.reshape(len(table), -1, limbs, WIDTH)


@lru_cache(maxsize=32)
def _lanes(lanes: int, points: int) -> Array:
    """The point in each (tile, lane of a vector). The last point fills up the last tile."""
    return np.minimum(np.arange(0, lanes, points)[:, None] + np.arange(WIDTH) % points, lanes - 1)


def _place_axis(memory: Array, layout: Layout, shape: Shape, table: Array, weights: slice) -> None:
    """A vector is filled up with copies of the last node, which have no weight."""
    (rows, nodes, limbs), vectors = table.shape, layout.size(shape)
    across = WIDTH // layout.points if layout.is_across(shape) else 1
    padded = np.zeros((rows, vectors * across, limbs))
    padded[:, nodes:], padded[:, :nodes] = table[:, -1:], table
    padded[weights, nodes:] = 0
    spread = padded.reshape(rows, vectors, across, limbs).swapaxes(2, 3)
    layout.arrays(memory, shape)[:rows] = spread.repeat(WIDTH // across, axis=3)


def aligned(size: int) -> Array:
    """Memory that starts on a cache line, so that no vector straddles two."""
    buffer = np.empty(size + WIDTH)
    return buffer[-buffer.ctypes.data // 8 % WIDTH :][:size]
