"""Inputs that have no answer, and the cause that each refusal names."""

from fractions import Fraction

import pytest

import verifad as vf


def kink_below(x):
    return lambda y: vf.minimum((y - x) ** 2, abs(y - 4) - 1e-8)


def wells(x, square):
    return lambda y: ((y - x) ** 2 - square) ** 2


REFUSALS = [
    (lambda x: abs(x * x - 0.01), "0.1", 1, "kink"),
    (lambda x: vf.sin(x) / x**2, "0", 2, "division by zero"),
    (lambda x: abs(x) ** 3, "0", 3, "kink"),
    (lambda x: x * abs(x), "0", 2, "kink"),
    (lambda x: vf.sqrt(x * x), "0", 1, "branch point"),
    (lambda x: vf.where(x == 0, 5, vf.sin(x) / x), "0", 4, "kink"),
    (lambda x: vf.where(x > 0, 1, 0), "0", 1, "kink"),
    (lambda x: vf.maximum(vf.sin(x), x), "0", 3, "kink"),
    (lambda x: x**x, "0", 1, "branch point"),
    (lambda x: x ** Fraction(1, 3), "-8", 1, "not defined"),
    (lambda x: vf.acos(x), "1", 1, "branch point"),
    (lambda x: vf.atanh(x), "1", 0, "not defined"),
    (lambda x: vf.hypot(x, x), "0", 1, "branch point"),
    (lambda x: vf.atan2(x, -1), "0", 1, "branch cut"),
    (lambda x: vf.atan2(x, x), "0", 1, "branch point"),
    (lambda x: vf.loggamma(x), "-3", 1, "not defined"),
    (lambda x: vf.sqrt(-1 + 1j * x), "0", 1, "branch cut"),
    (lambda x: vf.sqrt(x - 1j * (x + 4) ** 4), "-4", 2, "branch cut"),
    (lambda x: abs(1 + x), "1j", 2, "not analytic"),
    (lambda x: (x * 1j).real, "1j", 2, "not analytic"),
    (lambda x: vf.solve(lambda y: y * y - 2 * y + 1 - x, guess=2), "0", 1, "singular"),
    (lambda x: vf.solve(lambda y: 1 - vf.cos(y) - x, guess=1), "0", 1, "singular"),
    (lambda x: vf.solve(lambda y: y**3 - x, guess=1), "0", 1, "singular"),
    (lambda x: vf.solve(lambda y: vf.exp(y) + x, guess=0), "0", 1, "root"),
    (lambda x: vf.solve(lambda y: 1 / (y - x), bracket=(0, 1)), "0.3", 1, "root"),
    (lambda x: vf.solve(lambda y: vf.tan(y) - x, bracket=(1, 2)), "0.3", 1, "root"),
    (lambda x: vf.solve(lambda y: vf.where(y > x, 1, -1), bracket=(0, 1)), "0.3", 1, "root"),
    (
        lambda x: vf.solve(lambda a, b: (a + b - x, 2 * a + 2 * b - 2 * x), guess=(1, 1))[0],
        "2",
        1,
        "singular",
    ),
    (lambda x: vf.minimize(lambda y: (y - x) ** 4, guess=0), "1", 1, "singular"),
    (lambda x: vf.minimize(lambda y: -((y - x) ** 2), guess=0), "1", 1, "no minimum"),
    (
        lambda x: vf.minimize(lambda y: (y * y - 1) ** 2 + x * y, starts=[-1, 1]),
        "0",
        1,
        "equally low",
    ),
    (lambda x: vf.minimize(lambda y: abs(y - x), guess=0), "1", 1, "kink|minimum"),
    (lambda x: vf.minimize(lambda y: (y - x) ** 2 * abs(y - 4), starts=[0.5, 4.3]), "1", 1, "kink"),
    (lambda x: vf.minimize(lambda y: (y - x) ** 2 * abs(y), starts=[0.9, -0.3]), "1", 1, "kink"),
    *(
        (lambda x, s=start: vf.minimize(kink_below(x), starts=[0.5, s]), "1", 1, "kink")
        for start in (4, 4.3)
    ),
    (lambda x: vf.minimize(wells(x, 1), starts=[x - 2, x + 2]), "1e9", 1, "equally low"),
    (lambda x: vf.minimize(wells(x, 1e-16), starts=[0, 2]), "1", 1, "equally low"),
    (
        lambda x: vf.integrate(lambda t: vf.exp(1j * x * t * t) / (1 + t), 0, vf.inf),
        "1",
        1,
        "oscil",
    ),
    (lambda x: vf.grad(vf.log)(x), "-1", 1, "not defined"),
    (lambda x: vf.integrate(lambda t: t**x, 0, 1), "-1", 1, "does not converge"),
    (lambda x: vf.integrate(lambda t: vf.sqrt((t - x) ** 2), 0, 1), "0.3", 2, "moves with"),
    (lambda x: vf.integrate(lambda t: 1 / (t - x), 0, 1), "0.3", 1, "does not converge"),
    (lambda x: vf.integrate(lambda t: 1 / (t - x), -1, 1), "0", 0, "does not converge"),
    (lambda x: vf.integrate(lambda t: vf.sin(x * t), 0, vf.inf), "1", 1, "oscillates"),
    (lambda x: vf.integrate(lambda t: vf.log(t - x), 0, 1), "0.5", 1, "not defined"),
    (lambda x: vf.integrate(lambda t: x, 0, vf.inf), "1", 1, "does not converge"),
    (
        lambda x: vf.integrate(lambda t: x / (x * x + t * t), 0, 1),
        "0",
        1,
        "does not converge|integral",
    ),
    (lambda x: abs(vf.solve(lambda y: vf.cos(y) + y - 1 - x, guess=0.3)), "0", 1, "kink"),
    (lambda x: abs(vf.integrate(lambda t: vf.cos(t) + x, 0, vf.pi)), "0", 1, "kink"),
    (lambda x: abs(vf.integrate(vf.exp, 0, 1) + 1 - vf.exp(1) + x), "0", 1, "kink"),
    (vf.exp, "800", 1, "outside the range"),
    (vf.exp, "-800", 1, "outside the range"),
    (lambda x: x * x, "1e-200", 0, "outside the range"),
    (vf.exp, "-1e12", 1, "underflows"),
]


@pytest.mark.parametrize(("f", "at", "order", "cause"), REFUSALS)
def test_refusal(f, at, order, cause):
    with pytest.raises((vf.UndefinedError, vf.ComputationError), match=cause):
        vf.taylor(f, at, order)
