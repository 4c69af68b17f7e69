"""A rule's error estimates, against its true errors."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from verifad.arithmetic import FLOAT64
from verifad.quadrature.estimates import estimate
from verifad.quadrature.rules import Rule, samples, sorted_nodes
from verifad.quadrature.terms import Terms

RULE = Rule(False, -3.5, 3.5, 1 / 8)
NODES = sorted_nodes(RULE)


def estimates_of(values, rule=RULE, **facts):
    """The values are by (order, lane, node); the first axes may be left out."""
    terms = Terms(FLOAT64, [np.array(values, ndmin=3)])
    vars(terms).update(facts)
    with FLOAT64.active():
        return estimate(rule, terms)


@settings(max_examples=30)
@given(st.floats(1e-4, 0.3))
def test_the_estimate_bounds_the_error_beside_a_pole(gap):
    values, true = 1 / (NODES + gap), math.log(1 + 1 / gap)
    found = estimates_of(values)
    error = abs(values @ samples(RULE, FLOAT64)[1] / true - 1)
    assert np.exp2(found.mass.item()) == pytest.approx(true, rel=1e-6)
    assert error < max(np.exp2(found.ripple.item()), 1e-15)
    assert found.ripple.item() < found.coarse.item()


def test_shares_do_not_depend_on_the_units():
    found = estimates_of([np.sin(20 * NODES), 2.0**300 * np.sin(20 * NODES)])
    assert np.diff(found.mass).item() == pytest.approx(300)
    for share in (found.ripple, found.coarse, *found.edges):
        assert share[0, 0] == pytest.approx(share[0, 1])


def test_the_edges_name_the_end_that_is_cut_short():
    first, last = estimates_of(NODES**-0.95).edges.ravel()
    assert last < -53 < -10 < first


def test_terms_that_round_onto_an_end_count_unless_that_is_exactly_zero():
    assert estimates_of(NODES**-0.5).blurred.item() == pytest.approx(-25, abs=3)
    assert estimates_of(NODES**-0.5, exact_start=True).blurred.item() < -48


def test_an_order_that_nearly_vanishes_is_judged_by_its_neighbours():
    noise = 1e-20 * (-1.0) ** np.arange(len(NODES))
    found = estimates_of([[NODES * 0 + 1], [noise], [NODES * 0 + 1 / 16]])
    assert np.exp2(found.scale.ravel()) == pytest.approx([1, 1 / 4, 1 / 16])
    assert np.exp2(found.ripple[1, 0]) == pytest.approx(4e-20, abs=0, rel=1e-6)


def test_a_lone_hole_is_weighed_by_its_neighbours():
    values, weights = np.ones(len(NODES)), samples(RULE, FLOAT64)[1]
    values[20] = np.nan
    found = estimates_of(values)
    assert np.exp2(found.mass.item()) == pytest.approx(1 - weights[20])
    assert np.exp2((found.beside_holes + found.scale).item()) == pytest.approx(
        weights[19] + weights[21]
    )
    assert not found.hollow.any()


def test_holes_that_fill_the_middle_are_named():
    assert estimates_of(np.where(abs(NODES - 0.5) < 0.3, np.nan, 1)).hollow.all()


@pytest.mark.parametrize(
    ("size", "facts"),
    [(1e-300, {}), (1e-20, {"floor": -60}), (1, {"ignored": np.array([False, True])})],
    ids=["near underflow", "below the floor", "failed already"],
)
def test_a_lane_that_does_not_matter_is_not_judged(size, facts):
    rough = np.sin(200 * NODES)
    counted, dropped = estimates_of([rough, size * rough], **facts).ripple[0]
    assert counted > -10
    assert dropped == -np.inf
