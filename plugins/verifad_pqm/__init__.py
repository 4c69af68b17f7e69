"""The Polyakov-quark-meson model with a logarithmic loop potential. Energies are in MeV."""

from functools import partial
from typing import Any

import verifad as vf
from verifad_lsm import H_Q, H_S, PRESETS, meson_potential, parameters


def loop_potential(phi: Any, phibar: Any, T: Any, T0: Any) -> Any:
    t, both = T0 / T, phi * phibar
    haar = vf.log1p(-6 * both + 4 * (phi**3 + phibar**3) - 3 * both**2)
    return T**4 * (-(3.51 - 2.47 * t + 15.2 * t**2) * both / 2 - 1.75 * t**3 * haar)


def quark_potential(mass: Any, phi: Any, phibar: Any, T: Any, mu: Any) -> Any:
    """One flavour, quarks and antiquarks."""

    def colours(x: Any, a: Any, b: Any) -> Any:
        return vf.log1p(x * (3 * a + x * (3 * b + x)))

    def integrand(k: Any) -> Any:
        energy = vf.sqrt(k**2 + mass**2)
        x, xbar = vf.exp((mu - energy) / T), vf.exp((-mu - energy) / T)
        return k**2 * (colours(x, phi, phibar) + colours(xbar, phibar, phi))

    return -T / vf.pi**2 * vf.integrate(integrand, 0, vf.inf)


def potential(q: Any, s: Any, phi: Any, phibar: Any, T: Any, mu: Any, **inputs: Any) -> Any:
    """The grand potential at these condensates and loops. `inputs` are those of `pqm`."""
    return _omega(q, s, phi, phibar, T, mu, **parameters(vf.Model("pqm", pqm), inputs))


def _omega(
    q: Any, s: Any, phi: Any, phibar: Any, T: Any, mu: Any, g: Any, T0: Any, **mesons: Any
) -> Any:
    light = quark_potential(g / 2 * q, phi, phibar, T, mu)
    strange = quark_potential(g / vf.sqrt(2) * s, phi, phibar, T, mu)
    return (
        meson_potential(q, s, **mesons) + 2 * light + strange + loop_potential(phi, phibar, T, T0)
    )


def pqm(
    T: Any = 205,
    mu: Any = 0,
    m2: Any = PRESETS["sigma600"]["m2"],
    lambda1: Any = PRESETS["sigma600"]["lambda1"],
    lambda2: Any = "46.48",
    c: Any = "4807.84",
    h_q: Any = H_Q,
    h_s: Any = H_S,
    g: Any = "6.5",
    T0: Any = 270,
) -> dict[str, Any]:
    """The grand potential, the condensates and the loops. The solution is a saddle in the loops."""
    vf.require(T > 0, "the temperature T must be positive")

    mesons = {"m2": m2, "lambda1": lambda1, "lambda2": lambda2, "c": c, "h_q": h_q, "h_s": h_s}
    omega: Any = partial(_omega, T=T, mu=mu, g=g, T0=T0, **mesons)
    starts = [
        (92, 94, 0.02, 0.02),
        (60, 88, 0.2, 0.2),
        (10, 82, 0.05, 0.05),
        (15, 75, 0.6, 0.6),
        (3, 15, 0.1, 0.1),
        (3, 20, 0.85, 0.85),
    ]
    q, s, phi, phibar = vf.stationary(omega, starts=starts)
    return {
        "omega": omega(q, s, phi, phibar),
        "sigma_q": q,
        "sigma_s": s,
        "phi": phi,
        "phibar": phibar,
    }


@vf.hookimpl
def verifad_models() -> list[vf.Model]:
    units = {"T": "MeV", "mu": "MeV", "omega": "MeV⁴", "sigma_q": "MeV", "sigma_s": "MeV"}
    return [
        vf.Model(
            "pqm",
            pqm,
            description="Polyakov-quark-meson model",
            wrt="mu",
            points=[{"T": 205, "mu": 0}],
            units=units,
        )
    ]
