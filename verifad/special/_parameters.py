"""Derivatives by an order or a shape, for which there is no closed form.

Each is a function of its own. Its value is a central difference at a tiny step, in enough bits, and
its derivative by the argument is that of the known formula, differentiated by the parameter.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

from verifad.evaluation.elementary import primitive_value
from verifad.expression.graph import Node, make, variable
from verifad.expression.operations import Primitive
from verifad.expression.singularities import Singularity
from verifad.expression.substitution import substitute
from verifad.series import symbolic

Orders = tuple[int, ...]
"""Of the derivative by each argument."""
Varying = Callable[..., Callable[..., Any] | None]
"""(*point) -> None, or the function less a constant that would swamp it near that point. That takes
a function which evaluates any declared one, as (rule, *arguments), and then its own arguments."""

_SPARE_BITS = 16
_FINER_BITS = 8  # The second step is so much shorter, and shows the error of the first.
_DEEP_BITS = 1100  # A derivative that is still noise in so many more bits counts as 0.
_RADIUS_BITS = (3, 8, 20)  # of the discs that are tried for Cauchy's estimate


@dataclass(eq=False)
class Family:
    """A function, and its derivatives by the arguments that have no formula."""

    name: str
    value: Callable[..., Any]
    ball: Callable[..., Any]
    quick: Callable[..., Any]
    formulas: Sequence[Callable[..., Node]]
    singular: tuple[Singularity, ...]
    varying: Varying | None = None
    series: Callable[..., Any] | None = None
    """Arb's function of a power series in the last argument, which is quicker than differences."""
    reciprocal: Callable[..., Node] | None = None

    def __post_init__(self) -> None:
        self._member = cache(self._new_member)
        self._template = cache(self._new_template)

    @cached_property
    def function(self) -> Primitive:
        rules = self.value, partial(self._slope, ()), self.ball
        return Primitive(self.name, *rules, self.singular, self.quick, True, self.reciprocal)

    def _new_member(self, orders: Orders) -> Primitive:
        name = f"derivative {','.join(map(str, orders))} of {self.name}"
        quick = partial(self._coefficient, orders[-1]) if self.series else None
        ball = quick or partial(self._enclosure, orders)
        rules = partial(self._difference, orders), partial(self._slope, orders), ball
        return Primitive(name, *rules, self.singular, quick, True)

    def _coefficient(self, order: int, *balls: Any) -> Any:
        from flint import acb_series, ctx

        assert self.series is not None
        if not (value := self.ball(*balls)).is_finite():
            return value
        cap, ctx.cap = ctx.cap, order + 1
        try:
            found = self.series(*balls[:-1], acb_series([balls[-1], 1], prec=order + 1))[order]
        finally:
            ctx.cap = cap
        return (
            found.real if value.imag.is_zero() and balls[-1].imag.is_zero() else found
        ) * math.factorial(order)

    def _slope(self, orders: Orders, node: Node, by: int = 0) -> Node:
        if by >= len(self.formulas):
            higher = list(orders or [0] * len(node.args))
            higher[by] += 1
            return make("primitive", *node.args, data=self._member(tuple(higher)))
        if not orders:
            return self.formulas[by](node, *node.args)
        names, formula = self._template(orders, by)
        return substitute([formula], dict(zip(names, node.args, strict=True)))[0]

    def _new_template(self, orders: Orders, by: int) -> tuple[list[Node], Node]:
        names = [variable("argument") for _ in orders]
        formula = self.formulas[by](make("primitive", *names, data=self.function), *names)
        for name, order in zip(names, orders, strict=True):
            if order:
                formula = symbolic.derivative(formula, name, order)
        return names, formula

    def _difference(self, orders: Orders, mp: Any, *point: Any) -> Any:
        """The step shrinks and the bits grow until two steps agree."""

        def value_of(rule: Callable[..., Node], *args: Any) -> Any:
            return primitive_value(rule(*[variable("x")] * len(args)).data, mp, *args)

        function = partial(primitive_value, self.function, mp)
        if self.varying and (part := self.varying(*point)):
            function = partial(part, value_of)
        # A tiny argument may be that close to a pole, so its step is shorter by as much.
        sizes = [mp.mag(x) if x and order else 0 for x, order in zip(point, orders, strict=True)]
        wanted = mp.prec
        for bits in (wanted, 3 * wanted, wanted + _DEEP_BITS):
            depths = [bits // 2 + _SPARE_BITS - min(size, 0) for size in sizes]
            lost = sum(n * (depth + _FINER_BITS) for n, depth in zip(orders, depths, strict=True))
            with mp.workprec(bits + lost + 2 * _SPARE_BITS + max(*sizes, 0)):
                (rough, _), (found, values) = (
                    _central(function, point, orders, [mp.ldexp(1, -x - finer) for x in depths])
                    for finer in (0, _FINER_BITS)
                )
                noise = mp.ldexp(max(map(abs, values)), -bits - _SPARE_BITS)
                error = abs(found - rough) + noise
            is_symmetric = not (found or rough) and len(set(values)) > 1
            if is_symmetric or not error > mp.ldexp(abs(found), -wanted):
                return found
        return mp.zero if abs(found) <= mp.ldexp(noise, wanted + _DEEP_BITS // 8) else mp.nan

    def _enclosure(self, orders: Orders, *balls: Any) -> Any:
        """A difference is a mean of the derivative around the midpoints. Cauchy's estimate bounds
        how far that can be from the derivative anywhere in the balls."""
        from flint import acb, arb, ctx

        from verifad.arithmetic.ball import with_more_bits

        total, middles = sum(orders), [z.mid() for z in balls]
        for radius_bits in _RADIUS_BITS:
            radii = [arb(2) ** -radius_bits] * len(balls)
            if not orders[0] and not middles[0].is_zero():  # It may be close to a branch point.
                radii[0] = radii[0] * abs(middles[0]).min(arb(1)).mid()
            reaches = [arb(0, 3 * radius) for radius in radii]
            bound = abs(self.ball(*(z + acb(r, r) for z, r in zip(middles, reaches, strict=True))))
            if bound.is_finite() and all(z.rad() < r for z, r in zip(balls, radii, strict=True)):
                break
        else:
            return balls[0] * math.nan
        step_bits = ctx.prec + (total + 1) * radius_bits + _SPARE_BITS
        step, shift = arb(2) ** -step_bits, arb(0)
        for z, order, radius in zip(balls, orders, radii, strict=True):
            bound = bound * math.factorial(order) / radius**order
            shift += (z.rad() + order * step) * (order + 1) / radius
        with with_more_bits((total + 1) * step_bits):
            found = acb(_central(self.quick, middles, orders, [step] * len(balls))[0])
        error = arb(0, (bound * shift).upper())
        is_real = found.imag.is_zero() and all(z.imag.is_zero() for z in balls)
        return found + (error if is_real else acb(error, error))


def _central(
    function: Callable[..., Any], point: Sequence[Any], orders: Orders, steps: Sequence[Any]
) -> tuple[Any, list[Any]]:
    """The derivative, with an error of the order step**2, and the values that it comes from."""
    weights, values = [], []
    for offsets, weight in _stencil(orders):
        weights.append(weight)
        moved = (x + h * j if j else x for x, h, j in zip(point, steps, offsets, strict=True))
        values.append(function(*moved))
    # Terms that a symmetry makes opposite meet first, and cancel exactly.
    terms = [weight * value for weight, value in zip(weights, values, strict=True)]
    pairs = sum(x + y for x, y in zip(terms, reversed(terms), strict=True))
    volume = math.prod((2 * h) ** order for h, order in zip(steps, orders, strict=True))
    return pairs / 2 / volume, values


def _stencil(orders: Orders) -> Iterator[tuple[list[int], int]]:
    for places in product(*(range(order + 1) for order in orders)):
        offsets = [order - 2 * j for order, j in zip(orders, places, strict=True)]
        yield offsets, (-1) ** sum(places) * math.prod(map(math.comb, orders, places))
