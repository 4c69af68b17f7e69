"""Integrals whose tail oscillates and falls like a power, against closed forms."""

import random

import numpy as np
import pytest
from closed_forms import assert_covers
from helpers import mp

import verifad as vf
from verifad import cos, exp, inf, integrate, sin
from verifad.constructs.integrals import tails
from verifad.quadrature import windows

PI, slow = mp.pi, pytest.mark.slow


def lorentz(r):
    return integrate(lambda k: cos(k * r) / (1 + k * k), 0, inf)


def falling(r):
    return PI / 2 * mp.exp(-r)


def beats(a):
    return integrate(lambda k: sin(a * k) * sin(2 * k) / k**2, 0, inf)


def on_the_line(f):
    return lambda x: integrate(lambda t: f(t, x), -inf, inf)


def from_zero(f):
    return lambda x: integrate(lambda t: f(t, x), 0, inf)


QUICK = {
    "cosine": (lorentz, "2", 4, falling),
    "moving start": (
        lambda a: integrate(lambda t: cos(t) / t, -inf, a),
        "-2",
        5,
        lambda a: mp.ci(-a),
    ),
    "square": (from_zero(lambda t, r: sin(r * t) ** 2 / t**2), "2", 1, lambda r: PI * r / 2),
    "phase": (
        on_the_line(lambda t, p: cos(2 * t + p) / (1 + t * t)),
        "0.7",
        3,
        lambda p: PI * mp.exp(-2) * mp.cos(p),
    ),
    "equal frequencies": (beats, "2", 0, lambda a: PI),
}
SLOW = {
    "high order": (lorentz, "2", 20, falling),
    "tiny value": (lorentz, "50", 2, falling),
    "constant": (from_zero(lambda t, r: sin(r * t) / t), "2", 1, lambda r: PI / 2),
    "complex": (
        on_the_line(lambda t, r: exp(1j * r * t) / (t - 2 - 0.01j)),
        "1",
        4,
        lambda r: 2j * PI * mp.exp(1j * r * mp.mpc(2, "0.01")),
    ),
    "moving power": (
        from_zero(lambda t, s: sin(t) * t ** (s - 1)),
        "0.5",
        4,
        lambda s: mp.gamma(s) * mp.sin(PI * s / 2),
    ),
    "two frequencies": (
        from_zero(lambda t, a: sin(a * t) * sin(2 * t) / (1 + t * t)),
        "1.3",
        3,
        lambda a: PI / 2 * mp.exp(-2) * mp.sinh(a),
    ),
    "far peak": (
        on_the_line(lambda t, r: cos(r * t) * (1 / (1 + t * t) + exp(-((t - 900) ** 2)))),
        "1",
        2,
        lambda r: 2 * falling(r) + mp.sqrt(PI) * mp.exp(-r * r / 4) * mp.cos(900 * r),
    ),
    "far step": (
        from_zero(lambda t, a: vf.where(t > a, cos(t) / t, 0)),
        "700",
        3,
        lambda a: -mp.ci(a),
    ),
    "moving 0/0": (
        from_zero(lambda t, c: sin(t - c) / (t - c)),
        "2",
        6,
        lambda c: PI / 2 + mp.si(c),
    ),
    "bessel": (
        from_zero(lambda k, r: k * vf.special.j0(k * r) / (1 + k * k)),
        "1.3",
        2,
        lambda r: mp.besselk(0, r),
    ),
    "gradient": (vf.grad(vf.grad(lorentz)), "1", 2, falling),
    "minimum": (
        lambda y: vf.minimize(lambda r: lorentz(r) + y * r, guess=1),
        "0.5",
        3,
        lambda y: -mp.log(2 * y / PI),
    ),
    "nested": (lambda b: integrate(lorentz, 0, b), "2", 2, lambda b: falling(0) - falling(b)),
}


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=slow) for name in SLOW)])
def test_against_a_closed_form(name):
    assert_covers(*(QUICK | SLOW)[name])


