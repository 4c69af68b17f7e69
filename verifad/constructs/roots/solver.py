"""Solve one system on many lanes: choose among the candidates, or say why there is no solution."""

from dataclasses import replace

import numpy as np

from verifad.arithmetic import Array, mpfr_with, stacked
from verifad.constructs.roots.iteration import (
    FOUND,
    LOST,
    NO_SIGN_CHANGE,
    SINGULAR,
    STRAYED,
    TIED,
    inputs_for,
)
from verifad.constructs.roots.search import Candidates, Search
from verifad.errors import (
    ComputationError,
    DoubtfulRootError,
    LostRootError,
    RoundedEndError,
    TiedMinimaError,
    UndefinedError,
    VerifadError,
)
from verifad.evaluation.diagnosis import first_failure

_CAUSES: dict[int, tuple[type[VerifadError], str]] = {
    LOST: (
        ComputationError,
        "no {goal} found from the {start}: there may be none, or try another {start}",
    ),
    SINGULAR: (
        DoubtfulRootError,
        "the Jacobian is singular at the {goal} (a fold or a multiple root), so it has no "
        "derivative",
    ),
    STRAYED: (
        ComputationError,
        "no minimum found: the lowest point reached is a kink, an edge or a flat stretch",
    ),
    TIED: (
        TiedMinimaError,
        "two different solutions are equally low here, as on a first-order line; if they mirror "
        "each other, give starts on one side only",
    ),
    NO_SIGN_CHANGE: (
        ComputationError,
        "no root found: the sign is the same at both ends of the bracket",
    ),
}
_SEARCH_BITS = 10  # A search needs at least so many right bits of its equations.
_UNPROVEN = (
    "cannot prove that the root exists and is unique: the equations may have a kink or a "
    "near-singular Jacobian here, or the precision is too low"
)


