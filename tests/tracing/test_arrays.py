"""Traced arrays do what NumPy's do, whether they hold a value for each entry or one formula."""

import numpy as np
import pytest
from helpers import by_differences, mp, number, worst_error

import verifad as vf


def by_a_fit(f, at, order, radius=0.02, count=32):
    """Taylor coefficients of a polynomial through NumPy's own values."""
    t = radius * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    values = [f(at + x) for x in t]
    return np.polynomial.polynomial.polyfit(t / radius, values, 10)[
        : order + 1
    ] / radius ** np.arange(order + 1)


def assigned(a):
    b = a.copy()
    b[0], b[-1] = a[1] * 2, 3
    b[1:3] += a[2:4]
    return b


def through_a_view(a):
    b = a * 1
    row = b.reshape(2, -1)[1]
    row[0] = a[0] ** 2
    return b


def filled(a):
    b = np.zeros_like(a)
    b[1:] = a[:-1] ** 2
    b *= a
    return b


USES = {
    "ufuncs": lambda a: np.exp(-a) * np.sin(a) / np.hypot(a, 2) + 2**a - a**1.5,
    "mean": lambda a: np.mean(a * a) + a.reshape(2, -1).mean(axis=1) ** 2,
    "many sums": lambda a: np.sum(np.sin(a.reshape(-1, 2)), axis=1) ** 2,
    "keepdims": lambda a: (b := a.reshape(2, -1)) / b.sum(0, keepdims=True),
    "prod": lambda a: np.prod(1 + a / len(a)),
    "max and min": lambda a: np.max(a * (3 - a.min())) + np.cos(a).reshape(2, -1).max(0),
    "std": lambda a: np.std(a * a) + a.var(ddof=1),
    "where": lambda a: np.where(np.arange(len(a)) % 2 == 0, a, np.log(a)),
    "conditions": lambda a: np.where((a > 0.01) & ~(a > 5) | (a < 0), a * a, np.sqrt(-a)) * (a < 9),
    "a mask": lambda a: a[np.arange(len(a)) > 2] ** 2,
    "slices": lambda a: (a[2:] - 2 * a[1:-1] ** 2 + a[:-2])[::-3] * a[3],
    "dot": lambda a: a @ np.sqrt(a) + np.dot(a, a[::-1]) + np.vdot(a, a),
    "matmul": lambda a: np.outer(a, a**2) @ np.cos(np.outer(a, a)) @ a,
    "einsum": lambda a: np.einsum("ij,j,ii->i", m := np.add.outer(a, a * a), a, m),
    "joins": lambda a: np.concatenate([a, [1], np.roll(a, 1) * a, np.append(a, a[0] ** 2)]) ** 2,
    "stacks": lambda a: np.stack([a, a * a]).T @ np.array([1, 2.5]) + np.pad(a[2:], 1),
    "matrices": lambda a: np.trace(np.diag(a) @ np.tril(np.outer(a, a))) + np.kron(a[:2], a),
    "diff": lambda a: np.trapezoid(np.diff(a * a, 2), a[2:]) + np.cumsum(a) ** 2,
    "interp": lambda a: np.interp(a, [-1, 0.01, 7], [0, 1, 4]) ** 2,
    "sinc and %": lambda a: np.sinc(a) + (a + 0.3) % 5 * np.floor(a / 9 + 1.5),
    "clip": lambda a: np.polyval([1, 2, 3], np.clip(a, 0.01, 7)) + np.linalg.norm(a),
    "complex": lambda a: abs(z := np.sqrt(a + 2j)) + np.angle(z) * z.real - (z.conj() ** 3).imag,
    "assignment": assigned,
    "a view": through_a_view,
    "zeros_like": filled,
    "a stencil in a loop": lambda a: [a := np.sin(a) + np.roll(a, 1) / 2 for _ in range(12)][-1],
    "an array of objects": lambda a: np.array([a[0], a[1]])[:, None] * a + sum(a),
}


