"""Inputs that trip differentiation tools: the right number, or a refusal that names the cause."""

import json
import math

import numpy as np
import pytest
from helpers import DATA, by_differences, mp, number, worst_error

import verifad as vf

HARD = json.loads((DATA / "hard_inputs.json").read_text())


@pytest.mark.parametrize("case", HARD, ids=lambda case: case["name"])
def test_reported_inputs(case):
    def run():
        f = eval(case["f"], {"vf": vf, "np": np, "math": math})
        return vf.taylor(
            f, case["at"], case["order"], precision=case["precision"], backend=case["backend"]
        ).derivatives

    if "cause" in case:
        with pytest.raises(vf.VerifadError, match=case["cause"]):
            run()
        return
    derivatives = run()
    for order, value in case["derivatives"].items():
        expected = mp.mpc(*value) if isinstance(value, list) else mp.mpf(value)
        assert abs(number(derivatives[int(order)]) - expected) <= 10 ** -case["digits"] * abs(
            expected
        )


# The function, the point, the order, and a closed form.
VALUES = [
    (
        lambda x: vf.integrate(
            lambda t: vf.exp(-t) + x * vf.logistic(500 - t) * vf.logistic(t - 400), 0, vf.inf
        ),
        "1",
        1,
        lambda x: 1 + 100 * x,
    ),
    (
        lambda x: vf.integrate(lambda t: x + vf.erf(1e3 * t - 300) - vf.erf(1e3 * t - 310), 0, 1),
        "1",
        1,
        lambda x: x + mp.mpf("0.02"),
    ),
    (
        lambda x: vf.integrate(lambda t: x + 2 ** -((1e3 * t - 300) ** 2), 0, 1),
        "1",
        1,
        lambda x: x + mp.sqrt(mp.pi / mp.log(2)) / 1000,
    ),
    (lambda x: 1 / vf.solve(lambda y: y * y - x, guess=1), "1e-40", 2, lambda x: 1 / mp.sqrt(x)),
    (lambda x: x / vf.expm1(x), "0", 30, lambda x: x / mp.expm1(x)),
    (lambda x: (1 - vf.cos(x)) / x**2, "0", 10, lambda x: mp.sinc(x / 2) ** 2 / 2),
    (
        lambda x: (vf.sin(x) - x + x**3 / 6) / x**5,
        "0",
        8,
        lambda x: mp.hyp1f2(1, 3, mp.mpf(7) / 2, -x * x / 4) / 120,
    ),
    (lambda x: (x * x - 0.01) / (x - 0.1), "0.1", 3, lambda x: x + mp.mpf("0.1")),
    (lambda x: (x - 0.1) / (x * x - 0.01), "0.1", 5, lambda x: 1 / (x + mp.mpf("0.1"))),
    (lambda x: abs(x) ** 3, "0", 2, lambda x: 0 * x),
    (lambda x: abs(x * x), "0", 4, lambda x: x * x),
    (lambda x: vf.where(x == 0, 1, vf.sin(x) / x), "0", 4, lambda x: mp.sinc(x)),
    (lambda x: vf.where(x > 0, vf.log(x), x * x), "-1", 3, lambda x: x * x),
    (lambda x: vf.maximum(2 * x, x + x), "1", 2, lambda x: 2 * x),
    (lambda x: vf.maximum(vf.sin(x), x), "0", 2, lambda x: x),
    (lambda x: x**x, "2", 10, lambda x: x**x),
    (lambda x: 2**x, "1", 10, lambda x: 2**x),
    (lambda x: vf.cbrt(x), "-8", 5, lambda x: -mp.cbrt(-x)),
    (lambda x: vf.cbrt(x**3), "0", 3, lambda x: x),
    (lambda x: vf.loggamma(x), "-2000.25", 5, lambda x: mp.loggamma(x).real),
    (lambda x: vf.loggamma(x), "1e10", 6, lambda x: mp.loggamma(x)),
    (lambda x: vf.erfc(x), "20", 10, lambda x: mp.erfc(x)),
    (lambda x: vf.erf(x), "6", 10, lambda x: mp.erf(x)),
    (lambda x: vf.exp(-x) * vf.exp(x / 2) * vf.exp(x / 2 + 1), "800", 0, lambda x: mp.e + 0 * x),
    (lambda x: 1 / vf.log(vf.exp(x)), "800", 1, lambda x: 1 / x),
    (lambda x: vf.atan(x), "1e100", 2, lambda x: mp.atan(x)),
    (lambda x: 1 / (1 - x), "0", 200, lambda x: 1 / (1 - x)),
    (lambda x: vf.tan(x), "1.5", 10, lambda x: mp.tan(x)),
    (lambda x: vf.log(x), "-1+0.5j", 4, lambda x: mp.log(x)),
    (lambda x: vf.logistic(x), "2+5j", 4, lambda x: 1 / (1 + mp.exp(-x))),
    (
        lambda x: vf.erf(x) + vf.loggamma(x) + vf.log1p(x) + vf.asinh(x),
        "1+1j",
        4,
        lambda x: mp.erf(x) + mp.loggamma(x) + mp.log1p(x) + mp.asinh(x),
    ),
    (lambda x: vf.solve(lambda y: y * y - x, guess=1), "1j", 4, lambda x: mp.sqrt(x)),
    (lambda x: vf.solve(lambda y: y**3 - x, guess=0), "8", 4, lambda x: mp.cbrt(x)),
    (lambda x: vf.solve(lambda y: vf.exp(y) - x, guess=0), "1e30", 4, lambda x: mp.log(x)),
    (lambda x: vf.solve(lambda y: vf.exp(y) - x, guess=300), "2", 4, lambda x: mp.log(x)),
    (lambda x: vf.solve(lambda y: vf.exp(y) - 1 - x, guess=1), "0", 4, lambda x: mp.log1p(x)),
    (lambda x: vf.solve(lambda y: 1e-30 * (y * y - x), guess=1), "2", 4, lambda x: mp.sqrt(x)),
    (lambda x: vf.solve(lambda y: y * y - x, guess=1), "1e-40", 3, lambda x: mp.sqrt(x)),
    (lambda x: vf.solve(lambda y: vf.atan(y) - x, guess=10), "0.1", 4, lambda x: mp.tan(x)),
    (
        lambda x: vf.solve(lambda y: vf.log(y) - x, bracket=(0, 1e100)),
        "-50",
        3,
        lambda x: mp.exp(x),
    ),
    (lambda x: vf.solve(lambda y: y - x, bracket=(0, 1)), "1", 2, lambda x: x),
    (
        lambda x: vf.solve(lambda a, b: (a + b - x, 1e20 * (a - b) - 1e20 * x), guess=(1, 1))[0],
        "2",
        2,
        lambda x: x,
    ),
    (
        lambda x: vf.solve(lambda a, b: (vf.sin(a) + b * b - x, b + a * a), guess=(0.1, 0.1))[1],
        "0",
        2,
        lambda x: -x * x,
    ),
    (
        lambda x: vf.solve(lambda a, b, c: (a * b - x, b * c - 1, a + c - 3), guess=(1, 1, 1))[2],
        "2",
        4,
        lambda x: 3 / (1 + x),
    ),
    (lambda x: vf.minimize(lambda y: vf.cosh(y) - x * y, guess=3), "0", 5, lambda x: mp.asinh(x)),
    (lambda x: vf.minimize(lambda y: y**4 / 4 - x * y, guess=0), "8", 5, lambda x: mp.cbrt(x)),
    (
        lambda x: vf.minimize(lambda a, b: (x - a) ** 2 + 100 * (b - a * a) ** 2, guess=(-1.2, 1))[
            1
        ],
        "1",
        3,
        lambda x: x * x,
    ),
    (lambda x: vf.minimize(lambda y: y - x * vf.log(y), guess=100), "2", 3, lambda x: x),
    (
        lambda x: vf.minimize(
            lambda y: (vf.solve(lambda z: z**3 + z - y, guess=0) - x) ** 2, guess=0
        ),
        "1",
        4,
        lambda x: x**3 + x,
    ),
    (
        lambda x: vf.grad(lambda y: vf.solve(lambda z: z * z - y, guess=1))(x),
        "2",
        4,
        lambda x: 1 / (2 * mp.sqrt(x)),
    ),
    (lambda x: vf.integrate(lambda t: 1 / vf.sqrt(x - t), 0, x), "2", 6, lambda x: 2 * mp.sqrt(x)),
    (
        lambda x: vf.integrate(lambda t: 1 / vf.sqrt(x * x - t * t), -x, x) * x,
        "2",
        4,
        lambda x: mp.pi * x,
    ),
    (lambda x: vf.integrate(lambda t: t**x, 0, 1), "-0.5", 8, lambda x: 1 / (1 + x)),
    (lambda x: vf.integrate(lambda t: t**x, 0, 1), "-0.95", 3, lambda x: 1 / (1 + x)),
    (lambda x: vf.integrate(lambda t: (1 - t) ** x, 0, 1), "-0.8", 3, lambda x: 1 / (1 + x)),
    (lambda x: vf.integrate(lambda t: x * vf.log(1 - t), 0, 1), "1", 2, lambda x: -x),
    (
        lambda x: vf.integrate(lambda t: 1 / vf.sqrt(vf.cos(t) - vf.cos(x)), 0, x),
        "1",
        4,
        lambda x: mp.sqrt(2) * mp.ellipk(mp.sin(x / 2) ** 2),
    ),
    (
        lambda x: vf.integrate(lambda E: vf.sqrt(E * E - x * x) * vf.exp(-E), x, vf.inf),
        "2",
        6,
        lambda x: x * mp.besselk(1, x),
    ),
    (
        lambda x: vf.integrate(lambda t: t**3 / (vf.exp(t / x) - 1), 0, vf.inf),
        "2",
        6,
        lambda x: x**4 * mp.pi**4 / 15,
    ),
    (
        lambda x: vf.integrate(lambda t: t**3 / (vf.exp(t / x) + 1), 0, vf.inf),
        "1e-12",
        3,
        lambda x: 7 * x**4 * mp.pi**4 / 120,
    ),
    (lambda x: vf.integrate(lambda t: vf.exp(-t / x), 0, vf.inf), "1e25", 1, lambda x: x),
    (
        lambda x: vf.integrate(lambda t: 1 / (x + t * t), -vf.inf, vf.inf),
        "2",
        6,
        lambda x: mp.pi / mp.sqrt(x),
    ),
    (lambda x: vf.integrate(lambda t: (1 + t) ** -x, 0, vf.inf), "1.2", 4, lambda x: 1 / (x - 1)),
    (
        lambda x: vf.integrate(lambda t: x * vf.exp(-((t - x) ** 2)), -vf.inf, vf.inf),
        "1000",
        0,
        lambda x: x * mp.sqrt(mp.pi),
    ),
    (
        lambda x: vf.integrate(lambda t: x * vf.exp(-((t - 1e6) ** 2)), 0, vf.inf),
        "2",
        1,
        lambda x: x * mp.sqrt(mp.pi),
    ),
    (
        lambda x: vf.integrate(lambda t: vf.exp(-t) + x * vf.exp(-((t - 300) ** 2)), 0, vf.inf),
        "0",
        1,
        lambda x: 1 + x * mp.sqrt(mp.pi),
    ),
    (
        lambda x: vf.integrate(lambda t: vf.exp(-x * (t - 0.3) ** 2), 0, 1),
        "1e8",
        2,
        lambda x: mp.sqrt(mp.pi / x),
    ),
    (
        lambda x: vf.integrate(lambda t: x / vf.cosh(t - 500) ** 2, 0, vf.inf),
        "1",
        2,
        lambda x: 2 * x,
    ),
    (
        lambda x: (
            vf.integrate(lambda t: abs(t - x), 0, x) + vf.integrate(lambda t: abs(t - x), x, 1)
        ),
        "0.3",
        3,
        lambda x: x * x - x + 0.5,
    ),
    (lambda x: vf.integrate(lambda t: vf.sin(x * t) / t, -1, 1), "1", 5, lambda x: 2 * mp.si(x)),
    (lambda x: vf.integrate(lambda t: vf.cos(x * t), 0, 1), "500", 4, lambda x: mp.sin(x) / x),
    (
        lambda x: vf.integrate(lambda t: vf.sin(x * t) / x, 0, 1),
        "0",
        4,
        lambda x: mp.sinc(x / 2) ** 2 / 2,
    ),
    (
        lambda x: vf.integrate(lambda t: vf.sin(x * t) ** 2 + vf.cos(x * t) ** 2, 0, 1) * x,
        "1",
        4,
        lambda x: x,
    ),
    (
        lambda x: vf.integrate(lambda t: (1 - vf.cos(x * t)) / t**2, 0, 1),
        "1",
        3,
        lambda x: x * mp.si(x) + mp.cos(x) - 1,
    ),
    (
        lambda x: vf.integrate(lambda t: vf.integrate(lambda u: vf.exp(x * t * u), 0, t), 0, 1),
        "1",
        4,
        lambda x: (mp.ei(x) - mp.log(x) - mp.euler) / (2 * x),
    ),
    (
        lambda x: vf.integrate(
            lambda t: vf.integrate(lambda u: vf.exp(-t - u * (x + t)), 0, vf.inf), 0, vf.inf
        ),
        "1",
        3,
        lambda x: mp.exp(x) * mp.e1(x),
    ),
    (
        lambda x: vf.integrate(lambda t: vf.solve(lambda y: y * vf.exp(y) - t, guess=0), 0, x),
        "1",
        5,
        lambda x: x * (mp.lambertw(x) - 1 + 1 / mp.lambertw(x)) - 1,
    ),
    (
        lambda x: vf.solve(lambda y: vf.integrate(lambda t: vf.exp(-t * t), 0, y) - x, guess=0),
        "0.5",
        6,
        lambda x: mp.erfinv(2 * x / mp.sqrt(mp.pi)),
    ),
    (
        lambda x: vf.solve(
            lambda y: vf.integrate(lambda t: vf.exp(-y * t), 0, vf.inf) - x, guess=1
        ),
        "10",
        4,
        lambda x: 1 / x,
    ),
    (
        lambda x: vf.integrate(lambda t: vf.exp(1j * x * t - t), 0, vf.inf),
        "1",
        4,
        lambda x: 1 / (1 - 1j * x),
    ),
    (lambda x: vf.integrate(lambda t: t, x, x), "1", 1, lambda x: 0 * x),
    (lambda x: vf.integrate(vf.exp, -vf.inf, x), "1", 3, lambda x: mp.exp(x)),
    (
        lambda x: (
            np.sum(np.exp(np.array([1, 2]) * x))
            + np.dot([1, 2], [x, x * x])
            + np.where(x > 0, x, 0)
            + np.log10(x)
            + np.clip(x, 0, 5)
        ),
        "1",
        3,
        lambda x: mp.exp(x) + mp.exp(2 * x) + 3 * x + 2 * x * x + mp.log10(x),
    ),
]


@pytest.mark.parametrize(("f", "at", "order", "closed_form"), VALUES)
def test_neighbours_with_a_value(f, at, order, closed_form):
    expected = by_differences(closed_form, at, order, 90 if order < 9 and "e" in at else 20)
    assert worst_error(vf.taylor(f, at, order).coefficients, expected) < 1e-11


def test_one_hard_point_in_an_array():
    series = vf.taylor(lambda x: vf.sin(x) / x, [1, 0, 2], 2)
    assert series.coefficients[:, 1].tolist() == pytest.approx([1, 0, -1 / 6])
    with pytest.raises(vf.UndefinedError, match="at x=-2"):
        vf.taylor(vf.log, [1, -2, 3], 1)


def test_factorials_and_coefficients_leave_the_range_separately():
    series = vf.taylor(lambda x: 1 / (1 - x), 0, 200)
    assert series.coefficients[200] == 1
    with pytest.raises(vf.RangeError, match="derivatives"):
        _ = series.derivatives
    assert "7.88657867364790" in str(series)  # 200!
    series = vf.taylor(vf.exp, 0, 200)
    assert series.derivatives[200] == pytest.approx(1, rel=1e-13)
    with pytest.raises(vf.RangeError, match="coefficients"):
        _ = series.coefficients
