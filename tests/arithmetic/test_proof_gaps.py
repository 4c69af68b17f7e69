"""Inputs on which a ball could miss the truth, and ordinary integrals that must be proven."""

import pickle

import gmpy2
import pytest
from helpers import by_differences, mp, number
from test_certified import contains, proven_digits

import verifad as vf

flint = pytest.importorskip("flint")
arb, INF = flint.arb, vf.inf
ROOT_TWO_SQUARED = vf.sqrt(2) ** 2


def balls(f, at, order=1, **options):
    return vf.taylor(f, at, order, precision="ball20", **options)


def test_a_ball_as_an_input_keeps_its_radius():
    assert balls(vf.sin, arb.pi()).coefficients[0].contains(0)
    wide = balls(
        lambda x, a: a * vf.exp(x), {"x": [arb(0), arb(1, 0.25)], "a": arb(2, 0.5)}, wrt="x"
    )
    assert wide.coefficients[1, 0].contains(arb(2, 0.49))
    assert wide.coefficients[1, 1].contains(2.5 * arb(1.25).exp())
    mixed = vf.partials(lambda x: x**3, {"x": arb(1, 0.25)}, 1, wrt=["x"], precision="ball20")
    assert mixed[1].contains(3 * 1.25**2)
    with pytest.raises(vf.InputError, match="exponent"):
        balls(vf.sin, arb(2) ** -(2**40))


def test_other_precisions_say_that_they_drop_a_radius():
    with pytest.warns(vf.PrecisionWarning, match="midpoint"):
        vf.taylor(vf.exp, arb(1, 0.25), 0)


def leaps(a):
    """a exp(-a**2) / 2, whose slope at 0 is not the integral of the integrand's."""
    return vf.integrate(lambda t: a**3 * t * vf.exp(-a * a * t * t), 1, INF)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, a=0: x * vf.grad(leaps)(0),
        lambda x, a=0: x * vf.grad(leaps)(a),
        lambda x, a=0: x * vf.grad(leaps)(a * x),
    ],
)
def test_a_gradient_under_an_integral_needs_a_neighbourhood(f):
    with pytest.raises(vf.ComputationError, match="decay at infinity"):
        balls(f, 1)


def test_a_gradient_at_a_constant_is_proven():
    assert balls(lambda x: x * vf.grad(leaps)(1), 1).coefficients[1].overlaps(-arb(-1).exp() / 2)


@pytest.mark.parametrize(
    "holds",
    [
        lambda: vf.sqrt(2) ** 2 <= 2,
        lambda: ROOT_TWO_SQUARED <= 2,
        lambda: ROOT_TWO_SQUARED == 2,
        lambda: vf.sin(vf.pi) == 0,
    ],
)
def test_a_tie_between_constants_is_not_decided_in_floats(holds):
    with pytest.raises(vf.VerifadError, match=r"tie|plain numbers"):
        balls(lambda x: x if holds() else -x, 1)


def test_constants_are_compared_beyond_float64():
    def f(x):
        vf.require(vf.exp(1e-30) > 1, "the exponential rises")
        return x if vf.sqrt(4) == 2 and vf.pi > 3 else -x

    with pytest.warns(vf.PrecisionWarning, match="on floats it raised.*the exponential rises"):
        assert balls(f, 1).coefficients[1] == 1


@pytest.mark.parametrize("precision", ["float64", "mp30", "ball20"])
def test_requirements(precision):
    def requiring(condition):
        return lambda x: vf.require(condition(x), "not allowed") or x

    with pytest.raises(vf.InputError, match="not allowed"):
        vf.taylor(requiring(lambda x: vf.log(x) > 0), -1, 1, precision=precision)
    overflowing = requiring(lambda x: vf.exp(x) / vf.exp(x - 1) > 2)
    for f, at in [(overflowing, 800), (requiring(lambda x: x >= 0.1), "0.1")]:
        assert vf.taylor(f, at, 1, precision=precision).coefficients[1] == 1


def test_a_requirement_on_a_ball_holds_for_all_of_it():
    with pytest.raises(vf.ComputationError, match="positive"):
        balls(lambda x: vf.require(x > 0, "x must be positive") or x, arb(1, 2))


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_ball_beyond_the_range_of_gmpy2(sign):
    series = balls(lambda x: vf.exp(sign * x * x), 30000, 0)
    middle, _, radius = repr(series).splitlines()[-1].split()[1:4]
    assert abs(mp.mpf(middle) - mp.exp(sign * 9 * 10**8)) <= mp.mpf(radius) < mp.mpf(middle) / 1e15
    assert series.error[0] > 0
    assert 5 < balls(lambda x: vf.exp(sign * vf.exp(x)), 30, 0).digits[0] < 9


def test_a_primitive_keeps_an_imaginary_part_that_may_be_there():
    slightly = vf.primitive(
        "f", lambda mp, x: x + 1e-40j, lambda x, y: 1, ball=lambda z: z + (z + 1e-40 - z) * 1j
    )
    assert balls(slightly, "0.1").coefficients[0].imag.contains(1e-40)


