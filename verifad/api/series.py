"""A Taylor series, and the Padé approximant made from one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from verifad import limits
from verifad.api.display import Tabular
from verifad.api.numbers import Numbers
from verifad.arithmetic import Arithmetic, Array, each, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.errors import InputError, RangeError, UndefinedError
from verifad.series import summation

_POINTS_SHOWN = 3


def _horner(arithmetic: Arithmetic, coefficients: Array, t: Any) -> Array:
    offsets = arithmetic.array(each(exact, np.array(t, dtype=object)))[..., None]
    total = offsets * 0
    for coefficient in coefficients[::-1, ..., None]:
        total = total * offsets + coefficient
    return total


def _value(like: Numbers, values: Array, source: Arithmetic) -> Any:
    return Numbers.of(like.arithmetic, values, source).public("values")[..., 0].copy()[()]


class Series(Tabular):
    """The Taylor series of one output. The order is the first axis of each array.

    >>> import verifad as vf
    >>> s = vf.taylor(lambda x: 1 / x, 2, order=3)
    >>> s.coefficients.tolist(), s.derivatives.tolist()
    ([0.5, -0.25, 0.125, -0.0625], [0.5, -0.25, 0.25, -0.375])
    """

    def __init__(self, coefficients: Numbers, error: Numbers | None, backend: str) -> None:
        self._coefficients, self._error = coefficients, error
        self.backend = backend
        self.precision = coefficients.precision
        self.order = len(coefficients.values) - 1

    @cached_property
    def coefficients(self) -> Array:
        """Derivative k over k factorial, for k = 0 to `order`."""
        return self._coefficients.public("coefficients")

    @cached_property
    def _derivatives(self) -> Numbers:
        return self._coefficients.times_factorials()

    @cached_property
    def derivatives(self) -> Array:
        return self._derivatives.public("derivatives")

    @cached_property
    def error(self) -> Array | None:
        """An estimate of each coefficient's absolute error, if the method gives one."""
        if self._error is None:
            return None
        try:
            return self._error.public("error estimates")
        except RangeError:  # an estimate may be rounded up
            arithmetic = self._error.arithmetic
            with arithmetic.active():
                return np.maximum(
                    arithmetic.array(self._error.values), np.finfo(arithmetic.dtype).tiny
                )

    def __call__(self, t: Any) -> Any:
        """The polynomial at the distance `t` from the point of expansion."""
        arithmetic, coefficients = self._coefficients.portable()
        with arithmetic.active():
            return _value(self._coefficients, _horner(arithmetic, coefficients, t), arithmetic)

    def radius(self) -> Any:
        """An estimate, not a bound, of the radius of convergence; inf if the series looks entire.

        >>> import verifad as vf
        >>> round(vf.taylor(vf.atan, 0, order=40).radius(), 2)
        1.0
        """
        arithmetic = mpfr_with(self._coefficients.arithmetic.bits)
        values = self._coefficients.arithmetic.to_mpfr(self._coefficients.values)
        with arithmetic.active():
            radii = np.apply_along_axis(lambda c: summation.radius(arithmetic, c), 0, values)
        return radii if radii.ndim else float(radii)

    def pade(self, numerator: int | None = None, denominator: int | None = None) -> "Pade":
        """The Padé approximant of these degrees; by default the most even split of the order.

        >>> import verifad as vf
        >>> round(float(vf.taylor(vf.log1p, 0, order=20).pade()(3)), 7)  # past the radius
        1.3862944
        """
        own = self._coefficients.arithmetic
        if self._coefficients.values.ndim > 1 or own.rigorous:
            raise InputError("a Padé approximant needs the series of one point, and not in balls")
        c = own.to_mpfr(self._coefficients.values)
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
        arithmetic = mpfr_with(
            3 * own.bits + 8 * denominator
        )  # the linear system is ill-conditioned
        with arithmetic.active():
            top, bottom = summation.pade(arithmetic, c, numerator, denominator)
        return Pade(
            replace(self._coefficients, values=top), replace(self._coefficients, values=bottom)
        )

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


@dataclass(frozen=True, repr=False)
class Pade:
    """A ratio of polynomials in the distance from the point of expansion."""

    _top: Numbers
    _bottom: Numbers

    def _rounded(self, part: Numbers) -> Array:
        return Numbers.of(part.arithmetic, part.values).public("coefficients")

    @property
    def numerator(self) -> Array:
        return self._rounded(self._top)

    @property
    def denominator(self) -> Array:
        """Its coefficients, starting with 1."""
        return self._rounded(self._bottom)

    def __call__(self, t: Any) -> Any:
        arithmetic = mpfr_with(3 * self._top.arithmetic.bits)
        with arithmetic.active():
            top, bottom = (
                _horner(arithmetic, part.values, t) for part in (self._top, self._bottom)
            )
            if not bottom.all():
                raise UndefinedError("the approximant has a pole there")
            return _value(self._top, top / bottom, arithmetic)

    def __repr__(self) -> str:
        return (
            f"<Padé approximant [{len(self._top.values) - 1}/{len(self._bottom.values) - 1}] in "
            f"{self._top.precision}>"
        )
