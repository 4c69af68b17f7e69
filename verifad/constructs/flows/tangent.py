"""The variational equations of a flow, which give its derivatives as formulas.

Each state y gets a companion z = dy/dx. Where a switch at the time T changes the right side, z
jumps by the difference of the two sides times dT/dx. One more state carries that dT/dx along.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from verifad.constructs.flows.field import Field, FrozenField
from verifad.constructs.flows.freezing import frozen
from verifad.expression.gradient import gradient
from verifad.expression.graph import HALF, ONE, ZERO, Node, make, variable
from verifad.expression.substitution import substitute

Direction = tuple[tuple[Node, Node], ...]
"""Operands of a flow, each with its slope by x."""


class Tangent:
    def __init__(self, field: Field, direction: Direction) -> None:
        base, names = frozen(field)
        self._field, self._by = base, dict(direction)
        self._moves = {names[x]: variable("slope") for x in self._by if x in names}
        self.outside = {name: parameter for parameter, name in names.items()}
        """What the variables for the parameters and for their slopes stand for."""
        self.outside |= {move: self._by[self.outside[name]] for name, move in self._moves.items()}
        self.companions = [variable("companion") for _ in base.states]
        self._carried = [variable("carried")] if base.switches else []
        slopes = self._along(base.slopes, ZERO, self.companions, self._moves)
        closed = replace(
            base,
            states=(*base.states, *self.companions, *self._carried),
            slopes=(*base.slopes, *slopes, *(ZERO for _ in self._carried)),
            jumps=self._jumps() if base.switches else (),
        )
        self.field: FrozenField = closed.renamed(self.outside)

    def first_states(self, start: Node, states: Sequence[Node]) -> list[Node]:
        field, shift = self._field, self._by.get(start, ZERO)
        companions = [self._by.get(x, ZERO) for x in states]
        if shift is not ZERO:
            at = dict(zip(field.variables, (start, *states), strict=False)) | self.outside
            at |= dict(zip(field.modes, substitute(field.first_modes, at), strict=True))
            slopes = substitute(field.slopes, at)
            companions = [z - f * shift for z, f in zip(companions, slopes, strict=True)]
        return [*states, *companions, *(shift for _ in self._carried)]

    def time_slope(self, given: Node) -> Node:
        """dT/dx where a step ends: at a crossing, or at a time that has a `given` one."""
        field, function = self._field, self._crossed()
        [change] = self._along([function], ZERO, self.companions, self._moves)
        [rate] = self._along([function], ONE, field.slopes, {})
        before = self._carried[0] if self._carried else ZERO
        # A function that is 0 at the start for all inputs may stand still there.
        quotient = -change / rate if change is not ZERO else ZERO
        unless_by_zero = make("select", field.timing + HALF, before, given, given)
        return make("select", field.timing - HALF, unless_by_zero, quotient, quotient)

    def _crossed(self) -> Node:
        """The function that ends the step."""
        function, *others = self._field.functions
        for number, other in enumerate(others):
            function = make("select", self._field.crossing - HALF - number, function, other, other)
        return function

    def _along(
        self,
        outputs: Sequence[Node],
        time: Node,
        states: Sequence[Node],
        parameters: dict[Node, Node],
    ) -> list[Node]:
        """The slopes of the outputs if the time, the states and the parameters have these. Reverse
        mode twice takes as many operations as the outputs, however many there are."""
        field, weights = self._field, [variable("weight") for _ in outputs]
        total = sum((w * x for w, x in zip(weights, outputs, strict=True)), ZERO)
        by, moves = [field.time, *field.states, *parameters], [time, *states, *parameters.values()]
        slopes = gradient(total, by)
        terms = (
            x * slope for x, slope in zip(moves, slopes, strict=True) if ZERO not in (x, slope)
        )
        return substitute(gradient(sum(terms, ZERO), weights), dict.fromkeys(weights, ZERO))

    def _jumps(self) -> tuple[Node, ...]:
        field, shift = self._field, self.time_slope(ZERO)
        states = field.jumps or field.states
        moved = [z + f * shift for z, f in zip(self.companions, field.slopes, strict=True)]
        after = dict(zip(field.states, states, strict=True)) | self._modes_after()
        changes = self._along(states, shift, moved, self._moves)
        slopes = substitute(field.slopes, after)
        return *states, *(z - f * shift for z, f in zip(changes, slopes, strict=True)), shift

    def _modes_after(self) -> dict[Node, Node]:
        field = self._field
        after = {mode: mode for mode in field.modes}
        for number, switch in enumerate(field.switches, len(field.events)):
            mode, distance = field.modes[switch.mode], field.crossing - number
            changed = mode + switch.shift if switch.shift else -mode
            after[mode] = make("select", distance * distance - HALF, changed, changed, after[mode])
        return after


tangent = lru_cache(maxsize=64)(Tangent)
