"""The registry, the conformance checks, and the public surface."""

import ast
import math
import pkgutil
from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytest
from helpers import ROOT

import verifad as vf
from verifad.plugin.registry import Registry
from verifad.testing import check_backend, check_model
from verifad_differences import ThreePoint

GOOD = "@vf.hookimpl\ndef verifad_models():\n    return [vf.Model('{}', lambda x=1: x)]"


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("import no_such_module", "broken is skipped: ModuleNotFoundError"),
        ("raise SystemExit(1)", "broken is skipped: SystemExit"),
        (GOOD.format("good"), "duplicate model 'good'"),
        (GOOD.replace("verifad_models", "verifad_modles"), "is it verifad_models?"),
        (GOOD.replace("@vf.hookimpl", ""), "lacks @verifad.hookimpl"),
        (GOOD.replace("models()", "models(extra)"), "broken is skipped"),
        (GOOD.replace("return [", "return [1, "), "expected Model objects"),
        (GOOD.replace("return [", "return [1 / 0, "), "ZeroDivisionError"),
    ],
)
def test_a_broken_plugin_is_named_and_breaks_no_other(text, problem, tmp_path, monkeypatch):
    names = [f"{tmp_path.name}_{suffix}" for suffix in ("broken", "good")]
    for name, body in zip(names, (text, GOOD.format("good")), strict=True):
        (tmp_path / f"{name}.py").write_text(f"import verifad as vf\n{body}\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry = Registry([EntryPoint(name, name, "verifad") for name in names])
    assert list(registry.models) == ["good"]
    assert len(registry.problems) == 1
    assert problem in registry.problems[0]


@pytest.mark.parametrize(
    "name", ["ad", "ad-sweeps", "ad-doubling", "dd3", "dd5", "richardson", "mpmath", "numdifftools"]
)
def test_built_in_backends_conform(name):
    if name == "numdifftools":
        pytest.importorskip(name)
    check_backend(name)


def test_other_tools_run_only_when_asked_for():
    assert {row.backend for row in vf.verify(vf.exp, 0, 1).rows} == {
        "ad",
        "ad-sweeps",
        "ad-doubling",
        "dd3",
        "dd5",
        "richardson",
    }


@pytest.mark.parametrize(
    ("function", "mistake"),
    [
        (lambda x=1: x * math.pi, "float64 constant.*vf.pi"),
        (lambda x=1, c=1 / 3: x * c, "float64 constant"),
        (lambda x=1: math.exp(x.__float__()), "not traceable"),
        (lambda x=1.001: vf.solve(lambda y: y * y - x, guess=x - 1), "branch jump"),
    ],
)
def test_mistakes_in_a_model_are_named(function, mistake):
    with pytest.raises(AssertionError, match=mistake):
        check_model(function)


class InFloats(vf.Backend):
    name = "floats"

    def expand(self, problem):
        return vf.Expansion(problem.taylor().astype(float))


class Boastful(ThreePoint):
    def expand(self, problem):
        answer = super().expand(problem)
        return replace(answer, error=answer.error / 10**6)


class Misshapen(InFloats):
    def expand(self, problem):
        return vf.Expansion(np.zeros(problem.order))


@pytest.mark.parametrize(
    ("backend", "mistake"),
    [
        (InFloats(), "ignores the precision"),
        (Boastful(), "understates its error"),
        (Misshapen(), "shape"),
    ],
)
def test_mistakes_in_a_backend_are_named(backend, mistake):
    with pytest.raises((AssertionError, vf.PluginError), match=mistake):
        check_backend(backend)


def test_built_in_plugins_use_only_public_names():
    files = list((ROOT / "plugins").rglob("*.py"))
    assert files
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        if isinstance(node, ast.ImportFrom):
            assert node.module.partition(".")[0] != "verifad"
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("verifad.") for alias in node.names)
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            assert node.value.id != "vf" or node.attr in vf.__all__
            assert node.value.id not in ("problem", "system", "context") or node.attr[0] != "_"


def test_no_public_name_is_also_a_submodule():
    modules = {module.name for module in pkgutil.iter_modules(vf.__path__)}
    assert set(vf.__all__) & modules == {"linalg", "special"}
    assert all(hasattr(vf, name) for name in vf.__all__)


@pytest.mark.parametrize("error", [RuntimeError, SystemExit])
def test_a_plugin_that_raises_while_it_is_registered(registry, error):
    class Broken:
        def __dir__(self):
            raise error("no licence")

        @vf.hookimpl
        def verifad_models(self):
            return [vf.Model("half", lambda x=1: x)]

    registry.add(Broken(), "broken")
    assert "no licence" in registry.problems[-1]
    assert "half" not in registry.models
    registry.add(object(), "sound")
    assert "half" not in registry.models


def test_a_plugin_with_a_property_that_raises(registry):
    """pluggy 1.5 lets that out of `register`; later ones pass over it."""

    class Touchy:
        @property
        def verifad_state(self):
            raise RuntimeError("no licence")

    registry.add(Touchy(), "touchy")
    assert vf.model("polar")(z1=3)["z2"] == 4
