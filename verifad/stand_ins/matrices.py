"""Problems of `scipy.linalg` and NumPy that are solved as dense systems."""

from typing import Any

import numpy as np

from verifad import linalg
from verifad.tracing.arrays import as_array
from verifad.tracing.recording import refuse
from verifad.tracing.tables import STAND_INS, StandIn


def _sylvester(a: Any, b: Any, q: Any) -> Any:
    """a X + X b = q, for the rows of X one after the other."""
    a, b, q = map(as_array, (a, b, q))
    whole = np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b.T)
    return linalg.solve(whole, q.reshape(-1)).reshape(q.shape)


def _continuous_lyapunov(a: Any, q: Any) -> Any:
    return _sylvester(a, np.conj(as_array(a)).T, q)


def _discrete_lyapunov(a: Any, q: Any, method: Any = None) -> Any:
    a, q = as_array(a), as_array(q)
    return linalg.solve(np.eye(a.size) - np.kron(a, np.conj(a)), q.reshape(-1)).reshape(q.shape)


def _banded(l_and_u: Any, ab: Any, b: Any, *hints: Any, **more_hints: Any) -> Any:
    (lower, upper), bands = l_and_u, as_array(ab)
    size = bands.shape[1]
    diagonals = (
        np.diag(bands[upper - k, max(k, 0) : size + min(k, 0)], k) for k in range(-lower, upper + 1)
    )
    return linalg.solve(sum(diagonals), b)


def _chosen(select: str, select_range: Any) -> slice:
    if select not in ("a", "i"):
        raise refuse("eigenvalues can be selected only by their numbers: use select='i'")
    return slice(None) if select == "a" else slice(select_range[0], select_range[1] + 1)


def _tridiagonal(d: Any, e: Any) -> Any:
    return np.diag(as_array(d)) + np.diag(as_array(e), -1)  # Only one triangle is read.


def _eigvalsh_tridiagonal(
    d: Any, e: Any, select: str = "a", select_range: Any = None, *hints: Any, **more_hints: Any
) -> Any:
    return linalg.eigvalsh(_tridiagonal(d, e))[_chosen(select, select_range)]


def _eigh_tridiagonal(
    d: Any,
    e: Any,
    eigvals_only: bool = False,
    select: str = "a",
    select_range: Any = None,
    *hints: Any,
    **more_hints: Any,
) -> Any:
    if eigvals_only:
        return _eigvalsh_tridiagonal(d, e, select, select_range)
    chosen, (levels, vectors) = _chosen(select, select_range), linalg.eigh(_tridiagonal(d, e))
    return levels[chosen], vectors[:, chosen]


def _roots(p: Any) -> Any:
    """The eigenvalues of the companion matrix, as in NumPy."""
    p = as_array(p) * 1
    return linalg.eigvals(np.concatenate([-p[None, 1:] / p[0], np.eye(len(p) - 2, len(p) - 1)]))


STAND_INS["scipy.linalg"].update(
    solve_sylvester=StandIn(_sylvester),
    solve_continuous_lyapunov=StandIn(_continuous_lyapunov),
    solve_discrete_lyapunov=StandIn(_discrete_lyapunov),
    solve_banded=StandIn(_banded),
    eigh_tridiagonal=StandIn(_eigh_tridiagonal),
    eigvalsh_tridiagonal=StandIn(_eigvalsh_tridiagonal),
)
STAND_INS["numpy"]["roots"] = StandIn(_roots)
