"""Entries of a table, chosen by where some places lie among its knots.

The choice is made at the point and taken to stay so. Whoever uses it must check that.
"""

import math
from dataclasses import dataclass

import numpy as np

from verifad.arithmetic import Arithmetic, Array
from verifad.matrices.operations import Operation, Recurrence, Setting, Term, spread


@dataclass(frozen=True)
class Lookup(Operation):
    """(knots, places, a value for each piece between two knots) -> a value for each place.

    A place outside the knots counts for the nearest piece.
    """

    @property
    def is_exact(self) -> bool:  # type: ignore[override]
        return not self.is_transposed

    pieces: int
    places: int
    is_transposed: bool = False
    """It takes a value for each place, and adds up those of each piece."""

    @property
    def sizes(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.pieces + 1, self.places, self.places if self.is_transposed else self.pieces

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.pieces if self.is_transposed else self.places

    def start(self, setting: Setting, *operands: Array) -> tuple[Array, Recurrence]:
        arithmetic, (knots, places, values) = setting.arithmetic, operands
        found = self._search(arithmetic, knots, places)

        def term(k: int, _: Term, __: Term, x: Term) -> Term:
            if x is None:
                return None
            shape = np.broadcast_shapes(found.shape[:-1], x.shape[:-1])
            if not self.is_transposed and found.size == self.places:
                return spread(x.take(found.ravel(), axis=-1), shape)
            where, x = spread(found, shape), spread(x, shape)
            if not self.is_transposed:
                return np.take_along_axis(x, where, -1)
            sums = np.full((*shape, self.pieces), arithmetic.zeros(()), dtype=x.dtype)
            np.add.at(sums, (*np.indices(where.shape, sparse=True)[:-1], where), x)
            return sums

        value = term(0, None, None, values)
        assert value is not None
        return value, term

    def _search(self, arithmetic: Arithmetic, knots: Array, places: Array) -> Array:
        """For each place, the last piece that does not start beyond it."""
        shape = np.broadcast_shapes(knots.shape[:-1], places.shape[:-1])
        knots, found = spread(knots, shape), np.zeros((*shape, self.places), dtype=np.intp)
        if arithmetic.native and self.places > math.prod(shape):  # Few lanes go one by one.
            inner, places = knots[..., 1:-1].real, spread(places.real, shape)
            for lane in np.ndindex(shape):
                found[lane] = np.searchsorted(inner[lane], places[lane], "right")
            return found
        for bit in reversed(range((self.pieces - 1).bit_length())):
            trial = np.minimum(found + 2**bit, self.pieces - 1)
            is_beyond = arithmetic.positive(np.take_along_axis(knots, trial, -1) - places)
            found = np.where(is_beyond, found, trial)
        return found
