"""Sums against their closed forms."""

import math

import numpy as np
import pytest
from sum_problems import alternating, drawn, mp, uncovered

import verifad as vf
from verifad import inf, limits, nsum, pi
from verifad.constructs.sums import columns, weights
from verifad.special import gamma

slow = pytest.mark.slow


def case(name, *values, marks=()):
    return pytest.param(*values, id=name, marks=marks)


def coth_sum(x):
    return nsum(lambda n: 1 / (n * n + x * x), 1, inf)


def coth_form(x):
    return (mp.pi * x * mp.coth(mp.pi * x) - 1) / (2 * x * x)


def alternating_sum(a):
    return nsum(lambda n: (-1) ** n / (n + a), 0, inf)


def zeta(s):
    return nsum(lambda n: n**-s, 1, inf)


def gap(g):
    return vf.solve(lambda d: nsum(lambda n: 1 / ((n + 0.5) ** 2 + d * d), 0, inf) - g, guess=1)


# fmt: off
CLOSED_FORMS = [
    case("matsubara", coth_sum, coth_form, 0.7, 8),
    case("alternating", alternating_sum, alternating, 0.7, 12),
    case("slow power", zeta, mp.zeta, 1.1, 4),
    case("whole turns", lambda a: nsum(lambda n: vf.cos(2 * pi * n) / (n + a) ** 2, 0, inf),
        lambda a: mp.psi(1, a), 0.7, 4),
    case("pole far out", lambda c: nsum(lambda n: 1 / (n - c) ** 2, 0, inf),
        lambda c: mp.psi(1, -c), 10000.25, 4),
    case("branch far out", lambda x: nsum(lambda n: x if 3 * n == 30000 else 1 / n**2, 1, inf),
        lambda x: x + mp.zeta(2) - mp.mpf(10) ** -8, 0.7, 1),
    case("squared wave", lambda x: nsum(lambda n: vf.sin(n * x) ** 2 / n**2, 1, inf),
        lambda x: x * (mp.pi - x) / 2, 0.7, 1),
    case("wave in a branch",
        lambda a: nsum(lambda n: (1 if n == 0 else 2 * vf.cos(n)) / (n * n + a * a), 0, inf),
        lambda a: mp.pi * mp.cosh(a * (mp.pi - 1)) / a / mp.sinh(mp.pi * a), 0.7, 2),
    case("tail only in the slope", lambda x: nsum(lambda n: 2**-n + x / n**2, 1, inf),
        lambda x: 1 + x * mp.zeta(2), 0, 1),
    case("likewise under grad", vf.grad(lambda x: nsum(lambda n: 2**-n + x / n**2, 1, inf)),
        lambda x: mp.zeta(2), 0, 0),
    case("gap equation", gap,
        lambda g: mp.findroot(lambda d: mp.pi * mp.tanh(mp.pi * d) / 2 / d - g, 1.5), 1, 4),
    case("in an integral",
        lambda x: vf.integrate(lambda t: nsum(lambda n: 2 * t / (n * n + t * t), 1, inf), 0, x),
        lambda x: mp.log(mp.sinh(mp.pi * x) / mp.pi / x), 1.5, 4),
    case("narrow peak in an integral",
        lambda x: vf.integrate(
            lambda t: 1 + nsum(lambda n: vf.exp(-((t - 3) * x * n) ** 2) / 2**n, 1, inf), 0, 10),
        lambda x: 10 + mp.sqrt(mp.pi) * mp.log(2) / x, 1000, 1, marks=slow),
    case("sine series", lambda x: nsum(lambda n: (-1)**n * x**(2*n + 1) / gamma(2*n + 2), 0, inf),
        mp.sin, 20, 2, marks=slow),
    case("around an integral",
        lambda x: nsum(lambda n: vf.integrate(lambda t: 1 / (n + t) ** 2, x, x + 1), 0, inf),
        lambda x: 1 / x, 1.5, 2, marks=slow),
    case("double sum", lambda x: nsum(lambda n: nsum(lambda m: (n + m + x) ** -4, 0, inf), 0, inf),
        lambda x: mp.zeta(3, x) + (1 - x) * mp.zeta(4, x), 1.5, 2, marks=slow),
    case("alternating double sum",
        lambda x: nsum(lambda n: nsum(lambda m: (-1)**(n + m) / (n + m + x)**2, 0, inf), 0, inf),
        lambda x: alternating(x) - (1 - x) * mp.diff(alternating, x), 1.5, 2, marks=slow),
    case("triangle", lambda x: nsum(lambda n: x**n * nsum(lambda m: 1 / m, 1, n), 1, inf),
        lambda x: -mp.log(1 - x) / (1 - x), 0.5, 4, marks=slow),
    case("sign in a denominator", lambda x: nsum(lambda n: 1 / (n + (-1) ** n * x) ** 2, 1, inf),
        lambda x: (mp.psi(1, (1 - x) / 2) + mp.psi(1, 1 + x / 2)) / 4, 0.3, 4, marks=slow),
    case("power series at 0", lambda x: nsum(lambda n: x**n / gamma(n + 1), 0, inf),
        mp.exp, 0, 3, marks=slow),
    case("poisson weights",
        lambda x: nsum(lambda n: n * n * x**n * vf.exp(-x) / gamma(n + 1), 0, inf),
        lambda x: x * x + x, 10**6, 1, marks=slow),
]
REFUSALS = [
    case("harmonic", zeta, 1, 1, "no faster than 1/n"),
    case("no limit", lambda x: nsum(lambda n: x * (-1) ** n, 0, inf), 1, 0, "do not tend to 0"),
    case("growing", lambda x: nsum(lambda n: x**n, 0, inf), 1.001, 0, "grow"),
    case("slope", lambda x: nsum(lambda n: x**n / n, 1, inf), -1, 1, "derivative 1 of a sum"),
    case("slope under grad", vf.grad(lambda x: nsum(lambda n: vf.sin(n * x) / n, 1, inf)), 1, 0,
        "do not tend to 0"),
    case("by a frequency", lambda x: nsum(lambda n: vf.cos(n * x) / n**2, 1, inf), 0.7, 2,
        "derivative 2 of a sum"),
    case("slow wave", lambda x: nsum(lambda n: vf.cos(n * x) / n**2, 1, inf), 1e-6, 0,
        f"limit of {limits.SUM_TERMS:,} terms"),
    case("rare terms", lambda x: nsum(lambda n: x / n**2 if n % 97 == 0 else 0, 1, inf), 1, 0,
        f"limit of {limits.SUM_TERMS:,} terms"),
    case("pole", lambda x: nsum(lambda n: 1 / (n - x) ** 2, 0, inf), 500, 0, "division by zero"),
    case("kink", lambda x: nsum(lambda n: abs(n - x) / n**3, 1, inf), 700, 1, "kink", marks=slow),
    case("by a limit", lambda x: nsum(lambda n: 1 / n, 1, x), 5, 1, "by its limits"),
    case("fraction", lambda x: nsum(lambda n: x / n**2, 0.5, inf), 1, 0, "whole number"),
    case("backwards", lambda x: nsum(lambda n: x / n**2, inf, 1), 1, 0, "lower limit"),
    case("far limit", lambda x: nsum(lambda n: x / n, 1, 10**18), 1, 0, "past the limit"),
]
# fmt: on


