"""A figure of a scan's coefficients, with a panel for each, at the size of a printed page."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text

from verifad import limits
from verifad.arithmetic import Array
from verifad.scan import labels, panels, ticks
from verifad.scan.panels import Panel
from verifad.scan.reading import Rows
from verifad.style import STYLE

CREATOR = "verifad plot"
_STYLE = STYLE | {
    "text.parse_math": True,
    "font.size": 10,
    "figure.titlesize": 10,
    "axes.formatter.use_mathtext": True,
    "figure.constrained_layout.wspace": 0.06,
    "figure.constrained_layout.hspace": 0.04,
    "hatch.linewidth": 0.7,
}
_PANEL = (3.6, 2.7)  # inches; two side by side fill a journal's page
_MARGIN = 0.5  # inches, for the title and the legend
_LINE = 0.2  # inches, for each further line of the title
_COLOUR_BAR = 0.3  # inches
_LONGEST_LABEL = 2.2  # inches along a panel's side
_DPI = 300


def picture(rows: Rows, inputs: dict[str, Array], kind: str, log: bool) -> bytes:
    data, undated = io.BytesIO(), {"svg": "Date", "pdf": "CreationDate", "png": "Software"}
    with styled():
        metadata = {"Creator": CREATOR, undated[kind]: None}
        figure = figure_of(rows, inputs, log)
        fit_text(figure)
        figure.savefig(data, format=kind, dpi=_DPI, metadata=metadata)
    return data.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """A figure must be both made and drawn in it."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        yield


def figure_of(rows: Rows, inputs: dict[str, Array], log: bool) -> Figure:
    """The `inputs` are those on the axes."""
    parts, is_map = _parts(rows), len(inputs) == 2
    limits.enforce("the number of panels", len(parts), limits.PLOT_PANELS)
    columns = 1 if len(parts) == 1 else 2 if len(parts) < 7 else 3
    lines = -(-len(parts) // columns)
    width = _PANEL[0] + _COLOUR_BAR if is_map else _PANEL[0]
    figure = Figure((width * columns + _MARGIN, _PANEL[1] * lines + _MARGIN), layout="constrained")
    doubtful = (
        np.zeros_like(rows.failed) if rows.digits is None else rows.digits < panels.FEW_DIGITS
    )
    names = list(inputs)
    x, y = inputs[names[0]], inputs[names[-1]]
    for index, (name, part, values) in enumerate(parts, 1):
        axes = figure.add_subplot(lines, columns, index)
        panel = Panel(values, rows.failed, doubtful, log, rows.columns[name].has_underflow)
        if is_map:
            scale = panels.colour_map(axes, x, y, panel).ax.yaxis
            _label(axes.yaxis, labels.of_input(names[1], rows.description))
        else:
            panels.curve(axes, x, panel)
            scale = axes.yaxis
        frame = _frame(panel, is_map)
        _label(scale, labels.of_column(name, rows.columns[name], rows.description, part, frame))
        _label(axes.xaxis, labels.of_input(names[0], rows.description))
        ticks.horizontal(axes.xaxis)
    fixed = {name: z[0] for name, z in rows.inputs.items() if z.min() == z.max()}
    _title(figure, labels.settings(fixed, rows.description))
    _legend(figure, 2 * columns)
    return figure


def _parts(rows: Rows) -> list[tuple[str, str, Array]]:
    """Each column's name, Re or Im if it is complex, and the values."""
    parts = []
    for name, column in rows.columns.items():
        if (abs(column.values.imag) > 0).any():
            parts += [(name, "Re", column.values.real), (name, "Im", column.values.imag)]
        else:
            parts.append((name, "", column.values.real))
    return parts


def _frame(panel: Panel, is_map: bool) -> str:
    """A map that is negative throughout says so in its label, and needs no hatching."""
    if not panel.shows_sizes:
        return "{}"
    return "\N{MINUS SIGN}{}" if is_map and not (panel.values > 0).any() else "|{}|"


def _label(axis: Any, label: labels.Label) -> None:
    """A long one gives its unit a line of its own."""
    text = axis.set_label_text(" ".join(filter(None, label)))
    if _inches(text) > _LONGEST_LABEL:
        text.set_text("\n".join(filter(None, label)))


def fit_text(figure: Any) -> None:
    """How much room the labels have shows only once the panels are laid out."""
    lay_out = figure.get_layout_engine().execute
    lay_out(figure)
    for axes in figure.axes:
        if axes.get_xlabel():  # A colour bar has none.
            ticks.turn_if_crowded(axes.xaxis)
    lay_out(figure)
    for axes in figure.axes:
        _shrink(axes.xaxis.label, axes.bbox.width / figure.dpi)
        _shrink(axes.yaxis.label, axes.bbox.height / figure.dpi)


def _title(figure: Figure, items: list[str]) -> None:
    if not items:
        return
    title, lines, room = figure.suptitle(""), items[:1], figure.get_figwidth() - _MARGIN
    for item in items[1:]:
        title.set_text(longer := f"{lines[-1]},  {item}")
        lines[-1:] = [longer] if _inches(title) <= room else [f"{lines[-1]},", item]
    title.set_text("\n".join(lines))
    _shrink(title, room)
    figure.set_figheight(figure.get_figheight() + _LINE * (len(lines) - 1))


def _shrink(text: Text, room: float) -> None:
    if (length := _inches(text)) > room:
        text.set_fontsize(float(text.get_fontsize()) * room / length)


def _inches(text: Any) -> float:
    box = text.get_window_extent()
    return (box.height if text.get_rotation() else box.width) / text.figure.dpi


def _legend(figure: Figure, columns: int) -> None:
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            if isinstance(handle, Patch):  # White hatching needs a ground.
                handle = Patch(facecolor="grey", edgecolor="white", hatch=handle.get_hatch())
            handles.setdefault(label, handle)
    if handles:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
