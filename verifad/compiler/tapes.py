"""Run a tape on the machine."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from verifad.arithmetic import Array
from verifad.compiler.assembly import Assembler, Code
from verifad.compiler.frames import CompiledTerms, Frame
from verifad.compiler.instructions import Shape, Slot
from verifad.compiler.lowering import Lowering
from verifad.compiler.programs import FEW_LANES, CompiledEvaluator
from verifad.compiler.results import Results
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.program import Program
from verifad.expression.graph import Node
from verifad.quadrature.terms import Terms
from verifad.series import sweep as plain
from verifad.series.sweep import Base, Coefficients, Steps
from verifad.series.tape import UNBOUNDED, Convolution, Tape


def sweep(
    tape: Tape, base: Base, order: int, given: Mapping[Node, Array] | None = None
) -> Coefficients:
    """Like the plain sweep, but a series inside an integrand never leaves the machine."""
    frame, evaluator = base.values, base.evaluator
    if not (isinstance(frame, Frame) and isinstance(evaluator, CompiledEvaluator)):
        return plain.sweep(tape, base, order, given)
    inputs: dict[Any, Array] = {
        **frame.given,
        **{("slope", x): dx for x, dx in base.slopes.items()},
    }
    inputs |= {("series", root): series[: order + 1] for root, series in (given or {}).items()}
    lanes = frame.lanes

    def run(detailed: bool) -> Results:
        return evaluator.kernel(_assemble, tape, detailed).run(inputs, frame.axes, lanes, order)

    results = run(few := lanes <= FEW_LANES and given is None)
    sums = () if evaluator.alteration else [("sums", node) for node in tape.integrals]
    if results.arithmetic.limbs > 1 and not results.in_range(tape.outputs, sums):
        return plain.sweep(tape, base._replace(values=frame.complete), order, given)
    return _Coefficients(tape, base, order, results, lambda: results if few else run(True))


class _Coefficients(Coefficients):
    def __init__(
        self, tape: Tape, base: Base, order: int, results: Results, detailed: Callable[[], Results]
    ) -> None:
        super().__init__(tape, base, order, {})
        self._results, self._detailed = results, detailed

    def of(self, node: Node) -> Array:
        return self._results.numbers(node)[0]

    def outside(self, count: int) -> Array:
        table = self._results.numbers("outside")
        return table.reshape(len(table), self.order + 1, -1)

    def terms(self, integrals: tuple[Node, ...]) -> Terms:
        return CompiledTerms(integrals, self._results, self._detailed)


def _assemble(program: Program, tape: Tape, detailed: bool) -> Code:
    return _TapeLowering(program, tape).code(detailed)


def _by_shared_rows(convolutions: list[Convolution]) -> list[Convolution]:
    """Those that read the same rows next to each other, so that they find them in the cache."""
    readers = defaultdict(list)
    for convolution in convolutions:
        for row in (convolution.x, convolution.y):
            readers[row].append(convolution)
    ordered: dict[Convolution, None] = {}
    stack = convolutions[::-1]
    while stack:
        if (convolution := stack.pop()) not in ordered:
            ordered[convolution] = None
            stack += readers.pop(convolution.x, []) + readers.pop(convolution.y, [])
    return list(ordered)


class _TapeLowering:
    """The loop's body is one order: the convolutions, the steps, and recording what is kept."""

    def __init__(self, program: Program, tape: Tape) -> None:
        self.tape, self.assembler = tape, Assembler()
        self.values = Lowering(program, self.assembler)
        self.symbolic, self.zero = self.values.symbolic, self.assembler.constant(0.0)
        self._series: dict[Any, Slot] = {}
        """By (row, sign, its value or else its axes, whether coefficient k is multiplied by k)."""

    def code(self, detailed: bool) -> Code:
        assembler, tape = self.assembler, self.tape
        outputs: dict[Hashable, list[Slot]] = {node: [self._of(node)] for node in tape.outputs}
        integrands = {node: self._of(node.data.body, signed=False) for node in tape.integrals}
        narrow: list[Any] = [row for row in sorted(tape.kept) if not self._axes(row)]
        if not self.values.program.alteration:
            outputs["outside"] = [self._kept(row, ()) for row in narrow or [None]]
        degrees = tape.degrees()
        convolutions = _by_shared_rows(
            [h for h in tape.convolutions if degrees[h.x] and degrees[h.y]]
        )
        operands = [self._operands(convolution) for convolution in convolutions]
        counter = assembler.variable(self.zero, Shape())
        assembler.control("first_order")
        with assembler.loop():
            k = self.symbolic.array([counter]) + 1
            current = self._sources(k)
            sums = [
                self._sum(x, y, degrees[convolution.x], degrees[convolution.y])
                for convolution, (x, y) in zip(convolutions, operands, strict=True)
            ]
            for convolution, total in zip(
                convolutions, self.symbolic.array(sums)[:, None], strict=True
            ):
                current[convolution.row] = total * (1 / k) if convolution.weighted else total
            self._steps().run(current)
            self._record(current, k)
            assembler.assign(counter, k[0])
            assembler.control("next_order")
        for node, integrand in integrands.items():
            outputs |= self.values.evidence(node, integrand, detailed)
        return assembler.finish(outputs)

    def _sum(self, x: Slot, y: Slot, *degrees: int) -> Slot:
        if min(degrees) < UNBOUNDED:
            return self.assembler.emit("convolve_short", x, y, detail=degrees)
        return self.assembler.emit("square" if x is y else "convolve", x, y)

    def _axes(self, row: int) -> tuple[int, ...]:
        return self.values.stages.axes[self.tape.owners[row]]

    def _of(self, node: Node, signed: bool = True) -> Slot:
        """A node's series with its value, which rows that are shared do not have."""
        [value], own = self.values.slots([node]), self.tape.rows.get(node)
        key = (own.row if own else None, own.sign if own and signed else 1, value, False)
        return self._variable(key, value, self.values.stages.axes[node])

    def _kept(self, row: int | None, axes: tuple[int, ...], ramp: bool = False) -> Slot:
        return self._variable((row, 1, axes, ramp), self.zero, axes)

    def _variable(self, key: Any, first: Slot, axes: tuple[int, ...]) -> Slot:
        if key not in self._series:
            self._series[key] = self.assembler.variable(first, Shape(axes, series=True))
        return self._series[key]

    def _operands(self, convolution: Convolution) -> tuple[Slot, Slot]:
        x, y = self._axes(convolution.x), self._axes(convolution.y)
        both = tuple(sorted({*x, *y}))
        return self._kept(convolution.x, x and both, convolution.weighted), self._kept(
            convolution.y, y and both
        )

    def _sources(self, k: Array) -> dict[int, Array | None]:
        """Coefficient k of the inputs that move, and of the roots whose series are given."""
        assembler = self.assembler
        current: dict[int, Array | None] = defaultdict(lambda: None)
        for node, (_, row) in self.tape.rows.items():
            if node.op == "variable":
                slope = self.symbolic.array([assembler.input(("slope", node), Shape())])
                current[row] = np.where(k == 1, slope, 0)
            elif self.tape.is_given(node):
                series = assembler.input(("series", node), Shape(self._axes(row), series=True))
                current[row] = self.symbolic.array([assembler.emit("recall", series)])
        return current

    def _steps(self) -> Steps:
        def total(abscissa: Node, integrand: Array) -> Array:
            return self.symbolic.array([self.values.total(abscissa, integrand[0])])

        # The reciprocal does not vary, so it is computed once, outside the loop.
        steps = Steps(
            self.tape, self.symbolic, self.values.symbols, total, lambda x, y: x * (1 / y)
        )
        if self.values.program.alteration is Perturbation:
            steps.rounded = lambda row, term: self.symbolic.array(
                [self.values.perturbed(term[0], -1 - row)]
            )
        return steps

    def _record(self, current: dict[int, Array | None], k: Array) -> None:
        for (row, sign, _, ramp), series in self._series.items():
            if (term := current[row]) is None:
                self.assembler.assign(series, self.zero)
            else:
                self.assembler.assign(
                    series, (term * k if ramp else term if sign > 0 else -term)[0]
                )
