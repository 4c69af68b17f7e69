"""Where an integrand's switches cross 0, and so what pieces its range falls into."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import Array, stacked
from verifad.errors import ComputationError, VerifadError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.intervals import Span, enclose, has_rule
from verifad.evaluation.program import Program
from verifad.evaluation.run import Run
from verifad.expression.gradient import gradient
from verifad.expression.identity import vanishing
from verifad.expression.substitution import substitute
from verifad.quadrature.features import divided
from verifad.roots import bracket, isolation
from verifad.roots.newton import Sample

_ULPS = 2.0**-51
_TIE_BITS = 8  # of rounding, within which two places are one
_INSIDE = 0.37  # where a piece's signs are taken; not its middle, which symmetry makes special
_JUMP_BITS = 10  # by which a switch is smaller at a true zero than around it
_TOUCH = 2.0**-16  # of a subinterval in doubt; a wider one is due to loose bounds
_PROOF_PARTS = 32
_TOO_MANY = f"changes branch more than {limits.CROSSINGS} times"
_COMPLEX = (
    "an integrand's branch is decided by a formula in complex numbers, whose changes cannot be "
    "located: write it in real numbers, or split the range yourself"
)
CLEAR, TIED, TOUCHING = 1, 0, -1
"""Margins: a switch is 0 at an end or where another one is; or it is 0 without crossing."""


class _Zeros(NamedTuple):
    lane: Array
    place: Array
    border: Array


class Splitting:
    """Programs for an integrand's switches: each with its slope, and the ends of the range."""

    def __init__(self, switches: Any) -> None:
        self.switches, t, parameters = switches, switches.variable, switches.parameters
        self.ends = Program([switches.start, switches.end], parameters)
        self.programs = [
            Program([formula, *gradient(formula, [t])], [t, *parameters])
            for formula in switches.formulas
        ]
        self.can_move = [len(formula.free) > 1 for formula in switches.formulas]
        at_ends = [
            substitute(switches.formulas, {t: end}) for end in (switches.start, switches.end)
        ]
        self.always_zero = list(zip(*(vanishing(values, {}) for values in at_ends), strict=True))


