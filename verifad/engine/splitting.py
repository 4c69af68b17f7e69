"""Derivatives where eigenvalues are equal, or a least-squares problem lacks rank.

A tiny random matrix is added to each such matrix, which makes all its eigenvalues simple. A smooth
function of them, such as a trace or V f(L) V*, then has coefficients that tend to a limit as that
matrix shrinks. Those of any other function depend on the random matrix, or grow without bound.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine.attempt import Attempt
from verifad.engine.execution import evaluator_for
from verifad.engine.faults import Checks
from verifad.engine.limit import Limit, are_same
from verifad.engine.request import Request
from verifad.engine.zeros import RoundedZeros
from verifad.errors import VerifadError
from verifad.evaluation.perturbation import Perturbation
from verifad.evaluation.run import Run
from verifad.matrices.ties import Ties
from verifad.quadrature.demands import CrowdedError

# The random matrix has the size 2**-depth in the far run, and 2**-gap times that in the near one.
_SPARE_DEPTH, _GAP = 24, 40
# Each order loses `depth` bits to cancellation. So does each gradient inside the function, which
# shows as a division of arrays.
_SPARE_ORDERS, _MOST_GRADIENTS = 3, 10


def split_limits(
    request: Request, run: Run, values: Array, size: int
) -> Iterator[tuple[Array, Limit, Arithmetic]]:
    """The lanes that have a limit, up to `size` at a time. It must fit the `values` at the points
    themselves, by (output, lane), wherever those are finite."""
    for lanes in np.array_split(np.arange(request.count), -(-request.count // size)):
        try:
            limit, is_sound, source = _limit(request.take(lanes), run)
        except (CrowdedError, VerifadError):
            continue
        with (context := mpfr_with(run.bits)).active():
            is_sound &= are_same(context, values[:, lanes], limit.coefficients[:, 0]).all(0)
        yield lanes[is_sound], Limit(*(x[..., is_sound] for x in limit)), source


def _limit(request: Request, run: Run) -> tuple[Limit, Array, Arithmetic]:
    """The far run is perturbed so much that its rounding shrinks on the way in too."""
    far = run.bits + _SPARE_DEPTH + request.spread
    powers = request.order + _SPARE_ORDERS + min(request.plan.array_divisions, _MOST_GRADIENTS)
    arithmetic = mpfr_with(powers * (far + _GAP))
    near = replace(
        run,
        arithmetic=arithmetic,
        bits=far + 2 * _GAP if request.plan.depth else arithmetic.bits,
        ties=Ties(depth=far + _GAP),
        make_evaluator=evaluator_for(compiled=False),
        compiled=False,
        accepts_noise=True,
        batched=request.count > 1,
    )
    with arithmetic.active():
        attempt = Attempt(request, near).expanded()
        found, is_sound = attempt.coefficients, ~Checks(attempt).suspects()
        perturbation = Perturbation(arithmetic, 2 ** (powers * _GAP))
        lanes, ties = np.arange(request.count), Ties(seed=1, depth=far)
        change = arithmetic.log2(attempt.rerun(lanes, perturbation, ties=ties).coefficients - found)
        sizes = arithmetic.log2(found)
        is_steady = change < sizes - run.bits // 2
        vanishes = (sizes <= change - _GAP // 2) & (change < np.inf)
        # One that is far below the value may be neither yet. Its error will ask for more bits.
        is_negligible = change < sizes[:, :1] - run.bits
        is_sound &= (is_steady | vanishes | is_negligible).all((0, 1))
        is_sound &= ~_is_at_a_kink(attempt, ties)
        limit = Limit(np.where(sizes > change, found, arithmetic.zeros(())), change + 1)
    return limit, is_sound, arithmetic


def _is_at_a_kink(attempt: Attempt, far: Ties) -> Array:
    """Splitting moves a level off the kink of |level|, and both runs may end on the same side.
    Only a divisor may vanish with the splitting, since a pole shows as growth."""
    request = attempt.request
    sites = request.plan.sites(request.is_complex)
    kinks = [site for site in sites if not (site.is_of_matrix or site.node.op == "div")]
    if not kinks:
        return np.zeros(request.count, dtype=bool)
    zeros = RoundedZeros(request, attempt.evaluator, attempt.inputs_at, exact=True, ties=far)
    return zeros.lanes_at(kinks)
