"""Report sections as plain data. All text is shown as it is, never read as markup."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from verifad.plugin.model import Model


@dataclass(frozen=True)
class Table:
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    _: KW_ONLY
    folded: bool = False
    """Show only the caption until the reader opens it."""


@dataclass(frozen=True)
class Curve:
    """Points with None or NaN are left out. Curves with the same `colour` share one."""

    label: str
    x: Sequence[Any]
    y: Sequence[Any]
    _: KW_ONLY
    style: Literal["line", "dashed", "dotted", "points", "marked"] = "line"
    colour: int | None = None


@dataclass(frozen=True)
class Panel:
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
    name: str
    """The stem of its SVG and CSV files."""
    caption: str
    panels: Sequence[Panel]
    _: KW_ONLY
    columns: int = 2
    timed: bool = False
    """Its data are timings, which differ from run to run."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Table | Figure]
    """A string is a paragraph."""


@dataclass(frozen=True)
class ReportContext:
    """What the report has found, for a plugin to build its sections on."""

    model: Model
    order: int
    precision: str
    reference: str
    verifications: Sequence[Any]
    """One `Verification` for each point."""
    costs: Mapping[str, Sequence[Any]]
    """By backend, a `Timing` (order, seconds, solves, sweeps) for each order measured."""
