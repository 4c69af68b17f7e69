"""What NumPy's and SciPy's functions lead to. The modules that define each fill these in."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from verifad.tracing.manner import Reach


class Use(Enum):
    """When a stand-in is called instead of the original."""

    ON_TRACED = auto()
    """In a trace, if an argument holds a traced value."""
    ALWAYS = auto()
    """In a trace."""
    AS_SOLVER = auto()
    """Likewise, and in a check on floats for which SciPy's tolerances are too loose."""


class StandIn(NamedTuple):
    own: Callable[..., Any]
    """It may return `NotImplemented`, which leaves the call to the original."""
    use: Use = Use.ON_TRACED
    reach: Reach = Reach.FUNCTIONS
    methods: Mapping[str, "StandIn"] = MappingProxyType({})
    """Each takes the original first."""
    may_have_been_black_box: bool = True
    """The difference backends call the function itself if its graph is refused."""


UFUNCS: dict[str, Callable[..., Any]] = {}
"""By the name of NumPy's ufunc."""
SCIPY_UFUNCS: dict[str, Callable[..., Any]] = {}
COMPOSED_UFUNCS: dict[str, Callable[..., Any]] = {}
"""More of SciPy's, which `vf.special` does not have."""
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
"""By NumPy's function."""
STAND_INS: dict[str, dict[str, StandIn]] = {"builtins": {}}
"""By module and name, for the functions that NumPy cannot dispatch."""
INSTANCE_STAND_INS: dict[str, dict[str, StandIn]] = {}
"""By the module and name of a class, for calls of its instances. Each takes the instance first."""
DISPATCH: dict[str, Callable[..., Any]] = {}
"""The ways into traced arrays, which are built on traced values."""


def own_ufunc(ufunc: Any) -> Callable[..., Any] | None:
    name = ufunc.__name__
    if getattr(np, name, None) is ufunc:
        return UFUNCS.get(name)
    return SCIPY_UFUNCS.get(name) or COMPOSED_UFUNCS.get(name)


def stand_in_for(module: str, **functions: Callable[..., Any]) -> None:
    """For functions that verifad has in its own right."""
    entries = {name: StandIn(x, may_have_been_black_box=False) for name, x in functions.items()}
    STAND_INS.setdefault(module, {}).update(entries)


def left_to_the_original(*args: Any, **kwargs: Any) -> Any:
    return NotImplemented
