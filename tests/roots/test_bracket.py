"""Roots by sign changes."""

import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samplers import of_one_unknown, square_roots

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.roots import bracket

# Narrowing stops at three quarters of the bits, and leaves the rest to Newton's method.
TOLERANCE = 2.0**-38
LOGARITHM = of_one_unknown(lambda x, _: np.log(x) - 1, lambda x, _: 1 / x)


def narrow(sampler, a, b, arithmetic=FLOAT64):
    with arithmetic.active():
        return bracket.narrow(arithmetic, sampler, arithmetic.array(a), arithmetic.array(b))


def widen(sampler, guesses):
    with FLOAT64.active():
        return bracket.widen(FLOAT64, sampler, np.array(guesses, dtype=float))


def test_the_sign_is_nan_where_the_equation_is_undefined():
    sampler = of_one_unknown(lambda x, _: np.log(x), lambda x, _: 1 / x)
    with FLOAT64.active():
        signs = bracket.sign_at(sampler, np.array([0.5, 1, 2, -1]), np.arange(4))
    np.testing.assert_array_equal(signs, [-1, 0, 1, np.nan])


@settings(max_examples=20)
@given(st.lists(st.floats(1e-40, 1e40), min_size=1, max_size=4), st.booleans())
def test_square_roots_in_a_bracket_of_many_decades(squares, is_reversed):
    ends = [[1e-25] * len(squares), [1e25] * len(squares)]
    roots, straddles = narrow(square_roots(np.array(squares)), *ends[:: -1 if is_reversed else 1])
    assert straddles.all()
    assert roots == pytest.approx(np.sqrt(squares), rel=TOLERANCE, abs=0)


def test_a_lane_without_a_sign_change_is_named():
    roots, straddles = narrow(square_roots(np.array([2, -1, 9, 1])), [1] * 4, [3] * 4)
    assert straddles.tolist() == [True, False, True, True]
    assert roots[straddles] == pytest.approx([np.sqrt(2), 3, 1], rel=TOLERANCE)


def test_an_undefined_end_counts_as_the_other_sign():
    roots, straddles = narrow(LOGARITHM, [-1], [10])
    assert straddles.all()
    assert roots[0] == pytest.approx(np.e, rel=TOLERANCE)


@pytest.mark.parametrize("slope", [0, -1, 1e-3, np.nan])
def test_bisection_needs_no_useful_slope(slope):
    sampler = of_one_unknown(lambda x, _: np.cbrt(x - 0.3), lambda x, _: x * 0 + slope)
    assert narrow(sampler, [-2], [5])[0][0] == pytest.approx(0.3, rel=TOLERANCE)


def test_newtons_steps_take_over_in_a_high_precision():
    arithmetic, right, calls = mpfr_with(2000), square_roots(np.array([2], dtype=object)), []

    def sampler(y, lanes):
        calls.append(y)
        return right(y, lanes)

    roots, _ = narrow(sampler, [0], [5], arithmetic)
    assert len(calls) < 30
    with arithmetic.active():
        assert abs(roots[0] - gmpy2.sqrt(2)) < gmpy2.exp2(-1490)


def test_widening_finds_the_nearest_sign_change():
    sine = of_one_unknown(lambda x, _: np.sin(x), lambda x, _: np.cos(x))
    low, high = widen(sine, [3, 6.5, -9])
    zeros = np.pi * np.array([1, 2, -3])
    assert ((low < zeros) & (zeros < high) & (high - low < 1)).all()


def test_widening_reaches_far_even_from_zero():
    line = of_one_unknown(lambda x, _: x - 1e25, lambda x, _: x * 0 + 1)
    [low], [high] = widen(line, [0])
    assert 1e23 < low < 1e25 < high < 1e27


def test_without_a_sign_change_the_guess_comes_back():
    low, high = widen(square_roots(np.array([-1.0])), [0.7])
    assert low.tolist() == high.tolist() == [0.7]
