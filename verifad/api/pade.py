"""A Padé approximant, and what the series' errors leave of its digits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from verifad.api.digit_count import claimed_digits
from verifad.api.numbers import Numbers, horner
from verifad.arithmetic import Array, mpfr_with
from verifad.arithmetic.ambient import isolated
from verifad.engine.scales import DIGITS_PER_BIT
from verifad.errors import UndefinedError, warn
from verifad.series import summation

_VARIANTS = 3
_WANTED_DIGITS = 7


@dataclass(frozen=True, repr=False)
class Pade:
    """A ratio of two polynomials, as `Series.pade` returns it.

    Call it with a distance from the point of expansion. A value or a polynomial gives a
    `PrecisionWarning` when it is asked for, if the errors of the series leave it fewer than 7
    digits. The values can be right where the polynomials are not.

    Attributes
    ----------
    numerator, denominator : ndarray
        The coefficients of the polynomials, from the constant term up.
    degrees : tuple of int
        The degrees of the numerator and of the denominator.

    Examples
    --------
    >>> import verifad as vf
    >>> ratio = vf.taylor(vf.exp, 0, order=2).pade(1, 1)
    >>> ratio.numerator.tolist(), ratio.denominator.tolist()
    ([1.0, 0.5], [1.0, -0.5])
    >>> float(ratio(1))
    3.0
    """

    _top: Numbers
    _bottom: Numbers
    _variants: tuple[tuple[Array, Array], ...] = ()
    """Both polynomials again, from coefficients that are moved by their errors."""

    @property
    def degrees(self) -> tuple[int, int]:
        """The degrees of the numerator and of the denominator."""
        return len(self._top.values) - 1, len(self._bottom.values) - 1

    @property
    def numerator(self) -> Array:
        """The numerator's coefficients, from the constant term up."""
        return self._polynomial(0, "numerator")

    @property
    def denominator(self) -> Array:
        """The denominator's coefficients, from the constant term up. That term is 1."""
        return self._polynomial(1, "denominator")

    @isolated
    def _polynomial(self, index: int, name: str) -> Array:
        part = (self._top, self._bottom)[index]
        with mpfr_with(3 * part.arithmetic.bits).active():
            gap = _gap(part.values, [variant[index] for variant in self._variants])
        digits = claimed_digits(*(replace(part, values=a[None]) for a in (part.values, gap)))
        self._warn_below(digits.min(), name)
        return Numbers.of(part.arithmetic, part.values).public("coefficients")

    @isolated
    def __call__(self, t: Any) -> Any:
        """Evaluate the approximant.

        Parameters
        ----------
        t : number or array
            The distance from the point of expansion.

        Returns
        -------
        number or ndarray
            The numerator's value over the denominator's.
        """
        arithmetic = mpfr_with(3 * self._top.arithmetic.bits)
        with arithmetic.active():
            (top, bottom), *others = (
                [horner(arithmetic, part, t) for part in parts]
                for parts in [(self._top.values, self._bottom.values), *self._variants]
            )
            if not bottom.all():
                raise UndefinedError("the approximant has a pole there")
            values = top / bottom
            gap = _gap(values, [arithmetic.divide(*pair) for pair in others])
            bits = np.where(gap == 0, np.inf, arithmetic.log2(values) - arithmetic.log2(gap))
            self._warn_below(bits.min(initial=np.inf) * DIGITS_PER_BIT, "value")
            return self._top.scalars(values, arithmetic)

    def _warn_below(self, digits: float, what: str) -> None:
        if not digits >= min(_WANTED_DIGITS, self._top.arithmetic.digits / 2):
            warn(
                f"the series' errors leave the approximant's {what} as few as "
                f"{int(max(0, digits))} right digits: lower the degrees, or expand with digits="
            )

    @isolated
    def __repr__(self) -> str:
        return "<Padé approximant [{}/{}] in {}>".format(*self.degrees, self._top.precision)


def approximant(series: Numbers, errors: Array, top: int, bottom: int) -> Pade:
    """From coefficients and errors that are gmpy2 numbers."""
    bits, c = series.arithmetic.bits, series.values
    arithmetic = mpfr_with(3 * bits + 8 * bottom)  # the linear system is ill-conditioned
    with arithmetic.active():
        p, q = summation.pade(arithmetic, c, top, bottom)
        # Even exact coefficients move a little, so that a system which is singular shows it.
        errors = errors + abs(c) * arithmetic.power_of_two(-2 * bits)
        moves = arithmetic.array(np.random.default_rng(0).uniform(-1, 1, (_VARIANTS, len(c))))
        variants = [
            summation.pade(arithmetic, c + errors * move, len(p) - 1, len(q) - 1) for move in moves
        ]
    if len(q) <= bottom:
        warn(
            f"the series determines no [{top}/{bottom}] approximant, so the degrees drop to "
            f"[{len(p) - 1}/{len(q) - 1}]"
        )
    return Pade(replace(series, values=p), replace(series, values=q), tuple(variants))


def _gap(values: Array, others: list[Array]) -> Array:
    return sum((abs(other - values) for other in others), abs(values) * 0)
