"""The search for what a rule would miss, on signals with exact bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64
from verifad.quadrature.features import Kinds, divided, find
from verifad.quadrature.rules import Rule

FINITE, HALF_LINE = Rule.probe(False), Rule.probe(True)


class Peaks:
    """One signal, which in each lane falls with the distance from that lane's centre."""

    def __init__(self, height, centres, is_negligible=False, **kinds):
        self.height, self.centres, self._is_negligible = height, np.array(centres), is_negligible
        self.kinds = Kinds(*(np.array([kinds.get(name, False)]) for name in Kinds._fields))

    def bounds(self, signal, lanes, low, high):
        a, b = low - self.centres[lanes, None], high - self.centres[lanes, None]
        return self.height(np.maximum(abs(a), abs(b))), self.height(abs(np.clip(0, a, b)))

    def highest(self, low, high):
        return [self.bounds(0, np.arange(len(self.centres)), low, high)[1]]

    def in_groups(self, low, high):
        return None

    def is_negligible(self, lanes, low, high):
        return np.full(len(lanes), self._is_negligible)


def gaussian(width):
    """The logarithm of one."""
    return lambda distance: -((distance / width) ** 2)


def features_of(rule, signals):
    with FLOAT64.active():
        return find(rule, signals)


def assert_found(features, centres, width):
    """Each peak is found within its width, and nothing else is."""
    is_near = abs(features.places[:, None] - centres) < width
    assert is_near.any(axis=0).all()
    assert is_near.any(axis=1).all()
    assert (abs(np.log2(features.widths / width)) < 2).all()


@settings(max_examples=20)
@given(st.lists(st.floats(0.05, 0.95), min_size=1, max_size=3), st.floats(-12, -4))
def test_narrow_peaks_are_found_with_their_widths(centres, decades):
    assert_found(features_of(FINITE, Peaks(gaussian(10**decades), centres)), centres, 10**decades)


@pytest.mark.parametrize(("rule", "centre"), [(HALF_LINE, 37), (HALF_LINE, 1e30), (FINITE, 1e-60)])
def test_a_peak_is_found_at_any_scale_even_past_the_nodes(rule, centre):
    width = centre / 1e4
    assert_found(features_of(rule, Peaks(gaussian(width), [centre])), [centre], width)


def test_a_peak_that_the_nodes_see_is_no_feature():
    assert features_of(FINITE, Peaks(gaussian(0.5), [0.4])).places.size == 0


def test_a_peak_below_the_spacing_of_floats_has_no_width():
    found = features_of(FINITE, Peaks(gaussian(1e-19), [0.3]))
    assert found.places == pytest.approx(0.3, abs=1e-15)
    assert np.isnan(found.widths).tolist()[:1] == [True]


@pytest.mark.parametrize(("may_cancel", "width"), [(False, 0), (True, -1)])
def test_a_distance_that_vanishes_is_a_singular_point(may_cancel, width):
    pole = Peaks(lambda gap: -3 * np.log(gap), [0.3], is_distance=True, may_cancel=may_cancel)
    found = features_of(FINITE, pole)
    assert set(found.widths) == {width}
    assert found.places == pytest.approx(0.3, abs=1e-15)


@pytest.mark.parametrize("is_periodic", [False, True])
def test_only_a_periodic_signal_is_dropped_where_the_integrands_are_negligible(is_periodic):
    peak = Peaks(gaussian(1e-5), [0.3], is_negligible=True, is_periodic=is_periodic)
    assert (features_of(FINITE, peak).places.size == 0) == is_periodic


def test_a_stretch_is_divided_evenly_or_in_the_logarithm():
    narrow, wide, from_zero = divided(np.array([2, 1e-4, 0]), np.array([4.0, 1, 1]), 4)
    assert narrow.tolist() == [2, 2.5, 3, 3.5, 4]
    assert wide == pytest.approx([1e-4, 1e-3, 1e-2, 0.1, 1])
    assert from_zero[0] == 0 < from_zero[1] < 1e-20
