"""Every special function against mpmath or a closed form, at tiny, huge and negative arguments.

verifad takes its values from Arb, so mpmath is a second method. Slopes are central differences.
"""

import numpy as np
import pytest
from helpers import mp

import verifad as vf
from verifad import special

DIGITS, TINY, HUGE = 120, 1e-30, 1e9
POSITIVE, ANY = [TINY, 0.7, HUGE], [TINY, -2.6, HUGE, -HUGE]


def gamma_by_series(a, x):
    term, total, k = mp.one, mp.zero, 0
    while term > total * mp.eps:
        total, k = total + term, k + 1
        term *= x / (a + k)
    return total * mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1))


def quantile(p):
    with mp.extradps(320):
        return mp.sqrt(2) * mp.erfinv(2 * p - 1)


def log_beta(a, b):
    return (mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)).real


def scaled_i(v, x):
    return mp.besseli(v, x) * mp.exp(-abs(x))


def scaled_k(v, x):
    return mp.besselk(v, x) * mp.exp(x)


def of_order(function, v):
    return lambda x: function(v, x)


# The true function, and its arguments.
TABLE = {
    "jv": (mp.besselj, [(1.5, TINY), (-0.3, HUGE), (TINY, 2), (300.5, 290)]),
    "jn": (mp.besselj, [(3, -2.6), (-3, 40)]),
    "yv": (mp.bessely, [(1.5, TINY), (-0.3, HUGE), (2, 0.7), (300.5, 290)]),
    "iv": (mp.besseli, [(1.5, TINY), (-0.3, 700), (3, -2.6), (300.5, 290)]),
    "kv": (mp.besselk, [(1.5, TINY), (-0.3, 690), (0, 0.7), (300.5, 290)]),
    "yn": (mp.bessely, [(2, TINY), (-3, HUGE)]),
    "kn": (mp.besselk, [(2, TINY), (-3, 600)]),
    "ive": (scaled_i, [(1.5, TINY), (-0.3, HUGE), (3, -HUGE)]),
    "kve": (scaled_k, [(1.5, TINY), (-0.3, HUGE)]),
    **{f"j{v}": (of_order(mp.besselj, v), ANY) for v in (0, 1)},
    **{f"y{v}": (of_order(mp.bessely, v), POSITIVE) for v in (0, 1)},
    **{f"i{v}": (of_order(mp.besseli, v), [TINY, -2.6, 700]) for v in (0, 1)},
    **{f"k{v}": (of_order(mp.besselk, v), [TINY, 0.7, 700]) for v in (0, 1)},
    **{f"i{v}e": (of_order(scaled_i, v), ANY) for v in (0, 1)},
    **{f"k{v}e": (of_order(scaled_k, v), POSITIVE) for v in (0, 1)},
    "airy": (
        lambda x: [f(x, k) for f in (mp.airyai, mp.airybi) for k in (0, 1)],
        [TINY, -2.6, 100, -1e6],
    ),
    "gamma": (mp.gamma, [TINY, -2.6, 170, -150.5]),
    "rgamma": (mp.rgamma, [TINY, 0, -3, -2.6, 170]),
    "gammaln": (lambda x: mp.loggamma(x).real, [TINY, -2.6, HUGE, -1e6 - 0.5]),
    "digamma": (mp.digamma, [TINY, -2.6, HUGE, -1e4 - 0.25]),
    "psi": (mp.digamma, POSITIVE),
    "polygamma": (lambda n, x: mp.psi(int(n), x), [(1, TINY), (3, -2.6), (2, HUGE)]),
    "beta": (mp.beta, [(TINY, 3), (1e12, 3), (0.5, -1.5), (-2.6, 1.25)]),
    "betaln": (log_beta, [(TINY, 3), (1e12, 3), (HUGE, HUGE), (-2.6, 1.25)]),
    "gammainc": (gamma_by_series, [(2.5, TINY), (TINY, 2), (1e4, 1e4), (1e4, 9e3), (1e6, 1e6)]),
    "gammaincc": (
        lambda a, x: mp.gammainc(a, x, mp.inf, regularized=True),
        [(2.5, TINY), (TINY, 2), (2.5, 600), (1e4, 1.1e4)],
    ),
    "betainc": (
        lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
        [(2.5, 3, TINY), (TINY, 2, 0.3), (0.5, 0.5, 0.9375), (300, 700.5, 0.3), (2, 1e6, 1e-6)],
    ),
    "erf": (mp.erf, [TINY, -2.6, 5]),
    "erfc": (mp.erfc, [TINY, -2.6, 25]),
    "erfcx": (lambda x: mp.exp(x * x) * mp.erfc(x), [TINY, -20, HUGE]),
    "erfinv": (mp.erfinv, [TINY, -0.75, 1 - 2.0**-10]),
    "dawsn": (lambda x: x * mp.hyp1f1(1, 1.5, -x * x), ANY),
    "wofz": (lambda z: mp.exp(-z * z) * mp.erfc(-1j * z), [TINY, -2.6, HUGE, 3 - 2j, 1e6j]),
    "ndtr": (mp.ncdf, [TINY, -30, 5]),
    "log_ndtr": (
        lambda x: mp.log1p(-mp.ncdf(-x)) if x > 0 else mp.log(mp.ncdf(x)),
        [TINY, -2.6, 30, -HUGE],
    ),
    "ndtri": (quantile, [1e-300, TINY, 0.5, 1 - 2.0**-10]),
    "expit": (lambda x: 1 / (1 + mp.exp(-x)), [TINY, -700, 30]),
    "logit": (lambda p: mp.log(p / (1 - p)), [1e-300, 1e-15, 0.5, 0.5 + 2.0**-10, 0.9375]),
    "logsumexp": (
        lambda *a: mp.log(mp.fsum(map(mp.exp, a))),
        [(HUGE, HUGE - 1, 3), (-HUGE, -HUGE), (0, -30), (-HUGE, 0.7, TINY)],
    ),
    "xlogy": (lambda x, y: x * mp.log(y), [(TINY, 3), (-2.6, TINY), (HUGE, HUGE), (0, 3)]),
    "xlog1py": (lambda x, y: x * mp.log1p(y), [(3, TINY), (-2.6, -0.5), (HUGE, HUGE)]),
    "entr": (lambda x: -x * mp.log(x), POSITIVE),
    "exp1": (mp.e1, [TINY, 0.7, 700]),
    "expi": (mp.ei, [TINY, -2.6, 700, -700]),
    "lambertw": (mp.lambertw, [TINY, -0.3, HUGE, -2 + 1j]),
    "spence": (lambda z: mp.polylog(2, 1 - z).real, [TINY, 0.7, HUGE]),
    "polylog": (
        lambda s, z: mp.fsum(z**k / mp.mpf(k) ** s for k in range(1, 600)),
        [(1.5, TINY), (-2.6, 0.5), (100, -0.5), (TINY, 0.25)],
    ),
    "zeta": (mp.zeta, [TINY, -2.6, -100.5, 200, (2.5, TINY), (2.5, HUGE)]),
    "ellipk": (mp.ellipk, [TINY, -HUGE, 1 - 2.0**-10]),
    "ellipe": (mp.ellipe, [TINY, -HUGE, 1 - 2.0**-10]),
    "hyp1f1": (mp.hyp1f1, [(1.5, 2, TINY), (-3, 2.5, 4), (0.5, -2.6, 600), (1.5, 2, -HUGE)]),
    "hyp2f1": (
        mp.hyp2f1,
        [(1.5, 2, 3.25, TINY), (1, 1, 2, -HUGE), (-3, 2.5, -2.6, 0.9375), (50, 60.5, 3, 0.5)],
    ),
}
WHOLE_ORDER = {"yn", "kn", "polygamma"}  # There is no slope by it.
CASES = [
    pytest.param(name, args if isinstance(args, tuple) else (args,), id=f"{name}{args}")
    for name, (_, points) in TABLE.items()
    for args in points
]


