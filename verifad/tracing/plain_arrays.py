"""Tracing with NumPy's own arrays of objects, for code that can take no traced array."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from verifad.tracing.recording import count_single_entries, current, enforce_room_for


def keeps_arrays_plain(operands: Iterable[Any]) -> bool:
    """Whether the result is to be such an array. A traced array, as from `linalg`, stays one."""
    state = current()
    if state is None or not state.manner.plain_arrays:
        return False
    return not any(hasattr(type(x), "is_formula") for x in operands)


def over_plain_arrays(function: Callable[..., Any], args: Sequence[Any]) -> Any:
    """NumPy gives the result the class of the operands, such as a matrix or a masked array."""
    boxed = [np.array(arg, dtype=object, subok=True) for arg in args]
    size = np.broadcast(*boxed).size
    enforce_room_for(size)
    count_single_entries(size)
    return np.frompyfunc(function, len(args), 1)(*boxed)
