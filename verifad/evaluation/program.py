"""A graph put in order, ready to be evaluated many times."""

import copy
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array, each, mp_with
from verifad.errors import ComputationError, FloatOnlyError, TracingError
from verifad.evaluation.survey import Watch
from verifad.expression.binders import Switches, System, substitute
from verifad.expression.functions import Primitive
from verifad.expression.gradient import gradient, jacobian
from verifad.expression.graph import Node, frontier, topological
from verifad.expression.identity import vanishing
from verifad.roots.newton import Sample

Step = tuple[Node, Callable[..., Array] | None, tuple[Node, ...]]

COMPOUND = frozenset({"integral", "root", "inverse", "variable", "place", "census"})
_OPERATORS = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "neg": operator.neg}


class Program:
    """Integrands lie inline: axis 0 holds the lanes, and axis 1 + depth an abscissa's nodes."""

    def __init__(
        self, outputs: Sequence[Node], inputs: Sequence[Node], also: Sequence[Node] = ()
    ) -> None:
        """The nodes in `also` are computed too, but may be undefined, as in a branch not taken."""
        self.outputs, self.inputs = tuple(outputs), tuple(inputs)
        self.equations: dict[System, Equations] = {}
        self.splittings: dict[Switches, Splitting] = {}
        self.integrals: dict[Node, list[Node]] = {}
        """By abscissa; sums too."""
        self.nodes = topological([*outputs, *also], set(inputs), self.operands)
        for node in self.nodes:
            if node.op == "integral":
                self.integrals.setdefault(node.data.abscissa, []).append(node)
        if any(node.op == "variable" and node not in self.integrals for node in self.nodes):
            raise TracingError("a traced value is used outside the call that it belongs to")
        if self.splittings:  # now a sum's index can wait for the number of its terms
            self.nodes = topological([*outputs, *also], set(inputs), self.operands)
        self.abscissas = sorted(self.integrals, key=lambda abscissa: abscissa.data.depth)
        self.ndim = 2 + self.abscissas[-1].data.depth if self.abscissas else 1
        self.outer_systems = {
            node.data[0]
            for node in self.nodes
            if node.op == "root" and node.free.isdisjoint(self.abscissas)
        }
        self.even = {
            u
            for u, nodes in self.integrals.items()
            if u.data.infinite and all(n.data.is_even() for n in nodes)
        }
        self.has_branches = any(node.op == "select" for node in self.nodes)
        self.watches = self._watches()
        self.depth = len({u.data.depth for u in self.watches})
        """How many integrals are nested, not counting sums."""
        self.exact_starts = {
            u for u, nodes in self.integrals.items() if all(n.data.exact_start for n in nodes)
        }
        heights = [watch.heights for watches in self.watches.values() for watch in watches]
        self.watched = [node for own in heights for node in (*own.leaves, *own.sampled)]
        self.compiled: dict[Any, Any] = {}
        """What the compiler has made of it."""
        self.last_uses = self._last_uses()
        self.is_shaken = False
        self._bound: dict[Arithmetic, tuple[dict[Node, Array], list[Step]]] = {}

    @cached_property
    def shaken(self) -> "Program":
        """The same, to be run with a `Shake`. No operation on constants is done ahead."""
        twin = copy.copy(self)
        twin.is_shaken, twin.compiled, twin._bound = True, {}, {}
        return twin

    def operands(self, node: Node) -> Sequence[Node]:
        if node.op == "integral":
            return (node.data.body, node.data.abscissa)
        if node.op == "root":
            system = node.data[0]
            if system not in self.equations:
                self.equations[system] = Equations(system)
            return self.equations[system].parameters + system.starts
        if node.op in ("place", "census") and node.data[0] not in self.splittings:
            self.splittings[node.data[0]] = Splitting(node.data[0])
        if node in self.integrals and node.data.counts:
            return [total.data.end for total in self.integrals[node]]
        return node.args

    def _watches(self) -> dict[Node, list[Watch]]:
        computed, watches = frozenset([*self.inputs, *self.nodes]), {}
        for u in (u for u in self.abscissas if not u.data.counts):
            groups = defaultdict(list)
            for node in self.integrals[u]:
                groups[node.free.intersection(self.abscissas)].append(node)
            watches[u] = [Watch(group, computed) for group in groups.values()]
        return watches

    @cached_property
    def direct(self) -> set[Node]:
        """What the outputs are made of, other than through the equations of a solve."""
        return set(topological(self.outputs, set(self.inputs), self.operands))

    def _last_uses(self) -> dict[Node, list[Node]]:
        """By node, the values inside integrands that nothing needs after it."""
        last = (
            {arg: node for node in self.nodes for arg in self.operands(node)}
            if self.abscissas
            else {}
        )
        result: dict[Node, list[Node]] = {}
        integrals = [node for nodes in self.integrals.values() for node in nodes]
        needed = {
            *integrals,
            *(node.data.body for node in integrals),
            *self.watched,
            *self.abscissas,
        }
        for arg, node in last.items():
            if arg not in needed and not arg.free.isdisjoint(self.abscissas):
                result.setdefault(node, []).append(arg)
        return result

    def integrand(self, integral: Node) -> list[Node]:
        return topological([integral.data.body], set(integral.args), self.operands)

    def bind(self, arithmetic: Arithmetic) -> tuple[dict[Node, Array], list[Step]]:
        """The constants' values, and the steps that remain. Compound nodes have no function."""
        if (bound := self._bound.get(arithmetic)) is None:
            constants: dict[Node, Array] = {}
            steps: list[Step] = []
            for node in self.nodes:
                if node.op in COMPOUND:
                    steps.append((node, None, node.args))
                elif not node.args if self.is_shaken else all(x in constants for x in node.args):
                    args = (constants[arg].reshape(1) for arg in node.args)
                    constants[node] = operation(arithmetic, node)(*args).reshape(())
                else:
                    steps.append((node, operation(arithmetic, node), node.args))
            if len(self._bound) > 16:
                self._bound.clear()
            self._bound[arithmetic] = bound = constants, steps
        return bound


