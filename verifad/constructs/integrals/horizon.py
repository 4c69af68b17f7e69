"""The construct for the place past which the amplitudes of an integrand's waves are smooth.

A peak, a step or a singular point of width w adds about exp(-frequency w) to the integral, wherever
it lies. So the horizon lies past all that the survey finds, unless they are very broad.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from verifad.arithmetic import FLOAT64, Array, mpfr_with
from verifad.constructs.integrals.integral import Integral
from verifad.constructs.integrals.waves import is_exponential
from verifad.constructs.integrals.window import Setting
from verifad.errors import ComputationError, UndefinedError, VerifadError
from verifad.evaluation.evaluator import Evaluator
from verifad.evaluation.generic import generic_values
from verifad.evaluation.program import Program
from verifad.evaluation.survey import Survey, Watch
from verifad.evaluation.values import Values
from verifad.expression.construct import Change
from verifad.expression.graph import (
    ONE,
    ZERO,
    Abscissa,
    Node,
    frontier,
    make,
    topological,
    variable,
)
from verifad.expression.substitution import Rebuilder
from verifad.quadrature import features
from verifad.quadrature.rules import Rule, sorted_nodes
from verifad.quadrature.windows import Window

DISTANCE = make("variable", data=Abscissa(0, True, "horizon"))
"""From the start of the range."""
MOST_PHASE = 100_000

_GRID = Rule(True, -3.5, 41.0, 0.125, shift=-20, knee=60)  # 8 nodes to an e-fold, up to 1e9
_LEAST_DROP = 1e-4  # A signal that falls less from one node to the next is level.
_BROAD = 4  # times the width at which a feature adds just a rounding error
_CLEARANCE = 1.137  # It is no round number, since a horizon is rounded up.
_MANTISSA = 8
# An amplitude must fall by so many bits between these powers of 2, as even 1 / log(t) does. They
# lie past any scale that float64 can set, and the precision has room for terms that cancel there.
_FALL_BITS, _FAR_POWERS, _FAR_PRECISION = 0.5, (1100, 2200), 7000

_DIVERGES = "an integral does not converge: the integrand oscillates, and does not fall off to 0"
_COMPLEX = "an oscillating tail is not integrated at a complex frequency or exponent"
_TOO_FAR = (
    "an oscillating integrand has a peak, a step or a singular point after more than "
    f"{MOST_PHASE:,} radians"
)


class _Formulas:
    """Those of a horizon, with a plain variable for each operand."""

    def __init__(self, of: "Horizon") -> None:
        new = {x: variable("operand") for x in of.operand_nodes}
        self.inputs, rebuilt = list(new.values()), Rebuilder(list)
        for node in topological(of.bodies, of.operand_nodes):
            new[node] = rebuilt(node, [new[x] for x in node.args]) if node.args else node
        self.envelopes = [new[x] for x in of.envelopes]
        self.frequencies = [new[x] for x in of.frequencies]
        bodies = [*self.envelopes, *(new[x] for x in of.others)]
        self.used = [x for x in self.inputs if any(x in body.free for body in bodies)]
        nodes = topological(bodies)
        self.constants = [x for x in nodes if not x.free]
        exponents = [x.args[-1 if x.op == "pow" else 0] for x in nodes if is_exponential(x)]
        self.real = frozenset[Node]().union(*(x.free for x in (*exponents, *self.frequencies)))
        """The variables that would change a frequency if they were complex."""
        integrals = [make("integral", data=Integral(DISTANCE, x, ZERO, ONE)) for x in bodies]
        self.watch = Watch(integrals, frozenset([*self.inputs, *self.constants]))


class _Found(NamedTuple):
    operands: list[Array]
    horizons: Array
    cause: VerifadError | None


@dataclass(frozen=True)
class Horizon(Setting):
    """Its formulas are in `DISTANCE`. It has no value where the integral has none."""

    envelopes: tuple[Node, ...]
    """Those of the waves, which must fall off to 0."""
    others: tuple[Node, ...]
    """Further formulas that must be smooth past it."""
    frequencies: tuple[Node, ...]

    @cached_property
    def operand_nodes(self) -> tuple[Node, ...]:
        return frontier(self.bodies, [DISTANCE])

    def node(self) -> Node:
        return make("horizon", *self.operand_nodes, data=self)

    @property
    def variables(self) -> Sequence[Node]:
        return (DISTANCE,)

    @property
    def bodies(self) -> Sequence[Node]:
        return self.envelopes + self.others + self.frequencies

    def changed(self, change: Change) -> Self:
        return replace(
            self,
            envelopes=tuple(change(self.envelopes)),
            others=tuple(change(self.others)),
            frequencies=tuple(change(self.frequencies)),
        )

    def rebuilt(self, like: Node, args: Sequence[Node]) -> Node:
        return self.node()

    def prepared(self) -> _Formulas:
        return _Formulas(self)

    def chosen(self, node: Node, evaluator: Evaluator, values: Values) -> Array:
        arithmetic, known = evaluator.arithmetic, evaluator.states.get(self)
        flat, shape = evaluator.flattened([values[x] for x in node.args])
        if known is None or not all(map(arithmetic.same, flat, known.operands)):
            known = evaluator.states[self] = _find(
                evaluator.program.prepared[self], evaluator, flat
            )
        horizons = np.broadcast_to(known.horizons, math.prod(shape)).reshape(shape)
        found = arithmetic.array(np.nan_to_num(horizons))
        return np.where(np.isnan(horizons), arithmetic.nans(), found)

    def failure(self, node: Node, evaluator: Evaluator, values: Values) -> VerifadError | None:
        return evaluator.states[self].cause


def horizons_in(program: Program) -> list[Node]:
    return [node for node in program.nodes if node.op == "horizon"]


def _find(formulas: _Formulas, evaluator: Evaluator, operands: list[Array]) -> _Found:
    given = Values(evaluator.arithmetic, dict(zip(formulas.inputs, operands, strict=True)))
    rough = {x: given.rough(x) for x in formulas.inputs}
    with FLOAT64.active():
        frequencies = generic_values(FLOAT64, formulas.frequencies, rough)
        sizes = abs(np.array(np.broadcast_arrays(*frequencies)))
        sizes = np.where(sizes.any(0), sizes, 1)
        fastest, slowest = sizes.max(0), np.where(sizes > 0, sizes, np.inf).min(0)
        broad = _BROAD * Window(evaluator.integrals.window_bits).decay / slowest
        last = _last_feature(formulas, {x: rough[x] for x in formulas.used}, broad)
        mantissa, exponent = np.frexp(_CLEARANCE * (last + 1 / fastest))
        horizons = np.ldexp(np.ceil(mantissa * _MANTISSA) / _MANTISSA, exponent)
    faults: list[tuple[Any, VerifadError]] = [
        (rough[x].imag != 0, ComputationError(_COMPLEX)) for x in formulas.real if x in rough
    ]
    if not evaluator.alteration:  # That would spoil terms that cancel far out.
        faults.append((~_falls(formulas, given), UndefinedError(_DIVERGES)))
        faults.append((last * fastest > MOST_PHASE, ComputationError(_TOO_FAR)))
    for lanes, _ in faults:
        horizons = np.where(lanes, np.nan, horizons)
    return _Found(operands, horizons, next((x for lanes, x in faults if lanes.any()), None))


def _falls(formulas: _Formulas, given: Values) -> Array:
    """By lane, whether all envelopes tend to 0."""
    falls = np.ones(1, dtype=bool)
    with (wide := mpfr_with(_FAR_PRECISION)).active():
        operands = {x: wide.convert(given[x], given.arithmetic) for x in formulas.used}
        near, far = (
            generic_values(wide, formulas.envelopes, operands | {DISTANCE: wide.array([2**power])})
            for power in _FAR_POWERS
        )
        for a, b in zip(near, far, strict=True):
            falls = falls & ((b == 0) | (wide.log2(b) < wide.log2(a) - _FALL_BITS))
    return falls


def _survey(formulas: _Formulas, operands: dict[Node, Array]) -> Survey:
    count = max(map(len, operands.values()), default=1)
    values = Values(FLOAT64, {x: column[:, None] for x, column in operands.items()})
    constants = generic_values(FLOAT64, formulas.constants, {})
    values.update(zip(formulas.constants, constants, strict=True))
    values.update(dict.fromkeys(formulas.watch.integrals, np.zeros((count, 1))))
    return Survey(
        formulas.watch, values, _GRID, [np.full(count, -np.inf)] * len(formulas.watch.integrals)
    )


def _last_feature(formulas: _Formulas, operands: dict[Node, Array], broad: Array) -> Array:
    """By lane, the place of the last one that is narrower than `broad`, or 0."""
    count = max(map(len, [broad, *operands.values()]))
    last, broad = np.zeros(count), np.broadcast_to(broad, count)[:, None]
    if not formulas.watch.heights.roots:
        return last
    survey, nodes = _survey(formulas, operands), sorted_nodes(_GRID)
    for heights in survey.highest(nodes[None], nodes[None]):
        rises = np.diff(np.atleast_2d(heights))
        drops = np.where((rises[:, :-1] >= 0) & (rises[:, 1:] <= 0), -np.diff(rises), 0)
        widths = np.diff(nodes)[1:] / np.sqrt(drops)  # as for a Gaussian
        places = np.where((drops > _LEAST_DROP) & (widths < broad), nodes[2:], 0)
        last = np.maximum(last, places.max(1))
    narrow = [features.find(_GRID, survey)]
    if narrow[0].places.size and any(len(x) > 1 for x in operands.values()):
        lanes = ({x: y[[i % len(y)]] for x, y in operands.items()} for i in range(count))
        narrow = [features.find(_GRID, _survey(formulas, lane)) for lane in lanes]
    for lane in range(count):
        places, widths = narrow[lane % len(narrow)]
        last[lane] = places[~(widths >= broad[lane])].max(initial=last[lane])
    return last
