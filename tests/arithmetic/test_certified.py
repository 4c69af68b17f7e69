"""Enclosures hold the true value, and what cannot be proven is refused."""

import json
import pickle
import sys
from fractions import Fraction

import pytest
from helpers import (
    CASES,
    by_differences,
    case_id,
    kepler,
    kepler_by_mpmath,
    lambert,
    lambert_coefficients,
    mp,
    number,
    polar_coefficients,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import verifad as vf

flint = pytest.importorskip("flint")


def parts(ball):
    return [mp.ldexp(*map(int, x.man_exp())) for x in (ball.mid(), ball.rad())]


def contains(series, expected, known_to=1e-100):
    pairs = zip(map(parts, series.coefficients), map(number, expected), strict=True)
    return all(
        abs(middle - true) <= radius + known_to * abs(true) for (middle, radius), true in pairs
    )


def proven_digits(series, expected):
    pairs = zip(map(parts, series.coefficients), map(number, expected), strict=True)
    return min(-mp.log10(radius / abs(true)) for (_, radius), true in pairs if true)


@pytest.mark.parametrize(
    ("f", "at", "expected"),
    [
        (lambert, 0, lambda: lambert_coefficients(22)),
        (kepler, "0.3", lambda: by_differences(kepler_by_mpmath, "0.3", 22, 105)),
        (lambda x: vf.model("polar")(z1=x)["z2"], 4, lambda: polar_coefficients(22)["z2"]),
        (lambda x: vf.model("polar")(z1=x)["z4"], 4, lambda: polar_coefficients(22)["z4"]),
    ],
)
@pytest.mark.parametrize("backend", ["ad", "ad-doubling"])
def test_closed_forms(f, at, expected, backend):
    series, truth = vf.taylor(f, at, 22, precision="ball80", backend=backend), expected()
    assert contains(series, truth)
    assert proven_digits(series, truth) > 30


@pytest.mark.parametrize("name", ["saturation", pytest.param("njl", marks=pytest.mark.slow)])
def test_models_against_function_values(name):
    """mpmath's differences on values at 2,500 bits or more use no Taylor recurrence."""
    balls = vf.taylor(vf.model(name), {}, 22, precision="ball80")
    for output, series in vf.taylor(
        vf.model(name), {}, 22, precision="mpfr90", backend="mpmath"
    ).items():
        assert contains(balls[output], series.coefficients, 1e-80)
        assert proven_digits(balls[output], series.coefficients) > 30


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES[:2], ids=case_id)
def test_the_linear_sigma_model(case):
    balls = vf.taylor(vf.model("lsm"), case["at"], 22, precision="ball80")
    for name, expected in case["coefficients"].items():
        assert contains(balls[name], expected, 1e-59)
        assert proven_digits(balls[name], expected) > 20


def tail(integrand):
    return lambda x: vf.integrate(lambda t: integrand(x, t), 0, vf.inf)


FAMILIES = [
    (kepler, kepler_by_mpmath),
    (lambda x: vf.minimize(lambda y: vf.cosh(y) - x * y, guess=1), mp.asinh),
    (lambda x: vf.integrate(lambda t: 1 / (x * x + t * t), 0, 1), lambda x: mp.acot(x) / x),
    (lambda x: vf.integrate(lambda t: vf.cos(9 * t), 0, x), lambda x: mp.sin(9 * x) / 9),
    (
        lambda x: vf.integrate(lambda t: vf.sqrt(abs(t)), x, 2),
        lambda x: (mp.sqrt(8) - mp.sqrt(x**3)) * 2 / 3,
    ),
    (lambda x: vf.solve(lambda y: vf.integrate(lambda t: vf.exp(t), 0, y) - x, guess=0), mp.log1p),
    (tail(lambda x, t: t * vf.exp(-x * t)), lambda x: x**-2),
    (
        tail(lambda x, t: vf.exp(-x * t * t) * vf.cos(t)),
        lambda x: mp.sqrt(mp.pi / x) * mp.exp(-1 / (4 * x)) / 2,
    ),
    (tail(lambda x, t: 1 / (x + t * t) ** 2), lambda x: mp.pi / 4 / mp.sqrt(x**3)),
    (tail(lambda x, t: 1 / (vf.exp(t - x) + 1)), lambda x: mp.log1p(mp.exp(x))),
    (tail(lambda x, t: vf.softplus(-t / x)), lambda x: x * mp.pi**2 / 12),
    (tail(lambda x, t: vf.log(1 + t) * (1 + t) ** (-3 - x)), lambda x: (2 + x) ** -2),
    (tail(lambda x, t: 1 / vf.cosh(x * t)), lambda x: mp.pi / 2 / x),
    (tail(lambda x, t: vf.erfc(x * t)), lambda x: 1 / mp.sqrt(mp.pi) / x),
    (
        lambda x: vf.loggamma(-x) + vf.atan2(x, -1) + vf.cbrt(-x) + x**x,
        lambda x: mp.loggamma(-x).real + mp.atan2(x, -1) - mp.cbrt(x) + x**x,
    ),
]


