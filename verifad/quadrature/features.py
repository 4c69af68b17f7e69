"""Features of an integrand that can hide between the nodes, though the graph gives them away.

A narrow Gaussian may be zero at every node, but its exponent has a maximum. Each function here
takes an operand's values by (lane, node), and returns the nodes next to a feature, and whether
any of those is still unresolved.
"""

from collections.abc import Callable

import numpy as np

from verifad.arithmetic import Array

Finder = Callable[[Array], tuple[Array, bool]]
_JUMP = 8  # an exponent that changes by more from node to node is not resolved


def _around_top(height: Array) -> tuple[Array, Array]:
    """Interior maxima, and the heights before, at and after them."""
    tops = height.argmax(1)
    lanes = np.flatnonzero((tops > 0) & (tops < height.shape[1] - 1))
    return tops[lanes], height[lanes[:, None], tops[lanes, None] + [-1, 0, 1]]


def peak(exponent: Array) -> tuple[Array, bool]:
    tops, around = _around_top(np.fmax(exponent, -1e300))
    return tops, bool((around[:, 1] - around.min(1) > _JUMP).any())


def edge(argument: Array) -> tuple[Array, bool]:
    """Where a step-like function switches over."""
    above = argument > 0
    lanes, nodes = np.divmod(np.flatnonzero(above[:, 1:] != above[:, :-1]), above.shape[1] - 1)
    if not nodes.size:
        return nodes, False
    jumps = abs(argument[lanes, nodes + 1] - argument[lanes, nodes])
    return nodes, bool((jumps > _JUMP).any())


def near_tie(switch: Array) -> tuple[Array, bool]:
    """A branch's condition comes so close to flipping that it may do so between two nodes."""
    tops, around = _around_top(np.fmax(-abs(switch), -1e300))
    risky = (around[:, [0, 2]].max(1) < around[:, 1]) & (around.min(1) < 4 * around[:, 1])
    return tops[risky], bool(risky.any())
