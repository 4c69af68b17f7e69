"""The directions in which a point between branches must be looked at.

Derivatives along the axes say nothing of a branch that holds only between them, as that of
`x > 0 and y < 0` does. So each wedge between the switches gets a direction of its own.
"""

from fractions import Fraction
from itertools import product

import numpy as np

from verifad.arithmetic import FLOAT64, Array, each
from verifad.engine.execution import plain_evaluator
from verifad.engine.request import Request
from verifad.errors import VerifadError
from verifad.evaluation.program import Program
from verifad.expression.graph import Node, topological

_NOISES = 16  # A switch within so many times its rounding noise may be 0.
_STEP = 2.0**-20  # of an input, for the slope of a switch
_CANDIDATES, _MOST_WEDGES, _BLIND = 2048, 32, 12
_MOST_PATTERNS = 8  # For so many switches, each pattern of their signs is aimed at.
_MOST_SLOPES = 2**22
_WEIGHT_BITS = 20


def _switches(request: Request) -> list[Node]:
    graph = request.graph
    inputs, moving = set(graph.inputs.values()), {graph.inputs[x] for x in request.direction}
    found = (node.args[0] for node in topological(graph.outputs) if node.op == "select")
    return [
        x
        for x in dict.fromkeys(found)
        if not moving.isdisjoint(x.free) and all(v in inputs or v.is_index for v in x.free)
    ]


def wedge_directions(request: Request) -> dict[int, Array]:
    """For each point that is at a tie, exact directions by (direction, moving input)."""
    if not (switches := _switches(request)):
        return {}
    program, count = Program(switches, list(request.graph.inputs.values())), _points(request)
    with FLOAT64.active():
        inputs = request.inputs(FLOAT64)
        evaluator = plain_evaluator(program, FLOAT64)
        try:
            values = evaluator.outputs(evaluator.evaluate(inputs), count)
            is_tied = abs(values) <= _NOISES * np.nan_to_num(abs(evaluator.noise(inputs)))
        except VerifadError:
            return {}
        return {
            lane: _directions(
                request, program, [x[[lane % len(x)]] for x in inputs], is_tied[:, lane]
            )
            for lane in np.flatnonzero(is_tied.any(0)).tolist()
        }


def _points(request: Request) -> int:
    return max(map(len, request.points.values()))


def _directions(request: Request, program: Program, point: list[Array], is_tied: Array) -> Array:
    names, random = list(request.graph.inputs), np.random.default_rng(0)
    moving = [names.index(name) for name in request.direction]
    units = np.array([abs(point[i][0]) or 1 for i in moving])
    candidates = random.normal(size=(_CANDIDATES, len(moving)))
    chosen = candidates[:_BLIND]
    if len(is_tied) * len(moving) <= _MOST_SLOPES:
        slopes = _slopes(program, point, moving, units)[is_tied]
        sizes = abs(slopes).max(1, keepdims=True)
        normals = (slopes / sizes)[is_clear := (sizes[:, 0] > 0) & (sizes[:, 0] < np.inf)]
        chosen = _in_each_wedge(normals, candidates)
        if not is_clear.all():  # A switch without a slope tells nothing of its wedges.
            chosen = np.concatenate([chosen, candidates[:_BLIND]])
    scales = 2.0 ** np.round(np.log2(units))
    whole = np.round(chosen / abs(chosen).max(1, keepdims=True) * 2**_WEIGHT_BITS)
    return each(Fraction, (whole / 2**_WEIGHT_BITS * scales).astype(object))


def _slopes(program: Program, point: list[Array], moving: list[int], units: Array) -> Array:
    """By (switch, moving input), in those units. A switch with no slope has only noise here."""
    size = len(moving)
    inputs = [x.repeat(2 * size) for x in point]
    for column, place in enumerate(moving):
        inputs[place][[column, size + column]] += np.array([1, -1]) * _STEP * units[column]
    evaluator = plain_evaluator(program, FLOAT64)
    values = evaluator.outputs(evaluator.evaluate(inputs), 2 * size).real
    ahead, behind = values[:, :size], values[:, size:]
    is_linear = abs(ahead + behind).max(1) < abs(ahead - behind).max(1) * _STEP**0.5
    return np.where(is_linear[:, None], ahead - behind, 0) / (
        units / 2.0 ** np.round(np.log2(units))
    )


def _in_each_wedge(normals: Array, candidates: Array) -> Array:
    """A direction stands for its opposite too."""
    if not len(normals):
        return candidates[:0]
    if len(normals) <= _MOST_PATTERNS:
        aimed = np.array(list(product((1, -1), repeat=len(normals)))) @ np.linalg.pinv(normals).T
        aimed = aimed[abs(aimed).max(1) > _STEP]
        # A direction along an axis would show no more than the axes have.
        nudges = candidates[: len(aimed)] * abs(aimed).max(1, keepdims=True) * _STEP**0.5
        candidates = np.concatenate([candidates, aimed + nudges])
    signs = np.sign(candidates @ normals.T)
    places = np.unique(signs * signs[:, :1], axis=0, return_index=True)[1]
    return candidates[np.sort(places)[:_MOST_WEDGES]]
