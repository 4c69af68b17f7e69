"""What `help` shows for each special function that `composed` makes."""

from math import cos, cosh, e, log, pi, sin, sinh, sqrt

from numpy import euler_gamma

from verifad.tracing.descriptions import ANY, REAL, Description, Example

_APERY = 1.2020569031595942  # zeta(3)
_ORDER = "The order. It need not be whole, and there are derivatives by it too."
_WHOLE_ORDER = "The order. It is cut to a whole number, so a derivative by it is 0."
_BESIDE_ABS = "The argument. It may be complex only if the inputs are real."

_SMOOTH = "It is smooth everywhere."
_POSITIVE = "It is singular at x = 0, and has no real value below 0."
_SCALED_I = "It stays in range at a large x. Because of the abs, it is not smooth at x = 0."

# Most Bessel functions of a whole order have no values in closed form, but these products do.
_TWO_KINDS = Example(
    "J1 Y0 - J0 Y1 is 2 / (π x), here at 1",
    1,
    [2 / pi, -2 / pi],
    "lambda x: vf.special.j1(x) * vf.special.y0(x) - vf.special.j0(x) * vf.special.y1(x)",
)
_MODIFIED = Example(
    "I0 K1 + I1 K0 is 1 / x, here at 2",
    2,
    [1 / 2, -1 / 4],
    "lambda x: vf.special.i0(x) * vf.special.k1(x) + vf.special.i1(x) * vf.special.k0(x)",
)
_SCALED = _MODIFIED._replace(
    fact="The scalings cancel in I0 K1 + I1 K0, which is 1 / x, here at 2",
    of=_MODIFIED.of.replace("(x)", "e(x)"),
)


def _of_fixed_order(name: str, title: str, remark: str, example: Example) -> dict[str, Description]:
    """For the orders 0 and 1 of the function with that name."""
    return {
        name.replace("v", str(v)): Description(
            f"{title}, of order {v}.\n\nThis is ``{name}({v}, x)``.\n{remark}",
            example,
            x=_BESIDE_ABS if name == "ive" else ANY,
        )
        for v in (0, 1)
    }