def ours(name, *args):
    return getattr(special, name)(*[list(args)] if name == "logsumexp" else args)


def meant(x):
    """A float means the decimal that it prints as."""
    return mp.mpc(x) if isinstance(x, complex) else mp.mpf(repr(x))


def true_values(name, args):
    found = TABLE[name][0](*args)
    return np.array(found if isinstance(found, list) else [found], dtype=object)


def assert_close(found, true, tolerance):
    for x, y in zip(np.ravel(found), true, strict=True):
        assert abs(mp.mpc(complex(x)) - y) <= tolerance * abs(y) + mp.mpf(10) ** -400


def test_the_table_is_complete():
    assert TABLE.keys() == set(special.__all__)


@pytest.mark.parametrize(("name", "args"), CASES)
def test_on_plain_numbers(name, args):
    """These are the floats themselves. Only `ndtr` rounds its argument, and far out in its tail."""
    with mp.workdps(DIGITS):
        true = true_values(name, list(map(mp.mpmathify, args)))
        assert_close(ours(name, *map(np.array, args)), true, 2e-13)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "args"), CASES)
def test_traced(name, args):
    moves_freely = args[-1].real > 0 or name not in ("jn", "iv", "ive")
    for by in range(0 if moves_freely and name not in WHOLE_ORDER else len(args) - 1, len(args)):
        with mp.workdps(DIGITS + 200):
            point = list(map(meant, args))
            step = mp.mpf("1e-40") * min(abs(point[by]) or 1, 1)
            above, below = (
                true_values(name, [*point[:by], point[by] + h, *point[by + 1 :]])
                for h in (step, -step)
            )
            value, slope = true_values(name, point), (above - below) / (2 * step)
        if name == "logsumexp" and args[by] - max(args) < -HUGE / 2:
            continue  # It is far below the range of any precision.
        series = vf.taylor(lambda x, by=by: ours(name, *args[:by], x, *args[by + 1 :]), args[by], 1)
        found = np.array([x.coefficients for x in (series if name == "airy" else [series])]).T
        assert_close(found[0], value, 1e-8)
        assert_close(found[1], slope, 1e-8)
