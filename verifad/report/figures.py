"""Draw a figure as SVG, and write its data as CSV."""

import csv
import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib
import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib import ticker

from verifad.files import inert
from verifad.plugin.section import Curve, Figure, Panel
from verifad.style import COLOURS, STYLE, printable

# Markers differ as well as colours.
_MARKERS = "os^DvP+x"
_DASHES = {"line": "-", "marked": "-", "dashed": "--", "dotted": ":", "points": ""}
# In inches. Fixed margins spare matplotlib from measuring every label, which triples its time.
_MARGINS, _LINE = {"left": 0.85, "right": 0.15, "bottom": 0.6, "top": 0.12}, 0.2
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _floats(values: Any) -> Any:
    return np.array([math.nan if value is None else float(value) for value in values])


def svg(figure: Figure) -> str:
    columns = max(1, min(figure.columns, len(figure.panels)))
    rows = max(1, -(-len(figure.panels) // columns))
    width, height = (9.6 if columns > 1 else 7) / columns, 3.1 if columns < 3 else 2.5
    labels = dict.fromkeys(printable(c.label) for p in figure.panels for c in p.curves if c.label)
    across = max(1, int(width * columns * 12) // (max(map(len, labels), default=0) + 6))
    band = _LINE * math.ceil(len(labels) / across) + _LINE if len(labels) > 1 else 0
    titles = [textwrap.fill(printable(panel.title), 100 // columns) for panel in figure.panels]
    top = _MARGINS["top"] + _LINE * max((len(title.splitlines()) for title in titles), default=0)
    size = (width * columns, height * rows + band)
    inner = width - _MARGINS["left"] - _MARGINS["right"], max(1, height - _MARGINS["bottom"] - top)
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings(action="ignore"):
        canvas, legend = matplotlib.figure.Figure(figsize=size), dict[str, Any]()
        for index, (panel, title) in enumerate(zip(figure.panels, titles, strict=True)):
            row, column = divmod(index, columns)
            corner = (
                column * width + _MARGINS["left"],
                (rows - 1 - row) * height + _MARGINS["bottom"],
            )
            axes = canvas.add_axes(tuple(np.array([*corner, *inner]) / (size * 2)))
            axes.set_title(title, y=1)
            axes.xaxis.set_label_coords(0.5, -0.3 / inner[1])
            axes.yaxis.set_label_coords((_LINE + 0.02 - _MARGINS["left"]) / inner[0], 0.5)
            legend |= _draw(axes, panel)
        if len(legend) > 1:
            canvas.legend(
                legend.values(), legend, loc="upper center", ncols=min(across, len(legend))
            )
        text = io.StringIO()
        canvas.savefig(
            text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw(axes: Any, panel: Panel) -> dict[str, Any]:
    lines = {
        printable(c.label): _plot(axes, c, index, panel) for index, c in enumerate(panel.curves)
    }
    axes.set(xlabel=printable(panel.xlabel), ylabel=printable(panel.ylabel))
    for axis, is_log, scale in (
        (axes.xaxis, panel.xlog, axes.set_xscale),
        (axes.yaxis, panel.ylog, axes.set_yscale),
    ):
        if is_log:
            scale("log")
            low, high = axis.get_view_interval()
            narrow = 0 < high < 30 * low
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=12 if narrow else 6)
            )
            axis.set_major_formatter(lambda x, _: _power(x))
            axis.set_minor_locator(ticker.NullLocator())
    if not panel.xlog and all(isinstance(x, int) for curve in panel.curves for x in curve.x):
        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10], nbins=7)
        )
    if panel.ylim:
        axes.set_ylim(*panel.ylim)
    return {label: line for label, line in lines.items() if label}


def _power(x: float) -> str:
    exponent = math.log10(x)
    if abs(exponent) < 2.5 or abs(exponent - round(exponent)) > 1e-6:
        return f"{x:g}"
    return "10" + str(round(exponent)).translate(_SUPERSCRIPTS)


def _plot(axes: Any, curve: Curve, index: int, panel: Panel) -> Any:
    x, y = _floats(curve.x), _floats(curve.y)
    y[~np.isfinite(y) | (panel.ylog & (y <= 0))] = math.nan
    colour = (index if curve.colour is None else curve.colour) % len(COLOURS)
    marker = _MARKERS[colour] if curve.style in ("marked", "points") else ""
    size = 9 if curve.style == "points" else 4.5
    [line] = axes.plot(
        x,
        y,
        color=COLOURS[colour],
        linestyle=_DASHES[curve.style],
        linewidth=1.4,
        marker=marker,
        markersize=size,
        markerfacecolor="none",
        markeredgewidth=1.3,
    )
    return line


def data(figure: Figure) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["panel", "curve", "x_label", "y_label", "x", "y"])
    for panel in figure.panels:
        for curve in panel.curves:
            labels = [
                inert(label) for label in (panel.title, curve.label, panel.xlabel, panel.ylabel)
            ]
            writer.writerows(
                [*labels, x, y]
                for x, y in zip(_floats(curve.x).tolist(), _floats(curve.y).tolist(), strict=True)
            )
    return text.getvalue()
