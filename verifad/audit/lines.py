"""A file as people save it becomes numbered lines, and a line becomes cells. They stay text."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from verifad import limits
from verifad.errors import InputError

DELIMITERS = ";\t,|& "
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMENT = "#!%"
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|NV|[A-ZÄÖÜ/0]+[!?]|#+[,;\t])")
_BRACKETED = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])")
_PLUS_MINUS = re.compile(r"\+/-|\+-|\\pm\b")
SMALL_DIGITS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻₀₁₂₃₄₅₆₇₈₉", "0123456789-0123456789")
_RAISED = re.compile("10(⁻?[⁰¹²³⁴-⁹]+)")
_POWER_OF_TEN = re.compile(r"(?<=[\d.]) ?(?:\*|×|·|x|\\times|\\cdot) ?10\^[({]?([+-]?\d+)[)}]?")
# Empty rows, rules, fences, LaTeX's frame, and the line in which pandas gives a frame's size.
_NOTHING = re.compile(
    r"""[\s,;|"=+:-]*|```.*|\\(begin|end|hline|\w+rule)\b[^&]*|\[\d+ rows x \d+ columns\]"""
)


class Line(NamedTuple):
    number: int
    text: str
    """Without a comment's mark."""
    is_comment: bool

    def cells(self, delimiter: str) -> list[str]:
        text = self.text.replace("\t", " ").strip() if delimiter == " " else self.text
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"line {self.number}: {error}") from None
        return [cell.strip() for cell in cells]

    def names(self, delimiter: str) -> list[str]:
        """As a header's cells, in which a unit in brackets belongs to the name before it."""
        units: list[str] = []

        def hide(match: re.Match[str]) -> str:
            units.append(match[1])
            return "\x01"

        cells = self._replace(text=_BRACKETED.sub(hide, self.text)).cells(delimiter)
        return [re.sub("\x01", lambda _: " " + units.pop(0), cell).strip() for cell in cells]


def text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limits.TABLE_BYTES:
        raise InputError(f"the table is past the limit of {limits.TABLE_BYTES // 2**20} MB")
    return re.sub(r"\r*\n|\r", "\n", _decode(data).replace("\x01", ""))


def lines_of(text: str) -> list[Line]:
    lines = []
    for number, raw in _lists(text) or enumerate(text.split("\n"), 1):
        own = re.sub("  +", " ", raw.replace("\N{MINUS SIGN}", "-"))
        is_comment = own.lstrip().startswith(tuple(_COMMENT)) and not _SPREADSHEET_ERROR.match(own)
        own = own.lstrip().lstrip(_COMMENT) if is_comment else own
        own, ends = re.subn(r"\\\\(\[\w+\])?(\s*\\(hline|\w+rule))*\s*$", "", own)
        if ends:  # a row in LaTeX
            own = re.sub(r"\$|\\,|\\(?=[_%])", "", own)
        is_comment |= own.lstrip().startswith((r"\caption", r"\label", r"\centering"))
        own = _RAISED.sub(lambda match: "10^" + match[1].translate(SMALL_DIGITS), own)
        if not _NOTHING.fullmatch(own.strip()):
            own = _POWER_OF_TEN.sub(r"e\1", _PLUS_MINUS.sub("±", own))
            lines.append(Line(number, own, is_comment))
    return lines


def _lists(text: str) -> list[tuple[int, str]]:
    """Mathematica's {{a, b}, {c, d}} has a row in each inner list, however its lines are broken."""
    if not (start := re.match(r"\s*(\(\*.*?\*\)\s*)?\{\s*(?=\{)", text, re.DOTALL)):
        return []
    number, rows = start[0].count("\n") + 1, []
    for index, part in enumerate(re.split(r"\{([^{}]*)\}", text[start.end() :])):
        if index % 2:
            rows.append((number, " ".join(part.replace("\\\n", "").split())))
        elif part.strip(" \t\n,};\\"):
            raise InputError(f"line {number}: expected a list of rows, as {{{{4, 1, -1.33}}, ...}}")
        number += part.count("\n")
    return rows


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
