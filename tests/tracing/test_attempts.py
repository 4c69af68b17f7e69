"""Functions that take a second trace, or that no second call repeats."""

import subprocess
import sys

import numpy as np
import pytest

import verifad as vf

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass", "ignore:Mean of empty")
MATRIX = np.array([[1.0, 2.0], [3.0, 4.0]]).view(np.matrix)


def frame(rows):
    pandas = pytest.importorskip("pandas")
    return pandas.DataFrame({"m": np.arange(rows) / 100 + 1, "g": np.arange(rows) % 3 + 1})


@pytest.mark.parametrize("rows", [5, 300])
@pytest.mark.parametrize(
    "partition",
    [
        lambda d, T: (d.g * np.exp(-d.m / T)).sum(),
        lambda d, T: (np.exp(-d.m.to_numpy() / T) * d.g).sum(),
        lambda d, T: (d.assign(w=np.exp(-1 / T * d.m)).w * d["g"]).sum(),
    ],
)
def test_pandas_columns(partition, rows):
    d = frame(rows)
    terms = d.g * np.exp(-d.m / 2)
    series = vf.taylor(lambda T: partition(d, T), 2, 1)
    assert series.coefficients == pytest.approx([terms.sum(), terms @ d.m / 4], rel=1e-13)


def test_pandas_columns_in_a_plain_integral_and_under_verify():
    d = frame(3)
    area = vf.integrate(lambda t: (d.g * np.exp(-d.m * t)).sum(), 0, vf.inf)
    assert area == pytest.approx((d.g / d.m).sum())
    assert vf.verify(lambda T: (d.g * np.exp(-d.m / T)).sum(), 2, 1, backends=["ad"]).ok


@pytest.mark.parametrize(
    ("f", "coefficients"),
    [
        (lambda x: ((MATRIX * x) * MATRIX)[0, 1], [20, 10]),
        (lambda x: ((x * MATRIX) * (x * MATRIX))[0, 1], [40, 40]),
        (lambda x: ((x * np.eye(2)) * MATRIX).trace()[0, 0], [10, 5]),
        (lambda x: (x * np.ones(3) * np.ma.array([1, 2, 4], mask=[0, 1, 0])).sum(), [10, 5]),
        (lambda x: np.sum(x * np.ones(100) * range(100)), [9900, 4950]),
        (lambda x: np.frompyfunc(lambda y: y * y, 1, 1)(x * np.ones(3)).sum(), [12, 12]),
        (lambda x: np.where(np.arange(100) > 0, x * np.ones(100), np.inf)[1], [2, 1]),
    ],
)
def test_what_needs_numpys_own_arrays(f, coefficients):
    assert vf.taylor(f, 2, 1).coefficients.tolist() == coefficients


def test_the_refusal_names_the_cause_that_remains():
    d = frame(3)
    with pytest.raises(vf.TracingError, match=r"plain number.*test_attempts\.py"):
        vf.taylor(lambda T: round((d.g * np.exp(-d.m / T)).sum()), 2, 1)


def warned_of_state(call):
    with pytest.warns(vf.PrecisionWarning, match="could not be checked") as caught:
        result = call()
    assert sum(x.category is vf.PrecisionWarning for x in caught) == 1
    return result


def test_a_function_that_consumes_a_generator():
    for f, expected in [
        (lambda x, ks: sum(x**k for k in ks), [7, 5]),
        (lambda x, ks: np.mean([x**k for k in ks]), [7 / 3, 5 / 3]),
        (lambda x, ks: sum(max(x, k + 0.5) for k in ks), [6.5, 2]),
    ]:
        ks = iter(range(3))
        series = warned_of_state(lambda: vf.taylor(lambda x: f(x, ks), 2, 1))  # noqa: B023
        assert series.coefficients == pytest.approx(expected)


def test_a_function_that_draws_random_numbers():
    first, rng = np.random.default_rng(1).random(100).sum(), np.random.default_rng(1)
    model = vf.Model("noisy", lambda x=1: np.sum(rng.random(100) * x * x), wrt="x")
    for x in (2, 3):
        series = warned_of_state(lambda: vf.taylor(model, x, 1))  # noqa: B023
        assert series.coefficients == pytest.approx([first * x * x, 2 * first * x])


def test_an_integrand_with_state():
    factors = iter(range(2, 100))
    area = warned_of_state(lambda: vf.integrate(lambda t: next(factors) * t, 0, 1))
    assert area == pytest.approx(1)


def test_random_numbers_beside_a_matrix():
    rng = np.random.default_rng(1)
    f = lambda x: (((x * MATRIX) * MATRIX)[0, 1], x * rng.random())
    assert warned_of_state(lambda: vf.taylor(f, 2, 1))[0].coefficients.tolist() == [20, 10]


def test_a_generator_that_a_failed_trace_has_used_up():
    ks = iter(range(3))

    def f(x, n=2):
        return sum(x**k for k in ks) + sum(x for _ in range(n))

    with pytest.raises(vf.TracingError, match="used something up"):
        vf.taylor(f, 2, 1)


def test_state_with_several_paths():
    rng = np.random.default_rng(1)
    with pytest.raises(vf.TracingError, match="a call for each path"):
        vf.taylor(lambda x: rng.random() * max(x, 2), [1, 3], 1)


@pytest.mark.slow
def test_pandas_and_scipy_are_not_imported():
    code = "import sys, verifad; assert not {'pandas', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
