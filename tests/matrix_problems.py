"""Seeded matrix problems whose answers are known by construction.

A matrix is built from its factors, which are polynomials in x, so the answer is a closed form in
those. Its Taylor coefficients come from mpmath's differences of that closed form.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from helpers import mp

import verifad as vf

DECADES = 30
POINT = Fraction(1, 2)  # All exact degeneracies are here.


class Problem(NamedTuple):
    kind: str
    f: Callable
    truth: Callable | None
    """Of one of mpmath's numbers; None if there is no derivative at the first point."""
    points: list
    order: int


def exactly(x):
    return mp.mpf(x.numerator) / x.denominator


class Maker:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.rows = int(random.choice([2, 3, 4, 6, 9, 14, 25, 60], p=[*[0.15] * 6, 0.06, 0.04]))
        self.decades = int(random.choice([0, 6, 16, DECADES]))
        self.order = int(random.integers(1, 5 if self.rows < 20 else 3))
        count = int(random.choice([1, 1, 3, 40 if self.rows < 5 else 1]))
        self.points = [POINT + Fraction(k, 1000) for k in range(count)]
        self.axis = random.integers(1, 6, (2, self.rows)) * random.choice([-1, 1], (2, self.rows))
        self.slopes = random.permutation(self.rows) + 1
        self.powers = np.sort(random.integers(0, self.decades + 1, self.rows)) - self.decades // 2
        self.powers[[0, -1]] = -(self.decades // 2), self.decades - self.decades // 2
        self.chosen = int(random.choice([0, random.integers(self.rows)]))
        self.gap, self.is_persistent = None, False

    def problem(self, kind, f, truth):
        return Problem(kind, f, truth, self.points, self.order)

    def with_a_pair(self, gap, is_persistent=False):
        """The two lowest levels are `gap` apart at the point, relative to their size."""
        self.gap, self.is_persistent, self.powers[1] = gap, is_persistent, self.powers[0]

    def levels(self, x, number=lambda x: x):
        """Positive, and ascending at the point."""
        t = x - number(POINT)
        found = [1 + i + t * int(slope) / self.rows + t * t for i, slope in enumerate(self.slopes)]
        if self.gap is not None:
            found[1] = (found[0] if self.is_persistent else found[1] - 1) + number(self.gap)
        return [y * number(Fraction(10) ** int(p)) for y, p in zip(found, self.powers, strict=True)]

    def true_levels(self, x):
        return self.levels(x, exactly)

    def turn(self, x):
        """A reflection that moves with x."""
        v = self.axis[0] + x * self.axis[1] / 8
        return np.eye(self.rows, dtype=int) - np.outer(v, v) * (2 / np.sum(v * v))

    def true_turn(self, x):
        v = np.array([int(a) + x * int(b) / 8 for a, b in self.axis.T])
        return np.eye(self.rows, dtype=int) - np.outer(v, v) * (2 / np.sum(v * v))

    def symmetric(self, x):
        return (self.turn(x) * np.array(self.levels(x))) @ self.turn(x)

    def true_entry(self, function, x):
        turn = self.true_turn(x)
        return mp.fsum(turn[0] * turn[1] * [function(y) for y in self.true_levels(x)])

    def triangle(self, x):
        """Lower, with ones on its diagonal and a small inverse."""
        return np.eye(self.rows, dtype=int) + np.eye(self.rows, k=-1, dtype=int) * x

    def similar(self, x):
        return np.linalg.solve(self.triangle(x), self.symmetric(x) @ self.triangle(x))


def level(m):
    return m.problem(
        "level",
        lambda x: np.linalg.eigvalsh(m.symmetric(x))[m.chosen],
        lambda x: m.true_levels(x)[m.chosen],
    )


def level_of_a_close_pair(m):
    m.with_a_pair(Fraction(1, 10 ** int(m.random.integers(3, 25))))
    m.points, m.chosen = m.points[:1], 0
    return level(m)._replace(kind="close pair")


def level_of_an_equal_pair(m):
    m.with_a_pair(Fraction(0), is_persistent=True)
    return level(m)._replace(kind="equal pair")


def crossing(m):
    m.with_a_pair(Fraction(0))
    m.chosen = 0
    return level(m)._replace(kind="crossing", truth=None)


def slope_at_a_crossing(m):
    own = crossing(m)
    return own._replace(kind="slope at a crossing", f=vf.grad(own.f), order=m.order - 1)


def arbitrary_vector(m):
    m.with_a_pair(Fraction(0), is_persistent=True)
    f = lambda x: np.linalg.eigh(m.symmetric(x))[1][0, 0] ** 2
    return m.problem("arbitrary vector", f, None)


def vector(m):
    def f(x):
        v = np.linalg.eigh(m.symmetric(x))[1][:, m.chosen]
        return v[0] * v[1]

    return m.problem("vector", f, lambda x: mp.fprod(m.true_turn(x)[:2, m.chosen]))


def sum_over_a_crossing(m):
    m.with_a_pair(Fraction(int(m.random.integers(2)), 10**20))
    return m.problem(
        "sum over a crossing",
        lambda x: np.sum(1 / np.linalg.eigvalsh(m.symmetric(x)) ** 2),
        lambda x: mp.fsum(1 / y**2 for y in m.true_levels(x)),
    )


def function_over_a_crossing(m):
    def f(x):
        levels, v = np.linalg.eigh(m.symmetric(x))
        return np.sum(v[0] * np.log(levels) * v[1])

    m.with_a_pair(Fraction(0))
    return m.problem("function over a crossing", f, lambda x: m.true_entry(mp.log, x))


def inverse(m):
    f = lambda x: np.linalg.inv(m.symmetric(x))[0, 1]
    return m.problem("inverse", f, lambda x: m.true_entry(lambda y: 1 / y, x))


def singular(m):
    def f(x):
        levels = np.array([x - POINT, *m.levels(x)[1:]])
        return np.linalg.solve((m.turn(x) * levels) @ m.turn(x), m.turn(x)[0] + x)[0]

    return m.problem("singular", f, None)


def determinant(m):
    f = lambda x: np.linalg.slogdet(m.similar(x))[1]
    return m.problem("determinant", f, lambda x: mp.log(mp.fprod(m.true_levels(x))))


def cholesky(m):
    def f(x):
        factor = m.triangle(x) * np.array(m.levels(x)[::-1])
        return np.linalg.cholesky(factor @ factor.T)[-1, -1]

    return m.problem("cholesky", f, lambda x: m.true_levels(x)[0])


def qr(m):
    def f(x):
        r = np.array(m.levels(x)[::-1])[:, None] * m.triangle(x).T
        return np.linalg.qr(m.turn(x) @ r)[1][-1, -1] ** 2

    return m.problem("qr", f, lambda x: m.true_levels(x)[0] ** 2)


def singular_value(m):
    def f(x):
        matrix = (m.turn(x) * np.array(m.levels(x))) @ m.turn(-x)
        return np.linalg.svd(matrix, compute_uv=False)[-1 - m.chosen]

    return m.problem("singular value", f, lambda x: m.true_levels(x)[m.chosen])


def least_squares(m):
    """The last level is 0, so the shortest solution is meant."""

    def f(x):
        levels = np.array([*m.levels(x)[:-1], 0])
        return np.linalg.pinv((m.turn(x) * levels) @ m.turn(x))[0, 1]

    def truth(x):
        turn = m.true_turn(x)
        return mp.fsum((turn[0] * turn[1])[:-1] / m.true_levels(x)[:-1])

    m.powers //= 3  # NumPy would drop a singular value that is smaller still.
    return m.problem("least squares", f, truth)


def general_level(m):
    m.rows, m.axis, m.slopes, m.powers = _at_most(m, 14)
    f = lambda x: np.sum(1 / np.linalg.eigvals(m.similar(x))).real
    return m.problem("general levels", f, lambda x: mp.fsum(1 / y for y in m.true_levels(x)))


def root(m):
    m.rows, m.axis, m.slopes, m.powers = _at_most(m, 9)
    if m.random.integers(2):
        m.with_a_pair(Fraction(0))
    f = lambda x: vf.linalg.sqrtm(m.symmetric(x))[0, 1]
    return m.problem("root", f, lambda x: m.true_entry(mp.sqrt, x))


def exponential(m):
    m.rows, m.axis, m.slopes, m.powers = _at_most(m, 25)
    m.powers -= m.powers[0]
    m.with_a_pair(Fraction(0))
    f = lambda x: vf.linalg.expm(-m.symmetric(x))[0, 1]
    return m.problem("exponential", f, lambda x: m.true_entry(lambda y: mp.exp(-y), x))


def _at_most(m, rows):
    rows = min(rows, m.rows)
    return rows, m.axis[:, -rows:], m.random.permutation(rows) + 1, m.powers[-rows:]


KINDS = [
    level, level_of_a_close_pair, level_of_an_equal_pair, crossing, slope_at_a_crossing,
    arbitrary_vector, vector, sum_over_a_crossing, function_over_a_crossing, inverse, singular,
    determinant, cholesky, qr, singular_value, least_squares, general_level, root, exponential,
]  # fmt: skip


def problem(seed):
    return KINDS[seed % len(KINDS)](Maker(seed))


def true_series(problem, point):
    with mp.workdps(150):
        return mp.taylor(problem.truth, exactly(point), problem.order + 1)
