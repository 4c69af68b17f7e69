"""Draw a scan's coefficients: curves against one input, or maps over two."""

import io
import warnings
from typing import Any

import matplotlib.colors
import matplotlib.figure
import matplotlib.style
import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.errors import InputError
from verifad.scan.reading import Rows
from verifad.style import COLOURS, STYLE, printable

CREATOR = "verifad plot"
FEW_DIGITS = 3  # with fewer, an error can show in a figure
_MARKED_POINTS = 60  # more would blur a curve
_VECTOR_POINTS = 5_000  # more are stored as pixels, to keep the file small
_LOG_DECADES = 8  # of a signed logarithmic scale, before it turns linear
_STYLE = STYLE | {"text.parse_math": True}  # for the powers of 10 on logarithmic scales
_FAILED = {"marker": "x", "color": "black", "label": "failed"}
_DOUBTFUL = {
    "marker": "o",
    "color": COLOURS[1],
    "markerfacecolor": "none",
    "label": f"its row has under {FEW_DIGITS} right digits",
}


def picture(rows: Rows, kind: str, log: bool) -> bytes:
    moving = {name: x for name, x in rows.inputs.items() if x.min() < x.max()}
    if len(moving) not in (1, 2):
        raise InputError(
            f"{', '.join(moving)} vary: fix all but one or two with --at"
            if moving
            else "no input varies in these rows, so there is nothing to plot against"
        )
    panels = _panels(rows)
    limits.enforce("the number of panels", len(panels), limits.PLOT_PANELS)
    columns = 1 if len(panels) == 1 else 2 if len(panels) < 5 else 3
    lines = -(-len(panels) // columns)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        size = (4.8 * columns + (columns == 1), 3.3 * lines + 0.5)
        figure, legend = matplotlib.figure.Figure(size, layout="constrained"), dict[str, Any]()
        for index, (label, values) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(lines, columns, index)
            (_curve if len(moving) == 1 else _map)(axes, moving, values, _literal(label), log, rows)
            legend |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        if legend:
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=2)
        fixed = (f"{name} = {x[0]:.10g}" for name, x in rows.inputs.items() if name not in moving)
        if title := ", ".join(fixed):
            figure.suptitle(_literal(title))
        data, undated = io.BytesIO(), {"svg": "Date", "pdf": "CreationDate", "png": "Software"}
        figure.savefig(
            data, format=kind, dpi=200, metadata={"Creator": CREATOR, undated[kind]: None}
        )
    return data.getvalue()


def _literal(text: str) -> str:
    return printable(text).replace("$", r"\$")


def _panels(rows: Rows) -> dict[str, Array]:
    panels: dict[str, Array] = {}
    for name, column in rows.columns.items():
        label, values = name + (f" / 1e{column.exponent}" if column.exponent else ""), column.values
        if values.imag[~rows.failed].any():
            panels |= {f"Re {label}": values.real, f"Im {label}": values.imag}
        else:
            panels[label] = values.real
    return panels


def _curve(
    axes: Any, inputs: dict[str, Array], values: Array, label: str, log: bool, rows: Rows
) -> None:
    [(name, x)] = inputs.items()
    order, marker = np.argsort(x), "." if len(x) <= _MARKED_POINTS else ""
    axes.plot(x[order], values[order], color=COLOURS[0], linewidth=1.4, marker=marker)
    axes.set(xlabel=_literal(name), ylabel=label)
    if log:
        scale, settings = _logarithmic(values)
        axes.set_yscale(scale, **settings)
    _mark(axes, x, values, _doubtful(rows), _DOUBTFUL)
    along_the_axis = {"transform": axes.get_xaxis_transform()}
    _mark(axes, x, np.full(len(x), 0.03), rows.failed, _FAILED | along_the_axis)
    margin = (x.max() - x.min()) * 0.03
    axes.set_xlim(x.min() - margin, x.max() + margin)


def _map(
    axes: Any, inputs: dict[str, Array], values: Array, label: str, log: bool, rows: Rows
) -> None:
    (xlabel, x), (ylabel, y) = inputs.items()
    (xs, column), (ys, row) = (np.unique(z, return_inverse=True) for z in (x, y))
    limits.enforce("the number of cells in the map", len(xs) * len(ys), 2 * limits.PLOT_POINTS)
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[row, column] = values
    finite = values[np.isfinite(values)]
    top, is_signed = abs(finite).max(initial=0), finite.min(initial=0) < 0 < finite.max(initial=0)
    span = {"vmin": -top, "vmax": top} if is_signed else {}
    scale, settings = _logarithmic(values) if log else ("linear", {})
    norms: Any = {"linear": "Normalize", "log": "LogNorm", "symlog": "SymLogNorm"}
    norm = getattr(matplotlib.colors, norms[scale])(**settings, **span)
    colours = "RdBu_r" if is_signed else "viridis"
    mesh = axes.pcolormesh(
        xs, ys, grid, cmap=colours, norm=norm, shading="nearest", rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set(xlabel=_literal(xlabel), ylabel=_literal(ylabel))
    axes.grid(False)
    size = {"markersize": np.clip(120 / max(grid.shape), 1, 6)}
    _mark(axes, x, y, _doubtful(rows), _DOUBTFUL | size)
    _mark(axes, x, y, rows.failed, _FAILED | size)


def _logarithmic(values: Array) -> tuple[str, dict[str, float]]:
    """Values of both signs get a scale that is linear around 0."""
    finite = values[np.isfinite(values)]
    if not finite.any() or finite.min() > 0:
        return "log" if finite.any() else "linear", {}
    sizes = abs(finite[finite != 0])
    least = max(sizes.min(), sizes.max() / 10**_LOG_DECADES)
    return "symlog", {"linthresh": 10 ** np.floor(np.log10(least))}


def _doubtful(rows: Rows) -> Array:
    return np.zeros(len(rows.failed), bool) if rows.digits is None else rows.digits < FEW_DIGITS


def _mark(axes: Any, x: Array, y: Array, which: Array, style: dict[str, Any]) -> None:
    if count := int(which.sum()):
        axes.plot(x[which], y[which], linestyle="", rasterized=count > _VECTOR_POINTS, **style)
