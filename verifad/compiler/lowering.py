"""A program's nodes as instructions."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

from verifad.arithmetic import FLOAT64, Array
from verifad.compiler.assembly import Assembler
from verifad.compiler.formulas import FORMULAS
from verifad.compiler.instructions import ELEMENTWISE, Shape, Slot
from verifad.compiler.symbols import Symbolic
from verifad.evaluation.elementary import operation
from verifad.evaluation.perturbation import Perturbation, is_rounded
from verifad.evaluation.program import Program
from verifad.evaluation.saturation import saturated
from verifad.expression.arrays import WHOLE_ARRAY, index_in
from verifad.expression.construct import is_inline
from verifad.expression.graph import Node, topological
from verifad.quadrature.terms import PATTERNS
from verifad.roots.linear import WRITTEN_OUT, invert

COMPOSED = frozenset({"decay", "logistic", "complement", "softplus", "guard", "select", *FORMULAS})
"""The operations that take several instructions."""
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly
SETTINGS = "settings"
"""The input that tells an altered program what to do."""
NODES, WEIGHTS = 0, 1
"""Rows of an axis's table. The weights times each of the PATTERNS follow, or the `tables`."""


def site_factor(site: int) -> float:
    """Each site of a perturbation has its own, so that equal values there do not move alike."""
    return 1 - site * _GOLDEN % 1 / 16


class Stages:
    """What the machine cannot do is foreign: a solve, or a rare function. Python computes it, on
    whole arrays, between two runs of the machine."""

    def __init__(self, program: Program) -> None:
        with FLOAT64.active():
            self.constants = frozenset(program.bind(FLOAT64)[0])
        self.axes: dict[Node, tuple[int, ...]] = dict.fromkeys(program.inputs, ())
        self.foreign: list[list[Node]] = []
        """By stage: each needs only those of the earlier stages."""
        stage = dict.fromkeys(program.inputs, 0)
        for node in program.nodes:
            operands = program.operands(node)
            self.axes[node] = tuple(i for i, u in enumerate(program.abscissas) if u in node.free)
            stage[node] = max((stage[operand] for operand in operands), default=0)
            if node not in self.constants and not _is_native(node):
                self.foreign += [[]] if stage[node] == len(self.foreign) else []
                self.foreign[stage[node]].append(node)
                stage[node] += 1
        self.operands = [
            tuple(dict.fromkeys(x for node in nodes for x in program.operands(node)))
            for nodes in self.foreign
        ]
        self.tables = {u: [x for x in program.arrays if x.data.index is u] for u in program.indexes}
        self.given = frozenset(program.inputs).union(*self.foreign)


_stages: WeakKeyDictionary[Program, Stages] = WeakKeyDictionary()


def stages(program: Program) -> Stages:
    if program not in _stages:
        _stages[program] = Stages(program)
    return _stages[program]


def _is_native(node: Node) -> bool:
    if node.op == "inverse":
        return len(node.args) <= WRITTEN_OUT**2
    return (
        node.op in ELEMENTWISE
        or node.op in COMPOSED
        or node.op in ("variable", "side", *WHOLE_ARRAY)
        or is_inline(node)
    )


