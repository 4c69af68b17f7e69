"""Digits that rounding takes are pointed out, and `digits=` gets them back."""

import pytest
from helpers import by_differences, mp, number, worst_error

import verifad as vf


def test_lost_digits_bring_a_warning_and_an_error_estimate():
    with pytest.warns(vf.PrecisionWarning, match="rounding"):
        series = vf.taylor(lambda x: vf.sin(x) / x, "1e-5", 6, precision="float64")
    for value, error, true in zip(
        series.coefficients, series.error, by_differences(mp.sinc, "1e-5", 6), strict=True
    ):
        assert abs(number(value) - true) <= error


@pytest.mark.parametrize(
    ("f", "at", "closed_form"),
    [
        (lambda x: vf.sin(x) / x, "1e-5", mp.sinc),
        (lambda x: (1e100 + x) - 1e100 + vf.exp(x), "1", lambda x: x + mp.exp(x)),
        (lambda x: vf.log(vf.exp(x)), "0.3", lambda x: x),
    ],
)
def test_digits_survive_cancellation(f, at, closed_form):
    series = vf.taylor(f, at, 8, digits=30)
    assert worst_error(series.coefficients, by_differences(closed_form, at, 8, 100)) < 1e-30


@pytest.mark.parametrize("at", ["1e-30", "1e-300", "1e-1000"])
def test_digits_next_to_a_removable_singularity(at):
    """Here sin x rounds to x in any modest precision, so two such runs would agree on nonsense."""
    x = mp.mpf(at)
    series = vf.taylor(lambda x: vf.sin(x) / x, at, 4, digits=30)
    assert (
        worst_error(series.coefficients, [1, -x / 3, mp.mpf(-1) / 6, x / 30, mp.mpf(1) / 120])
        < 1e-30
    )
    with pytest.warns(vf.PrecisionWarning):
        vf.taylor(lambda x: vf.sin(x) / x, at, 2, precision="mp15")


def test_a_pole_that_rounding_hides_is_refused():
    with pytest.raises(vf.UndefinedError, match="tan is singular"):
        vf.taylor(vf.tan, vf.pi / 2, 0)


def test_digits_stop_at_the_limit_and_say_what_was_reached(monkeypatch):
    monkeypatch.setattr(vf.limits, "DIGITS", 130)
    with pytest.raises(vf.ComputationError, match=r"only \d+ of \d+ digits"):
        vf.taylor(lambda x: vf.sin(x) / x, "1e-300", 22, digits=30)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_primitive_with_float_values_gives_its_digits(is_wrapped):
    dawsn = pytest.importorskip("scipy.special").dawsn

    def value(context, x):
        return context.mpf(dawsn(float(x))) if is_wrapped else dawsn(float(x))

    f = vf.primitive("dawson", value, lambda x, y: 1 - 2 * x * y)
    with pytest.raises(vf.VerifadError, match="no more than 16 digits"):
        vf.taylor(f, 5, 8, precision="mp40")
    with pytest.warns(vf.PrecisionWarning, match="leaves as few as"):
        series = vf.taylor(f, 5, 8, precision="float64")
    truth = by_differences(lambda x: mp.sqrt(mp.pi) / 2 * mp.exp(-x * x) * mp.erfi(x), 5, 8)
    for value, error, true in zip(series.coefficients, series.error, truth, strict=True):
        assert abs(number(value) - true) <= error
    assert series.digits[0] > 13
    assert series.digits[8] > 3
