"""A Taylor series."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from verifad import limits
from verifad.api.digit_count import claimed_digits, digits_text
from verifad.api.display import Tabular
from verifad.api.numbers import Numbers, horner
from verifad.api.pade import Pade, approximant
from verifad.arithmetic import Array, each, mpfr_with
from verifad.arithmetic.ambient import isolated
from verifad.engine.scales import right_digits
from verifad.errors import InputError, warn
from verifad.series import summation

_POINTS_SHOWN = 3
_BORROWED_DIGITS = 1
_UNMEASURED_BITS = 4  # taken to be lost, where a backend gives no estimate


class Series(Tabular):
    """The derivatives of one output of a function, as `taylor` returns them.

    In each array the first axis is the order, from 0 to `order`. If there were several points, the
    other axes are theirs. Print a series to see it as a table.

    Attributes
    ----------
    derivatives : ndarray
        Derivative k of the function, at index k.
    coefficients : ndarray
        The Taylor coefficients: derivative k over k factorial.
    digits : ndarray
        The number of right digits, which is the same for a derivative and its coefficient. Where a
        coefficient is near a zero, they count from the size of the orders beside it, and a printed
        series marks them with *.
    error : ndarray
        The absolute error of each coefficient. Multiply it by k factorial for derivative k.
    order : int
        The highest derivative.
    precision, backend : str
        The arithmetic of the numbers, and the method that found them.

    Examples
    --------
    >>> import verifad as vf
    >>> series = vf.taylor(lambda x: 1 / x, 2, order=3)
    >>> series.derivatives.tolist()
    [0.5, -0.25, 0.25, -0.375]
    >>> series.coefficients.tolist()
    [0.5, -0.25, 0.125, -0.0625]
    >>> bool(series.digits[3] >= 8)
    True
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
        """Derivative k, for k = 0 to `order`."""
        return self._derivatives.public("derivatives")

    @cached_property
    @isolated
    def error(self) -> Array | None:
        """Each coefficient's absolute error: a measured estimate, or a proof in a ball precision.

        It is None only if the backend gives no estimate.
        """
        return self._error.public_errors() if self._error else None

    @cached_property
    @isolated
    def digits(self) -> Array | None:
        """The right digits of each coefficient and derivative: -log10 of the relative error.

        A coefficient that is zero has no relative error. So if one is much smaller than those of
        the orders beside it, its error is compared with their size instead.
        """
        digits = self._digits
        if digits is None and self._error:
            parts = (replace(n, values=n.values[None]) for n in (self._coefficients, self._error))
            digits = claimed_digits(*parts)[0]
        return digits

    @isolated
    def __call__(self, t: Any) -> Any:
        """Evaluate the Taylor polynomial.

        Parameters
        ----------
        t : number or array
            The distance from the point of expansion.

        Returns
        -------
        number or ndarray
            The sum of ``coefficients[k] * t**k``. The terms past `order` are missing from it.

        Examples
        --------
        >>> import verifad as vf
        >>> float(vf.taylor(lambda x: x**3, 1, order=3)(2))
        27.0
        """
        arithmetic, coefficients = self._coefficients.portable()
        with arithmetic.active():
            return self._coefficients.scalars(horner(arithmetic, coefficients, t), arithmetic)

    @isolated
    def radius(self) -> Any:
        """Estimate the radius of convergence: the distance to the nearest singularity.

        Returns
        -------
        float or ndarray
            An estimate, not a bound, for each point; inf if the function looks entire.

        Warns
        -----
        PrecisionWarning
            If the order is too low for the estimate to settle.

        Examples
        --------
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
        """Make the Padé approximant: the ratio of two polynomials that has this same series.

        It often holds beyond the radius of convergence. The series must be that of one point.

        Parameters
        ----------
        numerator, denominator : int, optional
            The degrees, which add up to at most `order`. One that is not given takes the rest. By
            default they are about equal.

        Returns
        -------
        Pade
            A function of the distance from the point of expansion.

        Examples
        --------
        The series of log(1 + x) converges only up to x = 1, but its approximant gives log 4:

        >>> import verifad as vf
        >>> round(float(vf.taylor(vf.log1p, 0, order=20).pade()(3)), 7)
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

    def _own_digits(self) -> Array:
        """Of the points that are shown, against each coefficient's own size."""
        assert self._error is not None
        sizes = []
        for part in (self._coefficients, self._error):
            shown = part.values.reshape(self.order + 1, -1)[:, :_POINTS_SHOWN]
            sizes.append(mpfr_with(64).log2(part.arithmetic.to_mpfr(shown)))
        return right_digits(sizes[1], sizes[0], self._coefficients.arithmetic.bits)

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
        columns = list(parts)
        if self.digits is not None and not self._coefficients.arithmetic.rigorous:
            digits = self.digits.reshape(self.order + 1, -1)[:, :_POINTS_SHOWN]
            columns.append("digits")
            is_borrowed = digits > self._own_digits() + _BORROWED_DIGITS
            texts.append(each(digits_text, digits) + np.where(is_borrowed, "*", "").astype(object))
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
        if any(str(row[-1]).endswith("*") for row in rows):
            title += " (* near a zero: the digits count from the size of the orders beside it)"
        return title, [*(["point"] if shape else []), "order", *columns], rows
