"""The places in a program at which an operand may have a singular value.

They come from the operations' records, for the nodes of the program and for those in the bodies of
its constructs. A site is left out if its formula shows that rounding cannot bring it about.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64
from verifad.errors import (
    BranchCutError,
    KinkError,
    SingularPointError,
    VerifadError,
)
from verifad.evaluation.diagnosis import DIVISION_BY_ZERO, KINK
from verifad.evaluation.intervals import enclose
from verifad.evaluation.perturbation import is_rounded
from verifad.evaluation.program import Program
from verifad.expression.arrays import applied, gathered, is_table
from verifad.expression.graph import PI, Node, topological
from verifad.expression.intervals import EVERYTHING, Span
from verifad.expression.operations import Shape, Zeros, name_of, record_of
from verifad.expression.singularities import AngleCut, Cut, LogarithmOfZero, Point, Singularity
from verifad.matrices.solving import LogDeterminant, Solve
from verifad.matrices.spectra import Spectral

BRANCH_POINT = "there is a branch point here (a root or a fractional power of zero, say)"
_ZERO = Point(0)
_CONSTANT_WIDTH = 2.0**-10  # It is relative, and far more than any precision rounds by.
_SAME_ZEROS_IF_COMPLEX = (Shape.LINEAR, Shape.PRODUCT, Shape.EXPONENTIAL)


class Site(NamedTuple):
    """`node` is singular where `subject` has one of the values of `singularity`."""

    node: Node
    singularity: Singularity
    subject: Node

    @property
    def condition(self) -> Node | None:
        """It is singular only where this one is negative."""
        place = self.singularity.if_negative
        return None if place is None else self.node.args[place]

    @property
    def is_cut(self) -> bool:
        return isinstance(self.singularity, Cut | AngleCut)

    @property
    def is_of_matrix(self) -> bool:
        """Then no operand can be given a singular value, since the subject is none."""
        return self.node.op == "array"

    def fault(self) -> VerifadError:
        if self.is_of_matrix:
            return self.node.data.operation.fault()
        if self.is_cut:
            return BranchCutError(f"the point is on the branch cut of {name_of(self.node)}")
        if self.node.construct or self.node.op in ("select", "floor"):
            return KinkError(KINK)
        if self.node.op == "div":
            return SingularPointError(DIVISION_BY_ZERO)
        return SingularPointError(f"{name_of(self.node)} is singular here")


class Sites(list[Site]):
    def __init__(self, program: Program, has_complex_inputs: bool) -> None:
        self._inputs, self._has_complex_inputs = program.inputs, has_complex_inputs
        abscissas = frozenset(program.integrals)
        outer = [node for node in program.nodes if abscissas.isdisjoint(node.free)]
        nodes = topological(outer, set(program.inputs), _with_probes)
        found = list(dict.fromkeys(site for node in nodes for site in self._at(node)))
        spans = _spans([x for site in found for x in (site.subject, site.condition) if x])
        super().__init__(site for site in found if self._is_possible(site, spans))

    @cached_property
    def program(self) -> Program:
        """It computes the subjects and their conditions."""
        wanted = [x for site in self for x in (site.subject, site.condition) if x]
        return Program(self._inputs[:1] or [PI], self._inputs, list(dict.fromkeys(wanted)))

    def _is_complex(self, node: Node) -> bool:
        return node.is_complex or (self._has_complex_inputs and bool(node.free))

    def _at(self, node: Node) -> Iterator[Site]:
        for margin in node.construct.margins(node) if node.construct else ():
            yield Site(node, _ZERO, margin)
        if node.op == "array":
            yield from _of_matrices(node)
        for singularity in record_of(node).singular:
            subject = singularity.subject(node)
            is_zero = isinstance(singularity, Point) and singularity.place == 0
            if is_zero and not isinstance(singularity, AngleCut):
                yield from (Site(node, singularity, x) for x in self._rounded_factors(subject))
            else:
                yield Site(node, singularity, subject)

    def _rounded_factors(self, subject: Node) -> Iterator[Node]:
        """It vanishes only with one of its factors, and an input or a constant only if it is 0."""
        for node in topological([subject], operands=self._factors):
            if self._factors(node) or not node.args or is_table(node):
                continue
            if self._zeros(node) is Zeros.NOWHERE:
                continue
            if is_rounded(node) or node.op in ("select", "array"):
                yield node

    def _zeros(self, node: Node) -> Zeros:
        record = record_of(node)
        if self._is_complex(node) and record.shape not in _SAME_ZEROS_IF_COMPLEX:
            return Zeros.ELSEWHERE
        return record.zeros

    def _factors(self, node: Node) -> Sequence[Node]:
        zeros = self._zeros(node)
        if zeros is Zeros.WITH_FIRST:
            return node.args[:1]
        return node.args if zeros is Zeros.WITH_ANY else ()

    def _is_possible(self, site: Site, spans: dict[Node, Span]) -> bool:
        condition = site.condition
        if condition and not self._is_complex(condition) and spans[condition][0] >= 0:
            return False
        if self._is_complex(site.subject):
            return True
        low, high = spans[site.subject]
        return site.singularity.may_lie_in(float(low), float(high))


def _of_matrices(node: Node) -> Iterator[Site]:
    of, matrices = node.data.operation, node.args[:1]
    if isinstance(of, Solve | LogDeterminant):
        both = applied(LogDeterminant(of.count, of.rows), *matrices)
        yield Site(node, LogarithmOfZero(), gathered(both, of.count + np.arange(of.count)))
    elif isinstance(of, Spectral) and of.rows > 1:
        yield Site(node, _ZERO, applied(of.gaps(), *matrices))


def _with_probes(node: Node) -> Sequence[Node]:
    if node.construct:
        return (*node.args, *node.construct.probes(node), *node.construct.margins(node))
    return node.args


def _spans(subjects: Sequence[Node]) -> dict[Node, Span]:
    """Bounds that hold for any real inputs, and in any precision."""
    known: dict[Node, Span] = {}
    inner: list[Node] = []
    with FLOAT64.active():
        for node in topological(subjects, operands=lambda x: () if x.construct else x.args):
            if node.is_complex or node.construct:
                known[node] = EVERYTHING
            elif node.op in ("constant", "float"):
                known[node] = _widened(*FLOAT64.array([node.data] * 2))
            elif node is PI:
                known[node] = _widened(np.pi, np.pi)
            elif is_table(node):
                entries = node.data.operation.entries
                known[node] = _widened(entries.min(), entries.max())
            else:
                inner.append(node)
        return enclose(inner, known, rounding=True)


def _widened(low: float, high: float) -> Span:
    return np.array(low - abs(low) * _CONSTANT_WIDTH), np.array(high + abs(high) * _CONSTANT_WIDTH)
