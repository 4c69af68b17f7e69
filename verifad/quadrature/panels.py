"""Gauss-Legendre quadrature with a proven error bound.

If |f| <= M inside the ellipse with foci at a panel's ends and semi-axes (RHO +- 1/RHO) h, where
2 h is half the panel's width, then n >= 2 nodes err by at most

    2 h * 64 M / (15 (1 - RHO**-2) RHO**(2 n)).

M comes from one more node per panel: a complex box around the ellipse. On an infinite range a
`Tail` bounds the rest, and another one, in 1 / u, a singular start. Both kinds go through the same
recurrences as the real nodes, so every Taylor coefficient gets its own bound.
"""

import math
from dataclasses import astuple, dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import acb, arb

from verifad.arithmetic import Array
from verifad.arithmetic.tail import Growth, Tail
from verifad.errors import ComputationError
from verifad.quadrature.demands import Demands
from verifad.quadrature.terms import Terms, envelope
from verifad.quadrature.trapezoid import Failure

RHO = 4
_MAX_PANELS = 3000
_NARROWEST = Fraction(1, 2**100)
_SINGULAR_START = Fraction(1, 2**8)  # a first panel this narrow gives way to a tail in 1 / u
_NO_BOUND = 2**100  # a tail that has no bound from here on has none
# By which a panel overshoots, so that one sweep of the series is enough. Measured on `lsm`.
_SPARE_BITS, _BITS_PER_ORDER = 16, 4.5
_MOST_OCTAVES = 200  # that one round adds at an end
_NOT_ANALYTIC = "the integrand is not analytic on the whole range, its ends included, or only just"
_NO_BOUNDS = _NOT_ANALYTIC, "no bound on the integrand's decay at infinity follows from its formula"
_ROUNDS = 12  # of raising the accuracy; a bound that is still wide after them is no less true


@dataclass(frozen=True)
class Panel:
    low: Fraction
    high: Fraction
    degree: int = 4

    def halves(self) -> list["Panel"]:
        middle = (self.low + self.high) / 2
        return [Panel(self.low, middle, self.degree), Panel(middle, self.high, self.degree)]


@lru_cache(maxsize=256)
def _legendre(degree: int, bits: int) -> Array:
    return np.array(
        [arb.legendre_p_root(degree, k, weight=True) for k in range(degree)], dtype=object
    ).T


def panel_bound(half_width: Any, degree: int) -> Any:
    """The error over M."""
    return half_width * 64 * RHO**2 / (15 * (RHO**2 - 1) * arb(RHO) ** (2 * degree))


def tail_bound(term: Any) -> Any:
    if isinstance(term, Tail):
        return term.integral()
    return arb(0) if term.is_zero() else arb.nan()


def _refusal(lanes: Array, cause: str) -> Failure:
    return Failure(lanes, ComputationError(f"cannot prove an integral: {cause}"))


