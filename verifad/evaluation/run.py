"""The settings and the tally of one computation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from verifad.expression.graph import Node
from verifad.quadrature.demands import Demands
from verifad.quadrature.rules import Rule


@dataclass
class Cost:
    """Root solves and Taylor sweeps, counted per point."""

    solves: int = 0
    sweeps: int = 0


@dataclass(kw_only=True)
class Run(Demands):
    make_evaluator: Callable[..., Any]
    """(program, run) -> an evaluator. Solves and programs nest, so each makes the other."""
    make_solver: Callable[..., Any]
    """(equations, run) -> a solver."""
    compiled: bool = False
    """Whether its evaluators run on the compiled machine, so that limbs are fast."""
    patient: bool = False
    """It has bits to spare, so rounding is not what makes an integrand undefined."""
    accepts_noise: bool = False
    """An integral that is drowned in rounding will do, as there are bits to spare or to come."""
    cost: Cost = field(default_factory=Cost)
    frozen: dict[Node, Rule] = field(default_factory=dict)
    """Quadrature rules to use as they are, by abscissa."""