_BESSEL = {
    "jv": Description(
        """Bessel's function of the first kind, J.

        It is the solution of x**2 y'' + x y' + (x**2 - v**2) y = 0 that starts as
        (x/2)**v / gamma(v + 1). For a fixed whole order it is smooth everywhere. For any other it
        is not smooth at x = 0, and has no real value below 0. `jn` is another name for it.
        """,
        Example(
            "sqrt(π x / 2) times the order 1/2 is sin(x), here at 1",
            1,
            [sin(1), cos(1)],
            "lambda x: vf.sqrt(vf.pi * x / 2) * vf.special.jv(0.5, x)",
        ),
        v=_ORDER,
        x=ANY,
    ),
    "yv": Description(
        f"""Bessel's function of the second kind, Y.

        It is (jv(v, x) cos(π v) - jv(-v, x)) / sin(π v), or the limit of that at a whole order.
        {_POSITIVE}
        """,
        Example(
            "sqrt(π x / 2) times the order 1/2 is -cos(x), here at 1",
            1,
            [-cos(1), sin(1)],
            "lambda x: vf.sqrt(vf.pi * x / 2) * vf.special.yv(0.5, x)",
        ),
        v=_ORDER,
        x=ANY,
    ),
    "iv": Description(
        """The modified Bessel function of the first kind, I.

        It is the solution of x**2 y'' + x y' - (x**2 + v**2) y = 0 that starts as
        (x/2)**v / gamma(v + 1), and it grows exponentially. For a fixed whole order it is smooth
        everywhere. For any other it is not smooth at x = 0, and has no real value below 0.
        """,
        Example(
            "sqrt(π x / 2) times the order 1/2 is sinh(x), here at 1",
            1,
            [sinh(1), cosh(1)],
            "lambda x: vf.sqrt(vf.pi * x / 2) * vf.special.iv(0.5, x)",
        ),
        v=_ORDER,
        x=ANY,
    ),
    "kv": Description(
        f"""The modified Bessel function of the second kind, K.

        It is the integral of exp(-x cosh(t)) cosh(v t) over t > 0, and it decays exponentially.
        {_POSITIVE}
        """,
        Example(
            "sqrt(2 x / π) times the order 1/2 is exp(-x), here at 1",
            1,
            [1 / e, -1 / e],
            "lambda x: vf.sqrt(2 * x / vf.pi) * vf.special.kv(0.5, x)",
        ),
        v=_ORDER,
        x=ANY,
    ),
    "yn": Description(
        f"""Bessel's function of the second kind, Y, of a whole order.

        This is ``yv(n, x)``. {_POSITIVE}
        """,
        _TWO_KINDS._replace(of=_TWO_KINDS.of.replace("y0(", "yn(0, ").replace("y1(", "yn(1, ")),
        n=_WHOLE_ORDER,
        x=ANY,
    ),
    "kn": Description(
        f"""The modified Bessel function of the second kind, K, of a whole order.

        This is ``kv(n, x)``. {_POSITIVE}
        """,
        _MODIFIED._replace(of=_MODIFIED.of.replace("k0(", "kn(0, ").replace("k1(", "kn(1, ")),
        n=_WHOLE_ORDER,
        x=ANY,
    ),
    "ive": Description(
        f"""The scaled modified Bessel function of the first kind, iv(v, x) exp(-abs(x.real)).

        {_SCALED_I}
        Only a whole order has a real value below 0.
        """,
        Example(
            "sqrt(2 π x) times the order 1/2 is 1 - exp(-2 x), here at 1",
            1,
            [1 - e**-2, 2 * e**-2],
            "lambda x: vf.sqrt(2 * vf.pi * x) * vf.special.ive(0.5, x)",
        ),
        v=_ORDER,
        x=_BESIDE_ABS,
    ),
    "kve": Description(
        f"""The scaled modified Bessel function of the second kind, kv(v, x) exp(x).

        It stays in range at a large x. {_POSITIVE}
        """,
        Example(
            "The order 1/2 is sqrt(π / (2 x)). At π/2 that is 1, with the slope -1/π",
            "vf.pi / 2",
            [1, -1 / pi],
            "lambda x: vf.special.kve(0.5, x)",
        ),
        v=_ORDER,
        x=ANY,
    ),
    **_of_fixed_order("jv", "Bessel's function of the first kind", _SMOOTH, _TWO_KINDS),
    **_of_fixed_order("yv", "Bessel's function of the second kind", _POSITIVE, _TWO_KINDS),
    **_of_fixed_order("iv", "The modified Bessel function of the first kind", _SMOOTH, _MODIFIED),
    **_of_fixed_order(
        "kv", "The modified Bessel function of the second kind", _POSITIVE, _MODIFIED
    ),
    **_of_fixed_order("ive", "The modified Bessel function I times exp(-|x|)", _SCALED_I, _SCALED),
    **_of_fixed_order("kve", "The modified Bessel function K times exp(x)", _POSITIVE, _SCALED),
}


def _incomplete_gamma(side: str, limits: str, example: Example) -> Description:
    return Description(
        f"""The regularised {side} incomplete gamma function.

        It is the integral of t**(a - 1) exp(-t) {limits}, divided by gamma(a). The lower
        and the upper one add up to 1. For a fixed a of 1, 2, 3 and so on it is smooth everywhere.
        Otherwise it is not smooth at x = 0, and has no real value below 0. It is continued
        analytically to a negative a, where SciPy gives NaN.
        """,
        example,
        a="The shape.",
        x="The limit of the integral, real or complex.",
    )


