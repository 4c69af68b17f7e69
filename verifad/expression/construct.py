"""What an operation with a body provides: a solve, an integral, or the pieces of a range.

A construct is the `data` of its nodes, or the first entry of that. Their `args` are the values that
the body takes from outside. The layers up to `series` know a construct only by these methods.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

from verifad.arithmetic import Array
from verifad.errors import VerifadError
from verifad.expression.graph import Node
from verifad.expression.operations import Record

Change = Callable[[Sequence[Node]], list[Node]]
"""Formulas -> other formulas."""
Moves = Callable[[Node], bool]
"""Whether a node depends on an input that the series is taken by."""


class Construct(ABC):
    is_construct: ClassVar[bool] = True
    nesting: ClassVar[int] = 0
    """It runs its `programs` about as often as so many nested integrals would."""

    # The graph

    @property
    def variables(self) -> Sequence[Node]:
        """Those that it binds."""
        return ()

    @property
    def bodies(self) -> Sequence[Node]:
        """Its formulas in those variables."""
        return ()

    @property
    @abstractmethod
    def is_complex(self) -> bool:
        """Whether its values are complex even if its operands are real."""

    @abstractmethod
    def record(self, node: Node) -> Record:
        """What the table of operations would say about this node."""

    def written(self, node: Node) -> Sequence[Node]:
        """The formulas that its value depends on, as a guess does not."""
        return self.bodies

    @abstractmethod
    def changed(self, change: Change) -> Self:
        """The same construct, with this change made to all its formulas."""

    @abstractmethod
    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        """Its node that corresponds to `like`, whose operands have become `args`."""

    @abstractmethod
    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        """(operand, derivative by it) for the operands in `varying`."""

    # Values

    def prepared(self) -> Any:
        """What a program keeps for it, such as programs for its bodies."""
        return None

    def programs(self, prepared: Any) -> Sequence[Any]:
        """The programs that each of its values runs many times."""
        return ()

    @abstractmethod
    def operands(self, node: Node, prepared: Any) -> Sequence[Node]:
        """The nodes that must have their values first."""

    @abstractmethod
    def value(self, node: Node, evaluator: Any, values: Any) -> Array:
        """In the evaluator's arithmetic, balls too. A lane that fails is NaN."""

    @abstractmethod
    def failure(self, node: Node, evaluator: Any, values: Any) -> VerifadError | None:
        """Why a single point has no value, given that its operands have."""

    @abstractmethod
    def probes(self, node: Node) -> Sequence[Node]:
        """Its bodies at some values of its variables, to look for singularities in."""

    def margins(self, node: Node) -> Sequence[Node]:
        """Formulas in its operands, at whose zeros it is singular itself."""
        return ()

    # Series

    @abstractmethod
    def taylor_step(self, node: Node, moves: Moves) -> Any:
        """One of the kinds in `series.recurrences.Rule`."""

    def taylor_step_of_multiple(self, product: Node, moves: Moves) -> Any:
        """A better `Recurrence` than the usual one for its node times a factor, if there is one."""
        return None


class Inline(Construct):
    """A weighted sum of its body over the nodes of an abscissa.

    The body lies in the same program, along an axis of its own, and the evaluator adapts the rule.
    """

    abscissa: Node
    body: Node

    @property
    def variables(self) -> Sequence[Node]:
        return (self.abscissa,)

    @property
    def bodies(self) -> Sequence[Node]:
        return (self.body,)

    @property
    def is_complex(self) -> bool:
        return self.body.is_complex

    def operands(self, node: Node, prepared: Any) -> Sequence[Node]:
        return self.body, self.abscissa

    def value(self, node: Node, evaluator: Any, values: Any) -> Array:
        integrand = values[self.body]
        if evaluator.alteration and not self.abscissa.data.counts:
            integrand = evaluator.alteration.terms(integrand, len(integrand))
        return evaluator.integrals.value(node, integrand)

    @abstractmethod
    def of_slope(self, body: Node) -> Node:
        """The same sum of a derivative of its body."""


def is_inline(node: Node) -> bool:
    return node.construct is not None and isinstance(node.construct, Inline)


def inline_operands(node: Node) -> Sequence[Node]:
    """The operands, or the body that stands for them."""
    return node.construct.bodies if is_inline(node) else node.args


def written_operands(node: Node) -> Sequence[Node]:
    """The operands, or the bodies of any construct."""
    return node.construct.written(node) if node.construct else node.args
