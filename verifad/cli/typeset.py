"""Tables for a paper, in LaTeX or Markdown, whose numbers have only their right digits."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext
from typing import Any

from verifad.api.display import markdown_text, numeric_columns, table_text
from verifad.cli.latex_text import latex_text
from verifad.style import printable

UNKNOWN = "?"
_PART = re.compile(r"([+-]?[\d.]+)(?:e([+-]?\d+))?")


class Rounded(str):
    """A number's text, unlike a name."""


def rounded(text: str, error: Decimal, most: int) -> Rounded:
    """To the last place at which the true value rounds alike. An inexact 0 shows its bound."""
    parts = [Decimal(match[0]) for match in _PART.finditer(text)]
    if not error.is_finite():
        return Rounded(UNKNOWN)
    largest = max(part.copy_abs() for part in parts)
    if largest <= error:
        with localcontext(prec=1, rounding="ROUND_UP"):
            return Rounded(f"0 ± {+error:e}" if error else "0")
    error += max(Decimal(1).scaleb(int(x.as_tuple().exponent)) for x in parts if x) / 2
    with localcontext(prec=len(text) + 10):
        for place in range(largest.adjusted() + 1 - most, largest.adjusted() + 1):
            unit = Decimal(1).scaleb(place)
            low, high = ([(x + side).quantize(unit) for x in parts] for side in (-error, error))
            if low == high:
                return Rounded(_spelled(low[0]) + "".join(_spelled(x, "+") + "j" for x in low[1:]))
    return Rounded(UNKNOWN)


def _spelled(x: Decimal, sign: str = "") -> str:
    is_plain = -3 <= x.adjusted() < 5 and int(x.as_tuple().exponent) <= 0
    return format(x if x else Decimal(0), sign + ("f" if is_plain or not x else "e"))


def markdown(title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    cells = [[x if isinstance(x, Rounded) else markdown_text(x) for x in row] for row in rows]
    return (
        f"{markdown_text(title)}\n\n{table_text(list(map(markdown_text, columns)), cells, 'pipe')}"
    )


def latex(title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """A `tabular` that needs no package."""
    align = "".join("r" if numeric else "l" for numeric in numeric_columns(columns, rows))
    head, *body = (" & ".join(map(_latex_cell, row)) + r" \\" for row in (columns, *rows))
    table = [rf"\begin{{tabular}}{{{align}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    words = (word if word.isascii() else latex_text(word) for word in printable(title).split())
    return "\n".join([f"% {' '.join(words)}", *table, r"\end{tabular}"])


def with_plain_names(text: str, names: Iterable[str]) -> str:
    """Undo what `latex` did to names that are not ASCII, so that its table can be read again."""
    spellings = {latex_text(name): name for name in names if not name.isascii()}
    for spelling in sorted(spellings, key=len, reverse=True):
        if "\\" in spelling or "{" in spelling:  # Anything else could be a word of the table.
            text = text.replace(spelling, spellings[spelling])
    return text


def _latex_cell(cell: Any) -> str:
    if not isinstance(cell, Rounded):
        return latex_text(str(cell))
    text = _PART.sub(lambda m: m[1] + (rf" \times 10^{{{int(m[2])}}}" if m[2] else ""), cell)
    return "$" + text.replace("±", r"\pm").replace("j", r"\,i") + "$"
