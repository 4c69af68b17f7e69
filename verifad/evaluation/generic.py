"""The values of formulas at arbitrary inputs, which show what holds for nearly all of them."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from random import Random

from verifad.arithmetic import Arithmetic, Array
from verifad.evaluation.elementary import operation
from verifad.evaluation.intervals import has_rule
from verifad.expression.graph import Node, topological


def is_elementary(node: Node) -> bool:
    """Whether it is a function of scalars that is quick at any argument, and has bounds."""
    return not (node.construct or node.index) and has_rule(node)


def generic_values(
    arithmetic: Arithmetic, outputs: Sequence[Node], given: Mapping[Node, Array]
) -> list[Array]:
    """The `given` nodes have these values. Any other variable, and whatever is not elementary,
    has a number between 0 and 1. So has what has no value and does not depend on the `given`."""

    def operands(node: Node) -> Sequence[Node]:
        return node.args if is_elementary(node) else ()

    values, dependent, generator = dict(given), set(given), Random(0)

    def arbitrary() -> Array:
        return arithmetic.array([Fraction(generator.uniform(0.3, 0.9))])

    for node in topological(outputs, given, operands):
        if node.op not in ("constant", "float", "pi") and not operands(node):
            values[node] = arbitrary()
            continue
        values[node] = operation(arithmetic, node)(*(values[x] for x in node.args)).reshape(-1)
        if not dependent.isdisjoint(node.args):
            dependent.add(node)
        elif not arithmetic.finite(values[node]).all():
            values[node] = arbitrary()
    return [values[node] for node in outputs]