@slow
@pytest.mark.parametrize(
    ("options", "digits"),
    [({"precision": "float32"}, 3), ({"precision": "mp30"}, 25), ({"digits": 40}, 40)],
)
def test_other_precisions(options, digits):
    assert_covers(lorentz, "2", 3, falling, digits, **options)


@slow
def test_a_batch_with_a_peak_that_moves():
    places = np.linspace(-300, 300, 7)
    found = vf.taylor(on_the_line(lambda t, c: cos(t) / (1 + (t - c) ** 2)), places, 1)
    assert found.derivatives[0] == pytest.approx(np.pi / np.e * np.cos(places), rel=1e-8)


@slow
def test_poles_at_any_place():
    """The window must not cut through the place where an amplitude has a pole."""
    generator = random.Random(0)
    for _ in range(12):
        c, w = round(10 ** generator.uniform(0, 3), 2), round(10 ** generator.uniform(-1, 1.2), 2)
        f = on_the_line(lambda t, r, c=c, w=w: cos(r * t) / ((t - c) ** 2 + vf.sqrt(w) ** 4))
        c, w = mp.mpf(str(c)), mp.mpf(str(w))
        assert_covers(f, "1", 1, lambda r, c=c, w=w: PI / w * mp.exp(-r * w) * mp.cos(r * c))


@pytest.mark.parametrize(
    ("f", "at", "cause"),
    [
        (from_zero(lambda t, r: sin(r * t)), 1, "does not fall off to 0"),
        (from_zero(lambda t, r: t * sin(r * t)), 1, "does not fall off to 0"),
        (from_zero(lambda t, r: (1e-40 + 1 / (1 + t)) * sin(r * t)), 1, "does not fall off to 0"),
        (from_zero(lambda t, x: (x + 1 / t) * sin(t)), 0, "not valid"),
        (from_zero(lambda t, r: sin(r * t * t)), 1, "linear phases"),
        (from_zero(lambda t, r: sin(r * t) / (1 + (t - 1e7) ** 2)), 1, "100,000 radians"),
        pytest.param(lorentz, 0, "kink", marks=slow),
        pytest.param(beats, 2, "kink", marks=slow),
        pytest.param(from_zero(lambda t, r: sin(r * t) ** 2 / t), 1, "fall off", marks=slow),
    ],
)
def test_refusal(f, at, cause):
    with pytest.raises((vf.UndefinedError, vf.ComputationError), match=cause):
        vf.taylor(f, at, 1)


def test_balls_refuse():
    pytest.importorskip("flint")
    with pytest.raises(vf.ComputationError, match="cannot prove an integral whose tail oscillates"):
        vf.taylor(lorentz, 2, 1, precision="ball30")


@pytest.mark.parametrize(("start", "end"), [(2, inf), (0, 0.5)])
def test_a_logarithmic_tail_is_not_called_divergent(start, end):
    with pytest.raises(vf.ComputationError, match="cannot be computed: it may converge"):
        integrate(lambda t: 1 / (t * vf.log(t) ** 2), start, end)


def is_confirmed(f):
    result = vf.verify(f, 1, 1, backends=["ad"])
    objects = any("independent witness" in row.reason for row in result.rows)
    assert result.ok != objects
    return result.ok and result.witnessed_digits >= 7


@slow
def test_the_witness_confirms_waves_with_a_steady_part():
    assert is_confirmed(from_zero(lambda t, r: sin(r * t) ** 2 / (1 + t * t)))


@slow
def test_the_witness_finds_a_wrong_window(monkeypatch):
    assert is_confirmed(lorentz)
    right = windows.Window.weights
    wrong = lambda *args, **options: right(*args, **options) * 1025 / 1024
    monkeypatch.setattr(windows.Window, "weights", wrong)
    assert not is_confirmed(lorentz)


@slow
def test_the_witness_finds_a_lost_wave(monkeypatch):
    right = tails.waves_of
    monkeypatch.setattr(tails, "waves_of", lambda *args: right(*args)[:1])
    assert not is_confirmed(from_zero(lambda t, r: cos(r * t + 1) / (1 + t * t)))
