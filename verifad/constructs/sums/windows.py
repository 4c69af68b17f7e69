"""Choose the windows in which a sum's terms are added one by one, for all its lanes at once.

If the terms that count are few, the windows hold them all. Otherwise they hold the ends of the
range and the sharp features, and each grows until the term is smooth at its cuts.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import FLOAT64, Array, mpfr_with
from verifad.constructs.sums import weights
from verifad.constructs.sums.peaks import Peaks, find
from verifad.constructs.sums.samples import Sampler
from verifad.errors import (
    ComputationError,
    LimitError,
    RangeError,
    SingularPointError,
    UndefinedError,
    UnresolvedError,
    VerifadError,
)
from verifad.expression.graph import topological
from verifad.quadrature.demands import CrowdedError

FEW_TERMS = 256
"""So many are added one by one in any precision."""
_SHORT_PER_BIT = 16  # So many terms cost no more than the integrals that would stand for them.
_FEW_PEAKS, _FLANK = 8, 24  # Each side of so few gets this many samples of its own.
_NEAR_PER_BIT = 64
_SAVING = 4  # Integrals must save this factor in terms.
_SHARED_WINDOWS = 8
_SPARE_BITS = 4
_PER_OCTAVE = 4
_FASTEST_TURN = 0.5  # in radians from one sample to the next
_WIDEST_RANGE = 2**20  # Up to here, no exponential of the index overflows in gmpy2.
_RUNGS = (4, 8, 16, 20, 24, 32, 48, 64, 80, 96, 128, 256, 512, 1024)
_LADDER = np.array([2**k for k in _RUNGS], object)
_FALL_BITS = 0.25  # From one rung to the next, even 1 / log(n) falls by more.
_NO_LIMIT = "its terms do not tend to 0"
_GROWING = "its terms grow for as long as they can be computed"
_TOO_SLOW = "its terms fall no faster than 1/n, or hardly so"
_NO_TERMS = "the terms of a sum have no values, or no bound"
_NO_SERIES = "the terms of a sum have no derivatives"
_OVERFLOW = "the terms of a sum have no values far out, where they still count: do they overflow?"
_TOO_MANY = (
    "a sum needs more than the limit of {:,} terms: they oscillate irregularly or too slowly, or "
    "are no smooth function of the index, and do not fall fast enough"
)


class Windows(NamedTuple):
    bounds: Array
    """By (window, side), the first and the last term of each; a cut lies half a step beyond."""
    pairs: int = 0
    """Of the terms in the differences at a cut. With none, all other terms are negligible."""
    reach: int = 0
    """How far from a cut the waves are faded, or the differences reach."""
    strides: Array | int = 1
    """By window. If it holds nothing but broad peaks, one term may stand for so many."""

    @property
    def terms(self) -> float:
        return float((np.diff(self.bounds)[:, 0] / self.strides + 1 + 2 * self.reach).sum())

    @property
    def row(self) -> list[float]:
        """As `Arrangement` reads it."""
        strides = np.broadcast_to(self.strides, len(self.bounds))
        return [self.pairs, self.reach, *np.column_stack([self.bounds, strides]).flat]


class Samplers(NamedTuple):
    parts: Sampler
    """The term's mean, and then its amplitudes, at whole numbers."""
    smooth: Sampler
    """The same, as functions of a real number."""
    written: Sampler
    """No mean, and the term itself as the only amplitude."""
    signals: Sampler
    rates: Sampler
    frequencies: Sampler


def is_short(start: float, end: float, bits: int) -> bool:
    return end - start < max(_SHORT_PER_BIT * bits, FEW_TERMS)


