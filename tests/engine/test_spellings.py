"""One formula in many spellings has one outcome: at ordinary points, zeros, kinks and ties.

The formula is F(s) with s = x - c. Each spelling of s rounds, so at x = c it is noise and not 0.
"""

from fractions import Fraction

import numpy as np
import pytest
from helpers import mp, number
from hypothesis import given, settings
from hypothesis import strategies as st

import verifad as vf
from verifad.engine import execution

ORDER = 3
SINE = vf.primitive("sine", lambda mp, x: mp.sin(x), lambda x, y: vf.cos(x))
ARCSINH = vf.primitive("arcsinh", lambda mp, x: mp.asinh(x), lambda x, y: 1 / vf.cosh(y))


def mean_of(size):
    """Of x - a over a table whose mean is c."""
    offsets = np.arange(size) * 2.0 - (size - 1)
    return lambda x, c: np.mean(x - (offsets * (x * 0 + 1) / 7 + c))


INNER = {
    "scalars": lambda x, c: ((x + 1) / 3 - c / 3) * 3 - 1,
    "a small array": mean_of(7),
    "64 entries": mean_of(64),
    "65 entries": mean_of(65),
    "a large array": mean_of(301),
    "a primitive": lambda x, c: vf.sinh(ARCSINH(x)) - c,
    "an integral": lambda x, c: vf.integrate(lambda t: (x - c * t) * vf.exp(-t), 0, vf.inf),
    "a solve": lambda x, c: vf.solve(lambda y: vf.sinh(y + c) - vf.sinh(x), guess=0.1),
    "a gradient": lambda x, c: vf.grad(lambda y: y * y / 6 - y * c / 3)(x) * 3,
}
AROUND = {
    "as it is": lambda F, s: F(s),
    "in a small array": lambda F, s: np.mean(F(s * np.ones(3))),
    "in a large array": lambda F, s: np.mean(F(s * np.ones(70))),
    "in one entry": lambda F, s: F(s + (np.arange(70) > 0) / 8)[0],
    "in an integrand": lambda F, s: vf.integrate(lambda t: 3 * t * t * F(s), 0, 1),
    "in an equation": lambda F, s: vf.solve(lambda y: y + y**3 - F(s) - F(s) ** 3, guess=0.3),
    "in a gradient": lambda F, s: vf.grad(lambda y: y * y * F(s))(Fraction(1, 2)),
}
# Ours; mpmath's; and the cause of a refusal at s = 0, if there is no derivative.
OUTER = {
    "smooth": (lambda s: np.exp(s) + s, lambda s: mp.exp(s) + s, None),
    "sinc": (lambda s: np.sin(s) / s, mp.sinc, None),
    "sinc by a primitive": (lambda s: SINE(s) / s, mp.sinc, None),
    "Bernoulli": (lambda s: s / (np.exp(s) - 1), lambda s: s / mp.expm1(s), None),
    "a kink of order 5": (lambda s: s**4 * abs(s) + s + 1, lambda s: s**4 * abs(s) + s + 1, None),
    "a tie": (
        lambda s: np.maximum(np.cos(s), 1 - s * s / 2),
        lambda s: max(mp.cos(s), 1 - s * s / 2),
        None,
    ),
    "a kink": (lambda s: abs(s) + 1, lambda s: abs(s) + 1, "kink"),
    "a crossing": (lambda s: np.maximum(s, 2 * s), lambda s: max(s, 2 * s), "kink"),
    "a pole": (lambda s: 1 / s, lambda s: 1 / s, "division by zero"),
    "a logarithm": (lambda s: np.log(s * s), lambda s: mp.log(s * s), "log"),
    "a cut": (
        lambda s: np.imag(np.sqrt(-1 + 1j * s)),
        lambda s: mp.sqrt(mp.mpc(-1, s)).imag,
        "cut",
    ),
}

spellings = st.tuples(
    st.sampled_from(sorted(OUTER)),
    st.sampled_from(sorted(INNER)),
    st.sampled_from(sorted(AROUND)),
    st.integers(1, 39).map(lambda n: Fraction(n, 10)),
    st.sampled_from([0, 0, 0, Fraction(3, 10), Fraction(-7, 10), Fraction(1, 10**6)]),
    st.sampled_from(["a point", "a batch"]),
    st.sampled_from(["plain", "compiled"]),
)


def check(outer, inner, around, c, s, points, path):
    ours, theirs, cause = OUTER[outer]
    at = c + s if points == "a point" else [c + Fraction(1, 2), c + s, c + Fraction(1, 4)]

    def expand():
        with pytest.MonkeyPatch.context() as patch:
            if path == "compiled":
                patch.setattr(execution, "_NUMPY_WORK", 0)
                patch.setattr(execution, "_GMPY2_WORK", 0)
            else:
                patch.setattr(execution, "available", lambda: False)
            return vf.taylor(lambda x: AROUND[around](ours, INNER[inner](x, c)), at, ORDER)

    if cause and s == 0:
        with pytest.raises(vf.UndefinedError, match=cause):
            expand()
        return
    series, lane = expand(), ... if points == "a point" else 1
    with mp.workdps(60):
        truth = mp.taylor(theirs, number(Fraction(s)), ORDER, singular=True)
    found = zip(series.coefficients[:, lane], series.error[:, lane], truth, strict=True)
    for value, error, true in found:
        assert abs(number(value) - true) <= number(error) + 1e-40
        assert number(error) <= 1e-8 * max(map(abs, truth))


@settings(max_examples=12)
@given(spellings)
def test_a_few_spellings(spelling):
    check(*spelling)


@pytest.mark.slow
@settings(max_examples=250)
@given(spellings)
def test_many_spellings(spelling):
    check(*spelling)


def test_a_rounded_zero_keeps_a_point_on_a_cut():
    def f(x):
        return np.imag(np.sqrt(x - 2 + 1j * (np.sin(x) ** 2 + np.cos(x) ** 2 - 1)))

    assert vf.taylor(f, 1, 1).coefficients == pytest.approx([1, -1 / 2])
