"""Coefficients far below the terms that they come from; and values along a branch cut."""

import pytest
from helpers import mp, number

import verifad as vf


def gauss(t):
    return vf.exp(-t * t)


def gauss_slopes(x, order):
    return [(-1) ** k * mp.hermite(k, x) * mp.exp(-x * x) for k in range(order)]


@pytest.mark.parametrize("precision", ["float64", "mp30"])
@pytest.mark.parametrize(
    ("f", "at", "sign"),
    [
        (lambda x: vf.integrate(gauss, 0, x), 20, 1),
        (lambda x: vf.integrate(gauss, -1, x), 8, 1),
        (lambda x: vf.integrate(lambda t: -gauss(t), 0, -x), 8, 1),
        (lambda x: vf.integrate(gauss, x, 1), -8, -1),
        (lambda x: vf.integrate(gauss, x, vf.inf), -8, -1),
        (lambda x: vf.integrate(gauss, -vf.inf, x), 8, 1),
        (lambda x: vf.integrate(gauss, -x, x) / 2, 8, 1),
    ],
)
def test_a_moving_limit_in_a_tail(f, at, sign, precision):
    found = vf.taylor(f, at, 12, precision=precision).derivatives[1:]
    for value, true in zip(found, gauss_slopes(mp.mpf(at), 12), strict=True):
        assert abs(number(value) / (sign * true) - 1) < 1e-12


@pytest.mark.parametrize(
    ("f", "closed"),
    [
        (lambda x: vf.integrate(lambda t: t * x, 0, x), lambda x: x**3 / 2),
        (lambda x: vf.integrate(lambda t: 1 / vf.sqrt(t), 0, x), lambda x: 2 * mp.sqrt(x)),
        (lambda x: vf.integrate(vf.log, x, 0), lambda x: x - x * mp.log(x)),
        (
            lambda x: vf.integrate(lambda s: vf.integrate(vf.cos, 0, s), 0, x * x),
            lambda x: 1 - mp.cos(x * x),
        ),
        (
            lambda x: vf.integrate(lambda s: vf.integrate(vf.exp, 0, s * x), 0, 1),
            lambda x: mp.expm1(x) / x - 1,
        ),
        (
            lambda x: vf.integrate(lambda t: vf.solve(lambda y: y**3 - t, guess=1), 1, x),
            lambda x: (x * mp.cbrt(x) - 1) * 3 / 4,
        ),
        (lambda x: vf.solve(lambda y: vf.integrate(vf.exp, 0, y) - x, guess=1), mp.log1p),
        (vf.grad(lambda x: vf.integrate(vf.cos, 1, x)), mp.cos),
    ],
)
def test_moving_limits_in_and_around_other_things(f, closed):
    found = vf.taylor(f, "1.5", 4, digits=12).coefficients
    for value, true in zip(found, mp.taylor(closed, mp.mpf("1.5"), 4), strict=True):
        assert abs(number(value) - true) <= 1e-12 * abs(true)


def test_an_absorbed_term_is_no_exact_zero():
    with pytest.warns(vf.PrecisionWarning):
        series = vf.taylor(lambda b: vf.log(vf.exp(b) + vf.exp(-b)), 60, 2, precision="float64")
    assert abs(number(series.coefficients[2]) - mp.sech(60) ** 2 / 2) <= series.error[2]


@pytest.mark.parametrize("precision", ["float64", "mp30"])
def test_a_real_input_along_a_cut(precision):
    root = vf.taylor(lambda x: vf.sqrt(x + 0j), -4, 3, precision=precision).derivatives
    assert list(map(complex, root)) == pytest.approx([2j, -1j / 4, -1j / 32, -3j / 256])
    log = vf.taylor(lambda x: vf.log(x + 0j), -2, 2, precision=precision).derivatives
    assert list(map(complex, log)) == pytest.approx([complex(mp.log(-2)), -1 / 2, -1 / 4])
    with pytest.raises(vf.UndefinedError, match="branch cut"):
        vf.taylor(lambda x: vf.asin(x + 0j), 2, 2, precision=precision)
