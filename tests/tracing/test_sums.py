"""A Python loop that adds up the entries of a large array is as quick as `np.sum`."""

import numpy as np
import pytest

import verifad as vf
from verifad.expression.graph import topological
from verifad.plugin.target import Target

LEVELS = np.arange(300) / 100
WEIGHTS = np.arange(300.0) % 4


def by_subtraction(T):
    total = 0
    for term in np.exp(-LEVELS / T) * WEIGHTS:
        total -= term
    return -total


def by_index(T):
    terms = np.exp(-LEVELS / T)
    return sum(WEIGHTS[i] * terms[i] for i in range(300)) + 1 - 1


@pytest.mark.parametrize(
    "f",
    [
        lambda T: sum(WEIGHTS * np.exp(-LEVELS / T)),
        lambda T: sum(g * np.exp(-x) for g, x in zip(WEIGHTS, LEVELS / T, strict=True)),
        lambda T: sum((WEIGHTS * np.exp(-LEVELS / T)).tolist()),
        lambda T: sum(np.diag(WEIGHTS) @ np.exp(-LEVELS / T)),
        by_subtraction,
        by_index,
    ],
)
def test_a_sum_over_entries_is_one_formula(f):
    terms = WEIGHTS * np.exp(-LEVELS / 2)
    series = vf.taylor(f, 2, 1)
    assert series.coefficients == pytest.approx([terms.sum(), terms @ LEVELS / 4], rel=1e-13)
    assert len(topological(Target(f, 2, None).trace.graph.outputs)) < 50


def test_its_decimals_take_the_precision():
    slope = vf.taylor(lambda x: sum(x * LEVELS), 1, 1, precision="mp30").coefficients[1]
    assert abs(slope - 448.5) < 1e-25


def test_in_an_integrand():
    f = lambda x: vf.integrate(lambda t: sum(np.exp(-(LEVELS + x) * t)), 0, vf.inf)
    expected = [np.sum(1 / (LEVELS + 1)), -np.sum(1 / (LEVELS + 1) ** 2)]
    assert vf.taylor(f, 1, 1).coefficients == pytest.approx(expected, rel=1e-12)


def test_partial_sums_keep_their_own_terms():
    def f(x):
        sums = [0]
        for term in x * LEVELS:
            sums.append(sums[-1] + term)
        return sums[-1] + x, sums[-1] - x, sums[-2], sums[3]

    slopes = [series.coefficients[1] for series in vf.taylor(f, 1, 1)]
    assert slopes == pytest.approx([449.5, 447.5, 445.51, 0.03])


@pytest.mark.parametrize(
    ("f", "limit"),
    [
        (lambda x: sum(x * np.ones(100_001)), "one by one"),
        (lambda x: sum(np.polyval(np.arange(2, 12), x * np.ones(90_000))), "number of operations"),
    ],
)
def test_a_loop_past_a_limit_is_refused_at_its_start(f, limit):
    with pytest.raises(vf.InputError, match=limit):
        vf.taylor(f, 1, 1)


def test_entries_taken_by_index_count_as_operations(monkeypatch):
    monkeypatch.setattr(vf.limits, "GRAPH_OPERATIONS", 1000)
    with pytest.raises(vf.InputError, match="number of operations"):
        vf.taylor(by_index, 1, 1)


def test_the_first_entries_of_any_array_can_be_taken():
    assert vf.taylor(lambda x: next(iter(x * np.full(200_000, 3))), 1, 1).coefficients[1] == 3
