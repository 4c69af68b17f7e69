"""ball<N>, by python-flint's Arb: every result encloses the true value."""

import copyreg
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import flint
import gmpy2
import numpy as np
from flint import acb, acb_mat, arb, arb_mat, fmpq

from verifad.arithmetic.base import MPFR_EXPONENT, Array, Enclosing, each
from verifad.arithmetic.enclosures import NAN, enclose
from verifad.arithmetic.exact import ComplexFraction, Uncertain, mpfr_from_parts
from verifad.arithmetic.tail import Tail, tail_function
from verifad.arithmetic.text import scientific

_lock = threading.RLock()  # python-flint has one precision for the whole process
_LEAST = arb(2) ** (64 - MPFR_EXPONENT)


class Ball(Enclosing):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.name = f"ball{self.digits}"

    @contextmanager
    def active(self) -> Iterator[None]:
        with _lock, np.errstate(all="ignore"):
            before, flint.ctx.prec = flint.ctx.prec, self.bits
            try:
                yield
            finally:
                flint.ctx.prec = before

    def scalar(self, value: Any) -> Any:
        if isinstance(value, ComplexFraction | gmpy2.mpc):
            return acb(self.scalar(value.real), self.scalar(value.imag))
        if isinstance(value, gmpy2.mpfr | float) and not gmpy2.is_finite(value):
            return NAN
        middle = arb(fmpq(*map(int, value.as_integer_ratio())))
        if isinstance(value, Uncertain):
            return middle + arb(0, self.scalar(value.radius).upper())
        return middle

    def to_mpfr(self, x: Array) -> Array:
        """The midpoints."""
        return each(_midpoint, x)

    def radii(self, x: Array) -> Array:
        """As gmpy2 numbers: no value in the ball is further from the midpoint."""

        def radius(z: Any) -> Any:
            reach = z.real.rad() + z.imag.rad()
            if any(0 < abs(x.mid()) < _LEAST for x in (z.real, z.imag, reach)):
                reach += 4 * _LEAST  # gmpy2 would make it 0
            return _midpoint(reach.upper())

        with self.active():
            return each(radius, x)

    def sizes(self, x: Array) -> tuple[Array, Array]:
        """log2 of the midpoints and of the radii."""
        with self.active():
            radii = each(lambda z: z.real.rad() + z.imag.rad(), x)
            return self.log2(each(lambda z: z.mid(), x)), self.log2(radii)

    def widened(self, x: Array) -> Array:
        """Each ball with a neighbourhood, however small."""
        tiny = arb(2) ** -self.bits
        return each(lambda z: z + arb(0, (z.abs_upper() + tiny) * tiny), x)

    def covering(self, count: int, infinite: bool) -> Array:
        """Equal parts of (0, 1), or one ball that stands for any number."""
        parts = [(arb(n) / count).union(arb(n + 1) / count) for n in range(count)]
        return np.array([NAN] if infinite else parts, dtype=object)

    def pi(self) -> Any:
        return arb.pi()

    def nan(self) -> Any:
        return NAN

    def call(self, name: str, *args: Array) -> Array:
        def function(*values: Any) -> Any:
            return (tail_function if Tail in map(type, values) else enclose)(name, *values)

        return each(function, *args)

    def call_rule(self, rule: Callable[..., Any], *args: Array) -> Array:
        """A declared function. On real balls it has no value that is provably not real."""

        def function(*balls: Any) -> Any:
            if tails := [z for z in balls if isinstance(z, Tail)]:
                return tails[0].lift(function(*(tails[0].lift(z).bounded() for z in balls)))
            is_finite = all(z.is_finite() for z in balls)
            value = acb(rule(*map(acb, balls))) if is_finite else acb(NAN)
            if acb in map(type, balls):
                return value
            if not (value.imag.contains(0) and value.is_finite()):
                return NAN
            return value.real if value.imag.is_zero() else value

        return each(function, *args)

    def conjugate(self, x: Array) -> Array:
        def function(z: Any) -> Any:
            if isinstance(z, Tail):
                return Tail(z.start, function(z.ball), z.growth)
            return z.conjugate() if isinstance(z, acb) else z

        return each(function, x)

    def floor(self, x: Array) -> Array:
        self.require_real(x)
        return each(lambda z: z.floor(), x)

    def general_eigensystem(self, matrix: Array) -> Array:
        """A row of eigenvalues, and below it the vectors as columns."""
        try:
            levels, columns = acb_mat(matrix.tolist()).eig(right=True)
        except ValueError:  # the levels cannot be told apart
            return np.full((len(matrix) + 1, len(matrix)), acb(NAN))
        return np.array([levels, *columns.tolist()], dtype=object)

    def exponential(self, matrix: Array) -> Array:
        kind = acb_mat if acb in map(type, matrix.flat) else arb_mat
        return np.array(kind(matrix.tolist()).exp().tolist(), dtype=object)

    def eigensystem(self, matrix: Array) -> Array:
        """Likewise of a Hermitian matrix, in ascending order and with unit vectors."""
        levels, vectors = np.split(self.general_eigensystem(matrix), [1])
        vectors = vectors / vectors[self.log2(vectors).argmax(0), np.arange(len(matrix))]
        vectors = vectors / self.call("sqrt", (abs(vectors) * abs(vectors)).sum(0))
        both = np.vstack([levels, vectors])
        both = both if acb in map(type, matrix.flat) else each(lambda z: z.real, both)
        return both[:, np.argsort([level.real.mid() for level in levels[0]])]

    def finite(self, x: Array) -> Array:
        return each(lambda z: z.is_finite(), x).astype(bool)

    def log2(self, x: Array) -> Array:
        def size(z: Any) -> float:
            if not z.is_finite():
                return math.nan
            mantissa, exponent = z.abs_upper().man_exp()
            return (
                math.log2(int(mantissa)) + max(-(2**60), min(int(exponent), 2**60))
                if mantissa
                else -math.inf
            )

        return each(size, x).astype(float)

    def is_complex(self, x: Array) -> bool:
        """Judged by the first entry: later ones may be the complex boxes around a real range."""
        return isinstance(x.flat[0], acb)

    def positive(self, x: Array) -> Array:
        return each(lambda z: (z.ball if isinstance(z, Tail) else z).real.mid() > 0, x).astype(bool)

    def decay(self, x: Array) -> Array:
        return self.call("exp", np.where(self.positive(x), -x, x))

    def softplus(self, x: Array, decay: Array) -> Array:
        """The boxes around a real range get the real function's continuation. Otherwise the form
        x + log(1 + exp(-x)) is on the principal branch where |Im x| < pi."""
        is_real = not self.is_complex(x)

        def linear(z: Any) -> Any:
            if isinstance(z, arb) or (isinstance(z, Tail) and isinstance(z.ball, arb)):
                return z
            if is_real and not isinstance(z, Tail):
                return NAN if z.real.contains(0) and not abs(z.imag) < 3 else z
            if not (whole := z.bounded() if isinstance(z, Tail) else z).is_finite():
                return NAN
            angle = whole.imag
            turns = 2 * arb.pi() * (angle / (2 * arb.pi()) + 0.5).mid().floor()
            return z - acb(0, turns) if abs(angle - turns) < arb.pi() else NAN

        return self.call("log1p", decay) + np.where(self.positive(x), each(linear, x), 0)

    def same(self, a: Array, b: Array) -> bool:
        def is_same(x: Any, y: Any) -> bool:
            return not isinstance(x, Tail) and x.contains(y) and y.contains(x)

        return a.shape == b.shape and all(map(is_same, a.flat, b.flat))

    def by_sign(self, switch: Array, negative: Array, zero: Array, positive: Array) -> Array:
        """On a box around a real range, the branch is that of the whole box or none."""
        self.require_real(switch)

        def choose(s: Any, below: Any, tie: Any, above: Any) -> Any:
            sign = (s.ball if isinstance(s, Tail) else s).real
            return below if sign < 0 else above if sign > 0 else tie if sign.is_zero() else NAN

        return each(choose, switch, negative, zero, positive)

    def describe(self, z: Any) -> tuple[str, str]:
        """The proven digits of the midpoint, and a radius around that very decimal."""
        with ball_with(self.bits + 32).active():
            real, radius = _proven(z.real, self.digits)
            if isinstance(z, acb):
                imag, more = _proven(z.imag, self.digits)
                real, radius = f"{real}{'' if imag[0] == '-' else '+'}{imag}j", radius + more
            return real, _decimal((radius * fmpq(11, 10)).upper(), 2)


