from fractions import Fraction
from importlib import import_module

import numpy as np
import pytest
from helpers import CASES, case_id, model_of, mp, number, worst_error

import verifad as vf
from verifad.testing import check_model
from verifad_lsm.coefficients import Survey


@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_reference_values(case):
    series = vf.taylor(
        model_of(case), case["at"], case["order"], wrt=case["wrt"], precision="mpfr60"
    )
    assert list(series) == list(case["coefficients"])
    for name, expected in case["coefficients"].items():
        assert worst_error(series[name].coefficients, expected) < 1e-45


@pytest.mark.parametrize("backend", ["ad", "ad-sweeps", "ad-doubling"])
@pytest.mark.parametrize("case", CASES[:2], ids=case_id)
@pytest.mark.parametrize(
    ("name", "error"), [("float64", 1e-10), pytest.param("mp50", 1e-42, marks=pytest.mark.slow)]
)
def test_the_papers_points(case, backend, name, error):
    series = vf.taylor(model_of(case), case["at"], 22, precision=name, backend=backend)["omega"]
    assert worst_error(series.coefficients, case["coefficients"]["omega"]) < error


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_a_batch_in_float64(case):
    model = model_of(case)
    fresh = vf.Model("copy", model.function, presets=model.presets, preset=model.preset)
    at = case["at"] | {"T": [case["at"]["T"], "150"]}
    series = vf.taylor(fresh, at, case["order"], wrt=case["wrt"])
    for name, expected in case["coefficients"].items():
        assert worst_error(series[name].coefficients[:, 0], expected) < 1e-9


def test_a_moving_limit():
    """Here the abscissa itself is a factor of a recurrence."""
    series = vf.taylor(
        lambda x: vf.integrate(lambda t: sum(vf.exp(n * t) for n in range(1, 31)), 0, x),
        [0.5, 1],
        22,
    )
    expected = [sum(mp.expm1(n) / n for n in range(1, 31))]
    expected += [
        sum(mp.exp(n) * n ** (k - 1) for n in range(1, 31)) / mp.factorial(k) for k in range(1, 23)
    ]
    assert worst_error(series.coefficients[:, 1], expected) < 1e-12


def test_the_curves_of_figure_4():
    survey = Survey.of(vf.model("lsm"))
    assert pytest.approx(183.4, abs=0.05) == survey.T0
    assert [survey.peak(n) for n in (6, 12, 22)] == pytest.approx([0.144, 3.9, 6.1e3], rel=0.01)
    assert (survey.roots(6), survey.roots(12)) == (1, 4)
    assert survey.outside(6) == pytest.approx(0.29, abs=0.01)
    assert survey.outside(14) < 0.01 < survey.outside(12)


def test_imaginary_chemical_potential():
    """The series about 0 must give the value at an imaginary point inside its radius."""
    value = vf.taylor(vf.model("lsm"), {"T": 183, "mu": "10j"}, 1)["omega"].coefficients[0]
    expected = sum(mp.mpf(c) * (10j) ** k for k, c in enumerate(CASES[0]["coefficients"]["omega"]))
    assert abs(number(value) / expected - 1) < 1e-14


@pytest.mark.parametrize(
    ("direction", "z2", "z4"),
    [
        ((3, 0), "-4 -25/6 -50/9", "-1 -2/3 -19/18"),
        ((2, 1), "-1 -2/3 -2/9", "-2/5 -2/75 -46/1125"),
        ((1, 2), "2 -1/6 1/9", "1/5 -8/75 139/2250"),
        ((0, 3), "5 -8/3 40/9", "4/5 -68/75 1508/1125"),
    ],
)
def test_the_papers_expansions(direction, z2, z4):
    series = vf.taylor(
        vf.model("polar"),
        {},
        3,
        wrt=dict(zip(("z1", "z3"), direction, strict=True)),
        precision="mp30",
    )
    for name, text in (("z2", z2), ("z4", z4)):
        assert worst_error(series[name].coefficients[1:], map(Fraction, text.split())) < 1e-28


def test_njl_in_vacuum():
    assert vf.model("njl")(T=1, mu=0)["M"] == pytest.approx(399.44, abs=0.005)


