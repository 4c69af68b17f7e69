"""The value of an elementary node, from those of its operands."""

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import numpy as np
from mpmath.libmp import NoConvergence

from verifad.arithmetic import FLOAT64, Arithmetic, Array, each, mp_with
from verifad.arithmetic.base import MPFR_EXPONENT
from verifad.arithmetic.mp import by_arb
from verifad.errors import ComputationError, FloatOnlyError
from verifad.evaluation.interpolation import FEWEST, curve_of, in_float64, interpolated
from verifad.expression.graph import Abscissa, Node, make
from verifad.expression.operations import Primitive, function_of
from verifad.expression.signals import WATCHED

_OPERATORS = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "neg": operator.neg}
_SPECIAL = frozenset({"erf", "erfc", "loggamma", "polygamma"})
_CANCELLING = 4  # An interpolated value then has an error of a few units of its last place.
# A smaller value of a primitive becomes this small, so that in a wide range a 0 is a true one.
_LEAST_EXPONENT = 2 - MPFR_EXPONENT
_KEPT_VALUES = 8192
_FLOAT_MANTISSA = range(33, 54)  # One float64 in a million has fewer bits, up to its last 1.
_LONG_MANTISSA = 80  # With so many bits, hardly any value ends in enough zeros to look like one.


def operation(arithmetic: Arithmetic, node: Node) -> Callable[..., Array]:
    if arithmetic is FLOAT64 and is_special(node):
        return partial(_special_in_float64, node)
    return one_by_one(arithmetic, node)


def is_special(node: Node) -> bool:
    """Whether it is one of verifad's functions that only the libraries of many digits have."""
    name, data = function_of(node)
    return data.is_own if name == "primitive" else name in _SPECIAL


def _special_in_float64(node: Node, *operands: Array) -> Array:
    """Many values of a function of one operand are interpolated."""
    exact = one_by_one(FLOAT64, node)
    varying = [number for number, x in enumerate(operands) if x.size > 1]
    if len(varying) != 1 or operands[varying[0]].size < FEWEST:
        return exact(*operands)
    others = [x.item() for x in operands if x.size == 1]
    if any(map(FLOAT64.is_complex, operands)) or not np.isfinite(others).all():
        return exact(*operands)
    x = operands[varying[0]].ravel()
    curve = curve_of(node, varying[0], [Fraction(x) for x in others], one_by_one)
    [values], left = interpolated(curve, x[None], in_float64, _CANCELLING)
    distinct, places = np.unique(x[left], return_inverse=True)
    if left.size:
        values[left] = exact(*(distinct if y.size > 1 else y.ravel() for y in operands))[places]
    return values.reshape(np.broadcast_shapes(*(y.shape for y in operands)))


def one_by_one(arithmetic: Arithmetic, node: Node) -> Callable[..., Array]:
    """Like `operation`, with each entry computed for itself."""
    match node.op:
        case "add" | "sub" | "mul" | "neg":
            return _OPERATORS[node.op]  # type: ignore[return-value]
        case "div":
            return operator.truediv if arithmetic.native else arithmetic.divide
        case "constant" | "float":
            return lambda: arithmetic.array([node.data])
        case "pi" | "nan":
            return lambda: np.array([getattr(arithmetic, node.op)()], dtype=arithmetic.dtype)
        case "real" if arithmetic.rigorous and _is_in_an_integral(node):
            return operator.pos  # the boxes around the range are complex
        case "decay" | "logistic" | "complement" | "softplus" | "real" | "floor":
            return getattr(arithmetic, node.op)
        case "guard" if node.data == "nearby" and arithmetic.rigorous:
            return lambda x, _: arithmetic.balls.widened(x)
        case "guard" if node.data == WATCHED:
            return lambda x, _: x
        case "guard":
            nan = arithmetic.nans()
            return lambda x, witness: np.where(arithmetic.finite(witness), x, nan)
        case "side":
            return partial(_side, arithmetic)
        case "select":
            return arithmetic.by_sign
        case "primitive":
            return partial(_primitive, arithmetic, node.data)
        case "mirrored":
            plain = operation(arithmetic, make(node.data[0], *node.args, data=node.data[1]))
            return lambda *args: arithmetic.conjugate(plain(*map(arithmetic.conjugate, args)))
    return partial(arithmetic.call, node.op)


