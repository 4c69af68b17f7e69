"""The reference coefficients, and their confirmation by function values alone."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from verifad.arithmetic import Arithmetic, Array, bits_for, mpfr_with
from verifad.engine.accuracy import Confirmation
from verifad.engine.batches import Engine
from verifad.engine.execution import with_bits
from verifad.engine.scales import scales
from verifad.errors import InputError
from verifad.expression.graph import Node
from verifad.plugin.problem import Problem
from verifad.plugin.target import Target
from verifad.quadrature.rules import Rule
from verifad.verification.witness import Testimony, Witness

_DIGITS = 50  # unless a precision is named, or integrals are nested
_SPARE_BITS = 24  # the reference must be this much better than anything that it judges
_STEP_BITS = 18
_ATTEMPTS = 3
_HEAVY_WORK = 20_000  # Past so many operations on entries, spare bits would take long.


@dataclass
class Probe:
    """A step so small that a stencil's truncation error all but vanishes, and the bits for it."""

    problem: Problem
    step: Fraction


class Reference:
    """AD in the reference precision, which is raised if it has too few digits for the job."""

    def __init__(
        self, target: Target, point: int, order: int, asked: Arithmetic | None, working: Arithmetic
    ) -> None:
        self.target, self.point, self.order = target, point, order
        self.bits = working.bits + _SPARE_BITS
        """How many of its bits are vouched for."""
        self.request = request = target.request(order).take(np.array([point]))
        usual = bits_for(_DIGITS) if request.plan.depth < 2 else self.bits + 32
        asked = asked or with_bits(request, usual)
        self.proven = asked.rigorous
        self.cheap = not request.plan.depth and request.plan.array_work < _HEAVY_WORK
        self.radii: Array | None = None
        if asked.rigorous:
            balls = Engine(asked).expand(request).coefficients[..., 0]
            self.name, self.radii = asked.name, asked.balls.radii(balls)
            self.arithmetic: Arithmetic = mpfr_with(asked.bits)
            with self.arithmetic.active():
                middles = asked.to_mpfr(balls)
                self.values = np.where(
                    abs(middles) <= self.radii, self.arithmetic.zeros(()), middles
                )
        else:
            if asked.native:
                raise InputError(
                    f"the reference must be a multiprecision one, such as mpfr50, not {asked.name}"
                )
            start = asked if asked.bits >= self.bits + 32 else None
            found = Confirmation(request, self.bits).run(start=start)
            self.name, self.values = found.arithmetic.name, found.values[..., 0]
            self.arithmetic = mpfr_with(found.arithmetic.bits)
        self.scales = scales(self.arithmetic.log2(self.values))
        if self.radii is not None:
            self._check_width(asked)
        self._probes: dict[int, Probe] = {}
        self.agreement = self._confirm()
        """log2 of the relative distance from the independent stencil, by (output, order)."""
        self.testimony = self._ask_witness()
        self.doubts = [
            (self.agreement >= 12 - self.bits, "the reference is not confirmed by function values"),
            (
                np.broadcast_to(self.testimony.objects[:, None], self.values.shape),
                "the function's value differs from that of an independent witness",
            ),
        ]
        self.confirmed = ~np.any([where for where, _ in self.doubts], axis=0)

    @cached_property
    def _radius(self) -> int:
        """log2 of a step within which the series should converge."""
        rises = np.diff(self.scales, axis=1)
        return math.floor(min(-np.quantile(rises, 0.9, axis=1).max(), 40)) if self.order else 0

    def _lost_bits(self, exponent: int) -> float:
        """By which the smallest term lies below the value, at a step of 2**exponent."""
        return (self.scales[:, :1] - self.scales - exponent * np.arange(self.order + 1)).max()

    @cached_property
    def _position_bits(self) -> int:
        return int(Problem(self.target, 0, self.arithmetic, self.point).position).bit_length()

    @property
    def _modest_radius(self) -> int:
        """A short series may show no limit, so the point's own size is one."""
        return min(self._radius, self._position_bits)

    def _ask_witness(self) -> Testimony:
        radius = self._modest_radius
        witness = Witness(self.target, self.point, self.scales[:, 0], radius)
        return witness.testify(self.bits + int(self._lost_bits(radius)))

    def _check_width(self, asked: Arithmetic) -> None:
        assert self.radii is not None
        if (self.arithmetic.log2(self.radii) - self.scales > -self.bits).any():
            raise InputError(
                f"the enclosures in {asked.name} are too wide to judge by: ask for more digits"
            )

    def relative(self, difference: Array) -> Array:
        """log2 of a difference over each coefficient's scale; inf for NaN."""
        return np.nan_to_num(
            self.arithmetic.log2(difference) - self.scales,
            nan=np.inf,
            posinf=np.inf,
            neginf=-np.inf,
        )

    def _rules(self, level: int) -> dict[Node, Rule]:
        """Fixed, so that their error is smooth. It may still dwarf a derivative far out in a tail,
        so later levels make room for that."""
        if not self.request.plan.depth:
            return {}
        bits = self.bits + 16
        if level:
            bits += int(self._lost_bits(self._modest_radius))
        return Engine(with_bits(self.request, bits)).expand(self.request).rules

    def probe(self, level: int) -> Probe:
        """Each level is much closer to the point than the last, in case the radius is misjudged."""
        if level not in self._probes:
            exponent = self._radius - _STEP_BITS * 4**level - self.bits // 12
            lost = self._lost_bits(exponent)
            bits = self.bits + int(max(lost, -exponent)) + self._position_bits + 16
            bits += self.arithmetic.bits * (self.cheap or level > 0)
            arithmetic = mpfr_with(bits) if self.cheap else with_bits(self.request, bits)
            problem = Problem(self.target, self.order, arithmetic, self.point, self._rules(level))
            problem.needs_error = False
            self._probes[level] = Probe(problem, Fraction(2) ** exponent)
        return self._probes[level]

    def _confirm(self) -> Array:
        best = np.full(self.values.shape, np.inf)
        for level in range(_ATTEMPTS):
            probe = self.probe(level)
            reach = self.order // 2 + 1 + math.ceil(self.bits / (2 * _STEP_BITS + self.bits // 6))
            with probe.problem.active():
                best = np.minimum(
                    best, self.relative(_interpolate(probe, reach, self.order) - self.values)
                )
            if (best < 12 - self.bits).all():
                break
        return best


def _interpolate(probe: Probe, reach: int, order: int) -> Array:
    """Coefficients of the polynomial through the values at -reach..reach steps, in Newton's form.

    The centre is left out, so that a point where the formula is 0/0 needs no Taylor arithmetic.
    """
    points = [j for j in range(-reach, reach + 1) if j]
    table = probe.problem.values([j * probe.step for j in points]).T.copy()
    for level in range(1, len(points)):
        gaps = np.array([b - a for a, b in zip(points, points[level:], strict=False)], dtype=object)
        table[level:] = (table[level:] - table[level - 1 : -1]) / gaps[:, None]
    for level in reversed(range(len(points) - 1)):
        table[level:-1] -= table[level + 1 :] * points[level]
    return (
        table[: order + 1]
        / probe.problem.numbers([probe.step**k for k in range(order + 1)])[:, None]
    ).T
