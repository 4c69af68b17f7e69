"""Nodes with a body: solves and integrals, and substitution through them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Literal

from verifad.expression.arrays import applied, size_of, total
from verifad.expression.graph import ZERO, Node, binary, frontier, make, topological

_MOST_UNKNOWNS_BY_ENTRY = 50
_ODD = frozenset({"add", "sub", "neg", "sin", "tan", "sinh", "tanh", "atan", "asinh", "erf"})


@dataclass(frozen=True)
class System:
    """Equations `residuals` = 0 in `unknowns`, and where to look for the solution."""

    kind: Literal["solve", "bracket", "minimize", "stationary"]
    unknowns: tuple[Node, ...]
    residuals: tuple[Node, ...]
    objective: tuple[Node, ...]
    """The function whose gradient the residuals are, if there is one."""
    starts: tuple[Node, ...]
    """One value for each unknown, start after start; or the two ends of the bracket."""

    def __hash__(self) -> int:
        return hash((self.residuals[0], self.starts[0]))

    @cached_property
    def is_complex(self) -> bool:
        return any(node.is_complex for node in self.residuals + self.starts)

    @property
    def is_large(self) -> bool:
        """Its Jacobian is an array, with no node for each entry."""
        return len(self.unknowns) > _MOST_UNKNOWNS_BY_ENTRY


@dataclass(frozen=True)
class Integral:
    abscissa: Node
    body: Node
    start: Node
    end: Node
    """If the range is infinite, 1 or -1 for its direction. For a sum, the number of terms."""
    is_slope: bool = False
    """It is another one, differentiated under the integral sign."""

    @property
    def is_complex(self) -> bool:
        return self.body.is_complex

    @property
    def exact_start(self) -> bool:
        """The range starts at exactly 0, so points next to that end do not round onto it."""
        return self.start is ZERO

    @property
    def width(self) -> Node:
        return self.end if self.abscissa.data.infinite else self.end - self.start

    @property
    def variable(self) -> Node:
        """What the integrand is a function of."""
        return self.start + self.width * self.abscissa

    def is_even(self) -> bool:
        """Whether the formula shows that the body is even in the abscissa."""
        odd = {self.abscissa}
        for node in topological([self.body], {self.abscissa, *frontier([self.body], odd)}):
            count = sum(arg in odd for arg in node.args)
            if node.op in ("mul", "div") or (node.op in _ODD and count == len(node.args)):
                odd.update([node] if count == 1 or node.op in _ODD else [])
            elif count and node.op not in ("cos", "cosh"):
                return False
        return self.body not in odd


@dataclass(frozen=True)
class Switches:
    """Formulas in `variable` at whose zeros an integrand changes branch, and its range.

    The zeros cut the range into pieces. An infinite range has a last finite piece past them all.
    """

    variable: Node
    formulas: tuple[Node, ...]
    start: Node
    end: Node
    """Or the direction, as in `Integral`."""
    infinite: bool

    @cached_property
    def parameters(self) -> tuple[Node, ...]:
        return frontier([*self.formulas, self.start, self.end], [self.variable])

    @property
    def borders(self) -> tuple[Node, ...]:
        """The formulas, and then those that are 0 at the ends that can move."""
        ends = (self.start,) if self.infinite else (self.start, self.end)
        return (*self.formulas, *(self.variable - end for end in ends))

    def node(self, piece: Node, *part: str | int) -> Node:
        """A place, which has derivatives, or else a fact about a piece. `crossings` lists them."""
        op = "place" if part[0] == "place" else "census"
        return make(op, piece, *self.parameters, data=(self, *part))


@dataclass(frozen=True, eq=False)
class Definition:
    """An integral or a partial derivative as the user wrote it, for the witness."""

    formula: Node
    variables: Sequence[Node]
    arguments: Sequence[Node | float]
    """The limits, of which an infinite one is a float; or the values of the variables."""
    by: int | None = None
    """The variable to differentiate by; None for an integral."""
    source: Any = None
    order: int = 1

    def attached(self, value: Node) -> Node:
        return make("guard", value, value, data=self)


def nearby(x: Node) -> Node:
    """x, which a proof takes together with a neighbourhood."""
    return make("guard", x, x, data="nearby")


@lru_cache(maxsize=32)
def roots(system: System) -> tuple[Node, ...]:
    args = frontier(system.residuals + system.objective, system.unknowns) + system.starts
    return tuple(make("root", *args, data=(system, i)) for i in range(len(system.unknowns)))


def at_root(system: System, nodes: Sequence[Node]) -> list[Node]:
    return substitute(nodes, dict(zip(system.unknowns, roots(system), strict=True)))


def integral(of: Integral) -> Node:
    if of.body is ZERO or not (of.abscissa in of.body.free or of.abscissa.data.infinite):
        return of.body
    if of.body.op == "neg":
        return -integral(replace(of, body=-of.body))
    return make("integral", *frontier([of.body], [of.abscissa]), data=of)


def substitute(
    outputs: Sequence[Node],
    values: Mapping[Node, Node],
    selects: Mapping[Node, Callable[..., Node]] | None = None,
) -> list[Node]:
    """The outputs with each variable in `values` replaced.

    A select on one of the switches in `selects` is made anew by that function, from its operands.
    """
    names = frozenset(values)
    new, systems = dict(values), dict[System, tuple[Node, ...]]()
    inside = partial(substitute, values=values, selects=selects)
    for node in topological(outputs, names, lambda node: node.args if node.free & names else ()):
        if not node.free & names:
            new[node] = node
        elif node.op == "select" and selects and node.args[0] in selects:
            new[node] = selects[node.args[0]](*(new[arg] for arg in node.args))
        elif node.op == "root" and (first := systems.get(node.data[0])):
            new[node] = first[node.data[1]]
        else:
            new[node] = rebuilt(node, [new[arg] for arg in node.args], inside)
            if node.op == "root":
                systems[node.data[0]] = roots(new[node].data[0])
    return [new[node] for node in outputs]


def rebuilt(
    node: Node, args: Sequence[Node], inside: Callable[[Sequence[Node]], list[Node]]
) -> Node:
    """The same operation on these operands. `inside` changes the formulas of a body likewise."""
    if node.op == "integral":
        of = node.data
        body, start, end = inside([of.body, of.start, of.end])
        return integral(replace(of, body=body, start=start, end=end))
    if node.op == "root":
        system, index = node.data
        parts = ("residuals", "objective", "starts")
        changed: dict[str, Any] = {part: tuple(inside(getattr(system, part))) for part in parts}
        return roots(replace(system, **changed))[index]
    if node.op in ("place", "census"):
        of, *part = node.data
        start, end, *formulas = inside([of.start, of.end, *of.formulas])
        return replace(of, formulas=tuple(formulas), start=start, end=end).node(args[0], *part)
    if node.op in ("add", "sub", "mul", "div"):
        return binary(node.op, *args)
    if node.op == "sum":
        return total(args[0], size_of(node.args[0]))
    if node.op == "array":
        return applied(node.data.operation, *args)
    return -args[0] if node.op == "neg" else make(node.op, *args, data=node.data)
