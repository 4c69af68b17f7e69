"""The settings and the tally of one computation."""

from dataclasses import dataclass, field

from verifad.arithmetic import Arithmetic, Array
from verifad.expression.graph import Node
from verifad.numerics.rules import Rule


class CrowdedError(Exception):
    """A batch needs more memory than its budget: take fewer points at a time."""


@dataclass
class Cost:
    """Root solves and Taylor sweeps, counted per point."""

    solves: int = 0
    sweeps: int = 0


@dataclass
class Run:
    arithmetic: Arithmetic
    bits: int
    """The accuracy that integrals must reach, which a retry in a wider arithmetic keeps."""
    budget: int = 2**21
    """The most elements (points times quadrature nodes) in one array."""
    batched: bool = False
    cost: Cost = field(default_factory=Cost)
    frozen: dict[Node, Rule] = field(default_factory=dict)
    """Quadrature rules to use as they are, by abscissa."""
    sizes: dict[Node, Array] = field(default_factory=dict)
    """log2 of the integral of |coefficient|, by integral, as found by a narrower arithmetic."""
    patient: bool = False
    """Keep refining a quadrature that makes slow progress, since rounding is not the cause."""