def narrowed_value(rule: Callable[..., Any], mp: Any, *args: Any) -> Any:
    """From mpmath's numbers to one, in all its bits; None if the rule gives no such ball."""

    def exactly(x: Any) -> Any:
        sign, mantissa, exponent, _ = x._mpf_
        return arb(((-1) ** sign * int(mantissa), int(exponent)))

    def rounded(x: Any) -> Any:
        return mp.mpf(tuple(map(int, x.mid().man_exp())))

    if not all(map(mp.isfinite, args)):
        return None
    for bits in (mp.prec + 24, 3 * mp.prec + 48, 9 * mp.prec + 96):
        with ball_with(bits).active():
            value = acb(rule(*(acb(exactly(x.real), exactly(x.imag)) for x in args)))
        if value.is_finite() and value.rel_accuracy_bits() > mp.prec + 2:
            real, imag = rounded(value.real), rounded(value.imag)
            return mp.mpc(real, imag) if imag else real
    return None


def with_more_bits(bits: int) -> AbstractContextManager[None]:
    """Than the present precision has."""
    return ball_with(flint.ctx.prec + bits).active()


def rough_eigensystem(matrix: Array, bits: int) -> Array:
    """Like `general_eigensystem`, from and to gmpy2's numbers, and with no proof."""
    with (balls := ball_with(bits)).active():
        levels, columns = acb_mat(balls.array(matrix).tolist()).eig(right=True, algorithm="approx")
        return balls.to_mpfr(np.array([levels, *columns.tolist()], dtype=object))


