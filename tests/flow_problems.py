"""Differential equations with closed forms, drawn at random.

Each family gives the function of one input, its closed form in mpmath, and a point.
"""

import random
from fractions import Fraction

from helpers import mp

import verifad as vf


def event(function, terminal=True, direction=0):
    function.terminal, function.direction = terminal, direction
    return function


def last(f, t_span, y0, state=0):
    return vf.solve_ivp(f, t_span, y0).y[state, -1]


def _draw(generator, low, high):
    """The same number for the function and for mpmath."""
    number = Fraction(round(generator.uniform(low, high) * 1000), 1000)
    return number, mp.mpf(number.numerator) / number.denominator


def logistic(draw):
    (y0, a), (T, b) = draw(0.02, 0.9), draw(0.5, 6)
    return (
        lambda r: last(lambda t, y: r * y * (1 - y), (0, T), [y0]),
        lambda r: 1 / (1 + (1 / a - 1) * mp.exp(-r * b)),
    )


def damped_spring(draw):
    (gamma, g), (T, b) = draw(0.01, 0.4), draw(1, 15)

    def closed(w):
        beat = mp.sqrt(w * w - g * g)
        return mp.exp(-g * b) * (mp.cos(beat * b) + g / beat * mp.sin(beat * b))

    spring = lambda w: lambda t, y: [y[1], -w * w * y[0] - 2 * gamma * y[1]]
    return lambda w: last(spring(w), (0, T), [1, 0]), closed


def backward_riccati(draw):
    y0, a = draw(0.5, 3)
    return (
        lambda T: last(lambda t, y: 1 + y * y, (T / 2, 0), [y0]),
        lambda T: mp.tan(mp.atan(a) - T / 2),
    )


def initial_value(draw):
    T, b = draw(0.5, 30)
    return (
        lambda x: last(lambda t, y: -(y**3), (0, T), [x]),
        lambda x: 1 / mp.sqrt(x**-2 + 2 * b),
    )


def stiff_follower(draw):
    rate, (T, b) = 10 ** round(draw(3, 8)[0]), draw(1, 3)
    return (
        lambda w: last(lambda t, y: -rate * (y - vf.sin(w * t)), (0, T), [1]),
        lambda w: rate * (rate * mp.sin(w * b) - w * mp.cos(w * b)) / (rate**2 + w * w),
    )


def stiff_kinetics(draw):
    """A slow decay into a species that decays fast."""
    rate, (T, b) = 10 ** round(draw(3, 7)[0]), draw(1, 4)
    return (
        lambda k: last(lambda t, y: [-k * y[0], k * y[0] - rate * y[1]], (0, T), [1, 0], 1),
        lambda k: k / (rate - k) * mp.exp(-k * b),
    )


def stiff_and_nonlinear(draw):
    rate, (T, b) = 10 ** round(draw(3, 6)[0]), draw(0.5, 2)

    def f(k):
        def slopes(t, y):
            return [-(rate + 2 * k) * y[0] + rate * y[1] ** 2, y[0] - k * y[1] - y[1] ** 2]

        return last(slopes, (0, T), [1, 1])

    return f, lambda k: mp.exp(-2 * k * b)


def falling_body(draw):
    height, h = draw(0.3, 3)

    def f(drag):
        ground = event(lambda t, y: y[0])
        fall = lambda t, y: [y[1], drag * y[1] ** 2 - 1]
        return vf.solve_ivp(fall, (0, 100), [height, 0], events=ground).t_events[0][0]

    return f, lambda drag: mp.acosh(mp.exp(drag * h)) / mp.sqrt(drag)


def later_event(draw):
    (level, c), count = draw(-0.4, 0.4), round(draw(0, 2)[0])

    def f(w):
        rising = event(lambda t, y: y[0] - level, terminal=count + 1, direction=1)
        spring = lambda t, y: [y[1], -w * w * y[0]]
        return vf.solve_ivp(spring, (0, vf.inf), [-1, 0], events=rising).t[-1]

    return f, lambda w: (mp.acos(-c) + 2 * mp.pi * count) / w


def threshold(draw):
    (rate, r), (T, b) = draw(1.5, 4), draw(2, 3)
    return (
        lambda x: last(lambda t, y: -y if y[0] > x else -rate * y, (0, T), [3]),
        lambda x: x * mp.exp(-r * (b - mp.log(3 / x))),
    )


def detuned_qubit(draw):
    (detuning, d), (T, b) = draw(0.1, 2), draw(1, 5)

    def f(w):
        def slopes(t, y):
            return [-1j * (detuning * y[0] + w * y[1]), -1j * (w * y[0] - detuning * y[1])]

        return abs(last(slopes, (0, T), [1, 0], 1)) ** 2

    return f, lambda w: (w * mp.sin(mp.hypot(w, d) * b) / mp.hypot(w, d)) ** 2


def singular_start(draw):
    T, b = draw(1, 6)
    return (
        lambda k: last(lambda t, y: [y[1], -y[1] / t - k * k * y[0]], (0, T), [1, 0]),
        lambda k: mp.besselj(0, k * b),
    )


FAMILIES = [
    logistic,
    damped_spring,
    backward_riccati,
    initial_value,
    stiff_follower,
    stiff_kinetics,
    stiff_and_nonlinear,
    falling_body,
    later_event,
    threshold,
    detuned_qubit,
    singular_start,
]


def problem(seed):
    generator = random.Random(seed)
    f, closed = FAMILIES[seed % len(FAMILIES)](lambda *ends: _draw(generator, *ends))
    return f, closed, f"{generator.uniform(0.6, 2):.3f}"
