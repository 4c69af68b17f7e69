"""The tail of an integrand that oscillates and falls like a power.

Past a horizon all amplitudes are smooth. There each wave is integrated in its own phase x, so that
no derivative by the frequency makes it grow. A smooth window ends it after a finite phase: what the
window leaves out is a Fourier transform of a smooth function, which is exponentially small.
"""

from collections.abc import Sequence
from typing import Any

from verifad.arithmetic import mpfr_with
from verifad.constructs.integrals.horizon import DISTANCE, Horizon
from verifad.constructs.integrals.integral import Integral, integral
from verifad.constructs.integrals.waves import Wave, waves_of
from verifad.constructs.integrals.window import window
from verifad.evaluation.generic import generic_values
from verifad.expression.graph import ONE, ZERO, Abscissa, Node, make, rational, topological
from verifad.expression.substitution import substitute

_FAR_BITS = 100  # At 2**_FAR_BITS any exponential has left the range of the powers.
_HIGHEST_POWER = 40


class Tail:
    """Of a body in the abscissa `u` of an infinite range."""

    def __init__(self, body: Node, u: Node, waves: Sequence[Wave]) -> None:
        self._is_complex, self._u = body.is_complex, u
        self._steady = sum((wave.amplitude for wave in waves if wave.carrier is ONE), ZERO)
        self._waves = [wave for wave in waves if wave.carrier is not ONE]

    @staticmethod
    def of(body: Node, u: Node, even_if_damped: bool = False) -> "Tail | None":
        """None unless it needs this method. The ordinary rule follows a wave that is damped, if
        that takes up to some hundred periods."""
        tail = Tail(body, u, waves_of(body, u))
        powers = tail._powers()
        if any(abs(power) < _HIGHEST_POWER for power in powers):
            return tail
        return tail if even_if_damped and powers and all(x < 0 for x in powers) else None

    def _powers(self) -> list[float]:
        """Of the abscissa, that the amplitudes amount to far out."""
        if not self._waves:
            return []
        with (arithmetic := mpfr_with(8 * _FAR_BITS)).active():
            far = {self._u: arithmetic.array([2**_FAR_BITS])}
            values = generic_values(arithmetic, [wave.amplitude for wave in self._waves], far)
            return [arithmetic.log2(x)[0] / _FAR_BITS for x in values]

    def horizon(self) -> Node:
        """The value of the abscissa at which the tail begins."""
        u, envelopes, borders = self._u, [], []
        for wave in self._waves:
            envelopes.append(wave.amplitude / make("sqrt", u) if wave.is_bessel else wave.amplitude)
            if wave.is_bessel:  # It oscillates evenly only well past its order.
                z, order = wave.carrier.args
                borders += [z - order * 2, z + order * 2]
        selects = (x for x in topological([*envelopes, self._steady]) if x.op == "select")
        borders += [x.args[0] for x in selects if u in x.args[0].free]
        parts = envelopes, [self._steady, *(ONE / x for x in borders)], self._frequencies
        return Horizon(*(tuple(substitute(part, {u: DISTANCE})) for part in parts)).node()

    @property
    def _frequencies(self) -> list[Node]:
        return list(dict.fromkeys(wave.frequency for wave in self._waves))

    def beyond(self, horizon: Node) -> Node:
        """The integral over the abscissa from there on."""
        # What does not oscillate is integrated over 1 / u.
        total, square = ZERO, self._u * self._u
        steady = self._steady * square if self._steady is not ZERO else ZERO
        for frequency in self._frequencies:
            waves = [wave for wave in self._waves if wave.frequency is frequency]
            total += self._in_phase(waves, horizon, frequency)
            # A frequency of 0 is a tie between branches, at which the waves stand still.
            still = sum((x.amplitude * self._carrier(x, ZERO, ZERO) for x in waves), ZERO)
            steady += _by_sign(frequency, ZERO, still * square, ZERO)
        if steady is not ZERO:
            v = self._abscissa("steady")
            [body] = substitute([steady], {self._u: horizon / v})
            total += integral(Integral(v, body, ZERO, ONE)) / horizon
        return make("real", total) if total.is_complex and not self._is_complex else total

    def _in_phase(self, waves: Sequence[Wave], horizon: Node, frequency: Node) -> Node:
        v, size = self._abscissa("waves"), _by_sign(frequency, -frequency, ONE, frequency)
        length, sign = window(), _by_sign(frequency, -ONE, ZERO, ONE)
        place = {self._u: horizon + length / size * v}
        body = ZERO
        for wave in waves:
            [amplitude] = substitute([wave.amplitude], place)
            body += amplitude * self._carrier(wave, horizon, sign * length * v)
        body = _by_sign(frequency, body, ZERO, body) * window(v)
        return integral(Integral(v, body, ZERO, ONE)) * (length / size)

    def _carrier(self, wave: Wave, place: Node, phase: Node) -> Node:
        """By this much `phase` past this place."""
        [start], carrier = substitute(wave.carrier.args[:1], {self._u: place}), wave.carrier
        return make(carrier.op, start + phase, *carrier.args[1:], data=carrier.data)

    def _abscissa(self, part: str) -> Node:
        whole: Any = self._u.data
        return make("variable", data=Abscissa(whole.depth, False, (whole.source, part)))


def _by_sign(switch: Node, below: Node, tie: Node, above: Node) -> Node:
    if (number := rational(switch)) is None:
        return make("select", switch, below, tie, above)
    return below if number < 0 else above if number > 0 else tie
