"""Read some of a scan file's coefficients, without its model."""

import csv
import difflib
import math
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.errors import InputError
from verifad.scan.grid import DIGITS_COLUMN

_DEFAULT_COLUMNS = 4
_PARTS = re.compile(r"(.*?\d\.?)([+-][^j]*)j")


@dataclass
class Column:
    values: Array
    """Complex, and NaN where the point failed."""
    exponent: int
    """The values are in units of this power of 10."""


@dataclass
class Rows:
    inputs: dict[str, Array]
    columns: dict[str, Column]
    failed: Array
    digits: Array | None
    """Each row's fewest right ones; None for a file of version 1."""


def read(path: Path, wanted: Sequence[str], at: Mapping[str, float]) -> Rows:
    """Of the rows at which the inputs in `at` have these values."""
    try:
        with path.open(newline="", encoding=_encoding(path), errors="replace") as file:
            lines = csv.reader(line for line in file if line.endswith(("\n", "\r")) or _ends(line))
            return _Reader(next(lines, []), wanted, at).of(lines)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        return "utf-16" if file.read(2) in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"


def _ends(line: str) -> bool:
    """A scan that is running, or was stopped, may have written only part of its last row."""
    return bool(re.search(r",v\d+-\w+(-\w+)?$", line))


class _Reader:
    def __init__(self, header: list[str], wanted: Sequence[str], at: Mapping[str, float]) -> None:
        if "status" not in header or header[-1] != "scan":
            raise InputError(
                "this is no file of `verifad scan`: it lacks the columns status and scan"
            )
        self._header, self._status, self._at = header, header.index("status"), at
        self._inputs = header[: self._status]
        self._known = [x for x in header[self._status + 1 :] if re.fullmatch(r".*_\d+", x)]
        self._names = list(dict.fromkeys(wanted)) or self._known[:_DEFAULT_COLUMNS]
        for name in self._names:
            if name not in self._known:
                close = difflib.get_close_matches(name, self._known, 3, 0)
                raise InputError(
                    f"there is no coefficient {name!r}; it has {', '.join(close)}, ..."
                )
        if unknown := [name for name in at if name not in self._inputs]:
            raise InputError(f"no input {unknown[0]!r}; the inputs are: {', '.join(self._inputs)}")

    def of(self, lines: Iterator[list[str]]) -> Rows:
        places = [self._header.index(name) for name in self._names]
        is_counted, numbers = self._header[-2] == DIGITS_COLUMN, array("d")
        width = len(self._inputs) + 2 + 4 * len(places)
        for number, cells in enumerate(lines, 2):
            if not "".join(cells).strip():
                continue
            if len(cells) != len(self._header):
                raise InputError(f"line {number} has {len(cells)} cells, not {len(self._header)}")
            try:
                numbers.extend(self._numbers(cells, places, is_counted))
            except (ValueError, ArithmeticError):
                raise InputError(f"line {number} has a cell that is not a real number") from None
            limits.enforce(
                "the number of points to plot", len(numbers) // width, limits.PLOT_POINTS
            )
        if not numbers:
            raise InputError("no row is at the inputs in --at" if self._at else "there are no rows")
        table = np.frombuffer(numbers).reshape(-1, width).T
        inputs, (failed, digits), parts = np.split(table, [self._status, self._status + 2])
        columns = map(_scaled, parts.reshape(len(places), 2, 2, -1))
        return Rows(
            dict(zip(self._inputs, inputs, strict=True)),
            dict(zip(self._names, columns, strict=True)),
            failed > 0,
            digits if is_counted else None,
        )

    def _numbers(self, cells: list[str], places: list[int], is_counted: bool) -> list[float]:
        """The inputs, whether it failed, the digits, and each part's mantissa and exponent."""
        inputs = [float(Decimal(cell)) for cell in cells[: self._status]]
        if not all(map(math.isfinite, inputs)):
            raise ValueError
        for name, value in self._at.items():
            if not math.isclose(inputs[self._inputs.index(name)], value, rel_tol=1e-14):
                return []
        if cells[self._status] != "ok":
            return [*inputs, 1, math.nan, *[math.nan, -math.inf] * 2 * len(places)]
        numbers = [*inputs, 0, float(cells[-2]) if is_counted else math.nan]
        for place in places:
            parts = _PARTS.fullmatch(cells[place])
            for part in map(Decimal, parts.groups() if parts else (cells[place], "0")):
                if not part.is_finite():
                    raise ValueError
                exponent = part.adjusted()
                numbers += [float(part.scaleb(-exponent)), exponent if part else -math.inf]
        return numbers


def _scaled(parts: Array) -> Column:
    """From (real or imaginary, mantissa or exponent, row). Floats have too little range."""
    mantissas, exponents = parts.swapaxes(0, 1)
    top = exponents.max()
    shift = int(top) if 250 < abs(top) < math.inf else 0
    real, imag = mantissas * 10.0 ** (exponents - shift)
    return Column(real + 1j * imag, shift)
