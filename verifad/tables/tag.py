"""The cell `scan` that ends each row of a scan file, and says what the row's numbers are.

It holds the format's version, digests of the settings and of the model, and a description:

    v3-30ce9af21713-279732277184:wrt(mu):in(T[MeV]:mu=0[MeV]):out(omega[MeV^4])

Files of earlier releases have no description. Names are percent-encoded, so that the cell is ASCII
and holds nothing that a table could take for a separator, a quote, a comment or a decimal mark.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from urllib.parse import quote, unquote

COLUMN = "scan"
TAG = re.compile(
    r"v(?P<version>\d{1,3})-[0-9a-f]{12}(?:-[0-9a-f]{12})?(?P<description>:[^\s\",;|&]*)?"
)
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
EXPONENTS = "0123456789-"
_LONGEST = 500  # characters; every row repeats them
_DESCRIPTION = re.compile(
    r"(?::preset\(([^()]*)\))?:wrt\(([^()]+)\):in\(([^()]*)\):out\(([^()]*)\)"
)
_ITEM = re.compile(r"([^:=\[\]]+)(?:=([^:\[\]]+))?(?:\[([^:\[\]]+)\])?")


@dataclass(frozen=True)
class Description:
    """What is not known is empty. Numbers are exact, as text."""

    wrt: Mapping[str, str] = field(default_factory=dict)
    """The weight of each input in the direction of the derivatives."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The value of each, which is empty if the scan varies it."""
    outputs: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    preset: str = ""
    names: Mapping[str, str] = field(default_factory=dict)
    """What a plot calls an output that has no name of its own: the name of its function."""

    def text(self) -> str:
        """What is too long for a cell leaves out the outputs, and then everything."""
        texts = (self._in_full(), replace(self, outputs=())._in_full())
        return next((text for text in texts if len(text) <= _LONGEST), "")

    def _in_full(self) -> str:
        preset = f":preset({_encoded(self.preset)})" if self.preset else ""
        wrt = (_item(name, "" if weight == "1" else weight) for name, weight in self.wrt.items())
        inputs = (_item(name, x, self.units.get(name, "")) for name, x in self.inputs.items())
        outputs = (_item(x, self.names.get(x, ""), self.units.get(x, "")) for x in self.outputs)
        return f"{preset}:wrt({':'.join(wrt)}):in({':'.join(inputs)}):out({':'.join(outputs)})"


@lru_cache(maxsize=64)
def described(cell: str) -> Description | None:
    """None unless the cell is a tag with a whole description."""
    tag = TAG.fullmatch(cell)
    if not (parts := tag and _DESCRIPTION.fullmatch(tag["description"] or "")):
        return None
    wrt, inputs, outputs = (
        [tuple(map(unquote, item)) for item in _ITEM.findall(part)] for part in parts.groups()[1:]
    )
    return Description(
        {name: weight or "1" for name, weight, _ in wrt},
        {name: value for name, value, _ in inputs},
        tuple(name for name, _, _ in outputs),
        {name: unit for name, _, unit in inputs + outputs if unit},
        unquote(parts[1] or ""),
        {output: name for output, name, _ in outputs if name},
    )


def is_cut_from(cell: str, whole: str) -> bool:
    """Whether it is the start of such a tag. The model's digest can differ from row to row."""
    settings = "-".join(whole.split("-")[:2])
    return len(cell) < len(whole) and settings.startswith(cell[: len(settings)])


def wrt_text(weights: Mapping[str, str]) -> str:
    """As `--wrt` takes it."""
    if list(weights.values()) == ["1"]:
        return next(iter(weights))
    return ",".join(f"{name}={weight}" for name, weight in weights.items())


def _item(name: str, value: str, unit: str = "") -> str:
    lowered = str.maketrans(SUPERSCRIPTS, EXPONENTS)
    unit = re.sub(f"[{SUPERSCRIPTS}]+", lambda power: "^" + power[0].translate(lowered), unit)
    text = f"{_encoded(name)}={_encoded(value)}" if value else _encoded(name)
    return f"{text}[{_encoded(unit)}]" if unit else text


def _encoded(text: str) -> str:
    return quote(text, safe="/^", errors="replace").replace(".", "%2E")
