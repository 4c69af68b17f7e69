"""The rules that are chosen to see a feature."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64
from verifad.quadrature import cuts
from verifad.quadrature.features import Features
from verifad.quadrature.rules import Rule, samples, sorted_nodes

FINITE, HALF_LINE = Rule.probe(False), Rule.probe(True)
SINGULAR, REMOVABLE = 0, -1


def features(*pairs):
    """From places with their widths."""
    return Features(*np.array(pairs, dtype=float).T)


def rule_seeing(rule, *pairs):
    with FLOAT64.active():
        return cuts.seeing(rule, features(*pairs)).rule


def share_found(rule, place, width):
    """Of the area under a Gaussian."""
    with FLOAT64.active():
        nodes, weights = samples(rule, FLOAT64)
        return weights @ np.exp(-(((nodes - place) / width) ** 2)) / (width * math.sqrt(math.pi))


def test_a_feature_that_was_found_twice_counts_once():
    found = cuts.unresolved(
        FINITE, features((0.7, 1e-3), (0.2, 1e-3), (0.7005, 1e-3), (0.71, 1e-3))
    )
    assert found.places.tolist() == [0.2, 0.7, 0.71]


def test_singular_points_that_are_cuts_or_may_be_removable_are_dropped():
    given = features((0.2, SINGULAR), (0.4, SINGULAR), (0.6, REMOVABLE), (0.8, 1e-3))
    found = cuts.unresolved(FINITE._replace(cuts=(0.2, 0.8)), given)
    assert found.places.tolist() == [0.4, 0.8]


def test_a_broad_peak_gets_a_finer_step_and_no_cut():
    rule = rule_seeing(FINITE, (0.4, 0.06))
    assert not rule.cuts
    assert abs(share_found(rule, 0.4, 0.06) - 1) < 1e-4 < abs(share_found(FINITE, 0.4, 0.06) - 1)


@settings(max_examples=20)
@given(st.floats(0.05, 0.95), st.floats(-9, -3), st.sampled_from([FINITE, HALF_LINE]))
def test_a_narrow_peak_gets_a_cut_that_resolves_it(place, decades, first):
    rule = rule_seeing(first, (place, 10**decades))
    assert rule.cuts == (place,)
    assert share_found(rule, place, 10**decades) == pytest.approx(1, abs=1e-6)


def test_earlier_cuts_stay():
    rule = rule_seeing(rule_seeing(FINITE, (0.6, 1e-5)), (0.2, 1e-7))
    assert rule.cuts == (0.2, 0.6)
    assert share_found(rule, 0.6, 1e-5) == pytest.approx(1, abs=1e-6)
    assert share_found(rule, 0.2, 1e-7) == pytest.approx(1, abs=1e-6)


def test_a_peak_at_a_cut_gets_more_nodes_and_no_second_cut():
    first = rule_seeing(FINITE, (0.6, 1e-5))
    second = rule_seeing(first, (0.6 + 1e-5, 1e-5))
    assert second.cuts == first.cuts
    assert second.size > first.size


@pytest.mark.parametrize(
    ("first", "place"), [(FINITE, 1e-40), (HALF_LINE, 1e-40), (HALF_LINE, 1e25)]
)
def test_the_nodes_reach_out_past_a_broad_feature_beyond_them(first, place):
    before, after = sorted_nodes(first), sorted_nodes(rule_seeing(first, (place, place / 2)))
    assert not before[0] < place < before[-1]
    assert after[0] < place / 5
    assert after[-1] > place * 5
