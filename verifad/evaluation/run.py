"""The settings and the tally of one computation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from verifad.arithmetic import Array
from verifad.expression.graph import Node
from verifad.matrices.ties import Ties
from verifad.quadrature.demands import Demands
from verifad.quadrature.rules import Rule


@dataclass
class Cost:
    """Root solves and Taylor sweeps, counted per point."""

    solves: int = 0
    sweeps: int = 0


class SingularValue(NamedTuple):
    """For one point, by the entries of a node."""

    where: Array
    value: Array


@dataclass(kw_only=True)
class Run(Demands):
    make_evaluator: Callable[..., Any]
    """(program, run) -> an evaluator, for the bodies of constructs too."""
    compiled: bool = False
    """Whether its evaluators run on the compiled machine, so that limbs are fast."""
    accepts_noise: bool = False
    """An integral at its noise floor will do, as there are bits to spare or to come."""
    cost: Cost = field(default_factory=Cost)
    frozen: dict[Node, Rule] = field(default_factory=dict)
    """Quadrature rules to use as they are, by abscissa."""
    zeros: dict[Node, SingularValue] = field(default_factory=dict)
    """The nodes that only rounding tells from a singular value, and that are to take it."""
    ties: Ties = field(default_factory=Ties)
