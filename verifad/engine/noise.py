"""A result's error, from how far it moves in runs that are shaken and have other nodes."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from verifad.arithmetic import FLOAT64, Array
from verifad.engine.attempt import Attempt
from verifad.engine.request import rounded
from verifad.engine.scales import leniently
from verifad.evaluation.shake import FLOAT_UNITS, Shake


class Shaking(NamedTuple):
    units: int
    """The largest move of a value, in rounding units. A real rounding moves it by up to one."""
    samples: int
    """0 to leave the measuring to a higher precision."""
    unless_quick: bool = False
    """Likewise, if that is quick."""
    leads_on: bool = True
    """A higher precision follows where the error is large."""


# A sample falls below 1/n of its usual size about once in n. So a bound that is both safe and
# close takes several samples; and one sample, a precision with bits to spare.
CLOSE, AMPLE = Shaking(FLOAT_UNITS, 4), Shaking(2**16, 1)
_SAFETY_BITS = 2  # these also cover the quadrature's error, which no shaking exaggerates
# A rule that passes its review has a third more nodes than all the bits need. The other rule may
# lose a few bits more at the highest order, where rounding costs as many.
_ENOUGH_NODES, _SPARED_BITS = 0.75, 10
_SIDE = 3  # neighbours on each side of a point, whose samples stand in for more of its own
_GRID_STEPS = 32  # at least, across the range of an input
_ALIKE_BITS = 0.5  # the most that the coefficients' mean size may change from point to point


def noise(attempt: Attempt, shaking: Shaking) -> Array:
    """log2 of a bound on the error, by (output, order, lane); NaN where a shaken run fails."""
    arithmetic, count = attempt.run.arithmetic, attempt.count
    if is_wide := arithmetic.bits >= 2 * attempt.run.bits:
        shaking = AMPLE
    pooled = _on_fine_grid(attempt) if shaking.samples > 1 else np.zeros(count, bool)
    samples = np.where(pooled, 1, shaking.samples)
    lanes = np.arange(count).repeat(samples)
    share = _ENOUGH_NODES * (1 - _SPARED_BITS / max(attempt.run.bits, 53))
    rules = {u: rule.finer(share) for u, rule in attempt.evaluator.integrals.rules().items()}
    if is_wide:  # then shaking is too fine to cover the tails that were cut off
        rules = {u: rule.longer(2 * rule.step) for u, rule in rules.items()}
    others = attempt.shaken(lanes, Shake(arithmetic, shaking.units), rules)
    moves = arithmetic.log2(others - attempt.coefficients[..., lanes])
    largest = np.maximum.reduceat(moves, samples.cumsum() - samples, axis=-1)
    if pooled.any():
        _pool(largest, pooled)
    # Shaking breaks the symmetry by which a whole output may be 0.
    if (zeros := (attempt.coefficients == 0).all((1, 2)) & (largest > -np.inf).any((1, 2))).any():
        largest[zeros & attempt.request.vanishing(attempt.request.graph.outputs)] = -np.inf
    return largest + _SAFETY_BITS


def _on_fine_grid(attempt: Attempt) -> Array:
    """The lanes among close neighbours with like results, where more samples would be slow."""
    request, inside = attempt.request, np.zeros(attempt.count, dtype=bool)
    if request.count < _GRID_STEPS or not request.plan.depth or request.is_complex:
        return inside
    sizes = leniently(attempt.run.arithmetic.log2(attempt.coefficients))
    close = abs(np.diff(np.where(sizes == -np.inf, 0, sizes).mean((0, 1)))) < _ALIKE_BITS
    for numbers in (*request.points.values(), *request.direction.values()):
        if len(numbers) > 1:
            x = rounded(FLOAT64, numbers)
            close &= abs(np.diff(x)) * _GRID_STEPS <= np.ptp(x)
    inside[_SIDE:-_SIDE] = sliding_window_view(close, 2 * _SIDE).all(-1)
    return inside


def _pool(moves: Array, pooled: Array) -> None:
    """The largest of seven samples needs half the safety of the largest of four."""
    inner = moves[..., _SIDE:-_SIDE]
    around = np.max([moves[..., i : i + inner.shape[-1]] for i in range(2 * _SIDE + 1)], axis=0)
    np.copyto(inner, around - 1, where=pooled[_SIDE:-_SIDE])
