"""The Python loops around the code that is running, read from the frames and their bytecode."""

import dis
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Sized
from enum import Enum, auto
from functools import lru_cache
from inspect import CO_GENERATOR
from numbers import Integral
from traceback import walk_stack
from types import CodeType, FrameType
from typing import Any, NamedTuple

from verifad.tracing.blame import is_library, line_text

_JUMPS = frozenset(dis.hasjrel)
_UNCONDITIONAL = frozenset({"JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"})
_RETURNS = frozenset({"RETURN_VALUE", "RETURN_CONST"})
_RAISES = frozenset({"RAISE_VARARGS", "RERAISE"})


class Role(Enum):
    """What a comparison has to do with the number of passes."""

    EXIT = auto()
    """It is the test of a `while`, or guards a `break` or a `return`."""
    IN_OPEN_LOOP = auto()
    """It is in a recursion, or a loop that no range or counter ends. It may set a flag."""
    IN_FIXED_LOOP = auto()
    """Likewise, with a loop over a fixed range between the two."""
    ORDINARY = auto()
    """All loops around it have a fixed range."""
    IN_GENERATOR = auto()
    """Likewise, but the generator's consumer may stop early, as `next` does."""
    NO_LOOP = auto()


class Site(NamedTuple):
    """Where the user's code makes a comparison."""

    key: tuple[CodeType, int]
    role: Role
    line: str
    """That of the loop's exit test if there is one, else its own."""
    exit_floats: tuple[float, ...] = ()
    """The plain numbers that the exit test reads, such as the ends of a bracket."""
    generator: FrameType | None = None

    def is_in_a_spent_generator(self) -> bool:
        """After the call: whether the consumer took all that the generator had."""
        if self.generator is None:
            return False
        return dis.opname[self.generator.f_code.co_code[self.generator.f_lasti]] in _RETURNS


class _Loop(NamedTuple):
    lines: frozenset[int]
    exit_lines: frozenset[int]
    exit_names: tuple[str, ...]


def current_site() -> Site:
    frames = frames_of_the_function()
    own = frames[0] if frames else sys._getframe()
    key, role = (own.f_code, own.f_lineno), Role.NO_LOOP
    for frame in frames:
        for loop in (x for x in _loops_in(frame.f_code) if frame.f_lineno in x.lines):
            if frame.f_lineno in loop.exit_lines:
                return Site(key, Role.EXIT, line_text(frame.f_code, frame.f_lineno))
            values = [frame.f_locals.get(name) for name in loop.exit_names]
            if loop.exit_lines and not _are_counters(values):
                role = Role.IN_FIXED_LOOP if role is Role.ORDINARY else Role.IN_OPEN_LOOP
                floats = tuple(float(x) for x in values if isinstance(x, int | float))
                return Site(key, role, line_text(frame.f_code, min(loop.exit_lines)), floats)
            role = Role.ORDINARY
    if len({frame.f_code for frame in frames}) < len(frames):
        role = Role.IN_OPEN_LOOP
    if role is Role.ORDINARY and own.f_code.co_flags & CO_GENERATOR:
        return Site(key, Role.IN_GENERATOR, line_text(*key), generator=own)
    return Site(key, role, line_text(*key))


def frames_of_the_function() -> list[FrameType]:
    """The user's, from the innermost up to where verifad called them."""
    frames: list[FrameType] = []
    for frame, _ in walk_stack(sys._getframe()):
        module = frame.f_globals.get("__name__", "")
        if not is_library(module):
            frames.append(frame)
        elif frames and module.split(".")[0] == "verifad":
            break
    return frames


def _are_counters(values: list[Any]) -> bool:
    """As in `while i < len(data)`, or in a binary search of a table."""
    counters = [x for x in values if isinstance(x, Integral) and not isinstance(x, bool)]
    containers = [x for x in values if isinstance(x, Sized)]
    return bool(counters) and len(counters) + len(containers) == len(values)


@lru_cache(maxsize=256)
def _loops_in(code: CodeType) -> list[_Loop]:
    """The natural loops of the control-flow graph, the inner ones first."""
    steps = {step.offset: step for step in dis.get_instructions(code)}
    lines = {at: step.positions.lineno or 0 for at, step in steps.items() if step.positions}
    successors, predecessors = _successors(steps), defaultdict[int, list[int]](list)
    for at, targets in successors.items():
        for target in targets:
            predecessors[target].append(at)
    raising_only = _raising_only(steps, predecessors)
    loops = []
    for header in [at for at in steps if any(x >= at for x in predecessors[at])]:
        body = _body(header, predecessors)
        exit_lines = frozenset(
            lines[at]
            for at in body
            if steps[at].opname != "FOR_ITER" and set(successors[at]) - body - raising_only
        )
        names = _locals_read(step for at, step in steps.items() if lines[at] in exit_lines)
        loops.append(_Loop(frozenset(lines[at] for at in body), exit_lines, names))
    return sorted(loops, key=lambda loop: len(loop.lines))


def _successors(steps: dict[int, dis.Instruction]) -> dict[int, list[int]]:
    successors: dict[int, list[int]] = {}
    offsets = list(steps)
    for i, (at, step) in enumerate(steps.items()):
        falls_through = step.opname not in _UNCONDITIONAL | _RETURNS | _RAISES
        successors[at] = offsets[i + 1 : i + 2] if falls_through else []
        if step.opcode in _JUMPS:
            successors[at].append(step.argval)
    return successors


def _body(header: int, predecessors: dict[int, list[int]]) -> set[int]:
    """All that leads back to the header without passing it."""
    return _reached([header], lambda at: [x for x in predecessors[at] if x >= header])


def _raising_only(
    steps: dict[int, dis.Instruction], predecessors: dict[int, list[int]]
) -> set[int]:
    """A way out that ends in an error is a guard, and no exit."""
    ends = [at for at, step in steps.items() if step.opname in _RETURNS | {"YIELD_VALUE"}]
    return steps.keys() - _reached(ends, predecessors.__getitem__)


def _reached(starts: Iterable[int], neighbours: Callable[[int], Iterable[int]]) -> set[int]:
    seen, stack = set[int](), list(starts)
    while stack:
        if (at := stack.pop()) not in seen:
            seen.add(at)
            stack.extend(neighbours(at))
    return seen


def _locals_read(steps: Iterable[dis.Instruction]) -> tuple[str, ...]:
    names = set[str]()
    for step in steps:
        if "LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF":
            names.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    return tuple(sorted(names))
