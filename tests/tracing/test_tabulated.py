"""Integrals over long tables."""

import math

import numpy as np
import pytest

import verifad as vf

KNOTS = np.arange(401) / 100
E = math.exp


def ramp(x):
    """It is 3 x + 1 from 0 to 4, and constant beyond."""
    return np.interp(x, KNOTS, 3 * KNOTS + 1)


def zigzag(x):
    """It goes between 0 and 1 on other knots, and has the mean 1/2 on each piece."""
    return np.interp(x, np.arange(65) / 16, np.arange(65) % 2.0)


A = 1.2345


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda a: vf.integrate(ramp, 0, a), [1.5 * A * A + A, 3 * A + 1, 3]),
        (lambda a: vf.integrate(ramp, a, -1), [-1.5 * A * A - A - 1, -3 * A - 1, -3]),
        (lambda a: vf.integrate(ramp, 5, 5 + a), [13 * A, 13, 0]),
        (
            lambda a: vf.integrate(lambda t: ramp(a * t), 0, 9),
            [117 - 24 / A, 24 / A**2, -48 / A**3],
        ),
        (lambda a: vf.integrate(lambda t: ramp(a - t), 0, 1), [3 * A - 0.5, 3, 0]),
        (
            lambda a: vf.integrate(lambda t: ramp(np.log(t)) / t, 1, np.exp(a)),
            [1.5 * A * A + A, 3 * A + 1, 3],
        ),
        (
            lambda a: vf.integrate(lambda t: ramp(t) * np.exp(a - t), 0, vf.inf),
            [E(A) * (4 - 3 * E(-4))] * 3,
        ),
        (lambda a: vf.integrate(lambda t: ramp(t) * np.exp(a + t), -vf.inf, 0), [E(A)] * 3),
        (
            lambda a: vf.integrate(lambda t: ramp(t) if t < a else 0, 0, 4),
            [1.5 * A * A + A, 3 * A + 1, 3],
        ),
        (
            lambda a: vf.integrate(lambda t: a * a * ramp(t) * zigzag(t), 0, 4),
            [14 * A * A, 28 * A, 28],
        ),
        (
            lambda a: vf.integrate(lambda t: np.interp(t, KNOTS, a * a * KNOTS), 0, 4),
            [8 * A * A, 16 * A, 16],
        ),
        (
            lambda a: vf.solve(lambda b: vf.integrate(ramp, 0, b) - 1.5 * a * a - a, guess=1.005),
            [A, 1, 0],
        ),
    ],
)
def test_closed_forms(f, expected):
    assert vf.taylor(f, A, 2).derivatives == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.slow
def test_many_points():
    a = np.array([-1, 0.505, 3.333, 7])
    found = vf.taylor(lambda a: vf.integrate(ramp, 0, a), a, 1).derivatives[1]
    assert found == pytest.approx(ramp(a))


def test_a_limit_on_a_knot():
    def area(a):
        return vf.integrate(zigzag, 0, a)

    assert vf.taylor(area, 0.0625, 1).derivatives == pytest.approx([1 / 32, 1])
    with pytest.raises(vf.UndefinedError, match="kink"):
        vf.taylor(area, 0.0625, 2)


@pytest.mark.slow
def test_a_narrow_peak_within_a_piece():
    def f(a):
        return vf.integrate(lambda t: zigzag(t) * np.exp(-(((t - a) * 1e5) ** 2)), 1, 1.1 * a)

    expected = np.array([20 - 16 * A, -16]) * math.sqrt(math.pi) / 1e5
    assert vf.taylor(f, A, 1).derivatives == pytest.approx(expected)
