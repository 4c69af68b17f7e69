"""The conjugate of a formula in real variables, as an analytic formula (Schwarz's reflection).

So the real part, the imaginary part and the size of a complex value need no rules of their own.
"""

from collections.abc import Sequence
from dataclasses import replace

from verifad.arithmetic import exact
from verifad.expression.arrays import applied
from verifad.expression.graph import INTEGRATED, ONE, PI, ZERO, Node, constant, make, topological
from verifad.expression.operations import record_of
from verifad.expression.singularities import Cut
from verifad.expression.substitution import Rebuilder

IMAGINARY_UNIT = constant(exact.IMAGINARY_UNIT)


def reflected(outputs: Sequence[Node]) -> list[Node]:
    new: dict[Node, Node] = {}
    rebuilt = Rebuilder(reflected)
    for node in topological(outputs, operands=lambda x: x.args if x.is_complex else ()):
        args = [new[arg] for arg in node.args] if node.is_complex else []
        if not node.is_complex:
            new[node] = node
        elif isinstance(number := node.data, exact.ComplexFraction):
            new[node] = make(node.op, data=replace(number, imag=-number.imag))
        elif node.op == "mirrored":
            new[node] = make(node.data[0], *args, data=node.data[1])
        elif node.op == "array":
            new[node] = applied(node.data.operation.mirrored(), *args)
        elif _is_one_sided(node):
            new[node] = make("mirrored", *args, data=(node.op, node.data))
        else:
            new[node] = rebuilt(node, args)
    return [new[node] for node in outputs]


def _is_one_sided(node: Node) -> bool:
    """On its cut a function takes its value from above, and its conjugate therefore from below.
    A primitive may have a cut, or complex values, that it does not declare."""
    cut = record_of(node).cut
    return node.op == "primitive" or (isinstance(cut, Cut) and cut.has_value)


def conjugate(z: Node) -> Node:
    """A comparison on each variable refuses a complex value of it."""
    named = sorted(
        (x for x in z.free if isinstance(x.data, str) and x.data != INTEGRATED),
        key=lambda x: x.data,
    )
    switch = sum((x * ZERO for x in named), ONE)
    mirror = reflected([z])[0]
    return make("guard", mirror, make("select", switch, ONE, ONE, ONE)) if named else mirror


def real_part(z: Node) -> Node:
    return make("real", (z + conjugate(z)) / 2) if z.is_complex else conjugate(z)


def imaginary_part(z: Node) -> Node:
    if not z.is_complex:
        return make("guard", ZERO, conjugate(z))
    return make("real", (conjugate(z) - z) * IMAGINARY_UNIT / 2)


def absolute(z: Node) -> Node:
    if not z.is_complex:
        return make("select", z, -z, z, z)
    return make("hypot", real_part(z), imaginary_part(z))


def angle(z: Node) -> Node:
    if not z.is_complex:
        return make("select", z, PI, ZERO, ZERO)
    return make("atan2", imaginary_part(z), real_part(z))
