"""What titles and comments say about the rows after them, as in `# mu = 100`."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

from verifad.audit.columns import Column, Vocabulary, matching
from verifad.audit.lines import Line
from verifad.errors import InputError
from verifad.tables import cells
from verifad.tables.cells import Number

_VALUE = r"[+-]?(?:\d+/\d+|(?:\d+[.,]\d+|\d+\.?|\.\d+)(?:[eEdD][+-]?\d+)?)"
_BRACKETS = r" ?[(\[]([^()\[\]]*)[)\]]"
# A range, as 1:5:9 or 1..5, is no value.
_ASSIGNMENT = re.compile(
    rf"\b(\w+)(?:{_BRACKETS})?\s*(?:=|:|->)\s*({_VALUE})(?!:?\d|\.[.\d])"
    r"(?: ?([^\W\d]\w*|°\w)\b(?!\s*[=:]))?(\s*[+*/^]|\s+-?\s*\d)?"
)
_UNIT_OF = re.compile(rf"\b(\w+)(?:{_BRACKETS}| in (\S*[^\s,;.]))")
_UNITS = re.compile(r"\bunits?(?::| of| =) *(.*)|(?<!\w)[x×*] ?(1(?:0\^|e)\S+)", re.IGNORECASE)
_BY = re.compile(
    r"(?:(?:derivatives|coefficients) (?:of \w+ )?by|w\.?r\.?t\.?|with respect to)[\s=:]+"
    r"(?:the direction (.*?), from |(\w+))",
    re.IGNORECASE,
)
_SHORT = 3  # letters; so short a word after a number is taken for its unit
_JOINING = ("and", "at", "by", "for", "from", "in", "of", "on", "to", "with")


@dataclass
class Stated:
    """The settings in force; `read` takes each remark in turn."""

    words: Vocabulary
    listed: set[str]
    """The inputs that every row gives, of which a title may state a range."""
    at: dict[str, Number] = field(default_factory=dict)
    output: str | None = None
    wrt: Any = None
    coefficients: bool = False

    def read(self, line: Line) -> bool:
        """Whether it said anything that is understood."""
        text, were_coefficients = re.sub(r"""["'${}]""", "", line.text), self.coefficients
        try:
            self._check_units(text)
            if by := _BY.search(text):
                weights = {name: x.value for name, x in self._assignments(by[1] or "").items()}
                self.wrt = weights or self._input(by[2] or "") or self.wrt
                text = text.replace(by[0], "")
            assigned = self._assignments(text, self.listed)
        except InputError as error:
            raise InputError(f"line {line.number}: {error}") from None
        self.at = self.at | assigned
        if len(outputs := set(re.findall(r"\b[^\W\d]\w*", text)) & set(self.words.outputs)) == 1:
            self.output = min(outputs)
        if len(kinds := set(re.findall("taylor coefficient|derivative", line.text.lower()))) == 1:
            self.coefficients = "derivative" not in kinds
        return bool(assigned or by or len(outputs) == 1) or self.coefficients != were_coefficients

    def _input(self, name: str) -> str | None:
        """T and t may well be two things, but Z3 and z_3 are z3."""
        inputs = self.words.inputs
        found = [name] if name in inputs else matching(name.replace("_", ""), inputs)
        return found[0] if len(found) == 1 and (len(name) > 1 or name in inputs) else None

    def _assignments(self, text: str, skipped: Container[str] = ()) -> dict[str, Number]:
        found = {}
        for written, unit, value, word, more in _ASSIGNMENT.findall(text):
            if name := self._input(written):
                is_unit = len(word) <= _SHORT or self.words.is_like_a_unit(word)
                own = unit or (word if is_unit and word not in _JOINING else "")
                self.words.doubt_about_unit(Column(name, "input", name, own))
                if name in skipped:
                    continue
                number = cells.number(value, ".")
                if more or word in ("pi", "π") or number is None:
                    raise InputError(f"the value of {name} must be one number, as in {name} = 1.5")
                found[name] = number
        return found

    def _check_units(self, text: str) -> None:
        for name, *units in _UNIT_OF.findall(text):
            unit = "".join(units)
            if name in self.words.units and self.words.is_like_a_unit(unit):
                role: Any = "input" if name in self.words.inputs else "value"
                self.words.doubt_about_unit(Column(name, role, name, unit, name))
        for listed, factor in _UNITS.findall(text):
            for unit in re.split(r"[,;]\s*", listed or factor):
                self.words.doubt_about_unit(Column("the table", "value", unit=unit.strip()))
