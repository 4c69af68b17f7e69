"""Collect instructions on named arrays, and finish them into code."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from verifad.compiler import schedule
from verifad.compiler.instructions import ROUNDING, Instruction, Shape, Slot


@dataclass(frozen=True, eq=False)
class Code:
    instructions: list[Instruction]
    loop: int
    """Where the loop starts."""
    places: dict[Slot, int]
    """Among the arrays of the same shape. The fixed ones come first."""
    counts: Counter[Shape]
    constants: list[Hashable]
    fixed_rows: Counter[int]
    """By axis, how many rows of its table are in use."""
    inputs: dict[Shape, list[Hashable]]
    outputs: dict[Shape, int]
    """How many of each shape."""
    rows: dict[Hashable, tuple[Shape, slice]]
    """Where each output lies among those of its shape."""

    def rounding(self, bits: int) -> "Code":
        """The same, with each result rounded to so many bits. It must not be fused."""
        instructions, loop = list[Instruction](), 0
        for number, instruction in enumerate(self.instructions):
            if number == self.loop:
                loop = len(instructions)
            instructions.append(instruction)
            if (result := instruction.result) and instruction.operation in ROUNDING:
                instructions.append(Instruction("round", result, (result,), bits))
        return replace(self, instructions=instructions, loop=loop)


class Assembler:
    """Straight code around at most one loop. What does not vary is moved out of the loop."""

    def __init__(self) -> None:
        self._before: list[Instruction] = []
        self._inside: list[Instruction] = []
        self._after: list[Instruction] = []
        self._current = self._before
        self._known: dict[Any, Slot] = {}
        self._fixed: dict[Slot, Hashable] = {}

    @property
    def size(self) -> int:
        """The instructions so far."""
        return len(self._before) + len(self._inside) + len(self._after)

    def constant(self, key: Hashable) -> Slot:
        """A float, or the key of a value that is given with each run."""
        return self._fixed_slot(Shape(), math.nan if key != key else key)

    def along(self, axis: int, row: int) -> Slot:
        """A row of an axis's table of nodes and weights."""
        return self._fixed_slot(Shape((axis,)), row)

    def _fixed_slot(self, shape: Shape, key: Hashable) -> Slot:
        if (shape, key) not in self._known:
            self._known[shape, key] = slot = Slot(shape)
            self._fixed[slot] = key
        return self._known[shape, key]

    def input(self, key: Hashable, shape: Shape) -> Slot:
        return self._append("load", shape, (), key)

    def emit(self, operation: str, *operands: Slot, detail: Any = None) -> Slot:
        """An operation on each entry. Operands with fewer axes are repeated along the others."""
        axes = tuple(sorted({axis for slot in operands for axis in slot.shape.axes}))
        operands = tuple(self.spread(s, axes) if s.shape.axes else s for s in operands)
        return self._append(operation, Shape(axes), operands, detail)

    def spread(self, slot: Slot, axes: tuple[int, ...]) -> Slot:
        for axis in axes:
            if axis not in slot.shape.axes:
                wider = slot.shape._replace(axes=tuple(sorted((*slot.shape.axes, axis))))
                slot = self._append("repeat", wider, (slot,), axis)
        return slot

    def reduce(self, operation: str, weights: Slot, slot: Slot) -> Slot:
        [axis] = weights.shape.axes
        slot = self.spread(slot, (axis,))
        rest = slot.shape._replace(axes=tuple(a for a in slot.shape.axes if a != axis))
        return self._append(operation, rest, (weights, slot), axis)

    def _append(
        self, operation: str, shape: Shape, operands: tuple[Slot, ...], detail: Any
    ) -> Slot:
        key = (operation, operands, detail)
        if key not in self._known:
            varies = operation == "recall" or any(slot.varies for slot in operands)
            self._known[key] = result = Slot(shape, varies)
            section = self._current if varies else self._before
            section.append(Instruction(operation, result, operands, detail))
        return self._known[key]

    def variable(self, first: Slot, shape: Shape) -> Slot:
        """An array that the loop may change. A series starts with its order 0."""
        self.assign(slot := Slot(shape, varies=True), first)
        return slot

    def assign(self, variable: Slot, value: Slot) -> None:
        """For a series, its current order."""
        value = self.spread(value, variable.shape.axes) if value.shape.axes else value
        operation = "record" if variable.shape.series else "copy"
        self._current.append(Instruction(operation, variable, (value,)))

    @contextmanager
    def loop(self) -> Iterator[None]:
        """Its last instruction must be a jump, which goes back to its start."""
        self._current = self._inside
        yield
        self._current = self._after
        self._known = {key: slot for key, slot in self._known.items() if not slot.varies}

    def control(self, operation: str, *operands: Slot) -> None:
        self._current.append(Instruction(operation, None, operands))

    def finish(self, outputs: Mapping[Hashable, Sequence[Slot]]) -> Code:
        """Each output is a list of arrays of one shape."""
        stored: dict[Shape, list[Slot]] = defaultdict(list)
        rows = {}
        for key, slots in outputs.items():
            group = stored[shape := slots[0].shape]
            rows[key] = shape, slice(len(group), len(group) + len(slots))
            group += slots
        self._after += [
            Instruction("store", None, (s,)) for group in stored.values() for s in group
        ]
        sections = schedule.needed([self._before, self._inside, self._after])
        uses = Counter(slot for section in sections for i in section for slot in i.operands)
        before, inside, after = (
            schedule.in_segments(schedule.merged(section, uses)) for section in sections
        )
        instructions = [*before, *inside, *after, Instruction("next_tile", None, ())]
        inputs: dict[Shape, list[Hashable]] = defaultdict(list)
        for operation, result, _, key in instructions:
            if operation == "load" and result:
                inputs[result.shape].append(key)
        constants = {s: key for s, key in self._fixed.items() if s in uses and not s.shape.axes}
        places: dict[Slot, Any] = {
            s: row for s, row in self._fixed.items() if s.shape.axes and s in uses
        }
        fixed_rows: Counter[int] = Counter()
        for slot, row in places.items():
            fixed_rows |= Counter({slot.shape.axes[0]: row + 1})
        places |= {slot: place for place, slot in enumerate(constants)}
        counts = schedule.allocate(
            instructions, range(len(before), len(before) + len(inside)), places
        )
        sizes = {shape: len(group) for shape, group in stored.items()}
        return Code(
            instructions,
            len(before),
            places,
            counts,
            [*constants.values()],
            fixed_rows,
            inputs,
            sizes,
            rows,
        )
