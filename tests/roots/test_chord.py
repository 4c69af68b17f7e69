"""From a root in float64 to one in a high precision, with the Jacobian held fixed."""

import gmpy2
import pytest
from samplers import CIRCLE_AND_HYPERBOLA

from verifad.arithmetic import mpfr_with
from verifad.roots import chord

KNOWN_BITS = 53


def refined_square_roots(arithmetic, starts, slopes):
    """Of 2."""
    y, jacobian = arithmetic.array(starts)[:, None], arithmetic.array(slopes)[:, None, None]
    return chord.refine(arithmetic, lambda x: x * x - 2, y, jacobian, KNOWN_BITS)


@pytest.mark.parametrize("bits", [64, 200, 1000])
@pytest.mark.parametrize("slope_error", [0, 2.0**-28])
def test_all_the_bits_are_gained(bits, slope_error):
    with (arithmetic := mpfr_with(bits)).active():
        y, sound = refined_square_roots(arithmetic, [2**0.5], [8**0.5 * (1 + slope_error)])
        assert sound.all()
        assert abs(y[0, 0] - gmpy2.sqrt(2)) <= gmpy2.exp2(2 - bits)


def test_a_system():
    with (arithmetic := mpfr_with(300)).active():
        start = arithmetic.array([[3 + 2.0**-50, 2 - 2.0**-51]])
        residual = lambda y: CIRCLE_AND_HYPERBOLA(y, None).residual
        jacobian = CIRCLE_AND_HYPERBOLA(start, None).jacobian
        y, sound = chord.refine(arithmetic, residual, start, jacobian, KNOWN_BITS)
        assert sound.all()
        assert abs(y - [3, 2]).max() < gmpy2.exp2(-295)


@pytest.mark.parametrize(
    ("start", "slope"),
    [(1.414, 8**0.5), (2**0.5, 2.83), (2**0.5, 0)],
    ids=["a poor start", "a poor Jacobian", "a singular Jacobian"],
)
def test_a_lane_that_belies_its_bits_is_named_and_spoils_no_other(start, slope):
    with (arithmetic := mpfr_with(200)).active():
        y, sound = refined_square_roots(arithmetic, [start, 2**0.5], [slope, 8**0.5])
        assert sound.tolist() == [False, True]
        assert abs(y[1, 0] - gmpy2.sqrt(2)) <= gmpy2.exp2(-198)
