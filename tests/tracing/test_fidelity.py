"""A graph is the function that it was traced from, or the call fails."""

import math
from decimal import Decimal
from functools import cache

import mpmath
import numpy as np
import pytest
from helpers import losing_parts, numpys_array

import verifad as vf

LEVELS = np.array([1.0, 2.0])


def spectral(w):
    return losing_parts([1 / (level - w - 0.1j) for level in LEVELS]).imag.sum()


def by_type(x):
    return x * x if isinstance(x, float) else x


@pytest.mark.parametrize(
    "f",
    [
        spectral,
        by_type,
        lambda x: losing_parts([x + 1j, x]).real.prod(),
        lambda x: x * x if x in {2, 3} else x,
        lambda x: {2: 5}.get(x, 1) * x,
        lambda x: vf.integrate(lambda t: spectral(t * x), 0, 1),
        lambda x: vf.integrate(lambda s: vf.integrate(lambda t: by_type(t) * s * x, 0, 1), 0, 1),
        lambda x: vf.solve(lambda y: by_type(y) - x, guess=1),
        lambda x: vf.grad(lambda y: y * by_type(y))(x),
    ],
)
def test_a_function_that_treats_traced_values_differently(f):
    with pytest.raises(vf.TracingError, match="on plain numbers"):
        vf.taylor(f, 2, 2)


def test_numpys_own_parts_are_right_or_refused():
    """Newer NumPy asks each object for its parts."""
    try:
        series = vf.taylor(lambda x: numpys_array([np.exp(1j * x), x]).imag.sum(), 2, 1)
    except vf.TracingError:
        assert numpys_array([Decimal(1), 1j]).imag[1] == 0
    else:
        assert series.derivatives == pytest.approx([math.sin(2), math.cos(2)])


def test_differences_take_it_as_a_black_box():
    slope = vf.taylor(spectral, 1.2, 1, backend="dd5").derivatives[1]
    assert slope == pytest.approx((1 / (LEVELS - 1.2 - 0.1j) ** 2).imag.sum())


def test_a_plain_call_checks_its_bodies():
    with pytest.raises(vf.TracingError, match="on plain numbers"):
        vf.integrate(spectral, 0, 1)


def test_a_body_that_ignores_its_variable():
    triangle = vf.integrate(lambda s: vf.integrate(lambda t: 1, 0, s), 0, 1)
    assert triangle == pytest.approx(0.5)


def test_a_switch_that_is_looked_up():
    model = vf.Model("power", lambda x, n=1: x * x if n in {2, 3} else x, wrt="x")
    slopes = [vf.taylor(model, {"x": 5, "n": n}, 1).derivatives[1] for n in (1, 2, 4, 3)]
    assert slopes == [1, 10, 1, 10]
    assert vf.taylor(model, {"x": 5, "n": [1, 2]}, 1).derivatives[1].tolist() == [1, 10]


@pytest.mark.parametrize(
    ("f", "slopes"),
    [
        (lambda x: vf.where((x > 3) == (x > 4), x, -x), [1, -1, 1]),
        (lambda x: vf.where((x > 3) != (x > 4), x, -x), [-1, 1, -1]),
        (lambda x: vf.where((x > 3) ^ (x > 4), x, -x), [-1, 1, -1]),
        (lambda x: vf.where((x > 3) == False, x, -x), [1, -1, -1]),  # noqa: E712
        (lambda x: x * x if np.isscalar(x) else x, [4, 7, 10]),
        (cache(lambda x: x * x), [4, 7, 10]),
        (lambda x: cache(vf.where)(x > 3, x, -x), [-1, 1, 1]),
    ],
)
def test_these_are_traced_as_they_read(f, slopes):
    assert vf.taylor(f, [2, 3.5, 5], 1).derivatives[1].tolist() == slopes


def chaos(x):
    for _ in range(70):
        x = 4 * x * (1 - x)
    return x


def chaos_in_closed_form():
    with mpmath.workdps(60):
        return float(mpmath.sin(2**70 * mpmath.asin(mpmath.sqrt("0.3"))) ** 2)


@pytest.mark.parametrize(
    ("f", "at", "value"),
    [
        (lambda x: np.log(1 + np.exp(-LEVELS * x)).sum(), 50, math.exp(-50)),
        (lambda x: np.exp(x) - 1, "1e-13", 1e-13),
        (lambda x: (1 - np.cos(x)) / x**2, "1e-7", 0.5),
        (lambda x: x**3 + 10**20 - 10**20, 2, 8),
        (lambda x: np.exp(x) / np.exp(x + 1), 800, 1 / math.e),
        (chaos, "0.3", chaos_in_closed_form()),
    ],
)
def test_rounding_is_no_alarm(f, at, value):
    assert float(vf.taylor(f, at, 0, digits=15).coefficients[0]) == pytest.approx(value, 1e-12, 0)


@pytest.mark.parametrize(
    "constant", [math.sqrt(5), math.log(12), math.sqrt(7 * math.pi), mpmath.pi, mpmath.mpf(1) / 3]
)
def test_a_rounded_constant_is_named(constant):
    for f, at in ((lambda x: x * constant, 1), (vf.exp, constant)):
        with pytest.warns(vf.PrecisionWarning, match="16 digits"):
            vf.taylor(f, at, 1, digits=30)
    vf.taylor(lambda x: x * 8.31446261815324 * 2.0**40 * mpmath.mpf(0.375), 1, 1, digits=30)


