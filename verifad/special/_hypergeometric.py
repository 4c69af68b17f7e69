"""Hypergeometric functions, and the complete elliptic integrals."""

from typing import Any

from verifad.expression.graph import ONE, PI, ZERO
from verifad.expression.singularities import WholeNumbers
from verifad.special._declaration import PAST_ONE, Rule, declared, public

_LAST_PARAMETER = (WholeNumbers(highest=0, operand=-1),)
_ZERO_BITS = 4000  # mpmath takes a sum that cancels so far for 0.

_SHORT_SERIES, _LONGEST_SERIES = 200, 100_000  # as sizes of the argument


def _arb_confluent(z: Any, a: Any, b: Any) -> Any:
    """Arb would try an asymptotic series and then an integral, which large parameters defeat."""
    from flint import ctx

    size, parameters = float(abs(z).upper()), float((abs(a) + abs(b)).upper())
    if not (_SHORT_SERIES < size < min(parameters**2, _LONGEST_SERIES) and z.real > 0):
        return z.hypgeom_1f1(a, b)
    return z.hypgeom([a], [b], n=int(3 * (size + min(parameters, _LONGEST_SERIES))) + ctx.prec)


# A parameter 0 in the numerator makes each of these a constant.
_confluent: Rule = declared(
    "hyp1f1",
    lambda mp, x, a, b: mp.hyp1f1(a, b, x, zeroprec=mp.prec + _ZERO_BITS),
    _arb_confluent,
    lambda y, x, a, b: ZERO if a is ZERO else a / b * _confluent(x, a + 1, b + 1),
    singular=_LAST_PARAMETER,
)
_gauss: Rule = declared(
    "hyp2f1",
    lambda mp, x, a, b, c: mp.hyp2f1(a, b, c, x, zeroprec=mp.prec + _ZERO_BITS),
    lambda z, a, b, c: z.hypgeom_2f1(a, b, c),
    lambda y, x, a, b, c: ZERO if ZERO in (a, b) else a * b / c * _gauss(x, a + 1, b + 1, c + 1),
    cuts=(PAST_ONE,),
    singular=_LAST_PARAMETER,
)
hyp1f1 = public("hyp1f1", lambda a, b, x: _confluent(x, a, b))
hyp2f1 = public("hyp2f1", lambda a, b, c, x: _gauss(x, a, b, c))

_ellipk = declared(
    "ellipk",
    lambda mp, m: mp.ellipk(m),
    lambda m: m.elliptic_k(),
    lambda k, m: _derivative_of_k(m, ONE) * PI / 8,
    cuts=(PAST_ONE,),
)
_ellipe = declared(
    "ellipe",
    lambda mp, m: mp.ellipe(m),
    lambda m: m.elliptic_e(),
    lambda e, m: (ONE - m) * _derivative_of_k(m, ONE) * PI / 8 - _ellipk(m) / 2,
    cuts=(PAST_ONE,),
)
# 2F1(n + 1/2, n + 1/2; n + 1; m), a multiple of derivative n of K. It is regular at m = 0.
_derivative_of_k: Rule = declared(
    "ellipk",
    lambda mp, m, n: mp.hyp2f1(n + 0.5, n + 0.5, n + 1, m),
    lambda m, n: m.hypgeom_2f1(n + 0.5, n + 0.5, n + 1, ab=True, abc=True),
    lambda y, m, n: _derivative_of_k(m, n + 1) * ((n * 2 + 1) * (n * 2 + 1) / ((n + 1) * 4)),
    cuts=(PAST_ONE,),
)
ellipk = public("ellipk", _ellipk)
ellipe = public("ellipe", _ellipe)
