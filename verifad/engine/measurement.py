"""Every result's error and right digits; and better results where there are too few of those."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, mpfr_with
from verifad.engine.accuracy import Confirmation, Confirmed
from verifad.engine.batches import Batch, Engine, merged
from verifad.engine.escalation import STENCIL
from verifad.engine.noise import CLOSE, Sampling
from verifad.engine.request import Request
from verifad.engine.scales import (
    SPARE_BITS,
    clear_of,
    enough_digits,
    leniently,
    right_digits,
    smallest,
)
from verifad.errors import FloatOnlyError, VerifadError

_PARITY_ORDER = 3  # from here on a series shows that it is even or odd


@dataclass
class Measured:
    """By (output, order, point)."""

    values: Array
    errors: Array
    """log2"""
    digits: Array
    failures: dict[int, VerifadError] = field(default_factory=dict)


def claimed_digits(sizes: Array, errors: Array, bits: int) -> Array:
    """What an error estimate grants, from log2 of it and of the coefficients."""
    scale = leniently(sizes := clear_of(sizes, errors))
    scale = np.where(scale > -np.inf, scale, smallest(sizes))
    return right_digits(np.where(np.isnan(errors), np.inf, errors), scale, bits)


def enclosed(arithmetic: Arithmetic, batch: Batch) -> Measured:
    """Balls carry their errors."""
    sizes, errors = arithmetic.balls.sizes(balls := batch.coefficients)
    return Measured(balls, errors, claimed_digits(sizes, errors, arithmetic.bits), batch.failures)


@dataclass
class Measurement:
    request: Request
    arithmetic: Arithmetic
    raising: bool = False
    """Replace the results of a point that has not enough digits."""
    tolerant: bool = False
    may_be_quick: bool = True
    """False for a part of a request that is not quick as a whole."""

    def of(self, expand: Callable[[Sampling | None], Batch], closely: bool = False) -> Measured:
        """A higher precision tells the errors best. Where that is slow, and not asked for by
        `closely`, perturbed runs bound them, and only the points left in doubt get it."""
        if self.arithmetic.rigorous:
            return enclosed(self.arithmetic, expand(None))
        sampling = CLOSE._replace(may_be_raised=self.raising)
        samples = 0 if closely or not self.arithmetic.native else sampling.samples
        first = sampling._replace(samples=samples, unless_quick=self.may_be_quick)
        try:
            return self.of_batch(expand(first))
        except FloatOnlyError:
            if not self.arithmetic.native:
                raise
        return self.of_batch(expand(sampling))

    def of_batch(self, batch: Batch) -> Measured:
        arithmetic, sizes = self.arithmetic, self._sizes(batch)
        scale = leniently(sizes)
        is_short = self.request.order < _PARITY_ORDER < self.request.count
        if is_short and (scale < batch.noise)[sizes == -np.inf].any():
            scale = np.where(sizes == -np.inf, self._further_scales(), scale)
        digits = right_digits(batch.noise, scale, arithmetic.bits)
        result = Measured(batch.coefficients, batch.noise, digits, batch.failures)
        doubtful = self._poor(digits)
        doubtful[list(batch.failures)] = False
        if doubtful.any():
            is_like = arithmetic is FLOAT64 and self.request.count == 1
            cuts = {u: rule for u, rule in batch.rules.items() if rule.cuts and is_like}
            confirmation = Confirmation(
                replace(self.request, nodes=batch.nodes, cuts=cuts),
                arithmetic.bits + SPARE_BITS,
                leniently,
                tolerant=self.tolerant,
            )
            lanes = doubtful.nonzero()[0]
            try:
                self._compare(result, lanes, confirmation.run(lanes))
            except FloatOnlyError:
                # A named precision keeps its results, with the digits that perturbed runs grant.
                if self.raising or np.isnan(batch.noise[..., lanes]).any():
                    raise
        return result

    def _sizes(self, batch: Batch) -> Array:
        """Of the coefficients that stand clear of their noise."""
        values, own = batch.coefficients, self.arithmetic
        holder = mpfr_with(own.bits) if own.native and values.dtype == object else own
        with holder.active():
            return clear_of(holder.log2(values), batch.noise)

    def _further_scales(self) -> Array:
        """A short series gets more neighbours, which costs far less than more bits."""
        engine = Engine(self.arithmetic, tolerant=True, table=STENCIL, sampling=CLOSE)
        longer = engine.expand(replace(self.request, order=_PARITY_ORDER))
        return leniently(self._sizes(longer))[:, : self.request.order + 1]

    def _poor(self, digits: Array) -> Array:
        return ~(digits.min((0, 1)) >= enough_digits(self.arithmetic))

    def _compare(self, result: Measured, lanes: Array, found: Confirmed) -> None:
        result.failures |= {int(lanes[place]): error for place, error in found.failures.items()}
        errors, digits = self._against(result.values[..., lanes], found)
        if self.raising:
            better = self._poor(digits) | (found.values == 0)
            better[..., list(found.failures)] = False
            values = np.where(
                better, found.values, self.arithmetic.to_mpfr(result.values[..., lanes])
            )
            result.values = merged(self.arithmetic, result.values, lanes, values)
            if better.any():
                errors, digits = self._against(result.values[..., lanes], found)
        result.errors[..., lanes], result.digits[..., lanes] = errors, digits

    def _against(self, values: Array, found: Confirmed) -> tuple[Array, Array]:
        with (context := mpfr_with(found.arithmetic.bits)).active():
            gaps = context.log2(self.arithmetic.to_mpfr(values) - found.values) + 1
            errors = np.logaddexp2(gaps, found.errors)
        # Where a whole series vanishes, nothing but 0 has a right digit.
        noise = (found.values == 0).all(1, keepdims=True) & (values != 0)
        return errors, right_digits(errors, found.scales, self.arithmetic.bits) * ~noise
