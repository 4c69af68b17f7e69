"""Run a function once on traced values, and keep the graph."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import FLOAT64, Array
from verifad.arithmetic.exact import exact
from verifad.arithmetic.roundings import is_long_float
from verifad.constructs.flows.pruning import without_unread_times
from verifad.engine.batches import Engine
from verifad.engine.escalation import STENCIL
from verifad.engine.plan import Graph, Requirement
from verifad.engine.request import Request
from verifad.errors import InputError, ResultError, TracingError, VerifadError
from verifad.expression.arrays import is_table, spread
from verifad.expression.construct import written_operands
from verifad.expression.graph import ONE, ZERO, Node, constant, topological, variable
from verifad.expression.substitution import substitute
from verifad.tracing.arrays import TracedArray
from verifad.tracing.blame import Place
from verifad.tracing.branches import Path, joined
from verifad.tracing.fidelity import Scrutiny
from verifad.tracing.manner import Manner
from verifad.tracing.non_finite import require_finite
from verifad.tracing.recording import Decision, Recording, as_node, is_scalar, recording
from verifad.tracing.traced import Traced

_USUAL = Manner()
_SAMPLES = 20  # of a large array, to look at for long floats


class Whole(NamedTuple):
    """A result that is taken as one array, whatever its size."""

    shape: tuple[int, ...]
    parts: Sequence[Any]
    """Scalars, and traced values that each stand for a flat array."""

    @staticmethod
    def of(result: Any) -> "Whole":
        if type(result) is TracedArray and result.is_formula and result.size:
            return Whole(result.shape, [Traced(spread(result.node(), result.size))])
        if type(result) is np.ndarray and result.dtype.kind in "fc" and result.size:
            return Whole(result.shape, result.ravel().tolist())
        if isinstance(result, np.ndarray) and not result.ndim:
            result = result[()]
        if is_scalar(result):
            return Whole((), [result])
        if isinstance(result, Mapping | str) or not (
            isinstance(result, Collection) and len(result)
        ):
            is_empty = isinstance(result, tuple | list | np.ndarray)
            found = "an empty one" if is_empty else type(result).__name__
            raise ResultError(f"the function must return a number or an array, not {found}")
        rows = list(map(Whole.of, result))
        if len({row.shape for row in rows}) > 1:
            raise InputError("the function returns rows of different shapes: use np.concatenate")
        return Whole((len(rows), *rows[0].shape), [x for row in rows for x in row.parts])


@dataclass(frozen=True)
class Layout:
    """The shape of a function's result: one value, a tuple, a dict, or a `Whole`."""

    kind: type
    keys: tuple[Any, ...]
    """Of a `Whole`, its shape."""

    @staticmethod
    def split(result: Any) -> tuple["Layout", list[Any]]:
        if isinstance(result, Whole):
            return Layout(Whole, result.shape), list(result.parts)
        if isinstance(result, Mapping):
            layout, values = Layout(dict, tuple(result)), list(result.values())
        elif isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and result.ndim):
            layout, values = Layout(tuple, tuple(range(len(result)))), list(result)
        else:
            layout, values = Layout(object, ("value",)), [result]
        values = [v[()] if isinstance(v, np.ndarray) and not v.ndim else v for v in values]
        if not values or not all(map(is_scalar, values)):
            raise _wrong_result([v for v in values if not is_scalar(v)], layout.kind is object)
        if len(set(layout.names)) < len(values):
            raise InputError("two outputs have the same name")
        return layout, values

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(map(str, range(math.prod(self.keys)) if self.kind is Whole else self.keys))

    def unpack(self, result: Any) -> list[Any]:
        if self.kind is Whole:
            return list(result.parts)
        return [result] if self.kind is object else [result[key] for key in self.keys]

    def pack(self, values: list[Any]) -> Any:
        if self.kind is dict:
            return dict(zip(self.keys, values, strict=True))
        return tuple(values) if self.kind is tuple else values[0]


def _wrong_result(others: list[Any], is_whole_result: bool) -> InputError:
    """From those of its values that are no numbers."""
    message = "the function must return a number, or a tuple or dict of numbers, not "
    if not others:
        return ResultError(message + "nothing")
    if isinstance(others[0], np.ndarray):
        return ResultError(
            message
            + "arrays within an array, tuple or dict; vf.jacobian takes an array of any shape"
        )
    message += type(others[0]).__name__
    if isinstance(others[0], dict | tuple | list) and not is_whole_result:
        return ResultError(message + " inside it")
    return InputError(message)


