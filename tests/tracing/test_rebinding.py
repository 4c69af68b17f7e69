"""Calls that NumPy cannot dispatch reach verifad, and leave the user's module as it was."""

import subprocess
import sys
import threading
from functools import lru_cache, partial
from types import ModuleType

import numpy as np
import pytest

import verifad as vf

scipy = pytest.importorskip("scipy.linalg")

SOURCE = """
import numpy as np, verifad as vf, scipy, scipy.linalg as sl
from scipy.linalg import expm as exponential

def by_package(x): return scipy.linalg.expm(x * np.eye(2))[0, 0]
def by_alias(x): return sl.expm(np.array([[x, 0], [1, x]]))[0, 0]
def by_name(x): return exponential([[x]])[0, 0]
def by_helper(x): return [by_name(y) for y in (x,)][0]
def by_objects(x): return np.exp(np.linalg.det(np.array([[x, 0], [3, 1]])))

class Model:
    def __call__(self, x): return self.inner(x)
    def inner(self, x): return by_alias(x)

def by_default(x, f=exponential): return f([[x]])[0, 0]
TABLE, ROW = {"f": exponential}, (exponential,)
def by_table(x): return TABLE["f"]([[x / 2]])[0, 0] * ROW[0]([[x / 2]])[0, 0]

def by_import(x):
    import math
    from cmath import exp
    return float(math.exp(x / 2) * exp(x / 2).real)

class Holder:
    __slots__ = ("f",)
    g = staticmethod(exponential)
    def __init__(self): self.f = exponential
    def value(self, x): return self.f([[x / 2]])[0, 0] * self.g([[x / 2]])[0, 0]

last = 1.0
def remembering(x):
    global last
    last = vf.solve(lambda y: np.log(y) - x, guess=last)
    return last

def enclosing():
    from scipy.linalg import expm
    return lambda x: expm([[x]])[0, 0]
"""


@pytest.fixture
def script(monkeypatch):
    module = ModuleType("script")
    monkeypatch.setitem(sys.modules, "script", module)
    exec(SOURCE, vars(module))
    before = dict(vars(module))
    yield module
    del before["last"]
    assert vars(module).keys() == {*before, "last"}
    assert all(vars(module)[name] is value for name, value in before.items())
    assert module.TABLE["f"] is module.by_default.__defaults__[0] is module.Holder.g is scipy.expm
    assert isinstance(module.last, float)


SPELLINGS = {
    **{name: lambda m, name=name: getattr(m, name) for name in ("by_package", "by_alias")},
    **{name: lambda m, name=name: getattr(m, name) for name in ("by_helper", "by_objects")},
    **{name: lambda m, name=name: getattr(m, name) for name in ("by_table", "by_import")},
    "a default": lambda m: lambda x: m.by_default(x),
    "attributes": lambda m: m.Holder().value,
    "a stored guess": lambda m: m.remembering,
    "an instance": lambda m: m.Model(),
    "a closure": lambda m: m.enclosing(),
    "a partial": lambda m: partial(m.by_name),
    "another module": lambda m: lambda x: m.by_name(x),
    "a decorator": lambda m: lru_cache(0)(m.by_name),
    "a gradient": lambda m: vf.grad(m.by_name),
    "a model": lambda m: vf.Model("m", m.by_name),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling(script, spelling):
    found = vf.taylor(SPELLINGS[spelling](script), 1, 2, wrt="x")
    assert found.derivatives == pytest.approx([np.e] * 3)


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_names_are_restored_after_an_error(script, error):
    def f(x):
        script.by_name(x)
        raise error

    with pytest.raises((vf.VerifadError, KeyboardInterrupt)):
        vf.taylor(f, 1, 1)
    assert script.exponential is scipy.expm


def test_another_thread_gets_plain_numbers(script):
    found = []

    def f(x):
        thread = threading.Thread(target=lambda: found.append(script.by_package(1.0)))
        thread.start()
        thread.join()
        return script.by_package(x)

    vf.taylor(f, 1, 1)
    assert {type(x) for x in found} == {np.float64}


def test_an_option_that_changes_the_meaning_is_refused():
    with pytest.raises(vf.TracingError, match=r"scipy\.linalg\.qr.*pivoting"):
        vf.taylor(lambda x: scipy.qr(x * np.eye(2), pivoting=True)[1][0, 0], 1, 1)


def test_a_helper_that_is_first_imported_in_the_call(tmp_path, monkeypatch):
    (tmp_path / "late_helper.py").write_text("from math import exp\ndef f(x): return exp(x)\n")
    monkeypatch.syspath_prepend(tmp_path)

    def f(x):
        import late_helper

        return late_helper.f(x)

    assert vf.taylor(f, 0, 2).derivatives.tolist() == [1, 1, 1]
    assert sys.modules.pop("late_helper").exp is sys.modules["math"].exp


def test_importing_verifad_does_not_import_scipy():
    code = "import sys, verifad; verifad.taylor(abs, 1, 1); sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
