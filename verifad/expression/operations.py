"""One record for each operation: all that the engine knows about it, apart from its value.

Every field is required, so a new function cannot be left out of a check by mistake. Its value comes
from the function of the same name in each arithmetic's library, or else in mpmath.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property
from typing import Any

from verifad.arithmetic.exact import IMAGINARY_UNIT
from verifad.expression import intervals
from verifad.expression.graph import HALF, ONE, PI, ZERO, Node, constant, make
from verifad.expression.intervals import falling, rising, wave
from verifad.expression.singularities import (
    AngleCut,
    Cut,
    Point,
    Singularity,
    WholeNumbers,
    ZeroOf,
)


class Parity(Enum):
    ODD = auto()
    """It changes its sign if all operands do."""
    EVEN = auto()
    EACH = auto()
    """It changes its sign with each operand, as a product does."""
    NONE = auto()


class Zeros(Enum):
    """Where it vanishes, for real operands."""

    NOWHERE = auto()
    WITH_FIRST = auto()
    """Where its first operand does, and only there."""
    WITH_ANY = auto()
    ELSEWHERE = auto()


class Shape(Enum):
    """How it varies with its first operand. The survey of an integrand goes by that."""

    LINEAR = auto()
    PRODUCT = auto()
    EXPONENTIAL = auto()
    SWITCHING = auto()
    """It turns from one exponential behaviour to another around 0, as tanh does."""
    ALGEBRAIC = auto()
    """It turns from one power or logarithm to another around 0, as atan does."""
    PERIODIC = auto()
    PLAIN = auto()
    """It has no feature but its singularities."""


class Rounding(Enum):
    ROUNDED = auto()
    EXACT = auto()


Partials = Callable[..., tuple[Node | None, ...]]


@dataclass(frozen=True)
class Record:
    partials: Partials | None
    """(value, *operands) -> the derivative by each operand, or None where there is no dependence.
    An operation that has no such function has a rule of its own in `gradient`."""
    bounds: intervals.Rule | None
    """None if the survey has to interpolate it between the nodes."""
    singular: tuple[Singularity, ...]
    """All the places at which it is not analytic, for complex operands too."""
    parity: Parity
    zeros: Zeros
    shape: Shape
    rounding: Rounding

    @cached_property
    def cut(self) -> Singularity | None:
        return next((x for x in self.singular if isinstance(x, Cut | AngleCut)), None)


def sigmoid(name: str, x: Node) -> Node:
    """logistic or softplus. Both take exp(-|x|) as an operand, so that it is computed once."""
    return make(name, x, make("decay", x))


def logistic_slope(x: Node) -> Node:
    s = sigmoid("logistic", x)
    return s * make("complement", s, *s.args)


def _sqrt(x: Node) -> Node:
    return make("sqrt", x)


def _gauss(x: Node) -> Node:
    return constant(2) / _sqrt(PI) * make("exp", -(x * x))


def _atan2(v: Node, y: Node, x: Node) -> tuple[Node, Node]:
    r = make("hypot", x, y)
    return x / r / r, -(y / r / r)


def cut_below(end: int) -> tuple[Singularity, ...]:
    """A branch point, and the real axis to its left."""
    return Point(end), Cut(((-math.inf, end),))


_BEYOND_ONE = ((-math.inf, -1), (1, math.inf))
_REAL_CUTS = (Point(-1), Point(1), Cut(_BEYOND_ONE, has_value=False))
_IMAGINARY_CUTS = (
    Point(IMAGINARY_UNIT),
    Point(IMAGINARY_UNIT * Fraction(-1)),
    Cut(_BEYOND_ONE, is_imaginary=True, has_value=False),
)
_SIGMOID_POLES = (ZeroOf(formula=lambda *operands: operands[-1] + 1),)
_GAMMA_POLES = WholeNumbers(highest=0, operand=-1)


ODD, EVEN, EACH, NO_PARITY = Parity
NOWHERE, WITH_FIRST, WITH_ANY, ELSEWHERE = Zeros
LINEAR, PRODUCT, EXPONENTIAL, SWITCHING, ALGEBRAIC, PERIODIC, PLAIN = Shape
ROUNDED, EXACT = Rounding
ENTIRE: tuple[Singularity, ...] = ()

# Each entry has its derivative on the first line, and its other properties after that.
# fmt: off
RECORDS: dict[str, Record] = {
    "add": Record(lambda v, x, y: (ONE, ONE),
        intervals.add, ENTIRE, ODD, ELSEWHERE, LINEAR, ROUNDED),
    "sub": Record(lambda v, x, y: (ONE, -ONE),
        intervals.subtract, ENTIRE, ODD, ELSEWHERE, LINEAR, ROUNDED),
    "neg": Record(lambda v, x: (-ONE,),
        intervals.negative, ENTIRE, ODD, WITH_FIRST, LINEAR, EXACT),
    "mul": Record(lambda v, x, y: (y, x),
        intervals.multiply, ENTIRE, EACH, WITH_ANY, PRODUCT, ROUNDED),
    "div": Record(lambda v, x, y: (ONE / y, -(v / y)),
        intervals.divide, (Point(0, operand=1),), EACH, WITH_FIRST, PRODUCT, ROUNDED),
    "sqrt": Record(lambda v, x: (HALF / v,),
        rising("sqrt", 0), cut_below(0), NO_PARITY, WITH_FIRST, PLAIN, ROUNDED),
    "cbrt": Record(lambda v, x: (v / (x * 3),),
        rising("cbrt"), (Point(0),), ODD, WITH_FIRST, PLAIN, ROUNDED),
    # A negative base has a real power only for a whole exponent.
    "pow": Record(lambda v, x, y: (y * (v / x), v * make("log", x)),
        intervals.power, (*cut_below(0), WholeNumbers(operand=1, if_negative=0)),
        NO_PARITY, WITH_FIRST, EXPONENTIAL, ROUNDED),
    "exp": Record(lambda v, x: (v,),
        rising("exp"), ENTIRE, NO_PARITY, NOWHERE, EXPONENTIAL, ROUNDED),
    "expm1": Record(lambda v, x: (make("exp", x),),
        rising("expm1"), ENTIRE, NO_PARITY, WITH_FIRST, SWITCHING, ROUNDED),
    "log": Record(lambda v, x: (ONE / x,),
        rising("log", 0), cut_below(0), NO_PARITY, ELSEWHERE, PLAIN, ROUNDED),
    "log1p": Record(lambda v, x: (ONE / (x + 1),),
        rising("log1p", -1), cut_below(-1), NO_PARITY, WITH_FIRST, PLAIN, ROUNDED),
    "sin": Record(lambda v, x: (make("cos", x),),
        wave("sin", math.pi / 2), ENTIRE, ODD, ELSEWHERE, PERIODIC, ROUNDED),
    "cos": Record(lambda v, x: (-make("sin", x),),
        wave("cos", 0), ENTIRE, EVEN, ELSEWHERE, PERIODIC, ROUNDED),
    "tan": Record(lambda v, x: (ONE / (make("cos", x) * make("cos", x)),),
        intervals.tan, (ZeroOf(formula=lambda x: make("cos", x)),),
        ODD, ELSEWHERE, PERIODIC, ROUNDED),
    "asin": Record(lambda v, x: (ONE / (_sqrt(ONE - x) * _sqrt(x + 1)),),
        rising("asin", -1, 1), _REAL_CUTS, ODD, WITH_FIRST, PLAIN, ROUNDED),
    "acos": Record(lambda v, x: (-ONE / (_sqrt(ONE - x) * _sqrt(x + 1)),),
        falling("acos", -1, 1), _REAL_CUTS, NO_PARITY, ELSEWHERE, PLAIN, ROUNDED),
    "atan": Record(lambda v, x: (ONE / (x * x + 1),),
        rising("atan"), _IMAGINARY_CUTS, ODD, WITH_FIRST, ALGEBRAIC, ROUNDED),
    "sinh": Record(lambda v, x: (make("cosh", x),),
        rising("sinh"), ENTIRE, ODD, WITH_FIRST, SWITCHING, ROUNDED),
    "cosh": Record(lambda v, x: (make("sinh", x),),
        intervals.cosh, ENTIRE, EVEN, NOWHERE, SWITCHING, ROUNDED),
    # 1 - v * v would cancel in the tails.
    "tanh": Record(lambda v, x: (logistic_slope(x * 2) * 4,),
        rising("tanh"), (ZeroOf(formula=lambda x: make("cosh", x)),),
        ODD, WITH_FIRST, SWITCHING, ROUNDED),
    "asinh": Record(lambda v, x: (ONE / make("hypot", ONE, x),),
        rising("asinh"), _IMAGINARY_CUTS, ODD, WITH_FIRST, ALGEBRAIC, ROUNDED),
    "acosh": Record(lambda v, x: (ONE / (_sqrt(x - 1) * _sqrt(x + 1)),),
        rising("acosh", 1), (*cut_below(1), Point(-1)), NO_PARITY, ELSEWHERE, PLAIN, ROUNDED),
    "atanh": Record(lambda v, x: (ONE / ((ONE - x) * (x + 1)),),
        rising("atanh", -1, 1), _REAL_CUTS, ODD, WITH_FIRST, PLAIN, ROUNDED),
    "atan2": Record(_atan2,
        None, (ZeroOf(formula=lambda y, x: make("hypot", x, y)), AngleCut()),
        NO_PARITY, ELSEWHERE, PLAIN, ROUNDED),
    "hypot": Record(lambda v, x, y: (x / v, y / v),
        intervals.hypot, (ZeroOf(formula=lambda x, y: make("hypot", x, y)),),
        EVEN, ELSEWHERE, PLAIN, ROUNDED),
    "erf": Record(lambda v, x: (_gauss(x),),
        rising("erf"), ENTIRE, ODD, WITH_FIRST, SWITCHING, ROUNDED),
    "erfc": Record(lambda v, x: (-_gauss(x),),
        falling("erfc"), ENTIRE, NO_PARITY, NOWHERE, SWITCHING, ROUNDED),
    "loggamma": Record(lambda v, x: (make("polygamma", ZERO, x),),
        intervals.loggamma, (_GAMMA_POLES, Cut(((-math.inf, 0),))),
        NO_PARITY, ELSEWHERE, ALGEBRAIC, ROUNDED),
    "polygamma": Record(lambda v, n, x: (None, make("polygamma", n + 1, x)),
        None, (_GAMMA_POLES,), NO_PARITY, ELSEWHERE, PLAIN, ROUNDED),
    "softplus": Record(lambda v, x, decay: (sigmoid("logistic", x), None),
        rising("softplus"), _SIGMOID_POLES, NO_PARITY, NOWHERE, SWITCHING, ROUNDED),
    "logistic": Record(lambda v, x, decay: (logistic_slope(x), None),
        rising("logistic"), _SIGMOID_POLES, NO_PARITY, NOWHERE, SWITCHING, ROUNDED),
    # 1 - s for s = logistic(x), with the value taken from x so that it does not cancel.
    "complement": Record(lambda v, s, x, decay: (-ONE, None, None),
        intervals.complement, _SIGMOID_POLES, NO_PARITY, NOWHERE, LINEAR, ROUNDED),
    # exp(-|x|), which only the three above take, and none is differentiated by.
    "decay": Record(None,
        intervals.decay, ENTIRE, NO_PARITY, NOWHERE, PLAIN, ROUNDED),
    "floor": Record(lambda v, x: (None,),
        intervals.floor, (WholeNumbers(),), NO_PARITY, ELSEWHERE, PLAIN, EXACT),
    # One of three branches, by the sign of the first operand.
    "select": Record(None,
        intervals.select, (Point(0),), NO_PARITY, ELSEWHERE, LINEAR, EXACT),
    # The sign of a switch on a whole piece, which balls take from the switch itself.
    "side": Record(lambda v, sign, switch: (None, None),
        intervals.first, ENTIRE, NO_PARITY, ELSEWHERE, PLAIN, EXACT),
    # x, which is real by its formula, as a real number.
    "real": Record(lambda v, x: (ONE,),
        intervals.first, ENTIRE, NO_PARITY, WITH_FIRST, LINEAR, EXACT),
    # x, wherever the second operand is finite.
    "guard": Record(lambda v, x, condition: (ONE, None),
        intervals.first, ENTIRE, NO_PARITY, WITH_FIRST, LINEAR, EXACT),
    # |x| in the survey's formulas, which are only ever bounded.
    "size": Record(None,
        intervals.size, (Point(0),), EVEN, WITH_FIRST, PLAIN, EXACT),
    "sum": Record(None,
        None, ENTIRE, NO_PARITY, ELSEWHERE, LINEAR, ROUNDED),
}
# fmt: on

OPAQUE = Record(None, None, ENTIRE, NO_PARITY, ELSEWHERE, PLAIN, ROUNDED)
"""Of what is no function of its operands' entries, and answers for its own singularities."""
EXACT_OPAQUE = replace(OPAQUE, rounding=Rounding.EXACT)
"""Of a count, a mode or a setting, which perturbed runs must not move."""
RECORDS |= dict.fromkeys(["constant", "float", "pi", "variable", "array", "inverse"], OPAQUE)
RECORDS |= dict.fromkeys(["imag", "unknown"], OPAQUE)
RECORDS["nan"] = Record(None, None, ENTIRE, NO_PARITY, NOWHERE, PLAIN, EXACT)