class Equations:
    """A system's residuals, Jacobian and objective, as a program of unknowns and parameters."""

    def __init__(self, system: System) -> None:
        self.system = system
        outputs = (*system.residuals, *jacobian(system), *system.objective)
        self.parameters = frontier(outputs, system.unknowns)
        self.program = Program(outputs, system.unknowns + self.parameters)

    def sample(self, table: Array) -> Sample:
        """From the program's outputs by (lane, output)."""
        size = len(self.system.unknowns)
        jacobian = table[:, size : size + size * size].reshape(-1, size, size)
        residual, objective = table[:, :size], table[:, -1]
        if self.system.objective:  # a gradient can be finite outside the domain
            residual = residual + (objective * 0)[:, None]
        return Sample(residual, jacobian, objective)

    @cached_property
    def residuals(self) -> Program:
        """The residuals alone, from the same inputs."""
        return Program(self.system.residuals, self.program.inputs)


class Splitting:
    """Programs for an integrand's switches: each with its slope, and the ends of the range."""

    def __init__(self, switches: Switches) -> None:
        self.switches, t, parameters = switches, switches.variable, switches.parameters
        self.ends = Program([switches.start, switches.end], parameters)
        self.programs = [
            Program([formula, *gradient(formula, [t])], [t, *parameters])
            for formula in switches.formulas
        ]
        self.can_move = [len(formula.free) > 1 for formula in switches.formulas]
        at_ends = [
            substitute(switches.formulas, {t: end}) for end in (switches.start, switches.end)
        ]
        self.always_zero = list(zip(*(vanishing(values, {}) for values in at_ends), strict=True))


def operation(arithmetic: Arithmetic, node: Node) -> Callable[..., Array]:
    """The function that gives an elementary node's value from those of its operands."""
    match node.op:
        case "add" | "sub" | "mul" | "neg":
            return _OPERATORS[node.op]  # type: ignore[return-value]
        case "div":
            return operator.truediv if arithmetic.native else arithmetic.divide
        case "constant" | "float":
            return lambda: arithmetic.array([node.data])
        case "pi" | "nan":
            return lambda: np.array([getattr(arithmetic, node.op)()], dtype=arithmetic.dtype)
        case "decay" | "logistic" | "complement" | "softplus":
            return getattr(arithmetic, node.op)
        case "guard" if node.data == "nearby" and arithmetic.rigorous:
            return lambda x, _: arithmetic.balls.widened(x)
        case "guard":
            nan = arithmetic.nans()
            return lambda x, witness: np.where(arithmetic.finite(witness), x, nan)
        case "side":
            return partial(_side, arithmetic)
        case "select":
            return arithmetic.by_sign
        case "primitive":
            return partial(_primitive, arithmetic, node.data)
    return partial(arithmetic.call, node.op)


def _side(arithmetic: Arithmetic, sign: Array, switch: Array) -> Array:
    if arithmetic.rigorous:  # the sign is NaN unless it is proven for the whole piece
        own = arithmetic.by_sign(switch, *arithmetic.array([[-1], [0], [1]]))
        return np.where(arithmetic.finite(sign), sign, own)
    return np.broadcast_arrays(sign, switch)[0]


def _primitive(arithmetic: Arithmetic, primitive: Primitive, x: Array) -> Array:
    if arithmetic.rigorous:
        if primitive.ball is None:
            raise ComputationError(
                f"cannot prove anything about {primitive.name}: it has no ball rule"
            )
        return arithmetic.balls.call_rule(primitive.ball, x)
    twin = mp_with(arithmetic.bits)

    def value(argument: Any) -> Any:
        result = primitive.value(twin.context, argument)
        own = isinstance(result, int | twin.context.mpf | twin.context.mpc)
        if not own and arithmetic.bits > 53:
            raise FloatOnlyError(
                f"the value of {primitive.name} is a {type(result).__name__} from outside the "
                "context it was given, so it has no more than 16 digits"
            )
        return result

    return arithmetic.convert(twin.apply(value, each(twin.scalar, arithmetic.to_mpfr(x))), twin)
