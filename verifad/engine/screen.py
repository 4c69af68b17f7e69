"""Settle the ordinary points of a scalar formula in machine numbers, from inputs to digits.

A pass in float64 is held against a perturbed one in two limbs. Points that keep too few digits go
on to more limbs. The screen refuses nothing: a point near a singularity, a tie or the end of the
range is left to the general engine.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64, Array, each
from verifad.arithmetic.limbs import LIMB_BITS
from verifad.compiler.comparison import compare
from verifad.compiler.complexes import UnsupportedError
from verifad.compiler.decimals import as_limbs
from verifad.compiler.instructions import WIDTH
from verifad.compiler.lowering import site_factor
from verifad.compiler.passes import MOVE, Formula, Pass, Rows
from verifad.compiler.rows import padded
from verifad.constructs.roots.equations import equations_in
from verifad.constructs.roots.system import roots
from verifad.engine.execution import compiles, evaluator_for
from verifad.engine.noise import AMPLE
from verifad.engine.request import Request, is_complex
from verifad.engine.scales import SPARE_BITS, clear_of, enough_digits, leniently, right_digits
from verifad.engine.screened import Screened
from verifad.engine.sites import Site, Sites
from verifad.errors import VerifadError
from verifad.evaluation.program import Program
from verifad.evaluation.run import Run
from verifad.expression.graph import Node
from verifad.threads import in_threads

_CHUNK_NUMBERS = 2**17  # The coefficients of a chunk stay in the cache between its passes.
_FEWEST_POINTS = 128  # in a chunk
_CALLS_POINTS = 2**14  # A chunk has so many if it needs many calls from Python, as a solve does.
_CHUNK_WORK = 2**29  # Python sees Ctrl-C only between chunks, which takes less than a second.
_MORE_LIMBS = (2, 3, 5)
# A perturbed pass in two limbs shows so many bits if float64 has kept two digits. The plain pass is
# better by the size of the moves, which makes all of float64's bits.
_TWO_LIMBS_BITS, _TWO_LIMBS_DIGITS = 35, 2
_FEWEST_REFINED = 8  # Fewer points are not worth the code for more limbs.
_CLEARANCE = 4  # An operand must lie so many times its error from a singular value.
_ENOUGH_DIGITS = enough_digits(FLOAT64)
_TWO_LIMBS_ERROR = 2.0**-100
_LUCKY_SHARE, _LUCKY_NOISE = 2.0**-12, 2.0**-64  # of a value's error, and of its size
_STRIDE, _SAMPLED_NOISE = 32, 2.0**-68


def screen(request: Request, raising: bool) -> Screened | None:
    """None if the machine has no code for the formula. With `raising`, a point that has too few
    digits gets better results."""
    if (sieve := _sieve_for(request)) is None:
        return None
    with FLOAT64.active():
        return _Screening(request, sieve, raising).result()


class _Kinds(NamedTuple):
    """The names of the inputs that differ from point to point, whose slopes do, and that are
    complex."""

    varying: tuple[str, ...]
    turning: tuple[str, ...]
    complex_inputs: tuple[str, ...]
    has_orders: bool


def _sieve_for(request: Request) -> "_Sieve | None":
    kinds = _Kinds(
        tuple(name for name, x in request.points.items() if len(x) > 1),
        tuple(name for name, x in request.direction.items() if len(x) > 1),
        tuple(name for name, x in request.points.items() if is_complex(x)),
        request.order > 0,
    )
    if kinds not in (known := request.plan.screens):
        try:
            (sieve := _Sieve(request, kinds)).passes(1)
            known[kinds] = sieve
        except UnsupportedError:
            known[kinds] = None
    return known[kinds]


class _Sieve:
    """The code for one formula, and the tests of its points."""

    def __init__(self, request: Request, kinds: _Kinds) -> None:
        plan, graph = request.plan, request.graph
        inputs = list(graph.inputs.values())
        self._holds = [r.holds for r in graph.requirements if not r.is_for_proofs]
        program = plan.program
        if graph.preconditions:
            program = Program([*graph.outputs, *self._holds], inputs, plan.tape.values_needed())
        self._sites: dict[Hashable, list[Site]] = defaultdict(list)
        for site in Sites(program, request.is_complex):
            self._sites[site.singularity].append(site)
        sites = [site for group in self._sites.values() for site in group]
        watched = [x for site in sites for x in (site.subject, site.condition) if x]
        values = tuple(dict.fromkeys([*self._holds, *watched]))
        self._rows = {node: row for row, node in enumerate(values)}
        systems = [equations.system for equations in equations_in(program)]
        self.roots = [root for system in systems for root in roots(system)]
        varying, turning, complex_inputs = (
            frozenset(graph.inputs[name] for name in names) for names in kinds[:3]
        )
        self.formula = Formula(
            tape=plan.tape,
            values=values,
            inputs=frozenset(inputs),
            systems=systems,
            varying=varying,
            turning=turning,
            complex_inputs=complex_inputs,
            has_orders=kinds.has_orders,
        )
        self._inputs, self._passes = inputs, dict[tuple[bool, int], Pass]()

    @cached_property
    def solving(self) -> Program:
        return Program(self.roots, self._inputs)

    def passes(self, limbs: int) -> tuple[Pass, Pass]:
        """A plain one and a perturbed one. That takes a further Newton step, so that their
        difference shows the error of the roots too."""
        steps = (limbs - 1).bit_length()
        return self._pass(False, steps), self._pass(True, steps + 1)

    def _pass(self, is_perturbed: bool, newton_steps: int) -> Pass:
        key = is_perturbed, newton_steps if self.roots else 0
        if key not in self._passes:
            self._passes[key] = Pass(self.formula, *key)
        return self._passes[key]

    def is_regular(self, plain: Rows, perturbed: Rows) -> Array:
        """By point, whether the requirements hold, and rounding has put no operand on the wrong
        side of a singular value."""
        is_regular = np.ones(len(plain.is_extreme), dtype=bool)
        if not self._rows:
            return is_regular
        here = _numbers([part[:, 0] for part in plain.values])
        moves = _gaps(plain.values, perturbed.values)
        if self._holds:
            is_regular &= (here[[self._rows[x] for x in self._holds]] == 1).all(0)
        for sites in self._sites.values():
            for kind in (False, True):
                if own := [x for x in sites if self.formula.is_complex(x.subject) == kind]:
                    is_regular &= self._are_clear(own, here, moves, kind)
        return is_regular

    def _are_clear(self, sites: list[Site], values: Array, moves: Array, is_complex: bool) -> Array:
        rows = [self._rows[site.subject] for site in sites]
        subjects = values[rows] if is_complex else values[rows].real
        distances = abs(subjects - sites[0].singularity.nearest(FLOAT64, subjects))
        is_near = distances <= _CLEARANCE * moves[rows]
        is_near |= np.isnan(moves[rows]) & ~np.isnan(distances)
        if sites[0].condition:
            is_near &= values[[self._rows[x.condition] for x in sites if x.condition]].real < 0
        return np.asarray(~is_near.any(0))


def _numbers(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def _gaps(a: Sequence[Array], b: Sequence[Array]) -> Array:
    """By (row, point), between arrays by (part, row, limb, point), from their first two limbs."""
    total = 0
    for x, y in zip(a, b, strict=True):
        rest = (x[:, 1] if x.shape[1] > 1 else 0) - y[:, 1]
        total = total + abs((x[:, 0] - y[:, 0]) + rest)
    return np.asarray(total)


@dataclass
class _Screening:
    """The tables are by (output and order, point), with room for whole tiles."""

    request: Request
    sieve: _Sieve
    raising: bool

    def __post_init__(self) -> None:
        request, first = self.request, self.sieve.passes(1)[0]
        self._terms = request.order + 1
        rows = len(request.graph.outputs) * self._terms
        self._chunk = max(_FEWEST_POINTS, _CHUNK_NUMBERS // rows)
        if self.sieve.roots or first.has_special:
            self._chunk = max(self._chunk, _CALLS_POINTS)
        work = first.size * self._terms * (1 + request.order // WIDTH)
        self._chunk = padded(min(self._chunk, max(WIDTH, _CHUNK_WORK // work)))
        shape = rows, padded(request.count)
        # An allocator keeps one large block for the next call more readily than several.
        tables = np.empty((first.series_parts + 2, *shape))
        self._errors, self._digits = tables[:2]
        self._values = tables[2:].ravel().view(complex if len(tables) > 3 else float).reshape(shape)
        flags = np.zeros((4, shape[1]), dtype=bool)
        self._is_settled, self._is_sound, self._is_ordinary, self._has_digits = flags

    def result(self) -> Screened:
        count, chunk = self.request.count, self._chunk
        in_threads([partial(self._first_look, start) for start in range(0, count, chunk)])
        is_refinable = self._is_sound if self.sieve.roots else self._is_ordinary
        for limbs in _MORE_LIMBS:
            is_wanted = self._has_digits if limbs == 2 else is_refinable
            lanes = np.flatnonzero((is_wanted & ~self._is_settled)[:count])
            if len(lanes) >= _FEWEST_REFINED:
                self.sieve.passes(limbs)  # The threads must find them made.
                parts = (lanes[start : start + chunk] for start in range(0, len(lanes), chunk))
                in_threads([partial(self._refine, part, limbs) for part in parts])
        tables = (self._values, self._errors, self._digits)
        values, errors, digits = (
            x.reshape(-1, self._terms, x.shape[1])[..., :count] for x in tables
        )
        return Screened(values, errors, digits, left=np.flatnonzero(~self._is_settled[:count]))

    def _first_look(self, start: int) -> None:
        lanes = slice(start, start + self._chunk)
        order, (plain, perturbed) = self.request.order, self.sieve.passes(1)
        points = len(self._is_settled[lanes])
        given = _Given(self.request.take(lanes), self.sieve, points)
        is_real, table = plain.series_parts == 1, self._values[:, lanes]
        own = plain.run(given.rows(1), 1, points, order, [table[:, None]] if is_real else None)
        values = [x[:, 0] for x in own.series]
        other = perturbed.run(given.perturbed(2), 2, points, order)
        results = self._errors[:, lanes], self._digits[:, lanes]
        fewest = compare(values, other.series, self._terms, *results)
        if not is_real:
            table.real, table.imag = values
        self._is_ordinary[lanes] = ~own.is_extreme
        self._is_sound[lanes] = is_sound = ~own.is_extreme & self.sieve.is_regular(own, other)
        self._has_digits[lanes] = is_sound & (fewest >= _TWO_LIMBS_DIGITS)
        self._is_settled[lanes] = is_sound & (fewest >= _ENOUGH_DIGITS)
        if not self.sieve.roots:  # A root is never exact by luck.
            self._is_settled[lanes] &= ~self._is_lucky(self.request.take(lanes), other, results[0])

    def _is_lucky(self, request: Request, perturbed: Rows, errors: Array) -> Array:
        """Where float64 happens to be exact in a step that loses many digits, as in sin(1e9).

        There the perturbed pass is no better than float64, and their errors may cancel. In a large
        chunk, a sample first tells whether any step loses so many.
        """
        values, errors = [x[:: self._terms] for x in perturbed.series], errors[:: self._terms]
        if request.count > _FEWEST_POINTS:
            sample = np.linspace(0, request.count - 1, padded(request.count // _STRIDE)).astype(int)
            noise, sizes = self._noise_of(request.take(sample), [x[..., sample] for x in values])
            if not (noise > sizes * _SAMPLED_NOISE).any():
                return np.zeros(errors.shape[1], dtype=bool)
        noise, sizes = self._noise_of(request, values)
        return np.asarray((noise > np.maximum(errors * _LUCKY_SHARE, sizes * _LUCKY_NOISE)).any(0))

    def _noise_of(self, request: Request, values: list[Array]) -> tuple[Array, Array]:
        """That of the perturbed values, from a pass with the opposite moves; and their sizes."""
        order = min(request.order, 1)  # The code for a series computes at least this one.
        points = values[0].shape[-1]
        given = _Given(request, self.sieve, points).perturbed(2, sign=-1)
        opposite = self.sieve.passes(1)[1].run(given, 2, points, order).series
        sizes = np.asarray(sum(abs(x[:, 0]) for x in values))
        return _gaps(values, [x[:: order + 1] for x in opposite]), sizes

    def _refine(self, lanes: Array, limbs: int) -> None:
        """Settle the points at which so many limbs confirm all of float64's bits."""
        order, points, count = self.request.order, padded(len(lanes)), len(lanes)
        plain, perturbed = self.sieve.passes(limbs)
        given = _Given(self.request.take(lanes), self.sieve, points)
        own = plain.run(given.rows(limbs), limbs, points, order)
        other = perturbed.run(given.perturbed(limbs), limbs, points, order)
        is_sound = (~own.is_extreme & self.sieve.is_regular(own, other))[:count]
        high, low = (_numbers([x[:, limb, :count] for x in own.series]) for limb in range(2))
        noise = 2 * _gaps(own.series, other.series)[:, :count] + abs(high) * _TWO_LIMBS_ERROR
        noise_sizes = np.log2(noise)
        sizes = clear_of(np.log2(abs(high)), noise_sizes)
        scale = leniently(sizes.reshape(-1, self._terms, count)).reshape(sizes.shape)
        bits = _TWO_LIMBS_BITS if limbs == 2 else FLOAT64.bits + SPARE_BITS
        is_confirmed = (noise == 0) | (noise_sizes < scale - bits)
        is_sound &= is_confirmed.all(0)

        values = np.where(sizes > -np.inf, high, 0)
        if not self.raising:
            first = self._values[:, lanes]
            values = np.where(self._is_sound[lanes] & np.isfinite(first).all(0), first, values)
        errors = 2 * abs((values - high) - low) + noise
        digits = right_digits(np.log2(errors), scale, FLOAT64.bits)
        tables = self._values, self._errors, self._digits
        for table, found in zip(tables, (values, errors, digits), strict=True):
            table[:, lanes[is_sound]] = found[:, is_sound]
        self._is_settled[lanes] = is_sound


