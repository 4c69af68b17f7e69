"""Turn a table's cells into exact numbers, or say which line is ambiguous and why."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from verifad import limits
from verifad.arithmetic.exact import exact
from verifad.audit.table import RawTable
from verifad.errors import InputError

_OWN = ("order", "value", "output", "error")
# Fortran writes 1.0D-03, and 1.0-100 when the exponent needs three digits.
_NUMBER = re.compile(
    r"([+-]?)([\d.,]*\d[\d.,]*)(?:(?:[edq]|\*\^)([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII
)


@dataclass(frozen=True)
class Entry:
    line: int
    at: dict[str, Fraction]
    output: str
    order: int
    value: Fraction
    text: str
    digits: int
    """How many the value is written with."""
    error: Fraction | None


def _match(name: str, known: Sequence[str]) -> list[str]:
    return [name] if name in known else [other for other in known if other.lower() == name.lower()]


def _columns(table: RawTable, inputs: Sequence[str], ignored: Sequence[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, column in enumerate(table.columns):
        if not column or _match(column, ignored):
            continue
        found = _match(column, [*_OWN, *inputs])
        where = f"line {table.header_line}: column {column!r}"
        if not found and not any(_NUMBER.search(cells[place]) for _, cells in table.rows):
            continue  # remarks
        if not found:
            raise InputError(
                f"{where} is neither an input ({', '.join(inputs)}) nor {', '.join(_OWN)}; rename "
                f"it, or pass --ignore {column!r}"
            )
        if len(found) > 1:
            raise InputError(f"{where} could be {' or '.join(found)}: write it in the right case")
        if places.setdefault(found[0], place) != place:
            raise InputError(f"{where} appears twice")
    if not {"order", "value"} <= set(places):
        raise InputError("the columns order and value cannot be ignored")
    return places


def input_columns(table: RawTable, inputs: Sequence[str], ignored: Sequence[str]) -> list[str]:
    return [name for name in _columns(table, inputs, ignored) if name not in _OWN]


def _grouped(body: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+", body))


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """One mark holds for the whole table. 1,234 settles nothing, as its comma may group digits."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, text in cells:
        if (match := _NUMBER.fullmatch(text)) and (marks := re.findall(r"[.,]", match[2])):
            mark = marks[-1]
            if marks.count(mark) > 1:
                sure.setdefault(",."[mark == ","], (line, text))
            else:
                doubtful = _grouped(match[2], mark) and not (match[3] or match[4])
                (unsure if doubtful else sure).setdefault(mark, (line, text))
    if len(sure) == 1 and not ({".", ","} - set(sure)) & set(unsure):
        return next(iter(sure))
    both = unsure | sure
    if len(both) == 2:
        (a, first), (b, second) = both["."], both[","]
        raise InputError(
            f"line {a} has {first} but line {b} has {second}: use one decimal mark, and no "
            "thousands separators"
        )
    if "," in both and delimiter != ";":
        line, text = both[","]
        raise InputError(
            f"line {line}: the comma in {text} may mark decimals or thousands; write a point, or "
            "no separator"
        )
    return "," if "," in both else "."


def _number(line: int, column: str, text: str, mark: str) -> tuple[Fraction, int]:
    """The value, and its count of digits."""
    match = _NUMBER.fullmatch(text)
    if match:
        whole, _, decimals = match[2].partition(mark)
        separator = ",."[mark == ","]
        whole = whole.replace(separator, "") if _grouped(whole, separator) else whole
        if (whole + decimals).isdigit() and not (match[4] and mark not in match[2]):
            digits = len((whole + decimals).lstrip("0"))
            try:
                limits.enforce("the number of digits", digits, limits.DIGITS // 2)
                return exact(
                    f"{match[1]}{whole}.{decimals}e{match[3] or match[4] or 0}"
                ).real, digits
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
    raise InputError(
        f"line {line}: {column} is {repr(text[:40]) + ', not a number' if text else 'empty'}"
    )


def entries(
    table: RawTable,
    inputs: Sequence[str],
    outputs: Sequence[str],
    output: str,
    ignored: Sequence[str],
) -> list[Entry]:
    """`output` serves where the table names none."""
    places = _columns(table, inputs, ignored)
    numeric = [name for name in places if name != "output"]
    rows = [
        (line, [cell.replace("\N{MINUS SIGN}", "-") for cell in cells])
        for line, cells in table.rows
    ]
    mark = _decimal_mark(
        [(line, cells[places[name]]) for line, cells in rows for name in numeric], table.delimiter
    )
    result = []
    for line, cells in rows:
        texts = {name: cells[place] for name, place in places.items()}
        numbers = {
            name: _number(line, name, texts[name], mark)
            for name in numeric
            if texts[name] or name != "error"
        }
        order, error = numbers["order"][0], numbers["error"][0] if "error" in numbers else None
        if order.denominator != 1 or not 0 <= order <= limits.ORDER:
            raise InputError(
                f"line {line}: the order must be a whole number from 0 to {limits.ORDER}, not "
                f"{texts['order']}"
            )
        if error is not None and error < 0:
            raise InputError(f"line {line}: the error must not be negative")
        named = _match(texts.get("output", output), outputs)
        if len(named) != 1:
            raise InputError(
                f"line {line}: the output {texts.get('output', output)!r} is not one of "
                f"{', '.join(outputs)}"
            )
        at = {name: numbers[name][0] for name in places if name not in _OWN}
        result.append(
            Entry(
                line,
                at,
                named[0],
                int(order),
                numbers["value"][0],
                texts["value"],
                numbers["value"][1],
                error,
            )
        )
    return result
