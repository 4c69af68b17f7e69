"""The state of the trace in progress, and how numbers enter the graph."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from verifad import limits
from verifad.arithmetic import FLOAT64, Arithmetic, mp_with, mpfr_with
from verifad.arithmetic.ambient import isolated
from verifad.arithmetic.exact import ComplexFraction, exact
from verifad.arithmetic.roundings import is_long_float
from verifad.engine.plan import Requirement
from verifad.errors import TracingError
from verifad.expression.graph import Node, constant, make
from verifad.tracing.blame import Place


class Decision(NamedTuple):
    switch: Node
    sign: int


@dataclass
class Recording:
    depth: int = 0
    """How many integrands enclose the code that is running."""
    operations: int = 0
    requirements: list[Requirement] = field(default_factory=list)
    arithmetic: Arithmetic = FLOAT64
    """The widest among the plain numbers seen, for a call on plain numbers to answer in."""
    checks: list[Callable[[], None]] = field(default_factory=list)
    """Of the bodies that were traced, for a call on plain numbers to make."""
    is_doubtful: bool = False
    """The graph may hold at some points and not at others, as when a traced value was looked up."""
    has_complex: bool = False
    """NumPy may have dropped an imaginary part, which can be small where the graph is checked."""
    defining: bool = False
    """Integrals and gradients carry their definitions."""
    point: Mapping[Node, Node] = field(default_factory=dict)
    """The inputs' values, by which Python branches are decided if the function `may_branch`."""
    may_branch: bool = False
    wants_branches: bool = False
    decisions: dict[Node, Decision] = field(default_factory=dict)
    margins: dict[str, list[Any]] = field(default_factory=dict)
    """Of the decisions, by the line that makes them."""
    arguments: dict[Node, Node] = field(default_factory=dict)
    """The values of the variables that gradients are being taken by."""
    refusal: TracingError | None = None
    """Kept so that a function cannot swallow it and go on with a wrong graph."""

    @contextmanager
    def deeper(self, levels: int) -> Iterator[None]:
        self.depth += levels
        try:
            yield
        finally:
            self.depth -= levels


_current: ContextVar[Recording | None] = ContextVar("recording", default=None)
current = _current.get


@contextmanager
def recording(state: Recording | None = None) -> Iterator[Recording]:
    state = state or Recording()
    token = _current.set(state)
    try:
        yield state
    finally:
        _current.reset(token)
    if state.refusal is not None:
        raise state.refusal


def refuse(message: str) -> TracingError:
    error = TracingError(Place().added_to(message))
    if (state := current()) is not None:
        state.refusal = error
    return error


def count_operation(state: Recording) -> None:
    state.operations += 1
    limits.enforce("the number of operations", state.operations, limits.GRAPH_OPERATIONS)


def is_scalar(value: Any) -> bool:
    return hasattr(value, "_node") or isinstance(
        value, numbers.Number | Decimal | ComplexFraction | np.bool_
    )


def as_node(value: Any) -> Node:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if hasattr(value, "_node"):
        return value._node
    if isinstance(value, np.bool_):
        value = int(value)
    if not is_scalar(value) and not isinstance(value, str):
        raise refuse(f"expected a number, got {type(value).__name__}")
    if (state := current()) is not None and not isinstance(value, int | float):
        own = _own_arithmetic(value)
        if own is not None and own.bits > state.arithmetic.bits:
            state.arithmetic = own
    return constant(value) if type(value) is int else _number_as_node(value)


@isolated
def _number_as_node(value: Any) -> Node:
    if isinstance(value, numbers.Complex) and (
        is_long_float(value.real) or is_long_float(value.imag)
    ):
        return make("float", data=exact(value))
    return constant(exact(value))


def _own_arithmetic(value: Any) -> Arithmetic | None:
    if isinstance(value, gmpy2.mpfr | gmpy2.mpc):
        return mpfr_with(value.real.precision)
    if hasattr(value, "_mpf_") or hasattr(value, "_mpc_"):
        return mp_with(value.context.prec)
    return None