class Crossings:
    """By lane: the `places` from the start to the end, padded with the end, and their `borders`."""

    def __init__(self, splitting: Splitting, run: Run, operands: list[Array], count: int) -> None:
        self._splitting, self._of = splitting, splitting.switches
        self.operands, self._count, self._arithmetic = operands, count, run.arithmetic
        self.cause: VerifadError | None = None
        ends = Evaluator(splitting.ends, run)
        self._start, end = ends.outputs(ends.evaluate(operands), count)
        self._width = end if self._of.infinite else end - self._start
        self._margin, self._failed = np.full(count, CLEAR), np.zeros(count, dtype=bool)
        self._evaluators = [Evaluator(program, run) for program in splitting.programs]
        # Balls prove that there is no crossing, or else fail.
        numbers = () if self._arithmetic.rigorous else range(len(self._of.formulas))
        self._arrange([self._zeros(number) for number in numbers], end)

    def part(self, lanes: Array, piece: Array, name: str, *detail: int) -> Array:
        """Past a lane's last piece that one is repeated, and "real" is -1."""
        own = np.minimum(piece, self._pieces[lanes] - 1)
        match name, detail:
            case "place", [end]:
                return self._unless_failed(lanes, self._places[lanes, own + end])
            case "far", []:
                return self._unless_failed(lanes, self._places[lanes, -1])
            case "on", [end, border]:
                fact = np.where(self._borders[lanes, own + end] == border, 1, -1)
            case "sign", [number]:
                fact = self._signs[number][lanes, own]
            case "last", [number]:
                fact = self._signs[number][lanes, self._pieces[lanes] - 1]
            case "real", []:
                fact = np.where(piece == own, 1, -1)
            case _:
                fact = {"count": self._pieces, "margin": self._margin}[name][lanes]
        return self._unless_failed(lanes, self._arithmetic.array(fact))

    def _unless_failed(self, lanes: Array, values: Array) -> Array:
        return np.where(self._failed[lanes], self._arithmetic.nans(), values)

    def _fail(self, lanes: Array, cause: str) -> None:
        if lanes.size:
            self._failed[lanes] = True
            self.cause = ComputationError(f"an integrand {cause}")

    def _sample(self, number: int, t: Array, lanes: Array) -> Array:
        """The switch and its slope."""
        evaluator = self._evaluators[number]
        inputs = [t, *(x if len(x) == 1 else x[lanes] for x in self.operands)]
        values = evaluator.outputs(evaluator.evaluate(inputs), len(t))
        self._arithmetic.require_real(values)
        return values

    @cached_property
    def _rough(self) -> list[Array]:
        table = stacked([self._start, self._width, *self.operands], self._count)
        if any(x.is_complex for x in self._of.parameters):
            raise ComputationError(_COMPLEX)
        self._arithmetic.require_real(table)
        return list(table.astype(float)[..., None])

    def _bounds(
        self, number: int, lanes: Array, low: Array, high: Array
    ) -> tuple[Span, Span, Array]:
        start, width, *parameters = (column[lanes] for column in self._rough)
        a, b = start + width * low, start + width * high
        uncertainty = (abs(start) + abs(width * high)) * _ULPS
        known = {
            node: (x - abs(x) * _ULPS, x + abs(x) * _ULPS)
            for node, x in zip(self._of.parameters, parameters, strict=True)
        }
        known[self._of.variable] = (
            np.minimum(a, b) - uncertainty * (start != 0),
            np.maximum(a, b) + uncertainty,
        )
        program = self._splitting.programs[number]
        spans = enclose(program.nodes, known, rounding=True)
        return spans[program.outputs[0]], spans[program.outputs[1]], abs(b - a) <= 4 * uncertainty

    def _zeros(self, number: int) -> _Zeros:
        arithmetic = self._arithmetic
        lanes, low, high, kind = isolation.isolate(
            lambda *args: self._bounds(number, *args), divided, self._count, self._of.infinite
        )
        self._fail(lanes[kind == isolation.TOO_MANY], _TOO_MANY)
        lanes, low, high, kind = (x[~self._failed[lanes]] for x in (lanes, low, high, kind))
        if not lanes.size:
            return _Zeros(lanes, self._start[:0], lanes)
        a, b = (self._start[lanes] + self._width[lanes] * arithmetic.array(u) for u in (low, high))
        at_a, at_b = (self._sample(number, t, lanes)[0] for t in (a, b))
        at_ends = [(low == 0, at_a), ((high == 1) & (not self._of.infinite), at_b)]
        at_a, at_b = (
            np.where(is_end & self._is_tied(number, end, lanes, is_end, values), values * 0, values)
            for end, (is_end, values) in enumerate(at_ends)
        )
        crosses = (at_a < 0) & (at_b > 0) | (at_a > 0) & (at_b < 0)
        crosses |= (at_a == 0) & (at_b != 0) & (low > 0) & (kind == isolation.SIMPLE)
        self._note_doubts(number, isolation.Stretches(lanes, low, high, kind), crosses)
        size = np.maximum(abs(at_a), abs(at_b))
        return self._narrowed(number, *(x[crosses] for x in (lanes, a, b, size)))

    def _is_tied(self, number: int, end: int, lanes: Array, is_end: Array, values: Array) -> Array:
        """Whether the switch is 0 at this end. The engine looks for a 0 that rounding hides."""
        tied = is_end & (values == 0)
        if self._splitting.always_zero[number][end]:
            return is_end
        if self._splitting.can_move[number] or (self._of.start, self._of.end)[end].free:
            self._margin[lanes[tied]] = np.minimum(self._margin[lanes[tied]], TIED)
        return tied

    def _note_doubts(self, number: int, found: isolation.Stretches, crosses: Array) -> None:
        """A switch that touches 0 may be about to cross it twice, with no bound on the slope."""
        program = self._splitting.programs[number]
        if not self._splitting.can_move[number]:
            return
        flat = found.lane[found.kind == isolation.ZERO]
        self._margin[flat] = np.minimum(self._margin[flat], TIED)
        is_bounded = all(has_rule(n) or not n.args for n in program.nodes)
        doubted = (found.kind == isolation.UNDECIDED) & is_bounded
        for lane in np.unique(found.lane[doubted]):
            own = np.flatnonzero(doubted & (found.lane == lane))
            own = own[np.argsort(found.low[own])]
            for run in np.split(
                own, np.flatnonzero(found.low[own][1:] != found.high[own][:-1]) + 1
            ):
                low, high = found.low[run[0]], found.high[run[-1]]
                is_narrow = high - low < _TOUCH * high
                if is_narrow and low > 0 and high != 1 and crosses[run].sum() % 2 == 0:
                    self._margin[lane] = TOUCHING

    def _narrowed(self, number: int, lanes: Array, a: Array, b: Array, size: Array) -> _Zeros:
        arithmetic = self._arithmetic
        if not lanes.size:
            return _Zeros(lanes, a, lanes)

        def sampler(t: Array, rows: Array) -> Sample:
            value, slope = self._sample(number, t[:, 0], lanes[rows])
            return Sample(value[:, None], slope[:, None, None], value)

        t = bracket.narrow(arithmetic, sampler, a, b)[0]
        value, slope = self._sample(number, t, lanes)
        step = arithmetic.divide(value, slope)
        self._fail(lanes[abs(value) > size], "changes branch at a pole")
        # A jump is an inner switch's crossing, which that one finds.
        is_zero = (abs(value) * 2**_JUMP_BITS < size) | (abs(step) * 2**_JUMP_BITS < abs(t))
        t = np.where(abs(step) < abs(b - a), t - step, t)
        return _Zeros(lanes[is_zero], t[is_zero], np.full(is_zero.sum(), number))

    def _arrange(self, zeros: Sequence[_Zeros], end: Array) -> None:
        arithmetic, count, formulas = self._arithmetic, self._count, len(self._of.formulas)
        none = _Zeros(np.zeros(0, int), self._start[:0], np.zeros(0, int))
        lanes, places, borders = map(np.concatenate, zip(none, *zeros, strict=True))
        self._fail(
            np.flatnonzero(np.bincount(lanes, minlength=count) > limits.CROSSINGS), _TOO_MANY
        )
        order = np.argsort((places - self._start[lanes]) * self._width[lanes], kind="stable")
        order = order[np.argsort(lanes[order], kind="stable")]
        order = order[~self._failed[lanes[order]]]
        lanes, places, borders = lanes[order], places[order], borders[order]
        self._pieces = np.bincount(lanes, minlength=count) + 1
        column = 1 + np.arange(len(lanes)) - np.searchsorted(lanes, lanes)
        if self._of.infinite:
            last = self._start.copy()
            last[lanes] = places
            reach = abs(last - self._start)
            end = last + self._width * np.where(arithmetic.log2(reach) > -np.inf, reach, reach + 1)
        self._places = np.repeat(end[:, None], self._pieces.max() + 1, axis=1)
        self._borders = np.full(self._places.shape, formulas + 1)
        self._places[:, 0], self._borders[:, 0] = self._start, formulas
        self._places[lanes, column], self._borders[lanes, column] = places, borders
        gaps = arithmetic.log2(places[1:] - places[:-1]) - arithmetic.log2(places[1:])
        tied = lanes[1:][(lanes[1:] == lanes[:-1]) & ~(gaps > _TIE_BITS - arithmetic.bits)]
        self._margin[tied] = np.minimum(self._margin[tied], TIED)

    @cached_property
    def _signs(self) -> list[Array]:
        """By switch, then (lane, piece). An undefined one lies in a branch that is not taken."""
        low, high = self._places[:, :-1], self._places[:, 1:]
        if self._arithmetic.rigorous:
            return [self._proven_signs(number) for number in range(len(self._evaluators))]
        inside = (low + (high - low) * self._arithmetic.array([_INSIDE])).ravel()
        lanes = np.arange(self._count).repeat(low.shape[1])
        samples = (self._sample(n, inside, lanes)[0] for n in range(len(self._evaluators)))
        return [
            np.select([s < 0, s > 0, s == 0], [-1, 1, 0], np.nan).reshape(low.shape)
            for s in samples
        ]

    def _proven_signs(self, number: int) -> Array:
        """Of a switch that is 0 at an end by its formula, as where a user has split the range at a
        kink. Next to that end its slope gives the sign, and elsewhere its value. Else NaN."""
        balls, zero_at = self._arithmetic.balls, self._splitting.always_zero[number]
        if not (zero_at[0] or (zero_at[1] and not self._of.infinite)):
            return np.full((self._count, 1), np.nan)
        parts = balls.covering(1 if self._of.infinite else _PROOF_PARTS, self._of.infinite)
        t = self._start[:, None] + self._width[:, None] * parts
        lanes = np.arange(self._count).repeat(len(parts))
        values, slopes = self._sample(number, t.ravel(), lanes).reshape(2, *t.shape)
        if zero_at[0]:
            values[:, 0] = slopes[:, 0] * self._width
        if zero_at[1] and not self._of.infinite:
            values[:, -1] = -slopes[:, -1] * self._width
        return np.select([(values < 0).all(1), (values > 0).all(1)], [-1, 1], np.nan)[:, None]
