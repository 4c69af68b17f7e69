"""Find a table's headers, and the rows and remarks that belong to each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from verifad import limits
from verifad.audit.columns import Column, Vocabulary, split_unit
from verifad.audit.lines import Line
from verifad.errors import InputError
from verifad.tables.cells import is_number
from verifad.tables.text import DELIMITERS, delimiter_of_row

_LOOK_AHEAD = 200  # lines, for the first row after a header
_UNIT_SIGNS = re.compile(r"[-%]$|[(\[°]|1/")


@dataclass
class Block:
    """A header with its rows. Each row has its line's number, and a cell for each column."""

    line: int
    columns: list[Column]
    delimiter: str
    """That of its rows, once it has one."""
    rows: list[tuple[int, list[str]]] = field(default_factory=list)

    @property
    def known(self) -> float:
        """The share of its names that mean something."""
        named = [column for column in self.columns if column.title]
        return sum(column.role != "unknown" for column in named) / max(len(named), 1)

    @property
    def is_complete(self) -> bool:
        values = [column for column in self.columns if column.role == "value"]
        has_order = any(column.role == "order" for column in self.columns)
        return bool(values) and (has_order or any(column.order is not None for column in values))

    def delimiter_of(self, row: Line) -> str:
        return delimiter_of_row(row.text, self.delimiter, len(self.columns))


