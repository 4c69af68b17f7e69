"""Minima and roots: the ordinary ones are found, and those that rounding made are refused."""

import numpy as np
import pytest
from helpers import by_differences, mp, worst_error

import verifad as vf

# The function, the point, the order, and a closed form.
VALUES = {
    "a valley beside a deeper one": (
        lambda x: vf.minimize(lambda y: -vf.cos(y) - x * y, guess=101.9),
        "0.2",
        2,
        lambda x: 32 * mp.pi + mp.asin(x),
    ),
    "a saddle with no curvature along the axes": (
        lambda x: vf.minimize(lambda a, b: a**4 + b**4 - 4 * x * a * b, guess=(0, 0))[0] ** 2,
        "2",
        2,
        lambda x: x,
    ),
    "an order that float64 gets wrong": (
        lambda x: vf.minimize(lambda y: (y * y - x) ** 2 + 1e-25 * y + 1, starts=[1, -1]),
        "2",
        2,
        lambda x: -mp.sqrt(x),
    ),
    "next to a 0/0": (
        lambda y: vf.solve(lambda x: 1 / vf.tanh(x) - 1 / x - y, guess=1),
        "1e-9",
        1,
        lambda y: 3 * y + 9 * y**3 / 5,
    ),
    "far out in a tail": (
        lambda x: vf.solve(lambda y: vf.erf(y) - 1 + x, bracket=(0, 20)),
        "1e-30",
        1,
        lambda x: mp.findroot(lambda y: mp.log(mp.erfc(y) / x), 8),
    ),
    "a system that only float64 finds singular": (
        lambda x: vf.solve(lambda u, v: (u + v - x, u + (1 + x * 1e-17) * v - 1), guess=(0, 0))[1],
        "2",
        1,
        lambda x: (1 - x) / x * 10**17,
    ),
    "a bracket around a 0/0": (
        lambda x: vf.solve(lambda y: (y - 1) / vf.log(y) - x, bracket=(0.5, 3)),
        "1",
        2,
        lambda x: 2 * x - 1 + 2 * (x - 1) ** 2 / 3,
    ),
    "a long, curved valley": (
        lambda x: vf.minimize(lambda a, b: (x - a) ** 2 + 1e4 * (b - a * a) ** 2, guess=(-1.2, 1))[
            1
        ],
        "1",
        2,
        lambda x: x * x,
    ),
    "a flat maximum as the guess": (
        lambda x: vf.minimize(lambda y: y**6 - x * y**4, guess=0) ** 2,
        "1",
        2,
        lambda x: 2 * x / 3,
    ),
    "a guess on a step": (
        lambda x: vf.solve(
            lambda q: (
                vf.integrate(lambda t: vf.where(t < q, vf.exp(-t * t), 0), -vf.inf, vf.inf) - x
            ),
            guess=0,
        ),
        "1.2",
        1,
        lambda x: mp.erfinv(2 * x / mp.sqrt(mp.pi) - 1),
    ),
    "a tie that only float64 sees": (
        lambda a: vf.where(1 + vf.exp(-a) > 1, a, 2 * a),
        "200",
        1,
        lambda a: a,
    ),
}


@pytest.mark.parametrize(("f", "at", "order", "closed_form"), VALUES.values(), ids=VALUES)
def test_value(f, at, order, closed_form):
    expected = by_differences(closed_form, at, order, 30)
    assert worst_error(vf.taylor(f, at, order).coefficients, expected) < 1e-8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: vf.minimize(lambda y: (y * y - y - 0.7) ** 2, starts=[-1, 2]), "equally low"),
        (
            lambda: vf.minimize(lambda y: vf.minimum(abs(y) - 1, (y - 3) ** 2), starts=[0.2, 3]),
            "kink",
        ),
        (
            lambda: vf.solve(
                lambda x, y: (0.1 * x + 0.3 * y - 1, 0.7 * x + 2.1 * y - 7), guess=(1, 0.3)
            ),
            "singular",
        ),
        (lambda: vf.solve(lambda y: vf.where(y > 0.5, y + 1, y - 5), bracket=(-3, 3)), "no root"),
    ],
)
def test_a_plain_call_is_refused(call, cause):
    with pytest.raises((vf.UndefinedError, vf.ComputationError), match=cause):
        call()


@pytest.mark.slow
def test_an_integrand_that_cancels_at_the_root():
    def excess(a, b):
        return vf.integrate(
            lambda k: k * (vf.logistic(a / 3 - b - k) - vf.logistic(b - a / 3 - k)), 0, vf.inf
        )

    series = vf.taylor(lambda a: vf.solve(lambda b: excess(a, b), guess=0.1), [0, 1], 1)
    assert series.derivatives[1] == pytest.approx(1 / 3, rel=1e-12)


def njl_pressure(B, S, T=0.25):
    """Three flavours, in units of the cut-off. B and S are chemical potentials over T."""

    def omega(*phi):
        phi, mu = np.array(phi), T * np.array([B / 3, B / 3, B / 3 - S])
        mass = [0.009, 0.009, 0.234] - 7.34 * phi + 24.72 * np.roll(phi, 1) * np.roll(phi, 2)

        def thermal(p):
            energy = np.sqrt(p**2 + mass**2)
            return p**2 * np.sum(vf.softplus((mu - energy) / T) + vf.softplus((-mu - energy) / T))

        vacuum = vf.integrate(lambda p: p**2 * np.sum(np.sqrt(p**2 + mass**2)), 0, 1)
        quarks = 3 * (vacuum + T * vf.integrate(thermal, 0, vf.inf)) / vf.pi**2
        return 3.67 * np.sum(phi**2) - 49.44 * np.prod(phi) - quarks

    return -omega(*vf.minimize(omega, guess=(-0.05, -0.05, -0.075)))


@pytest.mark.slow
def test_strangeness_neutrality():
    """No strange quarks are in excess where their chemical potential is 0, so S = B / 3."""
    neutral = vf.taylor(lambda B: vf.solve(vf.grad(lambda S: njl_pressure(B, S)), guess=0.1), 1, 3)
    assert neutral.coefficients == pytest.approx([1 / 3, 1 / 3, 0, 0], rel=1e-12, abs=1e-12)
