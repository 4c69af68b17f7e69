"""A graph put in order, ready to be evaluated many times."""

import copy
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.errors import TracingError
from verifad.evaluation.elementary import operation
from verifad.evaluation.survey import Watch
from verifad.expression.arrays import WHOLE_ARRAY, Applied, index_of
from verifad.expression.binders import Switches, System, substitute
from verifad.expression.gradient import gradient, jacobian, weighted_slopes
from verifad.expression.graph import INDEX_DEPTH, Node, frontier, make, topological
from verifad.expression.identity import vanishing
from verifad.matrices.operations import Table
from verifad.roots.newton import Sample

Step = tuple[Node, Callable[..., Array] | None, tuple[Node, ...]]

COMPOUND = frozenset({"integral", "root", "inverse", "variable", "place", "census", *WHOLE_ARRAY})


class Program:
    """Integrands lie inline: axis 0 holds the lanes, and axis 1 + depth an abscissa's nodes.

    The entries of arrays lie on the last axis.
    """

    def __init__(
        self, outputs: Sequence[Node], inputs: Sequence[Node], also: Sequence[Node] = ()
    ) -> None:
        """The nodes in `also` are computed too, but may be undefined, as in a branch not taken."""
        self.outputs, self.inputs = tuple(outputs), tuple(inputs)
        self.equations: dict[System, Equations] = {}
        self.splittings: dict[Switches, Splitting] = {}
        self.integrals: dict[Node, list[Node]] = {}
        """By abscissa; sums too."""
        self.nodes = topological([*outputs, *also], set(inputs), self.operands)
        for node in self.nodes:
            if node.op == "integral":
                self.integrals.setdefault(node.data.abscissa, []).append(node)
        if any(node.op == "variable" and node not in self.integrals for node in self.nodes):
            raise TracingError("a traced value is used outside the call that it belongs to")
        if self.splittings:  # now a sum's index can wait for the number of its terms
            self.nodes = topological([*outputs, *also], set(inputs), self.operands)
        self.arrays = [node for node in self.nodes if node.op == "array"]
        self.indexes = list(dict.fromkeys(x.data.index for x in self.arrays if x.data.index))
        self.abscissas = sorted([*self.integrals, *self.indexes], key=lambda u: u.data.depth)
        nested = max((u.data.depth + 1 for u in self.integrals), default=0)
        beyond = sorted({u.data.depth for u in self.indexes})
        self.axes = {u: 1 + u.data.depth for u in self.integrals}
        self.axes |= {u: 1 + nested + beyond.index(u.data.depth) for u in self.indexes}
        self.ndim = 1 + nested + len(beyond)
        self.outer_systems = {
            node.data[0]
            for node in self.nodes
            if node.op == "root" and node.free.isdisjoint(self.abscissas)
        }
        self.even = {
            u
            for u, nodes in self.integrals.items()
            if u.data.infinite and all(n.data.is_even() for n in nodes)
        }
        self.has_branches = any(node.op == "select" for node in self.nodes)
        self.watches = self._watches()
        self.depth = len({u.data.depth for u in self.watches})
        """How many integrals are nested, not counting sums."""
        self.exact_starts = {
            u for u, nodes in self.integrals.items() if all(n.data.exact_start for n in nodes)
        }
        heights = [watch.heights for watches in self.watches.values() for watch in watches]
        self.watched = [node for own in heights for node in (*own.leaves, *own.sampled)]
        self.compiled: dict[Any, Any] = {}
        """What the compiler has made of it."""
        self.last_uses = self._last_uses(also)
        self.is_shaken = False
        self._bound: dict[Arithmetic, tuple[dict[Node, Array], list[Step]]] = {}

    @cached_property
    def shaken(self) -> "Program":
        """The same, to be run with a `Shake`. No operation on constants is done ahead."""
        twin = copy.copy(self)
        twin.is_shaken, twin.compiled, twin._bound = True, {}, {}
        return twin

    def operands(self, node: Node) -> Sequence[Node]:
        if node.op == "integral":
            return (node.data.body, node.data.abscissa)
        if node.op == "root":
            system = node.data[0]
            if system not in self.equations:
                self.equations[system] = Equations(system)
            return self.equations[system].parameters + system.starts
        if node.op in ("place", "census") and node.data[0] not in self.splittings:
            self.splittings[node.data[0]] = Splitting(node.data[0])
        if node in self.integrals and node.data.counts:
            return [total.data.end for total in self.integrals[node]]
        return node.args

    def _watches(self) -> dict[Node, list[Watch]]:
        computed, watches = frozenset([*self.inputs, *self.nodes]), {}
        for u in (u for u in self.abscissas if not u.data.counts):
            groups = defaultdict(list)
            for node in self.integrals[u]:
                groups[node.free.intersection(self.abscissas)].append(node)
            watches[u] = [Watch(group, computed) for group in groups.values()]
        return watches

    @cached_property
    def direct(self) -> set[Node]:
        """What the outputs are made of, other than through the equations of a solve."""
        return set(topological(self.outputs, set(self.inputs), self.operands))

    def _last_uses(self, also: Sequence[Node]) -> dict[Node, list[Node]]:
        """By node, the values inside integrands that nothing needs after it."""
        last = (
            {arg: node for node in self.nodes for arg in self.operands(node)}
            if self.abscissas
            else {}
        )
        result: dict[Node, list[Node]] = {}
        integrals = [node for nodes in self.integrals.values() for node in nodes]
        needed = {
            *integrals,
            *(node.data.body for node in integrals),
            *self.watched,
            *also,
            *self.abscissas,
        }
        for arg, node in last.items():
            if arg not in needed and not arg.free.isdisjoint(self.abscissas):
                result.setdefault(node, []).append(arg)
        return result

    def integrand(self, integral: Node) -> list[Node]:
        return topological([integral.data.body], set(integral.args), self.operands)

    def bind(self, arithmetic: Arithmetic) -> tuple[dict[Node, Array], list[Step]]:
        """The constants' values, and the steps that remain. Compound nodes have no function."""
        if (bound := self._bound.get(arithmetic)) is None:
            constants: dict[Node, Array] = {}
            steps: list[Step] = []
            for node in self.nodes:
                if node.op in COMPOUND:
                    steps.append((node, None, node.args))
                elif not node.args if self.is_shaken else all(x in constants for x in node.args):
                    args = (constants[arg].reshape(1) for arg in node.args)
                    constants[node] = operation(arithmetic, node)(*args).reshape(())
                else:
                    steps.append((node, operation(arithmetic, node), node.args))
            if len(self._bound) > 16:
                self._bound.clear()
            self._bound[arithmetic] = bound = constants, steps
        return bound


