import math
import pickle

import numpy as np
import pytest
from helpers import mp, number, to_float
from hypothesis import given, settings
from hypothesis import strategies as st

import verifad as vf

RANDOM = np.random.default_rng(0)
TIMES = np.arange(1, 201) / 16


def assert_covered(found, expected, digits=8):
    """`expected` is a closed form in float64, so it has a few roundings of its own."""
    assert found.shape == np.shape(expected) == found.error.shape == found.digits.shape
    assert (abs(found.derivatives - expected) <= found.error + 1e-14 * abs(expected)).all()
    assert found.digits.min() >= digits


def logistic_model(rows, size):
    data, outcomes = RANDOM.normal(size=(rows, size)), RANDOM.integers(2, size=rows)
    at = RANDOM.normal(size=size) / size
    chances = 1 / (1 + np.exp(-data @ at))
    gradient = data.T @ (outcomes - chances)
    hessian = -(data.T * chances * (1 - chances)) @ data

    def likelihood(b):
        return np.sum(outcomes * (data @ b) - np.log1p(np.exp(data @ b)))

    return likelihood, at, gradient, hessian


@pytest.mark.parametrize(
    ("rows", "size"),
    [(5, 2), (64, 64), (65, 3), (300, 65), pytest.param(100_000, 200, marks=pytest.mark.slow)],
)
def test_a_likelihood_has_its_gradient_and_its_hessian(rows, size):
    likelihood, at, gradient, hessian = logistic_model(rows, size)
    assert_covered(vf.jacobian(likelihood, at), gradient)
    assert_covered(found := vf.hessian(likelihood, at), hessian)
    assert (np.asarray(found) == np.asarray(found).T).all()


@pytest.mark.parametrize("way", [lambda x: x, list, lambda x: np.concatenate([x[:9], x[9:]])])
def test_many_outputs_of_few_parameters(way):
    def decay(p):
        return way(p[0] * np.exp(-p[1] * TIMES))

    e = np.exp(-TIMES / 4)
    assert_covered(vf.jacobian(decay, [3, 0.25]), np.column_stack([e, -3 * TIMES * e]))
    hessian = np.array([[0 * e, -TIMES * e], [-TIMES * e, 3 * TIMES**2 * e]])
    assert_covered(vf.hessian(decay, [3, 0.25]), hessian.transpose(2, 0, 1))


def test_the_axes_are_the_output_s_and_then_the_parameters():
    at = RANDOM.normal(size=(2, 3))
    expected = np.einsum("ia,jb->ijab", np.eye(2), at) + np.einsum("ja,ib->ijab", np.eye(2), at)
    assert_covered(vf.jacobian(lambda a: a @ a.T, at), expected)
    assert vf.hessian(lambda a: a @ a.T, at).shape == (2, 2, 2, 3, 2, 3)
    assert vf.hessian(lambda x: x**3, 2).derivatives == 12


def test_complex_outputs():
    pole = 1 / (TIMES - 3 + 2j)
    found = vf.jacobian(lambda p: 1 / (TIMES - p[0] + 1j * p[1]), [3, 2])
    assert_covered(found, np.column_stack([pole**2, -1j * pole**2]))


@pytest.mark.parametrize(
    ("f", "plain"),
    [
        (
            lambda p: vf.solve(lambda E: E - p[0] * vf.sin(E) - p[1], guess=1),
            lambda e, M: mp.findroot(lambda E: E - e * mp.sin(E) - M, 1),
        ),
        (
            lambda p: vf.integrate(lambda k: vf.exp(-p[0] * k) * vf.cos(p[1] * k), 0, vf.inf),
            lambda a, b: a / (a * a + b * b),
        ),
        (
            lambda p: np.linalg.eigvalsh([[p[0], p[1]], [p[1], 1]])[0],
            lambda a, b: (a + 1) / 2 - mp.sqrt((a - 1) ** 2 / 4 + b * b),
        ),
    ],
)
@pytest.mark.parametrize("options", [{}, {"digits": 30}])
def test_through_solves_integrals_and_eigenvalues(f, plain, options):
    found, at = vf.hessian(f, ["0.7", "0.3"], **options), (mp.mpf("0.7"), mp.mpf("0.3"))
    for i, j in np.ndindex(2, 2):
        true = mp.diff(plain, at, (2 - i - j, i + j))
        assert abs(number(found.derivatives[i, j]) - true) <= number(found.error[i, j])
    assert found.digits.min() >= options.get("digits", 8)


def test_balls_enclose_the_derivatives():
    pytest.importorskip("flint")
    found = vf.hessian(lambda p: vf.exp(p[0] * p[1]), [1, 2], precision="ball40")
    assert abs(number(found.derivatives[0, 1]) - 3 * mp.exp(2)) <= number(found.error[0, 1]) < 1e-35


def test_an_entry_that_cancels_gets_more_bits():
    found = vf.hessian(lambda p: p[0] * p[1] * (1 + vf.exp(-50)) - p[0] * p[1] + p @ p, [1.1, 1.3])
    assert_covered(found, np.array([[2, math.exp(-50)], [math.exp(-50), 2]]))


def test_only_the_doubtful_rows_of_a_long_output_get_more_bits():
    times = np.append(np.arange(1, 200_000) / 1024, 0.5 + 2**-40)
    found = vf.jacobian(lambda p: (times - p[0]) ** 2 * p[1], [0.5, 3])
    assert_covered(found, np.column_stack([-6 * (times - 0.5), (times - 0.5) ** 2]))
    assert found.derivatives[-1].tolist() == [-6 * 2**-40, 2**-80]


