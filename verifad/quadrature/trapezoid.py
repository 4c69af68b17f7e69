"""Adapt a trapezoid rule until every integrand that shares it has converged.

A review takes these steps: estimate the errors; stop if they are within the tolerance; move the
ends to where the tails are negligible; refine the step, unless the error is rounding noise; and
check that there is room. Before the samples are trusted, `see` makes room for hidden features.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.errors import (
    ComputationError,
    NonFiniteEndError,
    NonFiniteIntegrandError,
    RoundedEndError,
    UnresolvedError,
    VerifadError,
)
from verifad.quadrature import cuts
from verifad.quadrature.demands import CrowdedError, Demands
from verifad.quadrature.estimates import Estimates, estimate
from verifad.quadrature.features import Features
from verifad.quadrature.rules import Rule, log_stretch, samples
from verifad.quadrature.terms import Terms, blurred

# Halving the step squares the error. Dropping every other node must therefore cost at most half
# of the digits; asking for two thirds leaves room for a small, rough part of the integrand.
_COARSE_SHARE = 2 / 3

# A rule that has served a search is made this much finer for all the digits of float64. Tuned on
# the built-in models; the rule is judged all the same.
_SEARCH_TO_FULL = 2
_BITS_PER_ORDER = 0.55  # that high orders lose against the value; measured on the built-in models
_TAIL_BITS = 6  # a tail is kept this far below the tolerance, as its terms add up
_PROMISING = -1.5  # log2 of an error estimate from which the refinement can be predicted
_DECAYING_BITS = 8  # an end term this far down shows a decay that can be extrapolated
_LOCALISED = 8  # in log u, from a maximum to where the integrand has clearly fallen
_FEWEST_NODES, _LEAST_REFINEMENT = 12, 1.15
_GAUSS_NODES_PER_BIT = 3  # more suggest a singular end
_HOLE_BITS = 5  # by which the terms beside a hole may exceed the tolerance
_HOLE_REFINEMENTS = 3  # to move the nodes off a removable singularity
_SINGULAR_REFINEMENTS = 2  # a cut that is exact needs no more
_NOISE_BITS = 16  # an estimate this small should be falling fast
_GAIN_BITS = 4  # less than this from a refinement suggests rounding noise
_BATCH_CUTS = 12  # past these, fewer points at a time are faster
# Without this many bits at so many nodes there is no sign of convergence, and gmpy2 is slow.
_SIGN_BITS, _SLOW_NODES = 24, 2**14
_FARTHEST = 1e6  # log u; an integrand like u**-0.9999 needs that
_LEAST_FALL = 1e-6  # bits from one node to the next; rounding makes less
_SLOW_TAIL = (
    "it may converge, but as slowly as that of 1 / (t log(t)**2), so that no node reaches its end; "
    "integrate over log(t) instead"
)
_NOT_FINITE = "the integrand is not finite"
_OSCILLATING = (
    "the integrand oscillates, and falls off too slowly for the nodes to follow it; such a tail "
    "must be a sum of products of sines with linear phases, or of single Bessel functions, times "
    "elementary functions"
)


@dataclass
class Failure:
    lanes: Any
    error: VerifadError


def _span(s: Array, largest: Array, bits: int) -> list[float]:
    """The positions past which the terms, by log2 of their largest share, are negligible."""
    level, ends = bits + _TAIL_BITS, []
    if not (counting := (largest > -level).nonzero()[0]).size:
        return [s[0], s[-1]]
    for inner, outward in ((counting[0], -1), (counting[-1], 1)):
        outer = min(max(inner + outward, 0), len(s) - 1)
        near, far = -float(largest[inner]), -float(largest[outer])
        # log|term| grows like exp|s|. The share is rounded up to eighths, so that rules recur.
        share = (
            math.log(level / near) / math.log(far / near)
            if _DECAYING_BITS < near < far < 1e6
            else 1
        )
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
        self._reach: list[float] = []
        """Likewise for the features that must stay within the nodes."""
        self._noise: Array | None = None
        """As last measured, if it mattered. It changes little from one Newton step to the next."""
        self._is_singular = False
        """It is cut at a singular point, which more bits would not locate any better."""
        self.surveyed: Rule | None = None
        """A rule that is known to miss no feature at the present inputs."""
        self.promising = False
        """The last review only refined a rule that had a few digits, as will do for a search."""
        self.begin()

    def begin(self, bits: int = 0) -> None:
        """Start a round of adaptation, which a failure undoes."""
        if bits == self.demands.bits and self._needed:
            self.rule, self._needed = self._for_all_digits(), []
        self._start, self._start_reach, self.surveyed = self.rule, self._reach, None
        self._has_old_cuts = bool(self.rule.cuts)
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

    def see(self, rule: Rule, found: Features, terms: Terms) -> Failure | bool:
        """True if `rule` resolves these features; False after choosing one that does better."""
        if not len((found := cuts.unresolved(rule, found)).places):
            return True
        everyone = np.ones((1, sum(terms.lanes)), dtype=bool)
        if self._has_old_cuts:  # they were for other inputs
            self.rule, self._reach, self._has_old_cuts = Rule.probe(rule.infinite), [], False
            return False
        better, reach = cuts.seeing(rule, found) if not np.isnan(found.widths).any() else (rule, [])
        if better.pieces > _BATCH_CUTS and self.demands.batched:
            raise CrowdedError
        if better == rule or better.pieces > cuts.MOST_CUTS or not self._has_room(better, terms):
            if self.demands.batched:
                raise CrowdedError
            cause = "the integrand has too many narrow peaks or steps, or one too narrow to locate"
            return self._give_up(
                everyone, self._unless_oscillating(rule, terms, cause), ComputationError
            )
        self._reach = reach + (self._reach if bool(better.cuts) == bool(rule.cuts) else [])
        self.rule, self._ripples, self.promising, self._foldable = better, [], False, False
        self._needed, self._unfolded = [], None
        self._is_singular |= bool((found.widths == 0).any())
        return False

    def review(self, terms: Terms, bits: int) -> Failure | bool:
        """True if all have converged; False after choosing a better rule; else who cannot."""
        found, self.promising = estimate(self.rule, terms), False
        self.mass = found.mass
        if (overflow := ~(found.mass < np.inf)).any():
            return self._give_up(overflow, "its terms overflow")
        if self._is_singular and found.hollow.any():  # it is the edge of the integrand's domain
            return self._give_up(found.hollow, _NOT_FINITE, NonFiniteIntegrandError)
        edge = found.edges.max(0)
        rough, cut = found.ripple > -_COARSE_SHARE * bits, edge > -bits
        broken = found.beside_holes > _HOLE_BITS - bits
        if not (rough | cut | broken).any():
            return self._finish(found, terms, bits)
        self._holes += bool(broken.any()) + _HOLE_REFINEMENTS * bool((broken & found.hollow).any())
        if self._holes > _HOLE_REFINEMENTS:
            kind = NonFiniteEndError if self._at_end(terms) else NonFiniteIntegrandError
            return self._give_up(broken, _NOT_FINITE, kind)
        if (rule := self._window(found, bits, terms.oscillates)) is None:
            return self._too_slow(cut, terms, found, bits)
        rough &= found.ripple > edge + 1  # a tail cut short ripples by itself
        if rough.any() and (drowned := rough & self._drowned(found, rough, terms)).any():
            if (failing := drowned & ~np.asarray(terms.accepts_noise)).any():
                return self._give_up(failing, "the integrand is drowned in rounding")
            if not ((rough := rough & ~drowned) | cut | broken).any():
                return self._finish(found, terms, bits)
        rule = self._fold(
            self._refined(rule, found, rough, bool(broken.any()), bits), not broken.any()
        )
        is_hopeless = self._is_singular and len(self._ripples) + self._holes > _SINGULAR_REFINEMENTS
        if is_hopeless or not self._has_room(rule, terms, found):
            return self._too_rough(rough | broken | cut, terms)
        worst = found.ripple[rough].max(initial=-np.inf)
        self.rule, self.promising = rule, not (broken | cut).any() and worst < _PROMISING
        return False

    def _finish(self, found: Estimates, terms: Terms, bits: int) -> Failure | bool:
        if (
            heavy := found.blurred > -np.where(terms.accepts_noise, 1 / 2, _COARSE_SHARE) * bits
        ).any():
            return self._give_up(heavy, "it is too singular at an end", RoundedEndError)
        return True

    def _at_end(self, terms: Terms) -> bool:
        """Whether nodes round onto an end, so that more bits would let them get closer."""
        return bool(blurred(self.rule, self.demands.arithmetic.bits, terms.exact_start).any())

    def _too_slow(self, failing: Array, terms: Terms, found: Estimates, bits: int) -> Failure:
        is_heavy = found.edges > -bits
        if terms.oscillates and self.rule.infinite and not is_heavy[0].any():
            return self._give_up(failing, _OSCILLATING, ComputationError)
        density = found.terms - log_stretch(self.rule)  # by the logarithm of the distance
        falls = np.array([density[..., 1] - density[..., 0], density[..., -2] - density[..., -1]])
        if (falls > _LEAST_FALL)[is_heavy].all():
            return self._give_up(failing, _SLOW_TAIL, claim="an integral cannot be computed")
        return self._give_up(failing, "the integrand does not fall off fast enough at an end")

    def _too_rough(self, failing: Array, terms: Terms) -> Failure:
        cause = (
            f"{self.rule.size:,} nodes do not resolve the integrand, "
            "which may have a pole or a singular point inside the range"
        )
        return self._give_up(
            failing, self._unless_oscillating(self.rule, terms, cause), ComputationError
        )

    @staticmethod
    def _unless_oscillating(rule: Rule, terms: Terms, cause: str) -> str:
        return _OSCILLATING if terms.oscillates and rule.infinite else cause

    def _drowned(self, found: Estimates, rough: Array, terms: Terms) -> Any:
        """Where the error estimate is rounding noise, which no finer step would shrink."""
        self._ripples.append(worst := float(found.ripple[rough].max()))
        stagnates = len(self._ripples) > 1 and worst > self._ripples[-2] - _GAIN_BITS
        stagnates |= bool(
            (
                rough & (found.ripple < -_NOISE_BITS) & (found.coarse < found.ripple + _GAIN_BITS)
            ).any()
        )
        error, known = found.ripple + found.scale, self._noise
        if known is None or known.shape != error.shape or not (error < known)[rough].all():
            if not terms.noise or not (stagnates or known is not None):
                return False
            known = terms.noise()
        self._noise = known if (error < known)[rough].any() else None
        self._reached = _COARSE_SHARE * self.demands.bits, self._reached[1]
        return error < known

    def _refined(self, rule: Rule, found: Estimates, rough: Array, broken: bool, bits: int) -> Rule:
        if broken:
            rule = rule.finer(2)
        elif rough.any():
            rule = rule.finer(self._refinement(found.coarse[rough], found.ripple[rough], bits))
        if rule.is_gauss and (broken or rule.size > _GAUSS_NODES_PER_BIT * self.demands.bits):
            self._ripples = []
            return Rule.probe(False)
        return rule if rule.size >= _FEWEST_NODES else rule.finer(_FEWEST_NODES / rule.size)

    def _has_room(self, rule: Rule, terms: Terms, found: Estimates | None = None) -> bool:
        room = self.demands.budget // max(terms.lanes)
        if rule.size > room and self.demands.batched:
            raise CrowdedError
        if found and not self.demands.arithmetic.native and (found.ripple > -_SIGN_BITS).any():
            room = min(room, _SLOW_NODES * rule.pieces)
        return rule.size <= min(limits.QUADRATURE_NODES, room) and rule.step >= 1e-13

    def _give_up(
        self,
        failing: Array,
        cause: str,
        kind: type[VerifadError] = UnresolvedError,
        claim: str = "an integral does not converge",
    ) -> Failure:
        if self._is_singular and not issubclass(kind, NonFiniteIntegrandError):
            kind, cause = ComputationError, "the integrand is singular inside the range"
        self.rule, self._reach, self._is_singular = self._start, self._start_reach, False
        self.begin()
        return Failure(failing.any(0), kind(f"{claim}: {cause}"))

    def _fold(self, rule: Rule, smooth: bool) -> Rule:
        """Try the folded map once on an even integrand that decays exponentially.

        Go back if it does not pay: the integrand may be even without being smooth at 0, as |u| is.
        """
        if (
            self._foldable
            and smooth
            and rule.on_half_line
            and not rule.folded
            and rule.high < rule.knee - 2
        ):
            self._foldable, self._unfolded = False, rule
            return rule.centred(rule.shift - 0.5, rule.knee, folded=True)
        most = 1.3 * len(self._unfolded.indices) if self._unfolded else 6 * self.demands.bits
        if rule.folded and not (smooth and len(rule.indices) < most):
            self._foldable, self._ripples = False, []
            return self._unfolded or rule.centred(rule.shift, 12)._replace(step=0.125)
        return rule

    def _refinement(self, coarse: Array, ripple: Array, bits: int) -> float:
        """The digits grow linearly with the node count: extrapolate from every 2nd and 4th node."""
        gain = coarse - ripple
        missing = ripple + _COARSE_SHARE * bits + 3
        factors = np.where(gain > 1, 1 + missing / (2 * np.maximum(gain, -ripple / 2)), 2)
        return float(min(max(factors.max(), _LEAST_REFINEMENT ** len(self._ripples)), 4))

    def _window(self, found: Estimates, bits: int, oscillates: bool) -> Rule | None:
        """Trim the negligible tails and extend the others. None if there is no more room."""
        if self.rule.is_gauss:
            return self.rule
        rule, largest = self.rule, np.fmax.reduce(found.terms, axis=(0, 1))
        ends = _span(rule.positions, largest, bits)
        if bits < self.demands.bits:  # remember what full accuracy will need
            self._needed += map(rule.log_gap_at, _span(rule.positions, largest, self.demands.bits))
        ends += map(rule.position_of, self._reach)
        ends = [min(ends), max(ends)]
        # The sine of a huge number takes as many bits as that has.
        farthest = min(
            0.4 * self.demands.arithmetic.max_exponent,
            40 * self.demands.bits if oscillates else _FARTHEST,
        )
        heaviest = np.fmax.reduce(found.edges, axis=(1, 2)).tolist()
        for side, (outward, share) in enumerate(zip((-1, 1), heaviest, strict=True)):
            bound = rule.position_of(outward * farthest)
            ends[side] = outward * min(outward * ends[side], outward * bound)
            if share > -bits:
                if (room := outward * (bound - ends[side])) < rule.step:
                    return None
                ends[side] += outward * min(self._extension(ends[side], outward, share, bits), room)
        return self._centred(rule._replace(low=ends[0], high=ends[1]), found)

    def _extension(self, end: float, outward: int, share: float, bits: int) -> float:
        """How far to go on from an end whose term has this share; log|term| grows like exp|s|."""
        rule, reach = self.rule, math.log((bits + 2 * _TAIL_BITS) / max(-share, 1))
        if share > -_DECAYING_BITS:  # double log u, to reach any scale soon
            gap = rule.log_gap_at(end)
            reach = max(reach, outward * (rule.position_of(gap + outward * abs(gap)) - end))
        return max(reach, 2 * rule.step)

    def _centred(self, rule: Rule, found: Estimates) -> Rule:
        """Put the even part of the half line's map where the integrands have their maxima."""
        if not rule.on_half_line or rule.folded:
            return rule
        density, s = found.terms - log_stretch(self.rule), self.rule.positions
        tops, gaps = density.argmax(-1), self.rule.log_gap(s)
        bulk = np.where(density > density.max(-1, keepdims=True) - _GAIN_BITS, gaps, np.nan)
        sides = gaps[tops] - np.fmin.reduce(bulk, -1), np.fmax.reduce(bulk, -1) - gaps[tops]
        modes = s[tops[np.minimum(*sides) < _LOCALISED]].tolist()  # a power has no scale of its own
        if not modes or (0.5 < min(modes) < 4 and max(modes) < rule.knee - 4):
            return rule
        scales = [rule.log_gap_at(min(modes)), rule.log_gap_at(max(modes)), *self._reach[1::2]]
        return rule.centred(min(scales) - 2, min(max(scales) - min(scales), 60) + 10)
