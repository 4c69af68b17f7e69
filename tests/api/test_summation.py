"""The radius of convergence, and Padé approximants."""

import math
import pickle
import warnings

import pytest
from helpers import lambert, mp, number

import verifad as vf

RADII = [
    (vf.tan, 0, math.pi / 2),
    (vf.tan, "0.5", math.pi / 2 - 0.5),
    (vf.tan, "0.05", math.pi / 2 - 0.05),
    (lambert, 0, 1 / math.e),
    (lambda x: vf.sqrt(4 + x + x * x), 0, 2),
    (lambda x: (2 - x) ** -5, 0, 2),
    (lambda x: 1 / (1 - x - x * x), 0, (math.sqrt(5) - 1) / 2),
    (lambda x: 1 / ((1 - x) * (4 - x)), 0, 1),
    (lambda x: 1 / ((3 - x) * (4 - x)), 0, 3),
    (lambda x: 1 / (3 - x), 0, 3),
    (lambda x: vf.log(x / (1 - x)), "0.3", 0.3),
    (vf.atan, 2, math.sqrt(5)),
    (vf.log, 1j + 1, math.sqrt(2)),
    (vf.logistic, 1, math.hypot(1, math.pi)),
    (vf.exp, 0, math.inf),
    (vf.sin, 1, math.inf),
    (lambda x: 1 + x**3, 0, math.inf),
]


@pytest.mark.parametrize(("f", "at", "radius"), RADII)
def test_radius(f, at, radius):
    assert vf.taylor(f, at, 22).radius() == pytest.approx(radius, rel=0.01)


@pytest.mark.parametrize("at", [0.02, 0.1, 0.2, -0.3])
def test_the_nearer_of_two_branch_points(at):
    assert vf.taylor(vf.asin, at, 22).radius() == pytest.approx(1 - abs(at), rel=0.02)


def test_the_radius_is_not_that_of_rounding_noise():
    """The noise grows as if from a pole at 0, which the function does not have."""
    with pytest.warns(vf.PrecisionWarning):
        series = vf.taylor(lambda x: x / vf.expm1(x), "0.001", 22, precision="mp15")
    with pytest.raises(vf.ComputationError, match="clear of their errors"):
        series.radius()


def test_pade():
    pade = vf.taylor(vf.exp, 0, 4).pade()
    assert pade.numerator.tolist() == pytest.approx([1, 1 / 2, 1 / 12])
    assert pade.denominator.tolist() == pytest.approx([1, -1 / 2, 1 / 12])
    assert vf.taylor(lambda x: 1 / vf.cos(x), 0, 22).pade()(2) == pytest.approx(1 / math.cos(2))


def test_a_drop_in_degree_is_told():
    with pytest.warns(vf.PrecisionWarning, match=r"no \[5/5\].*drop to \[1/1\]"):
        pade = vf.taylor(lambda x: 1 / (1 - x), 0, 10).pade()
    assert (pade.degrees, pade(5)) == ((1, 1), -0.25)


def value(polynomial, t):
    return sum(c * t**k for k, c in enumerate(polynomial))


@pytest.mark.parametrize("degree", range(2, 21, 3))
@pytest.mark.parametrize("name", ["log1p", "exp"])
def test_an_approximant_is_right_or_warns(name, degree):
    terms = [
        1 / mp.factorial(k) if name == "exp" else -((-1) ** k) / mp.mpf(k) if k else mp.zero
        for k in range(2 * degree + 1)
    ]
    p, q = mp.pade(terms, degree, degree)
    pade = pickle.loads(pickle.dumps(vf.taylor(getattr(vf, name), 0, 2 * degree).pade()))
    checks = [(lambda: pade.denominator[1], q[1]), (lambda: pade.numerator[-1], p[-1])]
    checks += [(lambda t=t: pade(t), value(p, t) / value(q, t)) for t in (1, 9, -20)]
    for ask, true in checks:
        with warnings.catch_warnings(record=True, action="always") as caught:
            right = abs(number(ask()) / true - 1) < 1e-6
        assert right or caught
        assert not (caught and degree == 2)


def test_more_digits_restore_an_approximant():
    assert abs(vf.taylor(vf.log1p, 0, 26, digits=40).pade().denominator[1] - 6.5) < 1e-15


def test_an_entire_formula_has_no_radius():
    assert vf.taylor(lambda x: vf.exp(vf.sin(x)) + vf.erf(x / 2), 1, 22).radius() == math.inf


@pytest.mark.parametrize(
    ("f", "at", "order"),
    [(vf.softplus, 20, 22), (vf.softplus, 8, 12), (lambda x: vf.exp(x) + 1e-12 / (3 - x), 0, 30)],
)
def test_a_singularity_that_hardly_shows_brings_a_warning(f, at, order):
    with pytest.warns(vf.PrecisionWarning, match="at this order"):
        vf.taylor(f, at, order).radius()
