"""A scan file as another program may have saved it: its header, its rows, and its way of writing.

It is read as a stream, since a scan can be larger than the memory.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from verifad.errors import InputError
from verifad.scan.grid import DIGITS_COLUMN, STATUS_COLUMN
from verifad.tables import tag
from verifad.tables.cells import decimal_mark, is_one_number
from verifad.tables.text import (
    COMMENT_MARKS,
    DELIMITERS,
    delimiter_of_row,
    is_comment,
    plain,
    split,
)

COEFFICIENT = re.compile(r"(?P<output>.*)_(?P<order>[0-9]{1,4})")
BOOKKEEPING = (STATUS_COLUMN, DIGITS_COLUMN, tag.COLUMN)
_LOOK_AHEAD = 200  # lines, for the header and the first row
_WITNESSES = 100  # cells with each decimal mark, which settle what the marks mean
_SWALLOWED_ROW = re.compile(rf"\n[^\0]*{tag.TAG.pattern}")  # a tag in a later line of one cell
_BLANK = re.compile(r'[\s,;"]*')
# A rule or a fence. A lone minus sign is neither: it starts a row that was cut short.
_ORNAMENT = re.compile(r"(?![^-]*-\Z)[\s,;|=:-]*|```.*", re.DOTALL)


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_ended: bool
    """Only the last can lack its line end, and then it may have been cut short."""


class Sheet:
    def __init__(self, file: io.TextIOWrapper) -> None:
        ahead = list(islice(file, _LOOK_AHEAD))
        place, delimiter = _header_among(ahead)
        header, later = ahead[place], ahead[place + 1 :]
        self.encoding = file.encoding
        self.names = _names(header, delimiter)
        first = next((text for text in map(plain, later) if not _is_remark(text)), "")
        self.delimiter = delimiter_of_row(first, delimiter, len(self.names))
        self._name_the_row_names(_names(first, self.delimiter))
        self._places = _places_by_name(self.names)
        is_recased = any(x.lower() in BOOKKEEPING and x != x.lower() for x in self.names)
        self._places_in_any_case = _places_by_name(map(str.lower, self.names) if is_recased else [])
        self.newline = header[len(header.rstrip("\r\n")) :] or "\n"
        self.last_line, self.blank_end = header, ""
        """Of the text that has been read: the last line that holds something, and what follows."""
        self._lines, self._line = chain(later, file), place + 1
        self._witnesses: dict[str, list[tuple[int, str]]] = {".": [], ",": []}

    def _name_the_row_names(self, first: list[str]) -> None:
        """R's `write.table` and pandas' `to_string` give the index no cell in the header."""
        if len(first) == len(self.names) + 1 and first[0].isdigit():
            is_shifted = self.names[-1] == tag.COLUMN and tag.TAG.fullmatch(first[-1])
            if is_shifted and self.delimiter != ",":  # Decimal commas shift the cells too.
                self.names.insert(0, "")

    def place(self, name: str) -> int | None:
        """T and t are two columns, unless the whole header has been put in another case."""
        title = plain(name).strip()
        found = self._places.get(title) or self._places_in_any_case.get(title.lower(), [])
        if len(found) > 1:
            raise InputError(f"the column {name!r} appears twice")
        return found[0] if found else None

    def rows(self) -> Iterator[Row]:
        """Without blank lines, comments and repeated headers. They can be read only once."""
        try:
            for record in csv.reader(
                self._texts(), delimiter=self.delimiter, skipinitialspace=True
            ):
                cells = [cell.strip() for cell in record]
                if _SWALLOWED_ROW.search("\0".join(record)):
                    raise InputError(f"a quote before line {self._line} is never closed")
                if any(cells) and cells != self.names:
                    is_ended = self.last_line.endswith(("\n", "\r"))
                    yield Row(self._line, cells, is_ended)
        except csv.Error as error:
            raise InputError(f"line {self._line}: {error}") from None

    def _texts(self) -> Iterator[str]:
        for raw in self._lines:
            self._line += 1
            text = plain(raw)
            if _BLANK.fullmatch(text) and text.count('"') % 2 == 0:
                self.blank_end += raw
                continue
            self.last_line, self.blank_end = raw, ""
            if not _is_remark(text):
                yield text.replace("\t", " ").strip() + "\n" if self.delimiter == " " else text

    def is_short(self, row: Row) -> bool:
        """Whether it ends before one of a scan's own columns."""
        return any(map(_is_own, self.names[len(row.cells) :]))

    def fitted(self, row: Row) -> list[str]:
        """A cell for each column. After a tag in its place, cells may be missing or added."""
        cells, width = row.cells, len(self.names)
        if len(cells) == width:
            return cells
        if not self._ends_in_its_tag(cells) and (
            any(cells[width:]) or any(self.names[len(cells) :])
        ):
            is_split = self.delimiter == "," and len(cells) > width
            raise InputError(
                f"line {row.line} has {len(cells)} cells, but the header names {width}"
                + ("; with decimal commas, separate the columns by semicolons" if is_split else "")
            )
        return (cells + [""] * width)[:width]

    def _ends_in_its_tag(self, cells: list[str]) -> bool:
        place = self.place(tag.COLUMN)
        if place is None or place >= len(cells) or any(map(_is_own, self.names[place + 1 :])):
            return False
        return bool(tag.TAG.fullmatch(cells[place]))

    def with_point(self, line: int, cell: str) -> str:
        """A number with a decimal point. Ask for `decimal_mark` before trusting it."""
        for mark, witnesses in self._witnesses.items():
            if len(witnesses) < _WITNESSES and mark in cell:
                witnesses.append((line, cell))
        return cell.replace(",", ".")

    def decimal_mark(self) -> str:
        """Of the numbers so far. It raises if a mark could also group digits."""
        return decimal_mark(chain(*self._witnesses.values()), self.delimiter)

    def encoded(self, rows: Iterable[list[str]]) -> bytes:
        """More rows, as this file writes them."""
        text = io.StringIO()
        # Between spaces, an empty cell shows only in quotes.
        quoting: Any = csv.QUOTE_ALL if self.delimiter == " " else csv.QUOTE_MINIMAL
        writer = csv.writer(
            text, delimiter=self.delimiter, lineterminator=self.newline, quoting=quoting
        )
        writer.writerows(rows)
        return text.getvalue().encode(self.encoding)


