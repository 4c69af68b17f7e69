"""What the names in a table's header mean, for a given model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from verifad.audit.lines import SMALL_DIGITS
from verifad.errors import InputError

Role = Literal["input", "order", "output", "value", "error", "digits", "status", "tag", "unknown"]
Kind = Literal["coefficient", "derivative", ""]

_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|(%))")
_ERROR = r"err(?:or)?|uncertainty|radius|std|stderr|sigma|±"
_NAMES: dict[Role, str] = {
    "order": "order|n|k",
    "output": "output|quantity|observable",
    "value": r"val(ue)?|deriv(ative)?|coeff?(icient)?",
    "error": rf"(abs|rel)?(olute|ative)?[_ .]?({_ERROR})([_ ](estimate|abs|rel|percent|pct))?",
    "digits": "right_digits",
    "status": "status",
    "tag": "scan",
}
_WITH_ORDER = re.compile(
    r"(d|c|chi|χ|order|deriv(?:ative)?|coeff?(?:icient)?)[_^ ]?\{?(\d{1,4})\}?"
)
_ERROR_OF = re.compile(rf"(?:{_ERROR})[_ ]?(.+)|(.+?)[_ ]?(?:{_ERROR})", re.IGNORECASE)
_RELATIVE = {"%": Fraction(1, 100), "percent": Fraction(1, 100), "pct": Fraction(1, 100)}
_RELATIVE |= {"ppm": Fraction(1, 10**6), "rel": Fraction(1), "relative": Fraction(1)}
_NO_UNIT = ("", "-", "1", "abs", "absolute")
# A factor, such as 10^-3 or %, where a unit should be.
_FACTOR = re.compile(r"%|ppm|^[x×*·/\s]*(?!1\s*/)\d|10\s*(\^|\*\*|[⁻²³⁴-⁹])|\d[eE][+-]?\d")


@dataclass(frozen=True)
class Column:
    title: str
    role: Role = "unknown"
    name: str = ""
    """An input's; that of the input whose order it is; or of the column whose error it is."""
    unit: str = ""
    output: str | None = None
    order: int | None = None
    kind: Kind = ""

    @property
    def bare_title(self) -> str:
        return split_unit(self.title)[0]

    @property
    def fraction(self) -> Fraction | None:
        """For a relative error, the fraction of the value that 1 stands for."""
        words = re.findall(r"[a-z]+|%", f"{self.unit} {self.title}".lower())
        words += ["rel"] if self.title.lower().startswith("rel") else []
        return min((_RELATIVE[word] for word in words if word in _RELATIVE), default=None)


def split_unit(title: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(title)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (title, "")


def matching(name: str, known: Sequence[str]) -> list[str]:
    return [name] if name in known else [other for other in known if other.lower() == name.lower()]


@dataclass(frozen=True)
class Vocabulary:
    inputs: Sequence[str]
    outputs: Sequence[str]
    presets: Sequence[str]
    units: Mapping[str, str]

    def column(self, title: str) -> Column:
        name, unit = split_unit(title)
        if "/" in name and matching(name.partition("/")[0].strip(), self.inputs) and not unit:
            name, _, unit = (part.strip() for part in name.partition("/"))  # T / MeV
        found = self._named(Column(title, unit=unit), re.sub(r"^'(?=[=+@-])|\s*±.+", "", name))
        if found.role == "value" and (outputs := matching(unit, self.outputs)):
            return replace(found, output=outputs[0], unit="")
        return found

    def _named(self, column: Column, name: str) -> Column:
        """The model's own names come before the other spellings of the table's."""
        word = name.lower()
        if name in self.inputs or word not in ("order", "value", "output", "error"):
            inputs, outputs = matching(name, self.inputs), matching(name, self.outputs)
            if len(inputs) > 1:
                raise InputError(
                    f"{name!r} could be {' or '.join(inputs)}: write it in the right case"
                )
            is_alias = name in ("n", "k") and name not in (*self.inputs, *self.outputs)
            if inputs and not (is_alias or (name in self.outputs and name not in inputs)):
                return replace(column, role="input", name=inputs[0])
            if len(outputs) == 1 and not is_alias:
                return replace(column, role="value", output=outputs[0])
        for role, pattern in _NAMES.items():
            if re.fullmatch(pattern, word):
                return replace(column, role=role, kind=_kind(word))
        stem, _, end = name.rpartition("_")
        if end.isascii() and end.isdigit() and len(outputs := matching(stem, self.outputs)) == 1:
            return replace(column, role="value", output=outputs[0], order=int(end[:6]))
        if match := _WITH_ORDER.fullmatch(word.translate(SMALL_DIGITS)):
            return replace(column, role="value", order=int(match[2]), kind=_kind(word))
        if word.startswith("order_") and (inputs := matching(name[6:], self.inputs)):
            return replace(column, role="order", name=inputs[0])
        if match := _ERROR_OF.fullmatch(name):
            owner = match[1] or match[2]
            if owner.isdigit() or self._named(Column(owner), owner).role == "value":
                return replace(column, role="error", name=owner)
        return column

    def is_like_a_unit(self, text: str) -> bool:
        """In prose: one of the model's, perhaps with another prefix; or a temperature's."""
        known = _symbols(" ".join(self.units.values())) | {"C", "F", "deg", "bar", "atm"}
        stems = {x[1:] if len(x) > 2 and x[0] in "kMG" else x for x in known} | known
        return any(x in stems or x[1:] in stems for x in _symbols(text)) and len(text.split()) < 3

    def doubt_about_unit(self, column: Column, of: Column | None = None) -> str:
        """Raises if the unit is known to change the meaning. An error column is `of` another."""
        unit, where = column.unit, repr(column.title)
        if unit.lower() in _NO_UNIT or column.role not in ("input", "order", "value", "error"):
            return ""
        if of:
            if column.fraction or unit == of.unit:
                return ""
            raise InputError(
                f"{where}: an error is in the unit of its value, or in %, not in {unit}"
            )
        own = self.units.get(column.name or column.output or "", "")
        if _same(unit, own):
            return ""
        if _FACTOR.search(unit):
            raise InputError(f"{where}: {unit} is a factor: multiply it in")
        if re.search(r"=|\b(log|ln)", unit):
            raise InputError(f"{where}: {unit} is no unit, and is not understood")
        if column.role == "value":  # a derivative's unit is made of an output's and an input's
            outputs = [column.output] if column.output else self.outputs
            known = _symbols(" ".join(self.units.values())) | {"n", "k"}
            if _symbols(unit) <= known:
                return ""
            own = (
                ", ".join(dict.fromkeys(self.units[x] for x in outputs))
                if set(outputs) <= set(self.units)
                else ""
            )
        if own:
            raise InputError(f"{where} is in {unit}, but the model has {own}: convert it")
        return f"{column.bare_title} in {unit}"


def _kind(word: str) -> Kind:
    return "coefficient" if word.startswith("coef") else "derivative" if "deriv" in word else ""


def _symbols(unit: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", unit.translate(SMALL_DIGITS)))


def _same(a: str, b: str) -> bool:
    first, second = (re.sub(r"[\s^*{}]", "", x.translate(SMALL_DIGITS)) for x in (a, b))
    return first == second
