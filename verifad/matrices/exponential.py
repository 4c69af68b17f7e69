"""The exponential of matrices that are series, by scaling and squaring."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from verifad import limits
from verifad.arithmetic import Arithmetic, Array
from verifad.errors import UnstableError, VerifadError
from verifad.matrices.factors import identity, one_by_one
from verifad.matrices.operations import Recurrence, Series, Setting, Term, convolved, flat, plus
from verifad.matrices.solving import OfSquares

_ORDER_BITS = limits.ORDER.bit_length()  # Coefficient k is as hard as a norm that is larger by k.
_STORED_ARRAYS = 8  # Its stages take about the room of so many nodes, in a graph of a few.


class _Squaring:
    """A Taylor polynomial gives E = exp(X) - 1 for X = A / 2**steps, and each step doubles X.

    The 1 is added only when the norm of X has grown to 1, since it would absorb a smaller E.
    """

    def __init__(self, setting: Setting, matrices: Array) -> None:
        self._setting, arithmetic = setting, setting.arithmetic
        size = matrices.shape[-1]
        norms = arithmetic.log2(matrices).max((-1, -2), keepdims=True) + math.log2(size)
        self._is_in_range = norms < arithmetic.bits  # Else the rounding of A leaves no digit.
        self._last_steps = np.where(self._is_in_range, np.ceil(np.maximum(norms, 0)), 0)
        largest, spare = int(self._last_steps.max()), math.isqrt(arithmetic.bits) // 2
        steps = largest + _ORDER_BITS + spare
        self._factor = arithmetic.power_of_two(-steps)
        self._x, self._one = Series(), identity(arithmetic, size)
        degree = _degree(spare, arithmetic.bits + largest + _ORDER_BITS)
        self._horner = {j: Series() for j in range(degree, 0, -1)}
        self._doublings = {left: Series() for left in range(steps, 0, -1)}

    def term(self, k: int, a: Term) -> Term:
        x = self._x.set(k, None if a is None else a * self._factor)
        inner: Series | None = None
        for j, series in self._horner.items():  # E_j = (X + X E_(j+1)) / j
            total = plus(x, convolved(self._x, inner, k) if inner else None)
            y, inner = series.set(k, None if total is None else total / j), series
        for left, series in self._doublings.items():
            y = series.set(k, self._completed(k, y, left))
            is_whole = left <= self._last_steps
            twice = None if y is None or is_whole.all() else np.where(is_whole, y * 0, y * 2)
            y = plus(convolved(series, series, k), twice)
        return self._completed(k, y, 0)

    def _completed(self, k: int, y: Any, left: int) -> Term:
        """The matrices that have so many steps `left` get their 1."""
        if k:
            return y
        y = np.where(left == self._last_steps, y + self._one, y)
        return self._setting.moved(np.where(self._is_in_range, y, self._setting.arithmetic.nans()))


def _degree(spare: int, bits: int) -> int:
    """For a norm of 2**-spare."""
    degree = 1
    while spare * degree + math.lgamma(degree + 2) / math.log(2) < bits:
        degree += 1
    return degree


class _Enclosure:
    """The exponential of a block Toeplitz matrix has the coefficients as its blocks."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic, self._a = arithmetic, Series()

    def term(self, k: int, a: Term) -> Array:
        self._a.set(k, a)
        zero, size = self._arithmetic.zeros(self._a[0].shape), self._a[0].shape[-1]
        zero, *terms = np.broadcast_arrays(zero, *(zero if x is None else x for x in self._a))
        toeplitz = np.block([[*[zero] * i, *terms[: k + 1 - i]] for i in range(k + 1)])
        return one_by_one(self._arithmetic.balls.exponential, toeplitz)[..., :size, -size:]


@dataclass(frozen=True)
class Exponential(OfSquares):
    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * self.rows**2

    @property
    def room(self) -> int:
        return _STORED_ARRAYS * self.size

    def fault(self) -> VerifadError:
        return UnstableError("the exponential of a matrix overflows")

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        method: _Enclosure | _Squaring
        if setting.arithmetic.rigorous:
            method = _Enclosure(setting.arithmetic)
        else:
            method = _Squaring(setting, self.squares(operands[0]))

        def term(k: int, a: Term) -> Any:
            return flat(method.term(k, self.squares(a)))

        return term(0, operands[0]), term