def test_saturation():
    model = vf.model("saturation")
    assert vf.taylor(model, {}, 1)["p"].derivatives[1] == pytest.approx(10288.1, abs=0.05)
    T = np.linspace(0.4, 0.999, 60) * 507.6
    series = vf.taylor(model, {"T": T}, 1)
    (p, slope), liquid, vapour = (
        series["p"].derivatives,
        series["v_liquid"].derivatives[0],
        series["v_vapour"].derivatives[0],
    )
    assert (vapour > 1.15 * liquid).all()
    # Maxwell's equal areas, by a plain quadrature of the equation of state.
    R, kappa = 8.31446261815324, 0.37464 + 1.54226 * 0.2975 - 0.26992 * 0.2975**2
    a = 0.457235528921382 * (R * 507.6) ** 2 / 3.025e6 * (1 + kappa * (1 - np.sqrt(T / 507.6))) ** 2
    b = 0.0777960739038885 * R * 507.6 / 3.025e6
    x, w = np.polynomial.legendre.leggauss(200)
    span = np.log((vapour - b) / (liquid - b))
    v = b + (liquid - b) * np.exp(span * (x[:, None] + 1) / 2)
    area = w @ ((R * T / (v - b) - a / (v * v + 2 * b * v - b * b)) * (v - b)) * span / 2
    assert area == pytest.approx(p * (vapour - liquid), rel=1e-9)
    assert (slope > 0).all()
    with pytest.raises(vf.InputError, match="critical temperature"):
        vf.taylor(model, {"T": 510}, 1)


def test_tov_against_the_equations_in_the_radius():
    integrate = pytest.importorskip("scipy.integrate")

    def slopes(r, unknowns):
        rho, m, y = unknowns
        P, energy, metric = 100 * rho**2, rho + 100 * rho**2, 1 / (1 - 2 * m / r)
        gravity, softness = metric * (m + 4 * np.pi * r**3 * P) / r**2, (1 + 200 * rho) ** 2 / 200
        Q = metric * (4 * np.pi * (5 * energy + 9 * P + softness) - 6 / r**2) - 4 * gravity**2
        riccati = y * y + y * metric * (1 + 4 * np.pi * r * r * (P - energy)) + r * r * Q
        return [-(1 + 200 * rho) * gravity / 200, 4 * np.pi * r * r * energy, -riccati / r]

    def surface(r, unknowns):
        return unknowns[0]

    surface.terminal = True
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-25, "events": surface}
    star = integrate.solve_ivp(slopes, (1e-6, 50), [0.002, 0, 2], **options)
    R, (_, M, y) = star.t[-1], star.y[:, -1]
    C = M / R
    outside = (1 - 2 * C) ** 2 * (2 + 2 * C * (y - 1) - y)
    bottom = 2 * C * (6 - 3 * y + 3 * C * (5 * y - 8)) + 3 * outside * np.log(1 - 2 * C)
    bottom += 4 * C**3 * (13 - 11 * y + C * (3 * y - 2) + 2 * C**2 * (1 + y))
    expected = {"M": M, "R": R, "Lambda": 16 / 15 * outside / bottom}
    assert vf.model("tov")(rho_c=0.002) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        "polar",
        "saturation",
        "njl",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("lsm", "pqm", "tov")),
    ],
)
def test_conformance(name):
    check_model(name)


@pytest.mark.parametrize("name", ["lsm", "pqm"])
def test_a_plugin_exports_its_potential(name):
    case = next(case for case in CASES if case["model"] == name)
    omega, *fields = (series[0] for series in case["coefficients"].values())
    potential = import_module(f"verifad_{name}").potential
    at = [Fraction(x) for x in (*fields, case["at"]["T"])]
    found = vf.taylor(lambda mu: potential(*at, mu), case["at"]["mu"], 0, digits=25)
    assert abs(number(found.coefficients[0]) / number(omega) - 1) < 1e-25


def test_njls_potential_is_lowest_at_its_mass():
    potential, model = import_module("verifad_njl").potential, vf.model("njl")(m=7)
    assert potential(model["M"], 150, 100, m=7) == pytest.approx(model["omega"], 1e-14)
    assert vf.minimize(lambda M: potential(M, 150, 100, m=7), guess=300) == pytest.approx(
        model["M"]
    )
