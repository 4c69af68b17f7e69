"""What each elementwise instruction does to one number, at the edges of its range too.

Limbs lose digits long before float64 underflows. A number that small is called thin. It is harmless
as long as it is only added to more, which is what happens in the tails of an integrand. Where its
lost digits would count, the result is NaN, and the caller turns to gmpy2.
"""

import math

from verifad.arithmetic.limbs import HARMLESS, smallest
from verifad.compiler.instructions import ORDINARY
from verifad.compiler.limbs import Number, absolute, chosen, floor, leading, negated
from verifad.compiler.trigonometry import Trigonometry
from verifad.compiler.vectors import Emitter, Vector
from verifad.evaluation.perturbation import FLOAT_UNITS


class Elementwise(Trigonometry):
    """It need not be `guarded` if its code watches that no number nears the end of the range."""

    def __init__(self, emitter: Emitter, count: int, guarded: bool = True) -> None:
        super().__init__(emitter, count)
        self.is_guarded = guarded and count > 1
        self._may_fuse = not guarded and count > 1

    def apply(self, name: str, *args: Number) -> Number:
        match name, args:
            case "copy", [x]:
                return x
            case "neg", [x]:
                return negated(x)
            case "abs", [x]:
                return absolute(x)
            case "floor", [x]:
                return floor(x)
            case "watch", [mask, *watched]:
                found = mask[0]
                for size in (abs(x[0]) for x in watched):
                    is_extreme = (size > ORDINARY) | (size < 1 / ORDINARY) & (size > 0)
                    found = is_extreme.choose(1, found)
                return self.number(found)
            case "less" | "equal", [x, y]:
                a, b = (x[0], y[0]) if self.count == 1 else (leading(self.sub(x, y)), self.zero[0])
                return self.number((a < b if name == "less" else a.equals(b)).choose(1, 0))
            case "where", [mask, x, y]:
                return chosen(mask[0].differs(0), x, y)
            case "perturb", [x, size]:
                move = x[0] * size[0]
                if self.count == 1:  # half the work, for the only size that float64 is asked for
                    return [x[0].flipped(move, FLOAT_UNITS - 1)]
                return [*x[:-1], x[-1] + move * move.scrambled()]  # It is within the last limb.
            case "muladd" | "mulsub" | "dot", [x, y, *rest] if self._may_fuse:
                other = self.mul(*rest) if name == "dot" else rest[0]
                return self.fused(negated(x) if name == "mulsub" else x, y, other)
            # Products are rounded before they are added, so that mirrored terms cancel exactly.
            case "muladd", [x, y, z]:
                return self.add(self.apply("mul", x, y), z)
            case "mulsub", [x, y, z]:
                return self.sub(z, self.apply("mul", x, y))
            case "dot", [a, b, c, d]:
                return self.add(self.apply("mul", a, b), self.apply("mul", c, d))
        result = getattr(self, name)(*args)
        return self._guarded(name, result, *args) if self.is_guarded else result

    def _guarded(self, name: str, result: Number, *args: Number) -> Number:
        x, y = args[0][0], args[-1][0]
        if name == "mul":
            lost = self._thin(x) & (abs(y) > HARMLESS) | self._thin(y) & (abs(x) > HARMLESS)
            return _unless(lost, never_zero(result, x.differs(0) & y.differs(0)))
        if name in ("div", "atan2"):
            lost = self._thin(y) | self._thin(x) & (abs(y) < 1 / HARMLESS)
            return _unless(lost, never_zero(result, x.differs(0)))
        if name == "exp":
            return never_zero(result, x < 0)
        if name == "pow":
            return _unless(self._thin(x), never_zero(result, x.differs(0)))
        return _unless(self._thin(x), result) if name in ("sqrt", "log") else result

    def _thin(self, x: Vector) -> Vector:
        return (abs(x) < smallest(self.count)) & x.differs(0)


def never_zero(x: Number, nonzero: Vector) -> Number:
    """What underflows altogether stays thin, and does not pass for an exact 0."""
    return [(nonzero & x[0].equals(0)).choose(math.ulp(0), x[0]), *x[1:]]


def _unless(lost: Vector, x: Number) -> Number:
    return [lost.choose(math.nan, x[0]), *x[1:]]
