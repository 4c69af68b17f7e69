"""The witness's quadrature: Gauss-Legendre panels in mpmath, bisected where they err most.

It has nothing in common with `verifad.quadrature`, and must not.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath
from mpmath.calculus.quadrature import GaussLegendre

Integrand = Callable[[Any], tuple[Any, Any]]
"""Gives its value, and a mark of the branches that it took."""

_MOST_PANELS = 1000
_HALVINGS = 3  # towards an end, after which it counts as singular
_FARTHEST = 2**15  # in the logarithm of the distance from an end
_CONVERGING = (
    2.0**-12
)  # of a panel's mass: below this gap, twice the nodes give half again the bits


class UnsettledError(ArithmeticError):
    """The panels do not converge."""


class _Panel(NamedTuple):
    """From `low` to `high` in u; or in s, for u = origin + sign * exp(s)."""

    low: Any
    high: Any
    origin: Any = None
    sign: int = 0
    halvings: int = 0


class _Sum(NamedTuple):
    error: Any
    mass: Any
    value: Any
    panel: _Panel


@lru_cache(maxsize=32)
def _rule(degree: int, bits: int) -> list[tuple[Any, Any]]:
    """3 * 2**(degree - 1) nodes on (-1, 1) with their weights, in mpmath's raw form."""
    pairs = GaussLegendre(mpmath.MPContext()).calc_nodes(degree, bits)
    return [(x._mpf_, w._mpf_) for x, w in sorted(pairs)]


class Panels:
    """The integral over (0, 1), or (0, inf), to `bits` of that of the integrand's size."""

    def __init__(self, mp: Any, f: Integrand, bits: int) -> None:
        self._mp, self._f, self._tolerance = mp, f, mp.ldexp(1, -bits)
        degree = 2 + (bits > 30) + (bits > 80)
        self._rules = [
            [(mp.make_mpf(x), mp.make_mpf(w)) for x, w in _rule(d, 128 * (mp.prec // 128 + 1))]
            for d in (degree, degree + 1)
        ]
        self._sums: list[_Sum] = []
        self._ends: set[Any] = {0}
        """Where the integrand may be singular."""

    def total(self, infinite: bool, edges: Sequence[Any] = ()) -> Any:
        mp = self._mp
        inside = (mp.mpf(u) for u in edges if u > 0 and (infinite or u < 1))
        edges = sorted({mp.zero, mp.one, *inside})
        self._ends |= set() if infinite else {1}
        for low, high in pairwise(edges):
            self._add(_Panel(low, high))
        if infinite:
            self._follow(mp.zero, 1, mp.log(edges[-1]), 1)
        while mp.fsum(s.error for s in self._sums) > self._negligible():
            self._sums.remove(worst := max(self._sums, key=lambda s: s.error))
            self._split(worst.panel)
        return mp.fsum(s.value for s in self._sums)

    def _negligible(self) -> Any:
        return self._tolerance * self._mp.fsum(s.mass for s in self._sums)

    def _split(self, panel: _Panel) -> None:
        low, high, middle = panel.low, panel.high, (panel.low + panel.high) / 2
        for end, other, sign in ((low, high, 1), (high, low, -1)):
            if self._is_end(panel, end) and panel.halvings >= _HALVINGS:
                self._follow(end, sign, self._mp.log(abs(other - end)), -1)
                return
        for a, b in ((low, middle), (middle, high)):
            self._add(panel._replace(low=a, high=b, halvings=panel.halvings + 1))

    def _is_end(self, panel: _Panel, edge: Any) -> bool:
        return not panel.sign and edge in self._ends

    def _follow(self, origin: Any, sign: int, s: Any, way: int) -> None:
        """Ever longer panels in the logarithm of the distance, until one adds nothing."""
        length = 2
        while length < _FARTHEST:
            count, (low, high) = len(self._sums), sorted([s, s := s + way * length])
            self._add(_Panel(low, high, origin, sign))
            if sum(added.mass for added in self._sums[count:]) <= self._negligible():
                return
            length *= 2
        raise UnsettledError

    def _sample(self, panel: _Panel, s: Any) -> tuple[Any, Any]:
        if not panel.sign:
            return self._f(s)
        gap = self._mp.exp(s)
        with self._mp.extraprec(max(0, -2 * int(s)) if panel.origin else 0):
            value, mark = self._f(panel.origin + panel.sign * gap)
        return value * gap, mark

    def _add(self, panel: _Panel) -> None:
        mp, middle, half = self._mp, (panel.low + panel.high) / 2, (panel.high - panel.low) / 2
        if len(self._sums) > _MOST_PANELS:
            raise UnsettledError
        totals = []
        for rule in self._rules:
            places = [middle + half * x for x, _ in rule]
            values, marks = zip(*(self._sample(panel, s) for s in places), strict=True)
            if marks[0] and self._split_at_switch(panel, list(zip(places, marks, strict=True))):
                return
            terms = [value * weight * half for value, (_, weight) in zip(values, rule, strict=True)]
            totals.append(mp.fsum(terms))
        mass, error = mp.fsum(terms, absolute=True), abs(totals[1] - totals[0])
        if not mp.isfinite(mass + error):
            raise UnsettledError
        at_end = self._is_end(panel, panel.low) or self._is_end(panel, panel.high)
        if error < _CONVERGING * mass and not at_end:
            error *= mp.sqrt(error / mass)
        self._sums.append(_Sum(error, mass, totals[1], panel))

    def _split_at_switch(self, panel: _Panel, marked: list[tuple[Any, Any]]) -> bool:
        """Find where the branch changes by bisection, and add the panels on both sides."""
        mp, low, high = self._mp, panel.low, panel.high
        finest = mp.ldexp(abs(low) + abs(high), 4 - mp.prec)
        inset = max((high - low) * self._tolerance, finest * 2**12)
        if inset * 2**12 > high - low or (panel.sign and panel.origin):
            return False
        first, last = ((s, self._sample(panel, s)[1]) for s in (low + inset, high - inset))
        for (a, mark), (b, other) in pairwise([first, *marked, last]):
            if mark != other:
                while b - a > finest:
                    s = (a + b) / 2
                    a, b = (s, b) if self._sample(panel, s)[1] == mark else (a, s)
                self._ends |= set() if panel.sign else {a, b}
                self._add(panel._replace(high=a, halvings=0))
                self._add(panel._replace(low=b, halvings=0))
                return True
        return False
