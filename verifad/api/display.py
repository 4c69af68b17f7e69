"""Results as tables, for a terminal and a notebook."""

import re
from collections.abc import Sequence
from html import escape
from typing import Any

from tabulate import tabulate

from verifad.arithmetic.ambient import isolated

_NUMBER = re.compile(r"[-+−]?\d[\d./ej+-]*\*?( (\+/-|±) \S+)?|\?|n/a|none|inf|None|")
# An underscore inside a word is no emphasis, so names such as sigma_q stay readable.
_MARKUP = re.compile(r"[\\`*\[\]|$#~!]|(?<![^\W_])_|_(?![^\W_])")


def markdown_text(text: object) -> str:
    flat = " ".join(str(text).split())
    flat = flat.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKUP.sub(lambda match: "\\" + match[0], flat)


def numeric_columns(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[bool]:
    return [all(_NUMBER.fullmatch(str(row[i])) for row in rows) for i in range(len(columns))]


def table_text(columns: Sequence[str], rows: Sequence[Sequence[Any]], style: str = "simple") -> str:
    """Cells stay the text they are: tabulate would otherwise read numbers and round them."""
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    align = ["right" if numeric else "left" for numeric in numeric_columns(columns, rows)]
    return tabulate(
        cells, list(columns), style, disable_numparse=True, colalign=align if cells else None
    )


class Tabular:
    """Prints as a title over a table."""

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[Any]]]:
        raise NotImplementedError

    @isolated
    def __repr__(self) -> str:
        title, columns, rows = self._table()
        return f"{title}\n{table_text(columns, rows)}"

    @isolated
    def _repr_html_(self) -> str:
        title, columns, rows = self._table()
        return (
            f"<p>{escape(title).replace(chr(10), '<br>')}</p>\n{table_text(columns, rows, 'html')}"
        )
