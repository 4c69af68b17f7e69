"""Every result has an error that covers the truth, and by default 8 right digits."""

import math

import numpy as np
import pytest
from helpers import CASES, SATURATION_22, by_differences, case_id, model_of, mp, number, worst_error

import verifad as vf
from verifad.engine import accuracy, execution


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Large problems are sorted by perturbed runs first."""
    if request.param == "large":
        monkeypatch.setattr(execution, "_QUICK_WORK", 0)


@pytest.fixture
def raised(monkeypatch):
    """The lanes that get a higher precision."""
    lanes, run = [], accuracy.Confirmation.run

    def recorded(self, some):
        lanes.extend(some)
        return run(self, some)

    monkeypatch.setattr(accuracy.Confirmation, "run", recorded)
    return lanes


def assert_covered(series, expected, point=..., slack=1e-50):
    values, errors = series.coefficients[:, point], series.error[:, point]
    for value, error, true in zip(values, errors, map(number, expected), strict=True):
        assert abs(number(value) - true) <= number(error) + slack * abs(true)


def overstatements(seeds):
    """log10, of seeded problems that must all be covered."""
    problems, found = pytest.importorskip("problems"), []
    for problem in map(problems.problem, seeds):
        excess, overstatement, digits = problems.outcome(problem)
        assert excess <= 0, problem
        assert digits >= 8 or problem.precision, problem
        found.append(overstatement)
    return np.array(found)


@pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning")
def test_a_few_problems_with_known_answers(any_size):
    assert np.median(overstatements(range(1001, 1013))) < 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning")
def test_a_thousand_problems_with_known_answers(any_size):
    found = 10 ** overstatements(range(1000 if execution._QUICK_WORK else 400))
    print(f"overstated: median {np.median(found):.0f}, nine in ten {np.quantile(found, 0.9):.0f}")
    assert np.quantile(found, 0.9) <= 1000


@pytest.mark.parametrize("case", CASES, ids=case_id)
def test_the_models(case):
    for name, series in vf.taylor(
        model_of(case), case["at"], case["order"], wrt=case["wrt"]
    ).items():
        assert_covered(series, case["coefficients"][name])
        assert series.digits.min() >= 8


def test_a_grid_of_a_large_model_stays_in_float64(raised):
    at = {"T": np.linspace(173, 193, 101), "mu": 0}
    for name, series in vf.taylor(vf.model("lsm"), at, 22).items():
        assert_covered(series, CASES[0]["coefficients"][name], 50)
        assert series.digits.min() >= 8
    assert len(raised) < 3


def test_a_batch_near_a_critical_point():
    p = vf.taylor(vf.model("saturation"), {"T": [480, 500, 507]}, 22)["p"]
    assert p.coefficients.dtype == np.float64
    assert p.coefficients[22, 2] == pytest.approx(SATURATION_22, rel=1e-8, abs=0)


def test_only_the_points_that_need_it_are_raised(raised):
    x = np.append(np.linspace(20, 30, 3000), 1e-3)
    series = vf.taylor(lambda x: vf.expm1(x) / x, x, 12)
    assert len(raised) == 1
    expected = by_differences(lambda x: mp.expm1(x) / x, "1e-3", 12, 80)
    assert worst_error(series.coefficients[:, -1], expected) < 1e-15
    with pytest.warns(vf.PrecisionWarning, match="as few as 0"):
        named = vf.taylor(lambda x: vf.expm1(x) / x, x, 12, precision="float64")
    assert (named.coefficients[:, :-1] == series.coefficients[:, :-1]).all()
    assert_covered(named, expected, -1)


@pytest.mark.parametrize(
    ("f", "at", "order", "last"),
    [
        (lambda b: vf.log(vf.exp(b) + vf.exp(-b)), 60, 2, mp.sech(60) ** 2 / 2),
        (lambda b: vf.log(vf.exp(b) + vf.exp(-b)), 300, 2, mp.sech(300) ** 2 / 2),
        (lambda x: 1 - vf.erf(x), 12, 0, mp.erfc(12)),
        (lambda x: vf.cos(x) - vf.cos(2 * x), "1e-10", 0, mp.mpf("1.5e-20")),
        (lambda x: x * (1 - vf.tanh(30)), 1, 1, 1 - mp.tanh(30)),
        (lambda x: (x + 1e-30) - (x + 2e-30), 1, 0, mp.mpf("-1e-30")),
        (
            lambda x: (1 + x + 1e-30 * x * x) * vf.exp(x) - (1 + x) * vf.exp(x),
            0,
            3,
            mp.mpf("1e-30"),
        ),
        (lambda x: vf.integrate(lambda t: vf.exp(-t * t), 0, x), 20, 1, mp.exp(-400)),
        (
            lambda x: vf.integrate(lambda t: 1 - vf.tanh(x + t), 0, 1),
            40,
            0,
            mp.exp(-80) - mp.exp(-82),
        ),
        (lambda x: vf.solve(lambda y: (y + 1) - (x + 1), guess=1), "1e-25", 0, mp.mpf("1e-25")),
        (lambda x: vf.sin(x) / x, "1e-300", 1, mp.mpf("-1e-300") / 3),
    ],
)
def test_no_false_zero(any_size, f, at, order, last):
    assert abs(number(vf.taylor(f, at, order).coefficients[-1]) / last - 1) < 1e-8


def test_digits_find_a_term_far_below_float64():
    series = vf.taylor(lambda x: 1 - vf.tanh(x), 2000, 2, digits=15)
    assert abs(number(series.coefficients[0]) * mp.exp(4000) / 2 - 1) < 1e-15


def test_the_error_is_zero_only_where_the_value_is_exact(any_size):
    assert (vf.taylor(lambda x: x * x, "0.1", 4).error == 0).tolist()[::2] == [False, False, True]
    noise = vf.taylor(lambda x: vf.sin(x) ** 2 + vf.cos(x) ** 2, "0.3", 3)
    assert (abs(noise.coefficients[1:]) <= noise.error[1:]).all()
    assert (noise.error > 0).all()


def test_noise_is_not_returned_as_a_value():
    def wave(a):
        return vf.integrate(lambda t: vf.cos(a * t), 0, vf.pi)

    assert vf.taylor(wave, 3, 0).coefficients[0] == 0
    tail = vf.taylor(lambda a: wave(3 + 0 * a) + vf.exp(-a), 400, 0).coefficients[0]
    assert tail == pytest.approx(math.exp(-400), rel=1e-8, abs=0)
    with pytest.warns(vf.PrecisionWarning, match="as few as 0"):
        vf.taylor(lambda x: x + vf.sqrt(2) ** 2 - 2 - x, 1.5, 0, precision="float64")


def test_symmetries_need_no_higher_precision(raised):
    def density(T, mu):
        return vf.integrate(
            lambda k: k * (vf.logistic((mu - k) / T) - vf.logistic((-mu - k) / T)), 0, vf.inf
        )

    at = {"T": np.linspace(1, 2, 300), "mu": 0}
    series = vf.taylor(density, at, 8, wrt="T")
    assert not series.coefficients.any()
    assert not series.error.any()
    slope = vf.taylor(density, at, 1, wrt="mu").coefficients[1]
    assert slope == pytest.approx(2 * math.log(2) * at["T"])
    assert not raised


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x, n: vf.where(2 * n > 6, x, -x), [-2, -1]),
        (lambda x, n: x + vf.sqrt(n * n - 9), [2, 1]),
        (lambda x, n: (-x) ** (n - 1), [4, 4]),
    ],
)
def test_what_is_exact_survives_perturbation(any_size, f, expected):
    series = vf.taylor(f, {"x": 2, "n": 3}, 1, wrt="x")
    assert series.coefficients.tolist() == expected
    assert series.digits.min() >= 8


def test_a_primitive_with_float64_values_alone():
    sine = vf.primitive("sine", lambda _, x: math.sin(x), lambda x, y: vf.cos(x))
    assert_covered(vf.taylor(sine, 1, 3), by_differences(mp.sin, 1, 3))
    with pytest.raises(vf.InputError, match="no more than 16 digits"):
        vf.taylor(lambda x: sine(x) / x, "1e-4", 6)


def test_a_failure_in_the_higher_precision_names_its_point():
    with pytest.raises(vf.VerifadError, match=r"at x=2\)"):
        vf.taylor(lambda x: vf.log(vf.tanh(20 * x) - 1 + 1e-40), [2.5, 2, 3], 0)


@pytest.mark.parametrize("precision", [None, "mp30"])
def test_partials_have_errors(precision):
    at = {"x": ["0.3", "60"], "y": "0.7"}
    p = vf.partials(
        lambda x, y: vf.log(vf.exp(x * y) + 1), at, 3, wrt=["x", "y"], precision=precision
    )
    assert list(p.error) == list(p.digits) == list(p)
    for index in p:
        for point, x in enumerate(at["x"]):
            true = mp.diff(
                lambda x, y: mp.log(mp.exp(x * y) + 1), (mp.mpf(x), mp.mpf("0.7")), index
            )
            error = number(p.error[index][point])
            assert abs(number(p[index][point]) - true) <= error < 1e-15 * abs(true)
        assert p.digits[index].min() > 15
