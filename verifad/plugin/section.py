"""Report sections as plain data. All text is shown as it is, never read as markup."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from verifad.plugin.model import Model


@dataclass(frozen=True)
class Table:
    """A table in a `Section` of a report.

    Parameters
    ----------
    caption : str
        The text above it. It may be empty.
    columns : sequence of str
        The headings.
    rows : sequence of sequences
        One cell for each heading. A cell is shown as `str` gives it, so format numbers yourself.
        None leaves it empty.
    folded : bool, optional
        Show only the caption until the reader opens the table.

    Attributes
    ----------
    caption, columns, rows, folded
        As given. They cannot be set.

    Examples
    --------
    >>> import verifad as vf
    >>> table = vf.Table("Roots", ["x", "root"], [[x, f"{x**0.5:.3f}"] for x in (2, 3)])
    >>> table.rows
    [[2, '1.414'], [3, '1.732']]
    """

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    _: KW_ONLY
    folded: bool = False


@dataclass(frozen=True)
class Curve:
    """One line or set of points in a `Panel`.

    Parameters
    ----------
    label : str
        Its name in the figure's legend. An empty one keeps it out of the legend.
    x, y : sequence of real numbers
        The coordinates, equally many of each. A point with None or NaN is left out.
    style : {"line", "dashed", "dotted", "points", "marked"}, optional
        "points" draws markers alone, and "marked" a line with markers.
    colour : int, optional
        A place in the report's list of colours, so curves with the same number share one. By
        default it is the curve's place in its panel.

    Attributes
    ----------
    label, x, y, style, colour
        As given. They cannot be set.

    Examples
    --------
    >>> import verifad as vf
    >>> curve = vf.Curve("squares", [1, 2, 3], [1, 4, 9], style="marked")
    >>> curve.label, curve.y
    ('squares', [1, 4, 9])
    """

    label: str
    x: Any
    y: Any
    _: KW_ONLY
    style: Literal["line", "dashed", "dotted", "points", "marked"] = "line"
    colour: int | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a `Figure`, with its curves.

    Parameters
    ----------
    title : str
        The text above the axes. It may be empty.
    xlabel, ylabel : str
        The names of the axes.
    curves : sequence of Curve
        What is drawn.
    xlog, ylog : bool, optional
        Make that axis logarithmic.
    ylim : (float, float), optional
        The bottom and the top of the y axis. By default it fits the curves.

    Attributes
    ----------
    title, xlabel, ylabel, curves, xlog, ylog, ylim
        As given. They cannot be set.

    Examples
    --------
    >>> import verifad as vf
    >>> curves = [vf.Curve(f"base {b}", [0, 1, 2], [1, b, b**2]) for b in (2, 10)]
    >>> panel = vf.Panel("Growth", "n", "power", curves, ylog=True)
    >>> [curve.label for curve in panel.curves]
    ['base 2', 'base 10']
    """

    title: str
    xlabel: str
    ylabel: str
    curves: Sequence[Curve]
    _: KW_ONLY
    xlog: bool = False
    ylog: bool = False
    ylim: tuple[float, float] | None = None


@dataclass(frozen=True)
class Figure:
    """A picture in a `Section` of a report: a grid of panels that share one legend.

    It holds only data. The report draws it as an SVG file, and writes its numbers to a CSV file.

    Parameters
    ----------
    name : str
        The name of those two files, without the ending. It is changed if it is taken, or has
        characters other than ASCII letters, digits, "-" and "_".
    caption : str
        The text below the picture.
    panels : sequence of Panel
        They fill the grid row by row.
    columns : int, optional
        The most panels in a row.

    Attributes
    ----------
    name, caption, panels, columns
        As given. They cannot be set.

    Examples
    --------
    >>> import verifad as vf
    >>> panel = vf.Panel("", "x", "x squared", [vf.Curve("", [1, 2, 3], [1, 4, 9])])
    >>> figure = vf.Figure("squares", "The first three squares.", [panel])
    >>> figure.name, len(figure.panels)
    ('squares', 1)
    """

    name: str
    caption: str
    panels: Sequence[Panel]
    _: KW_ONLY
    columns: int = 2


@dataclass(frozen=True)
class Section:
    """A part of a report, which a plugin adds through the hook `verifad_report_sections`.

    All text in it, and in its tables and figures, is shown as it is and never read as markup.

    Parameters
    ----------
    title : str
        The heading.
    blocks : sequence of str, Table or Figure
        The content, from top to bottom. A string is a paragraph.

    Attributes
    ----------
    title, blocks
        As given. They cannot be set.

    Examples
    --------
    >>> import verifad as vf
    >>> table = vf.Table("Constants", ["name", "value"], [["rate", "0.5"]])
    >>> section = vf.Section("Set-up", ["The decay is exponential.", table])
    >>> section.title, len(section.blocks)
    ('Set-up', 2)
    """

    title: str
    blocks: Sequence[str | Table | Figure]


@dataclass(frozen=True)
class Timing:
    """What one backend needed for all coefficients up to an order."""

    order: int
    seconds: float
    solves: int
    sweeps: int


@dataclass(frozen=True)
class StepSweep:
    """The first output's relative errors at one order, for each of `steps`."""

    at: Mapping[str, str]
    backend: str
    order: int
    chosen: float
    steps: Sequence[float]
    total: Sequence[float]
    truncation: Sequence[float]
    rounding: Sequence[float]

    @property
    def best(self) -> float:
        """The step with the smallest error, in hindsight."""
        return min(self.steps, key=self.error_at)

    def error_at(self, step: float) -> float:
        return dict(zip(self.steps, self.total, strict=True)).get(step, math.nan)


@dataclass(frozen=True)
class ReportContext:
    """What a report has found, for a plugin to build its sections on.

    The hook `verifad_report_sections` receives one. To test that hook, make your own from the five
    attributes, in this order.

    Attributes
    ----------
    model : Model
        The model that the report is about, with its preset in force.
    order : int
        The highest order in the report.
    verification : Verification
        The verdicts on all backends at all points.
    steps : sequence
        How the error of the first output depends on the step. There is a record for each point
        (`at`), `backend` with a step, and `order` that was studied. It has the `steps` that were
        tried, the `chosen` and the `best` one, and at each step the relative errors `total`,
        `truncation` and `rounding`.
    costs : mapping
        By a backend's name, a list of what it needed at the first point. Each record has the
        `order`, the `seconds`, the number of `solves`, and the number of `sweeps`, which are
        evaluations on series.

    Examples
    --------
    >>> import verifad as vf
    >>> @vf.hookimpl
    ... def verifad_report_sections(context):
    ...     return [vf.Section("Scope", [f"{context.model.name} to order {context.order}."])]
    >>> square = vf.Model("square", lambda x=1: x**2)
    >>> verifad_report_sections(vf.ReportContext(square, 4, None, [], {}))
    [Section(title='Scope', blocks=['square to order 4.'])]
    """

    model: Model
    order: int
    verification: Any
    steps: Sequence[StepSweep]
    costs: Mapping[str, Sequence[Timing]]
