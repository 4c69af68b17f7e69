"""Each function against NumPy's or SciPy's own, by differences, for every shape and option."""

import numpy as np
import pytest

import verifad as vf

scipy = pytest.importorskip("scipy.linalg")
la = np.linalg


def gram(a):
    return a.conj().swapaxes(-1, -2) @ a + np.eye(a.shape[-1])


def right(a):
    return np.arange(1.0, a.shape[-2] + 1)


def sizes(parts):
    return [x * np.conj(x) for x in parts]


def rebuilt(u, s, vh):
    return (u[..., : s.shape[-1]] * s[..., None, :] ** 2) @ vh[..., : s.shape[-1], :]


ANY = {
    "qr": la.qr,
    "complete qr": lambda a: la.qr(a, "complete"),
    "svd": lambda a: rebuilt(*la.svd(a)),
    "singular vectors": lambda a: sizes(la.svd(a, full_matrices=False)),
    "singular values": la.svdvals,
    "pinv": la.pinv,
    "pinv with a cutoff": lambda a: la.pinv(a, 0.5),
    "norms": lambda a: [la.norm(a, p, (-2, -1)) for p in ("fro", "nuc", 1, -1, 2, -2, np.inf)],
    "vector norms": lambda a: [la.norm(a, p, -1) for p in (None, 1, 3, 1.5, -2, -np.inf)],
    "cond": la.cond,
    "cholesky": lambda a: la.cholesky(gram(a)),
    "upper cholesky": lambda a: la.cholesky(gram(a), upper=True),
}
SINGLE = {
    "lstsq": lambda a: la.lstsq(a, right(a)),
    "polyfit": lambda a: np.polyfit(right(a), a, 1, w=right(a)),
    "its covariance": lambda a: np.polyfit(a[:, 0].real, right(a), 0, cov=True),
    "scipy's lstsq": lambda a: scipy.lstsq(a, right(a))[:2],
    "scipy's qr": lambda a: scipy.qr(a),
    "scipy's cholesky": lambda a: scipy.cho_solve(scipy.cho_factor(gram(a)), right(a.T)),
    "scipy's eigh": lambda a: sizes(scipy.eigh(gram(a) + np.diag(right(a.T)), gram(a))),
    "scipy's solve": lambda a: scipy.solve(np.triu(gram(a)), right(a.T), assume_a="pos"),
    "solve_triangular": lambda a: scipy.solve_triangular(gram(a), right(a.T), "T", lower=True),
}
SQUARE = {
    "eigvals": lambda a: np.sum(np.exp(la.eigvals(a)), -1),
    "real eigvals": lambda a: np.max(la.eigvals(gram(a.real)), -1),
    "eig": lambda a: np.sum(sizes(la.eig(a))[1], -1),
    "expm": lambda a: scipy.expm(a),
    "logm": lambda a: scipy.logm(a + 9 * np.eye(a.shape[-1])),
    "sqrtm": lambda a: vf.linalg.sqrtm(a + 9 * np.eye(a.shape[-1])),
}
SHAPES = [(4, 3), (3, 3), (2, 4), (1, 1), (2, 3, 2), (2, 2, 2), (11, 6), (9, 9)]


def cases():
    for name in ANY | SINGLE | SQUARE:
        shapes = [s for s in SHAPES if name not in SQUARE or s[-1] == s[-2]]
        shapes = [s for s in shapes if name not in SINGLE or (len(s) == 2 and s[0] > 1)]
        for number, shape in enumerate(shapes):
            for kind in ("real", "complex") if shape[0] < 10 else ("real",):
                marks = [pytest.mark.slow] if number or kind == "complex" else []
                yield pytest.param(name, shape, kind, marks=marks, id=f"{name}-{shape}-{kind}")


def scalar_function(name, shape, kind):
    random = np.random.default_rng(sum(shape))
    a, b = random.integers(-99, 99, (2, *shape)) / 64
    if kind == "complex":
        a = a + 1j * random.integers(-99, 99, shape) / 64

    def f(x):
        result = (ANY | SINGLE | SQUARE)[name](a + x * b)
        parts = result if isinstance(result, tuple | list) else [result]
        weighted = (np.ravel(y) * (np.arange(np.size(y)) % 7 + 1) for y in parts if np.size(y))
        total = sum(map(np.sum, weighted))
        return total.real + 2 * total.imag

    return f


@pytest.mark.parametrize(("name", "shape", "kind"), list(cases()))
def test_against_differences(name, shape, kind):
    f, step = scalar_function(name, shape, kind), 1e-4
    far_left, left, middle, near, far = (f(0.3 + j * step) for j in range(-2, 3))
    slope = (8 * (near - left) - far + far_left) / (12 * step)
    found = vf.taylor(f, 0.3, 2).derivatives
    assert found[:2] == pytest.approx([middle, slope], rel=1e-7, abs=1e-7)
    assert found[2] == pytest.approx((near - 2 * middle + left) / step**2, rel=1e-3, abs=1e-3)
    assert vf.taylor(vf.grad(f), 0.3, 1).derivatives == pytest.approx(found[1:], 1e-7, 1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*rounding in float32")
@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("name", ANY | SINGLE | SQUARE)
def test_other_precisions_and_the_witness(name, kind):
    f = scalar_function(name, (3, 3) if name in SQUARE else (4, 3), kind)
    expected = vf.taylor(f, "0.3", 2).coefficients
    for precision, tolerance in (("float32", 1e-2), ("longdouble", 1e-8), ("mp40", 1e-8)):
        found = vf.taylor(f, ["0.3", "0.31"], 2, precision=precision).coefficients[:, 0]
        assert found.astype(float) == pytest.approx(expected, tolerance, tolerance)
    result = vf.verify(f, "0.3", 2, backends=["ad"])
    assert result.ok
    assert result.witnessed_digits >= 20
    assert "not the large arrays" not in result.witnessed
    pytest.importorskip("flint")
    balls = vf.taylor(f, "0.3", 2, precision="ball40").coefficients
    assert [float(x.real.mid()) for x in balls] == pytest.approx(expected, 1e-8, 1e-8)


def test_an_entry_of_expm_that_scipy_loses():
    """It is exp(-t) t**11 / 11!, and SciPy's is right to two digits."""
    chain = np.eye(12, k=1) - np.eye(12)
    found = vf.taylor(lambda t: scipy.expm(t * chain)[0, 11], 0.01, 1).coefficients
    true = np.exp(-0.01) * 1e-22 / 39916800
    assert found / true == pytest.approx([1, 1099], 1e-12)
