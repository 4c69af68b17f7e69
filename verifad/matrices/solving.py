"""Linear systems and determinants of matrices that are series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.errors import SingularMatrixError, VerifadError
from verifad.matrices import factors
from verifad.matrices.operations import (
    Operation,
    Recurrence,
    Series,
    Setting,
    Term,
    as_matrices,
    convolved,
    flat,
    minus,
    plus,
)

# A pivot this many bits below the one before starts a block that may be singular.
_GAP_BITS = 8


@dataclass(frozen=True)
class OfSquares(Operation):
    """An operation on `count` matrices of `rows` by `rows` entries."""

    count: int
    rows: int

    @property
    def sizes(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self.count * self.rows**2,)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count

    @property
    def work(self) -> int:
        return self.count * self.rows**3

    def squares(self, x: Term) -> Any:
        return as_matrices(x, self.rows, self.rows)

    def fault(self) -> VerifadError:
        """Why it has no value for operands that have one."""
        return SingularMatrixError("a matrix is singular")


@dataclass(frozen=True)
class Regularised(OfSquares):
    """The Gram matrices of a least-squares problem, as they are. A run that splits ties adds a
    multiple of the identity, whose limit picks the shortest solution (Tikhonov)."""

    is_linear = True

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * self.rows**2

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        arithmetic, ties, matrices = setting.arithmetic, setting.ties, self.squares(operands[0])
        ties.are_met = True
        if ties.depth:
            traces = np.trace(matrices, 0, -2, -1)[..., None, None]
            shift = traces * arithmetic.power_of_two(-ties.depth)
            matrices = matrices + factors.identity(arithmetic, self.rows) * shift
        return flat(matrices), lambda k, a: a


class _Solution:
    """A X = B, so X_k = A_0**-1 (B_k - the sum of A_j X_(k-j) over j > 0)."""

    def __init__(self, arithmetic: Arithmetic, matrices: Array) -> None:
        self._solve, self.a, self.x = factors.solver(arithmetic, matrices), Series(), Series()

    def term(self, k: int, a: Term, b: Term) -> Any:
        self.a.set(k, a)
        right = minus(b, convolved(self.a, self.x, k, first=1))
        return self.x.set(k, None if right is None else self._solve(right))


@dataclass(frozen=True)
class Solve(OfSquares):
    columns: int

    @property
    def sizes(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.count * self.rows**2, self.size

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * self.rows * self.columns

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        solution = _Solution(setting.arithmetic, self.squares(operands[0]))

        def term(k: int, a: Term, b: Term) -> Any:
            return flat(solution.term(k, self.squares(a), as_matrices(b, self.rows, self.columns)))

        return term(0, *operands), term


class _Logarithm:
    """Jacobi's formula: (log det A)' is the trace of A**-1 A'."""

    def __init__(self, arithmetic: Arithmetic, matrices: Array) -> None:
        self._arithmetic, self._matrices = arithmetic, matrices
        self._inverse: _Solution | None = None

    def term(self, k: int, a: Term) -> Any:
        if (inverse := self._inverse) is None:
            self._inverse = inverse = _Solution(self._arithmetic, self._matrices)
            inverse.term(
                0, self._matrices, factors.identity(self._arithmetic, self._matrices.shape[-1])
            )
        inverse.term(k, a, None)
        pairs = ((j, inverse.a[j], inverse.x[k - j]) for j in range(1, k + 1))
        traces = (
            (x * y.swapaxes(-1, -2)).sum((-1, -2), keepdims=True) * j
            for j, x, y in pairs
            if x is not None and y is not None
        )
        return None if (total := plus(*traces)) is None else total / k


@dataclass(frozen=True)
class LogDeterminant(OfSquares):
    """For each matrix a constant factor, and then for each a logarithm. The determinant is that
    factor times the exponential of the logarithm, whose value is real."""

    @property
    def size(self) -> int:  # type: ignore[override]
        return 2 * self.count

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        arithmetic = setting.arithmetic
        logarithm = _Logarithm(arithmetic, matrices := self.squares(operands[0]))

        def term(k: int, a: Term) -> Any:
            own = flat(logarithm.term(k, self.squares(a)))
            return None if own is None else np.concatenate([arithmetic.zeros(own.shape), own], -1)

        return np.concatenate(factors.log_determinant(arithmetic, matrices), axis=-1), term


