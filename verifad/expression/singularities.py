"""The places at which an operation is not analytic: poles, branch points, cuts, kinks and jumps.

Each kind says which singular value of an operand lies nearest to the actual one. The operand is at
the singularity if that distance is zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.arithmetic.exact import IMAGINARY_UNIT, Exact
from verifad.expression.graph import Node


@dataclass(frozen=True, kw_only=True)
class Singularity:
    operand: int = 0
    if_negative: int | None = None
    """Another operand, which must be negative for the place to be singular."""

    def subject(self, node: Node) -> Node:
        """The node whose value decides."""
        return node.args[self.operand]

    def nearest(self, arithmetic: Arithmetic, x: Array) -> Array:
        """For each value of the subject, the nearest singular one; NaN if there is none."""
        raise NotImplementedError

    def may_lie_in(self, low: float, high: float) -> bool:
        """Whether this real interval holds a singular value. A bound that is NaN is unknown."""
        raise NotImplementedError


@dataclass(frozen=True)
class Point(Singularity):
    place: Exact | int = 0

    def nearest(self, arithmetic: Arithmetic, x: Array) -> Array:
        return arithmetic.array([self.place]).reshape(())

    def may_lie_in(self, low: float, high: float) -> bool:
        if self.place.imag:
            return False
        return not (low > self.place.real or high < self.place.real)


@dataclass(frozen=True, kw_only=True)
class ZeroOf(Point):
    """The zeros of a formula in the operands, as those of the cosine are for the tangent."""

    formula: Callable[..., Node]

    def subject(self, node: Node) -> Node:
        return self.formula(*node.args)


@dataclass(frozen=True)
class WholeNumbers(Singularity):
    highest: float = math.inf

    def nearest(self, arithmetic: Arithmetic, x: Array) -> Array:
        whole = arithmetic.floor(arithmetic.real(x) + arithmetic.array([Fraction(1, 2)]))
        return np.where(whole <= self.highest, whole, arithmetic.nans())

    def may_lie_in(self, low: float, high: float) -> bool:
        return not np.floor(np.minimum(high, self.highest)) < low


@dataclass(frozen=True)
class Cut(Singularity):
    """The intervals of the real axis, or of the imaginary one, across which a function jumps."""

    intervals: tuple[tuple[float, float], ...]
    is_imaginary: bool = False
    has_value: bool = True
    """On the cut the function takes its value from above. Otherwise libraries disagree there."""

    def nearest(self, arithmetic: Arithmetic, x: Array) -> Array:
        if not arithmetic.is_complex(x):
            return arithmetic.nans()
        along, unit = arithmetic.real(x), arithmetic.array([IMAGINARY_UNIT])
        foot = along + 0 * unit  # A real number would have no value on the cut.
        if self.is_imaginary:
            along = -arithmetic.real(x * unit)
            foot = along * unit
        inside = np.any([(along > low) & (along < high) for low, high in self.intervals], axis=0)
        return np.where(inside, foot, arithmetic.nans())

    def may_lie_in(self, low: float, high: float) -> bool:
        """A real argument has no value on the cut, so it cannot jump there."""
        return False


@dataclass(frozen=True)
class AngleCut(Point):
    """That of atan2(y, x), where y is 0 and x negative. Unlike other cuts, real values cross it."""

    if_negative: int | None = 1


@dataclass(frozen=True)
class LogarithmOfZero(Singularity):
    """The subject is the logarithm of a number that may be 0, as a determinant may. That number
    moves by about its own size if the subject moves by 1/2, so that counts as its distance."""

    def nearest(self, arithmetic: Arithmetic, x: Array) -> Array:
        return x - arithmetic.array([Fraction(1, 2)])

    def may_lie_in(self, low: float, high: float) -> bool:
        return True
