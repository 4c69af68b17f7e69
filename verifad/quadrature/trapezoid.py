"""Adapt a trapezoid rule until every integrand that shares it has converged."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.errors import ComputationError, UnresolvedError, VerifadError
from verifad.quadrature.demands import CrowdedError, Demands
from verifad.quadrature.rules import Rule, log_stretch, samples
from verifad.quadrature.terms import Terms, blurred, envelope

# Halving the step squares the error. Dropping every other node must therefore cost at most half
# of the digits; asking for two thirds leaves room for a small, rough part of the integrand.
_COARSE_SHARE = 2 / 3

# A rule that has served a search is made this much finer for all the digits of float64. Tuned on
# the built-in models; the rule is judged all the same.
_SEARCH_TO_FULL = 2
_BITS_PER_ORDER = 0.55  # that high orders lose against the value; measured on the built-in models
_TAIL_BITS = 6  # a tail is kept this far below the tolerance, as its terms add up
_PROMISING = -1.5  # log2 of an error estimate from which the refinement can be predicted


class _Errors(NamedTuple):
    """log2 of sizes over the scale of each integral, by (order, lane)."""

    ripple: Array
    """The change on dropping every other node."""
    edges: Array
    """The first and the last term, on a first axis."""
    blurred: Array
    beside_holes: Array
    coarse: Array
    """The change on dropping every other node again."""
    terms: Array
    """Each one, on a last axis."""


@dataclass
class Failure:
    lanes: Any
    error: VerifadError


def _total(sizes: Array) -> Array:
    """log2 of the sum over the last axis, from log2 of the terms."""
    top = sizes.max(-1, initial=-1e300)
    return np.log2(np.exp2(sizes - top[..., None]).sum(-1)) + top


def _span(s: Array, largest: Array, bits: int) -> list[float]:
    """The positions past which the terms, by log2 of their largest share, are negligible."""
    level, ends = bits + _TAIL_BITS, []
    counting = (largest > -level).nonzero()[0]
    for inner, outward in ((counting[0], -1), (counting[-1], 1)):
        outer = min(max(inner + outward, 0), len(s) - 1)
        near, far = -float(largest[inner]), -float(largest[outer])
        # log|term| grows like exp|s|. The share is rounded up to eighths, so that rules recur.
        share = math.log(level / near) / math.log(far / near) if 8 < near < far < 1e6 else 1
        ends.append(float(s[inner] + (s[outer] - s[inner]) * math.ceil(8 * share) / 8))
    return ends


class Quadrature:
    def __init__(self, demands: Demands, rule: Rule, foldable: bool = False) -> None:
        self.demands, self.rule, self._foldable = demands, rule, foldable
        self._unfolded: Rule | None = None
        self._needed: list[float] = []
        """log u at the ends that all digits will need, while a search makes do with fewer."""
        self._reached = _COARSE_SHARE * demands.bits, float(demands.bits)
        """The bits by which the error estimate and the ends were below the scale."""
        self.promising = False
        """The last review only refined a rule that had a few digits, as will do for a search."""
        self.begin()

    def begin(self, bits: int = 0) -> None:
        """Start a round of adaptation, which a failure undoes."""
        if bits == self.demands.bits and self._needed:
            self.rule, self._needed = self._for_all_digits(), []
        self._start = self.rule
        self._ripples: list[float] = []
        self._holes = 0

    def _for_all_digits(self) -> Rule:
        """From the rule of a search: finer, and with the tails that were trimmed."""
        rule, factor = self.rule, _SEARCH_TO_FULL * min(self.demands.bits, 53) / 53
        ends = [rule.low, rule.high, *map(rule.position_of, self._needed)]
        self._unfolded = self._unfolded and self._unfolded.finer(factor)
        return rule._replace(low=min(ends), high=max(ends)).finer(factor)

    def samples(self) -> tuple[Array, Array]:
        return samples(self.rule, self.demands.arithmetic)

    def total(self, terms: Array, axis: int) -> Array:
        """The sum over the nodes. Terms that are not finite are left for `review` to judge."""
        arithmetic, result = self.demands.arithmetic, terms.sum(axis, keepdims=True)
        if arithmetic.finite(result).all():
            return result
        finite = arithmetic.finite(terms)
        rest = np.where(finite, terms, arithmetic.zeros(())).sum(axis, keepdims=True)
        return np.where(finite.any(axis, keepdims=True), rest, result)

    def accepts(self, terms: Terms, bits: int) -> bool:
        """The quick test, which a good rule passes."""
        ripple, ends = terms.worst(self.rule)
        self._reached = -ripple, -ends
        return ripple <= -_COARSE_SHARE * bits and ends <= -bits

    def fitted(self, bits: int, order: int) -> Rule:
        """A rule that should do for these bits and this order, going by what the last one gave.

        The digits grow in proportion to the nodes, and log|term| at an end like exp|s|.
        """
        own = self.demands.bits
        ripple, ends = (min(max(reached, 8), 2 * own) for reached in self._reached)
        spare = _BITS_PER_ORDER * min(order, 100) * math.sqrt(bits / 53)
        wanted = _COARSE_SHARE * bits + spare + 4 * (bits > own)
        # At the level of rounding the estimate says only that the rule is better still.
        finer = wanted / ripple if bits > own or ripple < own - 4 else 1
        reach = max(0, math.ceil(16 * math.log((bits + spare + 4) / ends)) / 16)
        return self.rule.finer(max(1, finer)).longer(reach)

    def review(self, terms: Terms, bits: int) -> Failure | bool:
        """True if all have converged; False after choosing a better rule; else who cannot."""
        errors, self.promising = self._measure(terms), False
        if (overflow := ~(self.mass < np.inf)).any():
            return self._give_up(overflow, "its terms overflow")
        edge = errors.edges.max(0)
        rough, cut = errors.ripple > -_COARSE_SHARE * bits, edge > -bits
        broken = errors.beside_holes > 5 - bits
        smooth = not (terms.sharp or broken.any())
        if smooth and not (rough | cut).any():
            heavy = errors.blurred > -_COARSE_SHARE * bits
            return self._give_up(heavy, "it is too singular at an end") if heavy.any() else True
        self._holes += not smooth and bool(broken.any())
        if self._holes > 3:
            return self._give_up(broken, "the integrand is not finite")
        rule = self._window(errors.terms, errors.edges, bits, terms.peaks)
        if rule is None:
            return self._give_up(cut, "the integrand does not fall off fast enough at an end")
        rough &= errors.ripple > edge + 1  # a tail cut short ripples by itself
        ripples = errors.ripple[rough]
        if not smooth:
            rule = rule.finer(2)
        elif ripples.size:
            if self._stagnates(float(ripples.max()), bits, len(rough) > 1):
                return self._give_up(rough, "the integrand is rough, or drowned in rounding")
            rule = rule.finer(self._refinement(errors.coarse[rough], ripples, bits))
        if len(rule.indices) < 12:
            rule = rule.finer(12 / len(rule.indices))
        rule = self._fold(rule, smooth)
        if not self._has_room(rule, terms, errors):
            cause = (
                f"{len(self.rule.indices):,} nodes do not resolve the integrand; "
                "if it has a peak, kink or pole inside the range, split the integral there"
            )
            return self._give_up(rough | broken | cut | terms.sharp, cause, ComputationError)
        self.promising = smooth and not cut.any() and ripples.max(initial=-np.inf) < _PROMISING
        self.rule = rule
        return False

    def _measure(self, terms: Terms) -> _Errors:
        """Terms that are not finite are holes, and count as zeros."""
        rule, (sizes, coarse) = self.rule, terms.detail(self.rule)
        self.mass, ripple, _ = terms.sums(rule)
        if terms.ignored is not None:
            sizes[:, terms.ignored] = self.mass[:, terms.ignored] = -np.inf
        beside = nothing = np.full(ripple.shape, -np.inf)
        if not self.mass.max() < np.inf:
            holes, neighbours = ~(sizes < np.inf), np.zeros(sizes.shape, dtype=bool)
            neighbours[..., 1:] = holes[..., :-1]
            neighbours[..., :-1] |= holes[..., 1:]
            sizes[holes] = -np.inf
            self.mass, beside = _total(sizes), _total(np.where(neighbours, sizes, -np.inf))
            self.mass[ripple == np.inf] = np.inf
        ends = blurred(rule, self.demands.arithmetic.bits, terms.exact_start)
        at_ends = _total(sizes[..., ends]) if ends.any() else nothing
        first = nothing if rule.folded else sizes[..., 0]
        scale, vanishing = envelope(self.mass), self.mass == -np.inf
        table = np.where(
            vanishing, -np.inf, [ripple, first, sizes[..., -1], at_ends, beside, coarse] - scale
        )
        if terms.floor is not None:
            table[0] = np.fmin(table[0], ripple - terms.floor)
        return _Errors(table[0], table[1:3], table[3], table[4], table[5], sizes - scale[..., None])

    def _has_room(self, rule: Rule, terms: Terms, errors: _Errors) -> bool:
        room = self.demands.budget // max(terms.lanes)
        if len(rule.indices) > room and self.demands.batched:
            raise CrowdedError
        if not (self.demands.arithmetic.native or terms.peaks) and (errors.ripple > -24).any():
            room = min(room, 2**14)  # no sign of convergence, and each further node is slow
        return len(rule.indices) <= min(limits.QUADRATURE_NODES, room) and rule.step >= 1e-13

    def _give_up(
        self, failing: Array, cause: str, kind: type[VerifadError] = UnresolvedError
    ) -> Failure:
        self.rule = self._start
        self.begin()
        return Failure(failing.any(0), kind(f"an integral does not converge: {cause}"))

    def _fold(self, rule: Rule, smooth: bool) -> Rule:
        """Try the folded map once on an even integrand that decays exponentially.

        Go back if it does not pay: the integrand may be even without being smooth at 0, as |u| is.
        """
        if self._foldable and smooth and not rule.folded and rule.high < rule.knee - 2:
            self._foldable, self._unfolded = False, rule
            return rule.centred(rule.shift - 0.5, rule.knee, folded=True)
        most = 1.3 * len(self._unfolded.indices) if self._unfolded else 6 * self.demands.bits
        if rule.folded and not (smooth and len(rule.indices) < most):
            self._foldable, self._ripples = False, []
            return self._unfolded or rule.centred(rule.shift, 12)._replace(step=0.125)
        return rule

    def _stagnates(self, ripple: float, bits: int, lifting: bool) -> bool:
        """Rounding noise does not shrink with the step, and a wider arithmetic is the cure."""
        self._ripples.append(ripple)
        if self.demands.patient or len(self._ripples) < 4 or not (lifting or ripple < -bits / 3):
            return False
        return ripple > self._ripples[-3] - 4

    def _refinement(self, coarse: Array, ripple: Array, bits: int) -> float:
        """The digits grow linearly with the node count: extrapolate from every 2nd and 4th node."""
        gain = coarse - ripple
        missing = ripple + _COARSE_SHARE * bits + 3
        factors = np.where(gain > 1, 1 + missing / (2 * np.maximum(gain, -ripple / 2)), 2)
        return float(np.clip(factors.max(), 1.15, 4))

    def _window(self, shares: Array, edges: Array, bits: int, peaks: list[int]) -> Rule | None:
        """Trim the negligible tails and extend the others. None if there is no more room."""
        rule, arithmetic = self.rule, self.demands.arithmetic
        s = rule.positions
        largest = np.fmax.reduce(shares, axis=(0, 1))
        if peaks:
            largest[peaks] = 0
        ends = _span(s, largest, bits)
        if bits < self.demands.bits:  # remember what full accuracy will need
            self._needed += map(rule.log_gap_at, _span(s, largest, self.demands.bits))
        room = 0.4 * min(arithmetic.max_exponent, 100 * self.demands.bits)
        heaviest = np.fmax.reduce(edges, axis=(1, 2)).tolist()
        for side, (outward, share) in enumerate(zip((-1, 1), heaviest, strict=True)):
            bound = rule.position_of(outward * room)
            ends[side] = outward * min(outward * ends[side], outward * bound)
            if share > -bits:
                if outward * (bound - ends[side]) < rule.step:
                    return None
                reach = math.log((bits + 12) / max(-share, 1))  # log|term| grows like exp|s|
                if share > -8:  # no sign of decay yet: double log u, to reach any scale soon
                    gap = rule.log_gap_at(ends[side])
                    reach = max(
                        reach, outward * (rule.position_of(gap + outward * abs(gap)) - ends[side])
                    )
                ends[side] += outward * min(
                    max(reach, 2 * rule.step), outward * (bound - ends[side])
                )
        rule = rule._replace(low=ends[0], high=ends[1])
        if not rule.infinite or rule.folded:
            return rule
        density = shares - log_stretch(self.rule)
        modes = s[density.argmax(-1)[self.mass > -np.inf]].tolist()
        if not modes or (min(modes) > 0.5 and min(modes) < 4 and max(modes) < rule.knee - 4):
            return rule
        lowest, highest = rule.log_gap_at(min(modes)), rule.log_gap_at(max(modes))
        return rule.centred(lowest - 2, min(highest - lowest, 60) + 10)
