"""One pass over a scalar formula at many points: its values and series, in any number of limbs.

A pass either perturbs every number that it rounds, or watches that none nears the end of the range.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import Array
from verifad.arithmetic.exact import ComplexFraction
from verifad.compiler.assembly import Assembler, Code
from verifad.compiler.complexes import ComplexSymbolic, Pair, UnsupportedError
from verifad.compiler.instructions import ELEMENTWISE, ON_DEMAND, WIDTH, Shape, Slot
from verifad.compiler.lowering import COMPOSED, site_factor
from verifad.compiler.orders import Current, OrderLoop
from verifad.compiler.rows import POINTS, RowKernel, limbs_of_fraction
from verifad.compiler.special import special_rows
from verifad.compiler.trigonometry import PI
from verifad.constructs.roots.system import System, roots
from verifad.evaluation.elementary import is_special, operation
from verifad.evaluation.perturbation import is_rounded
from verifad.expression.gradient import inverse
from verifad.expression.graph import ZERO, Node, topological, variable
from verifad.expression.operations import function_of
from verifad.expression.substitution import substitute
from verifad.roots.linear import invert
from verifad.series.sweep import Steps
from verifad.series.tape import Combine, Select, Tape

MOVE = "move"
"""The input with the relative size of a perturbation."""
_RECIPROCALS = "reciprocals"
_ROUNDING = frozenset(
    {"add", "sub", "mul", "div", "sqrt", "exp", "expm1", "log", "log1p", *ON_DEMAND}
)
_STEEP = frozenset({"exp", "pow"})  # These can fall to 0 from an ordinary operand.
_NATIVE = frozenset({"constant", "float", "pi", "nan", "real", "inverse", *COMPOSED})
_WATCHED = ELEMENTWISE["watch"] - 1  # by one instruction
_MOST_STAGES = 24  # Each starts from the inputs again, and costs a call from Python.


@dataclass(frozen=True, eq=False)
class Formula:
    """What a pass computes."""

    tape: Tape
    values: tuple[Node, ...]
    """Those that are wanted besides the series of the tape's outputs."""
    inputs: frozenset[Node]
    systems: Sequence[System]
    """Their roots are given too, in float64."""
    varying: frozenset[Node]
    """The inputs that differ from point to point."""
    turning: frozenset[Node]
    """Those whose slopes do."""
    complex_inputs: frozenset[Node]
    has_orders: bool
    """False for order 0."""

    def varies(self, node: Node) -> bool:
        return not self.varying.isdisjoint(node.free)

    def is_complex(self, node: Node) -> bool:
        return node.is_complex or not self.complex_inputs.isdisjoint(node.free)


class Rows(NamedTuple):
    """The first axis of a complex array holds the two parts, and that of a real one has one."""

    series: Sequence[Array]
    """By (part, output and order, limb, point)."""
    values: Sequence[Array]
    """By (part, value, limb, point)."""
    is_extreme: Array
    """By point, whether a number was near the end of the range; all False if perturbed."""


