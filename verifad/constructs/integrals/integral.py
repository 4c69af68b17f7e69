"""The construct for an integral, mapped to the range (0, 1) or (0, inf); or for a finite sum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Self

from verifad.errors import (
    NonFiniteIntegrandError,
    SingularIntegrandError,
    SingularPointError,
    UndefinedError,
    UndefinedIntegrandError,
    VerifadError,
)
from verifad.evaluation.diagnosis import failure
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.values import Values
from verifad.expression.construct import Change, Inline, Moves
from verifad.expression.gradient import gradient
from verifad.expression.graph import (
    MINUS_ONE,
    ONE,
    ZERO,
    Node,
    constant,
    frontier,
    make,
    topological,
)
from verifad.expression.operations import OPAQUE, Parity, Record, Shape, record_of
from verifad.expression.substitution import substitute
from verifad.series.recurrences import Recurrence, Termwise, chain_rule

GENERIC_PLACE = constant(Fraction(3_819_660_113, 10**10))
"""In the range, and unlike any place that a model is likely to single out."""
_RECORD = replace(OPAQUE, shape=Shape.LINEAR)


@dataclass(frozen=True)
class Integral(Inline):
    abscissa: Node
    body: Node
    start: Node
    end: Node
    """If the range is infinite, 1 or -1 for its direction. For a sum, the number of terms."""
    is_slope: bool = False
    """It is another one, differentiated under the integral sign."""

    @property
    def exact_start(self) -> bool:
        """The range starts at exactly 0, so points next to that end do not round onto it."""
        return self.start is ZERO

    @property
    def width(self) -> Node:
        return self.end if self.abscissa.data.infinite else self.end - self.start

    @property
    def variable(self) -> Node:
        """What the integrand is a function of."""
        return self.start + self.width * self.abscissa

    def is_even(self) -> bool:
        """Whether the formula shows that the body is even in the abscissa."""
        odd = {self.abscissa}
        for node in topological([self.body], {self.abscissa, *frontier([self.body], odd)}):
            odd_operands, parity = sum(arg in odd for arg in node.args), record_of(node).parity
            if parity is Parity.EACH:
                if odd_operands % 2:
                    odd.add(node)
            elif parity is Parity.ODD and odd_operands == len(node.args):
                odd.add(node)
            elif odd_operands and parity is not Parity.EVEN:
                return False
        return self.body not in odd

    # The graph

    def record(self, node: Node) -> Record:
        return _RECORD

    def changed(self, change: Change) -> Self:
        body, start, end = change([self.body, self.start, self.end])
        return replace(self, body=body, start=start, end=end)

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return integral(self)

    def of_slope(self, body: Node) -> Node:
        return integral(replace(self, body=body, is_slope=True))

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        moving = tuple(arg for arg in node.args if arg in varying)
        return list(zip(moving, _partials(node, moving), strict=True))

    # Values

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError:
        cause = dict(evaluator.integrals.losses).get(node)
        if cause is not None and not isinstance(cause, NonFiniteIntegrandError):
            return cause
        for inner in evaluator.program.integrand(node):
            if inner.op == "nan" or inner not in values:
                continue
            if fault := failure(evaluator, values, inner):
                return _kind_inside(fault)(f"inside an integral, {fault}")
        return cause or NonFiniteIntegrandError(
            "an integral does not converge: the integrand is not finite"
        )

    def probes(self, node: Node) -> Sequence[Node]:
        """Between its ends an integrand is analytic, so what is 0 all along it is 0 anywhere."""
        place = ZERO if self.abscissa.data.counts else GENERIC_PLACE
        return substitute([self.body], {self.abscissa: place})

    # Series

    def taylor_step(self, node: Node, moves: Moves) -> Recurrence | Termwise:
        if self.abscissa.data.infinite and self._has_fixed_integrand(moves):
            return self._by_limits(self.width, moves)
        return Termwise(self.abscissa, self.body)

    def taylor_step_of_multiple(self, product: Node, moves: Moves) -> Recurrence | None:
        """A finite integral is its mean times its width."""
        factor = product.args[1]
        if self.abscissa.data.infinite or factor not in (self.width, -self.width):
            return None
        if not self._has_fixed_integrand(moves):
            return None
        return self._by_limits(ONE if factor is self.width else MINUS_ONE, moves)

    def _has_fixed_integrand(self, moves: Moves) -> bool:
        u, t = self.abscissa, self.variable
        reached = topological([self.body], {t, -t}, lambda x: x.args if u in x.free else ())
        return not any(node is u or (u not in node.free and moves(node)) for node in reached)

    def _by_limits(self, sign: Node, moves: Moves) -> Recurrence:
        """Leibniz's rule. Differentiating under the integral instead would sum large terms to the
        integrand's value at the limit, which in a tail is tiny."""
        ends = [(self.start, ZERO, -sign)]
        if not self.abscissa.data.infinite:
            ends.append((self.end, ONE, sign))
        return chain_rule([
            (limit, substitute([self.body], {self.abscissa: place})[0] * side)
            for limit, place, side in ends
            if moves(limit)
        ])  # fmt: skip


def integral(of: Integral) -> Node:
    if of.body is ZERO or not (of.abscissa in of.body.free or of.abscissa.data.infinite):
        return of.body
    if of.body.op == "neg":
        return -integral(replace(of, body=-of.body))
    return make("integral", *frontier([of.body], [of.abscissa]), data=of)


@lru_cache(maxsize=256)  # Each row of a Jacobian asks again.
def _partials(node: Node, moving: tuple[Node, ...]) -> list[Node]:
    slopes = gradient(node.data.body, moving, fixed=node.args)
    return [node.data.of_slope(slope) for slope in slopes]


def _kind_inside(fault: VerifadError) -> type[VerifadError]:
    """Rounding alone can put a node next to an end outside the integrand's domain."""
    if isinstance(fault, SingularPointError):
        return SingularIntegrandError
    if isinstance(fault, UndefinedError):
        return UndefinedIntegrandError
    return type(fault)
