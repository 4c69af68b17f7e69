"""An integral over a long table, as a sum over the table's pieces.

Branches would make every piece evaluate the formulas of all. Here each looks up its own entries,
and its ends come from the inverse of the function that leads from the variable to the table.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from verifad.constructs.integrals.integral import Integral, integral
from verifad.expression.arrays import applied, gathered, joined, spread, table
from verifad.expression.gradient import gradient
from verifad.expression.graph import HALF, NAN, ONE, ZERO, Abscissa, Node, constant, make, variable
from verifad.expression.substitution import Rebuilder, substitute
from verifad.matrices.lookup import Lookup
from verifad.tracing.entrywise import is_integrated
from verifad.tracing.non_finite import may_be_non_finite
from verifad.tracing.recording import Recording, as_node, current
from verifad.tracing.tables import UFUNCS
from verifad.tracing.traced import Traced, elementwise

LONG_TABLE = 16
"""From so many pieces on, this is quicker than branches."""

Function = Callable[..., Any]
Integrals = Callable[..., list[Node]]
"""(integrand, start, end or the sign of an infinite one, the tables around) -> its integrals."""
# A range that ends so little beyond a table without values there is taken to end with it.
_ROUNDING = constant(Fraction(1, 10**13))
# (the value, the other operand, whether the variable is in the first) -> that operand.
_INVERSES: dict[str, Callable[[Node, Node, bool], Node | None]] = {
    "add": lambda y, other, is_first: y - other,
    "sub": lambda y, other, is_first: y + other if is_first else other - y,
    "mul": lambda y, other, is_first: y / other,
    "div": lambda y, other, is_first: y * other if is_first else None,
    "neg": lambda y, *_: -y,
    "log": lambda y, *_: make("exp", y),
    "log1p": lambda y, *_: make("expm1", y),
}


@dataclass(frozen=True)
class Table:
    """Between two knots it is `formula(x, ...)` of that piece's entries in the `columns`."""

    knots: Any
    """A traced array, like each of the columns."""
    columns: Sequence[Any]
    formula: Function
    below: Any = None
    """The value before the first knot; None if the first piece goes on."""
    above: Any = None

    @property
    def count(self) -> int:
        return self.knots.size - 1

    def beyond(self, x: Any, end: int) -> Any:
        """Before the first piece, or after the last if `end` is -1."""
        value = self.above if end else self.below
        return self.formula(x, *(own[end] for own in self.columns)) if value is None else value

    def is_only_probed(self, x: Any) -> bool:
        """Whether an integrand is being traced to find its tables, which needs no branches."""
        state = current()
        if state is None or np.ndim(x) or self.count < LONG_TABLE:
            return False
        return not is_integrated((as_node(x).free | self.knots.node().free) - state.probed)

    def in_integrand(self, x: Any) -> Any:
        """Its value if an integral is at one of its pieces. Else None, and the use is noted."""
        state = current()
        if state is None or np.ndim(x) or self.count < LONG_TABLE:
            return None
        key = self.knots.node(), as_node(x)
        if key in state.pieces:
            return state.pieces[key](self, x)
        state.tables.append((self, key[1]))
        return None


def _inverse(place: Node, t: Node, values: Node) -> Node | None:
    """The t at which the `place` has these values, if it is plainly monotonic."""
    while place is not t:
        own = [x for x in place.args if t in x.free]
        if len(own) != 1 or place.op not in _INVERSES:
            return None
        is_first = own[0] is place.args[0]
        if (found := _INVERSES[place.op](values, place.args[-is_first], is_first)) is None:
            return None
        place, values = own[0], found
    return values


def _choice(gap: Node, unless_positive: Node, if_positive: Node) -> Node:
    """By the sign at the point, with no tie. Whoever uses it must look for ties in another way."""
    if not gap.free:
        return if_positive if Traced(gap) > 0 else unless_positive
    return applied(Lookup(2, 1), table(np.zeros(3)), -gap, joined([if_positive, unless_positive]))


