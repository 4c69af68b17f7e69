"""Series and mixed partials; and that no call leaves a trace."""

import copy
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import gmpy2
import mpmath
import pytest
from helpers import (
    CASES,
    by_differences,
    kepler,
    kepler_by_mpmath,
    mp,
    number,
    worst_error,
)

import verifad as vf


def test_a_series_is_a_polynomial_in_the_distance():
    series = vf.taylor(vf.exp, 1, 40, precision="mp40")
    assert abs(number(series("0.1")) - mp.exp("1.1")) < 1e-38
    assert vf.taylor(lambda x: x * x, [1, 2], 2)([[1], [3]]).tolist() == [[4, 9], [16, 25]]


def test_printing_shows_every_digit():
    series = vf.taylor(vf.exp, 1, 2, precision="mp50")
    assert abs(number(str(series).splitlines()[-1].split()[2]) - mp.e) < 1e-50
    assert series._repr_html_().count("<tr>") == 4
    result = vf.verify(lambda x: {"<b>": x, "y": x * x}, 1, 2, backends=["ad"])
    assert "agree" in str(result)
    assert "<b>" not in result._repr_html_()


def test_the_papers_partials():
    p = vf.partials(vf.model("polar"), {"z1": 4, "z3": 5}, 3, wrt=["z1", "z3"])["z2"]
    assert [81 * p[3 - n, n] for n in range(4)] == pytest.approx([-100, 95, -88, 80], rel=1e-15)


def falling(n):
    return math.prod(Fraction(1, 2) - i for i in range(n))


@pytest.mark.parametrize(("precision", "digits"), [("mp60", 58), ("float64", 15)])
def test_partials_through_order_12(precision, digits):
    """z2 = sqrt(z3 - z1) sqrt(z3 + z1), so Leibniz's rule gives rationals."""
    partials = vf.partials(vf.model("polar"), {}, 12, wrt=["z1", "z3"], precision=precision)
    assert len(partials["z2"]) == 91
    for (i, j), value in partials["z2"].items():
        exact = sum(
            math.comb(i, a)
            * math.comb(j, b)
            * (-1) ** a
            * falling(a + b)
            * falling(i + j - a - b)
            * Fraction(3, 9 ** (i + j - a - b))
            for a in range(i + 1)
            for b in range(j + 1)
        )
        assert abs(number(value) / number(exact) - 1) < 10.0**-digits
    with mp.workdps(70):
        expected = mp.diff(lambda x, r: mp.acos(x / r), (4, 5), (7, 5))
    assert abs(number(partials["z4"][7, 5]) / expected - 1) < 10.0**-digits


def test_pure_partials_of_the_linear_sigma_model():
    partials = vf.partials(vf.model("lsm"), CASES[0]["at"], 6, wrt=["T", "mu"])
    for case, unit in ((CASES[2], (1, 0)), (CASES[0], (0, 1))):
        for name, expected in case["coefficients"].items():
            pure = [partials[name][k * unit[0], k * unit[1]] / math.factorial(k) for k in range(7)]
            assert worst_error(pure, expected[:7]) < 1e-15
    assert partials["omega"][2, 3] == 0


def test_partials_of_inputs_on_far_apart_scales():
    p = vf.partials(lambda x, y: vf.exp(x + 1e-30 * y), {"x": 0, "y": 0}, 4, wrt=["x", "y"])
    assert p[1, 3] == pytest.approx(1e-90, rel=1e-15, abs=0)


def test_directional_derivatives_are_not_passed_off_as_partials():
    with pytest.raises(vf.UndefinedError, match="limits along lines"):
        vf.partials(lambda x, y: x**3 / (x * x + y * y), {"x": 0, "y": 0}, 1, wrt=["x", "y"])


@pytest.mark.parametrize("name", ["mp60", "mpfr60", "longdouble"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_results_survive_copies(name, clone):
    series = vf.taylor(lambda e: kepler(e) * (1 + 1j), "0.3", 3, precision=name)
    partials = vf.partials(
        lambda x, y: vf.exp(x * y), {"x": 1, "y": 2}, 2, wrt=["x", "y"], precision=name
    )
    for result in (series, partials, vf.verify(kepler, "0.3", 2, precision=name, backends=["ad"])):
        assert str(clone(result)) == str(result)
    assert list(map(number, clone(series.coefficients))) == list(map(number, series.coefficients))


@pytest.mark.parametrize("name", ["mp80", "mpfr80"])
def test_global_precisions_are_left_alone(name):
    with mpmath.workdps(7), gmpy2.context(precision=11):
        series = vf.taylor(vf.loggamma, "0.3", 3, precision=name)
        assert vf.verify(kepler, "0.3", 3).ok
        with pytest.raises(vf.UndefinedError, match="not defined"):
            vf.taylor(vf.log, -1, 1, precision=name)
        derivatives = series.derivatives
        assert (mpmath.mp.dps, gmpy2.get_context().precision) == (7, 11)
    assert abs(number(derivatives[3]) / mp.psi(2, mp.mpf("0.3")) - 1) < 1e-78


@pytest.mark.parametrize("family", ["mp", "mpfr"])
def test_threads_keep_their_own_precision(family):
    expected = by_differences(kepler_by_mpmath, "0.3", 6, 105)

    def error(digits):
        return worst_error(
            vf.taylor(kepler, "0.3", 6, precision=f"{family}{digits}").coefficients, expected
        )

    with ThreadPoolExecutor(2) as pool:
        errors = list(pool.map(error, [20, 100] * 10))
    assert all(1e-25 < e < 1e-18 for e in errors[::2])
    assert all(e < 1e-98 for e in errors[1::2])


@pytest.mark.parametrize("arguments", [["-c", "import verifad"], ["-m", "verifad", "--help"]])
def test_starting_loads_nothing_heavy(arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"matplotlib", "dask", "distributed", "llvmlite", "flint"}


def test_a_printed_series_shows_its_digits():
    _, header, _, *rows = str(vf.taylor(vf.exp, 1, 2, precision="mp30")).splitlines()
    assert header.endswith("digits")
    assert [28 < float(row.split()[-1]) < 32 for row in rows] == [True] * 3