def _proven(x: Any, most: int) -> tuple[str, Any]:
    """A decimal that is right to within one unit of its last digit, or 0 if no digit is known."""
    digits = (
        most if x.is_exact() else min(most, math.floor((x.rel_accuracy_bits() - 2) * math.log10(2)))
    )
    text = _decimal(x, digits) if digits >= 2 else "0"
    return text, (x - arb(text)).abs_upper()


def _decimal(x: Any, digits: int) -> str:
    """Of the midpoint, whose exponent may be past gmpy2's range."""
    if x.mid().is_zero() or _LEAST < abs(x.mid()) < 1 / _LEAST or not x.is_finite():
        return scientific(_midpoint(x), digits)
    shift = int(abs(x.mid()).log_base(10).mid().floor().unique_fmpz())
    mantissa, exponent = scientific(_midpoint(x / arb(10) ** shift), digits).split("e")
    return f"{mantissa}e{int(exponent) + shift:+d}"


def _midpoint(z: Any) -> Any:
    if isinstance(z, acb):
        real, imag = _midpoint(z.real), _midpoint(z.imag)
        return gmpy2.mpc(real, imag, max(real.precision, imag.precision))
    if not z.is_finite():
        return gmpy2.nan()
    mantissa, exponent = map(int, z.mid().man_exp())
    return mpfr_from_parts(
        (mantissa < 0, abs(mantissa), exponent if mantissa else 0, mantissa.bit_length())
    )


@cache
def ball_with(bits: int) -> Ball:
    return Ball(bits)


def _rebuild(middle: tuple[int, int], radius: tuple[int, int]) -> Any:
    return arb(middle, radius)


if (
    arb not in copyreg.dispatch_table
):  # python-flint's balls cannot be pickled or copied as they are
    copyreg.pickle(
        arb,
        lambda x: (_rebuild, tuple(tuple(map(int, part.man_exp())) for part in (x.mid(), x.rad()))),
    )
    copyreg.pickle(acb, lambda z: (acb, (z.real, z.imag)))
