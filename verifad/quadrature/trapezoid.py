"""Adapt a trapezoid rule until every integrand that shares it has converged."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.errors import ComputationError, UnresolvedError, VerifadError
from verifad.quadrature.demands import CrowdedError, Demands
from verifad.quadrature.rules import Rule, samples

# Halving the step squares the error. Dropping every other node must therefore cost at most half
# of the digits; asking for two thirds leaves room for a small, rough part of the integrand.
_COARSE_SHARE = 2 / 3


@dataclass
class Terms:
    """The integrands that share a rule."""

    blocks: list[Array]
    """Each with the axes (order, lane, node). Results join them along the lanes."""
    exact_start: bool
    floor: Array | None = None
    """log2 of a size by (order, lane) that ripples may be held against, lest noise never settle."""
    peaks: list[int] = field(default_factory=list)
    """Nodes next to a feature that the integrand may hide, which the rule must keep."""
    sharp: bool = False
    """Such a feature lies unresolved between two nodes."""


@dataclass
class Failure:
    lanes: Any
    error: VerifadError


def envelope(sizes: Array) -> Array:
    """log2 sizes by order, each raised to the geometric mean of its neighbours."""
    if len(sizes) < 3:
        return sizes
    between = sizes.copy()
    between[1:-1] = (sizes[:-2] + sizes[2:]) / 2
    if len(sizes) > 3:
        trend = 1.5 * sizes[-2] - 0.5 * sizes[-4]
        between[-1] = np.where(np.isfinite(trend), trend, sizes[-1])
    return np.fmax(sizes, between)


def _weighted(values: Array, weights: Array) -> Array:
    return np.einsum("...n,n->...", values, weights)


@lru_cache(maxsize=32)
def _blurred(rule: Rule, bits: int, exact_start: bool) -> Array:
    gap, blur = rule.log_gap(rule.positions), (bits - 3) * math.log(2)
    return np.flatnonzero((gap < -blur) & (not exact_start) | (gap > blur) & (not rule.infinite))


class Quadrature:
    def __init__(self, demands: Demands, rule: Rule, foldable: bool = False) -> None:
        self.demands, self.rule, self._foldable = demands, rule, foldable
        self._unfolded: Rule | None = None
        self._needed: list[float] = []
        self.begin()

    def begin(self, bits: int = 0) -> None:
        """Start a round of adaptation, which a failure undoes."""
        if (
            self._needed and bits == self.demands.bits
        ):  # take back the tails trimmed for fewer digits
            ends = [self.rule.low, self.rule.high, *map(self.rule.position_of, self._needed)]
            self.rule, self._needed = replace(self.rule, low=min(ends), high=max(ends)), []
        self._start = self.rule
        self._ripples: list[float] = []
        self._holes = 0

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

    def review(self, terms: Terms, bits: int) -> Failure | bool:
        """True if all have converged; False after choosing a better rule; else who cannot."""
        arithmetic, blocks = self.demands.arithmetic, terms.blocks
        if blocks[0].size < 10_000:
            blocks = [np.concatenate(blocks, axis=1)]
        measures, beside_holes = self._measure(blocks, terms.exact_start), None
        if not (measures[0] < np.inf).all():
            blocks, beside_holes = self._fill_holes(np.concatenate(blocks, axis=1))
            measures = self._measure(blocks, terms.exact_start)
            if not (measures[0] < np.inf).all():
                self.mass = measures[0]
                return self._give_up(~(self.mass < np.inf), "its terms overflow")
        self.mass = measures[0]
        scale = envelope(self.mass)
        ripple, *edges, blurred = measures[1:] - scale
        if terms.floor is not None:
            ripple = np.fmin(ripple, measures[1] - terms.floor)
        if self.rule.folded:
            edges[0] = np.full_like(ripple, -np.inf)
        edge = np.fmax(*edges)
        rough, cut = ripple > -_COARSE_SHARE * bits, edge > -bits
        broken = cut & False if beside_holes is None else beside_holes - scale > 5 - bits
        if not ((rough | cut | broken).any() or terms.sharp):
            heavy = blurred > -_COARSE_SHARE * bits
            return self._give_up(heavy, "it is too singular at an end") if heavy.any() else True
        self._holes += bool(broken.any())
        if self._holes > 3:
            return self._give_up(broken, "the integrand is not finite")

        values = np.concatenate(blocks, axis=1) * self.samples()[1]
        rule = self._window(arithmetic.log2(values) - scale[..., None], edges, bits, terms.peaks)
        if rule is None:
            return self._give_up(cut, "the integrand does not fall off fast enough at an end")
        rough &= ripple > edge + 1  # a tail cut short ripples by itself
        if terms.sharp or broken.any():
            rule = rule.finer(2)
        elif rough.any():
            if self._stagnates(float(ripple[rough].max()), bits, len(values) > 1):
                return self._give_up(rough, "the integrand is rough, or drowned in rounding")
            rule = rule.finer(self._refinement(values[rough], scale[rough], ripple[rough], bits))
        if len(rule.indices) < 12:
            rule = rule.finer(12 / len(rule.indices))
        rule = self._fold(
            rule, smooth=not (broken.any() or terms.sharp), final=bits == self.demands.bits
        )
        room = self.demands.budget // max(block.shape[1] for block in terms.blocks)
        if len(rule.indices) > room and self.demands.batched:
            raise CrowdedError
        if not (arithmetic.native or terms.peaks) and (ripple > -24).any():
            room = min(room, 2**14)  # no sign of convergence, and each further node is slow
        if len(rule.indices) > min(limits.QUADRATURE_NODES, room) or rule.step < 1e-13:
            cause = (
                f"{len(self.rule.indices):,} nodes do not resolve the integrand; "
                "if it has a peak, kink or pole inside the range, split the integral there"
            )
            return self._give_up(rough | broken | cut | terms.sharp, cause, ComputationError)
        self.rule = rule
        return False

    def _measure(self, blocks: list[Array], exact_start: bool) -> Array:
        """log2, by (order, lane), of: the sum of |terms|, the change on dropping every other node,
        the first and the last term, and the terms whose nodes round onto an end of the range."""
        arithmetic, weights = self.demands.arithmetic, self.samples()[1]
        alternating, blurred = weights.copy(), _blurred(self.rule, arithmetic.bits, exact_start)
        alternating[1::2] *= -1
        parts = []
        for block in blocks:
            sizes = abs(block)
            parts.append(
                [
                    _weighted(sizes, weights),
                    abs(_weighted(block, alternating)),
                    sizes[..., 0] * weights[:1],
                    sizes[..., -1] * weights[-1:],
                    _weighted(sizes[..., blurred], weights[blurred])
                    if blurred.size
                    else sizes[..., 0] * 0,
                ]
            )
        return arithmetic.log2(np.concatenate(parts, axis=2))

    def _fill_holes(self, values: Array) -> tuple[list[Array], Array]:
        """Zeros for the terms that are not finite, and log2 of the terms next to them."""
        arithmetic = self.demands.arithmetic
        holes = ~arithmetic.finite(values * self.samples()[1])
        values, beside = np.where(holes, arithmetic.zeros(()), values), np.zeros_like(holes)
        beside[..., 1:] = holes[..., :-1]
        beside[..., :-1] |= holes[..., 1:]
        return [values], arithmetic.log2(_weighted(abs(values) * beside, self.samples()[1]))

    def _give_up(
        self, failing: Array, cause: str, kind: type[VerifadError] = UnresolvedError
    ) -> Failure:
        self.rule = self._start
        self.begin()
        return Failure(failing.any(0), kind(f"an integral does not converge: {cause}"))

    def _fold(self, rule: Rule, smooth: bool, final: bool) -> Rule:
        """Try the folded map once on an even integrand that decays exponentially.

        Go back if it does not pay: the integrand may be even without being smooth at 0, as |u| is.
        """
        if self._foldable and smooth and final and not rule.folded and rule.high < rule.knee - 2:
            self._foldable, self._unfolded = False, rule
            return rule.centred(rule.shift + 0.5, rule.knee, folded=True)
        most = 1.3 * len(self._unfolded.indices) if self._unfolded else 6 * self.demands.bits
        if rule.folded and not (smooth and len(rule.indices) < most):
            self._foldable, self._ripples = False, []
            return self._unfolded or replace(rule.centred(rule.shift - 1, 12), step=0.125)
        return rule

    def _stagnates(self, ripple: float, bits: int, lifting: bool) -> bool:
        """Rounding noise does not shrink with the step, and a wider arithmetic is the cure."""
        self._ripples.append(ripple)
        if self.demands.patient or len(self._ripples) < 4 or not (lifting or ripple < -bits / 3):
            return False
        return ripple > self._ripples[-3] - 4

    def _refinement(self, values: Array, scale: Array, ripple: Array, bits: int) -> float:
        """The digits grow linearly with the node count: extrapolate from every 2nd and 4th node."""
        quarters = [values[:, start::4].sum(-1) for start in range(4)]
        coarse = abs(quarters[0] - quarters[2]) + abs(quarters[1] - quarters[3]) * int(
            not self.rule.folded
        )
        gain = self.demands.arithmetic.log2(coarse) - scale - ripple
        missing = ripple + _COARSE_SHARE * bits + 3
        factors = np.where(gain > 1, 1 + missing / (2 * np.maximum(gain, -ripple / 2)), 2)
        return float(np.clip(factors.max(), 1.15, 4))

    def _window(
        self, shares: Array, edges: list[Array], bits: int, peaks: list[int]
    ) -> Rule | None:
        """Trim the negligible tails and extend the others. None if there is no more room."""
        rule, arithmetic = self.rule, self.demands.arithmetic
        s = rule.positions
        largest = np.fmax.reduce(shares, axis=(0, 1))
        largest[peaks] = 0

        def span(accuracy: int) -> list[float]:
            first, last = np.flatnonzero(largest > -accuracy - 6)[[0, -1]]
            return [float(s[max(first - 1, 0)]), float(s[min(last + 1, len(s) - 1)])]

        ends = span(bits)
        if bits < self.demands.bits:  # remember what full accuracy will need
            self._needed += rule.log_gap(np.array(span(self.demands.bits))).tolist()
        room = 0.4 * min(arithmetic.max_exponent, 100 * self.demands.bits)
        for side, outward in enumerate((-1, 1)):
            share = np.fmax.reduce(edges[side], axis=None)
            bound = rule.position_of(outward * room)
            ends[side] = outward * min(outward * ends[side], outward * bound)
            if share > -bits:
                if outward * (bound - ends[side]) < rule.step:
                    return None
                reach = math.log((bits + 12) / max(-share, 1))  # log|term| grows like exp|s|
                if share > -8:  # no sign of decay yet: double log u, to reach any scale soon
                    gap = float(rule.log_gap(np.array(ends[side])))
                    reach = max(
                        reach, outward * (rule.position_of(gap + outward * abs(gap)) - ends[side])
                    )
                ends[side] += outward * min(
                    max(reach, 2 * rule.step), outward * (bound - ends[side])
                )
        rule = replace(rule, low=ends[0], high=ends[1])
        if not rule.infinite or rule.folded:
            return rule
        density = shares - np.log2(1 + np.exp(-s) + np.exp(s - rule.knee))
        modes = s[density.argmax(-1)[self.mass > -np.inf]]
        if not modes.size:
            return rule
        if 0.5 < modes.min() < 4 and modes.max() < rule.knee - 4:
            return rule
        lowest, highest = rule.log_gap(np.array([modes.min(), modes.max()]))
        return rule.centred(lowest - 2, min(highest - lowest, 60) + 10)