def _branch(switch: Node, if_negative: Node, if_positive: Node) -> Node:
    """For a switch that is never 0."""
    if if_negative is if_positive:
        return if_positive
    if not switch.free:
        return _choice(switch, if_negative, if_positive)
    return make("select", switch, if_negative, if_positive, if_positive)


def _masked(gap: Node, value: Node) -> Node:
    """A table without values beyond its knots has a margin there, so its gap is never 0."""
    return (_branch if may_be_non_finite(value) else _choice)(gap, ZERO, value)


def _depends_on_inputs(*nodes: Node) -> bool:
    return any(not isinstance(x.data, Abscissa) for node in nodes for x in node.free)


def _at(place: Node, t: Node, limit: Node) -> Node:
    """The place for this t. Any multiple of 0 is 0, so that it does not seem to move."""
    if place is t or t not in place.free:
        return limit if place is t else place
    args = [_at(x, t, limit) for x in place.args]
    if place.op in ("mul", "div") and ZERO in args:
        return ZERO
    return Rebuilder(list)(place, args)


@dataclass
class Use:
    """An integrand in `t` reads a table at `place`, and meets its knots at the `ends`."""

    table: Table
    t: Node
    place: Node
    ends: Node

    @staticmethod
    def among(reads: Sequence[tuple[Table, Node]], t: Node) -> list["Use"]:
        """Those that have an inverse, the longest first."""
        found = {}
        for own, place in sorted(reads, key=lambda read: -read[0].count):
            knots = own.knots.node()
            if t in place.free and (ends := _inverse(place, t, knots)):
                found[knots, place] = Use(own, t, place, ends)
        return [use for use in found.values() if not is_integrated(use.ends.free)]

    def moves_against(self, other: "Use") -> bool:
        is_same_place = _at(other.place, other.t, self.t) is self.place
        moving = [x.table.knots.node() if is_same_place else x.ends for x in (self, other)]
        return _depends_on_inputs(*moving)

    def with_tie(self, total: Node, limit: Node) -> Node:
        """The pieces are chosen at the point, so a limit that moves across a knot is at a kink."""
        x, knots, count = _at(self.place, self.t, limit), self.table.knots.node(), self.table.count
        if not _depends_on_inputs(x, knots):
            return total
        start, stop = (
            applied(Lookup(count, 1), knots, x, gathered(knots, np.arange(count) + shift))
            for shift in (0, 1)
        )
        # Unlike the distance to one end, this margin does not jump from one piece to the next.
        margin = (x - start) * (stop - x)
        return make("select", _choice(margin, -margin, margin), NAN, total, total)