@dataclass(eq=False)
class Trace:
    graph: Graph
    layout: Layout
    is_doubtful: bool = False
    has_paths: bool = False
    """It holds only the branches that its own points take."""
    has_ties: bool = False
    """A point lies between branches, so it holds those on both sides too."""
    has_complex: bool = False
    firsts: tuple[int, ...] = (0,)
    """The first point of each path."""
    manner: Manner = field(default_factory=Manner)
    has_stand_ins: bool = False
    snapshot: Hashable = None
    scrutiny: Scrutiny = field(default_factory=Scrutiny)
    warnings: tuple[str, ...] = ()
    is_settled: bool = False
    """Its check has confirmed every output."""
    has_state: bool = False
    """Another call of the function would give another graph."""

    def with_warning(self, message: str) -> "Trace":
        return replace(self, warnings=(*self.warnings, message))

    @property
    def holds_elsewhere(self) -> bool:
        """Whether it can be kept for other points."""
        return (self.is_settled or self.has_state) and not (self.is_doubtful or self.has_paths)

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
            manner=self.manner,
            has_stand_ins=self.has_stand_ins,
            scrutiny=self.scrutiny,
            has_state=self.has_state,
        )

    @cached_property
    def long_floats(self) -> list[complex]:
        """The float constants that look like roundings; those in guesses do no harm."""
        nodes = topological(self.graph.outputs, operands=written_operands)
        tables = (node.data.operation.entries for node in nodes if is_table(node))
        samples = (x for table in tables for x in table[:: max(len(table) // _SAMPLES, 1)])
        found = [complex(node.data) for node in nodes if node.op == "float"]
        return found + [complex(x) for x in samples if is_long_float(x)][:1]


class Points(NamedTuple):
    """Where a function's Python branches are decided."""

    numbers: dict[str, Array]
    offsets: Mapping[str, Node]
    moving: Collection[str] = ()

    def take(self, lanes: Array) -> "Points":
        numbers = {name: x if len(x) == 1 else x[lanes] for name, x in self.numbers.items()}
        return self._replace(numbers=numbers)


class BranchingError(TracingError):
    """The function branches on its inputs, so its trace needs the points."""


Call = Callable[[dict[str, Any]], Any]


def trace(
    call: Call,
    names: list[str],
    points: Points | None = None,
    defining: bool = False,
    manner: Manner = _USUAL,
) -> Trace:
    """Record `call`, which takes the traced inputs by name, once for each path of the `points`."""
    inputs = {name: variable(name) for name in names}
    left = np.arange(max(map(len, points.numbers.values()), default=1) if points else 1)
    runs, firsts = list[_Run](), list[int]()
    most_paths = limits.ROUNDED_VALUES if manner.rounds else limits.BRANCHES
    while left.size:
        limits.enforce("the number of paths through the branches", len(firsts) + 1, most_paths)
        state = Recording(defining=defining, may_branch=bool(points), manner=manner)
        state.point = {x: x for x in inputs.values()}
        if points:
            state.moving = frozenset(inputs[name] for name in points.moving)
            first = points.take(left[:1]).numbers
            state.point = {
                x: constant(exact(first[name][0])) + points.offsets.get(name, ZERO)
                for name, x in inputs.items()
            }
        state.is_alone = not runs and len(left) == 1
        runs.append(_run(call, inputs, state))
        firsts.append(int(left[0]))
        runs += _beside_ties(call, inputs, state)
        left = left[1:]
        if points and left.size:
            same = _follow(list(state.decisions.values()), inputs, points.take(left))
            left = left[~np.broadcast_to(same, left.shape)]
    return replace(_merged(runs, inputs), firsts=tuple(firsts), has_ties=len(runs) > len(firsts))


class _Run(NamedTuple):
    state: Recording
    layout: Layout | None
    outputs: tuple[Node, ...]
    failure: Any = None


def _run(call: Call, inputs: dict[str, Node], state: Recording) -> _Run:
    """A path that ends in an error fails only the points that take it."""
    try:
        with recording(state):
            layout, values = Layout.split(call({name: Traced(x) for name, x in inputs.items()}))
            outputs = tuple(map(as_node, values))
            if state.has_non_finite and not state.refusal:
                require_finite(outputs)
    except Exception as error:
        if state.wants_branches:
            raise BranchingError(str(state.refusal)) from None
        if isinstance(error, VerifadError):
            failure = error
        else:
            cause = f"the function cannot be traced: {type(error).__name__}: {error}"
            (failure := TracingError(Place(error).added_to(cause))).__cause__ = error
        is_refusal = isinstance(error, ArithmeticError | ValueError) and not state.refusal
        if state.is_alone or not (state.decisions and is_refusal):
            raise failure from failure.__cause__
        return _Run(state, None, (), failure)
    own = set(inputs.values())
    if any(not requirement.holds.free <= own for requirement in state.requirements):
        raise InputError("vf.require cannot test an integration variable")
    if any(not x.is_index for node in outputs for x in node.free - own):
        raise InputError("a traced value is used outside the call that it belongs to")
    return _Run(state, layout, outputs)


def _beside_ties(call: Call, inputs: dict[str, Node], own: Recording) -> list[_Run]:
    """The paths on either side of a point, which may join smoothly. One that fails has no value."""
    runs, left = list[_Run](), [own]
    while left and len(runs) < limits.BRANCHES:
        state = left.pop(0)
        for number, (switch, sign) in enumerate(state.decisions.values()):
            if sign or number < max(state.forced, default=0) or own.moving.isdisjoint(switch.free):
                continue
            for side in (-1, 1):
                other = Recording(defining=own.defining, may_branch=True, manner=own.manner)
                other.moving = own.moving
                other.point, other.forced = own.point, {**state.forced, number: side}
                try:
                    run = _run(call, inputs, other)
                except VerifadError:
                    if other.refusal:
                        raise
                    continue
                runs += [run] if run.layout else []
                left.append(other)
            if len(runs) >= limits.BRANCHES:
                break
    return runs


def _follow(decisions: list[Decision], inputs: dict[str, Node], points: Points) -> Any:
    """Which points decide the same."""
    if not decisions:
        return True
    shifts = {inputs[name]: offset + inputs[name] for name, offset in points.offsets.items()}
    graph = Graph(inputs, tuple(substitute([d.switch for d in decisions], shifts)))
    engine = Engine(FLOAT64, tolerant=True, table=STENCIL)
    values = engine.expand(Request(graph, points.numbers, {}, 0)).coefficients[:, 0].astype(complex)
    return (np.sign(values.real).T == [d.sign for d in decisions]).all(-1)


def _merged(runs: list[_Run], inputs: dict[str, Node]) -> Trace:
    whole = [run for run in runs if run.layout]
    if not whole:
        raise runs[0].failure
    layout, requirements = whole[0].layout, []
    if layout is None or any(run.layout != layout for run in whole):
        raise InputError("the function's outputs differ from one branch to another")
    for state, _, _, failure in runs:
        own = (
            [Requirement(ZERO, str(failure.__cause__ or failure))]
            if failure
            else state.requirements
        )
        holds = joined([Path(list(state.decisions.values()), [r.holds for r in own])], ONE)
        requirements += [replace(r, holds=x) for r, x in zip(own, holds, strict=True)]
    outputs = joined([Path(list(run.state.decisions.values()), run.outputs) for run in whole])
    if any(run.state.has_inner_times for run in runs):
        count = len(outputs)
        roots = without_unread_times([*outputs, *(r.holds for r in requirements)])
        outputs, conditions = roots[:count], roots[count:]
        requirements = [replace(r, holds=x) for r, x in zip(requirements, conditions, strict=True)]
    return Trace(
        Graph(inputs, tuple(outputs), tuple(requirements)),
        layout,
        is_doubtful=any(run.state.is_doubtful for run in runs),
        has_paths=bool(runs[0].state.decisions),
        has_complex=any(run.state.has_complex for run in runs),
        manner=runs[0].state.manner,
        snapshot=runs[0].state.snapshot,
        has_stand_ins=any(run.state.has_stand_ins for run in runs),
        scrutiny=Scrutiny.of([run.state for run in runs]),
        warnings=tuple(sorted({text for run in whole for text in run.state.warnings})),
    )