class Panels:
    """The nodes are laid out as: the real ones, one box for each panel, then the two tails."""

    def __init__(self, demands: Demands, infinite: bool, order: int) -> None:
        self.arithmetic, self.infinite = demands.arithmetic, infinite
        self._spare_bits = _SPARE_BITS + _BITS_PER_ORDER * min(order, 40)
        self._use([Panel(Fraction(0), Fraction(1))])
        self._last_ends = np.full(2, np.nan), [Fraction(1)] * 2
        """By how many bits each tail was too heavy in the last round, and where it started."""
        self.begin()

    def begin(self, bits: int = 0) -> None:
        self._rounds = 0

    def _use(self, panels: list[Panel]) -> None:
        nodes, weights, boxes, bounds = [], [], [], []
        for panel in panels:
            middle, half = self.arithmetic.array(
                [(panel.high + panel.low) / 2, (panel.high - panel.low) / 2]
            )
            points, sizes = _legendre(panel.degree, self.arithmetic.bits)
            nodes += list(points * half + middle)
            weights += list(sizes * half)
            axes = (arb(0, (half * (RHO**2 + sign) / (2 * RHO)).upper()) for sign in (1, -1))
            boxes.append(acb(*axes) + middle)
            bounds.append(panel_bound(half, panel.degree))
        first, last, unit = panels[0].low, panels[-1].high, arb(1)
        boxes.append(Tail(1 / first, unit, Growth(-1)) if first else boxes[0])
        bounds.append(Tail(1 / first, unit, Growth(-2)) if first else arb(0))
        boxes.append(Tail(last, unit, Growth(1)) if self.infinite else boxes[0])
        bounds.append(arb(int(self.infinite)))
        self.panels, self._real = panels, len(nodes)
        self._samples = (
            np.array(nodes + boxes, dtype=object),
            np.array(weights + bounds, dtype=object),
        )

    def samples(self) -> tuple[Array, Array]:
        return self._samples

    def _bounds(self, terms: Array) -> list[Any]:
        """For each panel, and last for the tails."""
        end = self._real + len(self.panels)
        bounds = [
            term.abs_upper() if term.is_finite() else arb.nan() for term in terms[self._real : end]
        ]
        tails = zip(terms[end:], (self.panels[0].low, self.infinite), strict=True)
        return bounds + [tail_bound(term) if is_used else arb(0) for term, is_used in tails]

    def total(self, terms: Array, axis: int) -> Array:
        if terms.size > terms.shape[axis] and any(size > 1 for size in terms.shape[1:axis]):
            raise ComputationError("cannot prove an integral inside an integral")
        rows = np.moveaxis(terms, axis, -1)
        result = np.empty((*rows.shape[:-1], 1), dtype=object)
        for index in np.ndindex(rows.shape[:-1]):
            value, bound = rows[index][: self._real].sum(), sum(self._bounds(rows[index]), arb(0))
            error = arb(0, bound.upper()) if bound.is_finite() else arb.nan()
            result[index] = value + (acb(error, error) if isinstance(value, acb) else error)
        return np.moveaxis(result, -1, axis)

    def accepts(self, terms: Terms, bits: int) -> bool:
        """A bound has no quick test."""
        return False

    def review(self, terms: Terms, bits: int) -> Failure | bool:
        """Split panels whose box holds a singularity, and go further where a tail is too heavy;
        then raise degrees to shrink the bounds."""
        excess, undefined = self._measure(terms, bits)
        if undefined.any():
            return _refusal(undefined, "the integrand is not finite or has a tie inside the range")
        unknown, everyone = np.isnan(excess), ~undefined
        if not unknown.any() and ((excess < 0).all() or self._rounds >= _ROUNDS):
            return True
        ends = [1 / (self.panels[0].low or Fraction(1)), self.panels[-1].high]
        for end, is_unknown, cause in zip(ends, unknown[-2:], _NO_BOUNDS, strict=True):
            if is_unknown and end > _NO_BOUND:
                return _refusal(everyone, cause)
        panels, is_searching = [], unknown.any()
        for panel, singular, missing in zip(self.panels, unknown, excess, strict=False):
            if singular and panel.high - panel.low < _NARROWEST * panel.high:
                return _refusal(everyone, _NOT_ANALYTIC)
            if singular and not panel.low and panel.high <= _SINGULAR_START and terms.exact_start:
                continue
            if singular and not panel.low and panel.high < _NARROWEST:
                return _refusal(everyone, _NOT_ANALYTIC)
            panels += self._improved(panel, singular, 0 if is_searching else missing, bits)
        before = len(panels)
        panels = self._extended(panels, self._octaves(excess[-2:], ends, bits))
        self._rounds += not is_searching and len(panels) == before
        if len(panels) > _MAX_PANELS:
            return (
                _refusal(everyone, f"it needs over {_MAX_PANELS} panels") if is_searching else True
            )
        self._use(panels)
        return False

    def _measure(self, terms: Terms, bits: int) -> tuple[Array, Any]:
        """By panel and tail, the bits by which its bound is too large, or NaN if it has none; and
        the lanes with a real node that has no value."""
        values = np.hstack(terms.blocks)
        if terms.ignored is not None:
            values[:, terms.ignored] = arb(0)
        values = values * self._samples[1]
        masses = abs(values[..., : self._real]).sum(-1)
        self.mass = self.arithmetic.log2(masses)
        bounds = [[self._bounds(lane) for lane in order] for order in values]
        logs, scale = self.arithmetic.log2(np.array(bounds, dtype=object)), envelope(self.mass)
        excess = np.where(np.isfinite(scale)[..., None], logs - scale[..., None] + bits, -np.inf)
        return np.where(np.isnan(logs), np.nan, excess).max((0, 1)), np.isnan(self.mass).any(0)

    def _octaves(self, excess: Array, ends: list[Fraction], bits: int) -> list[int]:
        """How far to go on at each end. A power law shows how far from the last two rounds."""
        octaves = []
        for heavy, end, was, start in zip(excess, ends, *self._last_ends, strict=True):
            steps = (end // start).bit_length() - 1
            needed = heavy * steps / (was - heavy) if was > heavy and end > 2**16 else 0
            least = 1 if end < 2**16 and heavy > 0 else max(2, (int(end).bit_length() - 8) // 2)
            is_light = heavy <= 0 or end > 2 ** (8 * bits)
            octaves.append(0 if is_light else min(math.ceil(needed) or least, _MOST_OCTAVES))
        self._last_ends = excess, ends
        return octaves

    def _extended(self, panels: list[Panel], octaves: list[int]) -> list[Panel]:
        """Each new panel is like its neighbour, which is the best guess."""
        for _ in range(octaves[0]):
            low, _, degree = astuple(panels[0])
            panels.insert(0, Panel(low / 2, low, degree))
        for _ in range(octaves[1]):
            low, high, degree = astuple(panels[-1])
            if low:
                panels += Panel(high, 2 * high, degree).halves()
            else:  # the first panel grows until its box meets a singularity
                panels = [Panel(low, 2 * high, degree)]
        return panels

    def _improved(self, panel: Panel, singular: bool, missing: float, bits: int) -> list[Panel]:
        if not singular and missing <= 0:
            return [panel]
        degree = panel.degree + 4 * math.ceil(
            (max(missing, 0) + self._spare_bits) / (8 * math.log2(RHO))
        )
        if singular or degree > bits // 2 + self._spare_bits:
            return panel.halves()
        return [Panel(panel.low, panel.high, degree)]
