"""Backends by Taylor arithmetic. They differ in how they find the series of a solve."""

from typing import Any

import verifad as vf


class Online(vf.Backend):
    name = "ad"
    description = "Taylor arithmetic; each solve is lifted within the one sweep"
    vectorised = True

    def expand(self, problem: vf.Problem) -> vf.Expansion:
        return vf.Expansion(problem.taylor())


class Sweeps(vf.Backend):
    name = "ad-sweeps"
    description = "Taylor arithmetic; one sweep per order and one factorisation"
    vectorised = True

    def expand(self, problem: vf.Problem) -> vf.Expansion:
        return vf.Expansion(problem.taylor(self.lift))

    def lift(self, system: vf.ImplicitSystem) -> Any:
        """With y_k still zero, coefficient k of the residual is what J y_k must cancel."""
        y = system.start()
        for k in range(1, system.order + 1):
            y[k] = -system.solve(system.residual(y[: k + 1])[k])
        return y


class Doubling(Sweeps):
    name = "ad-doubling"
    description = "Taylor arithmetic; Newton's method on series, in log2(order) sweeps"

    def lift(self, system: vf.ImplicitSystem) -> Any:
        """Each sweep doubles the known coefficients, by solving J(t) dy(t) = -G(t)."""
        y, known = system.start(), 1
        while known <= system.order:
            reach = min(2 * known, system.order + 1)
            residual, jacobian = system.residual_and_jacobian(y[:reach])
            for k in range(known, reach):
                earlier = sum((jacobian[k - j] * y[j][None]).sum(1) for j in range(known, k))
                y[k] = -system.solve(residual[k] + earlier)
            known = reach
        return y


@vf.hookimpl
def verifad_backends() -> list[vf.Backend]:
    return [Online(), Sweeps(), Doubling()]
