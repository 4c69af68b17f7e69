"""The sums by which a rule is judged, against the same sums written out."""

import numpy as np
import pytest

from verifad.arithmetic import FLOAT64
from verifad.quadrature.rules import Rule, sorted_nodes
from verifad.quadrature.terms import Terms, blurred, envelope, signs

RULE = Rule(False, -2, 2, 1 / 4)


@pytest.fixture(autouse=True)
def _in_float64():
    with FLOAT64.active():
        yield


def tanh_sinh_terms(f):
    """From the textbook form of the rule."""
    s = RULE.positions
    inner = np.pi / 2 * np.sinh(s)
    return f((1 + np.tanh(inner)) / 2) * RULE.step * np.pi / 4 * np.cosh(s) / np.cosh(inner) ** 2


def terms_of(*integrands):
    return Terms(FLOAT64, [f(sorted_nodes(RULE))[None, None] for f in integrands])


def test_the_three_sums_of_each_integrand():
    integrands = [lambda u: np.cos(9 * u), lambda u: -1 / (u + 0.01)]
    sums = np.exp2(terms_of(*integrands).sums(RULE))
    for lane, terms in enumerate(map(tanh_sinh_terms, integrands)):
        halved = 2 * terms[::2].sum()
        expected = abs(terms).sum(), abs(halved - terms.sum()), abs(terms[[0, -1]]).sum()
        assert sums[:, 0, lane] == pytest.approx(expected)


def test_the_worst_shares_are_those_of_the_worst_lane_whatever_its_size():
    rough = lambda u: 1e-30 / (u + 0.001)
    terms = tanh_sinh_terms(rough)
    ripple, ends = np.exp2(terms_of(np.exp, rough).worst(RULE))
    assert ripple == pytest.approx(abs(terms[::2].sum() - terms[1::2].sum()) / terms.sum())
    assert ends == pytest.approx(terms[[0, -1]].sum() / terms.sum())


def test_a_hole_fails_the_quick_test_and_is_left_out_of_the_alternating_sum():
    with_hole = lambda u: np.where(np.arange(len(u)) == 5, np.nan, u)
    terms, written = terms_of(with_hole), np.nan_to_num(tanh_sinh_terms(with_hole))
    assert terms.worst(RULE) == (np.inf, np.inf)
    alternating = written[::2].sum() - written[1::2].sum()
    assert np.exp2(terms.sums(RULE)[1, 0, 0]) == pytest.approx(abs(alternating))


def test_the_detail_has_each_term_and_the_change_from_every_fourth_node():
    terms = tanh_sinh_terms(np.exp)
    sizes, coarse = map(np.exp2, terms_of(np.exp).detail(RULE))
    assert sizes[0, 0] == pytest.approx(terms)
    quarters = [terms[first::4].sum() for first in range(4)]
    assert coarse[0, 0] == pytest.approx(
        abs(quarters[0] - quarters[2]) + abs(quarters[1] - quarters[3])
    )


def test_each_piece_has_its_own_signs_and_ends():
    rule = Rule(False, -0.5, 0.3, 1, cuts=(0.5,))
    alternating, ends, _, _ = signs(rule, 53, False).tolist()
    assert (alternating, ends) == ([1, -1, 1, -1], [1, 1, 1, 1])


@pytest.mark.parametrize("bits", [24, 53])
def test_blurred_nodes_lie_within_a_few_roundings_of_an_end(bits):
    rule = Rule(False, -4, 4, 1 / 16)
    distance = 1 / (1 + np.exp(np.pi * np.sinh(abs(rule.positions))))
    is_close = distance < 8 * 2.0**-bits
    assert blurred(rule, bits, False).tolist() == is_close.tolist()
    assert blurred(rule, bits, True).tolist() == (is_close & (rule.positions > 0)).tolist()


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([0, -50], [0, -50]),
        ([0, -np.inf, -4], [0, -2, -4]),
        ([0, 9, -4], [0, 9, -4]),
        ([0, -60, -4, -60, -8, -60], [0, -2, -4, -6, -8, -10]),
    ],
)
def test_an_order_that_nearly_vanishes_takes_its_neighbours_size(sizes, expected):
    assert envelope(np.array(sizes, dtype=float)).tolist() == expected
