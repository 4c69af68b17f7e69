"""Peaks, kinks and singular ends in integrals."""

import subprocess
import sys
import time
from signal import SIGINT

import integrands
import numpy as np
import pytest
from helpers import by_differences, mp, number, worst_error

import verifad as vf
from verifad.engine import execution

INF = vf.inf


def answered(seeds):
    """How many of these seeded integrands are; none may be wrong."""
    count = 0
    for seed in seeds:
        case, order = integrands.integrand(seed), 2 if seed % 5 == 0 else 1
        try:
            series = vf.taylor(case.integral, 1, order)
        except (vf.ComputationError, vf.UndefinedError):
            continue
        truth = by_differences(case.exact, 1, order, 60)
        for value, error, true in zip(series.coefficients, series.error, truth, strict=True):
            assert abs(number(value) - true) <= number(error) + 1e-60, (seed, case)
        assert series.digits.min() >= 8
        count += 1
    return count


def test_a_few_integrands_with_peaks_and_kinks():
    assert answered(range(1, 5)) == 4


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 500, 100))
def test_five_hundred_integrands_with_peaks_and_kinks(first):
    count = answered(range(first, first + 100))
    print(f"answered: {count} of 100")
    assert count >= 95


@pytest.mark.slow
def test_pieces_that_lie_far_out_in_a_tail():
    assert answered([365]) == 1


def test_one_point_of_a_batch_has_a_hidden_peak():
    width = np.r_[np.ones(40), 1e-5, np.ones(30)]
    series = vf.taylor(lambda w: vf.integrate(lambda t: 1 + gauss(t, 30.3, w) / w, 0, 50), width, 0)
    assert series.coefficients[0] == pytest.approx(50 + np.sqrt(np.pi), rel=1e-10)


def test_a_row_of_peaks_that_dies_away():
    """The value is from mpmath, period by period."""
    series = vf.taylor(
        lambda x: vf.integrate(lambda t: vf.exp(-t) / (1 + x * vf.sin(t) ** 2), 0, INF), 100, 0
    )
    assert series.coefficients[0] == pytest.approx(0.146157102616462, rel=1e-13)


def gauss(t, centre, width):
    return vf.exp(-(((t - centre) / width) ** 2))


