"""Adapt a trapezoid rule until every integrand that shares it has converged."""

import math
from dataclasses import dataclass, replace

import numpy as np

from verifad import limits
from verifad.arithmetic import Arithmetic, Array
from verifad.errors import ComputationError, UnresolvedError, VerifadError
from verifad.numerics.rules import Rule, samples
from verifad.numerics.run import CrowdedError, Run

# Halving the step squares the error. Dropping every other node must therefore cost at most half
# of the digits; asking for two thirds leaves room for a small, rough part of the integrand.
_COARSE_SHARE = 2 / 3
_DIVERGES = "an integral does not converge: "


@dataclass
class Terms:
    """Weight times integrand, with the axes (order, lane, node)."""

    values: Array
    floor: Array | None = None
    """log2 of a size by (order, lane) that errors may be measured against instead."""
    peaks: Array | None = None
    """Nodes next to the maximum of an exponent, which the rule must keep."""
    sharp: bool = False
    """Such a maximum lies unresolved between two nodes."""
    exact_start: bool = True


@dataclass
class Failure:
    lanes: Array
    error: VerifadError


def total(arithmetic: Arithmetic, terms: Array, axis: int) -> Array:
    """The sum over the nodes. Terms that are not finite are left for `review` to judge."""
    result = terms.sum(axis, keepdims=True)
    if arithmetic.rigorous or arithmetic.finite(result).all():
        return result
    finite = arithmetic.finite(terms)
    rest = np.where(finite, terms, arithmetic.zeros(())).sum(axis, keepdims=True)
    return np.where(finite.any(axis, keepdims=True), rest, result)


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