def test_tails_that_underflow_are_zero_but_a_lost_factor_is_not():
    found = vf.jacobian(lambda p: np.exp(-((8 * TIMES - p[0]) ** 2)), [1])
    expected = 2 * (8 * TIMES - 1) * np.exp(-((8 * TIMES - 1) ** 2))
    assert (abs(found.derivatives[:, 0] - expected) <= found.error[:, 0] + 1e-307).all()
    found = vf.jacobian(lambda p: np.exp(-p[0] - TIMES) * 1e300, [800])
    assert_covered(found, -np.exp(-TIMES)[:, None] * float(mp.exp(-800) * 10**300))


@pytest.mark.parametrize("backend", ["richardson", "dd5"])
@pytest.mark.parametrize("at", [(0.3, 2), (3e-6, 2e5)])
def test_differences_take_a_black_box(backend, at):
    (a, b), e = at, math.exp(0.6)
    found = vf.hessian(lambda p: math.exp(to_float(p[0] * p[1])), at, backend=backend)
    assert_covered(found, e * np.array([[b * b, 1.6], [1.6, a * a]]), digits=5)
    with pytest.raises(vf.TracingError, match="only the difference backends"):
        vf.jacobian(lambda p: math.exp(to_float(p[0] * p[1])), at)


@pytest.mark.parametrize("at", [[1e-7, 1e4, 0, 3], [1, 300, 2, 0.5]])
def test_a_black_box_whose_parameters_differ_in_scale(at):
    def f(p):
        return sum(math.sin(to_float(x)) for x in p) + p[0] * p[1]

    expected = np.diag(-np.sin(at))
    expected[0, 1] = expected[1, 0] = 1
    found = vf.hessian(f, at, backend="dd5")
    assert (abs(found.derivatives - expected) <= found.error).all()


def test_an_entry_that_cancels_in_one_of_many_sums():
    """Only its own row is computed again with more bits."""
    t = np.arange(4000) / 8
    centres = np.array([3.00000001, 7.5, 400.00000002])
    found = vf.jacobian(lambda p: np.sum((t[:, None] - p) ** 2, axis=1), centres)
    expected = [[float(2 * (mp.mpf(str(p)) - x)) for p in centres] for x in t]
    assert found.derivatives == pytest.approx(np.array(expected), rel=1e-8, abs=0)


def test_another_algorithm_for_solves_gives_the_same():
    def root(p):
        return vf.solve(lambda y: y * y - p[0] * p[1], guess=1) * TIMES

    expected = np.multiply.outer(TIMES, [[-1 / 2, 1 / 8], [1 / 8, -1 / 32]])
    assert_covered(vf.hessian(root, [1, 4], backend="ad-doubling"), expected)


@pytest.mark.parametrize(
    ("call", "f", "at", "error", "cause"),
    [
        (vf.jacobian, lambda p: abs(p[0]) + p[1], [0, 1], vf.UndefinedError, "kink"),
        (vf.hessian, lambda p: abs(p[0]) * p[0], [0, 1], vf.UndefinedError, "kink"),
        (vf.jacobian, lambda p: np.sum(abs(p[0] - TIMES)), [1] * 9, vf.UndefinedError, "kink"),
        (vf.jacobian, lambda p: p[0] * p[1] / np.hypot(*p), [0, 0], vf.UndefinedError, "0/0"),
        (
            vf.hessian,
            lambda p: p[0] * p[1] * (p[0] ** 2 - p[1] ** 2) / (p @ p),
            [0, 0],
            vf.UndefinedError,
            "do not fit",
        ),
        (vf.hessian, lambda p: np.log(p[0] - p[1]), [0, 1], vf.UndefinedError, "log"),
        (vf.jacobian, lambda p: np.exp(p), [1000], vf.RangeError, "mpfr16"),
        (vf.jacobian, lambda p: {"a": p[0]}, [1], vf.InputError, "not dict"),
        (vf.jacobian, lambda p: [p, p[0]], [1, 2], vf.InputError, "different shapes"),
        (vf.jacobian, np.sum, [], vf.InputError, "empty"),
        (vf.jacobian, np.sum, [1j], vf.InputError, "must be real"),
        (vf.jacobian, np.sum, {"a": 1}, vf.InputError, "vf.partials"),
        (vf.jacobian, np.sum, np.ones(5001), vf.InputError, "limit of 5,000"),
    ],
)
def test_refusals_name_their_cause(call, f, at, error, cause):
    with pytest.raises(error, match=cause):
        call(f, at)


def test_a_result_prints_and_pickles():
    found = vf.jacobian(lambda p: p[0] * TIMES, [2])
    assert "Jacobian of shape (200, 1) by ad in float64 (the first 25" in repr(found)
    assert (np.asarray(pickle.loads(pickle.dumps(found)))[:, 0] == TIMES).all()


@settings(max_examples=10)
@given(st.integers(1, 80), st.integers(1, 80), st.integers(0, 2**32))
def test_a_quadratic_form_gives_back_its_matrix(rows, size, seed):
    random = np.random.default_rng(seed)
    matrix, at = random.integers(-9, 10, (rows, size)), random.normal(size=size)
    assert_covered(vf.jacobian(lambda p: matrix @ p, at), matrix)
    assert_covered(vf.hessian(lambda p: np.sum((matrix @ p) ** 2) / 2, at), matrix.T @ matrix)
