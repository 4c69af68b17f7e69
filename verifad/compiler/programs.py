"""Evaluate a program on the machine, and run Newton's iterations there."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.compiler.assembly import Assembler, Code
from verifad.compiler.frames import Frame, axis_of, axis_of_tables
from verifad.compiler.instructions import Shape, Slot
from verifad.compiler.kernel import Axis, Kernel
from verifad.compiler.lowering import SETTINGS, Lowering, stages
from verifad.compiler.results import Results
from verifad.compiler.symbols import Symbolic
from verifad.constructs.roots.equations import Equations, equations_in
from verifad.evaluation.elementary import operation
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Program, is_compound
from verifad.evaluation.run import Run
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.roots.linear import WRITTEN_OUT
from verifad.roots.newton import Iteration, Outcome, Sample

_MOST_STAGES = 24  # each starts from the inputs again, and costs a call from Python
FEW_LANES = 16  # for these, keeping every term costs less than a second run that may need them


def make_evaluator(program: Program, run: Run, order: int = 0) -> Evaluator:
    """Of the operations on whole arrays, the machine has only sums."""
    is_simple = all(not node.args and node.data.index.is_index for node in program.arrays)
    is_simple &= not any(x.index and x.index.is_index for x in program.outputs)
    is_simple &= not any(equations.system.is_large for equations in equations_in(program))
    suits = (
        run.arithmetic.limbs
        and is_simple
        and not run.zeros
        and len(stages(program).foreign) <= _MOST_STAGES
    )
    return (CompiledEvaluator if suits else Evaluator)(program, run, order)


class CompiledEvaluator(Evaluator):
    def kernel(self, assemble: Callable[..., Code], *options: Hashable) -> Kernel:
        """Of `assemble(program, *options)`, which is the same code for any number of limbs."""
        known, key = self.program.compiled, (assemble, *options)
        if (kernel := known.get((key, self.arithmetic))) is None:
            if key not in known:
                known[key] = assemble(self.program, *options)
            constants = self.program.bind(self.arithmetic)[0]
            known[key, self.arithmetic] = kernel = Kernel(known[key], constants, self.arithmetic)
        return kernel

    def _axes(self, kernel: Kernel | None = None) -> tuple[Axis, ...]:
        """An integral that `kernel` does not run along may yet start from a later solve's rule."""
        axes = []
        for number, u in enumerate(self.program.abscissas):
            if kernel and not kernel.code.counts[Shape((number,))]:
                axes.append(_unused(self.program.axes[u] - 1))
            elif u in stages(self.program).tables:
                tables = tuple(x.data.operation for x in stages(self.program).tables[u])
                axes.append(axis_of_tables(self.program.axes[u] - 1, tables, self.arithmetic))
            else:
                rule, exact = self.integrals.rule(u), u in self.program.exact_starts
                axes.append(axis_of(u.data.depth, rule, self.arithmetic, exact))
        return tuple(axes)

    def sweep(self, inputs: Sequence[Array]) -> Values:
        plain = partial(super().sweep, inputs)
        if self.integrals.lost:
            return plain()
        given: dict[Any, Array] = dict(zip(self.program.inputs, inputs, strict=True))
        lanes = self.lanes(inputs)
        if self.alteration:
            given[SETTINGS] = self.alteration.settings(lanes)
        self.begin_pass()
        for stage in range(len(stages(self.program).foreign)):
            self._add_foreign(given, stage, lanes)
        axes = self._axes()

        def run(detailed: bool) -> Results:
            return self.kernel(_values, self.lean, detailed).run(given, axes, lanes)

        frame = Frame(self.arithmetic, given, lanes, axes, run, plain)
        frame.all_at_once = lanes <= FEW_LANES or self.integrals.probing()
        # Limbs give NaN for what is out of their range, which gmpy2 has room for.
        if self.arithmetic.limbs > 1 and not frame.results.in_range(["results"], ["integrals"]):
            return frame.complete
        return frame

    def _add_foreign(self, given: dict[Node, Array], stage: int, lanes: int) -> None:
        kernel = self.kernel(_operands, stage)
        results = kernel.run(given, self._axes(kernel), lanes)
        needed = stages(self.program).operands[stage]
        parts = map(self.arithmetic.join, results.gathered("value", needed))
        arrays = itertools.chain.from_iterable(parts)
        operands = Values(self.arithmetic, dict(zip(needed, arrays, strict=True)))
        for node in stages(self.program).foreign[stage]:
            if is_compound(node):
                given[node] = self.compound(node, operands, lanes)
            else:
                given[node] = operation(self.arithmetic, node)(*map(operands.get, node.args))
        for index, sums in self.program.integrals.items():
            if index.data.counts and all(total.data.end in given for total in sums):
                self.integrals.count_terms(index, given)

    def can_iterate(self, equations: Equations) -> bool:
        """Newton's decisions compare infinite sizes, which limbs cannot hold."""
        small = len(equations.system.unknowns) <= WRITTEN_OUT
        return self.arithmetic.limbs == 1 and small and not stages(self.program).foreign

    def iterate(
        self, method: Iteration, equations: Equations, parameters: list[Array], given: list[Array]
    ) -> Outcome:
        inputs: dict[Any, Array] = dict(zip(equations.parameters, parameters, strict=True))
        for number, array in enumerate(given):
            inputs |= {(number, i): column for i, column in enumerate(array.T)}
        (lanes, size), kernel = (
            given[0].shape,
            self.kernel(_iteration, method, equations, len(given)),
        )
        results = kernel.run(inputs, self._axes(), lanes)
        table = results.numbers("outcome").reshape(-1, lanes).T
        y, step, jacobian = table[:, :size], table[:, size : 2 * size], table[:, 2 * size : -2]
        return Outcome(y, step, jacobian.reshape(-1, size, size), table[:, -2], table[:, -1] == 1)


