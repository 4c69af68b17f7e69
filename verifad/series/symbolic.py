"""A derivative of any order as a formula, by running the Taylor recurrences on nodes.

That takes O(n**2) operations for each of the function's, where a gradient of a gradient doubles.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from verifad.arithmetic import Array, each
from verifad.expression.arrays import total
from verifad.expression.gradient import gradient
from verifad.expression.graph import NAN, ONE, ZERO, Node, make
from verifad.series.sweep import Base, sweep
from verifad.series.tape import Apply, Correct, Delegate, Tape


class _Formulas:
    """The part of an arithmetic that a sweep needs."""

    native = False

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.full(shape, ZERO)

    def nans(self) -> Array:
        return np.array(NAN)

    def divide(self, x: Array, y: Array) -> Array:
        return x / y

    def dot(self, x: Array, y: Array) -> Array:
        return each(lambda a, b: ZERO if ZERO in (a, b) else a * b, x, y).sum(0)

    def by_sign(self, *operands: Array) -> Array:
        return each(lambda *nodes: make("select", *nodes), *operands)


class _Themselves(dict[Node, Array]):
    def __missing__(self, node: Node) -> Array:
        return np.array([node])


def derivative(output: Node, by: Node, order: int) -> Node:
    tape = Tape([output], [by], order)
    has_sums = any(node.op == "nsum" for node in tape.rules)
    if has_sums or any(isinstance(step, Apply | Correct | Delegate) for step in tape.steps):
        for _ in range(order):
            [output] = gradient(output, [by])
        return output
    # Of integrals that share their nodes, one that does not start at exactly 0 speaks for all.
    spans = {
        x.data.abscissa: x.data
        for x in sorted(tape.integrals, key=lambda x: not x.data.exact_start)
    }

    def summed(u: Node, term: Array) -> Array:
        if u.is_index:
            return np.array([total(term[0], u.data.source)])
        return np.array([spans[u].of_slope(term[0])])

    evaluator: Any = SimpleNamespace(
        arithmetic=_Formulas(), integrals=SimpleNamespace(total=summed), alteration=None
    )
    values: Any = _Themselves()
    series = sweep(tape, Base(evaluator, values, {by: np.array([ONE])}, object), order)
    result = series.of(output)[order, 0] * math.factorial(order)
    if result.is_complex and not output.is_complex:
        return make("real", result)
    return result
