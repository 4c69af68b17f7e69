"""Trapezoid rules after a double-exponential map. They converge geometrically in any precision.

On (0, 1):    u = logistic(pi sinh s).
On (0, inf):  log u = shift + s - exp(-s) + exp(s - knee). It is nearly linear up to the knee,
which suits exponential decay, and doubly exponential past it, which suits powers.
Folded:       u = exp(shift) sinh s for s >= 0. An even integrand has no end point at 0, so this
needs no nodes to crowd there.
Cut:          u = logistic(z) on each piece, and u = c (1 + exp z) from the last cut c to infinity,
with z = s + 2 exp(-knee) sinh s. So the nodes are even in the logarithm of the distance from a cut,
down to the width of the feature there. All pieces have the same positions s.

Three nested integrals cannot afford such rules, so they try 1 / step Gauss nodes first, which are
three times fewer if the integrand is smooth up to the ends.
"""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.quadrature.gauss import gauss

_OFFSET = 0.375  # keeps nodes off the middle of the range, a likely place for a 0/0


_remembered = lru_cache(maxsize=256)  # adaptation visits the same few rules again and again


class Rule(NamedTuple):
    infinite: bool
    low: float
    high: float
    step: float
    shift: float = 0.0
    knee: float = 12.0
    folded: bool = False
    cuts: tuple[float, ...] = ()
    is_gauss: bool = False
    is_sum: bool = False
    window_bits: int = 0
    """If it runs over a window, the accuracy that set the length of that."""

    @staticmethod
    @_remembered
    def probe(infinite: bool) -> "Rule":
        return Rule(True, -3.5, 15.0, 0.5) if infinite else Rule(False, -3.3, 3.3, 0.1875)

    @staticmethod
    def gauss_probe() -> "Rule":
        return Rule(False, 0, 1, 1 / 16, is_gauss=True)

    @staticmethod
    def counting(terms: int) -> "Rule":
        """The nodes 0, 1, 2, ... with the weights 1."""
        return Rule(False, 0, terms, 1, is_sum=True)

    @property
    def indices(self) -> range:
        if self.is_sum:
            return range(int(self.high))
        if self.is_gauss:
            return range(max(4, round(1 / self.step)))
        if self.folded:
            return range(math.ceil(self.high / self.step) + 1)
        first = math.floor(self.low / self.step - _OFFSET)
        return range(first, math.ceil(self.high / self.step - _OFFSET) + 1)

    @property
    def pieces(self) -> int:
        return len(self.cuts) + 1

    @property
    def size(self) -> int:
        return len(self.indices) * self.pieces

    @property
    def on_half_line(self) -> bool:
        """Whether it has one of the two maps of (0, inf)."""
        return self.infinite and not self.cuts

    @property
    def positions(self) -> Array:
        return _positions(self)

    def log_gap(self, s: Any) -> Any:
        """log u on the half line; else roughly log u for s < 0 and -log(1 - u) for s > 0."""
        if self.folded:
            return self.shift + np.log(np.sinh(np.maximum(s, 1e-9)))
        if self.on_half_line:
            return self.shift + s - np.exp(-s) + np.exp(s - self.knee)
        return s + 2 * math.exp(-self.knee) * np.sinh(s) if self.cuts else np.pi * np.sinh(s)

    @_remembered
    def log_gap_at(self, s: float) -> float:
        return float(self.log_gap(s))

    @_remembered
    def position_of(self, log_gap: float) -> float:
        if not (self.infinite or self.cuts):
            return math.asinh(log_gap / math.pi)
        if self.folded:
            return math.asinh(math.exp(min(log_gap - self.shift, 700)))
        return float(np.interp(log_gap - self.shift, *_inverse_map(self.knee, bool(self.cuts))))

    def finer(self, factor: float) -> "Rule":
        """Steps keep five bits, so that the positions are exact in every arithmetic."""
        mantissa, exponent = math.frexp(self.step / factor)
        return self._replace(step=math.ldexp(math.floor(mantissa * 32), exponent - 5))

    def longer(self, reach: float) -> "Rule":
        return self._replace(low=self.low - reach, high=self.high + reach)

    @_remembered
    def centred(self, shift: float, knee: float, folded: bool = False) -> "Rule":
        """The same range of u, with the linear part of the map moved."""
        moved = self._replace(
            shift=round(2 * shift) / 2 if folded else round(shift),
            knee=math.ceil(knee),
            folded=folded,
        )
        low, high = map(moved.position_of, self.log_gap(np.array([self.low, self.high])))
        return moved._replace(low=low, high=high)


