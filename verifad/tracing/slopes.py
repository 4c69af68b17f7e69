"""Derivatives that are part of a function's own formula."""

from collections.abc import Sequence
from functools import partial, wraps
from typing import Any

import numpy as np

from verifad import limits
from verifad.expression.gradient import gradient
from verifad.expression.graph import (
    Node,
    make,
    topological,
    variable,
)
from verifad.expression.marks import Definition, nearby
from verifad.expression.substitution import substitute
from verifad.series import symbolic
from verifad.tracing.calling import call_body
from verifad.tracing.constructs import Function, is_sequence, rebind_requirements
from verifad.tracing.recording import as_node, current
from verifad.tracing.traced import build, over_arrays


def grad(f: Function) -> Function:
    """Make the gradient of a function, for use inside a function that is differentiated.

    It suits a model whose equations are the derivatives of a potential. For a gradient with its
    right digits, call `jacobian`.

    Parameters
    ----------
    f : callable
        A function of numbers that returns one number.

    Returns
    -------
    callable
        It takes the arguments of `f`, and returns a tuple of the derivatives by the positional
        ones, or just the derivative if there is one. Keyword arguments are held fixed.

    Examples
    --------
    >>> import verifad as vf
    >>> vf.grad(lambda x, y: x * x * y)(3, 5)
    (30.0, 9.0)
    """

    @wraps(f)
    def partials(*args: Any, **kwargs: Any) -> Any:
        if any(map(is_sequence, args)):
            parts = [
                over_arrays(
                    lambda *xs, i=i: np.ravel(np.array(partials(*xs, **kwargs), dtype=object))[i],
                    *args,
                )
                for i in range(len(args))
            ]
            return parts[0] if len(args) == 1 else tuple(parts)

        values = build(partial(_slopes, partial(f, **kwargs), args, 1), strict=True)
        return values[0] if len(args) == 1 else tuple(values)

    return partials


def derivative(f: Function, n: int = 1) -> Function:
    """Make a derivative of a function, for use inside a function that is differentiated.

    For derivatives with their right digits, call `taylor`.

    Parameters
    ----------
    f : callable
        A function of numbers that returns one number.
    n : int, default 1
        The order, up to 30.

    Returns
    -------
    callable
        It takes the arguments of `f`, and returns derivative `n` by the first of them.

    Examples
    --------
    >>> import verifad as vf
    >>> vf.derivative(lambda x, a: a * x**5, 3)(2, 0.5)
    120.0
    """
    n = limits.whole("the order", n, 0, limits.DERIVATIVE_ORDER)

    @wraps(f)
    def slope(x: Any, *args: Any, **kwargs: Any) -> Any:
        if is_sequence(x):
            return over_arrays(lambda one: slope(one, *args, **kwargs), x)
        return build(partial(_slopes, lambda y: f(y, *args, **kwargs), [x], n), strict=True)[0]

    return slope if n else f


def _slopes(f: Function, args: Sequence[Any], order: int) -> list[Node]:
    """By each argument. Past the first order there is only one."""
    state, names = current(), [variable("argument") for _ in args]
    assert state is not None
    at, known = dict(zip(names, map(as_node, args), strict=True)), len(state.requirements)
    outer = state.arguments
    state.arguments = outer | dict(zip(names, substitute(list(at.values()), outer), strict=True))
    value = as_node(call_body(f, names, at))
    state.arguments = outer
    rebind_requirements(known, at)
    slopes = gradient(value, names) if order == 1 else [symbolic.derivative(value, names[0], order)]
    # To differentiate under an integral, a proof needs bounds that hold around each argument. A
    # variable is only named for that, so that it shares its work with the rest of the graph.
    variables, around = None, at
    if any(node.construct for node in topological([value])):
        variables = frozenset(x for x in at.values() if x.op == "variable")
        around = {name: x if x in variables else nearby(x) for name, x in at.items()}
    slopes = substitute([make("guard", slope, value, data=variables) for slope in slopes], around)
    if not state.defining:
        return slopes
    given = list(at.values())
    return [
        Definition(value, names, given, i, order=order).attached(x) for i, x in enumerate(slopes)
    ]
