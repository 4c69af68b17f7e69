"""The construct for the window that ends a wave, whose length depends on the precision."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from verifad.arithmetic import Array
from verifad.errors import ComputationError, VerifadError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.values import Values
from verifad.expression.construct import Change, Construct, Moves
from verifad.expression.graph import PI, Node, make
from verifad.expression.operations import EXACT_OPAQUE, OPAQUE, Record
from verifad.quadrature import windows
from verifad.series.recurrences import Recurrence


class Setting(Construct):
    """A number that a method chooses, and that its result does not depend on."""

    @property
    def is_complex(self) -> bool:
        return False

    def record(self, node: Node) -> Record:
        return EXACT_OPAQUE

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        return []

    def operands(self, node: Node, prepared: object) -> Sequence[Node]:
        return node.args or (PI,)  # Compiled code calls out only with something to hand over.

    def value(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        if evaluator.arithmetic.rigorous:
            raise ComputationError("cannot prove an integral whose tail oscillates")
        return self.chosen(node, evaluator, values)

    def chosen(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        raise NotImplementedError

    def probes(self, node: Node) -> Sequence[Node]:
        return ()

    def taylor_step(self, node: Node, moves: Moves) -> Recurrence:
        return Recurrence([], [])


@dataclass(frozen=True)
class Window(Setting):
    """Its node without an operand is its length. With a share of that, it is the weight there."""

    def record(self, node: Node) -> Record:
        return OPAQUE if node.args else EXACT_OPAQUE

    def changed(self, change: Change) -> Self:
        return self

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return window(*args)

    def chosen(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        arithmetic, sizes = evaluator.arithmetic, windows.Window(evaluator.integrals.window_bits)
        if not node.args:
            return arithmetic.array([sizes.length]).reshape((1,) * evaluator.program.ndim)
        # A perturbed run has another window, and so shows the error of this one.
        is_perturbed = isinstance(evaluator.alteration, Perturbation)
        return sizes.weights(arithmetic, values[node.args[0]], early=is_perturbed)

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError | None:
        return None


def window(*share: Node) -> Node:
    return make("window", *share, data=Window())
