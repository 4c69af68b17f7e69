"""The witness's linear algebra, by mpmath's matrices. None may use a method from `matrices`.

NumPy only tells the order of a general matrix's eigenvalues, which is a convention.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from verifad.arithmetic import Array

Function = Callable[..., Any]

_LEADING = 0.37  # The first entry of a vector above this share of the largest is positive.


def _entries(result: Any) -> Array:
    return np.array(result.tolist() if hasattr(result, "rows") else result, dtype=object).ravel()


def _for_each(function: Function) -> Function:
    """From a function of one matrix."""

    def of_stack(mp: Any, a: Any, *args: Any, **kwargs: Any) -> Array:
        stack = np.asarray(a, dtype=object).reshape(-1, *np.shape(a)[-2:])
        results = (function(mp, mp.matrix(x.tolist()), *args, **kwargs) for x in stack)
        return np.concatenate(list(map(_entries, results)))

    return of_stack


def _solve(mp: Any, a: Any, b: Any) -> Array:
    inverses = _for_each(_inverse)(mp, a).reshape(np.shape(a))
    return inverses @ np.asarray(b, dtype=object)


def _inverse(mp: Any, a: Any) -> Any:
    """mpmath takes a matrix for singular if its rows differ much in size."""
    scales = mp.diag([1 / mp.norm(a[i, :], mp.inf) for i in range(a.rows)])
    return mp.inverse(scales * a) * scales


def _determinant(mp: Any, a: Any) -> Any:
    """mpmath's is 0 for a small pivot, so this is Gauss's elimination."""
    rows, product = a.tolist(), mp.one
    while rows:
        place = max(range(len(rows)), key=lambda i: abs(rows[i][0]))
        pivot, *top = rows.pop(place)
        if not pivot:
            return pivot
        product *= -pivot if place % 2 else pivot
        rows = [[x - row[0] * y / pivot for x, y in zip(row[1:], top, strict=True)] for row in rows]
    return product


def _hermitian(mp: Any, a: Any, from_lower: bool) -> Any:
    read = a.copy() if from_lower else a.H
    for i in range(a.rows):
        read[i, i] = mp.re(read[i, i])
        for j in range(i):
            read[j, i] = mp.conj(read[i, j])
    return read


def _phases(mp: Any, vectors: Any) -> Any:
    """The diagonal matrix that turns each column to the convention."""
    columns = vectors.T.tolist()
    leading = (next(x for x in own if abs(x) > _LEADING * max(map(abs, own))) for own in columns)
    return mp.diag([abs(x) / x for x in leading])


def _eigvalsh(mp: Any, a: Any, UPLO: str = "L") -> Any:
    return mp.eigh(_hermitian(mp, a, UPLO == "L"), eigvals_only=True)


def _eigh(mp: Any, a: Any, UPLO: str = "L") -> Any:
    vectors = mp.eigh(_hermitian(mp, a, UPLO == "L"))[1]
    return vectors * _phases(mp, vectors)


def _eig(part: int, mp: Any, a: Any, as_real: bool) -> Any:
    levels, vectors = mp.eig(a)[:2] if a.rows > 1 else ([a[0, 0]], mp.eye(1))
    left, columns = list(range(a.rows)), []
    for rough in np.linalg.eigvals(np.real_if_close(np.array(a.tolist(), dtype=complex), 1e-300)):
        left.remove(place := min(left, key=lambda i: abs(levels[i] - complex(rough))))
        columns.append([levels[place], *(vectors[:, place] / mp.norm(vectors[:, place]))])
    both = mp.matrix(columns).T
    found = both[1:, :] * _phases(mp, both[1:, :]) if part else both[0, :]
    return [mp.re(x) if as_real else mp.mpc(x) for x in _entries(found)]


def _cholesky(mp: Any, a: Any, upper: bool = False) -> Any:
    factor = mp.cholesky(_hermitian(mp, a, not upper), tol=0)
    return factor.H if upper else factor


def _qr(part: int, mp: Any, a: Any, is_complete: bool) -> Any:
    """Each reflection takes a column to a real multiple of a unit vector, of the other sign."""
    r, q_adjoint = (np.array(x.tolist(), dtype=object) for x in (a, mp.eye(a.rows)))
    for k in range(min(a.rows, a.cols)):
        v = r[k:, k].copy()
        if any(v[1:]) or mp.im(v[0]):
            v[0] += mp.norm(list(v)) * (-1 if mp.re(v[0]) < 0 else 1)
            dual = v.conj() / (v.conj() @ r[k:, k])
            for x in (q_adjoint[k:], r[k:])[part:]:
                x -= np.outer(v, dual @ x)
    count = a.rows if is_complete else min(a.rows, a.cols)
    return np.triu(r[:count]) if part else q_adjoint[:count].conj().T


def _svd(mp: Any, a: Any) -> tuple[Any, Any, Any]:
    """The vectors of the longer side as columns, the values, and those of the shorter side."""
    long, values, short = mp.svd(a.H if a.cols > a.rows else a, full_matrices=False)
    phases = _phases(mp, short.H)
    return long * phases, values, short.H * phases


def _svdvals(mp: Any, a: Any) -> Any:
    return mp.svd(a.H if a.cols > a.rows else a, compute_uv=False)


def _pinv(mp: Any, a: Any, cutoff: Any) -> Any:
    long, values, short = _svd(mp, a)
    least = values[0] * (cutoff or mp.ldexp(1, -3 * mp.prec // 4))
    inverse = short * mp.diag([1 / x if x > least else 0 for x in values]) * long.H
    return inverse.H if a.cols > a.rows else inverse


def _lstsq(mp: Any, a: Any, b: Any, cutoff: Any) -> Array:
    return _for_each(_pinv)(mp, a, cutoff).reshape(np.shape(a)[::-1]) @ np.asarray(b, dtype=object)


def _like(function: str, mp: Any, a: Any) -> Any:
    """That of a real matrix is real, whatever numbers mpmath passes through."""
    result = getattr(mp, function)(a)
    return result if mp.mpc in map(type, a) else result.apply(mp.re)


def matrix_norm(mp: Any, a: Array, order: Any) -> Any:
    """Any but Frobenius's."""
    if order in ("nuc", 2, -2):
        values = _for_each(_svdvals)(mp, a)
    else:
        values = abs(a).sum(0 if abs(order) == 1 else 1)
    if order == "nuc":
        return mp.fsum(values)
    return max(values) if order > 0 else min(values)


_OF_ONE_MATRIX: dict[str, Function] = {
    "inv": _inverse,
    "det": _determinant,
    "sign of det": lambda mp, a: mp.sign(_determinant(mp, a)),
    "log of det": lambda mp, a: mp.log(abs(_determinant(mp, a))),
    "eigvalsh": _eigvalsh,
    "eigh": _eigh,
    "eigvals": partial(_eig, 0),
    "eig": partial(_eig, 1),
    "cholesky": _cholesky,
    "q of qr": partial(_qr, 0),
    "r of qr": partial(_qr, 1),
    "long side of svd": lambda mp, a: _svd(mp, a)[0],
    "svdvals": _svdvals,
    "short side of svd": lambda mp, a: _svd(mp, a)[2],
    "pinv": _pinv,
    **{name: partial(_like, name) for name in ("expm", "logm", "sqrtm")},
}
MATRIX_DEFINITIONS = {name: _for_each(function) for name, function in _OF_ONE_MATRIX.items()}
"""By the name of a mark. The first argument of each is a stack of matrices."""
MATRIX_DEFINITIONS |= {"solve": _solve, "lstsq": _lstsq}
