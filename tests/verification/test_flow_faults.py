"""`verify` confirms a differential equation, and fails if a fault is planted in its steps."""

from collections import deque
from dataclasses import replace
from functools import cache

import pytest
from flow_problems import event, last

import verifad as vf
from verifad.constructs.flows import flow
from verifad.constructs.flows.sweeps import Sweeps
from verifad.stepping.packed import Packed
from verifad.stepping.radau import tableau

_FAULT = 1 + 2**-30


def growth(r):
    return last(lambda t, y: r * y * (1 - y), (0, 1), [0.25])


def half_life(k):
    return vf.solve_ivp(lambda t, y: -k * y, (0, 1), [1], events=event(lambda t, y: y[0] - 0.5)).t[
        -1
    ]


def verified(f):
    return vf.verify(f, "1.3", 1, backends=["ad"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "f",
    [
        growth,
        half_life,
        lambda w: last(lambda t, y: -1e6 * (y - vf.cos(w * t)), (0, 1), [1]),
        lambda k: last(lambda t, y: [y[1], -2 * y[1] / t - k * y[0]], (0, 1), [1, 0]),
        vf.grad(lambda x: last(lambda t, y: -y if y[0] > x else -2 * y, (0, 1), [2])),
    ],
    ids=["smooth", "event", "stiff", "singular start", "gradient through a switch"],
)
def test_the_witness_confirms(f):
    result = verified(f)
    assert result.ok
    assert "differential equations" in result.witnessed
    assert result.witnessed_digits >= 7


def test_a_fault_in_the_weights_of_a_step(monkeypatch):
    @cache
    def faulty(stages, arithmetic):
        right = tableau(stages, arithmetic)
        return replace(right, weights=Packed(arithmetic, right.weights.entries * _FAULT))

    monkeypatch.setattr(flow, "tableau", faulty)
    monkeypatch.setattr(flow, "_remembered", deque(maxlen=4))
    result = verified(growth)
    assert not result.ok
    assert "witness" in result.rows[0].reason


@pytest.mark.slow
def test_a_fault_in_the_derivative_of_an_event(monkeypatch):
    right = Sweeps.rates.func
    monkeypatch.setattr(Sweeps, "rates", property(lambda self: right(self) * _FAULT))
    result = verified(half_life)
    assert not result.ok
    assert "not confirmed by function values" in result.rows[0].reason
