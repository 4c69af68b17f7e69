"""The witness's functions of numbers, each from its definition in mpmath.

Each takes an mpmath context first. None may use a formula from `tracing` or `special`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

Function = Callable[..., Any]

_HUGE_BITS = 40  # mpmath would labour over the exponent of exp(2**40)
_HUGE_ANGLE_BITS = 4000  # and over reducing an angle this large
_GUARD_BITS = 20  # for the few that a function may lose
_ALWAYS_REAL = frozenset({"absolute", "real", "imag", "angle"})
_ALWAYS_COMPLEX = frozenset({"lambertw", "wofz"})


def evaluate(mp: Any, name: str, *args: Any) -> Any:
    """A function of real numbers is real, or else NaN. One of complex numbers is complex."""
    value = DEFINITIONS[name](mp, *args)
    is_complex = mp.mpc in map(type, args) or name in _ALWAYS_COMPLEX
    if type(value) is mp.mpc:
        return value if is_complex else mp.nan
    return mp.mpc(value) if is_complex and name not in _ALWAYS_REAL else value


def _mpmaths(name: str) -> Function:
    return lambda mp, *args: getattr(mp, name)(*args)


def _exp(mp: Any, x: Any) -> Any:
    if mp.mag(x) > _HUGE_BITS and mp.mag(x.real) > _HUGE_BITS:
        return mp.inf if x.real > 0 else mp.zero
    return mp.exp(x)


def _wave(name: str, mp: Any, x: Any) -> Any:
    return mp.nan if mp.mag(x) > _HUGE_ANGLE_BITS else getattr(mp, name)(x)


def _growing(name: str, mp: Any, x: Any) -> Any:
    """It is exponential in a real argument."""
    if type(x) is mp.mpf and mp.mag(x) > _HUGE_BITS:
        return getattr(mp, name)(x * mp.inf)
    return _wave(name, mp, x)


def _log1p(mp: Any, x: Any) -> Any:
    """Three times as fast as mpmath's."""
    return x if mp.mag(x) < -mp.prec else mp.log(mp.fadd(1, x, prec=2 * mp.prec))


def _softplus(mp: Any, x: Any) -> Any:
    return x if x.real > 2**_HUGE_BITS else _log1p(mp, _exp(mp, x))


def _logaddexp(mp: Any, x: Any, y: Any) -> Any:
    """For complex values, the branch is the one that tends to y as x falls."""
    if mp.mpc not in (type(x), type(y)) and x > y:
        x, y = y, x
    return y + _softplus(mp, x - y)


def _loggamma(mp: Any, x: Any) -> Any:
    return mp.loggamma(x) if type(x) is mp.mpc else mp.loggamma(x).real


def _extreme(choose: Function, mp: Any, x: Any, y: Any) -> Any:
    if mp.isnan(x) or mp.isnan(y):
        return mp.nan
    return x if x == y else choose(x, y)


def _heaviside(mp: Any, x: Any, tie: Any) -> Any:
    return (mp.sign(x) + 1) / 2 if x else tie


def _is_rounded(mp: Any, x: Any, other: Any) -> bool:
    return abs(x - other) <= mp.ldexp(abs(x), _GUARD_BITS - mp.prec)


def _exp_minus_one(mp: Any, x: Any, y: Any) -> Any:
    """x - 1, where tracing says that x is exp(y). If that is so, y has the digits that x lost."""
    return _growing("expm1", mp, y) if _is_rounded(mp, x, _exp(mp, y)) else x - 1


def _logarithms(name: str, of_logarithm: Function) -> dict[str, Function]:
    """A function of the logarithm of its last argument x."""

    def beside_one(mp: Any, *args: Any) -> Any:
        """Tracing says that x is 1 + y. If that is so, y has the digits that x lost."""
        *others, x, y = args
        return of_logarithm(mp, *others, _log1p(mp, y) if _is_rounded(mp, x, 1 + y) else mp.log(x))

    return {
        name: lambda mp, *args: of_logarithm(mp, *args[:-1], mp.log(args[-1])),
        f"{name} of 1 +": beside_one,
    }


