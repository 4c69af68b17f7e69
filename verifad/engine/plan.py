"""A traced function, and what is compiled from it once for many points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from verifad import limits
from verifad.arithmetic.exact import ComplexFraction
from verifad.engine.hazards import Hazards
from verifad.evaluation.program import Program
from verifad.expression.graph import Node, topological
from verifad.series.tape import Tape

_ENTIRE = frozenset(
    "variable add sub neg mul exp expm1 sin cos sinh cosh erf erfc guard".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Requirement:
    holds: Node
    """1 where the condition holds."""
    message: str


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
            self._plans[key] = plan = next(fitting, None) or Plan(self, seeds, order, jacobians)
        return plan

    @cached_property
    def preconditions(self) -> list[Requirement]:
        """The requirements on the inputs alone, which are tested before any solve."""
        return [
            requirement
            for requirement in self.requirements
            if not any(node.op in ("root", "integral") for node in topological([requirement.holds]))
        ]

    @cached_property
    def precheck(self) -> Program:
        outputs = [requirement.holds for requirement in self.preconditions]
        return Program(
            outputs, [x for x in self.inputs.values() if any(x in node.free for node in outputs)]
        )


class Plan:
    """With `jacobians`, the values needed for the series of each solve's Jacobian are included."""

    def __init__(self, graph: Graph, seeds: list[Node], order: int, jacobians: bool) -> None:
        self.graph = graph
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
        self.hazards = Hazards(self.program, self.tape)
        programs, self.is_complex, self.depth = [self.program], False, 0
        self.is_improper = False
        for program in programs:
            self.is_improper |= any(abscissa.data.infinite for abscissa in program.abscissas)
            programs += [equations.program for equations in program.equations.values()]
            self.is_complex |= any(isinstance(node.data, ComplexFraction) for node in program.nodes)
            self.depth = max(self.depth, program.ndim - 1)
        self.is_entire = all(map(self._is_entire, self.tape.rules))
        self.size = sum(len(program.nodes) for program in programs)

    def _is_entire(self, node: Node) -> bool:
        """Whether this moving node adds no singularity anywhere."""
        if node.op == "integral":
            return not node.data.abscissa.data.infinite
        return node.op in _ENTIRE or (node.op == "div" and node.args[1] not in self.tape.rules)
