"""Nodes with a body: solves and integrals, and substitution through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from verifad.expression.graph import ZERO, Node, binary, frontier, make, topological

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


@dataclass(frozen=True)
class Integral:
    abscissa: Node
    body: Node
    start: Node
    end: Node
    """If the range is infinite, 1 or -1 for its direction."""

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


def substitute(outputs: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """The outputs with each variable in `values` replaced."""
    names = frozenset(values)
    new = dict(values)
    for node in topological(outputs, names, lambda node: node.args if node.free & names else ()):
        if not node.free & names:
            new[node] = node
        elif node.op == "integral":
            of = node.data
            new[node] = integral(
                Integral(of.abscissa, *substitute([of.body, of.start, of.end], values))
            )
        elif node.op == "root":
            system, index = node.data
            parts = {
                part: tuple(substitute(getattr(system, part), values))
                for part in ("residuals", "objective", "starts")
            }
            new[node] = roots(replace(system, **parts))[index]
        elif node.op in ("add", "sub", "mul", "div"):
            new[node] = binary(node.op, *(new[arg] for arg in node.args))
        elif node.op == "neg":
            new[node] = -new[node.args[0]]
        else:
            new[node] = make(node.op, *(new[arg] for arg in node.args), data=node.data)
    return [new[node] for node in outputs]
