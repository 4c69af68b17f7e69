"""Special functions against mpmath's differences, at zeros and in tails too."""

from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import mp, number

import verifad as vf
from verifad import special as S

J_ZERO, THIRD = "2.404825557695773", Fraction(1, 3)

# Ours, mpmath's, and the points: an ordinary one first.
FUNCTIONS = {
    "jv": (partial(S.jv, THIRD), lambda x: mp.besselj(mp.one / 3, x), ["1.3", "1e-3", "200"]),
    "j0": (S.j0, mp.j0, ["0.7", "0", J_ZERO, "-1e4"]),
    "j1": (S.j1, mp.j1, ["0.7", "0"]),
    "jv of order 20": (partial(S.jv, 20), partial(mp.besselj, 20), ["3", "1e-2"]),
    "yv": (partial(S.yv, 2.5), partial(mp.bessely, 2.5), ["1.3", "1e-3", "90"]),
    "y0": (S.y0, partial(mp.bessely, 0), ["1.3", "0.8935769662791675"]),
    "y1": (S.y1, partial(mp.bessely, 1), ["1.3"]),
    "iv": (partial(S.iv, -1.5), partial(mp.besseli, -1.5), ["1.3", "300"]),
    "i0": (S.i0, partial(mp.besseli, 0), ["-0.7", "0"]),
    "i1": (S.i1, partial(mp.besseli, 1), ["0.7", "0"]),
    "i0e": (S.i0e, lambda x: mp.besseli(0, x) * mp.exp(-abs(x)), ["-0.7", "2000"]),
    "i1e": (S.i1e, lambda x: mp.besseli(1, x) * mp.exp(-abs(x)), ["0.7"]),
    "kv": (partial(S.kv, 0.25), partial(mp.besselk, 0.25), ["1.3", "1e-5", "500"]),
    "kn": (partial(S.kn, 2), partial(mp.besselk, 2), ["0.9", "600"]),
    "k0": (S.k0, partial(mp.besselk, 0), ["0.9"]),
    "k1e": (S.k1e, lambda x: mp.besselk(1, x) * mp.exp(x), ["0.9", "5000"]),
    "gamma": (S.gamma, mp.gamma, ["2", "-2.5", "120"]),
    "gammaln": (S.gammaln, lambda x: mp.log(abs(mp.gamma(x))), ["0.3", "2", "1e6"]),
    "digamma": (S.digamma, mp.digamma, ["0.3", "1.4616321449683623", "1e6"]),
    "polygamma": (partial(S.polygamma, 2), partial(mp.psi, 2), ["0.3", "1e4"]),
    "beta": (partial(S.beta, 2.5), partial(mp.beta, 2.5), ["0.3", "1000"]),
    "gammainc": (
        partial(S.gammainc, 2.5),
        lambda x: mp.gammainc(2.5, 0, x, True),
        ["1.3", "1e-4", "60"],
    ),
    "gammainc of 3": (
        partial(S.gammainc, 3),
        lambda x: 1 - mp.exp(-x) * (1 + x + x * x / 2),
        ["1.3", "0"],
    ),
    "gammaincc": (partial(S.gammaincc, 0.5), lambda x: mp.erfc(mp.sqrt(x)), ["1.3", "300"]),
    "erfcx": (S.erfcx, lambda x: mp.exp(x * x) * mp.erfc(x), ["0.7", "-20", "1e4"]),
    "erfinv": (S.erfinv, mp.erfinv, ["0.7", "0", "-0.999999"]),
    "ndtr": (S.ndtr, mp.ncdf, ["0.7", "-30"]),
    "expit": (S.expit, lambda x: 1 / (1 + mp.exp(-x)), ["0.7", "-300"]),
    "logit": (S.logit, lambda p: mp.log(p / (1 - p)), ["0.7", "0.5", "1e-20"]),
    "logsumexp": (
        lambda b: S.logsumexp(-b * np.arange(1, 4), b=[1, 2, 3]),
        lambda b: mp.log(mp.fsum(k * mp.exp(-b * k) for k in (1, 2, 3))),
        ["0.7", "-400"],
    ),
    "xlogy": (
        lambda x: S.xlogy(x - 1, x) + S.xlogy(0, -x),
        lambda x: (x - 1) * mp.log(x),
        ["0.7", "1"],
    ),
    "exp1": (S.exp1, mp.e1, ["0.7", "1e-9", "400"]),
    "expi": (S.expi, mp.ei, ["-0.7", "0.3725074107813666", "400"]),
    "ellipk": (S.ellipk, mp.ellipk, ["0.7", "0", "0.999999", "-1e4"]),
    "ellipe": (S.ellipe, mp.ellipe, ["0.7", "0", "-1e4"]),
    "lambertw": (lambda x: S.lambertw(x).real, mp.lambertw, ["0.7", "0", "-0.367", "1e9"]),
    "its other branch": (lambda x: S.lambertw(x, 1), lambda x: mp.lambertw(x, 1), ["0.7"]),
    "its other real branch": (
        lambda x: S.lambertw(x, -1).real,
        lambda x: mp.lambertw(x, -1),
        ["-0.2"],
    ),
    "spence": (S.spence, lambda z: mp.polylog(2, 1 - z).real, ["0.7", "1", "1e-6", "1e5"]),
    "polylog": (
        partial(S.polylog, 1.5),
        lambda z: mp.polylog(1.5, z).real,
        ["0.4", "1e-9", "-0.6"],
    ),
    "rgamma": (S.rgamma, mp.rgamma, ["-2", "0.3"]),
    "1 / gamma": (lambda x: 1 / S.gamma(x), mp.rgamma, ["-3", "0.3"]),
    "betainc": (partial(S.betainc, 2.5, 3), lambda x: mp.betainc(2.5, 3, 0, x, True), ["0.3"]),
    "log_ndtr": (S.log_ndtr, lambda x: mp.log(mp.ncdf(x)), ["0.7", "-40"]),
    "ndtri": (S.ndtri, lambda p: mp.sqrt(2) * mp.erfinv(2 * p - 1), ["0.3"]),
    "dawsn": (S.dawsn, lambda x: x * mp.hyp1f1(1, 1.5, -x * x), ["0.7", "0", "30"]),
    "airy": (lambda x: S.airy(x)[1], lambda x: mp.airyai(x, 1), ["-2.6", "0.5"]),
    "hyp1f1": (partial(S.hyp1f1, 0.5, 2.5), partial(mp.hyp1f1, 0.5, 2.5), ["-0.7"]),
    "hyp2f1": (partial(S.hyp2f1, 0.5, 1, 2.5), partial(mp.hyp2f1, 0.5, 1, 2.5), ["-0.7", "0"]),
    "zeta": (S.zeta, mp.zeta, ["0.4", "-2"]),
    "kv by its order": (lambda v: S.kv(v, 1.5), lambda v: mp.besselk(v, 1.5), ["0.7", "2.25"]),
    "gammainc by both": (
        lambda a: S.gammainc(a, 2 * a),
        lambda a: mp.gammainc(a, 0, 2 * a, True),
        ["1.3"],
    ),
    "betainc by both shapes": (
        lambda a: S.betainc(a, a + 1, 0.25),
        lambda a: mp.betainc(a, a + 1, 0, 0.25, True),
        ["1.3"],
    ),
}
CASES = [
    pytest.param(
        name, at, marks=[pytest.mark.slow] * bool(place or " by " in name), id=f"{name} at {at}"
    )
    for name, (_, _, points) in FUNCTIONS.items()
    for place, at in enumerate(points)
]


