"""Faults planted in the formulas that verifad composes, which the engine cannot tell from right."""

from fractions import Fraction

import numpy as np
import pytest

import verifad as vf
from verifad import special
from verifad.linalg import _norms
from verifad.matrices import exponential, general_spectra, solving, spectra
from verifad.special import _bessel, _gamma, _logarithms, _normal
from verifad.tracing import dispatch, elementary, reductions
from verifad.tracing.recording import as_node
from verifad.tracing.traced import Traced

WITNESS = "differs from that of an independent witness"
# The call on floats cannot see so small a fault, even where it runs NumPy's own function.
FACTOR = 1 + Fraction(1, 10**11)
SMALL, LARGE = np.arange(1, 5) / 10, np.arange(1, 67) / 100


def plant(monkeypatch, module, name):
    """Make a part of a formula a little too large."""
    right = getattr(module, name)

    def wrong(*args, **kwargs):
        value = right(*args, **kwargs)
        return value * (as_node(FACTOR) if hasattr(value, "op") else FACTOR)

    monkeypatch.setattr(module, name, right * FACTOR if isinstance(right, Traced) else wrong)


def assert_only_the_fault_fails(monkeypatch, f, module, name):
    assert_fails_once(lambda: plant(monkeypatch, module, name), f)


def assert_fails_once(plant_fault, f):
    sound = vf.verify(f, "0.7", 1, backends=["ad"])
    assert sound.ok
    assert sound.witnessed_digits >= 15
    plant_fault()
    faulty = vf.verify(f, "0.7", 1, backends=["ad"])
    assert not faulty.ok
    assert all(WITNESS in row.reason for row in faulty.rows)
    assert faulty.witnessed_digits < 15


ENTRYWISE = {
    "logistic": (vf.logistic, elementary, "sigmoid"),
    "ndtr": (special.ndtr, _normal, "sqrt"),
    "mean": (lambda x: np.mean(np.stack([x, x * x, x + 1]), axis=0), reductions, "summed"),
}
SPELLINGS = {
    "a scalar": lambda g, x: g(x),
    "a small array": lambda g, x: np.sum(g(x * SMALL)),
    "a large array": lambda g, x: np.sum(g(x * LARGE)),
    "one entry of a large array": lambda g, x: g(x * LARGE)[40],
    "a constant": lambda g, x: x * g(vf.pi / 4),
    "a branch": lambda g, x: g(x) if g(x) > 0 else x,
    "an integrand": lambda g, x: vf.integrate(lambda t: g(x + t / 100), 0, 1),
    "an equation": lambda g, x: vf.solve(lambda y: y + g(y) - 2 * x, guess=1),
    "a gradient": lambda g, x: vf.grad(g)(x),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("function", ENTRYWISE)
def test_in_every_spelling(monkeypatch, function, spelling):
    g, *part = ENTRYWISE[function]
    assert_only_the_fault_fails(monkeypatch, lambda x: SPELLINGS[spelling](g, x), *part)


OF_ARRAYS = {
    "mean": (np.mean, reductions, "summed"),
    "mean, as a method": (lambda a: a.mean(), reductions, "summed"),
    "std": (np.std, reductions, "squared_size"),
    "einsum": (lambda a: np.einsum("i,i", a, a), reductions, "summed"),
    "matmul": (lambda a: a @ a, reductions, "summed"),
    "trapezoid": (np.trapezoid, dispatch, "summed"),
    "norm": (np.linalg.norm, _norms, "squared_size"),
    "logsumexp": (lambda a: special.logsumexp(a, b=2), _logarithms, "exp"),
}


@pytest.mark.parametrize("entries", [SMALL, LARGE], ids=["small", "large"])
@pytest.mark.parametrize("function", OF_ARRAYS)
def test_in_a_function_of_a_whole_array(monkeypatch, function, entries):
    g, *part = OF_ARRAYS[function]
    assert_only_the_fault_fails(monkeypatch, lambda x: g(x * entries), *part)


OTHERS = {
    "softplus": (vf.softplus, elementary, "sigmoid"),
    "logaddexp": (lambda x: np.logaddexp(x, 1), elementary, "sigmoid"),
    "log2": (np.log2, elementary, "logarithm"),
    "log2 beside 1": (lambda x: np.log2(1 + x), elementary, "logarithm"),
    "sinc": (np.sinc, elementary, "pi"),
    "clip": (lambda x: np.clip(x, 0, 1), elementary, "minimum"),
    "beta": (lambda x: special.beta(x, 2.5), _gamma, "_beta"),
    "ive": (lambda x: special.ive(1, x), _bessel, "make"),
    "logit": (special.logit, _logarithms, "make"),
    "xlogy": (lambda x: special.xlogy(x, x), _logarithms, "log"),
}


@pytest.mark.parametrize("function", OTHERS)
def test_in_other_functions(monkeypatch, function):
    assert_only_the_fault_fails(monkeypatch, *OTHERS[function])


def plant_in_operation(monkeypatch, operation):
    """Its value and all its coefficients are a little too large, so they fit each other."""
    right = operation.start

    def start(self, setting, *operands):
        value, term = right(self, setting, *operands)
        factor = setting.arithmetic.array([1 + Fraction(1, 10**13)])
        return value * factor, lambda *args: None if (x := term(*args)) is None else x * factor

    monkeypatch.setattr(operation, "start", start)


la = vf.linalg
LINEAR_ALGEBRA = {
    "solve": (lambda a: la.solve(a, a[0] ** 2), solving.Solve),
    "inv": (la.inv, solving.Solve),
    "det": (la.det, solving.Determinant),
    "slogdet": (lambda a: la.slogdet(a)[1], solving.LogDeterminant),
    "eigvalsh": (la.eigvalsh, spectra.Eigensystem),
    "eigh": (lambda a: la.eigh(a)[1][0] ** 4, spectra.Eigensystem),
    "svd": (lambda a: la.svd(a)[1], spectra.Eigensystem),
    "eigvals": (la.eigvals, general_spectra.GeneralEigensystem),
    "expm": (la.expm, exponential.Exponential),
    "logm": (la.logm, general_spectra.GeneralEigensystem),
}


@pytest.mark.slow
@pytest.mark.parametrize("rows", [5, 9])
@pytest.mark.parametrize("name", LINEAR_ALGEBRA)
def test_in_linear_algebra(monkeypatch, name, rows):
    g, operation = LINEAR_ALGEBRA[name]
    f = lambda x: np.sum(g(np.diag(np.arange(2.0, rows + 2)) + x))
    assert_fails_once(lambda: plant_in_operation(monkeypatch, operation), f)


@pytest.mark.slow
def test_in_a_very_large_array(monkeypatch):
    f = lambda x: np.mean(1 / (1 + x * (np.arange(150_000) / 2**7)))
    assert_only_the_fault_fails(monkeypatch, f, reductions, "summed")


@pytest.mark.slow
def test_in_a_large_system(monkeypatch):
    def f(x):
        equations = lambda y: y + vf.logistic(np.roll(y, 1)) - x * np.arange(40) / 8
        return np.sum(vf.solve(equations, guess=np.zeros(40)))

    assert_only_the_fault_fails(monkeypatch, f, elementary, "sigmoid")
