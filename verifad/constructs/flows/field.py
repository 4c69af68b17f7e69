"""The right side of a differential equation and its events, as formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from verifad.evaluation.perturbation import is_rounded
from verifad.expression.construct import Change
from verifad.expression.graph import Node, topological
from verifad.expression.substitution import rewritten
from verifad.stepping.equations import Event, Switch


@dataclass(frozen=True)
class Field:
    """dy/dt = `slopes`, in the real variables `time` and `states`."""

    time: Node
    states: tuple[Node, ...]
    slopes: tuple[Node, ...]
    functions: tuple[Node, ...]
    """Those whose changes of sign are the `events`."""
    events: tuple[Event, ...]

    def __hash__(self) -> int:
        return hash((self.slopes[0], self.slopes[-1]))

    @property
    def variables(self) -> tuple[Node, ...]:
        return self.time, *self.states

    @property
    def formulas(self) -> tuple[Node, ...]:
        return self.slopes + self.functions

    def changed(self, change: Change) -> Self:
        formulas, size = tuple(change(self.slopes + self.functions)), len(self.slopes)
        return replace(self, slopes=formulas[:size], functions=formulas[size:])

    def renamed(self, names: Mapping[Node, Node]) -> Self:
        """With some of its variables or its parameters replaced."""
        new = dict(names)
        time, *states = (names.get(x, x) for x in (self.time, *self.states))
        changed = self.changed(lambda nodes: rewritten(nodes, new))
        return replace(changed, time=time, states=tuple(states))

    @cached_property
    def parameters(self) -> tuple[Node, ...]:
        """The largest real scalars that the formulas take from outside. A rounded constant is one
        too, since it errs alike in every step, and a perturbed run must move it so."""
        names = frozenset(self.variables)

        def is_inside(node: Node) -> bool:
            return node.is_complex or bool(node.index) or not names.isdisjoint(node.free)

        nodes = topological(self.formulas, operands=lambda x: x.args if is_inside(x) else ())
        outside = (x for x in nodes if not is_inside(x) and x.op != "nan")
        return tuple(x for x in outside if x.op != "constant" or is_rounded(x))


@dataclass(frozen=True)
class FrozenField(Field):
    """Its branches are chosen by the variables `modes`, so it is smooth along a whole step.

    The `functions` go on with one for each of the `switches`.
    """

    modes: tuple[Node, ...]
    first_modes: tuple[Node, ...]
    """As formulas in the time and the states."""
    switches: tuple[Switch, ...]
    crossing: Node
    timing: Node
    """Variables that say where a step ends: the number of the function, and a `Timing`."""
    jumps: tuple[Node, ...]
    """The states after a switch, or nothing if they stay."""

    __hash__ = Field.__hash__

    @property
    def variables(self) -> tuple[Node, ...]:
        return self.time, *self.states, *self.modes, self.crossing, self.timing

    @property
    def formulas(self) -> tuple[Node, ...]:
        return self.slopes + self.functions + self.first_modes + self.jumps

    def changed(self, change: Change) -> Self:
        both, count = tuple(change(self.first_modes + self.jumps)), len(self.modes)
        return replace(super().changed(change), first_modes=both[:count], jumps=both[count:])

    def renamed(self, names: Mapping[Node, Node]) -> Self:
        *modes, crossing, timing = (names.get(x, x) for x in self.variables[1 + len(self.states) :])
        return replace(super().renamed(names), modes=tuple(modes), crossing=crossing, timing=timing)


class Timing:
    """What fixes the time at which a step ends."""

    AS_BEFORE = -1
    """It is that of the last switch, at which the function has jumped across 0."""
    GIVEN = 0
    BY_ZERO = 1


def depends(nodes: Sequence[Node], variables: Sequence[Node]) -> bool:
    return any(not node.free.isdisjoint(variables) for node in nodes)
