"""Prove that a ball holds exactly one root, by Krawczyk's test.

With y an approximate root and Y an approximate inverse of the Jacobian, if

    K = y - Y G(y) + (1 - Y J(X)) (X - y)

lies strictly inside the ball X, then for every parameter in the parameters' balls X holds one
root and no other, the Jacobian is regular there, and the root lies in K.
"""

import numpy as np
from flint import acb, arb

from verifad.arithmetic import Arithmetic, Array, each
from verifad.roots.linear import apply, invert
from verifad.roots.newton import Sampler


def contract(arithmetic: Arithmetic, sampler: Sampler, guess: Array) -> tuple[Array | None, Array]:
    """Balls by (lane, unknown) that each hold one root, or None; and the Jacobians on them."""
    y, lanes = each(lambda z: z.mid(), guess), np.arange(len(guess))
    here = sampler(y, lanes)
    inverse = each(lambda z: z.mid(), invert(arithmetic, each(lambda z: z.mid(), here.jacobian))[0])
    step, identity = -apply(inverse, here.residual), np.eye(y.shape[1], dtype=int).astype(object)
    tiny = arb(2) ** -arithmetic.bits
    reach = step
    for _ in range(8):
        if not arithmetic.finite(reach).all():
            break
        radii = each(
            lambda d, x: arb(0, (3 * d.abs_upper() + (4 * x.abs_upper() + tiny) * tiny).upper()),
            reach,
            y,
        )
        offset = each(lambda r: acb(r, r), radii) if arithmetic.is_complex(step) else radii
        around = sampler(y + offset, lanes)
        reach = step + apply(identity - inverse @ around.jacobian, offset)
        inside = each(lambda ball, inner: ball.contains_interior(inner), offset, reach)
        if inside.all() and arithmetic.finite(around.residual).all():
            return root_ball(y, reach), around.jacobian
    return None, here.jacobian


def root_ball(y: Array, reach: Array) -> Array:
    return y + reach


def definite(hessian: Array) -> bool:
    """Whether every symmetric matrix in the balls is positive definite: all pivots are positive."""
    while hessian.size:
        pivot = hessian[0, 0]
        if not (isinstance(pivot, arb) and pivot > 0):
            return False
        hessian = hessian[1:, 1:] - np.outer(hessian[1:, 0], hessian[0, 1:]) / pivot
    return True