@pytest.mark.parametrize("precision", ["float64", "mp30", "mpfr30", "ball30"])
@pytest.mark.parametrize("at", ["2+4j", "0.5-11j", "-2+4j", "3+3j"])
def test_complex_softplus_is_on_the_principal_branch(precision, at):
    value = vf.taylor(vf.softplus, at, 1, precision=precision).coefficients[0]
    assert complex(value) == pytest.approx(complex(mp.log(1 + mp.exp(mp.mpmathify(at)))), 1e-14)


def test_a_tail_that_winds_across_the_cut_of_softplus():
    def f(x):
        return vf.integrate(lambda t: vf.softplus(x + t * (1 + 0.001j)) * vf.exp(-t), 0, INF)

    with pytest.raises(vf.ComputationError, match="cannot prove"):
        balls(f, 1, 0)


HOSTILE = {
    "ieee": lambda: gmpy2.ieee(64),
    "traps": lambda: gmpy2.context(
        precision=5, trap_inexact=True, trap_invalid=True, trap_underflow=True, trap_divzero=True
    ),
    "rounding": lambda: gmpy2.context(round=gmpy2.RoundDown, allow_complex=True),
}


@pytest.mark.parametrize("context", HOSTILE.values(), ids=HOSTILE)
@pytest.mark.parametrize("precision", ["float64", "mp20", "mpfr20", "ball20"])
def test_the_callers_context_stays_out(context, precision):
    def everything():
        at = "0.1" if precision == "float64" else "997.1"
        series = vf.taylor(lambda x: vf.exp(x) / (x + 1), at, 4, precision=precision)
        mixed = vf.partials(lambda x: vf.exp(x), {"x": at}, 1, wrt=["x"], precision=precision)
        seen = [repr(series), repr(mixed), series.derivatives, series.error, series(1), mixed[1]]
        if not precision.startswith("ball"):
            seen += [series.pade()(0.125), repr(vf.verify(vf.exp, at, 1, precision=precision))]
        return [
            *seen,
            vf.solve(lambda w: vf.erf(w) - 0.3, guess=1e-60),
            pickle.loads(pickle.dumps(series)).digits,
        ]

    expected = repr(everything())
    with context():
        before = repr(gmpy2.get_context())
        found = everything()
        assert repr(gmpy2.get_context()) == before
    assert repr(found) == expected


def test_the_function_itself_sees_the_callers_context():
    with gmpy2.context(precision=200):
        series = vf.taylor(lambda x: x * gmpy2.const_pi(), 1, 1, precision="mp50")
    assert abs(number(series.coefficients[1]) - mp.pi) < 1e-49


# The function, and its closed form.
PROVEN = {
    "a power that moves": (
        lambda x: vf.integrate(lambda t: 1 / (1 + t**x), 0, INF),
        lambda x: mp.pi / x / mp.sin(mp.pi / x),
    ),
    "a stretched exponential": (
        lambda x: vf.integrate(lambda t: vf.exp(-x * vf.sqrt(t)), 1, INF),
        lambda x: 2 * (1 + x) * mp.exp(-x) / x**2,
    ),
    "and from a singular start": (
        lambda x: vf.integrate(lambda t: vf.exp(-x * vf.sqrt(t)) / vf.sqrt(t), 0, INF),
        lambda x: 2 / x,
    ),
    "a double exponential": (
        lambda x: vf.integrate(lambda t: vf.exp(-x * vf.cosh(t)), 0, INF),
        lambda x: mp.besselk(0, x),
    ),
    "the gamma function": (
        lambda x: vf.integrate(lambda t: t ** (x - 1) * vf.exp(-t), 0, INF),
        mp.gamma,
    ),
    "13 decades": (
        lambda x: vf.integrate(lambda t: 1 / (t + x), 1, 1e13),
        lambda x: mp.log((10**13 + x) / (1 + x)),
    ),
    "13 decades, downwards": (
        lambda x: vf.integrate(lambda t: x / t, 1, 1e-13),
        lambda x: -13 * x * mp.ln10,
    ),
    "split at its kink": (
        lambda x: sum(vf.integrate(lambda t: abs(t - x), *ends) for ends in [(0, x), (x, 4)]),
        lambda x: (x * x + (4 - x) ** 2) / 2,
    ),
    "a tail from its kink": (
        lambda x: vf.integrate(lambda t: vf.exp(-abs(t - x) * x), x, INF),
        lambda x: 1 / x,
    ),
    "a Fermi sea": (
        lambda x: vf.integrate(lambda k: vf.maximum(x * x - k * k, 0), 0, x),
        lambda x: 2 * x**3 / 3,
    ),
    "a fixed root of 0": (
        lambda x, m=0: vf.sqrt(m) + vf.integrate(lambda t: vf.exp(-x * t), 0, INF),
        lambda x: 1 / x,
    ),
}


@pytest.mark.parametrize(("f", "closed_form"), PROVEN.values(), ids=PROVEN)
def test_ordinary_integrals_are_proven(f, closed_form):
    series, expected = balls(f, "2.5", 3), by_differences(closed_form, "2.5", 3)
    assert contains(series, expected, 1e-40)
    assert proven_digits(series, expected) > 6
