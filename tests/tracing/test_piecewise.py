"""`np.interp` and running sums, on both sides of the size at which an array becomes one formula."""

import numpy as np
import pytest
from helpers import by_differences, mp, worst_error

import verifad as vf
from verifad.tracing import branches

SIZES = [3, 64, 65, 1000]


def line(x, knots, heights):
    if not knots[0] < x < knots[-1]:
        return heights[0 if x <= knots[0] else -1]
    i = max(i for i, knot in enumerate(knots) if knot <= x)
    return heights[i] + (x - knots[i]) * (heights[i + 1] - heights[i]) / (knots[i + 1] - knots[i])


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("moving", ["heights", "places", "knots"])
def test_interpolation_with_any_part_traced(size, moving):
    grid, places = np.arange(size) / 2 ** size.bit_length(), np.arange(-2, 30) / 32

    def parts(a, exp):
        heights = [exp(x * (a if moving == "heights" else 1)) for x in grid]
        own = places * a + a / 100 if moving == "places" else places
        return own, grid * a - a / 100 if moving == "knots" else grid, heights

    def plain(a):
        own, knots, heights = parts(a, mp.exp)
        return sum(line(x, list(knots), heights) ** 2 for x in own)

    series = vf.taylor(lambda a: np.sum(np.interp(*parts(a, vf.exp)) ** 2), "0.93", 2, digits=20)
    assert worst_error(series.coefficients, by_differences(plain, "0.93", 2, 20)) < 1e-14


def test_the_hessian_by_a_table_s_heights_and_a_shift():
    grid, places = np.arange(80.0), np.arange(200) / 4 + 0.125
    found = vf.hessian(lambda p: np.sum(np.interp(places + p[-1], grid, p[:-1])), [*grid**2, 0])
    expected = np.zeros((81, 81))
    expected[-1, [0, 50]] = expected[[0, 50], -1] = -4, 4
    assert (abs(found.derivatives - expected) <= found.error).all() and found.error.max() < 1e-10


def test_each_point_of_a_batch_finds_its_own_piece():
    grid, x = np.arange(500.0), np.arange(-3, 600, 7) + 0.5
    series = vf.taylor(lambda x: np.interp(x, grid, grid**2, left=-1, right=5), x, 1)
    assert np.allclose(series.derivatives[0], np.interp(x, grid, grid**2, -1, 5), 1e-14)
    assert np.allclose(series.derivatives[1], (2 * x) * (x > 0) * (x < 499), 1e-12)


def test_a_knot_of_a_long_table_is_a_kink_unless_the_slopes_agree():
    grid = np.arange(100) / 10
    with pytest.raises(vf.UndefinedError, match="kink"):
        vf.taylor(lambda x: np.interp(x * 3, grid, grid**2), "0.1", 1)
    assert vf.taylor(lambda x: np.interp(x * 3, grid, grid), "0.1", 1).derivatives[1] == 3


@pytest.mark.parametrize("size", [*SIZES, 129, 130])
def test_running_sums_and_products(size):
    n = np.arange(1.0, size + 1)
    sums = vf.jacobian(lambda p: np.cumsum(np.outer([1, 2], n) * p[0], axis=1), [3])
    assert (sums.derivatives[..., 0] == np.outer([1, 2], n * (n + 1) / 2)).all()
    products = vf.jacobian(lambda p: (p[0] * (n + 1) / n).cumprod(), [1])
    assert np.allclose(products.derivatives[:, 0], n * (n + 1), 1e-12)


def test_a_clear_branch_in_a_loop_needs_no_run_of_its_own(monkeypatch):
    def growth(x):
        y = np.full(100, 1.0) * x
        for _ in range(30):
            y = y * 1.5
            if np.sum(y) > 1e20 or vf.solve(lambda z, y=y: z**3 - y[0], guess=2) < 0:
                y = y / 2
        return y[0]

    monkeypatch.setattr(branches, "value_of", None)
    assert vf.taylor(growth, 2, 1).derivatives[1] == pytest.approx(1.5**30, rel=1e-14)


def test_a_branch_that_float64_would_get_wrong():
    series = vf.taylor(lambda x: x * x if (x + 1e-15) * x - x * x > 0 else x, 3, 1)
    assert series.derivatives.tolist() == [9, 6]
