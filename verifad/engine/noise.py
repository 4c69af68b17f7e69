"""A result's error, from how far it moves in runs that are perturbed and have other nodes."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.engine.attempt import Attempt
from verifad.engine.request import rounded
from verifad.engine.scales import leniently
from verifad.evaluation.perturbation import FLOAT_UNITS, Perturbation, is_rounded
from verifad.expression.arrays import size_of


class Sampling(NamedTuple):
    """How perturbed runs measure an error."""

    units: int
    """The largest move of a value, in rounding units. A real rounding moves it by up to one."""
    samples: int
    """0 to leave the measuring to a higher precision."""
    unless_quick: bool = False
    """If a run in a higher precision is quick, leave the measuring to that."""
    may_be_raised: bool = True
    """A point with a large error will be computed again with more bits. Else an integrand that is
    all noise is a fault, since nodes that come ever closer to a 0/0 keep it so in any precision."""


# A sample falls below 1/n of its usual size about once in n. So a bound that is both safe and
# close takes several samples; and one sample, a precision with bits to spare.
CLOSE, AMPLE = Sampling(FLOAT_UNITS, 4), Sampling(2**21, 1, may_be_raised=False)
SAFETY_BITS = 1  # These also cover the quadrature's error, which no perturbation exaggerates.
# A rule that passes its review has a third more nodes than all the bits need. The other rule may
# lose a few bits more at the highest order, where rounding costs as many.
_ENOUGH_NODES, _SPARED_BITS = 0.75, 10
_SIDE = 3  # The samples of so many neighbours on each side stand in for more of a point's own.
_GRID_STEPS = 32  # A fine grid has at least so many across the range of an input.
_ALIKE_BITS = 0.5  # The coefficients' mean size may change by this much from point to point.
_DIP_BITS = 1  # The size of a value may leave the trend of its neighbours by this much.


def ample_units(arithmetic: Arithmetic) -> int:
    """Large moves that still leave half of the bits."""
    return min(AMPLE.units, 2 ** (arithmetic.bits // 2))


def noise(attempt: Attempt, sampling: Sampling, margins: Sequence[Array]) -> Array:
    """log2 of a bound on the error, by (output, order, lane); NaN where a perturbed run fails.

    The `margins` are log2 of how far its matrices are from a fault, by (lane, entry).
    """
    arithmetic, count = attempt.run.arithmetic, attempt.count
    if is_wide := arithmetic.bits >= 2 * attempt.run.bits:
        sampling = AMPLE
    pooled = _on_fine_grid(attempt, margins) if sampling.samples > 1 else np.zeros(count, bool)
    samples = np.where(pooled, 1, sampling.samples)
    lanes = np.arange(count).repeat(samples)
    share = _ENOUGH_NODES * (1 - _SPARED_BITS / max(attempt.run.bits, 53))
    rules = {u: rule.finer(share) for u, rule in attempt.evaluator.integrals.rules().items()}
    if is_wide:  # Then the moves are too fine to cover the tails that were cut off.
        rules = {u: rule.longer(2 * rule.step) for u, rule in rules.items()}
    perturbation = Perturbation(arithmetic, sampling.units)
    others = attempt.rerun(lanes, perturbation, rules, attempt.run.ties.other()).coefficients
    moves = arithmetic.log2(others - attempt.coefficients[..., lanes])
    largest = np.maximum.reduceat(moves, samples.cumsum() - samples, axis=-1)
    if pooled.any():
        _pool(largest, pooled)
    # Perturbing breaks the symmetry by which a whole output may be 0.
    if (zeros := (attempt.coefficients == 0).all((1, 2)) & (largest > -np.inf).any((1, 2))).any():
        outputs = attempt.request.graph.outputs
        vanishes = np.repeat(attempt.request.vanishing(outputs), list(map(size_of, outputs)))
        largest[zeros & vanishes] = -np.inf
    return largest + SAFETY_BITS


def _on_fine_grid(attempt: Attempt, margins: Sequence[Array]) -> Array:
    """The lanes among close neighbours that round alike, where more samples would be slow."""
    request, inside = attempt.request, np.zeros(attempt.count, dtype=bool)
    plan = request.plan
    if request.count < _GRID_STEPS or not (plan.depth or plan.array_work) or request.is_complex:
        return inside
    if plan.array_work and not plan.range_check.sees_arrays(attempt.values):
        return inside
    sizes = leniently(attempt.run.arithmetic.log2(attempt.coefficients))
    close = abs(np.diff(np.where(sizes == -np.inf, 0, sizes).mean((0, 1)))) < _ALIKE_BITS
    for numbers in (*request.points.values(), *request.direction.values()):
        if len(numbers) > 1:
            x = rounded(FLOAT64, numbers)
            close &= abs(np.diff(x)) * _GRID_STEPS <= np.ptp(x)
    is_smooth = _follows_trend(attempt, margins)
    close[:-1] &= is_smooth
    close[1:] &= is_smooth
    inside[_SIDE:-_SIDE] = sliding_window_view(close, 2 * _SIDE).all(-1)
    return inside


def _follows_trend(attempt: Attempt, margins: Sequence[Array]) -> Array:
    """For each lane but the outer two, whether no value cancels more there than beside it."""
    plan = attempt.plan
    nodes = plan.range_check.nodes
    divisors = {node.args[1] for node in nodes if node.op == "div"}
    counts = [node in plan.program.direct or node in divisors for node in nodes]
    sizes = attempt.values.sizes(nodes, attempt.count)[counts]
    arrays = (attempt.values[node] for node in plan.range_check.arrays if is_rounded(node))
    entries = (attempt.run.arithmetic.log2(x.reshape(len(x), -1)) for x in arrays if len(x) > 1)
    is_smooth = np.ones(attempt.count - 2, dtype=bool)
    for table in chain([sizes.T], margins, entries):
        bends = np.diff(np.where(np.isfinite(table), table, 0), 2, axis=0)
        is_smooth &= abs(bends).max(1) < _DIP_BITS
    return is_smooth


def _pool(moves: Array, pooled: Array) -> None:
    """The largest of seven samples needs half the safety of the largest of four."""
    inner = moves[..., _SIDE:-_SIDE]
    around = np.max([moves[..., i : i + inner.shape[-1]] for i in range(2 * _SIDE + 1)], axis=0)
    np.copyto(inner, around - 1, where=pooled[_SIDE:-_SIDE])
