"""Whether it is valid to differentiate under an integral sign.

It need not be where a function in the integrand is singular at an end of the range, or at a point
inside it, for these inputs and not for nearby ones: log(x**2 + t**2) at x = 0. Nor need it be where
an argument is bounded only for these inputs and nothing else damps the tail: exp(-x**2 t) at x = 0.
Both show as a jump in the scale of that argument there, when the inputs move a little.

A simple zero of a divisor inside the range does no harm, even if it moves. A pole there could not
be integrated, so if the quadrature converges at every order, the formula has a removable 0/0.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.evaluation.integrals import Integrals
from verifad.evaluation.survey import Bound, Watch, lanes_of
from verifad.evaluation.values import Values
from verifad.expression.graph import Node
from verifad.quadrature.rules import sorted_nodes

INVALID = "differentiating under the integral is not valid (it does not converge uniformly)"
MOVING_SINGULARITY = (
    "an integrand has a singular point inside the range that moves with the inputs: "
    f"split the integral there, or write the kink with abs (of at most {limits.CROSSINGS} entries)"
)
_START, _FAR = 1e-140, 1e100
_AROUND = 2.0**-48  # the relative uncertainty of a singular point
_LEAP, _TINY, _HUGE = 8, -200, 100  # natural logarithms
_NUDGE, _FROM_ZERO = 1e-6, 1e-40
_BESIDE, _LINEAR = 2.0**-30, 1.1  # a relative distance from a zero, and its highest order
_PAST_THE_NODES = 1e12  # where an exponential tail has underflowed, and a power has not


class Uniformity:
    def __init__(self, integrals: Integrals, values: Values, moving: frozenset[Node]) -> None:
        self._integrals, self._values, self._moving = integrals, values, moving

    def doubted(self, watches: Iterable[Watch], moved: Callable[[], Values]) -> Array:
        """By point, whether at an end and whether inside the range.

        `moved` gives the values at nearby inputs, which takes a new solve. So it is asked only if
        nudging the integrands' operands, each by itself, makes a difference.
        """
        doubted = np.zeros((2, 1), dtype=bool)
        for watch in watches:
            here, nudged = self._scales(watch, self._values, (0, _NUDGE))
            if _jumps(here, nudged)[:, 2:].any():
                here[..., 2:] = np.where(self._are_simple_zeros(watch), np.inf, here[..., 2:])
            jumps = _jumps(here, nudged)
            if jumps.any() and watch.u.data.infinite:
                jumps[:, 1] &= ~self._is_damped(watch)
            if jumps.any():
                [there] = self._scales(watch, moved(), (0,))
                jumps &= _jumps(here, there) | (np.isnan(there) & ~np.isnan(here)).any((0, 1))
                doubted = doubted | [jumps[:, :2].any(1), jumps[:, 2:].any(1)]
        return doubted

    def _bound(self, watch: Watch, values: Values, sizes: bool = False) -> Bound:
        formulas, rule = watch.sizes if sizes else watch.reaches, self._integrals.rules()[watch.u]
        return Bound(formulas, values, lanes_of(watch, values), rule)

    def _nudge(self, bound: Bound, shares: Array, from_zero: Array | float) -> None:
        for number, (node, x) in enumerate(bound.leaves.items(), 1):
            if not self._moving.isdisjoint(node.free):
                bound.leaves[node] = x * (1 + shares * number**1.5) + (x == 0) * from_zero

    def _inside(self, watch: Watch) -> list[float]:
        """The places inside the range at which a function may be singular."""
        cuts = self._integrals.rules()[watch.u].cuts
        return [*cuts, *self._integrals.singular.get(watch.u, ())]

    def _are_simple_zeros(self, watch: Watch) -> Array:
        """By (formula, point, place), whether it is a divisor that vanishes at most linearly."""
        places, shape = self._inside(watch), lanes_of(watch, self._values)
        u = np.outer(1 + _BESIDE * np.array([-1, 1, -2, 2]), places).reshape(1, -1)
        spans = self._bound(watch, self._values)(None, (u, u), rounding=False)
        logs = np.array([np.broadcast_to(most, (math.prod(shape), u.size)) for _, most in spans])
        logs = logs.reshape(len(spans), shape[0], -1, 4, len(places))
        powers = (logs[..., 2:, :] - logs[..., :2, :]) / math.log(2)
        return (powers < _LINEAR).all((2, 3)) & watch.of_poles[:, None, None]

    def _scales(self, watch: Watch, values: Values, nudges: tuple[float, ...]) -> Array:
        """By (nudge, kind, formula, point, place). The kinds are the lowest lower bound, and the
        lowest and the highest upper bound, over a point's pieces."""
        inside = self._inside(watch)
        ends = [_START, _FAR if watch.u.data.infinite else 1]
        low, high = ([*ends, *(x * (1 + gap) for x in inside)] for gap in (-_AROUND, _AROUND))
        u = np.array([low * len(nudges)]), np.array([high * len(nudges)])
        shares, shape = np.repeat(nudges, len(low)), lanes_of(watch, values)
        self._nudge(bound := self._bound(watch, values), shares, shares)
        table = np.empty((2, len(watch.reaches.roots), math.prod(shape), len(shares)))
        for row, span in enumerate(bound(None, u, rounding=True, inner=u)):
            table[0, row], table[1, row] = span
        least, most = table.reshape(2, table.shape[1], shape[0], -1, len(nudges), len(low))
        return np.array([least.min(2), most.min(2), most.max(2)]).transpose(3, 0, 1, 2, 4)

    def _is_damped(self, watch: Watch) -> Array:
        """By point, whether the tail falls faster than any power, which no order then undoes."""
        self._nudge(bound := self._bound(watch, self._values, sizes=True), np.zeros(1), _FROM_ZERO)
        far = min(
            max(sorted_nodes(self._integrals.rules()[watch.u])[-1], 1) * _PAST_THE_NODES, _FAR
        )
        shape, damped = lanes_of(watch, self._values), np.ones(1, dtype=bool)
        for _, most in bound(None, (np.array([[far]]), np.array([[far]])), rounding=True):
            damped = damped & ~np.broadcast_to(
                (most > 0) & (most < np.inf), (math.prod(shape), 1)
            ).reshape(shape[0], -1).any(1)
        return damped


def _jumps(here: Array, there: Array) -> Array:
    """By (point, place)."""
    extreme = (here[0] < _TINY) | (there[2] > _HUGE)
    return (extreme & (there[1:] - here[1:] > _LEAP).any(0)).any(0)