class _Determinant:
    """Of one matrix, which may be singular: that of a regular block, times that of its Schur
    complement, which is found without division."""

    def __init__(self, arithmetic: Arithmetic, matrix: Array) -> None:
        self._arithmetic = arithmetic
        found = factors.factorised(arithmetic, matrix, completely=True)
        sizes = arithmetic.log2(pivots := found.table.diagonal())
        falls = ~(sizes[:-1] > np.r_[-np.inf, sizes[:-2] - _GAP_BITS])
        self._cut = cut = int(np.r_[falls, True].argmax())
        self._order, self._sign = np.ix_(found.rows, found.columns), found.sign
        regular = matrix[self._order][:cut, :cut]
        self._solution, self._logarithm = (
            kind(arithmetic, regular) if cut else None for kind in (_Solution, _Logarithm)
        )
        self._left, self._rest, self._logs = Series(), Series(), Series([None])
        self._regular = Series([np.append(arithmetic.array([1]), pivots[:cut]).prod(keepdims=True)])

    def term(self, k: int, matrix: Term) -> Array:
        cut, blocks = self._cut, None if matrix is None else matrix[self._order]
        a, b, c, d = (
            None if blocks is None else blocks[rows, columns]
            for rows in (slice(cut), slice(cut, None))
            for columns in (slice(cut), slice(cut, None))
        )
        solution: Any = self._solution
        logarithm: Any = self._logarithm
        if solution:
            solution.term(k, a, b)
            self._left.set(k, c)
            d = minus(d, convolved(self._left, solution.x, k))
        self._rest.set(k, d)
        if k:  # the regular block's is an exponential
            slope = logarithm.term(k, a) if logarithm else None
            self._logs.set(k, None if slope is None else slope * k)
            total = convolved(self._logs, self._regular, k, first=1)
            self._regular.set(k, None if total is None else total / k)
        result = convolved(_without_division(self._rest), self._regular, k)
        return self._arithmetic.zeros((1,)) if result is None else result * self._sign


def _without_division(series: Sequence[Term]) -> list[Term]:
    """The determinant's series, each term a matrix of one entry (Bird, 2011)."""
    assert series[0] is not None
    size = len(series[0])

    def upper(x: Any) -> Any:
        """The strict upper triangle, and minus the trace of what follows on the diagonal."""
        result, following = np.where(np.tri(size, dtype=bool), x * 0, x), x[0, 0] * 0
        for i in reversed(range(size)):
            result[i, i], following = -following, following + x[i, i]
        return result

    def step(x: Sequence[Term], _: int) -> list[Term]:
        uppers = [None if term is None else upper(term) for term in x]
        return [convolved(uppers, series, k) for k in range(len(series))]

    last = reduce(step, range(size - 1), list(series))
    return [None if x is None else x[:1, :1] * (-1) ** (size - 1) for x in last]


@dataclass(frozen=True)
class Determinant(OfSquares):
    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        matrices, known = self.squares(operands[0]), dict[Any, _Determinant]()
        shape = matrices.shape[:-2]

        def term(k: int, a: Term) -> Array:
            nonlocal shape
            if a is not None and (wider := np.broadcast_shapes(shape, self.squares(a).shape[:-2])):
                shape = wider
            own, given = (
                None if x is None else np.broadcast_to(x, (*shape, self.rows, self.rows))
                for x in (matrices, self.squares(a))
            )
            assert own is not None
            terms = []
            for place in np.ndindex(shape):
                if place not in known:
                    known[place] = _Determinant(setting.arithmetic, own[place])
                    known[place].term(0, own[place])
                terms.append(known[place].term(k, None if given is None else given[place]))
            return np.concatenate(terms).reshape(shape)

        return term(0, operands[0]), term
