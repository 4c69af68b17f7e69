"""An array of results that knows its precision."""

import itertools
import operator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import gmpy2
import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, arithmetic_named, each, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.arithmetic.text import all_digits, scientific
from verifad.engine.batches import narrowed
from verifad.errors import RangeError


@dataclass(frozen=True)
class Numbers:
    precision: str
    values: Array
    """The precision's scalars; gmpy2 numbers where a NumPy type's range is too small."""
    shown: int | None = None
    """How many digits to print, if not all."""

    @staticmethod
    def of(
        arithmetic: Arithmetic,
        values: Array,
        source: Arithmetic | None = None,
        shown: int | None = None,
    ) -> "Numbers":
        return Numbers(arithmetic.name, narrowed(arithmetic, values, source), shown)

    @property
    def arithmetic(self) -> Arithmetic:
        return arithmetic_named(self.precision)

    def portable(self) -> tuple[Arithmetic, Array]:
        """An arithmetic of this precision that has no trouble with range, and the values in it."""
        arithmetic = self.arithmetic
        if arithmetic.rigorous:
            return arithmetic, self.values
        return mpfr_with(arithmetic.bits), arithmetic.to_mpfr(self.values)

    def bounds(self, sizes: Array) -> "Numbers":
        """Errors of these numbers, from their log2. None that is not 0 underflows to it."""
        arithmetic = self.arithmetic
        if self.values.dtype != object and sizes.max() < arithmetic.max_exponent:
            sizes = np.maximum(sizes, np.where(sizes > -np.inf, -arithmetic.max_exponent, -np.inf))
            if arithmetic.bits <= 53:
                return Numbers(self.precision, np.exp2(sizes).astype(arithmetic.dtype))
        with mpfr_with(53).active():
            return Numbers.of(arithmetic, each(gmpy2.exp2, sizes))

    def public_errors(self) -> Array:
        try:
            return self.public("error estimates")
        except RangeError:  # an estimate may be rounded up
            arithmetic = self.arithmetic
            with arithmetic.active():
                return np.maximum(arithmetic.array(self.values), np.finfo(arithmetic.dtype).tiny)

    def times_factorials(self, axis: int = 0) -> "Numbers":
        """Derivatives from coefficients, with the order on this axis."""
        factorials = [1, *itertools.accumulate(range(1, self.values.shape[axis]), operator.mul)]
        shape = (-1, *[1] * (self.values.ndim - axis - 1))
        if self.values.dtype != object:  # the quick way, unless something overflows
            with self.arithmetic.active():
                factors = self.arithmetic.array(factorials).reshape(shape)
            if np.isfinite(factors).all():
                with suppress(FloatingPointError), np.errstate(all="ignore", over="raise"):
                    return replace(self, values=self.values * factors)
        arithmetic, values = self.portable()
        with arithmetic.active():
            product = values * arithmetic.array(factorials).reshape(shape)
        return Numbers.of(self.arithmetic, product, arithmetic, self.shown)

    def public(self, what: str) -> Array:
        """In the precision's own type. float64 stands in where float32's range is too small."""
        arithmetic, values = self.arithmetic, self.values
        if arithmetic.native and values.dtype == object:
            values = (
                narrowed(FLOAT64, values, mpfr_with(arithmetic.bits))
                if arithmetic.bits < 53
                else values
            )
            if values.dtype == object:
                raise RangeError(
                    f"some of the {what} are outside the range of {self.precision}: "
                    f"use precision mpfr{arithmetic.digits + 1}, which has room for them"
                )
        values = values.view()
        values.flags.writeable = False
        return values

    def scalars(self, values: Array, source: Arithmetic) -> Any:
        """What `horner` gave, in this precision's own type."""
        return Numbers.of(self.arithmetic, values, source).public("values")[..., 0].copy()[()]

    def text(self, digits: int | None = None) -> Array:
        arithmetic, values = self.portable()
        if arithmetic.rigorous:
            return each(lambda z: " +/- ".join(arithmetic.balls.describe(z)), values)
        count = digits or self.shown or all_digits(arithmetic.bits)
        return each(lambda value: scientific(value, count), np.asarray(values, dtype=object))


def horner(arithmetic: Arithmetic, coefficients: Array, t: Any) -> Array:
    """The polynomial at `t`, with a last axis of length 1 so that it stays an array."""
    offsets = arithmetic.array(each(exact, np.array(t, dtype=object)))[..., None]
    total = offsets * 0
    for coefficient in coefficients[::-1, ..., None]:
        total = total * offsets + coefficient
    return total
