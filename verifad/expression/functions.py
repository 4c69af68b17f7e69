"""Quotients, powers and logarithms, in the forms that keep their digits and their range."""

from fractions import Fraction

from verifad.expression.graph import ONE, Node, make, rational
from verifad.expression.operations import logistic_slope, sigmoid


def quotient(x: Node, y: Node) -> Node:
    """Fermi's function and its slope are put in forms that do not overflow in their tails."""
    if y.op == "add" and ONE in y.args and (other := y.args[y.args[0] is ONE]).op == "exp":
        return x * sigmoid("logistic", -other.args[0])
    if y.op == "mul" and y.args[0] is y.args[1] and y.args[0].op == "cosh":
        return x * (logistic_slope(y.args[0].args[0] * 2) * 4)
    if y.op == "primitive" and y.data.reciprocal:
        return x * y.data.reciprocal(*y.args)
    return x / y


def power(x: Node, y: Node) -> Node:
    """Whole powers become products, so they are regular at zero."""
    exponent = rational(y)
    if exponent == Fraction(1, 2):
        return make("sqrt", x)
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
