"""Central stencils with exact rational weights."""

from fractions import Fraction
from functools import cache


@cache
def weights(order: int, reach: int) -> tuple[Fraction, ...]:
    """Of the points -reach..reach, in the t**order coefficient of the polynomial through them."""
    points = range(-reach, reach + 1)
    product = [1]  # the coefficients of the product of (t - point), highest first
    for point in points:
        product = [a - point * b for a, b in zip([*product, 0], [0, *product], strict=True)]
    result = []
    for point in points:
        quotient, at_point = [1], 1
        for coefficient in product[1:-1]:  # divide by (t - point)
            quotient.append(coefficient + point * quotient[-1])
            at_point = at_point * point + quotient[-1]
        result.append(Fraction(quotient[2 * reach - order], at_point))
    return tuple(result)
