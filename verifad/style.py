"""The look of all figures, and of names in print."""

from typing import Any

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
STYLE: Any = {
    "svg.hashsalt": "verifad",
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # TrueType, as publishers refuse Type 3
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
"""The letters that TeX has a command for, by its name."""


def printable(text: Any) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text))