# The function, the point, the order, and a closed form.
VALUES = {
    "a peak that only a derivative has": (
        lambda x: vf.integrate(lambda t: vf.exp(-t) + gauss(t, 70, 1e-3) * x * x, 0, INF),
        "0",
        2,
        lambda x: 1 + x * x * mp.sqrt(mp.pi) / 1000,
    ),
    "a kink in a root": (
        lambda x: vf.integrate(lambda t: abs(vf.solve(lambda y: y**3 + y - t, guess=1) - x), 0, 2),
        "5",
        1,
        lambda x: 2 * x - 1.25,
    ),
    "a complex peak": (
        lambda x: vf.integrate(lambda t: 1 / vf.cosh((t - 3) * 1e5 + 0.5j) ** 2 * x, 0, 10),
        "1",
        1,
        lambda x: 2 * x / 10**5,
    ),
    "a peak at an end": (
        lambda x: vf.integrate(lambda t: t * t * vf.exp(-t) + x * gauss(t, 0, 1e-12), 0, INF),
        "0",
        1,
        lambda x: 2 + x * mp.sqrt(mp.pi) / 2 / 10**12,
    ),
    "steep factors": (
        lambda x: vf.integrate(
            lambda t: vf.exp(-t) + x * (t / 200) ** 200 * vf.exp(200 - t), 0, INF
        ),
        "1",
        1,
        lambda x: 1 + x * mp.factorial(200) * (mp.e / 200) ** 200,
    ),
    "two Fermi edges": (
        lambda x: vf.integrate(
            lambda t: 1 + 1 / (2 + vf.exp(1e5 * (t - x))) - 1 / (2 + vf.exp(1e5 * (t - 0.399))),
            0.398,
            0.403,
        ),
        "0.4",
        1,
        lambda x: mp.mpf("0.005") + (x - mp.mpf("0.399")) / 2,
    ),
    "a complex pole": (
        lambda x: vf.integrate(lambda t: 1 / (t - x + 1e-6j), 0, 1),
        "0.3",
        1,
        lambda x: mp.log((1 - x + mp.mpc(0, "1e-6")) / (mp.mpc(0, "1e-6") - x)),
    ),
    "a peak in a solve's value": (
        lambda x: vf.integrate(
            lambda t: 1 + x * gauss(vf.solve(lambda y: 2 * y - t, guess=0), 0.2, 1e-4), 0, 1
        ),
        "1",
        1,
        lambda x: 1 + x * 2 * mp.sqrt(mp.pi) / 10**4,
    ),
    "a Fermi sea that is empty": (
        lambda mu: (
            mu + vf.integrate(lambda k: k * k * vf.maximum(mu - vf.sqrt(k * k + 1), 0), 0, INF)
        ),
        "0.5",
        2,
        lambda mu: mu,
    ),
    "a cap that no first node sees": (
        lambda x: vf.integrate(lambda t: x * vf.maximum(0, 1 - 1e6 * (t - 0.3) ** 2), 0, 1),
        "1",
        1,
        lambda x: x * 4 / 3000,
    ),
    "many kinks": (
        lambda x: vf.integrate(lambda t: abs(vf.sin(x * t)), 0, 10),
        "2",
        4,
        lambda x: (13 - mp.cos(10 * x)) / x,
    ),
    "a range from right to left": (
        lambda x: vf.integrate(lambda t: vf.where(t > x, vf.exp(t), 0), 1, -INF),
        "0.3",
        3,
        lambda x: mp.exp(x) - mp.e,
    ),
    "the gradient of a step": (
        vf.grad(lambda x: vf.integrate(lambda t: vf.where(t < x, vf.cos(t), 0), 0, 2)),
        "1",
        3,
        mp.cos,
    ),
    "a median": (
        lambda a: vf.minimize(
            lambda y: vf.integrate(lambda t: abs(t - y) * vf.exp(-a * t), 0, INF), guess=1
        ),
        "2",
        3,
        lambda a: mp.ln2 / a,
    ),
    "a logarithm that moves": (
        lambda x: vf.integrate(lambda t: vf.log(abs(t - x)), 0, 1),
        "0.3",
        3,
        lambda x: x * mp.log(x) + (1 - x) * mp.log(1 - x) - 1,
    ),
    "a triangle": (
        lambda x: vf.integrate(
            lambda u: vf.integrate(lambda v: vf.where(u + v < x, vf.exp(u), 0), 0, 1), 0, 1
        ),
        "0.6",
        2,
        lambda x: mp.exp(x) - 1 - x,
    ),
    "moments at 0": (
        lambda x: vf.integrate(lambda t: vf.exp(x * t) * vf.exp(-t * t), -INF, INF),
        "0",
        4,
        lambda x: mp.sqrt(mp.pi) * mp.exp(x * x / 4),
    ),
    "a tail that nearly diverges": (
        lambda s: vf.integrate(lambda t: t**-s, 1, INF),
        "1.02",
        4,
        lambda s: 1 / (s - 1),
    ),
    "a cube": (
        lambda x: vf.integrate(
            lambda u: vf.integrate(
                lambda v: vf.integrate(lambda w: vf.exp(x * (u + v + w)), 0, 1), 0, 1
            ),
            0,
            1,
        ),
        "2",
        3,
        lambda x: (mp.expm1(x) / x) ** 3,
    ),
}


@pytest.mark.parametrize(("f", "at", "order", "closed_form"), VALUES.values(), ids=VALUES)
def test_value(f, at, order, closed_form):
    expected = by_differences(closed_form, at, order, 30)
    assert worst_error(vf.taylor(f, at, order).coefficients, expected) < 1e-8


