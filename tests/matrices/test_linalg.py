"""Linear algebra against mpmath's, on differences in a high precision."""

import numpy as np
import pytest
from helpers import by_differences, mp, number, worst_error

import verifad as vf


def family(size, is_complex=False):
    """A + x B + x**2 / 4 on the diagonal, Hermitian and with exact entries."""
    random = np.random.default_rng(size)
    a, b = random.integers(-8, 9, (2, size, size)) + is_complex * 1j * random.integers(
        -8, 9, (2, size, size)
    )
    a, b = ((m + m.conj().T) / 16 if is_complex else (m + m.T).real / 16 for m in (a, b))
    a = a + np.diag(np.arange(size))

    def ours(x):
        return a + x * b + np.eye(size) * x * x / 4

    return (
        ours,
        lambda x: mp.matrix(a.tolist()) + x * mp.matrix(b.tolist()) + mp.eye(size) * x * x / 4,
    )


# Ours and mpmath's.
FUNCTIONS = {
    "solve": (
        lambda m: np.linalg.solve(m, np.arange(len(m)) + 1.0)[1],
        lambda m: mp.lu_solve(m, list(range(1, len(m) + 1)))[1],
    ),
    "inv": (lambda m: np.linalg.inv(m)[0, 1], lambda m: (m**-1)[0, 1]),
    "det": (np.linalg.det, mp.det),
    "slogdet": (
        lambda m: (both := np.linalg.slogdet(m + 0.25j * np.eye(len(m)))).sign * both.logabsdet,
        lambda m: mp.sign(d := mp.det(m + 0.25j * mp.eye(len(m)))) * mp.log(abs(d)),
    ),
    "real slogdet": (
        lambda m: (both := np.linalg.slogdet(m.real))[0] * both[1],
        lambda m: mp.sign(d := mp.det(m.apply(mp.re))) * mp.log(abs(d)),
    ),
    "eigvalsh": (lambda m: np.linalg.eigvalsh(m)[1], lambda m: mp.eigh(m, eigvals_only=True)[1]),
    "eigh": (
        lambda m: (v := np.linalg.eigh(m).eigenvectors)[0, 1] * v[2, 1].conj(),
        lambda m: (v := mp.eigh(m)[1])[0, 1] * mp.conj(v[2, 1]),
    ),
}


@pytest.mark.parametrize(
    "is_complex", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["real", "complex"]
)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_against_mpmath(name, is_complex):
    (ours, theirs), (matrix, exactly) = FUNCTIONS[name], family(5, is_complex)
    f, expected = (
        lambda x: ours(matrix(x)),
        by_differences(lambda x: theirs(exactly(x)), "0.3", 12, 50),
    )
    assert worst_error(vf.taylor(f, "0.3", 12).coefficients, expected) < 1e-8
    assert worst_error(vf.taylor(f, "0.3", 12, precision="mp50").coefficients, expected) < 1e-38
    curvature = vf.taylor(vf.grad(f), "0.3", 1).coefficients / [1, 2]
    assert worst_error(curvature, expected[1:3]) < 1e-8
    assert abs(vf.derivative(f, 2)(0.3) / 2 / expected[2] - 1) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_other_precisions_and_verification(name):
    pytest.importorskip("flint")
    (ours, theirs), (matrix, exactly) = FUNCTIONS[name], family(9)
    f, expected = (
        lambda x: ours(matrix(x)),
        by_differences(lambda x: theirs(exactly(x)), "0.3", 2, 30),
    )
    for ball, true in zip(
        vf.taylor(f, "0.3", 2, precision="ball25").coefficients, expected, strict=True
    ):
        middle, radius = (
            mp.mpf(x.str(40, radius=False)) for x in (ball.real.mid(), ball.real.rad())
        )
        assert abs(middle - true.real) <= radius < 1e-12 * abs(true)
    for precision, tolerance in (("float32", 1e-3), ("longdouble", 1e-12)):
        found = vf.taylor(f, ["0.3", 1], 2, precision=precision).coefficients[:, 0]
        assert worst_error(found, expected) < tolerance
    assert vf.verify(f, "0.3", 2, backends=["ad", "dd3"]).ok


@pytest.mark.parametrize("size", [3, 7, 12])
@pytest.mark.parametrize("rank", [0, 1, 2])
def test_a_singular_matrix_has_a_determinant(size, rank):
    """With r ones on its diagonal, and turned by a unimodular matrix: (1 + x)**r x**(n - r)."""
    turn = np.tri(size)
    singular = turn @ np.diag(np.arange(size) < size - 1 - rank) @ np.linalg.inv(turn).round()
    found = vf.taylor(lambda x: np.linalg.det(singular + x * np.eye(size)), 0, size).coefficients
    expected = np.polynomial.polynomial.polyfromroots([-1] * (size - 1 - rank) + [0] * (1 + rank))
    assert found == pytest.approx(expected, abs=1e-10)


