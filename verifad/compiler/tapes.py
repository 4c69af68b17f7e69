"""Run a tape on the machine."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

from verifad.arithmetic import Array
from verifad.compiler.assembly import Assembler, Code
from verifad.compiler.frames import CompiledTerms, Frame
from verifad.compiler.instructions import Shape, Slot
from verifad.compiler.lowering import Lowering
from verifad.compiler.orders import Current, OrderLoop
from verifad.compiler.programs import FEW_LANES, CompiledEvaluator
from verifad.compiler.results import Results
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.program import Program
from verifad.expression.graph import Node
from verifad.quadrature.terms import Terms
from verifad.series import sweep as plain
from verifad.series.sweep import Base, Coefficients, Steps
from verifad.series.tape import Tape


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


class _TapeLowering(OrderLoop):
    def __init__(self, program: Program, tape: Tape) -> None:
        self.values = Lowering(program, Assembler())
        super().__init__(tape, self.values.symbolic)

    def code(self, detailed: bool) -> Code:
        tape = self.tape
        outputs: dict[Hashable, list[Slot]] = {node: [self._of(node)] for node in tape.outputs}
        integrands = {node: self._of(node.data.body, signed=False) for node in tape.integrals}
        narrow: list[Any] = [row for row in sorted(tape.kept) if not self.axes(row)]
        if not self.values.program.alteration:
            outputs["outside"] = [self.kept(row, ()) for row in narrow or [None]]
        self.run()
        for node, integrand in integrands.items():
            outputs |= self.values.evidence(node, integrand, detailed)
        return self.assembler.finish(outputs)

    def _of(self, node: Node, signed: bool = True) -> Slot:
        [value] = self.values.slots([node])
        return self.series(node, value, self.values.stages.axes[node], signed)

    def axes(self, row: int) -> tuple[int, ...]:
        return self.values.stages.axes[self.tape.owners[row]]

    def slope(self, variable: Node) -> Slot:
        return self.assembler.input(("slope", variable), Shape())

    def advance(self, current: Current) -> None:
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
        steps.run(current)
