"""Prove that a ball holds exactly one root, by Krawczyk's test.

With y an approximate root and Y an approximate inverse of the Jacobian, if

    K = y - Y G(y) + (1 - Y J(X)) (X - y)

lies strictly inside the ball X, then for every parameter in the parameters' balls X holds one
root and no other, the Jacobian is regular there, and the root lies in K.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from flint import acb, arb

from verifad.arithmetic import Array, each, mpfr_with
from verifad.errors import ComputationError
from verifad.numerics.linear import apply, invert
from verifad.numerics.newton import Sampler

if TYPE_CHECKING:
    from verifad.numerics.roots import Solver


def enclose(solver: "Solver", operands: list[Array], count: int) -> Array:
    """Balls by (lane, unknown); NaN, with the solver's cause set, if nothing can be proven."""
    balls, floats = solver.arithmetic, mpfr_with(solver.arithmetic.bits)
    failed = np.full((count, solver.size), balls.nan())
    rough = type(solver)(
        solver.equations, replace(solver.run, arithmetic=floats), solver.make_evaluator
    )
    with floats.active():
        guess = rough.solve([floats.convert(operand, balls) for operand in operands], count)
    if rough.cause is not None:
        solver.cause = rough.cause
        return failed
    parameters = solver.split(operands, count)[0]
    sampler = solver.sampler(parameters, np.arange(count))
    root, jacobian = _contract(solver, sampler, each(lambda z: z.mid(), balls.array(guess)))
    if root is None:
        losses = solver.evaluator.integrals.losses
        solver.cause = (
            losses[-1][1]
            if losses
            else ComputationError(
                "cannot prove that the root exists and is unique: the equations may have a kink or "
                "a near-singular Jacobian here, or the precision is too low"
            )
        )
        return failed
    if solver.kind == "minimize" and not all(map(_definite, jacobian)):
        solver.cause = ComputationError("cannot prove that the stationary point is a minimum")
        return failed
    return root


def _contract(solver: "Solver", sampler: Sampler, y: Array) -> tuple[Array | None, Array]:
    arithmetic, lanes = solver.arithmetic, np.arange(len(y))
    here = sampler(y, lanes)
    inverse = each(lambda z: z.mid(), invert(arithmetic, each(lambda z: z.mid(), here.jacobian))[0])
    step, identity = -apply(inverse, here.residual), np.eye(solver.size, dtype=int).astype(object)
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


def _definite(hessian: Array) -> bool:
    """Whether every symmetric matrix in the balls is positive definite: all pivots are positive."""
    while hessian.size:
        pivot = hessian[0, 0]
        if not (isinstance(pivot, arb) and pivot > 0):
            return False
        hessian = hessian[1:, 1:] - np.outer(hessian[1:, 0], hessian[0, 1:]) / pivot
    return True
