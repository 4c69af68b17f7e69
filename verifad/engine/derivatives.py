"""All first or all second derivatives by many inputs, with their errors.

A Hessian is the first-order sweep of a gradient's formulas along each input.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64, Arithmetic, Array, mpfr_with
from verifad.engine.accuracy import Confirmation, Confirmed
from verifad.engine.batches import Batch, Engine
from verifad.engine.execution import is_modest
from verifad.engine.noise import AMPLE, CLOSE
from verifad.engine.plan import Graph
from verifad.engine.request import Request
from verifad.engine.scales import SPARE_BITS, clear_of, enough_digits, right_digits
from verifad.engine.tangents import by_lanes, last_coefficients, require_linear
from verifad.engine.ties import wedge_directions
from verifad.errors import RangeError
from verifad.expression.jacobian import by_columns, by_rows, restricted

_REVERSE_GAIN = 4  # A reverse sweep pays if it takes the place of so many forward ones.
_SMALLEST_FLOAT_BITS = -1074


class Entries(NamedTuple):
    """By (output, input), and then by input again in a Hessian. Errors and scales are log2."""

    values: Array
    errors: Array
    scales: Array


class Derivatives:
    """Of order 1 or 2, by all the inputs of a request for one point."""

    def __init__(self, request: Request) -> None:
        graph, self._order = request.graph, request.order
        self._outputs, self._inputs = graph.rows, len(graph.inputs)
        axes = dict(zip(graph.inputs, np.eye(self._inputs), strict=True))
        self.forward = replace(request, direction=axes, order=1)
        self.request = self.forward
        if self._order == 2:
            self.request = replace(self.forward, graph=self._first_derivatives(graph))
        elif self._outputs * _REVERSE_GAIN <= self._inputs < self.forward.plan.width:
            self.request = Request(self._first_derivatives(graph), request.points, {}, 0)
        for directions in wedge_directions(request).values():
            slopes = self.request if self._order == 2 else self.forward
            require_linear(slopes, Engine(FLOAT64), directions)

    def _first_derivatives(self, graph: Graph) -> Graph:
        """Its rows are by (input, output)."""
        method = by_rows if self._outputs <= self._inputs else by_columns
        outputs = method(graph.outputs, list(graph.inputs.values()))
        return Graph(graph.inputs, tuple(outputs), graph.requirements)

    def enclosed(self, balls: Arithmetic) -> Array:
        return self._arranged(by_lanes(self.request, Engine(balls)).coefficients[:, -1])

    def confirmed(self, bits: int) -> tuple[Entries, Arithmetic]:
        """The values are gmpy2 numbers of that arithmetic."""
        found = _Confirmation(self.request, bits, thorough=True).run()
        values, errors, scales = (x[:, 0] for x in (found.values, found.errors, found.scales))
        return self._finished(values, errors, scales, values == 0), found.arithmetic

    def in_float64(self, raising: bool) -> Entries:
        """With `raising`, entries that have too few digits are computed again with more bits."""
        batch = last_coefficients(self.request, FLOAT64, CLOSE._replace(may_be_raised=raising))
        values, errors = _in_float64(batch.coefficients[:, 0], batch.noise[:, 0])
        with FLOAT64.active():
            scales = clear_of(FLOAT64.log2(values), errors)
        vanishes = (scales == -np.inf) & (errors < np.inf)
        errors[vanishes & (values != 0)] += 1  # The 0 is as far from the value again.
        values[vanishes] = 0
        # Where it costs little, an entry is not taken for 0 before more bits have looked.
        held = scales if is_modest(self.request) else self._held(scales, vanishes)
        is_poor = ~(right_digits(errors, held, FLOAT64.bits) >= enough_digits(FLOAT64))
        if not raising:
            is_poor = ~(errors < np.inf)
        if is_poor.any():
            rows, lanes = np.flatnonzero(is_poor.any(1)), np.flatnonzero(is_poor.any(0))
            found, block = self._confirmed_at(rows, lanes), np.ix_(rows, lanes)
            values[block], errors[block] = _in_float64(found.values[:, 0], found.errors[:, 0])
            scales[block] = found.scales[:, 0]
        return self._finished(values, errors, scales, values == 0)

    def _confirmed_at(self, rows: Array, lanes: Array) -> Confirmed:
        graph = self.request.graph
        part = Graph(graph.inputs, tuple(restricted(graph.outputs, rows)), graph.requirements)
        request = replace(self.request, graph=part)
        return _Confirmation(request, FLOAT64.bits + SPARE_BITS, thorough=True).run(lanes)

    def _held(self, scales: Array, vanishes: Array) -> Array:
        """An entry that vanishes is held against the largest derivative by the same input, or in a
        Hessian by the same two or else against the geometric mean of the two on the diagonal."""
        sizes = np.where(vanishes, -np.inf, scales)
        if self._order == 2:
            table = sizes.reshape(self._inputs, self._outputs, self._inputs)
            diagonal = np.einsum("aia->ai", table).max(1)
            same, mean = table.max(1), (diagonal[:, None] + diagonal) / 2
            others = np.where(same > -np.inf, same, mean).repeat(self._outputs, 0)
        elif self.request is self.forward:
            others = sizes.max(0)
        else:
            others = sizes.reshape(self._inputs, -1).max(1).repeat(self._outputs)[:, None]
        return np.where(vanishes & (others > -np.inf), others, scales)

    def _finished(self, values: Array, errors: Array, scales: Array, vanishes: Array) -> Entries:
        found = Entries(*map(self._arranged, (values, errors, self._held(scales, vanishes))))
        if self._order == 1:
            return found
        # Each pair comes twice, and the better one stands for both.
        turned = found.errors.swapaxes(1, 2)
        is_upper = np.triu(np.ones(turned.shape[1:], dtype=bool))
        is_kept = (found.errors < turned) | ((found.errors == turned) & is_upper)
        return Entries(*(np.where(is_kept, x, x.swapaxes(1, 2)) for x in found))

    def _arranged(self, table: Array) -> Array:
        """From a table by (row, lane)."""
        if self.request is self.forward:
            return table
        table = table.reshape(self._inputs, self._outputs, -1).swapaxes(0, 1)
        return table if self._order == 2 else table[..., 0]


class _Confirmation(Confirmation):
    def expand(self, arithmetic: Arithmetic, lanes: Array) -> Batch:
        return last_coefficients(self.part(lanes), arithmetic, AMPLE)

    def with_bits(self, lanes: Array, bits: int) -> Arithmetic:
        """Only integrals are compiled."""
        return super().with_bits(lanes, bits) if self.request.plan.depth else mpfr_with(bits)


def _in_float64(values: Array, errors: Array) -> tuple[Array, Array]:
    """With the errors after rounding; inf where they are unknown. What underflows becomes 0."""
    errors = np.where(np.isnan(errors), np.inf, errors)
    if values.dtype != object:
        return values, errors
    with (context := mpfr_with(FLOAT64.bits)).active():
        sizes = context.log2(values)
        if (sizes >= FLOAT64.max_exponent).any():
            raise RangeError(
                "some of the derivatives are outside the range of float64: use precision "
                f"mpfr{FLOAT64.digits + 1}, which has room for them"
            )
        underflows = (sizes < -FLOAT64.max_exponent) & (sizes > -np.inf)
        rounded = FLOAT64.array(np.where(underflows, context.zeros(()), values))
    lost = np.where(underflows, np.maximum(sizes, _SMALLEST_FLOAT_BITS), sizes - FLOAT64.bits)
    return rounded, np.logaddexp2(errors, lost + 1)
