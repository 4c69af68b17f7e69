"""Bounds on formulas along one abscissa, for every lane of a program's values."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from verifad.arithmetic import Array
from verifad.evaluation.intervals import Span, enclose, has_rule
from verifad.evaluation.removable import cancels_at_an_end, regular_roots
from verifad.evaluation.values import Values
from verifad.expression import complex_parts
from verifad.expression.arrays import size_of
from verifad.expression.graph import INDEX_DEPTH, ZERO, Node, make, topological
from verifad.expression.signals import Signals, is_periodic, size
from verifad.quadrature import features
from verifad.quadrature.rules import Rule, sorted_nodes

_PARTS: dict[str, Callable[[Array], Array]] = {"real": np.real, "imag": np.imag}
_GROUP, _FEWEST_GROUPS = 16, 3  # lanes that a first look takes together


class Formulas:
    """Ready to be bounded. `computed` are the nodes whose values a program has.

    The abscissa of an inner integral runs over its whole range. What has no rule for bounds, such
    as a solve, is interpolated between the nodes.
    """

    def __init__(self, roots: Sequence[Node], u: Node, computed: frozenset[Node]) -> None:
        self.roots, self.u, self._computed = list(roots), u, computed
        nodes = topological(roots, operands=lambda x: () if self._is_given(x) else x.args)
        given = [x for x in nodes if self._is_given(x) and x is not u]
        self.inner = [x for x in nodes if x.op == "variable" and self._is_inner(x)]
        self.leaves = tuple(x for x in given if u not in x.free and x not in self.inner)
        self.sampled = tuple(x for x in given if u in x.free)
        self.steps = [x for x in nodes if x is not u and x not in given and x not in self.inner]
        self._real: dict[tuple[bool, ...], tuple[list[Node], list[Node]]] = {}

    def _is_inner(self, variable: Node) -> bool:
        """An array's entries are not: each is a lane of its own."""
        return self.u.data.depth < getattr(variable.data, "depth", -1) < INDEX_DEPTH - 1

    def _is_given(self, node: Node) -> bool:
        if node not in self._computed or any(map(self._is_inner, node.free)):
            return False
        return self.u not in node.free or not has_rule(node)

    def bounds(self, known: dict[Node, Span], rounding: bool) -> list[Span]:
        """Of the roots' real parts."""
        given = [*self.leaves, *self.sampled]
        roots, steps = self.roots, self.steps
        if any(kinds := tuple(known[x][0].dtype.kind == "c" for x in given)):
            known = dict(known)
            for x in (x for x, is_complex in zip(given, kinds, strict=True) if is_complex):
                for name, part in _PARTS.items():
                    a, b = part(known[x][0]), part(known[x][1])
                    known[make(name, x)] = (
                        (a, a) if x in self.leaves else (np.fmin(a, b), np.fmax(a, b))
                    )
            roots, steps = self._in_parts(kinds, known)
        spans = enclose(steps, known, rounding)
        return [spans[root] for root in roots]

    def _in_parts(
        self, kinds: tuple[bool, ...], known: Mapping[Node, Span]
    ) -> tuple[list[Node], list[Node]]:
        if kinds not in self._real:
            parts = {x: (x, ZERO) for x in (self.u, *self.inner)} | {
                x: (make("real", x), make("imag", x)) if is_complex else (x, ZERO)
                for x, is_complex in zip([*self.leaves, *self.sampled], kinds, strict=True)
            }
            parts = complex_parts.split(self.steps, parts)
            roots = [parts[root][0] for root in self.roots]
            self._real[kinds] = roots, topological(roots, known)
        return self._real[kinds]


class Watch:
    """What to look out for in integrals that share their abscissa and those around it."""

    def __init__(self, integrals: Sequence[Node], computed: frozenset[Node]) -> None:
        self.integrals, self.u, self._computed = integrals, integrals[0].data.abscissa, computed
        self._bodies = [integral.data.body for integral in integrals]
        self.is_periodic = is_periodic(self._bodies, self.u)
        self._regular_roots = regular_roots(self._bodies, self.u)
        self._signals = Signals(integrals, self._regular_roots)
        nodes = topological(self._bodies)
        self.entries = max(map(size_of, nodes))
        """Of its longest array."""
        self.has_window = any(node.op == "window" and self.u in node.args for node in nodes)
        peaks = [] if self.has_window else self._signals.peaks  # A window lies past all features.
        self.heights = Formulas([signal.height for signal in peaks], self.u, computed)
        self.kinds = features.Kinds(
            np.array([signal.is_distance for signal in peaks]),
            np.array([signal.may_cancel for signal in peaks]),
            np.array([is_periodic([signal.height], self.u) for signal in peaks]),
        )

    @cached_property
    def has_removable_end(self) -> bool:
        """Whether the formula may be 0/0 at an end of a finite range, and lose its digits there."""
        return bool(self._regular_roots) or cancels_at_an_end(self._bodies, self.u)

    @cached_property
    def sizes(self) -> Formulas:
        return Formulas([size(body) for body in self._bodies], self.u, self._computed)

    @cached_property
    def reaches(self) -> Formulas:
        return Formulas(list(self._signals.reaches), self.u, self._computed)

    @cached_property
    def of_poles(self) -> Array:
        """For each of the `reaches`, whether it can make nothing worse than a pole."""
        return np.array(list(self._signals.reaches.values()))


