"""Pose the equations of a script's solver, with the route that tells which solution is meant."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from verifad import limits
from verifad.constructs.roots.equations import Kind
from verifad.constructs.roots.system import Guided, roots
from verifad.expression.arrays import size_of
from verifad.expression.graph import ONE, Node, constant, make, variable
from verifad.expression.substitution import substitute
from verifad.stand_ins.routes import SciPyRoute
from verifad.stand_ins.solvers import Function, flat_entries
from verifad.tracing.constructs import as_vector, call_body, rebind_requirements
from verifad.tracing.recording import Recording, as_node, count_operations, current
from verifad.tracing.traced import Traced

_BESIDE = constant(Fraction(37, 1000))  # A body is checked so far off its start.
_COUNTS = frozenset({"maxiter", "maxfev", "maxfun", "max_nfev"})
_FEW_STEPS = 200  # A lower limit is dropped, since it would stop the solver short of the solution.
_OUTPUT = frozenset({"disp", "verbose", "iprint", "callback", "workers", "return_all"})


def plain_options(hints: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the hints that are data, and that neither print nor cut the solver short."""
    found = {}
    for key, value in hints.items():
        own = plain_options(value) if isinstance(value, Mapping) else _as_data(value)
        is_short = key in _COUNTS and isinstance(own, Real) and float(own) < _FEW_STEPS
        if own is not None and key not in _OUTPUT and not is_short:
            found[key] = own
    return found


def _as_data(value: Any) -> Any:
    if isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if type(value) in (list, tuple, np.ndarray) and np.ndim(np.array(value, dtype=object)):
        parts = list(map(_as_data, value))
        return None if None in parts else parts
    return None


def _state() -> Recording:
    state = current()
    assert state is not None
    return state


def _of_scalar(f: Function, x: Any) -> Any:
    return f(x)


def _of_vector(f: Function, shape: tuple[int, ...], *entries: Any) -> Any:
    return f(as_vector(entries, shape))


@dataclass
class Posed:
    """A solver's unknowns, and the formulas in them that its route reads."""

    start: Any
    shape: tuple[int, ...]
    """Of the argument that the user's function gets."""
    parts: dict[str, Sequence[Node]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.starts = [as_node(x) for x in flat_entries(self.start)]
        limits.enforce("the number of unknowns", len(self.starts), limits.UNKNOWNS)
        self.unknowns = [variable("unknown") for _ in self.starts]
        self._requirements = len(_state().requirements)

    def body(self, f: Function) -> Function:
        """`f` as a function of the unknowns one by one."""
        return partial(_of_vector, f, self.shape) if self.shape else partial(_of_scalar, f)

    def traced(self, f: Function) -> list[Node]:
        """The entries of its result, which a call on plain numbers will check."""
        beside = (x + (x + 1) * _BESIDE for x in self.starts)
        sample = dict(zip(self.unknowns, beside, strict=True))
        result = call_body(partial(_flattened, self.body(f)), self.unknowns, sample)
        return [as_node(x) for x in flat_entries(result)]

    def solve(
        self,
        solver: str,
        options: dict[str, Any],
        residuals: Sequence[Node],
        kind: Kind = "solve",
        *,
        objective: Sequence[Node] = (),
        multipliers: Sequence[Node] = (),
        bracket: Sequence[Node] = (),
    ) -> Any:
        """The solution, in the shape of the function's argument."""
        parts = {name: nodes for name, nodes in self.parts.items() if nodes}
        sizes = tuple((name, sum(map(size_of, nodes))) for name, nodes in parts.items())
        self._system = Guided(
            kind,
            (*self.unknowns, *multipliers),
            tuple(residuals),
            tuple(objective),
            tuple(bracket) or (*self.starts, *[ONE] * len(multipliers)),
            SciPyRoute(solver, json.dumps(options), sizes),
            tuple(node for nodes in parts.values() for node in nodes),
        )
        count_operations(1)
        self._solution = dict(zip(self.unknowns, roots(self._system), strict=False))
        rebind_requirements(self._requirements, self._solution)
        _state().has_complex |= self._system.is_complex
        values = list(map(Traced, self._solution.values()))
        return as_vector(values, self.shape) if self.shape else values[0]

    def at_solution(self, nodes: Sequence[Node]) -> list[Node]:
        return substitute(nodes, self._solution)

    def array_at_solution(self, nodes: Sequence[Node], *shape: int) -> Any:
        return as_vector(list(map(Traced, self.at_solution(nodes))), shape)

    def success(self) -> Any:
        """Whether the solver finds a root. In a body it must, or the body has no value."""
        if _state().fork is not None:
            return True
        flag, system = variable("unknown"), self._system
        assert isinstance(system.route, SciPyRoute)
        verdict = replace(
            system,
            unknowns=(*system.unknowns, flag),
            residuals=(
                *(x - 1 for x in system.unknowns),
                make("select", flag, flag + 1, ONE, flag - 1),
            ),
            starts=(*system.starts, ONE),
            route=replace(system.route, gives_verdict=True),
        )
        return Traced(roots(verdict)[-1]).real > 0


def _flattened(f: Function, *unknowns: Any) -> Any:
    result = f(*unknowns)
    return result if result is None else tuple(flat_entries(result))
