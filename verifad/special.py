"""Special functions, with SciPy's names and conventions. `scipy.special` leads here too.

Each is declared by its value in mpmath, its ball in Arb and its first derivative. An order or an
index may be any number, but there is no derivative by it.

>>> import verifad as vf
>>> vf.taylor(vf.special.j1, 0, order=3).coefficients.tolist()
[0.0, 0.5, 0.0, -0.0625]
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np

from verifad.errors import InputError
from verifad.expression import singularities
from verifad.expression.functions import power
from verifad.expression.graph import ONE, PI, ZERO, Node, constant, make, rational
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.expression.operations import Primitive
from verifad.expression.singularities import Point, Singularity, WholeNumbers
from verifad.tracing import elementary
from verifad.tracing.elementary import exp, log, sqrt
from verifad.tracing.marks import marked, marked_logarithm, marked_on_arrays, unless_both_plain
from verifad.tracing.tables import FUNCTIONS, SCIPY_UFUNCS
from verifad.tracing.traced import elementwise, where

__all__ = [  # noqa: RUF022
    "jv", "yv", "iv", "kv", "jn", "yn", "kn", "ive", "kve",
    "j0", "j1", "y0", "y1", "i0", "i1", "k0", "k1", "i0e", "i1e", "k0e", "k1e",
    "gamma", "gammaln", "digamma", "psi", "polygamma", "beta", "betaln", "gammainc", "gammaincc",
    "erf", "erfc", "erfcx", "erfinv", "ndtr", "expit", "logit", "logsumexp", "xlogy",
    "exp1", "expi", "ellipk", "ellipe", "lambertw", "spence", "polylog",
]  # fmt: skip

Cut = tuple[float, float]
_NEGATIVE, _PAST_ONE = (-math.inf, 0), (1, math.inf)
_GUARD_BITS = 20


def _declared(
    name: str,
    value: Callable[..., Any],
    ball: Callable[..., Any],
    derivative: Callable[..., Node],
    cut: Cut | None = None,
    is_real: bool = True,
    singular: tuple[Singularity, ...] = (),
) -> Callable[..., Node]:
    """A function of nodes (x, *parameters). `derivative` takes its value too, first.

    If it `is_real`, that is so on the real line but for its `cut`. The ends of that are
    branch points, and `singular` holds any other place at which it is not analytic.
    """

    def in_mpmath(mp: Any, x: Any, *parameters: Any) -> Any:
        with mp.extraprec(_GUARD_BITS):
            result = mp.convert(value(mp, x, *parameters))
        is_clear = is_real and not (cut and cut[0] < x.real < cut[1])
        return result.real if is_clear and not any(z.imag for z in (x, *parameters)) else result

    def may_reach_cut(z: Any) -> bool:
        return bool(cut and not (z.real < cut[0] or z.real > cut[1]))

    def at_a_point(z: Any, *parameters: Any) -> Any:
        result, are_real = ball(z, *parameters), all(x.imag.is_zero() for x in (z, *parameters))
        is_clear = is_real and are_real and not may_reach_cut(z)
        return result.real if is_clear else result

    def in_arb(z: Any, *parameters: Any) -> Any:
        if z.imag.contains(0) and may_reach_cut(z):
            return z * math.nan
        return at_a_point(z, *parameters)

    if cut:
        ends = (Point(Fraction(end)) for end in cut if math.isfinite(end))
        singular = (*singular, *ends, singularities.Cut((cut,)))
    declared = Primitive(
        name, in_mpmath, lambda v: derivative(v, *v.args), in_arb, singular, at_a_point
    )
    return lambda *args: make("primitive", *args, data=declared)


def _composed(
    name: str, doc: str, formula: Callable[..., Any], mark: Callable[..., Any] = marked
) -> Any:
    """From a formula in other public functions."""
    function = mark(name, formula)
    function.__name__ = function.__qualname__ = name
    function.__doc__, function.__module__ = doc, __name__
    SCIPY_UFUNCS[name] = function
    return function


def _public(name: str, doc: str, rule: Callable[..., Node]) -> Any:
    """From a function of nodes."""
    return _composed(name, doc, elementwise(rule))


def _is_whole(node: Node) -> bool:
    return (number := rational(node)) is not None and number.denominator == 1


# Bessel functions


@cache
def _bessel(kind: str, is_entire: bool) -> Callable[..., Node]:
    def derivative(y: Node, x: Node, v: Node) -> Node:
        own = partial(_bessel(kind, is_entire), x)
        if kind in "ji":  # this form is regular at 0
            return (own(v - 1) + own(v + 1) * (1 if kind == "i" else -1)) / 2
        # Of an even and an odd order, each needs only the other: two values serve all derivatives.
        if (order := rational(v)) is None and v.op == "add" and v.args[1] is ONE:
            return own(v.args[0]) * (1 if kind == "y" else -1) - v / x * y
        if order is not None and math.floor(order) % 2:
            return own(v - 1) * (1 if kind == "y" else -1) - v / x * y
        return v / x * y - own(v + 1)

    return _declared(
        f"{kind}v",
        lambda mp, x, v: getattr(mp, f"bessel{kind}")(v, x),
        lambda z, v: getattr(z, f"bessel_{kind}")(v),
        derivative,
        None if is_entire else _NEGATIVE,
    )


def _of_order(kind: str, doc: str) -> Any:
    return _public(f"{kind}v", doc, lambda v, x: _bessel(kind, kind in "ji" and _is_whole(v))(x, v))


def _truncated(n: Any) -> Any:
    """As SciPy cuts an order that should be whole."""
    if np.asarray(n).dtype != object:
        return np.trunc(n) if np.ndim(n) else int(n)
    return elementwise(lambda n: make("select", n, -make("floor", -n), ZERO, make("floor", n)))(n)


jv = jn = _of_order("j", "jv(v, x), Bessel's function of the first kind.")
yv = _of_order("y", "yv(v, x), Bessel's function of the second kind.")
iv = _of_order("i", "iv(v, x), the modified Bessel function of the first kind.")
kv = _of_order("k", "kv(v, x), the modified Bessel function of the second kind.")
yn = _composed("yn", "yv(n, x) for a whole n.", lambda n, x: yv(_truncated(n), x))
kn = _composed("kn", "kv(n, x) for a whole n.", lambda n, x: kv(_truncated(n), x))
ive = _composed("ive", "iv(v, x) exp(-|x|).", lambda v, x: iv(v, x) * exp(-abs(x.real)))
kve = _composed("kve", "kv(v, x) exp(x).", lambda v, x: kv(v, x) * exp(x))
j0, j1, y0, y1, i0, i1, k0, k1, i0e, i1e, k0e, k1e = (
    _composed(f"{f.__name__[0]}{v}{f.__name__[2:]}", f"{f.__name__}({v}, x).", partial(f, v))
    for f in (jv, yv, iv, kv, ive, kve)
    for v in (0, 1)
)

# The gamma function and its kin

_gamma = _declared(
    "gamma",
    lambda mp, x: mp.gamma(x),
    lambda z: z.gamma(),
    lambda y, x: y * _polygamma(ZERO, x),
    singular=(WholeNumbers(highest=0),),
)


def _polygamma(n: Node, x: Node) -> Node:
    if not _is_whole(n) or n.data < 0:
        raise InputError("polygamma needs a fixed whole order, 0 or more")
    return make("polygamma", n, x)


def _gamma_density(x: Node, a: Node) -> Node:
    return power(x, a - 1) * make("exp", -x) / _gamma(a)


@cache
def _incomplete(is_upper: bool, is_entire: bool) -> Callable[..., Node]:
    return _declared(
        "gammaincc" if is_upper else "gammainc",
        lambda mp, x, a: mp.gammainc(a, *((x, mp.inf) if is_upper else (0, x)), regularized=True),
        lambda z, a: (z.gamma_upper if is_upper else z.gamma_lower)(a, regularized=1),
        lambda y, x, a: -_gamma_density(x, a) if is_upper else _gamma_density(x, a),
        None if is_entire else _NEGATIVE,
    )


gamma = _public("gamma", "The gamma function.", _gamma)
gammaln = _composed("gammaln", "log|gamma(x)|.", elementary.loggamma)
polygamma = _public("polygamma", "polygamma(n, x), derivative n of digamma.", _polygamma)
digamma = psi = _composed("psi", "The derivative of log gamma.", partial(polygamma, 0))
beta = _composed(
    "beta",
    "Euler's beta function.",
    lambda a, b: gamma(a) * gamma(b) / gamma(a + b),
    unless_both_plain(marked),
)
betaln = _composed(
    "betaln",
    "log|beta|.",
    lambda a, b: gammaln(a) + gammaln(b) - gammaln(a + b),
    unless_both_plain(marked),
)
gammainc, gammaincc = (
    _public(
        name,
        f"{name}(a, x), the regularised {side} incomplete gamma function.",
        partial(lambda is_upper, a, x: _incomplete(is_upper, _is_whole(a))(x, a), side == "upper"),
    )
    for name, side in (("gammainc", "lower"), ("gammaincc", "upper"))
)

# Error functions, logarithms and exponentials

_ROOT_OF_PI = make("sqrt", PI)


def _scaled_erfc(mp: Any, x: Any) -> Any:
    with mp.extraprec(2 * max(mp.mag(x), 0) if x else 0):
        return mp.exp(x * x) * mp.erfc(x)


def _inverse_erf(mp: Any, x: Any) -> Any:
    return mp.erfinv(x) if not x.imag and abs(x) < 1 else mp.nan


erf, erfc, expit = elementary.erf, elementary.erfc, elementary.logistic
erfcx = _public(
    "erfcx",
    "exp(x**2) erfc(x).",
    _declared(
        "erfcx",
        _scaled_erfc,
        lambda z: (z * z).exp() * z.erfc(),
        lambda y, x: (x * y - ONE / _ROOT_OF_PI) * 2,
    ),
)
erfinv = _public(
    "erfinv",
    "The inverse of erf, for a real argument.",
    _declared(
        "erfinv",
        _inverse_erf,
        lambda z: z.real.erfinv() if z.imag.is_zero() else z * math.nan,
        lambda y, x: _ROOT_OF_PI / 2 * make("exp", y * y),
        singular=(Point(-1), Point(1)),
    ),
)
ndtr = _composed("ndtr", "The normal distribution function.", lambda x: erfc(-1 * x / sqrt(2)) / 2)
logit = _public("logit", "log(p / (1 - p)).", lambda p: make("atanh", p * 2 - 1) * 2)
xlogy = _composed(
    "xlogy",
    "x log(y), and 0 at x = 0.",
    lambda x, y: where(x == 0, 0, x * log(y)),
    marked_logarithm,
)
exp1 = _public(
    "exp1",
    "The exponential integral E1.",
    _declared(
        "exp1",
        lambda mp, x: mp.e1(x),
        lambda z: z.expint(1),
        lambda y, x: -make("exp", -x) / x,
        _NEGATIVE,
    ),
)


def _arb_ei(z: Any) -> Any:
    """On the negative half line it is real, between its values on both sides of that cut."""
    if z.real > 0 or not z.imag.contains(0):
        return z.ei()
    return -(-z).expint(1) if z.real < 0 else z * math.nan


expi = _public(
    "expi",
    "The exponential integral Ei.",
    _declared(
        "expi",
        lambda mp, x: mp.ei(x),
        _arb_ei,
        lambda y, x: make("exp", x) / x,
        singular=(Point(0),),
    ),
)


@partial(marked_on_arrays, "logsumexp")
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    """log(sum(b exp(a))), without overflow."""
    a = exp(a) if b is None else b * exp(a)
    return log(np.sum(a, axis=axis, keepdims=keepdims))


# Elliptic integrals, Lambert's W and polylogarithms

_ellipk = _declared(
    "ellipk",
    lambda mp, m: mp.ellipk(m),
    lambda m: m.elliptic_k(),
    lambda k, m: _hypergeometric(m, ONE) * PI / 8,
    _PAST_ONE,
)
_ellipe = _declared(
    "ellipe",
    lambda mp, m: mp.ellipe(m),
    lambda m: m.elliptic_e(),
    lambda e, m: (ONE - m) * _hypergeometric(m, ONE) * PI / 8 - _ellipk(m) / 2,
    _PAST_ONE,
)
# 2F1(n + 1/2, n + 1/2; n + 1; m), a multiple of derivative n of K. It is regular at m = 0.
_hypergeometric: Callable[..., Node] = _declared(
    "ellipk",
    lambda mp, m, n: mp.hyp2f1(n + 0.5, n + 0.5, n + 1, m),
    lambda m, n: m.hypgeom_2f1(n + 0.5, n + 0.5, n + 1, ab=True, abc=True),
    lambda y, m, n: _hypergeometric(m, n + 1) * ((n * 2 + 1) * (n * 2 + 1) / ((n + 1) * 4)),
    _PAST_ONE,
)
ellipk = _public("ellipk", "The complete elliptic integral K, of the parameter m.", _ellipk)
ellipe = _public("ellipe", "The complete elliptic integral E, of the parameter m.", _ellipe)


@cache
def _lambert(branch: int) -> Callable[..., Node]:
    return _declared(
        "lambertw",
        lambda mp, z: mp.lambertw(z, branch),
        lambda z: z.lambertw(branch),
        lambda w, z: ONE / (z + make("exp", w)),
        (-math.inf, 0 if branch else -0.3678794411714423),  # just above -1/e
        is_real=not branch,
    )


_on_branch = marked(
    "lambertw", elementwise(lambda z, k: _lambert(int(k.data))(z + IMAGINARY_UNIT * ZERO))
)


def lambertw(z: Any, k: int = 0, tol: Any = None) -> Any:
    """Branch k of the inverse of w exp(w). It is complex, as in SciPy: take `.real`."""
    if np.ndim(k) or k != int(k):
        raise InputError("the branch of lambertw must be one whole number")
    return _on_branch(z, int(k))


def _mpmath_polylog(mp: Any, z: Any, s: Any) -> Any:
    """mpmath's error is absolute."""
    with mp.extraprec(min(max(-mp.mag(z), 0), 2 * mp.prec) if z else 0):
        return mp.polylog(s, z)


_polylog: Callable[..., Node] = _declared(
    "polylog",
    _mpmath_polylog,
    lambda z, s: z.polylog(s),
    lambda y, z, s: _polylog(z, s - 1) / z,
    _PAST_ONE,
)
polylog = _public("polylog", "polylog(s, z), the sum of z**k / k**s.", lambda s, z: _polylog(z, s))
spence = _public("spence", "The dilogarithm of 1 - z.", lambda z: _polylog(ONE - z, constant(2)))

SCIPY_UFUNCS.update(
    erf=erf,
    erfc=erfc,
    expit=expit,
    loggamma=elementary.loggamma,
    _lambertw=lambertw,
    **{name: getattr(elementary, name) for name in ("expm1", "log1p", "cbrt")},
)
FUNCTIONS[np.i0] = i0
