"""Results as tables, for a terminal and a notebook."""

from collections.abc import Sequence
from html import escape
from typing import Any

from tabulate import tabulate


def table_text(columns: Sequence[str], rows: Sequence[Sequence[Any]], style: str = "simple") -> str:
    """Cells stay the text they are: tabulate would otherwise read numbers and round them."""
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    numeric = [
        all(row[i].lstrip("+-[<")[:1].isdigit() or not row[i] for row in cells)
        for i in range(len(columns))
    ]
    align = ["right" if is_number else "left" for is_number in numeric]
    return tabulate(
        cells, list(columns), style, disable_numparse=True, colalign=align if cells else None
    )


class Tabular:
    """Prints as a title over a table."""

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[Any]]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, columns, rows = self._table()
        return f"{title}\n{table_text(columns, rows)}"

    def _repr_html_(self) -> str:
        title, columns, rows = self._table()
        return (
            f"<p>{escape(title).replace(chr(10), '<br>')}</p>\n{table_text(columns, rows, 'html')}"
        )
