"""The dogleg descent, on objectives whose minima are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samplers import of_system

from verifad.arithmetic import FLOAT64
from verifad.roots import newton, trust_region

# The descent stops where Newton's method can take over.
NEAR = 1e-2
ROSENBROCK = of_system(
    lambda x, y: [2 * (x - 1) - 400 * x * (y - x * x), 200 * (y - x * x)],
    lambda x, y: [[2 - 400 * y + 1200 * x * x, -400 * x], [-400 * x, 200]],
    lambda x, y: (1 - x) ** 2 + 100 * (y - x * x) ** 2,
)
DOUBLE_WELL = of_system(
    lambda x: [4 * x * (x * x - 1)], lambda x: [[12 * x * x - 4]], lambda x: (x * x - 1) ** 2
)


def descend(sampler, starts, stride=1.0):
    starts = np.array(starts, dtype=float)
    with FLOAT64.active():
        strides = np.broadcast_to(stride, starts.shape)
        return newton.iterate(trust_region.DESCEND, FLOAT64, sampler, starts, strides)


def directions(eigenvalues, seed):
    """For a Hessian with these eigenvalues: it, a gradient, and the directions."""
    generator, size = np.random.default_rng(seed), len(eigenvalues)
    rotation, _ = np.linalg.qr(generator.normal(size=(size, size)))
    hessian, gradient = rotation @ np.diag(eigenvalues) @ rotation.T, generator.normal(size=size)
    with FLOAT64.active():
        found = trust_region.directions(FLOAT64, hessian[None], gradient[None])
    return hessian, gradient, *(x[0] for x in found)


@settings(max_examples=20)
@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=5), st.integers(0, 99))
def test_with_a_definite_hessian_the_step_is_newtons(eigenvalues, seed):
    hessian, gradient, step, bend, is_definite = directions(eigenvalues, seed)
    assert is_definite
    assert not bend.any()
    assert step == pytest.approx(-np.linalg.solve(hessian, gradient))


@settings(max_examples=20)
@given(st.lists(st.sampled_from([-5, 0.3, 2]), max_size=4), st.integers(0, 99))
def test_otherwise_it_descends_and_negative_curvature_is_found(eigenvalues, seed):
    hessian, gradient, step, bend, is_definite = directions([-1, *eigenvalues], seed)
    assert not is_definite
    assert step @ gradient < 0
    assert bend @ hessian @ bend < 0


def test_rosenbrocks_valley():
    outcome = descend(ROSENBROCK, [[-1.2, 1], [3, -4], [0, 0]])
    assert outcome.converged.all()
    assert outcome.y == pytest.approx(np.ones((3, 2)), abs=NEAR)


def test_each_start_stays_in_its_own_well():
    outcome = descend(DOUBLE_WELL, [[-3], [-0.1], [0.1], [1], [3]], stride=10)
    assert outcome.converged.all()
    assert outcome.y[:, 0] == pytest.approx([-1, -1, 1, 1, 1], abs=NEAR)


def test_a_start_on_a_saddle_leaves_it():
    sampler = of_system(
        lambda x, y: [2 * (x - 5), 4 * y * (y * y - 1)],
        lambda x, y: [[2, 0], [0, 12 * y * y - 4]],
        lambda x, y: (x - 5) ** 2 + (y * y - 1) ** 2,
    )
    outcome = descend(sampler, [[5, 0]])
    assert outcome.converged.all()
    assert abs(outcome.y[0]) == pytest.approx([5, 1], abs=NEAR)


def test_unknowns_of_very_different_sizes():
    units = np.array([1e-9, 1e12])

    def sampler(y, lanes):
        gradient, hessian, objective = ROSENBROCK(y / units, lanes)
        return newton.Sample(gradient / units, hessian / np.outer(units, units), objective)

    outcome = descend(sampler, [units * [-1.2, 1]], stride=units)
    assert outcome.y[0] / units == pytest.approx([1, 1], abs=NEAR)


def test_it_comes_to_rest_at_a_kink():
    sampler = of_system(lambda x: [np.sign(x - 0.3)], lambda x: [[0]], lambda x: abs(x - 0.3))
    outcome = descend(sampler, [[2]])
    assert outcome.converged.all()
    assert outcome.y[0, 0] == pytest.approx(0.3, abs=1e-7)


def test_a_slope_without_a_bottom_does_not_converge():
    sampler = of_system(lambda x: [x * 0 - 1], lambda x: [[0]], lambda x: -x)
    assert not descend(sampler, [[1]]).converged.any()


def test_an_undefined_start_does_not_converge():
    sampler = of_system(lambda x: [np.log(x)], lambda x: [[1 / x]], lambda x: x * np.log(x) - x)
    outcome = descend(sampler, [[-1], [3]])
    assert outcome.converged.tolist() == [False, True]
    assert outcome.y[1, 0] == pytest.approx(1, abs=NEAR)
