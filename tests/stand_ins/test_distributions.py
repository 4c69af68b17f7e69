"""`scipy.stats`, frozen or not."""

import numpy as np
import pytest
from originals import assert_like_original

import verifad as vf

stats = pytest.importorskip("scipy.stats")

SHAPES = {
    "norm": lambda a: (),
    "lognorm": lambda a: (a,),
    "t": lambda a: (3 * a,),
    "gamma": lambda a: (a,),
    "chi2": lambda a: (2 * a,),
    "beta": lambda a: (a, 2.5),
    "expon": lambda a: (),
    "weibull_min": lambda a: (a,),
    "uniform": lambda a: (),
    "logistic": lambda a: (),
    "cauchy": lambda a: (),
    "genextreme": lambda a: (a / 4,),
    "pareto": lambda a: (2 * a,),
    **dict.fromkeys(["rayleigh", "maxwell", "laplace", "gumbel_r"], lambda a: ()),
}
DISCRETE = {
    "poisson": lambda a: (2 * a,),
    "binom": lambda a: (7, a / 4),
    "nbinom": lambda a: (2.2, a / 4),
}
X = np.array([-1.5, 0.4, 0.9, 6])


@pytest.mark.parametrize("name", SHAPES)
def test_a_continuous_one(name):
    family = getattr(stats, name)

    def f(a):
        frozen = family(*SHAPES[name](a), a / 10 - a * (name == "pareto"), scale=a)
        logarithms = frozen.logpdf(0.9), frozen.logcdf(0.4), frozen.logsf(0.2), frozen.logcdf(1.3)
        inverses = frozen.ppf(a / 2), family.isf(0.2, *SHAPES[name](a), loc=a)
        return (
            frozen.pdf(X),
            frozen.cdf(X),
            family.sf(X * a, *SHAPES[name](a)),
            *logarithms,
            *inverses,
        )

    assert_like_original(f, 1.3, 1e-8)


@pytest.mark.parametrize("name", sorted({*SHAPES, *DISCRETE} - {"cauchy"}))
@pytest.mark.slow
def test_moments(name):
    family, shapes = getattr(stats, name), (SHAPES | DISCRETE)[name]
    assert_like_original(lambda a: (family.mean(*shapes(a), a), family(*shapes(a), a).std()), 1.3)


@pytest.mark.parametrize("name", DISCRETE)
@pytest.mark.slow
def test_a_discrete_one(name):
    family, k = getattr(stats, name), np.array([-1, 0, 2, 2.5, 7, 12])

    def f(a):
        frozen = family(*DISCRETE[name](a))
        logarithms = (
            frozen.logpmf(3),
            frozen.logcdf(1),
            family.logsf(
                k=2, **dict(zip(family.shapes.split(", "), DISCRETE[name](a), strict=True))
            ),
        )
        return (
            frozen.pmf(k),
            frozen.cdf(k),
            frozen.sf(k),
            *logarithms,
            frozen.ppf(0.6),
            frozen.isf(0.1),
        )

    assert_like_original(f, 1.3, 1e-8)


def test_those_that_were_frozen_outside():
    prior, pdf, many = stats.gamma(2, scale=3), stats.norm.pdf, np.linspace(-3, 40, 500)
    plane = stats.multivariate_normal([0, 1], [[2, 0.5], [0.5, 1]])

    def f(a):
        normal = stats.multivariate_normal.logpdf([[1, 2], [0, 1]], [a, 0], [[a, 0.1], [0.1, 1]])
        return prior.logpdf(a), prior.pdf(a * many).sum(), pdf(a), plane.pdf([a, 2]), normal

    assert_like_original(f, 1.3, 1e-8)


def test_students_distribution_at_its_centre():
    found = vf.taylor(lambda x: stats.t.cdf(x, 1), 0, 3).derivatives
    assert found == pytest.approx([0.5, 1 / np.pi, 0, -2 / np.pi])


def test_parameters_out_of_range_give_no_number():
    with pytest.raises(vf.UndefinedError, match="nan"):
        vf.taylor(lambda s: stats.norm.pdf(1, scale=s), -2, 1)
