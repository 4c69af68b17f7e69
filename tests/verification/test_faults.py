"""Faults planted in what the reference shares with the backends, and in the backends."""

from dataclasses import replace
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from helpers import kepler

import verifad as vf
from verifad.arithmetic import mpfr
from verifad.constructs.integrals.integral import Integral
from verifad.constructs.roots.system import System
from verifad.engine import execution
from verifad.evaluation import integrals
from verifad.expression.graph import constant
from verifad.expression.operations import RECORDS
from verifad.quadrature import trapezoid
from verifad_ad import Online
from verifad_differences import ThreePoint

WITNESS = "differs from that of an independent witness"


def reasons(f, at, order=3, backend="ad"):
    result = vf.verify(f, at, order, backends=[backend])
    assert result.ok == all(row.verdict != "disagree" for row in result.rows)
    return " ".join({row.reason for row in result.rows if row.verdict == "disagree"})


def off(share):
    return constant(1 + Fraction(share))


@pytest.mark.parametrize("share", ["1e-2", "1e-12"])
@pytest.mark.parametrize(
    ("f", "at"),
    [
        (lambda x: vf.grad(vf.atan)(x), 2),
        (lambda x: vf.grad(lambda y: vf.atan(y) ** 2)(x), 0),
        (lambda x: vf.minimize(lambda y: y * y - x * vf.atan(y), guess=1), 2),
        (lambda x: vf.integrate(lambda t: vf.grad(vf.atan)(x * t), 0, 1), 2),
        (lambda x: 1e6 + vf.grad(vf.grad(vf.atan))(x), 2),
    ],
    ids=["grad", "at a symmetric point", "minimize", "in an integral", "beside a large term"],
)
def test_a_wrong_derivative_rule(monkeypatch, f, at, share):
    right = RECORDS["atan"]
    wrong = replace(right, partials=lambda v, x: (right.partials(v, x)[0] * off(share),))
    monkeypatch.setitem(RECORDS, "atan", wrong)
    assert reasons(f, at)
    assert vf.verify(f, at, 1, backends=["ad"]).witnessed_digits < 20


def test_a_wrong_reverse_rule_for_a_root(monkeypatch):
    assert not reasons(vf.grad(kepler), "0.3")
    right = System.pullback
    wrong = lambda *args: [(x, slope * off("1e-9")) for x, slope in right(*args)]
    monkeypatch.setattr(System, "pullback", wrong)
    assert WITNESS in reasons(vf.grad(kepler), "0.3")


def test_a_wrong_function_value(monkeypatch):
    monkeypatch.setitem(mpfr._REAL, "erf", lambda x: gmpy2.erf(x) + gmpy2.mpfr(2) ** -40)
    assert WITNESS in reasons(lambda x: x * vf.erf(x), 1)


INTEGRALS = {
    "finite": lambda x: vf.integrate(lambda t: vf.exp(x * t), 0, 2),
    "infinite": lambda x: vf.integrate(lambda t: vf.exp(-x * t * t), 1, vf.inf),
    "narrow": lambda x: vf.integrate(lambda t: vf.exp(-x * 1e8 * (t - 37) ** 2), 0, 100),
    "kinked": lambda x: vf.integrate(lambda t: abs(t - x), 0, 3),
    "singular": lambda x: vf.integrate(lambda t: vf.cos(x * t) / vf.sqrt(2 - t), 0, 2),
    "solved": lambda x: vf.solve(lambda y: vf.integrate(lambda t: t**y, 0, 2) - 3 * x, guess=2),
    "nested": lambda x: vf.integrate(lambda s: vf.integrate(lambda t: (s + t) * x * x, 0, 2), 0, 2),
}


@pytest.mark.parametrize("f", INTEGRALS.values(), ids=INTEGRALS)
def test_wrong_weights(monkeypatch, f):
    right = trapezoid.samples

    def wrong(rule, arithmetic):
        nodes, weights = right(rule, arithmetic)
        return nodes, weights + weights / 100

    monkeypatch.setattr(trapezoid, "samples", wrong)
    monkeypatch.setattr(execution, "available", lambda: False)
    assert WITNESS in reasons(f, 1, 2)


def test_a_wrong_width(monkeypatch):
    right = Integral.width.fget
    monkeypatch.setattr(Integral, "width", property(lambda of: right(of) * off("1e-10")))
    assert WITNESS in reasons(INTEGRALS["finite"], 1)


def test_a_peak_that_the_engine_loses(monkeypatch):
    monkeypatch.setattr(integrals.Integrals, "_survey", lambda *args: args[-1])
    two_wells = lambda b: vf.integrate(
        lambda t: vf.exp(-b * ((t - 1) * (t - 10)) ** 2), -vf.inf, vf.inf
    )
    assert vf.taylor(two_wells, 1, 0).coefficients[0] < 0.2
    assert reasons(two_wells, 1, 1)


@pytest.mark.parametrize("limbs", [1, 4], ids=["the working precision", "the reference"])
def test_a_fault_in_the_compiled_path_alone(monkeypatch, compiled, limbs):
    from verifad.compiler.results import Results

    right = Results.numbers

    def wrong(self, key):
        numbers = right(self, key)
        return numbers + numbers / 10**9 if self.arithmetic.limbs == limbs else numbers

    monkeypatch.setattr(Results, "numbers", wrong)
    assert reasons(lambda x: vf.exp(x) / (1 + x), 1)


def backend(change, base=Online):
    class Planted(base):
        name, vectorised = "planted", False

        def expand(self, problem):
            answer = super().expand(problem)
            return replace(answer, **change(problem, answer.coefficients))

    return Planted()


@pytest.mark.parametrize("base", [Online, ThreePoint])
@pytest.mark.parametrize(
    ("parts", "bits"), [(20, 53), (20, 64), (20, 160), (20, 256), (10**9, 100)]
)
def test_rounding_that_does_not_scale(base, parts, bits):
    def change(problem, values):
        return {"coefficients": values + values / parts * (problem.bits <= bits), "error": None}

    if base is Online or (parts == 20 and bits < 200):
        assert reasons(kepler, "0.3", 2, backend(change, base))
    assert not reasons(kepler, "0.3", 8, backend(lambda *_: {"error": None}, base))


@pytest.mark.parametrize("estimate", [np.nan, np.inf])
def test_an_estimate_that_says_nothing_excuses_nothing(estimate):
    def change(problem, values):
        wrong = values + values / 20 * (problem.bits <= 53)
        return {"coefficients": wrong, "error": np.full(values.shape, estimate)}

    assert "unit roundoff" in reasons(vf.exp, 1, 2, backend(change))


def test_zeros_with_a_tiny_estimate():
    def change(problem, values):
        zeros = {"coefficients": values * 0, "error": np.full(values.shape, 1e-30)}
        return zeros if problem.bits <= 53 else {}

    assert "own estimate" in reasons(vf.exp, 1, 3, backend(change))


def test_nothing_but_nan():
    planted = backend(lambda _, values: {"coefficients": np.full(values.shape, np.nan)})
    assert "NaN" in reasons(vf.exp, 1, 3, planted)


def test_a_stale_model():
    rate = [2]
    model = vf.Model("decay", lambda t=0: vf.exp(-rate[0] * t), wrt="t")
    assert vf.taylor(model, 0, 1).coefficients[1] == -2
    rate[0] = 3
    assert float(vf.verify(model, 0, 1).rows[0].reference) == -3
    assert vf.taylor(model, 0, 1).coefficients[1] == -3