def model(use, size):
    def f(x):
        result = use(x * np.linspace(0.5, 1.5, size) + x * x / 4)
        return np.sum(result * np.cos(np.arange(np.size(result))).reshape(np.shape(result)))

    return f


@pytest.mark.parametrize("size", [6, 12, 150])
@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_like_numpy(use, size):
    f = model(use, size)
    expected = by_a_fit(f, 0.8, 2, 0.004)
    assert vf.taylor(f, 0.8, 2).coefficients == pytest.approx(expected, rel=1e-6, abs=1e-7)
    assert vf.grad(f)(0.8) == pytest.approx(expected[1], rel=1e-7, abs=1e-9)


def long_sum(x):
    return np.sum(1 / (np.arange(1.0, 100_001) ** 2 + x * x))


def long_sum_by_mpmath(x):
    whole = (mp.pi * x * mp.coth(mp.pi * x) - 1) / (2 * x * x)
    return whole - mp.psi(0, 100_001 + 1j * x).imag / x


@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-13), ({"digits": 25}, 1e-25)])
def test_a_long_sum(options, tolerance):
    series, expected = (
        vf.taylor(long_sum, "0.5", 4, **options),
        by_differences(long_sum_by_mpmath, "0.5", 4),
    )
    assert worst_error(series.coefficients, expected) < tolerance
    for value, error, true in zip(series.coefficients, series.error, expected, strict=True):
        assert abs(number(value) - true) <= number(error)


def test_equal_terms_do_not_add_up_their_rounding():
    series = vf.taylor(lambda x: np.sum(vf.exp(x * np.full(10**6, 0.1))), 1, 1)
    assert abs(number(series.coefficients[0]) - mp.exp("0.1") * 10**6) <= series.error[0] < 1e-7


@pytest.mark.parametrize("precision", ["float32", "longdouble", "mp30", "float64x2", "ball30"])
def test_an_arrays_decimals_take_the_precision(precision):
    pytest.importorskip("flint")
    tenths = np.arange(1, 101) / 10
    value = vf.taylor(lambda x: np.sum(x * tenths), 1, 1, precision=precision).coefficients[1]
    assert abs(float(value - 505)) < {"float32": 1e-3, "longdouble": 1e-13}.get(precision, 1e-25)


ENERGIES = np.arange(100) / 10


