"""Whether underflow or overflow, in any entry of any array, has changed a result.

A saturated run tells that. It is skipped only if all the numbers of the run are in view, and far
from the ends of the range.
"""

from collections.abc import Sequence

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Program
from verifad.evaluation.saturation import operands_that_vanish
from verifad.evaluation.values import Values
from verifad.expression.graph import Node, topological
from verifad.expression.operations import Shape, Zeros, record_of
from verifad.expression.singularities import Point
from verifad.series.sweep import Coefficients

_SAME_BITS = 4  # Two results are the same if only so many last bits differ.
_FAST_GROWING = (Shape.EXPONENTIAL, Shape.SWITCHING)


class RangeCheck:
    def __init__(self, programs: Sequence[Program]) -> None:
        """The first of the `programs` is the main one, and the others are its constructs'."""
        main = programs[0]
        abscissas = frozenset(main.abscissas)
        self.nodes = tuple(x for x in (*main.inputs, *main.nodes) if abscissas.isdisjoint(x.free))
        """Those in view: the scalars outside all bodies."""
        self._integrals = [node for node in self.nodes if node.op == "integral"]
        self._steep = [row for row, node in enumerate(self.nodes) if _may_fall_to_zero(node)]
        in_view = set(self.nodes)
        hidden = [x for program in programs for x in program.nodes if x not in in_view]
        self._has_arrays = any(program.arrays for program in programs)
        self._has_blind_spots = _has_root_of_steep(hidden)
        integrands = frozenset(main.integrals)
        self.arrays = [x for x in main.nodes if x.index and integrands.isdisjoint(x.free)]
        """These are in view too where the plain path keeps them."""
        self._hides_arrays = any(program.arrays for program in programs[1:]) or any(
            not integrands.isdisjoint(x.free) for x in main.nodes if x.index or x.op == "array"
        )

    def sees_arrays(self, values: Values) -> bool:
        return type(values) is Values and values.arithmetic.native and not self._hides_arrays

    def doubted(
        self, evaluator: Evaluator, values: Values, series: Coefficients, count: int
    ) -> tuple[Array, Array]:
        """The lanes that need a saturated run, and those whose series are out of range anyway."""
        arithmetic = evaluator.arithmetic
        sizes = values.sizes(self.nodes, count)
        # With every size this far from the ends of the range, no product of two can leave it.
        is_extreme = ((abs(sizes) > arithmetic.max_exponent / 2) & (sizes > -np.inf)).any(0)
        doubted = is_extreme | (sizes[self._steep] == -np.inf).any(0)
        is_blind = self._has_blind_spots or (self._has_arrays and not self.sees_arrays(values))
        if is_blind and arithmetic.may_have_left_range():
            doubted = np.ones(count, dtype=bool)
        elif self.sees_arrays(values):
            for node in self.arrays:
                doubted = doubted | _has_extreme_entry(arithmetic, node, values[node])
        if not arithmetic.native:
            return doubted, np.zeros(count, dtype=bool)
        for node in self._integrals:
            if node in evaluator.integrals.masses:
                doubted |= evaluator.integrals.masses[node][0] < -arithmetic.max_exponent / 2
        return doubted, _series_underflows(arithmetic, sizes, series, bool(is_extreme.any()))


def differ(arithmetic: Arithmetic, a: Array, b: Array) -> Array:
    """By lane, for two tables of coefficients."""
    tolerance = arithmetic.log2(a) + _SAME_BITS - arithmetic.bits
    is_same = (a == b) | (arithmetic.log2(a - b) < tolerance)
    return (~is_same & (arithmetic.finite(a) | arithmetic.finite(b))).any((0, 1))


def _may_fall_to_zero(node: Node) -> bool:
    """Whether it can underflow to 0 from operands of moderate size."""
    if node.op == "array":
        operation = node.data.operation
        return bool(node.args) and not (operation.is_exact or operation.is_linear)
    places = operands_that_vanish(node)
    if places is None:
        return False
    return not places or node.op in ("pow", "primitive", "mirrored")


def _has_extreme_entry(arithmetic: Arithmetic, node: Node, value: Array) -> Array:
    """By lane."""
    sizes, largest = abs(value), arithmetic.power_of_two(arithmetic.max_exponent / 2)
    is_extreme = sizes < 1 / largest
    if not _may_fall_to_zero(node):
        is_extreme &= sizes > 0
    return np.asarray((is_extreme | (sizes > largest)).reshape(len(value), -1).any(1))


def _has_root_of_steep(nodes: Sequence[Node]) -> bool:
    """A root or a power can make a number that is out of range look ordinary. Other errors of
    range show as a jump in an integrand, which then does not converge."""
    own = set(nodes)
    bases = [
        node.args[0]
        for node in nodes
        if Point(0) in (record := record_of(node)).singular and record.zeros is Zeros.WITH_FIRST
    ]
    below = topological(bases, operands=lambda x: x.args if x in own else ())
    return any(x in own and record_of(x).shape in _FAST_GROWING for x in below)


def _series_underflows(
    arithmetic: Arithmetic, sizes: Array, series: Coefficients, has_extreme_value: bool
) -> Array:
    """Whether a product of two coefficients, or of one and a value, can leave the range."""
    count = sizes.shape[1]
    if not series.tape.kept:
        return np.zeros(count, dtype=bool)
    table, small = abs(series.outside(count)), arithmetic.power_of_two(-arithmetic.max_exponent / 2)
    has_small_coefficient = np.count_nonzero(table < small) > np.count_nonzero(table == 0)
    if not (has_extreme_value or has_small_coefficient):
        return np.zeros(count, dtype=bool)
    smallest = arithmetic.log2((table + (table == 0)).min(0, initial=1))
    smallest[0] = -np.where(np.isfinite(sizes), abs(sizes), 0).max(0)
    smallest[1:] = np.minimum.accumulate(np.minimum(smallest[1:], 0))
    return (smallest + smallest[::-1]).min(0) < -arithmetic.max_exponent
