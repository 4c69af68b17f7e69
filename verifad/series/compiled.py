"""Hand a float64 tape to the compiled kernel, if the extra 'fast' is installed."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from verifad.expression.graph import MINUS_ONE, ONE, Node
from verifad.numerics import compiled
from verifad.series.sweep import Base, Coefficients
from verifad.series.tape import Combine, Integrate, Select, Tape

_WORTHWHILE = 50_000  # steps times orders; below this, loading Numba costs more than it saves


def kernel() -> Any:
    return compiled.kernel(__package__)


def suits(tape: Tape, base: Base, order: int) -> bool:
    return (
        base.dtype is np.float64
        and base.evaluator.program.ndim <= 2
        and len(tape.steps) * order * (50 if tape.integrals else 1) > _WORTHWHILE
        and not any(isinstance(step, Select) for step in tape.steps)
        and kernel() is not None
    )


class _Tables:
    """A tape as arrays of integers."""

    def __init__(self, tape: Tape, abscissas: list[Node]) -> None:
        # A factor is a node's value, or (abscissa,) for that abscissa's weights.
        places: dict[Any, int] = {ONE: 0, MINUS_ONE: 1}
        steps: list[tuple[int, ...]] = []
        terms: list[tuple[int, int]] = []
        for step in tape.steps:
            first = len(terms)
            if isinstance(step, Integrate):
                terms.append((places.setdefault((step.abscissa,), len(places)), step.source))
                steps.append((kernel().INTEGRATE, step.row, first, len(terms), -1))
            elif isinstance(step, Combine):
                terms += [
                    (places.setdefault(factor, len(places)), row) for factor, row in step.terms
                ]
                divisor = (
                    -1 if step.divisor is ONE else places.setdefault(step.divisor, len(places))
                )
                steps.append((kernel().COMBINE, step.row, first, len(terms), divisor))
        self.factors = list(places)[2:]
        self.steps, self.terms = _integers(steps, 5), _integers(terms, 2)
        self.divisors = sorted({step[-1] for step in steps} - {-1})
        self.histories = _integers(tape.histories, 4)
        # For each row, which abscissa it runs along; the last index stands for none.
        self.along = np.array(
            [
                next((i for i, u in enumerate(abscissas) if u in owner.free), -1)
                for owner in tape.owners
            ]
        )
        self.kept = np.isin(np.arange(len(tape.owners)), list(tape.kept))
        integrands = {tape.rows[node.data.body].row for node in tape.integrals}
        self.exported = np.array(
            [row for row in sorted(tape.kept) if self.along[row] < 0 or row in integrands]
        )


_tables: WeakKeyDictionary[Tape, _Tables] = WeakKeyDictionary()


def _integers(rows: Any, width: int) -> Any:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


def sweep(tape: Tape, base: Base, order: int) -> Coefficients:
    """Like the plain sweep, but keeps the series inside integrands only where they are summed."""
    evaluator, values = base.evaluator, base.values
    abscissas = evaluator.program.abscissas
    if tape not in _tables:
        _tables[tape] = _Tables(tape, abscissas)
    tables = _tables[tape]
    weights = evaluator.integrals.weights
    moving = [node for node in base.slopes if node in tape.rows]
    arrays = [
        np.ones(1),
        -np.ones(1),
        *(weights[n[0]] if isinstance(n, tuple) else values[n] for n in tables.factors),
    ]
    arrays += [base.slopes[node] for node in moving]
    seeds = _integers(
        [(tape.rows[n].row, len(arrays) - len(moving) + i) for i, n in enumerate(moving)], 2
    )

    count = max(len(values[node]) for node in evaluator.program.inputs)
    sizes, lanes = np.array([(a.size, len(a) if a.ndim else 1) for a in arrays]).T
    places = np.stack(
        [compiled.starts(sizes), (lanes > 1) * sizes // lanes, sizes // lanes], axis=1
    )
    widths = np.array([*(weights[u].size for u in abscissas), 1])[tables.along]
    block = kernel().BLOCK
    padded = np.where(widths > 1, -(-widths // block) * block, 1)
    stored = padded * tables.kept * (order + 1)
    (now, present), (past, recorded) = _aligned(padded), _aligned(stored)
    rows = np.stack([padded, present, np.where(tables.kept, recorded, -1)], axis=1)
    exported = widths[tables.exported] * (order + 1) * count
    exports = np.stack(
        [tables.exported, compiled.starts(exported), widths[tables.exported]], axis=1
    )
    packed = np.concatenate([*arrays, np.ones(block)], axis=None)
    regular = bool(np.isfinite(packed).all()) and all(arrays[i].all() for i in tables.divisors)
    scratch = now, past, np.zeros(len(rows), bool), np.zeros((len(rows), order + 1), bool)
    result, memory = (
        np.empty(exported.sum()),
        kernel().Memory(rows, places, packed, *scratch, regular),
    )
    kernel().sweep(
        memory, order, count, seeds, tables.histories, tables.steps, tables.terms, exports, result
    )

    shape = (order + 1, count, -1)[: evaluator.program.ndim + 1]
    series = {}
    for (row, start, _), size in zip(exports.tolist(), exported.tolist(), strict=True):
        series[row] = result[start : start + size].reshape(shape)[
            :, : len(values[tape.owners[row]])
        ]
    return Coefficients(tape, base, order, series)


def _aligned(sizes: Any) -> tuple[Any, Any]:
    """A buffer, and starts in it that fall on cache lines of eight numbers."""
    rounded = -(-sizes // 8) * 8
    buffer = np.zeros(rounded.sum() + 8)
    return buffer[-buffer.ctypes.data // 8 % 8 :], compiled.starts(rounded)
