"""What a function may do with its inputs."""

import math
from decimal import Decimal
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from helpers import by_differences, kepler, kepler_by_mpmath, mp, number, to_float, worst_error

import verifad as vf


def swallows_the_refusal(x):
    try:
        return math.cos(to_float(x))
    except Exception:
        return 0


@pytest.mark.parametrize(
    ("f", "remedy"),
    [
        (lambda x: vf.integrate(lambda t: t % x, 0, 2), "split the range"),
        (int, r"functions of NumPy.*test_tracing\.py, line \d+"),
        (np.spacing, "vf.primitive"),
        (lambda x: np.array([x], dtype=np.float32)[0], "functions of NumPy"),
        (swallows_the_refusal, "difference backends"),
    ],
)
def test_what_would_lose_derivatives_is_refused(f, remedy):
    with pytest.raises(vf.TracingError, match=remedy):
        vf.taylor(lambda x: f(x), 1, 1)


def test_plain_numbers_just_work():
    expected = kepler_by_mpmath(mp.mpf("0.3"))
    for e in (0.3, Fraction(3, 10), Decimal("0.3")):
        assert isinstance(kepler(e), float)
        assert kepler(e) == pytest.approx(float(expected), rel=1e-15)
    assert kepler(np.array([0, 0.3])).tolist() == pytest.approx([1, float(expected)])
    assert abs(number(kepler(gmpy2.mpfr("0.3", 200))) - expected) < 1e-58
    assert np.isnan(kepler(0.3) * np.array([1, np.nan])).tolist() == [False, True]
    assert kepler(0.3) * vf.inf == math.inf
    assert vf.where(False, vf.log(-1), 2) == 2
    assert vf.integrate(vf.sin, 0, vf.pi) == pytest.approx(2)
    assert vf.model("polar")(z1=np.array([3, 4]))["z2"].tolist() == pytest.approx([4, 3])
    with pytest.raises(vf.UndefinedError, match="not defined"):
        float(vf.log(-1))


def test_long_floats_warn_once_above_float64():
    def f(x):
        return x * math.pi + x / (1 / 3)

    vf.taylor(f, 1, 1)
    with pytest.warns(vf.PrecisionWarning, match=r"vf\.pi.*Fraction\(1, 3\)") as caught:
        series = vf.taylor(f, 1, 1, precision="mp30")
    assert len(caught) == 1
    assert abs(number(series.coefficients[1]) - number(math.pi) - 1 / number(1 / 3)) < 1e-29


def test_a_point_may_be_a_constant():
    assert (
        abs(number(vf.taylor(vf.sin, vf.pi / 6, 0, precision="mp40").coefficients[0]) - 0.5) < 1e-39
    )


def test_inputs_that_count_or_switch():
    def f(x, squarings=3, on=True):
        for _ in range(squarings):
            x = x * x if on else x
        return x

    assert vf.taylor(f, 2, 1).derivatives.tolist() == [256, 1024]
    assert vf.taylor(f, {"x": 2, "squarings": 1}, 1, wrt="x").derivatives.tolist() == [4, 4]
    assert vf.taylor(f, {"x": 2, "on": False}, 1, wrt="x").derivatives.tolist() == [2, 1]


def test_results_keep_the_shape_of_the_function():
    first, second = vf.taylor(lambda x, y: (x * y, 3), {"x": 1, "y": 2}, 2, wrt={"x": 1, "y": -2})
    assert first.coefficients.tolist() == [2, 0, -2]
    assert second.coefficients.tolist() == [3, 0, 0]


def test_a_closure_is_read_anew_at_each_call():
    factor = [2]

    def f(x):
        return factor[0] * x

    assert vf.taylor(f, 1, 1).derivatives[1] == 2
    factor[0] = 5
    assert vf.taylor(f, 1, 1).derivatives[1] == 5


def test_a_gradient_ignores_the_branch_not_taken():
    slope = vf.grad(lambda x: vf.where((x > 0) & (x < 9), vf.sqrt(x), x**3))
    assert vf.taylor(slope, -2, 1).derivatives.tolist() == [12, -12]


def test_a_gradient_through_a_system_and_an_integral():
    def f(x):
        a, b = vf.solve(lambda a, b: (a * b - x, a - b * b), guess=(1, 1))
        return vf.integrate(lambda t: t * b, 0, a)

    expected = by_differences(lambda x: 5 * mp.cbrt(x) ** 2 / 6, 2, 5)
    assert worst_error(vf.taylor(vf.grad(f), 2, 5).coefficients, expected) < 1e-12


