"""Solve one system on many lanes: search, polish, examine, and choose among the starts."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from verifad.arithmetic import FLOAT64, Array, stacked
from verifad.errors import ComputationError, SingularPointError, UndefinedError, VerifadError
from verifad.numerics import bracket
from verifad.numerics.diagnosis import first_failure
from verifad.numerics.linear import apply, downhill, invert
from verifad.numerics.newton import Outcome, Sample, Sampler, descend, find_root
from verifad.numerics.program import Equations, Program
from verifad.numerics.run import Run

if TYPE_CHECKING:
    from verifad.numerics.evaluator import Evaluator

_SEARCH_BITS = 14  # integrals need few digits while the unknowns are far off
FOUND, SPARE, LOST, SINGULAR, NOT_MINIMUM, TIED, NO_SIGN_CHANGE = range(7)
_CAUSES: dict[int, tuple[type[VerifadError], str]] = {
    LOST: (
        ComputationError,
        "no {goal} found near the {start}: there may be none, or try another {start}",
    ),
    SINGULAR: (
        UndefinedError,
        "the Jacobian is singular at the {goal} (a fold or a multiple root), so it has no "
        "derivative",
    ),
    NOT_MINIMUM: (ComputationError, "no minimum found: the search ended on a saddle or a maximum"),
    TIED: (
        SingularPointError,
        "two different solutions are equally low here, as on a first-order line; if they mirror "
        "each other, give starts on one side only",
    ),
    NO_SIGN_CHANGE: (
        ComputationError,
        "no root found: the sign is the same at both ends of the bracket",
    ),
}


class Solver:
    def __init__(
        self, equations: Equations, run: Run, evaluator: Callable[[Program, Run], "Evaluator"]
    ) -> None:
        self.equations, self.run, self.arithmetic = equations, run, run.arithmetic
        self.kind, self.size = equations.system.kind, len(equations.system.unknowns)
        self.make_evaluator = evaluator
        self.evaluator = evaluator(equations.program, run)
        self.evaluator.lean = not self.arithmetic.rigorous
        self.cause: VerifadError | None = None
        """Why the first lane that failed did so."""
        self._last: tuple[list[Array], Array] | None = None

    def solve(self, operands: list[Array], count: int) -> Array:
        """The solution by (lane, unknown), from the parameters followed by the starts."""
        if self._last is not None and all(map(_same, operands, self._last[0])):
            return self._last[1]
        self.cause = None
        self.run.cost.solves += count
        if self.arithmetic.rigorous:
            from verifad.numerics.krawczyk import enclose

            solution = enclose(self, operands, count)
        else:
            solution = self._choose(operands, *self.candidates(operands, count))
        self._last = operands, solution
        return solution

    def sampler(self, parameters: list[Array], owners: Array, rough: bool = False) -> Sampler:
        """The equations on lanes that take their parameters from the lanes `owners`.

        If `rough`, the first call settles the quadrature rules, to a few digits, for all others.
        """
        calls = itertools.count()
        size = self.size

        def sample(y: Array, lanes: Array) -> Sample:
            inputs = _inputs(y, parameters, owners[lanes])
            if rough and next(calls):
                self.evaluator.integrals.begin()
                values = self.evaluator.sweep(inputs)
            else:
                values = self.evaluator.evaluate(inputs, _SEARCH_BITS if rough else 0)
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
        starts = stacked(operands[cut:], count).T
        return operands[:cut], starts.reshape(count, -1, self.size)

    def candidates(self, operands: list[Array], count: int) -> tuple[Array, Array, Array]:
        """Solution, objective and status, by (lane, start)."""
        parameters, starts = self.split(operands, count)
        width = 1 if self.kind == "bracket" else starts.shape[1]
        owners = np.repeat(np.arange(count), width)
        y = starts[:, :width].reshape(-1, self.size)
        status, objective = np.full(len(y), LOST), self.arithmetic.zeros((len(y),))

        def polish(trial: Array, state: Array) -> None:
            nonlocal y, objective
            lanes = np.flatnonzero(state == FOUND)
            status[again] = state[again]
            if lanes.size:
                outcome = find_root(
                    self.arithmetic, self.sampler(parameters, owners[lanes]), trial[lanes]
                )
                status[lanes] = self._examine(outcome, parameters, owners[lanes])
                y, objective = y.astype(outcome.y.dtype), objective.astype(outcome.objective.dtype)
                y[lanes], objective[lanes] = outcome.y, outcome.objective

        y, again = y.copy(), np.ones(len(y), dtype=bool)
        if not self.arithmetic.native:
            polish(*self._rough_copy(operands, count))
            again = np.repeat(~(status.reshape(count, width) == FOUND).any(1), width)
        if again.any():
            trial, state = y.copy(), np.full(len(y), SPARE)
            lanes = owners[again][::width]
            found, state[again] = self._search(parameters, starts[lanes], owners[again])
            trial = trial.astype(np.result_type(trial, found))
            trial[again] = found
            polish(trial, state)
        again = (status == LOST) & (self.kind == "solve" and self.size == 1)
        if again.any() and not any(map(self.arithmetic.is_complex, [*operands, y])):
            sampler, trial, state = (
                self.sampler(parameters, owners[again]),
                y.copy(),
                np.full(len(y), SPARE),
            )
            ends = bracket.widen(self.arithmetic, sampler, starts[again, 0, 0])
            trial[again, 0], straddles = bracket.narrow(self.arithmetic, sampler, *ends)
            state[again] = np.where(straddles, FOUND, LOST)
            polish(trial, state)
        return (
            y.reshape(count, width, -1),
            objective.reshape(count, width),
            status.reshape(count, width),
        )

    def _rough_copy(self, operands: list[Array], count: int) -> tuple[Array, Array]:
        """Search in float64, which leaves two or three Newton steps to the slow arithmetic."""
        run = replace(self.run, arithmetic=FLOAT64, bits=FLOAT64.bits, frozen={}, patient=False)
        rough = Solver(self.equations, run, self.make_evaluator)
        y, objective, status = rough.candidates(
            [FLOAT64.convert(a, self.arithmetic) for a in operands], count
        )
        heights = np.where(status == FOUND, objective.real, np.inf)
        lowest = heights.min(1, keepdims=True)
        status[(status == FOUND) & (heights > lowest + 1e-6 * abs(lowest))] = SPARE
        status[status == SINGULAR] = FOUND
        if not self.evaluator.integrals.quadratures:
            ratio = max(1, self.run.bits / FLOAT64.bits)
            self.evaluator.integrals.hints = {
                u: rule.tightened(ratio) for u, rule in rough.evaluator.integrals.rules().items()
            }
        return self.arithmetic.convert(y.reshape(-1, self.size), FLOAT64), status.ravel()

    def _search(self, parameters: list[Array], starts: Array, owners: Array) -> tuple[Array, Array]:
        """Points to polish, and which of them are worth it."""
        if self.kind == "bracket":
            if any(map(self.arithmetic.is_complex, [*parameters, starts])):
                raise UndefinedError("a bracket needs a real equation: give a guess instead")
            y, straddles = bracket.narrow(
                self.arithmetic, self.sampler(parameters, owners), *starts[:, :, 0].T
            )
            return y[:, None], np.where(straddles, FOUND, NO_SIGN_CHANGE)
        y = starts.reshape(-1, self.size)
        if self.kind != "minimize":
            return y, np.full(len(y), FOUND)
        # The gaps between the starts tell how far apart the valleys may lie.
        y, real = self.arithmetic.real(y), self.arithmetic.real(starts)
        stride = self.arithmetic.log2(real.max(1) - real.min(1)) - 1
        stride = np.repeat(np.where(stride > -np.inf, stride, np.inf), starts.shape[1], axis=0)
        outcome = descend(self.arithmetic, self.sampler(parameters, owners, rough=True), y, stride)
        if self.equations.program.integrals and not outcome.converged.all():  # coarse rules?
            outcome = descend(self.arithmetic, self.sampler(parameters, owners), y, stride)
        flat = (outcome.step == 0).all(-1)
        status = np.where(outcome.converged | flat, FOUND, LOST).reshape(starts.shape[:2])
        ends, slack = outcome.y.reshape(starts.shape), abs(outcome.step).reshape(starts.shape)
        for i in range(1, starts.shape[1]):  # starts that met need one polish between them
            same = (
                abs(ends[:, :i] - ends[:, i, None]) <= (slack[:, :i] + slack[:, i, None]) / 4
            ).all(-1)
            status[(same & (status[:, :i] == FOUND)).any(1), i] = SPARE
        return outcome.y, status.ravel()

    def _examine(self, outcome: Outcome, parameters: list[Array], owners: Array) -> Array:
        """Where Newton's method showed no regular root, look at the rounding noise around it."""
        arithmetic = self.arithmetic
        status = np.where(outcome.converged, FOUND, LOST)
        doubtful = np.flatnonzero(~outcome.converged & arithmetic.finite(outcome.y).all(-1))
        if doubtful.size:
            y, sampler = outcome.y[doubtful], self.sampler(parameters, owners[doubtful])
            lanes = np.arange(len(y))
            here = sampler(y, lanes)
            noise = self.evaluator.noise(_inputs(y, parameters, owners[doubtful]))[: self.size].T
            inverse, determinant = invert(arithmetic, here.jacobian)
            step = abs(apply(inverse, here.residual))
            blur = apply(abs(inverse), noise) * 8 + abs(y) * np.array(
                arithmetic.power_of_two(2 - arithmetic.bits)
            )
            steady = np.ones(len(y), dtype=bool)
            for moved in (y + blur, y - blur):
                there = invert(arithmetic, sampler(moved, lanes).jacobian)[1]
                steady &= abs(there - determinant) * 4 < abs(determinant)
            solved = (arithmetic.finite(blur) & (step <= blur)).all(-1) | (
                abs(here.residual) <= noise * 8
            ).all(-1)
            # A multiple root at 0 draws the iterates in at a steady rate, without end.
            creeping = (
                (arithmetic.log2(y) < -80).all(-1) & (step <= abs(y)).all(-1) & (y != 0).any(-1)
            )
            status[doubtful] = np.where(
                solved & steady, FOUND, np.where(solved | creeping, SINGULAR, LOST)
            )
        if self.kind == "minimize":
            definite = downhill(
                arithmetic, arithmetic.real(outcome.jacobian), arithmetic.real(outcome.y)
            )[1]
            status[(status == FOUND) & ~definite] = NOT_MINIMUM
        return status

    def _choose(self, operands: list[Array], y: Array, objective: Array, status: Array) -> Array:
        arithmetic, lanes = self.arithmetic, np.arange(len(y))
        best = np.zeros(len(y), dtype=int)
        if y.shape[1] > 1:
            heights, standing = arithmetic.real(objective), (status == FOUND) | (status == SINGULAR)
            for i in range(1, y.shape[1]):
                lower = standing[:, i] & (
                    ~standing[lanes, best] | (heights[:, i] < heights[lanes, best])
                )
                best[lower] = i
            gap = arithmetic.log2(heights - heights[lanes, best, None]) - arithmetic.log2(heights)
            level = standing & ~(gap > 4 - self.run.bits)
            if level.sum(1).max() > 1:
                spread = abs(self.split(operands, len(y))[1]).sum(1, keepdims=True) + abs(y)
                apart = (
                    arithmetic.log2(y - y[lanes, best, None]) - arithmetic.log2(spread)
                    > -self.run.bits / 2
                )
                tied = (level & apart.any(-1)).any(1)
                status[tied, best[tied]] = TIED
        solution, verdict = y[lanes, best], status[lanes, best]
        if self.kind == "bracket":
            a, b = operands[-2:]
            slack = (abs(a) + abs(b)) * np.array(arithmetic.power_of_two(2 - arithmetic.bits))
            outside = abs(solution[:, 0] - a) + abs(solution[:, 0] - b) > abs(a - b) + slack
            verdict[(verdict == FOUND) & outside] = LOST
        failed = verdict != FOUND
        if not failed.any():
            return solution
        self.cause = self._explain(operands, len(y), int(failed.argmax()), verdict)
        return np.where(failed[:, None], arithmetic.nans(), solution)

    def _explain(
        self, operands: list[Array], count: int, lane: int, verdict: Array
    ) -> VerifadError:
        goal = {"minimize": "minimum", "stationary": "stationary point"}.get(self.kind, "root")
        error, text = _CAUSES.get(int(verdict[lane]), _CAUSES[LOST])
        text = text.format(goal=goal, start="bracket" if self.kind == "bracket" else "guess")
        if verdict[lane] == LOST and self.kind != "bracket" and not self.run.batched:
            parameters, starts = self.split(operands, count)
            witness = self.make_evaluator(self.equations.program, self.run)
            values = witness.evaluate(_inputs(starts[lane, :1], parameters, np.array([lane])))
            system = self.equations.system
            if cause := first_failure(witness, values, system.objective or system.residuals):
                kind = ComputationError if isinstance(cause, UndefinedError) else type(cause)
                return kind(f"no {goal} found, since at the guess {cause}")
        return error(text)


def _inputs(y: Array, parameters: list[Array], owners: Array) -> list[Array]:
    return [*y.T, *(p if len(p) == 1 else p[owners] for p in parameters)]


def _same(a: Array, b: Array) -> bool:
    return a.shape == b.shape and bool(
        ((a == b) | (a != a) & (b != b)).all() or np.shares_memory(a, b)
    )
