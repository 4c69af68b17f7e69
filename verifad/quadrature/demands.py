"""What an adaptive quadrature must reach, and what it may spend."""

from dataclasses import dataclass

from verifad.arithmetic import Arithmetic


class CrowdedError(Exception):
    """A batch needs more memory than its budget: take fewer points at a time."""


@dataclass(kw_only=True)
class Demands:
    arithmetic: Arithmetic
    bits: int
    """The accuracy that integrals must reach, which a retry in a wider arithmetic keeps."""
    budget: int = 2**21
    """The most elements (points times quadrature nodes) in one array."""
    batched: bool = False
