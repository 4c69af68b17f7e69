"""Hold the engine's values against the witness's, at a point just beside the one asked for.

The stencil ties the reference's coefficients to the engine's values, and this ties those to the
mathematics. Beside the point, a symmetry no longer hides a fault.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.arithmetic.exact import exact
from verifad.engine.accuracy import Confirmation
from verifad.engine.batches import Engine
from verifad.engine.request import Request
from verifad.errors import VerifadError
from verifad.plugin.target import Target
from verifad.verification import extrapolation, sums  # noqa: F401 (they add their methods)
from verifad.verification.interpreter import Interpreter, OverworkedError
from verifad.verification.reading import Reading

_ASIDE = Fraction(37, 100)
_ASIDE_BITS = (-6, -24, -80)  # of the radius; the later ones in case that is misjudged
_FIRST_BITS, _GROWTH, _MOST_BITS = 24, 3, 2000
# In operations, of some microseconds each. The first is for a run that only adds digits.
_EASY_WORK, _MOST_WORK = 200_000, 1_500_000
# Past these, large arrays are left to the engine. The work of integrals is not known beforehand.
_ARRAY_WORK, _ARRAY_WORK_WITH_INTEGRALS = 30_000_000, 3_000_000
_ARRAY_BITS = 100  # of the first run over large arrays, which may be the only one
_SLACK_BITS = 8  # by which a run may fall short of its tolerance
_STABLE_BITS = 5  # two runs that are this much closer to each other than to the engine agree
_STRIDE, _MOST_EDGES = 6, 400  # of the engine's nodes, as the edges of panels


@dataclass
class Testimony:
    bits: Array
    """By output, how many the two values share; 0 if the witness found none."""
    objects: Array
    """By output, whether it is sure of another value."""
    checked: frozenset[str] = frozenset()


@dataclass
class _Run:
    values: list[Any]
    bits: int
    interpreter: Interpreter


class Witness:
    def __init__(self, target: Target, point: int, scales: Array, radius: int) -> None:
        """`scales` are log2 of the sizes of the values, and `radius` that of a modest step."""
        self._target, self._scales, self._radius = target, scales, radius
        self._centre = self._request = target.request(0).take(np.array([point]))
        self._outputs, self._inputs = target.as_defined(point)
        self._reading = Reading(takes_arrays=True)
        self._nothing = Testimony(np.zeros(len(scales)), np.zeros(len(scales), dtype=bool))

    def testify(self, bits: int) -> Testimony:
        """To this many bits, if that is not too much work."""
        for aside in _ASIDE_BITS:
            self._request = self._centre.moved([_ASIDE * Fraction(2) ** (self._radius + aside)])
            with suppress(VerifadError):
                Engine(FLOAT64).expand(self._request)
                return self._compare(min(bits, _MOST_BITS))
        return self._nothing

    @property
    def _most_work(self) -> int:
        if not self._reading.has_arrays:
            return _MOST_WORK
        return _ARRAY_WORK_WITH_INTEGRALS if self._reading.has_integrals else _ARRAY_WORK

    def _compare(self, wanted: int) -> Testimony:
        if (first := self._best(wanted)) is None:
            return self._nothing
        found = Confirmation(self._request, first.bits + 2 * _SLACK_BITS).run()
        theirs, runs = list(map(first.interpreter.number, found.values[:, 0, 0])), [first]
        shared, objects = self._shared(first.values, theirs), self._nothing.objects
        if (doubted := shared < first.bits - _SLACK_BITS).any():
            # It may have missed a peak, or lost digits. Only a result that comes again counts.
            edges = self._edges()
            for bits in (int(shared[doubted].max()) + _FIRST_BITS, first.bits + 2 * _FIRST_BITS):
                again = Interpreter(self._reading, self._most_work, edges, found.arithmetic.bits)
                if not objects.any() and (run := self._run(again, bits)):
                    own = self._shared(run.values, theirs)
                    stable = np.max([self._shared(run.values, r.values) for r in runs], axis=0)
                    shared, runs = np.maximum(shared, own), [*runs, run]
                    objects = (stable > shared + _STABLE_BITS) & (shared < first.bits - _SLACK_BITS)
        checked = frozenset(first.interpreter.checked)
        return Testimony(np.clip(shared, 0, first.bits), objects, checked)

    def _best(self, wanted: int) -> _Run | None:
        """More bits for as long as that is easy."""
        interpreter, best = self._first(wanted)
        bits = best.bits if best else _FIRST_BITS
        while bits < wanted and interpreter.work * _GROWTH <= _EASY_WORK:
            bits = min(_GROWTH * bits, wanted)
            interpreter = Interpreter(self._reading, _EASY_WORK if best else _MOST_WORK, {})
            best = self._run(interpreter, bits) or best
        left = self._most_work - interpreter.work
        return best or self._run(Interpreter(self._reading, left, self._edges()), _FIRST_BITS)

    def _first(self, wanted: int) -> tuple[Interpreter, _Run | None]:
        """With the large arrays, unless they are too much work."""
        self._reading.steps(self._outputs)
        if self._reading.has_arrays:
            # Only an integral needs more operations for more bits.
            bits = _FIRST_BITS if self._reading.has_integrals else min(wanted, _ARRAY_BITS)
            interpreter = Interpreter(self._reading, self._most_work, {})
            run = self._run(interpreter, bits)
            if interpreter.work <= self._most_work:
                return interpreter, run
            self._reading = Reading(takes_arrays=False)
        interpreter = Interpreter(self._reading, _MOST_WORK, {})
        return interpreter, self._run(interpreter, _FIRST_BITS)

    def _run(self, interpreter: Interpreter, bits: int) -> _Run | None:
        inputs = {node: exact(self._request.points[name][0]) for name, node in self._inputs.items()}
        try:
            values = interpreter.values(self._outputs, inputs, bits)
        except OverworkedError:
            return None
        is_whole = all(map(interpreter.mp.isfinite, values))
        return _Run(values, bits, interpreter) if is_whole else None

    def _shared(self, values: list[Any], others: list[Any]) -> Array:
        """Leading bits, of the value or else of its scale."""
        shared = []
        for value, other, scale in zip(values, others, self._scales, strict=True):
            mp = value.context
            gap, size = (float(mp.log(abs(x), 2)) for x in (value - mp.convert(other), value))
            shared.append(max(size, scale) - gap)
        return np.clip(shared, -_MOST_BITS, 4 * _MOST_BITS)

    def _edges(self) -> dict[Any, Array]:
        """Some of the places at which the engine samples each integrand, by its code."""
        found = defaultdict(list)
        with suppress(VerifadError):
            request: Request = replace(self._request, order=1)
            for abscissa, places in Engine(FLOAT64).sampled(request):
                found[abscissa.data.source[0]].append(places.real[np.isfinite(places)])
        merged = {source: np.unique(np.concatenate(parts)) for source, parts in found.items()}
        return {s: t[:: max(_STRIDE, len(t) // _MOST_EDGES)] for s, t in merged.items()}
