"""Times of a differential equation that nothing reads cost no step, and change no result."""

import math

import numpy as np
import pytest

import verifad as vf
from verifad.expression.construct import written_operands
from verifad.expression.graph import topological
from verifad.plugin.target import Target

GRID = np.arange(41) / 8


def decay(k, y0=1, **options):
    return vf.solve_ivp(lambda t, y: -k * y, (0, 5), [y0], t_eval=GRID, **options).y[0]


def times_in(f, at):
    nodes = topological(Target(f, at, None).trace.graph.outputs, operands=written_operands)
    return [len(node.data.times) for node in nodes if node.op == "flow"]


@pytest.mark.parametrize(
    ("f", "times", "value", "slope"),
    [
        (lambda k: decay(k)[-1], [2], math.exp(-2.5), -5 * math.exp(-2.5)),
        (lambda k: (y := decay(k))[16] / y[8], [4], math.exp(-0.5), -math.exp(-0.5)),
        (lambda k: decay(k, decay(k)[8])[24], [3, 3], math.exp(-2), -4 * math.exp(-2)),
        (lambda a: vf.solve(lambda k: decay(k)[16] - a, guess=0.3), [3], math.log(2) / 2, -1),
    ],
    ids=["the last", "two inner ones", "in a start", "in a solve"],
)
def test_only_what_is_read_is_kept(f, times, value, slope):
    assert times_in(f, 0.5) == times
    assert vf.taylor(f, 0.5, 1).derivatives == pytest.approx([value, slope], rel=1e-11)


def test_times_stay_where_an_event_decides_how_many_are_reached():
    def half(t, y):
        return y[0] - 0.5

    half.terminal = True
    series = vf.taylor(lambda k: decay(k, events=half)[-1], 0.5, 1)
    last = math.floor(2 * math.log(2) * 8) / 8
    assert series.derivatives == pytest.approx(np.exp(-last / 2) * np.array([1, -last]))