def interpolated(f, at, order=13, reach=18):
    """Taylor coefficients of the polynomial through mpmath's values at a small step."""
    x = mp.mpf(at)
    scale = min(abs(gap) for gap in (x, 1 - abs(x), x + 1 / mp.e, 1) if gap)
    with mp.workdps(130 + 200 * (abs(x) > 50) - 13 * int(mp.log10(scale))):
        x, step, points = mp.mpf(at), scale / 2**16, [j for j in range(-reach, reach + 1) if j]
        table = [f(x + j * step) for j in points]
        for level in range(1, len(points)):
            for i in reversed(range(level, len(points))):
                table[i] = (table[i] - table[i - 1]) / (points[i] - points[i - level])
        for level in reversed(range(len(points) - 1)):
            for i in range(level, len(points) - 1):
                table[i] -= table[i + 1] * points[level]
        found = [c / step**k for k, c in enumerate(table[: order + 1])]
        if x in (0, 1):  # where whole coefficients vanish, this method leaves about 1e-126
            found = [mp.chop(c, 1e-110) for c in found]
        return found


def assert_right(series, expected, digits):
    for k, (value, error) in enumerate(zip(series.coefficients, series.error, strict=True)):
        scale = max(abs(expected[k]), mp.sqrt(abs(expected[max(k - 1, 0)] * expected[k + 1])))
        miss = abs(number(value) - expected[k])
        scale = scale if scale > 1e-70 * max(map(abs, expected)) or k else 1
        assert miss <= number(error) + 1e-55 * scale
        assert miss <= 10.0**-digits * (scale or 1)


