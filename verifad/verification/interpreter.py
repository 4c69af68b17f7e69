"""The witness's values: a graph in mpmath, with each construct taken by its definition.

An integral is a Gauss-Legendre sum between the limits that the user wrote, and a gradient a central
difference. A solution starts at the engine's, which says which one is meant, and is then corrected
by Newton's method on differences of the equations or of the objective.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np

from verifad.arithmetic.exact import ComplexFraction
from verifad.constructs.roots.system import System, roots
from verifad.engine.batches import Engine
from verifad.engine.execution import with_bits
from verifad.engine.plan import Graph
from verifad.engine.request import Request
from verifad.errors import VerifadError
from verifad.expression.arrays import WHOLE_ARRAY
from verifad.expression.graph import Node, topological
from verifad.expression.marks import Definition
from verifad.verification.legendre import Panels

UNCHECKED = "not the large arrays"
_ENGINE_WORK = 3000  # operations that take about as long as asking the engine
_JACOBIAN_BITS, _STEP_BITS = 24, 16
_TINIEST_BITS = 2000
_HUGE_BITS = 40  # mpmath would labour over the exponent of exp(2**40)
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}
_NAMED = """sqrt expm1 log sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh
atanh erf erfc""".split()  # noqa: SIM905
_OWN = {
    *_ARITHMETIC,
    *_NAMED,
    "exp",
    "log1p",
    "pow",
    "hypot",
    "cbrt",
    "loggamma",
    "select",
    "primitive",
}
_OF_ONE_OPERAND = {"guard": 0, "real": 0, "logistic": 0, "softplus": 0, "complement": 1}
_GROWING = frozenset({"expm1", "sinh", "cosh", "tanh", "erfc"})
_WAVES = frozenset({"sin", "cos", "tan"})


class OverworkedError(Exception):
    """The budget is spent."""


class Body:
    """Formulas in `variables`. The `outer` nodes do not depend on those."""

    def __init__(self, outputs: Sequence[Node], variables: Sequence[Node]) -> None:
        self.outputs, self.variables, varying = outputs, variables, set(variables)
        self.steps = []
        for node in topological(outputs, operands=_operands):
            if not varying.isdisjoint(args := _operands(node)):
                varying.add(node)
                self.steps.append((node, args))
        used = [*outputs, *(arg for _, args in self.steps for arg in args)]
        self.outer = tuple(dict.fromkeys(node for node in used if node not in varying))
        self.switches = [args[0] for node, args in self.steps if node.op == "select"]


@lru_cache(maxsize=1024)
def _body(of: Definition | System) -> Body:
    if isinstance(of, System):
        return Body(of.objective or of.residuals, of.unknowns)
    return Body([of.formula], of.variables)


def _operands(node: Node) -> Sequence[Node]:
    if isinstance(of := node.data, Definition):
        return (*(x for x in of.arguments if isinstance(x, Node)), *_body(of).outer)
    if node.op == "root":
        return (*_variables(node), *_body(of[0]).outer)
    if node.op in _OF_ONE_OPERAND:
        return [node.args[_OF_ONE_OPERAND[node.op]]]
    return node.args if node.op in _OWN or not node.args else _variables(node)


def _variables(node: Node) -> tuple[Node, ...]:
    return tuple(sorted(node.free, key=id))


@lru_cache(maxsize=64)
def _graph(outputs: tuple[Node, ...], inputs: tuple[Node, ...]) -> Graph:
    return Graph({str(number): x for number, x in enumerate(inputs)}, outputs)


def _exact(x: Any) -> Any:
    if hasattr(x, "_mpc_"):
        return ComplexFraction(_exact(x.real), _exact(x.imag))
    sign, mantissa, exponent, _ = x._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** exponent


class Interpreter:
    """A value that cannot be had is NaN, as it may lie in a branch that is not taken."""

    def __init__(self, budget: int, edges: Mapping[Any, Any], spare_bits: int = 0) -> None:
        """`edges` are places at which to start panels, by the code of an integrand."""
        self.mp = mp = mpmath.MPContext()
        self.work, self._budget, self._edges = 0, budget, edges
        self._spare_bits = spare_bits
        self.checked: set[str] = set()
        self._known: dict[Any, Any] = {}
        self._functions: dict[str, Callable[..., Any]] = {
            **{name: getattr(mp, name) for name in _NAMED},
            "exp": self._exp,
            "log1p": self._log1p,
            "pow": mp.power,
            "real": mp.re,
            "hypot": lambda x, y: mp.sqrt(x * x + y * y),
            "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
            "loggamma": lambda x: mp.loggamma(x) if type(x) is mp.mpc else mp.loggamma(x).real,
            "logistic": lambda x: 1 / (1 + self._exp(-x)),
            "complement": lambda x: 1 / (1 + self._exp(x)),
            "softplus": lambda x: x if x.real > 2**_HUGE_BITS else self._log1p(self._exp(x)),
        }

    def values(self, outputs: Sequence[Node], inputs: Mapping[Node, Any], bits: int) -> list[Any]:
        """To about `bits`, unless terms cancel."""
        self.mp.prec = 2 * bits + 32 + self._spare_bits
        known = {node: self.number(x) for node, x in inputs.items()}
        steps = [(n, _operands(n)) for n in topological(outputs, known, _operands)]
        self._run(steps, known, bits)
        return [known[node] for node in outputs]

    def number(self, x: Any) -> Any:
        """From an exact number, or one of gmpy2's."""
        if not hasattr(x, "as_integer_ratio"):
            return self.mp.mpc(self.number(x.real), self.number(x.imag))
        top, bottom = x.as_integer_ratio()
        return self.mp.mpf(int(top)) / int(bottom)

    def _run(self, steps: Sequence[Any], known: dict[Node, Any], bits: int) -> None:
        self._spend(len(steps))
        for node, args in steps:
            try:
                known[node] = self._value(node, [known[arg] for arg in args], bits)
            except (ArithmeticError, ValueError, TypeError, VerifadError):
                known[node] = self.mp.nan

    def _spend(self, work: int) -> None:
        self.work += work
        if self.work > self._budget:
            raise OverworkedError

    def _value(self, node: Node, args: list[Any], bits: int) -> Any:
        mp, op = self.mp, node.op
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*args)
        if op in self._functions:
            return self._call(op, args)
        match op:
            case "constant" | "float":
                return self.number(node.data)
            case "pi" | "nan":
                return +getattr(mp, op)
            case "select":
                return mp.nan if mp.isnan(args[0]) else args[2 + int(mp.sign(args[0]))]
            case "primitive":
                return mp.convert(node.data.value(mp, *args))
            case "guard" if not isinstance(node.data, Definition):
                return args[0]
            case "guard":
                return self._once(self._defined, node.data, args, bits)
            case "root":
                return self._once(self._solution, node.data[0], args, bits)[node.data[1]]
        return self._from_engine((node,), args, bits)[0]

    def _exp(self, x: Any) -> Any:
        if self.mp.mag(x) > _HUGE_BITS and self.mp.mag(x.real) > _HUGE_BITS:
            return self.mp.inf if x.real > 0 else self.mp.zero
        return self.mp.exp(x)

    def _log1p(self, x: Any) -> Any:
        """Three times as fast as mpmath's."""
        mp = self.mp
        return x if mp.mag(x) < -mp.prec else mp.log(mp.fadd(1, x, prec=2 * mp.prec))

    def _call(self, name: str, args: list[Any]) -> Any:
        mp = self.mp
        if (name in _GROWING or name in _WAVES) and mp.mag(args[0]) > _HUGE_BITS:
            if name in _GROWING and type(args[0]) is mp.mpf:
                args = [args[0] * mp.inf]
            elif mp.mag(args[0]) > 100 * _HUGE_BITS:
                return mp.nan
        value = self._functions[name](*args)
        return value if type(value) is mp.mpf or mp.mpc in map(type, args) else mp.nan

    def _once(self, method: Callable[..., Any], of: Any, args: list[Any], bits: int) -> Any:
        if (key := (of, bits, self.mp.prec, *args)) not in self._known:
            self._known[key] = method(of, args, bits)
        return self._known[key]

    def _closure(self, body: Body, args: list[Any]) -> Callable[..., dict[Node, Any]]:
        """The last of the `args` are the body's outer values."""
        outer = dict(zip(reversed(body.outer), reversed(args), strict=False))

        def evaluate(point: Sequence[Any], bits: int) -> dict[Node, Any]:
            known = outer | dict(zip(body.variables, point, strict=True))
            self._run(body.steps, known, bits)
            return known

        return evaluate

    def _defined(self, of: Definition, args: list[Any], bits: int) -> Any:
        body, given = _body(of), iter(args)
        at = [next(given) if isinstance(x, Node) else self.mp.mpf(x) for x in of.arguments]
        evaluate = self._closure(body, args)
        if of.by is not None:
            self.checked.add("gradients")
            return self._slopes(lambda *x: [evaluate(*x)[of.formula]], at, of.by, bits, of.order)[0]
        self.checked.add("integrals")

        def integrand(t: Any) -> tuple[Any, Any]:
            known = evaluate([t], bits)
            return known[of.formula], [known[switch].real > 0 for switch in body.switches]

        return self._integral(integrand, at[0], at[1], self._edges.get(of.source, ()), bits)

    def _integral(self, f: Any, a: Any, b: Any, edges: Sequence[float], bits: int) -> Any:
        mp = self.mp
        if mp.isinf(a):
            middle = mp.zero if mp.isinf(b) else b
            return self._integral(f, middle, b, edges, bits) - self._integral(
                f, middle, a, edges, bits
            )
        if a == b:
            return mp.zero
        unit = mp.sign(b) if mp.isinf(b) else mp.fsub(b, a, exact=True)
        panels = Panels(mp, lambda u: f(a + unit * u), bits)
        return unit * panels.total(mp.isinf(b), [((t - a) / unit).real for t in edges])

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
        body, size = _body(system), range(len(system.unknowns))
        evaluate = self._closure(body, args)
        self.checked.add("stationary points" if system.objective else "roots")

        def outputs(y: list[Any], bits: int) -> list[Any]:
            return list(map(evaluate(y, bits).__getitem__, body.outputs))

        def residuals(y: list[Any], bits: int) -> list[Any]:
            if system.objective:
                return [self._slopes(outputs, y, i, bits)[0] for i in size]
            return outputs(y, bits)

        y = self._from_engine(roots(system), args, bits)
        if system.is_large:
            self.checked.add(UNCHECKED)
            return y
        columns = [self._slopes(residuals, y, i, _JACOBIAN_BITS) for i in size]
        step = self.mp.lu_solve(self.mp.matrix(columns).T, residuals(y, bits))
        return [y[i] - step[i] for i in size]

    def _from_engine(self, outputs: tuple[Node, ...], args: list[Any], bits: int) -> list[Any]:
        """The first of the `args` are the values of the outputs' variables."""
        self._spend(_ENGINE_WORK)
        graph = _graph(outputs, _variables(outputs[0]))
        given = dict(zip(graph.inputs, args, strict=False))
        if outputs[0].op in WHOLE_ARRAY:
            self.checked.add(UNCHECKED)
        if not all(map(self.mp.isfinite, given.values())):
            raise ValueError
        points = {name: np.array([_exact(x)], dtype=object) for name, x in given.items()}
        request = Request(graph, points, {}, 0)
        values = Engine(with_bits(request, self.mp.prec - bits)).expand(request).coefficients
        return list(map(self.number, values[:, 0, 0]))
