"""A neutron star of a polytrope with P = K rho**2, in units with G = c = M_sun = 1."""

from typing import Any

import verifad as vf


def tov(rho_c: Any = "0.00128", K: Any = 100) -> dict[str, Any]:
    """The mass, the radius and the tidal deformability at a central rest-mass density.

    The Tolman-Oppenheimer-Volkoff equations run along the pseudo-enthalpy h = h_c (1 - u), which
    is 0 at the surface (Lindblom, Astrophys. J. 398, 569, 1992). So no surface is searched for,
    and the unknowns r**2 / u, m / r**3 and y are analytic from u = 0 to 1.
    """
    vf.require(rho_c > 0, "the central density rho_c must be positive")
    vf.require(K > 0, "the polytropic constant K must be positive")
    central = vf.log1p(2 * K * rho_c)

    def structure(u: Any, unknowns: Any) -> list[Any]:
        stretch, density, y = unknowns
        rho = vf.expm1(central * (1 - u)) / (2 * K)
        # These three are 4 pi times P, the energy density e, and (e + P) de/dP.
        pressure = 4 * vf.pi * K * rho**2
        energy = 4 * vf.pi * rho + pressure
        softness = 2 * vf.pi * (1 + 2 * K * rho) ** 2 / K
        r2 = stretch * u
        metric, gravity = 1 - 2 * density * r2, density + pressure
        growth = 2 * central * metric / gravity  # of r**2
        source = (5 * energy + 9 * pressure + softness) * r2 - 6
        riccati = y * y + (y * (1 + r2 * (pressure - energy)) + source) / metric
        riccati -= (2 * r2 * gravity / metric) ** 2
        by_radius = growth / (2 * r2)
        return [(growth - stretch) / u, (energy - 3 * density) * by_radius, -riccati * by_radius]

    pressure = 4 * vf.pi * K * rho_c**2
    density = (4 * vf.pi * rho_c + pressure) / 3
    centre = [2 * central / (density + pressure), density, 2]
    r2, density, y = vf.solve_ivp(structure, (0, 1), centre).y[:, -1]
    radius, compactness = vf.sqrt(r2), density * r2
    return {"M": compactness * radius, "R": radius, "Lambda": _deformability(compactness, y)}


def _deformability(C: Any, y: Any) -> Any:
    """2 k_2 / (3 C**5), with the Love number of Hinderer, Astrophys. J. 677, 1216 (2008)."""
    outside = (1 - 2 * C) ** 2 * (2 - y + 2 * C * (y - 1))
    series = 2 * C * (6 - 3 * y + 3 * C * (5 * y - 8))
    series += 4 * C**3 * (13 - 11 * y + C * (3 * y - 2) + 2 * C**2 * (1 + y))
    return 16 * outside / (15 * (series + 3 * outside * vf.log1p(-2 * C)))


@vf.hookimpl
def verifad_models() -> list[vf.Model]:
    units = {"rho_c": "1/M☉²", "K": "M☉²", "M": "M☉", "R": "M☉"}
    return [
        vf.Model(
            "tov",
            tov,
            description="Mass, radius and tidal deformability of a polytropic neutron star",
            wrt="rho_c",
            points=[{"rho_c": "0.00128"}],
            units=units,
        )
    ]
