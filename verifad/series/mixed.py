"""Mixed partials from univariate expansions (Griewank, Utke and Walther, Math. Comp. 69, 2000).

With c_m(j) the coefficient m along each whole direction j with |j| = d, the partial i is

    sum_{0<k<=i} (-1)^|i-k| C(i, k) (|k|/d)^|i| sum_j C(d k/|k|, j) c_|i|(j).

The inner sum interpolates c_|i| in the direction k; the outer one is a finite difference, which
is exact since c_|i| is a polynomial in the direction.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from gmpy2 import mpq

from verifad.arithmetic import Arithmetic, Array

Index = tuple[int, ...]


def indices(size: int, total: int) -> Iterator[Index]:
    """All multi-indices with this sum, the first entry descending."""
    for chosen in itertools.combinations_with_replacement(range(size), total):
        yield tuple(map(chosen.count, range(size)))


def all_indices(size: int, order: int) -> list[Index]:
    return [index for total in range(order + 1) for index in indices(size, total)]


def interpolate(arithmetic: Arithmetic, along: Array, size: int, order: int) -> Array:
    """Partials by (index, ...) from coefficients by (direction, order, ...)."""
    directions = np.array(list(indices(size, order)))
    everything = all_indices(size, order)
    toward: dict[Index, Array] = {}
    for k in everything[1:]:
        weights = np.full(len(directions), mpq(1), dtype=object)
        for axis, entry in enumerate(k):
            weights = weights * _binomials(mpq(order * entry, sum(k)), order)[directions[:, axis]]
        used = weights != 0
        column = arithmetic.array(weights[used]).reshape(-1, *[1] * (along.ndim - 1))
        toward[k] = arithmetic.dot(column, along[used, sum(k) :])
    partials = [along[0, 0]]
    for i in everything[1:]:
        below = list(itertools.product(*(range(entry + 1) for entry in i)))[1:]
        weights = arithmetic.array(
            [
                (-1) ** (sum(i) - sum(k))
                * math.prod(map(math.comb, i, k))
                * mpq(sum(k), order) ** sum(i)
                for k in below
            ]
        )
        terms = np.stack([toward[k][sum(i) - sum(k)] for k in below])
        partials.append(arithmetic.dot(weights.reshape(-1, *[1] * (terms.ndim - 1)), terms))
    return np.stack(partials)


def _binomials(top: mpq, count: int) -> Array:
    row = [mpq(1)]
    for n in range(count):
        row.append(row[-1] * (top - n) / (n + 1))
    return np.array(row, dtype=object)
