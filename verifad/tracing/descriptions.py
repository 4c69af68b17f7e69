"""What `help` shows for the functions that a factory makes, and the texts of the elementary ones.

An example's expected output is computed here from its closed form, so its doctest is a real test.
"""

from collections.abc import Callable, Sequence
from inspect import Parameter, Signature, cleandoc
from math import log, pi, sqrt
from typing import Any, NamedTuple

from numpy import euler_gamma

REAL, ANY = "The argument, which must be real.", "The argument, real or complex."
_SHARED = """\
Returns
-------
number or ndarray
    The value. Arrays broadcast, and are taken entry by entry.

Notes
-----
In a function that is given to a call such as `taylor`, each argument may depend on the inputs,
unless it is said to be plain. That call raises `UndefinedError` at a point that has no value or
no derivative. Outside such a call the result is a plain number. If there is none, it is an
object that prints the reason, and raises when it is converted to a float."""


class Example(NamedTuple):
    fact: str
    """The closed form, in words."""
    at: float | str
    derivatives: Sequence[float]
    of: str = ""
    """The source of the function to expand, unless that is the described one as it is."""

    def text(self, own: str) -> str:
        lines = ["import verifad as vf", *([f"f = {self.of}"] if self.of else [])]
        arguments = f"{'f' if self.of else own}, {self.at}, order={len(self.derivatives) - 1}"
        lines.append(f"vf.taylor({arguments}).derivatives.round(6).tolist()")
        code = "".join(f">>> {line}\n" for line in lines)
        return f"{self.fact}:\n\n{code}{[round(float(x), 6) for x in self.derivatives]}"


class Description:
    def __init__(self, text: str, example: Example | None = None, **parameters: str) -> None:
        """The text is a summary line and a definition. By default the parameter is any x."""
        self._text, self._example, self._parameters = text, example, parameters or {"x": ANY}

    def give(self, function: Any, module: str, name: str) -> Callable[..., Any]:
        """Name and document a function. One that takes only `*args` is also given its signature,
        and the public module in which pickle and doctest find it."""
        short = module.replace("verifad", "vf")
        parts = [
            cleandoc(self._text),
            "Parameters\n----------\n"
            + "\n".join(
                f"{x} : number or array_like\n    {y}" for x, y in self._parameters.items()
            ),
            _SHARED,
        ]
        if self._example:
            parts.append("Examples\n--------\n" + self._example.text(f"{short}.{name}"))
        function.__name__ = function.__qualname__ = name
        function.__doc__ = "\n\n".join(parts) + "\n"
        if not function.__code__.co_argcount:
            function.__module__, function.__annotations__ = module, {}
            function.__signature__ = Signature(
                [Parameter(x, Parameter.POSITIONAL_ONLY) for x in self._parameters]
            )
        return function


def _extreme(which: str, neutral: str, example: Example) -> Description:
    return Description(
        f"""The {which} of two real values.

        Its derivatives are those of the {which} one. Where the two are equal, it has only the
        derivatives that they share. Either may be {neutral}, which leaves the other.
        """,
        example,
        x="One value, which must be real.",
        y="The other.",
    )


ABOUT_PI = """The number π, to as many digits as the working precision has.

Use it in place of `math.pi`, which is rounded to 16 digits and would spoil a result that needs
more. So it is not a float, but it takes part in arithmetic, and ``float(vf.pi)`` gives one.

Examples
--------
The slope of π x is π:

>>> import verifad as vf
>>> slope = vf.taylor(lambda x: vf.pi * x, 1, order=1, precision="mpfr40").derivatives[1]
>>> f"{slope:.30f}"
'3.141592653589793238462643383280'
"""

