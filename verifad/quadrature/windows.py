"""The window that ends a wave, in its phase x: logistic(-2 sinh((x - centre) / scale)).

Its poles lie pi / 2 scales off the real axis, so it changes the integral of a wave with a smooth
amplitude by a share of exp(-scale pi / 2). It is flat for a while before it falls, so that the
amplitude may have poles as close as 16 degrees to the axis.
"""

import math

from verifad.arithmetic import Arithmetic, Array
from verifad.quadrature.rules import Rule

_SPARE_BITS = 14  # These make up for the residues at its poles, which grow with the scale.
_STEP_TIMES_LENGTH = 2.4  # Every other node of a tanh-sinh rule still follows the wave then.


class Window:
    def __init__(self, bits: int) -> None:
        self.decay = (bits + _SPARE_BITS) * math.log(2)
        """The natural logarithm of the factor by which a negligible term is smaller."""
        self._scale = math.ceil(2 * self.decay / math.pi)
        self._half_fall = self._scale * math.asinh(self.decay / 2)
        self.length = math.ceil(self.decay + 2 * self._half_fall)

    def weights(self, arithmetic: Arithmetic, shares: Array, early: bool = False) -> Array:
        """At these shares of its length. One that falls `early` has another and a larger error."""
        centre = round(self._half_fall + (self.decay / 2 if early else self.decay))
        growth = arithmetic.call("exp", (centre - shares * self.length) / self._scale)
        exponent = growth - 1 / growth
        return arithmetic.logistic(exponent, arithmetic.decay(exponent))

    def rule(self) -> Rule:
        """A first one over its length."""
        reach = math.asinh((self.decay + math.log(self.length)) / math.pi)
        return Rule(False, -reach, reach / 2, 1).finer(self.length / _STEP_TIMES_LENGTH)