def _is_in_an_integral(node: Node) -> bool:
    return any(isinstance(x.data, Abscissa) and not x.data.counts for x in node.free)


def _side(arithmetic: Arithmetic, sign: Array, switch: Array) -> Array:
    if arithmetic.rigorous:  # the sign is NaN unless it is proven for the whole piece
        own = arithmetic.by_sign(switch, *arithmetic.array([[-1], [0], [1]]))
        return np.where(arithmetic.finite(sign), sign, own)
    return np.broadcast_arrays(sign, switch)[0]


def _is_from_floats(primitive: Primitive, context: Any, arguments: Any, result: Any) -> bool:
    """Whether it is a float, or one that was only wrapped. That has a short mantissa although the
    argument's is long, and is no constant of the formula."""
    if not isinstance(result, int | context.mpf | context.mpc):
        return True
    if context.prec < _LONG_MANTISSA or not _has_a_floats_bits(result):
        return False
    x, *others = arguments
    nearby = primitive.value(context, x * (1 - context.pi / 1000) or context.pi / 1000, *others)
    return bool(nearby != result) and _has_a_floats_bits(nearby)


def _has_a_floats_bits(value: Any) -> bool:
    return hasattr(value, "_mpf_") and value._mpf_[3] in _FLOAT_MANTISSA


def primitive_value(primitive: Primitive, context: Any, *arguments: Any) -> Any:
    """From and to the numbers of an mpmath context."""
    if primitive.quick and (result := by_arb(primitive.quick, context, *arguments)) is not None:
        return result
    try:
        return primitive.value(context, *arguments)
    except NoConvergence:
        shown = ", ".join(context.nstr(x, 6) for x in (*arguments[1:], arguments[0]))
        raise ComputationError(f"mpmath does not converge for {primitive.name}({shown})") from None


@lru_cache(maxsize=_KEPT_VALUES, typed=True)
def _own_value(primitive: Primitive, context: Any, bits: int, *arguments: Any) -> Any:
    """The runs of one request, and repeated requests, ask for many values again."""
    return primitive_value(primitive, context, *arguments)


def _primitive(arithmetic: Arithmetic, primitive: Primitive, *args: Array) -> Array:
    if arithmetic.rigorous:
        if primitive.ball is None:
            raise ComputationError(
                f"cannot prove anything about {primitive.name}: it has no ball rule"
            )
        return arithmetic.balls.call_rule(primitive.ball, *args)
    in_mpmath = mp_with(arithmetic.bits)
    context = in_mpmath.context

    def value(*arguments: Any) -> Any:
        if primitive.is_own:
            result = _own_value(primitive, context, context.prec, *arguments)
        else:
            result = primitive_value(primitive, context, *arguments)
        if not arithmetic.native and result and context.mag(result) < _LEAST_EXPONENT:
            return context.sign(result) * context.ldexp(1, _LEAST_EXPONENT)
        if primitive.is_own or arithmetic.bits <= 53:
            return result
        if _is_from_floats(primitive, context, arguments, result):
            kind = "float" if isinstance(result, context.mpf) else type(result).__name__
            raise FloatOnlyError(
                f"the value of {primitive.name} is a {kind} from outside the "
                "context it was given, so it has no more than 16 digits"
            )
        return result

    given = (each(in_mpmath.scalar, arithmetic.to_mpfr(x)) for x in args)
    return arithmetic.convert(in_mpmath.apply(value, *given), in_mpmath)