ELEMENTARY = {
    "sqrt": Description(
        """The square root.

        It has no derivative at 0, and no real value below 0. A complex x gets the root whose real
        part is not negative. That has a cut (a line across which it jumps) along the negative real
        axis, and takes its value there from above: ``sqrt(x + 0j)`` is 2j at x = -4.
        """,
        Example("At 4 it is 2, with the derivatives 1/4 and -1/32", 4, [2, 1 / 4, -1 / 32]),
    ),
    "cbrt": Description(
        """The real cube root.

        It is negative for a negative x, where ``x**(1/3)`` has no real value. It has no derivative
        at 0.
        """,
        Example("At -8 it is -2, with the slope 1/12", -8, [-2, 1 / 12]),
        x=REAL,
    ),
    "exp": Description(
        """The exponential function, e**x.

        It is its own derivative, and is smooth everywhere.
        """,
        Example("At 0 it and all its derivatives are 1", 0, [1, 1, 1]),
    ),
    "expm1": Description(
        """exp(x) - 1, with all its digits near 0.

        There the subtraction would cancel them. It is smooth everywhere.
        """,
        Example("At log(2) it is 1, and all its derivatives are 2", "vf.log(2)", [1, 2, 2]),
    ),
    "log": Description(
        """The natural logarithm, the inverse of `exp`.

        It has no value at 0, and no real value below 0. For a complex x the imaginary part is in
        (-π, π]. That has a cut (a line across which it jumps) along the negative real axis, and
        takes its value there from above.
        """,
        Example("At 2 it is log(2), with the derivatives 1/2 and -1/4", 2, [log(2), 1 / 2, -1 / 4]),
    ),
    "log1p": Description(
        """log(1 + x), with all its digits near 0.

        There the addition would round them away. It has no value at -1, and no real value below
        -1. For a complex x it jumps across that part of the real axis, and takes its value on it
        from above.
        """,
        Example("At 1 it is log(2), with the slope 1/2", 1, [log(2), 1 / 2]),
    ),
    "sin": Description(
        """The sine of an angle in radians.

        Its derivative is `cos`, and it is smooth everywhere.
        """,
        Example("At π/6 it is 1/2, with the slope sqrt(3)/2", "vf.pi / 6", [1 / 2, sqrt(3) / 2]),
    ),
    "cos": Description(
        """The cosine of an angle in radians.

        Its derivative is -`sin`, and it is smooth everywhere.
        """,
        Example("At π/3 it is 1/2, with the slope -sqrt(3)/2", "vf.pi / 3", [1 / 2, -sqrt(3) / 2]),
    ),
    "tan": Description(
        """The tangent of an angle in radians, sin(x) / cos(x).

        It has poles at the odd multiples of π/2, and is smooth elsewhere.
        """,
        Example("At π/4 it is 1, with the derivatives 2 and 4", "vf.pi / 4", [1, 2, 4]),
    ),
    "asin": Description(
        """The inverse sine: the angle from -π/2 to π/2 whose sine is x.

        It has no derivative at -1 and 1, and no real value beyond them. For a complex x it jumps
        across those two parts of the real axis, and has no derivative on them.
        """,
        Example("At 1/2 it is π/6, with the slope 2/sqrt(3)", 0.5, [pi / 6, 2 / sqrt(3)]),
    ),
    "acos": Description(
        """The inverse cosine: the angle from 0 to π whose cosine is x.

        It has no derivative at -1 and 1, and no real value beyond them. For a complex x it jumps
        across those two parts of the real axis, and has no derivative on them.
        """,
        Example("At 1/2 it is π/3, with the slope -2/sqrt(3)", 0.5, [pi / 3, -2 / sqrt(3)]),
    ),
    "atan": Description(
        """The inverse tangent: the angle between -π/2 and π/2 whose tangent is x.

        It is smooth for every real x. It has no value at -1j and 1j. It jumps across the imaginary
        axis beyond them, and has no derivative there.
        """,
        Example("At 1 it is π/4, with the slope 1/2", 1, [pi / 4, 1 / 2]),
    ),
    "sinh": Description(
        """The hyperbolic sine, (exp(x) - exp(-x)) / 2.

        Its derivative is `cosh`, and it is smooth everywhere.
        """,
        Example("At log(2) it is 3/4, with the slope 5/4", "vf.log(2)", [3 / 4, 5 / 4]),
    ),
    "cosh": Description(
        """The hyperbolic cosine, (exp(x) + exp(-x)) / 2.

        Its derivative is `sinh`, and it is smooth everywhere.
        """,
        Example("At log(2) it is 5/4, with the slope 3/4", "vf.log(2)", [5 / 4, 3 / 4]),
    ),
    "tanh": Description(
        """The hyperbolic tangent, sinh(x) / cosh(x).

        It is smooth for every real x, and has poles at the odd multiples of 1j π/2.
        """,
        Example("At log(2) it is 3/5, with the slope 16/25", "vf.log(2)", [3 / 5, 16 / 25]),
    ),
    "asinh": Description(
        """The inverse hyperbolic sine, log(x + sqrt(x**2 + 1)).

        It is smooth for every real x. It has no derivative at -1j and 1j, nor on the imaginary axis
        beyond them, across which it jumps.
        """,
        Example("At 3/4 it is log(2), with the slope 4/5", 0.75, [log(2), 4 / 5]),
    ),
    "acosh": Description(
        """The inverse hyperbolic cosine: the number from 0 up whose `cosh` is x.

        It has no derivative at 1, and no real value below 1. For a complex x it jumps across that
        part of the real axis, takes its value on it from above, and has no derivative at -1.
        """,
        Example("At 5/4 it is log(2), with the slope 4/3", 1.25, [log(2), 4 / 3]),
    ),
    "atanh": Description(
        """The inverse hyperbolic tangent, log((1 + x) / (1 - x)) / 2.

        It has no value at -1 and 1, and no real value beyond them. For a complex x it jumps across
        those two parts of the real axis, and has no derivative on them.
        """,
        Example("At 3/5 it is log(2), with the slope 25/16", 0.6, [log(2), 25 / 16]),
    ),
    "atan2": Description(
        """The angle of the point (x, y) from the positive x axis, in (-π, π].

        Unlike ``atan(y / x)``, it tells all four quadrants apart. It has no derivative at the
        origin, nor where the point crosses the negative x axis and the angle jumps by 2π.
        """,
        Example(
            "The point (-1, 1) has the angle 3π/4, whose slope by y is -1/2",
            1,
            [3 * pi / 4, -1 / 2],
            "lambda y: vf.atan2(y, -1)",
        ),
        y="The second coordinate, which comes first. It must be real.",
        x="The first coordinate. It must be real.",
    ),
    "hypot": Description(
        """sqrt(x**2 + y**2), without overflow in the squares.

        For real arguments this is the distance of the point (x, y) from the origin, and is smooth
        everywhere but there.
        """,
        Example(
            "The point (3, 4) has the distance 5, whose slope by x is 3/5",
            3,
            [5, 3 / 5],
            "lambda x: vf.hypot(x, 4)",
        ),
        x="One coordinate.",
        y="The other.",
    ),
    "erf": Description(
        """The error function: 2/sqrt(π) times the integral of exp(-t**2) from 0 to x.

        It rises from -1 to 1 along the real axis, and is smooth everywhere.
        """,
        Example("At 0 it is 0, with the slope 2/sqrt(π)", 0, [0, 2 / sqrt(pi)]),
    ),
    "erfc": Description(
        """The complementary error function, 1 - erf(x).

        It keeps its digits at a large x, where the subtraction would cancel them. It is smooth
        everywhere.
        """,
        Example("At 0 it is 1, with the slope -2/sqrt(π)", 0, [1, -2 / sqrt(pi)]),
    ),
    "loggamma": Description(
        """The logarithm of the gamma function, which stays in range where that overflows.

        For a real x it is log(abs(gamma(x))), so ``loggamma(n + 1)`` is the logarithm of n
        factorial. For a complex x it is the logarithm that is real on the positive real axis, and
        jumps only across the negative one. It has no value at 0, -1, -2 and so on.
        """,
        Example(
            "At 3 it is log(2), and its slope is 3/2 less Euler's constant",
            3,
            [log(2), 3 / 2 - euler_gamma],
        ),
    ),
    "logistic": Description(
        """The logistic function 1 / (1 + exp(-x)), with all its digits in both tails.

        It rises smoothly from 0 to 1 along the real axis, and has poles at the odd multiples of
        1j π. ``logistic(-x)`` is the Fermi function. `special.expit` is another name for it.
        """,
        Example("At 0 it is 1/2, with the slope 1/4", 0, [1 / 2, 1 / 4]),
    ),
    "softplus": Description(
        """log(1 + exp(x)), with all its digits in both tails and without overflow.

        It is a smooth version of ``maximum(x, 0)``, and its derivative is `logistic`. For a complex
        x the logarithm is that of `log`, so there is no value at the odd multiples of 1j π.
        """,
        Example("At 0 it is log(2), with the derivatives 1/2 and 1/4", 0, [log(2), 1 / 2, 1 / 4]),
    ),
    "maximum": _extreme(
        "larger",
        "-inf",
        Example("At 3 the larger is x**2", 3, [9, 6], "lambda x: vf.maximum(x**2, x)"),
    ),
    "minimum": _extreme(
        "smaller",
        "inf",
        Example("At 3 the smaller is x", 3, [3, 1], "lambda x: vf.minimum(x**2, x)"),
    ),
}
