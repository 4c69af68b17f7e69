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

# Okabe and Ito's colours, which the colour-blind can tell apart; markers differ as well.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
_MARKERS = "os^DvP+x"
_DASHES = {"line": "-", "marked": "-", "dashed": "--", "dotted": ":", "points": ""}
_STYLE = {
    "svg.hashsalt": "verifad",
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _floats(values: Any) -> Any:
    return np.array([math.nan if value is None else float(value) for value in values])


def _printable(text: Any) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text))


def svg(figure: Figure) -> str:
    columns = max(1, min(figure.columns, len(figure.panels)))
    rows = max(1, -(-len(figure.panels) // columns))
    size = (9.6 if columns > 1 else 7, rows * (3.1 if columns < 3 else 2.5) + 0.45)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        canvas = matplotlib.figure.Figure(figsize=size, layout="constrained")
        legend: dict[str, Any] = {}
        for index, panel in enumerate(figure.panels, 1):
            legend |= _draw(canvas.add_subplot(rows, columns, index), panel, 100 // columns)
        if len(legend) > 1:
            across = min(len(legend), max(1, int(size[0] * 12) // (max(map(len, legend)) + 6)))
            canvas.legend(legend.values(), legend, loc="outside upper center", ncols=across)
        text = io.StringIO()
        canvas.savefig(
            text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw(axes: Any, panel: Panel, width: int) -> dict[str, Any]:
    lines = {
        _printable(c.label): _plot(axes, c, index, panel) for index, c in enumerate(panel.curves)
    }
    axes.set(xlabel=_printable(panel.xlabel), ylabel=_printable(panel.ylabel))
    axes.set_title(textwrap.fill(_printable(panel.title), width))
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
            axis.set_minor_formatter(ticker.NullFormatter())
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
    colour = (index if curve.colour is None else curve.colour) % len(_COLOURS)
    marker = _MARKERS[colour] if curve.style in ("marked", "points") else ""
    size = 9 if curve.style == "points" else 4.5
    [line] = axes.plot(
        x,
        y,
        color=_COLOURS[colour],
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
