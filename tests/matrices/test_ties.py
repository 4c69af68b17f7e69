"""Equal eigenvalues and dropped ranks: what is smooth has derivatives, and the rest is refused."""

import numpy as np
import pytest
from helpers import by_differences, mp, worst_error

import verifad as vf
from verifad import linalg as la

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
X, Z, ONE = X.real, Z.real, np.eye(2)
TURN = (np.eye(4) - np.outer([1, 2, 2, 4], [1, 2, 2, 4]) * 0.08).round(2)  # a reflection
JORDAN = np.array([[2.0, 1], [0, 2]])


def of_levels(function, a):
    levels, vectors = la.eigh(a)
    return (vectors * function(levels)) @ np.conj(vectors).T


def partition(a):
    return np.sum(np.exp(-la.eigvalsh(a)))


def kramers(x):
    """Its levels are -r, -r, r and r, with r**2 = 2 + x**2."""
    return np.kron(Z, ONE) + np.kron(X, X) + x * np.kron(X, Y)


# The function, its closed form, and the point.
SMOOTH = {
    "a zero matrix": (lambda x: partition(x * Y), lambda x: 2 * mp.cosh(x), 0),
    "a matrix of rounding": (
        lambda k: partition(np.sin(vf.pi * k) * X),
        lambda k: 2 * mp.cosh(mp.sinpi(k)),
        1,
    ),
    "tiny units": (
        lambda x: partition(x * Z * 1e-34 / 1e-34) * np.sum(la.eigvalsh(x * Z * 1e-34) ** 2) * 1e68,
        lambda x: 4 * mp.cosh(x) * x * x,
        0,
    ),
    "a function of the matrix": (lambda x: of_levels(np.exp, x * Y)[1, 0].imag, mp.sinh, 0),
    "a gradient": (vf.grad(lambda x: partition(x * X)), lambda x: 2 * mp.sinh(x), 0),
    "a second derivative": (
        vf.derivative(lambda x: partition(x * X), 2),
        lambda x: 2 * mp.cosh(x),
        0,
    ),
    "a solve": (
        lambda x: vf.solve(lambda y: y + partition(y * X) - x - partition(x * Z), guess=0.1),
        lambda x: x,
        0,
    ),
    "an integral": (
        lambda x: vf.integrate(lambda t: partition(t * ONE + x * X), 0, 1),
        lambda x: 2 * mp.cosh(x) * (1 - 1 / mp.e),
        0,
    ),
    "the square of a kink, among equal pairs": (
        lambda x: (la.eigvalsh(TURN @ np.kron(ONE + x * Z, ONE) @ TURN)[0] - 1) ** 2,
        lambda x: x * x,
        0,
    ),
    "levels that touch": (lambda x: la.eigvalsh(x * x * X)[1], lambda x: x * x, 0),
    "a projector": (
        lambda x: of_levels(lambda e: np.array([1, 1, 0, 0]), kramers(x))[0, 0].real,
        lambda x: (1 - 1 / mp.sqrt(2 + x * x)) / 2,
        "0.3",
    ),
    "the slope of an equal pair": (
        vf.grad(lambda x: la.eigvalsh(kramers(x))[3]),
        lambda x: x / mp.sqrt(2 + x * x),
        "0.3",
    ),
    "a polar factor": (
        lambda x: (lambda u, s, vh: u @ vh)(*la.svd(ONE + x * (X + Z @ X)))[0, 1],
        lambda x: x / mp.hypot(1, x),
        0,
    ),
    "a defective exponential": (
        lambda x: la.expm(x * JORDAN)[0, 1],
        lambda x: x * mp.exp(2 * x),
        0,
    ),
    "a defective logarithm": (lambda x: la.logm(JORDAN + x * ONE)[0, 1], lambda x: 1 / (2 + x), 0),
    "a root of the identity": (
        lambda x: la.sqrtm(ONE + x * X)[0, 1],
        lambda x: (mp.sqrt(1 + x) - mp.sqrt(1 - x)) / 2,
        0,
    ),
    "an exceptional point": (
        lambda x: np.sum(np.exp(la.eigvals([[0, 1], [x, 0]]))).real,
        lambda x: 2 * mp.cosh(mp.sqrt(x)).real,
        0,
    ),
    "a rank that stays low": (
        lambda x: la.pinv(np.outer([1, x], [1, 2]))[1, 1],
        lambda x: 2 * x / (5 + 5 * x * x),
        "0.3",
    ),
    "a triangle's QR": (
        lambda x: la.qr(ONE + x * np.tri(2))[1][0, 0],
        lambda x: mp.hypot(1 + x, x),
        0,
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_what_is_smooth(name):
    f, truth, at = SMOOTH[name]
    found, expected = vf.taylor(f, at, 4), by_differences(truth, at, 4)
    assert found.coefficients == pytest.approx([float(x) for x in expected], 1e-9, 1e-30)


def test_many_digits_and_a_batch_with_a_crossing():
    found = vf.taylor(lambda x: partition(x * X), [-1, 0, 1], 2, digits=40).coefficients
    assert worst_error(found[::2, 1], [2, 1]) < 1e-39


def test_mixed_partials_at_a_conical_point():
    found = vf.partials(lambda x, y: partition(x * X + y * Z), {"x": 0, "y": 0}, 4, wrt=["x", "y"])
    assert [found[2, 0], found[2, 2], found[1, 1]] == pytest.approx([2, 2 / 3, 0], abs=1e-12)


@pytest.mark.parametrize(
    ("f", "order", "cause"),
    [
        (lambda x: la.eigvalsh(ONE + x * Y)[0], 1, "cross"),
        (lambda x: vf.grad(lambda h: la.eigvalsh(ONE + h * Y)[0])(0) + x, 0, "cross"),
        (lambda x: la.eigh(kramers(x + 1))[1][0, 0].real ** 2, 0, "arbitrary"),
        (lambda x: la.eigh(ONE * (1 + x))[1][0, 0] ** 2, 1, "arbitrary"),
        (lambda x: np.sum(abs(la.eigvalsh(x * X))), 1, "no derivative"),
        (lambda x: la.norm(x * X, "nuc"), 1, "no derivative"),
        (lambda x: la.eigvals([[0, 1], [x, 0]])[0].real, 1, "multiple eigenvalue"),
        (lambda x: la.pinv(np.diag([1, x]))[1, 1], 1, "singular"),
        (lambda x: la.logm(Z + x * ONE / 8)[0, 0], 1, "negative eigenvalue"),
        (lambda x: la.cholesky(Z + x * ONE)[1, 1], 1, "positive definite"),
        (lambda x: vf.solve(lambda y: y - la.eigvalsh((x + y) * X)[1] / 2, guess=0.1), 1, "cross"),
    ],
)
def test_what_is_not(f, order, cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(f, 0, order)


@pytest.mark.parametrize("coldness", [1e65, vf.exp(150)])
def test_a_scale_far_below_that_of_the_splitting(coldness):
    """Two equal levels have the weight 1/2 each, however cold it is. Split ones have 1 and 0."""

    def weight(x):
        boltzmann = np.exp(-(la.eigvalsh(ONE + x * X) - 1) * coldness)
        return np.sum(boltzmann**2) / np.sum(boltzmann) ** 2

    try:
        found = vf.taylor(weight, 0, 1)
    except vf.UndefinedError:
        assert coldness != 1e65  # Only a scale that no constant shows may be refused.
    else:
        assert found.coefficients.tolist() == [0.5, 0]


@pytest.mark.slow
def test_a_ring_whose_curvature_is_far_below_its_value():
    hop = np.roll(np.eye(24), 1, 0)
    found = vf.taylor(lambda x: partition(hop * np.exp(1j * x) + hop.T * np.exp(-1j * x)), 0, 2)
    assert abs(found.coefficients[2] / (-(24**3) * mp.besseli(24, 2)) - 1) < 1e-8


def test_eigenvalues_that_are_real_at_some_points():
    """They are the roots of x, whichever kind of point comes first."""
    size = lambda x: np.sum(abs(la.eigvals([[0, 1], [x, 0]])))
    for points in ([4, -9], [-9, 4]):
        assert vf.taylor(size, points, 1).coefficients[0] == pytest.approx(
            2 * np.abs(points) ** 0.5
        )


@pytest.mark.slow
def test_real_eigenvalues_that_rounding_makes_complex():
    top = lambda x: np.max(la.eigvals(x * np.eye(20, k=1) + np.eye(20, k=-1)).real)
    found = vf.taylor(top, 1e-4, 1).coefficients / np.cos(np.pi / 21)
    assert found == pytest.approx([0.02, 100])