class _Given:
    """The inputs of a pass at some points."""

    def __init__(self, request: Request, sieve: _Sieve, points: int) -> None:
        self._points = points
        self._numbers: dict[Hashable, Array] = {}
        for name, node in request.graph.inputs.items():
            self._numbers |= self._by_part(node, request.points[name], sieve.formula)
            if name in request.direction:
                self._numbers[node, "slope"] = request.direction[name]
        self._roots: dict[Hashable, Array] = {}
        for root, values in zip(sieve.roots, _solved(request, sieve), strict=True):
            self._roots |= self._by_part(root, values, sieve.formula)
        self._is_single = request.count == 1

    @staticmethod
    def _by_part(node: Node, numbers: Array, formula: Formula) -> dict[Hashable, Array]:
        if not formula.is_complex(node):
            return {(node, 0): numbers.real}
        if numbers.dtype == object:
            return {(node, 0): each(_real, numbers), (node, 1): each(_imag, numbers)}
        return {(node, 0): numbers.real, (node, 1): numbers.imag}

    def _length(self, numbers: Array) -> int:
        return self._points if len(numbers) > 1 or self._is_single else WIDTH

    def rows(self, limbs: int) -> dict[Hashable, Array]:
        rows = {key: as_limbs(x, limbs, self._length(x)) for key, x in self._numbers.items()}
        for key, values in self._roots.items():
            rows[key] = np.zeros((limbs, self._points))
            rows[key][:1] = as_limbs(values, 1, self._points)
        return rows

    def perturbed(self, limbs: int, sign: int = 1) -> dict[Hashable, Array]:
        """An input's rounding error is a share of its second limb, so one that is exact stays."""
        rows, move = self.rows(limbs), sign * AMPLE.units * 2.0 ** (-LIMB_BITS * limbs)
        for number, key in enumerate(self._numbers, 1):
            rows[key][-1] += rows[key][1] * (move * 2**LIMB_BITS * site_factor(number) ** 8)
        rows[MOVE] = np.zeros((limbs, WIDTH))
        rows[MOVE][0] = move
        return rows


def _real(z: complex) -> float:
    return z.real


def _imag(z: complex) -> float:
    return z.imag


def _solved(request: Request, sieve: _Sieve) -> Sequence[Array]:
    """The roots in float64; NaN where there is none."""
    if not sieve.roots:
        return []
    compiled = compiles(request, FLOAT64)
    run = Run(
        arithmetic=FLOAT64,
        bits=FLOAT64.bits,
        batched=True,
        make_evaluator=evaluator_for(compiled),
        compiled=compiled,
    )
    evaluator = run.make_evaluator(sieve.solving, run)
    evaluator.lean = True
    try:
        return evaluator.outputs(evaluator.evaluate(request.inputs(FLOAT64)), request.count)
    except VerifadError:
        return list(np.full((len(sieve.roots), 1), np.nan))
