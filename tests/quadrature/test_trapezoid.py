"""The adaptive trapezoid rule, on integrals in closed form."""

import math

import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.errors import ComputationError, RoundedEndError, UnresolvedError
from verifad.quadrature.demands import CrowdedError, Demands
from verifad.quadrature.features import Features
from verifad.quadrature.rules import Rule
from verifad.quadrature.terms import Terms
from verifad.quadrature.trapezoid import Failure, Quadrature

BITS, MOST_ROUNDS = 50, 60
FINITE, HALF_LINE = Rule.probe(False), Rule.probe(True)


def quadrature_from(rule, foldable=False, **demands):
    return Quadrature(Demands(**{"arithmetic": FLOAT64, "bits": BITS} | demands), rule, foldable)


def terms_of(quadrature, f, **facts):
    """`f` gives one row for each lane, or just one."""
    values = np.array(f(quadrature.samples()[0]), ndmin=3)
    terms = Terms(quadrature.demands.arithmetic, [values])
    vars(terms).update({"exact_start": True} | facts)
    return terms


def adapt(quadrature, f, **facts):
    """The integrals by lane, or the failure."""
    bits = quadrature.demands.bits
    with quadrature.demands.arithmetic.active():
        for _ in range(MOST_ROUNDS):
            terms, weights = terms_of(quadrature, f, **facts), quadrature.samples()[1]
            verdict = quadrature.accepts(terms, bits) or quadrature.review(terms, bits)
            if isinstance(verdict, Failure):
                return verdict
            if verdict:
                return quadrature.total(terms.blocks[0][0] * weights, 1)[:, 0]
    pytest.fail("the rule never settled")


@pytest.mark.parametrize(
    ("rule", "f", "expected"),
    [
        (FINITE, lambda u: np.cos(80 * u) + 1, math.sin(80) / 80 + 1),
        (FINITE, lambda u: u**-0.8, 5),
        (FINITE, lambda u: 1 / (1 + (50 * u - 20) ** 2), (math.atan(30) + math.atan(20)) / 50),
        (FINITE, lambda u: u / np.expm1(u) + u / 2 - u / 2 / np.tanh(u / 2) + 1, 1),
        (HALF_LINE, lambda u: u**3 / np.expm1(u), math.pi**4 / 15),
        (HALF_LINE, lambda u: (1 + u) ** -1.5, 2),
        (Rule.gauss_probe(), np.exp, math.e - 1),
        (Rule.gauss_probe(), np.log, -1),
    ],
)
def test_it_reaches_the_bits_asked_for(rule, f, expected):
    assert adapt(quadrature_from(rule), f) == pytest.approx([expected], rel=1e-14)


@settings(max_examples=15)
@given(st.lists(st.floats(-6, 6), min_size=1, max_size=3), st.floats(0.3, 8))
def test_gamma_integrals_of_any_scales_share_a_rule(decades, power):
    scales = 10.0 ** np.array(decades)[:, None]
    f = lambda u: np.exp((power - 1) * np.log(u / scales) - u / scales)
    found = adapt(quadrature_from(HALF_LINE), f)
    assert found == pytest.approx(math.gamma(power) * scales[:, 0], rel=1e-13, abs=0)


def test_a_high_precision():
    arithmetic = mpfr_with(210)
    quadrature = quadrature_from(HALF_LINE, arithmetic=arithmetic, bits=200)
    [value] = adapt(quadrature, lambda u: 2 / (1 + u * u))
    with arithmetic.active():
        assert abs(value - gmpy2.const_pi()) < gmpy2.exp2(-195)


def test_folding_saves_nodes_on_an_even_integrand():
    plain, folded = quadrature_from(HALF_LINE), quadrature_from(HALF_LINE, foldable=True)
    for quadrature in (plain, folded):
        assert adapt(quadrature, lambda u: 1 / np.cosh(u)) == pytest.approx([np.pi / 2], rel=1e-14)
    assert folded.rule.size < plain.rule.size


