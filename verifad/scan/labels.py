"""What a plot says about its numbers, in matplotlib's mathtext.

A user's name enters a formula only if it is a plain symbol. Anything else stays text between the
formulas, with its dollar signs escaped.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from verifad.arithmetic.exact import exact
from verifad.errors import InputError
from verifad.scan import units
from verifad.scan.reading import Column
from verifad.scan.roles import Coefficient
from verifad.style import GREEK, printable
from verifad.tables.tag import Description

_NAMED = {name: "\\" + name for name in (*GREEK, "hbar")}
_NAMED |= {letter: "\\" + name for name, letter in GREEK.items()}
_SYMBOL = re.compile(rf"({'|'.join(_NAMED)}|[A-Za-z])(?:_([A-Za-z0-9]*)|([0-9]*))")
_ALONG = r"\partial_{\mathbf{v}}"  # the derivative along a direction
_LONGEST_RATIO = 7  # characters, as in -11/300


class Math(str):
    """A piece of a formula, unlike text."""


Pieces = list[str]


class Label(NamedTuple):
    quantity: str
    unit: str = ""
    """In its brackets."""


def written(pieces: Pieces) -> str:
    text, is_math = "", False
    for piece in filter(None, pieces):
        if isinstance(piece, Math) != is_math:
            # After a backslash, the dollar sign would count as text.
            text += " $" if text.endswith("\\") else "$"
            is_math = not is_math
        elif is_math:
            text += " "
        text += piece if is_math else printable(piece).replace("$", r"\$")
    return text + "$" if is_math else text


def symbol(name: str) -> str:
    r"""A letter or a Greek name, perhaps with an index, as a formula; any other name as text.

    >>> [str(symbol(name)) for name in ("mu", "sigma_q", "z1", "v_liquid", "rate")]
    ['\\mu', '\\sigma_{q}', 'z_{1}', 'v_{\\mathrm{liquid}}', 'rate']
    """
    if not (match := _SYMBOL.fullmatch(name)):
        return name
    letter, index = _NAMED.get(match[1], match[1]), match[2] or match[3]
    if not index:
        return Math(letter)
    if index in _NAMED:
        index = _NAMED[index]
    elif len(index) > 1:
        index = rf"\mathrm{{{index}}}"
    return Math(f"{letter}_{{{index}}}")


def of_input(name: str, description: Description) -> Label:
    return Label(written([symbol(name)]), _bracketed(units.shown(description.units.get(name, ""))))


def of_column(
    name: str, column: Column, description: Description, part: str = "", frame: str = "{}"
) -> Label:
    """The `part` is Re or Im, and the `frame` stands around the quantity, as in |{}|."""
    pieces, unit = [name], ""
    if column.coefficient:
        pieces = _coefficient(column.coefficient, description)
        unit = _unit(column.coefficient, description)
    before, _, after = frame.partition("{}")
    pieces = [before, part and f"{part} ", *pieces, after]
    if column.exponent:
        pieces += [" / ", Math(f"10^{{{column.exponent}}}")]
    return Label(written(pieces), _bracketed(unit))


def _coefficient(coefficient: Coefficient, description: Description) -> Pieces:
    (output, order), wrt = coefficient, description.wrt
    name = f"output {output}" if output.isdigit() else description.names.get(output, output)
    if order == 0:
        return [symbol(name)]
    pieces: Pieces = [f"(1/{order}!) "] if order > 1 else []
    power = f"^{{{order}}}" if order > 1 else ""
    if not wrt:
        return [*pieces, *_factor(name), Math(f"{{}}^{{({order})}}")]
    if _is_direction(wrt):
        return [*pieces, Math(_ALONG + power), *_factor(name)]
    by = _factor(next(iter(wrt)))
    if isinstance(by[-1], Math):
        by = [Math(by[-1] + power)]
    elif power:
        by.append(Math("{}" + power))
    return [*pieces, Math(r"\partial" + power), *_factor(name), Math(r"/\partial"), *by]


def _factor(name: str) -> Pieces:
    """In brackets unless it is a symbol, so that it is clear where it ends."""
    own = symbol(name)
    return [own] if isinstance(own, Math) or len(name) == 1 else [f"({name})"]


def _is_direction(wrt: Mapping[str, str]) -> bool:
    return bool(wrt) and list(wrt.values()) != ["1"]


def _unit(coefficient: Coefficient, description: Description) -> str:
    """Known only if the output has one, and all the inputs of the direction have the same."""
    output = description.units.get(coefficient.output, "")
    if coefficient.order == 0:
        return units.shown(output)
    inputs = {description.units.get(name, "") for name in description.wrt}
    if not output or len(inputs) != 1 or "" in inputs:
        return ""
    unit = units.per(output, inputs.pop(), coefficient.order)
    return "dimensionless" if unit == "1" else unit  # A reader would take [1] for a citation.


def _bracketed(unit: str) -> str:
    return written([f"[{unit}]"]) if unit else ""


def settings(fixed: Mapping[str, float], description: Description) -> list[str]:
    """For the title: the inputs that do not vary, the preset, and a direction."""
    values = {name: _number(text) for name, text in description.inputs.items() if text}
    values |= {name: f"{value:.10g}" for name, value in fixed.items()}
    items = []
    for name, value in values.items():
        unit = units.shown(description.units.get(name, ""))
        items.append([symbol(name), f" = {_with_minus(value)}", unit and f" {unit}"])
    if description.preset:
        items.append([f"preset {description.preset}"])
    if _is_direction(description.wrt):
        items.append([Math(_ALONG), " = ", *_direction(description.wrt)])
    return list(map(written, items))


def _direction(wrt: Mapping[str, str]) -> Pieces:
    pieces: Pieces = []
    for name, weight in wrt.items():
        size = _number(weight.removeprefix("-"))
        if weight.startswith("-"):
            pieces.append(" − " if pieces else "−")
        elif pieces:
            pieces.append(" + ")
        pieces += ["" if size == "1" else f"{size} ", Math(r"\partial/\partial"), *_factor(name)]
    return pieces


def _number(text: str) -> str:
    """An exact number can have many digits."""
    if len(text) <= _LONGEST_RATIO:
        return text
    try:
        value = complex(exact(text))
    except (InputError, OverflowError):
        return text
    return f"{value if value.imag else value.real:.10g}"


def _with_minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")
