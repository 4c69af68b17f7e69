"""Python's branches on an integration variable or an unknown, and those that join smoothly."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import verifad as vf


def steps(t, a):
    total = 0
    for k in range(1, 21):
        if t > k / 10:
            total += a
    return total


def well(t, a):
    if t < 0:
        raise ValueError("t is negative")
    if t < a:
        value = t
    if t >= a:
        value = 0
    return value


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (steps, [19 * 1.5, 19, 0]),
        (well, [1.125, 1.5, 1]),
        (lambda t, a: 1 if 0.5 < t < a and t != 1 else 0, [1, 1, 0]),
    ],
)
def test_an_integrand_with_branches(f, expected):
    found = vf.taylor(lambda a: vf.integrate(lambda t: f(t, a), 0, 2), 1.5, 2)
    assert found.derivatives == pytest.approx(expected)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 12), min_size=9, max_size=11, unique=True))
@pytest.mark.slow
def test_many_minima_are_one_formula(tenths):
    """The integral of min(t, c) from 0 to 2 is 2 c - c**2 / 2."""
    k = np.array(tenths) / 10
    f = vf.taylor(lambda a: vf.integrate(lambda t: sum(min(t, a * c) for c in k), 0, 2), 1.5, 2)
    assert f.derivatives[1:] == pytest.approx([sum(2 * k - 1.5 * k * k), -sum(k * k)])


def test_an_unknown():
    def root(a):
        return vf.solve(lambda y: (y * y if y > 1 else y) - a, guess=0.8)

    assert vf.taylor(root, [0.5, 4], 1).derivatives[1] == pytest.approx([1, 0.25])


def test_a_path_that_raises_is_refused_where_it_is_taken():
    with pytest.raises(vf.UndefinedError, match=r"t is negative.*test_forks\.py, line"):
        vf.taylor(lambda a: vf.integrate(lambda t: well(t, a), -1, 2), 1.5, 1)


def halved(t):
    while t > 1:
        t = t / 2
    return t


def iterated(t):
    y = 1
    for _ in range(50):
        if abs((new := np.cos(t * y)) - y) < 1e-12:
            break
        y = new
    return y


@pytest.mark.parametrize(
    ("f", "cause"),
    [pytest.param(halved, "has no bound", marks=pytest.mark.slow), (iterated, "has converged")],
)
def test_a_loop_without_an_end_is_refused(f, cause):
    with pytest.raises(vf.TracingError, match=cause):
        vf.taylor(lambda a: vf.integrate(f, 0, a), 1.5, 1)


def distance(k, a):
    """Its series is chi + k chi**3 / 6 + k**2 chi**5 / 120, with chi = a."""
    chi = vf.integrate(lambda t: math.exp(-t / a), 0, vf.inf)
    if k > 0:
        return math.sinh(math.sqrt(k) * chi) / math.sqrt(k)
    if k < 0:
        return math.sin(math.sqrt(-k) * chi) / math.sqrt(-k)
    return chi


def test_branches_that_join_smoothly():
    at = {"k": 0, "a": 2}
    assert vf.taylor(distance, at, 2, wrt="k").derivatives == pytest.approx([2, 8 / 6, 32 / 60])
    assert vf.partials(distance, at, 2, wrt=["k", "a"])[1, 1] == pytest.approx(2)
    found = vf.hessian(lambda p: distance(*p), [0, 2]).derivatives
    assert found == pytest.approx(np.array([[32 / 60, 2], [2, 0]]))


@pytest.mark.parametrize(
    "f",
    [
        lambda x, y: x * x if x > 0 else y * x * x,
        lambda x, y: x + y if x else 1,
        lambda x, y: max(x, 0) * max(-y, 0),
        lambda x, y: np.maximum(x, 0) * np.maximum(-y, 0) + x * y,
        lambda x, y: abs(x * y),
        lambda x, y: 1 if -1.01 * x < y < -x else x,
        lambda x, y: x**3 / (x * x + y * y) if x or y else 0,
    ],
)
def test_branches_that_do_not_join(f):
    with pytest.raises(vf.UndefinedError):
        vf.partials(f, {"x": 0, "y": 0}, 2, wrt=["x", "y"])
    with pytest.raises(vf.UndefinedError):
        vf.hessian(lambda p: f(*p), [0, 0])


@pytest.mark.parametrize("size", [2, 30])
def test_a_jump_between_the_axes(size):
    with pytest.raises(vf.UndefinedError):
        vf.jacobian(lambda p: 1 if p[0] > 0 and p[1] < 0 else p[0], np.zeros(size))


def test_two_ties_that_both_join():
    found = vf.hessian(lambda p: max(p[0], 0) ** 3 + max(p[1], 0) ** 3 + p[0] * p[1], [0, 0])
    assert found.derivatives.tolist() == [[0, 1], [1, 0]]


@pytest.mark.slow
def test_an_integral_that_vanishes_over_zero():
    """Its polynomial of this order would be 0."""

    def f(x):
        return vf.integrate(lambda t: np.sin(x * t) ** 3, 0, 1) / x**3

    assert vf.taylor(f, 0, 1).derivatives == pytest.approx([1 / 4, 0])


@pytest.mark.parametrize(
    "is_flat",
    [
        lambda x: abs(x) < 1e-8,
        lambda x: not (x > 1e-8 or x < -1e-8),
        lambda x: -1e-6 < x < 1e-6,
        lambda x: np.isclose(x, 0),
    ],
)
def test_a_patch_of_a_tolerance(is_flat):
    def sinc(x):
        return 1 if is_flat(x) else math.sin(x) / x

    found = vf.taylor(sinc, [1, 0], 2).derivatives[2]
    assert found == pytest.approx([math.sin(1) - 2 * math.cos(1), -1 / 3])
    for f, at in ((sinc, 1e-9), (lambda x: 5 if is_flat(x) else x * x, 0)):
        with pytest.warns(vf.PrecisionWarning, match="only a tolerance wide"):
            assert vf.taylor(f, at, 2).derivatives[2] == 0


@pytest.mark.slow
def test_the_largest_real_root_of_a_cubic_in_an_equation():
    def largest(c):
        roots = np.roots([1, 0, -c, 1])
        return np.sort(roots[abs(roots.imag) < 1e-10].real)[-1]

    found = vf.taylor(lambda a: vf.solve(lambda c: largest(c) - a, bracket=(3, 9)), 2, 2)
    assert found.derivatives == pytest.approx([4.5, 3.75, 2.25])
    assert vf.taylor(largest, 4.5, 1).derivatives == pytest.approx([2, 1 / 3.75])


def test_a_branch_that_complex_numbers_decide_is_refused():
    with pytest.raises(vf.ComputationError, match="in complex numbers"):
        vf.taylor(lambda w: vf.integrate(lambda t: min((1 / (t - 1j * w)).imag, 1), -3, 3), 0.5, 1)


@pytest.mark.slow
def test_a_moving_step_beside_a_singular_end_in_an_equation():
    """The integral is 2 b**1.5 / 3."""

    def area(b):
        return vf.integrate(lambda t: math.sqrt(t) if t < b else 0, 0, 9)

    found = vf.taylor(lambda a: vf.solve(lambda b: area(b) - 2 * a**3 / 3, guess=3), 2, 2)
    assert found.derivatives == pytest.approx([4, 4, 2])
