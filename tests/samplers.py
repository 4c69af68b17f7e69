"""Equations as the root finders take them, from formulas that are written out by hand."""

import numpy as np

from verifad.roots.newton import Sample


def of_one_unknown(residual, slope):
    """Both take the unknowns and the numbers of their lanes."""

    def sampler(y, lanes):
        x = y[:, 0]
        return Sample(residual(x, lanes)[:, None], slope(x, lanes)[:, None, None], x * 0)

    return sampler


def of_system(residuals, jacobian, objective=lambda first, *_: first * 0):
    """Each takes one array for each unknown."""

    def sampler(y, lanes):
        rows = np.array([np.broadcast_arrays(*row, y[:, 0])[:-1] for row in jacobian(*y.T)])
        return Sample(np.array(residuals(*y.T)).T, rows.transpose(2, 0, 1), objective(*y.T))

    return sampler


def square_roots(squares):
    return of_one_unknown(lambda x, lanes: x * x - squares[lanes], lambda x, _: 2 * x)


CIRCLE_AND_HYPERBOLA = of_system(
    lambda x, y: [x * x + y * y - 13, x * y - 6], lambda x, y: [[2 * x, 2 * y], [y, x]]
)
"""They meet at (3, 2), (2, 3) and the opposite points."""
