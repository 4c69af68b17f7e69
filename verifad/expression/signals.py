"""Formulas that have a maximum wherever an integrand can do something sudden.

A sum or a product of slowly varying terms varies slowly. So anything narrow starts at a node of one
of a few kinds: an exponent at its top, an argument close to a singularity or a threshold, a steep
term that overtakes another, or steep factors that balance. Each signal is on a logarithmic scale,
and is broad even where the feature is not: -(t / 1e-6)**2 stands for a Gaussian of that width.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from verifad.arithmetic.exact import ComplexFraction
from verifad.expression.arrays import index_in
from verifad.expression.construct import inline_operands
from verifad.expression.graph import ONE, Node, constant, make, rational, topological
from verifad.expression.operations import Shape, record_of
from verifad.expression.singularities import Point, ZeroOf

_WITH_THRESHOLD = (Shape.SWITCHING, Shape.ALGEBRAIC)
_WITH_SCALE = (*_WITH_THRESHOLD, Shape.EXPONENTIAL, Shape.PERIODIC)
# A degree says how fast a logarithm can change with that of the variable. Past _STEEP, a product's
# peak can be narrow; an exponential counts as _EXPONENTIAL, and a power of many as _VERY_STEEP.
_STEEP, _EXPONENTIAL, _VERY_STEEP = 12, 16, 200
_QUARTER = constant(Fraction(1, 4))  # a threshold is four times as wide as a Gaussian's top
WATCHED = "watched"


class Signal(NamedTuple):
    height: Node
    is_distance: bool = False
    """From a singularity, which may lie on the range itself."""
    may_cancel: bool = False
    """There a numerator may vanish too."""


def size(x: Node) -> Node:
    return make("size", x)


def watched(x: Node, height: Node) -> Node:
    """x, with a signal for what it does that no formula shows."""
    return make("guard", x, height, data=WATCHED)


def _shape(node: Node) -> Shape:
    return record_of(node).shape


def is_rational(node: Node) -> bool:
    """Whether it is a rational function of its operands, or a weighted sum."""
    return _shape(node) in (Shape.LINEAR, Shape.PRODUCT)


def is_periodic(roots: Sequence[Node], u: Node) -> bool:
    def is_wave(node: Node) -> bool:
        if node.op != "exp":
            return _shape(node) is Shape.PERIODIC
        return any(isinstance(x.data, ComplexFraction) for x in topological(node.args))

    return any(map(is_wave, _varying(roots, u)))


def _varying(roots: Sequence[Node], u: Node) -> list[Node]:
    nodes = topological(
        roots, operands=lambda node: inline_operands(node) if u in node.free else ()
    )
    return [node for node in nodes if u in node.free]


def distance(node: Node) -> Node | None:
    """From the operand to the nearest point at which this node is singular, if that is real."""
    if node.op == "select":  # The range is split at branches, except at those of an array.
        is_unsplit = index_in(node.args[0]) and node.args[1] is not node.args[3]
        return node.args[0] if is_unsplit else None
    if node.op in ("hypot", "atan2"):
        return make("hypot", *node.args)
    if _shape(node) in _WITH_THRESHOLD:
        return None
    points = [x for x in record_of(node).singular if isinstance(x, Point)]
    points = [x for x in points if not isinstance(x, ZeroOf)]
    if not points:
        return None
    argument = points[0].subject(node)
    if {x.place for x in points} == {-1, 1}:
        return ONE - size(argument)
    return argument - constant(points[0].place)


class Signals:
    """Of integrals that share an abscissa, along it."""

    def __init__(self, integrals: Sequence[Node], regular: frozenset[Node] = frozenset()) -> None:
        """The `regular` nodes make no singular point where they vanish."""
        self._regular = regular
        self._u = u = integrals[0].data.abscissa
        self._nodes = _varying([node.data.body for node in integrals], u)
        # A gradient's many products peak where those of its function do.
        written = [node.data.body for node in integrals if not node.data.is_slope]
        self._written = _varying(written, u) or self._nodes
        self._degrees: dict[Node, float] = {}
        self._sources: dict[Node, frozenset[Node]] = {}
        self._logs: dict[Node, Node] = {}
        for node in self._nodes:
            self._classify(node)
        found: dict[Node, Signal] = {}
        for signal in (*self._of_functions(), *self._of_sums(), *self._of_products()):
            if (
                u in signal.height.free
                and found.get(signal.height, signal).may_cancel >= signal.may_cancel
            ):
                found[signal.height] = signal
        self.peaks = list(found.values())

    @cached_property
    def reaches(self) -> dict[Node, bool]:
        """For each function, the logarithm of the scale that its argument can change by; and
        whether that can make nothing worse than a pole, as in 1 / x but not atan(1 / x)."""
        found: dict[Node, bool] = {}
        arguments = [x for node in self._nodes if not is_rational(node) for x in node.args]
        under_functions = set(_varying(arguments, self._u))
        for node in self._nodes:
            if (gap := self._distance(node)) is not None:
                is_pole = node.op == "div" and node not in under_functions
                for reach in map(self._log, self._factors(gap)):
                    found[reach] = is_pole and found.get(reach, True)
            elif _shape(node) in _WITH_SCALE:
                found[make("log", size(node.args[0]) + 1)] = False
        return {reach: is_pole for reach, is_pole in found.items() if self._u in reach.free}

    def _distance(self, node: Node) -> Node | None:
        return None if node in self._regular else distance(node)

    def _classify(self, node: Node) -> None:
        args = [x for x in inline_operands(node) if self._u in x.free]
        degrees, sources = [self._degrees[x] for x in args], [self._sources[x] for x in args]
        degree, source = max(degrees, default=1), frozenset[Node]().union(*sources)
        if node.op in ("mul", "div"):
            degree = sum(degrees)
        elif node.op == "pow" and (exponent := rational(node.args[1])) is not None:
            degree *= float(min(abs(exponent), Fraction(_VERY_STEEP + 1)))
        elif _shape(node) in (Shape.SWITCHING, Shape.EXPONENTIAL):
            degree, source = _EXPONENTIAL, frozenset(args[:1])
        elif node.op == "sqrt":
            degree /= 2
        elif _shape(node) is not Shape.LINEAR:
            degree, source = 1, frozenset()
        self._degrees[node], self._sources[node] = degree, source

    def _is_steep(self, node: Node) -> bool:
        return self._degrees.get(node, 0) > _STEEP

    def _log(self, node: Node) -> Node:
        """log|node|, taken apart so that nothing overflows."""

        def parts(x: Node) -> Sequence[Node]:
            return x.args if x.op in ("mul", "div", "neg", "sqrt") and self._u in x.free else ()

        for x in topological([node], self._logs, parts):
            logs = [self._logs[part] for part in parts(x)]
            if x.op == "exp":
                self._logs[x] = x.args[0]
            elif x.op == "pow":
                self._logs[x] = make("log", size(x.args[0])) * x.args[1]
            elif len(logs) == 2:
                self._logs[x] = logs[0] + logs[1] if x.op == "mul" else logs[0] - logs[1]
            elif logs:
                self._logs[x] = logs[0] / 2 if x.op == "sqrt" else logs[0]
            else:
                self._logs[x] = make("log", size(x))
        return self._logs[node]

    def _factors(self, node: Node) -> list[Node]:
        """Those that can vanish. A root's are its argument's."""

        def parts(x: Node) -> Sequence[Node]:
            if x.op == "mul":
                return x.args
            return x.args[:1] if x.op in ("div", "neg", "sqrt") else ()

        nodes = topological([node], self._regular, lambda x: parts(x) if self._u in x.free else ())
        return [x for x in nodes if self._u in x.free and not parts(x) and x.op != "exp"]

    def _linear_zeros(self, division: Node) -> set[Node]:
        """The formulas of the first degree with which its divisor vanishes."""
        found = set()
        for factor in self._factors(division.args[1]):
            core = factor
            while core.op in ("sin", "tan", "sinh", "tanh", "expm1", "log1p"):
                core = core.args[0]
            if self._degrees[core] == 1:
                found.add(core)
        return found

    def _cancelling(self) -> set[Node]:
        """The divisions whose poles a numerator may cancel, or the pole of another one."""
        zeros = {node: self._linear_zeros(node) for node in self._nodes if node.op == "div"}
        counts = Counter(zero for own in zeros.values() for zero in own)
        return {
            node
            for node, own in zeros.items()
            if self._u in node.args[0].free or any(counts[zero] > 1 for zero in own)
        }

    def _of_functions(self) -> Iterator[Signal]:
        cancelling = self._cancelling()
        for node in self._nodes:
            if (gap := self._distance(node)) is not None:
                may_cancel = node in cancelling
                for factor in self._factors(gap):
                    if factor is not self._u:
                        yield Signal(-self._log(factor), True, may_cancel)
                if node.op == "div" and self._is_steep(gap) and not self._sources[gap]:
                    yield Signal(-self._log(gap), True, may_cancel)
            if _shape(node) is Shape.EXPONENTIAL:
                yield Signal(self._log(node), is_distance=node.op == "pow")
            elif node.op == "guard" and node.data == WATCHED:
                yield Signal(node.args[1])
            elif _shape(node) is Shape.SWITCHING:
                yield Signal(-size(node.args[0]) * _QUARTER)
            elif _shape(node) is Shape.ALGEBRAIC:
                yield Signal(-make("log", size(node.args[0]) + 1))
            elif node.op == "side" and _depth(node) > self._u.data.depth:  # an inner branch
                yield Signal(-make("log", size(node.args[1])), is_distance=True)
            has_threshold = _shape(node) in _WITH_THRESHOLD or node.op in ("exp", "log1p")
            if has_threshold and self._is_steep(node.args[0]):
                yield Signal(-size(self._log(node.args[0])) * _QUARTER)

    def _of_sums(self) -> Iterator[Signal]:
        """Only under a function does it matter which term is the larger."""
        inner: list[Node] = []
        for node in self._nodes:
            if node.op == "div":
                inner.append(node.args[1])
            elif _shape(node) is not Shape.LINEAR and node.op not in ("mul", "side"):
                inner += node.args
        for node in _varying(inner, self._u):
            if node.op in ("add", "sub") and self._is_steep(node):
                yield Signal(-size(self._log(node.args[0]) - self._log(node.args[1])) * _QUARTER)

    def _of_products(self) -> Iterator[Signal]:
        peaked = [
            node for node in self._written if node.op in ("mul", "div") and self._can_peak(node)
        ]
        inner = {arg for node in peaked for arg in node.args}
        return (Signal(self._log(node), True, True) for node in peaked if node not in inner)

    def _can_peak(self, node: Node) -> bool:
        """Functions of one argument peak where its own signals do, unless they are very many."""
        x, y = node.args
        if not self._sources[node]:
            return self._is_steep(node)
        both = self._is_steep(x) and self._is_steep(y)
        return both and (self._sources[x] != self._sources[y] or self._degrees[node] > _VERY_STEEP)


def _depth(node: Node) -> int:
    return max(
        getattr(variable.data, "depth", -1) for variable in node.free if not variable.is_index
    )
