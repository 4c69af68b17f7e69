"""Arrays of traced values.

A small one holds a value for each entry. A large one holds one formula for all, in placeholders
that each stand for a NumPy array: of constants, or of places in an array of the graph. Indexing
and reshaping are NumPy's own, applied to those.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from verifad import limits
from verifad.arithmetic import Array
from verifad.errors import InputError, VerifadError
from verifad.expression.arrays import gathered, joined, table
from verifad.expression.graph import INTEGRATED, Abscissa, Node, topological
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.expression.substitution import substitute
from verifad.tracing import plain
from verifad.tracing.recording import as_node, current, recording
from verifad.tracing.tables import DISPATCH, UFUNCS
from verifad.tracing.traced import Condition, Traced, over_arrays

SMALL = 64
"""Up to this many entries, each is a value of its own."""
_MOST_LEAVES = 8  # past these a formula is computed once, before its entries are moved about
_METHODS = frozenset(
    """sum mean prod max min std var any all dot trace clip conj conjugate diagonal squeeze
    swapaxes ravel take repeat""".split()  # noqa: SIM905
)


class _Placeholder(NamedTuple):
    is_complex: bool = False


class Leaf(NamedTuple):
    source: Node | None
    entries: Array
    """Places in the source, or else constants. They broadcast to the array's shape."""


def _placeholder(source: Node | None = None) -> Node:
    return Node("variable", (), _Placeholder(bool(source and source.is_complex)))


