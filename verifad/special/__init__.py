"""Special functions that can be differentiated, with SciPy's names and conventions.

They work in every precision, and can be differentiated by every argument that need not be whole,
such as the order v of ``kv(v, x)``. Inside a function that verifad differentiates, the same
functions of `scipy.special` lead here.

Bessel and Airy
    jv, yv, iv, kv; for whole orders jn, yn, kn, j0, j1, y0, y1, i0, i1, k0, k1; scaled to stay in
    range ive, kve, i0e, i1e, k0e, k1e; airy
Gamma and beta
    gamma, rgamma, gammaln, digamma, psi, polygamma, beta, betaln, gammainc, gammaincc, betainc
Error functions and the normal distribution
    erf, erfc, erfcx, erfinv, dawsn, wofz, ndtr, log_ndtr, ndtri
Logarithms and exponentials
    expit, logit, logsumexp, xlogy, xlog1py, entr, exp1, expi, lambertw
Sums of powers
    zeta, spence, polylog
Hypergeometric functions and elliptic integrals
    hyp1f1, hyp2f1, ellipk, ellipe

Examples
--------
Bessel's function J1 is x/2 - x**3/16 + ...:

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
