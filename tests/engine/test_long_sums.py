"""Equal terms round alike, so the error of a long sum grows with its length, not with the root."""

import numpy as np
import pytest
from helpers import mp, number

import verifad as vf

TENTHS = np.full(1000, 0.1)
SPELLINGS = {
    "sum": lambda x: np.sum(x * TENTHS) - 100,
    "dot": lambda x: (x * np.ones(1000)) @ TENTHS - 100,
    "matrix": lambda x: (np.tile(TENTHS, (2, 1)) @ (x * np.ones(1000)))[1] - 100,
    "axis": lambda x: np.sum(x * np.tile(TENTHS, (2, 1)), axis=1)[0] - 100,
    "cancelling": lambda x: np.sum(x * np.r_[np.full(3000, 0.1), np.full(1000, -0.2)] - 0.025),
}
"""Each is 100 (x - 1)."""


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("precision", [None, "mp30"])
def test_a_kink_at_a_long_sum_is_refused(name, precision):
    with pytest.raises(vf.UndefinedError, match="kink"):
        vf.taylor(lambda x: abs(SPELLINGS[name](x)), 1, 2, precision=precision)


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_long_sum_that_is_zero_has_its_limit(name):
    series = vf.taylor(lambda x: np.expm1(s := SPELLINGS[name](x)) / s, 1, 2)
    assert series.coefficients == pytest.approx([1, 50, 10_000 / 6], rel=1e-12)


@pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning")
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_the_error_covers_terms_that_all_round_alike(precision):
    count, size = 300_000, {"float32": 3, "float64": 9}[precision]
    a = np.full(count, size)

    def f(x):
        entries = np.cosh(a * x) - np.sinh(a * x)
        return entries @ np.ones(count)

    series = vf.taylor(f, "0.7", 0, precision=precision)
    assert abs(number(series.coefficients[0]) - count * mp.exp(-size * mp.mpf("0.7"))) <= number(
        series.error[0]
    )


@pytest.mark.slow
def test_one_entry_out_of_range_leaves_the_sum_its_digits():
    a = np.ones(100_000)
    a[77] = 800
    series = vf.taylor(lambda x: np.sum(np.exp(-a * x) ** (1 / a)), 1, 1)
    for value, error, sign in zip(series.coefficients, series.error, (1, -1), strict=True):
        assert abs(number(value) - sign * 100_000 / mp.e) <= error
