"""A new function takes one record."""

import pytest
from helpers import by_differences, mp, worst_error

import verifad as vf
from verifad.expression import operations
from verifad.expression.graph import make
from verifad.expression.operations import EVEN, NOWHERE, ROUNDED, SWITCHING, Record
from verifad.expression.singularities import ZeroOf
from verifad.tracing.traced import elementwise


@pytest.fixture
def sech(monkeypatch):
    poles = (ZeroOf(formula=lambda x: make("cosh", x)),)
    partials = lambda v, x: (-(v * make("tanh", x)),)
    record = Record(partials, None, poles, EVEN, NOWHERE, SWITCHING, ROUNDED)
    monkeypatch.setitem(operations.RECORDS, "sech", record)
    return elementwise(lambda x: make("sech", x))


@pytest.mark.parametrize("precision", ["float64", "float64x2", "mpfr30", "mp30"])
def test_one_record_serves_every_precision_and_construct(sech, precision, compiled):
    def area(x):
        root = vf.solve(lambda y: sech(y) - sech(x), guess=1)
        return vf.integrate(lambda t: vf.grad(sech)(root * t), 0, 1)

    truth = by_differences(lambda x: (mp.sech(x) - 1) / x, "0.7", 4)
    assert worst_error(vf.taylor(area, "0.7", 4, precision=precision).coefficients, truth) < 1e-12


def test_its_poles_are_known(sech):
    with pytest.raises(vf.UndefinedError, match="sech is singular"):
        vf.taylor(lambda x: sech(1j * vf.pi * x), "0.5", 1)


def test_balls_prove_nothing_about_it_without_a_rule(sech):
    pytest.importorskip("flint")
    with pytest.raises(vf.ComputationError, match="cannot prove that sech"):
        vf.taylor(sech, 1, 1, precision="ball20")