_GAMMA = {
    "gamma": Description(
        """The gamma function, which extends the factorial: gamma(n + 1) is n!.

        It is the integral of t**(x - 1) exp(-t) over t > 0, continued analytically to where that
        diverges. It has poles at 0, -1, -2 and so on, and is smooth elsewhere.
        """,
        Example("At 1 it is 1, and its slope is minus Euler's constant", 1, [1, -euler_gamma]),
    ),
    "rgamma": Description(
        """The reciprocal of the gamma function, 1 / gamma(x).

        It is smooth everywhere, and 0 at the poles of `gamma`.
        """,
        Example("At 1 it is 1, and its slope is Euler's constant", 1, [1, euler_gamma]),
    ),
    "gammaln": Description(
        """log(abs(gamma(x))), which stays in range where `gamma` overflows.

        It has no value at 0, -1, -2 and so on. It equals `vf.loggamma`, for a complex x too.
        """,
        Example(
            "At 3 it is log(2), and its slope is 3/2 less Euler's constant",
            3,
            [log(2), 3 / 2 - euler_gamma],
        ),
    ),
    "psi": Description(
        """The digamma function, the derivative of the logarithm of `gamma`.

        It has poles at 0, -1, -2 and so on, and is smooth elsewhere. `digamma` and `psi` are two
        names for it.
        """,
        Example(
            "At 1 it is minus Euler's constant, with the slope π**2/6", 1, [-euler_gamma, pi**2 / 6]
        ),
    ),
    "polygamma": Description(
        """The polygamma function: derivative n of `digamma`.

        It has poles at x = 0, -1, -2 and so on, and is smooth elsewhere.
        """,
        Example(
            "The order 1 is π**2/6 at 1, with the slope -2 zeta(3)",
            1,
            [pi**2 / 6, -2 * _APERY],
            "lambda x: vf.special.polygamma(1, x)",
        ),
        n="The order: a plain whole number, 0 or more. Anything else raises `InputError`.",
        x=ANY,
    ),
    "beta": Description(
        """Euler's beta function, gamma(a) gamma(b) / gamma(a + b).

        For positive arguments it is the integral of t**(a - 1) (1 - t)**(b - 1) from 0 to 1. It has
        poles where a or b is 0, -1, -2 and so on, unless the denominator has one too.
        """,
        Example(
            "beta(a, 1) is 1 / a, here at 2", 2, [1 / 2, -1 / 4], "lambda a: vf.special.beta(a, 1)"
        ),
        a="One argument, real or complex.",
        b="The other, likewise.",
    ),
    "betaln": Description(
        """log(abs(beta(a, b))), which stays in range where `beta` underflows.

        It is gammaln(a) + gammaln(b) - gammaln(a + b), for complex arguments too. It has no value
        at the poles and the zeros of `beta`.
        """,
        Example(
            "betaln(a, 1) is -log(a), here at 2",
            2,
            [-log(2), -1 / 2],
            "lambda a: vf.special.betaln(a, 1)",
        ),
        a="One argument, real or complex.",
        b="The other, likewise.",
    ),
    "gammainc": _incomplete_gamma(
        "lower",
        "from 0 to x",
        Example(
            "For the shape 1 it is 1 - exp(-x), here at 1",
            1,
            [1 - 1 / e, 1 / e],
            "lambda x: vf.special.gammainc(1, x)",
        ),
    ),
    "gammaincc": _incomplete_gamma(
        "upper",
        "from x to infinity",
        Example(
            "For the shape 1 it is exp(-x), here at 1",
            1,
            [1 / e, -1 / e],
            "lambda x: vf.special.gammaincc(1, x)",
        ),
    ),
    "betainc": Description(
        """The regularised incomplete beta function.

        It is the integral of t**(a - 1) (1 - t)**(b - 1) from 0 to x, divided by beta(a, b). It is
        not smooth at x = 0 unless a is whole, nor at x = 1 unless b is.
        """,
        Example(
            "betainc(a, 1, 1/2) is 2**-a, here at a = 1",
            1,
            [1 / 2, -log(2) / 2],
            "lambda a: vf.special.betainc(a, 1, 0.5)",
        ),
        a="The first shape. If it is real, it must be positive.",
        b="The second shape, likewise.",
        x="The limit of the integral. If it is real, it must be from 0 to 1.",
    ),
}