@pytest.mark.parametrize(("name", "at"), CASES)
def test_to_order_12(name, at):
    ours, theirs, _ = FUNCTIONS[name]
    expected = interpolated(theirs, at)
    assert_right(vf.taylor(ours, at, 12), expected, 8)
    assert_right(vf.taylor(ours, at, 12, digits=45, precision="mp50"), expected, 45)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_mp50_verification_and_balls(name):
    ours, theirs, (at, *_) = FUNCTIONS[name]
    expected = interpolated(theirs, at)
    assert_right(vf.taylor(ours, at, 12, precision="mp50"), expected, 35)
    result = vf.verify(ours, at, 12, backends=["ad", "dd5"])
    assert result.ok
    assert result.witnessed_digits >= 20
    if "real branch" not in name and pytest.importorskip("flint"):
        # Cauchy's estimate costs a derivative by a parameter some digits.
        ball = (
            vf.taylor(ours, at, 3, precision="ball35" if " by " in name else "ball30")
            .coefficients[3]
            .real
        )
        middle, radius = (mp.mpf(x.str(45, radius=False)) for x in (ball.mid(), ball.rad()))
        assert abs(middle - expected[3].real) <= radius < 1e-20


def test_without_arb(monkeypatch):
    monkeypatch.setattr("verifad.arithmetic.mp.has_arb", lambda: False)
    for name in ("jv", "kv", "gammainc", "ellipe", "polylog", "expi", "zeta", "rgamma", "i0e"):
        ours, theirs, (at, *_) = FUNCTIONS[name]
        assert_right(vf.taylor(ours, at, 3), interpolated(theirs, at), 8)


def test_scipy_leads_here_and_has_the_same_conventions():
    scipy = pytest.importorskip("scipy.special")
    orders = {
        "jv": 1.5,
        "yv": 1.5,
        "iv": 1.5,
        "kv": 1.5,
        "ive": 1.5,
        "kve": 1.5,
        "beta": 2.5,
        "betaln": 2,
    }
    orders |= {"jn": 2, "yn": 2, "kn": 2, "gammainc": 2.5, "gammaincc": 2.5, "xlogy": 3}
    orders |= {"xlog1py": 3, "betainc": (2.5, 3), "hyp1f1": (2.5, 3), "hyp2f1": (1, 2.5, 3)}
    for name in set(S.__all__) - {"polygamma", "logsumexp", "polylog", "airy"}:
        f = lambda x, name=name: getattr(scipy, name)(*np.ravel(orders.get(name, ())).tolist(), x)
        slope = (f(0.6 + 1e-6) - f(0.6 - 1e-6)) / 2e-6
        assert vf.taylor(f, 0.6, 1).coefficients == pytest.approx([f(0.6), slope], 1e-7), name
    masses = np.linspace(1, 3, 70)
    assert vf.grad(lambda T: np.sum(scipy.kn(2, masses / T)))(1) == pytest.approx(
        np.sum(-scipy.kvp(2, masses) * masses)
    )
    for f in (lambda x: scipy.polygamma(1, x), lambda x: scipy.logsumexp([x, 1]), *_airy(scipy)):
        slope = (f(0.6 + 1e-6) - f(0.6 - 1e-6)) / 2e-6
        assert vf.taylor(f, 0.6, 1).coefficients == pytest.approx([float(f(0.6)), slope], 1e-7)


def _airy(module):
    return [lambda x, i=i: module.airy(x)[i] for i in range(4)]


def test_in_an_integral():
    f = lambda x: vf.integrate(lambda t: t * S.k0(x * t), 0, vf.inf)
    assert vf.taylor(f, 2, 2).coefficients == pytest.approx([1 / 4, -1 / 4, 3 / 16], 1e-12)


