"""Raise the precision, point by point, until the errors are small enough."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from verifad import limits
from verifad.arithmetic import Arithmetic, Array, bits_for, mpfr_with
from verifad.arithmetic.limbs import LIMB_BITS, MOST_LIMBS
from verifad.engine.batches import Batch, Engine
from verifad.engine.execution import is_quick, with_bits
from verifad.engine.noise import AMPLE
from verifad.engine.request import Request
from verifad.engine.scales import DIGITS_PER_BIT, clear_of, smallest, strictly
from verifad.errors import UnconfirmedError, VerifadError, marked, point_of

GUARD_BITS = 48  # 18 go to the shaking, and 30 are for the rounding that most problems have
# A coefficient with no close neighbours counts as 0 only if it stays noise in so many further
# bits, and that far below the rest of its series. Where affordable they span float64's range.
_DEPTH, _DEPTH_WITH_INTEGRALS, _DEPTH_IF_SLOW = 1100, 400, 100
_POWERS = 4  # of an input far from 1, that the depth has room for
_GROWTH = 2.5  # of the bits from one run to the next, at most
_LIMBS_BITS = MOST_LIMBS * LIMB_BITS
_STEADY_BITS = 4  # noise that falls by less than this does not come from rounding


@dataclass
class Confirmed:
    values: Array
    """gmpy2 numbers by (output, order, point); 0 where they cannot be told from it."""
    errors: Array
    """log2, like `scales`."""
    scales: Array
    arithmetic: Arithmetic
    """The highest precision that a point needed."""
    failures: dict[int, VerifadError] = field(default_factory=dict)

    def updated(self, places: Array, later: "Confirmed") -> "Confirmed":
        for name in ("values", "errors", "scales"):
            getattr(self, name)[..., places] = getattr(later, name)
        self.failures |= {int(places[i]): error for i, error in later.failures.items()}
        return replace(self, arithmetic=later.arithmetic)


@dataclass
class Ladder:
    """Confirms `bits` of every result, held against its `scale`."""

    request: Request
    bits: int
    scale: Callable[[Array], Array] = strictly
    thorough: bool = False
    """Where it is cheap, look deep for a coefficient that seems to vanish between two others."""
    tolerant: bool = False

    def part(self, lanes: Array) -> Request:
        """What is expanded for these lanes, which tells what a precision costs."""
        return self.request.take(lanes)

    def expand(self, arithmetic: Arithmetic, lanes: Array) -> Batch:
        return Engine(arithmetic, tolerant=self.tolerant, shaking=AMPLE).expand(self.part(lanes))

    def climb(
        self,
        lanes: Array | None = None,
        start: Arithmetic | None = None,
        expand: Callable[[Arithmetic, Array], Batch] | None = None,
    ) -> Confirmed:
        """The result is by place in `lanes`, and an error names the lane itself."""
        lanes = np.arange(self.request.count) if lanes is None else lanes
        arithmetic = start or self.with_bits(lanes, self.bits + GUARD_BITS)
        self._first, places, before, found = arithmetic.bits, np.arange(len(lanes)), None, None
        while True:
            with _naming(lanes[places]):
                batch = (expand or self.expand)(arithmetic, lanes[places])
            rung, depth = _Rung.of(batch, arithmetic), np.inf
            if before and arithmetic.bits - self._first >= (
                needed := self._depth(lanes[places], rung)
            ):
                rung.fall_back_on(before)
                depth = needed
            own, missing = self._judge(rung, arithmetic, depth)
            own.failures, missing[list(batch.failures)] = batch.failures, 0
            if arithmetic.bits >= self._ceiling():
                self._give_up(own, lanes[places], missing)
            found = found.updated(places, own) if found else own
            places, before = places[missing > 0], rung.take(missing > 0)
            if not places.size:
                return found
            arithmetic = self._next(lanes[places], before, missing.max())

    def with_bits(self, lanes: Array, bits: int) -> Arithmetic:
        """A limb costs the same however many of its bits are used."""
        whole = -(-bits // LIMB_BITS) * LIMB_BITS if bits < _LIMBS_BITS else bits
        return with_bits(self.part(lanes), whole)

    def _depth(self, lanes: Array, rung: "_Rung") -> int:
        part = self.part(lanes)
        if part.plan.is_slow:
            blank = ((rung.sizes <= rung.errors) & (rung.errors > -np.inf)).all(1).any()
            return (
                (_DEPTH if blank else _DEPTH_WITH_INTEGRALS) if is_quick(part) else _DEPTH_IF_SLOW
            )
        with (judge := mpfr_with(24)).active():
            sizes = abs(judge.log2(np.concatenate([judge.zeros((1,)), *part.inputs(judge)])))
        return _DEPTH + _POWERS * int(sizes[sizes < np.inf].max(initial=0))

    def _ceiling(self) -> int:
        if self.request.plan.is_slow:
            return 3 * self._first + 1000
        return bits_for(limits.DIGITS) + 4 * _DEPTH

    def _judge(
        self, rung: "_Rung", arithmetic: Arithmetic, depth: float
    ) -> tuple[Confirmed, Array]:
        """The results, and the bits that each lane lacks: inf if there is no telling."""
        sizes = clear_of(rung.sizes, rung.errors)
        scale, vanishing, least = self.scale(sizes), sizes == -np.inf, smallest(sizes)
        doubted = vanishing if self.thorough and not self.request.plan.is_slow else scale == -np.inf
        with np.errstate(invalid="ignore"):
            missing = rung.errors + self.bits - np.where(doubted, least - depth, scale)
        scale = np.where(scale > -np.inf, scale, least)
        missing = np.where(rung.errors == -np.inf, 0, np.where(missing < np.inf, missing, np.inf))
        values = np.where(vanishing, mpfr_with(rung.bits).zeros(()), rung.values)
        return Confirmed(values, rung.errors + vanishing, scale, arithmetic), missing.max((0, 1))

    def _next(self, lanes: Array, rung: "_Rung", missing: float) -> Arithmetic:
        bits = rung.bits
        wanted = int(min(bits + missing + 16, _GROWTH * bits, self._ceiling()))
        if missing == np.inf and bits < (deep := self._first + self._depth(lanes, rung)):
            wanted = min(wanted, deep + GUARD_BITS)
        if bits < _LIMBS_BITS < wanted and self.with_bits(lanes, _LIMBS_BITS).limbs:
            wanted = _LIMBS_BITS  # ten times as fast as a few bits more
        return self.with_bits(lanes, wanted)

    def _give_up(self, found: Confirmed, lanes: Array, missing: Array) -> None:
        for place in np.flatnonzero(missing > 0).tolist():
            found.failures[place] = error = UnconfirmedError(
                f"only {int(max(0, self.bits - missing[place]) * DIGITS_PER_BIT)} of "
                f"{int(self.bits * DIGITS_PER_BIT)} digits are confirmed at the limit of "
                f"{found.arithmetic.digits} working digits"
                + ", as happens at a singular point"
                * bool(missing[place] >= self.bits)
            )
            marked(error, int(lanes[place]))
            missing[place] = 0
            if not self.tolerant:
                raise error


@dataclass
class _Rung:
    """The results of one precision."""

    values: Array
    sizes: Array
    errors: Array
    bits: int

    @staticmethod
    def of(batch: Batch, arithmetic: Arithmetic) -> "_Rung":
        values, twin = arithmetic.to_mpfr(batch.coefficients), mpfr_with(arithmetic.bits)
        with twin.active():
            return _Rung(values, twin.log2(values), batch.noise, twin.bits)

    def take(self, lanes: Array) -> "_Rung":
        values, sizes, errors = (a[..., lanes] for a in (self.values, self.sizes, self.errors))
        return _Rung(values, sizes, errors, self.bits)

    def fall_back_on(self, before: "_Rung") -> None:
        """Shaking breaks an exact tie, or takes the root of an exact 0 below it, in any precision.
        There the distance from the precision before must do."""
        if (steady := ~(self.errors < before.errors - _STEADY_BITS)).any():
            with (twin := mpfr_with(self.bits)).active():
                gaps = twin.log2(self.values - before.values) + 1
            least = np.where(self.sizes > -np.inf, self.sizes, 0) - before.bits
            self.errors = np.fmin(self.errors, np.where(steady, np.maximum(gaps, least), np.inf))


@contextmanager
def _naming(lanes: Array) -> Iterator[None]:
    """An error names its place among these lanes, and should name the lane."""
    try:
        yield
    except VerifadError as error:
        marked(error, None if (place := point_of(error)) is None else int(lanes[place]))
        raise
