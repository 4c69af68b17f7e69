"""The elementary functions, each declared by its first derivative alone."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from verifad.expression.graph import ONE, PI, ZERO, Node, constant, make, rational


def _sqrt(x: Node) -> Node:
    return make("sqrt", x)


def _gauss(x: Node) -> Node:
    return constant(2) / _sqrt(PI) * make("exp", -(x * x))


def sigmoid(name: str, x: Node) -> Node:
    """logistic or softplus. Both take exp(-|x|) as an operand, so that it is computed once."""
    return make(name, x, make("decay", x))


def _logistic_slope(x: Node) -> Node:
    s = sigmoid("logistic", x)
    return s * make("complement", s, *s.args)


def _atan2(v: Node, y: Node, x: Node) -> tuple[Node, Node]:
    r = make("hypot", x, y)
    return x / r / r, -(y / r / r)


# name -> (value, *arguments) -> the partial derivative by each argument; None for no dependence.
PARTIALS: dict[str, Callable[..., tuple[Node | None, ...]]] = {
    "add": lambda v, x, y: (ONE, ONE),
    "sub": lambda v, x, y: (ONE, -ONE),
    "neg": lambda v, x: (-ONE,),
    "mul": lambda v, x, y: (y, x),
    "div": lambda v, x, y: (ONE / y, -(v / y)),
    "sqrt": lambda v, x: (constant(Fraction(1, 2)) / v,),
    "cbrt": lambda v, x: (v / (x * 3),),
    "pow": lambda v, x, y: (y * (v / x), v * make("log", x)),
    "exp": lambda v, x: (v,),
    "expm1": lambda v, x: (make("exp", x),),
    "log": lambda v, x: (ONE / x,),
    "log1p": lambda v, x: (ONE / (x + 1),),
    "sin": lambda v, x: (make("cos", x),),
    "cos": lambda v, x: (-make("sin", x),),
    "tan": lambda v, x: (ONE / (make("cos", x) * make("cos", x)),),
    "asin": lambda v, x: (ONE / (_sqrt(ONE - x) * _sqrt(x + 1)),),
    "acos": lambda v, x: (-ONE / (_sqrt(ONE - x) * _sqrt(x + 1)),),
    "atan": lambda v, x: (ONE / (x * x + 1),),
    "sinh": lambda v, x: (make("cosh", x),),
    "cosh": lambda v, x: (make("sinh", x),),
    "tanh": lambda v, x: (_logistic_slope(x * 2) * 4,),  # 1 - v * v would cancel in the tails
    "asinh": lambda v, x: (ONE / make("hypot", ONE, x),),
    "acosh": lambda v, x: (ONE / (_sqrt(x - 1) * _sqrt(x + 1)),),
    "atanh": lambda v, x: (ONE / ((ONE - x) * (x + 1)),),
    "atan2": _atan2,
    "hypot": lambda v, x, y: (x / v, y / v),
    "erf": lambda v, x: (_gauss(x),),
    "erfc": lambda v, x: (-_gauss(x),),
    "loggamma": lambda v, x: (make("polygamma", ZERO, x),),
    "polygamma": lambda v, n, x: (None, make("polygamma", n + 1, x)),
    "softplus": lambda v, x, decay: (sigmoid("logistic", x), None),
    "logistic": lambda v, x, decay: (_logistic_slope(x), None),
    # 1 - s for s = logistic(x), with the value taken from x so that it does not cancel.
    "complement": lambda v, s, x, decay: (-ONE, None, None),
    # The sign of a switch on a whole piece, which balls take from the switch itself.
    "side": lambda v, sign, switch: (None, None),
    "floor": lambda v, x: (None,),
    # x, which is real by its formula, as a real number.
    "real": lambda v, x: (ONE,),
    # x, wherever the witness is finite.
    "guard": lambda v, x, witness: (ONE, None),
}


@dataclass(frozen=True, eq=False)
class Primitive:
    """A function that is declared by its value and its derivative by its first argument."""

    name: str
    value: Callable[..., Any]
    derivative: Callable[[Node], Node]
    ball: Callable[..., Any] | None
    cut: tuple[float, float] | None = None
    """The stretch of the real line across which it jumps."""
    quick: Callable[..., Any] | None = None
    """For verifad's own: Arb's value at an exact point, which is faster than mpmath's."""


def quotient(x: Node, y: Node) -> Node:
    """Fermi's function and its slope are put in forms that do not overflow in their tails."""
    if y.op == "add" and ONE in y.args and (other := y.args[y.args[0] is ONE]).op == "exp":
        return x * sigmoid("logistic", -other.args[0])
    if y.op == "mul" and y.args[0] is y.args[1] and y.args[0].op == "cosh":
        return x * (_logistic_slope(y.args[0].args[0] * 2) * 4)
    return x / y


def power(x: Node, y: Node) -> Node:
    """Whole powers become products, so they are regular at zero."""
    exponent = rational(y)
    if exponent == Fraction(1, 2):
        return _sqrt(x)
    if exponent is None or exponent.denominator != 1 or abs(exponent) > 2**20:
        return make("pow", x, y)
    if exponent == 0:
        return make("guard", ONE, x)
    result, square, count = ONE, x, abs(exponent.numerator)
    while count:
        if count & 1:
            result = result * square
        if count := count >> 1:
            square = square * square
    return result if exponent > 0 else quotient(ONE, result)


def logarithm(x: Node) -> Node:
    """log(1 + small) becomes log1p(small), which keeps its digits and shows its decay."""
    if x.op == "add" and ONE in x.args:
        return make("log1p", x.args[x.args[0] is ONE])
    return make("log", x)
