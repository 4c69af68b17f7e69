"""Integrands with a 0/0 that is removable, at an end or moving; and those that only seem so."""

import numpy as np
import pytest
from closed_forms import assert_covers
from helpers import mp

import verifad as vf
from verifad import cos, exp, inf, integrate, sin, sqrt

slow = pytest.mark.slow


def subtracted(c):
    return integrate(lambda t: (exp(t) - exp(c)) / (t - c), -1, 1)


def of_subtracted(c):
    return mp.exp(c) * (mp.ei(1 - c) - mp.ei(-1 - c) - mp.log((1 - c) / (1 + c)))


def over_unit(f):
    return lambda x: integrate(lambda t: f(t, x), 0, 1)


def with_root(f):
    return over_unit(lambda t, w: f(sqrt(t * t + w * w)))


def of_sinc_of_root(w):
    """From the series of sin(E) / E in E**2 = t**2 + w."""
    return mp.fsum(
        (-1) ** n * mp.binomial(n, k) * w ** (n - k) / (2 * k + 1) / mp.factorial(2 * n + 1)
        for n in range(30)
        for k in range(n + 1)
    )


CASES = {
    "moving": (subtracted, "0.3", 3, of_subtracted),
    "high order": (subtracted, "0.3", 20, of_subtracted),
    "two poles that cancel": (
        over_unit(lambda t, c: 1 / (t - c) - 1 / vf.expm1(t - c)),
        "0.3",
        4,
        lambda c: mp.log((1 - c) / mp.expm1(1 - c) * mp.expm1(-c) / -c) + 1,
    ),
    "at an end": (
        over_unit(lambda t, x: (1 - cos(x * t)) / t**2),
        "2",
        8,
        lambda x: x * mp.si(x) + mp.cos(x) - 1,
    ),
    "even in a root": (
        over_unit(lambda t, w: sin(sqrt(t * t + w)) / sqrt(t * t + w)),
        "0",
        5,
        of_sinc_of_root,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_against_a_closed_form(name):
    assert_covers(*CASES[name])


@slow
def test_on_the_half_line():
    f = lambda c: integrate(lambda t: (1 / (1 + t * t) - 1 / (1 + c * c)) / (t * t - c * c), 0, inf)
    assert_covers(f, "0.5", 4, lambda c: -mp.pi / 2 / (1 + c * c))


@slow
def test_the_bcs_gap_squared_at_the_critical_temperature():
    def kernel(square, T):
        def f(x):
            E = np.sqrt(x * x + square + 0j)
            return (np.tanh(E / (2 * T)) / E).real

        return integrate(f, 0, 20)

    gap = lambda T: vf.solve(lambda square: kernel(square, T) - kernel(0, 1), bracket=(-1, 4))
    found = vf.taylor(gap, 1, 3).derivatives
    # From the implicit equation in mpmath, at two precisions.
    assert found == pytest.approx([0, -9.438895409690923, -15.53225367031251, -2.628627860018002])
    assert found[0] == 0


@pytest.mark.parametrize(
    ("f", "at"),
    [
        (over_unit(lambda t, c: (exp(t) - 1) / (t - c)), 0.3),
        (over_unit(lambda t, c: vf.atan(1 / (t - c))), 0.3),
        (over_unit(lambda t, c: 1 + 1e-20 * vf.atan(t / (t - c))), 0.3),
        (over_unit(lambda t, x: x**3 / ((t - 0.3) ** 2 + x * x)), 0),
        pytest.param(over_unit(lambda t, c: (t - 0.3) / (t - c)), 0.3, marks=slow),
        pytest.param(with_root(lambda E: vf.atan(1 / E) / E * sin(E) ** 2), 0, marks=slow),
        pytest.param(with_root(lambda E: sqrt(E * E)), 0, marks=slow),
    ],
)
def test_a_pole_a_jump_or_a_branch_point_is_refused(f, at):
    with pytest.raises((vf.UndefinedError, vf.ComputationError), match=r"integra"):
        vf.taylor(f, at, 2)
