"""Generated matrix problems: none may be wrong, and nearly all must be answered."""

import numpy as np
import pytest
from helpers import mp, number
from matrix_problems import problem, true_series

import verifad as vf

COUNT, PART = 304, 38


def outcome(seed):
    own = problem(seed)
    try:
        series = vf.taylor(own.f, np.array(own.points), own.order)
    except vf.VerifadError as error:
        if own.truth is None:
            is_named = any(word in str(error) for word in ("cross", "singular"))
            return "right" if is_named else f"false cause: {error}"
        return f"refused: {error}"
    if own.truth is None:
        return "wrong: there is no derivative"
    for lane in {0, len(own.points) - 1}:
        true = true_series(own, own.points[lane])
        for k in range(own.order + 1):
            miss = abs(number(series.coefficients[k, lane]) - true[k])
            floor = 1e-60 * max(map(abs, true))
            scale = max(abs(true[k]), mp.sqrt(abs(true[max(k - 1, 0)] * true[k + 1])))
            if miss > min(number(series.error[k, lane]), 1e-8 * scale) + floor:
                return f"wrong: order {k} at point {lane}"
    return "right"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*could not be checked")
@pytest.mark.parametrize("first", range(0, COUNT, PART))
def test_three_hundred_problems_with_known_answers(first):
    seeds = range(first, first + PART)
    faults = {seed: found for seed in seeds if (found := outcome(seed)) != "right"}
    print(f"not answered: {faults}")
    assert all(fault.startswith("refused") for fault in faults.values()), faults
    assert len(faults) <= 0.05 * sum(problem(seed).truth is not None for seed in seeds), faults
