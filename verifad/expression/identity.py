"""Whether a formula is 0 for all values of its variables, as particles less antiparticles are.

It is evaluated modulo a large prime, at arbitrary values, with each function an arbitrary one. A
formula that is not identically 0 then gives 0 about once in 10**30 (Schwartz and Zippel).
"""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import gmpy2

from verifad.expression.construct import inline_operands, is_inline
from verifad.expression.graph import Node, topological
from verifad.expression.operations import Parity, Zeros, record_of

_PRIME = int(gmpy2.next_prime(3**80))  # no relation to the powers of 2 and 10 in constants


def vanishing(outputs: Sequence[Node], fixed: Mapping[Node, Fraction]) -> list[bool]:
    """False may only mean that arithmetic alone does not show it."""
    generator, value = random.Random(0), dict[Node, int]()
    arbitrary = defaultdict[Any, int](lambda: generator.randrange(1, _PRIME))

    def residue(node: Node, *args: int) -> int:
        number: Any = fixed.get(node, node.data)
        match node.op, args:
            case "constant" | "variable", _ if isinstance(number, Fraction):
                return number.numerator * pow(number.denominator, _PRIME - 2, _PRIME)
            case "variable", _:  # the abscissas of two integrals are alike
                return arbitrary[
                    node if isinstance(number, str) else (number.depth, number.infinite)
                ]
            case "add", (x, y):
                return x + y
            case "sub", (x, y):
                return x - y
            case "neg", (x,):
                return -x
            case "mul", (x, y):
                return x * y
            case "div", (x, y) if y:
                return x * pow(y, -1, _PRIME)
            case _, (0,) if _keeps_zero(node):
                return 0
            case _, (body,) if is_inline(node):
                kind = node.data.abscissa.data
                return body and arbitrary[kind.depth, kind.infinite, body]
        return arbitrary[node.op, args, node.data]

    for node in topological(outputs, operands=inline_operands):
        value[node] = residue(node, *(value[x] for x in inline_operands(node))) % _PRIME
    return [not value[node] for node in outputs]


def _keeps_zero(node: Node) -> bool:
    record = record_of(node)
    return record.parity is Parity.ODD or record.zeros is Zeros.WITH_FIRST
