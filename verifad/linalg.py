"""Linear algebra inside a function, with NumPy's names and shapes. `np.linalg` leads here too.

>>> import numpy as np, verifad as vf
>>> lower = lambda g: vf.linalg.eigvalsh([[1, g], [g, -1]])[0]
>>> vf.taylor(lower, 0, order=4).coefficients.tolist()
[-1.0, 0.0, -0.5, 0.0, 0.125]
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce, wraps
from typing import Any, NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import FLOAT64
from verifad.errors import InputError
from verifad.expression.arrays import applied
from verifad.expression.graph import Node, make
from verifad.expression.signals import watched
from verifad.matrices.solving import Determinant, LogDeterminant, Solve
from verifad.matrices.spectra import Eigensystem, with_fixed_phases
from verifad.tracing import dispatch  # noqa: F401 (it fills the tables that these functions join)
from verifad.tracing.arrays import TracedArray
from verifad.tracing.elementary import exp, log
from verifad.tracing.recording import as_node, current
from verifad.tracing.reductions import matmul, summed
from verifad.tracing.tables import FUNCTIONS, UFUNCS

__all__ = ["det", "eigh", "eigvalsh", "inv", "slogdet", "solve"]

_BY_COFACTORS = 4  # rows; so small a determinant is written out
_SIGNAL_WEIGHT = 3  # so that a simple zero between two nodes stands out from the next ones
_LEAST_GAP = Fraction(1, 10**6)  # of the levels' size; equal levels differ by rounding


class _Squares(NamedTuple):
    array: TracedArray
    stack: tuple[int, ...]
    count: int  # type: ignore[assignment]
    rows: int

    @staticmethod
    def of(a: Any) -> "_Squares":
        array = TracedArray.of(a)
        if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.size:
            raise InputError(f"expected a square matrix, not the shape {array.shape}")
        limits.enforce("the number of rows", array.shape[-1], limits.MATRIX_ROWS)
        return _Squares(array, array.shape[:-2], math.prod(array.shape[:-2]), array.shape[-1])


def _entries(source: Node, *shape: int) -> Any:
    return TracedArray.at(source, np.arange(math.prod(shape)).reshape(shape))


def _in_an_integrand(squares: _Squares) -> bool:
    return bool((state := current()) and state.depth and squares.array.node().free)


def _with_signal(result: Node, log_distances: Any) -> Node:
    """In an integrand, a matrix that is nearly singular or degenerate makes a narrow peak."""
    return watched(result, as_node(summed(log_distances)) * -_SIGNAL_WEIGHT)


def _determinant(entries: Any) -> Any:
    """Written out by cofactors. The entries are by row and column, each for the whole stack."""
    terms = (
        top * _determinant([[*row[:j], *row[j + 1 :]] for row in entries[1:]]) * (-1) ** j
        for j, top in enumerate(entries[0] if entries else ())
    )
    return reduce(UFUNCS["add"], terms) if entries else 1


def _by_entry(array: Any) -> list[list[Any]]:
    array = array * UFUNCS["add"](0, 1)  # so that plain entries take the run's precision
    stack = [slice(None)] * (array.ndim - 2)
    return [[array[(*stack, i, j)] for j in range(array.shape[-1])] for i in range(array.shape[-2])]


def _by_cramers_rule(a: Any, b: Any) -> Any:
    rows, sides = _by_entry(a), _by_entry(b)
    determinant = _determinant(rows)

    def unknown(i: int, j: int) -> Any:
        replaced = [
            [*row[:i], side[j], *row[i + 1 :]] for row, side in zip(rows, sides, strict=True)
        ]
        return TracedArray.of(_determinant(replaced) / determinant)

    columns = range(b.shape[-1])
    return np.stack([np.stack([unknown(i, j) for j in columns], -1) for i in range(len(rows))], -2)


def _or_numpys(function: Callable[..., Any]) -> Callable[..., Any]:
    """Outside a trace, NumPy computes it in float64."""
    theirs = getattr(np.linalg, function.__name__)

    @wraps(function)
    def either(*args: Any, **kwargs: Any) -> Any:
        if current() is not None:
            return function(*args, **kwargs)
        given = [
            x if isinstance(x, str) else np.real_if_close(np.array(x, complex), 1e-300)
            for x in args
        ]
        result = theirs(*given, **kwargs)
        if theirs is np.linalg.eigh:
            with FLOAT64.active():
                return result._replace(eigenvectors=with_fixed_phases(FLOAT64, result[1]))
        return result

    FUNCTIONS[theirs] = either
    return either


@_or_numpys
def solve(a: Any, b: Any) -> Any:
    """x with a @ x = b, for a vector or a matrix b."""
    squares, b = _Squares.of(a), TracedArray.of(b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if b.ndim < 2 or b.shape[-2] != squares.rows:
        raise InputError(f"the shapes {squares.array.shape} and {b.shape} do not fit")
    stack = np.broadcast_shapes(squares.stack, b.shape[:-2])
    operands: list[Any] = [np.broadcast_to(x, (*stack, *x.shape[-2:])) for x in (squares.array, b)]
    is_watched = _in_an_integrand(squares)
    if is_watched and max(b.shape[-2:]) <= _BY_COFACTORS:  # a formula shows its poles exactly
        return _by_cramers_rule(*operands)
    operation = Solve(math.prod(stack), squares.rows, b.shape[-1])
    result = applied(operation, *(x.node() for x in operands))
    if is_watched:
        result = _with_signal(result, slogdet(a).logabsdet)
    return _entries(result, *stack, *b.shape[-2:])


@_or_numpys
def inv(a: Any) -> Any:
    """The inverse."""
    return solve(a, np.eye(_Squares.of(a).rows))


@_or_numpys
def det(a: Any) -> Any:
    """The determinant, of a singular matrix too."""
    array, stack, count, rows = _Squares.of(a)
    if rows > _BY_COFACTORS:
        return _entries(applied(Determinant(count, rows), array.node()), *stack)
    return _determinant(_by_entry(array))


class _SignAndLogarithm(NamedTuple):
    sign: Any
    logabsdet: Any


@_or_numpys
def slogdet(a: Any) -> Any:
    """The determinant's sign or phase, and the logarithm of its size."""
    array, stack, count, rows = squares = _Squares.of(a)
    both = applied(LogDeterminant(count, rows), array.node())
    if _in_an_integrand(squares):
        both = _with_signal(both, _entries(both, 2, count)[1].real)
    sign, logarithm = _entries(both, 2, *stack)
    if both.is_complex:
        sign = sign * exp(1j * logarithm.imag)
    return _SignAndLogarithm(sign, logarithm.real)


