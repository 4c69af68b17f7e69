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
logit = public("logit", _logit)
xlogy = composed("xlogy", lambda x, y: where(x == 0, 0, x * log(y)), marked_logarithm)
xlog1py = composed("xlog1py", lambda x, y: where(x == 0, 0, x * log1p(y)))
entr = composed("entr", lambda x: -xlogy(x, x), marked_logarithm)
exp1 = public(
    "exp1",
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
    """The logarithm of a sum of exponentials, log(sum(b * exp(a))), without overflow.

    It is a smooth version of the largest entry of `a`, so entries that are equal do no harm. It has
    no real value where weights make the sum 0 or negative.

    Parameters
    ----------
    a : array_like
        The exponents. They may depend on the inputs.
    axis : int or tuple of int, optional
        The axes to sum over, as plain numbers. By default it is all of them.
    b : array_like, optional
        Weights, which broadcast against `a` and may depend on the inputs. By default they are 1.
    keepdims : bool, optional
        Keep the summed axes, with the length 1.

    Returns
    -------
    number or ndarray
        The logarithm of each sum.

    Examples
    --------
    log(exp(x) + exp(1000)) is 1000 + log(2) at x = 1000, with the derivatives 1/2 and 1/4:

    >>> import verifad as vf
    >>> f = lambda x: vf.special.logsumexp([x, 1000])
    >>> vf.taylor(f, 1000, order=2).derivatives.round(6).tolist()
    [1000.693147, 0.5, 0.25]
    """
    weights = 1 if b is None else b
    if current() is None:
        if b is None and not np.iscomplexobj(a):
            return in_pairs(_plain_logaddexp, np.asarray(a), axis, keepdims)
        return _shifted(np.asarray(a), axis, weights, keepdims, _plain_largest)
    a = TracedArray.of(a)
    if not a.ndim:  # SciPy too takes a number for an array of one.
        a = a.reshape(1)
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
    """Lambert's W function: a solution w of w exp(w) = z.

    There are infinitely many, which are called branches and numbered by k. Branch 0 is real from
    z = -1/e up, and branch -1 from -1/e to just below 0. Those two have no derivative at -1/e,
    where they meet. Only branch 0 has a value at z = 0.

    Parameters
    ----------
    z : number or array_like
        The argument, real or complex. It may depend on the inputs.
    k : int, optional
        The branch: one plain whole number.
    tol : optional
        It is there for SciPy's signature, and is ignored.

    Returns
    -------
    complex number or ndarray
        It is always complex, as in SciPy, so take `.real` of a real branch.

    Raises
    ------
    InputError
        If `k` is an array, or is not whole.

    Examples
    --------
    Derivative n of branch 0 at 0 is (-n)**(n - 1):

    >>> import verifad as vf
    >>> W = lambda z: vf.special.lambertw(z).real
    >>> vf.taylor(W, 0, order=3).derivatives[1:].round(6).tolist()
    [1.0, -2.0, 9.0]
    """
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
polylog = public("polylog", lambda s, z: _polylog(z, s))
spence = public("spence", lambda z: _polylog(ONE - z, constant(2)))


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
    """Riemann's zeta function, or with `q` that of Hurwitz.

    It is the sum of 1 / (k + q)**x over k = 0, 1, 2 and so on. It is continued analytically to
    where the sum diverges, with `q` too, although SciPy gives NaN there. It has a pole at x = 1. In
    general it has no value where q is 0, -1, -2 and so on, and for a negative q it is real only if
    x is whole.

    Parameters
    ----------
    x : number or array_like
        The exponent, real or complex. It may depend on the inputs.
    q : number or array_like, optional
        The shift, likewise. By default it is 1.

    Returns
    -------
    number or ndarray
        The value. Arrays broadcast, and are taken entry by entry.

    Examples
    --------
    At 0 it is -1/2, with the slope -log(2 π)/2:

    >>> import verifad as vf
    >>> vf.taylor(vf.special.zeta, 0, order=1).derivatives.round(6).tolist()
    [-0.5, -0.918939]
    """
    return _zeta(x, 1 if q is None else q)


SCIPY_UFUNCS.update(
    expit=expit,
    _lambertw=lambertw,
    _zeta=zeta,
    _riemann_zeta=zeta,
    **{name: getattr(elementary, name) for name in ("expm1", "log1p", "cbrt")},
)
stand_in_for("scipy.special", logsumexp=logsumexp, zeta=zeta, lambertw=lambertw)
