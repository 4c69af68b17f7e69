"""The numbers in a table's cells, exactly, with the digits and the error that they are given."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from verifad import limits
from verifad.arithmetic.exact import ComplexFraction, Exact, exact
from verifad.errors import InputError

# Fortran writes 1.0D-03, and 1.0-100 when the exponent needs three digits. Mathematica writes
# 1.5`20.*^-3. A paper writes 1.333(2)e-5.
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<body>[.,]?\d[\d.,]*)(?:``?[\d.]*)?(?:\((?P<error>\d[\d.,]*)\))?"
    r"(?:(?:[edq]|\*\^)(?P<exponent>[+-]?\d+)|(?P<long>[+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
_RATIO = re.compile(r"[+-]?\d+ ?/ ?\d+", re.ASCII)
_COMPLEX = re.compile(r"\(?(.*?[\d.`]) ?([+-]) ?([\d.][^ ]*?)[ *]?(?:[ijI]|im)\)?")
_WITH_ERROR = re.compile(r"\(([^()±]+)±([^()±]+)\)([eE][+-]?\d+)?|([^±]+)±([^±]+)")
_NOT_FINITE = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#\w+)|n/?a|<na>|none|null|indeterminate|complexinfinity"
    r"|\*+|#[\w/ÄÖÜ]+[!?]?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Number:
    value: Exact
    digits: int = 0
    place: Fraction = Fraction(0)
    """What 1 in its last digit is worth; 0 if it claims to be exact."""
    error: Fraction | None = None


def is_not_finite(text: str) -> bool:
    return bool(_NOT_FINITE.fullmatch(text.partition("±")[0].strip()))


def is_number(text: str) -> bool:
    """Whether it starts as one does."""
    return bool(re.match(r"[(\s]*[+-]?[.,]?\d", text)) or is_not_finite(text)


def is_one_number(text: str) -> bool:
    """With either decimal mark. A comma at its end is more likely a separator."""
    if is_not_finite(text):
        return True
    try:
        return not text.endswith(",") and any(number(text, mark) for mark in ".,")
    except InputError:  # It is past a limit, which its reader will say.
        return True


def not_a_number(text: str) -> str:
    """What a cell is instead, for a message."""
    return f"{text[:40]!r}, not a number" if text else "empty"


def _grouped(body: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+", body))


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """One mark holds for the whole table. 1,234 settles nothing, as its comma may group digits."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, text in cells:
        if (match := _NUMBER.search(text)) and (marks := re.findall(r"[.,]", match["body"])):
            mark = marks[-1]
            if marks.count(mark) > 1:
                sure.setdefault(",."[mark == ","], (line, text))
            else:
                doubtful = _grouped(match["body"], mark) and not (
                    match["exponent"] or match["long"]
                )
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


def number(text: str, mark: str) -> Number | None:
    """None if it is no number. `mark` is the decimal one."""
    if both := _WITH_ERROR.fullmatch(text):
        parts = [(both[i] or both[i + 3]).strip() + (both[3] or "") for i in (1, 2)]
        value, error = number(parts[0], mark), _real(parts[1].rstrip(" %"), mark)
        if not (value and error) or error.value.real < 0 or value.error is not None:
            return None
        scale = size_of(value.value) / 100 if parts[1].endswith("%") else 1
        return replace(value, error=error.value.real * scale)
    if both := _COMPLEX.fullmatch(text):
        real, imag = _real(both[1], mark), _real(both[2] + both[3], mark)
        if not (real and imag) or (real.error, imag.error) != (None, None):
            return None
        joined = ComplexFraction(real.value.real, imag.value.real)
        return Number(joined, max(real.digits, imag.digits), max(real.place, imag.place))
    return _real(text, mark)


def size_of(value: Exact) -> Fraction:
    return max(abs(value.real), abs(Fraction(value.imag)))


def _real(text: str, mark: str) -> Number | None:
    if _RATIO.fullmatch(text):
        return Number(exact(text.replace(" ", "")))
    if not (match := _NUMBER.fullmatch(text)) or (match["long"] and mark not in match["body"]):
        return None
    whole, _, decimals = match["body"].partition(mark)
    separator = ",."[mark == ","]
    whole = whole.replace(separator, "") if _grouped(whole, separator) else whole
    if not (whole + decimals).isdigit():
        return None
    digits, exponent = len((whole + decimals).lstrip("0")), match["exponent"] or match["long"] or 0
    limits.enforce("the number of digits", digits, limits.DIGITS // 2)
    value = exact(f"{match['sign']}{whole}.{decimals}e{exponent}")
    place = exact(f"1e{exponent}").real / 10 ** len(decimals)
    if error := match["error"]:  # 12.3(1.5) has its error in the number's own units
        unit = place * 10 ** len(decimals) if mark in error else place
        return Number(value, digits, place, exact(error.replace(mark, ".")).real * unit)
    # 0, 0.0, 0.00e+00 and Mathematica's 2. are how programs print numbers that they take as exact.
    is_bare_zero = not digits and (len(decimals) < 2 or exponent)
    is_exact = is_bare_zero or match["body"].endswith(mark)
    return Number(value, digits, Fraction(0) if is_exact else place)