class _Eigensystem(NamedTuple):
    eigenvalues: Any
    eigenvectors: Any


@_or_numpys
def eigh(a: Any, UPLO: str = "L") -> Any:
    """The eigenvalues of a Hermitian matrix in ascending order, and the eigenvectors as columns.

    One triangle is read, as in NumPy. A vector's first large entry is positive at the point.
    """
    array, stack, count, rows = squares = _Squares.of(a)
    if UPLO not in ("L", "U"):
        raise InputError("UPLO is 'L' or 'U'")
    read = np.tri(rows, dtype=bool) if UPLO == "L" else np.tri(rows, dtype=bool).T
    places = array.places()
    half = array.ravel()[np.where(read, places, places.swapaxes(-1, -2))]
    matrix = half.real
    if half.node().is_complex:
        matrix = matrix + 1j * half.imag * (read * 1 - read.T)
    both = applied(Eigensystem(count, rows), matrix.node())
    if _in_an_integrand(squares) and rows > 1:
        levels = _entries(both, count, rows + 1, rows)[:, 0].real
        floor = summed(levels**2, -1, keepdims=True) * _LEAST_GAP**2
        both = _with_signal(both, log(np.diff(levels) ** 2 + floor) / 2)
    parts = (make("real", both) if both.is_complex else both, both)
    places = np.arange(count * (rows + 1) * rows).reshape(*stack, rows + 1, rows)
    return _Eigensystem(*map(TracedArray.at, parts, (places[..., 0, :], places[..., 1:, :])))


@_or_numpys
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    """The eigenvalues of a Hermitian matrix, in ascending order."""
    return eigh(a, UPLO)[0]


def _matrix_power(a: Any, n: int) -> Any:
    if n <= 0:
        return _matrix_power(inv(a), -n) if n else a * 0 + np.eye(_Squares.of(a).rows)
    if n == 1:
        return a
    half = _matrix_power(matmul(a, a), n // 2)
    return matmul(half, a) if n % 2 else half


FUNCTIONS[np.linalg.matrix_power] = _matrix_power