_ELEMENTARY: dict[str, Function] = {
    **{name: _mpmaths(name) for name in ("sqrt", "asin", "acos", "atan", "atan2", "erf")},
    **{name: _mpmaths(name) for name in ("asinh", "acosh", "atanh", "floor", "ceil", "sign")},
    **{name: partial(_growing, name) for name in ("expm1", "sinh", "cosh", "tanh", "erfc")},
    **{name: partial(_wave, name) for name in ("sin", "cos", "tan")},
    **_logarithms("log", lambda mp, log: log),
    **_logarithms("log2", lambda mp, log: log / mp.ln2),
    **_logarithms("log10", lambda mp, log: log / mp.ln10),
    **_logarithms("xlogy", lambda mp, x, log: x * log if x else mp.zero),
    **_logarithms("entr", lambda mp, log: -mp.exp(log) * log if mp.isfinite(log) else mp.zero),
    "xlog1py": lambda mp, x, y: x * _log1p(mp, y) if x else mp.zero,
    "div": lambda mp, x, y: x / y,
    "pow": lambda mp, x, y: x**y,
    "square": lambda mp, x: x**2,
    "reciprocal": lambda mp, x: 1 / x,
    "cbrt": lambda mp, x: mp.sign(x) * mp.cbrt(abs(x)),
    "hypot": lambda mp, x, y: mp.sqrt(x * x + y * y),
    "exp": _exp,
    "exp2": lambda mp, x: _exp(mp, x * mp.ln2),
    "exp - 1": _exp_minus_one,
    "1 - exp": lambda mp, x, y: -_exp_minus_one(mp, x, y),
    "log1p": _log1p,
    "loggamma": _loggamma,
    "logistic": lambda mp, x: 1 / (1 + _exp(mp, -x)),
    "complement": lambda mp, x: 1 / (1 + _exp(mp, x)),
    "softplus": _softplus,
    "logaddexp": _logaddexp,
    "deg2rad": lambda mp, x: x * mp.degree,
    "rad2deg": lambda mp, x: x / mp.degree,
    "sinc": lambda mp, x: mp.sincpi(x),
    "absolute": lambda mp, x: abs(x),
    "real": _mpmaths("re"),
    "imag": _mpmaths("im"),
    "conjugate": _mpmaths("conj"),
    "angle": _mpmaths("arg"),
    "maximum": partial(_extreme, max),
    "minimum": partial(_extreme, min),
    "heaviside": _heaviside,
    "floor_divide": lambda mp, x, y: mp.floor(x / y),
    "trunc": lambda mp, x: x - mp.sign(x) * mp.frac(abs(x)),
    "fmod": lambda mp, x, y: mp.sign(x) * (abs(x) % abs(y)),
    "copysign": lambda mp, x, y: -abs(x) if y < 0 else abs(x),
    "remainder": lambda mp, x, y: x % y,
}


def _erfcx(mp: Any, x: Any) -> Any:
    with mp.extraprec(2 * max(mp.mag(x), 0)):
        return mp.exp(x * x) * mp.erfc(x)


def _betaln(mp: Any, a: Any, b: Any) -> Any:
    with mp.extraprec(2 * max(mp.mag(a), mp.mag(b), 0)):
        return _loggamma(mp, a) + _loggamma(mp, b) - _loggamma(mp, a + b)


def _log_ndtr(mp: Any, x: Any) -> Any:
    if type(x) is mp.mpf and x > 0:
        return _log1p(mp, -_growing("erfc", mp, x / mp.sqrt(2)) / 2)
    return mp.log(mp.erfc(-x / mp.sqrt(2)) / 2)


def _ndtri(mp: Any, p: Any) -> Any:
    with mp.extraprec(max(-mp.mag(p), 0)):
        return -mp.sqrt(2) * mp.erfinv(1 - 2 * p)