class Equations:
    """A system's residuals, Jacobian and objective, as a program of unknowns and parameters."""

    def __init__(self, system: System) -> None:
        self.system = system
        bound, self._columns = list(system.unknowns), []
        if system.is_large:  # each row of the Jacobian is a place on an axis of its own
            bound.append(rows := index_of(len(bound), INDEX_DEPTH - 1))
            units = [make("array", data=Applied(Table(x), rows)) for x in np.eye(rows.data.source)]
            self._columns = weighted_slopes(system, units, system.unknowns)
        entries = [] if system.is_large else jacobian(system)
        outputs = (*system.residuals, *entries, *system.objective)
        self.parameters = frontier([*outputs, *self._columns], bound)
        self.program = Program(outputs, system.unknowns + self.parameters, self._columns)

    def sample(self, table: Array, values: Mapping[Node, Array]) -> Sample:
        """From the program's outputs by (lane, output), and its other values."""
        size = len(self.system.unknowns)
        if self._columns:
            columns = (
                x.reshape(len(x) if x.ndim else 1, -1)
                for x in map(values.__getitem__, self._columns)
            )
            jacobian = np.stack([np.broadcast_to(x, (len(table), size)) for x in columns], axis=-1)
        else:
            jacobian = table[:, size : size + size * size].reshape(-1, size, size)
        residual, objective = table[:, :size], table[:, -1]
        if self.system.objective:  # a gradient can be finite outside the domain
            residual = residual + (objective * 0)[:, None]
        return Sample(residual, jacobian, objective)

    @cached_property
    def residuals(self) -> Program:
        """The residuals alone, from the same inputs."""
        return Program(self.system.residuals, self.program.inputs)


class Splitting:
    """Programs for an integrand's switches: each with its slope, and the ends of the range."""

    def __init__(self, switches: Switches) -> None:
        self.switches, t, parameters = switches, switches.variable, switches.parameters
        self.ends = Program([switches.start, switches.end], parameters)
        self.programs = [
            Program([formula, *gradient(formula, [t])], [t, *parameters])
            for formula in switches.formulas
        ]
        self.can_move = [len(formula.free) > 1 for formula in switches.formulas]
        at_ends = [
            substitute(switches.formulas, {t: end}) for end in (switches.start, switches.end)
        ]
        self.always_zero = list(zip(*(vanishing(values, {}) for values in at_ends), strict=True))
