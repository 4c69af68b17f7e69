"""The eigensystem of one Hermitian matrix of gmpy2's numbers, in the ambient precision.

Householder's reflections make it tridiagonal, and the implicit QR algorithm then diagonal (Golub
and Van Loan, Matrix Computations, section 8.3). The error is relative to the matrix's norm.
"""

from typing import Any, NamedTuple

import gmpy2
import numpy as np

from verifad.arithmetic import Array

_MOST_STEPS = 60  # for one level; each triples its digits


class _Reflection(NamedTuple):
    """1 - weight v v*, on the last rows."""

    v: Array
    weight: Any


def eigensystem(matrix: Array, with_vectors: bool) -> Array:
    """A row of levels in ascending order, and below it the unit vectors as columns."""
    reduced, reflections = _tridiagonal(matrix)
    diagonal = [x.real for x in reduced.diagonal()]
    beside = [abs(x) for x in reduced.diagonal(-1)]
    size = len(matrix)
    rows = np.where(np.eye(size, dtype=bool), gmpy2.mpfr(1), gmpy2.mpfr(0))
    _diagonalise(diagonal, beside, rows if with_vectors else None)
    order = sorted(range(size), key=diagonal.__getitem__)
    levels = np.array([diagonal], dtype=object)[:, order]
    if not with_vectors:
        return levels
    # These phases have made the entries beside the diagonal real.
    phases = np.cumprod([gmpy2.mpfr(1), *map(_phase, reduced.diagonal(-1))])
    vectors = rows[order].T * phases[:, None]
    for v, weight in reversed(reflections):
        last = vectors[-len(v) :]
        last -= np.outer(v * weight, _conjugate(v) @ last)
    return np.vstack([levels, vectors])


def _phase(z: Any) -> Any:
    return z / abs(z) if z != 0 else z + 1


def _conjugate(x: Array) -> Array:
    return np.array([z.conjugate() for z in x], dtype=object)


def _tridiagonal(matrix: Array) -> tuple[Array, list[_Reflection]]:
    """Only the diagonal of the result counts, and the entries just below it."""
    a, reflections = matrix.copy(), []
    for k in range(len(a) - 2):
        v, rest = a[k + 1 :, k].copy(), a[k + 1 :, k + 1 :]
        if (v[1:] == 0).all():
            continue
        norm = gmpy2.sqrt((_conjugate(v) @ v).real)
        weight = 1 / (norm * (norm + abs(v[0])))
        a[k + 1, k] = -_phase(v[0]) * norm
        v[0] -= a[k + 1, k]
        p = rest @ v * weight
        w = p - v * (_conjugate(v) @ p * weight / 2)
        rest -= np.outer(v, _conjugate(w)) + np.outer(w, _conjugate(v))
        reflections.append(_Reflection(v, weight))
    return a, reflections


def _diagonalise(d: list[Any], e: list[Any], rows: Array | None) -> None:
    """In place. The `rows` take each rotation too, and so become the eigenvectors."""
    negligible = gmpy2.mul_2exp(max(map(abs, d + e)), -gmpy2.get_context().precision)
    for last in reversed(range(1, len(d))):
        for _ in range(_MOST_STEPS):
            first = last
            while first and abs(e[first - 1]) > negligible:
                first -= 1
            if first == last:
                break
            _implicit_step(d, e, first, last, rows)
        else:
            d[last] = gmpy2.nan()


def _implicit_step(d: list[Any], e: list[Any], first: int, last: int, rows: Array | None) -> None:
    """Wilkinson's shift makes a bulge at the top, which rotations chase off the bottom."""
    half = (d[last - 1] - d[last]) / 2
    root = gmpy2.copy_sign(gmpy2.hypot(half, e[last - 1]), half)
    shift = d[last] - e[last - 1] ** 2 / (half + root)
    x, bulge = d[first] - shift, e[first]
    for k in range(first, last):
        r = gmpy2.hypot(x, bulge)
        c, s = x / r, bulge / r
        if k > first:
            e[k - 1] = r
        mixed = (d[k + 1] - d[k]) * s + 2 * c * e[k]
        d[k], d[k + 1] = d[k] + s * mixed, d[k + 1] - s * mixed
        x = e[k] = c * mixed - e[k]
        if k + 1 < last:
            bulge, e[k + 1] = s * e[k + 1], c * e[k + 1]
        if rows is not None:
            rows[k], rows[k + 1] = rows[k] * c + rows[k + 1] * s, rows[k + 1] * c - rows[k] * s
