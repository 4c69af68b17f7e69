"""The construct for the pieces of a range: their ends, which have derivatives, and their signs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.integrals.crossings import Crossings, Splitting
from verifad.constructs.integrals.integral import GENERIC_PLACE
from verifad.errors import VerifadError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.values import Values
from verifad.expression.construct import Change, Construct, Moves
from verifad.expression.gradient import gradient
from verifad.expression.graph import HALF, NAN, ZERO, Node, frontier, make
from verifad.expression.identity import vanishing
from verifad.expression.operations import EXACT_OPAQUE, OPAQUE, Record
from verifad.expression.substitution import substitute
from verifad.series.recurrences import Recurrence, chain_rule


@dataclass(frozen=True)
class Switches(Construct):
    """Formulas in `variable` at whose zeros an integrand changes branch, and its range.

    The zeros cut the range into pieces. An infinite range has a last finite piece past them all.
    """

    variable: Node
    formulas: tuple[Node, ...]
    start: Node
    end: Node
    """Or the direction, as in `Integral`."""
    infinite: bool

    @cached_property
    def parameters(self) -> tuple[Node, ...]:
        return frontier(self.bodies, [self.variable])

    @property
    def _ends(self) -> tuple[Node, ...]:
        return (self.start,) if self.infinite else (self.start, self.end)

    def at_ends(self) -> list[Node]:
        return [x for end in self._ends for x in substitute(self.formulas, {self.variable: end})]

    def node(self, piece: Node, *part: str | int) -> Node:
        """A place, which has derivatives, or else a fact about a piece. `crossings` lists them."""
        op = "place" if part[0] == "place" else "census"
        return make(op, piece, *self.parameters, data=(self, *part))

    # The graph

    @property
    def variables(self) -> Sequence[Node]:
        return (self.variable,)

    @property
    def bodies(self) -> Sequence[Node]:
        return (*self.formulas, self.start, self.end)

    @property
    def is_complex(self) -> bool:
        return False

    def record(self, node: Node) -> Record:
        return OPAQUE if node.op == "place" else EXACT_OPAQUE

    def changed(self, change: Change) -> Self:
        start, end, *formulas = change([self.start, self.end, *self.formulas])
        return replace(self, formulas=tuple(formulas), start=start, end=end)

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return self.node(args[0], *like.data[1:])

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        return [(x, slope) for x, slope in self._partials(node) if x in varying]

    def _partials(self, node: Node) -> list[tuple[Node, Node]]:
        """A piece's end moves with the zero of its border s: dt/dp = -(ds/dp) / (ds/dt)."""
        (_, part, *end), (piece, *parameters) = node.data, node.args
        if part == "margin":  # A switch that only touches 0 leaves no derivative.
            return [(x, make("select", node + HALF, NAN, NAN, ZERO)) for x in parameters]
        if part != "place":
            return []
        totals = [ZERO] * len(parameters)
        borders = (*self.formulas, *(self.variable - limit for limit in self._ends))
        for number, border in enumerate(borders):
            *slopes, along = gradient(border, [*parameters, self.variable])
            moves = [ZERO if s is ZERO else -(s / along) for s in slopes]
            is_on_it = self.node(piece, "on", *end, number)
            totals = [
                t if m is ZERO else t + make("select", is_on_it, ZERO, m, m)
                for t, m in zip(totals, substitute(moves, {self.variable: node}), strict=True)
            ]
        return [pair for pair in zip(parameters, totals, strict=True) if pair[1] is not ZERO]

    # Values

    def prepared(self) -> Splitting:
        return Splitting(self)

    def operands(self, node: Node, prepared: Splitting) -> Sequence[Node]:
        return node.args

    def value(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        flat, shape = evaluator.flattened([values[arg] for arg in node.args[1:]])
        known, count = evaluator.states.get(self), math.prod(shape)
        if known is None or not all(map(evaluator.arithmetic.same, flat, known.operands)):
            known = Crossings(evaluator.program.prepared[self], evaluator.run, flat, count)
            evaluator.states[self] = known
        lanes, piece = np.broadcast_arrays(
            np.arange(count).reshape(shape), evaluator.integrals.index(node.args[0])
        )
        return known.part(lanes, piece, *node.data[1:])

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError | None:
        return evaluator.states[self].cause

    def probes(self, node: Node) -> Sequence[Node]:
        return ()

    def margins(self, node: Node) -> Sequence[Node]:
        """Pieces appear or vanish where a switch is 0 at an end, or all along the range."""
        if node.data[1] != "margin":
            return ()
        width = self.end if self.infinite else self.end - self.start
        inside = substitute(self.formulas, {self.variable: self.start + width * GENERIC_PLACE})
        formulas = [*inside, *self.at_ends()]
        return [
            x for x, is_zero in zip(formulas, vanishing(formulas, {}), strict=True) if not is_zero
        ]

    # Series

    def taylor_step(self, node: Node, moves: Moves) -> Recurrence:
        return chain_rule(self._partials(node))
