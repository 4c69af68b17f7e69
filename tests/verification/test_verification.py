"""The check passes what is right, and can fail."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest
from helpers import by_differences, kepler, kepler_by_mpmath, mp, number, plugin

import verifad as vf
from verifad.series import recurrences
from verifad.tracing import memory
from verifad_ad import Online
from verifad_differences import Richardson, stencil


def planted(base, only=lambda problem: True):
    class Planted(base):
        name = "planted"

        def expand(self, problem):
            answer = super().expand(problem)
            if problem.order < 17 or not only(problem):
                return answer
            values = answer.coefficients.copy()
            values[:, 17] += values[:, 17] / 10**6
            return replace(answer, coefficients=values)

    return Planted()


def disagreements(cli, backend):
    status, out, _ = cli(f"report --model polar --backend {backend} --out out")
    with open("out/report.json") as file:
        report = json.load(file)
    assert (status, report["ok"]) == (1, False)
    assert "DISAGREES" in out
    return {row["order"] for row in report["rows"] if row["verdict"] == "disagree"}


@pytest.mark.parametrize(
    "backend",
    [
        planted(Online),
        planted(Richardson),
        planted(Online, only=lambda problem: problem.precision == "float64"),
    ],
    ids=["ad", "where differences have no digits", "in float64 alone"],
)
def test_an_error_of_1e_6_at_order_17(cli, registry, backend):
    registry.add(plugin(verifad_backends=lambda: [backend]), "test")
    assert disagreements(cli, "planted") == {17}


@pytest.mark.parametrize("order", [2, 20])
def test_a_wrong_stencil_weight(cli, monkeypatch, order):
    right = stencil.weights

    def wrong(k, reach):
        weights = list(right(k, reach))
        weights[0] *= 1 + Fraction(k == order, 1000)
        return tuple(weights)

    monkeypatch.setattr(stencil, "weights", wrong)
    assert disagreements(cli, "dd5") == {order}


def test_a_wrong_recurrence_cannot_vouch_for_itself(cli, monkeypatch):
    right = recurrences.recurrence

    def wrong(node):
        rule = right(node)
        return (
            rule._replace(products=[p._replace(weighted=False) for p in rule.products])
            if node.op == "cos"
            else rule
        )

    monkeypatch.setattr(recurrences, "recurrence", wrong)
    monkeypatch.setattr(memory, "_known", {})  # A graph that is known keeps its recurrences.
    monkeypatch.setitem(vars(vf.model("polar")), "_traces", {})
    assert min(disagreements(cli, "ad")) == 2


def test_the_budget_adds_up_and_digits_are_true():
    result, expected = vf.verify(kepler, "0.3", 22), by_differences(kepler_by_mpmath, "0.3", 22)
    assert result.ok
    assert len(result.rows) == 6 * 22
    for row in result.rows:
        error, parts = (
            number(row.value) - expected[row.order],
            [number(row.truncation), number(row.rounding)],
        )
        assert abs(error - sum(parts)) < 1e-15 * sum(map(abs, parts)) + 1e-21 * abs(
            number(row.value)
        )
        assert row.digits == pytest.approx(
            float(min(max(-mp.log10(abs(error / expected[row.order])), 0), 15.95)), abs=0.101
        )
        assert row.verdict == ("agree" if row.digits >= 1 else "inconclusive")


def test_truncation_is_that_of_the_stencil():
    from verifad_differences import ThreePoint

    row = vf.verify(vf.exp, 0, 1, backends=[ThreePoint(step="0.01")]).rows[0]
    assert abs(number(row.truncation) / (100 * mp.sinh("0.01") - 1) - 1) < 1e-15
    assert abs(number(row.rounding)) < 1e-13


@pytest.mark.parametrize(
    ("f", "at", "order"),
    [
        (lambda x: vf.sin(x) / x, 0, 8),
        (lambda x: vf.sin(x) / x, "1e-5", 12),
        (lambda x: vf.sin(x) ** 2 + vf.cos(x) ** 2, 1, 6),
        (lambda x: abs(x) ** 3, 0, 2),
        (lambda x: vf.exp(1j * x), 1, 4),
        (lambda x: vf.sin(1e9 * x), 0, 1),
        (lambda x: vf.tanh(x) + x * x, "-2.5", 22),
        (lambda x: vf.integrate(lambda t: 1 / vf.sqrt(x - t), 0, x), 2, 3),
        (lambda x: vf.integrate(lambda t: vf.exp(-t * t), 0, x), 6, 2),
        (lambda x: vf.integrate(lambda t: t**3 / vf.expm1(t), 0, x), 50, 2),
        (lambda x: 1 - vf.erf(x), 12, 2),
        (lambda x: x**6 + vf.sin(x) ** 7, 0, 8),
        (lambda x: x * x + vf.sin(x), "1e4", 6),
        (vf.sin, "1e13", 2),
        (vf.grad(lambda m: vf.logistic(m / 9.1e-31)), "1e-30", 2),
        pytest.param(
            lambda y: vf.solve(lambda x: 1 / vf.tanh(x) - 1 / x - y, guess=0.5),
            0,
            3,
            marks=pytest.mark.slow,
        ),
        (lambda x: vf.log(vf.exp(x) + vf.exp(-x)), 60, 2),
        (lambda x: vf.integrate(lambda t: vf.where(t < x, t, 1), 0, 3), 2, 2),
        (lambda x: vf.grad(lambda y: vf.sin(y * vf.pi))(x), "1e-30", 2),
        pytest.param(
            lambda mu: vf.integrate(lambda e: 1 / (vf.exp(e - mu) + 1), 0, vf.inf),
            25,
            4,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_no_false_alarm(f, at, order):
    result = vf.verify(f, at, order)
    assert result.ok
    assert result.witnessed_digits >= 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "at", "gain"),
    [
        (vf.model("lsm"), {"T": 63, "mu": 327}, 1),
        (vf.sin, "1000000.3", 3),
        (lambda x: vf.exp(-((x - 300) ** 2)), "300.7", 3),
    ],
)
def test_richardson_matches_or_beats_its_stencil(f, at, gain):
    rows = vf.verify(f, at, 14, backends=["dd3", "richardson"]).rows
    for plain, better in zip(rows, rows[len(rows) // 2 :], strict=False):
        assert better.digits >= plain.digits + gain * (plain.order <= 4) or plain.digits < 1


def test_the_reference_rises_above_the_working_precision():
    result = vf.verify(vf.exp, 1, 2, precision="mp60", backends=["ad"])
    assert int(result.reference.removeprefix("mpfr")) > 70
    assert min(row.digits for row in result.rows) > 59
