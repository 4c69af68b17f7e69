"""A function of scalars, applied to arrays: one by one, or as one formula for all entries."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from verifad import limits
from verifad.errors import VerifadError
from verifad.expression.graph import INTEGRATED, Abscissa, Node, topological
from verifad.tracing import plain
from verifad.tracing.arrays import SMALL, TracedArray
from verifad.tracing.plain_arrays import keeps_arrays_plain
from verifad.tracing.recording import (
    as_node,
    current,
    recording,
)
from verifad.tracing.storage import (
    ArrayFormula,
    Leaf,
    placeholder,
)
from verifad.tracing.tables import DISPATCH
from verifad.tracing.traced import Condition, Traced, over_arrays


def entrywise(function: Callable[..., Any], *args: Any, whole: bool = False) -> Any:
    """`function` is of scalars. If it needs the `whole` formulas, it gets no placeholders."""
    is_array = [isinstance(arg, np.ndarray | list | tuple) for arg in args]
    shape = np.broadcast_shapes(
        *(np.shape(x) for x, own in zip(args, is_array, strict=True) if own)
    )
    if (size := math.prod(shape)) <= SMALL or keeps_arrays_plain(args):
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
        element, own = (stored := array.as_formula()).element, stored.leaves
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
    used = {x: own for x, own in leaves.items() if x in formula.free}
    return TracedArray(ArrayFormula(shape, result, used))


def _formula_of(array: TracedArray) -> tuple[Any, dict[Node, Leaf]]:
    """A few constants that are broadcast against many become a table too."""
    if not array.is_formula and all(isinstance(x, int | float) for x in array.expanded().flat):
        constants = array.expanded()
        if not any(hasattr(x, "_node") or not abs(x) <= 2**53 for x in constants.flat):
            return Traced(name := placeholder()), {name: Leaf(None, constants.astype(float))}
    formula = array.as_formula()
    return formula.element, formula.leaves


def is_integrated(variables: frozenset[Node]) -> bool:
    kinds = (x.data for x in variables)
    return any(x is INTEGRATED or (isinstance(x, Abscissa) and not x.counts) for x in kinds)


def _is_split(size: int, formula: Node, leaves: dict[Node, Leaf]) -> bool:
    """An integral is split at each entry's own kinks, so it needs the entries one by one.

    More entries than it can have kinks stay one formula, which is refused if it changes branch.
    """
    if size > limits.CROSSINGS:
        return False

    def is_in_integrand(node: Node) -> bool:
        sources = (leaves[x].source for x in node.free if x in leaves)
        return is_integrated(node.free.union(*(source.free for source in sources if source)))

    def operands(node: Node) -> tuple[Node, ...]:
        return () if node.free.isdisjoint(leaves) else node.args

    switches = (x.args[0] for x in topological([formula], operands=operands) if x.op == "select")
    return is_in_integrand(formula) and any(
        is_in_integrand(x) and not x.free.isdisjoint(leaves) for x in switches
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


DISPATCH.update(entrywise=entrywise)