@pytest.mark.parametrize(
    ("f", "at", "order", "cause"),
    [
        (lambda x: vf.integrate(lambda t: t * t / (t * t + x * x), -1, 1), 0, 1, "singular point"),
        (lambda x: vf.integrate(lambda t: x**10 / (x**10 + t**10), 0, 1), 0, 1, "not valid"),
        (lambda x: vf.integrate(lambda t: vf.sqrt(t - x), 0, 1), "0.5", 0, "not defined"),
        (
            lambda x: vf.integrate(lambda t: vf.maximum(x - (t - 0.3) ** 2, 0), 0, 1),
            0,
            2,
            "no derivative",
        ),
        (
            lambda x: vf.integrate(lambda t: abs(vf.sin(x * t)) * vf.exp(-t), 0, INF),
            1,
            1,
            "200 times",
        ),
        (
            lambda x: vf.integrate(lambda t: x + gauss(t, 0.3, 1e-20) * 1e20, 0, 1),
            1,
            1,
            "too narrow",
        ),
    ],
)
def test_refusal(f, at, order, cause):
    with pytest.raises((vf.UndefinedError, vf.ComputationError), match=cause):
        vf.taylor(f, at, order)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_points_with_different_numbers_of_pieces(is_compiled, monkeypatch):
    if is_compiled:
        monkeypatch.setattr(execution, "_NUMPY_WORK", 0)
    x = np.array([-0.5, 0.2, 0.7, 1.5])
    series = vf.taylor(lambda x: vf.integrate(lambda t: vf.exp(-abs(t - x)), 0, 1), x, 1)
    slopes = np.exp(-abs(x)) - np.exp(-abs(1 - x))
    assert series.derivatives[1] == pytest.approx(slopes, rel=1e-12)


def test_each_point_of_a_batch_keeps_its_own_peak():
    c = np.linspace(0.1, 0.9, 20)
    series = vf.taylor(lambda c: vf.integrate(lambda t: 1 + t * gauss(t, c, 1e-4), 0, 1), c, 1)
    assert series.derivatives[1] == pytest.approx(np.sqrt(np.pi) * 1e-4, rel=1e-8)


def test_half_of_the_line_may_underflow_in_a_plain_call():
    assert vf.integrate(lambda t: gauss(t, 100, 1), -INF, INF) == pytest.approx(np.sqrt(np.pi))


def test_a_branch_that_is_not_taken_can_be_proven():
    pytest.importorskip("flint")
    f = lambda x: vf.integrate(lambda t: vf.where(t < 5, vf.exp(x * t), 0), 0, 1)
    ball = vf.taylor(f, 1, 1, precision="ball30").coefficients[1]
    assert (ball.contains(1), ball.rad() < 1e-25) == (True, True)


@pytest.mark.slow
def test_a_gap_equation_over_a_brillouin_zone():
    """The values are from a midpoint rule with 96**3 nodes, and a Cauchy integral."""

    def average(f, dimensions):
        if not dimensions:
            return f()
        inner = lambda k: average(lambda *rest: f(k, *rest), dimensions - 1)
        return vf.integrate(inner, 0, vf.pi) / vf.pi

    def kernel(gap, *k):
        energy = np.sqrt(4 * sum(map(np.cos, k)) ** 2 + gap**2)
        return np.tanh(energy / 0.4) / (2 * energy)

    def gap(U):
        return vf.solve(lambda D: average(lambda *k: kernel(D, *k), 3) - 1 / U, guess=U / 3)

    found = vf.taylor(gap, 4, 1).derivatives
    assert found == pytest.approx([1.17501489818965, 0.56422372416770], rel=1e-11)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_a_long_run_of_compiled_code_can_be_interrupted():
    pytest.importorskip("llvmlite")
    script = """if True:
        import signal, numpy as np, verifad as vf
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        from verifad.compiler.kernel import Kernel
        execute = Kernel._execute
        def announced(*args):
            if args[-1] and args[-2] > 8:
                print(flush=True)
            execute(*args)
        Kernel._execute = announced
        vf.taylor(vf.model("lsm"), {"T": 180 + np.arange(200) / 128}, 30, precision="float64x4")
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=-1, stderr=-1) as process:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=10)[1]