class Lowering:
    """Gives each node its slot when asked. The inputs in `bound` have theirs already."""

    def __init__(
        self, program: Program, assembler: Assembler, bound: Mapping[Node, Slot] | None = None
    ) -> None:
        self.program, self.assembler, self.stages = program, assembler, stages(program)
        self.symbolic = Symbolic(assembler)
        self._slots = dict(bound or {})
        self._sites = {node: site for site, node in enumerate(program.nodes, 1)}
        self._inverses: dict[tuple[Node, ...], Array] = {}

    def slots(self, nodes: Iterable[Node]) -> list[Slot]:
        def operands(node: Node) -> Iterable[Node]:
            leaf = node in self.stages.given or node in self.stages.constants
            return () if leaf else self.program.operands(node)

        nodes = list(nodes)
        for node in topological(nodes, self._slots, operands):  # type: ignore[arg-type]
            slot = self._lower(node)
            if self.program.alteration and is_rounded(node) and node not in self.program.inputs:
                slot = self._altered(node, slot)
            self._slots[node] = slot
        return [self._slots[node] for node in nodes]

    def _altered(self, node: Node, slot: Slot) -> Slot:
        if self.program.alteration is Perturbation:
            return self.perturbed(slot, self._sites[node])
        operands = [] if node.construct else [self.symbols(arg) for arg in node.args]
        smallest = self.symbolic.array([self.assembler.input(SETTINGS, Shape())])
        return saturated(self.symbolic, node, self.symbolic.array([slot]), operands, smallest)[0]

    def perturbed(self, slot: Slot, site: int) -> Slot:
        own = self.assembler.constant(site_factor(site))
        size = self.assembler.emit("mul", self.assembler.input(SETTINGS, Shape()), own)
        return self.assembler.emit("perturb", slot, size)

    def symbols(self, node: Node) -> Array:
        return self.symbolic.array(self.slots([node]))

    def weights(self, abscissa: Node, row: int = WEIGHTS) -> Slot:
        return self.assembler.along(self.program.abscissas.index(abscissa), row)

    def total(self, abscissa: Any, integrand: Slot) -> Slot:
        """An integral leaves out terms that are not finite, for its review; a sum must not."""
        assembler, weights = self.assembler, self.weights(abscissa)
        if abscissa.is_index:
            return assembler.reduce("long_sum", weights, integrand)
        total = assembler.reduce("sum", weights, integrand)
        if not abscissa.data.counts:
            return total
        size = assembler.reduce("weigh", weights, integrand)
        return assembler.emit("add", total, assembler.emit("sub", size, size))

    def evidence(
        self, integral: Node, integrand: Slot, detailed: bool
    ) -> dict[Hashable, list[Slot]]:
        """The outputs from which a review judges the integral's rule."""
        if self.program.alteration:
            return {}
        abscissa, assembler = integral.data.abscissa, self.assembler
        rows = {name: self.weights(abscissa, row) for row, name in enumerate(PATTERNS, WEIGHTS + 1)}
        outputs: dict[Hashable, list[Slot]] = {
            ("sums", integral): [
                assembler.reduce("weigh", self.weights(abscissa), integrand),
                assembler.reduce("sum", rows["alternating"], integrand),
                assembler.reduce("weigh", rows["ends"], integrand),
            ]
        }
        if detailed:
            outputs["terms", integral] = [assembler.spread(integrand, rows["ends"].shape.axes)]
            outputs["coarse", integral] = [
                assembler.reduce("sum", rows[name], integrand) for name in ("even", "odd")
            ]
        return outputs

    def _lower(self, node: Node) -> Slot:
        assembler = self.assembler
        if node in self.stages.constants:
            return assembler.constant(node)
        if node in self.stages.given:
            return assembler.input(node, Shape(self.stages.axes[node]))
        if node.op == "variable":
            return self.weights(node, NODES)
        if is_inline(node):
            return self.total(node.data.abscissa, self._slots[node.data.body])
        if node.op == "array":
            index = node.data.index
            return self.weights(index, WEIGHTS + 1 + self.stages.tables[index].index(node))
        operands = [self._slots[arg] for arg in node.args]
        if self.program.alteration is Perturbation and node.op in ("sin", "cos", "tan"):
            # Reducing the argument rounds, even if that is exact.
            operands = [self.perturbed(operands[0], len(self._sites) + self._sites[node])]
        if node.op == "sum":
            return self.total(index_in(node.args[0]), operands[0])
        if node.op == "side":
            return assembler.spread(operands[0], self.stages.axes[node])
        if node.op == "inverse":
            if node.args not in self._inverses:
                matrix = self.symbolic.array(operands).reshape(1, math.isqrt(len(operands)), -1)
                self._inverses[node.args] = invert(self.symbolic, matrix)[0][0]
            return self._inverses[node.args][node.data]
        if node.op in COMPOSED:
            arrays = (self.symbolic.array([slot]) for slot in operands)
            return operation(self.symbolic, node)(*arrays)[0]
        if node.op == "div" and operands[0].shape.axes:  # a product is ten times as fast
            return assembler.emit("mul", operands[0], self.symbolic.emit("div", 1, operands[1]))
        return assembler.emit(node.op, *operands)
