"""The double-exponential maps and their nodes, on integrals in closed form."""

import math
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.quadrature.rules import Rule, log_stretch, samples, sorted_nodes

FINITE = Rule(False, -4.5, 4.5, 1 / 16)
HALF_LINE = Rule(True, -5, 17, 1 / 8)
FOLDED = Rule(True, 0, 4, 1 / 16, folded=True)
CUT = Rule(False, -18, 18, 1 / 4, cuts=(0.25, 0.75))
CUT_HALF_LINE = Rule(True, -18, 18, 1 / 4, cuts=(3.0,))


def integral(rule, f, arithmetic=FLOAT64):
    with arithmetic.active():
        nodes, weights = samples(rule, arithmetic)
        return (f(nodes) * weights).sum()


@pytest.mark.parametrize(
    ("rule", "f", "expected"),
    [
        (FINITE, np.exp, math.e - 1),
        (FINITE, lambda u: np.log(u) / np.sqrt(u), -4),
        (HALF_LINE, lambda u: np.exp(-u) / np.sqrt(u), math.sqrt(math.pi)),
        (HALF_LINE, lambda u: 1 / (1 + u * u), math.pi / 2),
        (HALF_LINE._replace(shift=20), lambda u: np.exp(-u / 1e9), 1e9),
        (FOLDED, lambda u: np.exp(-u * u), math.sqrt(math.pi) / 2),
        (CUT, lambda u: abs(u - 0.25) + (u > 0.75), 9 / 16),
        (CUT_HALF_LINE, lambda u: np.exp(-abs(u - 3)), 2 - math.exp(-3)),
        (Rule.gauss_probe().finer(2), np.cos, math.sin(1)),
        (Rule.counting(11), np.square, 385),
    ],
)
def test_each_map_on_what_it_is_made_for(rule, f, expected):
    assert integral(rule, f) == pytest.approx(expected, rel=1e-14)


def test_halving_the_step_doubles_the_digits():
    arithmetic, digits = mpfr_with(700), []
    for step in (1 / 8, 1 / 16, 1 / 32):
        value = integral(Rule(False, -6, 6, step), lambda u: 4 / (1 + u * u), arithmetic)
        with arithmetic.active():
            digits.append(float(-gmpy2.log10(abs(value - gmpy2.const_pi()))))
    assert digits[0] > 15
    assert digits[1:] == pytest.approx([2 * digits[0], 2 * digits[1]], rel=0.15)


@pytest.mark.parametrize("rule", [FINITE, HALF_LINE, FOLDED, CUT, CUT_HALF_LINE])
def test_the_nodes_ascend_and_are_the_same_in_a_high_precision(rule):
    nodes = sorted_nodes(rule)
    assert len(nodes) == rule.size
    assert (np.diff(nodes) >= 0).all()
    with (arithmetic := mpfr_with(100)).active():
        assert samples(rule, arithmetic)[0].astype(float) == pytest.approx(nodes, rel=1e-12, abs=0)


def test_no_node_lies_in_the_middle_of_the_range():
    assert abs(sorted_nodes(Rule.probe(False)) - 0.5).min() > 0.01


@pytest.mark.parametrize("rule", [FINITE, HALF_LINE, FOLDED, CUT, HALF_LINE._replace(shift=-7)])
@pytest.mark.parametrize("log_gap", [-12, -1, 3, 40])
def test_position_of_inverts_log_gap(rule, log_gap):
    assert rule.log_gap_at(rule.position_of(log_gap)) == pytest.approx(log_gap, abs=0.05)


def test_on_the_half_line_log_gap_is_log_u_and_log_stretch_its_slope():
    s, step = HALF_LINE.positions, 1e-6
    assert HALF_LINE.log_gap(s) == pytest.approx(np.log(sorted_nodes(HALF_LINE)))
    slope = (HALF_LINE.log_gap(s + step) - HALF_LINE.log_gap(s - step)) / (2 * step)
    assert np.exp2(log_stretch(HALF_LINE)) == pytest.approx(slope)


@settings(max_examples=30)
@given(st.floats(1, 1000))
def test_a_finer_step_has_five_bits_and_spans_the_same_range(factor):
    rule = FINITE.finer(factor)
    assert 15 / 16 < rule.step * factor / FINITE.step <= 1
    assert Fraction(rule.step).numerator < 2**5
    assert rule.positions[0] <= FINITE.low < rule.positions[1]
    assert rule.positions[-2] < FINITE.high <= rule.positions[-1]


def test_centring_keeps_the_range():
    moved = HALF_LINE.centred(9.3, 20)
    assert (moved.shift, moved.knee) == (9, 20)
    ends = [rule.log_gap(np.array([rule.low, rule.high])) for rule in (HALF_LINE, moved)]
    assert ends[1] == pytest.approx(ends[0], rel=1e-3)
