"""Mixed partials with their errors, from series along several directions at each point."""

import math
from dataclasses import replace
from fractions import Fraction

import gmpy2
import numpy as np

from verifad import limits
from verifad.arithmetic import Arithmetic, Array, each, mpfr_with
from verifad.engine.accuracy import GUARD_BITS, Confirmation, Confirmed
from verifad.engine.batches import Batch, Engine
from verifad.engine.escalation import STENCIL
from verifad.engine.execution import with_bits
from verifad.engine.noise import AMPLE
from verifad.engine.request import Request
from verifad.engine.scales import strictly
from verifad.engine.ties import wedge_directions
from verifad.errors import SingularPointError, UndefinedError, VerifadError, marked, point_of
from verifad.evaluation.diagnosis import KINK
from verifad.series import mixed

_CHECKED_BITS = 72  # of the series into a wedge; half of them must agree
_LOST_PER_ORDER = 3  # bits, to the interpolation; docs/benchmarks.md has a measurement
_NEGLIGIBLE_BITS = 32  # below the largest of its total order, before a partial may vanish


def require_few(inputs: int, order: int) -> None:
    count = math.comb(order + inputs, order)
    limits.enforce("the number of mixed partials", count, limits.MIXED_PARTIALS)


class Mixed(Confirmation):
    """Its results are by (output, index, point), in units of each input that suit the point."""

    def __init__(self, request: Request, bits: int) -> None:
        super().__init__(request, bits, self._scale, thorough=True)
        self._size, self._order = len(request.direction), request.order
        self._indices = np.array(mixed.all_indices(self._size, self._order))
        self._directions = np.array(list(mixed.indices(self._size, self._order)), dtype=object)
        self._wedges = wedge_directions(request)
        self._exponents, self._faults = _units(request, min(bits, 64))

    def confirmed(self) -> Confirmed:
        lanes = np.arange(self.request.count)
        bits = self.bits + GUARD_BITS + _LOST_PER_ORDER * self._order
        found = self.run(start=self.with_bits(lanes, bits))
        shifts = self._indices @ self._exponents.T
        with found.arithmetic.active():
            values = self._in_own_units(found.arithmetic, found.values)
        return Confirmed(values, found.errors - shifts, found.scales - shifts, found.arithmetic)

    def enclosed(self, balls: Arithmetic) -> Array:
        along = self._along(Engine(balls), np.arange(self.request.count))
        with balls.active():
            return self._in_own_units(balls, self._interpolated(balls, along.coefficients))

    def part(self, lanes: Array) -> Request:
        units = Fraction(2) ** self._exponents[lanes, None].astype(object)
        return _spread(self.request, lanes, self._directions * units)

    def expand(self, arithmetic: Arithmetic, lanes: Array) -> Batch:
        """The noise goes through the same sums as the coefficients, with random signs."""
        faults = [self._faults.get(lane) for lane in lanes.tolist()]
        is_at_ties = all(isinstance(x, SingularPointError) for x in faults)
        fault = faults[0] if is_at_ties and self._wedges.keys() >= set(lanes.tolist()) else None
        along = self._along(Engine(arithmetic, sampling=AMPLE, known_fault=fault), lanes)
        signs = np.random.default_rng(0).uniform(-2, 2, along.noise.shape)
        with (wide := mpfr_with(arithmetic.bits + _LOST_PER_ORDER * self._order)).active():
            # A result from more bits has only its last rounding, which the signs could hide.
            least = wide.log2(along.coefficients) - arithmetic.bits + math.log2(AMPLE.units)
            moves = each(gmpy2.exp2, np.maximum(along.noise, least)) * signs
            both = np.concatenate([along.coefficients, moves])
            values, noise = np.split(self._interpolated(wide, both), 2)
            bounds = np.maximum(wide.log2(noise), wide.log2(values) - arithmetic.bits)
        singular = sorted({lane // len(self._directions) for lane in along.limits})
        return Batch(values, bounds, limits=singular)

    def _along(self, engine: Engine, lanes: Array) -> Batch:
        batch = _expanded(engine, self.part(lanes), len(self._directions))
        singular = {lane // len(self._directions) for lane in batch.limits}
        for place, lane in enumerate(lanes.tolist()):
            own = slice(place * len(self._directions), (place + 1) * len(self._directions))
            if lane in self._wedges:
                if not self._fits(engine, lane, batch.coefficients[..., own]):
                    raise marked(UndefinedError(f"no derivative here: {KINK}"), place)
            elif place in singular:
                cause = (
                    "the formula is singular here, and limits along lines prove no mixed partial"
                )
                raise marked(UndefinedError(cause), place)
        return batch

    def _fits(self, engine: Engine, lane: int, along: Array) -> bool:
        """At a tie, whether the series `along` the usual directions tell those into each wedge."""
        directions, wide = self._wedges[lane], mpfr_with(max(engine.arithmetic.bits, _CHECKED_BITS))
        spread = _spread(self.request, np.array([lane]), directions[None])
        try:
            found = Engine(mpfr_with(_CHECKED_BITS)).expand(spread).coefficients
        except UndefinedError:
            return False
        weights = directions / Fraction(2) ** self._exponents[lane].astype(object)
        factors = np.prod(
            weights[:, None] ** self._indices / each(math.factorial, self._indices), -1
        )
        with wide.active():
            along = engine.arithmetic.to_mpfr(along)
            terms = self._interpolated(wide, along) * wide.array(factors.T)
            sums, sizes = (np.add.reduceat(x, self._starts, axis=1) for x in (terms, abs(terms)))
            # The interpolation leaves its rounding in a partial that vanishes.
            sizes = sizes + abs(along).max(-1, keepdims=True) * wide.power_of_two(
                -_CHECKED_BITS // 2
            )
            return bool((abs(sums - found) <= sizes * wide.power_of_two(-_CHECKED_BITS // 2)).all())

    @property
    def _starts(self) -> Array:
        """Of each total order among the indices."""
        return np.flatnonzero(np.diff(self._indices.sum(1), prepend=-1))

    def _interpolated(self, arithmetic: Arithmetic, along: Array) -> Array:
        table = along.reshape(len(along), self._order + 1, -1, len(self._directions))
        found = mixed.interpolate(arithmetic, table.transpose(3, 1, 0, 2), self._size, self._order)
        return found.swapaxes(0, 1)

    def _in_own_units(self, arithmetic: Arithmetic, values: Array) -> Array:
        shifts = (self._indices @ self._exponents.T).astype(object)
        return values / arithmetic.array(Fraction(2) ** shifts)

    def _scale(self, sizes: Array) -> Array:
        """A partial that vanishes is held against the others of its total order."""
        totals = self._indices.sum(1)
        largest = np.maximum.reduceat(sizes, self._starts, axis=1)
        others = strictly(largest)[:, totals] - _NEGLIGIBLE_BITS
        return np.where(sizes > -np.inf, sizes, others)


def highest_partials(request: Request, bits: int) -> Confirmed:
    """Those of the request's order at its one point, by output and then by so many inputs."""
    size, order = len(request.direction), request.order
    rows = {index: row for row, index in enumerate(mixed.all_indices(size, order))}
    places = np.empty((size,) * order, dtype=int)
    for inputs in np.ndindex(places.shape):
        places[inputs] = rows[tuple(map(inputs.count, range(size)))]
    found = Mixed(request, bits).confirmed()
    values, errors, scales = (x[:, places, 0] for x in (found.values, found.errors, found.scales))
    return Confirmed(values, errors, scales, found.arithmetic)


def _spread(request: Request, lanes: Array, directions: Array) -> Request:
    """Each of the lanes along each of its directions, which are by (lane, direction, input)."""
    weights = directions.reshape(-1, directions.shape[-1]).T
    repeated = request.take(lanes.repeat(directions.shape[1]))
    return replace(repeated, direction=dict(zip(request.direction, weights, strict=True)))


def _expanded(engine: Engine, spread: Request, directions: int) -> Batch:
    try:
        return engine.expand(spread)
    except VerifadError as error:
        if (lane := point_of(error)) is not None:
            marked(error, lane // directions)
        raise


def _units(request: Request, bits: int) -> tuple[Array, dict[int, VerifadError]]:
    """By (point, input), log2 of a unit near the radius, so that no input drowns the others. And
    the faults of the singular points."""
    count, size = request.count, len(request.direction)
    axes = np.tile(np.eye(size, dtype=int).astype(object), (count, 1, 1))
    spread = _spread(replace(request, order=min(request.order, 4)), np.arange(count), axes)
    arithmetic = with_bits(spread, bits)
    engine = Engine(arithmetic, tolerant=True, table=STENCIL)  # A singular point gets the unit 1.
    with arithmetic.active():
        sizes = arithmetic.log2((batch := engine.expand(spread)).coefficients)
    units = []
    for by_output in sizes.transpose(2, 0, 1):
        rates = [
            (row[known[0]] - row[known[-1]]) / (known[-1] - known[0])
            for row in by_output
            if len(known := np.flatnonzero(np.isfinite(row))) > 1
        ]
        units.append(round(np.clip(np.median(rates), -2000, 2000) if rates else 0))
    faults = {lane // size: error for lane, error in batch.failures.items()}
    return np.reshape(units, (count, size)), faults