_NORMAL = {
    "erfcx": Description(
        """The scaled complementary error function, exp(x**2) erfc(x).

        It stays in range at a large x, where it tends to 1 / (x sqrt(π)). It is smooth everywhere.
        """,
        Example("At 0 it is 1, with the slope -2/sqrt(π)", 0, [1, -2 / sqrt(pi)]),
    ),
    "wofz": Description(
        """Faddeeva's function, exp(-z**2) erfc(-1j z).

        It is smooth everywhere. The result is complex, for a real z too.
        """,
        Example(
            "On the real axis its real part is exp(-x**2), here at 1",
            1,
            [1 / e, -2 / e],
            "lambda x: vf.special.wofz(x).real",
        ),
        z=ANY,
    ),
    "dawsn": Description(
        """Dawson's integral: exp(-x**2) times the integral of exp(t**2) from 0 to x.

        It is smooth everywhere.
        """,
        Example("At 0 it is 0, with the slope 1", 0, [0, 1]),
    ),
    "erfinv": Description(
        """The inverse error function: the real y with erf(y) = x.

        It is smooth between -1 and 1, and has no value at those two or beyond them.
        """,
        Example(
            "At erf(1) it is 1, with the slope e sqrt(π)/2", "vf.erf(1)", [1, e * sqrt(pi) / 2]
        ),
        x=REAL,
    ),
    "ndtr": Description(
        """The distribution function of the standard normal distribution.

        It is the probability of a value below x, which is erfc(-x / sqrt(2)) / 2. It is smooth
        everywhere.
        """,
        Example("At 0 it is 1/2, with the slope 1/sqrt(2 π)", 0, [1 / 2, 1 / sqrt(2 * pi)]),
    ),
    "log_ndtr": Description(
        """log(ndtr(x)), with all its digits in both tails.

        It stays in range far below 0, where `ndtr` underflows. It is smooth for every real x.
        """,
        Example("At 0 it is -log(2), with the slope sqrt(2/π)", 0, [-log(2), sqrt(2 / pi)]),
    ),
    "ndtri": Description(
        """The quantile of the standard normal distribution: the real y with ndtr(y) = x.

        It is smooth between 0 and 1, and has no value at those two or beyond them.
        """,
        Example(
            "At ndtr(1) it is 1, with the slope sqrt(2 π e)",
            "vf.special.ndtr(1)",
            [1, sqrt(2 * pi * e)],
        ),
        x="The probability, which must be real.",
    ),
}

_FACTOR = "The factor. It is compared with 0, so it must be real."
_LOGARITHMS = {
    "logit": Description(
        """The logarithm of the odds, log(p / (1 - p)), which is the inverse of `expit`.

        It is smooth between 0 and 1. It has no value at those two, and no real value beyond them.
        """,
        Example("At 3/4 it is log(3), with the slope 16/3", 0.75, [log(3), 16 / 3]),
        p="The probability.",
    ),
    "xlogy": Description(
        """x log(y), but 0 wherever x is 0.

        That holds even where log(y) has no value, as a likelihood needs for a count of 0. A
        derivative by x still needs log(y), and so a real y must be positive for it.
        """,
        Example(
            "x log(x) is 2 log(2) at 2, with the slope 1 + log(2)",
            2,
            [2 * log(2), 1 + log(2)],
            "lambda x: vf.special.xlogy(x, x)",
        ),
        x=_FACTOR,
        y="The argument of the logarithm, real or complex.",
    ),
    "xlog1py": Description(
        """x log(1 + y), with all its digits near y = 0, but 0 wherever x is 0.

        That holds even where the logarithm has no value. A derivative by x still needs the
        logarithm, and so a real y must be above -1 for it.
        """,
        Example(
            "2 log(1 + y) is 2 log(2) at 1, with the slope 1",
            1,
            [2 * log(2), 1],
            "lambda y: vf.special.xlog1py(2, y)",
        ),
        x=_FACTOR,
        y="The argument of `log1p`, real or complex.",
    ),
    "entr": Description(
        """A term of an entropy: -x log(x), and 0 at x = 0.

        It has no derivative at 0, and no value below 0, where SciPy gives -inf.
        """,
        Example("At 1/2 it is log(2)/2, with the slope log(2) - 1", 0.5, [log(2) / 2, log(2) - 1]),
        x="The probability, which must be real.",
    ),
    "exp1": Description(
        f"""The exponential integral E1: the integral of exp(-t) / t from x to infinity.

        {_POSITIVE}
        """,
        Example(
            "Its derivative is -exp(-x) / x. At 1 that is -1/e, with the slope 2/e",
            1,
            [-1 / e, 2 / e],
            "vf.derivative(vf.special.exp1, 1)",
        ),
    ),
    "expi": Description(
        """The exponential integral Ei: the integral of exp(t) / t from minus infinity to x.

        For a positive x that is the principal value across the pole. It has no value at 0, and is
        real and smooth on both sides of it.
        """,
        Example(
            "Its derivative is exp(x) / x. At 2 that is e**2/2, with the slope e**2/4",
            2,
            [e**2 / 2, e**2 / 4],
            "vf.derivative(vf.special.expi, 1)",
        ),
    ),
    "polylog": Description(
        """The polylogarithm: the sum of z**k / k**s over k = 1, 2, 3 and so on.

        It is continued analytically to where the sum diverges. It is not smooth at z = 1, and has a
        value there only for s > 1. Above 1 it has no real value, unless s is 0, -1, -2 and so on.
        """,
        Example(
            "The order 2 is -π**2/12 at -1, with the slope log(2)",
            -1,
            [-(pi**2) / 12, log(2)],
            "lambda z: vf.special.polylog(2, z)",
        ),
        s=_ORDER,
        z=ANY,
    ),
    "spence": Description(
        """Spence's function: the integral of log(t) / (1 - t) from 1 to z.

        This is the dilogarithm of 1 - z, ``polylog(2, 1 - z)``. It has no derivative at 0, and no
        real value below 0.
        """,
        Example("At 2 it is -π**2/12, with the slope -log(2)", 2, [-(pi**2) / 12, -log(2)]),
        z=ANY,
    ),
}

