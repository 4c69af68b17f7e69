"""The witness's values: a graph in mpmath, with each construct taken by its definition.

A marked function comes from the witness's own tables, and not from the formula that tracing made.
An integral is a Gauss-Legendre sum between the limits that the user wrote, and a gradient a central
difference. A solution starts at the engine's, which says which one is meant, and is then corrected
by Newton's method on differences of the equations or of the objective.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import mpmath
import numpy as np
from mpmath.libmp import NoConvergence

from verifad.arithmetic.exact import ComplexFraction, exact
from verifad.constructs.roots.system import System, roots
from verifad.engine.batches import Engine
from verifad.engine.execution import with_bits
from verifad.engine.plan import Graph
from verifad.engine.request import Request
from verifad.errors import VerifadError
from verifad.expression.arrays import WHOLE_ARRAY
from verifad.expression.graph import Node
from verifad.expression.marks import Definition
from verifad.matrices.general_spectra import Realness
from verifad.matrices.operations import Table
from verifad.verification import array_definitions, definitions
from verifad.verification.array_definitions import flat
from verifad.verification.definitions import DEFINITIONS
from verifad.verification.methods import METHODS, Task
from verifad.verification.ranges import Ranges
from verifad.verification.reading import Body, Reading, Step, variables_of

UNCHECKED = "not the large arrays"
_ENGINE_WORK = 3000  # operations that take about as long as asking the engine
_JACOBIAN_BITS, _STEP_BITS = 24, 16
_TINIEST_BITS = 2000
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}
_TOTAL = _ARITHMETIC.keys() - {"div"}  # These never fail, so NumPy can loop over the entries.
_OF_WHOLE_ARRAYS = frozenset({"array", "sum", "array call", "entry", "entries"})
_WITH_BODY = frozenset({"definition", "root", "method"})


class OverworkedError(Exception):
    """The budget is spent."""


@lru_cache(maxsize=64)
def _graph(outputs: tuple[Node, ...], inputs: tuple[Node, ...]) -> Graph:
    return Graph({str(number): x for number, x in enumerate(inputs)}, outputs)


def _exact(x: Any) -> Any:
    if hasattr(x, "_mpc_"):
        return ComplexFraction(_exact(x.real), _exact(x.imag))
    sign, mantissa, exponent, _ = x._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** exponent


def _rough_solution(mp: Any, columns: list[list[Any]], right: list[Any]) -> list[Any]:
    """A correction needs few digits, so float64 will do, once the right side is in its range."""
    unit = max(map(abs, right)) or mp.one
    matrix, scaled = np.array(columns, dtype=complex).T, np.array(right) / unit
    solution = np.real_if_close(np.linalg.solve(matrix, scaled.astype(complex)), 1e-300)
    return [unit * x for x in solution.tolist()]


class Interpreter:
    """A value that cannot be had is NaN, as it may lie in a branch that is not taken."""

    def __init__(
        self, reading: Reading, budget: int, edges: Mapping[Any, Any], spare_bits: int = 0
    ) -> None:
        """`edges` are places at which to start panels, by the code of an integrand."""
        self.mp, self._reading = mpmath.MPContext(), reading
        self.work, self._budget, self._edges = 0, budget, edges
        self._spare_bits = spare_bits
        self.checked: set[str] = set()
        self._known: dict[Any, Any] = {}

    def values(self, outputs: Sequence[Node], inputs: Mapping[Node, Any], bits: int) -> list[Any]:
        """To about `bits`, unless terms cancel."""
        self.mp.prec = 2 * bits + 32 + self._spare_bits
        known = {node: self.number(x) for node, x in inputs.items()}
        self._run(self._reading.steps(outputs, list(known)), known, bits)
        return [known[node] for node in outputs]

    def number(self, x: Any) -> Any:
        """From an exact number, or one of gmpy2's."""
        if not hasattr(x, "as_integer_ratio"):
            return self.mp.mpc(self.number(x.real), self.number(x.imag))
        top, bottom = x.as_integer_ratio()
        return self.mp.mpf(int(top)) / int(bottom)

    def _run(self, steps: Sequence[Step], known: dict[Node, Any], bits: int) -> None:
        self._spend(len(steps))
        for step in steps:
            args = [known[x] for x in step.operands]
            if np.ndarray in map(type, args):
                known[step.node] = self._with_arrays(step, args, bits)
            else:
                known[step.node] = self._value(step, args, bits)

    def _with_arrays(self, step: Step, args: list[Any], bits: int) -> Any:
        if step.kind in _OF_WHOLE_ARRAYS or step.kind in _WITH_BODY:
            return self._value(step, args, bits)
        entries = np.broadcast(*(np.asarray(x, dtype=object) for x in args))
        self._spend(entries.size)
        if step.kind in _TOTAL:
            return _ARITHMETIC[step.kind](*(np.asarray(x, dtype=object) for x in args))
        return flat([self._value(step, list(entry), bits) for entry in entries])

    def _spend(self, work: int) -> None:
        self.work += work
        if self.work > self._budget:
            raise OverworkedError

    def _value(self, step: Step, args: list[Any], bits: int) -> Any:
        kind = step.kind
        try:
            if kind in _ARITHMETIC:
                return _ARITHMETIC[kind](*args)
            if kind == "call":
                return definitions.evaluate(self.mp, step.data, *args)
            if kind in DEFINITIONS:
                return definitions.evaluate(self.mp, kind, *args)
            if kind in _OF_WHOLE_ARRAYS:
                return self._of_whole_arrays(step, args)
            return self._other_value(step, args, bits)
        except (ArithmeticError, ValueError, TypeError, NoConvergence, VerifadError):
            return self.mp.nan

    def _other_value(self, step: Step, args: list[Any], bits: int) -> Any:
        mp, (node, kind, data, _) = self.mp, step
        match kind:
            case "constant" | "float":
                return self.number(data)
            case "pi" | "nan":
                return +getattr(mp, kind)
            case "select":
                return mp.nan if mp.isnan(args[0]) else args[2 + int(mp.sign(args[0]))]
            case "primitive":
                return mp.convert(data.value(mp, *args))
            case "guard":
                return args[0]
            case "variable":  # a substitution has not reached into a definition
                return mp.nan
            case "definition":
                return self._once(self._defined, data, args, bits)
            case "root":
                return self._once(self._solution, data[0], args, bits)[data[1]]
            case "method":
                return self._once(partial(self._by_method, node), node.construct, args, bits)
        return self._from_engine((node,), args, bits)[0]

    def _of_whole_arrays(self, step: Step, args: list[Any]) -> Any:
        match step.kind:
            case "entries":
                return flat(args)
            case "entry":
                return args[0][step.data]
            case "sum":
                self._spend(np.size(args[0]))
                return self.mp.fsum(args[0])
            case "array call":
                self._spend(array_definitions.work_of_call(step.data, args))
                return array_definitions.called(self.mp, step.data, args)
        operation = step.data.operation
        self._spend(array_definitions.work_of(operation))
        if isinstance(operation, Table):
            return flat([self.number(exact(x)) for x in operation.entries.tolist()])
        return array_definitions.applied(self.mp, operation, args)

    def _once(self, method: Callable[..., Any], of: Any, args: list[Any], bits: int) -> Any:
        values = (tuple(x) if type(x) is np.ndarray else x for x in args)
        if (key := (of, bits, self.mp.prec, *values)) not in self._known:
            self._known[key] = method(of, args, bits)
        return self._known[key]

    def _closure(self, body: Body, args: list[Any]) -> Callable[..., dict[Node, Any]]:
        """The last of the `args` are the body's outer values."""
        outer = dict(zip(reversed(body.outer), reversed(args), strict=False))

        def at(point: Sequence[Any], bits: int) -> dict[Node, Any]:
            known = outer | dict(zip(body.variables, point, strict=True))
            self._run(body.steps, known, bits)
            return known

        return at

    def _by_method(self, node: Node, of: Any, args: list[Any], bits: int) -> Any:
        method, closure = METHODS[node.op], self._closure(self._reading.body(of), args)
        self.checked.add(method.subject)
        operands = dict(zip(node.args, args, strict=False))
        evaluate = partial(closure, bits=bits)
        return method.values(Task(self.mp, of, operands, evaluate, bits, self._spend))

    def _defined(self, of: Definition, args: list[Any], bits: int) -> Any:
        body, given = self._reading.body(of), iter(args)
        at = [next(given) if isinstance(x, Node) else self.mp.mpf(x) for x in of.arguments]
        evaluate = self._closure(body, args)
        if of.by is not None:
            self.checked.add("gradients")
            return self._slopes(lambda *x: [evaluate(*x)[of.formula]], at, of.by, bits, of.order)[0]
        self.checked.add("integrals")

        def integrand(t: Any) -> tuple[Any, Any]:
            known = evaluate([t], bits)
            return known[of.formula], [known[switch].real > 0 for switch in body.switches]

        def with_phases(t: Any) -> tuple[Any, Any]:
            known = evaluate([t], bits)
            return known[of.formula], [known[phase] for phase in body.phases]

        ranges = Ranges(self.mp, self._edges.get(of.source, ()), bits, self._spend)
        if len(at) > 2:
            return ranges.principal_value(integrand, *at)
        return ranges.integral(integrand, at[0], at[1], with_phases if body.phases else None)

    def _slopes(self, f: Any, point: list[Any], index: int, bits: int, order: int = 1) -> list[Any]:
        """A central difference. So small a step leaves the panels of an integral as they are, and
        then their error does not grow."""
        mp, x = self.mp, point[index]
        size = max(mp.mag(x), -_TINIEST_BITS) if x else 0
        step = mp.ldexp(1, size - bits // 2 - _STEP_BITS)
        # A tiny argument may have a scale of its own size, or of 1.
        lost = bits // 2 + _STEP_BITS + 32 * (max(-size, 0) // 32 + 1)
        with mp.extraprec(order * lost):
            moves = ((order - 2 * j) * step for j in range(order + 1))
            rows = [f([*point[:index], x + move, *point[index + 1 :]], bits) for move in moves]
            weights = [(-1) ** j * math.comb(order, j) for j in range(order + 1)]
            return [mp.fdot(weights, own) / (2 * step) ** order for own in zip(*rows, strict=True)]

    def _solution(self, system: System, args: list[Any], bits: int) -> list[Any]:
        body, size = self._reading.body(system), range(len(system.unknowns))
        evaluate = self._closure(body, args)
        self.checked.add("stationary points" if system.objective else "roots")

        def outputs(y: list[Any], bits: int) -> list[Any]:
            return list(map(evaluate(y, bits).__getitem__, body.outputs))

        def residuals(y: list[Any], bits: int) -> list[Any]:
            if system.objective:
                return [self._slopes(outputs, y, i, bits)[0] for i in size]
            return outputs(y, bits)

        y = self._from_engine(roots(system), args, bits)
        if system.is_large and not self._reading.takes_arrays:
            self.checked.add(UNCHECKED)
            return y
        columns = [self._slopes(residuals, y, i, _JACOBIAN_BITS) for i in size]
        if system.is_large:
            step = _rough_solution(self.mp, columns, residuals(y, bits))
        else:
            step = self.mp.lu_solve(self.mp.matrix(columns).T, residuals(y, bits))
        return [y[i] - step[i] for i in size]

    def _from_engine(self, outputs: tuple[Node, ...], args: list[Any], bits: int) -> list[Any]:
        """The first of the `args` are the values of the outputs' variables."""
        self._spend(_ENGINE_WORK)
        graph = _graph(outputs, variables_of(outputs[0]))
        given = dict(zip(graph.inputs, args, strict=False))
        chooses_type = isinstance(getattr(outputs[0].data, "operation", None), Realness)
        if outputs[0].op in WHOLE_ARRAY and not chooses_type:
            self.checked.add(UNCHECKED)
        if not all(map(self.mp.isfinite, given.values())):
            raise ValueError
        points = {name: np.array([_exact(x)], dtype=object) for name, x in given.items()}
        request = Request(graph, points, {}, 0)
        values = Engine(with_bits(request, self.mp.prec - bits)).expand(request).coefficients
        return list(map(self.number, values[:, 0, 0]))
