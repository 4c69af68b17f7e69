"""Seeded integrands with peaks and kinks, each a sum of shapes whose antiderivatives are known."""

import random
from dataclasses import dataclass
from fractions import Fraction

from helpers import mp

import verifad as vf


def _clipped(z):
    return mp.mpf(min(max(z, -1), 1))


def _softplus(z):
    return max(z, 0) + mp.log1p(mp.exp(-abs(z)))


def _quartic(z):
    if mp.isinf(z):
        return mp.sign(z) * mp.pi / mp.sqrt(8)
    r = mp.sqrt(2)
    ratio = (z * z + r * z + 1) / (z * z - r * z + 1)
    return (mp.log(ratio) + 2 * mp.atan(r * z + 1) + 2 * mp.atan(r * z - 1)) / (4 * r)


def _window(z):
    return 8 * (z > 0) if mp.isinf(z) else _softplus(z + 4) - _softplus(z - 4)


# By name: the shape as a function of z = (t - centre) / width, and its antiderivative.
SHAPES = {
    "gauss": (lambda z: vf.exp(-z * z), lambda z: mp.sqrt(mp.pi) / 2 * mp.erf(z)),
    "power of two": (
        lambda z: 2 ** -(z * z),
        lambda z: mp.sqrt(mp.pi / mp.ln2) / 2 * mp.erf(z * mp.sqrt(mp.ln2)),
    ),
    "lorentz": (lambda z: 1 / (1 + z * z), mp.atan),
    "quartic": (lambda z: 1 / (1 + z**4), _quartic),
    "root": (lambda z: vf.hypot(1, z) ** -3, lambda z: mp.sin(mp.atan(z))),
    "sech": (lambda z: 1 / vf.cosh(z) ** 2, mp.tanh),
    "slope": (lambda z: vf.logistic(z) * vf.logistic(-z), lambda z: mp.tanh(z / 2) / 2),
    "window": (lambda z: vf.logistic(z + 4) * vf.logistic(4 - z) * -vf.expm1(-8), _window),
    "tent": (lambda z: vf.maximum(1 - abs(z), 0), lambda z: (c := _clipped(z)) - c * abs(c) / 2),
    "cap": (lambda z: vf.maximum(1 - z * z, 0), lambda z: (c := _clipped(z)) - c**3 / 3),
    "box": (lambda z: vf.where(abs(z) < 1, 1, 0), _clipped),
    "cusp": (lambda z: vf.exp(-abs(z)), lambda z: -mp.sign(z) * mp.expm1(-abs(z))),
}
# Likewise for t, on any range.
BACKGROUNDS = [
    (lambda t: 0, lambda t: 0),
    (lambda t: 1 / (1 + t * t), mp.atan),
    (lambda t: vf.exp(-t * t / 9), lambda t: 3 * mp.sqrt(mp.pi) / 2 * mp.erf(t / 3)),
]
RANGES = [(0, 1), (-3, 10), (0, 100), (0, vf.inf), (-2, vf.inf), (-vf.inf, vf.inf)]


@dataclass
class Integrand:
    """x scales the first shape, and widens and shifts them all. It is taken at x = 1."""

    limits: tuple
    background: int
    shapes: list
    """(name, centre, width, height)"""

    def integral(self, x):
        def integrand(t):
            total = BACKGROUNDS[self.background][0](t)
            for number, (name, centre, width, height) in enumerate(self.shapes):
                z = (t - centre - width * (x - 1) / 3) / (width * x)
                total = total + height * (1 if number else x) * SHAPES[name][0](z)
            return total

        return vf.integrate(integrand, *self.limits)

    def exact(self, x):
        a, b = map(mp.mpf, self.limits)
        total = BACKGROUNDS[self.background][1](b) - BACKGROUNDS[self.background][1](a)
        for number, (name, *numbers) in enumerate(self.shapes):
            centre, width, height = (mp.mpf(n.numerator) / n.denominator for n in numbers)
            low, high = (
                SHAPES[name][1]((t - centre - width * (x - 1) / 3) / (width * x)) for t in (a, b)
            )
            total += height * (1 if number else x) * width * x * (high - low)
        return total


def integrand(seed):
    rng = random.Random(seed)
    low, high = limits = rng.choice(RANGES)
    shapes = []
    for _ in range(rng.randint(1, 4)):
        centre = Fraction(f"{rng.uniform(max(low, -40), min(high, 60)):.4f}")
        width = Fraction(f"{10 ** rng.uniform(-6, 0):.2g}")
        height = rng.choice([Fraction(1), Fraction(-1, 100), 1 / width])
        shapes.append((rng.choice(list(SHAPES)), centre, width, height))
    return Integrand(limits, rng.randrange(len(BACKGROUNDS)), shapes)
