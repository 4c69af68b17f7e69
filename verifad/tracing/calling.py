"""Call the function that is a construct's body on its variables."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from verifad.constructs.integrals.integral import Integral
from verifad.expression.graph import Node, constant
from verifad.tracing.bodies import Body
from verifad.tracing.forks import through_branches
from verifad.tracing.rebinding import rebound
from verifad.tracing.recording import as_node, current
from verifad.tracing.traced import Traced

Function = Callable[..., Any]
SAMPLE = constant(Fraction(37, 100))


def traced_body(f: Function, arguments: Sequence[Node]) -> Any:
    state = current()
    assert state is not None
    variables = frozenset[Node]().union(*(x.free for x in arguments)) - state.point.keys()
    with rebound(f) as function:
        return through_branches(lambda: function(*map(Traced, arguments)), variables, state)


def call_body(
    f: Function, arguments: Sequence[Node], sample: dict[Node, Node], span: Integral | None = None
) -> Any:
    """Trace `f`, and leave a check of its graph with its variables set to `sample`."""
    result, state = traced_body(f, arguments), current()
    assert state is not None
    state.checks.append(Body(f, arguments, nodes_of(result), sample, span).require_same)
    return result


def nodes_of(result: Any) -> list[Node]:
    return [as_node(value) for value in np.array(result, dtype=object).flat]
