"""Proven quadrature. Each ball must hold the closed form, however few the nodes."""

from fractions import Fraction

import numpy as np
import pytest

from verifad.arithmetic import arithmetic_named
from verifad.errors import ComputationError
from verifad.quadrature.demands import Demands
from verifad.quadrature.terms import Terms
from verifad.quadrature.trapezoid import Failure

arb = pytest.importorskip("flint").arb
panels = pytest.importorskip("verifad.quadrature.panels")

BITS, MOST_ROUNDS = 60, 300


@pytest.fixture
def balls():
    with (arithmetic := arithmetic_named("ball50")).active():
        yield arithmetic


def adapt(balls, f, infinite=False):
    """The balls of all rounds, and the last verdict."""
    rule, found = panels.Panels(Demands(arithmetic=balls, bits=BITS), infinite, 0), []
    for _ in range(MOST_ROUNDS):
        nodes, weights = rule.samples()
        values = f(nodes)
        found.append(rule.total(values * weights, 0)[0])
        terms = Terms(balls, [values[None, None]])
        terms.exact_start = True
        if verdict := rule.review(terms, BITS):
            return found, verdict
    pytest.fail("the panels never settled")


def test_halves_share_their_middle_and_keep_the_degree():
    left, right = panels.Panel(Fraction(1), Fraction(2), 12).halves()
    assert (left.low, left.high, right.low, right.high) == (1, 1.5, 1.5, 2)
    assert left.degree == right.degree == 12


@pytest.mark.parametrize("degree", [2, 4, 8])
def test_the_bound_holds_and_is_sharp_for_the_first_polynomial_that_a_rule_misses(balls, degree):
    """On the ellipse, Chebyshev's T_k is at most (RHO**k + RHO**-k) / 2."""
    k, (x, weights) = 2 * degree, np.polynomial.legendre.leggauss(degree)
    error = abs(weights @ np.cos(k * np.arccos(x)) - 2 / (1 - k * k))
    bound = float(panels.panel_bound(arb(1), degree)) * (panels.RHO**k + panels.RHO**-k) / 2
    assert error < bound < 2 * error


INTEGRALS = {
    "entire": (lambda b, u: b.call("exp", u), False, lambda: arb(1).exp() - 1),
    "waves": (lambda b, u: b.call("cos", u * 30), False, lambda: arb(30).sin() / 30),
    "beside a pole": (lambda b, u: 1 / (u * 100 + 1), False, lambda: arb(101).log() / 100),
    "a singular start": (lambda b, u: b.call("sqrt", u), False, lambda: arb(2) / 3),
    "exponential decay": (lambda b, u: u * b.call("exp", -u), True, lambda: arb(1)),
    "a power's decay": (lambda b, u: 1 / ((u + 1) * (u + 1) * (u + 1)), True, lambda: arb(1) / 2),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_every_round_encloses_the_integral_and_the_last_is_narrow(balls, name):
    f, infinite, true = INTEGRALS[name]
    found, verdict = adapt(balls, lambda u: f(balls, u), infinite)
    assert verdict is True
    assert all(ball.contains(true()) for ball in found if ball.is_finite())
    assert found[-1].rad() < 2.0 ** (8 - BITS)


@pytest.mark.parametrize(
    ("f", "infinite", "cause"),
    [
        (lambda b, u: 1 / (u * 3 - 1), False, "not analytic on the whole range"),
        (lambda b, u: b.call("log", u * 2 - 1), False, "not finite"),
        (lambda b, u: 1 / (u + 1), True, "no bound on the integrand's decay"),
    ],
    ids=["a pole", "undefined in part", "divergent"],
)
def test_a_refusal_names_its_cause(balls, f, infinite, cause):
    found, verdict = adapt(balls, lambda u: f(balls, u), infinite)
    assert isinstance(verdict, Failure)
    assert isinstance(verdict.error, ComputationError)
    assert cause in str(verdict.error)
    assert not any(ball.is_finite() for ball in found)


def test_an_integral_inside_an_integral_is_refused(balls):
    rule = panels.Panels(Demands(arithmetic=balls, bits=BITS), False, 0)
    nested = np.broadcast_to(rule.samples()[1], (1, 2, len(rule.samples()[1])))
    with pytest.raises(ComputationError, match="an integral inside an integral"):
        rule.total(nested, 2)