@cache
def _unused(depth: int) -> Axis:
    return Axis(depth, np.zeros((1, 1, 1)))


def _of_nodes(lowering: Lowering, nodes: Sequence[Node]) -> dict[Hashable, list[Slot]]:
    return {("value", x): [slot] for x, slot in zip(nodes, lowering.slots(nodes), strict=True)}


def _operands(program: Program, stage: int) -> Code:
    lowering = Lowering(program, assembler := Assembler())
    return assembler.finish(_of_nodes(lowering, stages(program).operands[stage]))


def _values(program: Program, lean: bool, detailed: bool) -> Code:
    """The values outside integrands, or if `lean` only the outputs; and what a review looks at."""
    lowering, axes = Lowering(program, assembler := Assembler()), stages(program).axes
    integrals = [node for nodes in program.integrals.values() for node in nodes]
    narrow = [] if lean else [node for node, own in axes.items() if not own]
    outputs = _of_nodes(lowering, [*narrow, *program.outputs, *integrals, *program.watched])
    outputs["results"] = lowering.slots(program.outputs)
    outputs["integrals"] = lowering.slots(
        [program.outputs[0], *(n for n in integrals if not axes[n])]
    )
    for node in integrals:
        outputs |= lowering.evidence(node, lowering.slots([node.data.body])[0], detailed)
    return assembler.finish(outputs)


def _iteration(program: Program, method: Iteration, equations: Equations, count: int) -> Code:
    """The whole search of one tile. A lane that is done keeps its state until all are."""
    symbolic, unknowns = Symbolic(assembler := Assembler()), equations.system.unknowns

    def sample(y: Array) -> Sample:
        lowering = Lowering(program, assembler, dict(zip(unknowns, y[0], strict=True)))
        return equations.sample(symbolic.array([lowering.slots(program.outputs)]), {})

    given = [
        symbolic.array([[assembler.input((number, i), Shape()) for i in range(len(unknowns))]])
        for number in range(count)
    ]
    first = method.begin(symbolic, sample, *given)
    variable = np.frompyfunc(
        lambda value: assembler.variable(symbolic.scalar(value), Shape()), 1, 1
    )
    state = type(first)(*(symbolic.array(variable(np.asarray(field))) for field in first))
    with assembler.loop():
        done = state.done[0]
        changes = [
            (old, symbolic.emit("where", done, old, new))
            for olds, news in zip(state, method.advance(symbolic, sample, state), strict=True)
            for old, new in zip(olds.flat, news.flat, strict=True)
        ]
        for old, new in changes:
            assembler.assign(old, new)
        assembler.control("jump_unless", done)
    outcome = method.outcome(symbolic, state)
    return assembler.finish({"outcome": [slot for field in outcome for slot in field.flat]})
