"""The transplanted Gauss-Legendre rule."""

import gmpy2
import numpy as np
import pytest

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.quadrature.gauss import gauss

# The Taylor series of the arcsine, to the ninth power.
ARCSINE = np.polynomial.Polynomial([0, 1, 0, 1 / 6, 0, 3 / 40, 0, 5 / 112, 0, 35 / 1152])


@pytest.mark.parametrize("count", [4, 7, 16, 40])
def test_it_is_numpys_rule_under_the_truncated_arcsine(count):
    x, weights = np.polynomial.legendre.leggauss(count)
    spread, rule = ARCSINE / ARCSINE(1), gauss(count, FLOAT64)
    assert rule.nodes == pytest.approx((spread(x) + 1) / 2, abs=1e-15)
    assert rule.weights == pytest.approx(weights * spread.deriv()(x) / 2, rel=1e-11)


@pytest.mark.parametrize("bits", [64, 150, 600])
def test_low_powers_are_exact_to_the_last_bits(bits):
    """Under the map and its slope, u**k has the degree 9 k + 8, and 23 nodes are exact to 45."""
    with (arithmetic := mpfr_with(bits)).active():
        nodes, weights, _, _ = gauss(23, arithmetic)
        for k in range(5):
            assert abs((weights * nodes**k).sum() * (k + 1) - 1) < gmpy2.exp2(5 - bits)


@pytest.mark.parametrize("pole", [1.02, 1.1, 1.5])
def test_the_estimates_are_about_the_errors_of_smaller_rules(pole):
    def error(count):
        nodes, weights, _, _ = gauss(count, FLOAT64)
        return abs(weights @ (1 / (pole - nodes)) - np.log(pole / (pole - 1)))

    rule = gauss(24, FLOAT64)
    top, middle = (abs(weights @ (1 / (pole - rule.nodes))) for weights in (rule.top, rule.middle))
    assert error(24) < top < middle
    assert 1 / 100 < top / error(12) < 100
    assert 1 / 100 < middle / error(6) < 100
