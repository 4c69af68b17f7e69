"""All the zeros in a range, from bounds that are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64
from verifad.roots import isolation

RESOLUTION = 1e-14  # of a stretch, which rounding blurs below this share of its place


def divide(low, high):
    return np.linspace(low, high, 17, axis=-1)


def isolate(bounds, count=1, infinite=False):
    with FLOAT64.active():
        found = isolation.isolate(bounds, divide, count, infinite)
    order = np.lexsort((found.low, found.lane))
    return isolation.Stretches(*(field[order] for field in found))


def never_blurred(low):
    return np.zeros(low.shape, dtype=bool)


def cosines(frequencies):
    """Bounds on cos(w u) by the mean value theorem, with one w for each lane."""

    def bounds(lanes, low, high):
        w = np.array(frequencies)[lanes, None]
        phase, reach = w * (low + high) / 2, w * (high - low) / 2
        value, slope = np.cos(phase), -w * np.sin(phase)
        slopes = slope - w * reach, slope + w * reach
        return (value - reach, value + reach), slopes, never_blurred(low)

    return bounds


def parabola(centre, depth):
    """Exact bounds on (u - centre)**2 - depth."""

    def bounds(lanes, low, high):
        a, b = low - centre, high - centre
        least, most = np.clip(0, a, b) ** 2, np.maximum(a * a, b * b)
        return (least - depth, most - depth), (2 * a, 2 * b), high - low < RESOLUTION * high

    return bounds


def assert_isolated(found, lane, zeros):
    """Each zero has a stretch of its own. Others may remain, on which the function is monotonic."""
    own, zeros = found.lane == lane, np.array(zeros)[:, None]
    holds = (found.low[own] <= zeros) & (zeros <= found.high[own])
    assert (found.kind[own] == isolation.SIMPLE).all()
    assert (holds.sum(axis=1) == 1).all()
    assert (holds.sum(axis=0) <= 1).all()


@settings(max_examples=20)
@given(st.lists(st.floats(2, 150), min_size=1, max_size=3))
def test_every_zero_of_a_cosine(frequencies):
    found = isolate(cosines(frequencies), len(frequencies))
    for lane, w in enumerate(frequencies):
        assert_isolated(found, lane, np.arange(np.pi / 2, w, np.pi) / w)


@pytest.mark.parametrize(("centre", "infinite"), [(0.3, False), (0.3, True), (4000, True)])
def test_two_zeros_close_together_are_told_apart(centre, infinite):
    found = isolate(parabola(centre, 1e-16), infinite=infinite)
    assert_isolated(found, 0, [centre - 1e-8, centre + 1e-8])


def test_a_near_miss_leaves_nothing():
    assert isolate(parabola(0.3, -1e-30)).lane.size == 0


def test_a_double_zero_is_narrowed_but_stays_undecided():
    found = isolate(parabola(0.3, 0))
    assert set(found.kind) == {isolation.UNDECIDED}
    assert 0.3 - RESOLUTION < found.low.min() <= 0.3 <= found.high.max() < 0.3 + RESOLUTION


def constant_bounds(least, most):
    def bounds(lanes, low, high):
        span = np.full(low.shape, least), np.full(low.shape, most)
        return span, span, never_blurred(low)

    return bounds


@pytest.mark.parametrize(
    ("bounds", "kind"),
    [
        (constant_bounds(0, 0), isolation.ZERO),
        (constant_bounds(-np.inf, np.inf), isolation.UNDECIDED),
    ],
    ids=["zero throughout", "bounds that say nothing"],
)
def test_nothing_is_ruled_out_without_reason(bounds, kind):
    found = isolate(bounds)
    assert set(found.kind) == {kind}
    assert (found.high - found.low).sum() == pytest.approx(1)


def test_a_lane_with_too_many_zeros_is_named_and_spoils_no_other():
    found = isolate(cosines([1e7, 5]), 2)
    assert isolation.TOO_MANY in found.kind[found.lane == 0]
    assert_isolated(found, 1, [np.pi / 10, 3 * np.pi / 10])
