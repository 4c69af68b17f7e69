"""Run a function once on traced values, and keep the graph."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from verifad.engine.plan import Graph
from verifad.errors import InputError, TracingError, VerifadError
from verifad.expression.binders import substitute
from verifad.expression.graph import Node, topological, variable
from verifad.tracing.recording import as_node, is_scalar, recording
from verifad.tracing.traced import Traced


@dataclass(frozen=True)
class Layout:
    """The shape of a function's result: one value, a tuple, or a dict."""

    kind: type
    keys: tuple[Any, ...]

    @staticmethod
    def split(result: Any) -> tuple["Layout", list[Any]]:
        if isinstance(result, Mapping):
            layout, values = Layout(dict, tuple(result)), list(result.values())
        elif isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and result.ndim):
            layout, values = Layout(tuple, tuple(range(len(result)))), list(result)
        else:
            layout, values = Layout(object, ("value",)), [result]
        values = [v[()] if isinstance(v, np.ndarray) and not v.ndim else v for v in values]
        if not values or not all(map(is_scalar, values)):
            found = next((type(v).__name__ for v in values if not is_scalar(v)), "nothing")
            raise InputError(
                f"the function must return a number, or a tuple or dict of numbers, not {found}"
            )
        if len(set(layout.names)) < len(values):
            raise InputError("two outputs have the same name")
        return layout, values

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(str, self.keys))

    def unpack(self, result: Any) -> list[Any]:
        return [result] if self.kind is object else [result[key] for key in self.keys]

    def pack(self, values: list[Any]) -> Any:
        if self.kind is dict:
            return dict(zip(self.keys, values, strict=True))
        return tuple(values) if self.kind is tuple else values[0]


@dataclass(eq=False)
class Trace:
    graph: Graph
    layout: Layout
    hashed: bool = False

    def shifted(self, offsets: Mapping[str, Node]) -> "Trace":
        """With constants such as pi added to inputs, so that they take the run's precision."""
        inputs = self.graph.inputs
        values = {inputs[name]: offset + inputs[name] for name, offset in offsets.items()}
        requirements = (
            replace(r, holds=substitute([r.holds], values)[0]) for r in self.graph.requirements
        )
        return Trace(
            Graph(inputs, tuple(substitute(self.graph.outputs, values)), tuple(requirements)),
            self.layout,
        )

    @cached_property
    def long_floats(self) -> list[complex]:
        """The float constants that look like roundings; those in guesses do no harm."""

        def operands(node: Node) -> tuple[Node, ...]:
            if node.op == "root":
                return node.data[0].residuals + node.data[0].objective
            return (node.data.body,) if node.op == "integral" else node.args

        return [
            complex(n.data)
            for n in topological(self.graph.outputs, operands=operands)
            if n.op == "float"
        ]


def trace(call: Callable[[dict[str, Any]], Any], names: list[str], defining: bool = False) -> Trace:
    """Record `call`, which takes the traced inputs by name."""
    inputs = {name: variable(name) for name in names}
    try:
        with recording(defining=defining) as state:
            layout, values = Layout.split(
                call({name: Traced(node) for name, node in inputs.items()})
            )
            outputs = tuple(map(as_node, values))
    except VerifadError:
        raise
    except Exception as error:
        raise TracingError(
            f"the function cannot be traced: {type(error).__name__}: {error}"
        ) from error
    own = set(inputs.values())
    if any(not requirement.holds.free <= own for requirement in state.requirements):
        raise InputError("vf.require cannot test an integration variable")
    if any(not node.free <= own for node in outputs):
        raise InputError("a traced value is used outside the call that it belongs to")
    return Trace(Graph(inputs, outputs, tuple(state.requirements)), layout, state.hashed)
