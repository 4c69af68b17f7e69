"""Gauss-Legendre quadrature with a proven error bound.

If |f| <= M inside the ellipse with foci at a panel's ends and semi-axes (RHO +- 1/RHO) h, where
2 h is half the panel's width, then n >= 2 nodes err by at most

    2 h * 64 M / (15 (1 - RHO**-2) RHO**(2 n)).

M comes from one more node per panel: a complex box around the ellipse. On an infinite range a
last node, a `Tail`, bounds the rest. Both kinds go through the same recurrences as the real nodes,
so every Taylor coefficient gets its own bound.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import acb, arb

from verifad.arithmetic import Array
from verifad.arithmetic.tail import Tail
from verifad.errors import ComputationError
from verifad.quadrature.demands import Demands
from verifad.quadrature.terms import Terms, envelope
from verifad.quadrature.trapezoid import Failure

RHO = 4
_MAX_PANELS = 3000
_NARROWEST = Fraction(1, 2**40)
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


class Panels:
    """The nodes are laid out as: the real ones, then one box for each panel, then the tail."""

    def __init__(self, demands: Demands, infinite: bool) -> None:
        self.arithmetic, self.infinite = demands.arithmetic, infinite
        self._use([Panel(Fraction(0), Fraction(1))])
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
        if self.infinite:
            boxes.append(Tail(self.arithmetic.scalar(panels[-1].high), arb(1), Fraction(1)))
            bounds.append(arb(1))
        self.panels, self._real = panels, len(nodes)
        self._samples = (
            np.array(nodes + boxes, dtype=object),
            np.array(weights + bounds, dtype=object),
        )

    def samples(self) -> tuple[Array, Array]:
        return self._samples

    def _bounds(self, terms: Array) -> list[Any]:
        """For each panel, and last for the tail."""
        end = self._real + len(self.panels)
        bounds = [
            term.abs_upper() if term.is_finite() else arb.nan() for term in terms[self._real : end]
        ]
        return bounds + [tail_bound(term) for term in terms[end:]]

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
        """Split panels whose box holds a singularity; then raise degrees to shrink the bounds."""
        values = np.hstack(terms.blocks)
        if terms.ignored is not None:
            values[:, terms.ignored] = arb(0)
        values = values * self._samples[1]
        sizes = self.arithmetic.log2(values[..., : self._real])
        self.mass = np.logaddexp2.reduce(sizes, axis=-1)
        bounds = np.array(
            [[self._bounds(lane) for lane in order] for order in values], dtype=object
        )
        logs = self.arithmetic.log2(bounds)
        everyone = np.ones(values.shape[1], dtype=bool)
        if np.isnan(sizes).any():
            cause = (
                "cannot prove an integral: the integrand is not finite or has a tie inside the "
                "range"
            )
            return Failure(np.isnan(sizes).any((0, 2)), ComputationError(cause))
        unknown: Any = np.isnan(logs).any((0, 1))
        scale = envelope(self.mass)[..., None]
        excess = np.where(np.isfinite(scale) & ~np.isnan(logs), logs - scale + bits, -np.inf).max(
            (0, 1)
        )
        count = len(self.panels)
        if not unknown.any() and ((excess < 0).all() or self._rounds >= _ROUNDS):
            return True
        end = self.panels[-1].high
        further = self.infinite and (unknown[-1] or (excess[-1] > 0 and end < 2 ** (4 * bits)))
        self._rounds += not (further or unknown.any())
        panels = []
        for panel, singular, missing in zip(
            self.panels, unknown[:count], excess[:count], strict=True
        ):
            if singular and panel.high - panel.low < _NARROWEST:
                cause = "the integrand is not analytic on the whole range, its ends included"
                return Failure(everyone, ComputationError(f"cannot prove an integral: {cause}"))
            panels += self._improved(
                panel, singular, 0 if further or unknown.any() else missing, bits
            )
        if further:
            if unknown[-1] and end > 2**64:
                cause = "no bound on the integrand's decay at infinity follows from its formula"
                return Failure(everyone, ComputationError(f"cannot prove an integral: {cause}"))
            for _ in range(2 if end < 2**20 else 24):
                panels += [Panel(end * n / 4, end * (n + 1) / 4) for n in range(4, 8)]
                end *= 2
        if len(panels) > _MAX_PANELS:
            return Failure(
                everyone, ComputationError(f"cannot prove an integral with {_MAX_PANELS} panels")
            )
        self._use(panels)
        return False

    def _improved(self, panel: Panel, singular: bool, missing: float, bits: int) -> list[Panel]:
        if not singular and missing <= 0:
            return [panel]
        # Some bits to spare, for the higher orders and for degrees to repeat.
        degree = panel.degree + 4 * math.ceil((max(missing, 0) + 16) / (8 * math.log2(RHO)))
        if singular or degree > bits // 2 + 16:
            return panel.halves()
        return [Panel(panel.low, panel.high, degree)]
