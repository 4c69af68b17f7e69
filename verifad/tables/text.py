"""A file as people save it becomes text, and a line of it becomes cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from verifad.errors import InputError
from verifad.tables.cells import is_number, is_one_number

DELIMITERS = ";\t,|& "
COMMENT_MARKS = "#!%"
INDEX_TITLE = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")
"""What pandas and R call a column that had no name."""
_PADDING = "\x1a\0"  # what DOS, and a crash, leave at the end of a file
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_START_BYTES = 200  # from which the encoding is told
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|NV|[A-ZÄÖÜ/0]+[!?]|#+[,;\t])")
_REPLACEMENTS = {"Cf": "", "Zs": " ", "Cs": "\N{REPLACEMENT CHARACTER}"}  # by Unicode's category


@contextmanager
def opened(path: Path) -> Iterator[io.TextIOWrapper]:
    """The text after any byte-order mark, with its own line ends. It encodes to the same bytes."""
    try:
        with path.open("rb") as file:
            mark, encoding = _encoding(file.peek(_START_BYTES)[:_START_BYTES])
            file.read(len(mark))
            # In a legacy code page, numbers and the usual names are ASCII, and so still match.
            with io.TextIOWrapper(file, encoding, "surrogateescape", newline="") as text:
                yield text
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"the file begins as {error.encoding} text, but is damaged") from None


def _encoding(start: bytes) -> tuple[bytes, str]:
    if start.startswith(_ARCHIVES):
        raise InputError("this is a workbook or an archive: save the table as CSV")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return mark, encoding
    if start.rstrip(b"\0").count(0) > len(start) / 3:
        return b"", "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return b"", "utf-8"


def plain(text: str) -> str:
    """Invisible characters go, and unusual spaces and minus signs become plain ones."""
    if not text.isascii():
        text = "".join(_REPLACEMENTS.get(unicodedata.category(c), c) for c in text)
    return text.replace("\N{MINUS SIGN}", "-").rstrip(_PADDING)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(COMMENT_MARKS)) and not _SPREADSHEET_ERROR.match(line)


def split(line: str, delimiter: str) -> list[str]:
    text = line.replace("\t", " ").strip() if delimiter == " " else line
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def delimiter_of_row(line: str, of_header: str, width: int) -> str:
    """That of the header if it serves. `np.savetxt` takes the header as text, so they can differ.

    >>> [delimiter_of_row(row, " ", 3) for row in ("4,5 1 -1,3", "4.5, 1, -1.3", "4,5;1;-1,3")]
    [' ', ',', ';']
    """
    with suppress(csv.Error):  # The reader of the row will say what is wrong with it.
        if _is_clean(split(line, of_header)):
            return of_header
        for other in DELIMITERS:
            if len(cells := split(line, other)) == width and _is_clean(cells):
                return other
    return of_header


def _is_clean(cells: list[str]) -> bool:
    """A wrong delimiter leaves one cell, or leaves the right one beside a number."""
    return len(cells) > 1 and all(is_one_number(cell) for cell in cells if is_number(cell))