class Solver(Search):
    cause: VerifadError | None = None
    """Why the first lane that failed did so."""
    _last: tuple[list[Array], Array] | None = None

    def solve(self, operands: list[Array], count: int) -> Array:
        """The solution by (lane, unknown), from the parameters followed by the starts."""
        if self._last is not None and all(map(self.arithmetic.same, operands, self._last[0])):
            return self._last[1]
        self.cause = None
        self.run.cost.solves += count
        if self.arithmetic.rigorous:
            solution = self._enclose(operands, count)
        else:
            solution = self._choose(operands, self.candidates(operands, count))
        self._last = operands, solution
        return solution

    def _enclose(self, operands: list[Array], count: int) -> Array:
        """Balls by (lane, unknown); NaN, with the cause set, if nothing can be proven."""
        from verifad.roots import krawczyk

        balls, floats = self.arithmetic, mpfr_with(self.arithmetic.bits)
        rough = Solver(self.equations, replace(self.run, arithmetic=floats))
        with floats.active():
            guess = rough.solve([floats.convert(operand, balls) for operand in operands], count)
        self.cause = rough.cause
        if self.cause is None:
            sampler = self.sampler(self.split(operands, count)[0], np.arange(count))
            root, jacobian = krawczyk.contract(balls, sampler, balls.array(guess))
            if root is None:
                losses = self.evaluator.integrals.losses
                self.cause = losses[-1][1] if losses else ComputationError(_UNPROVEN)
            elif self.kind == "minimize" and not all(map(krawczyk.definite, jacobian)):
                self.cause = ComputationError("cannot prove that the stationary point is a minimum")
            else:
                return root
        return np.full((count, self.size), balls.nan())

    def _choose(self, operands: list[Array], found: Candidates) -> Array:
        arithmetic, lanes = self.arithmetic, np.arange(len(found.y))
        best, rivals = self.rank(found, operands)
        solution, verdict = found.y[lanes, best], found.status[lanes, best]
        verdict[(verdict == FOUND) & rivals.any(1)] = TIED
        verdict[(verdict == TIED) & (rivals & (found.status == STRAYED)).any(1)] = STRAYED
        if self.kind == "bracket":
            a, b = operands[-2:]
            slack = (abs(a) + abs(b)) * np.array(arithmetic.power_of_two(2 - arithmetic.bits))
            outside = abs(solution[:, 0] - a) + abs(solution[:, 0] - b) > abs(a - b) + slack
            verdict[(verdict == FOUND) & outside] = LOST
        failed = verdict != FOUND
        if not failed.any():
            return solution
        self.cause = self._explain(operands, int(failed.argmax()), verdict, found.y)
        return np.where(failed[:, None], arithmetic.nans(), solution)

    def _explain(self, operands: list[Array], lane: int, verdict: Array, y: Array) -> VerifadError:
        goal = {"minimize": "minimum", "stationary": "stationary point"}.get(self.kind, "root")
        error, text = _CAUSES.get(int(verdict[lane]), _CAUSES[LOST])
        text = text.format(goal=goal, start="bracket" if self.kind == "bracket" else "guess")
        if verdict[lane] in (SINGULAR, LOST) and (cause := self._rounded_end(operands, lane, y)):
            return cause
        if verdict[lane] == SINGULAR and self.equations.program.has_branches:
            text += "; or there is a kink here, as where a bound becomes active"
        if error is not ComputationError or self.run.batched:
            return error(text)
        parameters, starts = self.split(operands, len(verdict))
        evaluator = self.run.make_evaluator(self.equations.program, self.run)
        system, lanes = self.equations.system, np.array([lane])
        if self.equations.guide:
            points, status = self._guided(parameters, starts[lanes], lanes)
            if status[0, 0] == FOUND:
                values = evaluator.evaluate(inputs_for(points[0], parameters, lanes))
                if cause := first_failure(evaluator, values, system.objective or system.residuals):
                    return ComputationError(f"no {goal} found, since where SciPy ends {cause}")
        if self.kind != "bracket":
            values = evaluator.evaluate(inputs_for(starts[lane, :1], parameters, lanes))
            if cause := first_failure(evaluator, values, system.objective or system.residuals):
                kind = LostRootError if isinstance(cause, UndefinedError) else type(cause)
                return kind(f"no {goal} found, since at the guess {cause}")
        places = np.concatenate([starts[lane], y[lane]])
        if self._is_spoilt(inputs_for(places, parameters, np.full(len(places), lane))):
            return LostRootError(text)
        return error(text)

    def _rounded_end(self, operands: list[Array], lane: int, y: Array) -> VerifadError | None:
        """The Jacobian's integrals are more singular at an end than those of the equations, and
        may need more bits where the search has ended."""
        program = self.equations.program
        if (
            self.run.batched
            or not program.integrals
            or not self.arithmetic.finite(y[lane, 0]).all()
        ):
            return None
        evaluator = self.run.make_evaluator(program, self.run)
        evaluator.evaluate(
            inputs_for(y[lane, :1], self.split(operands, len(y))[0], np.array([lane]))
        )
        causes = (cause for _, cause in evaluator.integrals.losses)
        return next((x for x in causes if isinstance(x, RoundedEndError)), None)

    def _is_spoilt(self, inputs: list[Array]) -> bool:
        """Whether an unknown or an equation is near the end of the range or mostly noise, or the
        Jacobian singular, at the starts or where the search ended."""
        arithmetic, evaluator, count = self.arithmetic, self.evaluator, len(inputs[0])
        noise = arithmetic.log2(evaluator.noise(inputs))
        outputs = evaluator.outputs(values := evaluator.sweep(inputs), count)
        sizes, unknowns = map(arithmetic.log2, (outputs, stacked(inputs[: self.size], count)))
        far = arithmetic.max_exponent / 2
        if ((abs(unknowns) > far) & (unknowns > -np.inf)).any() or not (sizes < far).all():
            return True
        if (noise > sizes - _SEARCH_BITS).any():
            return True
        return not self._has_full_rank(self.equations.sample(outputs.T, values).jacobian).all()
