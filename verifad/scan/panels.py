"""Draw one coefficient: as a curve against one input, or as a map over two."""

from dataclasses import dataclass
from typing import Any

import matplotlib.colors
import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from verifad import limits
from verifad.arithmetic import Array
from verifad.scan import gaps, ticks
from verifad.style import COLOURS

FEW_DIGITS = 3  # with fewer, an error can show in a figure
_MARKED_POINTS = 40  # more would blur a curve
_VECTOR_POINTS = 5_000  # more are stored as pixels, to keep the file small
_FOOT = 0.03  # of a panel's height; points without a place on the scale are marked there
_CURVE = {"color": COLOURS[0], "linewidth": 1.5, "markersize": 3.5}
_NEGATIVE = {"linestyle": "--", "markerfacecolor": "white", "label": "negative"}
_HATCHED = {"hatch": "////", "edgecolor": "white", "facecolor": "none", "linewidth": 0}
_FAILED = {"marker": "x", "color": "black", "label": "failed"}
_ZERO = {"marker": "v", "color": "black", "markerfacecolor": "none"}
_DOUBTFUL = {
    "marker": "o",
    "color": COLOURS[1],
    "markerfacecolor": "none",
    "label": f"its row has under {FEW_DIGITS} right digits",
}


@dataclass
class Panel:
    values: Array
    """Real, and NaN where there is none."""
    failed: Array
    doubtful: Array
    log: bool
    has_underflow: bool

    def __post_init__(self) -> None:
        self.log = self.log and bool((abs(self.values) > 0).any())

    @property
    def shows_sizes(self) -> bool:
        """Whether it draws the values without their signs."""
        return self.log and bool((self.values < 0).any())

    @property
    def drawn(self) -> Array:
        return np.where(self.values == 0, np.nan, abs(self.values)) if self.log else self.values

    @property
    def zero_style(self) -> dict[str, str]:
        return _ZERO | {"label": "zero, or far below the scale" if self.has_underflow else "zero"}


def curve(axes: Any, x: Array, panel: Panel) -> None:
    missing = gaps.missing_beside(x)
    places, blanks = np.r_[x, missing], np.full(len(missing), np.nan)
    order = np.argsort(places, kind="stable")
    values, drawn = (np.r_[y, blanks][order] for y in (panel.values, panel.drawn))
    if panel.shows_sizes:
        _stretches(axes, places[order], np.where(values > 0, drawn, np.nan), {"label": "positive"})
        _stretches(axes, places[order], np.where(values < 0, drawn, np.nan), _NEGATIVE)
    else:
        _stretches(axes, places[order], drawn, {})
    if panel.log:
        axes.set_yscale("log")
    _mark(axes, x, panel.drawn, panel.doubtful, _DOUBTFUL)
    if np.isfinite(drawn).any():
        axes.update_datalim([(x[0], end) for end in ticks.span_of(drawn)])
        axes.autoscale_view()
        axes.set_ylim(axes.get_ylim())
    foot, along_the_axis = np.full(len(x), _FOOT), {"transform": axes.get_xaxis_transform()}
    _mark(axes, x, foot, panel.failed, _FAILED | along_the_axis)
    if panel.log:
        _mark(axes, x, foot, panel.values == 0, panel.zero_style | along_the_axis)
        ticks.logarithmic(axes.yaxis, *axes.get_ylim())
    margin = (x.max() - x.min()) * 0.03
    axes.set_xlim(x.min() - margin, x.max() + margin)


def _stretches(axes: Any, x: Array, y: Array, style: dict[str, Any]) -> None:
    """The line breaks at each NaN, so a point between two of them needs a marker to be seen."""
    is_there = np.pad(np.isfinite(y), 1)
    marked = is_there[1:-1]
    if not marked.any():
        return
    if len(x) > _MARKED_POINTS:
        marked = marked & ~is_there[:-2] & ~is_there[2:]
    markers = {"marker": "o", "markevery": marked} if marked.any() else {}
    axes.plot(x, y, **_CURVE, **markers, **style)


def colour_map(axes: Any, x: Array, y: Array, panel: Panel) -> Any:
    """Returns its colour bar."""
    xs, ys = (np.union1d(z, gaps.missing_beside(z)) for z in (x, y))
    column, row = np.searchsorted(xs, x), np.searchsorted(ys, y)
    limits.enforce("the number of cells in the map", len(xs) * len(ys), 2 * limits.PLOT_POINTS)
    grid, is_negative = np.full((len(ys), len(xs)), np.nan), np.zeros((len(ys), len(xs)), bool)
    grid[row, column], is_negative[row, column] = panel.drawn, panel.values < 0
    low, high = ticks.span_of(grid) if np.isfinite(grid).any() else (0, 1)
    colours = "viridis"
    if low < 0 < high:
        low, high, colours = min(low, -high), max(-low, high), "RdBu_r"
    norm = (matplotlib.colors.LogNorm if panel.log else matplotlib.colors.Normalize)(low, high)
    edges = _edges(xs), _edges(ys)
    mesh = axes.pcolormesh(*edges, grid, cmap=colours, norm=norm, rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes)
    axes.grid(False)
    size = {"markersize": np.clip(100 / max(grid.shape), 1, 6)}
    if panel.log:
        ticks.logarithmic(bar.ax.yaxis, low, high)
        if is_negative.any() and (panel.values > 0).any():
            _hatch(axes, *edges, is_negative)
        _mark(axes, x, y, panel.values == 0, panel.zero_style | size)
    _mark(axes, x, y, panel.doubtful, _DOUBTFUL | size)
    _mark(axes, x, y, panel.failed, _FAILED | size)
    return bar


def _edges(centres: Array) -> Array:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _hatch(axes: Any, xs: Array, ys: Array, cells: Array) -> None:
    """With one rectangle for each run of cells in a row."""
    steps = np.diff(np.pad(cells, ((0, 0), (1, 1))).astype(int))
    (row, start), (_, stop) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    left, right, bottom, top = xs[start], xs[stop], ys[row], ys[row + 1]
    corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
    path = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
    is_large = len(row) > _VECTOR_POINTS
    axes.add_patch(PathPatch(path, label="negative", rasterized=is_large, **_HATCHED))


def _mark(axes: Any, x: Array, y: Array, which: Array, style: dict[str, Any]) -> None:
    if count := int(which.sum()):
        axes.plot(x[which], y[which], linestyle="", rasterized=count > _VECTOR_POINTS, **style)
