"""Traced arrays as stacks of matrices, and how a function takes the place of NumPy's."""

import inspect
import math
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.errors import InputError
from verifad.expression import mirror
from verifad.expression.graph import Node, make
from verifad.expression.signals import watched
from verifad.tracing import dispatch  # noqa: F401 (it fills the tables that these functions join)
from verifad.tracing.arrays import TracedArray
from verifad.tracing.marks import marked_on_arrays
from verifad.tracing.recording import as_node, current
from verifad.tracing.reductions import summed
from verifad.tracing.storage import numbered
from verifad.tracing.tables import FUNCTIONS, UFUNCS, stand_in_for

Function = Callable[..., Any]
_SIGNAL_WEIGHT = 3  # so that a simple zero between two nodes stands out from the next ones
_OPERANDS = ("a", "b", "x")  # the parameters that hold arrays


class Squares(NamedTuple):
    array: TracedArray
    stack: tuple[int, ...]
    count: int  # type: ignore[assignment]
    rows: int

    @staticmethod
    def of(a: Any) -> "Squares":
        array = TracedArray.of(a)
        if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.size:
            raise InputError(f"expected a square matrix, not the shape {array.shape}")
        limits.enforce("the number of rows", array.shape[-1], limits.MATRIX_ROWS)
        return Squares(array, array.shape[:-2], math.prod(array.shape[:-2]), array.shape[-1])

    @property
    def is_in_an_integrand(self) -> bool:
        return bool((state := current()) and state.depth and self.array.node().free)


def matrices(a: Any) -> Any:
    """Of any shape. If they are real, a complex point is refused, since they will be conjugated."""
    array = TracedArray.of(a)
    if array.ndim < 2 or not array.size:
        raise InputError(f"expected a matrix, not the shape {array.shape}")
    return array if is_complex(array) else array.real


def in_the_runs_precision(array: Any) -> Any:
    """Plain entries would otherwise meet each other in float64."""
    return TracedArray.of(array) * UFUNCS["add"](0, 1)


def entries(source: Node, *shape: int) -> Any:
    return TracedArray.at(source, numbered(shape))


def is_complex(array: Any) -> bool:
    return TracedArray.of(array).node().is_complex


def transposed(array: Any) -> Any:
    return np.swapaxes(array, -1, -2)


@partial(marked_on_arrays, "conj")
def conjugate(array: Any) -> Any:
    """All entries are mirrored in one pass over their formulas."""
    if is_complex(array):
        return entries(mirror.conjugate(array.node()), *array.shape)
    return array


def adjoint(array: Any) -> Any:
    return transposed(conjugate(array))


def known_real(array: Any) -> Any:
    """Complex numbers that the mathematics makes real."""
    return entries(make("real", array.node()), *array.shape) if is_complex(array) else array


def hermitian(array: TracedArray, from_lower: bool) -> Any:
    """One triangle is read."""
    read = np.tri(array.shape[-1], dtype=bool)
    read, places = read if from_lower else read.T, array.places()
    half = array.ravel()[np.where(read, places, places.swapaxes(-1, -2))]
    if is_complex(half):
        return half.real + 1j * half.imag * (read * 1 - read.T)
    return half.real


def with_signal(result: Node, log_distances: Any) -> Node:
    """In an integrand, a matrix that is nearly singular or degenerate makes a narrow peak."""
    return watched(result, as_node(summed(log_distances)) * -_SIGNAL_WEIGHT)


def in_place_of(theirs: Function, own: Function) -> None:
    FUNCTIONS[theirs] = own
    stand_in_for(theirs.__module__, **{theirs.__name__: own})


def or_numpys(function: Function, adjusted: Function = lambda result: result) -> Function:
    """Outside a trace, NumPy computes it in float64, and its result is `adjusted`."""
    theirs, signature = getattr(np.linalg, function.__name__), inspect.signature(function)

    @wraps(function)
    def either(*args: Any, **kwargs: Any) -> Any:
        if current() is not None:
            return function(*args, **kwargs)
        given = signature.bind(*args, **kwargs)
        for name in given.arguments.keys() & _OPERANDS:
            numbers = np.array(given.arguments[name], complex)
            given.arguments[name] = np.real_if_close(numbers, 1e-300)
        return adjusted(theirs(*given.args, **given.kwargs))

    either.__module__ = "verifad.linalg"
    in_place_of(theirs, either)
    return either
