"""What a run does where a matrix leaves a choice: at equal eigenvalues, or at a rank that drops."""

from dataclasses import dataclass, replace

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.arithmetic.exact import IMAGINARY_UNIT

_PROBE_BITS = 15  # The probe's entries are exact in every precision.


@dataclass
class Ties:
    """A random matrix, the probe, makes the choice. A result that changes with it is arbitrary."""

    seed: int = 0
    depth: int = 0
    """Unless it is 0, 2**-depth times the probe is added to each matrix, which splits all ties."""
    are_met: bool = False
    """Whether an operation of the run has had such a choice."""
    has_basis: bool = False
    """Whether it has chosen eigenvectors."""

    def other(self) -> "Ties":
        return replace(self, seed=self.seed + 1)

    def probe(self, arithmetic: Arithmetic, like: Array) -> Array:
        """It is Hermitian, with entries below 1."""
        size, most = like.shape[-1], 2**_PROBE_BITS
        entries = np.random.default_rng(self.seed).integers(-most, most, (size, size)) / (4 * most)
        return hermitian_from(arithmetic, arithmetic.array(entries), arithmetic.is_complex(like))

    def split(self, arithmetic: Arithmetic, matrices: Array) -> Array:
        if not self.depth:
            return matrices
        return matrices + self.probe(arithmetic, matrices) * arithmetic.power_of_two(-self.depth)


def hermitian_from(arithmetic: Arithmetic, real: Array, is_complex: bool) -> Array:
    turned = real.swapaxes(-1, -2)
    if is_complex:
        return real + turned + (real - turned) * arithmetic.array([IMAGINARY_UNIT])
    return real + turned
