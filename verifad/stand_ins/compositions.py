"""Functions of `scipy.special` that are formulas in those of `vf.special`."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from verifad import special
from verifad.stand_ins.scalars import exact
from verifad.tracing.arrays import as_array
from verifad.tracing.elementary import erf, exp, expm1, log, pi, softplus, sqrt
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import refuse
from verifad.tracing.tables import COMPOSED_UFUNCS, STAND_INS, UFUNCS, StandIn
from verifad.tracing.traced import over_arrays, where

Function = Callable[..., Any]
_HALF = Fraction(1, 2)


def _of_exact(formula: Function) -> Function:
    return lambda *args: formula(*map(exact, args))


def _polynomial(step: Function) -> Function:
    """`step(k, the last, the one before, x, parameters)` gives that of degree k + 1."""

    def function(degree: Any, *args: Any) -> Any:
        if np.ndim(degree):
            return over_arrays(function, degree, *args)
        if holds_traced(degree, moving=True) or degree < 0 or degree != int(degree):
            raise refuse("the degree of a polynomial must be a constant whole number, 0 or more")
        *parameters, x = map(exact, args)
        before, last = 0, x * 0 + 1
        for k in range(int(degree)):
            before, last = last, step(k, last, before, x, *parameters)
        return last

    return function


def _laguerre(k: int, last: Any, before: Any, x: Any, alpha: Any = 0) -> Any:
    return ((2 * k + 1 + alpha - x) * last - (k + alpha) * before) / (k + 1)


def _spherical(bessel: Function, sign: int = -1) -> Function:
    def function(n: Any, z: Any, derivative: bool = False) -> Any:
        order, z = exact(n), exact(z)
        value = sqrt(pi / (2 * z)) * bessel(order + _HALF, z)
        return order / z * value + sign * function(order + 1, z) if derivative else value

    return function


def _voigt(x: Any, sigma: Any, gamma: Any) -> Any:
    return special.wofz((x + 1j * gamma) / (sigma * sqrt(2))).real / (sigma * sqrt(2 * pi))


def _binomial(n: Any, k: Any) -> Any:
    return special.gamma(n + 1) * special.rgamma(k + 1) * special.rgamma(n - k + 1)


def _log_softmax(x: Any, axis: Any = None) -> Any:
    return as_array(x) - special.logsumexp(as_array(x), axis, keepdims=True)


def _softmax(x: Any, axis: Any = None) -> Any:
    return exp(_log_softmax(x, axis))


def _fresnel(x: Any) -> tuple[Any, Any]:
    both = erf(exact(x) * sqrt(pi) * (0.5 - 0.5j)) * (0.5 + 0.5j)
    return both.imag, both.real


_FORMULAS: dict[str, Function] = {
    "voigt_profile": _voigt,
    "binom": _binomial,
    "poch": lambda z, m: special.gamma(z + m) * special.rgamma(z),
    "log_expit": lambda x: -softplus(-x),
    "exprel": lambda x: where(x == 0, 1, expm1(x) / x),
    "exp10": lambda x: UFUNCS["power"](10, x),
    "exp2": UFUNCS["exp2"],
    "erfi": lambda x: 2 * exp(x * x) * special.dawsn(x) / sqrt(pi),
    "erfcinv": lambda y: -special.ndtri(y / 2) / sqrt(2),
    "hankel1": lambda v, z: special.jv(v, z) + 1j * special.yv(v, z),
    "hankel2": lambda v, z: special.jv(v, z) - 1j * special.yv(v, z),
    "ellipkm1": lambda p: special.ellipk(1 - p),
    "boxcox": lambda x, power: where(power == 0, log(x), expm1(power * log(x)) / power),
    "rel_entr": lambda x, y: where(x < 0, math.inf, special.xlogy(x, x / y)),
}
COMPOSED_UFUNCS.update(
    {name: _of_exact(formula) for name, formula in _FORMULAS.items()},
    eval_legendre=_polynomial(lambda k, p, q, x: ((2 * k + 1) * x * p - k * q) / (k + 1)),
    eval_hermite=_polynomial(lambda k, p, q, x: 2 * x * p - 2 * k * q),
    eval_hermitenorm=_polynomial(lambda k, p, q, x: x * p - k * q),
    eval_chebyt=_polynomial(lambda k, p, q, x: 2 * x * p - q if k else x),
    eval_chebyu=_polynomial(lambda k, p, q, x: 2 * x * p - q),
    eval_laguerre=_polynomial(_laguerre),
    eval_genlaguerre=_polynomial(_laguerre),
    fresnel=_fresnel,
)
_OTHERS: dict[str, Function] = {
    "spherical_jn": _spherical(special.jv),
    "spherical_yn": _spherical(special.yv),
    "spherical_in": _spherical(special.iv, 1),
    "spherical_kn": _spherical(special.kv),
    "log_softmax": _log_softmax,
    "softmax": _softmax,
    "comb": lambda n, k: where((exact(k) < 0) | (exact(k) > n), 0, _of_exact(_binomial)(n, k)),
}
STAND_INS["scipy.special"].update({name: StandIn(own) for name, own in _OTHERS.items()})
