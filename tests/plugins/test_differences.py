import cmath
import math
from fractions import Fraction

import numpy as np
import pytest
from helpers import black_box, by_differences, mp, number

import verifad as vf
from verifad_differences import FivePoint, ThreePoint
from verifad_differences.stencil import weights

BACKENDS = ["dd3", "dd5", "richardson"]
may_lack_digits = pytest.mark.filterwarnings("ignore:.*no digit to trust")


@may_lack_digits
@pytest.mark.parametrize(
    ("backend", "order", "formula"),
    [
        (ThreePoint, 1, [0, -1 / 2, 0, 1 / 2, 0]),
        (ThreePoint, 2, [0, 1, -2, 1, 0]),
        (FivePoint, 2, [-1 / 12, 16 / 12, -30 / 12, 16 / 12, -1 / 12]),
        (FivePoint, 4, [1, -4, 6, -4, 1]),
    ],
)
def test_the_papers_formulas(backend, order, formula):
    expected = np.dot(formula, np.exp(np.arange(-2, 3) / 2)) * 2**order
    assert vf.taylor(vf.exp, 0, order, backend=backend(step=0.5)).derivatives[
        order
    ] == pytest.approx(expected)


@pytest.mark.parametrize(("order", "reach"), [(1, 1), (5, 4), (22, 11), (22, 12)])
def test_weights_are_exact_on_powers(order, reach):
    for power in range(2 * reach + 1):
        moment = sum(w * Fraction(j) ** power for j, w in enumerate(weights(order, reach), -reach))
        assert moment == (power == order)


@may_lack_digits
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("f", "at", "closed_form"),
    [
        (math.log, "1e-9", mp.log),
        (math.sqrt, "1e12", mp.sqrt),
        (math.sin, "1e6", mp.sin),
        (math.lgamma, "3", mp.loggamma),
        (math.asin, "0.999", mp.asin),
        (lambda x: math.exp(1e9 * x), "0", lambda x: mp.exp(10**9 * x)),
        (lambda x: math.exp(x / 1e12), "0", lambda x: mp.exp(x / 10**12)),
        (lambda x: math.sin(2 * math.pi * x + 1), "4096", lambda x: mp.sin(2 * mp.pi * x + 1)),
        (lambda x: float(np.float32(math.exp(x))), "1", mp.exp),
    ],
)
def test_black_boxes_get_steps_that_fit_and_honest_errors(f, at, closed_form, backend):
    series = vf.taylor(black_box(f), at, 6, backend=backend)
    expected = by_differences(closed_form, at, 6, 100)
    for value, error, true in zip(
        series.coefficients[1:], series.error[1:], expected[1:], strict=True
    ):
        assert abs(number(value) - true) <= 2 * error
    assert series.error[1] < 1e-3 * abs(expected[1])


@pytest.mark.parametrize(
    ("f", "order"),
    [(abs, 1), (math.fabs, 1), (lambda x: x * math.fabs(x) + math.cos(x), 2), (math.sqrt, 1)],
)
def test_a_symmetric_stencil_does_not_hide_a_kink(f, order):
    with pytest.raises((vf.UndefinedError, vf.ComputationError), match=r"kink|on both sides"):
        vf.taylor(f if f is abs else black_box(f), 0, order, backend="dd3")


def test_black_boxes_stay_in_float64():
    with pytest.raises(vf.TracingError, match="float64"):
        vf.taylor(black_box(math.cos), 1, 1, backend="dd3", precision="mp30")


def test_a_step_that_leaves_the_domain():
    with pytest.raises(vf.ComputationError, match="smaller step"):
        vf.taylor(vf.log, 1, 1, backend=ThreePoint(step=2))


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_high_power_at_zero(backend):
    assert vf.taylor(lambda x: x**6, 0, 6, backend=backend).coefficients[6] == pytest.approx(1)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("slope", [300, 1e4, 1e6])
def test_a_black_box_with_a_wave_on_a_steep_slope(backend, slope):
    found = vf.taylor(black_box(lambda x: math.sin(x) + slope * x), 1, 2, backend=backend)
    assert abs(found.derivatives[2] + math.sin(1)) < 2 * found.error[2] < 1e-3


def assert_covered(series, closed_form, at):
    expected = by_differences(closed_form, at, series.order, 100)
    for value, error, true in zip(series.coefficients, series.error, expected, strict=True):
        assert abs(number(value) - true) <= error


def test_a_result_with_no_right_digit_warns():
    assert vf.taylor(vf.atan, 0.5, 4, backend="dd3").digits.min() > 1
    with pytest.warns(
        vf.PrecisionWarning, match="no digit to trust, the first at order 6"
    ) as caught:
        vf.taylor(vf.atan, 0.5, 6, backend="dd3")
    assert caught[0].filename == __file__


def test_a_hessian_with_no_right_digit_warns():
    with pytest.warns(vf.PrecisionWarning, match="1 of the 1 derivatives"):
        vf.hessian(lambda p: vf.sin(p[0]), [1], backend=ThreePoint(step=3))


@pytest.mark.parametrize("at", [1e10, 1e10 + 0.5, 2.0**33 - 0.25, -1e10 / 3, 1e11])
@pytest.mark.parametrize(("backend", "digits"), [("dd3", 9.5), ("dd5", 12), ("richardson", 12)])
@pytest.mark.parametrize("f", [vf.sin, black_box(math.sin)], ids=["traced", "black box"])
def test_steps_that_are_exact_lose_nothing_far_from_zero(f, backend, digits, at):
    series = vf.taylor(f, at, 1, backend=backend)
    assert abs(series.derivatives[1] - math.cos(at)) <= min(series.error[1], 10**-digits)
    if f is vf.sin:
        assert series.error[1] < 10 ** (2 - digits)


