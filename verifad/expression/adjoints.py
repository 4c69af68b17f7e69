"""Reverse mode through the operations on whole arrays."""

from dataclasses import replace

import numpy as np

from verifad.expression.arrays import (
    applied,
    gathered,
    identities,
    joined,
    multiplied,
    scattered,
    table,
    transposed,
)
from verifad.expression.graph import ONE, ZERO, Node
from verifad.matrices.exponential import Exponential
from verifad.matrices.general_spectra import GeneralEigensystem
from verifad.matrices.lookup import Lookup
from verifad.matrices.operations import Gather, Join, Largest, Product, Scatter, Signs
from verifad.matrices.solving import Determinant, LogDeterminant, OfSquares, Regularised, Solve
from verifad.matrices.spectra import Eigensystem, Spectral


def pulled_back(node: Node, adjoint: Node, number: int) -> Node:
    """What an "array" node adds to the adjoint of that one of its operands."""
    match node.data.operation:
        case Gather() as of:
            return scattered(adjoint, of.entries, of.sizes[0])
        case Scatter() as of:
            return gathered(adjoint, of.entries)
        case Join(sizes):
            return gathered(adjoint, sum(sizes[:number]) + np.arange(sizes[number]))
        case Product(count, rows, inner, columns) if number:
            a = transposed(node.args[0], count, rows, inner)
            return multiplied(a, adjoint, count, inner, rows, columns)
        case Product(count, rows, inner, columns):
            b = transposed(node.args[1], count, inner, columns)
            return multiplied(adjoint, b, count, rows, columns, inner)
        case Solve(count, rows, columns) as of:
            right = applied(of, transposed(node.args[0], count, rows, rows), adjoint)
            x = transposed(node, count, rows, columns)
            return right if number else -multiplied(right, x, count, rows, columns, rows)
        case Determinant() as of:
            return _cofactors(node.args[0], of) * _for_each_entry(adjoint, of)
        case LogDeterminant() as of:
            logarithms = gathered(adjoint, of.count + np.arange(of.count))
            return _turned_inverse(node.args[0], of) * _for_each_entry(logarithms, of)
        case Lookup() as of if number == 2:
            return applied(replace(of, is_transposed=not of.is_transposed), *node.args[:2], adjoint)
        case Signs() | Largest() | Lookup():
            return ZERO
        case Regularised():
            return adjoint
        case Exponential() as of:
            return _of_exponential(node.args[0], adjoint, of)
        case GeneralEigensystem() as of:
            return _of_general_eigensystem(node, adjoint, of)
    return _of_eigensystem(node, adjoint, node.data.operation)


def _for_each_entry(factors: Node, of: OfSquares) -> Node:
    return gathered(factors, np.arange(of.count).repeat(of.rows**2))


def _turned_inverse(matrices: Node, of: OfSquares) -> Node:
    turned = transposed(matrices, of.count, of.rows, of.rows)
    return applied(Solve(of.count, of.rows, of.rows), turned, identities(of.count, of.rows))


def _cofactors(matrices: Node, of: Determinant) -> Node:
    """Also where the determinant is 0, as at a root. With R of rank one and in general position,
    M = A + R is regular; and with X = M**-T they are det M ((1 - R . X) X + X R^T X)."""
    count, rows = of.count, of.rows
    u, v, w = np.random.default_rng(0).integers(1, 100, (3, count, rows, 1)) - 50.5
    by_matrix, square = np.arange(count).repeat(rows**2), (count, rows, rows, rows)

    def dot(x: Node, y: Node) -> Node:
        return _for_each_entry(scattered(x * y, by_matrix, count), of)

    size = dot(matrices, table(np.sin(w * v.swapaxes(1, 2)).round(2)))
    shift = table(u * v.swapaxes(1, 2)) * (size / (2**10 * rows))
    x = _turned_inverse(regular := matrices + shift, of)
    both = multiplied(multiplied(x, transposed(shift, *square[:3]), *square), x, *square)
    return _for_each_entry(applied(of, regular), of) * ((ONE - dot(shift, x)) * x + both)


def _of_exponential(matrices: Node, adjoint: Node, of: Exponential) -> Node:
    """The upper right block of the exponential of [[A^T, adjoint], [0, A^T]]."""
    own = np.arange(of.size).reshape(of.count, of.rows, of.rows)
    turned, zeros = own.swapaxes(1, 2), np.full(own.shape, 2 * of.size)
    places = np.block([[turned, own + of.size], [zeros, turned]])
    blocks = gathered(joined([matrices, adjoint, ZERO], [of.size, of.size, 1]), places)
    corner = np.arange(places.size).reshape(places.shape)[:, : of.rows, of.rows :]
    return gathered(applied(Exponential(of.count, 2 * of.rows), blocks), corner)


def _of_eigensystem(node: Node, adjoint: Node, of: Eigensystem) -> Node:
    """conj(V) M V^T. The transposed matrix has the conjugate vectors, which keeps this analytic."""
    full, square = replace(of, with_vectors=True), (of.count, *[of.rows] * 3)
    system = other = applied(full, *node.args)
    if node.is_complex:
        other = applied(full.mirrored(), transposed(node.args[0], *square[:3]))
    turned = gathered(system, _places(full)[:, 1:].swapaxes(1, 2))
    middle = _in_eigenbasis(system, turned, adjoint, of)
    left = gathered(other, _places(full)[:, 1:])
    return multiplied(multiplied(left, middle, *square), turned, *square)


def _of_general_eigensystem(node: Node, adjoint: Node, of: GeneralEigensystem) -> Node:
    """V^-T M V^T, for a function that does not depend on the length of the vectors."""
    turned = gathered(node, _places(of)[:, 1:].swapaxes(1, 2))
    middle = _in_eigenbasis(node, turned, adjoint, of)
    right = multiplied(middle, turned, of.count, *[of.rows] * 3)
    return applied(Solve(of.count, of.rows, of.rows), turned, right)


def _places(of: Spectral) -> np.ndarray:
    """By matrix, a row of levels and then the vectors."""
    return np.arange(of.size).reshape(of.count, -1, of.rows)


def _in_eigenbasis(system: Node, turned: Node, adjoint: Node, of: Spectral) -> Node:
    """M = diag(dL) + F * (V^T dV), where F holds the reciprocal gaps and `turned` is V^T."""
    places, diagonal = _places(of), identities(of.count, of.rows)
    by_column = np.broadcast_to(places[:, :1], (of.count, of.rows, of.rows))
    middle = gathered(adjoint, by_column) * diagonal
    if not (of.with_vectors and _reaches_vectors(adjoint, places[:, 1:])):
        return middle
    mixing = multiplied(turned, gathered(adjoint, places[:, 1:]), of.count, *[of.rows] * 3)
    gaps = gathered(system, by_column) - gathered(system, by_column.swapaxes(1, 2))
    return middle + mixing / (gaps + diagonal) * (ONE - diagonal)


def _reaches_vectors(adjoint: Node, places: np.ndarray) -> bool:
    """Equal levels do no harm to a gradient that needs only the levels."""
    if adjoint.op in ("add", "sub", "neg"):
        return any(_reaches_vectors(part, places) for part in adjoint.args)
    operation = adjoint.data.operation if adjoint.op == "array" else None
    return not isinstance(operation, Scatter) or bool(np.isin(operation.entries, places).any())
