"""A request's results with their errors: from the screen, and else in blocks on all cores.

The blocks depend on the request alone, so the results have the same bits on any number of cores.
"""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np

from verifad.api.digit_count import Counted
from verifad.api.numbers import Numbers
from verifad.arithmetic import FLOAT64, Arithmetic, Array
from verifad.arithmetic.ambient import isolated
from verifad.engine.batches import Batch, merged
from verifad.engine.execution import block_size, is_quick, suits_screen
from verifad.engine.measurement import Measurement
from verifad.engine.noise import Sampling
from verifad.engine.screened import Screened
from verifad.errors import VerifadError, marked, point_of
from verifad.plugin.backend import Backend, run_screened, run_vectorised
from verifad.plugin.problem import Problem
from verifad.plugin.target import Target
from verifad.threads import in_threads


@dataclass
class Blocks:
    target: Target
    order: int
    arithmetic: Arithmetic
    backend: Backend
    raising: bool
    """Replace the results of a point that has not enough digits."""
    closely: bool
    """Measure each error against a higher precision."""

    def counted(self) -> Counted:
        request = self.target.request(self.order)
        lanes, whole = np.arange(request.count), None
        if screened := self._screened(lanes):
            values, errors = (Numbers(FLOAT64.name, x) for x in (screened.values, screened.errors))
            lanes, whole = screened.left, Counted(values, errors, screened.digits)
            if not lanes.size:
                return whole
        left = request.take(lanes)
        blocks = np.array_split(lanes, -(-len(lanes) // block_size(left, self.arithmetic)))
        if whole is None and len(blocks) == 1:
            return self._of_block(lanes, may_be_quick=True)
        may_be_quick, tables = is_quick(left), _Tables(self.arithmetic, request.count, whole)
        in_threads([partial(self._fill, tables, block, may_be_quick) for block in blocks])
        return tables.counted()

    def _screened(self, lanes: Array) -> Screened | None:
        if not suits_screen(self.target.request(self.order), self.arithmetic):
            return None
        problem = Problem(self.target, self.order, self.arithmetic, lanes)
        return run_screened(self.backend, problem, self.raising)

    @isolated
    def _fill(self, tables: "_Tables", lanes: Array, may_be_quick: bool) -> None:
        tables.put(lanes, self._of_block(lanes, may_be_quick))

    def _of_block(self, lanes: Array, may_be_quick: bool) -> Counted:
        def expand(sampling: Sampling | None) -> Batch:
            problem = Problem(self.target, self.order, self.arithmetic, lanes, None, sampling)
            return run_vectorised(self.backend, problem)

        request = self.target.request(self.order).take(lanes)
        measurement = Measurement(request, self.arithmetic, self.raising, may_be_quick=may_be_quick)
        try:
            return Counted.measured(self.arithmetic, measurement.of(expand, self.closely))
        except VerifadError as error:
            marked(error, None if (place := point_of(error)) is None else int(lanes[place]))
            raise


class _Tables:
    """The values, errors and digits of all points, in types that have room for each block's."""

    def __init__(self, arithmetic: Arithmetic, count: int, start: Counted | None) -> None:
        self._arithmetic, self._count, self._lock = arithmetic, count, threading.Lock()
        self._tables = _arrays(start) if start else []

    def put(self, lanes: Array, block: Counted) -> None:
        own = self._arithmetic
        with self._lock:
            parts = _arrays(block)
            if not self._tables:
                self._tables = [x[..., :1].repeat(self._count, -1) for x in parts]
            for number in range(2):
                self._tables[number] = merged(own, self._tables[number], lanes, parts[number], own)
            self._tables[2][..., lanes] = parts[2]

    def counted(self) -> Counted:
        values, errors = (Numbers(self._arithmetic.name, x) for x in self._tables[:2])
        return Counted(values, errors, self._tables[2])


def _arrays(found: Counted) -> list[Array]:
    assert found.errors is not None and found.digits is not None
    return [found.values.values, found.errors.values, found.digits]
