"""A loop that stops at a tolerance is refused or warned of, and no other loop is."""

import inspect
import itertools
import math
import re

import numpy as np
import pytest

import verifad as vf

GRID = np.arange(200) / 100 + 0.003


def bisection(a, tol):
    low, high = 0, 2
    while high - low > tol:  # stops
        middle = (low + high) / 2
        low, high = (low, middle) if middle * middle > a else (middle, high)
    return middle


def bisection_by_signs(a, tol):
    low, high = 0.0, 2.0
    for _ in range(200):
        middle = (low + high) / 2
        if np.sign(middle**2 - a) * np.sign(low**2 - a) > 0:
            low = middle
        else:
            high = middle
        if high - low < tol:  # stops
            break
    return middle


def bisection_of_a_list(a, tol):
    ends = [0.0, 2.0]
    while ends[1] - ends[0] > tol:  # stops
        middle = sum(ends) / 2
        ends[bool(middle * middle > a)] = middle
    return middle


def bisection_by_recursion(a, tol, *ends):
    low, high = ends or (0, 2)
    middle = (low + high) / 2
    if high - low < tol:
        return middle
    half = (low, middle) if middle * middle > a else (middle, high)  # stops
    return bisection_by_recursion(a, tol, *half)


def bisection_by_where(a, tol):
    low, high = 0, a
    while high - low > tol:  # stops
        middle = (low + high) / 2
        low, high = vf.where(middle**2 > a, low, middle), vf.where(middle**2 > a, middle, high)
    return middle


def golden_section(a, tol):
    low, high = 0.0, 3.0
    while high - low > tol:  # stops
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        low, high = (low, right) if (left - a) ** 2 < (right - a) ** 2 else (left, high)
    return low


def newton(a, tol):
    y = 1
    while abs(y * y - a) > tol:  # stops
        y = (y + a / y) / 2
    return y


def newton_from_the_root(a, tol):
    y = 1
    while abs(y * y - a / 2) > tol:  # stops
        y = (y + a / 2 / y) / 2
    return y


def newton_on_a_vector(a, tol):
    y = np.ones(2)
    while True:
        y = y - (step := (y * y - a * np.array([1, 2])) / (2 * y))
        if np.linalg.norm(step) < tol:  # stops
            return y[0]


def fixed_point(a, tol):
    y = 0
    for _ in range(100):
        y, old = np.exp(-a * y / 20), y
        if tol >= abs(y - old):  # stops
            break
    return y


def fixed_point_with_a_flag(a, tol):
    y, done = 0, False
    while not done:  # stops
        y, old = np.exp(-a * y / 20), y
        if (y - old) ** 2 < tol**2:
            done = True
    return y


def fixed_point_with_a_helper(a, tol):
    def is_close(x, y):
        # From Python 3.14 on, `all` is a loop of this line's own.
        return all(abs(u - v) < tol for u, v in zip(x, y, strict=True))  # stops

    new, old = [1, 1], [0, 0]
    while not is_close(new, old):  # stops
        new, old = [np.exp(-a * new[1] / 20), np.exp(-a * new[0] / 30)], new
    return new[0]


def relative_series(a, tol):
    total, term, k = 1000, 1000, 0
    while k < 100 and term > tol * total:  # stops
        k += 1
        total += (term := term * a / k)
    return total


def series_by_takewhile(a, tol):
    terms = (a**k / math.factorial(k) for k in itertools.count())
    return sum(itertools.takewhile(lambda term: term > tol, terms))  # stops


def series_by_next(a, tol):
    terms = [a**k / math.factorial(k) for k in range(30)]
    return sum(terms[: next(k for k, term in enumerate(terms) if term < tol)])  # stops


ITERATIONS = [
    bisection,
    bisection_by_signs,
    bisection_of_a_list,
    bisection_by_recursion,
    bisection_by_where,
    golden_section,
    newton,
    newton_from_the_root,
    newton_on_a_vector,
    fixed_point,
    fixed_point_with_a_flag,
    fixed_point_with_a_helper,
    relative_series,
    series_by_takewhile,
    series_by_next,
]
TOLD = (vf.PrecisionWarning, vf.TracingError)


