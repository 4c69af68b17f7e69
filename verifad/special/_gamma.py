"""The gamma and the beta function, complete and incomplete."""

import math
from functools import cache, partial
from typing import Any

from verifad.errors import InputError
from verifad.expression.functions import power
from verifad.expression.graph import ONE, ZERO, Node, make, rational
from verifad.expression.singularities import WholeNumbers
from verifad.special._declaration import (
    NEGATIVE,
    PAST_ONE,
    Rule,
    are_real,
    composed,
    declared,
    is_whole,
    public,
)
from verifad.tracing import elementary
from verifad.tracing.tables import SCIPY_UFUNCS, stand_in_for

_POLES = WholeNumbers(highest=0), WholeNumbers(highest=0, operand=1)
_SMALL_SHAPE = 100  # Up to here a density is a plain product, whose factors stay in range.
_FAR_BELOW = 12  # standard deviations, at which 1 - Q would lose 100 bits

_reciprocal = declared(
    "rgamma", lambda mp, x: mp.rgamma(x), lambda z: z.rgamma(), series=lambda z: z.rgamma()
)
_gamma = declared(
    "gamma",
    lambda mp, x: mp.gamma(x),
    lambda z: z.gamma(),
    lambda y, x: y * _polygamma(ZERO, x),
    singular=_POLES[:1],
    reciprocal=_reciprocal,
)


def _polygamma(n: Node, x: Node) -> Node:
    if not is_whole(n) or n.data < 0:
        raise InputError("polygamma needs a fixed whole order, 0 or more")
    return make("polygamma", n, x)


def _is_small(shape: Node) -> bool:
    return (number := rational(shape)) is not None and number <= _SMALL_SHAPE


def _gamma_density(x: Node, a: Node) -> Node:
    if _is_small(a):
        return power(x, a - 1) * make("exp", -x) / _gamma(a)
    return make("exp", (a - 1) * make("log", x) - x - make("loggamma", a))


def _arb_incomplete(is_upper: bool, z: Any, a: Any) -> Any:
    """For a large shape only Arb's real upper function is quick, and the series far below it."""
    if not (are_real(z, a) and z.real > 0 and a.real > _SMALL_SHAPE):
        return (z.gamma_upper if is_upper else z.gamma_lower)(a, regularized=1)
    x, shape = z.real, a.real
    if is_upper or not shape - x > _FAR_BELOW * shape.sqrt():
        upper = x.gamma_upper(shape, regularized=1)
        return upper if is_upper else 1 - upper
    from flint import arb, ctx

    term = series = arb(1)
    for k in range(1, math.ceil(float(ctx.prec / (shape / x).log().mid())) + 1):
        term *= x / (shape + k)
        series += term
    series += arb(0, (term * x / (shape - x)).upper())  # The rest is below a geometric series.
    return (shape * x.log() - x - (shape + 1).lgamma()).exp() * series


@cache
def _incomplete(is_upper: bool, is_entire: bool) -> Rule:
    def less_one(value_of: Any, x: Any, a: Any) -> Any:
        return -value_of(_incomplete(not is_upper, is_entire), x, a)

    return declared(
        "gammaincc" if is_upper else "gammainc",
        lambda mp, x, a: mp.gammainc(a, *((x, mp.inf) if is_upper else (0, x)), regularized=True),
        partial(_arb_incomplete, is_upper),
        lambda y, x, a: -_gamma_density(x, a) if is_upper else _gamma_density(x, a),
        cuts=() if is_entire else (NEGATIVE,),
        varying=lambda x, a: less_one if (x.real < a.real) == is_upper else None,
    )


def _with_bits_for_sum(function: Any) -> Any:
    """The sum of the two arguments, and the logarithms of the gamma function, must lose nothing."""

    def value(mp: Any, b: Any, a: Any) -> Any:
        with mp.extraprec(2 * sum(abs(mp.mag(x)) for x in (a, b) if x)):
            return function(mp, b, a)

    return value


