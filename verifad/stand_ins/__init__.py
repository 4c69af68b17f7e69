"""What the functions of Python, NumPy and SciPy lead to while a user's function is traced.

Each module fills in the tables of `tracing.tables`. None imports SciPy before it is called.
"""

from verifad.stand_ins import (  # noqa: F401
    compositions,
    containers,
    distributions,
    integrals,
    interpolation,
    matrices,
    minima,
    numerics,
    odes,
    roots,
    scalars,
)