class TracedArray(NDArrayOperatorsMixin):
    """To `isinstance` it is a NumPy array of objects, and it does all that such an array does."""

    dtype = np.dtype(object)
    __class__ = property(lambda self: np.ndarray)

    def __init__(
        self, shape: tuple[int, ...], element: Any, leaves: dict[Node, Leaf] | None = None
    ) -> None:
        """`element` is the formula in the `leaves`, or else an array of objects."""
        self.shape, self._element, self._leaves = shape, element, leaves
        self._parent: tuple[TracedArray, Callable[[Array], Array]] | None = None
        self._views: WeakValueDictionary[int, TracedArray] = WeakValueDictionary()

    @staticmethod
    def of(value: Any) -> "TracedArray":
        if type(value) is TracedArray:
            return value
        array = (
            np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, dtype=object)
        )
        if array.dtype == object and all(type(x) is float for x in array.flat):
            array = array.astype(float)
        if array.size <= SMALL or not _fits_float64(array):
            return TracedArray(array.shape, array.astype(object, copy=False))
        if not np.isfinite(array).all():
            raise InputError("an array has an entry that is not a finite number")
        real, imag, leaves = _placeholder(), _placeholder(), {}
        leaves[real] = Leaf(None, array.real.astype(float))
        if array.dtype.kind == "c":
            leaves[imag], real = Leaf(None, array.imag.copy()), real + IMAGINARY_UNIT * imag
        return TracedArray(array.shape, Traced(real), leaves)

    @staticmethod
    def at(source: Node, places: Array) -> Any:
        """These entries of an array in the graph."""
        leaves = {(name := _placeholder(source)): Leaf(source, places)}
        array = TracedArray(places.shape, Traced(name), leaves)
        return array if places.size > SMALL else wrapped(array.expanded())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def is_formula(self) -> bool:
        return self._parent[0].is_formula if self._parent else self._leaves is not None

    @property
    def is_boolean(self) -> bool:
        entries = [self.as_formula()[0]] if self.is_formula else self.expanded().flat
        return all(isinstance(x, Condition | bool | np.bool_) for x in entries)

    def as_formula(self) -> tuple[Any, dict[Node, Leaf]]:
        if self.is_formula:
            assert self._leaves is not None
            return self._element, self._leaves
        places = np.arange(self.size).reshape(self.shape)
        return Traced(name := _placeholder(source := self.node())), {name: Leaf(source, places)}

    def node(self) -> Node:
        """All entries as a flat array of the graph."""
        if not self.is_formula:
            return joined([as_node(x) for x in self.expanded().flat])
        element, leaves = self.as_formula()
        values = {}
        for name, (source, entries) in leaves.items():
            whole = np.broadcast_to(entries, self.shape)
            values[name] = gathered(source, whole) if source else table(whole)
        return substitute([as_node(element)], values)[0]

    def expanded(self) -> Array:
        """As an array of objects."""
        if not self.is_formula:
            return self._parent[1](self._parent[0].expanded()) if self._parent else self._element
        limits.enforce("the number of entries taken one by one", self.size, limits.SINGLE_ENTRIES)
        items = np.empty(self.shape, dtype=object)
        for place in np.ndindex(self.shape):
            items[place] = self._entry(lambda x, place=place: x[place])  # type: ignore[misc]
        return items

    def _entry(self, pick: Callable[[Array], Any]) -> Any:
        element, leaves = self.as_formula()
        values = {}
        for name, (source, entries) in leaves.items():
            own = pick(np.broadcast_to(entries, self.shape))
            values[name] = gathered(source, own) if source else as_node(float(own))
        return element._substituted(values)

    def rearranged(self, move: Callable[[Array], Array]) -> Any:
        """`move` picks or reorders the entries of a NumPy array."""
        if not self.is_formula:
            return wrapped(move(self.expanded()))
        if not isinstance(
            sample := move(blank := np.broadcast_to(np.zeros(1, bool), self.shape)), np.ndarray
        ):
            return self._entry(move)
        limits.enforce("the number of entries", sample.size, limits.ARRAY_ENTRIES)
        element, leaves = self.as_formula()
        if len(leaves) > _MOST_LEAVES and not isinstance(element, Condition):
            element, leaves = TracedArray.at(self.node(), self.places()).as_formula()
        names = {name: _placeholder(leaf.source) for name, leaf in leaves.items()}
        moved = {
            names[name]: Leaf(source, move(np.broadcast_to(entries, self.shape)))
            for name, (source, entries) in leaves.items()
        }
        result = TracedArray(sample.shape, element._substituted(names), moved)
        if np.may_share_memory(sample, blank):
            result._parent, self._views[id(result)] = (self, move), result
        return result

    def places(self) -> Array:
        return np.arange(self.size).reshape(self.shape)

    def __getitem__(self, key: Any) -> Any:
        key = _plain_key(key)
        return self.rearranged(lambda x: x[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        key = _plain_key(key)
        if self.is_formula and not (self._parent or self._views):
            new, places = TracedArray.of(value), self.places()
            if key is Ellipsis and new.is_formula and new.shape == self.shape:
                self._element, self._leaves = new.as_formula()
                return
            if new.size * SMALL > self.size > SMALL**2 or self.size > limits.SINGLE_ENTRIES // 10:
                places[key] = self.size + new.places()
                both = joined([self.node(), new.node()], [self.size, new.size])
                self._element, self._leaves = TracedArray.at(both, places).as_formula()
                return
        root = self
        while root._parent:
            root = root._parent[0]
        root._element, root._leaves = root.expanded(), None
        self.expanded()[key] = value.expanded() if type(value) is TracedArray else value

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.expanded() if self.size < 2 else np.zeros(2))

    def __float__(self) -> float:
        return float(self.expanded().item())

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.expanded(), dtype=dtype, copy=copy or None)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        return DISPATCH["ufunc"](ufunc, method, args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return DISPATCH["function"](function, args, kwargs)

    T = property(lambda self: self.transpose())
    real = property(lambda self: UFUNCS["real"](self))
    imag = property(lambda self: UFUNCS["imag"](self))

    def copy(self, *_: Any) -> "TracedArray":
        if self.is_formula:
            return TracedArray(self.shape, *self.as_formula())
        return TracedArray(self.shape, self.expanded().copy())

    __copy__ = __deepcopy__ = copy

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _METHODS:
            return partial(getattr(np, name), self)
        if name in ("reshape", "transpose", "flatten"):
            return lambda *a, **k: self.rearranged(lambda x: getattr(x, name)(*a, **k))
        if name in ("fill", "put", "sort"):  # these change it
            self[...] = self.expanded()
        found = getattr(self.expanded(), name)
        return (
            (lambda *a, **k: wrapped(found(*a, **k)))
            if callable(found) and name != "flat"
            else found
        )


as_array: Callable[[Any], Any] = TracedArray.of


def _fits_float64(array: Array) -> bool:
    if array.dtype.kind in "iu":
        return bool(abs(array).max() <= 2**53)
    return array.dtype.char in "?dD"


def _plain_key(key: Any) -> Any:
    """A mask of conditions is decided entry by entry, as Python branches are."""
    if isinstance(key, tuple):
        return tuple(map(_plain_key, key))
    return key.expanded().astype(bool) if type(key) is TracedArray else key


def wrapped(value: Any) -> Any:
    """During a trace, an array of objects becomes a traced array."""
    if type(value) is np.ndarray and value.dtype == object and current() is not None:
        return TracedArray(value.shape, value) if value.ndim else value[()]
    return value


def entrywise(function: Callable[..., Any], *args: Any, whole: bool = False) -> Any:
    """`function` is of scalars. If it needs the `whole` formulas, it gets no placeholders."""
    is_array = [isinstance(arg, np.ndarray | list | tuple) for arg in args]
    shape = np.broadcast_shapes(
        *(np.shape(x) for x, own in zip(args, is_array, strict=True) if own)
    )
    if (size := math.prod(shape)) <= SMALL:
        return over_arrays(function, *args)
    if current() is None:
        return _plainly(function, args, whole)
    limits.enforce("the number of entries", size, limits.ARRAY_ENTRIES)
    given = [TracedArray.of(x) if own else x for x, own in zip(args, is_array, strict=True)]
    arrays = [x for x in given if type(x) is TracedArray]
    if all(not x.is_formula for x in arrays) and any(x.size == size for x in arrays):
        return over_arrays(function, *args)
    if whole:
        [array] = arrays
        element, own = array.as_formula()
        if not as_node(element).is_complex and _is_split(size, as_node(function(element)), own):
            return over_arrays(function, *args)
        return TracedArray.at(as_node(function(Traced(array.node()))), array.places())
    leaves: dict[Node, Leaf] = {}
    elements = []
    for x in given:
        element, own = _formula_of(x) if type(x) is TracedArray else (x, {})
        elements.append(element)
        leaves |= own
    result = function(*elements)
    result = result if isinstance(result, Condition) else Traced(as_node(result))
    if _is_split(size, formula := as_node(result), leaves):
        return over_arrays(function, *args)
    return TracedArray(shape, result, {x: own for x, own in leaves.items() if x in formula.free})


def _formula_of(array: TracedArray) -> tuple[Any, dict[Node, Leaf]]:
    """A few constants that are broadcast against many become a table too."""
    if not array.is_formula and all(isinstance(x, int | float) for x in array.expanded().flat):
        constants = array.expanded()
        if not any(hasattr(x, "_node") or abs(x) > 2**53 for x in constants.flat):
            return Traced(name := _placeholder()), {name: Leaf(None, constants.astype(float))}
    return array.as_formula()


def _is_split(size: int, formula: Node, leaves: dict[Node, Leaf]) -> bool:
    """An integral is split at each entry's own kinks, so it needs the entries one by one.

    More entries than it can have kinks stay one formula, which is refused if it changes branch.
    """
    if size > limits.CROSSINGS:
        return False

    def is_integrated(node: Node) -> bool:
        sources = (leaves[x].source for x in node.free if x in leaves)
        variables = node.free.union(*(source.free for source in sources if source))
        kinds = (x.data for x in variables)
        return any(x is INTEGRATED or (isinstance(x, Abscissa) and not x.counts) for x in kinds)

    def operands(node: Node) -> tuple[Node, ...]:
        return () if node.free.isdisjoint(leaves) else node.args

    switches = (x.args[0] for x in topological([formula], operands=operands) if x.op == "select")
    return is_integrated(formula) and any(
        is_integrated(x) and not x.free.isdisjoint(leaves) for x in switches
    )


def _plainly(function: Callable[..., Any], args: tuple[Any, ...], whole: bool) -> Any:
    """Outside a trace, many floats at once."""
    try:
        with recording():
            result = entrywise(function, *args, whole=whole)
            node = result.node() if result.is_formula else None
        if node and all(x.is_index for x in node.free):
            values = np.broadcast_to(plain.entries(node), result.size).reshape(result.shape)
            if np.isfinite(values).all():
                return values.copy()
    except VerifadError:
        pass
    return over_arrays(function, *args)


DISPATCH.update(entrywise=entrywise, wrapped=wrapped)