_PARAMETER = "The parameter, real or complex. It is often called m, and is the modulus k squared."
_HYPERGEOMETRIC = {
    "hyp1f1": Description(
        """Kummer's confluent hypergeometric function, 1F1.

        It is the sum 1 + (a/b) x + (a (a + 1)) / (b (b + 1)) x**2/2! + ..., and is smooth for every
        x. It has poles where b is 0, -1, -2 and so on.
        """,
        Example(
            "1F1(1, 2, x) is (exp(x) - 1) / x. At 0 that is 1, with the derivatives 1/2 and 1/3",
            0,
            [1, 1 / 2, 1 / 3],
            "lambda x: vf.special.hyp1f1(1, 2, x)",
        ),
        a="The parameter in the numerators.",
        b="The one in the denominators, likewise.",
        x=ANY,
    ),
    "hyp2f1": Description(
        """Gauss's hypergeometric function, 2F1.

        It is the sum 1 + (a b / c) x + (a (a + 1) b (b + 1)) / (c (c + 1)) x**2/2! + ..., continued
        analytically to where that diverges. It has poles where c is 0, -1, -2 and so on. In general
        it is not smooth at x = 1, and has no real value above 1.
        """,
        Example(
            "2F1(1, 1, 2, x) is -log(1 - x) / x. At 0 that is 1, with the derivatives 1/2 and 2/3",
            0,
            [1, 1 / 2, 2 / 3],
            "lambda x: vf.special.hyp2f1(1, 1, 2, x)",
        ),
        a="One parameter in the numerators.",
        b="The other, likewise.",
        c="The parameter in the denominators, likewise.",
        x=ANY,
    ),
    "ellipk": Description(
        """The complete elliptic integral of the first kind, K.

        It is the integral of 1 / sqrt(1 - x sin(t)**2) from 0 to π/2. It has no value at x = 1, and
        no real value above 1.
        """,
        Example("At 0 it is π/2, with the slope π/8", 0, [pi / 2, pi / 8]),
        x=_PARAMETER,
    ),
    "ellipe": Description(
        """The complete elliptic integral of the second kind, E.

        It is the integral of sqrt(1 - x sin(t)**2) from 0 to π/2. It has no derivative at x = 1,
        and no real value above 1.
        """,
        Example("At 0 it is π/2, with the slope -π/8", 0, [pi / 2, -pi / 8]),
        x=_PARAMETER,
    ),
}

DESCRIPTIONS = _BESSEL | _GAMMA | _NORMAL | _LOGARITHMS | _HYPERGEOMETRIC
