"""What NumPy's and SciPy's functions lead to. The modules that define each fill these in."""

from collections.abc import Callable
from typing import Any

import numpy as np

UFUNCS: dict[str, Callable[..., Any]] = {}
"""By the name of NumPy's ufunc."""
SCIPY_UFUNCS: dict[str, Callable[..., Any]] = {}
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
"""By NumPy's function."""
STAND_INS: dict[str, dict[str, Callable[..., Any]]] = {}
"""By module and name, for the functions that NumPy cannot dispatch."""
DISPATCH: dict[str, Callable[..., Any]] = {}
"""The ways into traced arrays, which are built on traced values."""


def own_ufunc(ufunc: Any) -> Callable[..., Any] | None:
    name = ufunc.__name__
    return (UFUNCS if getattr(np, name, None) is ufunc else SCIPY_UFUNCS).get(name)
