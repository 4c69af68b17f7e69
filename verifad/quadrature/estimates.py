"""A rule's error estimates, from the terms of all the integrands that share it."""

from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.quadrature.rules import Rule
from verifad.quadrature.terms import Terms, blurred, envelope


class Estimates(NamedTuple):
    """log2 of sizes by (order, lane); all but the first two as shares of `scale`."""

    mass: Array
    """The integral of |integrand|."""
    scale: Array
    """That, or its neighbours' at an order that nearly vanishes."""
    ripple: Array
    """The change on dropping every other node."""
    coarse: Array
    """The change on dropping every other node again."""
    edges: Array
    """The first and the last term, on a first axis."""
    blurred: Array
    """The terms whose nodes round onto an end."""
    beside_holes: Array
    """The neighbours of terms that are not finite, which count as zeros."""
    hollow: Array
    """Not a size: whether such holes fill a stretch in the middle of a piece."""
    terms: Array
    """The largest at each position, on a last axis."""


def _total(sizes: Array) -> Array:
    """log2 of the sum over the last axis, from log2 of the terms."""
    top = sizes.max(-1, initial=-1e300)
    return np.log2(np.exp2(sizes - top[..., None]).sum(-1)) + top


def estimate(rule: Rule, terms: Terms) -> Estimates:
    (sizes, coarse), (mass, ripple, _) = terms.detail(rule), terms.sums(rule)
    if terms.ignored is not None:
        sizes[:, terms.ignored] = mass[:, terms.ignored] = -np.inf
    beside = nothing = np.full(ripple.shape, -np.inf)
    hollow: Any = np.zeros(ripple.shape, dtype=bool)
    if not mass.max() < np.inf:
        holes, neighbours = ~(sizes < np.inf), np.zeros(sizes.shape, dtype=bool)
        neighbours[..., 1:] = holes[..., :-1]
        neighbours[..., :-1] |= holes[..., 1:]
        sizes[holes] = -np.inf
        middle, count = int(abs(rule.positions).argmin()), len(rule.indices)
        pairs = holes & np.roll(holes, 1, axis=-1)
        hollow = pairs[..., max(middle, 1) :: count].any(-1)
        mass, beside = _total(sizes), _total(np.where(neighbours, sizes, -np.inf))
        mass[ripple == np.inf] = np.inf
    ends = blurred(rule, terms.arithmetic.bits, terms.exact_start)
    at_ends = _total(sizes[..., ends]) if ends.any() else nothing
    if rule.cuts:
        sizes = sizes.reshape(*sizes.shape[:2], rule.pieces, -1).max(2)
    first = nothing if rule.folded or rule.is_gauss else sizes[..., 0]
    last, scale = nothing if rule.is_gauss else sizes[..., -1], envelope(mass)
    table = [ripple, coarse, first, last, at_ends, beside] - scale
    # What underflows has no digits to judge. If it matters, the whole integral is that small.
    faint = mass < np.maximum(terms.arithmetic.bits - terms.arithmetic.max_exponent, terms.floor)
    ripple, coarse, *edges, at_ends, beside = np.where(faint, -np.inf, table)
    shares = np.where(faint[..., None], -np.inf, sizes - scale[..., None])
    return Estimates(mass, scale, ripple, coarse, np.array(edges), at_ends, beside, hollow, shares)
