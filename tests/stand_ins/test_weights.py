"""The weights of SciPy's quad, against closed forms."""

import math

import pytest
from closed_forms import assert_covers
from helpers import mp

import verifad as vf
from verifad.stand_ins import weights

quad = pytest.importorskip("scipy.integrate").quad


def weighted(f, a, b, weight):
    return lambda x: quad(f, a, b, weight=weight, wvar=x)[0]


def of_power(a, b, weight, other):
    return lambda x: quad(lambda t: 1.0, a, b, weight=weight, wvar=(x, other))[0]


def cauchy(c):
    return quad(math.exp, -1, 1, weight="cauchy", wvar=c)[0]


def of_cauchy(c):
    return mp.exp(c) * (mp.ei(1 - c) - mp.ei(-1 - c))


def chebyshev(b):
    return quad(math.cos, -b, b, weight="alg", wvar=(-0.5, -0.5))[0]


def decay(t):
    return math.exp(-t)


CASES = {
    "sin": (
        weighted(lambda k: k / (4 + k * k), 0, math.inf, "sin"),
        "0.7",
        4,
        lambda r: mp.pi / 2 * mp.exp(-2 * r),
    ),
    "fast": (weighted(decay, 0, math.inf, "sin"), "1000", 2, lambda w: w / (1 + w * w)),
    "still": (weighted(decay, 0, math.inf, "cos"), "0", 4, lambda w: 1 / (1 + w * w)),
    "finite": (
        weighted(math.exp, 0, 1, "cos"),
        "300",
        4,
        lambda w: (mp.expm1(1 + 1j * w) / (1 + 1j * w)).real,
    ),
    "pole inside": (cauchy, "0.3", 20, of_cauchy),
    "pole outside": (cauchy, "1.5", 5, of_cauchy),
    "backwards": (weighted(math.exp, 1, -1, "cauchy"), "0", 3, lambda c: -of_cauchy(c)),
    "moving ends": (chebyshev, "1.1", 6, lambda b: mp.pi * mp.besselj(0, b)),
    "moving power": (of_power(0, 1, "alg", -0.9), "-0.5", 4, lambda a: mp.beta(a + 1, "0.1")),
    "lower logarithm": (of_power(1, 0, "alg-loga", 0), "0.5", 3, lambda a: 1 / (a + 1) ** 2),
    "upper logarithm": (
        of_power(0, 1, "alg-logb", 0),
        "0.5",
        3,
        lambda a: -mp.harmonic(a + 1) / (a + 1),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_against_a_closed_form(name):
    assert_covers(*CASES[name])


def test_a_pole_at_an_end_is_refused():
    with pytest.raises(vf.ComputationError, match="does not converge"):
        vf.taylor(cauchy, 1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("f", "part"), [(cauchy, "_both_sides"), (chebyshev, "_from_end")])
def test_the_witness_reads_a_weight_as_it_is_written(monkeypatch, f, part):
    assert vf.verify(f, 0.3, 1, backends=["ad"]).witnessed_digits > 15
    right = getattr(weights, part)
    monkeypatch.setattr(weights, part, lambda *args: right(*args) * (1 + 2**-45))
    rows = vf.verify(f, 0.3, 1, backends=["ad"]).rows
    assert any("independent witness" in row.reason for row in rows)