@lru_cache(maxsize=64)
def _positions(rule: Rule) -> Array:
    indices = rule.indices
    return (np.arange(indices.start, indices.stop) + _OFFSET * (not rule.folded)) * rule.step


@lru_cache(maxsize=64)
def log_stretch(rule: Rule) -> Array:
    """log2 of the slope of `log_gap` at the positions."""
    s = rule.positions
    if rule.folded:
        return -np.log2(np.tanh(np.maximum(s, rule.step)))
    if rule.on_half_line:
        return np.log2(1 + np.exp(-s) + np.exp(s - rule.knee))
    return np.log2(1 + 2 * math.exp(-rule.knee) * np.cosh(s) if rule.cuts else np.pi * np.cosh(s))


@lru_cache(maxsize=32)
def _inverse_map(knee: float, is_cut: bool) -> tuple[Array, Array]:
    grid = np.arange(-16 - knee * is_cut, knee + 16, 1 / 16)
    return Rule(True, 0, 0, 1, knee=knee, cuts=(1.0,) * is_cut).log_gap(grid), grid


@lru_cache(maxsize=64)
def samples(rule: Rule, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """The nodes and the weights."""
    if rule.is_sum:
        return arithmetic.array(np.arange(rule.size)), arithmetic.array(np.ones(rule.size))
    if rule.is_gauss:
        return gauss(rule.size, arithmetic)[:2]
    if arithmetic.native:
        s = rule.positions.astype(arithmetic.dtype)
    else:
        s = arithmetic.array(rule.positions)
    step, growth = arithmetic.array([rule.step]), arithmetic.call("exp", s)
    if rule.folded:
        scale = arithmetic.call("exp", arithmetic.array([rule.shift]))
        weights = step * scale * (growth + 1 / growth) / 2
        weights[0] /= 2
        return scale * arithmetic.call("sinh", s), weights
    if rule.on_half_line:
        far = growth * arithmetic.call("exp", arithmetic.array([-rule.knee]))
        u = arithmetic.call("exp", s + int(rule.shift) - 1 / growth + far)
        return u, step * u * (1 / growth + far + 1)
    if rule.cuts:
        bend = arithmetic.call("exp", arithmetic.array([-rule.knee]))
        z, slope = s + bend * (growth - 1 / growth), step * (1 + bend * (growth + 1 / growth))
    else:
        half_pi = np.array([arithmetic.pi() / 2], dtype=arithmetic.dtype)
        z, slope = half_pi * (growth - 1 / growth), step * half_pi * (growth + 1 / growth)
    decay = arithmetic.decay(z)
    u, weights = arithmetic.logistic(z, decay), slope * decay / ((1 + decay) * (1 + decay))
    if not rule.cuts:
        return u, weights
    ends = arithmetic.array([0.0, *rule.cuts, *[1.0] * (not rule.infinite)])[:, None]
    pieces = [(a + (b - a) * u, (b - a) * weights) for a, b in itertools.pairwise(ends)]
    if rule.infinite:
        far = ends[-1] * arithmetic.call("exp", z)
        pieces.append((ends[-1] + far, slope * far))
    return np.concatenate([u for u, _ in pieces]), np.concatenate([w for _, w in pieces])


def sorted_nodes(rule: Rule) -> Array:
    """In float64."""
    with FLOAT64.active():
        return samples(rule, FLOAT64)[0]
