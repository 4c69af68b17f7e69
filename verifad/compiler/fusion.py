"""A segment of instructions as one loop of its own, which keeps what it can in registers.

It rounds exactly as the instructions do, so it changes the speed of a run and never its result.
"""

import itertools
from typing import Any

from verifad.compiler.convolution import convolutions
from verifad.compiler.elementwise import Elementwise
from verifad.compiler.instructions import Place, Segment, Step
from verifad.compiler.limbs import Number
from verifad.compiler.machine import SEGMENT
from verifad.compiler.vectors import INT, Emitter, Vector

_SUMS = ("convolve", "square")
_SIDE_BY_SIDE = 8  # enough to hide the latency, and few enough for the registers


def module(segments: tuple[Segment, ...], fused: bool) -> Any:
    """With a function for each segment, named by its number. They compute in one limb."""
    numbers = Elementwise(emitter := Emitter(fused), 1)
    for number, segment in enumerate(segments):
        with emitter.function(f"segment{number}", SEGMENT.return_type, SEGMENT.args) as function:
            loop = _Loop(numbers, segment, function.args)
            emitter.loop(INT(0), loop.count, lambda i, _, loop=loop: loop.body(i))
            emitter.builder.ret_void()
    return emitter.module


class _Loop:
    def __init__(self, numbers: Elementwise, segment: Segment, arguments: Any) -> None:
        self.numbers, self.segment, self.b = numbers, segment, numbers.emitter.builder
        *self.regions, self.count, self.k, self.terms = arguments
        self.registers: dict[Place, Number] = {}

    def body(self, i: Any) -> None:
        self.entries = [INT(0), INT(0), i, self.b.mul(i, self.terms)]
        for sums, group in itertools.groupby(self.segment.steps, lambda s: s.operation in _SUMS):
            steps, size = list(group), _SIDE_BY_SIDE if sums else 1
            for start in range(0, len(steps), size):
                part = steps[start : start + size]
                values = self._sums(part) if sums else [self._value(*part)]
                for step, value in zip(part, values, strict=True):
                    self.registers[step.result] = value
                    if step.kept:
                        self.b.store(value[0].value, self._address(step.result, self.k), align=8)

    def _address(self, place: Place, order: Any) -> Any:
        b, (region, number) = self.b, place
        entry = b.add(self.entries[region], order) if region % 2 else self.entries[region]
        row = b.gep(self.regions[region], [b.mul(entry, INT(self.segment.pitches[region]))])
        return b.gep(row, [INT(number)])

    def _load(self, place: Place, order: Any) -> Number:
        return [Vector(self.numbers.emitter, self.b.load(self._address(place, order), align=8))]

    def _value(self, step: Step) -> Number:
        for place in step.operands:
            if place not in self.registers:
                self.registers[place] = self._load(place, self.k)
        name = "copy" if step.operation in ("record", "recall") else step.operation
        return self.numbers.apply(name, *map(self.registers.__getitem__, step.operands))

    def _sums(self, steps: list[Step]) -> list[Number]:
        pairs = [(step.operands[0], step.operands[1]) for step in steps]
        return convolutions(self.numbers, pairs, self._load, self.k)
