"""A traced function, and what is compiled from it once for many points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from verifad import limits
from verifad.constructs.roots.equations import equations_in
from verifad.constructs.roots.system import at_root
from verifad.engine.ranges import RangeCheck
from verifad.engine.sites import Sites
from verifad.evaluation.program import Program
from verifad.expression.arrays import size_of
from verifad.expression.fingerprint import fingerprint
from verifad.expression.graph import Node, topological
from verifad.expression.operations import record_of
from verifad.series.tape import Tape


def _longest(indexes: list[Node]) -> list[int]:
    depths = {u.data.depth for u in indexes}
    return [max(u.data.source for u in indexes if u.data.depth == depth) for depth in depths]


@dataclass(frozen=True)
class Requirement:
    holds: Node
    """1 where the condition holds."""
    message: str
    is_for_proofs: bool = False
    """It is a comparison of constants, which a high precision has decided already."""


@dataclass(eq=False)
class Graph:
    inputs: dict[str, Node]
    outputs: tuple[Node, ...]
    requirements: tuple[Requirement, ...] = ()
    _plans: dict[tuple[tuple[str, ...], int, bool], "Plan"] = field(default_factory=dict)

    def plan(self, moving: Sequence[str], order: int, jacobians: bool = False) -> "Plan":
        key = (tuple(moving) if order else (), order, jacobians)
        if (plan := self._plans.get(key)) is None:
            if len(self._plans) > 64:
                self._plans.clear()
            fitting = (
                other
                for (seeds, _, theirs), other in list(self._plans.items())
                if (seeds, theirs) == (key[0], jacobians) and other.tape.complete_from <= order
            )
            seeds = [self.inputs[name] for name in key[0]]
            plan = next(fitting, None) or Plan(self, seeds, order, jacobians)
            kept = plan.kept_entries * (order + 1)
            limits.enforce("the number of stored Taylor coefficients", kept, limits.COEFFICIENTS)
            self._plans[key] = plan
        return plan

    @cached_property
    def rows(self) -> int:
        """Of the results: an output that is an array has one for each entry."""
        return sum(map(size_of, self.outputs))

    @cached_property
    def fingerprint(self) -> str:
        conditions = (requirement.holds for requirement in self.requirements)
        return fingerprint(
            [*(x for _, x in sorted(self.inputs.items())), *self.outputs, *conditions]
        )

    @cached_property
    def preconditions(self) -> list[Requirement]:
        """The requirements on the inputs alone, which are tested before any solve."""
        return [
            requirement
            for requirement in self.requirements
            if requirement.is_for_proofs
            or not any(node.construct for node in topological([requirement.holds]))
        ]

    @cached_property
    def precheck(self) -> "Graph":
        """Its outputs are those preconditions that any precision tests."""
        outputs = tuple(r.holds for r in self.preconditions if not r.is_for_proofs)
        used = frozenset().union(*(node.free for node in outputs))
        return Graph({name: x for name, x in self.inputs.items() if x in used}, outputs)


class Plan:
    """With `jacobians`, the values needed for the series of each solve's Jacobian are included."""

    def __init__(self, graph: Graph, seeds: list[Node], order: int, jacobians: bool) -> None:
        self.graph, self.seeds = graph, frozenset(seeds)
        self.tape = Tape(graph.outputs, seeds, order)
        covered = 0
        while jacobians and len(self.tape.systems) > covered:
            covered = len(self.tape.systems)
            entries = [entry for system in self.tape.systems.values() for entry in system.jacobian]
            self.tape = Tape([*graph.outputs, *entries], seeds, order)
        self.postconditions = [r for r in graph.requirements if r not in graph.preconditions]
        wanted = [
            *graph.outputs,
            *(r.holds for r in self.postconditions),
        ]
        self.program = Program(wanted, list(graph.inputs.values()), self.tape.values_needed())
        limits.enforce(
            "the number of operations", len(self.program.nodes), 5 * limits.GRAPH_OPERATIONS
        )
        self.computed = frozenset([*self.program.inputs, *self.program.nodes])
        self._sites: dict[bool, Sites] = {}
        self.screens: dict[Any, Any] = {}
        """The screen's code, by the kinds of inputs."""
        nested = [(self.program, 0)]
        for program, nesting in nested:
            for construct, prepared in program.prepared.items():
                nested += [(x, nesting + construct.nesting) for x in construct.programs(prepared)]
        programs = [program for program, _ in nested]
        self.has_nested_solves = any(equations_in(program) for program in programs[1:])
        self.range_check = RangeCheck(programs)
        nodes = [node for program in programs for node in program.nodes]
        self.size, self.depth = len(nodes), max(x.depth + nesting for x, nesting in nested)
        self.nesting = max(nesting for _, nesting in nested)
        """The part of the depth that is not made of quadrature rules."""
        self.has_steps = any(node.op == "flow" for node in nodes)
        self.width = max(math.prod(_longest(program.indexes)) for program in programs)
        """The entries of its largest array."""
        operations = [x.data.operation for program in programs for x in program.arrays]
        self.width = max([self.width, *(operation.room for operation in operations)])
        self.array_work = sum(operation.work for operation in operations)
        self.array_divisions = sum(node.op == "div" and size_of(node) > 1 for node in nodes)
        self.kept_entries = sum(size_of(self.tape.owners[row]) for row in self.tape.kept)
        named = (node.data for node in nodes if node.op == "guard")
        self.varied = set(seeds).union(*(x for x in named if isinstance(x, frozenset)))
        """The variables that something is differentiated by."""
        self.is_complex = any(node.is_complex for node in nodes)
        self.is_entire = all(map(self._is_entire, self.tape.rules))
        self.surveyed = self._surveyed()
        self.differentiated = [
            watch
            for watches in self.program.watches.values()
            for watch in watches
            if watch.integrals[0].free.isdisjoint(self.program.watches)
            and watch.reaches.roots
            and any(node in self.tape.integrals or node.data.is_slope for node in watch.integrals)
        ]
        """The outermost integrals that are differentiated under their sign."""

    def sites(self, has_complex_inputs: bool) -> Sites:
        if has_complex_inputs not in self._sites:
            self._sites[has_complex_inputs] = Sites(self.program, has_complex_inputs)
        return self._sites[has_complex_inputs]

    def _surveyed(self) -> set[Node]:
        """The abscissas along which one solve has looked for all that the integrands can hide."""
        program, covered = self.program, set()
        for u, watches in program.watches.items():
            solves = [x for x in equations_in(program) if u in x.program.watches]
            if len(solves) == 1 and (system := solves[0].system) in program.outer_constructs:
                theirs = [x for watch in solves[0].program.watches[u] for x in watch.heights.roots]
                own = {root for watch in watches for root in watch.heights.roots}
                if own <= set(at_root(system, theirs)):
                    covered.add(u)
        return covered

    def _is_entire(self, node: Node) -> bool:
        """Whether this moving node adds no singularity anywhere."""
        if node.op == "integral":
            return not node.data.abscissa.data.infinite
        if node.op == "array":
            return node.data.operation.is_linear
        if node.op == "div":
            return node.args[1] not in self.tape.rules
        if node.construct or node.op in ("primitive", "mirrored", "inverse"):
            return False  # Their records need not list all their singularities.
        return not record_of(node).singular
