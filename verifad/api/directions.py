"""A Jacobian or a Hessian from any backend, which gives a series along one direction at a time."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import numpy as np

from verifad import limits
from verifad.api.digit_count import Counted
from verifad.api.expansion import compute
from verifad.api.numbers import Numbers
from verifad.arithmetic import Arithmetic, Array, mpfr_with
from verifad.engine.scales import clear_of, right_digits
from verifad.errors import InputError
from verifad.plugin.backend import Backend
from verifad.plugin.target import Target

_SPARE_BITS = 10
_MOST_UNIT_BITS = 300


def by_directions(
    target: Target, order: int, named: Arithmetic | None, backend: Backend, digits: int | None
) -> Counted:
    if named and named.rigorous:
        raise InputError(f"backend {backend.name!r} encloses no such derivatives: use 'ad'")
    size = len(target.points)
    count = size if order == 1 else size * (size + 1) // 2
    limits.enforce("the number of directions for this backend", count, limits.DIRECTIONS)
    return _Directions(target, order, named, backend, digits).counted()


@dataclass
class _Directions:
    target: Target
    order: int
    named: Arithmetic | None
    backend: Backend
    digits: int | None

    def counted(self) -> Counted:
        names = list(self.target.points)
        axes = [self._along({name: Fraction(1)}) for name in names]
        first = axes[0].values
        self._context = context = mpfr_with(first.arithmetic.bits + _SPARE_BITS)
        values, errors = (np.stack(x, -1) for x in zip(*map(self._last, axes), strict=True))
        if self.order == 2:
            values, errors = self._hessian(names, values, errors)
        found = Numbers.of(first.arithmetic, values, shown=first.shown)
        if axes[0].errors is None:
            return Counted(found, None, None)
        with context.active():
            sizes, bounds = context.log2(values), context.log2(errors)
        bounds = np.logaddexp2(bounds, sizes - first.arithmetic.bits)
        # One that cannot be told from 0 is held against the largest of its output.
        sizes = clear_of(sizes, bounds)
        largest = sizes.max(tuple(range(1, sizes.ndim)), keepdims=True)
        scales = np.where(sizes > -np.inf, sizes, largest)
        right = right_digits(bounds, scales, first.arithmetic.bits)
        return Counted(found, found.bounds(bounds), right)

    def _along(self, weights: dict[str, Fraction]) -> Counted:
        line = self.target.along(weights)
        return compute(line, self.order, self.named, self.backend, self.digits)

    def _last(self, found: Counted) -> tuple[Array, Array]:
        """The last coefficient of each output and its error, as gmpy2 numbers."""
        both = found.values, found.errors or found.values
        values, errors = (x.arithmetic.to_mpfr(x.values[:, -1, 0]) for x in both)
        return values, errors

    def _hessian(self, names: list[str], halves: Array, bounds: Array) -> tuple[Array, Array]:
        """Along u e_i + v e_j the coefficient is (u² H_ii + v² H_jj) / 2 + u v H_ij."""
        context, units = self._context, self._units(bounds)
        values, errors = (context.zeros((*halves.shape, len(names))).copy() for _ in range(2))
        diagonal = np.arange(len(names))
        with context.active():
            values[:, diagonal, diagonal], errors[:, diagonal, diagonal] = 2 * halves, 2 * bounds
        for i, j in combinations(range(len(names)), 2):
            both, error = self._last(self._along({names[i]: units[i], names[j]: units[j]}))
            with context.active():
                u, v = context.array([units[i], units[j]])
                mixed = (both - u * u * halves[:, i] - v * v * halves[:, j]) / (u * v)
                error = (error + u * u * bounds[:, i] + v * v * bounds[:, j]) / (u * v)
            values[:, i, j] = values[:, j, i] = mixed
            errors[:, i, j] = errors[:, j, i] = error
        return values, errors

    def _units(self, bounds: Array) -> list[Fraction]:
        """Powers of 2 in which the errors along the axes are alike, so that none drowns another."""
        with self._context.active():
            sizes = self._context.log2(bounds).max(0)
        known = sizes[np.isfinite(sizes)]
        least = known.min() if known.size else 0
        exponents = np.where(np.isfinite(sizes), (least - sizes) / 2, 0)
        return [Fraction(2) ** int(x) for x in exponents.clip(-_MOST_UNIT_BITS, 0).round()]
