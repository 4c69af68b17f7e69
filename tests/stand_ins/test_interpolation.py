"""Splines and `interp1d`, built inside the function or outside it."""

import numpy as np
import pytest
from helpers import mp, number
from originals import assert_like_original

import verifad as vf

interpolate = pytest.importorskip("scipy.interpolate")
integrate = pytest.importorskip("scipy.integrate")

X = np.array([0, 0.5, 1, 1.5, 2.25, 3, 4])
Y = np.array([1, 0.3, 0.9, 2.5, 2.6, 1.9, 1])
PLACES = np.array([-0.4, 0.33, 1.7, 2.1, 3.6])
MAKERS = {
    **{
        name: lambda x, y, name=name: interpolate.CubicSpline(x, y, bc_type=name)
        for name in ("not-a-knot", "natural", "clamped", "periodic")
    },
    "given ends": lambda x, y: interpolate.CubicSpline(x, y, bc_type=((1, 0.5), (2, -1))),
    "three knots": lambda x, y: interpolate.CubicSpline(x[:3], y[:3]),
    "two knots": lambda x, y: interpolate.CubicSpline(x[:2], y[:2]),
    "two curves": lambda x, y: interpolate.CubicSpline(x, np.stack([y, y * y]), axis=1),
    "derivative": lambda x, y: interpolate.CubicSpline(x, y).derivative(),
    "antiderivative": lambda x, y: interpolate.CubicSpline(x, y).antiderivative(),
    "cubic b-spline": lambda x, y: interpolate.make_interp_spline(x, y),
    "fitpack": lambda x, y: interpolate.UnivariateSpline(x, y, s=0),
    "pchip": interpolate.PchipInterpolator,
    "hermite": lambda x, y: interpolate.CubicHermiteSpline(x, y, y * y),
    **{
        kind: lambda x, y, kind=kind: interpolate.interp1d(
            x, y, kind, bounds_error=False, fill_value=(7, 8)
        )
        for kind in ("linear", "slinear", "cubic", "nearest", "previous", "next", "zero")
    },
    "extrapolate": lambda x, y: interpolate.interp1d(x[::-1], y, fill_value="extrapolate"),
    "two lines": lambda x, y: interpolate.interp1d(x, [y, y * y], fill_value="extrapolate"),
}
OF_PLAIN_DATA = {
    "quadratic": lambda x, y: interpolate.interp1d(x, y, "quadratic", fill_value="extrapolate"),
    "akima": lambda x, y: interpolate.Akima1DInterpolator(x * 2 - 2, y),
    "b-spline": lambda x, y: interpolate.make_interp_spline(x, y, k=5),
    "smoothing": lambda x, y: interpolate.UnivariateSpline(x, y, s=0.1, ext="const"),
}


@pytest.mark.parametrize("name", MAKERS | OF_PLAIN_DATA)
def test_one_from_outside_takes_traced_places(name):
    curve = (MAKERS | OF_PLAIN_DATA)[name](X, Y)
    assert_like_original(lambda a: (curve(a), curve(a * PLACES) * a), 1.3, 1e-9)


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.slow
def test_one_is_built_from_traced_data(name):
    assert_like_original(lambda a: MAKERS[name](X * a, Y**a)(PLACES), 1.3, 1e-9)


def test_other_calls():
    spline, tck = interpolate.CubicSpline(X, Y, bc_type="periodic"), interpolate.splrep(X, Y)

    def f(a):
        inner = interpolate.CubicSpline(X, Y)
        calls = spline(a, 1), spline.integrate(-a, 5 * a), inner(a), inner.integrate(0, a)
        return *calls, interpolate.splev(a, tck, der=1)

    assert_like_original(f, 1.3, 1e-9)


@pytest.mark.parametrize("knots", [5, 64, 65, 300, 1000])
@pytest.mark.slow
def test_a_spline_through_a_cubic_is_that_cubic(knots):
    x = np.arange(knots) / 4
    spline = interpolate.CubicSpline(x, x**3)
    found = vf.taylor(lambda a: spline(a), [0.6, 0.75], 1).derivatives
    assert found == pytest.approx(np.array([[0.216, 0.421875], [1.08, 1.6875]]), rel=1e-9)


def test_it_is_exact_in_any_precision_and_smooth_at_a_knot():
    spline = interpolate.CubicSpline([0, 1, 2], [0, 1, 0.1], bc_type="natural")
    found = vf.taylor(spline, 1, 2, digits=30).derivatives
    assert abs(number(found[2]) + mp.mpf("2.85")) < 1e-29
    with pytest.raises(vf.UndefinedError, match="kink"):
        vf.taylor(spline, 1, 3)


@pytest.mark.parametrize("knots", [10, 120, 1000])
@pytest.mark.slow
def test_a_spline_in_an_integral(knots):
    x = np.linspace(0, 8, knots)
    spline = interpolate.CubicSpline(x, x**3)
    found = vf.taylor(lambda a: integrate.quad(lambda t: spline(a * t), 0, a)[0], 2.1, 2)
    assert found.derivatives == pytest.approx([2.1**7 / 4, 7 * 2.1**6 / 4, 42 * 2.1**5 / 4])


def test_outside_the_data():
    line = interpolate.interp1d(X, Y)
    with pytest.raises(vf.UndefinedError, match="outside the range of its data"):
        vf.taylor(lambda a: line(a), 5, 1)


@pytest.mark.parametrize("knots", [20, 50, 2000])
@pytest.mark.slow
def test_a_table_that_raises_outside_its_data_in_an_integral(knots):
    x = np.arange(knots) / 4
    line = interpolate.interp1d(x, 2 * x)

    def f(a):
        return integrate.quad(line, 0, a)[0], a * integrate.quad(lambda t: line(a * t), 0, 1)[0]

    for series in vf.taylor(f, 4.168, 2):
        assert series.derivatives == pytest.approx([4.168**2, 2 * 4.168, 2])
    with pytest.raises(vf.UndefinedError, match="outside the range"):
        vf.taylor(f, 600.1, 1)
