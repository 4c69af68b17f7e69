"""`vf.partials`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from verifad import limits
from verifad.api.display import Tabular
from verifad.api.expansion import naming_the_point, warn_of_long_floats, working_on
from verifad.api.numbers import Numbers
from verifad.arithmetic import Arithmetic, Array, arithmetic_named
from verifad.engine.accuracy import confirm
from verifad.engine.batches import Engine
from verifad.engine.execution import with_bits
from verifad.engine.request import Request
from verifad.errors import InputError, UndefinedError
from verifad.plugin.target import Target
from verifad.series import mixed


class Partials(Tabular, Mapping[tuple[int, ...], Any]):
    """Mixed derivatives of one output: `p[2, 1]` is twice by `wrt[0]` and once by `wrt[1]`."""

    def __init__(self, derivatives: Numbers, wrt: tuple[str, ...], order: int) -> None:
        self.wrt, self.order, self.precision = wrt, order, derivatives.precision
        self._derivatives = derivatives
        self._rows = {index: row for row, index in enumerate(mixed.all_indices(len(wrt), order))}

    def __getitem__(self, index: Any) -> Any:
        key = index if isinstance(index, tuple) else (index,)
        if key not in self._rows:
            raise KeyError(
                f"{index}: give {len(self.wrt)} counts with a sum of at most {self.order}"
            )
        own = self._derivatives.arithmetic
        return Numbers.of(own, self._derivatives.values[self._rows[key], None], own).public(
            "derivatives"
        )[0]

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        values = self._derivatives.values.reshape(len(self), -1)
        texts = replace(self._derivatives, values=values[:, 0]).text()
        title = f"Partial derivatives to total order {self.order} in {self.precision}"
        title += f", at the first of {values.shape[1]} points" if values.shape[1] > 1 else ""
        return (
            title,
            [*self.wrt, "derivative"],
            [[*index, text] for index, text in zip(self, texts, strict=True)],
        )


def partials(f: Any, at: Any, order: int, *, wrt: Sequence[str], precision: str = "float64") -> Any:
    """All partial derivatives up to the total `order`: a `Partials`, or a dict or tuple of them.

    The interpolation cancels digits, so it runs in a precision that is raised until the digits
    of `precision` are confirmed, and the result is rounded.

    >>> import verifad as vf
    >>> p = vf.partials(lambda x, y: x**3 * y**2, {"x": 1, "y": 2}, order=3, wrt=["x", "y"])
    >>> float(p[2, 1])
    24.0
    """
    names = (wrt,) if isinstance(wrt, str) else tuple(wrt)
    if not names or len(set(names)) < len(names):
        raise InputError("wrt must name at least one input, and none twice")
    order = limits.whole("the order", order, 0, limits.ORDER)
    limits.enforce(
        "the number of mixed partials", math.comb(order + len(names), order), limits.MIXED_PARTIALS
    )
    arithmetic, target = arithmetic_named(precision), Target(f, at, dict.fromkeys(names, 1))
    if arithmetic.bits > 53:
        warn_of_long_floats(target)
    request, points = target.request(order), []
    with naming_the_point(target):
        for point in range(request.count):
            with working_on(point):
                points.append(_at_point(request.take(np.array([point])), arithmetic))
    source = arithmetic if arithmetic.rigorous else None
    results = [
        Numbers.of(arithmetic, part.reshape(-1, *target.shape), source)
        for part in np.stack(points, -1)
    ]
    return target.layout.pack([Partials(numbers, names, order) for numbers in results])


def _at_point(request: Request, arithmetic: Arithmetic) -> Array:
    """The partials by (output, index)."""
    size, order = len(request.direction), request.order
    units = _units(request, with_bits(request, min(arithmetic.bits, 64)))
    everything = np.array(mixed.all_indices(size, order))
    along = _along(request, np.array(list(mixed.indices(size, order)), dtype=object) * units)

    def compute(working: Arithmetic) -> Array:
        batch = Engine(working).expand(along)
        if batch.took_limit:
            raise UndefinedError(
                "the formula is singular here, and limits along lines prove no mixed partial"
            )
        with working.active():
            return mixed.interpolate(working, batch.coefficients.T, size, order).T

    def threshold(sizes: Array) -> Array:
        """A partial vanishes if it is far below the others of its total order, or of any."""
        totals, overall = everything.sum(1), sizes.max(1, keepdims=True)
        largest = np.stack([sizes[:, totals == total].max(1) for total in totals], axis=1)
        return np.where(
            np.isfinite(largest), largest - 32, np.where(np.isfinite(overall), overall, 0) - 200
        )

    if arithmetic.rigorous:
        working, values = arithmetic, compute(arithmetic)
    else:
        working = with_bits(along, arithmetic.bits + 32 + 3 * order)
        values = confirm(compute, arithmetic.bits, working, along, threshold=threshold).better
    with working.active():
        return values / working.array(
            [math.prod(units**index) for index in everything.astype(object)]
        )


def _along(request: Request, directions: Array) -> Request:
    return replace(request, direction=dict(zip(request.direction, directions.T, strict=True)))


def _units(request: Request, arithmetic: Arithmetic) -> Array:
    """A power of two for each input, near its radius, so that no input drowns the others."""
    axes = _along(
        replace(request, order=min(request.order, 4)),
        np.eye(len(request.direction), dtype=int).astype(object),
    )
    sizes = arithmetic.log2(Engine(arithmetic).expand(axes).coefficients)
    units = []
    for by_output in sizes.transpose(2, 0, 1):
        rates = [
            (row[known[0]] - row[known[-1]]) / (known[-1] - known[0])
            for row in by_output
            if len(known := np.flatnonzero(np.isfinite(row))) > 1
        ]
        units.append(Fraction(2) ** round(np.clip(np.median(rates), -2000, 2000) if rates else 0))
    return np.array(units, dtype=object)
