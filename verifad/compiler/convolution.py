"""Sums of x[j] y[k - j], several side by side, since each waits for its own last term.

The machine and fused segments share this, and so add the terms in the same order.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from verifad.compiler.elementwise import Elementwise, never_zero
from verifad.compiler.limbs import Number, normalised, plus_product, scaled
from verifad.compiler.vectors import INT, Vector


def convolutions(
    numbers: Elementwise,
    pairs: Sequence[tuple[Hashable, Hashable]],
    read: Callable[[Any, Any], Number],
    k: Any,
    bounds: tuple[Any, Any] | None = None,
) -> list[Number]:
    """For each pair of series, over 0 < j < k or else j in range(*bounds).

    `read(series, order)` loads a coefficient.
    """
    b, loop, n = numbers.emitter.builder, numbers.emitter.loop, numbers.count
    size = n + numbers.is_guarded  # A guarded sum is followed by whether a product has underflowed.

    plus_term = _plus_guarded_term if numbers.is_guarded else plus_product

    def with_terms(j: Any, sums: list[Vector], mirrored: bool = False) -> list[Vector]:
        orders, loaded = (j, b.sub(k, j)), dict[Any, Number]()

        def term(series: Hashable, end: int) -> Number:
            if (series, end) not in loaded:
                loaded[series, end] = read(series, orders[end])
            return loaded[series, end]

        result = []
        for total, (x, y) in zip(_pieces(sums, size), pairs, strict=True):
            for end in range(1 + (mirrored and x != y)):
                total = plus_term(total, term(x, end), term(y, 1 - end))
            result += total
        return result

    sums = [numbers.zero[0]] * size * len(pairs)
    if bounds is None:  # from both ends, which loads each coefficient once; then the middle
        half = b.lshr(b.add(k, INT(1)), INT(1))
        sums = loop(INT(1), half, lambda j, sums: with_terms(j, sums, mirrored=True), sums)
        pieces = zip(_pieces(sums, size), pairs, strict=True)
        sums = [v for total, (x, y) in pieces for v in (scaled(total, 2.0) if x == y else total)]
        bounds = half, b.add(b.lshr(k, INT(1)), INT(1))
    totals = _pieces(loop(*bounds, with_terms, sums), size)
    if numbers.is_guarded:
        return [never_zero(normalised(t[:n]), t[n] > 0) for t in totals]
    return list(map(normalised, totals))


def _pieces(vectors: list[Vector], size: int) -> list[list[Vector]]:
    return [vectors[start : start + size] for start in range(0, len(vectors), size)]


def _plus_guarded_term(total: list[Vector], x: Number, y: Number) -> list[Vector]:
    gone = x[0].differs(0) & y[0].differs(0) & (x[0] * y[0]).equals(0)
    return [*plus_product(total[:-1], x, y), gone.choose(1, total[-1])]
