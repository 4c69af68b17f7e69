"""Special functions and matrix problems that are written in other ones."""

import numpy as np
import pytest
from originals import assert_like_original

special = pytest.importorskip("scipy.special")
linalg = pytest.importorskip("scipy.linalg")

V = np.array([0.3, 1.1, 2.4])
M = np.array([[3, 1, 0.5], [2, 4, 1], [0, -1, 5]])
OF_ONE = "log_expit exprel exp10 exp2 erfi erfcinv ellipkm1 fresnel"
OF_TWO = "binom poch hankel1 hankel2 boxcox rel_entr"
WITH_DEGREE = """eval_legendre eval_hermite eval_hermitenorm eval_chebyt eval_chebyu eval_laguerre
spherical_jn spherical_yn spherical_in spherical_kn"""


@pytest.mark.parametrize("name", OF_ONE.split())
def test_of_one_argument(name):
    assert_like_original(lambda x: getattr(special, name)(x), 0.6, 1e-8)


@pytest.mark.parametrize("name", OF_TWO.split())
@pytest.mark.slow
def test_of_two(name):
    assert_like_original(lambda x: getattr(special, name)(x + 1, x * V), 0.6, 1e-8)


@pytest.mark.parametrize("name", WITH_DEGREE.split())
@pytest.mark.slow
def test_with_a_degree(name):
    assert_like_original(lambda x: getattr(special, name)(np.array([0, 1, 4]), x), 1.6, 1e-8)


OTHERS = {
    "voigt": lambda x: special.voigt_profile(V, x, x * x),
    "laguerre": lambda x: (special.eval_genlaguerre(3, x, V), special.genlaguerre(2, 1)(x)),
    "slopes": lambda x: (special.spherical_jn(1, x, True), special.spherical_in(2, x, True)),
    "softmax": lambda x: (special.softmax(x * V), special.log_softmax(x * M, axis=1)),
    "comb": lambda x: (special.comb(5 * x, 2), special.comb(x, 2) + x),
    "sylvester": lambda x: linalg.solve_sylvester(x * M, M[:2, :2], M[:, :2]),
    "lyapunov": lambda x: (
        linalg.solve_continuous_lyapunov(M * x + 1j * M.T, M),
        linalg.solve_discrete_lyapunov(M * x / 20, M),
    ),
    "banded": lambda x: linalg.solve_banded((1, 1), M + x, V),
    "tridiagonal": lambda x: (
        linalg.eigh_tridiagonal(x * V, V[1:])[1] ** 2,
        linalg.eigvalsh_tridiagonal(V, [x, 1], "i", (0, 1)),
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_others(name):
    assert_like_original(OTHERS[name], 1.3, 1e-8)
