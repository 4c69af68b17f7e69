"""Seeded problems whose Taylor coefficients are known from closed forms, in Arb's power series."""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import verifad as vf

flint = pytest.importorskip("flint")
arb, arb_series = flint.arb, flint.arb_series

BITS = 3000


def _sinh(x):
    return (x.exp() - (-x).exp()) / 2


def _tanh(x):
    return 1 - 2 / ((2 * x).exp() + 1)


def _newton(g, slope, guess):
    """The series of the root. The steps double its right terms, once its value has settled."""
    y = arb_series([guess])
    for _ in range(40):
        y = arb_series([c.mid() for c in (y - g(y) / slope(y)).coeffs()])
    return y


def _bessel(n, x):
    term = (x / 2) ** n / math.factorial(n)
    total = term
    for m in range(1, 250):
        total += (term := -term * x * x / (4 * m * (m + n)))
    return total


METHODS = "sin cos exp log sqrt atan erf".split()  # noqa: SIM905
OURS = {name: getattr(vf, name) for name in [*METHODS, "sinh", "tanh", "pi"]} | {
    "I": vf.integrate,
    "inf": vf.inf,
    "solve": vf.solve,
    "minimize": vf.minimize,
    "c": Fraction,
    "sq": lambda x: x**2,
}
THEIRS = {name: partial(lambda name, x: getattr(x, name)(), name) for name in METHODS} | {
    "sinh": _sinh,
    "tanh": _tanh,
    "lambertw": arb_series.lambertw,
    "bessel": _bessel,
    "newton": _newton,
    "sq": lambda x: x * x,  # a power of a ball around 0 has no value
    "c": lambda text: arb_series([arb(text)]),
}

# (the function, its closed form if that is another, the range of x, that of a parameter a)
FAMILIES = {
    "cancellation": [
        ("sin(a * x) / x", None, (1e-6, 5), (0.1, 10)),
        ("(exp(x) - 1 - x) / x**2", None, (1e-5, 8), (1, 1)),
        ("1 / tanh(a * x) - 1 / (a * x)", None, (1e-3, 6), (0.3, 3)),
        ("(1 - cos(x)) / (a + x * x)", None, (1e-9, 3), (1e-12, 1)),
        ("sqrt(a + x * x) - x", None, (1, 1e7), (1e-3, 10)),
        ("(a + sin(x)) - a", None, (0.1, 3), (1, 1e25)),
        ("x**5 - 5 * x**4 + 10 * x**3 - 10 * x**2 + 5 * x - 1", None, (0.99, 1.01), (1, 1)),
        ("exp(a * x) * exp(-(a + 1) * x)", None, (0.01, 3), (0.1, 40)),
        ("log(exp(x) + a)", None, (0.01, 30), (1e-10, 1)),
        ("sin(a * x) * exp(-x)", None, (1, 100), (1, 1e9)),
    ],
    "tails": [
        ("log(exp(a * x) + exp(-a * x))", None, (1, 60), (0.5, 3)),
        ("1 - tanh(a * x)", None, (1, 100), (0.5, 2)),
        ("1 - erf(x)", None, (1, 20), (1, 1)),
        ("x / (exp(x / a) + 1) - x * exp(-x / a)", None, (1, 80), (0.5, 2)),
        ("atan(a * x) - pi / 2", None, (1, 1e8), (0.1, 10)),
        ("sinh(x) / (1 + exp(x))", None, (1, 150), (1, 1)),
    ],
    "solves": [
        ("solve(lambda w: w * exp(w) - x, guess=1)", "lambertw(x)", (1e-4, 100), (1, 1)),
        (
            "solve(lambda E: E - x * sin(E) - a, guess=2)",
            "newton(lambda E: E - x * sin(E) - a, lambda E: 1 - x * cos(E), 2)",
            (0.01, 0.99),
            (0.05, 3),
        ),
        ("solve(lambda y: y * y - 2 * y + 1 - x, guess=3)", "1 + sqrt(x)", (1e-7, 3), (1, 1)),
        ("minimize(lambda y: exp(y) - x * y + a, guess=1)", "log(x)", (0.1, 30), (1, 1e6)),
        (
            "solve(lambda u, v: (u + v - x, u + (1 + a) * v - sin(x)), guess=(1, 1))[0]",
            "x - (sin(x) - x) / a",
            (0.01, 3),
            (1e-7, 1),
        ),
        (
            "solve(lambda y: I(lambda t: exp(-y * t * t), 0, inf) - x, guess=1)",
            "pi / (4 * x * x)",
            (0.5, 3),
            (1, 1),
        ),
    ],
    "integrals": [
        (
            "I(lambda t: cos(x * t) * exp(-a * t * t), -inf, inf)",
            "sqrt(pi / a) * exp(-x * x / (4 * a))",
            (0.1, 12),
            (0.7, 3),
        ),
        ("I(lambda t: cos(7 * t - x * sin(t)), 0, pi)", "pi * bessel(7, x)", (0.1, 20), (1, 1)),
        (
            "I(lambda e: 1 / (exp((e - x) / a) + 1), 0, inf)",
            "a * log(1 + exp(x / a))",
            (0.1, 25),
            (0.8, 3),
        ),
        (
            "I(lambda t: t ** 2 * exp(-x * t - a * t), 0, inf)",
            "2 / (x + a)**3",
            (0.5, 12),
            (0.2, 5),
        ),
        ("I(lambda t: t ** (x - 1) * log(t) * a, 0, 1)", "-a / (x * x)", (0.5, 12), (0.2, 5)),
        (
            "I(lambda t: exp(-a * t * t), 0, x)",
            "sqrt(pi / a) / 2 * erf(sqrt(a) * x)",
            (0.1, 12),
            (0.3, 3),
        ),
        ("I(lambda t: 1 / (x * x + t * t), 0, a)", "atan(a / x) / x", (1e-3, 10), (0.1, 10)),
        ("I(lambda t: exp(-x * t) * log(t), 0, inf)", "-(euler + log(x)) / x", (0.05, 30), (1, 1)),
        ("I(lambda t: exp(-x * t) / sqrt(t), 0, inf)", "sqrt(pi / x)", (0.3, 10), (1, 1)),
        (
            "I(lambda t: sin(a * t) * exp(-x * t), 0, inf)",
            "a / (a * a + x * x)",
            (0.5, 5),
            (0.1, 4),
        ),
    ],
}
UNARY = [
    "sin({})", "cos({})", "exp(atan({}))", "log(2 + sq({}))", "sqrt(1 + sq({}))", "tanh({})",
    "erf({})", "(1 / (3 + cos({})))", "({0} * {0} * x)",
]  # fmt: skip
BINARY = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + sq({})))"]


