"""Vapour-liquid equilibrium of a Peng-Robinson fluid, in SI units."""

from typing import Any

import verifad as vf

GAS_CONSTANT = 8.31446261815324


def saturation(
    T: Any = 400, Tc: Any = "507.6", Pc: Any = 3_025_000, acentric: Any = "0.2975"
) -> dict[str, Any]:
    """The pressure and the molar volumes at which both phases have equal pressure and fugacity."""
    vf.require(T > 0, "the temperature T must be positive")
    vf.require(T < Tc, "liquid and vapour coexist only below the critical temperature Tc")
    vf.require(Pc > 0, "the critical pressure Pc must be positive")
    # The unrounded constants follow from the critical volume in units of b.
    root2 = vf.sqrt(2)
    critical = 1 + vf.cbrt(4 - 2 * root2) + vf.cbrt(4 + 2 * root2)
    omega_b = 1 / (3 * critical + 1)
    omega_a = 3 * omega_b**2 * (critical**2 + 1) + 2 * omega_b
    kappa = 0.37464 + 1.54226 * acentric - 0.26992 * acentric**2
    heating = (1 + kappa * (1 - vf.sqrt(T / Tc))) ** 2 * Tc / T
    b, theta = omega_b * GAS_CONSTANT * Tc / Pc, omega_a / omega_b * heating  # theta = a / (b R T)

    def pressure(free: Any) -> Any:
        """In units of R T / b, at the volume b (1 + free)."""
        return 1 / free - theta / (free**2 + 4 * free + 2)

    def helmholtz(log_free: Any) -> Any:
        attraction = vf.log1p(2 * root2 / (vf.exp(log_free) + 2 - root2))
        return -log_free - theta / (2 * root2) * attraction

    def coexistence(log_liquid: Any, log_vapour: Any) -> tuple[Any, Any]:
        liquid, vapour = vf.exp(log_liquid), vf.exp(log_vapour)
        # Equal fugacity, as Maxwell's equal areas. The liquid's own pressure cancels badly.
        areas = helmholtz(log_liquid) - helmholtz(log_vapour) - pressure(vapour) * (vapour - liquid)
        return pressure(liquid) - pressure(vapour), areas

    # Near Tc the phases part like a square root; a guess that follows it avoids the false root.
    tau, middle = heating - 1, vf.log(critical - 1)
    guess = (
        middle - vf.log1p(3.2 * vf.sqrt(tau) + 6.5 * tau),
        middle + 3.2 * vf.sqrt(tau / (1 + tau)) + 3 * tau,
    )
    liquid, vapour = map(vf.exp, vf.solve(coexistence, guess=guess))
    vf.require(
        (1 + liquid < critical) & (1 + vapour > critical),
        "only the false root with equal volumes was found",
    )
    return {
        "p": pressure(vapour) * GAS_CONSTANT * T / b,
        "v_liquid": b * (1 + liquid),
        "v_vapour": b * (1 + vapour),
    }


@vf.hookimpl
def verifad_models() -> list[vf.Model]:
    units = {"T": "K", "Tc": "K", "Pc": "Pa", "p": "Pa", "v_liquid": "m³/mol", "v_vapour": "m³/mol"}
    description = "Saturation curve of a Peng-Robinson fluid"
    return [
        vf.Model(
            "saturation",
            saturation,
            description=description,
            wrt="T",
            points=[{"T": 400}],
            units=units,
        )
    ]
