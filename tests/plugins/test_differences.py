import math
from fractions import Fraction

import numpy as np
import pytest
from helpers import black_box, by_differences, mp, number

import verifad as vf
from verifad_differences import FivePoint, ThreePoint
from verifad_differences.stencil import weights

BACKENDS = ["dd3", "dd5", "richardson"]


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
