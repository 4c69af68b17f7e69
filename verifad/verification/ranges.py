"""The witness's integrals, from the limits as they are written to its panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from verifad.verification import oscillations
from verifad.verification.legendre import Integrand, Panels


@dataclass
class Ranges:
    mp: Any
    edges: Sequence[Any]
    """Places at which to start panels."""
    bits: int
    spend: Callable[[int], None]

    def integral(self, f: Integrand, a: Any, b: Any, with_phases: Integrand | None = None) -> Any:
        """If `f` has waves, `with_phases` gives its value and their phases."""
        mp = self.mp
        if mp.isinf(a):
            middle = mp.zero if mp.isinf(b) else b
            above, below = (self.integral(f, middle, end, with_phases) for end in (b, a))
            return above - below
        if a == b:
            return mp.zero
        unit = mp.sign(b) if mp.isinf(b) else mp.fsub(b, a, exact=True)
        edges = [((t - a) / unit).real for t in self.edges]
        if mp.isinf(b) and with_phases:
            frequency = oscillations.frequency(mp, lambda u: with_phases(a + unit * u))
            if frequency:
                tail = oscillations.Extrapolation(
                    mp,
                    lambda x, y: self.integral(f, a + unit * x, a + unit * y),
                    self.spend,
                    self.bits,
                )
                return tail.total(frequency, max([0, *edges]))
        # The sum is exact, so that a node beside a singular start does not round onto it.
        panels = Panels(mp, lambda u: f(mp.fadd(a, unit * u, exact=True)), self.bits)
        return unit * panels.total(mp.isinf(b), edges)

    def principal_value(self, f: Integrand, a: Any, b: Any, pole: Any) -> Any:
        """Of f(t) / (t - pole). Points that lie equally far from the pole are taken together."""
        if b < a:
            return -self.principal_value(f, b, a, pole)

        def quotient(t: Any) -> tuple[Any, Any]:
            value, marks = f(t)
            return value / (t - pole), marks

        def pair(distance: Any) -> tuple[Any, Any]:
            (above, marks), (below, others) = f(pole + distance), f(pole - distance)
            return (above - below) / distance, marks + others

        if not a < pole < b:
            return self.integral(quotient, a, b)
        reach = min(pole - a, b - pole) / 2
        rest = self.integral(quotient, a, pole - reach) + self.integral(quotient, pole + reach, b)
        around = replace(self, edges=[abs(t - pole) for t in self.edges])
        return rest + around.integral(pair, self.mp.zero, reach)
