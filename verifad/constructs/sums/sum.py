"""The construct for a sum over the whole numbers from a start on, up to an end if it has one.

Its value and its series are those of a formula in other constructs: weighted terms in some windows,
and the integrals of the term's mean between and beyond those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

from verifad.arithmetic import Array
from verifad.constructs.integrals.integral import Integral, integral
from verifad.constructs.sums.formulas import parameters_of
from verifad.constructs.sums.layout import Layout
from verifad.constructs.sums.whole import denominator, steadied
from verifad.errors import InputError, VerifadError
from verifad.evaluation.diagnosis import first_failure
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.values import Values
from verifad.expression.construct import Change, Construct, Moves
from verifad.expression.gradient import gradient
from verifad.expression.graph import ONE, ZERO, Abscissa, Node, frontier, make
from verifad.expression.operations import OPAQUE, Record
from verifad.expression.substitution import substitute
from verifad.series.recurrences import Recurrence

DEPTH = 2
"""The axes that a sum takes: one for its terms or its gaps, and one for the nodes in each gap."""
_BY_LIMIT = "a sum has no derivative by its limits, which are whole numbers"


@dataclass(frozen=True)
class Sum(Construct):
    n: Node
    term: Node
    limits: tuple[Node, ...]
    """The start, and the end unless that is infinite."""
    depth: int
    """How many axes the integrals and sums around it take."""

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.n, self.term, self.limits, self.depth)

    @cached_property
    def _formula(self) -> Node:
        layout, k = self.layout, self._abscissa(0, counts=True)
        mean = ZERO if layout.has_few_terms else layout.harmonics.mean
        place = {self.n: layout.node("place", k)}
        [term] = substitute([steadied(self.term, self.n)], place)
        body = _weighted(term, layout.node("weight", k))
        if mean is not ZERO and layout.harmonics.amplitudes:
            body += _weighted(substitute([mean], place)[0], layout.node("correction", k))
        total = integral(Integral(k, body, ZERO, layout.node("terms")))
        if mean is not ZERO:
            total += self._between_windows(mean)
        if mean is not ZERO and len(self.limits) == 1:
            total += self._integral(mean, layout.node("far"), layout.node("scale"), infinite=True)
        return total * layout.node("valid")

    def _abscissa(self, level: int, infinite: bool = False, counts: bool = False) -> Node:
        source = (self.layout, object())  # No two are alike.
        return make("variable", data=Abscissa(self.depth + level, infinite, source, counts))

    def _between_windows(self, mean: Node) -> Node:
        layout, gap = self.layout, self._abscissa(0, counts=True)
        each = self._integral(mean, layout.node("low", gap), layout.node("width", gap), False)
        return integral(Integral(gap, each, ZERO, layout.node("gaps")))

    def _integral(self, mean: Node, start: Node, width: Node, infinite: bool) -> Node:
        u = self._abscissa(1, infinite)
        span = Integral(u, ZERO, start, width if infinite else start + width)
        [body] = substitute([mean], {self.n: start + width * u})
        return integral(replace(span, body=_weighted(body, width)))

    def of_term(self, term: Node) -> Node:
        return summed(replace(self, term=term))

    def _require_fixed_limits(self, moves: Moves) -> None:
        if any(moves(x) and denominator(x) != 1 for x in self.limits):
            raise InputError(_BY_LIMIT)

    # The graph

    @property
    def variables(self) -> Sequence[Node]:
        return (self.n,)

    @property
    def bodies(self) -> Sequence[Node]:
        return (self.term,)

    @property
    def is_complex(self) -> bool:
        return self.term.is_complex

    def record(self, node: Node) -> Record:
        return OPAQUE

    def changed(self, change: Change) -> Self:
        term, *limits = change([self.term, *self.limits])
        return replace(self, term=term, limits=tuple(limits))

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return summed(self)

    def pullback(self, node: Node, varying: set[Node]) -> list[tuple[Node, Node]]:
        """Each derivative is a sum of its own, which must converge too."""
        self._require_fixed_limits(varying.__contains__)
        moving = tuple(x for x in frontier([self.term], [self.n]) if x in varying)
        return list(zip(moving, _partials(self, moving), strict=True))

    # Values

    def operands(self, node: Node, prepared: Any) -> Sequence[Node]:
        # Compiled code runs along an axis only if it meets the abscissa.
        return (self._formula, *self.layout.around)

    def value(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        return values[self._formula]

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError | None:
        cause = first_failure(evaluator, values, [self._formula])
        if cause is None or cause is self.layout.failure(node, evaluator, values):
            return cause
        text = str(cause).removeprefix("inside an integral, ")
        return type(cause)(f"in a sum or the integral for its tail, {text}")

    def probes(self, node: Node) -> Sequence[Node]:
        return substitute([steadied(self.term, self.n)], {self.n: self.limits[0]})

    # Series

    def taylor_step(self, node: Node, moves: Moves) -> Recurrence:
        self._require_fixed_limits(moves)
        return Recurrence([(ONE, self._formula)], [])


def summed(of: Sum) -> Node:
    if of.term is ZERO:
        return ZERO
    # The term's mean is made anew from its parameters, so a solve around it must pass those on.
    args = dict.fromkeys([*frontier([of.term], [of.n]), *parameters_of(of.term, of.n), *of.limits])
    return make("nsum", *args, data=of)


def _weighted(x: Node, weight: Node) -> Node:
    """0 where the weight is, even if x has no value there."""
    product = x * weight
    return make("select", weight, product, ZERO, product)


@lru_cache(maxsize=256)  # Each row of a Jacobian asks again.
def _partials(of: Sum, moving: tuple[Node, ...]) -> list[Node]:
    slopes = gradient(of.term, moving, fixed=frontier([of.term], [of.n]))
    return [of.of_term(slope) for slope in slopes]
