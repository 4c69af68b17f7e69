"""From a function's value and derivative to a node, and from there to a public function."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from verifad.expression import singularities
from verifad.expression.graph import Node, make, rational
from verifad.expression.singularities import Point, Singularity
from verifad.special._descriptions import DESCRIPTIONS
from verifad.special._parameters import Family
from verifad.tracing.marks import marked
from verifad.tracing.tables import SCIPY_UFUNCS
from verifad.tracing.traced import elementwise

Cut = tuple[float, float]
Rule = Callable[..., Node]
NEGATIVE, PAST_ONE = (-math.inf, 0), (1, math.inf)
_GUARD_BITS = 20


def declared(
    name: str,
    value: Callable[..., Any],
    ball: Callable[..., Any],
    *derivatives: Rule,
    cuts: tuple[Cut, ...] = (),
    is_real: bool = True,
    singular: tuple[Singularity, ...] = (),
    **options: Any,
) -> Rule:
    """A function of nodes (x, *parameters).

    The `derivatives` are by its first arguments, and each takes its value too, first. Those by the
    other arguments come from differences. If it `is_real`, that is so on the real line but for its
    `cuts`. Their ends are branch points, and `singular` holds any other place that is not analytic.
    The `options` are those of a `Family`.
    """

    def in_mpmath(mp: Any, x: Any, *parameters: Any) -> Any:
        with mp.extraprec(_GUARD_BITS):
            result = mp.convert(value(mp, x, *parameters))
        is_clear = is_real and not any(low < x.real < high for low, high in cuts)
        return result.real if is_clear and not any(z.imag for z in (x, *parameters)) else result

    def may_reach_cut(z: Any) -> bool:
        return not all(z.real < low or z.real > high for low, high in cuts)

    def at_a_point(z: Any, *parameters: Any) -> Any:
        result, are_real = ball(z, *parameters), all(x.imag.is_zero() for x in (z, *parameters))
        is_clear = is_real and are_real and not may_reach_cut(z)
        return result.real if is_clear else result

    def in_arb(z: Any, *parameters: Any) -> Any:
        if z.imag.contains(0) and may_reach_cut(z):
            return z * math.nan
        return at_a_point(z, *parameters)

    if cuts:
        ends = (Point(Fraction(end)) for cut in cuts for end in cut if math.isfinite(end))
        singular = (*singular, *ends, singularities.Cut(cuts))
    family = Family(name, in_mpmath, in_arb, at_a_point, derivatives, singular, **options)
    return lambda *args: make("primitive", *args, data=family.function)


def composed(name: str, formula: Callable[..., Any], mark: Callable[..., Any] = marked) -> Any:
    """From a formula in other public functions. The name needs an entry in `DESCRIPTIONS`.

    The formula must be no `partial`, or doctest would not find the example.
    """
    function = DESCRIPTIONS[name].give(mark(name, formula), "verifad.special", name)
    SCIPY_UFUNCS[name] = function
    return function


def public(name: str, rule: Rule) -> Any:
    """From a function of nodes."""
    return composed(name, elementwise(rule))


def is_whole(node: Node) -> bool:
    return (number := rational(node)) is not None and number.denominator == 1


def are_real(*balls: Any) -> bool:
    return all(z.imag.is_zero() for z in balls)
