"""The errors of a black box that no small step shows.

A solver that stops at a tolerance is a smooth function of its inputs for as long as it makes the
same decisions. Differences over small steps then agree closely, on the derivative of the solver's
approximation. Its error shows only further out, as small jumps and kinks where a decision changes.
Those keep the Chebyshev coefficients of the function from falling to the level of rounding.

A black box may also round its input, as x + 0.1 does, by the same amount at all the points.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.polynomial import chebyshev

import verifad as vf
from verifad_differences.fit import MIDDLE, TAIL, TERMS, Fit, fitted
from verifad_differences.scout import Terrain, log2
from verifad_differences.tableau import Choice, Tableau

_JUMP_FALL, _GEOMETRIC_FALL = 3, 2**6  # A jump's coefficients fall twofold, and a kink's fourfold.
_OCTAVES = math.log2(TAIL.start / 2)  # The degree doubles so often from 2 to the tail.
_LARGE_TAIL, _LARGE_START = 2**-9, 2**-6  # These are relative to the function's variation.
_HALVINGS = 12  # The narrowest range is so many halvings below the function's own scale.
_HALVINGS_PAST_FEATURE = 2
_ZOOM, _NEARLY = 8, 2**-5  # Scatter leaves nearly the same tail after so many halvings.
_SCATTER_OVER_TAIL = 2**3
# A jump leaves a tail of its size over the degree, and is the error of one of a solver's steps.
_BIAS_OVER_TAIL = 2**12


def with_hidden_errors(
    problem: vf.Problem, output: int, terrain: Terrain, choices: list[Choice]
) -> list[Choice]:
    """The coefficients of one output from order 0 on, with error estimates that cover both."""
    bias, widened = _bias_of(problem, output, terrain), []
    for order, choice in enumerate(choices):
        error = np.logaddexp2(choice.error, _shift(problem, output, order, choice))
        if bias:
            error = max(error, bias.error_of(problem, order, choice.value))
        widened.append(replace(choice, error=float(error)))
    return widened


def _shift(problem: vf.Problem, output: int, order: int, choice: Choice) -> float:
    """Moving the point by d moves coefficient k by d (k + 1) times the next one."""
    above = Tableau(problem, output, order + 1, order // 2 + 1, None)
    slope = (order + 1) * above.entry(choice.step / 2**choice.depth, 0).value
    return log2(slope * mpq(problem.position)) - problem.bits + 1


@dataclass(frozen=True)
class _Bias:
    size: float
    """How far a value may be from that of the function which the black box approximates."""
    fit: Fit

    def error_of(self, problem: vf.Problem, order: int, value: Any) -> float:
        """log2 of a bound on the error of a Taylor coefficient.

        The terms that stand above the bias give a second value of it. The bound is the distance
        from that, and what the bias can do to those terms and the next two.
        """
        if order >= MIDDLE.start:
            return math.inf
        terms, scale = self.fit.coefficients, mpq(self.fit.width) ** order
        degree = max([order, *np.flatnonzero(abs(terms) > self.size)]) + 2
        powers = np.array([_power_in(n, order) for n in range(min(degree + 1, TERMS))])
        second, bound = problem.unbounded(
            [terms[: len(powers)] @ powers, self.size * abs(powers).sum()]
        )
        return log2(abs(value - second / scale) + abs(bound) / scale)


def _power_in(degree: int, order: int) -> float:
    """The coefficient of t**order in Chebyshev's polynomial of this degree."""
    return chebyshev.cheb2poly([0] * degree + [1])[order] if order <= degree else 0.0


def _bias_of(problem: vf.Problem, output: int, terrain: Terrain) -> _Bias | None:
    """From the widest range on which nothing but a solver's error is left in the tail.

    A kink or a singularity of the function itself leaves a small tail too when it lies at the end
    of the range. So a tail counts only if the range of twice the width has no such feature,
    or if it is that of a jump, which is as large at the end as anywhere.
    """
    # The survey may have taken a solver's error for the scale of the function, so the search
    # starts further out. But there a wave would look like an error.
    exponent = terrain.reach
    if not terrain.has_wave:
        exponent = max(exponent, math.floor(math.log2(problem.position or 1)) - 1)
    lowest, wider = max(terrain.reach - _HALVINGS, terrain.floor), None
    while exponent > lowest:
        fit = fitted(problem, output, exponent)
        if fit is not None and fit.has_converged:
            if wider is not None and wider.fall < _JUMP_FALL and not terrain.has_wave:
                return _Bias(wider.tail * _BIAS_OVER_TAIL, wider)
            return None
        if fit is None or _has_feature(fit):
            exponent, wider = exponent - _HALVINGS_PAST_FEATURE, None
        elif wider is None or fit.fall > _GEOMETRIC_FALL:
            exponent, wider = exponent - 1, fit
        elif _is_scatter(problem, output, exponent, fit):
            return _Bias(fit.tail * _SCATTER_OVER_TAIL, fit)
        else:
            tails = (x.tail for x in (fit, wider) if x.fall <= _GEOMETRIC_FALL)
            return _Bias(max(tails) * _BIAS_OVER_TAIL, fit)
    return None


def _has_feature(fit: Fit) -> bool:
    """Whether the tail is too large for a solver's error. Two pieces of a function that join
    smoothly leave a small tail, but it falls as a power of the degree from a large start."""
    variation = abs(fit.coefficients[1:]).max()
    if fit.tail > variation * _LARGE_TAIL:
        return True
    return fit.fall <= _GEOMETRIC_FALL and fit.tail * fit.fall**_OCTAVES > variation * _LARGE_START


def _is_scatter(problem: vf.Problem, output: int, exponent: int, fit: Fit) -> bool:
    """Whether the error changes at random, and so has no smooth part that is far larger. Two
    narrow ranges are asked, since a single jump may lie in one."""
    for centre in (-fit.width / 4, fit.width / 4):
        narrow = fitted(problem, output, exponent - _ZOOM, centre)
        if narrow is None or narrow.tail * fit.rounding <= fit.tail * narrow.rounding * _NEARLY:
            return False
    return True