def _mpmath_log_beta(mp: Any, b: Any, a: Any) -> Any:
    return mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)


def _arb_log_beta(b: Any, a: Any) -> Any:
    may_cross_cut = any(z.imag.contains(0) and not z.real > 0 for z in (a, b, a + b))
    if may_cross_cut and not are_real(a, b):
        return a * math.nan
    return a.lgamma() + b.lgamma() - (a + b).lgamma()


def _log_beta_slope(x: Node, other: Node) -> Node:
    return _polygamma(ZERO, x) - _polygamma(ZERO, x + other)


# At its zeros the formula for its derivative would be 0 times a pole.
_beta = declared(
    "beta",
    _with_bits_for_sum(lambda mp, b, a: mp.beta(a, b)),
    lambda b, a: a.gamma() * b.gamma() * (a + b).rgamma(),
    singular=_POLES,
)
_log_beta = declared(
    "betaln",
    _with_bits_for_sum(_mpmath_log_beta),
    _arb_log_beta,
    lambda y, b, a: _log_beta_slope(b, a),
    lambda y, b, a: _log_beta_slope(a, b),
    singular=_POLES,
)


def _beta_density(y: Node, x: Node, a: Node, b: Node) -> Node:
    if _is_small(a) and _is_small(b):
        return power(x, a - 1) * power(ONE - x, b - 1) / _beta(b, a)
    return make("exp", (a - 1) * make("log", x) + (b - 1) * make("log1p", -x) - _log_beta(b, a))


def _is_past_the_mean(x: Any, a: Any, b: Any) -> bool:
    return bool((x * (a + b) - a).real > 0 and 0 < x.real <= 1)


def _is_no_probability(x: Any, a: Any, b: Any) -> bool:
    """Real arguments must be those of a beta distribution, as in SciPy."""
    if not all(z.imag == 0 for z in (x, a, b)):
        return False
    return bool(a.real <= 0 or b.real <= 0 or x.real < 0 or x.real > 1)


def _mpmath_incomplete_beta(mp: Any, x: Any, a: Any, b: Any) -> Any:
    return mp.nan if _is_no_probability(x, a, b) else mp.betainc(a, b, 0, x, regularized=True)


def _arb_incomplete_beta(z: Any, a: Any, b: Any) -> Any:
    if _is_no_probability(z, a, b):
        return z * math.nan
    if _is_past_the_mean(z, a, b):
        return 1 - (1 - z).beta_lower(b, a, regularized=1)
    return z.beta_lower(a, b, regularized=1)


def _beta_less_one(value_of: Any, x: Any, a: Any, b: Any) -> Any:
    return -value_of(_incomplete_beta, 1 - x, b, a)


_incomplete_beta = declared(
    "betainc",
    _mpmath_incomplete_beta,
    _arb_incomplete_beta,
    _beta_density,
    cuts=(NEGATIVE, PAST_ONE),
    varying=lambda x, a, b: _beta_less_one if _is_past_the_mean(x, a, b) else None,
)

gamma = public("gamma", _gamma)
rgamma = public("rgamma", _reciprocal)
gammaln = composed("gammaln", elementary.loggamma)
polygamma = public("polygamma", _polygamma)
digamma = psi = composed("psi", lambda x: polygamma(0, x))
beta = public("beta", lambda a, b: _beta(b, a))
betaln = public("betaln", lambda a, b: _log_beta(b, a))
gammainc = public("gammainc", lambda a, x: _incomplete(False, is_whole(a))(x, a))
gammaincc = public("gammaincc", lambda a, x: _incomplete(True, is_whole(a))(x, a))
betainc = public("betainc", lambda a, b, x: _incomplete_beta(x, a, b))

SCIPY_UFUNCS["loggamma"] = elementary.loggamma
stand_in_for("scipy.special", polygamma=polygamma)
