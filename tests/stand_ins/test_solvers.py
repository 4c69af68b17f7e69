"""SciPy's integrators, root finders and minimizers mean their exact solutions."""

import math
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import mp, number, to_float
from originals import assert_like_original

import verifad as vf

optimize = pytest.importorskip("scipy.optimize")
integrate = pytest.importorskip("scipy.integrate")
pytestmark = pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")

T = np.linspace(0, 3, 30)
NOISE = np.sin(7 * T) / 10
SIGMA = 1 + T / 2


def decay(t, a, b):
    return a * np.exp(-b * t)


def cubic(x, a):
    return x**3 + x - a


def circle(v, a):
    return [v[0] ** 2 + v[1] ** 2 - a, v[0] - 2 * v[1]]


def bowl(v, a):
    return (v[0] - a) ** 2 + math.cosh(v[1] - a * v[0]) + v[0] * v[1] / 3


def bowl_slopes(v, a):
    s = math.sinh(v[1] - a * v[0])
    return np.array([2 * (v[0] - a) - a * s + v[1] / 3, s + v[0] / 3])


def misfit(p, a):
    return decay(T, *p) - decay(T, 2, a) - NOISE


def fields(result, *names):
    return tuple(getattr(result, name) for name in names)


INTEGRALS = {
    "quad": lambda a: integrate.quad(lambda t: math.exp(-a * t) * math.cos(t), 0, np.inf)[0],
    "args": lambda a: integrate.quad(lambda t, b, c: t**b * c, 0, a, args=(a, 2))[0],
    "one arg": lambda a: integrate.quad(func=lambda t, b: t * b, a=a, b=-1, args=a)[0],
    "a library's function": lambda a: integrate.quad(math.sin, 0, a)[0],
    "points": lambda a: integrate.quad(lambda t: a * math.log((t - 1) ** 2), 0, 3, points=[1])[0],
    "a moving point": lambda a: integrate.quad(lambda t: abs(t - a), 0, 3, points=[a])[0],
    "full": lambda a: integrate.quad(lambda t: 1 / (a + t * t), -np.inf, np.inf, full_output=1)[0],
    "empty": lambda a: integrate.quad(lambda t: a * t, 0, 0)[0] + a,
    "complex": lambda a: integrate.quad(lambda t: np.exp(1j * a * t), 0, 1, complex_func=True)[0],
    "constant": lambda a: a * integrate.quad(lambda t: math.exp(-t * t), 0, 1)[0],
    "if": lambda a: integrate.quad(lambda t: t * t if t < a else 1, 0, 2, points=[a])[0],
    "max": lambda a: integrate.quad(lambda t: max(t - a, 0) ** 2, 0, 2, points=[a])[0],
    "dblquad": lambda a: integrate.dblquad(
        lambda y, x, b: math.exp(-b * y) * x, 0, a, 0, lambda x: x, args=(a,)
    )[0],
    "tplquad": lambda a: integrate.tplquad(
        lambda z, y, x: x + a * y * y * z, 0, 1, 0, lambda x: x, lambda x, y: y, lambda x, y: a + x
    )[0],
    "nquad": lambda a: integrate.nquad(
        lambda x, y, b: x * b + y * y, [lambda y, b: (0, y * b), (0, 1)], args=(a,)
    )[0],
    "quad_vec": lambda a: integrate.quad_vec(lambda t: np.exp(-a * t * T[:12]), 0, 2)[0],
}
ROOTS = {
    **{
        name: lambda a, name=name: getattr(optimize, name)(cubic, 0, 2, args=(a,))
        for name in ("brentq", "brenth", "bisect", "ridder", "toms748")
    },
    "full": lambda a: optimize.brentq(cubic, 0, 2, (a,), full_output=True)[1].root,
    "secant": lambda a: optimize.newton(cubic, 1, args=(a,)),
    "newton": lambda a: optimize.newton(cubic, 1, lambda x, a: 3 * x * x + 1, (a,)),
    "halley": lambda a: optimize.newton(
        cubic, 1, lambda x, a: 3 * x * x + 1, (a,), fprime2=lambda x, a: 6 * x
    ),
    "many": lambda a: optimize.newton(lambda x: x**3 - a * np.arange(1, 4), np.ones(3), tol=1e-12),
    "complex": lambda a: optimize.newton(lambda z: z * z + a, 0.1 + 1j),
    "root_scalar": lambda a: optimize.root_scalar(cubic, (a,), bracket=[0, 2]).root,
    "from x0": lambda a: optimize.root_scalar(cubic, a, x0=1, x1=2).root,
    "with slope": lambda a: (
        optimize.root_scalar(lambda x: (cubic(x, a), 3 * x * x + 1), x0=1, fprime=True).root
    ),
    "fsolve": lambda a: optimize.fsolve(circle, [1, 1], a),
    "of a scalar": lambda a: optimize.fsolve(lambda x: np.cos(x) - a * x, 1.0),
    "ier": lambda a: optimize.fsolve(circle, (-1, -1), (a,), full_output=True)[::2],
    "root": lambda a: fields(optimize.root(circle, [1, 1], (a,), tol=1e-12), "x", "success"),
    "lm": lambda a: optimize.root(circle, [1, 1], (a,), method="lm").x,
    "fixed_point": lambda a: optimize.fixed_point(lambda x: np.cos(a * x), 0.5, xtol=1e-12),
    "nested": lambda a: optimize.brentq(
        lambda m: integrate.quad(lambda t: optimize.brentq(cubic, 0, 9, (t,)), 0, m)[0] - a, 0.1, 5
    ),
    "if": lambda a: optimize.brentq(lambda x: (x * x if x > 0 else x) - a, -1, 2),
}
TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
MINIMA = {
    "minimize": lambda a: fields(
        optimize.minimize(bowl, [0, 0], (a,), jac=bowl_slopes, tol=1e-12), "x", "fun"
    ),
    "simplex": lambda a: optimize.minimize(bowl, [1, 1], a, "Nelder-Mead", tol=1e-12).x,
    "jac=True": lambda a: (
        optimize.minimize(lambda v: (bowl(v, a), bowl_slopes(v, a)), [0, 0], jac=True, tol=1e-12).x
    ),
    "idle bounds": lambda a: (
        optimize.minimize(
            bowl, [1, 1], a, jac=bowl_slopes, bounds=[(0, None), (-5, 5)], tol=1e-15
        ).x
    ),
    "active bound": lambda a: (
        optimize.minimize(
            bowl, [0, 0], a, jac=bowl_slopes, bounds=[(0, a / 4), (None, None)], tol=1e-15
        ).x
    ),
    "constraints": lambda a: (
        optimize.minimize(
            bowl,
            [0, 0],
            a,
            jac=bowl_slopes,
            tol=1e-15,
            constraints=[
                {"type": "eq", "fun": lambda v: v[0] + v[1] - 1},
                {"type": "ineq", "fun": lambda v: 9 - v[0]},
            ],
        ).x
    ),
    "active constraint": lambda a: (
        optimize.minimize(
            bowl,
            [0, 0],
            a,
            jac=bowl_slopes,
            tol=1e-15,
            constraints=optimize.NonlinearConstraint(lambda v: v[0] ** 2 + v[1] ** 2, -np.inf, 0.3),
        ).x
    ),
    "linear": lambda a: (
        optimize.minimize(
            bowl,
            [0, 0],
            a,
            jac=bowl_slopes,
            tol=1e-15,
            constraints=optimize.LinearConstraint([[1, 2]], -1, 0.5),
        ).x
    ),
    "scalar": lambda a: fields(
        optimize.minimize_scalar(lambda x: math.cosh(x) - a * x), "x", "fun"
    ),
    "bracket": lambda a: optimize.minimize_scalar(lambda x: math.cos(x) + a * x / 9, (8, 9, 11)).x,
    "bounded": lambda a: (
        optimize.minimize_scalar(
            lambda r: a / r**12 - 1 / r**6, bounds=(0.5, 3), options={"xatol": 1e-12}
        ).x
    ),
    "at a bound": lambda a: (
        optimize.minimize_scalar(lambda x: (x - 5) ** 2, bounds=(0, a), options={"xatol": 1e-12}).x
    ),
    "brent": lambda a: optimize.brent(lambda x: math.cosh(x) - a * x),
    "golden": lambda a: optimize.golden(lambda x: math.cosh(x) - a * x, brack=(0, 1)),
    "fminbound": lambda a: optimize.fminbound(lambda x: math.cosh(x) - a * x, 0, 3, xtol=1e-12),
    "fmin": lambda a: optimize.fmin(bowl, [1, 1], (a,), xtol=1e-12, disp=False),
    "least_squares": lambda a: fields(
        optimize.least_squares(misfit, [1, 1], args=(a,), **TIGHT), "x", "cost", "fun", "jac"
    ),
    **{
        loss: lambda a, loss=loss: fields(
            optimize.least_squares(misfit, [2, 1], args=(a,), loss=loss, f_scale=0.05, **TIGHT),
            "x",
            "cost",
        )
        for loss in ("soft_l1", "huber", "cauchy", "arctan")
    },
    "fit at a bound": lambda a: (
        optimize.least_squares(misfit, [1, 1], bounds=(0, [1.5, 9]), kwargs={"a": a}, **TIGHT).x
    ),
    "leastsq": lambda a: optimize.leastsq(misfit, [1, 1], a, full_output=True, **TIGHT)[:2],
    "curve_fit": lambda a: optimize.curve_fit(decay, T, decay(T, 2, a) + NOISE, **TIGHT),
    "sigma": lambda a: optimize.curve_fit(
        decay, list(T), decay(T, 2, a) + NOISE, (2, 1), SIGMA, absolute_sigma=True, **TIGHT
    ),
    "covariance": lambda a: optimize.curve_fit(
        decay, T[:6], decay(T[:6], 2, a) + NOISE[:6], sigma=np.eye(6) + 0.2, bounds=(0, 9), **TIGHT
    ),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_an_integral_is_scipys(name):
    assert_like_original(INTEGRALS[name], 1.3)


@pytest.mark.parametrize("name", ROOTS)
def test_a_root_is_scipys(name):
    assert_like_original(ROOTS[name], 1.3)


@pytest.mark.parametrize("name", MINIMA)
@pytest.mark.slow
def test_a_minimum_is_scipys(name):
    assert_like_original(MINIMA[name], 1.3, 1e-5)


def test_tolerances_are_hints():
    def root(a):
        return optimize.brentq(lambda x: x * x - a, 0, 2, xtol=1e-3)

    found = vf.taylor(root, 2, 1, digits=30).derivatives
    assert abs(number(found[1]) - 1 / mp.sqrt(8)) < 1e-30
    result = vf.verify(root, 2, 1, backends=["ad"])
    assert result.own_digits == pytest.approx(-math.log10(abs(root(2) / math.sqrt(2) - 1)), abs=0.1)
    assert f"{result.own_digits:.1f} right digits" in str(result)


def wavy(x, a):
    return np.sin(x) - a


@pytest.mark.parametrize(
    "f",
    [
        lambda a: optimize.brentq(wavy, -1, 21, (a,)),
        lambda a: optimize.bisect(wavy, -1, 21, (a,)),
        lambda a: optimize.newton(wavy, 1.5, lambda x, a: np.cos(x), (a,)),
        lambda a: optimize.fsolve(wavy, 1.45, a)[0],
        lambda a: optimize.minimize(lambda x: np.cos(3 * x[0]) + a * x[0] ** 2 / 9, 0.1).x[0],
    ],
)
@pytest.mark.slow
def test_of_many_solutions_each_point_gets_scipys(f):
    points = np.linspace(0.05, 0.75, 15)
    found = vf.taylor(f, points, 1).derivatives[0]
    assert found == pytest.approx([f(a) for a in points], abs=1e-4)


def root_or_nothing(a):
    try:
        return optimize.brentq(lambda x: x * x - a, 1, 2)
    except ValueError:
        return -a


def second_guess(a):
    result = optimize.root(lambda x: x * x - a, 1)
    return result.x[0] if result.success else 3 * a


def checked_root(a):
    x, _, ier, message = optimize.fsolve(lambda x: x * x - a, 1, full_output=True)
    if ier != 1:
        raise RuntimeError(message)
    return x[0]


def test_a_code_of_success_is_no_tie():
    found = vf.taylor(checked_root, 4, 1, precision="ball20" if find_spec("flint") else None)
    assert [float(x) for x in found.derivatives] == pytest.approx([2, 0.25])


def test_a_failure_that_the_script_handles_is_a_branch():
    assert vf.taylor(root_or_nothing, [0.5, 2.25], 1).derivatives[1] == pytest.approx([-1, 1 / 3])
    assert vf.taylor(second_guess, [-1, 2.25], 1).derivatives[1] == pytest.approx([3, 1 / 3])


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda a: optimize.brentq(lambda x: x * x + a, 0, 2), "sign is the same"),
        (lambda a: optimize.brentq(lambda x: (x - 9) / (x - a), 0, 2.1), "no root"),
        (lambda a: optimize.minimize(lambda x: -a * x[0] ** 2, 0).x[0], "no minimum"),
        (
            lambda a: optimize.minimize_scalar(lambda x: (x - a) ** 2, bounds=(0, 1)).x,
            "no derivative",
        ),
        (lambda a: optimize.curve_fit(decay, T, T * a, nan_policy="omit")[0][0], "nan_policy"),
        (lambda a: optimize.brute(lambda x: (x - a) ** 2, [(0, 2)])[0], r"use brentq.*line \d+"),
    ],
)
@pytest.mark.filterwarnings("ignore::verifad.PrecisionWarning", "ignore::RuntimeWarning")
def test_refusals(f, cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(f, 1, 1)


def test_a_peak_that_scipy_misses_is_told():
    def f(a):
        return integrate.quad(lambda t: math.exp(-a * (t - 700) ** 2), 0, 10_000)[0]

    with pytest.warns(vf.PrecisionWarning, match="SciPy gives the function the value"):
        assert vf.taylor(f, 1, 0).derivatives[0] == pytest.approx(math.sqrt(math.pi))


def test_a_constant_that_cannot_be_traced_is_left_to_scipy():
    def f(a):
        return a * a * integrate.quad(lambda t: to_float(t) ** 2, 0, 3)[0]

    with pytest.warns(vf.PrecisionWarning, match="left to SciPy"):
        assert vf.taylor(f, 2, 1).derivatives == pytest.approx([36, 36])


def test_a_type_test_in_a_body_is_still_noticed():
    def f(a):
        return integrate.quad(lambda t: a * t if isinstance(t, float) else a * t + 1e-5, 0, 1)[0]

    with pytest.raises(vf.TracingError, match="on plain numbers"):
        vf.taylor(f, 2, 1)


@pytest.mark.parametrize(
    "exponential", [lambda x: math.exp(min(x, 100)), lambda x: np.exp(np.clip(x, -700, 700))]
)
def test_a_guard_against_overflow_leaves_no_plateau(exponential):
    def f(T):
        return integrate.quad(lambda k: k / (exponential(k / T) + 1), 0, np.inf)[0]

    found = vf.taylor(f, 3, 1, digits=30).derivatives
    assert abs(number(found[1]) - mp.pi**2 / 2) < 1e-29


def test_a_low_bound_on_an_exponent_stays():
    found = vf.taylor(
        lambda a: integrate.quad(lambda t: math.exp(min(a * t, 2)) * math.exp(-t), 0, np.inf)[0],
        2,
        0,
    )
    assert found.derivatives[0] == pytest.approx(2 * math.e - 1)


def test_a_bound_that_another_exponential_makes_up_for_stays():
    def f(a):
        return integrate.quad(lambda t: math.exp(min(t, 100)) * math.exp(-a * t), 0, np.inf)[0]

    expected = -math.expm1(-2) / 0.02 + math.exp(-2) / 1.02
    assert vf.taylor(f, 1.02, 0).derivatives[0] == pytest.approx(expected, rel=1e-12)


def test_a_constant_that_is_cached_is_a_float_afterwards():
    area = cache(lambda: integrate.quad(math.exp, 0, 1)[0])
    found = vf.taylor(lambda a: a * math.log(area() + 1), 2, 1, digits=30).derivatives
    assert abs(number(found[1]) - 1) < 1e-30
    assert isinstance(area(), float)


def test_a_fit_beside_compiled_code(compiled):
    """Its route reads a whole array, which the machine does not keep."""

    def f(a):
        p = optimize.least_squares(misfit, [1, 1], bounds=(0, np.inf), args=(a,), **TIGHT).x
        return integrate.quad(decay, 0, 1, tuple(p))[0]

    assert_like_original(f, 1.3, 1e-5)
