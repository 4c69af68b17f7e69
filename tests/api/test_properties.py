"""Random compositions against mpmath."""

from fractions import Fraction
from functools import cache

import pytest
from helpers import mp, number
from hypothesis import given, settings
from hypothesis import strategies as st

import verifad as vf

pytestmark = pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning")

UNARY = [
    "sin({})", "cos({})", "exp(atan({}))", "log(2 + {}**2)", "sqrt(1 + {}**2)", "atan({})",
    "tanh({})", "erf({})", "asinh({})", "(1 / (3 + cos({})))", "({}**3)", "expm1(sin({}))",
]  # fmt: skip
BINARY = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}**2))"]
INTEGRALS = [
    "integrate(lambda t: {}, 0, 1)",
    "integrate(lambda t: {}, 0, x)",
    "integrate(lambda t: {} / sqrt(t), 0, 1)",
    "integrate(lambda t: {} * log(1 - t), 0, 1)",
]
NAMES = "sin cos exp log sqrt atan tanh erf asinh expm1".split()  # noqa: SIM905
OURS = {name: getattr(vf, name) for name in NAMES} | {
    "c": Fraction,
    "integrate": vf.integrate,
    "solve": lambda g: vf.solve(g, guess=0.5),
}
THEIRS = {name: getattr(mp, name) for name in NAMES} | {
    "c": mp.mpf,
    # Squaring the variable tames a singularity at 0, which mpmath resolves only to half its digits.
    "integrate": lambda f, a, b: mp.quad(lambda s: f(b * s * s) * 2 * b * s, [a, 1]),
    "solve": lambda g: cubic_root(2 / (1 - g(1) / r) if (r := g(0)) else r),
}


def cubic_root(r):
    """Of y + y**3 = r."""
    return 2 / mp.sqrt(3) * mp.sinh(mp.asinh(3 * mp.sqrt(3) * r / 2) / 3)


def formulas(*variables, size=5):
    leaves = st.sampled_from([*variables, *variables, 'c("0.3")', 'c("-1.7")', 'c("2")'])
    return st.recursive(
        leaves,
        lambda inner: (
            st.builds(str.format, st.sampled_from(UNARY), inner)
            | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
        ),
        max_leaves=size,
    )


def solved(right_side):
    """A monotonic equation, badly scaled or not."""
    return st.builds(
        'solve(lambda y: c("{}") * (y + y**3 - {}))'.format,
        st.sampled_from(["1", "1e-20", "1e15"]),
        right_side,
    )


def integrated(integrand):
    return st.builds(str.format, st.sampled_from(INTEGRALS), integrand)


PLAIN = (
    formulas("x", size=8).map("(x + {})".format)
    | solved(formulas("x"))
    | solved(solved(formulas("x")))
)
INNER = formulas("x", "t", size=3).map("sin(x * t + {})".format)
NESTED = integrated(INNER) | solved(integrated(INNER))
POINTS = st.sampled_from(["0.3", "-0.8", "1", "0.01", "1.5"])


@cache
def interpolation(reach):
    """Row k holds the weights of the points -reach..reach in the coefficient of t**k."""
    with mp.workdps(150):
        return mp.inverse(
            mp.matrix(
                [[mp.mpf(j) ** k for k in range(2 * reach + 1)] for j in range(-reach, reach + 1)]
            )
        )


def expected(formula, at, order):
    """From a polynomial through values a step of 1e-9 apart, good to about 36 digits."""
    reach, f = order // 2 + 2, eval(f"lambda x: {formula}", dict(THEIRS))
    with mp.workdps(45 + 9 * order):
        step = mp.mpf(10) ** -9
        fit = interpolation(reach) * mp.matrix(
            [f(mp.mpf(at) + j * step) for j in range(-reach, reach + 1)]
        )
        return [fit[k] / step**k for k in range(order + 1)]


def check(formula, at, order):
    f, truth = eval(f"lambda x: {formula}", dict(OURS)), expected(formula, at, order)
    floor = 1e-34 * max(1, *map(abs, truth))  # what the truth itself is good to

    series = vf.taylor(f, at, order)
    errors = [1e-9 * max(map(abs, truth))] * (order + 1) if series.error is None else series.error
    for value, error, true in zip(series.coefficients, errors, truth, strict=True):
        assert abs(number(value) - true) <= min(error, 1e-9 * max(1, *map(abs, truth))) + floor

    for value, true in zip(vf.taylor(f, at, order, digits=30).coefficients, truth, strict=True):
        assert abs(number(value) - true) <= 1e-30 * abs(true) + floor

    result = vf.verify(f, at, order)
    assert result.ok, result
    for row in result.rows:
        if row.digits:
            scale = max(abs(truth[row.order]), number(row.scale) if row.reference == "0" else 0)
            assert (
                abs(number(row.value) - truth[row.order]) <= 10 ** (1 - row.digits) * scale + floor
            )


@settings(max_examples=25)
@given(PLAIN, POINTS, st.integers(1, 10))
def test_compositions(formula, at, order):
    check(formula, at, order)


@settings(max_examples=3)
@given(NESTED, POINTS)
def test_integrals_in_solves(formula, at):
    check(formula, at, 2)


@pytest.mark.slow
@settings(max_examples=10)
@given(NESTED | integrated(solved(INNER)), POINTS)
def test_solves_and_integrals_in_each_other(formula, at):
    check(formula, at, 3)