class Pass:
    """It takes so many `newton_steps` from the given roots."""

    def __init__(self, formula: Formula, is_perturbed: bool, newton_steps: int) -> None:
        self.formula, self.is_perturbed = formula, is_perturbed
        self.given = {x: x for x in formula.inputs}
        """By node, the key of its rows."""
        self.aliases: dict[Node, Node] = {}
        for system in formula.systems:
            self._add_roots(system, newton_steps)
        tape = formula.tape
        wanted = [*tape.outputs, *formula.values, *tape.values_needed()]
        nodes = topological(wanted, self.given, self.operands)
        self._stages = self._special_stages(nodes)
        self.has_special = bool(self._stages)
        self.given |= {node: node for stage in self._stages for node in stage}
        self.series_parts = 1 + any(map(formula.is_complex, [*tape.outputs, *formula.inputs]))
        self.value_parts = 1 + any(map(formula.is_complex, formula.values))
        self._codes = [_Lowering(self).operands(stage) for stage in self._stages]
        self._codes.append(_Lowering(self).results())
        self.size = len(self._codes[-1].instructions)
        self._kernels: dict[int, list[RowKernel]] = {}

    def operands(self, node: Node) -> Sequence[Node]:
        return (self.aliases[node],) if node in self.aliases else node.args

    def _add_roots(self, system: System, newton_steps: int) -> None:
        y = [variable("guess") for _ in system.unknowns]
        self.given |= dict(zip(y, roots(system), strict=True))
        for _ in range(newton_steps):
            at_y = dict(zip(system.unknowns, y, strict=True))
            both = substitute([*system.residuals, *system.jacobian], at_y)
            residuals, rows = both[: len(y)], inverse(both[len(y) :])
            steps = (sum(map(Node.__mul__, row, residuals), ZERO) for row in rows)
            y = [old - step for old, step in zip(y, steps, strict=True)]
        self.aliases |= dict(zip(roots(system), y, strict=True))

    def _special_stages(self, nodes: list[Node]) -> list[list[Node]]:
        """The special functions. Those of one stage need only those of the earlier ones."""
        stages: list[list[Node]] = []
        depths = dict.fromkeys(self.given, 0)
        for node in nodes:
            depths[node] = max((depths[x] for x in self.operands(node)), default=0)
            name = function_of(node)[0]
            if node in self.aliases or name in _NATIVE or name in ELEMENTWISE:
                continue
            if not is_special(node) or depths[node] >= _MOST_STAGES:
                raise UnsupportedError
            if depths[node] == len(stages):
                stages.append([])
            stages[depths[node]].append(node)
            depths[node] += 1
        return stages

    def run(
        self,
        given: Mapping[Hashable, Array],
        limbs: int,
        points: int,
        order: int,
        series: Sequence[Array] | None = None,
    ) -> Rows:
        """`given` has the rows by (node, part) and by (node, "slope"), and those of MOVE. The
        `series` go to these arrays, if there are any."""
        if limbs not in self._kernels:
            self._kernels[limbs] = [RowKernel(code, limbs) for code in self._codes]
        *stages, last = self._kernels[limbs]
        arrays: dict[Hashable, Array] = {**given, _RECIPROCALS: _reciprocals(order, limbs)}
        for nodes, kernel, code in zip(self._stages, stages, self._codes, strict=False):
            for key, (shape, _) in code.rows.items():
                arrays[key] = np.empty((limbs, points if shape.axes else WIDTH))
            kernel.run(arrays, points)
            for node in nodes:
                keys = ([("operand", x, part) for part in range(2)] for x in node.args)
                operands = [[arrays[key] for key in own if key in code.rows] for own in keys]
                parts = special_rows(node, operands)
                arrays |= {(node, part): rows for part, rows in enumerate(parts)}
        if series is None:
            rows = len(self.formula.tape.outputs) * (order + 1)
            series = list(np.empty((self.series_parts, rows, limbs, points)))
        values = np.empty((self.value_parts, len(self.formula.values), limbs, points))
        arrays["extreme"] = extreme = np.zeros((limbs, points))
        for name, tables in (("series", series), ("values", list(values))):
            arrays |= {(name, part): x.reshape(-1, x.shape[-1]) for part, x in enumerate(tables)}
        last.run(arrays, points, order)
        return Rows(series, list(values), extreme[0] != 0)


@lru_cache(maxsize=32)
def _reciprocals(order: int, limbs: int) -> Array:
    """1 / k for each order from 1 on, as rows."""
    numbers = [limbs_of_fraction(Fraction(1, max(k, 1)), limbs) for k in range(order + 1)]
    return np.reshape(numbers, (-1, 1)).repeat(WIDTH, 1)


