"""The witness's sums, which take the term at whole numbers only and hold no integral.

The range is cut into panels that double in length. On each, a polynomial through some of the terms
is summed exactly. Wynn's epsilon algorithm then extrapolates the partial sums.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import Any

import gmpy2

from verifad.verification.legendre import UnsettledError
from verifad.verification.methods import METHODS, Method, Task

Term = Callable[[int], Any]

_PERIODS = (2, 12)  # So many neighbours are added first, which smooths signs and remainders.
_SHORT = 600
_BITS_PER_NODE = 2.5  # on a panel that is as long as its distance from a pole
_MOST_HALVINGS, _MOST_DOUBLINGS, _PROBED_DOUBLINGS = 60, 300, 64
_SEARCH_WORK = 2000  # operations that take about as long as the engine's search for peaks
_WAVE_STEPS = (1, 7, 50, 350)  # from one partial sum to the next


def _value(task: Task) -> Any:
    mp, of = task.mp, task.construct
    ends = [task.operands[x] for x in of.limits]
    if not all(abs(x - mp.nint(x)) <= mp.ldexp(1, -task.bits) for x in ends):
        return mp.nan
    start = int(mp.nint(ends[0]))
    count = int(mp.nint(ends[1])) - start + 1 if ends[1:] else math.inf

    @cache
    def term(k: int) -> Any:
        if k >= count:
            return mp.zero
        with mp.extraprec(k.bit_length()):  # Neighbours may cancel.
            return task.evaluate([mp.mpf(start + k)])[of.term]

    if count <= _SHORT:
        return mp.fsum(map(term, range(int(count))))
    # As for an integral, the engine may tell where panels should start. It gives no value.
    task.spend(_SEARCH_WORK)
    given = [complex(task.operands[x]) for x in of.layout.parameters]
    peaks = [int(x) - start for x in of.layout.peaks(given, start, start + count - 1)]
    for period in _PERIODS:
        with suppress(UnsettledError):
            return _Panels(task, term, period).total(count, peaks)
    return _of_waves(task, term, count, max([0, *peaks]))


class _Panels:
    def __init__(self, task: Task, term: Term, period: int) -> None:
        self._mp, self._spend, self._term, self._period = task.mp, task.spend, term, period
        self._degree, self._bits = int(task.bits / _BITS_PER_NODE) + 2, task.bits
        self._halvings, self._mass = 0, task.mp.zero

    def _block(self, k: int) -> Any:
        return self._mp.fsum(self._term(self._period * k + r) for r in range(self._period))

    def total(self, count: float, peaks: Sequence[int]) -> Any:
        centres = {0, *(max(x, 0) // self._period for x in peaks)}
        first = 2 ** (4 * self._degree).bit_length()
        if count < math.inf:
            blocks = int(count) // self._period
            return self._between(0, blocks, centres | {blocks}) + self._block(blocks)
        reach = max(first, 2 ** (2 * max(centres)).bit_length())
        sums = [self._between(0, reach, centres)]
        for _ in range(_MOST_DOUBLINGS):
            sums.append(sums[-1] + self._between(reach, 2 * reach, set()))
            reach *= 2
            limit = _limit(self._mp, sums[-self._degree :], self._tolerance, self._spend)
            if limit is not None and self._keeps_falling(reach // 2):
                return limit
        raise UnsettledError

    @property
    def _tolerance(self) -> Any:
        return self._mp.ldexp(self._mass, -self._bits)

    def _keeps_falling(self, k: int) -> bool:
        """Extrapolation would also give a value to panels that grow."""
        sizes = [abs(self._block(k << j)) * (k << j) for j in range(0, _PROBED_DOUBLINGS, 4)]
        return all(b < a or b <= self._tolerance for a, b in pairwise(sizes))

    def _between(self, low: int, high: int, centres: set[int]) -> Any:
        offsets = [sign << j for j in range(4, high.bit_length()) for sign in (1, -1)]
        edges = {low, high, *(x + offset for x in centres for offset in offsets)}
        self._halvings = -len(edges)
        inside = sorted(x for x in edges if low <= x <= high)
        self._mass = max([self._mass, *(abs(self._block(x)) for x in centres if x < high)])
        return self._mp.fsum(self._panel(a, b - a) for a, b in pairwise(inside))

    def _panel(self, low: int, length: int) -> Any:
        mp = self._mp
        if length <= 4 * self._degree:
            values = [self._block(k) for k in range(low, low + length)]
            self._mass += mp.fsum(values, absolute=True)
            return mp.fsum(values)
        self._spend(self._degree**2)
        coarse, fine = (
            mp.fsum(self._block(low + k) * top / bottom for k, top, bottom in _rule(length, degree))
            for degree in (self._degree, 2 * self._degree)
        )
        if not mp.isfinite(fine):
            raise ArithmeticError("a term has no value")
        if abs(fine - coarse) <= self._tolerance + mp.ldexp(abs(fine), -self._bits):
            self._mass += abs(fine)
            return fine
        if (halvings := self._halvings + 1) > _MOST_HALVINGS:
            raise UnsettledError
        self._halvings, half = halvings, length // 2
        return self._panel(low, half) + self._panel(low + half, length - half)


@lru_cache(maxsize=1024)
def _rule(length: int, degree: int) -> list[tuple[int, int, int]]:
    """(node, numerator, denominator) of the weights that sum a polynomial over range(length).

    The nodes are Chebyshev's, rounded.
    """
    shares = (Fraction(math.sin(math.pi * i / degree / 2) ** 2) for i in range(degree + 1))
    nodes = sorted({round(share * (length - 1)) for share in shares})
    # The sums of the powers k**p follow from the telescoping sum of (k + 1)**(p + 1) - k**(p + 1).
    moments: list[Any] = []
    for p in range(len(nodes)):
        lower = sum(math.comb(p + 1, q) * moment for q, moment in enumerate(moments))
        moments.append((gmpy2.mpz(length) ** (p + 1) - lower) // (p + 1))
    product = [gmpy2.mpz(1)]  # of (k - node), with the highest power first
    for node in nodes:
        product = [a - node * b for a, b in zip([*product, 0], [0, *product], strict=True)]
    rule = []
    for node in nodes:
        quotient = accumulate(product[:-1], lambda total, x, node=node: total * node + x)  # type: ignore[misc]
        top = sum(x * moment for x, moment in zip(quotient, reversed(moments), strict=True))
        rule.append((node, int(top), math.prod(node - other for other in nodes if other != node)))
    return rule


def _limit(mp: Any, sums: Sequence[Any], tolerance: Any, spend: Callable[[int], None]) -> Any:
    """By Wynn's epsilon algorithm; None unless the last three entries of an even column agree."""
    spend(len(sums) ** 2)
    before, column = [mp.zero] * len(sums), list(sums)
    for number in range(len(sums) - 2):
        steps = [b - a for a, b in pairwise(column)]
        if number % 2 == 0 and abs(steps[-1]) + abs(steps[-2]) <= tolerance:
            return column[-1]
        if not all(steps):
            return None
        before, column = column, [x + 1 / step for x, step in zip(before[1:], steps, strict=False)]
    return None


def _of_waves(task: Task, term: Term, count: float, last_peak: int) -> Any:
    """Partial sums that circle around their limit are extrapolated as they are."""
    mp = task.mp
    if count < math.inf:
        return mp.fsum(map(term, range(int(count))))
    for step in _WAVE_STEPS:
        length, limits = task.bits * step, []
        terms = [term(k) for k in range(2 * last_peak + 4 * length)]
        sums, tolerance = list(accumulate(terms)), mp.ldexp(max(map(abs, terms)), -task.bits)
        for end in (len(sums) - 2 * length, len(sums)):
            limits.append(_limit(mp, sums[end - length : end : step], tolerance, task.spend))
        if None not in limits and abs(limits[0] - limits[1]) <= 4 * tolerance:
            return limits[1]
    raise UnsettledError


METHODS["nsum"] = Method("sums", _value)
