"""Bessel's and Airy's functions."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from verifad.expression import mirror
from verifad.expression.graph import MINUS_ONE, ONE, ZERO, Node, make, rational
from verifad.special._declaration import NEGATIVE, Rule, composed, declared, is_whole, public
from verifad.tracing.marks import marked
from verifad.tracing.tables import FUNCTIONS, SCIPY_UFUNCS
from verifad.tracing.traced import elementwise

_LONGEST_SERIES = 30_000
_GROWTH = {"i": 1, "k": -1}  # of the exponential that a scaled function is divided by


def _slope(kind: str, own: Rule, y: Node, x: Node, v: Node) -> Node:
    """From the neighbouring orders, which `own` gives at the same x."""
    if kind in "ji":  # this form is regular at 0
        return (own(v - 1) + own(v + 1) * (1 if kind == "i" else -1)) / 2
    # Of an even and an odd order, each needs only the other: two values serve all derivatives.
    if (order := rational(v)) is None and v.op == "add" and v.args[1] is ONE:
        return own(v.args[0]) * (1 if kind == "y" else -1) - v / x * y
    if order is not None and math.floor(order) % 2:
        return own(v - 1) * (1 if kind == "y" else -1) - v / x * y
    return v / x * y - own(v + 1)


@cache
def _bessel(kind: str, is_entire: bool, is_scaled: bool = False) -> Rule:
    def derivative(y: Node, x: Node, v: Node) -> Node:
        slope = _slope(kind, partial(_bessel(kind, is_entire, is_scaled), x), y, x, v)
        return slope - y * _GROWTH[kind] if is_scaled else slope

    def value(mp: Any, x: Any, v: Any) -> Any:
        plain = getattr(mp, f"bessel{kind}")(v, x)
        return plain * mp.exp(-_GROWTH[kind] * x) if is_scaled else plain

    def ball(z: Any, v: Any) -> Any:
        from verifad.arithmetic.ball import with_more_bits

        size, options = float(abs(z).upper()), {"scaled": True} if is_scaled else {}
        # Where the order is too large for the asymptotic series, the power series cancels.
        cancels = kind in "jy" and size < _LONGEST_SERIES and abs(v * v) > 4 * size
        with with_more_bits(int(3 * size) if cancels else 0):
            return getattr(z, f"bessel_{kind}")(v, **options)

    return declared(
        f"{kind}ve" if is_scaled else f"{kind}v",
        value,
        ball,
        derivative,
        cuts=() if is_entire else (NEGATIVE,),
    )


def _scaled_i(v: Node, x: Node) -> Node:
    """On the negative half line only a whole order has a real value, and that has a parity."""
    if x.is_complex:
        decay = make("exp", -mirror.absolute(mirror.real_part(x)))
        return _bessel("i", is_whole(v))(x, v) * decay
    value = _bessel("i", is_whole(v), True)(mirror.absolute(x), v)
    if is_whole(v) and v.data % 2 == 0:
        return value
    return make("select", x, value * make("pow", MINUS_ONE, v), value, value)


def _of_order(kind: str) -> Any:
    return public(f"{kind}v", lambda v, x: _bessel(kind, kind in "ji" and is_whole(v))(x, v))


def _at_order(function: Any, v: int) -> Any:
    return composed(function.__name__.replace("v", str(v)), lambda x: function(v, x))


def _truncated(n: Any) -> Any:
    """As SciPy cuts an order that should be whole."""
    if np.asarray(n).dtype != object:
        return np.trunc(n) if np.ndim(n) else int(n)
    return elementwise(lambda n: make("select", n, -make("floor", -n), ZERO, make("floor", n)))(n)


jv = jn = _of_order("j")
yv = _of_order("y")
iv = _of_order("i")
kv = _of_order("k")
yn = composed("yn", lambda n, x: yv(_truncated(n), x))
kn = composed("kn", lambda n, x: kv(_truncated(n), x))
ive = public("ive", _scaled_i)
kve = public("kve", lambda v, x: _bessel("k", False, True)(x, v))
j0, j1, y0, y1, i0, i1, k0, k1, i0e, i1e, k0e, k1e = (
    _at_order(f, v) for f in (jv, yv, iv, kv, ive, kve) for v in (0, 1)
)


@cache
def _airy(kind: str, order: int) -> Rule:
    """Ai or Bi, or its derivative."""
    return declared(
        f"{kind}i" + "'" * order,
        lambda mp, x: getattr(mp, f"airy{kind.lower()}i")(x, order),
        lambda z: getattr(z, f"airy_{kind.lower()}i")(order),
        lambda y, x: x * _airy(kind, 0)(x) if order else _airy(kind, 1)(x),
    )


_AIRY = [
    marked(f"{kind}i" + "'" * order, elementwise(_airy(kind, order)))
    for kind in "AB"
    for order in (0, 1)
]


def airy(z: Any) -> tuple[Any, ...]:
    """Airy's functions Ai and Bi, and their derivatives.

    Both solve y'' = z y, and are smooth everywhere. Along the positive real axis Ai decays and Bi
    grows; along the negative one both oscillate.

    Parameters
    ----------
    z : number or array_like
        The argument, real or complex. It may depend on the inputs.

    Returns
    -------
    Ai, Aip, Bi, Bip : number or ndarray
        Ai, its derivative, Bi, and its derivative. Each has the shape of `z`.

    Examples
    --------
    At 0, Ai is 3**(-2/3) / gamma(2/3), with the slope -3**(-1/3) / gamma(1/3):

    >>> import verifad as vf
    >>> vf.taylor(lambda z: vf.special.airy(z)[0], 0, order=1).derivatives.round(6).tolist()
    [0.355028, -0.258819]
    """
    return tuple(function(z) for function in _AIRY)


SCIPY_UFUNCS["airy"] = airy
FUNCTIONS[np.i0] = i0
