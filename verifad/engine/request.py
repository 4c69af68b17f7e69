"""What the engine is asked for: a graph, its points, a direction and an order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, each, mpfr_with
from verifad.arithmetic.exact import ComplexFraction, Exact, exact
from verifad.engine.plan import Graph, Plan
from verifad.expression.arrays import is_table
from verifad.expression.graph import Node
from verifad.expression.identity import vanishing
from verifad.quadrature.rules import Rule
from verifad.series.implicit import Lift

_ROUGH_BITS = 24


@dataclass(frozen=True)
class Request:
    """Each array holds one number for all points, or one for each: exact, or in float64 or its
    complex type."""

    graph: Graph
    points: dict[str, Array]
    direction: dict[str, Array]
    order: int
    lift: Lift | None = None
    nodes: int = 0
    """Of each point's integrals, once a run has shown that."""
    cuts: dict[Node, Rule] = field(default_factory=dict)
    """Likewise the rules with cuts, which are slow to find, for float64's bits."""

    @cached_property
    def count(self) -> int:
        return max(map(len, [*self.points.values(), *self.direction.values()]), default=1)

    @cached_property
    def is_complex(self) -> bool:
        return any(map(is_complex, self.points.values()))

    @cached_property
    def plan(self) -> Plan:
        return self.graph.plan(list(self.direction), self.order, self.lift is not None)

    @cached_property
    def spread(self) -> int:
        """The bits by which the most extreme input or constant is larger or smaller than 1."""
        constants = (node.data for node in self.plan.computed if node.op in ("constant", "float"))
        tables = (abs(x.data.operation.entries) for x in self.plan.computed if is_table(x))
        extremes = [end for x in tables for end in (x.max(), x.min(where=x > 0, initial=1))]
        with (rough := mpfr_with(_ROUGH_BITS)).active():
            numbers = np.concatenate([rough.array([0, *constants, *extremes]), *self.inputs(rough)])
            sizes = abs(rough.log2(numbers))
        return int(sizes[sizes < np.inf].max(initial=0))

    def take(self, lanes: Array | slice) -> "Request":
        if isinstance(lanes, slice):
            if lanes.indices(self.count) == (0, self.count, 1):
                return self
        elif self.count == len(lanes) and np.all(lanes == np.arange(self.count)):
            return self

        def part(arrays: dict[str, Array]) -> dict[str, Array]:
            return {name: a if len(a) == 1 else a[lanes] for name, a in arrays.items()}

        return replace(self, points=part(self.points), direction=part(self.direction))

    def moved(self, offsets: list[Exact]) -> "Request":
        """One point's neighbours along the direction. The sums are exact."""
        moved = {
            name: each(exact, self.points[name])
            + each(exact, weight) * np.array(offsets, dtype=object)
            for name, weight in self.direction.items()
        }
        return replace(self, points=self.points | moved)

    def vanishing(self, nodes: Sequence[Node]) -> list[bool]:
        """Whether algebra shows each to be 0 at all the points, and all along the direction."""
        fixed = {
            self.graph.inputs[name]: number
            for name, numbers in self.points.items()
            if name not in self.direction and (numbers == numbers[0]).all()
            if isinstance(number := exact(numbers[0]), Fraction)
        }
        return vanishing(nodes, fixed)

    def inputs(self, arithmetic: Arithmetic, wanted: Sequence[Node] | None = None) -> list[Array]:
        """The values of the `wanted` inputs, by default all, in the graph's order."""
        arrays = []
        for name, node in self.graph.inputs.items():
            if wanted is None or node in wanted:
                array, lanes = (
                    rounded(arithmetic, self.points[name]),
                    len(self.direction.get(name, ())),
                )
                arrays.append(np.repeat(array, lanes) if lanes > len(array) else array)
        return arrays


def is_complex(numbers: Array) -> bool:
    if numbers.dtype == object:
        return ComplexFraction in map(type, numbers)
    return numbers.dtype.kind == "c"


def rounded(arithmetic: Arithmetic, numbers: Array) -> Array:
    """A number that underflows becomes NaN, so that it is tried again with a wider range."""
    if arithmetic is FLOAT64 and numbers.dtype != object:
        return numbers
    if arithmetic is FLOAT64 and all(type(x) is Fraction for x in numbers):
        ratios = [x.as_integer_ratio() for x in numbers]
        if all(abs(top.bit_length() - bottom.bit_length()) < 1000 for top, bottom in ratios):
            return np.array([top / bottom for top, bottom in ratios])
    values = numbers if numbers.dtype == object else each(exact, numbers)
    result = arithmetic.array(values)
    if arithmetic.native and not result.all():
        result[(result == 0) & each(lambda x: bool(x.real or x.imag), values).astype(bool)] = np.nan
    return result
