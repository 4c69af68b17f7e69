"""Hold a graph against one call of its function on plain numbers.

A function can tell traced values from floats, by `isinstance`, by a lookup in a set, or by `.imag`
of an array, which NumPy makes 0 for any array of objects. Then its graph is another function.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.arithmetic.ambient import isolated
from verifad.arithmetic.exact import exact
from verifad.engine.execution import plain_evaluator
from verifad.errors import TracingError, VerifadError
from verifad.evaluation.program import Program
from verifad.expression.graph import Node, constant, variable
from verifad.expression.substitution import substitute
from verifad.matrices.spectra import Eigensystem
from verifad.tracing import plain

_AGREED = 1e-7
_NOISES = 1000  # a gap must be this many times the rounding noise to count
_NUDGES = (2**-50, -(2**-48))


@isolated
def require_same(
    call: Callable[[float], Sequence[Any]],
    outputs: Sequence[Node],
    point: Mapping[Node, complex],
    steady: bool = False,
) -> bool:
    """`call(nudge)` gives the function's outputs with its inputs moved by that fraction.

    A point at which either side has no value, or at which rounding explains the gap, passes.
    If `steady`, a jump at the point is not taken for rounding. The result says
    whether the point is inside the graph's domain.
    """
    inputs = [np.array([value if value.imag else value.real]) for value in point.values()]
    evaluator = plain_evaluator(Program(outputs, list(point)), FLOAT64)
    try:
        with FLOAT64.active():
            values = evaluator.evaluate(inputs)
            expected = evaluator.outputs(values, 1)[:, 0]
            if not np.isfinite(expected).all():
                return bool(evaluator.integrals.losses)
            found = _outputs(call, 0, len(outputs))
            if any(isinstance(x.data.operation, Eigensystem) for x in evaluator.program.arrays):
                # An eigenvector's sign is arbitrary.
                found = np.where(abs(found + expected) < abs(found - expected), -found, found)
            gaps = abs(found - expected)
            if not (gaps > _AGREED * abs(expected)).any():
                return True
            # An overflow or an underflow on the way needs the engine's retries.
            at = {node: constant(exact(x[0])) for node, x in zip(point, inputs, strict=True)}
            gaps = abs(found - (expected := np.array(plain.evaluate(substitute(outputs, at)))))
            # The graph has log1p and expm1 where floats lose a small term beside 1.
            absorbed = (n for n in evaluator.program.nodes if n.op in ("log1p", "expm1"))
            if any(abs(values[node]).max() < 1e-6 for node in absorbed):
                return True
            noise = evaluator.noise(inputs)[:, 0]
            for nudge in () if steady else _NUDGES:
                noise = noise + abs(_outputs(call, nudge, len(outputs)) - found)
    except TracingError:
        raise
    except VerifadError:
        return True
    for index in np.flatnonzero(gaps > _AGREED * abs(expected) + _NOISES * noise):
        plainly = found[index] if found[index].imag else found[index].real
        raise TracingError(
            f"the function gives {plainly:.9g} on plain numbers, but {expected[index]:.9g} on "
            "traced ones. It may test their type, look them up in a set or a dict, take .real or "
            ".imag of np.array([...]) of them, add NumPy's booleans, rely on the sign of a zero, "
            "or use a float32, masked or np.matrix array"
        )
    return True


def require_same_body(
    f: Callable[..., Any],
    arguments: Sequence[Node],
    outputs: Sequence[Node],
    sample: Mapping[Node, Node],
) -> None:
    """The same for what a solve or an integral was given, with its variables set to `sample`."""
    if any(not node.free <= sample.keys() for node in (*arguments, *outputs, *sample.values())):
        return  # it is inside another body, and is met again when that is called
    fresh = {name: variable("sample") for name in sample}
    try:
        point = dict(zip(fresh.values(), plain.evaluate(list(sample.values())), strict=True))
        given = plain.evaluate(substitute(arguments, sample))
    except VerifadError:
        return

    def call(nudge: float) -> Sequence[Any]:
        return list(np.array(f(*(x * (1 + nudge) for x in given)), dtype=object).flat)

    require_same(call, substitute(outputs, fresh), point)


def _outputs(call: Callable[[float], Sequence[Any]], nudge: float, count: int) -> Array:
    """NaN where floats give no answer to go by."""
    try:
        with np.errstate(all="raise"):
            values = np.array([complex(value) for value in call(nudge)]).reshape(count)
    except TracingError:
        raise
    except Exception:
        return np.full(count, np.nan)
    return np.where(np.isfinite(values), values, np.nan)
