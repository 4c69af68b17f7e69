"""Hold a series and its errors against the Taylor coefficients of a closed form."""

from helpers import mp, number

import verifad as vf


def assert_covers(f, at, order, closed_form, least_digits=8, **options):
    found = vf.taylor(f, at, order, **options)
    assert found.digits.min() >= least_digits
    with mp.workdps(60):
        truth = mp.taylor(closed_form, mp.mpf(at), order)
        for value, error, true in zip(found.coefficients, found.error, truth, strict=True):
            assert abs(number(value) - true) <= number(error) + 1e-55
