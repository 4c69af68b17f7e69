"""The state of the trace in progress, and how numbers enter the graph."""

import cmath
import numbers
from collections.abc import Callable, Hashable, Iterator, Mapping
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
from verifad.tracing.convergence import Convergence
from verifad.tracing.doubts import is_in_a_check
from verifad.tracing.estimates import Estimates
from verifad.tracing.manner import Manner, Reach
from verifad.tracing.non_finite import as_leaf

_SCALAR_TYPES = (float, int, numbers.Number, Decimal, ComplexFraction, np.bool_)


class Decision(NamedTuple):
    switch: Node
    sign: int


@dataclass
class Recording:
    depth: int = 0
    """How many integrands enclose the code that is running."""
    operations: int = 0
    input_operations: int = 0
    """Those that depend on a variable. A function without state makes as many in each call."""
    single_entries: int = 0
    """How many the function has taken from large arrays one by one."""
    manner: Manner = field(default_factory=Manner)
    unreached: set[Reach] = field(default_factory=set)
    """The levels of the stand-ins that it has come across and not used."""
    has_stand_ins: bool = False
    """It calls functions that take only floats, such as those of `math`."""
    has_solvers: bool = False
    """On floats it is only as exact as SciPy's tolerances."""
    exact_constants: int = 0
    """How many of SciPy's solves and integrals have not depended on any input."""
    decoded: dict[int, tuple[Any, Any]] = field(default_factory=dict)
    """By id, an object such as a spline, and what stands in for it."""
    notes: set[str] = field(default_factory=set)
    """Warnings for the user."""
    has_handlers: bool = False
    """Its code can catch an error, and so take another path on traced values than on floats."""
    has_non_finite: bool = False
    has_inner_times: bool = False
    """It has asked for the solution of a differential equation between its ends."""
    snapshot: Hashable = None
    """Of all that the function can reach, before the call."""
    has_arrays: bool = False
    needs_numbers: bool = False
    """It was refused for a cause that plain arrays would not remove."""
    requirements: list[Requirement] = field(default_factory=list)
    arithmetic: Arithmetic = FLOAT64
    """The widest among the plain numbers seen, for a call on plain numbers to answer in."""
    checks: list[Callable[["Recording"], None]] = field(default_factory=list)
    """Of the bodies that were traced, for a call on plain numbers to make."""
    is_doubtful: bool = False
    """The graph may hold at some points and not at others, as when a traced value was looked up."""
    has_complex: bool = False
    """NumPy may have dropped an imaginary part, which can be small where the graph is checked."""
    has_subclass: bool = False
    """An operand's class gives operators another meaning, which a traced array lacks."""
    has_copied_view: bool = False
    """What is a view in NumPy was traced as a copy, so a write to one may have missed the other."""
    epsilon: float = 0
    """The largest among the operands that are narrower than float64."""
    defining: bool = False
    """Integrals and gradients carry their definitions."""
    point: Mapping[Node, Node] = field(default_factory=dict)
    """The inputs' values, by which Python branches are decided if the function `may_branch`."""
    moving: frozenset[Node] = frozenset()
    """The inputs that are differentiated by."""
    may_branch: bool = False
    wants_branches: bool = False
    decides_mask: bool = False
    """The entries of a mask are no passes of a loop."""
    is_alone: bool = False
    """No other path will be joined to this one."""
    decisions: dict[Node, Decision] = field(default_factory=dict)
    forced: Mapping[int, int] = field(default_factory=dict)
    """By the number of a decision that is a tie, the side to take instead."""
    estimates: Estimates = field(default_factory=Estimates)
    convergence: Convergence = field(default_factory=Convergence)
    arguments: dict[Node, Node] = field(default_factory=dict)
    """The values of the variables that gradients are being taken by."""
    tables: list[tuple[Any, Node]] = field(default_factory=list)
    """The long tables that integrands have read, and where."""
    probed: frozenset[Node] = frozenset()
    """The variables of the integrands that are being searched for such tables."""
    pieces: dict[tuple[Node, Node], Callable[..., Any]] = field(default_factory=dict)
    """By a table's knots and that place, its value on the piece that an integral is at."""
    unguarded: frozenset[Node] = frozenset()
    """The variables of those integrals in which guards against overflow are left out."""
    exponents: set[Node] = field(default_factory=set)
    """Those that have lost such a guard."""
    fork: Any = None
    """What decides the branches on the variables of the bodies that are being traced."""
    refusal: TracingError | None = None
    """Kept so that a function cannot swallow it and go on with a wrong graph."""

    @property
    def warnings(self) -> set[str]:
        return {*self.notes, self.convergence.warning()} - {""}

    def reaches(self, level: Reach) -> bool:
        if level > self.manner.reach:
            self.unreached.add(level)
        return level <= self.manner.reach

    def next_manners(self) -> list[Manner]:
        """Those that may succeed where this recording has failed."""
        manner = self.manner
        found = [manner._replace(reach=min(self.unreached))] if self.unreached else []
        if self.has_arrays and not (manner.plain_arrays or self.needs_numbers):
            found.append(manner._replace(plain_arrays=True))
        if self.has_stand_ins and not manner.rounds:
            found.append(manner._replace(rounds=True))
        return found

    @contextmanager
    def deeper(self, levels: int, probing: Node | None = None) -> Iterator[None]:
        before = self.depth, self.probed
        self.depth += levels
        self.probed = self.probed | {probing} if probing else self.probed
        try:
            yield
        finally:
            self.depth, self.probed = before


