"""Error functions and the normal distribution."""

import math
from typing import Any

from verifad.expression.graph import ONE, PI, constant, make
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.expression.singularities import Point
from verifad.special._declaration import composed, declared, public
from verifad.tracing import elementary
from verifad.tracing.elementary import sqrt
from verifad.tracing.tables import SCIPY_UFUNCS

_ROOT_OF_PI, _ROOT_OF_TWO = make("sqrt", PI), make("sqrt", constant(2))


def _with_bits_for_square(function: Any) -> Any:
    def value(mp: Any, x: Any) -> Any:
        with mp.extraprec(2 * max(mp.mag(x), 0) if x else 0):
            return function(mp, x)

    return value


def _inverse_erf(mp: Any, x: Any) -> Any:
    return mp.erfinv(x) if not x.imag and abs(x) < 1 else mp.nan


def _quantile(mp: Any, p: Any) -> Any:
    """A small p must not be lost beside 1."""
    if p.imag or not 0 < p < 1:
        return mp.nan
    with mp.extraprec(-mp.mag(p) + 2):
        return mp.sqrt(2) * mp.erfinv(2 * p - 1)


def _arb_quantile(p: Any) -> Any:
    if not p.imag.is_zero():
        return p * math.nan
    return -(2 * p.real).erfcinv() * (p.real * 0 + 2).sqrt()


def _log_of_distribution(mp: Any, x: Any) -> Any:
    return mp.log1p(-mp.ncdf(-x)) if not x.imag and x > 0 else mp.log(mp.erfc(-x / mp.sqrt(2)) / 2)


def _arb_log_of_distribution(z: Any) -> Any:
    scaled = z / type(z)(2).sqrt()
    if z.real > 0 and abs(tail := scaled.erfc() / 2) < 1:
        return (-tail).log1p()
    return ((-scaled).erfc() / 2).log(analytic=True)


_erfcx = declared(
    "erfcx",
    _with_bits_for_square(lambda mp, x: mp.exp(x * x) * mp.erfc(x)),
    lambda z: (z * z).exp() * z.erfc(),
    lambda y, x: (x * y - ONE / _ROOT_OF_PI) * 2,
)
erf, erfc = elementary.erf, elementary.erfc
erfcx = public("erfcx", _erfcx)
wofz = public("wofz", lambda z: _erfcx(-(z * IMAGINARY_UNIT)))
dawsn = public(
    "dawsn",
    declared(
        "dawsn",
        _with_bits_for_square(lambda mp, x: mp.exp(-x * x) * mp.erfi(x) * mp.sqrt(mp.pi) / 2),
        lambda z: (-z * z).exp() * z.erfi() * z.pi().sqrt() / 2,
        lambda y, x: ONE - x * y * 2,
    ),
)
erfinv = public(
    "erfinv",
    declared(
        "erfinv",
        _inverse_erf,
        lambda z: z.real.erfinv() if z.imag.is_zero() else z * math.nan,
        lambda y, x: _ROOT_OF_PI / 2 * make("exp", y * y),
        singular=(Point(-1), Point(1)),
    ),
)
ndtr = composed("ndtr", lambda x: erfc(-1 * x / sqrt(2)) / 2)
log_ndtr = public(
    "log_ndtr",
    declared(
        "log_ndtr",
        _with_bits_for_square(_log_of_distribution),
        _arb_log_of_distribution,
        lambda y, x: _ROOT_OF_TWO / _ROOT_OF_PI / _erfcx(-x / _ROOT_OF_TWO),
    ),
)
ndtri = public(
    "ndtri",
    declared(
        "ndtri",
        _quantile,
        _arb_quantile,
        lambda y, p: _ROOT_OF_TWO * _ROOT_OF_PI * make("exp", y * y / 2),
        singular=(Point(0), Point(1)),
    ),
)

SCIPY_UFUNCS.update(erf=erf, erfc=erfc)
