"""The witness's method for a tail that oscillates: extrapolation of the partial integrals.

The pieces a_n of equal length of a sum of m damped exponentials obey a recurrence of order m. So
the rest after n pieces is a sum of n**(k + 1) diff**k(a_n) p_k(1 / n) over k < m, with power series
p_k (the d-transformation of Levin and Sidi). Their first terms and the limit solve a linear system.
It needs no formula for the waves, and no window.
"""

from collections.abc import Callable, Sequence
from itertools import count, pairwise
from typing import Any

from verifad.verification.legendre import UnsettledError

_FAR = 2**60  # No exponential is left there.
_SMALLEST_POWER = -40
_PIECE = 1.4  # in the fastest phase, so that its square too has less than half a period in one
_FIRST = 20  # pieces before the first that is used
_RECURRENCES = (2, 3, 4, 5, 7, 9, 13)  # A real wave counts twice, and a steady part once.
_TERMS_PER_BIT, _MOST_UNKNOWNS = 0.15, 130
_STEP = 2  # From one equation to the next, in pieces.


def frequency(mp: Any, sample: Callable[[Any], tuple[Any, Sequence[Any]]]) -> Any:
    """The sum of the slopes of the phases, or 0 if no wave is left far out.

    `sample` gives the integrand and its phases at a distance from the start.
    """
    (near, before), (far, after) = sample(mp.mpf(_FAR)), sample(mp.mpf(2 * _FAR))
    if not mp.mpf(_FAR) ** _SMALLEST_POWER < abs(near) + abs(far) < mp.inf:
        return 0
    return mp.fsum({abs(y - x) / _FAR for x, y in zip(before, after, strict=True)})


class Extrapolation:
    def __init__(
        self, mp: Any, between: Callable[[Any, Any], Any], spend: Callable[[int], None], bits: int
    ) -> None:
        """`between` integrates from one distance to another."""
        self._mp, self._between, self._spend, self._bits = mp, between, spend, bits
        self._sums: list[Any] = []

    def total(self, frequency: Any, smooth_from: Any) -> Any:
        """From 0 to infinity. The simplest recurrence counts whose limits agree."""
        mp, self._length = self._mp, _PIECE / frequency
        self._first = _FIRST + int(2 * smooth_from / self._length)
        self._sums = [self._between(mp.zero, self._first * self._length)]
        fewest = int(_TERMS_PER_BIT * self._bits) + 2
        for terms in (fewest, 2 * fewest):
            for order in (m for m in _RECURRENCES if m * (terms + 1) <= _MOST_UNKNOWNS):
                rough, fine = self._limit(order, terms), self._limit(order, terms + 1)
                if abs(fine - rough) < mp.ldexp(max(map(abs, self._sums)), -self._bits):
                    return fine
        raise UnsettledError

    def _partial(self, n: int) -> Any:
        for known in count(self._first + len(self._sums) - 1):
            if known >= n:
                break
            piece = self._between(known * self._length, (known + 1) * self._length)
            self._sums.append(self._sums[-1] + piece)
        return self._sums[n - self._first]

    def _limit(self, order: int, terms: int) -> Any:
        mp, rows = self._mp, []
        for n in range(self._first, self._first + _STEP * order * terms + 1, _STEP):
            differences = [self._partial(n + k) for k in range(order + 1)]
            row, partial = [], differences[0]
            for k in range(order):
                differences = [b - a for a, b in pairwise(differences)]
                row += [differences[0] * mp.mpf(n) ** (k + 1 - i) for i in range(terms)]
            rows.append([*row, mp.one, partial])
        self._spend(len(rows) ** 3 // 3)
        return _last_unknown(rows)


def _last_unknown(rows: list[list[Any]]) -> Any:
    """By Gauss's elimination. Each row ends in its right side."""
    while len(rows) > 1:
        pivot = rows.pop(max(range(len(rows)), key=lambda i: abs(rows[i][0])))
        factors = [row[0] / pivot[0] for row in rows]
        rows = [
            [x - factor * y for x, y in zip(row[1:], pivot[1:], strict=True)]
            for row, factor in zip(rows, factors, strict=True)
        ]
    return rows[0][1] / rows[0][0]