@pytest.mark.parametrize(("function", "truth", "at", "order"), CLOSED_FORMS)
def test_the_error_covers_the_closed_form(function, truth, at, order):
    series = vf.taylor(function, at, order)
    assert not uncovered(series, truth, at)
    assert series.digits.min() >= 8


@pytest.mark.parametrize(("function", "at", "order", "cause"), REFUSALS)
def test_a_refusal_names_its_cause(function, at, order, cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(function, at, order)


@pytest.mark.parametrize(
    ("options", "digits"),
    [({"precision": "float32"}, 3), ({"precision": "mp30"}, 26), ({"digits": 60}, 60)],
)
def test_other_precisions(options, digits):
    for function, truth in ((coth_sum, coth_form), (alternating_sum, alternating)):
        series = vf.taylor(function, 0.75, 2, **options)
        assert not uncovered(series, truth, 0.75)
        assert series.digits.min() >= digits


def test_plain_numbers_and_arrays():
    assert zeta(2) == pytest.approx(math.pi**2 / 6, rel=1e-14)
    assert nsum(lambda n: 2.0**n, -inf, 3) == pytest.approx(16, rel=1e-14)
    assert nsum(lambda n: 1 / n, 1, 0) == 0
    lasts = np.array([3, 1000, 10**9])
    assert nsum(lambda n: n, 1, lasts) == pytest.approx(lasts * (lasts + 1) / 2, rel=1e-14)
    assert zeta(np.array([2, 4])) == pytest.approx([math.pi**2 / 6, math.pi**4 / 90], rel=1e-14)


def test_a_complex_frequency_makes_a_wave_grow():
    def damped(z):
        return nsum(lambda n: vf.exp(-n) * vf.cos(n * z), 0, inf)

    z = 1 + 0.875j
    expected = (1 / (1 - np.exp(1j * z - 1)) + 1 / (1 - np.exp(-1j * z - 1))) / 2
    assert vf.taylor(damped, z, 0).coefficients[0] == pytest.approx(expected, rel=1e-12)


@slow
def test_points_with_peaks_in_different_places():
    centres = 1000 * np.arange(12) + 0.25
    series = vf.taylor(lambda c: nsum(lambda n: 1 / (n - c) ** 2, -inf, inf), centres, 0)
    assert series.coefficients[0] == pytest.approx(2 * math.pi**2, rel=1e-13)


def test_balls_prove_finite_sums_only():
    pytest.importorskip("flint")
    series = vf.taylor(lambda x: nsum(lambda n: x**n, 0, 3), 2, 1, precision="ball20")
    assert series.coefficients[0].contains(15)
    assert series.coefficients[1].contains(17)
    with pytest.raises(vf.ComputationError, match="cannot prove"):
        vf.taylor(zeta, 2, 1, precision="ball20")


@pytest.mark.parametrize(
    ("function", "rule"),
    [(coth_sum, "differences"), case("wave", alternating_sum, "fading", marks=slow)],
)
def test_the_witness_finds_a_fault_in_the_tail(function, rule, monkeypatch, request):
    verification = vf.verify(function, 0.7, order=1, backends=["ad"])
    assert verification.ok
    assert "sums" in verification.witnessed
    assert verification.witnessed_digits >= 15

    right = getattr(weights, rule)
    monkeypatch.setattr(weights, rule, lambda *args: right(*args) + right(*args) / 1024)
    columns.column.cache_clear()
    request.addfinalizer(columns.column.cache_clear)
    assert not vf.verify(function, 0.7, order=1, backends=["ad"]).ok


@slow
@pytest.mark.parametrize("seed", [1, 9, 11])
def test_the_witness_confirms_hard_sums(seed):
    problem = drawn(seed)
    verification = vf.verify(problem.function, problem.at, order=1, backends=["ad"])
    assert verification.ok
    assert verification.witnessed_digits >= 5


@slow
def test_the_witness_confirms_a_wave():
    def wave(x):
        return nsum(lambda n: vf.cos(n * x) / n**2, 1, inf)

    verification = vf.verify(wave, 0.7, order=1, backends=["ad"])
    assert verification.ok
    assert verification.witnessed_digits >= 4


@slow
def test_the_error_covers_the_truth_in_random_sums():
    count, refused, wrong = 120, [], []
    for seed in range(count):
        function, truth, at = drawn(seed)
        try:
            series = vf.taylor(function, at, 12)
        except vf.VerifadError:
            refused.append(seed)
            continue
        if uncovered(series, truth, at):
            wrong.append(seed)
    assert not wrong
    assert len(refused) <= 0.05 * count, refused
