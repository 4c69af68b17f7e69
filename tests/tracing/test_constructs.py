"""Python branches, parts of complex values, and derivatives inside a function."""

import numpy as np
import pytest
from helpers import by_differences, kepler, kepler_by_mpmath, mp, worst_error

import verifad as vf


def piecewise(x, cut=2):
    if x < 0:
        raise ValueError("x must not be negative")
    if x > cut and not x > 10:
        vf.require(x != 7, "not at 7")
        return kepler(1 / x)
    while x > 4:
        x = x / 2
    return max(x * x, 3, x) + min(x, 1)


def test_each_point_takes_its_own_branch():
    found = vf.taylor(piecewise, [0.5, 1.5, 1.9, 3, 20, 50], 1).derivatives[1]
    slope = float(mp.diff(lambda x: kepler_by_mpmath(1 / x), 3))
    assert found == pytest.approx([1, 0, 3.8, slope, 2 * 20 / 64, 2 * 50 / 256])
    assert vf.verify(piecewise, [1.9, 3], 3).ok


def test_a_model_keeps_no_branch_for_other_points():
    model = vf.Model("ramp", lambda x=1: x if x > 0 else 0 * x, wrt="x")
    assert [vf.taylor(model, x, 1).coefficients[1] for x in (1, -1, vf.pi)] == [1, 0, 1]


def test_a_branch_inside_a_gradient_an_integral_or_a_solve():
    cube = lambda y: y**3 if y > 1 else y
    assert vf.taylor(vf.grad(cube), [0, 2], 1).coefficients.tolist() == [[1, 12], [0, 12]]
    assert vf.derivative(cube, 2)(2) == 12
    inside = lambda x: vf.integrate(lambda t: vf.solve(lambda y: y - t * cube(x), guess=1), 0, 2)
    assert vf.taylor(inside, [0, 2], 1).coefficients[1] == pytest.approx([2, 24])


def bisected(x):
    low, high = 0, 4
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if middle * middle < x else (low, middle)
    return low


@pytest.mark.parametrize(
    ("f", "at", "cause"),
    [
        (piecewise, 2, "tie"),
        (piecewise, [1.5, 1], "tie"),
        (piecewise, [1.5, -1], "must not be negative"),
        (piecewise, [3, 7], "not at 7"),
        (lambda x: x if 3 * x > 0.3 else 0, 0.1, "tie"),
        (lambda x: 1 if x == 0 else x, 0, "tie"),
        (lambda x, a=1: x * vf.grad(lambda y: y if y >= 1 else 2 * y - 1)(a), 1, "tie"),
        (lambda x: x if vf.log(x) > 0 else 0, [2, -1], "log"),
        (lambda x: (x, x) if x > 0 else x, [1, -1], "outputs differ"),
        (lambda x: sum(x > k and x for k in range(70)), np.arange(70) + 0.5, "limit of 64"),
        (bisected, 2, "vf.solve"),
    ],
)
def test_refusals_of_branches(f, at, cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(f, at, 1)


def test_a_plain_bug_is_reported_as_that():
    with pytest.raises(vf.InputError, match=r"NameError.*test_constructs\.py, line") as error:
        vf.taylor(lambda x: x * undefined, 1, 1)  # noqa: F821
    assert "difference" not in str(error.value)


@pytest.mark.parametrize("precision", ["float64", "mp30"])
@pytest.mark.parametrize(
    ("f", "closed_form"),
    [
        (lambda w: abs(1 / (1 + 1j * w)), lambda w: 1 / mp.hypot(1, w)),
        (lambda w: np.angle(np.exp(1j * w * w) * 3), lambda w: w * w),
        (
            lambda w: vf.sqrt(0j - w).imag + vf.log(0j - w).conjugate().imag,
            lambda w: mp.sqrt(w) - mp.pi,
        ),
        (lambda w: vf.solve(lambda z: z * z - w * 1j, guess=1 + 1j).real, lambda w: mp.sqrt(w / 2)),
        (
            lambda w: vf.integrate(lambda t: vf.exp(1j * w * t), 0, 1).imag,
            lambda w: (1 - mp.cos(w)) / w,
        ),
        (lambda w: vf.integrate(lambda t: vf.exp(1j * w * t).real, 0, 1), mp.sinc),
        (lambda w: vf.minimize(lambda y: abs(y - w * w + 1j * y), guess=1), lambda w: w * w / 2),
        (lambda w: vf.grad(lambda y: (1 / (y - 1j)).imag)(w), lambda w: -2 * w / (1 + w * w) ** 2),
        (lambda w: vf.maximum((w * 1j + 2).imag, 0) + w.imag + w.real, lambda w: 2 * w),
    ],
)
def test_parts_of_a_complex_value(f, closed_form, precision):
    series = vf.taylor(f, "0.7", 5, precision=precision)
    assert worst_error(series.coefficients, by_differences(closed_form, "0.7", 5)) < 1e-10
    assert isinstance(series.coefficients[1], float) or hasattr(series.coefficients[1], "_mpf_")


@pytest.mark.parametrize(
    ("f", "closed_form", "n"),
    [
        (lambda x: vf.exp(vf.sin(x)) / (2 + x), lambda x: mp.exp(mp.sin(x)) / (2 + x), 14),
        (kepler, kepler_by_mpmath, 8),
        (
            lambda x: vf.integrate(lambda t: vf.exp(-x * t * t), 0, vf.inf),
            lambda x: mp.sqrt(mp.pi / x) / 2,
            6,
        ),
        (
            lambda x: vf.integrate(lambda t: abs(t * t - x), 0, 1),
            lambda x: 4 * x**1.5 / 3 - x + mp.one / 3,
            4,
        ),
        (lambda x: vf.integrate(vf.exp, 0, x * x), lambda x: mp.expm1(x * x), 4),
        (
            lambda x: np.sum(1 / (x + np.arange(100))),
            lambda x: mp.psi(0, x + 100) - mp.psi(0, x),
            5,
        ),
        (lambda x: abs(x + 1j) * abs(x), lambda x: mp.hypot(x, 1) * x, 3),
        (lambda x: x * x, lambda x: x * x, 2),
    ],
)
def test_a_derivative_inside_a_function(f, closed_form, n):
    inner = by_differences(closed_form, "0.3", n + 2)
    expected = [inner[n + k] * mp.factorial(n + k) / mp.factorial(k) for k in range(3)]
    assert worst_error(vf.taylor(vf.derivative(f, n), "0.3", 2).coefficients, expected) < 1e-8


def test_a_derivative_is_witnessed():
    result = vf.verify(vf.derivative(kepler, 3), "0.3", 2, backends=["ad"])
    assert (result.ok, result.witnessed) == (True, ("gradients", "roots"))
    assert result.witnessed_digits >= 20