class Bound:
    """Formulas at a program's values. A lane is a point, and a node of each integral around."""

    def __init__(self, formulas: Formulas, values: Values, shape: tuple[int, ...], rule: Rule):
        self.formulas, self._rule, axis = formulas, rule, 1 + formulas.u.data.depth
        self.leaves = {x: _by_lane(values.rough(x), shape, axis) for x in formulas.leaves}
        self._samples = {x: _by_lane(values.rough(x), shape, axis) for x in formulas.sampled}

    def __call__(
        self, lanes: Array | None, u: Span, rounding: bool, inner: Span | None = None
    ) -> list[Span]:
        """By (row, column), where the rows are these lanes, or else all."""
        known: dict[Node, Span] = {self.formulas.u: u}
        for node, column in self.leaves.items():
            known[node] = (x := column if lanes is None else column[lanes % len(column)]), x
        for node in self.formulas.inner:
            known[node] = inner or (np.array(0.0), np.array(np.inf if node.data.infinite else 1.0))
        for node, table in self._samples.items():
            rows = (np.arange(len(table)) if lanes is None else lanes % len(table))[:, None]
            a, b = (self._between(table, rows, end) for end in u)
            known[node] = (a, b) if a.dtype.kind == "c" else (np.fmin(a, b), np.fmax(a, b))
        return self.formulas.bounds(known, rounding)

    def in_groups(self, u: Span) -> list[Span] | None:
        """By (group of lanes, column), over all the values that a group's operands have."""
        columns, formulas = self.leaves.values(), self.formulas
        count = max(map(len, columns), default=0)
        if count < _GROUP * _FEWEST_GROUPS or formulas.sampled or formulas.inner:
            return None
        if not all(x.dtype.kind == "f" and np.isfinite(x).all() for x in columns):
            return None
        known, starts = {formulas.u: u}, np.arange(0, count, _GROUP)
        for node, x in self.leaves.items():
            hull = (f.reduceat(x, starts) for f in (np.minimum, np.maximum))
            known[node] = (x, x) if len(x) == 1 else (next(hull), next(hull))
        return formulas.bounds(known, rounding=False)

    def _between(self, table: Array, rows: Array, u: Array) -> Array:
        nodes = sorted_nodes(self._rule)
        place = np.interp(u, nodes, np.arange(len(nodes)))
        left = np.minimum(place.astype(int), len(nodes) - 2)
        return table[rows, left] + (place - left) * (table[rows, left + 1] - table[rows, left])


def _by_lane(values: Array, shape: tuple[int, ...], axis: int) -> Array:
    """By (lane, node), either of which may have one entry for all."""
    if values.size == 1 or values.shape == shape:
        return values.reshape(-1, 1)
    if values.ndim > axis + 1 and 1 < values.shape[-1] < shape[-1]:  # a shorter array is repeated
        values = values.take(np.arange(shape[-1]), axis=-1, mode="wrap")
    whole = np.broadcast_to(values, (*shape[:axis], values.shape[axis], *shape[axis + 1 :]))
    return np.moveaxis(whole, axis, -1).reshape(-1, values.shape[axis])


def lanes_of(watch: Watch, values: Values) -> tuple[int, ...]:
    shapes = {values.rough(node).shape for node in watch.integrals}
    return np.broadcast_shapes(*shapes, (watch.entries,))


class Survey:
    """A watch's signals at a program's values, as `features.find` takes them."""

    def __init__(self, watch: Watch, values: Values, rule: Rule, floors: Sequence[Array]) -> None:
        """`floors` are log2 of each integral's tolerance, by its own lanes."""
        self._watch, self._values, self._rule, self._floors = watch, values, rule, floors
        self._shape, self.kinds = lanes_of(watch, values), watch.kinds
        self._heights = Bound(watch.heights, values, self._shape, rule)

    def highest(self, low: Array, high: Array) -> list[Array]:
        return [most for _, most in self._heights(None, (low, high), rounding=False)]

    def in_groups(self, low: Array, high: Array) -> list[Span] | None:
        return self._heights.in_groups((low, high))

    def bounds(self, signal: Array, lanes: Array, low: Array, high: Array) -> Span:
        least, most = np.empty((2, *low.shape))
        spans = self._heights(lanes, (low, high), rounding=True)
        for number in np.unique(signal):
            rows, (a, b) = signal == number, spans[number]
            # Over an inner range, its top is the signal.
            a = (
                b
                if not self._watch.heights.roots[number].free.isdisjoint(self._watch.heights.inner)
                else a
            )
            least[rows], most[rows] = (np.broadcast_to(x, low.shape)[rows] for x in (a, b))
        return least, most

    def is_negligible(self, lanes: Array, low: Array, high: Array) -> Array:
        sizes = Bound(self._watch.sizes, self._values, self._shape, self._rule)
        spans = sizes(lanes, (low[:, None], high[:, None]), rounding=False)
        negligible = np.ones(len(lanes), dtype=bool)
        for node, (_, most), floor in zip(self._watch.integrals, spans, self._floors, strict=True):
            own = np.broadcast_to(floor.reshape(self._values.rough(node).shape), self._shape)
            negligible &= np.log2(most.ravel() * (high - low)) <= own.ravel()[lanes]
        return negligible