def test_a_requirement_in_a_solve_applies_to_the_root():
    def f(x, guess):
        def equation(y):
            vf.require(y > 0, "the root must be positive")
            return y * y - x

        return vf.solve(equation, guess=guess)

    assert vf.taylor(f, {"x": 4, "guess": 1}, 0, wrt="x").coefficients[0] == 2
    with pytest.raises(vf.UndefinedError, match="must be positive"):
        vf.taylor(f, {"x": 4, "guess": -1}, 0, wrt="x")


def test_primitives_whose_derivatives_never_end():
    def bessel(n):
        return vf.primitive(
            f"J{n}", lambda mp, x: mp.besselj(n, x), lambda x, y: n * y / x - bessel(n + 1)(x)
        )

    series = vf.taylor(lambda x: bessel(0)(x * x), "1.5", 6, precision="mpfr40")
    assert (
        worst_error(series.coefficients, by_differences(lambda x: mp.besselj(0, x * x), "1.5", 6))
        < 1e-36
    )


def test_a_primitive_in_floats_cannot_cap_a_higher_precision():
    sine = vf.primitive("sine", lambda mp, x: math.sin(x), lambda x, y: vf.cos(x))
    assert vf.taylor(sine, 0, 3).derivatives.tolist() == pytest.approx([0, 1, 0, -1])
    with pytest.raises(vf.InputError, match="16 digits"):
        vf.taylor(sine, 1, 3, precision="mp30")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: vf.taylor(vf.exp, math.nan, 1), "not a finite number"),
        (lambda: vf.taylor(vf.exp, [], 1), "no points"),
        (lambda: vf.taylor(vf.exp, "one", 1), "not a number"),
        (lambda: vf.taylor(vf.exp, "1e999999999", 1), "limit"),
        (lambda: vf.taylor(vf.exp, 1, 1.5), "whole number"),
        (lambda: vf.taylor(vf.exp, 1, 10**9), "limit"),
        (lambda: vf.taylor(vf.exp, 1, 1, precision="mp999999999"), "limit"),
        (lambda: vf.taylor(vf.exp, 1, 1, digits=10**9), "limit"),
        (lambda: vf.taylor(vf.hypot, {"x": 1, "y": 1}, 1), "wrt"),
        (lambda: vf.taylor(lambda x, y: x, {"x": [1, 2], "y": [1, 2, 3]}, 1, wrt="x"), "broadcast"),
        (lambda: vf.taylor(lambda x, y: x, 1, 1), "'y' has no default"),
        (lambda: vf.taylor(lambda x: None, 1, 1), "must return a number"),
        (lambda: vf.taylor(lambda x: vf.solve(lambda a, b: a, guess=(1, 1)), 1, 1), "1 equations"),
        (lambda: vf.solve(vf.sin), "guess"),
        (
            lambda: vf.partials(lambda x, y: x, {"x": 1, "y": 1}, 500, wrt=["x", "y"]),
            "mixed partials",
        ),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(vf.InputError, match=cause):
        call()


def test_an_endless_loop_meets_the_limit(monkeypatch):
    def endless(x):
        while True:
            x = x + 1

    monkeypatch.setattr(vf.limits, "GRAPH_OPERATIONS", 1000)
    with pytest.raises(vf.InputError, match="number of operations"):
        vf.taylor(endless, 1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("operations", [6_000, pytest.param(100_002, marks=pytest.mark.slow)])
def test_a_long_loop(operations):
    def iterate(e):
        E = 1
        for _ in range(operations // 3):
            E = 1 + e * vf.sin(E)
        return E

    assert (
        worst_error(
            vf.taylor(iterate, "0.3", 3).coefficients, by_differences(kepler_by_mpmath, "0.3", 3)
        )
        < 1e-13
    )


def test_order_1000_and_10000_digits():
    assert vf.taylor(vf.log, 1, 1000).coefficients[1000] == pytest.approx(-1 / 1000)
    root = vf.taylor(lambda x: vf.solve(lambda y: y * y - x, guess=1), 2, 1, digits=10_000)
    with mp.workdps(10_020):
        assert abs(number(root.coefficients[1]) ** 2 * 8 - 1) < mp.mpf(10) ** -10_000
