import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.stepping.curves import Curves
from verifad.stepping.radau import tableau


def test_three_stages_are_the_known_rule():
    root, rule = np.sqrt(6), tableau(3, FLOAT64)
    assert rule.points == pytest.approx([0, (4 - root) / 10, (4 + root) / 10, 1], abs=1e-15)
    last = [(16 - root) / 36, (16 + root) / 36, 1 / 9]
    assert rule.weights.entries[-1] == pytest.approx(last, abs=1e-15)


@settings(max_examples=10)
@given(st.integers(0, 11), st.integers(-5000, 5000))
def test_powers_are_integrated_and_halved_in_any_range(degree, exponent):
    with (arithmetic := mpfr_with(150)).active():
        rule, unit = tableau(12, arithmetic), gmpy2.exp2(exponent)
        powers = (-unit * rule.points**degree)[:, None]
        integrals = -(rule.weights @ powers[1:])[:, 0] / unit * (degree + 1)
        assert abs(integrals - rule.points[1:] ** (degree + 1)).max() < 2.0**-140
        halved = -(rule.halves[1] @ powers)[:, 0] / unit
        assert abs(halved - ((1 + rule.points) / 2) ** degree).max() < 2.0**-140


def test_a_vector_without_a_value_leaves_the_others_alone():
    with (arithmetic := mpfr_with(150)).active():
        vectors = arithmetic.array(np.ones((12, 2)))
        vectors[3, 0] = arithmetic.nan()
        ends = (tableau(12, arithmetic).weights @ vectors)[-1]
        assert gmpy2.is_nan(ends[0])
        assert abs(ends[1] - 1) < 2.0**-140


def test_zeros_and_extrema_of_a_curve():
    rule = tableau(24, FLOAT64)
    curves = Curves.through(rule, np.cos(5 * rule.rough_points)[None])
    assert curves.zeros()[1] == pytest.approx([np.pi / 10, 3 * np.pi / 10], abs=1e-13)
    assert curves.slopes().zeros()[1][-1] == pytest.approx(np.pi / 5, abs=1e-11)
