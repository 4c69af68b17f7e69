"""Damped Newton iterations, on equations whose roots are known."""

import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samplers import CIRCLE_AND_HYPERBOLA, of_one_unknown, of_system, square_roots

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.roots import newton

EPSILON = np.finfo(float).eps


def find_root(sampler, starts, arithmetic=FLOAT64):
    with arithmetic.active():
        return newton.iterate(newton.FIND_ROOT, arithmetic, sampler, arithmetic.array(starts))


@settings(max_examples=20)
@given(st.lists(st.floats(1e-12, 1e12), min_size=1, max_size=6))
def test_square_roots_come_back_in_the_order_of_their_lanes(squares):
    outcome = find_root(square_roots(np.array(squares)), np.ones((len(squares), 1)))
    assert outcome.y[:, 0] == pytest.approx(np.sqrt(squares), rel=2 * EPSILON, abs=0)


def test_a_lane_that_is_done_is_sampled_no_more():
    right, seen = square_roots(np.array([2, 2e12])), []

    def sampler(y, lanes):
        seen.append(lanes.tolist())
        return right(y, lanes)

    assert find_root(sampler, [[1.4], [1.4]]).converged.all()
    assert (seen[0], seen[-1]) == ([0, 1], [1])


def test_all_the_bits_of_a_high_precision():
    arithmetic = mpfr_with(1000)
    outcome = find_root(square_roots(np.array([2], dtype=object)), [[1]], arithmetic)
    assert outcome.converged.all()
    with arithmetic.active():
        assert abs(outcome.y[0, 0] - gmpy2.sqrt(2)) < gmpy2.exp2(-998)


def test_each_start_finds_the_root_beside_it():
    outcome = find_root(CIRCLE_AND_HYPERBOLA, [[4, 1], [1, 5], [-3.5, -1]])
    assert outcome.converged.all()
    assert outcome.y == pytest.approx(np.array([[3, 2], [2, 3], [-3, -2]]), rel=4 * EPSILON)
    assert outcome.jacobian[0] == pytest.approx(np.array([[6, 4], [2, 3]]))


def test_damping_tames_a_start_from_which_full_steps_diverge():
    sampler = of_one_unknown(lambda x, _: np.arctan(x - 1), lambda x, _: 1 / (1 + (x - 1) ** 2))
    outcome = find_root(sampler, [[4], [-50]])
    assert outcome.y[:, 0] == pytest.approx([1, 1], rel=2 * EPSILON)


def test_a_step_out_of_the_domain_is_shortened():
    sampler = of_one_unknown(lambda x, _: np.log(x) + 3, lambda x, _: 1 / x)
    assert find_root(sampler, [[5]]).y[0, 0] == pytest.approx(np.exp(-3), rel=1e-15)


def test_the_units_of_the_equations_do_not_matter():
    def scaled(y, lanes):
        residual, jacobian, objective = CIRCLE_AND_HYPERBOLA(y, lanes)
        units = np.array([2.0**200, 2.0**-200])
        return newton.Sample(residual * units, jacobian * units[:, None], objective)

    outcome = find_root(scaled, [[9, 1]])
    assert outcome.converged.all()
    assert outcome.y[0] == pytest.approx([3, 2], rel=4 * EPSILON)


def test_a_root_at_zero_is_reached_exactly():
    sampler = of_one_unknown(lambda x, _: x + x * x, lambda x, _: 1 + 2 * x)
    assert find_root(sampler, [[0.3]]).y[0, 0] == 0


def test_an_unknown_at_zero_is_judged_by_the_others():
    sampler = of_system(
        lambda x, y: [x * x + y - 2, x * x - y - 2], lambda x, y: [[2 * x, 1], [2 * x, -1]]
    )
    outcome = find_root(sampler, [[1, 1]])
    assert outcome.converged.all()
    assert outcome.y[0] == pytest.approx([np.sqrt(2), 0], abs=4 * EPSILON)


@pytest.mark.parametrize(
    ("residual", "slope"),
    [
        (lambda x, _: (x - 1) ** 2, lambda x, _: 2 * (x - 1)),
        (lambda x, _: x * x + 1, lambda x, _: 2 * x),
        (lambda x, _: np.exp(-x), lambda x, _: -np.exp(-x)),
        (lambda x, _: np.log(-x), lambda x, _: 1 / x),
    ],
    ids=["a double root", "no real root", "a root at infinity", "undefined at the start"],
)
def test_only_a_regular_root_counts_as_converged(residual, slope):
    assert not find_root(of_one_unknown(residual, slope), [[3]]).converged.any()
