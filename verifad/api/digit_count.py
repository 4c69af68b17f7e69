"""How many digits of a result are right."""

import warnings

import numpy as np

from verifad.api.numbers import Numbers
from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine.accuracy import DIGITS_PER_BIT, confirm, scales
from verifad.engine.batches import Engine
from verifad.engine.execution import with_bits
from verifad.errors import PrecisionWarning, UnconfirmedError, UndefinedError, VerifadError
from verifad.plugin.target import Target
from verifad.quadrature.terms import envelope


def is_small(target: Target, order: int, arithmetic: Arithmetic) -> bool:
    """Whether a second run in a higher precision would hardly be noticed."""
    request = target.request(order)
    work = request.plan.size * request.count * (order + 3) ** 2
    return work * 250**request.plan.depth * (1 + arithmetic.bits / 1000) ** 2 < 500_000


def right_digits(
    target: Target, order: int, values: Numbers, lenient: bool = False
) -> tuple[Array, Array]:
    """The digits and the error of each coefficient, measured against a confirmed result.

    If `lenient`, one that is small because it changes sign nearby is held against its neighbours.
    """
    bits, request = values.arithmetic.bits, target.request(order)
    start = with_bits(request, bits + 40)
    zeros = bool((values.values == 0).any())  # each may be a term that was absorbed
    found = confirm(
        lambda a: Engine(a).expand(request).coefficients, bits + 4, start, request, thorough=zeros
    )
    with start.active():
        error = abs(values.arithmetic.to_mpfr(values.values) - found.better)
        sizes = scales(start.log2(found.better))
        lost = start.log2(error) - (
            envelope(sizes.swapaxes(0, 1)).swapaxes(0, 1) if lenient else sizes
        )
        return np.clip(-lost, 0, bits) * DIGITS_PER_BIT, error * 2 + found.error


def rounding_errors(target: Target, order: int, values: Numbers) -> Numbers | None:
    arithmetic = values.arithmetic
    try:
        digits, errors = right_digits(target, order, values, lenient=True)
    except (UndefinedError, UnconfirmedError) as error:
        warnings.warn(
            f"a higher precision does not bear this out: {error}", PrecisionWarning, stacklevel=3
        )
        return None
    except VerifadError:  # a user's primitive may be limited to float64, say
        return None
    if digits.min() < arithmetic.digits / 2:
        first = int((digits < arithmetic.digits / 2).any((0, 2)).argmax())
        warnings.warn(
            f"from order {first} on, rounding in {arithmetic.name} costs over half the digits, and "
            f"leaves as few as {int(digits.min())}: see .error, or ask for digits=",
            PrecisionWarning,
            stacklevel=3,
        )
    return Numbers.of(arithmetic, errors)


def claimed_digits(values: Numbers, errors: Numbers | None) -> Array:
    """What an error estimate grants; a value that may be 0 is held against its neighbours."""
    if errors is None:
        return np.zeros(values.values.shape)
    judge = mpfr_with(64)
    sizes, gaps = (judge.log2(n.arithmetic.to_mpfr(n.values)) for n in (values, errors))
    lost = gaps - scales(np.where(sizes > gaps, sizes, -np.inf))
    return np.clip(-lost, 0, values.arithmetic.bits) * DIGITS_PER_BIT