def test_folding_is_undone_for_a_kink_at_zero():
    quadrature = quadrature_from(HALF_LINE, foldable=True)
    assert adapt(quadrature, lambda u: np.exp(-abs(u))) == pytest.approx([1], rel=1e-14)
    assert not quadrature.rule.folded


def test_a_rule_fitted_to_more_bits_gives_them():
    quadrature, arithmetic = quadrature_from(FINITE), mpfr_with(140)
    adapt(quadrature, lambda u: 4 / (1 + u * u))
    wider = quadrature_from(quadrature.fitted(120, 0), arithmetic=arithmetic)
    with arithmetic.active():
        u, weights = wider.samples()
        assert abs((4 / (1 + u * u) * weights).sum() - gmpy2.const_pi()) < gmpy2.exp2(-115)


@pytest.mark.parametrize(
    ("rule", "f", "facts", "kind", "cause"),
    [
        (FINITE, lambda u: 1 / u, {}, UnresolvedError, "does not fall off fast enough"),
        (HALF_LINE, lambda u: 1 / (1 + u), {}, UnresolvedError, "does not fall off fast enough"),
        (FINITE, lambda u: 1 / (u - 0.3), {}, ComputationError, "may have a pole"),
        (FINITE, lambda u: np.sqrt(abs(u - 0.5) - 0.2), {}, UnresolvedError, "is not finite"),
        (FINITE, lambda u: u**-0.5, {"exact_start": False}, RoundedEndError, "singular at an end"),
        (HALF_LINE, lambda u: np.sin(u) / u, {"oscillates": True}, ComputationError, "oscillates"),
    ],
)
def test_a_refusal_names_its_cause_and_restores_the_rule(rule, f, facts, kind, cause):
    quadrature = quadrature_from(rule, budget=5000)
    failure = adapt(quadrature, f, **facts)
    assert isinstance(failure.error, kind)
    assert cause in str(failure.error)
    assert quadrature.rule == rule


def test_a_refusal_names_its_lanes():
    failure = adapt(quadrature_from(FINITE), lambda u: [u, 1 / u, u**-0.5])
    assert failure.lanes.tolist() == [False, True, False]


def test_rounding_noise_is_refused_unless_its_accuracy_will_do():
    size, generator = 1e-6, np.random.default_rng(0)
    noisy = lambda u: 1 + size * generator.uniform(-1, 1, len(u))
    noise = lambda: np.log2([[size]])
    failure = adapt(quadrature_from(FINITE), noisy, noise=noise)
    assert isinstance(failure.error, UnresolvedError)
    assert "rounding" in str(failure.error)
    found = adapt(quadrature_from(FINITE), noisy, noise=noise, accepts_noise=True)
    assert found == pytest.approx([1], abs=size)


def test_a_batch_past_its_budget_asks_for_fewer_points():
    with pytest.raises(CrowdedError):
        adapt(quadrature_from(FINITE, budget=100, batched=True), lambda u: np.cos(300 * u))


def test_a_peak_between_the_nodes_counts_once_it_is_seen():
    width, quadrature = 1e-5, quadrature_from(FINITE)
    f = lambda u: 1 + np.exp(-(((u - 0.3) / width) ** 2)) / width
    assert adapt(quadrature, f) == pytest.approx([1])
    peak = Features(np.array([0.3]), np.array([width]))
    with FLOAT64.active():
        assert quadrature.see(quadrature.rule, peak, terms_of(quadrature, f)) is False
    assert adapt(quadrature, f) == pytest.approx([1 + math.sqrt(math.pi)], rel=1e-10)


def test_a_peak_too_narrow_to_locate_is_refused():
    quadrature, peak = quadrature_from(FINITE), Features(np.array([0.3]), np.array([np.nan]))
    with FLOAT64.active():
        failure = quadrature.see(FINITE, peak, terms_of(quadrature, np.exp))
    assert isinstance(failure.error, ComputationError)
    assert "too narrow to locate" in str(failure.error)
