"""Follow every start of a system to a solution, by one way after another."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, stacked
from verifad.arithmetic.limbs import LIMB_BITS, MOST_LIMBS, at_least, limbs_of
from verifad.errors import UndefinedError
from verifad.evaluation.iteration import (
    FOUND,
    LOST,
    NO_SIGN_CHANGE,
    SINGULAR,
    SPARE,
    STANDING,
    STRAYED,
    Iterating,
    inputs_for,
)
from verifad.evaluation.run import Run
from verifad.roots import bracket
from verifad.roots.chord import refine
from verifad.roots.newton import DESCEND, FIND_ROOT


@dataclass
class Candidates:
    """By (lane, start)."""

    y: Array
    objective: Array
    jacobian: Array
    status: Array


class Search(Iterating):
    def split(self, operands: list[Array], count: int) -> tuple[list[Array], Array]:
        """The parameters, and the starts by (lane, start, unknown)."""
        cut = len(self.equations.parameters)
        return operands[:cut], stacked(operands[cut:], count).T.reshape(count, -1, self.size)

    def candidates(self, operands: list[Array], count: int, chord: bool = True) -> Candidates:
        """Each way of getting near a solution is tried on the lanes that have none yet."""
        parameters, starts = self.split(operands, count)
        is_real = not any(map(self.arithmetic.is_complex, operands))
        if self.kind == "bracket" and not is_real:
            raise UndefinedError("a bracket needs a real equation: give a guess instead")
        y = (starts[:, :1] if self.kind == "bracket" else starts).copy()
        shape, zeros = y.shape[:2], self.arithmetic.zeros
        found = Candidates(y, zeros(shape), zeros((*y.shape, self.size)), np.full(shape, LOST))
        lanes = np.arange(count)
        if chord and self.run.compiled and self.arithmetic.limbs not in (1, 2):
            lanes = lanes[~self._from_coarser(found, operands)]
        for way in self._ways(y.shape[1], is_real) if lanes.size else ():
            self.judged = self.evaluator.integrals
            y, status = way(parameters, starts[lanes], lanes)
            self._polish(found, parameters, lanes, y, status, near=way != self._as_given)
            status = found.status[lanes]
            # A singular root stands, unless it was only the float64 search that got there.
            stands = (
                status == FOUND
                if way == self._in_float64
                else (status == FOUND) | (status == SINGULAR)
            )
            lanes = lanes[~stands.any(1)]
            if lanes.size:  # with a parameter that has no value, nothing else will help
                lanes = lanes[self.arithmetic.finite(stacked(operands, count)[:, lanes]).all(0)]
            if not lanes.size:
                break
        return found

    def _ways(self, starts: int, is_real: bool) -> list[Any]:
        ways: list[Any] = [] if self.arithmetic.native else [self._in_float64]
        if self.kind in ("bracket", "minimize"):
            return [*ways, self._bisect if self.kind == "bracket" else self._descend]
        ways += [self._roughly] * bool(self.equations.program.integrals and starts > 1)
        ways.append(self._as_given)
        return ways + [self._look_around] * (self.kind == "solve" and self.size == 1 and is_real)

    def _polish(
        self,
        found: Candidates,
        parameters: list[Array],
        lanes: Array,
        y: Array,
        status: Array,
        near: bool,
    ) -> None:
        found.status[lanes] = status
        rows, columns = (status == FOUND).nonzero()
        if rows.size:
            owners = lanes[rows]
            finish = self._finish if near else partial(self._iterate, FIND_ROOT)
            outcome = finish(parameters, owners, y[rows, columns])
            for name in ("y", "objective", "jacobian"):
                old, new = getattr(found, name), getattr(outcome, name)
                if old.dtype != new.dtype:  # a real start may lead to a complex root
                    setattr(found, name, old := old.astype(np.result_type(old, new)))
                old[owners, columns] = new
            found.status[owners, columns] = self._examine(outcome, parameters, owners)

    def _quicker(
        self, run: Run, operands: list[Array], count: int, fresh: bool = False
    ) -> Candidates:
        """The candidates in a faster arithmetic, whose rules become the hints for this one.

        A `fresh` Jacobian is right to all its bits, unlike that of Newton's last step.
        """
        quick = Search(self.equations, run)
        with run.arithmetic.active():
            operands = [run.arithmetic.convert(a, self.arithmetic) for a in operands]
            found = quick.candidates(operands, count, chord=False)
            if fresh and (stands := found.status == FOUND).any():
                sampler = quick.sampler(quick.split(operands, count)[0], stands.nonzero()[0])
                found.jacobian[stands] = sampler(found.y[stands], np.arange(stands.sum())).jacobian
        if not self.evaluator.integrals.quadratures:
            self.evaluator.integrals.hints = quick.judged.fitted(self.run.bits, 0)
        return found

    def _from_coarser(self, found: Candidates, operands: list[Array]) -> Array:
        """Take over each lane's one clear solution in fewer bits, and say which lanes that settles.

        Its Jacobian serves for the last steps, so the slow arithmetic computes only residuals.
        """
        arithmetic, coarse, count = self.arithmetic, _coarser(self.arithmetic), len(found.y)
        run = replace(self.run, arithmetic=coarse, bits=min(self.run.bits, coarse.bits))
        quick = self._quicker(run, operands, count, fresh=arithmetic.bits > 2 * coarse.bits)
        contending = STANDING[quick.status].sum(1)
        owners, columns = ((quick.status == FOUND) & (contending == 1)[:, None]).nonzero()
        settled = np.zeros(count, dtype=bool)
        if owners.size:
            evaluator = self.run.make_evaluator(self.equations.residuals, self.run)
            evaluator.lean, self.judged = True, evaluator.integrals
            self.judged.hints = self.evaluator.integrals.rules()
            parameters = operands[: len(self.equations.parameters)]

            def residual(y: Array) -> Array:
                values = evaluator.evaluate(inputs_for(y, parameters, owners))
                return evaluator.outputs(values, len(y)).T

            y, jacobian = (
                arithmetic.convert(a[owners, columns], coarse) for a in (quick.y, quick.jacobian)
            )
            known = min(run.bits, arithmetic.bits)
            found.y[owners, columns], settled[owners] = refine(
                arithmetic, residual, y, jacobian, known
            )
            found.status[settled] = np.where(quick.status[settled] == FOUND, FOUND, SPARE)
        return settled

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
        found = self._quicker(
            run,
            [
                *(p if len(p) == 1 else p[lanes] for p in parameters),
                *starts.reshape(len(lanes), -1).T,
            ],
            len(lanes),
        )
        heights = np.where(found.status == FOUND, found.objective.real, np.inf)
        lowest = heights.min(1, keepdims=True)
        found.status[(found.status == FOUND) & (heights > lowest + 1e-6 * abs(lowest))] = SPARE
        found.status[np.isin(found.status, (SINGULAR, STRAYED))] = FOUND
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
        owners, flat = _by_start(lanes, starts)
        outcome = self._iterate(FIND_ROOT, parameters, owners, flat, rough=True)
        slack = abs(outcome.y) * 1e-4 + 1e-9 * abs(flat)
        # From just beside the root, the polish can show that it converges quadratically.
        near, arrived = outcome.y + slack / 1024, (abs(outcome.step) <= slack).all(-1)
        return _distinct(near, slack, arrived, starts.shape)

    def _descend(self, parameters: list[Array], starts: Array, lanes: Array) -> tuple[Array, Array]:
        owners, flat = _by_start(lanes, real := self.arithmetic.real(starts))
        # The gaps between the starts tell how far apart the valleys may lie.
        stride = self.arithmetic.log2(real.max(1) - real.min(1)) - 1
        stride[~(stride > -np.inf)] = np.inf
        stride = np.concatenate([stride] * starts.shape[1])
        for rough in (True, False) if self.equations.program.integrals else (False,):
            outcome = self._iterate(DESCEND, parameters, owners, flat, stride, rough=rough)
            if (arrived := outcome.converged).all():
                break
        else:
            arrived = arrived | (outcome.step == 0).all(-1)
        return _distinct(outcome.y, abs(outcome.step) / 4, arrived, starts.shape)


def _by_start(lanes: Array, starts: Array) -> tuple[Array, Array]:
    """Each start as a lane, with its owner. Neighbours share the start, so take as long."""
    return np.concatenate([lanes] * starts.shape[1]), np.concatenate(starts.swapaxes(0, 1))


def _distinct(y: Array, slack: Array, arrived: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Starts that met, to within their slack, need one polish between them."""
    lanes, starts, size = shape
    y, slack = y.reshape(starts, lanes, size), slack.reshape(starts, lanes, size)
    status = np.where(arrived, FOUND, LOST).reshape(starts, lanes)
    for i in range(starts - 1):
        same = (abs(y[i + 1 :] - y[i]) <= slack[i + 1 :] + slack[i]).all(-1)
        status[i + 1 :][same & (status[i] == FOUND)] = SPARE
    return y.swapaxes(0, 1), status.T


def _coarser(arithmetic: Arithmetic) -> Arithmetic:
    """Limbs, unless that would leave more than eight steps, each of which gains their bits."""
    if arithmetic.bits > 8 * MOST_LIMBS * LIMB_BITS:
        return at_least(arithmetic.bits // 4)
    fewer = (arithmetic.limbs + 1) // 2 if arithmetic.limbs else -(-arithmetic.bits // LIMB_BITS)
    return limbs_of(min(max(fewer, 2), MOST_LIMBS))
