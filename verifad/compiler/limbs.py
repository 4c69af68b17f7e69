"""Numbers that are sums of float64 limbs, each about 2**-53 of the one before.

Every operation is a sum of products that is exact down to the last limb (Ogita, Rump and Oishi,
Accurate sum and dot product, SIAM J. Sci. Comput. 26, 2005). With one limb it is plain float64.
"""

import functools
import itertools
from collections.abc import Callable
from fractions import Fraction

from verifad.compiler.vectors import Emitter, Vector

Number = list[Vector]
_SPLITTER = 2.0**27 + 1


def two_sum(x: Vector, y: Vector) -> tuple[Vector, Vector]:
    """The rounded sum and its error (Knuth)."""
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)


def fast_two_sum(x: Vector, y: Vector) -> tuple[Vector, Vector]:
    """Likewise, if x is a multiple of the last place of y, as a larger number is (Dekker)."""
    total = x + y
    return total, y - (total - x)


def two_product(x: Vector, y: Vector) -> tuple[Vector, Vector]:
    """The rounded product and its error; by Dekker's halves without a fused multiply-add."""
    product = x * y
    if x.emitter.fused:
        return product, x.emitter.math("fma", x, y, -product)
    (a, b), (c, d) = _halves(x), _halves(y)
    return product, (((a * c - product) + a * d) + b * c) + b * d


def _halves(x: Vector) -> tuple[Vector, Vector]:
    scaled = x * _SPLITTER
    high = scaled - (scaled - x)
    return high, x - high


def deposit(total: Number, level: int, term: Vector) -> None:
    """total += term, a number of about the size of limb `level`."""
    for i in range(level, len(total) - 1):
        total[i], term = two_sum(total[i], term)
    total[-1] = total[-1] + term


def plus(x: Number, y: Number) -> Number:
    """Not yet normalised."""
    total = list(x)
    for level, limb in enumerate(y):
        deposit(total, level, limb)
    return total


def plus_product(total: Number, x: Number, y: Number) -> Number:
    """total + x y with as many limbs as `total`, not yet normalised."""
    total, last = list(total), len(total) - 1
    for i, j in itertools.product(range(len(x)), range(len(y))):
        if i + j == last:
            total[-1] = x[i].emitter.math("fmuladd", x[i], y[j], total[-1])
        elif i + j < last:
            product, error = two_product(x[i], y[j])
            deposit(total, i + j, product)
            deposit(total, i + j + 1, error)
    return total


def normalised(total: Number) -> Number:
    """Each pass carries the sum one limb further up, however much has cancelled."""
    if len(total) == 2:  # If they have cancelled, the leading limbs leave a multiple of their unit.
        return list(fast_two_sum(*total))
    total = list(total)
    for _ in total[1:]:
        for i in reversed(range(len(total) - 1)):
            total[i], total[i + 1] = two_sum(total[i], total[i + 1])
    return total


def leading(x: Number) -> Vector:
    return functools.reduce(Vector.__add__, reversed(x))


def negated(x: Number) -> Number:
    return [-limb for limb in x]


def absolute(x: Number) -> Number:
    return [abs(x[0])] if len(x) == 1 else chosen(leading(x) < 0, negated(x), x)


def floor(x: Number) -> Number:
    """A limb counts only if those before it are whole."""
    total, is_whole = [x[0].floor()], x[0].floor().equals(x[0])
    for limb in x[1:]:
        total.append(is_whole.choose(limb.floor(), 0))
        is_whole = is_whole & limb.floor().equals(limb)
    return normalised(total)


def rounded(x: Number, unit: Vector) -> Number:
    """To a multiple of `unit` times the largest power of two in x. Adding `whole` to a smaller
    limb drops the bits below that, and a larger limb has none."""
    whole = abs(x[0]).exponent().clipped(-1022, 1023).power_of_two() * (unit * 2.0**52)
    shifts = ((limb < 0).choose(-whole, whole) for limb in x)
    return [
        (abs(limb) < whole).choose((limb + shift) - shift, limb)
        for limb, shift in zip(x, shifts, strict=True)
    ]


