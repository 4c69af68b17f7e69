"""Follow every start of a system to a solution, and say what kind of point each has reached."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array, stacked
from verifad.errors import UndefinedError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.program import Equations
from verifad.evaluation.run import Run
from verifad.roots import bracket
from verifad.roots.linear import apply, downhill, invert
from verifad.roots.newton import Outcome, Sample, Sampler, descend, find_root

_ROUGH_BITS = 14  # integrals need few digits while the unknowns are far off
FOUND, SPARE, LOST, STRAYED, SINGULAR, NOT_MINIMUM, TIED, NO_SIGN_CHANGE = range(8)


@dataclass
class Candidates:
    """By (lane, start)."""

    y: Array
    objective: Array
    status: Array


def inputs_for(y: Array, parameters: list[Array], owners: Array) -> list[Array]:
    return [*y.T, *(p if len(p) == 1 else p[owners] for p in parameters)]


class Search:
    def __init__(self, equations: Equations, run: Run) -> None:
        self.equations, self.run, self.arithmetic = equations, run, run.arithmetic
        self.kind, self.size = equations.system.kind, len(equations.system.unknowns)
        self.evaluator: Evaluator = run.make_evaluator(equations.program, run)
        self.evaluator.lean = not self.arithmetic.rigorous

    def sampler(self, parameters: list[Array], owners: Array, rough: bool = False) -> Sampler:
        """The equations on lanes that take their parameters from the lanes `owners`.

        If `rough`, the first call settles the quadrature rules, to a few digits, for all others.
        """
        calls, size = itertools.count(), self.size

        def sample(y: Array, lanes: Array) -> Sample:
            inputs = inputs_for(y, parameters, owners[lanes])
            if rough and next(calls):
                self.evaluator.integrals.begin()
                values = self.evaluator.sweep(inputs)
            else:
                values = self.evaluator.evaluate(inputs, _ROUGH_BITS if rough else 0)
            table = self.evaluator.outputs(values, len(y)).T
            jacobian = table[:, size : size + size * size].reshape(-1, size, size)
            residual, objective = table[:, :size], table[:, -1]
            if self.equations.system.objective:  # a gradient can be finite outside the domain
                residual = residual + (objective * 0)[:, None]
            return Sample(residual, jacobian, objective)

        return sample

    def split(self, operands: list[Array], count: int) -> tuple[list[Array], Array]:
        """The parameters, and the starts by (lane, start, unknown)."""
        cut = len(self.equations.parameters)
        return operands[:cut], stacked(operands[cut:], count).T.reshape(count, -1, self.size)

    def candidates(self, operands: list[Array], count: int) -> Candidates:
        """Each way of getting near a solution is tried on the lanes that have none yet."""
        parameters, starts = self.split(operands, count)
        is_real = not any(map(self.arithmetic.is_complex, operands))
        if self.kind == "bracket" and not is_real:
            raise UndefinedError("a bracket needs a real equation: give a guess instead")
        y = (starts[:, :1] if self.kind == "bracket" else starts).copy()
        found = Candidates(y, self.arithmetic.zeros(y.shape[:2]), np.full(y.shape[:2], LOST))
        ways: list[Any] = [] if self.arithmetic.native else [self._in_float64]
        if self.kind == "bracket":
            ways.append(self._bisect)
        elif self.kind == "minimize":
            ways.append(self._descend)
        else:
            ways += [self._roughly] * bool(self.equations.program.integrals and y.shape[1] > 1)
            ways.append(self._as_given)
            ways += [self._look_around] * (self.kind == "solve" and self.size == 1 and is_real)
        lanes = np.arange(count)
        for way in ways:
            self._polish(found, parameters, lanes, *way(parameters, starts[lanes], lanes))
            status = found.status[lanes]
            # A singular root stands, unless it was only the float64 search that got there.
            lanes = lanes[
                ~((status == FOUND) | (status == SINGULAR) & (way != self._in_float64)).any(1)
            ]
            if lanes.size:  # with a parameter that has no value, nothing else will help
                lanes = lanes[self.arithmetic.finite(stacked(operands, count)[:, lanes]).all(0)]
            if not lanes.size:
                break
        return found

    def _polish(
        self, found: Candidates, parameters: list[Array], lanes: Array, y: Array, status: Array
    ) -> None:
        found.status[lanes] = status
        rows, columns = np.nonzero(status == FOUND)
        if rows.size:
            owners = lanes[rows]
            outcome = find_root(self.arithmetic, self.sampler(parameters, owners), y[rows, columns])
            found.y = found.y.astype(np.result_type(found.y, outcome.y), copy=False)
            found.objective = found.objective.astype(
                np.result_type(found.objective, outcome.objective), copy=False
            )
            found.y[owners, columns], found.objective[owners, columns] = (
                outcome.y,
                outcome.objective,
            )
            found.status[owners, columns] = self._examine(outcome, parameters, owners)

    # The ways: (parameters, starts, their lanes) -> points to polish, and a status for each.

    def _as_given(
        self, parameters: list[Array], starts: Array, lanes: Array
    ) -> tuple[Array, Array]:
        return starts, np.full(starts.shape[:2], FOUND)

    def _in_float64(
        self, parameters: list[Array], starts: Array, lanes: Array
    ) -> tuple[Array, Array]:
        """This leaves two or three Newton steps to the slow arithmetic."""
        run = replace(self.run, arithmetic=FLOAT64, bits=FLOAT64.bits, frozen={}, patient=False)
        quick = Search(self.equations, run)
        operands = [
            FLOAT64.convert(a, self.arithmetic)
            for a in (*parameters, *starts.reshape(len(lanes), -1).T)
        ]
        found = quick.candidates(operands, len(lanes))
        heights = np.where(found.status == FOUND, found.objective.real, np.inf)
        lowest = heights.min(1, keepdims=True)
        found.status[(found.status == FOUND) & (heights > lowest + 1e-6 * abs(lowest))] = SPARE
        found.status[np.isin(found.status, (SINGULAR, STRAYED))] = FOUND
        if not self.evaluator.integrals.quadratures:
            ratio, rules = max(1, self.run.bits / FLOAT64.bits), quick.evaluator.integrals.rules()
            self.evaluator.integrals.hints = {u: rule.tightened(ratio) for u, rule in rules.items()}
        return self.arithmetic.convert(found.y, FLOAT64), found.status

    def _bisect(self, parameters: list[Array], ends: Array, lanes: Array) -> tuple[Array, Array]:
        y, straddles = bracket.narrow(
            self.arithmetic, self.sampler(parameters, lanes), *ends[:, :, 0].T
        )
        return y[:, None, None], np.where(straddles, FOUND, NO_SIGN_CHANGE)[:, None]

    def _look_around(
        self, parameters: list[Array], starts: Array, lanes: Array
    ) -> tuple[Array, Array]:
        sampler = self.sampler(parameters, lanes)
        if self.arithmetic.is_complex(sampler(starts[:, 0], np.arange(len(lanes))).residual):
            return starts, np.full(starts.shape[:2], LOST)
        ends = np.stack(bracket.widen(self.arithmetic, sampler, starts[:, 0, 0]), axis=1)
        y, status = self._bisect(parameters, ends[..., None], lanes)
        return y, np.where(status == FOUND, FOUND, LOST)

    def _roughly(self, parameters: list[Array], starts: Array, lanes: Array) -> tuple[Array, Array]:
        sampler = self.sampler(parameters, np.repeat(lanes, starts.shape[1]), rough=True)
        outcome = find_root(self.arithmetic, sampler, starts.reshape(-1, self.size))
        slack = abs(outcome.y) * 1e-4 + 1e-9 * abs(starts.reshape(outcome.y.shape))
        return _distinct(outcome.y, slack, (abs(outcome.step) <= slack).all(-1), starts.shape)

    def _descend(self, parameters: list[Array], starts: Array, lanes: Array) -> tuple[Array, Array]:
        real, owners = self.arithmetic.real(starts), np.repeat(lanes, starts.shape[1])
        # The gaps between the starts tell how far apart the valleys may lie.
        stride = self.arithmetic.log2(real.max(1) - real.min(1)) - 1
        stride = np.repeat(np.where(stride > -np.inf, stride, np.inf), starts.shape[1], axis=0)
        for rough in (True, False) if self.equations.program.integrals else (False,):
            sampler = self.sampler(parameters, owners, rough)
            outcome = descend(self.arithmetic, sampler, real.reshape(-1, self.size), stride)
            if outcome.converged.all():
                break
        arrived = outcome.converged | (outcome.step == 0).all(-1)
        return _distinct(outcome.y, abs(outcome.step) / 4, arrived, starts.shape)

    def _examine(self, outcome: Outcome, parameters: list[Array], owners: Array) -> Array:
        status = np.where(outcome.converged, FOUND, LOST)
        doubtful = np.flatnonzero(~outcome.converged & self.arithmetic.finite(outcome.y).all(-1))
        if doubtful.size:
            status[doubtful] = self._weigh_noise(outcome.y[doubtful], parameters, owners[doubtful])
        if self.kind == "minimize":
            real = self.arithmetic.real
            definite = downhill(self.arithmetic, real(outcome.jacobian), real(outcome.y))[1]
            status[(status == FOUND) & ~definite] = NOT_MINIMUM
            status[status == LOST] = STRAYED
        return status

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
        inverse, determinant = invert(arithmetic, here.jacobian)
        step, ulp = (
            abs(apply(inverse, here.residual)),
            np.array(arithmetic.power_of_two(2 - arithmetic.bits)),
        )
        blur = apply(abs(inverse), noise) * 8 + abs(y) * ulp
        steady = np.ones(len(y), dtype=bool)
        for moved in (y + blur, y - blur):
            there = invert(arithmetic, sampler(moved, lanes).jacobian)[1]
            steady &= abs(there - determinant) * 4 < abs(determinant)
        solved = (arithmetic.finite(blur) & (step <= blur)).all(-1) | (
            abs(here.residual) <= noise * 8
        ).all(-1)
        # A multiple root at 0 draws the iterates in at a steady rate, without end.
        creeping = ((arithmetic.log2(y) < -50) & (step <= abs(y))).all(-1) & (y != 0).any(-1)
        return np.where(solved & steady, FOUND, np.where(solved | creeping, SINGULAR, LOST))


def _distinct(y: Array, slack: Array, arrived: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Starts that met, to within their slack, need one polish between them."""
    y, slack, status = (
        y.reshape(shape),
        slack.reshape(shape),
        np.where(arrived, FOUND, LOST).reshape(shape[:2]),
    )
    for i in range(1, shape[1]):
        same = (abs(y[:, :i] - y[:, i, None]) <= slack[:, :i] + slack[:, i, None]).all(-1)
        status[(same & (status[:, :i] == FOUND)).any(1), i] = SPARE
    return y, status