def test_a_root_of_a_determinant():
    matrix, _ = family(6)
    level = lambda x: vf.solve(lambda e: np.linalg.det(matrix(x) - e * np.eye(6)), guess=5.3)
    expected = vf.taylor(lambda x: np.linalg.eigvalsh(matrix(x)), "0.1", 4)
    found = vf.taylor(level, "0.1", 4).coefficients
    assert any(found == pytest.approx(series.coefficients, 1e-9) for series in expected)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["ad", "ad-sweeps", "ad-doubling"])
@pytest.mark.parametrize("name", ["solve", "det", "real slogdet", "eigvalsh"])
def test_inside_a_solve(name, backend):
    """The inverse of a function, applied to it."""
    f = lambda x: FUNCTIONS[name][0](family(5)[0](x))
    same = lambda x: vf.solve(lambda y: f(y) - f(x * x), guess=0.25)
    found = vf.taylor(same, "0.5", 4, backend=backend).coefficients
    assert found == pytest.approx([0.25, 1, 1, 0, 0], abs=1e-9)


def test_levels_that_stay_equal_have_derivatives():
    pair = lambda x: np.kron(np.eye(2), np.diag([1, -1]) + x * np.array([[0, 1], [1, 0]]))
    found = vf.taylor(lambda x: np.linalg.eigvalsh(pair(x))[3], "0.5", 6)
    assert (
        worst_error(found.coefficients, by_differences(lambda x: mp.hypot(1, x), "0.5", 6)) < 1e-9
    )


def test_a_crossing_spoils_only_its_own_levels():
    levels = lambda x: np.linalg.eigvalsh(
        np.diag([-3, 0, 0]) + x * np.array([[0, 1, 0], [1, 1, 0], [0, 0, 0]])
    )
    assert vf.taylor(lambda x: levels(x)[0], 0, 2).coefficients == pytest.approx([-3, 0, -1 / 3])
    with pytest.raises(vf.UndefinedError, match="cross"):
        vf.taylor(lambda x: levels(x)[1], 0, 1)


def test_a_stack_of_matrices():
    k = np.linspace(0, 3, 200)[:, None, None]
    bands = lambda m: np.linalg.eigvalsh(
        m * np.diag([1, -1]) + np.sin(k) * np.array([[0, 1], [1, 0]])
    )
    expected = np.hypot(0.5, np.sin(k))
    found = vf.taylor(lambda m: bands(m)[:, 1].mean(), 0.5, 1).coefficients
    assert found == pytest.approx([expected.mean(), (0.5 / expected).mean()], 1e-12)


def test_inside_an_integral():
    def f(x):
        return vf.integrate(lambda t: vf.linalg.eigvalsh([[x, t], [t, -x]])[1] * t, 0, 1)

    expected = by_differences(lambda x: (mp.hypot(1, x) ** 3 - x**3) / 3, 1, 4)
    assert worst_error(vf.taylor(f, 1, 4).coefficients, expected) < 1e-9


@pytest.mark.slow
def test_an_exact_matrix_is_rounded_too():
    size = 9
    hilbert = 12252240 / (1 + np.add.outer(*[np.arange(size)] * 2))
    series = vf.taylor(lambda x: np.linalg.solve(hilbert * x, np.ones(size))[0], np.ones(400), 1)
    true = mp.lu_solve(mp.matrix(hilbert.tolist()), [1] * size)[0]
    assert abs(number(series.coefficients[0, 0]) - true) <= series.error[0, 0] < 1e-8 * abs(true)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: vf.linalg.inv([[x, 1], [1, x]])[0, 0], "singular"),
        (lambda x: vf.linalg.slogdet([[x, 1], [1, x]])[1], "singular"),
        (lambda x: vf.linalg.det(x * np.ones((2, 3))), "square"),
        (lambda x: vf.linalg.solve(x * np.eye(2), np.ones(3))[0], "shapes"),
        (lambda x: vf.linalg.det(x * np.eye(1001)), "limit"),
    ],
)
def test_refusals(f, cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(f, 1, 1)


def _padded(corner):
    matrix = np.diag(np.arange(2.0, 8)).astype(object)
    matrix[:2, :2] = corner
    return matrix


# Each is e**2 / (d**2 + e**2).
LORENTZIANS = {
    "inverse": lambda d, e: e * vf.linalg.inv([[d, e], [-e, d]])[1, 0],
    "large inverse": lambda d, e: e * vf.linalg.inv(_padded([[d, e], [-e, d]]))[1, 0],
    "logarithm": lambda d, e: e * e * vf.exp(-vf.linalg.slogdet([[d, e], [-e, d]])[1]),
    "eigenvectors": lambda d, e: np.prod(2 * vf.linalg.eigh([[d, e], [e, -d]])[1][:, 0] ** 2),
}


@pytest.mark.parametrize("kind", LORENTZIANS)
@pytest.mark.parametrize("width", [1e-3, 1e-6])
def test_a_narrow_peak_that_a_matrix_makes(kind, width):
    def f(x):
        return vf.integrate(lambda t: 1 + LORENTZIANS[kind](t - x, width) ** 4, 0, 1)

    found = vf.taylor(f, 0.6137, order=0).coefficients[0]
    assert found == pytest.approx(1 + 5 * np.pi * width / 16, rel=1e-13)