@pytest.mark.parametrize("wrap", [lambda f: f, black_box], ids=["traced", "black box"])
@pytest.mark.parametrize(
    ("f", "at", "closed_form"),
    [
        (lambda x: math.sin(x + 0.1), "1e10", lambda x: mp.sin(x + mp.mpf("0.1"))),
        (lambda x: math.sin(x / 3), "1e10", lambda x: mp.sin(x / 3)),
        (math.sin, "10000000000.1", mp.sin),
        (math.sin, str(2**33 - mp.mpf(2) ** -20), mp.sin),
    ],
)
def test_inputs_that_are_rounded_far_from_zero_still_count(f, at, closed_form, wrap):
    assert_covered(vf.taylor(wrap(f), at, 1, backend="richardson"), closed_form, at)


def solvers():
    """Models that a tolerance limits, with what they approximate and the digits of their slope
    that an estimate should still grant."""
    integrate, optimize = (pytest.importorskip(f"scipy.{x}") for x in ("integrate", "optimize"))
    return {
        "decay": (
            lambda k: integrate.odeint(lambda y, t: -k * y, 1.0, [0, 2])[-1, 0],
            lambda k: mp.exp(-2 * k),
            2,
        ),
        "growth": (
            lambda r: integrate.odeint(lambda y, t: r * y * (1 - y), 0.1, [0, 3])[-1, 0],
            lambda r: 1 / (1 + 9 * mp.exp(-3 * r)),
            2,
        ),
        "spring": (
            lambda w: integrate.solve_ivp(lambda t, y: [y[1], -w * w * y[0]], [0, 2], [1, 0]).y[
                0, -1
            ],
            lambda w: mp.cos(2 * w),
            0,
        ),
        "root": (
            lambda a: optimize.brentq(lambda x: x * math.exp(x) - a, 0, 3, xtol=1e-6),
            lambda a: mp.lambertw(a).real,
            1.5,
        ),
        "loose root": (
            lambda a: optimize.brentq(lambda x: x**3 - a, 0, 10, xtol=1e-3),
            mp.cbrt,
            0,
        ),
        "bisection": (
            lambda a: optimize.bisect(lambda x: x**3 - a, 0, 3, xtol=1e-8),
            mp.cbrt,
            4,
        ),
    }


@may_lack_digits
@pytest.mark.parametrize("name", ["decay", "growth", "spring", "root", "loose root", "bisection"])
@pytest.mark.parametrize(
    ("backend", "at"),
    [("richardson", "0.7")]
    + [
        pytest.param(backend, at, marks=pytest.mark.slow)
        for backend in BACKENDS
        for at in ("0.41", "0.5", "1", "1.3", "1.85")
    ],
)
def test_the_error_of_a_black_box_covers_its_tolerance(name, backend, at):
    f, closed_form, granted = solvers()[name]
    series = vf.taylor(black_box(f), at, 2, backend=backend)
    assert_covered(series, closed_form, at)
    assert series.digits[1] >= granted


@pytest.mark.parametrize("at", ["0.85", "1.1"])
@pytest.mark.parametrize(
    ("f", "closed_form"),
    [
        (lambda x: math.exp(x) + abs(x - 1), lambda x: mp.exp(x) + abs(x - 1)),
        (lambda x: math.sin(x) + max(x - 1, 0) ** 2, lambda x: mp.sin(x) + max(x - 1, 0) ** 2),
        (lambda x: math.sin(300 * x) + 3e8 * x, lambda x: mp.sin(300 * x) + 3e8 * x),
        (lambda x: math.sin(900 * x) / 1e9 + x**3, lambda x: mp.sin(900 * x) / 10**9 + x**3),
    ],
    ids=["kink", "smooth join", "wave on a slope", "faint wave"],
)
def test_a_feature_of_a_black_box_is_not_taken_for_noise(f, closed_form, at):
    series = vf.taylor(black_box(f), at, 2, backend="richardson")
    assert_covered(series, closed_form, at)
    assert series.digits[1] > 9


@may_lack_digits
@pytest.mark.parametrize("wrap", [lambda f: f, black_box], ids=["traced", "black box"])
@pytest.mark.parametrize(
    ("f", "at", "slope"),
    [
        (lambda x: math.exp(-((x - 1e12) ** 2)), 1e12 + 0.25, -math.exp(-1 / 16) / 2),
        (lambda x: 1 / (1 + (x - 1e13) ** 2), 1e13 + 0.25, -128 / 289),
        (lambda x: math.sin(1000 * x), 1e12, 1000 * math.cos(1e15)),
    ],
)
def test_a_feature_that_is_few_roundings_of_the_input_wide(f, at, slope, wrap):
    series = vf.taylor(wrap(f), at, 1, backend="richardson")
    assert abs(series.derivatives[1] - slope) <= series.error[1]


def test_a_complex_black_box_that_is_real_at_the_point():
    series = vf.taylor(black_box(lambda x: cmath.exp(1j * x)), 0, 2, backend="richardson")
    assert series.derivatives == pytest.approx([1, 1j, -1], abs=1e-10)
