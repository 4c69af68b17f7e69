"""Logarithms and exponentials, their integrals, and the sums of powers."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from verifad.errors import InputError
from verifad.expression.graph import ONE, ZERO, Node, constant, make
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.expression.singularities import Point, WholeNumbers
from verifad.special._declaration import NEGATIVE, PAST_ONE, Rule, composed, declared, public
from verifad.tracing import elementary
from verifad.tracing.arrays import TracedArray
from verifad.tracing.elementary import exp, log, log1p, maximum, softplus
from verifad.tracing.marks import marked, marked_logarithm, marked_on_arrays
from verifad.tracing.recording import current
from verifad.tracing.reductions import in_pairs, largest_as_constant
from verifad.tracing.tables import SCIPY_UFUNCS, UFUNCS, stand_in_for
from verifad.tracing.traced import elementwise, where

_HIGH_ORDER, _SMALL_ARGUMENT = 30, 0.75


def _logit(p: Node) -> Node:
    """This form keeps its digits near 0, 1/2 and 1."""
    return make("asinh", (p * 2 - 1) / (make("sqrt", p) * make("sqrt", ONE - p) * 2)) * 2


expit = elementary.logistic
logit = public("logit", "log(p / (1 - p)).", _logit)
xlogy = composed(
    "xlogy",
    "x log(y), and 0 at x = 0.",
    lambda x, y: where(x == 0, 0, x * log(y)),
    marked_logarithm,
)
xlog1py = composed(
    "xlog1py", "x log1p(y), and 0 at x = 0.", lambda x, y: where(x == 0, 0, x * log1p(y))
)
entr = composed("entr", "-x log(x), and 0 at x = 0.", lambda x: -xlogy(x, x), marked_logarithm)
exp1 = public(
    "exp1",
    "The exponential integral E1.",
    declared(
        "exp1",
        lambda mp, x: mp.e1(x),
        lambda z: z.expint(1),
        lambda y, x: -make("exp", -x) / x,
        cuts=(NEGATIVE,),
    ),
)


def _arb_ei(z: Any) -> Any:
    """On the negative half line it is real, between its values on both sides of that cut."""
    if z.real > 0 or not z.imag.contains(0):
        return z.ei()
    return -(-z).expint(1) if z.real < 0 else z * math.nan


expi = public(
    "expi",
    "The exponential integral Ei.",
    declared(
        "expi",
        lambda mp, x: mp.ei(x),
        _arb_ei,
        lambda y, x: make("exp", x) / x,
        singular=(Point(0),),
    ),
)


def _plain_logaddexp(x: Any, y: Any) -> Any:
    """Without derivatives a tie does no harm, and the larger one keeps all its digits."""
    return maximum(x, y) + softplus(-abs(x - y))


def _shifted(a: Any, axis: Any, weights: Any, keepdims: bool, largest: Any) -> Any:
    a = np.broadcast_to(a, np.broadcast_shapes(a.shape, np.shape(weights)))
    terms = exp(a - largest(a, axis, keepdims=True)) * weights
    return log(np.sum(terms, axis, keepdims=keepdims)) + largest(a, axis, keepdims=keepdims)


def _nearly_largest(a: Any, axis: Any, keepdims: bool) -> Any:
    """In scalar operations, which can be compiled. Any shift will do whose value is real."""
    return in_pairs(UFUNCS["logaddexp"], elementwise(partial(make, "real"))(a), axis, keepdims)


def _plain_largest(a: Any, axis: Any, keepdims: bool) -> Any:
    return np.max(a.real, axis, keepdims=keepdims)


@partial(marked_on_arrays, "logsumexp")
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    """log(sum(b exp(a))), without overflow."""
    weights = 1 if b is None else b
    if current() is None:
        if b is None and not np.iscomplexobj(a):
            return in_pairs(_plain_logaddexp, np.asarray(a), axis, keepdims)
        return _shifted(np.asarray(a), axis, weights, keepdims, _plain_largest)
    a = TracedArray.of(a)
    largest = largest_as_constant if a.is_formula else _nearly_largest
    return _shifted(a, axis, weights, keepdims, largest)


@cache
def _lambert(branch: int) -> Rule:
    return declared(
        "lambertw",
        lambda mp, z: mp.lambertw(z, branch),
        lambda z: z.lambertw(branch),
        lambda w, z: ONE / (z + make("exp", w)),
        cuts=((-math.inf, 0 if branch else -0.3678794411714423),),  # just above -1/e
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
    """mpmath's error is absolute. At 1 it continues zeta, even where the sum diverges."""
    if z == 1 and s.real <= 1:
        return mp.nan
    with mp.extraprec(min(max(-mp.mag(z), 0), 2 * mp.prec) if z else 0):
        return mp.polylog(s, z)


def _arb_polylog(z: Any, s: Any) -> Any:
    if z.contains(1) and not s.real > 1:
        return z * math.nan
    if not (s.real > _HIGH_ORDER and abs(z) < _SMALL_ARGUMENT):
        return z.polylog(s)
    from flint import arb, ctx

    # Arb's formula in zeta would cancel. The terms after these are below a geometric series.
    count = math.ceil(2 ** min(ctx.prec / float(s.real.lower()), math.log2(3 * ctx.prec)))
    rest = arb(0, (abs(z) ** (count + 1) / (1 - abs(z)) / (count + 1) ** s.real).upper())
    return sum(z**k / k**s for k in range(1, count + 1)) + type(z)(rest, rest)


_polylog: Rule = declared(
    "polylog",
    _mpmath_polylog,
    _arb_polylog,
    lambda y, z, s: _polylog(z, s - 1) / z,
    cuts=(PAST_ONE,),
)
polylog = public("polylog", "polylog(s, z), the sum of z**k / k**s.", lambda s, z: _polylog(z, s))
spence = public("spence", "The dilogarithm of 1 - z.", lambda z: _polylog(ONE - z, constant(2)))


def _zeta_less_one(value_of: Any, q: Any, s: Any) -> Any:
    return value_of(_hurwitz, q + 1, s)


_hurwitz: Rule = declared(
    "zeta",
    lambda mp, q, s: mp.zeta(s, q),
    lambda q, s: s.zeta(q),
    lambda y, q, s: -s * _hurwitz(q, s + 1),
    cuts=(NEGATIVE,),
    singular=(Point(1, operand=1), WholeNumbers(highest=0)),
    series=lambda q, s: s.zeta(q),
    varying=lambda q, s: _zeta_less_one if q == 1 and s.real > 1 else None,
)
_zeta = marked("zeta", elementwise(lambda s, q: _hurwitz(q, s)))


def zeta(x: Any, q: Any = None) -> Any:
    """The sum of 1 / (k + q)**x from k = 0, and its continuation. Without q it is Riemann's."""
    return _zeta(x, 1 if q is None else q)


SCIPY_UFUNCS.update(
    expit=expit,
    _lambertw=lambertw,
    _zeta=zeta,
    _riemann_zeta=zeta,
    **{name: getattr(elementary, name) for name in ("expm1", "log1p", "cbrt")},
)
stand_in_for("scipy.special", logsumexp=logsumexp, zeta=zeta, lambertw=lambertw)