class _Altering(ComplexSymbolic):
    """It perturbs, or else watches, the result of each instruction that rounds."""

    def __init__(self, assembler: Assembler, is_perturbed: bool) -> None:
        super().__init__(assembler)
        self._is_perturbed, self._is_active = is_perturbed, True
        self._altered: dict[Slot, Slot] = {}
        self._extreme, self._watched = assembler.constant(0.0), list[Slot]()

    @property
    def extreme(self) -> Slot:
        """1 where a number has been near the end of the range."""
        if self._watched:
            watched, self._watched = (self._watched * _WATCHED)[:_WATCHED], []
            self._extreme = self.assembler.emit("watch", self._extreme, *watched)
        return self._extreme

    @extreme.setter
    def extreme(self, slot: Slot) -> None:
        self._extreme = slot

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For code that counts and compares, which must be exact."""
        before, self._is_active = self._is_active, False
        yield
        self._is_active = before

    def emit_real(self, operation: str, *operands: Any, detail: Any = None) -> Slot:
        if not (self._is_active and operation in _ROUNDING):
            return super().emit_real(operation, *operands, detail=detail)
        if operation in ("sin", "cos"):  # Reducing the argument rounds, even if that is exact.
            operands = (self.perturbed(operands[0]),)
        slot = super().emit_real(operation, *operands, detail=detail)
        if slot not in self._altered:
            self._altered[slot] = self.altered(slot, operation in _STEEP)
        return self._altered[slot]

    def altered(self, value: Any, is_steep: bool = False) -> Any:
        self.watch(value, is_steep)
        return self.perturbed(value)

    def perturbed(self, value: Any) -> Any:
        if not self._is_perturbed:
            return value
        if isinstance(value, Pair):
            return Pair(self.perturbed(value.real), self.perturbed(value.imag))
        assembler = self.assembler
        own = assembler.constant(site_factor(assembler.size))
        size = assembler.emit("mul", assembler.input(MOVE, Shape()), own)
        return assembler.emit("perturb", value, size)

    def watch(self, value: Any, is_steep: bool = False) -> None:
        if self._is_perturbed:
            return
        for slot in (value.real, value.imag) if isinstance(value, Pair) else (value,):
            self._watched.append(slot)
            if len(self._watched) == _WATCHED:
                self._extreme = self.extreme
        if is_steep:
            with self.paused():
                self.extreme = self.emit("where", self.emit("equal", value, 0), 1, self.extreme)


class _Lowering(OrderLoop):
    symbolic: _Altering

    def __init__(self, of: Pass) -> None:
        super().__init__(of.formula.tape, _Altering(Assembler(), of.is_perturbed))
        self._pass, self._formula = of, of.formula
        self._slots: dict[Node, Any] = {}
        self._inverses: dict[tuple[Node, ...], Array] = {}
        self._varying_rows: set[int] = set()

    def operands(self, nodes: list[Node]) -> Code:
        outputs: dict[Hashable, list[Slot]] = {}
        for x in (x for node in nodes for x in node.args):
            value = self._value(x)[0]
            parts = (value.real, value.imag) if isinstance(value, Pair) else (value,)
            outputs |= {("operand", x, part): [slot] for part, slot in enumerate(parts)}
        return self.assembler.finish(outputs)

    def results(self) -> Code:
        symbolic, tape, of = self.symbolic, self.tape, self._pass
        for node in (*tape.outputs, *self._formula.values, *tape.values_needed()):
            self._value(node)
        self._find_varying_rows()
        firsts = [self._value(node)[0] for node in tape.outputs]
        if of.series_parts == 2:
            firsts = list(map(symbolic.pair, firsts))
        series = [
            self.series(node, first, POINTS.axes)
            for node, first in zip(tape.outputs, firsts, strict=True)
        ]
        symbolic.extreme = self._extreme = self.assembler.variable(symbolic.extreme, POINTS)
        if self._formula.has_orders:
            with symbolic.paused():
                self.run()
        outputs: dict[Hashable, list[Slot]] = {"extreme": [self._extreme]}
        values = [self._value(node)[0] for node in self._formula.values]
        for name, group, count in (
            ("series", series, of.series_parts),
            ("values", values, of.value_parts),
        ):
            for part, attribute in enumerate(("real", "imag")[:count] if group else ()):
                slots = (getattr(symbolic.pair(x), attribute) for x in group)
                outputs[name, part] = [self.assembler.spread(x, POINTS.axes) for x in slots]
        return self.assembler.finish(outputs)

    # Values

    def _value(self, node: Node) -> Array:
        of = self._pass
        for x in topological(
            [node], self._slots, lambda x: () if x in of.given else of.operands(x)
        ):
            self._slots[x] = self._lowered(x)
        return self.symbolic.array([self._slots[node]])

    def _lowered(self, node: Node) -> Any:
        symbolic = self.symbolic
        if node in self._pass.given:
            return self._given(self._pass.given[node])
        operands = [self._slots[x] for x in self._pass.operands(node)]
        if node in self._pass.aliases:
            return operands[0]
        if node.op in ("constant", "float", "pi"):
            value = self._constant(PI if node.op == "pi" else node.data)
            if is_rounded(node):
                return symbolic.altered(value)
            symbolic.watch(value)
            return value
        if node.op == "inverse":
            if node.args not in self._inverses:
                matrix = symbolic.array(operands).reshape(1, math.isqrt(len(operands)), -1)
                with symbolic.paused():
                    self._inverses[node.args] = invert(symbolic, matrix)[0][0]
            return symbolic.altered(self._inverses[node.args][node.data])
        return operation(symbolic, node)(*(symbolic.array([x]) for x in operands))[0]

    def _constant(self, number: Any) -> Any:
        if isinstance(number, ComplexFraction):
            return Pair(self._constant(number.real), self._constant(number.imag))
        return self.assembler.constant(Fraction(number))

    def _given(self, node: Node) -> Any:
        shape = POINTS if self._formula.varies(node) else Shape()
        value: Any = self.assembler.input((node, 0), shape)
        if self._formula.is_complex(node):
            value = Pair(value, self.assembler.input((node, 1), shape))
        if node.op == "variable":
            self.symbolic.watch(value)
            return value
        return self.symbolic.altered(value, is_steep=not node.construct)

    # Series

    def _find_varying_rows(self) -> None:
        """A linear function of the inputs has the same coefficients at all points."""
        tape, varies, rows = self.tape, self._formula.varies, self._varying_rows
        rows |= {tape.rows[x].row for x in self._formula.turning if x in tape.rows}
        before = None
        while len(rows) != before:
            before = len(rows)
            rows |= {h.row for h in tape.convolutions if h.x in rows or h.y in rows}
            for step in tape.steps:
                if isinstance(step, Combine):
                    factors = [step.divisor, *(factor for factor, _ in step.terms)]
                    sources = [row for _, row in step.terms]
                else:
                    assert isinstance(step, Select)
                    factors, sources = [step.switch], [x.row for x in step.branches if x]
                if any(map(varies, factors)) or not rows.isdisjoint(sources):
                    rows.add(step.row)

    def axes(self, row: int) -> tuple[int, ...]:
        return POINTS.axes if row in self._varying_rows else ()

    def blank(self, row: int | None) -> Any:
        is_complex = row is not None and self._formula.is_complex(self.tape.owners[row])
        return self.symbolic.pair(self.zero) if is_complex else self.zero

    def slope(self, variable: Node) -> Slot:
        shape = POINTS if variable in self._formula.turning else Shape()
        return self.assembler.input((variable, "slope"), shape)

    def reciprocal(self, k: Array) -> Array:
        """A division in limbs would hold up every tile at every order."""
        series = self.assembler.input(_RECIPROCALS, Shape(series=True))
        return self.symbolic.array([self.assembler.emit("recall", series)])

    def advance(self, current: Current) -> None:
        symbolic = self.symbolic

        def divide(x: Array, y: Array) -> Array:
            symbolic.watch(x[0])
            return x * (1 / y)  # The reciprocal is computed once, outside the loop.

        steps = Steps(self.tape, symbolic, self._value, NotImplemented, divide)
        steps.rounded = lambda row, term: symbolic.array([symbolic.perturbed(term[0])])
        steps.run(current)
        sums = {convolution.row for convolution in self.tape.convolutions}
        for row, term in current.items():
            if term is not None and row not in sums:
                symbolic.watch(term[0])
        if symbolic.extreme is not self._extreme:
            self.assembler.assign(self._extreme, symbolic.extreme)
