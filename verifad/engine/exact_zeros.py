"""Roots that algebra shows to be exactly 0, as that of K(y, T) = K(0, 1) is at T = 1.

Showing so by ever more bits is slow if the equation holds an integral.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from verifad.arithmetic import Array
from verifad.arithmetic.exact import exact
from verifad.engine.request import Request
from verifad.expression.arrays import size_of
from verifad.expression.graph import Node, topological
from verifad.expression.identity import vanishing
from verifad.expression.substitution import Rebuilder


def solved_by_zero(request: Request, candidates: Array) -> Array:
    """Those of the `candidates`, by (output, point), whose equations 0 solves."""
    outputs, found = request.graph.outputs, np.zeros(candidates.shape, dtype=bool)
    owners = [node for node in outputs for _ in range(size_of(node))]
    for row, lane in np.argwhere(candidates):
        if owners[row].op != "root" or len((system := owners[row].construct).unknowns) > 1:
            continue
        fixed = {system.unknowns[0]: Fraction(0)}
        for name, numbers in request.points.items():
            if isinstance(number := exact(numbers[lane % len(numbers)]), Fraction):
                fixed[request.graph.inputs[name]] = number
        [found[row, lane]] = vanishing(_unguarded(system.residuals), fixed)
    return found


def _unguarded(outputs: Sequence[Node]) -> list[Node]:
    """A guard changes no value that exists, but would tell two equal formulas apart."""
    new: dict[Node, Node] = {}
    rebuilt = Rebuilder(_unguarded)
    for node in topological(outputs):
        args = [new[x] for x in node.args]
        if node.op == "guard":
            new[node] = args[0]
        else:
            new[node] = rebuilt(node, args) if args or node.construct else node
    return [new[node] for node in outputs]
