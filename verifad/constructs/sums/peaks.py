"""Where a term does something sudden, from the same signals that the survey of an integrand uses.

A signal is broad even where its feature is narrow. So a coarse grid shows each of its maxima, and
finer grids around that show how wide it is.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from verifad import limits
from verifad.arithmetic import FLOAT64, Array, mpfr_with
from verifad.constructs.integrals.integral import Integral
from verifad.constructs.sums.samples import Sampler
from verifad.constructs.sums.whole import rewritten
from verifad.errors import LimitError
from verifad.expression.graph import ONE, ZERO, Abscissa, Node, make, topological
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.expression.signals import Signals
from verifad.expression.substitution import substitute

_DROP = 0.25  # A signal falls by this much within the width of its feature.
_LEAST_DROP = 1e-6  # A maximum that stands out less is rounding noise.
_ZOOM = 8


class Peaks(NamedTuple):
    sharp: Array
    """The places of those that are no wider than the resolution, to within that."""
    broad: Array
    widths: Array
    """For each broad one, a distance that it is wider than."""


def signals(formulas: Sequence[Node], n: Node, depth: int) -> list[Node]:
    """Along `n`, whose sum lies at this depth among the integrals."""
    u = make("variable", data=Abscissa(depth, True, object()))
    bodies = substitute([*formulas, *_hidden(formulas, n)], {n: u})
    integrals = [make("integral", data=Integral(u, x, ZERO, ONE)) for x in bodies]
    peaks = Signals(integrals, frozenset()).peaks
    allowed = frozenset[Node]().union(*(x.free for x in bodies))
    heights = [x.height for x in peaks if all(v in allowed or v.is_index for v in x.height.free)]
    return substitute([rewritten(x, None, _computable) for x in heights], {u: n})


def _hidden(formulas: Sequence[Node], n: Node) -> Iterator[Node]:
    """The bodies of constructs at some value of their variables, and a pole at each switch."""

    def operands(node: Node) -> Sequence[Node]:
        if n not in node.free:
            return ()
        return node.construct.probes(node) if node.construct else node.args

    for node in topological(formulas, operands=operands):
        if node.construct:
            yield from operands(node)
        elif node.op == "select" and n in node.args[0].free:
            yield ONE / node.args[0]


def _computable(node: Node) -> Node:
    if node.op != "size":
        return node
    x = node.args[0]
    return make("hypot", make("real", x), make("real", x * IMAGINARY_UNIT))


def find(sampler: Sampler, grid: Array, resolution: int) -> Peaks:
    """Of the sampler's formulas, in any lane."""
    sharp, broad = [np.zeros(0)], [np.zeros((2, 0))]
    if not sampler.formulas.roots:
        return Peaks(sharp[0], *broad[0])
    heights = _heights(sampler, grid)
    # Where a signal leaves the range for good, it has no maximum.
    is_followed = np.logical_or.accumulate(np.isfinite(heights)[..., ::-1], -1)[..., ::-1]
    heights = np.where(is_followed, heights, np.inf)
    signal, lane = np.indices(heights.shape[:2]).reshape(2, -1)
    heights = heights.reshape(len(lane), -1)
    places = np.broadcast_to(grid, heights.shape)
    while True:
        left, middle, right = heights[:, :-2], heights[:, 1:-1], heights[:, 2:]
        is_top = (middle > left) & (middle >= right) & (right < np.inf)
        row, column = np.nonzero(is_top & (middle - np.minimum(left, right) > _LEAST_DROP))
        low, centre, high = (places[row, column + i] for i in range(3))
        is_steep = (middle - np.minimum(left, right))[row, column] >= _DROP
        is_coarse = np.maximum(centre - low, high - centre) > 2 * resolution
        sharp.append(centre[is_steep & ~is_coarse])
        broad.append(np.array([centre, np.minimum(centre - low, high - centre)])[:, ~is_steep])
        if not (open_ := is_steep & is_coarse).any():
            return Peaks(np.unique(np.concatenate(sharp)), *np.unique(np.hstack(broad), axis=1))
        if open_.sum() > limits.SUM_PEAKS * sampler.count:
            raise LimitError(f"a sum has more than the limit of {limits.SUM_PEAKS:,} narrow peaks")
        signal, lane = signal[row[open_]], lane[row[open_]]
        places = _finer(low[open_], high[open_], resolution)
        heights = _heights(sampler.take(lane), places)[signal, np.arange(len(lane))]


def _finer(low: Array, high: Array, resolution: int) -> Array:
    """On multiples of a power of 2 times the resolution, so that lanes share their places."""
    step = resolution * np.exp2(np.ceil(np.log2(np.maximum((high - low) / _ZOOM / resolution, 1))))
    return (np.floor(low / step)[:, None] + np.arange(-1, _ZOOM + 3)) * step[:, None]


def _heights(sampler: Sampler, places: Array) -> Array:
    """By (signal, lane, place). A wider range takes over if they do not last to the end."""
    heights = sampler.roughly(places)[:, 0].real
    if not np.isfinite(heights[..., -1]).all():
        with (wide := mpfr_with(FLOAT64.bits)).active():
            heights = wide.real(sampler.converted(wide).at(places)[:, 0]).astype(float)
    return np.where(np.isnan(heights), -np.inf, heights)
