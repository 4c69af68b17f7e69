"""The distributions of `scipy.stats` in their standard forms, inside their supports."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from verifad import special
from verifad.tracing.elementary import atan, atan2, exp, expm1, log, log1p, pi, sqrt, tan
from verifad.tracing.traced import where

Formula = Callable[..., Any]
"""Of the variable or the probability, if there is one, and then of the shapes."""
_HALF = Fraction(1, 2)
_CENTRE = Fraction(731, 1000)  # Within this t**2, Student's distribution has its own formula.


def _positive(*shapes: Any) -> list[Any]:
    return [x > 0 for x in shapes]


@dataclass(frozen=True)
class Family:
    shapes: tuple[str, ...]
    logpdf: Formula
    """Or the logarithm of the mass."""
    cdf: Formula
    sf: Formula
    mean: Formula
    var: Formula
    support: Formula = lambda *shapes: (-math.inf, math.inf)
    conditions: Formula = _positive
    is_discrete: bool = False
    pdf: Formula | None = None
    """The rest are needed only where the general formula would lose digits or time."""
    logcdf: Formula | None = None
    logsf: Formula | None = None
    ppf: Formula | None = None
    isf: Formula | None = None


def _from_zero(*shapes: Any) -> tuple[float, float]:
    return 0, math.inf


def _to_one(*shapes: Any) -> tuple[float, float]:
    return 0, 1


def _log_normal(z: Any) -> Any:
    return -z * z / 2 - log(2 * pi) / 2


def _log_gamma(z: Any, a: Any) -> Any:
    return special.xlogy(a - 1, z) - z - special.gammaln(a)


def _student(t: Any, df: Any) -> Any:
    """The formula of the tails has a square root at 0, and that of the centre cancels in them."""
    tail = special.betainc(df / 2, _HALF, df / (df + t * t)) / 2
    height = exp(-special.betaln(df / 2, _HALF)) / sqrt(df)
    centre = t * height * special.hyp2f1(_HALF, (df + 1) / 2, 3 * _HALF, -t * t / df) + _HALF
    return where(t * t < _CENTRE, centre, where(t < 0, tail, 1 - tail))


def _log_binomial(k: Any, n: Any, p: Any) -> Any:
    ways = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
    return ways + special.xlogy(k, p) + special.xlog1py(n - k, -p)


def _cauchy(z: Any) -> Any:
    return where(z * z < _CENTRE, atan(z) / pi + _HALF, atan2(1, -z) / pi)


def _log_reduced(z: Any, c: Any) -> Any:
    return where(c == 0, -z, log1p(-c * z) / c)


def _laplace(z: Any) -> Any:
    return where(z < 0, exp(z) / 2, 1 - exp(-z) / 2)


FAMILIES = {
    "norm": Family(
        (),
        logpdf=_log_normal,
        cdf=special.ndtr,
        sf=lambda z: special.ndtr(-z),
        mean=lambda: 0,
        var=lambda: 1,
        logcdf=special.log_ndtr,
        logsf=lambda z: special.log_ndtr(-z),
        ppf=special.ndtri,
        isf=lambda q: -special.ndtri(q),
    ),
    "lognorm": Family(
        ("s",),
        logpdf=lambda z, s: _log_normal(log(z) / s) - log(s * z),
        cdf=lambda z, s: special.ndtr(log(z) / s),
        sf=lambda z, s: special.ndtr(-log(z) / s),
        mean=lambda s: exp(s * s / 2),
        var=lambda s: exp(s * s) * expm1(s * s),
        support=_from_zero,
        pdf=lambda z, s: where(z > 0, exp(_log_normal(log(z) / s)) / (s * z), 0),
        logcdf=lambda z, s: special.log_ndtr(log(z) / s),
        logsf=lambda z, s: special.log_ndtr(-log(z) / s),
        ppf=lambda q, s: exp(s * special.ndtri(q)),
        isf=lambda q, s: exp(-s * special.ndtri(q)),
    ),
    "t": Family(
        ("df",),
        logpdf=lambda z, df: (
            -special.betaln(df / 2, _HALF) - log(df) / 2 - (df + 1) / 2 * log1p(z * z / df)
        ),
        cdf=_student,
        sf=lambda z, df: _student(-z, df),
        mean=lambda df: where(df > 1, 0, math.inf),
        var=lambda df: where(df > 2, df / (df - 2), math.inf),
    ),
    "gamma": Family(
        ("a",),
        logpdf=_log_gamma,
        cdf=lambda z, a: special.gammainc(a, z),
        sf=lambda z, a: special.gammaincc(a, z),
        mean=lambda a: a,
        var=lambda a: a,
        support=_from_zero,
        pdf=lambda z, a: where(z == 0, z ** (a - 1), exp(_log_gamma(z, a))),
    ),
    "chi2": Family(
        ("df",),
        logpdf=lambda z, df: _log_gamma(z / 2, df / 2) - log(2),
        cdf=lambda z, df: special.gammainc(df / 2, z / 2),
        sf=lambda z, df: special.gammaincc(df / 2, z / 2),
        mean=lambda df: df,
        var=lambda df: 2 * df,
        support=_from_zero,
        pdf=lambda z, df: where(z == 0, z ** (df / 2 - 1), exp(_log_gamma(z / 2, df / 2))) / 2,
    ),
    "beta": Family(
        ("a", "b"),
        logpdf=lambda z, a, b: (
            special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z) - special.betaln(a, b)
        ),
        cdf=lambda z, a, b: special.betainc(a, b, z),
        sf=lambda z, a, b: special.betainc(b, a, 1 - z),
        mean=lambda a, b: a / (a + b),
        var=lambda a, b: a * b / ((a + b) ** 2 * (a + b + 1)),
        support=_to_one,
    ),
    "expon": Family(
        (),
        logpdf=lambda z: -z,
        cdf=lambda z: -expm1(-z),
        sf=lambda z: exp(-z),
        mean=lambda: 1,
        var=lambda: 1,
        support=_from_zero,
        logsf=lambda z: -z,
        ppf=lambda q: -log1p(-q),
        isf=lambda q: -log(q),
    ),
    "weibull_min": Family(
        ("c",),
        logpdf=lambda z, c: log(c) + special.xlogy(c - 1, z) - z**c,
        cdf=lambda z, c: -expm1(-(z**c)),
        sf=lambda z, c: exp(-(z**c)),
        mean=lambda c: special.gamma(1 + 1 / c),
        var=lambda c: special.gamma(1 + 2 / c) - special.gamma(1 + 1 / c) ** 2,
        support=_from_zero,
        logsf=lambda z, c: -(z**c),
        ppf=lambda q, c: (-log1p(-q)) ** (1 / c),
        isf=lambda q, c: (-log(q)) ** (1 / c),
    ),
    "uniform": Family(
        (),
        logpdf=lambda z: 0 * z,
        cdf=lambda z: z,
        sf=lambda z: 1 - z,
        mean=lambda: _HALF,
        var=lambda: Fraction(1, 12),
        support=_to_one,
        ppf=lambda q: q,
        isf=lambda q: 1 - q,
    ),
    "logistic": Family(
        (),
        logpdf=lambda z: log(special.expit(z)) + log(special.expit(-z)),
        cdf=special.expit,
        sf=lambda z: special.expit(-z),
        mean=lambda: 0,
        var=lambda: pi * pi / 3,
        ppf=special.logit,
        isf=lambda q: -special.logit(q),
    ),
    "cauchy": Family(
        (),
        logpdf=lambda z: -log(pi) - log1p(z * z),
        cdf=_cauchy,
        sf=lambda z: _cauchy(-z),
        mean=lambda: math.nan,
        var=lambda: math.nan,
        ppf=lambda q: tan(pi * (q - _HALF)),
        isf=lambda q: tan(pi * (-q + _HALF)),
    ),
    "rayleigh": Family(
        (),
        logpdf=lambda z: log(z) - z * z / 2,
        cdf=lambda z: -expm1(-z * z / 2),
        sf=lambda z: exp(-z * z / 2),
        mean=lambda: sqrt(pi / 2),
        var=lambda: 2 - pi / 2,
        support=_from_zero,
        pdf=lambda z: z * exp(-z * z / 2),
    ),
    "maxwell": Family(
        (),
        logpdf=lambda z: log(2 * z * z) + _log_normal(z),
        cdf=lambda z: special.gammainc(3 * _HALF, z * z / 2),
        sf=lambda z: special.gammaincc(3 * _HALF, z * z / 2),
        mean=lambda: sqrt(8 / pi),
        var=lambda: 3 - 8 / pi,
        support=_from_zero,
        pdf=lambda z: 2 * z * z * exp(_log_normal(z)),
    ),
    "laplace": Family(
        (),
        logpdf=lambda z: -abs(z) - log(2),
        cdf=_laplace,
        sf=lambda z: _laplace(-z),
        mean=lambda: 0,
        var=lambda: 2,
    ),
    "gumbel_r": Family(
        (),
        logpdf=lambda z: -z - exp(-z),
        cdf=lambda z: exp(-exp(-z)),
        sf=lambda z: -expm1(-exp(-z)),
        mean=lambda: -special.digamma(1),
        var=lambda: pi * pi / 6,
        ppf=lambda q: -log(-log(q)),
    ),
    "genextreme": Family(
        ("c",),
        logpdf=lambda z, c: (1 - c) * _log_reduced(z, c) - exp(_log_reduced(z, c)),
        cdf=lambda z, c: exp(-exp(_log_reduced(z, c))),
        sf=lambda z, c: -expm1(-exp(_log_reduced(z, c))),
        mean=lambda c: where(c > -1, (1 - special.gamma(1 + c)) / c, math.nan),
        var=lambda c: where(
            2 * c > -1, (special.gamma(1 + 2 * c) - special.gamma(1 + c) ** 2) / c**2, math.nan
        ),
        support=lambda c: (where(c < 0, 1 / c, -math.inf), where(c > 0, 1 / c, math.inf)),
        conditions=lambda c: [],
        ppf=lambda q, c: where(c == 0, -log(-log(q)), -expm1(c * log(-log(q))) / c),
    ),
    "pareto": Family(
        ("b",),
        logpdf=lambda z, b: log(b) - (b + 1) * log(z),
        cdf=lambda z, b: -expm1(-b * log(z)),
        sf=lambda z, b: z**-b,
        mean=lambda b: where(b > 1, b / (b - 1), math.inf),
        var=lambda b: where(b > 2, b / ((b - 2) * (b - 1) ** 2), math.inf),
        support=lambda b: (1, math.inf),
    ),
    "nbinom": Family(
        ("n", "p"),
        logpdf=lambda k, n, p: (
            n * log(p) + special.xlog1py(k, -p) - special.betaln(n, k + 1) - log(n + k)
        ),
        cdf=lambda k, n, p: special.betainc(n, k + 1, p),
        sf=lambda k, n, p: special.betainc(k + 1, n, 1 - p),
        mean=lambda n, p: n * (1 - p) / p,
        var=lambda n, p: n * (1 - p) / (p * p),
        support=_from_zero,
        conditions=lambda n, p: [n > 0, p > 0, p <= 1],
        is_discrete=True,
    ),
    "poisson": Family(
        ("mu",),
        logpdf=lambda k, mu: special.xlogy(k, mu) - special.gammaln(k + 1) - mu,
        cdf=lambda k, mu: special.gammaincc(k + 1, mu),
        sf=lambda k, mu: special.gammainc(k + 1, mu),
        mean=lambda mu: mu,
        var=lambda mu: mu,
        support=_from_zero,
        conditions=lambda mu: [mu >= 0],
        is_discrete=True,
    ),
    "binom": Family(
        ("n", "p"),
        logpdf=_log_binomial,
        cdf=lambda k, n, p: special.betainc(n - k, k + 1, 1 - p),
        sf=lambda k, n, p: special.betainc(k + 1, n - k, p),
        mean=lambda n, p: n * p,
        var=lambda n, p: n * p * (1 - p),
        support=lambda n, p: (0, n),
        conditions=lambda n, p: [n >= 0, n % 1 == 0, p >= 0, p <= 1],
        is_discrete=True,
    ),
}
