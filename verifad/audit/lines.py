"""A file as people save it becomes numbered lines, and a line becomes cells. They stay text."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from verifad import limits
from verifad.errors import InputError
from verifad.tables.text import COMMENT_MARKS, is_comment, opened, plain, split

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
        try:
            return split(self.text, delimiter)
        except csv.Error as error:
            raise InputError(f"line {self.number}: {error}") from None

    def names(self, delimiter: str) -> list[str]:
        """As a header's cells, in which a unit in brackets belongs to the name before it."""
        units: list[str] = []

        def hide(match: re.Match[str]) -> str:
            units.append(match[1])
            return "\x01"

        cells = self._replace(text=_BRACKETED.sub(hide, self.text)).cells(delimiter)
        return [re.sub("\x01", lambda _: " " + units.pop(0), cell).strip() for cell in cells]


def text_of(path: Path) -> str:
    with opened(path) as file:
        text = file.read(limits.TABLE_BYTES + 1)
    if len(text) > limits.TABLE_BYTES:
        raise InputError(f"the table is past the limit of {limits.TABLE_BYTES // 2**20} MB")
    return re.sub(r"\r*\n|\r", "\n", plain(text).replace("\x01", ""))


def lines_of(text: str) -> list[Line]:
    lines = []
    for number, raw in _lists(text) or enumerate(text.split("\n"), 1):
        own = re.sub("  +", " ", raw)
        if is_remark := is_comment(own):
            own = own.lstrip().lstrip(COMMENT_MARKS)
        own, ends = re.subn(r"\\\\(\[\w+\])?(\s*\\(hline|\w+rule))*\s*$", "", own)
        if ends:  # a row in LaTeX
            own = re.sub(r"\$|\\,|\\(?=[_%])", "", own)
        is_remark |= own.lstrip().startswith((r"\caption", r"\label", r"\centering"))
        own = _RAISED.sub(lambda match: "10^" + match[1].translate(SMALL_DIGITS), own)
        if not _NOTHING.fullmatch(own.strip()):
            own = _POWER_OF_TEN.sub(r"e\1", _PLUS_MINUS.sub("±", own))
            lines.append(Line(number, own, is_remark))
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
