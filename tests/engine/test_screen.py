"""Batches of scalar formulas, which stay in machine numbers, against mpmath."""

import numpy as np
import pytest
from helpers import by_differences, mp, number

import verifad as vf
from verifad.engine import screen

pytest.importorskip("llvmlite")

ORDER = 5
REAL = {
    "sin": (0.1, 300), "cos": (-9, 9), "tan": (-1.5, 1.5), "asin": (-0.99, 0.98),
    "acos": (-0.99, 0.98), "atan": (-50, 40), "sinh": (-30, 20), "cosh": (-30, 20),
    "tanh": (-30, 20), "asinh": (-1e3, 1e4), "acosh": (1.001, 50), "atanh": (-0.99, 0.98),
    "expm1": (-20, 1e-3), "log1p": (-0.9, 1e5), "cbrt": (1e-4, 1e3), "erf": (-5, 4),
}  # fmt: skip
COMPLEX = ["exp", "log", "sqrt", "sin", "tan", "tanh", "asin", "acos", "atan", "acosh", "atanh"]


@pytest.fixture(autouse=True)
def screenings(monkeypatch):
    """How many points each screening has left to the general engine."""
    left, original = [], screen.screen

    def counting(request, raising):
        found = original(request, raising)
        left.append(len(found.left))
        return found

    monkeypatch.setattr(screen, "screen", counting)
    yield left
    assert left


def assert_covered(series, points, f, every):
    assert series.digits.min() >= 8
    for lane in range(0, len(points), every):
        x = points[lane].item()
        meant = repr(x) if isinstance(x, float) and float(f"{x:.15g}") == x else number(x)
        for k, true in enumerate(by_differences(f, meant, series.order, 25)):
            gap = abs(number(series.coefficients[k, lane]) - true)
            assert gap <= series.error[k, lane] + abs(true) * 1e-24, (x, k)


@pytest.mark.parametrize("name", REAL)
def test_real_functions(name, screenings):
    x = np.linspace(*REAL[name], 500)
    assert_covered(vf.taylor(getattr(vf, name), x, ORDER), x, getattr(mp, name), 83)
    assert screenings[-1] < 8


@pytest.mark.parametrize("name", COMPLEX)
def test_principal_branches(name, screenings):
    z = np.exp(1j * np.linspace(-3.1, 3.12, 120)) * np.linspace(0.3, 2.7, 120)
    assert_covered(vf.taylor(getattr(vf, name), z, 3), z, getattr(mp, name), 17)
    assert screenings[-1] < 8


def test_cancellation_is_mended_in_more_limbs(screenings):
    x = np.geomspace(1e-3, 3, 400)
    series = vf.taylor(lambda x: x**3 / np.expm1(x), x, 10)
    assert_covered(series, x, lambda x: x**3 / mp.expm1(x), 57)
    assert screenings[-1] < 8


def test_a_decimal_input_is_that_decimal():
    x = np.round(np.linspace(0.1, 0.1001, 101), 6)[1:]
    series = vf.taylor(lambda x: 1 / (x - 0.1) ** 2 + 1e-9 / (1e9 * x - 1e8 - 1e3 + 1e-3), x, 1)
    true = lambda x: 1 / (x - mp.mpf("0.1")) ** 2 + 1 / (10**18 * x - 10**17 - 10**12 + 10**6)
    assert_covered(series, x, true, 33)


def test_singular_points_go_to_the_general_engine(screenings):
    x = np.arange(-50, 51) / 10
    series = vf.taylor(lambda x: np.sin(x) / x, x, 2)
    assert series.coefficients[:, 50] == pytest.approx([1, 0, -1 / 6])
    assert screenings[-1] == 1
    with pytest.raises(vf.UndefinedError, match=r"x=0\.3"):
        vf.taylor(lambda x: 1 / (3 * x - 0.9), x, 2)


def test_roots():
    x = np.linspace(0.01, 30, 300)
    series = vf.taylor(lambda x: vf.solve(lambda w: w * np.exp(w) - x, guess=1), x, ORDER)
    assert_covered(series, x, mp.lambertw, 71)


def test_interpolated_special_functions():
    x = np.linspace(0.5, 9, 3000)
    series = vf.taylor(lambda x: vf.special.j0(x) * vf.special.gamma(x), x, 3)
    assert_covered(series, x, lambda x: mp.besselj(0, x) * mp.gamma(x), 499)


RATE = 1.0
WEIGHTS = np.ones(3)


def test_a_repeated_call_notices_what_has_changed(monkeypatch):
    def slope():
        return vf.taylor(lambda x: np.exp(RATE * x) * WEIGHTS.sum(), 0, 1).derivatives[1]

    monkeypatch.setitem(globals(), "WEIGHTS", np.ones(3))
    assert slope() == slope() == 3
    monkeypatch.setitem(globals(), "RATE", 2.0)
    assert slope() == 6
    WEIGHTS[0] = 2
    assert slope() == 8


@pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning")
def test_a_large_angle_that_float64_happens_to_hold_exactly():
    x = np.arange(1_500_000, 6_000_000, 15_013) / 10**5
    found = vf.taylor(lambda x: vf.sin(16_900_000 * x) * vf.exp(-x), x, 2, precision="float64")
    rate = mp.mpc(-1, 16_900_000)
    for k, (values, errors) in enumerate(zip(found.coefficients, found.error, strict=True)):
        truths = ((rate**k * mp.exp(rate * mp.mpf(str(t)))).imag / mp.factorial(k) for t in x)
        assert all(abs(a - b) <= e for a, b, e in zip(values.tolist(), truths, errors, strict=True))
