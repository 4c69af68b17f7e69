"""Polar coordinates as an implicit function: the example of the paper's section 4.2."""

from typing import Any

import verifad as vf


def polar(z1: Any = 4, z3: Any = 5) -> dict[str, Any]:
    """The second Cartesian coordinate and the angle, from the first one and the radius."""
    vf.require(abs(z1) < z3, "the radius z3 must exceed |z1|")
    z2, z4 = vf.solve(
        lambda z2, z4: (z1**2 + z2**2 - z3**2, vf.cos(z4) - z1 / z3), guess=(z3, vf.pi / 2)
    )
    return {"z2": z2, "z4": z4}


MODEL = vf.Model(
    "polar",
    polar,
    description="Polar coordinates, solved implicitly",
    wrt="z1",
    points=[{"z1": 4, "z3": 5}],
    units={"z4": "rad"},
)


@vf.hookimpl
def verifad_models() -> list[vf.Model]:
    return [MODEL]


@vf.hookimpl
def verifad_report_sections(context: vf.ReportContext) -> list[vf.Section]:
    if context.model.function is not polar:
        return []
    from verifad_polar.paper import sections

    return sections(context)
