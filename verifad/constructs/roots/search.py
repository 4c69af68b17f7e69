"""Follow every start of a system to a solution, by one way after another."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, stacked
from verifad.arithmetic.limbs import LIMB_BITS, MOST_LIMBS, at_least, limbs_of
from verifad.constructs.roots.guidance import Arrival
from verifad.constructs.roots.iteration import (
    FOUND,
    IS_CANDIDATE,
    LOST,
    NO_SIGN_CHANGE,
    NOT_MINIMUM,
    SINGULAR,
    SPARE,
    STRAYED,
    Iterating,
    inputs_for,
)
from verifad.errors import UndefinedError
from verifad.evaluation.run import Run
from verifad.roots import bracket
from verifad.roots.chord import refine
from verifad.roots.linear import is_definite
from verifad.roots.newton import FIND_ROOT, relative, scale_of
from verifad.roots.trust_region import DESCEND

_MANY_LANES = 32  # For so many, testing the quadrature at each step costs more than the steps.
_NEAR_BITS = -6  # a descent ends this close to a smooth minimum
_NOISES = 16  # two objectives are told apart by this many times their rounding noise
_REST_BITS = 4  # a descent rests within this of half the bits from a kink
_ULP_BITS = 4  # candidates closer than this are the same number
_NUDGE = 2.0**-7 / 3  # of a start, a step or a bracket, off a point that is a tie, flat or 0/0
_FIRST_STEP = 0.25  # of a lone guess's size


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
        is_real = self._is_real(operands)
        if self.kind == "bracket" and not is_real:
            raise UndefinedError("a bracket needs a real equation: give a guess instead")
        y = (starts[:, :1] if self.kind == "bracket" else starts).copy()
        shape, zeros = y.shape[:2], self.arithmetic.zeros
        found = Candidates(y, zeros(shape), zeros((*y.shape, self.size)), np.full(shape, LOST))
        lanes = np.arange(count)
        if chord and self.run.compiled and self.arithmetic.limbs not in (1, 2):
            lanes = lanes[~self._from_coarser(found, operands)]
        for way in self._ways(count, y.shape[1], is_real) if lanes.size else ():
            self.last_tested = self.evaluator.integrals
            y, status = way(parameters, starts[lanes], lanes)
            self._polish(found, parameters, lanes, y, status, near=way != self._as_given)
            if way == self._guided:
                self._drop_far_ones(found, parameters, starts[lanes], lanes)
            status = found.status[lanes]
            # A singular root stands, unless it was only the float64 search that got there.
            stands = (status == FOUND) | (status == SINGULAR) & (way != self._in_float64)
            # A start that float64 lost may have been the one to the lowest minimum.
            lost = (status == LOST) & (way == self._in_float64 and self.kind == "minimize")
            lanes = lanes[~stands.any(1) | lost.any(1)]
            if lanes.size:  # with a parameter that has no value, nothing else will help
                given = [
                    x
                    for x, node in zip_longest(operands, self.equations.parameters)
                    if node is None or node.op != "nan"
                ]
                lanes = lanes[self.arithmetic.finite(stacked(given, count)[:, lanes]).all(0)]
            if not lanes.size:
                break
        return found

    def _is_real(self, operands: list[Array]) -> bool:
        """An equation that is real by its formula may hold complex terms, as a real part does."""
        is_real = not any(x.is_complex for x in self.equations.system.residuals)
        return not any(
            self.arithmetic.is_complex(x) and not (is_real and node and node.is_complex)
            for x, node in zip_longest(operands, self.equations.parameters)
        )

    def _ways(self, count: int, starts: int, is_real: bool) -> list[Any]:
        ways: list[Any] = [] if self.arithmetic.native else [self._in_float64]
        if self.equations.guide:
            ways.append(self._guided)
            if self.kind == "minimize":
                ways.append(self._descend_from_guide)
            return ways
        if self.kind == "bracket":
            return [*ways, self._bisect, self._beside_sign_change]
        if self.kind == "minimize":
            return [*ways, self._descend]
        if self.equations.program.integrals and (starts > 1 or count >= _MANY_LANES):
            ways.append(self._roughly)
        ways.append(self._as_given)
        if self.equations.program.has_branches:
            ways.append(self._off_a_tie)
        if self.kind == "solve" and self.size == 1 and is_real:
            ways.append(self._look_around)
        return ways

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
            if self.kind == "minimize":
                self._keep_strays(found, parameters, (owners, columns), y[rows, columns])

    def _keep_strays(
        self, found: Candidates, parameters: list[Array], places: tuple[Array, Array], rest: Array
    ) -> None:
        """A descent's `rest` is a kink if Newton's method fails from there, or jumps uphill."""
        arithmetic, moved = self.arithmetic, found.y[places] - rest
        failed = (found.status[places] == STRAYED) | (found.status[places] == NOT_MINIMUM)
        near = relative(arithmetic, moved, scale_of(arithmetic, rest, moved)) < _NEAR_BITS
        if (odd := failed | ~near).any():
            places, rest = (places[0][odd], places[1][odd]), rest[odd]
            objectives, errors = self._objectives(parameters, places[0], rest)
            stray = failed[odd] | (objectives + errors < arithmetic.real(found.objective[places]))
            places = places[0][stray], places[1][stray]
            found.y[places], found.objective[places] = rest[stray], objectives[stray]
            found.status[places] = STRAYED

    def _objectives(
        self, parameters: list[Array], owners: Array, y: Array, way: Any = 0
    ) -> tuple[Array, Array]:
        """The objective, and a bound on its error. A kink is lower than where a descent rests,
        after the `way` that it came."""
        arithmetic, here = self.arithmetic, self.sampler(parameters, owners)(y, np.arange(len(y)))
        noise = self.evaluator.noise(inputs_for(y, parameters, owners))[-1]
        rounding = abs(here.objective) * arithmetic.power_of_two(3 - self.run.bits)
        rest = arithmetic.power_of_two(_REST_BITS - min(self.run.bits, FLOAT64.bits) / 2)
        slopes = np.where(arithmetic.finite(here.residual), abs(here.residual), y * 0)
        descent = (slopes * (abs(y) + abs(way))).sum(-1) * rest
        return arithmetic.real(here.objective), noise * _NOISES + rounding + abs(descent)

    def _apart(self, found: Candidates, operands: list[Array], best: Array) -> Array:
        """Which candidates are not the best one again. Between two that are close but distinct,
        the Jacobian changes."""
        arithmetic, lanes = self.arithmetic, np.arange(len(best))
        parameters, starts = self.split(operands, len(best))
        gaps = arithmetic.log2(found.y - (lowest := found.y[lanes, best, None]))
        spread = arithmetic.log2(abs(starts).sum(1, keepdims=True) + abs(found.y))
        apart = IS_CANDIDATE[found.status] & (gaps - spread > -self.run.bits / 2).any(-1)
        close = (gaps - arithmetic.log2(found.y) > _ULP_BITS - self.run.bits).any(-1)
        if (close := close & ~apart & (found.status == FOUND)).any():
            middles, own = ((found.y + lowest) / 2)[close], found.jacobian[close]
            between = self.sampler(parameters, close.nonzero()[0])(middles, np.arange(len(own)))
            apart[close] = abs(between.jacobian - own).max((1, 2)) * 2 > abs(own).max((1, 2))
        return apart

    def rank(self, found: Candidates, operands: list[Array]) -> tuple[Array, Array]:
        """Each lane's lowest candidate, and the others that only rounding may have put above it."""
        arithmetic, y, lanes = self.arithmetic, found.y, np.arange(len(found.y))
        is_candidate = IS_CANDIDATE[found.status]
        best = is_candidate.argmax(1)
        if y.shape[1] == 1 or is_candidate.sum(1).max() < 2:
            return best, np.zeros(is_candidate.shape, dtype=bool)
        parameters, starts = self.split(operands, len(y))
        objectives, errors = (
            arithmetic.real(found.objective).copy(),
            arithmetic.zeros(is_candidate.shape),
        )
        if (
            several := is_candidate & self._apart(found, operands, best).any(1, keepdims=True)
        ).any():
            objectives[several], errors[several] = self._objectives(
                parameters, several.nonzero()[0], y[several], (y - starts)[several]
            )
        for i in range(1, y.shape[1]):
            best[is_candidate[:, i] & (objectives[:, i] < objectives[lanes, best])] = i
        higher = objectives - errors > (objectives + errors)[lanes, best, None]
        return best, self._apart(found, operands, best) & ~higher

    def drop_losers(self, found: Candidates, operands: list[Array]) -> None:
        best, rivals = self.rank(found, operands)
        rivals[lanes := np.arange(len(best)), best] = True
        is_clear = found.status[lanes, best, None] == FOUND
        found.status[IS_CANDIDATE[found.status] & ~rivals & is_clear] = SPARE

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
            quick.drop_losers(found, operands)
            if fresh and (stands := found.status == FOUND).any():
                sampler = quick.sampler(quick.split(operands, count)[0], stands.nonzero()[0])
                found.jacobian[stands] = sampler(found.y[stands], np.arange(stands.sum())).jacobian
        if not self.evaluator.integrals.quadratures:
            self.evaluator.integrals.hints = quick.last_tested.fitted(self.run.bits, 0)
        return found

    def _from_coarser(self, found: Candidates, operands: list[Array]) -> Array:
        """Take over each lane's one clear solution in fewer bits, and say which lanes that settles.

        Its Jacobian serves for the last steps, so the slow arithmetic computes only residuals.
        """
        arithmetic, coarse, count = self.arithmetic, _coarser(self.arithmetic), len(found.y)
        run = replace(self.run, arithmetic=coarse, bits=min(self.run.bits, coarse.bits))
        quick = self._quicker(run, operands, count, fresh=arithmetic.bits > 2 * coarse.bits)
        contending = (
            IS_CANDIDATE[quick.status] | (quick.status == LOST) & (self.kind == "minimize")
        ).sum(1)
        owners, columns = ((quick.status == FOUND) & (contending == 1)[:, None]).nonzero()
        settled = np.zeros(count, dtype=bool)
        if owners.size:
            evaluator = self.run.make_evaluator(self.equations.residuals, self.run)
            evaluator.lean, self.last_tested = True, evaluator.integrals
            self.last_tested.hints = self.evaluator.integrals.rules()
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

    def _arrivals(self, parameters: list[Array], starts: Array, lanes: Array) -> list[Arrival]:
        assert self.equations.guide is not None
        own = [p if len(p) == 1 else p[lanes] for p in parameters]
        return self.equations.guide.arrivals(self.run, own, starts.reshape(len(lanes), -1))

    def _guided(self, parameters: list[Array], starts: Array, lanes: Array) -> tuple[Array, Array]:
        points = np.array([x.point for x in self._arrivals(parameters, starts, lanes)])[:, None]
        status = np.where(np.isfinite(points).all(-1), FOUND, LOST)
        if self.kind == "bracket":
            status[np.isinf(points).any(-1)] = NO_SIGN_CHANGE
        return self.arithmetic.convert(np.nan_to_num(points), FLOAT64), status

    def _drop_far_ones(
        self, found: Candidates, parameters: list[Array], starts: Array, lanes: Array
    ) -> None:
        """From a pole, or from where the guide has got stuck, Newton's method may go anywhere."""
        points, reach = zip(*self._arrivals(parameters, starts, lanes), strict=True)
        with FLOAT64.active():
            gaps = abs(FLOAT64.convert(found.y[lanes, 0], self.arithmetic) - np.array(points))
        is_far = ~(gaps <= np.array(reach)).all(-1) & IS_CANDIDATE[found.status[lanes, 0]]
        found.status[lanes[is_far]] = LOST

    def _descend_from_guide(
        self, parameters: list[Array], starts: Array, lanes: Array
    ) -> tuple[Array, Array]:
        points, status = self._guided(parameters, starts, lanes)
        y, own = self._descend(parameters, points, lanes)
        return y, np.where(status == FOUND, own, LOST)

    def _off_a_tie(
        self, parameters: list[Array], starts: Array, lanes: Array
    ) -> tuple[Array, Array]:
        moves = np.where(starts == 0, starts + 1, starts) * self.arithmetic.array([_NUDGE])
        return self._as_given(parameters, starts + moves, lanes)

    def _in_float64(
        self, parameters: list[Array], starts: Array, lanes: Array
    ) -> tuple[Array, Array]:
        """This leaves two or three Newton steps to the slow arithmetic."""
        run = replace(self.run, arithmetic=FLOAT64, bits=FLOAT64.bits, frozen={}, zeros={})
        found = self._quicker(
            run,
            [
                *(p if len(p) == 1 else p[lanes] for p in parameters),
                *starts.reshape(len(lanes), -1).T,
            ],
            len(lanes),
        )
        found.status[np.isin(found.status, (SINGULAR, STRAYED))] = FOUND
        return self.arithmetic.convert(found.y, FLOAT64), found.status

    def _bisect(self, parameters: list[Array], ends: Array, lanes: Array) -> tuple[Array, Array]:
        y, straddles = bracket.narrow(
            self.arithmetic, self.sampler(parameters, lanes), *ends[:, :, 0].T
        )
        return y[:, None, None], np.where(straddles, FOUND, NO_SIGN_CHANGE)[:, None]

    def _beside_sign_change(
        self, parameters: list[Array], ends: Array, lanes: Array
    ) -> tuple[Array, Array]:
        """On a 0/0 the slope is noise, so Newton's method must come from further off."""
        y, status = self._bisect(parameters, ends, lanes)
        return y + (ends[:, :1] - y) * self.arithmetic.array([_NUDGE]), status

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
        spread, size = (real.max(1) - real.min(1)) / 2, abs(real[:, 0])
        stride = np.where(spread > 0, spread, np.where(size > 0, size, size + 1) * _FIRST_STEP)
        stride = np.concatenate([stride] * starts.shape[1])
        for rough in (True, False) if self.equations.program.integrals else (False,):
            outcome = self._iterate(DESCEND, parameters, owners, flat, stride, rough=rough)
            if outcome.converged.all():
                break
        y, slack, arrived = outcome.y.copy(), abs(outcome.step) / 4, outcome.converged.copy()
        still = (y == flat).all(-1)
        if still.any() and (still := still & ~is_definite(self.arithmetic, outcome.jacobian)).any():
            beside = (flat + stride * self.arithmetic.array([_NUDGE]))[still]
            again = self._iterate(DESCEND, parameters, owners[still], beside, stride[still])
            y[still], arrived[still] = again.y, again.converged
        return _distinct(y, slack, arrived, starts.shape)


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