@dataclass(frozen=True, eq=False)
class Primitive:
    """A function that is declared by its value and its first derivatives."""

    name: str
    value: Callable[..., Any]
    derivative: Callable[..., Node]
    """(its node, the number of an argument) -> the derivative by that."""
    ball: Callable[..., Any] | None
    singular: tuple[Singularity, ...] = ()
    """Those of a user's function are known only from the formula of its derivative."""
    quick: Callable[..., Any] | None = None
    """Arb's value at an exact point, which is faster than mpmath's."""
    is_own: bool = False
    """It is one of verifad's, so its value is right to the last bit."""
    reciprocal: Callable[..., Node] | None = None
    """One over it, as a function that is regular at its poles."""

    @cached_property
    def record(self) -> Record:
        return Record(self._partials, None, self.singular, NO_PARITY, ELSEWHERE, SWITCHING, ROUNDED)

    def _partials(self, v: Node, *args: Node) -> tuple[Node, ...]:
        return tuple(self.derivative(v, by) for by in range(len(args)))


def function_of(node: Node) -> tuple[str, Any]:
    """The operation and its data. A "mirrored" node is the conjugate of such a function."""
    return node.data if node.op == "mirrored" else (node.op, node.data)


def record_of(node: Node) -> Record:
    if node.construct:
        return node.construct.record(node)
    op, data = function_of(node)
    return data.record if op == "primitive" else RECORDS[op]


def name_of(node: Node) -> str:
    op, data = function_of(node)
    return data.name if op == "primitive" else op