class Quadrature:
    def __init__(self, run: Run, rule: Rule) -> None:
        self.run, self.rule = run, rule
        self.begin()

    def begin(self) -> None:
        """Start a round of adaptation, which a failure undoes."""
        self._start = self.rule
        self._ripples: list[float] = []
        self._holes = 0

    def samples(self) -> tuple[Array, Array]:
        return samples(self.rule, self.run.arithmetic)

    def review(self, terms: Terms, bits: int, lanes: int) -> Failure | bool:
        """True if all have converged; False after choosing a better rule; else who cannot."""
        arithmetic, values = self.run.arithmetic, terms.values
        sizes, holes = abs(values), None
        mass = sizes.sum(-1)
        if not arithmetic.finite(mass).all():
            holes = ~arithmetic.finite(values)
            values = np.where(holes, arithmetic.zeros(()), values)
            sizes = abs(values)
            mass = sizes.sum(-1)
        self.mass = arithmetic.log2(mass)
        scale = envelope(self.mass)
        if terms.floor is not None:
            scale = np.fmax(scale, terms.floor)
        ripple = arithmetic.log2(values[..., ::2].sum(-1) - values[..., 1::2].sum(-1)) - scale
        edges = arithmetic.log2(sizes[..., :: sizes.shape[-1] - 1]) - scale[..., None]
        rough, cut = ripple > -_COARSE_SHARE * bits, edges > -bits
        broken = np.zeros_like(rough)
        if holes is not None:
            beside = np.zeros_like(holes)
            beside[..., 1:] = holes[..., :-1]
            beside[..., :-1] |= holes[..., 1:]
            broken = arithmetic.log2((sizes * beside).sum(-1)) - scale > 5 - bits
            self._holes += bool(broken.any())
            if self._holes > 3:
                return self._give_up(
                    broken, UnresolvedError(_DIVERGES + "the integrand is not finite")
                )
        if not (rough.any() or cut.any() or broken.any() or terms.sharp):
            return self._check_ends(sizes, scale, bits, terms.exact_start)

        shares = arithmetic.log2(sizes) - scale[..., None]
        rule = self._window(shares, edges, bits, terms.peaks)
        if rule is None:
            cause = "the integrand does not fall off fast enough at an end of the range"
            return self._give_up(cut.any(-1), UnresolvedError(_DIVERGES + cause))
        rough &= ripple > edges.max(-1) + 1  # a tail cut short ripples by itself
        if terms.sharp or broken.any():
            rule = rule.finer(2)
        elif rough.any():
            worst = float(ripple[rough].max())
            if self._stagnates(worst, bits, len(values) > 1):
                cause = "the integrand is rough, or drowned in rounding"
                return self._give_up(rough, UnresolvedError(_DIVERGES + cause))
            rule = rule.finer(self._refinement(values[rough], scale[rough], ripple[rough], bits))
        if len(rule.indices) < 12:
            rule = rule.finer(12 / len(rule.indices))
        count = len(rule.indices)
        if count * lanes > self.run.budget and self.run.batched:
            raise CrowdedError
        if count > min(limits.QUADRATURE_NODES, self.run.budget // lanes) or rule.step < 1e-13:
            cause = (
                f"{len(self.rule.indices):,} nodes do not resolve the integrand; "
                "if it has a peak, kink or pole inside the range, split the integral there"
            )
            stuck = rough | broken | cut.any(-1) | terms.sharp
            return self._give_up(stuck, ComputationError(_DIVERGES + cause))
        self.rule = rule
        return False

    def _give_up(self, failing: Array, error: VerifadError) -> Failure:
        self.rule = self._start
        self.begin()
        return Failure(failing.any(0), error)

    def _check_ends(
        self, sizes: Array, scale: Array, bits: int, exact_start: bool
    ) -> Failure | bool:
        """Nodes that round onto an end of the range must carry no weight."""
        if self.rule.infinite and exact_start:
            return True
        gap, blur = (
            self.rule.log_gap(self.rule.positions),
            (self.run.arithmetic.bits - 3) * math.log(2),
        )
        blurred = (gap < -blur) & (not exact_start) | (gap > blur) & (not self.rule.infinite)
        if not blurred.any():
            return True
        heavy = (
            self.run.arithmetic.log2(sizes[..., blurred].sum(-1)) - scale > -_COARSE_SHARE * bits
        )
        if not heavy.any():
            return True
        return self._give_up(heavy, UnresolvedError(_DIVERGES + "it is too singular at an end"))

    def _stagnates(self, ripple: float, bits: int, lifting: bool) -> bool:
        """Rounding noise does not shrink with the step, and a wider arithmetic is the cure."""
        self._ripples.append(ripple)
        if self.run.patient or len(self._ripples) < 4 or not (lifting or ripple < -bits / 3):
            return False
        return ripple > self._ripples[-3] - 4

    def _refinement(self, values: Array, scale: Array, ripple: Array, bits: int) -> float:
        """The digits grow linearly with the node count: extrapolate from every 2nd and 4th node."""
        quarters = [values[:, start::4].sum(-1) for start in range(4)]
        coarse = abs(quarters[0] - quarters[2]) + abs(quarters[1] - quarters[3])
        gain = self.run.arithmetic.log2(coarse) - scale - ripple
        missing = ripple + _COARSE_SHARE * bits + 3
        factors = np.where(gain > 1, 1 + missing / (2 * np.maximum(gain, -ripple / 2)), 2)
        return float(np.clip(factors.max(), 1.15, 4))

    def _window(self, shares: Array, edges: Array, bits: int, peaks: Array | None) -> Rule | None:
        """Trim the negligible tails and extend the others. None if there is no more room."""
        rule, arithmetic = self.rule, self.run.arithmetic
        s = rule.positions
        keep = (shares > -self.run.bits - 6).any((0, 1))
        if peaks is not None:
            keep |= peaks
        first, last = np.flatnonzero(keep)[[0, -1]]
        ends = [float(s[max(first - 1, 0)]), float(s[min(last + 1, len(s) - 1)])]
        room = 0.6 * min(arithmetic.max_exponent, 100 * self.run.bits)
        for side, outward in enumerate((-1, 1)):
            share = np.fmax.reduce(edges[..., side], axis=None)
            if share > -bits:
                bound = rule.position_of(outward * room)
                if outward * (bound - ends[side]) < rule.step:
                    return None
                reach = math.log((bits + 12) / max(-share, 1))  # log|term| grows like exp|s|
                ends[side] += outward * min(
                    max(reach, 2 * rule.step), outward * (bound - ends[side])
                )
        rule = replace(rule, low=ends[0], high=ends[1])
        if not rule.infinite:
            return rule
        density = np.nan_to_num(shares, nan=-np.inf) - np.log2(
            1 + np.exp(-s) + np.exp(s - rule.knee)
        )
        modes = s[density.argmax(-1)[shares.max(-1) > -np.inf]]
        if not modes.size or (0.5 < modes.min() < 4 and modes.max() < rule.knee - 4):
            return rule
        lowest, highest = rule.log_gap(np.array([modes.min(), modes.max()]))
        return rule.centred(lowest - 2, min(highest - lowest, 60) + 10)