@pytest.mark.parametrize(
    ("f", "at"),
    [
        (lambda x: losing_parts([vf.exp(1j * x), x]).imag[0], [0, 0.5, 1]),
        (lambda x: losing_parts([vf.exp(1j * x), x]).imag.sum() + x, 0),
        (lambda x: {2.0: 5}.get(x, 1) * x, np.arange(39.0, 0, -1)),
    ],
)
def test_a_fault_that_one_point_does_not_show(f, at):
    with pytest.raises(vf.TracingError, match="on plain numbers"):
        vf.taylor(f, at, 2)


@pytest.mark.parametrize("size", [3, 100])
def test_numpys_booleans_stay_booleans(size):
    n = np.linspace(1, 3, size)
    for f in (
        lambda x: x * np.sum((x * n > 1) + (x * n > 2)),
        lambda x: x * ((x * n > 1) @ (x * n > 2)),
    ):
        assert vf.taylor(f, [0.41, 1.51], order=0).coefficients[0] == pytest.approx(
            [f(0.41), f(1.51)]
        )


@pytest.mark.parametrize(
    ("f", "at"),
    [
        (lambda x: x * ((np.sin(x) > 0.1) + (np.sin(x) > 0.5)), [0.15, 1, 0.2]),
        (lambda x: losing_parts([x + 1j * x**12, x]).imag.sum() + 1, 0),
        (lambda x: losing_parts([np.exp(1j * x), x]).real.sum() if x > 1 else x, [0.5, 2, 0.7]),
    ],
)
def test_a_difference_away_from_the_first_point(f, at):
    with pytest.raises(vf.InputError, match="on plain numbers"):
        vf.taylor(f, at, order=12)


def test_no_hint_names_a_function_that_is_missing():
    with pytest.raises(vf.InputError, match="verifad has no fft"):
        vf.taylor(lambda x: np.fft.fft(x * np.ones(3))[0], 1, order=1)


def lost_sine(x):
    return losing_parts([np.exp(1j * x), 1]).imag.sum()


def screened(x):
    r = np.arange(5.0)
    return np.sum(np.where(r > 0, np.exp(-x * r) / r, 0))


@pytest.mark.parametrize(
    "f",
    [
        lambda x: by_type(x) + np.exp(-x * np.array([1, 900])).sum(),
        lambda x: by_type(x) + np.sum(1 / (1 + np.exp(x * np.array([1, 900])))),
        lambda x: by_type(x) + np.log(1 + np.exp(-50 * x)),
        lambda x: by_type(x) * np.exp(-900 * x),
        lambda x: by_type(x) * np.exp(900 * x) / np.exp(899 * x),
        lambda x: by_type(x) * Decimal("0.1"),
        lambda x: lost_sine(x) + screened(x),
        lambda x: 1e-9 * lost_sine(x) + x,
        lambda x: (lost_sine(x), vf.exp(1000 * x)),
        lambda x: vf.integrate(lambda t: lost_sine(x * t) * np.exp(-t * t), 0, 100),
        lambda x: vf.integrate(lambda t: lost_sine(x * t) * np.exp(-t * t) + 1, 0, 100),
    ],
)
def test_trouble_on_floats_does_not_hide_a_difference(f):
    with pytest.raises(vf.TracingError, match="on plain numbers"):
        vf.taylor(f, 2, 1)


@pytest.mark.parametrize(
    ("f", "at", "value"),
    [
        (lambda x: x * Decimal("0.1"), 2, 0.2),
        (lambda x: np.sum(1e300 / (1 + np.exp(x * LEVELS))), 720, 1e300 * mpmath.exp(-720)),
        (lambda x: abs(np.sum(x * np.float32([1, 2]) * 1j) - 0.3j), 0.11, 0.03),
        (lambda x: vf.exp(1000 + x) / vf.exp(1000), 1, math.e),
        (vf.log, "1e400", 400 * math.log(10)),
    ],
)
def test_trouble_on_floats_is_no_alarm(f, at, value):
    assert float(vf.taylor(f, at, 0, digits=15).coefficients[0]) == pytest.approx(value, 1e-12, 0)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: x.exp(), "AttributeError"),
        (lambda x: np.exp(x + LEVELS * 800)[0] / np.exp(x * 0 + LEVELS * 800)[0], "overflow"),
        (lambda x: vf.integrate(lambda t: t.exp(), 0, x) + 1, "AttributeError"),
    ],
)
def test_a_check_that_cannot_be_made_is_told(f, cause):
    with pytest.warns(vf.PrecisionWarning, match=f"could not be checked.*{cause}") as caught:
        assert vf.taylor(f, 1, 1).coefficients == pytest.approx([math.e, math.e])
    assert len(caught) == 1


def test_a_model_keeps_no_trace_that_was_not_checked():
    model = vf.Model("root", lambda x, a: by_type(x) * vf.sqrt(a), wrt="x")
    with pytest.raises(vf.UndefinedError, match="sqrt"):
        vf.taylor(model, {"x": 2, "a": -1}, 1)
    with pytest.raises(vf.TracingError, match="on plain numbers"):
        vf.taylor(model, {"x": 2, "a": 1}, 1)
