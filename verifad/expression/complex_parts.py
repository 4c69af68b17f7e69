"""The real and the imaginary part of a formula, as real formulas."""

from collections.abc import Mapping, Sequence

from verifad.arithmetic.exact import ComplexFraction
from verifad.expression.graph import ZERO, Node, constant, make, topological

Parts = tuple[Node, Node]
_UNKNOWN = make("unknown")


def _times(x: Node, y: Node) -> Node:
    return ZERO if ZERO in (x, y) else x * y


def _product(x: Parts, y: Parts) -> Parts:
    return _times(x[0], y[0]) - _times(x[1], y[1]), _times(x[0], y[1]) + _times(x[1], y[0])


def of_rational(z: Node) -> Parts | None:
    """None unless all that is complex in it is constants and the four operations."""
    nodes = topological([z], operands=lambda x: x.args if x.is_complex else ())
    known = {x: (x, ZERO) for x in nodes if not x.is_complex}
    for x in nodes:
        if isinstance(x.data, ComplexFraction):
            known[x] = constant(x.data.real), constant(x.data.imag)
        elif x.is_complex and x.op not in ("add", "sub", "neg", "mul", "div"):
            return None
    return split([x for x in nodes if x not in known], known)[z]


def split(nodes: Sequence[Node], known: Mapping[Node, Parts]) -> dict[Node, Parts]:
    """Of these nodes, which come operands first. Most functions' parts are left unknown."""
    parts = dict(known)
    for node in nodes:
        args = [parts[arg] for arg in node.args]
        match node.op, args:
            case _ if all(imaginary is ZERO for _, imaginary in args):
                parts[node] = make(node.op, *(real for real, _ in args), data=node.data), ZERO
            case "add", [(a, b), (c, d)]:
                parts[node] = a + c, b + d
            case "sub", [(a, b), (c, d)]:
                parts[node] = a - c, b - d
            case "neg", [(a, b)]:
                parts[node] = -a, -b
            case "mul", [x, y]:
                parts[node] = _product(x, y)
            case "div", [x, (c, d)]:
                a, b = _product(x, (c, -d))
                parts[node] = a / (norm := c * c + _times(d, d)), b / norm
            case "exp", [(a, b)]:
                parts[node] = make("exp", a) * make("cos", b), make("exp", a) * make("sin", b)
            case "real" | "guard", [(a, b), *_]:
                parts[node] = a, b if node.op == "guard" else ZERO
            case "size", [(a, b)]:
                parts[node] = make("hypot", a, b), ZERO
            case _:
                parts[node] = _UNKNOWN, _UNKNOWN
    return parts