def scaled(x: Number, factor: Vector | float) -> Number:
    """Exact for a power of two."""
    return [limb * factor for limb in x]


def chosen(mask: Vector, x: Number, y: Number) -> Number:
    return [mask.choose(a, b) for a, b in zip(x, y, strict=True)]


def shared(from_limbs: int) -> Callable[[Callable[..., Number]], Callable[..., Number]]:
    """Emit a method once and call it, if numbers have at least this many limbs."""

    def decorate(method: Callable[..., Number]) -> Callable[..., Number]:
        @functools.wraps(method)
        def call(self: "Limbs", *args: Number) -> Number:
            n = self.count
            if n < from_limbs:
                return method(self, *args)

            def body(flat: list[Vector]) -> Number:
                return method(self, *(flat[i : i + n] for i in range(0, len(flat), n)))

            return self.emitter.subroutine(method.__name__, body, [*itertools.chain(*args)], n)

        return call

    return decorate


class Limbs:
    """The four operations and the square root on numbers of `count` limbs."""

    def __init__(self, emitter: Emitter, count: int) -> None:
        self.emitter, self.count = emitter, count
        self.zero = self.number(0.0)

    def number(self, value: Vector | float) -> Number:
        return [self.emitter.vector(limb) for limb in [value, *[0.0] * (self.count - 1)]]

    def constant(self, value: Fraction, extra: int = 0) -> Number:
        limbs = []
        for _ in range(self.count + extra):
            limbs.append(self.emitter.vector(float(value)))
            value -= Fraction(float(value))
        return limbs

    @shared(3)
    def add(self, x: Number, y: Number) -> Number:
        return normalised(plus(x, y))

    def sub(self, x: Number, y: Number) -> Number:
        return self.add(x, negated(y))

    @shared(3)
    def mul(self, x: Number, y: Number) -> Number:
        if self.count == 1:
            return [x[0] * y[0]]
        total = [*two_product(x[0], y[0]), *self.zero[2:]]
        total[1:] = plus_product(plus_product(total[1:], x[1:], y), x[:1], y[1:])
        total[:2] = fast_two_sum(*total[:2])
        for i in range(1, self.count - 1):  # nothing cancels, so one pass downward will do
            total[i], total[i + 1] = two_sum(total[i], total[i + 1])
        return total

    @shared(3)
    def fused(self, x: Number, y: Number, z: Number) -> Number:
        """x y + z, without rounding the product."""
        return normalised(plus_product(z, x, y))

    @shared(3)
    def div(self, x: Number, y: Number) -> Number:
        """Long division: each digit is a float64, and the remainder is exact."""
        divisor = leading(y)
        digits = [leading(x) / divisor]
        if self.count == 1:
            return digits
        if self.count == 2:  # Its error is a few units of 2**-106, of which a limb spares four.
            rest = leading(plus_product(x, [-digits[0]], y))
            return list(fast_two_sum(digits[0], rest / divisor))
        for _ in range(self.count):
            x = self._minus_multiple(x, self.number(digits[-1]), y)
            digits.append(leading(x) / divisor)
        return normalised(digits)[:-1]

    @shared(3)
    def _minus_multiple(self, x: Number, digit: Number, y: Number) -> Number:
        return normalised(plus_product([*x, self.zero[0]], [-digit[0]], y))[:-1]

    @shared(2)
    def sqrt(self, x: Number) -> Number:
        """Newton's method with the first slope, which gains one limb a step."""
        first = self.emitter.math("sqrt", leading(x))
        if self.count == 1:
            return [first]
        root = self.number(first)
        for _ in range(self.count):
            rest = leading(self.fused(negated(root), root, x))
            root = self.add(root, self.number(rest / (2 * first)))
        return chosen(first.equals(0), self.zero, root)
