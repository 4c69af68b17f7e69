"""The machine as LLVM code: a loop over instructions, each a loop over vectors.

It depends on the number of limbs alone, so it is built once and runs every model.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir

from verifad.compiler.convolution import convolutions
from verifad.compiler.elementwise import Elementwise
from verifad.compiler.instructions import (
    ELEMENTWISE,
    FIELDS,
    ON_DEMAND,
    ON_ROWS,
    ON_TILES,
    OPERATIONS,
    ROW_FIELDS,
    SEGMENT_REGIONS,
    WIDTH,
)
from verifad.compiler.limbs import (
    Number,
    chosen,
    normalised,
    plus,
    rounded,
)
from verifad.compiler.vectors import INT, VECTOR, Emitter, Vector

SEGMENT = ir.FunctionType(ir.VoidType(), [*[VECTOR.as_pointer()] * 4, INT, INT, INT])
"""(its four regions, count, k, order + 1)"""
_ARGUMENTS = [
    INT.as_pointer(),  # the instructions
    SEGMENT.as_pointer().as_pointer(),  # for each segment its function, or null
    VECTOR.as_pointer(),  # memory
    VECTOR.as_pointer(),  # input, or the table of the arrays that go by rows
    ir.DoubleType().as_pointer(),  # output
    *[INT] * 4,  # tiles, the numbers in a tile's input, the floats in its output, the order
]
_FUNCTION = ir.FunctionType(ir.VoidType(), [INT.as_pointer(), VECTOR.as_pointer()])
"""(instruction, memory)"""


def module(limbs: int, fused: bool, by_rows: bool) -> Any:
    """With the function `run`."""
    return Machine(limbs, fused, by_rows).emitter.module


def function_module(name: str, limbs: int, fused: bool) -> Any:
    """With the function `run`, which does one instruction of those that are compiled on demand."""
    return _Function(name, limbs, fused).emitter.module


def _pairwise(x: list[Vector], y: list[Vector]) -> list[Vector]:
    return [a + b for a, b in zip(x, y, strict=True)]


class _Memory:
    """The operands of one instruction."""

    b: Any
    memory: Any

    def __init__(self, limbs: int, fused: bool, guarded: bool = True) -> None:
        self.emitter = Emitter(fused)
        self.numbers = Elementwise(self.emitter, limbs, guarded)

    def _decode(self, instruction: Any) -> None:
        self.field = {
            name: self.b.load(self.b.gep(instruction, [INT(i)])) for i, name in enumerate(FIELDS)
        }

    def _limbs_at(self, base: Any, index: Any) -> list[Any]:
        count = self.numbers.count
        first = self.b.gep(base, [self.b.mul(index, INT(count))])
        return [self.b.gep(first, [INT(limb)]) for limb in range(count)]

    def _get(self, index: Any, base: Any = None) -> Number:
        places = self._limbs_at(base or self.memory, index)
        return [Vector(self.emitter, self.b.load(place, align=8)) for place in places]

    def _put(self, index: Any, number: Number) -> None:
        places = self._limbs_at(self.memory, self._at("result", index))
        for place, limb in zip(places, number, strict=True):
            self.b.store(limb.value, place, align=8)

    def _at(self, operand: str, index: Any) -> Any:
        return self.b.add(self.field[operand], self.b.mul(index, self.field[f"{operand}_stride"]))

    def _for_each(self, body: Callable[[Any], Any], stop: Any = None) -> None:
        self.emitter.loop(INT(0), stop or self.field["count"], lambda index, _: body(index))

    def _elementwise(self, name: str) -> None:
        def body(i: Any) -> None:
            args = [self._get(self._at(operand, i)) for operand in "abcd"[: ELEMENTWISE[name]]]
            self._put(i, self.numbers.apply(name, *args))

        self._for_each(body)


class _Function(_Memory):
    def __init__(self, name: str, limbs: int, fused: bool) -> None:
        super().__init__(limbs, fused)
        with self.emitter.function("run", _FUNCTION.return_type, _FUNCTION.args) as function:
            self.b, (instruction, self.memory) = self.emitter.builder, function.args
            self._decode(instruction)
            self._elementwise(name)
            self.b.ret_void()


class Machine(_Memory):
    def __init__(self, limbs: int, fused: bool, by_rows: bool) -> None:
        super().__init__(limbs, fused, guarded=not by_rows)
        self._lacking = ON_TILES if by_rows else ON_ROWS
        with self.emitter.function("run", ir.VoidType(), _ARGUMENTS) as function:
            self.b = self.emitter.builder
            self.code, self.segments, self.memory, self.input, self.output = function.args[:5]
            self.tiles, self.input_size, self.output_size, self.order = function.args[5:]
            self.position, self.k, self.tile = (self.b.alloca(INT) for _ in range(3))
            for register, value in ((self.position, 0), (self.k, 0), (self.tile, 0)):
                self.b.store(INT(value), register)
            self._dispatch()

    def _dispatch(self) -> None:
        b = self.b
        fetch, self.stop = b.append_basic_block(), b.append_basic_block()
        b.branch(fetch)
        b.position_at_end(fetch)
        position = b.load(self.position)
        self.instruction = b.gep(self.code, [b.mul(position, INT(len(FIELDS)))])
        b.store(b.add(position, INT(1)), self.position)
        switch = b.switch(b.load(self.instruction), self.stop)
        for number, name in enumerate(OPERATIONS):
            if name in self._lacking:
                switch.add_case(INT(number), fetch)
                continue
            switch.add_case(INT(number), block := b.append_basic_block(name))
            b.position_at_end(block)
            self._decode(self.instruction)
            if name in ON_DEMAND:
                function = b.inttoptr(self.field["d"], _FUNCTION.as_pointer())
                b.call(function, [self.instruction, self.memory])
            elif name in ELEMENTWISE:
                self._elementwise(name)
            else:
                getattr(self, f"_{name}")()
            b.branch(fetch)
        b.position_at_end(self.stop)
        b.ret_void()

    def _round(self) -> None:
        b = self.b
        bits = b.insert_element(
            VECTOR(ir.Undefined), b.sitofp(self.field["d"], VECTOR.element), INT(0)
        )
        unit = (1 - Vector(self.emitter, bits).shuffled([0] * WIDTH)).power_of_two()
        self._for_each(lambda i: self._put(i, rounded(self._get(self._at("a", i)), unit)))

    # Series

    def _term(self, operand: str, entry: Any, order: Any) -> Number:
        terms = self.field["c_stride" if operand == "a" else "d_stride"]
        return self._get(self._at(operand, self.b.add(self.b.mul(entry, terms), order)))

    def _convolve(self, other: str = "b", bounds: tuple[Any, Any] | None = None) -> None:
        b, k, count = self.b, self.b.load(self.k), self.field["count"]

        def side_by_side(start: Any, width: int) -> None:
            entries = [b.add(start, INT(i)) for i in range(width)]
            pairs = [(("a", i), (other, i)) for i in range(width)]
            totals = convolutions(
                self.numbers, pairs, lambda x, j: self._term(x[0], entries[x[1]], j), k, bounds
            )
            for entry, total in zip(entries, totals, strict=True):
                self._put(entry, total)

        width = 1 if bounds else {1: 4, 2: 2}.get(self.numbers.count, 1)
        groups = b.udiv(count, INT(width))
        self._for_each(lambda group: side_by_side(b.mul(group, INT(width)), width), groups)
        if width > 1:
            self.emitter.loop(b.mul(groups, INT(width)), count, lambda i, _: side_by_side(i, 1))

    def _square(self) -> None:
        self._convolve(other="a")

    def _convolve_short(self) -> None:
        b, k = self.b, self.b.load(self.k)
        first = self._larger(INT(1), b.sub(k, self.field["d"]))
        stop = b.sub(k, self._larger(INT(0), b.sub(k, b.add(self.field["c"], INT(1)))))
        self._convolve(bounds=(first, stop))

    def _larger(self, x: Any, y: Any) -> Any:
        return self.b.select(self.b.icmp_signed(">", x, y), x, y)

    def _record(self) -> None:
        b, k = self.b, self.b.load(self.k)
        terms = b.add(self.order, INT(1))
        self._for_each(lambda i: self._put(b.add(b.mul(i, terms), k), self._get(self._at("a", i))))

    def _recall(self) -> None:
        k = self.b.load(self.k)
        self._for_each(lambda i: self._put(i, self._term("a", i, k)))

    # Along an axis

    def _along_axis(self, body: Callable[[Any, Callable[[Any], Any]], None]) -> None:
        """body(the index without the axis, place on the axis -> the index with it)"""
        b, length, inner = self.b, self.field["c"], self.field["d"]

        def at(before: Any, after: Any) -> None:
            start = b.add(b.mul(b.mul(before, length), inner), after)
            body(b.add(b.mul(before, inner), after), lambda j: b.add(start, b.mul(j, inner)))

        self._for_each(lambda before: self._for_each(lambda after: at(before, after), inner))

    def _repeat(self) -> None:
        def body(index: Any, full: Callable[[Any], Any]) -> None:
            number = self._get(self._at("a", index))
            self._for_each(lambda j: self._put(full(j), number), self.field["c"])

        self._along_axis(body)

    def _total(
        self,
        full: Callable[[Any], Any],
        empty: list[Vector],
        term: Callable[[Number, Number], list[Vector]],
        join: Callable[[list[Vector], list[Vector]], list[Vector]],
    ) -> list[Vector]:
        """Of term(weight, value) over an axis, and then over the lanes that hold part of it."""

        def add(j: Any, total: list[Vector]) -> list[Vector]:
            weight, value = self._get(self._at("a", j)), self._get(self._at("b", full(j)))
            return join(total, term(weight, value))

        total = self.emitter.loop(INT(0), self.field["c"], add, empty)
        for turn in (1 << bit for bit in range(WIDTH.bit_length() - 1)):
            # Both lanes of a pair do the very same sum: copies that differed by rounding would
            # drift apart, unchecked by a solve.
            low = [part.shuffled([i & ~turn for i in range(WIDTH)]) for part in total]
            high = [part.shuffled([i | turn for i in range(WIDTH)]) for part in total]
            across = self.b.icmp_signed("<=", self.field["c_stride"], INT(turn))
            total = chosen(Vector(self.emitter, across), join(low, high), total)
        return total

    def _sum(self) -> None:
        """In float64 a sum that is not finite is made again from the finite terms, if any."""
        numbers = self.numbers
        if numbers.count > 1:  # here NaN may mean out of range, so no term can be left out
            product = partial(numbers.apply, "mul")
            self._along_axis(
                lambda i, full: self._put(
                    i, normalised(self._total(full, numbers.zero, product, plus))
                )
            )
            return

        def term(weight: Number, value: Number) -> list[Vector]:
            finite = abs(product := weight[0] * value[0]) < math.inf
            return [finite.choose(product, 0), finite.choose(1, 0)]

        def body(index: Any, full: Callable[[Any], Any]) -> None:
            self._put(index, total := self._total(full, numbers.zero, numbers.mul, plus))
            with self.b.if_then(((abs(total[0]) < math.inf).choose(0, 1) > 0).any(), likely=False):
                rest, count = self._total(full, numbers.zero * 2, term, _pairwise)
                self._put(index, [(count > 0).choose(rest, math.nan)])

        self._along_axis(body)

    def _long_sum(self) -> None:
        numbers = self.numbers
        if numbers.count > 1:
            self._sum()
            return

        def body(index: Any, full: Callable[[Any], Any]) -> None:
            high, low = self._total(full, numbers.zero * 2, numbers.mul, plus)
            self._put(index, [high + low])

        self._along_axis(body)

    def _weigh(self) -> None:
        def body(index: Any, full: Callable[[Any], Any]) -> None:
            [total] = self._total(
                full, self.numbers.zero[:1], lambda w, x: [abs(w[0] * x[0])], plus
            )
            self._put(index, self.numbers.number(total))

        self._along_axis(body)

    # Tiles and control

    def _load(self) -> None:
        start = self.b.mul(self.b.load(self.tile), self.input_size)
        self._for_each(
            lambda i: self._put(i, self._get(self.b.add(start, self._at("a", i)), self.input))
        )

    def _store(self) -> None:
        """The first `c` lanes of each limb, from the float `result` on. The next store covers the
        other lanes."""
        b, lanes = self.b, self.field["c"]
        start = b.add(b.mul(b.load(self.tile), self.output_size), self.field["result"])

        def body(i: Any) -> None:
            for n, limb in enumerate(self._get(self._at("a", i))):
                index = b.mul(b.add(b.mul(i, INT(self.numbers.count)), INT(n)), lanes)
                place = b.bitcast(b.gep(self.output, [b.add(start, index)]), VECTOR.as_pointer())
                b.store(limb.value, place, align=8)

        self._for_each(body)

    def _by_rows(self, transfer: Callable[[Any, list[Any]], None]) -> None:
        """transfer(the index in the operand, the places of its limbs in the rows)"""
        b, limbs, tile = self.b, self.numbers.count, self.b.load(self.tile)
        table = b.bitcast(self.input, INT.as_pointer())
        entry = b.gep(table, [b.mul(self.field["b"], INT(len(ROW_FIELDS)))])
        address, pitch, advance = (b.load(b.gep(entry, [INT(i)])) for i in range(len(ROW_FIELDS)))
        start = b.gep(b.inttoptr(address, ir.DoubleType().as_pointer()), [b.mul(tile, advance)])

        def of_order(k: Any) -> None:
            first = b.add(self.field["b_stride"], b.mul(k, INT(limbs)))
            rows = [b.gep(start, [b.mul(b.add(first, INT(n)), pitch)]) for n in range(limbs)]
            vectors = [b.bitcast(row, VECTOR.as_pointer()) for row in rows]
            self._for_each(
                lambda i: transfer(
                    b.add(b.mul(i, self.field["c"]), k), [b.gep(row, [i]) for row in vectors]
                )
            )

        self._for_each(of_order, self.field["c"])

    def _read(self) -> None:
        def transfer(index: Any, places: list[Any]) -> None:
            self._put(index, [Vector(self.emitter, self.b.load(x, align=8)) for x in places])

        self._by_rows(transfer)

    def _write(self) -> None:
        def transfer(index: Any, places: list[Any]) -> None:
            for place, limb in zip(places, self._get(self._at("a", index)), strict=True):
                self.b.store(limb.value, place, align=8)

        self._by_rows(transfer)

    def _jump_if(self, condition: Any) -> None:
        b = self.b
        b.store(b.select(condition, self.field["result"], b.load(self.position)), self.position)

    def _segment(self) -> None:
        b = self.b
        function = b.load(b.gep(self.segments, [self.field["a"]]))
        with b.if_then(b.icmp_unsigned("!=", b.ptrtoint(function, INT), INT(0))):
            regions = [b.gep(self.memory, [self.field[name]]) for name in SEGMENT_REGIONS]
            terms = b.add(self.order, INT(1))
            b.call(function, [*regions, self.field["count"], b.load(self.k), terms])
            b.store(b.add(b.load(self.position), self.field["result"]), self.position)

    def _first_order(self) -> None:
        self.b.store(INT(1), self.k)

    def _next_order(self) -> None:
        k = self.b.add(self.b.load(self.k), INT(1))
        self.b.store(k, self.k)
        self._jump_if(self.b.icmp_signed("<=", k, self.order))

    def _jump_unless(self) -> None:
        self._jump_if(self._get(self.field["a"])[0].equals(0).any())

    def _next_tile(self) -> None:
        b = self.b
        tile = b.add(b.load(self.tile), INT(1))
        for register, value in ((self.position, INT(0)), (self.k, INT(0)), (self.tile, tile)):
            b.store(value, register)
        b.cbranch(b.icmp_signed("<", tile, self.tiles), again := b.append_basic_block(), self.stop)
        b.position_at_end(again)