class Table:
    def __init__(self, lines: list[Line], words: Vocabulary, names: Sequence[str] = ()) -> None:
        """Given `names` stand for every header."""
        self.blocks: list[Block] = []
        self.remarks: list[Line] = []
        self._lines, self._words, self._names = lines, words, names
        self._header: Line | None = None
        for place, line in enumerate(lines):
            if place == limits.TABLE_PREAMBLE and not self.blocks:
                break
            self._take(line, place)
        self.blocks = [block for block in self.blocks if block.rows]
        if not self.blocks:
            raise InputError(
                "the table has a header but no rows"
                if self._header or names
                else "no header found: the table needs a line that names its columns, such as "
                "order and value, or d1 and d2; or pass --columns"
            )

    def _take(self, line: Line, place: int) -> None:
        block = self.blocks[-1] if self.blocks else None
        if block and not (block.rows or line.is_comment):
            block.delimiter = block.delimiter_of(line)
        if self._names and not block:
            self._start_unnamed(line)
        elif block and not block.rows and self._continues_header(block, line, place):
            pass
        elif not self._names and (found := self._header_in(line, place)):
            self._start(found, line)
        elif not block or line.is_comment:
            self.remarks.append(line)
        else:
            block.rows.append((line.number, self._cells(block, line)))

    def _start(self, found: Block, line: Line) -> None:
        """A title may well mention 'order' and 'value', so the better of two in a row counts."""
        if self.blocks and not (last := self.blocks[-1]).rows and self._header:
            is_better = (found.is_complete, found.known) >= (last.is_complete, last.known)
            self.remarks.append(self._header if is_better else line)
            if not is_better:
                return
        self._refuse_rows_before(found)
        self.blocks.append(found)
        self._header = line

    def _refuse_rows_before(self, block: Block) -> None:
        """A title is prose. Numbers or the model's names alone are a row, or an upper header."""
        names = {*self._words.inputs, *self._words.outputs, ""}
        for line in self.remarks[-_LOOK_AHEAD:]:
            cells = [] if line.is_comment else line.cells(block.delimiter_of(line))
            is_number_like = [is_number(re.sub("^[x×]", "", cell)) for cell in cells]
            if all(is_number_like) and len(cells) == len(block.columns):
                raise InputError(f"line {line.number} is a row, but comes before the header")
            is_terse = all(
                x or cell in names for x, cell in zip(is_number_like, cells, strict=True)
            )
            if is_terse and any(cells[1:]) and not all(is_number_like):
                raise InputError(f"line {line.number} is an upper header: join the two in one line")

    def _start_unnamed(self, line: Line) -> None:
        columns = list(map(self._words.column, self._names))
        splits = {d: _without_signs(line, d, len(columns)) for d in DELIMITERS}
        fitting = [d for d, cells in splits.items() if len(cells) == len(columns)]
        delimiter = (fitting or [max(splits, key=lambda d: len(splits[d]))])[0]
        if line.is_comment or 2 * sum(map(is_number, splits[delimiter])) < len(splits[delimiter]):
            self.remarks.append(line)
        else:
            self.blocks.append(block := Block(line.number, columns, delimiter))
            block.rows.append((line.number, self._cells(block, line)))

    def _header_in(self, line: Line, place: int) -> Block | None:
        if is_number(line.text.lstrip(' \t,;|"')):
            return None
        candidates = []
        for delimiter in DELIMITERS:
            names = line.names(delimiter)
            if not any(is_number(name) and "_" not in name for name in names):  # 0_2 is a name
                candidates.append(Block(line.number, self._columns(line, names), delimiter))
        best = max(candidates, key=lambda b: (b.is_complete, b.known, len(b.columns)), default=None)
        if not best or not any(block.rows for block in self.blocks[-2:]):
            return best if best and best.is_complete else None
        # Between rows, a comment is a header only if it reads like one and the next row fits it.
        fits = self._next_width(place, best) == len(best.columns)
        if best.is_complete and (best.known > 0.5 or not line.is_comment):
            return best
        return best if fits and len(best.columns) > 1 and best.columns[0].role == "input" else None

    def _columns(self, line: Line, names: list[str]) -> list[Column]:
        try:
            columns = list(map(self._words.column, names))
        except InputError as error:
            raise InputError(f"line {line.number}: {error}") from None
        following = [column.role for column in columns[1:]] + [""]
        pairs = zip(columns, following, strict=False)
        return [column for column, after in pairs if (column.title, after) != ("±", "error")]

    def _next_width(self, place: int, block: Block) -> int:
        later = self._lines[place + 1 : place + _LOOK_AHEAD]
        row = next((line for line in later if not line.is_comment), None)
        return len(row.cells(block.delimiter_of(row))) if row else 0

    def _continues_header(self, block: Block, line: Line, place: int) -> bool:
        """With a row of units, or with the name of pandas' index, which has a line of its own."""
        cells = line.cells(block.delimiter)
        if any(is_number(cell) and not re.match(r"1($|/\D)", cell) for cell in cells):
            return False
        if all(map(is_number, filter(None, cells))) or self._header_in(line, place):
            return False
        width = len(block.columns)
        if block.delimiter == " " and not line.is_comment:
            index = self._columns(line, line.names(" "))
            is_index = all(column.role != "unknown" for column in index)
            if is_index and self._next_width(place, block) == width + len(index):
                block.columns[:0] = index
                return True
        units = self._words.units.values()
        marked = [cell for cell in cells if _UNIT_SIGNS.match(cell) or cell in units]
        if line.is_comment and not (marked and (len(cells) == width or marked == cells)):
            return False
        if any(cell in self._words.outputs for cell in cells):
            return False
        if line.text.count('"') % 2:
            return False
        if len(cells) != width:
            raise InputError(f"line {line.number}: a row of units needs a cell for each column")
        for number, (column, cell) in enumerate(zip(block.columns, cells, strict=True)):
            if cell and not column.title:  # where pandas puts it in CSV and LaTeX
                block.columns[number] = self._words.column(cell)
            elif unit := split_unit(cell)[1] or cell:
                block.columns[number] = replace(column, unit=unit)
        return True

    def _cells(self, block: Block, line: Line) -> list[str]:
        text, *comment = re.split(r"\s+#\s", line.text, maxsplit=1)
        self.remarks += [Line(line.number, remark, True) for remark in comment]
        line = line._replace(text=text)
        columns, delimiter = block.columns, block.delimiter
        cells = _without_signs(line, delimiter, len(columns))
        if delimiter == "\t" and len(cells) != len(columns):
            aligned = _without_signs(line, " ", len(columns))  # by tabs that separate nothing
            cells = aligned if len(aligned) == len(columns) else cells
        is_indexed = len(cells) == len(columns) + 1 and cells[0].isdigit() and delimiter == " "
        if is_indexed and not (block.rows or self._names):  # pandas and R print no name for it
            columns.insert(0, Column(""))
        may_be_left_off = all(c.role == "error" or not c.title for c in columns[len(cells) :])
        if any(cells[len(columns) :]) or not may_be_left_off:
            if line.text.count('"') % 2:
                raise InputError(
                    f"line {line.number}: a cell in quotes goes on past the line's end"
                )
            hint = "; with decimal commas, separate the columns by semicolons"
            raise InputError(
                f"line {line.number} has {len(cells)} cells, but the header names {len(columns)}"
                + (hint if delimiter == "," and len(cells) > len(columns) else "")
            )
        return (cells + [""] * len(columns))[: len(columns)]


def _without_signs(line: Line, delimiter: str, width: int) -> list[str]:
    """Between spaces, 1.3 ± 0.1 is one cell, or two if the header has a column for the error."""
    if delimiter != " " or "±" not in line.text:
        return line.cells(delimiter)
    apart = line._replace(text=line.text.replace("±", " ")).cells(" ")
    joined = line._replace(text=re.sub(r"\s*±\s*", "±", line.text)).cells(" ")
    return apart if len(apart) == width else joined
