"""Solves, integrals and requirements, as a function uses them."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from verifad import limits
from verifad.constructs.roots.system import System, roots
from verifad.engine.plan import Requirement
from verifad.errors import InputError, VerifadError
from verifad.expression.arrays import joined
from verifad.expression.gradient import gradient
from verifad.expression.graph import (
    ONE,
    ZERO,
    Node,
    variable,
)
from verifad.expression.substitution import substitute
from verifad.tracing.arrays import FEW, TracedArray, wrapped
from verifad.tracing.calling import SAMPLE, call_body, nodes_of, traced_body
from verifad.tracing.integrals import as_defined, infinity, integrals_of
from verifad.tracing.recording import as_node, current, recording
from verifad.tracing.traced import Condition, build, over_arrays

Function = Callable[..., Any]


def solve(g: Function, *, guess: Any = None, bracket: tuple[Any, Any] | None = None) -> Any:
    """Find a root of an equation or a system, inside a function that is differentiated.

    The root is exact in the working precision, and its derivatives come from the implicit function
    theorem. You give no tolerance and no Jacobian. On plain numbers it returns plain numbers.

    Parameters
    ----------
    g : callable
        The function that is 0 at the root. For a system it takes the unknowns one by one, or as one
        array as SciPy's functions do, and returns as many values.
    guess : number or sequence of numbers, optional
        Where the search starts. A sequence means a system.
    bracket : pair of numbers, optional
        In place of a guess, for one unknown: two places at which `g` has opposite signs.

    Returns
    -------
    number, tuple or ndarray
        The root. That of a system is a tuple, or an array if `g` takes one.

    Raises
    ------
    ComputationError
        If no root is found.
    UndefinedError
        If the Jacobian is singular at the root, so that it has no derivatives.

    Examples
    --------
    >>> import verifad as vf
    >>> root = lambda x: vf.solve(lambda y: y**3 + y - x, guess=0.5)
    >>> vf.taylor(root, 2, order=2).derivatives.tolist()
    [1.0, 0.25, -0.09375]
    >>> a, b = vf.solve(lambda a, b: (a + b - 5, a * b - 6), guess=(1, 4))
    >>> round(a, 9), round(b, 9)
    (2.0, 3.0)
    """
    if (guess is None) == (bracket is None):
        raise InputError("vf.solve needs either guess= or bracket=")
    if bracket is None:
        return _solution("solve", g, [guess])
    if not is_sequence(bracket) or len(bracket) != 2 or any(map(is_sequence, bracket)):
        raise InputError("a bracket is a pair of numbers (a, b), for one unknown")
    return _solution("bracket", g, list(bracket))


def minimize(f: Function, *, guess: Any = None, starts: Sequence[Any] | None = None) -> Any:
    """Find where a function has a minimum, inside a function that is differentiated.

    Parameters
    ----------
    f : callable
        The function to minimise. It takes several unknowns one by one, or as one array.
    guess : number or sequence of numbers, optional
        Where the search starts. A sequence means several unknowns.
    starts : sequence of guesses, optional
        In place of a guess. The lowest minimum that is found from these is taken, which need not be
        the global one.

    Returns
    -------
    number, tuple or ndarray
        The place of the minimum, in the form that `solve` gives. Call `f` on it for the value.

    Raises
    ------
    ComputationError
        If no smooth minimum is found.
    UndefinedError
        If two minima are equally low, or the second derivatives are singular at the minimum.

    Examples
    --------
    exp(y) - a y is least at y = log a:

    >>> import verifad as vf
    >>> place = lambda a: vf.minimize(lambda y: vf.exp(y) - a * y, guess=0)
    >>> vf.taylor(place, 2, order=2).derivatives.round(9).tolist()
    [0.693147181, 0.5, -0.25]
    """
    return _solution("minimize", f, _starts("minimize", guess, starts))


def stationary(f: Function, *, guess: Any = None, starts: Sequence[Any] | None = None) -> Any:
    """Find where a function's gradient vanishes: a minimum, a maximum or a saddle.

    Parameters
    ----------
    f : callable
        The function. It takes several unknowns one by one, or as one array.
    guess : number or sequence of numbers, optional
        Where the search starts. A sequence means several unknowns.
    starts : sequence of guesses, optional
        In place of a guess. Of the points that are found from these, the one with the lowest `f` is
        taken.

    Returns
    -------
    number, tuple or ndarray
        The place, in the form that `solve` gives.

    Raises
    ------
    ComputationError, UndefinedError
        As `minimize` does.

    Examples
    --------
    >>> import verifad as vf
    >>> saddle = lambda a: vf.stationary(lambda x, y: (x - a) * (y - a * a), guess=(0, 0))
    >>> x, y = vf.taylor(saddle, 3, order=2)
    >>> y.derivatives.round(9).tolist()
    [9.0, 6.0, 2.0]
    """
    return _solution("stationary", f, _starts("stationary", guess, starts))


def integrate(f: Function, a: Any, b: Any) -> Any:
    """Integrate over one variable, inside a function that is differentiated.

    The nodes are chosen so that the integral and all its derivatives are right to the working
    precision. Narrow peaks and the kinks of branches are found from the formula. Nest two calls
    for a double integral.

    Parameters
    ----------
    f : callable
        The integrand, a function of one number. It may return an array, be singular at an end, or
        oscillate on an infinite range.
    a, b : number or array
        The limits. They may be ``vf.inf`` or ``-vf.inf``, or depend on the inputs.

    Returns
    -------
    number or ndarray
        The integral.

    Raises
    ------
    UndefinedError, ComputationError
        If the integral or one of its derivatives diverges, or cannot be resolved.

    Examples
    --------
    This is 1 / s:

    >>> import verifad as vf
    >>> laplace = lambda s: vf.integrate(lambda t: vf.exp(-s * t), 0, vf.inf)
    >>> vf.taylor(laplace, 2, order=3).derivatives.round(12).tolist()
    [0.5, -0.25, 0.25, -0.375]
    """
    if is_sequence(a) or is_sequence(b):
        return over_arrays(lambda low, high: integrate(f, low, high), a, b)
    return integral_between(f, a, b)


def integral_between(f: Function, a: Any, b: Any, is_fast: bool = False) -> Any:
    """Between two numbers. If `f` `is_fast`, it may have very many periods."""
    from_start = partial(integrals_of, f, is_fast=is_fast)
    low, high = infinity(a), infinity(b)
    if low and low == high:
        raise InputError("both limits of an integral are the same infinity")
    shape: tuple[int, ...] = ()

    def nodes() -> list[Node]:
        nonlocal shape
        if not low:
            parts, shape = from_start(as_node(a), high or as_node(b))
            return parts
        start = ZERO if high else as_node(b)
        below, shape = from_start(start, low)
        above = from_start(start, high)[0] if high else [ZERO] * len(below)
        return [x - y for x, y in zip(above, below, strict=True)]

    values = build(lambda: as_defined(nodes(), f, a, b), strict=True)
    return _packed(values, shape)


def require(condition: Any, message: str) -> None:
    """Refuse the points at which a condition does not hold, inside a function.

    Use it to state where a model is valid. A scan writes the message in the row of such a point,
    and goes on.

    Parameters
    ----------
    condition : comparison or array of them
        Such as ``T > 0``. Combine comparisons with ``&``, ``|`` and ``~``.
    message : str
        What the error says.

    Returns
    -------
    None

    Raises
    ------
    InputError
        At a point where the condition is false, or has no value.

    Examples
    --------
    >>> import verifad as vf
    >>> def boltzmann(T):
    ...     vf.require(T > 0, "T must be positive")
    ...     return vf.exp(-1 / T)
    >>> vf.taylor(boltzmann, -1, order=2)
    Traceback (most recent call last):
    verifad.errors.InputError: T must be positive (at T=-1)
    """
    state = current()
    if isinstance(condition, np.ndarray):
        for part in condition.flat:
            require(part, message)
    elif (
        isinstance(condition, Condition) and state is not None and condition.choose(ONE, ZERO).free
    ):
        state.requirements.append(Requirement(condition.choose(ONE, ZERO), str(message)))
    elif not condition:
        raise InputError(str(message))


def _requirements() -> list[Requirement]:
    state = current()
    assert state is not None
    return state.requirements


def rebind_requirements(first: int, values: dict[Node, Node]) -> None:
    """What a body requires of its variables is required of the values that they end up with."""
    later = _requirements()[first:]
    _requirements()[first:] = [replace(r, holds=substitute([r.holds], values)[0]) for r in later]


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _packed(values: list[Any], shape: tuple[int, ...]) -> Any:
    if not shape:
        return values[0]
    return over_arrays(lambda value: value, np.array(values, dtype=object).reshape(shape))


def _starts(name: str, guess: Any, starts: Sequence[Any] | None) -> list[Any]:
    if (guess is None) == (starts is None):
        raise InputError(f"vf.{name} needs either guess= or starts=")
    if starts is None:
        return [guess]
    if not is_sequence(starts) or not len(starts):
        raise InputError("starts must be a list of guesses")
    return list(starts)


def _solution(
    kind: Literal["solve", "bracket", "minimize", "stationary"], f: Function, starts: list[Any]
) -> Any:
    is_system = is_sequence(starts[0])
    if is_system and _takes_vector(f, starts[0]):
        like = np.shape(starts[0])
        found = _solution(kind, lambda *x: f(as_vector(x, like)), starts)
        return as_vector(found, like)
    limits.enforce("the number of unknowns", np.size(starts[0]), limits.UNKNOWNS)
    rows = [nodes_of(start) for start in starts]
    size = len(rows[0])
    if not size or any(len(row) != size for row in rows):
        raise InputError("every start needs one value for each unknown")
    shape: tuple[int, ...] = ()

    def nodes() -> list[Node]:
        nonlocal shape
        unknowns = tuple(variable("unknown") for _ in range(size))
        known = len(_requirements())
        # Off the guess, which tends to be a round number at which different formulas agree.
        beside = (start + (start + 1) * SAMPLE / 8 for start in rows[0])
        result = call_body(f, unknowns, dict(zip(unknowns, beside, strict=True)))
        system = System(kind, unknowns, (), (), tuple(node for row in rows for node in row))
        bodies = nodes_of(result)
        # Plain arrays in the closure give an array of problems, one for each element.
        if isinstance(result, np.ndarray) and (not is_system or kind in ("minimize", "stationary")):
            shape, problems = result.shape, [[body] for body in bodies]
        else:
            problems = [bodies]
        solutions = [roots(_posed(system, problem)) for problem in problems]
        rebind_requirements(known, dict(zip(unknowns, solutions[0], strict=True)))
        return [solution[i] for i in range(size) for solution in solutions]

    values = build(nodes, strict=True)
    count = len(values) // size
    parts = tuple(_packed(values[i * count : (i + 1) * count], shape) for i in range(size))
    return parts if is_system else parts[0]


def _takes_vector(f: Function, guess: Any) -> bool:
    """A lone unknown in a tuple is passed as a number, unless the function needs an array."""

    def takes(count: int) -> bool:
        try:
            return inspect.signature(f).bind(*range(count)) is not None
        except (TypeError, ValueError):
            return False

    if np.size(guess) > 1 or takes(limits.UNKNOWNS):
        return takes(1) and not takes(np.size(guess))
    try:
        with recording():
            traced_body(f, [variable("unknown")])
    except Exception as error:
        return not isinstance(error, VerifadError)
    return False


def as_vector(values: Sequence[Any], shape: tuple[int, ...]) -> Any:
    if current() is None:
        return np.array(values).reshape(shape)
    if len(values) > FEW:
        places = np.arange(len(values)).reshape(shape)
        return TracedArray.at(joined([as_node(x) for x in values]), places)
    return wrapped(np.array(values, dtype=object).reshape(shape))


def _posed(system: System, bodies: list[Node]) -> System:
    size = len(system.unknowns)
    if system.kind in ("solve", "bracket"):
        if len(bodies) != size:
            raise InputError(f"vf.solve got {len(bodies)} equations for {size} unknowns")
        return replace(system, residuals=tuple(bodies))
    if len(bodies) != 1:
        raise InputError(f"vf.{system.kind} needs a function with one value, not {len(bodies)}")
    return replace(
        system, residuals=tuple(gradient(bodies[0], system.unknowns)), objective=(bodies[0],)
    )
