"""A newcomer's first calls: what they leave behind, and what their errors advise."""

import math
import types
from pathlib import Path

import numpy as np
import pytest
from helpers import to_float

import verifad as vf


@pytest.mark.parametrize(("read", "backend"), [(lambda x: x, "ad"), (to_float, "dd5")])
def test_parameters_that_a_function_sets_are_put_back(read, backend):
    p, settings, listed, scale = {"a": 2.0}, types.SimpleNamespace(b=3.0), [5.0], 7.0

    def f(x):
        nonlocal scale
        p["a"] = settings.b = listed[0] = scale = x
        return read(p["a"]) * settings.b * listed[0] * scale

    assert vf.taylor(f, 2, 1, backend=backend).derivatives[1] == pytest.approx(32)
    assert (p, settings.b, listed, scale) == ({"a": 2.0}, 3.0, [5.0], 7.0)


def test_a_hessian_puts_them_back_too():
    p = {"a": 2.0, "b": 3.0}

    def f(x):
        p["a"], p["b"] = x
        return p["a"] ** 2 * p["b"]

    assert vf.hessian(f, [1, 5]).derivatives.tolist() == [[10, 2], [2, 0]]
    assert p == {"a": 2.0, "b": 3.0}


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: vf.hessian(lambda a, b: a * b, [1, 2]), "pass lambda p: f(*p)"),
        (lambda: vf.hessian(lambda a, b=1: math.exp(a) * b, [1, 2]), "pass lambda p: f(*p)"),
        (lambda: vf.hessian(lambda p: p["a"], {"a": 1}), "lambda **p: f(p)"),
        (lambda: vf.taylor(lambda p: p[0] * p[1], [1, 2], 1), "call vf.jacobian or vf.hessian"),
        (lambda: vf.taylor(lambda x: x, {"x": 1}, 1, wrt="H0"), "must be made an argument"),
        (lambda: vf.taylor(lambda p: p["a"], {"a": 1}, 1), "must be made an argument"),
        (lambda: vf.taylor(lambda a, b: a * b, 1, 1), "as in {'a': 1, 'b': 2}"),
        (lambda: vf.taylor(lambda a=1, b=2: a * b, {}, 1, wrt=["a", "b"]), "vf.partials takes"),
        (lambda: vf.taylor(lambda x: math.exp(x) * np.eye(2), 1, 1), "vf.jacobian takes an array"),
        (lambda: vf.taylor(lambda x: ({"a": math.exp(x)}, 1), 1, 1), "not dict inside it"),
    ],
)
def test_an_error_says_what_to_write(call, advice):
    with pytest.raises(vf.VerifadError) as caught:
        call()
    assert advice in str(caught.value)


def test_a_result_of_the_wrong_form_is_not_traced_again():
    """Another attempt would reach SciPy's own solver, which prints the errors that it meets."""
    calls = []
    with pytest.raises(vf.InputError, match=r"not dict$"):
        vf.hessian(lambda p: calls.append(1) or {"a": math.exp(p[0])}, [1])
    assert len(calls) == 1


def test_digits_that_count_from_the_neighbours_are_marked():
    title, _, _, *rows = str(
        vf.taylor(lambda x: vf.cos(x) + x / 3, math.asin(1 / 3), 2)
    ).splitlines()
    assert "near a zero" in title
    assert [row.endswith("*") for row in rows] == [False, True, False]


def test_printed_partials_show_their_digits():
    printed = str(vf.partials(lambda x, y: vf.exp(x * y), {"x": 1, "y": 1}, 1, wrt=["x", "y"]))
    assert [15 < float(row.split()[-1]) < 16.1 for row in printed.splitlines()[3:]] == [True] * 3


def test_what_a_script_prints_stays_out_of_a_table(cli):
    Path("m.py").write_text("print('loading')\ndef f(x): return x * x")
    status, out, err = cli("scan --model m.py:f --at x=1:2:2 --order 1 --out -")
    assert (status, out[:9], err) == (0, "x,status,", "loading\n")
    assert "as in m.py:f" in cli("expand --model m:f --at x=1")[2]
