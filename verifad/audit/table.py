"""Read a table as people save them. The cells stay text."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from verifad import limits
from verifad.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMENT = "#!%"
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|NV|[A-ZÄÖÜ/0]+[!?]|#+[,;\t])")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]")


@dataclass(frozen=True)
class RawTable:
    header_line: int
    columns: list[str]
    delimiter: str
    rows: list[tuple[int, list[str]]]
    """Each with its line number."""


def read(path: Path) -> RawTable:
    try:
        with path.open("rb") as file:
            data = file.read(limits.TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limits.TABLE_BYTES:
        raise InputError(f"the table is past the limit of {limits.TABLE_BYTES // 2**20} MB")
    lines = list(enumerate(re.split(r"\r*\n|\r", _decode(data)), 1))
    for number, line in lines:
        for delimiter in ";\t,| ":
            columns = _split(
                number,
                _UNIT.sub("", line.lstrip().lstrip(_COMMENT) if _is_comment(line) else line),
                delimiter,
            )
            if {"order", "value"} <= {column.lower() for column in columns} and not _is_prose(
                line, lines[number:], delimiter, columns
            ):
                return RawTable(
                    number, columns, delimiter, _rows(lines[number:], columns, delimiter)
                )
    raise InputError(
        "no header found: the table needs a line that names its columns, 'order' and 'value' "
        "among them"
    )


def _decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive: save the table as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    # In a legacy code page, numbers and the usual names are ASCII; any other byte matches nothing.
    text = data.decode(encoding, errors="replace")
    return "".join(_plain(c) for c in text) if not text.isascii() else text.rstrip("\x1a\0")


def _plain(character: str) -> str:
    """Invisible characters go, and unusual spaces become plain ones."""
    kind = unicodedata.category(character)
    return "" if kind == "Cf" else " " if kind == "Zs" else character


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(_COMMENT)) and not _SPREADSHEET_ERROR.match(line)


def _is_prose(line: str, rest: list[tuple[int, str]], delimiter: str, columns: list[str]) -> bool:
    """A title may well mention 'order' and 'value'; the real header then follows it."""
    for _, later in rest[:20]:
        words = set(re.findall(r"\w+", later.lower()))
        if {"order", "value"} <= words:
            return later != line and not (
                _is_comment(later)
                and len(_split(0, later.lstrip().lstrip(_COMMENT), delimiter)) != len(columns)
                and delimiter != " "
            )
        if later.strip() and not _is_comment(later) and re.search(r"\d.*[\s,;|].*\d", later):
            return False
    return False


def _split(number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    return [cell.strip() for cell in cells]


def _rows(
    lines: list[tuple[int, str]], columns: list[str], delimiter: str
) -> list[tuple[int, list[str]]]:
    rows = []
    for number, line in lines:
        if (
            _is_comment(line) or line.startswith("```") or not line.strip(' \t,;|"-=+:')
        ):  # an empty row, or a rule
            continue
        cells = _split(number, re.sub(r"\s+#\s.*", "", line), delimiter)
        if [_UNIT.sub("", cell) for cell in cells] == columns:
            continue
        if delimiter == "\t" and len(cells) != len(columns) and len(line.split()) == len(columns):
            cells = line.split()  # tabs that only align
        if any(cells[len(columns) :]) or (
            len(cells) < len(columns) and not _may_be_left_off(columns[len(cells) :])
        ):
            hint = (
                "; with decimal commas, separate the columns by semicolons"
                if delimiter == "," and len(cells) > len(columns)
                else ""
            )
            raise InputError(
                f"line {number} has {len(cells)} cells, but the header names {len(columns)}{hint}"
            )
        rows.append((number, (cells + [""] * len(columns))[: len(columns)]))
    if not rows:
        raise InputError("the table has a header but no rows")
    return rows


def _may_be_left_off(columns: list[str]) -> bool:
    return all(column.lower() in ("", "error") for column in columns)
