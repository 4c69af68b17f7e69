"""Replace variables in formulas, and in the bodies of their constructs."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from verifad.expression.arrays import applied, size_of, total
from verifad.expression.construct import Change, Construct
from verifad.expression.graph import Node, binary, make, topological


def substitute(
    outputs: Sequence[Node],
    values: Mapping[Node, Node],
    selects: Mapping[Node, Callable[..., Node]] | None = None,
) -> list[Node]:
    """The outputs with each variable in `values` replaced.

    A select on one of the switches in `selects` is made anew by that function, from its operands.
    """
    names, new = frozenset(values), dict(values)
    rebuilt = Rebuilder(partial(substitute, values=values, selects=selects))
    for node in topological(outputs, names, lambda node: node.args if node.free & names else ()):
        if not node.free & names:
            new[node] = node
        elif node.op == "select" and selects and node.args[0] in selects:
            new[node] = selects[node.args[0]](*(new[arg] for arg in node.args))
        else:
            new[node] = rebuilt(node, [new[arg] for arg in node.args])
    return [new[node] for node in outputs]


def rewritten(outputs: Sequence[Node], new: dict[Node, Node]) -> list[Node]:
    """The outputs with each node in `new` replaced as a whole. Those above them are added to it."""
    rebuilt = Rebuilder(partial(rewritten, new=new))
    for node in topological(outputs, new):
        args = [new[arg] for arg in node.args]
        is_same = all(x is arg for x, arg in zip(args, node.args, strict=True))
        new[node] = node if is_same else rebuilt(node, args)
    return [new[node] for node in outputs]


class Rebuilder:
    """Makes the same operation on other operands. `change` does likewise to a body's formulas."""

    def __init__(self, change: Change) -> None:
        self._change = change
        self._changed: dict[Construct, Construct] = {}

    def __call__(self, node: Node, args: Sequence[Node]) -> Node:
        if construct := node.construct:
            if construct not in self._changed:
                self._changed[construct] = construct.changed(self._change)
            return self._changed[construct].rebuilt(node, args)
        if node.op in ("add", "sub", "mul", "div"):
            return binary(node.op, *args)
        if node.op == "sum":
            return total(args[0], size_of(node.args[0]))
        if node.op == "array":
            return applied(node.data.operation, *args)
        return -args[0] if node.op == "neg" else make(node.op, *args, data=node.data)