@dataclass
class ByPieces:
    """The integral of the `size` values of `f`, in the pieces of the first of its `uses`."""

    f: Function
    size: int
    uses: Sequence[Use]
    around: Sequence[Use]
    """The tables that the range is one piece of."""
    integrals: Integrals
    state: Recording

    def over(self, start: Node, end: Node | float) -> list[Node]:
        use = self._use = self.uses[0]
        count = self._count = use.table.count
        self._rises = gathered(use.ends, count) - gathered(use.ends, 0)
        self._rising = self._oriented(use.ends, count + 1)
        low: Node | None
        high: Node | None
        if isinstance(end, Node):
            sign = _choice(start - end, ONE, -ONE)
            low, high = _choice(start - end, start, end), _choice(start - end, end, start)
        else:
            sign, (low, high) = constant(int(end)), (start, None) if end > 0 else (None, start)
        parts = self._outside(0, high, low), self._inside(low, high), self._outside(-1, low, high)
        totals = [
            sign * (inside + above - below) for below, inside, above in zip(*parts, strict=True)
        ]
        for own in [use] if self.around else self.uses:
            if not self.around or any(map(own.moves_against, self.around)):
                for limit in (x for x in (start, end) if isinstance(x, Node)):
                    totals = [own.with_tie(total, limit) for total in totals]
        return totals

    def _oriented(self, entries: Node, size: int) -> Node:
        """In the order in which a rising t meets them."""
        backwards = gathered(spread(entries, size), np.arange(size)[::-1])
        return _branch(self._rises, backwards, entries)

    def _outside(self, end: int, near: Node | None, far: Node | None) -> list[Node]:
        """From the first or last knot, or from the `near` limit, outward to the `far` one."""
        outward, own = 1 if end else -1, self._use.table
        knot = gathered(self._rising, self._count if end else 0)
        start = knot if near is None else _choice((near - knot) * outward, knot, near)
        gap = ONE if far is None else (far - knot) * outward
        if any(x is not None and may_be_non_finite(as_node(x)) for x in (own.below, own.above)):
            gap = gap - make("hypot", knot, self._rises) * _ROUNDING

        def value(own: Table, x: Any) -> Any:
            return Traced(
                _branch(self._rises, *(as_node(own.beyond(x, i)) for i in (-1 - end, end)))
            )

        def integrand(t: Any) -> Any:
            return self._with(value, as_node(t))

        return self._integrals(integrand, [gap], start, outward if far is None else far)

    def _inside(self, low: Node | None, high: Node | None) -> list[Node]:
        count, rising = self._count, self._rising
        numbers, lookup = table(np.arange(count, dtype=float)), Lookup(count, 1)
        first_knot, last_knot = gathered(rising, 0), gathered(rising, count)
        first = ZERO if low is None else applied(lookup, rising, low, numbers)
        last = constant(count - 1) if high is None else applied(lookup, rising, high, numbers)
        piece = make("variable", data=Abscissa(self.state.depth, False, object(), counts=True))

        def entry(column: Node) -> Node:
            return applied(lookup, table(np.arange(count + 1.0)), first + piece + HALF, column)

        def integrand(x: Any) -> Any:
            """Over the table's own variable, in which the knots stand still."""

            def value(own: Table, place: Any) -> Any:
                columns = (self._oriented(column.node(), count) for column in own.columns)
                return own.formula(x, *(Traced(entry(column)) for column in columns))

            t, slope = substitute([inverse, *gradient(inverse, [name])], {name: as_node(x)})
            term = UFUNCS["multiply"](self._with(value, t), Traced(slope))
            return elementwise(partial(_branch, left + HALF, ZERO))(term)

        use, name = self._use, variable("place")
        inverse = _inverse(use.place, use.t, name) or name
        knots = self._oriented(use.table.knots.node(), count + 1)
        start, stop = (entry(gathered(knots, np.arange(count) + shift)) for shift in (0, 1))
        left = last - first - piece
        gaps = []
        if low is not None:
            start = _branch(
                piece - HALF, _choice(low - first_knot, start, _at(use.place, use.t, low)), start
            )
            gaps.append(last_knot - low)
        if high is not None:
            stop = _branch(
                left - HALF, _choice(high - last_knot, _at(use.place, use.t, high), stop), stop
            )
            gaps.append(high - first_knot)
        with self.state.deeper(1):
            terms = self._integrals(integrand, gaps, start, stop)
        count_node = last - first + 1
        return [x if x is ZERO else integral(Integral(piece, x, ZERO, count_node)) for x in terms]

    def _with(self, value: Function, t: Node) -> Any:
        """The integrand, in which the table gives `value(table, place)`."""
        key = self._use.table.knots.node(), _at(self._use.place, self._use.t, t)
        self.state.pieces[key] = value
        try:
            return self.f(Traced(t))
        finally:
            del self.state.pieces[key]

    def _integrals(
        self, integrand: Function, gaps: list[Node], start: Node, end: Node | float
    ) -> list[Node]:
        """They are 0 unless all the `gaps` are positive."""
        if any(not gap.free and not Traced(gap) > 0 for gap in gaps):
            return [ZERO] * self.size

        def masked(t: Any) -> Any:
            result = integrand(t)
            for gap in gaps:
                result = elementwise(partial(_masked, gap))(result)
            return result

        checks, around = len(self.state.checks), [*self.around, self._use]
        found = self.integrals(partial(_through, masked, self.f), start, end, around)
        del self.state.checks[checks:]  # On floats the integrand reads the whole table.
        return found


def _through(integrand: Function, f: Function, t: Any) -> Any:
    """`f` is here so that the search for its names finds it."""
    return integrand(t)
