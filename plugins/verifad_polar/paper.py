"""The numbers of the paper's section 4.2, beside closed forms and what was printed."""

from fractions import Fraction
from typing import Any

import verifad as vf

AT = {"z1": 4, "z3": 5}
# By direction (z1, z3): the printed coefficients of t, t**2 and t**3 in z2 and in z4.
PRINTED = {
    (3, 0): {"z2": ["-4", "-25/6", "-50/9"], "z4": ["-1", "-2/3", "19/18"]},
    (2, 1): {"z2": ["-1", "-2/3", "-2/9"], "z4": ["-2/5", "-2/75", "-46/1125"]},
    (1, 2): {"z2": ["2", "-1/6", "1/9"], "z4": ["1/5", "-8/75", "139/2250"]},
    (0, 3): {"z2": ["5", "-8/3", "40/9"], "z4": ["4/5", "-68/73", "1508/1125"]},
}
PRINTED_PARTIALS = {
    (1, 0): "-4/3", (0, 1): "5/3",
    (2, 0): "-25/27", (1, 1): "20/27", (0, 2): "-16/27",
    (3, 0): "-100/81", (2, 1): "95/81", (1, 2): "-88/81", (0, 3): "80/81",
}  # fmt: skip
OTHER_MISPRINTS = [
    [
        "Section 4.1, starting values",
        "z₁ = H⁻¹x₁, and zⱼ = 0 for 1 ≤ j",
        "z₁ = H⁻¹Sx₁, and zⱼ = 0 for 2 ≤ j",
    ],
    ["Five-point fourth derivative", "O(h⁴)", "O(h²)"],
]


def closed_expansion(a: int, b: int) -> dict[str, list[Fraction]]:
    """Coefficients 1 to 3 of sqrt(z3**2 - z1**2) and arccos(z1/z3) along (4 + a t, 5 + b t)."""
    y1 = Fraction(5 * b - 4 * a, 3)
    y2 = (b * b - a * a - y1**2) / 6
    # The angle's derivative is (4 b - 5 a) / (z3 z2).
    rate, d1, d2 = Fraction(4 * b - 5 * a, 15), (5 * y1 + 3 * b) / 15, (5 * y2 + b * y1) / 15
    return {"z2": [y1, y2, -y1 * y2 / 3], "z4": [rate, -rate * d1 / 2, rate * (d1**2 - d2) / 3]}


def closed_partials() -> dict[tuple[int, int], Fraction]:
    """Of y = sqrt(r**2 - x**2) at x = 4, r = 5."""
    x, r, y = Fraction(4), Fraction(5), Fraction(3)
    return {
        (1, 0): -x / y,
        (0, 1): r / y,
        (2, 0): -(r**2) / y**3,
        (1, 1): x * r / y**3,
        (0, 2): -(x**2) / y**3,
        (3, 0): -3 * x * r**2 / y**5,
        (2, 1): 3 * x**2 * r / y**5 + r / y**3,
        (1, 2): x / y**3 - 3 * x * r**2 / y**5,
        (0, 3): 3 * r * x**2 / y**5,
    }


def _compared(computed: Any, closed: Fraction, printed: str) -> list[str]:
    difference = abs(float((computed * closed.denominator - closed.numerator) / closed.numerator))
    note = "as printed" if Fraction(printed) == closed else "MISPRINT"
    return [
        f"{float(computed):.15g}",
        str(closed),
        f"{difference:.0e}" if difference else "0",
        printed,
        note,
    ]


def sections(context: vf.ReportContext) -> list[vf.Section]:
    columns = ["computed", "closed form", "relative difference", "printed", "note"]
    expansions = []
    for number, ((a, b), printed) in enumerate(PRINTED.items(), 1):
        series, closed = (
            vf.taylor(context.model, AT, 3, wrt={"z1": a, "z3": b}),
            closed_expansion(a, b),
        )
        expansions += [
            [
                f"z{'¹²³⁴'[number - 1]} ({a}, {b})",
                name,
                k,
                *_compared(series[name].coefficients[k], closed[name][k - 1], text),
            ]
            for name, texts in printed.items()
            for k, text in enumerate(texts, 1)
        ]
    partials, exact = vf.partials(context.model, AT, 3, wrt=list(AT))["z2"], closed_partials()
    mixed = [
        [*index, *_compared(partials[index], exact[index], text)]
        for index, text in PRINTED_PARTIALS.items()
    ]
    blocks: list[Any] = [
        "Wagner, Walther and Schaefer (arXiv:0912.2208) expand z2 and z4 about z1 = 4, z3 = 5 in "
        "four directions, and combine the results into the partial derivatives of z2. Here both "
        "are computed in float64. The base angle, printed as 0.6435, is arccos(4/5) = "
        f"{context.model(**AT)['z4']:.12f}.",
        vf.Table(
            "The four expansions, with their directions in (z1, z3)",
            ["expansion", "component", "power of t", *columns],
            expansions,
        ),
        vf.Table(
            "The nine partial derivatives of z2", ["times by z1", "times by z3", *columns], mixed
        ),
        vf.Table("The paper's other misprints", ["where", "printed", "right"], OTHER_MISPRINTS),
    ]
    return [vf.Section("The paper's example", blocks)]
