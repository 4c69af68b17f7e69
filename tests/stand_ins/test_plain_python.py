"""`math`, `float`, arrays that are filled, infinities, and NumPy's rarer functions."""

import cmath
import math

import numpy as np
import pytest
from helpers import to_float
from hypothesis import given, settings
from hypothesis import strategies as st
from originals import assert_like_original

import verifad as vf

OF_ONE = """sqrt exp expm1 exp2 log log1p log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh
atanh cbrt erf erfc gamma lgamma fabs floor ceil trunc degrees radians isnan isinf isfinite"""
OF_COMPLEX = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh phase"
V = np.array([3, -1, 4, 1.5, -5, 9, 2.6])
LONG = np.sin(np.arange(1, 101))


@pytest.mark.parametrize("name", OF_ONE.split())
def test_math(name):
    assert_like_original(lambda x: x * getattr(math, name)(x), 0.4, 1e-9)


@pytest.mark.parametrize("name", OF_COMPLEX.split())
def test_cmath(name):
    assert_like_original(lambda x: getattr(cmath, name)(complex(-x, x * x)), 0.4, 1e-9)


def filled(make, size=3):
    def f(x):
        a = make(size)
        for i in range(size):
            a[i] += math.sin(i * x / size)
        a[1:] *= x
        return np.exp(a).sum()

    return f


def hamiltonian(x):
    h = np.array([[1.0, 0], [0, -1]])
    h[0, 1] = h[1, 0] = x
    return np.linalg.eigvalsh(h)


def guarded(x):
    try:
        return math.sqrt(-x)
    except ValueError:
        return x * x


def masked(x):
    out = np.zeros(len(V))
    return np.divide(x, V + 1, out=out, where=V != -1), np.log(x * V, np.ones(7), where=x * V > 0)


FUNCTIONS = {
    "of two": lambda x: (math.pow(2, x), math.log(5, x), math.atan2(x, -1), math.hypot(x, 2, x)),
    "signs": lambda x: (math.fmod(-9 * x, 2), math.copysign(x, -x), np.fmod(V * x, 1.7)),
    "sums": lambda x: (math.fsum(x**k for k in range(4)), math.prod([x, x]), math.dist([x], [3])),
    "isclose": lambda x: x * x if math.isclose(x, 1.3, abs_tol=0.1) else x,
    "root of a negative": lambda x: (cmath.sqrt(-x), cmath.rect(x, x), cmath.polar(x + 1j)),
    "float": lambda x: float(x) ** 2 + float(np.sum(V * x)) + np.float64(x) + float("2"),
    "as a type": lambda x: np.asarray([x, 2], dtype=float) * isinstance(2.0, float | int),
    "astype": lambda x: (x * V).astype(float) + np.array([x]).astype(object).item(),
    "zeros": filled(np.zeros),
    "long": filled(np.zeros, 70),
    "ones": filled(lambda n: np.ones(n, dtype=complex)),
    "full": filled(lambda n: np.full(n, 0.5)),
    "like": filled(lambda n: np.zeros_like(V[:n])),
    "linspace": filled(lambda n: np.linspace(0, 1, n)),
    "matrix": hamiltonian,
    "mixed list": lambda x: np.exp(np.array([1j * x, 2.0])).imag,
    "vectorize": lambda x: np.vectorize(lambda v: v * x if v > 0 else 0.0)(V),
    "piecewise": lambda x: np.piecewise(V, [V < 0, V > 3], [lambda v: x * v, 2, lambda v: v**x]),
    "geomspace": lambda x: np.geomspace(x, 9, 5),
    "roots": lambda x: np.roots([2, x, -5, -1]).real.max(),
    "caught": guarded,
    "where=": masked,
    "infinite": lambda x: (np.exp(-np.inf * x), 1 / (x + np.inf), np.tanh(x - np.inf) * x),
    "discarded": lambda x: np.exp(np.where(x * V > 0, np.log(x * abs(V)), -np.inf)),
    "compared": lambda x: x if np.where(x > 2, x, -np.inf) == -np.inf else 2 * x,
    "finite": lambda x: x * x if np.isfinite(np.log(x)) else 0,
    "long with nan": lambda x: np.nansum(x * x * np.where(LONG > 0.9, np.nan, LONG)),
    "long with inf": lambda x: np.exp(-x * np.where(LONG > 0.9, np.inf, LONG)).sum(),
    "nanmean": lambda x: np.nanmean([x, np.nan, x * x]) + np.nan_to_num(x * np.array([np.nan, 1])),
    "gradient": lambda x: (np.gradient(np.exp(x * V), 0.5), np.gradient(V, x * np.arange(7) ** 2)),
    "of a table": lambda x: np.gradient(np.outer(V**2, np.sin(x * V)), x, 2, edge_order=2),
    "quantile": lambda x: (np.quantile(np.sin(x * V), [0, 0.3, 1]), np.quantile(LONG * x, 0.77)),
    "percentile": lambda x: np.percentile(np.outer(V, [x, -x]), 40, axis=0, method="midpoint"),
    "cov": lambda x: (np.cov(V * x), np.cov(V * x, V**2, ddof=0), np.corrcoef(V, np.exp(x * V))),
    "allclose": lambda x: x * np.allclose(x * V, V * x) + x * x * np.allclose([x, 1], [2, 1]),
    "period": lambda x: np.interp(x * V, [2.5, 0.1, 1], [1, x, 2], period=2),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_is_what_floats_give(name):
    assert_like_original(FUNCTIONS[name], 1.3, 1e-9)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(1, 70), st.integers(0, 100))
@pytest.mark.slow
def test_a_percentile_of_any_size(size, share):
    found = vf.taylor(lambda x: np.percentile(x * LONG[:size], share), 2, 1).derivatives[1]
    assert found == pytest.approx(np.percentile(LONG[:size], share))


@pytest.mark.parametrize(
    "f", [lambda x: x + np.inf, lambda x: np.where(x > 2, x, np.nan), lambda x: x * np.inf - np.inf]
)
def test_what_does_not_drop_out_is_refused(f):
    with pytest.raises(vf.VerifadError, match="not a finite number"):
        vf.taylor(f, 1, 1)


def test_an_input_that_does_not_move_may_go_anywhere():
    def f(x, a, n):
        return x * x * to_float(a) * len(range(n)) * np.asarray(a).dtype.itemsize

    a = np.linspace(1, 2, 100)
    found = vf.taylor(f, {"x": 3, "a": a, "n": 2}, 1, wrt="x")
    assert found.derivatives[1] == pytest.approx(96 * a)


def test_a_caught_error_leaves_no_wrong_graph():
    def f(x):
        try:
            return x * x + x.hex().count("p") * 1e-8 * x
        except AttributeError:
            return x * x

    with pytest.raises(vf.TracingError, match="on plain numbers"):
        vf.taylor(f, 1, 1)
