"""A special function at many arguments, from polynomials on short pieces of the real line.

Each polynomial interpolates exact values at Chebyshev's nodes. It is used only if its Chebyshev
coefficients fall below the precision, and only where its terms do not cancel.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from verifad.arithmetic import Arithmetic, Array, each, mpfr_with
from verifad.errors import VerifadError
from verifad.expression.graph import Node, make, variable
from verifad.expression.operations import record_of

FEWEST = 16
"""Times the limbs, this is the number of nodes. A piece with fewer arguments is not worth a fit."""
_LEADING_BITS = 3  # The arguments of a first piece share so many.
_MOST_HALVINGS = 30
_LAST_TERMS = 3  # So many Chebyshev coefficients must be negligible.
_GUARD_BITS = 24
_MOST_FITS = 8192  # They are kept for later calls, and take a few kB each.
_ORDINARY = 2.0**600  # Up to this size and its inverse, limbs hold all the coefficients.

Exact = Callable[[Arithmetic, Node], Callable[..., Array]]
"""(arithmetic, node) -> its value from its operands, one by one."""
Horner = Callable[["Fit", Array], Array]
"""(fit, arguments by (limb, point)) -> its values, likewise."""


class Fit(NamedTuple):
    """A polynomial in t = (x - centre) / radius. The radius is a power of 2, so t is exact."""

    centre: float
    radius: float
    coefficients: Array
    """By (power, limb), the highest first."""


class Curve(NamedTuple):
    """A function of one operand, with the others fixed."""

    node: Node
    """On variables, so that it is the same for all models."""
    operand: int
    others: tuple[Fraction, ...]
    exact: Exact


@cache
def _operand(number: int) -> Node:
    return variable(f"operand {number}")


def curve_of(node: Node, operand: int, others: Sequence[Fraction], exact: Exact) -> Curve:
    template = make(node.op, *map(_operand, range(len(node.args))), data=node.data)
    return Curve(template, operand, tuple(others), exact)


def interpolated(curve: Curve, x: Array, horner: Horner, cancelling: float) -> tuple[Array, Array]:
    """The values by (limb, point) as x is, and the points that have none yet. A value is taken if
    its terms add up to at most `cancelling` times its size."""
    limbs, head = len(x), x[0]
    values, is_left = np.empty(x.shape), np.ones(len(head), dtype=bool)
    points = np.flatnonzero((abs(head) < _ORDINARY) & (abs(head) > 1 / _ORDINARY))
    points = points[head[points].argsort()]
    for bits in range(_LEADING_BITS, _LEADING_BITS + _MOST_HALVINGS):
        if len(points) < FEWEST * limbs:
            break
        radii = np.ldexp(1.0, np.frexp(head[points])[1] - bits - 1)
        centres = (2 * np.floor(head[points] / (2 * radii)) + 1) * radii
        ends = np.flatnonzero(np.diff(centres, prepend=np.nan, append=np.nan) != 0)
        is_tried = np.zeros(len(points), dtype=bool)
        for piece in np.flatnonzero(np.diff(ends) >= FEWEST * limbs):
            start, stop = ends[piece : piece + 2]
            is_tried[start:stop], own = True, points[start:stop]
            if fit := _fit(curve, float(centres[start]), float(radii[start]), limbs):
                values[:, own] = found = horner(fit, x[:, own])
                t = abs(head[own] - fit.centre) / fit.radius
                terms = np.polyval(abs(fit.coefficients[-FEWEST // 2 :, 0]), t)
                is_left[own] = ~(terms <= cancelling * abs(found[0]))
        points = points[is_tried & is_left[points]]
    return values, np.flatnonzero(is_left)


def in_float64(fit: Fit, x: Array) -> Array:
    return np.polyval(fit.coefficients[:, 0], (x - fit.centre) / fit.radius)


@lru_cache(maxsize=_MOST_FITS)
def _fit(curve: Curve, centre: float, radius: float, limbs: int) -> Fit | None:
    if _may_be_singular(curve, centre - radius, centre + radius):
        return None
    bits = 53 * limbs
    arithmetic, count = mpfr_with(bits + 2 * _GUARD_BITS), FEWEST * limbs
    with arithmetic.active():
        nodes, to_chebyshev, to_powers = _matrices(count, arithmetic)
        operands = [arithmetic.array([x]) for x in curve.others]
        operands.insert(curve.operand, centre + radius * nodes)
        try:
            samples = curve.exact(arithmetic, curve.node)(*operands)
        except VerifadError:
            return None
        if arithmetic.is_complex(samples) or not arithmetic.finite(samples).all():
            return None
        least = abs(samples).min()
        if not 1 / _ORDINARY < least <= abs(samples).max() < _ORDINARY:
            return None
        chebyshev = to_chebyshev @ samples
        if abs(chebyshev[-_LAST_TERMS:]).max() > least * arithmetic.power_of_two(-bits):
            return None
        rest, coefficients = (to_powers @ chebyshev)[::-1], np.empty((count, limbs))
        for limb in range(limbs):
            coefficients[:, limb] = rest
            rest = rest - coefficients[:, limb]
    return Fit(centre, radius, coefficients)


def _may_be_singular(curve: Curve, low: float, high: float) -> bool:
    """A pole whose residue is tiny would not show in the coefficients."""
    operand = curve.node.args[curve.operand]
    singular = record_of(curve.node).singular
    return any(x.subject(curve.node) is operand and x.may_lie_in(low, high) for x in singular)


@cache
def _matrices(count: int, arithmetic: Arithmetic) -> tuple[Array, Array, Array]:
    """The nodes, and the matrices from values to Chebyshev's coefficients and on to powers."""
    angles: Any = arithmetic.pi() * (2 * np.arange(count).astype(object) + 1) / (2 * count)
    to_chebyshev = each(gmpy2.cos, np.arange(count).astype(object)[:, None] * angles) * 2 / count
    to_chebyshev[0] /= 2
    polynomials = np.eye(count, dtype=int).astype(object)
    for n in range(2, count):  # T(n) = 2 t T(n - 1) - T(n - 2)
        polynomials[n] = 2 * np.roll(polynomials[n - 1], 1) - polynomials[n - 2]
    return each(gmpy2.cos, angles), to_chebyshev, polynomials.T
