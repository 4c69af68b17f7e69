"""Report sections as plain data. All text is shown as it is, never read as markup."""

import math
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
    x: Any
    y: Any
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


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Table | Figure]
    """A string is a paragraph."""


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
    """What the report has found, for a plugin to build its sections on."""

    model: Model
    order: int
    verification: Any
    """The `Verification` of all points."""
    steps: Sequence[StepSweep]
    costs: Mapping[str, Sequence[Timing]]
    """By backend, at the first point."""
