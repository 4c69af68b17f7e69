"""The integrands that share a rule, and the sums of their terms that a review judges it by."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.quadrature.gauss import gauss
from verifad.quadrature.rules import Rule, samples

PATTERNS = ("alternating", "ends", "even", "odd")


@lru_cache(maxsize=64)
def blurred(rule: Rule, bits: int, exact_start: bool) -> Array:
    """Which nodes round onto an end of the range."""
    gap, blur = rule.log_gap(rule.positions), (bits - 3) * math.log(2)
    result = np.zeros((rule.pieces, len(gap)), dtype=bool)
    gap = gap * (not rule.is_gauss)
    result[0] |= (gap < -blur) & (not exact_start)
    result[-1] |= (gap > blur) & (not rule.infinite)
    return result.ravel()


@lru_cache(maxsize=64)
def signs(rule: Rule, bits: int, exact_start: bool) -> Array:
    """Factors 1, -1 and 0 for a trapezoid rule's terms, by (pattern, node).

    The alternating sum is the change on dropping every other node, and the even and odd ones make
    up the change on doing so again. The ends are the outermost nodes and the blurred ones.
    """
    result = np.zeros((len(PATTERNS), len(rule.indices), rule.pieces))
    alternating, ends, even, odd = result
    alternating[::2], alternating[1::2], even[::4], even[2::4] = 1, -1, 1, -1
    ends[:], ends[-1] = blurred(rule, bits, exact_start).reshape(rule.pieces, -1).T, 1
    if not rule.folded:
        ends[0], odd[1::4], odd[3::4] = 1, 1, -1
    return result.swapaxes(1, 2).reshape(len(PATTERNS), -1)


@lru_cache(maxsize=64)
def patterns(rule: Rule, arithmetic: Arithmetic, exact_start: bool) -> Array:
    """The weights of those sums, for any rule."""
    weights, zeros = samples(rule, arithmetic)[1], arithmetic.zeros((rule.size,))
    if rule.is_gauss:
        sums = gauss(rule.size, arithmetic)
        return np.array([sums.top, zeros, sums.middle, zeros])
    factors = signs(rule, arithmetic.bits, exact_start)
    return np.where(factors > 0, weights, np.where(factors < 0, -weights, zeros))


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


class Terms:
    """Results are log2 of sizes, with the integrands joined along the lanes.

    A term that is not finite is a hole. A sum with signs leaves holes out; one of sizes shows them.
    """

    def __init__(self, arithmetic: Arithmetic, blocks: list[Array]) -> None:
        self.arithmetic, self.blocks = arithmetic, blocks
        """The integrands, each by (order, lane, node)."""
        self.lanes = [block.shape[1] for block in blocks]
        self.exact_start = False
        """The range starts at exactly 0."""
        self.ignored: Array | None = None
        """The lanes that have failed already."""
        self.floor: Any = -np.inf
        """By order, on a first axis: a lane with less mass than this does not matter."""
        self.oscillates = False
        """The formula of an integrand has a periodic function of the abscissa."""
        self.noise: Callable[[], Array] | None = None
        """Measures the sum of the terms' rounding errors, by (order, lane)."""
        self.accepts_noise: Any = False
        """By lane, whether an integral that is only as accurate as that will do."""
        self._measured: Array | None = None

    def sums(self, rule: Rule) -> Array:
        """By (sum, order, lane): of all |terms|, the alternating one, of those at the ends."""
        if self._measured is None:
            self._measured = self._measure(rule)
        return self._measured

    def worst(self, rule: Rule) -> tuple[float, float]:
        """The largest share of its integral's scale that the alternating sum has, and the ends."""
        sums = self.sums(rule)
        if not sums[0].max() < np.inf:
            return np.inf, np.inf
        ripple, ends = np.fmax.reduce(sums[1:] - envelope(sums[0]), axis=(1, 2), initial=-np.inf)
        return float(ripple), float(ends)

    def mass(self, rule: Rule) -> Array:
        """The sum of |terms| at order 0, by lane."""
        return self.sums(rule)[0, 0]

    def _measure(self, rule: Rule) -> Array:
        arithmetic, weights = self.arithmetic, samples(rule, self.arithmetic)[1]
        alternating, at_ends = patterns(rule, arithmetic, self.exact_start)[:2]
        ends = np.flatnonzero(at_ends)
        parts = []
        for block in self.blocks if self.blocks[0].size > 10_000 else [np.hstack(self.blocks)]:
            mass = _weighted(sizes := abs(block), weights)
            if not arithmetic.finite(mass).all():
                block = np.where(arithmetic.finite(block * weights), block, arithmetic.zeros(()))
            ripple = abs(_weighted(block, alternating))
            parts.append([mass, ripple, _weighted(sizes[..., ends], weights[ends])])
        return arithmetic.log2(np.concatenate(parts, axis=2))

    def detail(self, rule: Rule) -> tuple[Array, Array]:
        """Each term by (order, lane, node); and the even and odd sums together."""
        arithmetic, weights = self.arithmetic, samples(rule, self.arithmetic)[1]
        sizes = arithmetic.log2((block := np.hstack(self.blocks)) * weights)
        block = np.where(sizes < np.inf, block, arithmetic.zeros(()))
        even, odd = (
            abs(_weighted(block[..., pattern != 0], pattern[pattern != 0]))
            for pattern in patterns(rule, arithmetic, self.exact_start)[2:]
        )
        return sizes, arithmetic.log2(even + odd)
