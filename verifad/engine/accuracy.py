"""Raise the precision, point by point, until the errors are small enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from verifad import limits
from verifad.arithmetic import Arithmetic, Array, bits_for, mpfr_with
from verifad.arithmetic.limbs import LIMB_BITS, MOST_LIMBS
from verifad.engine.batches import Batch, Engine
from verifad.engine.escalation import DEEP_BITS, FULL, FewDigitsError, Level, escalate
from verifad.engine.exact_zeros import solved_by_zero
from verifad.engine.execution import with_bits
from verifad.engine.noise import AMPLE
from verifad.engine.request import Request
from verifad.engine.scales import DIGITS_PER_BIT, clear_of, smallest, strictly
from verifad.errors import UnconfirmedError, VerifadError, marked, point_of

GUARD_BITS = 48  # 22 go to the perturbation, and 26 to the rounding that most problems have.
# A coefficient with no close neighbours counts as 0 only if it stays noise in so many further
# bits, and that far below the rest of its series. Without integrals they are DEEP_BITS.
# They are fewer if an integral lies in another one, or in a solve within a solve.
_DEPTH_WITH_INTEGRALS, _DEPTH_IF_NESTED = 400, 100
_DEPTH_WITH_STEPS = 4  # With the guard bits, that is one more run of a differential equation.
_POWERS = 4  # The depth has room for so many powers of an input or constant far from 1.
_GROWTH = 2.5  # The bits grow by at most this factor from one run to the next.
_MARGIN_BITS = 16  # The next run gets so many more than the last one lacked.
_LIMBS_BITS = MOST_LIMBS * LIMB_BITS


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


@dataclass
class Confirmation:
    """The task of confirming `bits` of every result, held against its `scale`."""

    request: Request
    bits: int
    scale: Callable[[Array], Array] = strictly
    thorough: bool = False
    """Look deep for a coefficient that seems to vanish between two others, if there is no
    integral."""
    tolerant: bool = False

    def part(self, lanes: Array) -> Request:
        return self.request.take(lanes)

    def expand(self, arithmetic: Arithmetic, lanes: Array) -> Batch:
        return Engine(arithmetic, tolerant=self.tolerant, sampling=AMPLE).expand(self.part(lanes))

    def run(
        self,
        lanes: Array | None = None,
        start: Arithmetic | None = None,
        expand: Callable[[Arithmetic, Array], Batch] | None = None,
    ) -> Confirmed:
        """The result is by place in `lanes`, which ascend. An error names the lane itself."""
        self._lanes = lanes = np.arange(self.request.count) if lanes is None else lanes
        self._expand, self._found = expand or self.expand, list[Confirmed]()
        first = start or self.with_bits(lanes, self.bits + GUARD_BITS)
        escalate(self, FULL, Level.first(first, len(lanes)), lanes)
        return self._found[0]

    def with_bits(self, lanes: Array, bits: int) -> Arithmetic:
        """A limb costs the same however many of its bits are used."""
        whole = -(-bits // LIMB_BITS) * LIMB_BITS if bits < _LIMBS_BITS else bits
        return with_bits(self.part(lanes), whole)

    def attempt(self, level: Level, lanes: Array) -> Iterator[tuple[VerifadError, Array]]:
        try:
            batch = self._expand(level.arithmetic, lanes)
        except VerifadError as error:
            marked(error, None if (place := point_of(error)) is None else int(lanes[place]))
            raise
        found, missing, depth = self._assess(batch, level, lanes)
        missing[list(batch.failures)] = 0
        self._keep(found, lanes)
        if level.arithmetic.bits >= self._ceiling(level):
            for row in np.flatnonzero(missing > 0).tolist():
                yield self._unconfirmed(level, missing[row]), lanes[[row]]
        elif (short := lanes[missing > 0]).size:
            yield FewDigitsError(self._next(level, short, missing.max(), depth)), short

    def refuse(self, error: VerifadError, lanes: Array) -> None:
        marked(error, int(lanes[0]))
        if not self.tolerant:
            raise error
        self._found[0].failures[int(np.searchsorted(self._lanes, lanes[0]))] = error

    def _keep(self, later: Confirmed, lanes: Array) -> None:
        if not self._found:
            self._found.append(later)
            return
        found, places = self._found[0], np.searchsorted(self._lanes, lanes)
        for name in ("values", "errors", "scales"):
            getattr(found, name)[..., places] = getattr(later, name)
        found.failures |= {int(places[i]): error for i, error in later.failures.items()}
        found.arithmetic = later.arithmetic

    def _assess(self, batch: Batch, level: Level, lanes: Array) -> tuple[Confirmed, Array, int]:
        """The results; the bits that each lane lacks, or inf if there is no telling; and the
        further bits after which noise counts as 0."""
        arithmetic, errors = level.arithmetic, batch.noise
        values, context = arithmetic.to_mpfr(batch.coefficients), mpfr_with(arithmetic.bits)
        with context.active():
            sizes = clear_of(context.log2(values), errors)
        scale, vanishing, least = self.scale(sizes), sizes == -np.inf, smallest(sizes)
        if self.request.plan.depth:
            candidates = vanishing[:, 0] & np.isfinite(errors[:, 0])
            candidates[:, batch.limits] = False
            errors[:, 0][solved_by_zero(self.part(lanes), candidates)] = -np.inf
        looks_deep = self.thorough and not self.request.plan.depth
        doubted = (vanishing if looks_deep else scale == -np.inf) & (errors != -np.inf)
        depth = self._depth(lanes, doubted) if doubted.any() else 0
        is_deep = np.full(len(lanes), arithmetic.bits - level.working.bits >= depth)
        is_deep[batch.limits] = True  # A limit is taken in many more bits than it is asked for.
        target = np.where(doubted, np.where(is_deep, least - depth, -np.inf), scale)
        with np.errstate(invalid="ignore"):
            missing = errors + self.bits - target
        missing = np.where(errors == -np.inf, 0, np.where(missing < np.inf, missing, np.inf))
        found = Confirmed(
            np.where(vanishing, context.zeros(()), values),
            np.where(vanishing, errors + 1, errors),  # The 0 is as far from the value again.
            np.where(scale > -np.inf, scale, least),
            arithmetic,
            dict(batch.failures),
        )
        return found, missing.max((0, 1)), depth

    def _depth(self, lanes: Array, doubted: Array) -> int:
        part = self.part(lanes)
        has_blank_series = doubted.all(1).any()
        if part.plan.has_steps and not has_blank_series:
            return _DEPTH_WITH_STEPS
        if part.plan.depth > 1 or (part.plan.depth and part.plan.has_nested_solves):
            return _DEPTH_IF_NESTED
        if part.plan.depth:
            return DEEP_BITS if has_blank_series else _DEPTH_WITH_INTEGRALS
        return DEEP_BITS + _POWERS * part.spread

    def _ceiling(self, level: Level) -> int:
        if self.request.plan.depth:
            return 3 * level.working.bits + 1000
        return bits_for(limits.DIGITS) + 4 * DEEP_BITS

    def _next(self, level: Level, lanes: Array, missing: float, depth: int) -> Arithmetic:
        bits = level.arithmetic.bits
        wanted = int(min(bits + missing + _MARGIN_BITS, _GROWTH * bits, self._ceiling(level)))
        if missing == np.inf and bits < (deep := level.working.bits + depth):
            wanted = min(wanted, deep + GUARD_BITS)
        if bits < _LIMBS_BITS < wanted and self.with_bits(lanes, _LIMBS_BITS).limbs:
            wanted = _LIMBS_BITS  # That is ten times as fast as a few bits more.
        return self.with_bits(lanes, wanted)

    def _unconfirmed(self, level: Level, missing: float) -> UnconfirmedError:
        message = (
            f"only {int(max(0, self.bits - missing) * DIGITS_PER_BIT)} of "
            f"{int(self.bits * DIGITS_PER_BIT)} digits are confirmed at the limit of "
            f"{level.arithmetic.digits} working digits"
        )
        if missing >= self.bits:
            message += ", as happens at a singular point"
        return UnconfirmedError(message)
