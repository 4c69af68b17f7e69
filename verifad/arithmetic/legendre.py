"""Legendre's polynomials in any arithmetic, for Gauss's and Radau's rules."""

from verifad.arithmetic.base import Array


def polynomials(degree: int, x: Array) -> list[Array]:
    """Their values up to this degree, by (n + 1) P_(n+1) = (2n + 1) x P_n - n P_(n-1)."""
    rows = [x * 0 + 1, x]
    for n in range(1, degree):
        rows.append(((2 * n + 1) * x * rows[n] - n * rows[n - 1]) / (n + 1))
    return rows
