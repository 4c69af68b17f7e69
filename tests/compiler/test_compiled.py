"""The compiled path, against closed forms and the plain path."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import CASES, by_differences, case_id, epsilon, model_of, mp, number, worst_error

pytest.importorskip("llvmlite")

import verifad as vf
from verifad.compiler import kernel, native
from verifad.engine import execution
from verifad.evaluation.evaluator import Evaluator

pytestmark = pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning")


def coupled(x):
    """Four unknowns, whose Jacobian needs pivoting."""
    a, b, c, d = vf.solve(
        lambda a, b, c, d: (b * c - x**3, vf.exp(d) - x, a + b - 3 * x, c - x * x / 2 - 0 * a),
        guess=(1, 2, 1, 0),
    )
    return a + b * c + d


KINDS = {
    "no integral": (
        lambda x: vf.log1p(x * x) / vf.sqrt(1 + vf.expm1(x)),
        lambda x: mp.log1p(x * x) / mp.exp(x / 2),
    ),
    "rare functions": (lambda x: vf.erf(vf.sin(x)) * x**x, lambda x: mp.erf(mp.sin(x)) * x**x),
    "branches": (
        lambda x: vf.where(x > 1, vf.log(x - 1), abs(x - 3) * vf.softplus(x)),
        lambda x: mp.log(x - 1) if x > 1 else (3 - x) * mp.log1p(mp.exp(x)),
    ),
    "system": (coupled, lambda x: x + x**3 + mp.log(x)),
    "moving limit": (
        lambda x: vf.integrate(lambda t: vf.logistic(t), -x, 2 * x),
        lambda x: mp.log1p(mp.exp(2 * x)) - mp.log1p(mp.exp(-x)),
    ),
    "rare function in an integral": (
        lambda x: vf.integrate(lambda t: vf.cos(x * t), 0, 1),
        lambda x: mp.sin(x) / x,
    ),
    "two integrals": (
        lambda x: (
            vf.integrate(lambda t: vf.exp(-x * t), 0, vf.inf)
            + vf.integrate(lambda t: 1 / (x + t), 0, 1)
        ),
        lambda x: 1 / x + mp.log1p(1 / x),
    ),
    "nested integrals": (
        lambda x: vf.integrate(lambda s: vf.integrate(lambda t: vf.exp(x * (s + t)), 0, s), 0, 1),
        lambda x: mp.expm1(x) ** 2 / (2 * x * x),
    ),
    "solve in an integral": (
        lambda x: vf.integrate(lambda t: vf.solve(lambda y: vf.exp(y) - t - x, guess=0), 0, 1),
        lambda x: (x + 1) * mp.log(x + 1) - x * mp.log(x) - 1,
    ),
    "integral in a minimum": (
        lambda x: vf.minimize(
            lambda y: x * y + vf.integrate(lambda t: vf.exp(-y * t), 0, vf.inf), starts=[0.5, 2]
        ),
        lambda x: 1 / mp.sqrt(x),
    ),
}


@pytest.mark.parametrize("precision", ["float64", "float64x2"])
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_model(name, precision, compiled, monkeypatch):
    """One, three and nine points fill the vectors in different ways."""
    ours, theirs = KINDS[name]
    points = ["0.75", "1.5", "1.25"]
    expected = [by_differences(theirs, x, 5) for x in points]
    plain = Evaluator.sweep

    def only_by_choice(self, *args):
        assert type(self) is Evaluator or args[1:] != (None,), "it fell back to the plain path"
        return plain(self, *args)

    for count, backend in ((3, "ad-doubling"), (1, "ad"), (9, "ad")):
        if backend == "ad":
            monkeypatch.setattr(Evaluator, "sweep", only_by_choice)
        at = (points * 3)[:count]
        series = vf.taylor(ours, at, 5, precision=precision, backend=backend).coefficients
        for lane in range(count):
            assert worst_error(series[:, lane], expected[lane % 3]) < 1e5 * epsilon(precision)


@pytest.mark.parametrize("case", CASES[:2], ids=case_id)
@pytest.mark.parametrize(("limbs", "digits"), [(2, 26), (3, 41), (4, 56)])
def test_the_digits_of_limbs_at_the_papers_points(case, limbs, digits):
    series = vf.taylor(model_of(case), case["at"], 22, precision=f"float64x{limbs}")["omega"]
    assert worst_error(series.coefficients, case["coefficients"]["omega"]) < 10.0**-digits


@pytest.mark.parametrize("case", CASES[:2], ids=case_id)
def test_45_confirmed_digits(case):
    series = vf.taylor(model_of(case), case["at"], 22, digits=45)
    for name, expected in case["coefficients"].items():
        assert worst_error(series[name].coefficients, expected) < 1e-45


@pytest.mark.slow
@pytest.mark.parametrize("case", [CASES[1], CASES[4]], ids=case_id)
def test_without_llvmlite_the_plain_path_gives_the_same(case, monkeypatch):
    fast = vf.taylor(model_of(case), case["at"], 22)["omega"].coefficients
    monkeypatch.setattr(execution, "available", lambda: False)
    monkeypatch.setattr(native, "machine", None)
    plain = vf.taylor(model_of(case), case["at"], 22)["omega"].coefficients
    assert worst_error(fast[::2], plain[::2]) < 1e-9


def test_fusing_changes_no_bit(monkeypatch):
    def expand(work):
        monkeypatch.setattr(kernel, "_BATCH_WORK", work)
        monkeypatch.setattr(kernel, "_FUSED_WORK", work)
        model = vf.Model("fresh", vf.model("njl").function)
        return vf.taylor(model, {"T": [100, 150, 200], "mu": 50}, 12, wrt="mu")["M"].coefficients

    before = native.fused.cache_info()
    unfused = expand(np.inf)
    assert native.fused.cache_info() == before
    assert (expand(0) == unfused).all()
    assert native.fused.cache_info() != before


def test_odd_orders_vanish_exactly_by_symmetry():
    for precision in ("float64", "float64x3"):
        omega = vf.taylor(vf.model("lsm"), {}, 9, precision=precision)["omega"]
        assert not omega.coefficients[1::2].any()


def test_a_point_unlike_its_neighbours_in_a_batch(compiled):
    """Those that go first must not trim away the range in which another has its mass."""
    centres = np.full(60, 3.0)
    centres[7] = 400

    def two_parts(c):
        return vf.integrate(lambda t: vf.exp(-t) + vf.exp(-(((t - c) / 20) ** 2)), 0, vf.inf)

    value = vf.taylor(two_parts, centres, 2).coefficients[0, 7]
    assert abs(value / (1 + 20 * mp.sqrt(mp.pi)) - 1) < 1e-14


@pytest.mark.parametrize(
    ("f", "closed_form"),
    [
        (lambda x: vf.exp(-700 * x) * vf.exp(699 * x), lambda x: mp.exp(-x)),
        (lambda x: (x * 1e-200) ** 2 * 1e200 * 1e200, lambda x: x * x),
        (lambda x: vf.exp(800 * x) / vf.exp(799 * x), mp.exp),
        (lambda x: vf.exp(1e-200 * (x - 1)), None),
        (
            lambda x: vf.integrate(lambda t: vf.exp(-t - 680 * x) * vf.exp(679 * x) + t, 0, 1),
            lambda x: mp.exp(-x) * (1 - mp.exp(-1)) + 0.5,
        ),
    ],
)
def test_what_limbs_cannot_hold_goes_to_gmpy2(f, closed_form, compiled):
    tiny = [mp.mpf(10) ** (-200 * k) / mp.factorial(k) for k in range(4)]
    expected = by_differences(closed_form, 1, 3, 70) if closed_form else tiny
    assert worst_error(vf.taylor(f, 1, 3, precision="float64x4").coefficients, expected) < 1e-50


def test_threads_share_a_model():
    def slope(T):
        return vf.taylor(vf.model("njl"), {"T": T}, 6)["M"].coefficients[6]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(slope, [100, 150] * 10)) == [slope(100), slope(150)] * 10


def test_a_small_call_loads_no_compiler():
    script = (
        "import sys, verifad as vf"
        "; f = lambda e: vf.solve(lambda E: E - e * vf.sin(E) - 1, guess=1)"
        "; vf.taylor(f, '0.3', 22, digits=30); vf.verify(f, '0.3', 22)"
        "; sys.exit('llvmlite' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_error_of_coefficients_that_are_faint_for_limbs(compiled):
    series = vf.taylor(lambda x: 1 / (1000 - x), 1, order=40, precision="mpfr30")
    for k, (value, error) in enumerate(zip(series.coefficients, series.error, strict=True)):
        true = mp.mpf(999) ** (-k - 1)
        assert abs(number(value) - true) <= number(error) < true * 1e-27
