"""What an operation on whole arrays provides, and those that only move or multiply entries.

An array is flat, along the last axis. The other axes hold points and quadrature nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, TypeAlias

import gmpy2
import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.arithmetic.base import SHORT_SUM
from verifad.matrices.ties import Ties

Term: TypeAlias = Array | None
"""A Taylor coefficient; None if it is known to be 0."""
Recurrence = Callable[..., Term]
"""(k, each operand's coefficient k) -> the result's. The same k may come again, with others."""

_SMALL_WHOLE = 2**20  # exact in every precision


@dataclass(frozen=True)
class Setting:
    """What an operation needs to know of the run."""

    arithmetic: Arithmetic
    ties: Ties = field(default_factory=Ties)
    moved: Callable[[Array], Array] = np.asarray
    """What a perturbed run does to a rounded array."""
    noisy_bits: int = 0
    """How many of its last bits that changes."""
    has_series: bool = False
    """Higher coefficients are likely to be asked for."""


class Operation:
    sizes: tuple[int, ...]
    """Of the operands."""
    size: int
    is_exact: ClassVar[bool] = False
    """It rounds nothing."""
    is_linear: ClassVar[bool] = False
    is_complex: ClassVar[bool] = False
    """Even for real operands."""

    @property
    def work(self) -> int:
        return self.size + sum(self.sizes)

    @property
    def room(self) -> int:
        """The entries that it keeps for each order."""
        return self.size

    def mirrored(self) -> "Operation":
        """The one that gives the conjugate result for the conjugate operands."""
        return self

    def value(self, setting: Setting, *operands: Array) -> Array:
        raise NotImplementedError

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        """The value and the recurrence, by default those of a linear operation."""

        def term(k: int, *terms: Term) -> Term:
            zeros = (setting.arithmetic.zeros((size,)) for size in self.sizes)
            full = (zero if x is None else x for x, zero in zip(terms, zeros, strict=True))
            return None if all(x is None for x in terms) else self.value(setting, *full)

        return self.value(setting, *operands), term


class _ByContent(Operation):
    """Equal arrays make one node of the graph."""

    def __init__(self, entries: Array, *settings: int) -> None:
        self.entries = np.array(entries).ravel()
        self.key = self.entries.tobytes(), *settings

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and (type(other), other.key) == (type(self), self.key)


class Table(_ByContent):
    """Constants in float64. Each means the decimal that it prints as, if that is short."""

    def __init__(self, entries: Array) -> None:
        super().__init__(np.asarray(entries, dtype=float))
        self.sizes, self.size = (), self.entries.size
        self._rounded: dict[Arithmetic, Array] = {}

    @cached_property
    def is_whole(self) -> bool:
        entries = self.entries
        return bool((entries == np.rint(entries)).all() and abs(entries).max() < _SMALL_WHOLE)

    def value(self, setting: Setting, *operands: Array) -> Array:
        arithmetic = setting.arithmetic
        if arithmetic.native and arithmetic.bits <= 53:
            return arithmetic.array(self.entries)
        if arithmetic not in self._rounded:
            distinct, places = np.unique(self.entries, return_inverse=True)
            exact = np.fromiter(map(_meant, distinct.tolist()), object, len(distinct))
            self._rounded = dict([*self._rounded.items()][-3:])
            self._rounded[arithmetic] = arithmetic.array(exact)[places]
        return self._rounded[arithmetic]


def _meant(x: float) -> Any:
    text = f"{x:.15g}"
    return gmpy2.mpq(text if float(text) == x else x)


class Gather(_ByContent):
    """result[i] = operand[entries[i]]"""

    is_exact = is_linear = True

    def __init__(self, places: Array, size: int) -> None:
        super().__init__(np.asarray(places, dtype=np.intp), size)
        self.sizes, self.size = (size,), self.entries.size

    def value(self, setting: Setting, *operands: Array) -> Array:
        return operands[0].take(self.entries, axis=-1)


class Scatter(_ByContent):
    """result[entries[i]] += operand[i]"""

    is_linear = True

    def __init__(self, places: Array, size: int) -> None:
        super().__init__(np.asarray(places, dtype=np.intp), size)
        self.sizes, self.size = (self.entries.size,), size

    @cached_property
    def _groups(self) -> tuple[Array, ...]:
        order = np.argsort(self.entries, kind="stable")
        return order, *np.unique(self.entries[order], return_index=True)

    def value(self, setting: Setting, *operands: Array) -> Array:
        [x], (order, targets, starts), arithmetic = operands, self._groups, setting.arithmetic
        add = partial(np.add.reduceat, indices=starts, axis=-1)
        sums = arithmetic.rounded_once(add, x.take(order, axis=-1))
        result = np.full((*x.shape[:-1], self.size), arithmetic.zeros(()), dtype=sums.dtype)
        result[..., targets] = sums
        return result


@dataclass(frozen=True)
class Join(Operation):
    """The operands one after the other."""

    sizes: tuple[int, ...]
    is_exact = is_linear = True

    @property
    def size(self) -> int:  # type: ignore[override]
        return sum(self.sizes)

    def value(self, setting: Setting, *operands: Array) -> Array:
        shape = np.broadcast_shapes(*{x.shape[:-1] for x in operands})
        whole = (x if x.shape[:-1] == shape else spread(x, shape) for x in operands)
        return np.concatenate(list(whole), axis=-1)


@dataclass(frozen=True)
class Signs(Operation):
    """-1, 0 or 1 at the point, and taken to stay so: for a sign that is only a convention."""

    size: int
    is_exact = True

    @property
    def sizes(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self.size,)

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        arithmetic = setting.arithmetic
        signs = arithmetic.by_sign(operands[0], *arithmetic.array([[-1], [0], [1]]))
        return signs, lambda k, x: None


@dataclass(frozen=True)
class Largest(Operation):
    """The largest real part in each of `size` rows, as a constant: for a shift that drops out."""

    size: int
    length: int
    is_exact = True

    @property
    def sizes(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self.size * self.length,)

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        arithmetic, shape = setting.arithmetic, (*operands[0].shape[:-1], self.size)
        if arithmetic.rigorous:  # Balls never overflow.
            return arithmetic.zeros(shape), lambda k, x: None
        return arithmetic.real(operands[0]).reshape(*shape, -1).max(-1), lambda k, x: None


def spread(x: Array, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(x, (*shape, x.shape[-1]))


def as_matrices(x: Term, rows: int, columns: int) -> Any:
    """A stack of them, on the third axis from the end."""
    return None if x is None else x.reshape(*x.shape[:-1], -1, rows, columns)


def flat(x: Term) -> Any:
    return None if x is None else x.reshape(*x.shape[:-3], -1)


class Series(list[Any]):
    """The coefficients so far."""

    def set(self, k: int, term: Term) -> Any:
        self[k:] = [term]
        return term


def plus(*terms: Term) -> Any:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def minus(x: Term, y: Term) -> Any:
    return plus(x, None if y is None else -y)


def product(a: Array, b: Array) -> Array:
    return _with_lanes_inside(np.matmul, a, b)


def _with_lanes_inside(multiply: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
    """If one matrix multiplies many, they make a single product, which BLAS does far faster."""
    rows, inner, columns = *a.shape[-2:], b.shape[-1]
    if a.dtype == object or (a.size == rows * inner) == (b.size == inner * columns):
        return multiply(a, b)
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    if b.size == inner * columns:
        return multiply(a.reshape(-1, inner), b.reshape(inner, columns)).reshape(*stack, rows, -1)
    turned = multiply(b.swapaxes(-1, -2).reshape(-1, inner), a.reshape(rows, inner).T)
    return turned.reshape(*stack, columns, rows).swapaxes(-1, -2)


def _product_in_blocks(arithmetic: Arithmetic, a: Array, b: Array) -> Array:
    """Each entry is a long sum of short ones, so that few of its roundings can pile up."""
    whole = a.shape[-1] // SHORT_SUM * SHORT_SUM
    left = a[..., :whole].reshape(*a.shape[:-1], -1, SHORT_SUM).swapaxes(-2, -3)
    right = b[..., :whole, :].reshape(*b.shape[:-2], -1, SHORT_SUM, b.shape[-1])
    total = arithmetic.sum(left @ right, -3)[..., 0, :, :]
    if whole == a.shape[-1]:
        return total
    return total + a[..., whole:] @ b[..., whole:, :]


def convolved(
    x: Sequence[Term],
    y: Sequence[Term],
    k: int,
    first: int = 0,
    last: int = 0,
    multiply: Callable[[Array, Array], Array] = product,
) -> Any:
    """The sum of x[j] @ y[k - j], without the `first` and the `last` so many."""
    pairs = ((x[j], y[k - j]) for j in range(first, k + 1 - last))
    return plus(*(multiply(a, b) for a, b in pairs if a is not None and b is not None))


@dataclass(frozen=True)
class Product(Operation):
    """`count` matrices of `rows` by `inner` entries, each times one of `inner` by `columns`."""

    count: int
    rows: int
    inner: int
    columns: int

    @property
    def sizes(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.count * self.rows * self.inner, self.count * self.inner * self.columns

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.count * self.rows * self.columns

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        a, b = Series(), Series()
        is_long = self.inner > 2 * SHORT_SUM
        once = partial(_product_in_blocks, setting.arithmetic) if is_long else np.matmul
        multiply = partial(_with_lanes_inside, once)

        def term(k: int, x: Term, y: Term) -> Any:
            a.set(k, as_matrices(x, self.rows, self.inner))
            b.set(k, as_matrices(y, self.inner, self.columns))
            return flat(convolved(a, b, k, multiply=multiply))

        return term(0, *operands), term