@dataclass
class Problem:
    kind: str
    formula: str
    closed_form: str
    a: str
    points: list
    order: int
    precision: str | None

    def expand(self):
        f = eval(f"lambda x: {self.formula}", OURS | {"a": Fraction(self.a)})
        return vf.taylor(f, self.points, self.order, precision=self.precision)

    def misses(self, coefficients):
        """log10 of the distances from the truth, and of the truth, by (order, point)."""
        before = flint.ctx.prec, flint.ctx.cap
        flint.ctx.prec, flint.ctx.cap = BITS, self.order + 1
        try:
            names = {"a": THEIRS["c"](self.a), "euler": arb.const_euler()}
            names["pi"] = arb_series([arb.pi()])
            f = eval(f"lambda x: {self.closed_form}", THEIRS | names)
            table = []
            for point, values in zip(self.points, coefficients.T, strict=True):
                truth = f(arb_series([arb(point), 1])).coeffs()
                truth += [arb(0)] * (len(values) - len(truth))
                ratios = (map(int, value.as_integer_ratio()) for value in values)
                table.append(
                    [
                        (_log10(arb(top) / bottom - true), _log10(true))
                        for (top, bottom), true in zip(ratios, truth, strict=True)
                    ]
                )
            return np.transpose(table)
        finally:
            flint.ctx.prec, flint.ctx.cap = before


def _log10(x):
    assert x.rad() < arb(10) ** -330, "the closed form needs more bits"
    return -math.inf if x.contains(0) else float(abs(x.mid()).log()) / math.log(10)


def _composition(rng, depth):
    if not depth:
        return rng.choice(["x", "x", "x", "a", 'c("-1.7")'])
    form = rng.choice(UNARY + BINARY * 2)
    return form.format(*(_composition(rng, rng.randrange(depth)) for _ in range(form.count("{"))))


def problem(seed):
    """One in four is a batch, on a grid or scattered; one in three names its precision."""
    rng = random.Random(seed)

    def within(low, high):
        return low * (high / low) ** rng.random()

    kind = rng.choice([*FAMILIES, "compositions"])
    composed = (f"sin(x) * {_composition(rng, 4)}", None, (0.01, 3), (1e-3, 10))
    formula, closed_form, span, parameter = rng.choice(FAMILIES.get(kind, [composed]))
    points = [within(*span)]
    if rng.random() < 0.25:
        count = rng.choice([5, 40, 120])
        scattered = [within(*span) for _ in range(count)]
        points = rng.choice([scattered, np.linspace(*sorted(scattered[:2]), count)])
    return Problem(
        kind,
        formula,
        closed_form or formula,
        f"{within(*parameter):.3g}",
        [f"{x:.7g}" for x in points],
        rng.choice([0, 1, 2, 4, 8, 12, 16, 22, 30]),
        rng.choice([None] * 8 + ["float64"] * 3 + ["mpfr30"]),
    )


def outcome(problem):
    """By log10: the most that a miss exceeds its error, how far the errors overstate the misses,
    and the fewest right digits. A miss counts as at least the rounding of its coefficient."""
    series = problem.expand()
    miss, truth = problem.misses(series.coefficients)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.log10(series.error.astype(float))
        scale = truth.copy()
        scale[1:-1] = np.maximum(truth[1:-1], (truth[:-2] + truth[2:]) / 2)
        rounding = truth - (16 if series.precision == "float64" else 31)
        counted = truth > -np.inf
        return (
            np.nanmax(miss - error, initial=-np.inf),
            np.median((error - np.maximum(miss, rounding))[counted]) if counted.any() else 0,
            (scale - miss)[counted].min(initial=np.inf),
        )
