"""What `help()` and a traceback show of the public names."""

import contextlib
import importlib
import inspect
import pickle
import pkgutil
import re
import traceback
import typing

import pytest

import verifad as vf
from verifad import errors, testing


def public(kind):
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (vf, vf.linalg, vf.special, testing)
        for name in module.__all__
    }
    return {name: item for name, item in found.items() if kind(item)}


FUNCTIONS = public(inspect.isfunction)
CLASSES = public(lambda item: inspect.isclass(item) and not issubclass(item, Exception))
MAIN = [
    "taylor", "partials", "jacobian", "hessian", "verify", "model", "solve", "minimize",
    "stationary", "integrate", "nsum", "solve_ivp", "grad", "derivative", "where", "require",
    "primitive",
]  # fmt: skip


def section(item, title):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def undescribed(function):
    entries = re.findall(r"^(\S.*?) :", section(function, "Parameters"), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(entries)))
    return set(inspect.signature(function).parameters) - described - {"self"}


def test_every_function_describes_its_parameters_and_its_result():
    assert len(FUNCTIONS) > 100
    assert {name: x for name, f in FUNCTIONS.items() if (x := undescribed(f))} == {}
    answering = {name: f for name, f in FUNCTIONS.items() if "testing" not in name}
    assert [name for name, f in answering.items() if not section(f, "Returns")] == []


def test_every_main_call_and_class_has_an_example():
    items = {name: getattr(vf, name) for name in MAIN} | CLASSES
    assert [name for name, item in items.items() if ">>>" not in section(item, "Examples")] == []


def test_every_class_describes_its_members():
    members = {
        f"{name}.{member}": item
        for name, cls in CLASSES.items()
        for member, item in vars(cls).items()
        if inspect.isfunction(item) and (member == "__call__" or not member.startswith("_"))
    }
    assert {name: x for name, f in members.items() if (x := undescribed(f))} == {}
    lists = {
        x: section(cls, "Attributes") + section(cls, "Parameters") for x, cls in CLASSES.items()
    }
    assert [name for name, text in lists.items() if not text] == []


@pytest.mark.parametrize(("call", "result"), [(vf.taylor, vf.Series), (vf.partials, vf.Partials)])
def test_the_main_calls_have_return_types(call, result):
    assert result in typing.get_args(typing.get_type_hints(call)["return"])


def test_every_error_goes_by_a_public_name():
    for module in pkgutil.walk_packages(vf.__path__, "verifad."):
        if not module.name.endswith("__main__"):
            with contextlib.suppress(ImportError):  # An extra may be missing.
                importlib.import_module(module.name)
    kinds = [vf.VerifadError]
    for kind in kinds:
        kinds += [x for x in kind.__subclasses__() if x.__module__.startswith("verifad.")]
    assert len(kinds) > 30
    assert all(issubclass(kind, getattr(vf, kind.__name__)) for kind in kinds)


def test_a_private_error_is_shown_caught_and_pickled():
    with pytest.raises(errors.DoubtfulRootError) as caught:
        vf.taylor(lambda x: vf.solve(lambda y: y * y - x, guess=1), 0, order=1)
    [shown] = traceback.format_exception_only(caught.value)
    assert shown.startswith("verifad.errors.UndefinedError: the Jacobian is singular")
    restored = pickle.loads(pickle.dumps(caught.value))
    assert (type(restored), str(restored)) == (vf.UndefinedError, str(caught.value))


def test_the_error_of_a_plugin_keeps_its_name():
    class OffShellError(vf.InputError):
        pass

    assert OffShellError.__name__ == "OffShellError"
