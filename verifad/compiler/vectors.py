"""LLVM vectors of float64 with Python's operators, so that formulas read as formulas.

No operation has a fast-math flag: limb arithmetic depends on every single rounding.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from verifad.compiler.instructions import WIDTH

VECTOR, INT = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(64)
_INTEGERS = ir.VectorType(INT, WIDTH)
_BIAS, _FRACTION_BITS = 1023, 52
_RANDOM_BITS = 24
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_WHOLE = 2.0**52  # From here on every float64 is a whole number.


class Emitter:
    """Where instructions go. `fused` says whether the processor has a fused multiply-add."""

    def __init__(self, fused: bool) -> None:
        self.module, self.fused = ir.Module(), fused
        self.builder: Any = None

    def vector(self, value: "Vector | float") -> "Vector":
        if isinstance(value, Vector):
            return value
        return Vector(self, ir.Constant(VECTOR, [float(value)] * WIDTH))

    def intrinsic(self, name: str, result: Any, *args: Any) -> Any:
        function = self.module.globals.get(name) or ir.Function(
            self.module, ir.FunctionType(result, [arg.type for arg in args]), name
        )
        return self.builder.call(function, args)

    def math(self, name: str, *args: "Vector | float") -> "Vector":
        values = [self.vector(arg).value for arg in args]
        return Vector(self, self.intrinsic(f"llvm.{name}.v{WIDTH}f64", VECTOR, *values))

    @contextmanager
    def function(self, name: str, result: Any, arguments: Sequence[Any]) -> Iterator[Any]:
        function, outer = (
            ir.Function(self.module, ir.FunctionType(result, arguments), name),
            self.builder,
        )
        function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(function.append_basic_block())
        yield function
        self.builder = outer

    def subroutine(
        self,
        name: str,
        body: Callable[[list["Vector"]], list["Vector"]],
        args: list["Vector"],
        results: int,
    ) -> list["Vector"]:
        """A call in place of a copy of the body, which keeps the time to compile short."""
        if name not in self.module.globals:
            packed = ir.LiteralStructType([VECTOR] * results)
            with self.function(name, packed, [VECTOR] * len(args)) as function:
                function.linkage, function.calling_convention = "internal", "fastcc"
                function.attributes.add("noinline")
                result = ir.Constant(packed, ir.Undefined)
                for index, part in enumerate(body([Vector(self, arg) for arg in function.args])):
                    result = self.builder.insert_value(result, part.value, index)
                self.builder.ret(result)
        result = self.builder.call(self.module.globals[name], [arg.value for arg in args])
        return [Vector(self, self.builder.extract_value(result, i)) for i in range(results)]

    def loop(
        self, start: Any, stop: Any, body: Callable[..., Any], carried: Sequence["Vector"] = ()
    ) -> list["Vector"]:
        """for i in range(start, stop): carried = body(i, carried)"""
        builder = self.builder
        before, test, inside, after = builder.block, *(builder.append_basic_block() for _ in "123")
        builder.branch(test)
        builder.position_at_end(test)
        index, *phis = [builder.phi(kind) for kind in (INT, *[VECTOR] * len(carried))]
        builder.cbranch(builder.icmp_signed("<", index, stop), inside, after)
        builder.position_at_end(inside)
        current = [Vector(self, phi) for phi in phis]
        following = [vector.value for vector in body(index, current) or ()]
        firsts, nexts = (
            [start, *(v.value for v in carried)],
            [builder.add(index, INT(1)), *following],
        )
        for phi, first, then in zip([index, *phis], firsts, nexts, strict=True):
            phi.add_incoming(first, before)
            phi.add_incoming(then, builder.block)
        builder.branch(test)
        builder.position_at_end(after)
        return current


def _binary(name: str, *leading: str, reflected: bool = False) -> Callable[[Any, Any], "Vector"]:
    def method(self: "Vector", other: "Vector | float") -> "Vector":
        a, b = self.value, self.emitter.vector(other).value
        operands = (b, a) if reflected else (a, b)
        return Vector(self.emitter, getattr(self.emitter.builder, name)(*leading, *operands))

    return method


class Vector:
    """Numbers, or the mask that a comparison gives. A comparison with NaN is false."""

    def __init__(self, emitter: Emitter, value: Any) -> None:
        self.emitter, self.value = emitter, value

    __add__, __radd__ = _binary("fadd"), _binary("fadd", reflected=True)
    __sub__, __rsub__ = _binary("fsub"), _binary("fsub", reflected=True)
    __mul__, __rmul__ = _binary("fmul"), _binary("fmul", reflected=True)
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", reflected=True)
    __lt__, __gt__ = _binary("fcmp_ordered", "<"), _binary("fcmp_ordered", ">")
    equals, differs = _binary("fcmp_ordered", "=="), _binary("fcmp_ordered", "!=")
    __and__, __or__ = _binary("and_"), _binary("or_")

    def __neg__(self) -> "Vector":
        return Vector(self.emitter, self.emitter.builder.fneg(self.value))

    def __abs__(self) -> "Vector":
        return self.emitter.math("fabs", self)

    def choose(self, a: "Vector | float", b: "Vector | float") -> "Vector":
        """a where this mask is set, else b."""
        a, b = self.emitter.vector(a), self.emitter.vector(b)
        return Vector(self.emitter, self.emitter.builder.select(self.value, a.value, b.value))

    def clipped(self, low: float, high: float) -> "Vector":
        return (self < low).choose(low, (self > high).choose(high, self))

    def shuffled(self, lanes: Sequence[int]) -> "Vector":
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(lanes))
        return Vector(
            self.emitter, self.emitter.builder.shuffle_vector(self.value, self.value, order)
        )

    def rounded(self) -> "Vector":
        """The nearest integer, for sizes below 2**51."""
        return (self + _ROUNDER) - _ROUNDER

    def floor(self) -> "Vector":
        """LLVM's own would call a library on an old processor."""
        size = (abs(self) + _WHOLE) - _WHOLE
        nearest = (self < 0).choose(-size, size)
        return (abs(self) < _WHOLE).choose((nearest > self).choose(nearest - 1, nearest), self)

    def is_odd(self) -> "Vector":
        """For a whole number."""
        return self.differs(2 * (self * 0.5).floor())

    def any(self) -> Any:
        """Whether this mask is set in any lane, as one bit."""
        builder, bits = self.emitter.builder, ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(self.value, bits), bits(0))

    def scrambled(self) -> "Vector":
        """A number from -1 to 1 made of the last bits, which are as good as random."""
        builder = self.emitter.builder
        mask = ir.Constant(_INTEGERS, [2**_RANDOM_BITS - 1] * WIDTH)
        last = builder.and_(builder.bitcast(self.value, _INTEGERS), mask)
        base = 2.0 ** (_FRACTION_BITS + 1 - _RANDOM_BITS)  # where those bits count from 0 to 2
        placed = builder.or_(last, builder.bitcast(self.emitter.vector(base).value, _INTEGERS))
        return Vector(self.emitter, builder.bitcast(placed, VECTOR)) - (base + 1)

    def flipped(self, pattern: "Vector", mask: int) -> "Vector":
        """With each bit of the mask flipped where it is set in `pattern`."""
        builder = self.emitter.builder
        own, other = (builder.bitcast(v.value, _INTEGERS) for v in (self, pattern))
        last = builder.and_(other, ir.Constant(_INTEGERS, [mask] * WIDTH))
        return Vector(self.emitter, builder.bitcast(builder.xor(own, last), VECTOR))

    def power_of_two(self) -> "Vector":
        """2**self for an integer from -1022 to 1023."""
        builder = self.emitter.builder
        biased = builder.bitcast((self + (_ROUNDER + _BIAS)).value, _INTEGERS)
        shifted = builder.shl(biased, ir.Constant(_INTEGERS, [_FRACTION_BITS] * WIDTH))
        return Vector(self.emitter, builder.bitcast(shifted, VECTOR))

    def mantissa(self) -> "Vector":
        """From 1 to 2, for a positive normal number."""
        builder = self.emitter.builder
        mask = ir.Constant(_INTEGERS, [2**_FRACTION_BITS - 1] * WIDTH)
        fraction = builder.and_(builder.bitcast(self.value, _INTEGERS), mask)
        one = builder.bitcast(self.emitter.vector(1).value, _INTEGERS)
        return Vector(self.emitter, builder.bitcast(builder.or_(fraction, one), VECTOR))

    def exponent(self) -> "Vector":
        """floor(log2 self) for a positive normal number."""
        builder = self.emitter.builder
        bits = builder.bitcast(self.value, _INTEGERS)
        field = builder.lshr(bits, ir.Constant(_INTEGERS, [_FRACTION_BITS] * WIDTH))
        rounder = builder.bitcast(self.emitter.vector(_ROUNDER).value, _INTEGERS)
        biased = Vector(self.emitter, builder.bitcast(builder.or_(field, rounder), VECTOR))
        return biased - (_ROUNDER + _BIAS)
