"""The paper's four figures and its claims, and what the coefficients are good for."""

import itertools
import math
import warnings
from typing import Any

import numpy as np

import verifad as vf
from verifad_lsm.coefficients import ORDERS, Survey, pressure_coefficients

POINTS = [(183, 0), (63, 327)]
STEPS = np.array([float(f"{h:.3g}") for h in np.logspace(-4, 1, 61)])
# Name, order, and the weights of the points -2h to 2h.
FORMULAS = [
    ("three points", 2, np.array([0, 1, -2, 1, 0])),
    ("five points", 2, np.array([-1, 16, -30, 16, -1]) / 12),
    ("five points", 4, np.array([1, -4, 6, -4, 1])),
]
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _c(n: int) -> str:
    return "c" + str(n).translate(_SUBSCRIPTS)


def difference_ratios(model: vf.Model, T: int, mu: int) -> dict[tuple[str, int], Any]:
    """Each formula over AD, for each of STEPS."""
    exact = vf.taylor(model, {"T": T, "mu": mu}, 4, wrt="mu")["omega"].derivatives
    grid = mu + np.outer(STEPS, np.arange(-2, 3))
    values = vf.taylor(model, {"T": T, "mu": grid}, 0, wrt="mu", precision="float64")
    omega = values["omega"].coefficients[0]
    moves = omega - omega[:, 2:3]
    return {
        (name, k): (moves * weights).sum(1) / STEPS**k / exact[k] for name, k, weights in FORMULAS
    }


def _ratio_figure(
    number: int, point: tuple[int, int], ratios: dict[tuple[str, int], Any]
) -> vf.Figure:
    panels = []
    for word, order, span in (("Second", 2, 0.002), ("Fourth", 4, 0.1)):
        curves = [
            vf.Curve(
                name,
                STEPS,
                np.where(abs(ratio - 1) < span, ratio, np.nan),
                style="marked",
                colour=int(name[0] == "t"),
            )
            for (name, k), ratio in ratios.items()
            if k == order
        ]
        title = f"{word} derivative of Ω by μ"
        panels.append(
            vf.Panel(
                title,
                "step h (MeV)",
                "differences / AD",
                curves,
                xlog=True,
                ylim=(1 - span, 1 + span),
            )
        )
    caption = (
        f"Figure {number}. Divided differences over AD in float64 at (T, μ) = {point} MeV. "
        "Rounding spoils small steps, and truncation large ones; points off the scale are left "
        "out."
    )
    return vf.Figure(f"paper-figure-{number}", caption, panels)


def _runtime_figure(context: vf.ReportContext) -> vf.Figure:
    colours = dict(zip(context.costs, itertools.count()))
    times, sweeps = [], []
    for name, timings in context.costs.items():
        orders = [t.order for t in timings]
        times.append(
            vf.Curve(
                name,
                orders,
                [1000 * t.seconds for t in timings],
                style="marked",
                colour=colours[name],
            )
        )
        if any(t.sweeps for t in timings):
            sweeps.append(
                vf.Curve(
                    name, orders, [t.sweeps for t in timings], style="marked", colour=colours[name]
                )
            )
    panels = [
        vf.Panel("Run time", "highest order d", "time (ms)", times, ylog=True),
        vf.Panel("Sweeps: d, log₂ d, or one", "highest order d", "sweeps of the equations", sweeps),
    ]
    return vf.Figure(
        "paper-figure-3",
        "Figure 3. The cost of AD and of divided differences against the order.",
        panels,
    )


def _coefficient_figure(context: vf.ReportContext, survey: Survey) -> vf.Figure:
    sample = [100, 190, 215, 300]
    precision = "float64x3"
    confirmed = pressure_coefficients(
        context.model, np.round(survey.ratios[sample] * survey.T0, 8), precision
    )
    digits = -math.log10(abs(survey.c[ORDERS][:, sample] / confirmed[ORDERS] - 1).max() + 1e-16)
    panels = [
        vf.Panel("", "T / T₀", _c(n), [
            vf.Curve("float64", survey.ratios, survey.c[n]),
            vf.Curve(precision, survey.ratios[sample], confirmed[n], style="points"),
        ])
        for n in ORDERS
    ]  # fmt: skip
    caption = (
        f"Figure 4. The coefficients of p/T⁴ in powers of μ/T. T₀ = {survey.T0:.2f} MeV is where "
        f"|dσ_q/dT| peaks. At the marked points the curves match {precision} to "
        f"{math.floor(digits)} digits or more."
    )
    return vf.Figure("paper-figure-4", caption, panels, columns=3)