def _logit(mp: Any, p: Any) -> Any:
    """Near 1/2 the odds are near 1."""
    if p.real < 1 / 4:
        return mp.log(p / (1 - p))
    return _log1p(mp, (2 * p - 1) / (1 - p))


def _polylog(mp: Any, s: Any, z: Any) -> Any:
    """mpmath's error is absolute, and the value is about as small as z."""
    with mp.extraprec(min(max(-mp.mag(z), 0), 2 * mp.prec)):
        return mp.polylog(s, z)


def _special(function: Function) -> Function:
    """mpmath may pass through complex numbers on its way to a real value."""

    def guarded(mp: Any, *args: Any) -> Any:
        with mp.extraprec(_GUARD_BITS):
            value = mp.convert(function(mp, *args))
        is_real = mp.mag(value.imag) < mp.mag(value.real) - mp.prec // 2 or not value.imag
        return value.real if is_real and mp.mpc not in map(type, args) else value

    return guarded


def _of_order(function: Function, order: int) -> Function:
    return lambda mp, x: function(mp, order, x)


_BESSEL: dict[str, Function] = {
    "jv": _mpmaths("besselj"),
    "yv": _mpmaths("bessely"),
    "iv": _mpmaths("besseli"),
    "kv": _mpmaths("besselk"),
    "ive": lambda mp, v, x: mp.besseli(v, x) / mp.exp(abs(x.real)),
    "kve": lambda mp, v, x: mp.besselk(v, x) * mp.exp(x),
}
_SPECIAL: dict[str, Function] = {
    **_BESSEL,
    **{name.replace("v", str(v)): _of_order(f, v) for name, f in _BESSEL.items() for v in (0, 1)},
    "yn": lambda mp, n, x: mp.bessely(int(n), x),
    "kn": lambda mp, n, x: mp.besselk(int(n), x),
    "gamma": _mpmaths("gamma"),
    "gammaln": _loggamma,
    "psi": _mpmaths("digamma"),
    "polygamma": lambda mp, n, x: mp.psi(int(n), x),
    "rgamma": _mpmaths("rgamma"),
    "beta": _mpmaths("beta"),
    "betaln": _betaln,
    "betainc": lambda mp, a, b, x: mp.betainc(a, b, 0, x, regularized=True),
    "gammainc": lambda mp, a, x: mp.gammainc(a, 0, x, regularized=True),
    "gammaincc": lambda mp, a, x: mp.gammainc(a, x, mp.inf, regularized=True),
    "erfcx": _erfcx,
    "erfinv": _mpmaths("erfinv"),
    "ndtr": lambda mp, x: _growing("erfc", mp, -x / mp.sqrt(2)) / 2,
    "log_ndtr": _log_ndtr,
    "ndtri": _ndtri,
    "dawsn": lambda mp, x: x * mp.hyp1f1(1, 1.5, -x * x),
    "wofz": lambda mp, z: _erfcx(mp, -1j * z),
    "logit": _logit,
    "zeta": _mpmaths("zeta"),
    "hyp1f1": _mpmaths("hyp1f1"),
    "hyp2f1": _mpmaths("hyp2f1"),
    "Ai": _mpmaths("airyai"),
    "Bi": _mpmaths("airybi"),
    "Ai'": lambda mp, x: mp.airyai(x, 1),
    "Bi'": lambda mp, x: mp.airybi(x, 1),
    "exp1": _mpmaths("e1"),
    "expi": _mpmaths("ei"),
    "ellipk": _mpmaths("ellipk"),
    "ellipe": _mpmaths("ellipe"),
    "lambertw": lambda mp, z, k: mp.lambertw(z, int(k)),
    "polylog": _polylog,
    "spence": lambda mp, z: _polylog(mp, 2, 1 - z),
}
DEFINITIONS = _ELEMENTARY | {name: _special(f) for name, f in _SPECIAL.items()}
"""By the name of a mark, or of one of the graph's operations."""
