"""Arrays of traced values.

A small one holds a value for each entry. A large one holds one formula for all, in a storage that
it shares with its views. Indexing and reshaping are NumPy's own, applied to the formula's leaves.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from verifad import limits
from verifad.arithmetic import Array
from verifad.expression.arrays import joined
from verifad.expression.graph import Node
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.tracing import sums
from verifad.tracing.manner import Reach
from verifad.tracing.recording import (
    Recording,
    as_node,
    count_operations,
    count_single_entries,
    current,
    enforce_room_for,
    note_operand,
)
from verifad.tracing.storage import (
    ArrayFormula,
    Leaf,
    Storage,
    enforce_single_entries,
    numbered,
    placeholder,
)
from verifad.tracing.tables import DISPATCH, UFUNCS
from verifad.tracing.traced import Condition, Traced, where

SMALL = 9
"""Up to this many entries, each is a value of its own."""
FEW = 64
"""So many can still be taken one by one without much loss of time."""
_MOST_LEAVES = 8  # past these a formula is computed once, before its entries are moved about
_MOST_EXPANDED = 10_000  # a longer array stays a formula when a few entries are set
_METHODS = frozenset(
    """sum mean prod max min std var any all dot trace clip conj conjugate diagonal squeeze
    swapaxes ravel take repeat cumsum cumprod""".split()  # noqa: SIM905
)


class TracedArray(NDArrayOperatorsMixin):
    """To `isinstance` it is a NumPy array of objects, and it does all that such an array does."""

    dtype = np.dtype(object)
    __class__ = property(lambda self: np.ndarray)

    def __init__(self, content: Array | ArrayFormula) -> None:
        """From an array of objects, which it shares, or from a formula."""
        self._content = content
        self._storage = Storage(content) if isinstance(content, ArrayFormula) else None
        self._stored: Array | ArrayFormula = content
        """The storage's formula from which the content was taken."""
        self._view_places: Array | None = None
        self._is_slice = False
        self._slices: WeakValueDictionary[int, TracedArray] = WeakValueDictionary()
        """What has been taken from it by strides alone, and is still in use."""
        if (state := current()) is not None:
            state.has_arrays = True

    @staticmethod
    def of(value: Any) -> "TracedArray":
        if type(value) is TracedArray:
            return value
        note_operand(value)
        array = (
            np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, dtype=object)
        )
        if array.dtype == object and all(type(x) is float for x in array.flat):
            array = array.astype(float)
        if array.size <= SMALL or not _fits_float64(array):
            return TracedArray(array.astype(object, copy=False))
        if not np.isfinite(array).all():
            if array.size <= FEW:  # The function may leave such an entry out.
                return TracedArray(array.astype(object))
            return _with_non_finite(array)
        real, imag, leaves = placeholder(), placeholder(), {}
        leaves[real] = Leaf(None, array.real.astype(float))
        if array.dtype.kind == "c":
            leaves[imag], real = Leaf(None, array.imag.copy()), real + IMAGINARY_UNIT * imag
        return TracedArray(ArrayFormula(array.shape, Traced(real), leaves))

    @staticmethod
    def at(source: Node, places: Array) -> Any:
        """These entries of an array in the graph."""
        array = TracedArray(ArrayFormula.at(source, places))
        return array if places.size > SMALL else wrapped(array.expanded())

    @property
    def shape(self) -> tuple[int, ...]:
        return self._content.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def is_formula(self) -> bool:
        return self._storage is not None and self._storage.formula is not None

    @property
    def is_boolean(self) -> bool:
        entries = [self.as_formula().element] if self.is_formula else self.expanded().flat
        return all(isinstance(x, Condition | bool | np.bool_) for x in entries)

    @property
    def _places_in_storage(self) -> Array:
        assert self._storage is not None
        return self._storage.places if self._view_places is None else self._view_places

    def as_formula(self) -> ArrayFormula:
        if self._storage is None or (stored := self._storage.formula) is None:
            return ArrayFormula.at(self.node(), self.places())
        if stored is not self._stored:  # it has been written to through another view
            places = self._places_in_storage
            self._content = stored.moved(lambda x: x.flat[places], places.shape)
            self._stored = stored
        assert isinstance(self._content, ArrayFormula)
        return self._content

    def node(self) -> Node:
        """All entries as a flat array of the graph."""
        if self.is_formula:
            return self.as_formula().node()
        return joined([as_node(x) for x in self.expanded().flat])

    def expanded(self) -> Array:
        """As an array of objects, for reading."""
        return self.as_formula().entries(self.places()) if self.is_formula else self.lent()

    def lent(self) -> Array:
        """As an array of objects, for code that may write to it or keep it."""
        if self._storage is not None:
            return self._storage.lend(self._places_in_storage)
        assert not isinstance(self._content, ArrayFormula)
        return self._content

    def rearranged(self, move: Callable[[Array], Array]) -> Any:
        """`move` picks or reorders the entries of a NumPy array."""
        if not self.is_formula:
            return wrapped(move(self.expanded()))
        formula, blank = self.as_formula(), np.broadcast_to(np.zeros(1, bool), self.shape)
        if not isinstance(sample := move(blank), np.ndarray):
            count_operations(formula.operations)
            count_single_entries(1)
            return formula.entry(move)
        limits.enforce("the number of entries", sample.size, limits.ARRAY_ENTRIES)
        if len(formula.leaves) > _MOST_LEAVES and not isinstance(formula.element, Condition):
            formula = TracedArray.at(self.node(), self.places()).as_formula()
        result = TracedArray(formula.moved(move, sample.shape))
        if np.may_share_memory(places := move(self._places_in_storage), self._places_in_storage):
            result._storage, result._stored = self._storage, self._stored
            result._view_places = places
        if np.may_share_memory(sample, blank):
            result._is_slice, self._slices[id(result)] = True, result
        return result

    def places(self) -> Array:
        return numbered(self.shape)

    def __getitem__(self, key: Any) -> Any:
        key = _plain_key(key)
        return self.rearranged(lambda x: x[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        key = _plain_key(key)
        if self.is_formula and (formula := self._formula_after(key, value)):
            self._store(formula)
            return
        if self._storage is not None:
            self._storage.expand()
        self.lent()[key] = value.expanded() if type(value) is TracedArray else value

    def _formula_after(self, key: Any, value: Any) -> ArrayFormula | None:
        """None for a write after which the entries are better taken one by one."""
        assert self._storage is not None
        is_expandable = self._storage.size <= limits.SINGLE_ENTRIES
        if is_expandable and (self._is_slice or self._slices):
            return None
        new = TracedArray.of(value)
        if key is Ellipsis and new.is_formula and new.shape == self.shape:
            return new.as_formula()
        is_bulk = new.size * FEW > self.size > FEW**2
        if is_bulk or self.size > _MOST_EXPANDED or not is_expandable:
            return self.as_formula().with_entries(key, new.node(), new.shape)
        return None

    def _store(self, formula: ArrayFormula) -> None:
        assert self._storage is not None
        stored = formula
        if (places := self._view_places) is not None:
            if not places.flags.writeable:
                raise ValueError("assignment destination is read-only")
            before, key = self._storage.formula, np.unravel_index(places, self._storage.shape)
            assert before is not None
            stored = before.with_entries(key, formula.node(), formula.shape)
        self._storage.replace(stored)
        self._content, self._stored = formula, stored

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        for i in range(len(self)):
            # A loop that has come so far is taken to go on to the end, and is refused at once.
            if i == FEW and self.ndim == 1 and self.is_formula:
                enforce_single_entries(self.size)
                enforce_room_for((self.size - i) * self.as_formula().operations)
            yield self[i]

    def __bool__(self) -> bool:
        return bool(self.expanded() if self.size < 2 else np.zeros(2))

    def __float__(self) -> float:
        return float(self.expanded().item())

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.expanded() if copy else self.lent(), dtype=dtype, copy=copy or None)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        return DISPATCH["ufunc"](ufunc, method, args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return DISPATCH["function"](function, args, kwargs)

    T = property(lambda self: self.transpose())
    real = property(lambda self: DISPATCH["function"](np.real, (self,), {}))
    imag = property(lambda self: DISPATCH["function"](np.imag, (self,), {}))

    @property
    def flat(self) -> Any:
        return self._lent_to_a_loop().flat

    def tolist(self) -> Any:
        return self._lent_to_a_loop().tolist()

    def _lent_to_a_loop(self) -> Array:
        if self.is_formula:
            count_single_entries(self.size)
        return self.lent()

    def copy(self, order: Any = None) -> "TracedArray":
        return TracedArray(self.as_formula() if self.is_formula else self.expanded().copy())

    __copy__ = __deepcopy__ = copy

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        is_float, state = np.dtype(dtype) in (np.float64, np.complex128), current()
        if is_float and state and state.reaches(Reach.CONTAINERS):
            converted = self * (1 if np.dtype(dtype) == np.float64 else 1 + 0j)
            return converted if kwargs.get("copy", True) or self.is_boolean else self
        return DISPATCH["objects"](self.lent().astype, (dtype, *args), kwargs)

    def __getattr__(self, name: str) -> Any:
        # A storage cannot change its size.
        if name.startswith("_") or (name == "resize" and self._storage is not None):
            raise AttributeError(name)
        if name in _METHODS:
            return partial(getattr(np, name), self)
        if name in ("reshape", "transpose", "flatten"):
            return lambda *a, **k: self.rearranged(lambda x: getattr(x, name)(*a, **k))
        if name in ("fill", "put", "sort") and self._storage is not None:
            self._storage.expand()
        found = getattr(self.lent(), name)
        return (lambda *a, **k: DISPATCH["objects"](found, a, k)) if callable(found) else found


as_array: Callable[[Any], Any] = TracedArray.of


def _with_non_finite(array: Array) -> TracedArray:
    """Its formula chooses between a table and the leaves that stand for those entries."""
    result = TracedArray.of(np.where(np.isfinite(array), array, 1))
    for value in (math.inf, -math.inf, math.nan):
        if (places := np.isnan(array) if math.isnan(value) else array == value).any():
            result = DISPATCH["entrywise"](
                _unless_negative, np.where(places, -1.0, 1.0), result, value
            )
    return result


def _unless_negative(switch: Any, value: Any, other: Any) -> Any:
    return where(switch > 0, value, other)


def _fits_float64(array: Array) -> bool:
    if array.dtype.kind in "iu":
        return bool(abs(array).max() <= 2**53)
    return array.dtype.char in "?dD"


def _plain_key(key: Any) -> Any:
    """A mask of conditions is decided entry by entry, as Python branches are."""
    if isinstance(key, tuple):
        return tuple(map(_plain_key, key))
    if type(key) is not TracedArray:
        return key
    state = current() or Recording()
    before, state.decides_mask = state.decides_mask, True
    try:
        return key.expanded().astype(bool)
    finally:
        state.decides_mask = before


def wrapped(value: Any) -> Any:
    """During a trace, an array of objects becomes a traced array."""
    if type(value) is np.ndarray and value.dtype == object and current() is not None:
        return TracedArray(value) if value.ndim else value[()]
    return value


DISPATCH.update(wrapped=wrapped, array=as_array)
UFUNCS.update(add=sums.add, subtract=sums.subtract)
