"""One suite for every scalar type. Tolerances are multiples of its epsilon."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import (
    CASES,
    by_differences,
    epsilon,
    kepler,
    lambert,
    lambert_coefficients,
    mp,
    number,
    polar_coefficients,
    worst_error,
)

import verifad as vf

pytestmark = [pytest.mark.precision, pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning")]

AD = ["ad", "ad-sweeps", "ad-doubling"]
SAME_NAME = """sqrt cbrt exp expm1 log log1p sin cos tan asin acos atan
sinh cosh tanh asinh atanh erf erfc loggamma"""
FUNCTIONS = {name: (getattr(vf, name), getattr(mp, name)) for name in SAME_NAME.split()} | {
    "acosh": (lambda x: vf.acosh(1 + x), lambda x: mp.acosh(1 + x)),
    "logistic": (vf.logistic, lambda x: 1 / (1 + mp.exp(-x))),
    "softplus": (vf.softplus, lambda x: mp.log1p(mp.exp(x))),
    "hypot": (lambda x: vf.hypot(x, 2 - x * x), lambda x: mp.hypot(x, 2 - x * x)),
    "atan2": (lambda x: vf.atan2(x, x * x - 1), lambda x: mp.atan2(x, x * x - 1)),
    "power": (lambda x: x**x + 2**x + x**-2.5, lambda x: x**x + 2**x + x ** mp.mpf(-2.5)),
    "abs": (lambda x: abs(vf.log(x)), lambda x: -mp.log(x)),
    "extremes": (lambda x: vf.maximum(vf.exp(x), 1) * vf.minimum(x, 1), lambda x: x * mp.exp(x)),
    "complex": (lambda x: vf.log(1 + 2j * x), lambda x: mp.log(1 + 2j * x)),
}


def test_it_really_computes_in_this_precision(precision, request):
    """x + d - x keeps a d of four epsilon, and loses one of a sixty-fourth: no hidden digits."""
    bits = round(-mp.log(epsilon(precision), 2))

    def absorbed(exponent):
        at = {"x": 1, "d": Fraction(1, 2**exponent)}
        return vf.taylor(
            lambda x, d: (x + d) - x, at, 0, wrt="x", precision=precision
        ).coefficients[0]

    assert number(absorbed(bits - 2)) == mp.mpf(2) ** (2 - bits)
    # Limbs can lie far apart, so a sum of two short numbers is exact in them.
    if not (request.config.getoption("--compiled") and precision.startswith("float64x")):
        assert absorbed(bits + 6) == 0


def test_results_have_the_scalar_type(precision):
    value = vf.taylor(kepler, "0.3", 2, precision=precision).coefficients[2]
    expected = (
        "mpfr"
        if precision.startswith(("mpfr", "float64x"))
        else "mpf"
        if precision.startswith("mp")
        else precision
    )
    assert type(value).__name__ == expected


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions(precision, name):
    ours, theirs = FUNCTIONS[name]
    series = vf.taylor(ours, "0.4", 7, precision=precision)
    digits = int(-mp.log10(epsilon(precision)))
    assert worst_error(
        series.coefficients, by_differences(theirs, "0.4", 7, digits)
    ) < 2000 * epsilon(precision)


def test_constants_take_the_precision(precision):
    root = vf.sqrt(2)  # made outside the trace
    series = vf.taylor(lambda x: x * root * vf.pi * 0.1 * Fraction(1, 3), 0, 1, precision=precision)
    assert abs(number(series.coefficients[1]) * 30 / mp.sqrt(2) / mp.pi - 1) < 8 * epsilon(
        precision
    )


@pytest.mark.parametrize("backend", AD)
def test_solve(precision, backend):
    series = vf.taylor(lambert, 0, 22, precision=precision, backend=backend)
    assert worst_error(series.coefficients, lambert_coefficients(22)) < 500 * epsilon(precision)


@pytest.mark.parametrize("backend", AD)
def test_polar_closed_forms(precision, backend):
    series = vf.taylor(vf.model("polar"), {}, 22, precision=precision, backend=backend)
    for name, expected in polar_coefficients(22).items():
        assert worst_error(series[name].coefficients, expected) < 1000 * epsilon(precision)


NESTED = {
    "integral in solve": (
        lambda x: vf.solve(
            lambda y: vf.integrate(lambda t: vf.exp(-y * t), 0, vf.inf) - x, guess=1
        ),
        lambda x: 1 / x,
    ),
    "solve in integral": (
        lambda x: vf.integrate(lambda t: vf.solve(lambda y: vf.exp(y) - t, guess=0), 1, x),
        lambda x: x * mp.log(x) - x + 1,
    ),
    "solve in minimize": (
        lambda x: vf.minimize(
            lambda y: (vf.solve(lambda z: vf.exp(z) - y, guess=0) - x) ** 2, guess=5
        ),
        mp.exp,
    ),
    "saddle": (
        lambda x: vf.stationary(lambda a, b: a * b - vf.exp(a) - x * b, guess=(1, 1))[1],
        mp.exp,
    ),
    "singular end": (
        lambda x: vf.integrate(lambda t: 1 / vf.sqrt(x - t), 0, x),
        lambda x: 2 * mp.sqrt(x),
    ),
}


@pytest.mark.parametrize("backend", AD)
@pytest.mark.parametrize("name", NESTED)
def test_nesting(precision, name, backend):
    ours, theirs = NESTED[name]
    series = vf.taylor(ours, 2, 4, precision=precision, backend=backend)
    assert worst_error(series.coefficients, by_differences(theirs, 2, 4, 105)) < 5000 * epsilon(
        precision
    )


def test_arrays_of_points(precision):
    series = vf.taylor(
        lambda x, y: lambert(x) * y,
        {"x": [[0], [1]], "y": [1, 2, 3]},
        2,
        wrt="x",
        precision=precision,
    )
    assert series.coefficients.shape == (3, 2, 3)
    expected = [3 * c for c in by_differences(mp.lambertw, 1, 2, 105)]
    assert worst_error(series.coefficients[:, 1, 2], expected) < 50 * epsilon(precision)


def test_the_linear_sigma_model(precision):
    case = CASES[0]
    order = 22 if epsilon(precision) < 1e-10 else 8
    series = vf.taylor(vf.model("lsm"), case["at"], order, precision=precision)["omega"]
    known = max(epsilon(precision) * 5e5 * order / 22, 1e-58)  # the data have 59 digits
    assert worst_error(series.coefficients, case["coefficients"]["omega"][: order + 1]) < known


@pytest.mark.parametrize(
    ("backend", "power"), [("dd3", 2 / 3), ("dd5", 4 / 5), ("richardson", 4 / 5)]
)
def test_differences_gain_digits_with_the_precision(precision, backend, power):
    series = vf.taylor(vf.log, 2, 1, precision=precision, backend=backend)
    error = abs(number(series.coefficients[1]) - 0.5)
    assert error <= number(series.error[1]) < 300 * epsilon(precision) ** power


def test_verify(precision):
    result = vf.verify(kepler, "0.3", 6, precision=precision)
    assert result.ok
    assert (
        min(row.digits for row in result.rows if row.backend == "ad")
        > -mp.log10(epsilon(precision)) - 2.5
    )


def test_partials(precision):
    p = vf.partials(
        lambda x, y: vf.exp(x * y), {"x": 1, "y": 2}, 3, wrt=["x", "y"], precision=precision
    )
    assert abs(number(p[2, 1]) / (8 * mp.exp(2)) - 1) < 2 * epsilon(precision)
    assert np.ndim(p[2, 1]) == 0