@pytest.mark.parametrize(
    ("f", "closed_form"),
    [
        (
            lambda x: vf.integrate(lambda t: np.sum(vf.exp(-(ENERGIES + x) * t)), 0, vf.inf),
            lambda x: mp.fsum(1 / (x + mp.mpf(k) / 10) for k in range(100)),
        ),
        (
            lambda x: vf.integrate(
                lambda t: np.sum(vf.exp(-x * ((t - ENERGIES // 4 - 0.37) * 1e4) ** 2)) + 1, 0, 3
            ),
            lambda x: 3 + mp.sqrt(mp.pi / x) / 100,
        ),
        (
            lambda x: vf.integrate(
                lambda t: np.maximum(x * (ENERGIES[:70] // 4 + 1) - t, 0).sum(), 0, 9
            ),
            lambda x: 80 * x * x,
        ),
        (
            lambda x: vf.solve(lambda y: np.mean(vf.exp(y + ENERGIES * 0)) - x, guess=0),
            mp.log,
        ),
        (
            lambda x: vf.minimize(
                lambda y: np.sum(
                    np.where(ENERGIES > 0, (y - vf.log(x * ENERGIES / ENERGIES)) ** 2, 0)
                ),
                guess=0,
            ),
            mp.log,
        ),
        (
            lambda x: np.sum(vf.sin((x - 1) * (ENERGIES + 1)) / (x - 1)),
            lambda x: mp.fsum(mp.sin((x - 1) * (mp.mpf(k) / 10 + 1)) / (x - 1) for k in range(100)),
        ),
        (
            lambda x: vf.log(np.sum(vf.exp(-800 * x - 0 * ENERGIES))),
            lambda x: mp.log(100) - 800 * x,
        ),
    ],
    ids=[
        "in an integral",
        "its peaks",
        "its kinks",
        "in a solve",
        "a branch not taken",
        "0/0",
        "underflow",
    ],
)
def test_sums_in_and_around_other_things(f, closed_form):
    assert worst_error(vf.taylor(f, 1, 2).coefficients, by_differences(closed_form, 1, 2)) < 1e-8


def test_terms_that_underflow_are_no_zero():
    with pytest.raises(vf.RangeError, match="outside the range"):
        vf.taylor(lambda x: np.sum(1 + vf.exp(-x - ENERGIES)), 800, 2)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: np.sum(abs(x - ENERGIES)), "kink"),
        (lambda x: np.min((x - ENERGIES - 0.05) ** 2), "kink"),
        (lambda x: np.sum(1 / (x - ENERGIES)), "division by zero"),
        (lambda x: np.sum(vf.log(x - ENERGIES - 0.05)), "log"),
        (lambda x: np.sum(vf.sqrt(-1 - ENERGIES + 1j * (x - 1))), "branch cut"),
        (lambda x: x % 0.5, "kink"),
        (lambda x: np.sum(x * np.broadcast_to(1.0, 2**25 + 1)), "limit"),
        (lambda x: np.array(x * np.ones(10**6)).sum(), "limit"),
    ],
)
def test_refusals(f, cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(f, 1, 1)


def bratu(size):
    """u'' + x exp(u) = 0 on a grid, with u = 0 at both ends."""

    def residual(x, u):
        padded = np.concatenate([[0], u, [0]])
        return np.diff(padded, 2) * (size + 1) ** 2 + x * np.exp(u)

    return lambda x: vf.solve(lambda u: residual(x, u), guess=np.zeros(size))[size // 2]


@pytest.mark.parametrize("size", [1, 5, 61, 101, pytest.param(499, marks=pytest.mark.slow)])
def test_a_function_of_one_vector(size):
    """The first terms solve u'' = -1 and u'' = -u1, which are polynomials on the grid."""
    second = (5 + (size + 1) ** -2.0 * 4) / 384
    assert vf.taylor(bratu(size), 0, 2).coefficients == pytest.approx([0, 1 / 8, second], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 80])
def test_a_vector_minimum_and_its_gradient(size):
    kernel = 2 * np.eye(size) + 1 / (1 + np.add.outer(*[np.arange(size)] * 2))
    slope = np.linalg.solve(kernel, np.ones(size))[0]

    def lowest(x):
        return vf.minimize(lambda v: v @ kernel @ v / 2 - x**3 * v.sum(), guess=np.ones(size))[0]

    assert vf.taylor(lowest, 1, 2).coefficients == pytest.approx(slope * np.array([1, 3, 3]))
    assert vf.taylor(vf.grad(lowest), 1, 1).coefficients == pytest.approx([3 * slope, 6 * slope])
    assert vf.taylor(lowest, [1, 2], 1, backend="ad-sweeps").coefficients[1, 1] == pytest.approx(
        12 * slope
    )


@pytest.mark.slow
def test_the_kinks_of_a_large_array_in_an_integral():
    c = np.arange(1.0, 71) / 100
    series = vf.taylor(lambda x: vf.integrate(lambda t: np.sum(abs(t - x * c)), 0, 1), 0.5, 2)
    exact = [np.sum(c**2 / 4 - c / 2 + 0.5), np.sum(c**2 - c), np.sum(c**2)]
    assert series.coefficients == pytest.approx(exact)


def test_branches_of_more_entries_than_an_integral_is_split_at():
    c = np.full(300, 1.2345)

    def window(x):
        return vf.integrate(lambda t: 1 + np.sum(np.where((t - x * c) ** 2 < 1e-12, 1, 0)), 0, 1)

    with pytest.raises(vf.VerifadError, match="inside the range"):
        vf.taylor(window, 0.5, 1)
    unswitched = vf.taylor(lambda x: vf.integrate(lambda t: np.sum(abs(t + x * c)), 0, 1), 0.5, 1)
    assert unswitched.coefficients == pytest.approx([150 + c.sum() / 2, c.sum()])
