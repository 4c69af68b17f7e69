"""What the stand-ins for SciPy's integrators and solvers share.

Each takes its signature and its defaults from the SciPy that is installed.
"""

import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache, partial
from inspect import Parameter, signature
from typing import Any

import numpy as np

from verifad.errors import VerifadError
from verifad.expression.arrays import spread
from verifad.expression.graph import Node
from verifad.tracing import plain
from verifad.tracing.arrays import TracedArray
from verifad.tracing.blame import Place
from verifad.tracing.calls import record_plain_call
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import Recording, as_node, current, recording, refuse
from verifad.tracing.tables import STAND_INS, StandIn, Use
from verifad.tracing.traced import Condition, Constant, Traced

Function = Callable[..., Any]
_MOST_EXACT_CONSTANTS = 40  # A table of more would take too long.
_LEFT_TO_SCIPY = (
    "{name} gives a constant that was left to SciPy, so .error does not count its error"
)
_signature = cache(signature)


def solver(module: str, hints: Collection[str] = ()) -> Callable[[Function], Function]:
    """Makes a function the stand-in for SciPy's of its name.

    It gets the arguments that it names, and as `hints` those that only choose a method or a
    tolerance. Any other must be left at its default.
    """

    def register(own: Function) -> Function:
        name = own.__name__.removeprefix("_")
        entry = StandIn(partial(_call, module, name, own, frozenset(hints)), Use.AS_SOLVER)
        STAND_INS.setdefault(module, {})[name] = entry
        return own

    return register


def _call(
    module: str, name: str, own: Function, hints: frozenset[str], /, *args: Any, **kwargs: Any
) -> Any:
    original = getattr(sys.modules[module], name)
    call = partial(own, **_arguments(original, own, hints, args, kwargs))
    if (state := current()) is None:
        return _on_floats(call)
    state.has_solvers = True
    if state.manner.rounds or state.exact_constants >= _MOST_EXACT_CONSTANTS:
        with suppress(Exception), recording(Recording(manner=state.manner._replace(rounds=True))):
            if not holds_traced([*args, *kwargs.values()], moving=True):
                result = original(*args, **kwargs)
                if current().refusal is None and not holds_traced(_parts(result)):  # type: ignore[union-attr]
                    state.notes.add(Place().added_to(_LEFT_TO_SCIPY.format(name=name)))
                    return result
    result = call()
    if holds_traced(main := _parts(result)[0]) and not holds_traced(main, moving=True):
        state.exact_constants += 1
        try:
            value = _entries(main)
        except VerifadError as error:
            raise refuse(f"{name} has no result: {error}") from None
        if isinstance(value, float):  # It may be kept in a cache, and be used as a float later.
            number = Constant(value)
            number._node = as_node(main)
            if not isinstance(result, dict):
                return (number, *result[1:]) if type(result) is tuple else number
    return result


def _parts(result: Any) -> list[Any]:
    """The solution or the integral comes first."""
    if isinstance(result, dict):
        return [result["x" if "x" in result else "root"]]
    return list(result) if type(result) is tuple else [result]


def _arguments(
    original: Function, own: Function, hints: frozenset[str], args: Any, kwargs: dict[str, Any]
) -> dict[str, Any]:
    theirs, wanted = _signature(original).parameters, _signature(own).parameters
    given = dict(_signature(original).bind(*args, **kwargs).arguments)
    for parameter in theirs.values():
        if parameter.kind is Parameter.VAR_KEYWORD:
            given |= given.pop(parameter.name, {})
    for key, value in given.items():
        is_default = key in theirs and value is theirs[key].default
        if key not in wanted and key not in hints and not is_default:
            raise refuse(f"{original.__name__} cannot be traced with the option {key}")
    found = {key: theirs[key].default for key in wanted if key in theirs}
    found |= {key: value for key, value in given.items() if key in wanted}
    if "hints" in wanted:
        found["hints"] = {key: value for key, value in given.items() if key in hints}
    return found


def _on_floats(call: Callable[[], Any]) -> Any:
    """The result of a stand-in outside a trace, in plain numbers."""
    results = []

    def nodes() -> list[Node]:
        results.append((current(), call()))
        return []

    state = record_plain_call(nodes)[1]
    return _as_floats(next(result for own, result in results if own is state))


def _as_floats(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_as_floats, value))
    if isinstance(value, dict):
        value.update({key: _as_floats(x) for key, x in value.items()})
        for key, compute in (later := getattr(value, "_later", {})).items():
            later[key] = partial(_on_floats, compute)
        return value
    if not holds_traced(value):
        return value
    if isinstance(value, Condition):
        return bool(value)
    try:
        return _entries(value)
    except VerifadError:
        return np.full(np.shape(value), np.nan)[()]


def _entries(value: Any) -> Any:
    if isinstance(value, Traced):
        return plain.evaluate([as_node(value)])[0]
    with recording():
        nodes = flat_nodes(value)
    if type(value) is TracedArray and value.is_formula:
        return plain.all_entries(nodes).reshape(value.shape)
    return np.reshape(plain.evaluate(nodes), np.shape(value))


def flat_nodes(value: Any) -> list[Node]:
    """A node for each entry, or one for all of a large array."""
    if type(value) is TracedArray and value.is_formula:
        return [spread(value.node(), value.size)]
    return [as_node(x) for x in flat_entries(value)]


def flat_entries(value: Any) -> list[Any]:
    """Of nested lists and arrays, which may differ in shape."""
    if isinstance(value, list | tuple):
        return [x for part in value for x in flat_entries(part)]
    return list(np.asarray(value).flat) if np.ndim(value) else [value]


def with_arguments(apply: Function, f: Function, *args: Any) -> Function:
    """`apply(f, *args, ...)`, through which the search for names reaches `f` and the `args`."""
    bound = partial(apply, f, *args)
    # The integrals of one piece of code share their nodes.
    vars(bound).update(__code__=getattr(f, "__code__", None))
    return bound


def as_tuple(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)


def result_of(later: dict[str, Callable[[], Any]], **fields: Any) -> Any:
    """SciPy's `OptimizeResult`, whose costly fields are computed `later`, when they are read."""
    result = _lazy_result()(fields)
    object.__setattr__(result, "_later", dict(later))
    return result


@cache
def _lazy_result() -> type:
    from scipy.optimize import OptimizeResult

    class Result(OptimizeResult):
        def __missing__(self, key: str) -> Any:
            self[key] = self._later[key]()
            return self[key]

        def __contains__(self, key: Any) -> bool:
            return dict.__contains__(self, key) or key in self._later

        def get(self, key: str, default: Any = None) -> Any:
            return self[key] if key in self else default  # noqa: SIM401

        def __repr__(self) -> str:
            return "<traced result>"

    return Result
