"""The linear sigma model with three quark flavours, in mean field. Energies are in MeV."""

from decimal import Decimal
from functools import partial
from typing import Any

import verifad as vf

PRESETS = {
    "sigma800": {"m2": -(Decimal("306.26") ** 2), "lambda1": "13.49"},
    "sigma600": {"m2": Decimal("342.52") ** 2, "lambda1": "1.40"},
}
H_Q, H_S = Decimal("120.73") ** 3, Decimal("336.41") ** 3


def meson_potential(
    q: Any, s: Any, m2: Any, lambda1: Any, lambda2: Any, c: Any, h_q: Any, h_s: Any
) -> Any:
    return (
        m2 / 2 * (q**2 + s**2)
        - h_q * q
        - h_s * s
        - c / (2 * vf.sqrt(2)) * q**2 * s
        + lambda1 / 2 * q**2 * s**2
        + (2 * lambda1 + lambda2) / 8 * q**4
        + (lambda1 + lambda2) / 4 * s**4
    )


def quark_potential(mass: Any, T: Any, mu: Any) -> Any:
    """One flavour, quarks and antiquarks."""

    def integrand(k: Any) -> Any:
        energy = vf.sqrt(k**2 + mass**2)
        return k**2 * (vf.softplus((mu - energy) / T) + vf.softplus((-mu - energy) / T))

    return -3 * T / vf.pi**2 * vf.integrate(integrand, 0, vf.inf)


def potential(q: Any, s: Any, T: Any, mu: Any, preset: str = "sigma800", **inputs: Any) -> Any:
    """The grand potential at these condensates. `inputs` are those of `lsm`."""
    return _omega(q, s, T, mu, **parameters(MODEL.with_preset(preset), inputs))


def _omega(q: Any, s: Any, T: Any, mu: Any, g: Any, **mesons: Any) -> Any:
    quarks = 2 * quark_potential(g / 2 * q, T, mu) + quark_potential(g / vf.sqrt(2) * s, T, mu)
    return meson_potential(q, s, **mesons) + quarks


def parameters(model: vf.Model, inputs: dict[str, Any]) -> dict[str, Any]:
    """All but T and mu. As a verifad function's result, each takes the run's precision."""
    given = {name: x for name, x in model.defaults.items() if name not in ("T", "mu")} | inputs
    return {name: vf.maximum(x, x) for name, x in given.items()}


def lsm(
    T: Any = 183,
    mu: Any = 0,
    m2: Any = PRESETS["sigma800"]["m2"],
    lambda1: Any = PRESETS["sigma800"]["lambda1"],
    lambda2: Any = "46.48",
    c: Any = "4807.84",
    h_q: Any = H_Q,
    h_s: Any = H_S,
    g: Any = "6.5",
) -> dict[str, Any]:
    """The grand potential at its lowest minimum, and the two condensates there."""
    vf.require(T > 0, "the temperature T must be positive")

    mesons = {"m2": m2, "lambda1": lambda1, "lambda2": lambda2, "c": c, "h_q": h_q, "h_s": h_s}
    omega: Any = partial(_omega, T=T, mu=mu, g=g, **mesons)
    # Both condensates intact, the light one melted, and both melted.
    q, s = vf.minimize(omega, starts=[(92, 94), (10, 84), (5, 30)])
    return {"omega": omega(q, s), "sigma_q": q, "sigma_s": s}


MODEL = vf.Model(
    "lsm",
    lsm,
    description="Linear sigma model with three quark flavours",
    wrt="mu",
    points=[{"T": 183, "mu": 0}, {"T": 63, "mu": 327}],
    presets=PRESETS,
    preset="sigma800",
    units={"T": "MeV", "mu": "MeV", "omega": "MeV⁴", "sigma_q": "MeV", "sigma_s": "MeV"},
)


@vf.hookimpl
def verifad_models() -> list[vf.Model]:
    return [MODEL]


@vf.hookimpl
def verifad_report_sections(context: vf.ReportContext) -> list[vf.Section]:
    if context.model.function is not lsm:
        return []
    from verifad_lsm.paper import sections

    return sections(context)