def _places_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(name, []).append(place)
    return places


def _is_remark(text: str) -> bool:
    return is_comment(text) or bool(_ORNAMENT.fullmatch(text))


def _is_own(name: str) -> bool:
    return name.lower() in BOOKKEEPING or bool(COEFFICIENT.fullmatch(name))


def _names(header: str, delimiter: str) -> list[str]:
    text = plain(header)
    try:
        return split(text.lstrip().lstrip(COMMENT_MARKS) if is_comment(text) else text, delimiter)
    except csv.Error:
        return []


def _header_among(lines: list[str]) -> tuple[int, str]:
    """Its place and its delimiter: before the first row, the line with most of a scan's names."""
    best, most = None, 1
    for place, line in enumerate(lines):
        # The later of two equals wins, so a header beats a title, and a comma beats a space.
        splits = {delimiter: _names(line, delimiter) for delimiter in DELIMITERS[::-1]}
        if not is_comment(line) and any(map(_is_row, splits.values())):
            if best:
                break
            if tag.TAG.search(line):
                raise InputError(f"line {place + 1} is a row, but no header comes before it")
            continue
        for delimiter, names in splits.items():
            count = sum(map(_is_own, names))
            if len(names) > 1 and count >= most:
                best, most = (place, delimiter), count
    if best:
        return best
    if not "".join(lines).strip():
        raise InputError("the file is empty")
    raise InputError(
        "this is no file of `verifad scan`: no header names the columns status and scan, or a "
        "coefficient such as omega_2"
    )


def _is_row(cells: list[str]) -> bool:
    if any(map(tag.TAG.fullmatch, cells)):
        return True
    filled = [cell for cell in cells if cell]
    numbers = [cell for cell in filled if is_one_number(cell)]
    return len(filled) > 1 and 2 * len(numbers) >= len(filled)
