"""The elementary functions that users call, also reached through NumPy's ufuncs."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from verifad.errors import InputError
from verifad.expression import mirror
from verifad.expression.functions import logarithm
from verifad.expression.graph import (
    INDEX_DEPTH,
    INTEGRATED,
    MINUS_ONE,
    ONE,
    PI,
    ZERO,
    Node,
    constant,
    make,
)
from verifad.expression.operations import Primitive, sigmoid
from verifad.tracing import non_finite
from verifad.tracing.descriptions import ABOUT_PI, ELEMENTARY, Description
from verifad.tracing.guards import unguarded
from verifad.tracing.marks import marked, marked_logarithm, marked_operator, marked_sum
from verifad.tracing.recording import Recording, as_node, recording, refuse
from verifad.tracing.tables import DISPATCH, UFUNCS
from verifad.tracing.traced import COMPARISONS, Traced, as_condition, elementwise

pi = Traced(PI)
pi.__doc__ = ABOUT_PI
__test__ = {"pi": ABOUT_PI}  # doctest looks into functions and classes only
inf = math.inf


def _function(name: str, rule: Callable[..., Node]) -> Callable[..., Any]:
    return ELEMENTARY[name].give(elementwise(rule), "verifad", name)


def _unary(name: str) -> Callable[..., Any]:
    return _function(name, lambda x: make(name, x))


def _exponential(name: str) -> Callable[..., Any]:
    return _function(name, lambda x: make(name, unguarded(x)))


def _formula(name: str, rule: Callable[..., Node], whole: bool = False) -> Callable[..., Any]:
    """A function that is traced as other operations."""
    return marked(name, elementwise(rule, whole))


def _sigmoid(name: str) -> Callable[..., Any]:
    return marked(name, _function(name, lambda x: sigmoid(name, x)))


def _extreme(name: str, sign: int) -> Callable[[Any, Any], Any]:
    def rule(x: Node, y: Node) -> Node:
        return x if x is y else make("select", x - y, *(y, x, x)[::sign])

    of_finite = _formula(name, rule)

    def extreme(x: Any, y: Any) -> Any:
        for bound, other in ((x, y), (y, x)):
            if isinstance(bound, float) and bound == -sign * inf:
                return other
        return of_finite(x, y)

    return ELEMENTARY[name].give(extreme, "verifad", name)


sqrt = _unary("sqrt")
cbrt = _unary("cbrt")
exp = _exponential("exp")
expm1 = _exponential("expm1")
log = marked_logarithm("log", _function("log", logarithm))
log1p = _unary("log1p")
sin = _unary("sin")
cos = _unary("cos")
tan = _unary("tan")
asin = _unary("asin")
acos = _unary("acos")
atan = _unary("atan")
sinh = _exponential("sinh")
cosh = _exponential("cosh")
tanh = _unary("tanh")
asinh = _unary("asinh")
acosh = _unary("acosh")
atanh = _unary("atanh")
atan2 = _function("atan2", lambda y, x: make("atan2", y, x))
hypot = _function("hypot", lambda x, y: make("hypot", x, y))
erf = _unary("erf")
erfc = _unary("erfc")
loggamma = _unary("loggamma")
logistic = _sigmoid("logistic")
softplus = _sigmoid("softplus")
maximum = _extreme("maximum", 1)
minimum = _extreme("minimum", -1)


def primitive(
    name: str,
    value: Callable[[Any, Any], Any],
    derivative: Callable[[Any, Any], Any],
    *,
    ball: Callable[[Any], Any] | None = None,
) -> Callable[[Any], Any]:
    """Make a new function of one argument from its value and its first derivative.

    Use it for a function that verifad lacks. All higher derivatives follow from the first, and the
    new function works like `exp` or `sin`: in any precision, on arrays, and in solves and
    integrals.

    Parameters
    ----------
    name : str
        What the function is called in messages.
    value : callable
        ``value(mp, x)`` returns the value at the number x. `mp` is an mpmath context in the working
        precision, and x is one of its numbers. Compute with `mp`, as in ``mp.erfi(x)``: a result
        that comes from floats is refused in a precision above float64.
    derivative : callable
        ``derivative(x, y)`` returns the first derivative at x, where the function's value is y.
        Write it as you would any function for `taylor`. It may call the new function too.
    ball : callable, optional
        Only a `ball` precision needs it. ``ball(z)`` takes a complex interval, which is an `acb` of
        python-flint, and returns one that holds all the values on it. The result must not be finite
        if the function is not analytic on all of z, or the proof is void.

    Returns
    -------
    callable
        The new function. It takes one number or array.

    Raises
    ------
    InputError
        If `value` or `derivative` is not callable.

    Notes
    -----
    `taylor` takes `derivative` on trust. `verify` compares it with differences of `value`.

    Examples
    --------
    Lambert's W solves w exp(w) = x, so its slope is 1 / (x + exp(w)). Its derivative k at 0 is
    (-k)**(k - 1):

    >>> import verifad as vf
    >>> W = vf.primitive("W", lambda mp, x: mp.lambertw(x), lambda x, w: 1 / (x + vf.exp(w)))
    >>> vf.taylor(W, 0, order=4).derivatives.round(9).tolist()
    [0.0, 1.0, -2.0, 9.0, -64.0]
    """
    if not (callable(value) and callable(derivative)):
        raise InputError("a primitive needs the functions value(mp, x) and derivative(x, y)")

    def slope(node: Node, by: int = 0) -> Node:
        around = [
            v.data.depth + 1
            for v in node.free
            if getattr(v.data, "depth", INDEX_DEPTH) < INDEX_DEPTH - 1
        ]
        with recording(Recording(depth=max(around, default=0))):
            return as_node(derivative(Traced(node.args[0]), Traced(node)))

    declared = Primitive(str(name), value, slope, ball)
    function = elementwise(lambda x: make("primitive", x, data=declared))
    return Description(f"The primitive {name}.").give(function, "verifad", str(name))


def _log_to(base: int) -> Callable[..., Any]:
    function = elementwise(lambda x: logarithm(x) / make("log", constant(base)))
    return marked_logarithm(f"log{base}", function)


def _logical(combine: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        if any(isinstance(arg, np.ndarray) for arg in args):
            return DISPATCH["entrywise"](function, *args)
        return combine(*map(as_condition, args))

    return function


def _floor(x: Node) -> Node:
    """A whole number is a tie."""
    if any(v.data is INTEGRATED or not getattr(v.data, "counts", True) for v in x.free):
        raise refuse("floor, // and % of an integration variable cannot be traced: split the range")
    whole = make("floor", x)
    return make("select", (x - whole) * (whole + 1 - x), whole, whole, whole)


def _test_for(*leaves: Node, is_wanted: bool = True) -> Callable[[Any], Any]:
    def test(x: Any) -> Any:
        if isinstance(x, np.ndarray | list | tuple):
            return DISPATCH["entrywise"](test, x)
        switch = non_finite.is_among(as_node(x), leaves)
        return COMPARISONS["greater" if is_wanted else "less"](Traced(switch), 0)

    return test


def _log_sum(x: Node, y: Node) -> Node:
    if non_finite.MINUS_INFINITY in (x, y):
        return y if x is non_finite.MINUS_INFINITY else x
    return sigmoid("softplus", x - y) + y


def _trunc(x: Node) -> Node:
    return make("select", x, -_floor(-x), ZERO, _floor(x))


def _copysign(x: Node, y: Node) -> Node:
    size = make("select", x, -x, x, x)
    return make("select", y, -size, size, size)


_INFINITIES = non_finite.INFINITY, non_finite.MINUS_INFINITY
_LOGICAL = {
    "and_": "logical_and bitwise_and",
    "or_": "logical_or bitwise_or",
    "xor": "logical_xor bitwise_xor",
    "invert": "logical_not invert",
}
UFUNCS.update(
    add=marked_sum("add", UFUNCS["add"]),
    subtract=marked_sum("sub", UFUNCS["subtract"]),
    divide=marked_operator("div", UFUNCS["divide"]),
    power=marked_operator("pow", UFUNCS["power"]),
)
UFUNCS.update(
    COMPARISONS,
    absolute=_formula("absolute", mirror.absolute, whole=True),
    conjugate=_formula("conjugate", mirror.conjugate, whole=True),
    real=_formula("real", mirror.real_part, whole=True),
    imag=_formula("imag", mirror.imaginary_part, whole=True),
    angle=_formula("angle", mirror.angle, whole=True),
    floor=_formula("floor", _floor),
    floor_divide=_formula("floor_divide", lambda x, y: _floor(x / y)),
    remainder=_formula("remainder", lambda x, y: x - y * _floor(x / y)),
    **{
        name: _logical(getattr(operator, short))
        for short, names in _LOGICAL.items()
        for name in names.split()
    },
    isnan=_test_for(non_finite.NOT_A_NUMBER),
    isinf=_test_for(*_INFINITIES),
    isfinite=_test_for(*_INFINITIES, non_finite.NOT_A_NUMBER, is_wanted=False),
    trunc=_formula("trunc", _trunc),
    fmod=_formula("fmod", lambda x, y: x - y * _trunc(x / y)),
    copysign=_formula("copysign", _copysign),
    positive=lambda x: x,
    float_power=UFUNCS["power"],
    sign=_formula("sign", lambda x: make("select", x, MINUS_ONE, ZERO, ONE)),
    heaviside=_formula("heaviside", lambda x, tie: make("select", x, ZERO, tie, ONE)),
    ceil=marked("ceil", lambda x: -UFUNCS["floor"](-x)),
    square=_formula("square", lambda x: x * x),
    reciprocal=_formula("reciprocal", lambda x: ONE / x),
    exp2=_formula("exp2", lambda x: make("pow", constant(2), x)),
    log2=_log_to(2),
    log10=_log_to(10),
    logaddexp=_formula(
        "logaddexp", lambda x, y: non_finite.distributed(_log_sum, [x, y]) or _log_sum(x, y)
    ),
    deg2rad=_formula("deg2rad", lambda x: x * PI * constant(Fraction(1, 180))),
    rad2deg=_formula("rad2deg", lambda x: x / PI * 180),
    arctan2=atan2,
    **{
        f.__name__: f for f in (sqrt, cbrt, exp, expm1, log, log1p, sin, cos, tan, sinh, cosh, tanh)
    },
    **{f.__name__: f for f in (hypot, maximum, minimum)},
    **{"arc" + f.__name__[1:]: f for f in (asin, acos, atan, asinh, acosh, atanh)},
)
UFUNCS.update(radians=UFUNCS["deg2rad"], degrees=UFUNCS["rad2deg"], fmax=maximum, fmin=minimum)
UFUNCS["fabs"] = UFUNCS["absolute"]
