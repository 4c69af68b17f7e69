"""The look of all figures."""

from typing import Any

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
STYLE: Any = {
    "svg.hashsalt": "verifad",
    "svg.fonttype": "none",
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


def printable(text: Any) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text))