@dataclass
class Search:
    samplers: Samplers
    start: float
    end: float
    bits: int
    horizon: int = limits.SUM_INDEX
    """How far from the start the terms are sampled."""

    def __post_init__(self) -> None:
        self._frequencies = np.zeros(0)
        if self.samplers.frequencies.formulas.roots:
            self._frequencies = self.samplers.frequencies.roughly(np.zeros(1))
        self._parts = self.samplers.parts
        if (abs(self._frequencies.imag) > 0).any():  # Such a wave outgrows its amplitude.
            self._parts, self._frequencies = self.samplers.written, np.zeros(1)
        self._pairs = weights.pairs_for(self.bits)
        self.faults: dict[int, VerifadError] = {}
        """By lane."""

    def windows(self) -> Windows:
        """Raises `CrowdedError` if the lanes have too few in common."""
        if self._parts.count > 1 and len(self._cores) > _SHARED_WINDOWS:
            raise CrowdedError
        if near := self._nearby():
            return near
        if self.end == math.inf:
            self._test_convergence()
        direct = self._direct()
        # An integral has a hard time with the steep flanks of a peak far out.
        cost = direct.terms / _SAVING if len(direct.bounds) > 1 else direct.terms
        if is_short(0, cost, self.bits) and direct.terms <= limits.SUM_TERMS:
            return direct
        cut = self._with_cuts()
        if direct.terms <= limits.SUM_TERMS and not (cut and cut.terms * _SAVING < direct.terms):
            return direct
        if cut is None:
            raise LimitError(_TOO_MANY.format(limits.SUM_TERMS))
        return cut

    def _nearby(self) -> Windows | None:
        """Terms that hold constructs are costly far out. They are not sampled there if they have
        died out long before, and no signal has a maximum."""
        horizon, formulas = _NEAR_PER_BIT * self.bits, self._parts.formulas
        if not any(x.construct for x in topological(formulas.roots)):
            return None
        near, last = replace(self, horizon=horizon), self.start + horizon / 4
        if self.end <= self.start + horizon or (np.concatenate(self.peaks[:2]) > last).any():
            return None
        near.peaks = self.peaks
        direct = near._direct()
        return direct if direct.bounds.max() <= last and not near.faults else None

    # Convergence

    def _test_convergence(self) -> None:
        """The amplitudes must tend to 0, and so must n times the mean. What is left in doubt is
        decided by the integral of the mean."""
        parts, lanes = self._parts, np.arange(self._parts.count)
        if parts.arithmetic.native:
            rungs = _LADDER[: np.searchsorted(_LADDER, 2 ** (parts.arithmetic.max_exponent // 8))]
            sizes = parts.arithmetic.log2(parts.at(rungs + self._origin))
            is_clear = (sizes < np.inf).all((0, 1, 3)) & ~self._stay(sizes, rungs).any((0, 1))
            lanes = lanes[~is_clear]
        if not lanes.size:
            return
        with (wide := mpfr_with(parts.arithmetic.bits)).active():
            sizes = parts.take(lanes).converted(wide).sizes(_LADDER + self._origin)
        stay = self._stay(sizes, _LADDER)
        for i in np.flatnonzero(stay.any((0, 1))):
            row = stay[..., i].any(0).argmax()
            cause = _NO_LIMIT if stay[1:, row, i].any() else _TOO_SLOW
            if not (sizes[:, row, i, -1] < np.inf).all():
                cause = _GROWING
            order = f"derivative {(row - 1) % parts.order + 1} of " if row else ""
            self.faults[int(lanes[i])] = UndefinedError(f"{order}a sum does not converge: {cause}")

    @property
    def _origin(self) -> int:
        return max(int(self.start), 0)

    def _stay(self, sizes: Array, rungs: Array) -> Array:
        """By (formula, row, lane), whether the last two rungs that have values show no fall."""
        sizes = sizes.copy()
        sizes[0] += [math.log2(x + self._origin) for x in rungs]
        if len(self._parts.moving) > 1:  # The means by several parameters may cancel.
            sizes[0, 1:] = -np.inf
        is_known = sizes < np.inf
        last = np.argsort(is_known, axis=-1, kind="stable")[..., -2:]
        before, after = np.moveaxis(np.take_along_axis(sizes, last, -1), -1, 0)
        is_noise = after < np.where(is_known, sizes, -np.inf).max(-1) - self.bits / 2
        return (after > before - _FALL_BITS) & (is_known.sum(-1) > 1) & ~is_noise

    # Scales

    @cached_property
    def _reach(self) -> float:
        """Infinite if a wave does not turn, or its frequency is unknown."""
        if not self._frequencies.size:
            return self._pairs
        with FLOAT64.active():
            turns = self._frequencies.real / math.tau
            slowest = np.fmin.reduce(abs(turns - turns.round()), None, initial=0.5) * math.tau
            reach = np.ceil(weights.fading_reach(slowest, self._pairs) / self._pairs)
        return reach * self._pairs if reach * self._pairs < limits.SUM_TERMS else math.inf

    @cached_property
    def _stride(self) -> int:
        """At a cut the term must be smooth in steps of this many."""
        return int(self._reach // self._pairs) if self._reach < math.inf else 1

    @cached_property
    def _resolution(self) -> int:
        """A feature is sharp if it is narrower. Each derivative sharpens a pole."""
        return (self._pairs + self._parts.order) * self._stride

    def _grid(self, step: int) -> Array:
        """Ever wider from each end of the range and from 0, and never closer than half a step."""
        count = _PER_OCTAVE * math.ceil(math.log2(2 * limits.SUM_INDEX / step))
        offsets = np.append(0, np.unique(np.round(2 ** (np.arange(count) / _PER_OCTAVE))) * step)
        end = min(self.end, self.start + 2 * self.horizon)
        centres = np.array([self.start, self.end, max(self.start, 0)])
        grids = []
        for i, centre in enumerate(centres[np.isfinite(centres)]):
            own = np.concatenate([centre - offsets, centre + offsets])
            nearest = abs(own[:, None] - centres[np.isfinite(centres)]).argmin(1)
            grids.append(own[nearest == i])
        grid = np.unique(np.concatenate(grids))
        grid = grid[(grid >= self.start) & (grid <= end)]
        return grid[np.diff(grid, prepend=-np.inf) >= step / 2]

    @cached_property
    def peaks(self) -> Peaks:
        found = find(self.samplers.signals, self._grid(self._resolution), self._resolution)
        return found._replace(sharp=np.clip(found.sharp, self.start, self.end))

    @cached_property
    def _cores(self) -> Array:
        """The stretches that a window must hold."""
        sharp, width = self.peaks.sharp, self._resolution
        cores = [np.array([[self.start, self.start + width]]), sharp[:, None] + [-width, width]]
        if self.end < math.inf:
            cores.append(np.array([[self.end - width, self.end]]))
        return self._merged(np.concatenate(cores), 0)

    def _merged(self, stretches: Array, gap: float) -> Array:
        """Those that lie no more than `gap` apart are joined."""
        low, high = np.clip(stretches[stretches[:, 0].argsort()], self.start, self.end).T
        high = np.maximum.accumulate(high)
        is_apart = low[1:] > high[:-1] + gap + 1
        return np.transpose([low[np.append(True, is_apart)], high[np.append(is_apart, True)]])

    # Sizes

    @cached_property
    def _places(self) -> Array:
        """Between two of these the mean and the amplitudes have no maximum."""
        grid = self._grid(1)
        inner = [np.arange(low, high + 1, self._stride) for low, high in self._cores]
        tops = np.concatenate(self.peaks[:2])
        if len(tops) <= _FEW_PEAKS:
            steps = np.round(self._resolution * 2 ** (np.arange(_FLANK) / 2))
            tops = (tops[:, None] + np.concatenate([-steps, [0], steps])).ravel()
        tops = tops[(tops >= self.start) & (tops <= grid[-1])]
        places = np.unique(np.concatenate([grid[::2], grid[-1:], tops, *inner]))
        limits.enforce("the number of terms of a sum", len(places), limits.SUM_TERMS)
        return places

    @cached_property
    def _sizes(self) -> Array:
        """log2 of the parts at those places. It is infinite where one has no value."""
        sizes = self._parts.sizes(self._places)
        is_known = sizes < np.inf
        is_followed = np.logical_or.accumulate(is_known[..., ::-1], -1)[..., ::-1]
        is_past_range = ~is_followed & (self._places > self._origin + _WIDEST_RANGE)
        is_void: Any = ~is_known.any(-1)
        for lane in np.flatnonzero(is_void.any((0, 1))).tolist():
            has_values = not is_void[:, 0, lane].any()
            fault = SingularPointError(_NO_SERIES) if has_values else ComputationError(_NO_TERMS)
            self.faults.setdefault(lane, fault)
        known = np.where(is_known, sizes, -np.inf)
        counts = known > known.max(-1, keepdims=True) - self.bits - np.log2(abs(self._places) + 1)
        is_cut_off = (counts[..., :-1] & is_past_range[..., 1:]).any((0, 1, 3))
        for lane in np.flatnonzero(is_cut_off).tolist():
            self.faults.setdefault(lane, ComputationError(_OVERFLOW))
        sizes = np.where(is_past_range, -np.inf, np.where(is_known, sizes, np.inf))
        sizes[:, :, list(self.faults)] = -np.inf
        return sizes

    @cached_property
    def _largest(self) -> Array:
        """By (row, lane)."""
        return np.where(self._sizes < np.inf, self._sizes, -np.inf).max((0, 3))

    def _direct(self) -> Windows:
        """All the stretches between two places whose terms are not negligible."""
        sizes, places = self._sizes.max(0), self._places
        bounds = np.maximum(sizes[..., 1:], sizes[..., :-1]) + np.log2(np.diff(places))
        counts: Any = (bounds > self._largest[..., None] - self.bits - _SPARE_BITS).any((0, 1))
        if counts[-1] and places[-1] < self.end:
            return Windows(np.array([[self.start, self.end]]))
        stretches = np.transpose([places[:-1][counts], places[1:][counts]])
        bounds = self._merged(np.concatenate([stretches, self._cores]), 0)
        return Windows(bounds, strides=np.array([self._thinned(*x) for x in bounds]))

    def _thinned(self, low: float, high: float) -> int:
        """A smooth term that vanishes at both ends has the same trapezoid sum for all small steps.
        Two steps without a common divisor must show that."""
        has_core = ((self._cores[:, 0] <= high) & (self._cores[:, 1] >= low)).any()
        has_waves = (self._sizes[1:, ..., (self._places >= low) & (self._places <= high)]) > -np.inf
        if has_core or has_waves.any() or self.samplers.rates.formulas.roots:
            return 1
        _, tops, widths = self.peaks
        stride = widths[(tops >= low) & (tops <= high)].min(initial=(high - low) / self._pairs / 4)
        arithmetic, stride = self._parts.arithmetic, int(stride)
        while stride > 1 and high - low < 2 * stride * _SHORT_PER_BIT * self.bits:
            grids = [np.arange(low, high + 1, step) for step in (stride, stride + 1)]
            tables = [self._parts.at(grid)[0] for grid in grids]
            gaps = tables[0].sum(-1) * stride - tables[1].sum(-1) * (stride + 1)
            noise = abs(self._parts.at(grids[0], perturbed=True)[0] - tables[0]).sum(-1) * stride
            self._require_range(gaps, grids[0])
            if (arithmetic.log2(gaps) <= arithmetic.log2(noise) - _SPARE_BITS).all():
                return stride
            stride //= 2
        return 1

    def _require_range(self, found: Array, places: Array) -> None:
        """Raises if only overflow keeps the values at these places from being finite."""
        arithmetic = self._parts.arithmetic
        is_lost = arithmetic.native and not np.isfinite(found).all()
        if is_lost and (self.samplers.smooth.sizes(places) < np.inf).all():
            raise RangeError(f"a term of a sum overflows in {arithmetic.name}")

    # Cuts

    def _with_cuts(self) -> Windows | None:
        if self._reach == math.inf:
            return None
        reach = int(self._reach)
        bounds = np.concatenate([self._cores, self._turning()]) + np.array([-reach, reach])
        growth = reach
        while True:
            found = Windows(bounds := self._merged(bounds, 2 * reach), self._pairs, reach)
            bounds[bounds < self.start + reach] = self.start
            bounds[bounds > self.end - reach] = self.end
            if found.terms > limits.SUM_TERMS:
                return None
            is_rough = (bounds > self.start) & (bounds < self.end)
            if is_rough.any():
                is_rough[is_rough] = self._are_rough((bounds - [1, 0])[is_rough])
            if not is_rough.any():
                return found
            bounds, growth = bounds + is_rough * [-growth, growth], 2 * growth

    def _turning(self) -> Array:
        """The stretches in which a phase turns too fast for an integral."""
        sampler, places = self.samplers.rates, self._places
        if not sampler.formulas.roots:
            return np.zeros((0, 2))
        rates = abs(sampler.roughly(places).real)
        is_fast: Any = (rates * self._stride > _FASTEST_TURN).any((0, 1, 2))
        is_fast = is_fast[1:] | is_fast[:-1]
        return np.transpose([places[:-1][is_fast], places[1:][is_fast]])

    @cached_property
    def _mass(self) -> Array:
        """About log2 of the sum of the sizes of the terms in the windows, and of the mean."""
        sizes = np.where(self._sizes < np.inf, self._sizes, -np.inf)
        mean = np.minimum(sizes[0, ..., 1:], sizes[0, ..., :-1]) + np.log2(np.diff(self._places))
        is_near = self._places <= self._cores[-1, 1] + self._reach
        return np.maximum(mean.max(-1), sizes[..., is_near].max((0, 3)))

    def _are_rough(self, lasts: Array) -> Array:
        """For the cuts after these terms, whether the whole numbers around fail to tell the values
        between them. That also shows a term which is smooth at whole numbers only."""
        arithmetic, pairs = self._parts.arithmetic, self._pairs
        offsets = np.array([*range(1 - pairs, pairs + 1), *map(float, weights.OFF_GRID)])
        places = (lasts[:, None] + offsets * self._stride).ravel()
        if abs(places).max() * 8 > 2.0 ** min(arithmetic.bits, FLOAT64.bits):
            raise UnresolvedError(f"the index of a sum is too large for {arithmetic.name}")

        def sampled(perturbed: bool) -> Array:
            table = self.samplers.smooth.at(places, perturbed)
            return table.reshape(*table.shape[:-1], len(lasts), -1)

        table = sampled(False)
        expected = table[..., : 2 * pairs] @ weights.interpolation(pairs, arithmetic)
        errors = arithmetic.log2(expected - table[..., 2 * pairs :]).max(-1)
        rounding = arithmetic.log2(table).max(-1) + _SPARE_BITS
        is_rough = ~(errors <= np.fmax(self._mass[..., None], rounding) - self.bits)
        is_rough[:, :, list(self.faults)] = False
        if is_rough.any():
            noise = arithmetic.log2(sampled(True) - table).max(-1) - _SPARE_BITS
            is_rough &= ~(errors <= noise)
        self._require_range(np.where(is_rough, errors, 0), places)
        return is_rough.any((0, 1, 2))
