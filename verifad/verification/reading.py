"""How the witness reads a graph: which nodes it evaluates itself, and from what operands."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from verifad import linalg, special  # noqa: F401 (they name their marks)
from verifad.constructs.roots.system import System
from verifad.expression.arrays import WHOLE_ARRAY
from verifad.expression.construct import Construct
from verifad.expression.graph import Node, topological
from verifad.expression.marks import Definition
from verifad.expression.substitution import Rebuilder, substitute
from verifad.tracing import dispatch, marks  # noqa: F401 (it names its marks)
from verifad.tracing.marks import is_mark, replacements
from verifad.verification.array_definitions import ARRAY_DEFINITIONS, OPERATIONS
from verifad.verification.definitions import DEFINITIONS
from verifad.verification.methods import METHODS

_OWN = {
    *DEFINITIONS,
    *("add", "sub", "mul", "neg", "select", "primitive", "guard", "sum"),
    *("call", "array call", "entry", "entries"),
}
_WAVES = {"sin", "cos", "sinc", "j0", "j1", "jv", "y0", "y1", "yn", "yv"}
_EXPONENTIALS = {"exp", "expm1"}
_OF_ONE_OPERAND = {"guard": 0, "real": 0, "logistic": 0, "softplus": 0, "complement": 1}


def require_definitions() -> None:
    missing = (marks.NAMES - DEFINITIONS.keys()) | (marks.ARRAY_NAMES - ARRAY_DEFINITIONS.keys())
    if missing:
        raise NotImplementedError(f"the witness has no definition of {', '.join(sorted(missing))}")


require_definitions()


class Step(NamedTuple):
    node: Node
    kind: str
    """The node's operation, or that of a mark's call; or "engine" or "definition"."""
    data: Any
    operands: Sequence[Node]


class Body(NamedTuple):
    """Formulas in `variables`. The `outer` nodes do not depend on those."""

    outputs: Sequence[Node]
    variables: Sequence[Node]
    steps: list[Step]
    outer: tuple[Node, ...]
    switches: list[Node]
    """Of an integrand, the formulas at whose zeros it may change branch."""
    phases: Sequence[Node] = ()
    """Of an integrand, the arguments of the functions that may oscillate."""


def variables_of(node: Node) -> tuple[Node, ...]:
    return tuple(sorted(node.free, key=id))


def _is_array(node: Node) -> bool:
    return any(x.is_index for x in node.free)


def _is_wave(step: Step) -> bool:
    name = step.data if step.kind == "call" else step.kind
    if name == "primitive":
        name = step.data.name
    return name in _WAVES or (name in _EXPONENTIALS and any(x.is_complex for x in step.operands))


class Reading:
    def __init__(self, takes_arrays: bool) -> None:
        """Unless it `takes_arrays`, the large ones are left to the engine."""
        self.takes_arrays = takes_arrays
        self.has_arrays = False
        """Whether it has met a large array that it takes."""
        self.has_integrals = False
        self._steps: dict[Node, Step] = {}
        self._bodies: dict[Definition | Construct, Body] = {}
        self._substituted: dict[tuple[Node, ...], Node] = {}
        self._can_take: dict[Node, bool] = {}

    def steps(self, outputs: Sequence[Node], known: Sequence[Node] = ()) -> list[Step]:
        nodes = topological(outputs, set(known), lambda node: self._step(node).operands)
        return [self._step(node) for node in nodes]

    def body(self, of: Definition | Construct) -> Body:
        if of not in self._bodies:
            if isinstance(of, System):
                body = self._body(of.objective or of.residuals, of.unknowns, [])
            elif isinstance(of, Construct):
                body = self._body(of.bodies, of.variables, [])
            else:
                switches = self._switches(of) if of.by is None else []
                body = self._body([of.formula], of.variables, switches)
            self._bodies[of] = body
        return self._bodies[of]

    def _body(
        self, outputs: Sequence[Node], variables: Sequence[Node], switches: list[Node]
    ) -> Body:
        varying, steps = set(variables), []
        for step in self.steps([*outputs, *switches]):
            if not varying.isdisjoint(step.operands):
                varying.add(step.node)
                steps.append(step)
        used = [*outputs, *(x for step in steps for x in step.operands)]
        outer = tuple(dict.fromkeys(node for node in used if node not in varying))
        phases = [x for step in steps if _is_wave(step) for x in step.operands if x in varying]
        return Body(outputs, variables, steps, outer, [x for x in switches if x in varying], phases)

    def _switches(self, integral: Definition) -> list[Node]:
        """They only place the edges of panels, so those of the traced formulas will do."""
        [t] = integral.variables

        def operands(node: Node) -> Sequence[Node]:
            if t not in node.free or _is_array(node):
                return ()
            return node.args[:1] if is_mark(node) else self._step(node).operands

        nodes = topological([integral.formula], operands=operands)
        return [node.args[0] for node in nodes if node.op == "select" and operands(node)]

    def _step(self, node: Node) -> Step:
        if node not in self._steps:
            self._steps[node] = self._read(node)
        return self._steps[node]

    def _read(self, node: Node) -> Step:
        of = node.data
        if isinstance(of, Definition):
            self.has_integrals |= of.by is None
            given = (x for x in of.arguments if isinstance(x, Node))
            return Step(node, "definition", of, (*given, *self.body(of).outer))
        if node.op == "root":
            self.has_arrays |= self.takes_arrays and of[0].is_large
            return Step(node, "root", of, (*variables_of(node), *self.body(of[0]).outer))
        if node.op in METHODS:
            return Step(node, "method", of, (*node.args, *self.body(node.construct).outer))
        if is_mark(node):
            return self._read_mark(node)
        if node.op in _OF_ONE_OPERAND:
            return Step(node, node.op, of, [node.args[_OF_ONE_OPERAND[node.op]]])
        is_own = self._takes(node) if node.op in WHOLE_ARRAY else node.op in _OWN or not node.args
        if is_own:
            return Step(node, node.op, of, node.args)
        return Step(node, "engine", of, variables_of(node))

    def _read_mark(self, node: Node) -> Step:
        call = self._call_of(node)
        if call.op != "call" and _is_array(call) and not self._takes(call):
            # The formula of its arrays then comes from the engine, and is reported as unchecked.
            return Step(node, "guard", None, node.args[:1])
        return Step(node, call.op, call.data, call.args)

    def _call_of(self, mark: Node) -> Node:
        """With its variables replaced as they were in the formula.

        Marks share their operands, so a substitution without memory would take quadratic time.
        """
        values, known = replacements(mark), self._substituted

        def key(node: Node) -> tuple[Node, ...]:
            return node, *(values.get(x, x) for x in variables_of(node))

        def replaced(node: Node) -> Node:
            if node.free.isdisjoint(values):
                return node
            return values[node] if node in values else known[key(node)]

        def is_new(node: Node) -> bool:
            return not (node.free.isdisjoint(values) or node in values or key(node) in known)

        rebuilt = Rebuilder(partial(substitute, values=values))
        for node in topological([mark.data.call], operands=lambda x: x.args if is_new(x) else ()):
            if is_new(node):
                known[key(node)] = rebuilt(node, [replaced(x) for x in node.args])
        return replaced(mark.data.call)

    def _takes(self, top: Node) -> bool:
        """Whether it can make all the arrays that go into this node. The engine gives only
        scalars."""
        if not self.takes_arrays:
            return False

        def arrays_in(node: Node) -> list[Node]:
            return [
                x for x in ([self._call_of(node)] if is_mark(node) else node.args) if _is_array(x)
            ]

        for node in topological([top], self._can_take, arrays_in):
            if node.op == "array":
                is_own = isinstance(node.data.operation, OPERATIONS)
            else:
                # The last two occur only in formulas that the witness does not read.
                is_own = node.op in _OWN or node.op in ("decay", "mirrored")
            self._can_take[node] = is_own and all(self._can_take[x] for x in arrays_in(node))
        self.has_arrays |= self._can_take[top]
        return self._can_take[top]
