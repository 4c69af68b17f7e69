"""Evaluate a solve's equations with the compiled kernel, if the extra 'fast' is installed."""

import importlib
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from verifad.arithmetic import FLOAT64, Array, stacked
from verifad.expression.graph import Node
from verifad.numerics.integrals import Integrals
from verifad.numerics.program import Program, Values
from verifad.numerics.rules import Rule, samples

_WORTHWHILE = 60  # operations; for fewer, loading Numba costs more than it saves


@cache
def kernel(package: str = __package__) -> Any:
    """A package's module of compiled loops; None without Numba."""
    try:
        return importlib.import_module(f"{package}.kernel")
    except ImportError:
        return None


def starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


class Compiled:
    """A program as integers. Its slots: inputs, constants, nodes and weights, then the rest."""

    def __init__(self, program: Program) -> None:
        constants, steps = program.bind(FLOAT64)
        self.abscissas, self.constants = program.abscissas, constants
        weights = [(abscissa,) for abscissa in self.abscissas]
        computed = [node for node, _, _ in steps if node.op != "variable"]
        keys: list[Any] = [*program.inputs, *constants, *self.abscissas, *weights, *computed]
        slot = {key: index for index, key in enumerate(keys)}
        free = [
            key if isinstance(key, tuple) else () if key in program.inputs else key.free
            for key in keys
        ]
        self.along = np.array(
            [next((i for i, u in enumerate(self.abscissas) if u in names), -1) for names in free]
        )
        self.known = np.concatenate([np.zeros(len(program.inputs)), *constants.values()], axis=None)
        table = []
        for node in computed:
            operands: Any = (
                [(node.data.abscissa,), node.data.body] if node.op == "integral" else node.args[-2:]
            )
            table.append(
                (
                    kernel().OPERATIONS.index(node.op),
                    slot[node],
                    slot[operands[0]],
                    slot[operands[-1]],
                )
            )
        self.steps = np.array(table)
        self.exported = [
            node
            for node in dict.fromkeys([*program.outputs, *program.reviewed])
            if node not in constants
        ]
        self.exported_slots = np.array([slot[node] for node in self.exported])
        self._layout = lru_cache(maxsize=32)(self._lay_out)

    def _lay_out(
        self, rules: tuple[Rule, ...]
    ) -> tuple[Array, Array, Array, list[tuple[Node, Any]]]:
        """The slots, the memory with what is known filled in, the exports, and their columns."""
        nodes, weights = zip(*(samples(rule, FLOAT64) for rule in rules), strict=True)
        widths = np.array([*map(len, nodes), 1])[self.along]
        given, memory = np.concatenate([self.known, *nodes, *weights]), np.zeros(widths.sum())
        memory[: len(given)] = given
        sizes = widths[self.exported_slots]
        spans = zip(self.exported, starts(sizes).tolist(), sizes.tolist(), strict=True)
        columns = [(node, np.s_[:, start : start + size]) for node, start, size in spans]
        exports = np.stack([self.exported_slots, starts(sizes)], axis=1)
        return np.stack([starts(widths), widths], axis=1), memory, exports, columns

    def sweep(self, inputs: Sequence[Array], integrals: Integrals) -> Values:
        """The values of the outputs, and of what a review of the integrals looks at."""
        rules = tuple(integrals.quadrature(abscissa).rule for abscissa in self.abscissas)
        slots, memory, exports, columns = self._layout(rules)
        lanes = max(map(len, inputs))
        result = np.empty((lanes, columns[-1][1][1].stop))
        kernel().evaluate(
            self.steps, slots, memory.copy(), stacked(list(inputs), lanes), exports, result
        )
        return self.constants | {node: result[span] for node, span in columns}


_compiled: WeakKeyDictionary[Program, Compiled | None] = WeakKeyDictionary()


def compile_if_it_suits(program: Program) -> Compiled | None:
    if program not in _compiled:
        constants, steps = program.bind(FLOAT64)
        suits = (
            program.ndim == 2
            and len(steps) >= _WORTHWHILE
            and all(value.dtype == np.float64 for value in constants.values())
            and kernel() is not None
            and all(
                node.op in kernel().OPERATIONS or node in program.integrals for node, _, _ in steps
            )
        )
        _compiled[program] = Compiled(program) if suits else None
    return _compiled[program]
