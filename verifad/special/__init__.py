"""Special functions, with SciPy's names and conventions. `scipy.special` leads here too.

Each is declared by its value in mpmath, its ball in Arb and its first derivative. They can be
differentiated by an order or a shape too.

>>> import verifad as vf
>>> vf.taylor(vf.special.j1, 0, order=3).coefficients.tolist()
[0.0, 0.5, 0.0, -0.0625]
"""

from verifad.special._bessel import (
    airy,
    i0,
    i0e,
    i1,
    i1e,
    iv,
    ive,
    j0,
    j1,
    jn,
    jv,
    k0,
    k0e,
    k1,
    k1e,
    kn,
    kv,
    kve,
    y0,
    y1,
    yn,
    yv,
)  # fmt: skip
from verifad.special._gamma import (
    beta,
    betainc,
    betaln,
    digamma,
    gamma,
    gammainc,
    gammaincc,
    gammaln,
    polygamma,
    psi,
    rgamma,
)  # fmt: skip
from verifad.special._hypergeometric import ellipe, ellipk, hyp1f1, hyp2f1
from verifad.special._logarithms import (
    entr,
    exp1,
    expi,
    expit,
    lambertw,
    logit,
    logsumexp,
    polylog,
    spence,
    xlog1py,
    xlogy,
    zeta,
)  # fmt: skip
from verifad.special._normal import dawsn, erf, erfc, erfcx, erfinv, log_ndtr, ndtr, ndtri, wofz

__all__ = [  # noqa: RUF022
    "jv", "yv", "iv", "kv", "jn", "yn", "kn", "ive", "kve",
    "j0", "j1", "y0", "y1", "i0", "i1", "k0", "k1", "i0e", "i1e", "k0e", "k1e", "airy",
    "gamma", "rgamma", "gammaln", "digamma", "psi", "polygamma", "beta", "betaln",
    "gammainc", "gammaincc", "betainc",
    "erf", "erfc", "erfcx", "erfinv", "dawsn", "wofz", "ndtr", "log_ndtr", "ndtri",
    "expit", "logit", "logsumexp", "xlogy", "xlog1py", "entr",
    "exp1", "expi", "lambertw", "spence", "polylog", "zeta",
    "ellipk", "ellipe", "hyp1f1", "hyp2f1",
]  # fmt: skip
