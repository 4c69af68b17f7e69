"""The settings and the tally of one computation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from verifad.arithmetic import Array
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
    cost: Cost = field(default_factory=Cost)
    frozen: dict[Node, Rule] = field(default_factory=dict)
    """Quadrature rules to use as they are, by abscissa."""
    sizes: dict[Node, Array] = field(default_factory=dict)
    """log2 of the integral of |coefficient|, by integral, as found by a narrower arithmetic."""
