"""A Taylor series."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from verifad import limits
from verifad.api.digit_count import claimed_digits
from verifad.api.display import Tabular
from verifad.api.numbers import Numbers, horner
from verifad.api.pade import Pade, approximant
from verifad.arithmetic import Array, mpfr_with
from verifad.arithmetic.ambient import isolated
from verifad.errors import InputError, warn
from verifad.series import summation

_POINTS_SHOWN = 3
_UNMEASURED_BITS = 4  # taken to be lost, where a backend gives no estimate


class Series(Tabular):
    """The Taylor series of one output. The order is the first axis of each array.

    >>> import verifad as vf
    >>> s = vf.taylor(lambda x: 1 / x, 2, order=3)
    >>> s.coefficients.tolist(), s.derivatives.tolist()
    ([0.5, -0.25, 0.125, -0.0625], [0.5, -0.25, 0.25, -0.375])
    """

    # A pickle of format 1 has neither.
    _digits: Array | None = None
    _is_entire: bool | None = None

    def __init__(
        self,
        coefficients: Numbers,
        error: Numbers | None,
        backend: str,
        digits: Array | None = None,
        is_entire: bool | None = None,
    ) -> None:
        self._coefficients, self._error, self._digits = coefficients, error, digits
        self.backend, self._is_entire = backend, is_entire
        self.precision = coefficients.precision
        self.order = len(coefficients.values) - 1

    @cached_property
    @isolated
    def coefficients(self) -> Array:
        """Derivative k over k factorial, for k = 0 to `order`."""
        return self._coefficients.public("coefficients")

    @cached_property
    def _derivatives(self) -> Numbers:
        return self._coefficients.times_factorials()

    @cached_property
    @isolated
    def derivatives(self) -> Array:
        return self._derivatives.public("derivatives")

    @cached_property
    @isolated
    def error(self) -> Array | None:
        """Each coefficient's absolute error. None only from a backend that gives no estimate."""
        return self._error.public_errors() if self._error else None

    @cached_property
    @isolated
    def digits(self) -> Array | None:
        """Each coefficient's right digits. One that vanishes or changes sign is held against its
        neighbours."""
        digits = self._digits
        if digits is None and self._error:
            parts = (replace(n, values=n.values[None]) for n in (self._coefficients, self._error))
            digits = claimed_digits(*parts)[0]
        return digits

    @isolated
    def __call__(self, t: Any) -> Any:
        """The polynomial at the distance `t` from the point of expansion."""
        arithmetic, coefficients = self._coefficients.portable()
        with arithmetic.active():
            return self._coefficients.scalars(horner(arithmetic, coefficients, t), arithmetic)

    @isolated
    def radius(self) -> Any:
        """An estimate, not a bound, of the radius of convergence; inf if the series looks entire.

        >>> import verifad as vf
        >>> round(vf.taylor(vf.atan, 0, order=40).radius(), 2)
        1.0
        """
        arithmetic = mpfr_with(self._coefficients.arithmetic.bits)
        values, errors = self._with_errors()
        radii, doubts = np.full(values.shape[1:], np.inf), set()
        with arithmetic.active():
            for point in () if self._is_entire else np.ndindex(radii.shape):
                radius, settled = summation.radius(arithmetic, values[:, *point], errors[:, *point])
                radii[point] = radius
                if radius == np.inf and self._is_entire is False:
                    doubts.add(
                        "no singularity shows at this order, though the formula may have one"
                    )
                elif not settled:
                    doubts.add("the radius has not settled at this order")
        for doubt in sorted(doubts):
            warn(doubt)
        return radii if radii.ndim else float(radii)

    def _with_errors(self) -> tuple[Array, Array]:
        """The coefficients and their errors as gmpy2 numbers."""
        own = self._coefficients.arithmetic
        values = own.to_mpfr(self._coefficients.values)
        if self._error is not None:
            return values, self._error.arithmetic.to_mpfr(self._error.values)
        with (twin := mpfr_with(own.bits)).active():
            return values, abs(values) * twin.power_of_two(_UNMEASURED_BITS - own.bits)

    @isolated
    def pade(self, numerator: int | None = None, denominator: int | None = None) -> "Pade":
        """The Padé approximant of these degrees; by default the most even split of the order.

        >>> import verifad as vf
        >>> round(float(vf.taylor(vf.log1p, 0, order=20).pade()(3)), 7)  # past the radius
        1.3862944
        """
        own = self._coefficients.arithmetic
        if self._coefficients.values.ndim > 1 or own.rigorous:
            raise InputError("a Padé approximant needs the series of one point, and not in balls")
        c, errors = self._with_errors()
        if numerator is not None:
            numerator = limits.whole("the numerator's degree", numerator, 0, self.order)
        if denominator is None:
            denominator = self.order // 2 if numerator is None else self.order - numerator
            if numerator is None and not (c[1::2].any() and c[::2].any()):  # a function of t**2
                denominator -= denominator % 2
        denominator = limits.whole(
            "the denominator's degree", denominator, 0, min(self.order, limits.PADE_DEGREE)
        )
        numerator = self.order - denominator if numerator is None else numerator
        limits.enforce("the sum of the degrees", numerator + denominator, self.order)
        return approximant(replace(self._coefficients, values=c), errors, numerator, denominator)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        shape = self._coefficients.values.shape[1:]
        count = int(np.prod(shape))
        parts = {"coefficient": self._coefficients, "derivative": self._derivatives}
        if self._error is not None and not self._coefficients.arithmetic.rigorous:
            parts["coefficient's error"] = replace(self._error, shown=2)
        texts = [
            replace(p, values=p.values.reshape(self.order + 1, -1)[:, :_POINTS_SHOWN]).text()
            for p in parts.values()
        ]
        rows = [
            [*([point] if shape else []), k, *(text[k, point] for text in texts)]
            for point in range(min(count, _POINTS_SHOWN))
            for k in range(self.order + 1)
        ]
        title = f"Series to order {self.order} by {self.backend} in {self.precision}"
        if shape:
            title += f", at {count} points" + (
                f" (the first {_POINTS_SHOWN} shown)" if count > _POINTS_SHOWN else ""
            )
        return title, [*(["point"] if shape else []), "order", *parts], rows
