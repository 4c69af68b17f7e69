"""The Nambu-Jona-Lasinio model with two flavours and a sharp cut-off. Energies are in MeV."""

from functools import partial
from typing import Any

import verifad as vf
from verifad_lsm import parameters


def potential(M: Any, T: Any, mu: Any, **inputs: Any) -> Any:
    """The grand potential at this constituent mass. `inputs` are those of `njl`."""
    return _omega(M, T, mu, **parameters(vf.Model("njl", njl), inputs))


def _omega(M: Any, T: Any, mu: Any, cutoff: Any, coupling: Any, m: Any) -> Any:
    def integrand(k: Any) -> Any:
        energy = vf.sqrt(k**2 + M**2)
        thermal = vf.softplus((mu - energy) / T) + vf.softplus((-mu - energy) / T)
        return k**2 * (energy + T * thermal)

    G = coupling / cutoff**2
    return (M - m) ** 2 / (4 * G) - 6 / vf.pi**2 * vf.integrate(integrand, 0, cutoff)


def njl(
    T: Any = 150, mu: Any = 100, cutoff: Any = "587.9", coupling: Any = "2.44", m: Any = "5.6"
) -> dict[str, Any]:
    """The grand potential and the constituent mass. `coupling` is G times the cut-off squared."""
    vf.require(T > 0, "the temperature T must be positive")
    vf.require(cutoff > 0, "the cut-off must be positive")
    omega = partial(_omega, T=T, mu=mu, cutoff=cutoff, coupling=coupling, m=m)
    M = vf.minimize(omega, starts=[0.7 * cutoff, 0.03 * cutoff])
    return {"omega": omega(M), "M": M}


@vf.hookimpl
def verifad_models() -> list[vf.Model]:
    units = {"T": "MeV", "mu": "MeV", "omega": "MeV⁴", "M": "MeV"}
    description = "Nambu-Jona-Lasinio model with two flavours"
    return [
        vf.Model(
            "njl",
            njl,
            description=description,
            wrt="mu",
            points=[{"T": 150, "mu": 100}],
            units=units,
        )
    ]
