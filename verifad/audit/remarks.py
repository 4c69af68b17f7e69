"""What titles and comments say about the rows after them, as in `# mu = 100`."""

import re
from dataclasses import dataclass, field
from typing import Any

from verifad.arithmetic.exact import Exact, exact
from verifad.audit.columns import Column, Vocabulary
from verifad.audit.lines import Line
from verifad.errors import InputError

_VALUE = r"[+-]?(?:\d+/\d+|(?:\d+[.,]\d+|\d+\.?|\.\d+)(?:[eE][+-]?\d+)?)"
_ASSIGNMENT = re.compile(rf"(\w+) ?= ?({_VALUE})(?!:?\d|\.[.\d])(?: ?([^\W\d]+|°\w)\b(?! ?=))?")
_JOINING = ("and", "at", "by", "for", "from", "in", "of", "on", "to", "with")
_BY = re.compile(r"derivatives by (?:the direction (.*?), from |(\w+))", re.IGNORECASE)
_OUTPUT = re.compile(r"\s*(?:(?:output|quantity)[\s:=]+)?(\w+)[\s:]*", re.IGNORECASE)


@dataclass
class Stated:
    """The settings in force; `read` takes each remark in turn."""

    words: Vocabulary
    at: dict[str, Exact] = field(default_factory=dict)
    output: str | None = None
    wrt: Any = None
    changed: dict[str, int] = field(default_factory=dict)
    """The inputs that got a second value, with its line."""

    def read(self, line: Line) -> None:
        text = line.text
        if (title := _OUTPUT.fullmatch(text)) and title[1] in self.words.outputs:
            self.output = title[1]
        if by := _BY.search(text):
            weights = dict(self._assignments(line._replace(text=by[1] or "")))
            self.wrt = weights or (by[2] if by[2] in self.words.inputs else self.wrt)
            text = text.replace(by[0], "")
        for name, value in self._assignments(line._replace(text=text)):
            if self.at.get(name, value) != value:
                self.changed[name] = line.number
            self.at = self.at | {name: value}

    def _assignments(self, line: Line) -> list[tuple[str, Exact]]:
        found = []
        for name, value, word in _ASSIGNMENT.findall(line.text):
            if name in self.words.inputs:
                try:
                    if word not in _JOINING:
                        self.words.doubt_about_unit(Column(name, "input", name, word))
                    found.append((name, exact(value)))
                except InputError as error:
                    raise InputError(f"line {line.number}: {error}") from None
        return found
