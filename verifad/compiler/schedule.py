"""Improve a list of instructions: drop, merge and reorder them, and give each array a place."""

import heapq
import itertools
from collections import Counter, defaultdict
from typing import Any

from verifad.compiler.instructions import (
    ELEMENTWISE,
    ON_DEMAND,
    Instruction,
    Place,
    Segment,
    Shape,
    Slot,
    Step,
    pitch,
    regions,
)

Section = list[Instruction]


def needed(sections: list[Section]) -> list[Section]:
    """Without the instructions on which no output and no jump depends."""
    sources: dict[Slot | None, list[Slot]] = defaultdict(list)
    for section in sections:
        for instruction in section:
            sources[instruction.result] += instruction.operands
    used: set[Slot | None] = set()
    stack: list[Slot | None] = [None]
    while stack:
        if (slot := stack.pop()) not in used:
            used.add(slot)
            stack += sources[slot]
    return [[i for i in section if i.result in used] for section in sections]


def merged(section: list[Instruction], uses: Counter[Slot]) -> list[Instruction]:
    """A product that is only added to something goes into that sum, and never into memory."""
    products: dict[Slot, int] = {}
    kept: list[Instruction | None] = []

    def factors(slot: Slot, result: Slot | None) -> tuple[Slot, ...]:
        if result is None or slot not in products or slot.shape != result.shape:
            return ()
        product, kept[products[slot]] = kept[products[slot]], None
        return product.operands if product else ()

    for operation, result, operands, detail in section:
        if operation == "add":
            left, right = (factors(slot, result) for slot in operands)
            if left and right:
                operation, operands = "dot", left + right
            elif left or right:
                operation, operands = "muladd", (*left, *right, operands[bool(left)])
        elif operation == "sub" and (right := factors(operands[1], result)):
            operation, operands = "mulsub", (*right, operands[0])
        elif operation == "mul" and result and uses[result] == 1:
            products[result] = len(kept)
        elif operation == "copy":  # it may change a factor
            products.clear()
        kept.append(Instruction(operation, result, operands, detail))
    return [instruction for instruction in kept if instruction]


def allocate(
    instructions: list[Instruction], loop: range, places: dict[Slot, int]
) -> Counter[Shape]:
    """Add the other arrays to `places`. Each takes the place that fell free last."""
    counts: Counter[Shape] = Counter()
    for slot, place in places.items():
        counts[slot.shape] = max(counts[slot.shape], place + 1)
    first: dict[Slot, int] = {}
    last: dict[Slot, int] = {}
    for index, (_, result, operands, _) in enumerate(instructions):
        for slot in filter(None, (*operands, result)):
            if slot not in places:
                outlives = first.setdefault(slot, index) < loop.start and index in loop
                last[slot] = loop.stop if outlives else index
    ending = defaultdict(list)
    for slot, index in last.items():
        ending[index].append(slot)
    free: dict[Shape, list[int]] = defaultdict(list)
    for index, (_, result, _, _) in enumerate(instructions):
        for slot in ending[index]:
            free[slot.shape].append(places[slot])
        if result and result not in places:
            places[result] = (
                free[result.shape].pop() if free[result.shape] else counts[result.shape]
            )
            counts[result.shape] = max(counts[result.shape], places[result] + 1)
    return counts


def _kind(instruction: Instruction) -> Any:
    """Instructions of one kind can share a loop. None for those that have a loop of their own."""
    operation, result, _, _ = instruction
    return (
        result.shape.axes
        if result and operation in (*ELEMENTWISE, "record", "recall", "convolve", "square")
        else None
    )


def _slow(instruction: Instruction) -> bool:
    return instruction.operation in ("div", "sqrt", "exp", "expm1", "log", "log1p", *ON_DEMAND)


def _followers(section: Section) -> list[list[int]]:
    """By instruction, those that must wait for it."""
    followers: list[list[int]] = [[] for _ in section]
    writer: dict[Slot | None, int] = {}
    readers: dict[Slot | None, list[int]] = defaultdict(list)
    for index, (_, result, operands, _) in enumerate(section):
        earlier = {writer[slot] for slot in (*operands, result) if slot in writer}
        for other in earlier.union(readers.pop(result, ())):
            followers[other].append(index)
        for slot in operands:
            readers[slot].append(index)
        writer[result] = index
    return followers


def in_segments(section: Section) -> Section:
    """Reordered into long runs of one kind. Each that can share a loop follows a "segment"."""
    work = [instruction for instruction in section if instruction.result]
    followers = _followers(work)
    waiting = Counter(itertools.chain.from_iterable(followers))
    # By the slow operations that they wait for, so that those come side by side and overlap.
    depths = [0] * len(work)
    ready: dict[Any, list[tuple[int, int]]] = defaultdict(list)
    for index, instruction in enumerate(work):
        if not waiting[index]:
            ready[_kind(instruction)].append((0, index))
    ordered: Section = []
    while heaps := [heap for heap in ready.values() if heap]:
        heap, run = min(heaps, key=lambda heap: min(index for _, index in heap)), []
        while heap:
            run.append(work[index := heapq.heappop(heap)[1]])
            for follower in followers[index]:
                waiting[follower] -= 1
                depths[follower] = max(
                    depths[follower], depths[index] + _slow(work[index]) + _slow(work[follower])
                )
                if not waiting[follower]:
                    heapq.heappush(ready[_kind(work[follower])], (depths[follower], follower))
        if _kind(run[0]) is not None:
            ordered.append(Instruction("segment", None, (), (len(run), _kind(run[0]))))
        ordered += run
    return ordered + [instruction for instruction in section if not instruction.result]


def segments(
    instructions: Section, places: dict[Slot, int], counts: Counter[Shape]
) -> tuple[Segment, ...]:
    uses = Counter[Any](slot for instruction in instructions for slot in instruction.operands)

    def place(slot: Any) -> Place:
        return Place(2 * bool(slot.shape.axes) + slot.shape.series, places[slot])

    found = []
    for start, (operation, _, _, detail) in enumerate(instructions, 1):
        if operation == "segment":
            length, axes = detail
            run = instructions[start : start + length]
            inside = Counter[Any](slot for instruction in run for slot in instruction.operands)
            steps = (
                Step(
                    name,
                    place(result),
                    tuple(map(place, operands)),
                    name in ("copy", "record") or uses[result] > inside[result],
                )
                for name, result, operands, _ in run
            )
            found.append(
                Segment(tuple(pitch(counts[shape]) for shape in regions(axes)), tuple(steps))
            )
    return tuple(found)
