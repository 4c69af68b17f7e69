"""Sums with closed forms, drawn at random. The truth comes from mpmath."""

import random
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath

import verifad as vf
from verifad import inf, nsum, pi
from verifad.special import gamma

mp = mpmath.MPContext()


class Problem(NamedTuple):
    function: Callable[[Any], Any]
    truth: Callable[[Any], Any]
    at: Fraction


def number(x):
    if isinstance(x, Fraction):
        return mp.mpf(x.numerator) / x.denominator
    if x.imag:
        return mp.mpc(number(x.real), number(x.imag))
    if hasattr(x.real, "_mpf_"):
        return mp.mpf(x.real)
    return number(Fraction(*map(int, x.real.as_integer_ratio())))


class Derivatives(NamedTuple):
    """A truth that has a formula for its derivatives, which is quicker than differences."""

    formula: Callable[[Any, int], Any]


def uncovered(series, truth, at):
    """The orders whose error is larger than they say."""
    with mp.workdps(15 + int(max(series.digits))):
        x, orders = number(Fraction(str(at))), range(len(series.coefficients))
        if isinstance(truth, Derivatives):
            expected = [truth.formula(x, k) / mp.factorial(k) for k in orders]
        else:
            expected = mp.taylor(truth, x, orders[-1], chop=False)
        errors = [abs(number(series.coefficients[k]) - expected[k]) for k in orders]
        return [k for k in orders if errors[k] > number(series.error[k])]


def alternating(a):
    return (mp.digamma((a + 1) / 2) - mp.digamma(a / 2)) / 2


def _between(rng, low, high):
    return Fraction(f"{rng.uniform(low, high):.4f}")


def _decades(rng, low, high):
    return Fraction(f"{10 ** rng.uniform(low, high):.3e}")


def _bosons(rng):
    t = _decades(rng, -6, 1)
    return Problem(
        lambda m: t * nsum(lambda n: 1 / ((2 * pi * n * t) ** 2 + m * m), -inf, inf),
        lambda m: mp.coth(m / number(t) / 2) / m / 2,
        _between(rng, 0.2, 3),
    )


def _fermions(rng):
    t, mu = _decades(rng, -4, 0), _between(rng, 0, 1)
    w = pi * t
    return Problem(
        lambda e: t * nsum(lambda n: 1 / (((2 * n + 1) * w - 1j * mu) ** 2 + e * e), -inf, inf),
        lambda e: sum(mp.tanh((e + s * number(mu)) / number(t) / 2) for s in (1, -1)) / e / 4,
        _between(rng, 1.1, 3),
    )


def _power_law(rng):
    a = _between(rng, 0.5, 30)
    return Problem(
        lambda s: nsum(lambda n: (n + a) ** -s, 0, inf),
        Derivatives(lambda s, k: mp.zeta(s, number(a), k)),
        1 + _decades(rng, -1, 0.7),
    )


def _logarithm(rng):
    s = _between(rng, 1.3, 3)

    def derivative(a, k):
        p = number(s)
        slope = mp.zeta(p + k, a, 1) + mp.zeta(p + k, a) * (mp.digamma(p + k) - mp.digamma(p))
        return -((-1) ** k) * mp.rf(p, k) * slope

    return Problem(
        lambda a: nsum(lambda n: vf.log(n + a) / (n + a) ** s, 0, inf),
        Derivatives(derivative),
        _between(rng, 0.3, 5),
    )


def _alternating(rng):
    sign = rng.choice([lambda n: (-1) ** n, lambda n: vf.cos(pi * n), lambda n: 1 - 2 * (n % 2)])
    c = rng.choice([0, 1, -3])
    return Problem(
        lambda a: nsum(lambda n: sign(n) / (n + a) + c / (n + a) ** 2, 0, inf),
        lambda a: alternating(a) + c * mp.psi(1, a),
        _decades(rng, -1, 3),
    )


def _theta(rng):
    return Problem(
        lambda b: nsum(lambda n: vf.exp(-b * n * n), -inf, inf),
        lambda b: mp.sqrt(mp.pi / b) * mp.jtheta(3, 0, mp.exp(-(mp.pi**2) / b)),
        _decades(rng, -7, 1),
    )


def _exponential(rng):
    return Problem(
        lambda x: nsum(lambda n: x**n / gamma(n + 1), 0, inf), mp.exp, _between(rng, -5, 30)
    )


def _geometric(rng):
    return Problem(
        lambda x: nsum(lambda n: (n + 1) * x**n, 0, inf),
        lambda x: (1 - x) ** -2,
        rng.choice([1, -1]) * (1 - _decades(rng, -3, -0.2)),
    )


def _lorentzian(rng):
    w = _decades(rng, -2, 0)
    return Problem(
        lambda c: nsum(lambda n: w / ((n - c) ** 2 + w * w), -inf, inf),
        lambda c: -mp.pi * mp.cot(mp.pi * (c + 1j * number(w))).imag,
        _decades(rng, 1, 6) + _between(rng, 0, 1),
    )


def _gaussian(rng):
    c = _decades(rng, 4, 6) + _between(rng, 0, 1)
    return Problem(
        lambda b: nsum(lambda n: vf.exp(-b * (n - c) ** 2), 0, inf),
        lambda b: mp.sqrt(mp.pi / b) * mp.jtheta(3, mp.pi * number(c), mp.exp(-(mp.pi**2) / b)),
        _decades(rng, -5, 1.5),
    )


def _poisson(rng):
    c = _decades(rng, 0, 5)
    return Problem(
        lambda s: nsum(lambda n: vf.exp(n * (vf.log(c) + s) - c - vf.loggamma(n + 1)), 0, inf),
        lambda s: mp.exp(number(c) * mp.expm1(s)),
        _between(rng, 0.1, 1) / int(c),
    )


def _branches(rng):
    k = int(_decades(rng, 0, 5))
    return Problem(
        lambda a: nsum(lambda n: (3 if n == k else 1) / (abs(n) + a) ** 2, -inf, inf),
        lambda a: 2 * mp.psi(1, a) - a**-2 + 2 / (k + a) ** 2,
        _between(rng, 0.2, 9),
    )


def _fourier(rng):
    x = _between(rng, 0.1, 6)
    return Problem(
        lambda a: nsum(lambda n: vf.cos(n * x) / (n * n + a * a), -inf, inf),
        lambda a: mp.pi * mp.cosh(a * (mp.pi - number(x))) / a / mp.sinh(mp.pi * a),
        _between(rng, 0.2, 3),
    )


def _long_range(rng):
    last = int(_decades(rng, 1, 13))
    return Problem(
        lambda a: nsum(lambda n: 1 / (n + a), 0, last),
        lambda a: mp.digamma(a + last + 1) - mp.digamma(a),
        _between(rng, 0.2, 9),
    )


def _pole(rng):
    return Problem(
        lambda c: nsum(lambda n: 1 / (n - c) ** 2, -inf, inf),
        lambda c: (mp.pi / mp.sinpi(c)) ** 2,
        int(_decades(rng, 0, 5)) + _between(rng, 0.05, 0.95),
    )


FAMILIES = (
    _bosons, _fermions, _power_law, _logarithm, _alternating, _theta, _exponential, _geometric,
    _lorentzian, _gaussian, _poisson, _branches, _fourier, _long_range, _pole,
)  # fmt: skip


def drawn(seed):
    return FAMILIES[seed % len(FAMILIES)](random.Random(seed))
