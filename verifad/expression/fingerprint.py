"""A digest of a graph that is the same in every process, and differs if any formula does."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from fractions import Fraction
from hashlib import sha256
from typing import Any

import mpmath
import numpy as np

from verifad.expression.graph import Node, make, topological, variable
from verifad.expression.operations import Primitive
from verifad.matrices.operations import Operation

_PROBES = ("-2.3", "-0.4", "0.2", "0.7", "1.6", "5.3", "41")  # where a primitive's value is sampled
_MOST_PRIMITIVES = 100  # each derivative may declare yet another
_SIMPLE = frozenset({type(None), str, Fraction})


def fingerprint(nodes: Sequence[Node]) -> str:
    """Variables count by the order in which they appear, and not by their names."""
    return _Digest().of(nodes)


def structure(nodes: Sequence[Node]) -> Hashable | None:
    """Likewise within this process, as long as the nodes live. None if they hold a user's
    primitive, whose code may read variables that change."""
    numbers = {node: number for number, node in enumerate(topological(nodes))}
    if all(type(node.data) in _SIMPLE for node in numbers):  # These need no digest.
        steps = [(x.op, x.data, *[numbers[arg] for arg in x.args]) for x in numbers]
        return tuple(steps), tuple([numbers[node] for node in nodes])
    digest = _Structure()
    found = digest.of(nodes)
    return None if digest.has_users_code else found


class _Digest:
    def __init__(self) -> None:
        self._hash = sha256()
        self._numbers: dict[Any, int] = {}
        """Of the nodes, and the other things, that have been written."""
        self._primitives: list[Primitive] = []

    def of(self, nodes: Sequence[Node]) -> str:
        self._write(tuple(nodes))
        for count, primitive in enumerate(self._primitives):  # the list grows meanwhile
            if count < _MOST_PRIMITIVES:
                slope = primitive.derivative(make("primitive", variable("x"), data=primitive))
                self._write((slope, *_samples(primitive)))
        return self._hash.hexdigest()

    def _write(self, thing: Any) -> None:
        self._hash.update(f"({self._text(thing)})".encode())

    def _text(self, thing: Any) -> str:
        if thing is None or isinstance(thing, str | bool | float):
            return ascii(thing)
        if isinstance(thing, int | np.integer | Fraction):
            return f"{int(thing.numerator):x}/{int(thing.denominator):x}"
        if isinstance(thing, bytes):
            return sha256(thing).hexdigest()
        if isinstance(thing, tuple):
            return f"[{','.join(map(self._text, thing))}]"
        if isinstance(thing, frozenset):  # of variables, which the operands have named
            return str(sorted(self._numbers.get(x, -1) for x in thing))
        if isinstance(thing, Node):
            for node in topological([thing], stop=self._numbers):
                is_named = node.op == "variable" and isinstance(node.data, str)
                self._enter(node, node.op, node.args, None if is_named else node.data)
        elif thing not in self._numbers:
            self._enter(thing, *self._content(thing))
        return f"#{self._numbers[thing]}"

    def _enter(self, thing: Any, *content: Any) -> None:
        if thing not in self._numbers:
            self._write(content)
            self._numbers[thing] = len(self._numbers)

    def _content(self, thing: Any) -> tuple[Any, ...]:
        if isinstance(thing, Primitive):
            self._primitives += [] if thing.is_own else [thing]
            return (thing.name,)
        if is_dataclass(thing):
            return type(thing).__name__, *(getattr(thing, field.name) for field in fields(thing))
        if isinstance(thing, Operation):
            return type(thing).__name__, vars(thing)["key"]
        return ()  # a mark, such as an integrand's code, of which only the identity counts


class _Structure(_Digest):
    has_users_code = False

    def _content(self, thing: Any) -> tuple[Any, ...]:
        if isinstance(thing, Primitive):
            self.has_users_code |= not thing.is_own
            return (id(thing),)
        return super()._content(thing)


def _samples(primitive: Primitive) -> Iterator[str]:
    context = mpmath.MPContext()
    context.dps = 30
    for probe in _PROBES:
        try:
            yield context.nstr(context.convert(primitive.value(context, context.mpf(probe))), 14)
        except Exception:
            yield "none"
