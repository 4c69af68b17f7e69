import numpy as np
import pytest
from flow_problems import FAMILIES, event, last, problem
from helpers import by_differences, epsilon, mp, number, worst_error
from hypothesis import given, settings
from hypothesis import strategies as st

import verifad as vf
from verifad import limits

slow = pytest.mark.slow
_ORDER, _PROBLEMS, _PARTS = 12, 192, 4


def covers(series, expected):
    pairs = zip(series.coefficients, series.error, expected, strict=True)
    return all(abs(number(x) - true) <= number(error) for x, error, true in pairs)


def check(f, closed, at, order=3, digits=9):
    series, expected = vf.taylor(f, at, order), by_differences(closed, str(at), order)
    assert covers(series, expected)
    assert worst_error(series.coefficients, expected) < 10.0**-digits


def spring(w):
    return lambda t, y: [y[1], -w * w * y[0]]


@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=[f.__name__ for f in FAMILIES])
def test_each_family(seed):
    check(*problem(1200 + seed), order=2)


@slow
@pytest.mark.parametrize("part", range(_PARTS))
def test_errors_cover_generated_equations(part):
    answered = 0
    for seed in (seeds := range(part * _PROBLEMS // _PARTS, (part + 1) * _PROBLEMS // _PARTS)):
        f, closed, at = problem(seed)
        try:
            series = vf.taylor(f, at, _ORDER)
        except vf.VerifadError:
            continue
        answered += 1
        assert covers(series, by_differences(closed, at, _ORDER)), seed
    assert answered >= 0.95 * len(seeds)


@pytest.mark.precision
def test_in_every_precision(precision):
    series = vf.taylor(
        lambda T: last(lambda t, y: 1 + y * y, (0, T), [0]), "0.25", 2, precision=precision
    )
    expected = by_differences(mp.tan, "0.25", 2, 105)
    assert covers(series, expected)
    assert worst_error(series.coefficients, expected) < 200 * epsilon(precision)


@settings(max_examples=5)
@given(st.lists(st.integers(-8, 8), min_size=4, max_size=4))
def test_a_linear_system_is_a_matrix_exponential(entries):
    matrix = np.reshape(entries, (2, 2)) / 4
    found = vf.solve_ivp(lambda t, y: matrix @ y, (0, 1), [1, 2]).y[:, -1]
    expected = mp.expm(mp.matrix(matrix.tolist())) * mp.matrix([1, 2])
    assert found == pytest.approx([float(x) for x in expected], rel=1e-12, abs=1e-13)


def test_the_result_on_plain_numbers():
    zero = event(lambda t, y, w: y[0], terminal=2)
    swing = lambda t, y, w: spring(w)(t, y)
    found = vf.solve_ivp(swing, (0, 9), [1, 0], t_eval=[0, 1, 2, 3], events=zero, args=(2,))
    assert (found.status, found.t.tolist()) == (1, [0, 1, 2])
    assert found.y[0] == pytest.approx(np.cos([0, 2, 4]), abs=1e-13)
    assert found.t_events[0] == pytest.approx(np.array([1, 3]) * np.pi / 4, abs=1e-13)
    assert found.y_events[0] == pytest.approx(np.array([[0, -2], [0, 2]]), abs=1e-13)
    assert found.sol([0.5, 1.5])[0] == pytest.approx(np.cos([1, 3]), abs=1e-13)


def test_points_with_different_numbers_of_events():
    def total(w):
        zeros = vf.solve_ivp(spring(w), (0, 4), [1, 0], events=lambda t, y: y[0]).t_events[0]
        return zeros.sum() if len(zeros) else w

    found = vf.taylor(total, np.array([0.25, 1, 1.5]), 1).coefficients
    sums = np.array([1, 4 / 1.5]) * np.pi / 2
    assert found == pytest.approx(np.array([[0.25, *sums], [1, *(-sums / [1, 1.5])]]), rel=1e-11)


@pytest.mark.parametrize("height", [-4e-13, -2.6e-14, -3e-15, 0, 1e-15])
def test_a_bounce_that_starts_within_rounding_of_the_ground(height):
    ground = event(lambda t, y: y[0], direction=-1)
    found = vf.solve_ivp(lambda t, y: [y[1], -9.81], (1.72, 12), [height, 2.6], events=ground)
    assert found.t[-1] == pytest.approx(1.72 + 2 * 2.6 / 9.81, abs=1e-11)


@slow
def test_a_rise_from_far_below_any_float():
    pulse = lambda a: last(lambda t, y: np.exp(-1e4 * (t - 37) ** 2) * a, (0, 99), [0])
    found = vf.taylor(pulse, 2, 0, precision="mpfr20")
    assert covers(found, [mp.sqrt(mp.pi) / 50])
    assert found.digits[0] > 16


@pytest.mark.parametrize("scale", [1e-3, 0.7, 7.3])
def test_an_event_at_a_switch_that_stops_its_function(scale):
    empty = event(lambda t, y: scale * y[0] * (1 + t))
    for a in (1.3, 1.3013, 1.31, 1.35):
        drain = lambda t, y, a=a: -a * (1 + y * y) if y[0] > 0 else 0
        found = vf.solve_ivp(drain, (0, 50), [1], events=empty)
        assert found.t[-1] == pytest.approx(np.pi / 4 / a, rel=1e-13)


def test_a_refusal_reads_the_same_when_it_comes_again():
    for _ in range(2):
        with pytest.raises(vf.UndefinedError, match=r"at t = 1 \(at x=1\)$"):
            vf.taylor(lambda x: last(lambda t, y: y * y, (0, 2), [x]), 1, 0)


def test_a_jacobian_by_states_and_ends():
    f = lambda x: last(lambda t, y: -x[0] * y, (x[1], x[2]), [x[3]])
    found = vf.jacobian(f, [2, 0.5, 1, 3]).derivatives
    assert found == pytest.approx(np.array([-1.5, 6, -6, 1]) / np.e, rel=1e-12)


def switched(x):
    return last(lambda t, y: -y if y[0] > x else -2 * y, (0, 2), [1])


def thrown(g, start=0):
    ground = event(lambda t, y: y[0], direction=-1)
    return vf.solve_ivp(lambda t, y: [y[1], -g], (start, 99), [0, 3], events=ground).t[-1]


def decay(k):
    return vf.solve_ivp(lambda t, y: -k * y, (0, 2), [1])


_KNOTS = np.linspace(0, 4, 129)
KINDS = {
    "shooting": (
        lambda L: vf.solve(lambda w: last(spring(w), (0, L), [0, 1]), guess=2.3),
        lambda L: mp.pi / L,
    ),
    "a solve in the right side": (
        lambda a: last(
            lambda t, y: -vf.solve(lambda z: z**3 - a * y[0] ** 3, guess=1), (0, 2), [1]
        ),
        lambda a: mp.exp(-2 * mp.cbrt(a)),
    ),
    "an integral in the right side": (
        lambda a: last(
            lambda t, y: -vf.integrate(lambda z: vf.exp(-a * z / y[0]), 0, vf.inf), (0, 2), [1]
        ),
        lambda a: mp.exp(-2 / a),
    ),
    "an integral of the solution": (
        lambda k: vf.integrate(lambda t: decay(k).sol(t)[0], 0, 2),
        lambda k: -mp.expm1(-2 * k) / k,
    ),
    "a second derivative through a switch": (
        lambda x: vf.derivative(switched, 2)(x / 2),
        lambda x: 2 * mp.exp(-4) / (x / 2) ** 3,
    ),
    "a gradient by a negated parameter and the start": (
        vf.grad(lambda g: thrown(g, start=g)),
        lambda g: 1 - 6 / g**2,
    ),
    "an equilibrium": (
        lambda a: vf.exp(last(spring(1), (0, 30), [a - 1.3, 0])),
        lambda a: mp.exp((a - mp.mpf("1.3")) * mp.cos(30)),
    ),
    "a branch that starts at its tie": (
        lambda k: last(lambda t, y: -1 - k * y * abs(y), (0, 2), [0]),
        lambda k: -mp.tanh(2 * mp.sqrt(k)) / mp.sqrt(k),
    ),
    "a switch at one of the times": (
        lambda a: vf.solve_ivp(lambda t, y: -y if t < a else y, (0, 2), [1], t_eval=[1.3, 2]).y[
            0, -1
        ],
        lambda a: mp.exp(2 - 2 * a),
    ),
    "a square wave": (
        lambda a: last(lambda t, y: y if t % a < a / 2 else 0, (0, 3.5), [1]),
        lambda a: mp.exp(1.5 * a),
    ),
    "a table": (
        lambda a: last(lambda t, y: y * np.interp(a * t, _KNOTS, abs(_KNOTS - 1)), (0.7, 0.8), [1]),
        lambda a: mp.exp(((1 - 7 * a / 10) ** 2 + (8 * a / 10 - 1) ** 2) / (2 * a)),
    ),
    "a narrow pulse": (
        lambda a: last(
            lambda t, y: a * y * np.exp(-(((t - 5.1) * 1000) ** 2)) * 1000, (0, 99), [1]
        ),
        lambda a: mp.exp(a * mp.sqrt(mp.pi)),
    ),
    "a pulse in a state, which drives another from 0": (
        lambda a: (
            last(lambda t, y: [1, np.exp(-100 * (y[0] - 37 - a) ** 2)], (0, 99), [0, 0], 1)
            * vf.exp(a)
        ),
        lambda a: mp.exp(a) * mp.sqrt(mp.pi) / 10,
    ),
    "a gradient at a singular start that ties the states to the parameter": (
        vf.grad(lambda a: last(lambda t, y: (vf.exp(a + a * t) - y) / t, (0, 1), [vf.exp(a)])),
        lambda a: mp.diff(lambda x: mp.exp(x) * mp.expm1(x) / x, a),
    ),
    "a root of the time": (
        lambda a: last(lambda t, y: a * vf.sqrt(t), (0, a), [0]),
        lambda a: 2 * a**2.5 / 3,
    ),
    "a long decay": (lambda k: decay(50 * k).y[0, -1], lambda k: mp.exp(-100 * k)),
    "the size of a complex state": (
        lambda a: last(lambda t, y: 1j * a * abs(y) ** 2 * y, (0, 1), [1 + 1j]),
        lambda a: (1 + 1j) * mp.exp(2j * a),
    ),
}
_QUICK = ("shooting", "a second derivative through a switch", "an equilibrium", "a square wave")


@pytest.mark.parametrize("kind", [x if x in _QUICK else pytest.param(x, marks=slow) for x in KINDS])
def test_kinds(kind):
    check(*KINDS[kind], "1.3")


@slow
def test_a_right_side_that_ends_at_the_event():
    """Lane and Emden's equation for n = 3/2, whose first zero is 3.65375373621912."""

    def radius(a):
        star = lambda t, y: [y[1], -a * y[0] ** 1.5 - 2 * y[1] / t]
        return vf.solve_ivp(star, (0, 9), [1, 0], events=event(lambda t, y: y[0])).t[-1]

    check(radius, lambda a: mp.mpf("3.65375373621912") / mp.sqrt(a), "1.3")


@slow
def test_a_hundred_stiff_equations():
    size, mode = 100, 7

    def heat(D):
        def slopes(t, u):
            return D * (size + 1) ** 2 * np.diff(np.concatenate([[0], u, [0]]), 2)

        start = [vf.sin(mode * vf.pi * (j + 1) / (size + 1)) for j in range(size)]
        return last(slopes, (0, 0.01), start, 30)

    angle = mode * mp.pi / (size + 1)
    rate = (2 * (size + 1) * mp.sin(angle / 2)) ** 2
    check(heat, lambda D: mp.sin(31 * angle) * mp.exp(-D * rate / 100), "1.3")


@slow
def test_an_instability_that_starts_at_the_rounding():
    series = vf.taylor(lambda a: last(lambda t, y: y - 1, (0, 50), [1 + a]), "1e-20", 0)
    assert covers(series, [1 + mp.exp(50) / 10**20])
    assert series.digits[0] > 8


@slow
def test_chaos_gets_more_bits():
    """On the way back, Lorenz's system magnifies errors by e**14 in each unit of time."""

    def there_and_back(x):
        lorenz = lambda t, y: [
            10 * (y[1] - y[0]),
            y[0] * (28 - y[2]) - y[1],
            y[0] * y[1] - 3 * y[2],
        ]
        return last(lorenz, (2, 0), last(lorenz, (0, 2), [vf.exp(x), 1, 20], slice(None)))

    check(there_and_back, mp.exp, "0.5", order=1, digits=8)


def _guarded(t, y):
    vf.require(y[0] > 0, "the tank is empty")
    return -1


REFUSED = {
    "blows up at t = 0.5": lambda x: last(lambda t, y: y * y, (0, 2), [2 * x]),
    "grazes zero at t = 1.5707": lambda x: vf.solve_ivp(
        spring(1), (0, 3), [0, x], events=event(lambda t, y: y[0] - 1)
    ).t[-1],
    "at t = 1 .* slides": lambda x: last(lambda t, y: -np.sign(y), (0, 2), [x]),
    "event 0 does not occur": lambda x: vf.solve_ivp(
        spring(x), (0, 1), [1, 0], events=lambda t, y: y[0]
    ).t_events[0][0],
    "t = 1: the tank is empty": lambda x: last(_guarded, (0, 2), [x]),
    "cannot pass t = 0: there is a division": lambda x: last(lambda t, y: x / t, (0, 1), [0]),
    "kink": lambda x: last(lambda t, y: -y if t < x else y, (0, 1), [1]),
    "more steps than the limit": lambda x: last(spring(x), (0, 1e7), [1, 0]),
}
_QUICK_REFUSALS = ("grazes zero at t = 1.5707", "at t = 1 .* slides", "event 0 does not occur")


@pytest.mark.parametrize(
    "cause", [x if x in _QUICK_REFUSALS else pytest.param(x, marks=slow) for x in REFUSED]
)
def test_refusals_name_the_cause(cause):
    with pytest.raises(vf.VerifadError, match=cause):
        vf.taylor(REFUSED[cause], 1, 2)


def test_balls_are_refused():
    pytest.importorskip("flint")
    with pytest.raises(vf.ComputationError, match="cannot prove"):
        vf.taylor(lambda k: decay(k).y[0, -1], 1, 2, precision="ball20")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"t_span": (0, 1, 2)}, "a pair"),
        ({"t_span": (0, np.inf)}, "must be finite"),
        ({"t_eval": [0.5, 2]}, "within t_span"),
        ({"y0": 1}, "y0 must be a sequence"),
        ({"y0": [1, 2, 3]}, "2 slopes for 3 states"),
        ({"y0": np.ones(limits.ODE_EQUATIONS + 1)}, "past the limit"),
        ({"events": [3]}, "must be a function"),
        ({"events": lambda t, y: y}, "one real number"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(vf.InputError, match=cause):
        vf.solve_ivp(**{"f": spring(1), "t_span": (0, 1), "y0": [1, 0]} | changes)
