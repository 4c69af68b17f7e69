"""Small dense linear algebra, against LAPACK and exact inverses."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.roots import linear

SIZES = [1, 2, 3, linear.WRITTEN_OUT, linear.WRITTEN_OUT + 1]


def test_apply_takes_each_lane_by_itself():
    matrices = np.array([[[1, 2], [3, 4]], [[0, 1], [-1, 0]]])
    assert linear.apply(matrices, np.array([[1, 1], [5, 7]])).tolist() == [[3, 7], [7, -5]]


@pytest.mark.parametrize("size", SIZES)
def test_the_inverse_and_the_determinant_are_lapacks(size):
    matrices = np.random.default_rng(size).normal(size=(6, size, size))
    with FLOAT64.active():
        inverse, determinant = linear.invert(FLOAT64, matrices.copy())
    assert inverse == pytest.approx(np.linalg.inv(matrices), rel=1e-9)
    assert determinant == pytest.approx(np.linalg.det(matrices), rel=1e-11)


@pytest.mark.parametrize("size", SIZES)
def test_hilberts_matrix_in_a_high_precision(size):
    def inverse_entry(i, j):
        binomials = math.comb(size + i, size - j - 1) * math.comb(size + j, size - i - 1)
        return (-1) ** (i + j) * (i + j + 1) * binomials * math.comb(i + j, i) ** 2

    hilbert = [[Fraction(1, i + j + 1) for j in range(size)] for i in range(size)]
    with (arithmetic := mpfr_with(200)).active():
        inverse, _ = linear.invert(arithmetic, arithmetic.array([hilbert]))
        for i, j in np.ndindex(size, size):
            assert abs(inverse[0, i, j] / inverse_entry(i, j) - 1) < 1e-45


def test_each_lane_has_its_own_pivots():
    swaps = np.eye(3)[[[1, 2, 0], [0, 2, 1], [0, 1, 2]]]
    with FLOAT64.active():
        inverse, determinant = linear.invert(FLOAT64, swaps)
    assert inverse.tolist() == swaps.transpose(0, 2, 1).tolist()
    assert determinant.tolist() == [1, -1, 1]


def test_a_pivot_is_judged_against_its_own_row():
    """The first row's 2 is the largest in its column, but would swamp the others' entries."""
    matrix = np.array([[[2, 2e20, 0], [1, 1, 0], [0, 0, 1.0]]])
    with FLOAT64.active():
        inverse, _ = linear.invert(FLOAT64, matrix)
    expected = np.array([[-5e-21, 1, 0], [5e-21, -1e-20, 0], [0, 0, 1]])
    assert inverse[0] == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize("size", SIZES)
def test_a_singular_lane_spoils_only_itself(size):
    matrices = np.stack([np.eye(size), 2 * np.eye(size)])
    matrices[0, -1] = 0
    with FLOAT64.active():
        inverse, _ = linear.invert(FLOAT64, matrices)
    assert not np.isfinite(inverse[0]).all()
    assert inverse[1].tolist() == (np.eye(size) / 2).tolist()


@settings(max_examples=30)
@given(
    st.lists(st.sampled_from([-3, -0.01, 0.01, 1, 7]), min_size=1, max_size=5), st.integers(0, 99)
)
def test_definite_means_that_all_eigenvalues_are_positive(eigenvalues, seed):
    size = len(eigenvalues)
    rotation, _ = np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))
    hessian = rotation @ np.diag(eigenvalues) @ rotation.T
    with FLOAT64.active():
        assert linear.is_definite(FLOAT64, hessian[None]).tolist() == [min(eigenvalues) > 0]