@settings(max_examples=90)
@given(st.sampled_from(FAMILIES), st.integers(10, 90), st.integers(8, 20), st.integers(0, 5))
@pytest.mark.slow
def test_low_precisions_never_lose_the_true_value(family, hundredths, digits, order):
    f, closed_form = family
    series = vf.taylor(f, Fraction(hundredths, 100), order, precision=f"ball{digits}")
    assert contains(series, by_differences(closed_form, f"{hundredths}/100", order), 1e-45)
    assert parts(series.coefficients[0])[1] < 10.0 ** (5 - digits)


@pytest.mark.parametrize(
    ("module", "name", "without", "family"),
    [
        ("quadrature.panels", "panel_bound", lambda half_width, degree: flint.arb(0), 2),
        ("quadrature.panels", "tail_bound", lambda term: flint.arb(0), 6),
        ("roots.krawczyk", "root_ball", lambda y, reach: y, 0),
    ],
)
def test_each_error_term_is_needed(module, name, without, family, monkeypatch):
    f, closed_form = FAMILIES[family]
    expected = by_differences(closed_form, "0.7", 3)
    assert contains(vf.taylor(f, "0.7", 3, precision="ball12"), expected, 1e-45)
    monkeypatch.setattr(f"verifad.{module}.{name}", without)
    assert not contains(vf.taylor(f, "0.7", 3, precision="ball12"), expected, 1e-45)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: abs(x - 0.3), "branch"),
        (lambda x: vf.sqrt(x - 0.3), "prove"),
        (lambda x: vf.atan2(x - 0.3, -1), "atan2"),
        (lambda x: vf.solve(lambda y: y * y - x + 0.3, guess=1), "singular|root"),
        (lambda x: vf.integrate(lambda t: abs(t - x), 0, 1), "not analytic"),
        (lambda x: vf.integrate(lambda t: x * vf.sqrt(1 - t), 0, 1), "not analytic|not finite"),
        (lambda x: vf.integrate(lambda t: x / t, 0, 1), "not analytic"),
        (tail(lambda x, t: x / (1 + t)), "decay at infinity"),
        (tail(lambda x, t: (x - 0.3) ** 3 * vf.exp(-((x - 0.3) ** 2) * t)), "decay at infinity"),
        (lambda x: vf.integrate(lambda t: lambert(x * t), 0, 1), "solve inside an integral"),
        (
            lambda x: vf.integrate(lambda t: vf.integrate(lambda s: vf.exp(s * t * x), 0, 1), 0, 1),
            "inside an integral",
        ),
        (vf.primitive("J0", lambda mp, x: mp.j0(x), lambda x, y: y), "no ball rule"),
    ],
)
def test_what_cannot_be_proven_is_refused(f, cause):
    with pytest.raises((vf.ComputationError, vf.UndefinedError), match=cause):
        vf.taylor(f, "0.3", 1, precision="ball20")


@pytest.mark.parametrize("backend", ["dd3", "mpmath"])
def test_an_estimate_is_never_dressed_as_an_enclosure(backend):
    with pytest.raises(vf.InputError, match="use an AD backend"):
        vf.taylor(vf.exp, 1, 1, precision="ball20", backend=backend)


def test_a_primitive_with_a_ball_rule():
    dawson = vf.primitive(
        "erfi",
        lambda mp, x: mp.erfi(x),
        lambda x, y: 2 * vf.exp(x * x) / vf.sqrt(vf.pi),
        ball=lambda z: z.erfi(),
    )
    assert contains(
        vf.taylor(dawson, "0.3", 4, precision="ball20"), by_differences(mp.erfi, "0.3", 4), 1e-45
    )


def test_balls_survive_pickling_and_leave_the_precision_alone():
    before = flint.ctx.prec
    series = pickle.loads(pickle.dumps(vf.taylor(lambert, 0, 5, precision="ball60")))
    assert flint.ctx.prec == before
    assert contains(series, lambert_coefficients(5))
    assert proven_digits(series, lambert_coefficients(5)) > 55


def test_expand_prints_only_proven_digits(cli):
    result = json.loads(cli("expand --model polar --precision ball20 --format json")[1])
    for name, expected in polar_coefficients(22).items():
        for text, radius, true in zip(
            result["coefficients"][name], result["radii"][name], expected, strict=True
        ):
            mantissa, exponent = text.split("e")
            last_digit = mp.mpf(10) ** (int(exponent) - len(mantissa.partition(".")[2]))
            assert abs(number(text) - true) <= number(radius) < last_digit


def test_a_report_against_enclosures_says_proven(cli):
    status, out, _ = cli("report --model polar --order 4 --reference ball50")
    assert status == 0
    assert "proven" in out.splitlines()[1]


def test_without_the_extra_a_ball_precision_names_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "verifad.arithmetic.ball", None)
    status, _, err = cli("expand --model polar --precision ball50")
    assert status == 2
    assert 'pip install "python-flint' in err