@pytest.mark.parametrize(
    ("f", "at", "cause"),
    [
        (partial(S.polylog, 1.5), 1, "no derivative"),
        (partial(S.polylog, 0.5), 1, "not defined"),
        (S.zeta, 1, "not defined"),
        (partial(S.betainc, 2, 3), 1.5, "not defined"),
        (lambda a: S.betainc(a, 2, 0.5), -0.5, "not defined"),
        (S.ndtri, 1, "not defined"),
        (S.entr, 0, "no derivative"),
        (lambda b: S.hyp1f1(1, b, 2), -2, "not defined"),
        (S.k0, -1, "not defined"),
        (S.gamma, -1, "not defined"),
        (S.ellipk, 2, "not defined"),
        (S.erfinv, 1, "not defined"),
        (partial(S.jv, 0.5), 0, "branch point"),
        (lambda x: S.exp1(-1 + 1j * x), 0, "branch cut"),
        (lambda x: S.polygamma(x, 1), 1, "whole order"),
    ],
)
def test_refusals(f, at, cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(f, at, 1)


def test_a_whole_order_is_cut_as_in_scipy():
    def f(x, n=2.7):
        return vf.special.yn(n, x), np.sum(vf.special.kn(np.arange(70) / 20, x))

    y, k = vf.taylor(f, 3, order=0)
    assert y.coefficients[0] == pytest.approx(float(mp.bessely(2, 3)))
    assert k.coefficients[0] == pytest.approx(float(sum(mp.besselk(n // 20, 3) for n in range(70))))


def test_a_real_input_along_a_cut():
    found = vf.taylor(lambda x: vf.special.kv(1, x + 0j), -2, order=0).coefficients[0]
    assert found == pytest.approx(complex(mp.besselk(1, -2)))


def test_polylog_along_its_cut():
    """From below the cut its imaginary part is -pi log(x)."""
    found = vf.taylor(lambda x: S.polylog(2, x + 0j).imag, 2, order=3).coefficients
    assert found == pytest.approx(-np.pi * np.array([np.log(2), 1 / 2, -1 / 8, 1 / 24]))


def test_a_slope_by_the_shape_far_in_the_tail():
    """There the function is 1 to 2,000 digits."""
    found = vf.taylor(lambda a: S.gammainc(a, 5000), 3, 1, precision="mp30").coefficients[1]
    true = -mp.diff(lambda a: mp.gammainc(a, 5000, mp.inf, regularized=True), 3)
    assert abs(number(found) / true - 1) < 1e-25


def test_a_value_that_does_not_converge_fails_only_its_point(cli):
    Path("far.py").write_text(
        "import verifad as vf\nfrom mpmath.libmp import NoConvergence\n"
        "def value(mp, x):\n"
        "    if 1.9 < x < 2.1:\n        raise NoConvergence\n"
        "    return mp.exp(x)\n"
        "g = vf.primitive('g', value, lambda x, y: y)\n"
        "def f(x=1):\n    return g(x)\n"
    )
    cli("scan --model far.py:f --at x=1:3:3 --order 1 --out far.csv")
    rows = [line for line in Path("far.csv").read_text().splitlines() if line[0].isdigit()]
    assert ["does not converge" in row for row in rows] == [False, True, False]


@pytest.mark.parametrize(
    ("f", "at", "expected"),
    [
        (partial(S.hyp1f1, -2, -3), 3, [4.5, 5 / 3, 1 / 6, 0, 0]),
        (partial(S.hyp2f1, -2, -3, -5), 1, [0.1, -0.6, 0.3, 0, 0]),
        (partial(S.hyp2f1, -2, -3, -5), 5, [2.5, 1.8, 0.3, 0, 0]),
    ],
)
def test_a_hypergeometric_polynomial(f, at, expected):
    assert vf.taylor(f, at, 4).coefficients == pytest.approx(expected)


def test_where_scipy_underflows_early():
    scipy = pytest.importorskip("scipy.special")
    found = vf.taylor(lambda x: scipy.kv(1, x), 700, 0).coefficients[0]
    assert abs(found / mp.besselk(1, 700) - 1) < 1e-13


@pytest.mark.parametrize("count", [3, 300])
def test_logsumexp_of_huge_equal_entries(count):
    found = vf.taylor(lambda x: S.logsumexp(x * np.ones(count)) - x, 1e9, 1).coefficients
    assert found == pytest.approx([np.log(count), 0], 1e-8)


def test_logsumexp_at_a_complex_point():
    found = vf.taylor(lambda x: S.logsumexp([x, 2 * x]), 3 + 5j, 1).coefficients
    terms = np.exp([3 + 5j, 6 + 10j])
    assert found == pytest.approx([np.log(terms.sum()), terms @ [1, 2] / terms.sum()])


def test_a_function_of_one_number_takes_any_name_for_it():
    assert vf.taylor(vf.special.j0, 0, 2, wrt="z").derivatives.tolist() == [1, 0, -0.5]


@pytest.mark.parametrize(("weight", "shift"), [(None, 0), (2, np.log(2)), ([1, 2], np.log(3))])
def test_logsumexp_of_a_number(weight, shift):
    series = vf.taylor(lambda x: vf.special.logsumexp(x, b=weight), 0.5, 1)
    assert series.derivatives == pytest.approx([0.5 + shift, 1])