_current: ContextVar[Recording | None] = ContextVar("recording", default=None)
current = _current.get
_solves_exactly: ContextVar[bool] = ContextVar("solves exactly", default=False)
solves_exactly = _solves_exactly.get


@contextmanager
def with_exact_solvers(wanted: bool = True) -> Iterator[None]:
    """Calls on floats get verifad's integrals and roots in place of SciPy's."""
    token = _solves_exactly.set(wanted)
    try:
        yield
    finally:
        _solves_exactly.reset(token)


@contextmanager
def untraced() -> Iterator[None]:
    token = _current.set(None)
    try:
        with with_exact_solvers(False):
            yield
    finally:
        _current.reset(token)


@contextmanager
def recording(state: Recording | None = None) -> Iterator[Recording]:
    state = state or Recording()
    if (outer := current()) is not None:
        state.manner = max(state.manner, outer.manner)
    token = _current.set(state)
    try:
        yield state
    finally:
        _current.reset(token)
    if state.refusal is not None:
        raise state.refusal


def refuse(message: str, needs_numbers: bool = False) -> TracingError:
    error = TracingError(Place().added_to(message))
    if (state := current()) is not None:
        state.refusal = error
        state.needs_numbers |= needs_numbers
    return error


def enforce_room_for(operations: int) -> None:
    if (state := current()) is not None:
        total = state.operations + operations
        limits.enforce("the number of operations", total, limits.GRAPH_OPERATIONS)


def count_operations(count: int) -> None:
    enforce_room_for(count)
    if (state := current()) is not None:
        state.operations += count


def count_single_entries(count: int) -> None:
    if (state := current()) is not None:
        state.single_entries += count


def note_operand(value: Any) -> None:
    """What the type of an array or a scalar means for the call on floats."""
    state = current()
    if state is None or not issubclass(type(value), np.ndarray | np.generic):
        return
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        state.has_subclass = True
    if value.dtype.char in "efF":
        state.epsilon = max(state.epsilon, float(np.finfo(value.dtype).eps))


def is_scalar(value: Any) -> bool:
    # The node comes last, because a running sum ends when it is asked for that.
    return isinstance(value, _SCALAR_TYPES) or hasattr(value, "_node")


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
        note_operand(value)
        own = _own_arithmetic(value)
        if own is not None and own.bits > state.arithmetic.bits:
            state.arithmetic = own
    return constant(value) if type(value) is int else _number_as_node(value)


@isolated
def _number_as_node(value: Any) -> Node:
    if isinstance(value, float | complex) and not cmath.isfinite(value):
        if state := current():
            state.has_non_finite = True
        if state or is_in_a_check():
            return as_leaf(value)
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