def _claims(
    context: vf.ReportContext, survey: Survey, ratios: list[dict[tuple[str, int], Any]]
) -> vf.Table:
    def step(point: int, name: str, order: int, claimed: float) -> list[str]:
        errors = abs(ratios[point][name, order] - 1)
        smoothed = np.maximum.reduce(
            [errors[:-2], errors[1:-1], errors[2:]]
        )  # luck is not a best step
        best, near = smoothed.argmin(), abs(np.log(STEPS[1:-1] / claimed)).argmin()
        found = STEPS[1:-1][best]
        optimal = order == 4 or point == 0  # elsewhere the paper only reads its plot
        holds = 1 / 3 < found / claimed < 3 if optimal else smoothed[near] < 1e-3
        return [
            f"{POINTS[point]}, order {order}, {name}: h ≈ {claimed} MeV "
            f"{'is best' if optimal else 'matches AD by eye'}",
            f"error {smoothed[near]:.0e} there; the best is {smoothed[best]:.0e}, at h = "
            f"{found:.2g} MeV",
            "holds" if holds else "differs",
        ]

    small = [n for n in ORDERS if survey.outside(n) < 0.01]
    peaks, roots = [survey.peak(n) for n in ORDERS], [survey.roots(n) for n in ORDERS]
    rows = [
        step(0, "three points", 2, 0.05),
        step(0, "five points", 4, 0.1),
        step(1, "three points", 2, 0.02),
        step(1, "five points", 2, 0.1),
        step(1, "five points", 4, 0.01),
        [
            "The coefficients above c₄ vanish outside five percent of T₀",
            f"c₆ is still {survey.outside(6):.0%} of its peak there"
            + (f"; under 1% from {_c(small[0])} on" if small else ""),
            "holds" if len(small) == len(ORDERS) else "differs",
        ],
        [
            "Their amplitude grows with the order",
            "peaks " + ", ".join(f"{_c(n)} {survey.peak(n):.3g}" for n in (6, 12, 22)),
            "holds" if peaks[-1] > peaks[0] and peaks[1:] == sorted(peaks[1:]) else "differs",
        ],
        [
            "Their number of roots grows with the order",
            f"roots of c₆ to c₂₂: {', '.join(map(str, roots))}",
            "holds" if roots == sorted(roots) and roots[-1] > roots[0] else "differs",
        ],
    ]
    differences = [row for row in context.verification.rows if row.step and row.output == "omega"]
    if differences:
        failing = min((row.order for row in differences if row.verdict != "agree"), default=None)
        top = max(
            row.digits
            for row in differences
            if row.order == max(r.order for r in differences if r.reference != "0" or r.order == 1)
        )
        measured = (
            f"the first loses all digits at order {failing}" if failing else "all keep a digit"
        )
        rows.append(
            [
                "Differences cannot give the high orders",
                f"{measured}; the best has {top:.1f} digits at the top order",
                "holds" if top < 1 else "not at this order and precision",
            ]
        )
    if context.costs.get("ad") and context.costs.get("dd3"):
        differenced, exact = list(zip(context.costs["dd3"], context.costs["ad"], strict=False))[-1]
        speedup = differenced.seconds / exact.seconds
        measured = (
            f"ad is {speedup:.0f} times as fast as dd3, with its search for steps, "
            f"at order {exact.order}"
        )
        rows.append(
            ["AD is much faster than differences", measured, "holds" if speedup > 2 else "differs"]
        )
    return vf.Table("The paper's claims", ["claim", "measured", "result"], rows)


def _extrapolation(model: vf.Model, T0: float) -> vf.Section:
    T = round(T0)
    series = vf.taylor(model, {"T": T, "mu": 0}, ORDERS[-1], wrt="mu")["omega"]
    with warnings.catch_warnings(action="ignore", category=vf.PrecisionWarning):
        radius = series.radius()  # the text calls it rough
    pade = series.pade()
    mu = np.linspace(0, 2 * min(radius, 2 * T), 81)
    solved = vf.taylor(model, {"T": T, "mu": mu}, 0, wrt="mu")["omega"].coefficients[0]
    degrees = "Padé [{}/{}]".format(*pade.degrees)
    estimates = [
        (f"polynomial of order {series.order}", series(mu), "dashed"),
        (degrees, pade(mu), "dotted"),
    ]
    gain = (solved[0] - solved) / T**4
    values = [vf.Curve("solved directly", mu, gain, colour=0)]
    errors = []
    for colour, (label, omega, style) in enumerate(estimates, 1):
        options: dict[str, Any] = {"style": style, "colour": colour}
        values.append(vf.Curve(label, mu, (solved[0] - omega) / T**4, **options))
        errors.append(
            vf.Curve(
                label,
                mu[1:],
                np.maximum(abs(solved - omega), 1e-16 * abs(solved))[1:] / T**4 / gain[1:],
                **options,
            )
        )
    panels = [
        vf.Panel(
            "Pressure",
            "μ (MeV)",
            "(p(μ) − p(0)) / T⁴",
            values,
            ylim=(-0.05 * gain[-1], 1.3 * gain[-1]),
        ),
        vf.Panel("Error of the estimates", "μ (MeV)", "relative error", errors, ylog=True),
    ]
    polynomial, rational = (curve.y[-1] for curve in errors)
    text = (
        f"At T = {T} MeV, the coefficients put the radius of convergence in μ at roughly "
        f"{radius:.0f} MeV. At μ = {mu[-1]:.0f} MeV, the relative error of the rise in pressure is "
        f"{polynomial:.2g} for the polynomial and {rational:.2g} for the Padé approximant from the "
        "same coefficients."
    )
    caption = f"The pressure at finite μ from the expansion about μ = 0, at T = {T} MeV."
    return vf.Section("From μ = 0 to finite μ", [text, vf.Figure("extrapolation", caption, panels)])


def sections(context: vf.ReportContext) -> list[vf.Section]:
    model = context.model
    ratios, survey = [difference_ratios(model, *point) for point in POINTS], Survey.of(model)
    blocks: list[Any] = [
        "These repeat the figures of Wagner, Walther and Schaefer (arXiv:0912.2208), at the "
        f"paper's own points and with the preset {model.preset}. The paper gives no parameters. "
        "That sigma800 is its set is an inference: it puts the crossover and the critical end "
        "point at the paper's two points.",
        *(
            _ratio_figure(n, point, found)
            for n, (point, found) in enumerate(zip(POINTS, ratios, strict=True), 1)
        ),
        _runtime_figure(context),
        _coefficient_figure(context, survey),
        _claims(context, survey, ratios),
    ]
    return [vf.Section("The paper's figures and claims", blocks), _extrapolation(model, survey.T0)]
