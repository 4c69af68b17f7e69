"""Newton's method on one system's equations, and what kind of point it has reached."""

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.roots.equations import Equations
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.run import Run
from verifad.roots.linear import apply, invert, is_definite
from verifad.roots.newton import FIND_ROOT, Iteration, Outcome, Sample, Sampler, iterate

_ROUGH_BITS = 14  # integrals need few digits while the unknowns are far off
_PROBED = 32  # lanes; a review of so few costs no more than that of one
_RANK_BITS, _JUMP_BITS = 6, 16
_RULES_TRIED = 3  # then the rules are adapted at every step instead
FOUND, SPARE, LOST, STRAYED, SINGULAR, NOT_MINIMUM, TIED, NO_SIGN_CHANGE = range(8)
IS_CANDIDATE = np.isin(range(8), (FOUND, SINGULAR, STRAYED))
"""By status. A valley whose bottom could not be pinned down counts, lest a higher one win."""


def inputs_for(y: Array, parameters: list[Array], owners: Array) -> list[Array]:
    return [*y.T, *(p if len(p) == 1 else p[owners] for p in parameters)]


class Iterating:
    def __init__(self, equations: Equations, run: Run) -> None:
        self.equations, self.run, self.arithmetic = equations, run, run.arithmetic
        self.kind, self.size = equations.system.kind, len(equations.system.unknowns)
        self.evaluator: Evaluator = run.make_evaluator(equations.program, run)
        self.evaluator.lean = not self.arithmetic.rigorous
        self.last_tested = self.evaluator.integrals
        """The integrals whose rules were tested last."""

    def sampler(self, parameters: list[Array], owners: Array, fixed: bool = False) -> Sampler:
        """The equations on lanes that take their parameters from the lanes `owners`.

        The quadrature rules are adapted at each call, unless they are `fixed`.
        """

        def sample(y: Array, lanes: Array) -> Sample:
            inputs = inputs_for(y, parameters, owners[lanes])
            if fixed:
                self.evaluator.integrals.begin()
            values = self.evaluator.sweep(inputs) if fixed else self.evaluator.evaluate(inputs)
            return self.equations.sample(self.evaluator.outputs(values, len(y)).T, values)

        return sample

    def _iterate(
        self,
        method: Iteration,
        parameters: list[Array],
        owners: Array,
        *given: Array,
        rough: bool = False,
    ) -> Outcome:
        """If `rough`, the rules are settled once, at the starts and to a few digits."""
        evaluator, inputs = self.evaluator, inputs_for(given[0], parameters, owners)
        fixed = self.run.frozen.keys() >= set(self.equations.program.integrals)
        if rough and not fixed:
            evaluator.evaluate(_probed(inputs), _ROUGH_BITS)
        if (fixed := fixed or rough) and evaluator.can_iterate(self.equations):
            return evaluator.iterate(method, self.equations, inputs[self.size :], list(given))
        return iterate(method, self.arithmetic, self.sampler(parameters, owners, fixed), *given)

    def _finish(self, parameters: list[Array], owners: Array, near: Array) -> Outcome:
        """Close to a root the integrands hardly change, so the rules are tested only at the end."""
        evaluator, integrals = self.evaluator, self.evaluator.integrals
        if self.equations.program.integrals and evaluator.can_iterate(self.equations):
            inputs = inputs_for(near, parameters, owners)
            integrals.begin(self.run.bits)
            for _ in range(_RULES_TRIED):
                outcome = evaluator.iterate(FIND_ROOT, self.equations, inputs[self.size :], [near])
                if integrals.lost or not outcome.converged.all():
                    break
                at_root = [*outcome.y.T, *inputs[self.size :]]
                if evaluator.review(at_root, evaluator.sweep(at_root), self.run.bits):
                    return outcome
        return self._iterate(FIND_ROOT, parameters, owners, near)

    def _examine(self, outcome: Outcome, parameters: list[Array], owners: Array) -> Array:
        status = np.full(len(owners), FOUND)
        if not outcome.converged.all():
            status[~outcome.converged] = STRAYED if self.kind == "minimize" else LOST
            doubtful = np.flatnonzero(
                ~outcome.converged & self.arithmetic.finite(outcome.y).all(-1)
            )
            if doubtful.size:
                found = self._weigh_noise(outcome.y[doubtful], parameters, owners[doubtful])
                status[doubtful] = np.where(found == LOST, status[doubtful], found)
        if self.size > 1 and (regular := status == FOUND).any():
            status[regular] = np.where(
                self._has_full_rank(outcome.jacobian[regular]), FOUND, SINGULAR
            )
        if self.kind == "minimize":
            definite = is_definite(self.arithmetic, self.arithmetic.real(outcome.jacobian))
            status[(status == FOUND) & ~definite] = NOT_MINIMUM
        return status

    def _has_full_rank(self, jacobian: Array) -> Array:
        """Whether rounding its entries leaves the determinant a few bits, whatever the units."""
        inverse = invert(self.arithmetic, jacobian)[0]
        sensitivity = abs(inverse * jacobian.swapaxes(1, 2)).sum((1, 2))
        return self.arithmetic.log2(sensitivity) < self.run.bits - _RANK_BITS

    def _weigh_noise(self, y: Array, parameters: list[Array], owners: Array) -> Array:
        """A point is a root if its step is within the rounding noise, and a regular one if the
        Jacobian hardly changes across that noise."""
        arithmetic, sampler, lanes = (
            self.arithmetic,
            self.sampler(parameters, owners),
            np.arange(len(y)),
        )
        here = sampler(y, lanes)
        noise = self.evaluator.noise(inputs_for(y, parameters, owners))[: self.size].T
        inverse = invert(arithmetic, here.jacobian)[0]
        step, ulp = (
            abs(apply(inverse, here.residual)),
            np.array(arithmetic.power_of_two(2 - arithmetic.bits)),
        )
        uncertainty = apply(abs(inverse), noise) * 8 + abs(y) * ulp
        steady = np.ones(len(y), dtype=bool)
        for moved in (y + uncertainty, y - uncertainty):
            ratio = invert(arithmetic, inverse @ sampler(moved, lanes).jacobian)[1]
            steady &= abs(ratio - 1) * 4 < 1
        # At a jump the noise is the jump itself, and beside it there is none.
        beside = self.evaluator.noise(inputs_for(y + uncertainty, parameters, owners))[
            : self.size
        ].T
        jumps = bool(self.equations.program.has_branches) & (beside * 2**_JUMP_BITS < noise).any(-1)
        solved = (arithmetic.finite(uncertainty) & (step <= uncertainty)).all(-1) | (
            abs(here.residual) <= noise * 8
        ).all(-1)
        # A multiple root at 0 draws the iterates in at a steady rate, without end.
        creeping = ((arithmetic.log2(y) < -50) & (step <= abs(y))).all(-1) & (y != 0).any(-1)
        solved &= ~jumps
        return np.where(solved & steady, FOUND, np.where(solved | creeping, SINGULAR, LOST))


def _probed(inputs: list[Array]) -> list[Array]:
    """The lanes on which a search's rule is settled: a few, and each input's extremes."""
    if (count := len(inputs[0])) <= _PROBED:
        return inputs
    ranked = [x for x in inputs if len(x) > 1 and x.dtype.kind == "f"]
    extremes = [pick(np.nan_to_num(x)) for x in ranked for pick in (np.argmin, np.argmax)]
    lanes = np.unique([*extremes, *range(0, count, count // _PROBED)])
    return [x if len(x) == 1 else x[lanes] for x in inputs]