@pytest.mark.parametrize(
    "tol", [1e-2, *(pytest.param(x, marks=pytest.mark.slow) for x in (0.1, 1e-4, 1e-8, 1e-15))]
)
@pytest.mark.parametrize("iterate", ITERATIONS)
def test_a_loop_that_stops_at_a_tolerance(iterate, tol):
    with pytest.raises(TOLD, match=r"vf\.solve.*test_convergence\.py, line") as told:
        vf.taylor(lambda a: iterate(a, tol), 2, 1)
    lines, first = inspect.getsourcelines(iterate)
    named = lines[int(re.search(r"line (\d+)", str(told.value))[1]) - first]
    assert told.type is vf.TracingError or named.endswith("# stops\n")


@pytest.mark.parametrize(
    "call",
    [
        lambda: vf.taylor(lambda a: newton(a, 1e-15), 2, 1),
        lambda: vf.taylor(newton, {"a": 2, "tol": 1e-3}, 1, wrt="a"),
        lambda: vf.taylor(lambda a: newton(a, 50), 1000, 1),
        lambda: vf.taylor(lambda a: bisection(a, 0.1), [2, 3], 1),
        lambda: vf.grad(lambda a: bisection(a, 0.01))(2),
        lambda: vf.taylor(lambda x: x * vf.grad(lambda a: newton(a, 0.01))(2), 1, 1),
    ],
)
def test_however_it_is_asked_for(call):
    with pytest.raises(TOLD, match=r"vf\.solve"):
        call()


def test_the_warning_comes_once_and_with_a_result():
    with pytest.warns(vf.PrecisionWarning, match="tolerance") as caught:
        series = vf.taylor(lambda a: newton(a, 0.01), 2, 1)
    assert len(caught) == 1
    assert series.coefficients == pytest.approx([17 / 12, 13 / 36])


def cut_off_series(x):
    total = 0
    for k in range(16):
        if abs(term := (-x / 10) ** k) > 1e-12:
            total += term
    return total


def counted_series(x):
    total, k = 0, 0
    while k < 12:
        if (term := (x / 10) ** k) > 0:
            total += term
        k += 1
    return total


def guarded_newton(x):
    y = 1
    for _ in range(5):
        y -= (step := (y * y - x) / (2 * y))
        if abs(step) > 10:
            raise ValueError("it diverges")
    return y


def by_halving(x):
    squarings = 0
    while abs(x) > 0.25:
        x, squarings = x / 2, squarings + 1
    return vf.exp(x) ** 2**squarings


def by_binary_search(x):
    low, high = 0, len(GRID)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if x < GRID[middle] else (middle, high)
    return x * GRID[low]


def by_linear_search(x):
    for knot in GRID:
        if x / 20 < knot:
            return x * knot
    return 0


def stepped_in_time(x):
    t, y = 0.0, 1
    while t < 1.99:
        t += 0.25
        if y > 0:
            y = y - x * y / 4
    return y


@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (cut_off_series, -0.1 / 1.13**2),
        (counted_series, 0.1 / 0.87**2),
        (guarded_newton, 0.5 / math.sqrt(1.3)),
        (by_halving, math.exp(1.3)),
        (by_binary_search, 1.293),
        (by_linear_search, 0.073),
        (stepped_in_time, -2 * (1 - 1.3 / 4) ** 7),
        (lambda x: sum(max(x - k / 4, 0.01) for k in range(8)), 6),
        (lambda x: sum(max(x - k / 4, 0.01) for k in range(7)), 6),
    ],
)
def test_an_ordinary_branch_in_a_loop_needs_no_warning(f, slope):
    assert vf.taylor(f, 1.3, 1).derivatives[1] == pytest.approx(slope, rel=1e-8)


def test_nor_does_a_loop_around_the_call():
    slopes = []
    while sum(slopes) < 1.5:
        slopes.append(vf.taylor(cut_off_series, 1.3, 1).derivatives[1] + 1)
    assert len(slopes) == 2
