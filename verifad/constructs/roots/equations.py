"""A system's residuals, Jacobian and objective, as a program of its unknowns and parameters."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from verifad.arithmetic import Array
from verifad.constructs.roots.guidance import Guide
from verifad.evaluation.program import Program
from verifad.expression.arrays import Applied, index_of
from verifad.expression.graph import INDEX_DEPTH, Node, frontier, make
from verifad.matrices.operations import Table
from verifad.roots.newton import Sample

Kind = Literal["solve", "bracket", "minimize", "stationary"]


class Equations:
    guide: Guide | None = None

    def __init__(self, system: Any, others: Sequence[Node] = ()) -> None:
        """The parameters are those of the `others` too."""
        self.system = system
        bound = list(system.unknowns)
        entries: Sequence[Node] = ()
        self._columns: Sequence[Node] = ()
        if system.is_large:  # Each row of the Jacobian is a place on an axis of its own.
            rows = index_of(len(bound), INDEX_DEPTH - 1)
            units = [make("array", data=Applied(Table(x), rows)) for x in np.eye(len(bound))]
            self._columns = system.weighted_slopes(units, system.unknowns)
            bound.append(rows)
        else:
            entries = system.jacobian
        outputs = (*system.residuals, *entries, *system.objective)
        self.parameters = frontier([*outputs, *self._columns, *others], bound)
        self.program = Program(outputs, system.unknowns + self.parameters, self._columns)

    def sample(self, table: Array, values: Mapping[Node, Array]) -> Sample:
        """From the program's outputs by (lane, output), and its other values."""
        size = len(self.system.unknowns)
        if self._columns:
            columns = (
                x.reshape(len(x) if x.ndim else 1, -1)
                for x in map(values.__getitem__, self._columns)
            )
            jacobian = np.stack([np.broadcast_to(x, (len(table), size)) for x in columns], axis=-1)
        else:
            jacobian = table[:, size : size + size * size].reshape(-1, size, size)
        residual, objective = table[:, :size], table[:, -1]
        if self.system.objective:  # a gradient can be finite outside the domain
            residual = residual + (objective * 0)[:, None]
        return Sample(residual, jacobian, objective)

    @cached_property
    def residuals(self) -> Program:
        """The residuals alone, from the same inputs."""
        return Program(self.system.residuals, self.program.inputs)


def equations_in(program: Program) -> list[Equations]:
    return [x for x in program.prepared.values() if isinstance(x, Equations)]
