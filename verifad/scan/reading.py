"""Read some of a scan file's coefficients, without its model."""

import math
import re
import warnings
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path

import numpy as np

from verifad import limits
from verifad.arithmetic import Array
from verifad.arithmetic.exact import exact
from verifad.errors import InputError, PrecisionWarning
from verifad.scan.grid import DIGITS_COLUMN, STATUS_COLUMN
from verifad.scan.roles import Coefficient, Roles
from verifad.scan.sheet import Sheet
from verifad.scan.vanishing import is_rounding
from verifad.tables import tag
from verifad.tables.cells import not_a_number
from verifad.tables.text import opened

_DEFAULT_COLUMNS = 4
_SAMPLE_ROWS = 20
_SAME_INPUT = 1e-14  # relative; other programs keep 15 digits
_FLOAT_DECADES = 270  # Past them, an axis with its margins would leave the floats.
_PARTS = re.compile(r"\(?(.*?\d\.?)([+-][^ij]*)[ij]\)?")
_IMAGINARY = re.compile(r"([+-]?[\d.,]+(?:[eE][+-]?\d+)?)[ij]")
_MISSING = ("", "nan", "na", "n/a", "<na>", "#n/a", "null", "none")


@dataclass(frozen=True)
class Choice:
    """What the options of `plot` ask for."""

    columns: Sequence[str] = ()
    at: Mapping[str, float] = field(default_factory=dict)
    against: Sequence[str] = ()
    wrt: Mapping[str, str] = field(default_factory=dict)


@dataclass
class Column:
    values: Array
    """Complex, and NaN where there is none."""
    exponent: int
    """The values are in units of this power of 10."""
    has_underflow: bool
    """Whether some of its zeros stand for values that are too small beside the largest."""
    coefficient: Coefficient | None
    """None if the file does not show that the column is one."""


@dataclass
class Rows:
    inputs: dict[str, Array]
    columns: dict[str, Column]
    failed: Array
    digits: Array | None
    """Each row's fewest right ones; None if the file has no such column."""
    description: tag.Description
    """As far as all rows have it. Its `inputs` are empty if they have none."""
    is_version_1: bool


def read(path: Path, choice: Choice) -> Rows:
    try:
        with opened(path) as file:
            places = _Reader(Sheet(file), choice).places()
        with opened(path) as file:
            return _Reader(Sheet(file), choice).rows(places)
    except InputError as error:
        if not path.is_file():  # Then the message names the path already.
            raise
        raise InputError(f"{path}: {error}") from None


class _Reader:
    """It makes one pass over the rows."""

    def __init__(self, sheet: Sheet, choice: Choice) -> None:
        self._sheet, self._choice = sheet, choice
        self._status, self._digits, self._tag = map(
            sheet.place, (STATUS_COLUMN, DIGITS_COLUMN, tag.COLUMN)
        )
        lines = self._whole_rows()
        if not (sample := list(islice(lines, _SAMPLE_ROWS))):
            raise InputError("there are no rows")
        self._lines = chain(sample, lines)
        self.roles = Roles(sheet, [cells for _, cells in sample])
        self._places = {own: place for place, own in self.roles.coefficients.items()}
        self._inputs = self._chosen_inputs()
        self._tags: dict[str, int] = {}
        """The first line with each."""
        self._overruled: tuple[int, str] | None = None

    def _chosen_inputs(self) -> dict[str, int]:
        roles, choice = self.roles, self._choice
        inputs = roles.inputs | {name: roles.place_of(name, "column") for name in choice.against}
        for name in choice.at.keys() - inputs.keys():
            if (place := self._sheet.place(name)) is None:
                raise InputError(f"no input {name!r}; the inputs are: {', '.join(inputs)}")
            inputs[name] = place
        return inputs

    def _whole_rows(self) -> Iterator[tuple[int, list[str]]]:
        """A scan that is running, or was stopped, may have written only part of its last row."""
        earlier = ""
        for row in self._sheet.rows():
            if not row.is_ended and self._sheet.is_short(row):
                return
            cells = self._sheet.fitted(row)
            if self._tag is not None:
                if not row.is_ended and tag.is_cut_from(cells[self._tag], earlier):
                    cells[self._tag] = earlier
                earlier = cells[self._tag]
            yield row.line, cells

    def _chosen_rows(self) -> Iterator[tuple[int, list[str], list[float]]]:
        """Those at the inputs in `--at`, each with its inputs."""
        for line, cells in self._lines:
            at = {name: self._input(line, cells, name) for name in self._inputs}
            wanted = self._choice.at.items()
            if all(math.isclose(at[name], value, rel_tol=_SAME_INPUT) for name, value in wanted):
                yield line, cells, list(at.values())

    def _input(self, line: int, cells: list[str], name: str) -> float:
        place, choice = self._inputs[name], self._choice
        try:
            return float(self._decimal(line, cells[place], place))
        except InputError as error:
            if self.roles.description or name in (*choice.against, *choice.at):
                raise
            if choice.against:  # It only looked like an input.
                return math.nan
            raise InputError(f"{error}; if it is no input, name the axes with --against") from None

    def _decimal(self, line: int, cell: str, place: int, is_part: bool = False) -> Decimal:
        """pandas leaves points in the parts of a complex number, whatever the file's mark is."""
        text = cell.replace(",", ".") if is_part else self._sheet.with_point(line, cell)
        try:
            if (number := Decimal(text)).is_finite():
                return number
        except ArithmeticError:
            pass
        what = "complex, not a real number" if _PARTS.fullmatch(cell) else not_a_number(cell)
        raise InputError(f"line {line}: {self._sheet.names[place]} is {what}")

    def places(self) -> list[int]:
        """Of the columns asked for, or else of the first few coefficients that do not vanish."""
        asked = [self.roles.place_of(name, "coefficient") for name in self._choice.columns]
        if not (places := asked or list(self.roles.coefficients)):
            raise InputError("no column has the name of a coefficient, such as omega_2")
        most = len(asked) or _DEFAULT_COLUMNS
        found, rounded = self._telling(places, most)
        chosen = asked or found or places[:most]
        if names := [self._sheet.names[x] for x in chosen if x in rounded and x not in found]:
            warnings.warn(
                f"{', '.join(names)} cannot be told from 0 in any row: the plot may show only "
                "rounding errors",
                PrecisionWarning,
                stacklevel=1,
            )
        return chosen

    def _telling(self, places: list[int], most: int) -> tuple[list[int], set[int]]:
        """The first few that some row shows not to be 0; and those with rounding errors for a 0."""
        undecided, found, rounded = places, list[int](), set[int]()
        for line, cells, _ in self._chosen_rows():
            if self._has_failed(cells):
                continue
            nonzero = [place for place in undecided if _size(cells[place]) > -math.inf]
            rounding = {place for place in nonzero if self._is_rounding(line, cells, place)}
            rounded |= rounding
            if more := set(nonzero) - rounding:
                found = [place for place in places if place in more or place in found][:most]
                last = places.index(found[-1]) if len(found) == most else len(places)
                if not (undecided := [place for place in places[:last] if place not in found]):
                    break
        return found, rounded

    def _is_rounding(self, line: int, cells: list[str], place: int) -> bool:
        if not (own := self.roles.coefficients.get(place)):
            return False

        def size(order: int) -> float:
            beside = self._places.get(own._replace(order=order))
            return math.nan if beside is None else _size(cells[beside])

        digits = self._right_digits(line, cells)
        return is_rounding(size, own.order, 0 if math.isnan(digits) else digits)

    def _has_failed(self, cells: list[str]) -> bool:
        """Without a status, it shows in that all coefficients are missing."""
        if self._status is not None and cells[self._status]:
            return cells[self._status].lower() != "ok"
        places = self.roles.coefficients
        return bool(places) and all(cells[place].lower() in _MISSING for place in places)

    def _right_digits(self, line: int, cells: list[str]) -> float:
        if self._digits is None or cells[self._digits].lower() in _MISSING:
            return math.nan
        return float(self._decimal(line, cells[self._digits], self._digits))

    def rows(self, places: list[int]) -> Rows:
        places, numbers, count = list(dict.fromkeys(places)), array("d"), 0
        for count, (line, cells, inputs) in enumerate(self._chosen_rows(), 1):
            limits.enforce("the number of points to plot", count, limits.PLOT_POINTS)
            numbers.extend(inputs + self._numbers(line, cells, places))
            self._tags.setdefault("" if self._tag is None else cells[self._tag], line)
        if not count:
            raise InputError("no row is at the inputs in --at")
        self._sheet.decimal_mark()
        if self._overruled:
            line, status = self._overruled
            message = f"line {line} has numbers, but counts as failed: its status is {status!r}"
            warnings.warn(message, stacklevel=1)
        table, split = np.frombuffer(numbers).reshape(count, -1).T, len(self._inputs)
        at, (failed, digits), parts = np.split(table, [split, split + 2])
        description = self._description()
        return Rows(
            {x: own for x, own in zip(self._inputs, at, strict=True) if np.isfinite(own).all()},
            {
                self._sheet.names[place]: Column(*_scaled(own), self._known(place, description))
                for place, own in zip(places, parts.reshape(len(places), 2, 2, -1), strict=True)
            },
            failed > 0,
            None if self._digits is None else digits,
            description,
            any(cell.startswith("v1-") for cell in self._tags),
        )

    def _numbers(self, line: int, cells: list[str], places: list[int]) -> list[float]:
        """Whether it failed, the digits, and each part's mantissa and exponent."""
        given = [place for place in places if cells[place].lower() not in _MISSING]
        is_failed = self._has_failed(cells)
        if is_failed and self._status is not None and self.roles.coefficients.keys() & given:
            self._overruled = self._overruled or (line, cells[self._status])
        numbers = [float(is_failed), math.nan if is_failed else self._right_digits(line, cells)]
        for place in places:
            if is_failed or place not in given:
                numbers += [math.nan, -math.inf] * 2
                continue
            real, imaginary = _parts(cells[place])
            for text in (real, imaginary):
                part = self._decimal(line, text, place, is_part=real != cells[place])
                exponent = part.adjusted()
                numbers += [float(part.scaleb(-exponent)), exponent if part else -math.inf]
        return numbers

    def _description(self) -> tag.Description:
        """Rows of several scans may have been joined, but they must hold the same quantities."""
        found = [(line, tag.described(cell)) for cell, line in self._tags.items()]
        known = [(line, self._beyond_the_columns(own)) for line, own in found if own]
        for line, own in known:
            first, common = known[0]
            for option, a, b in (
                ("--wrt", own.wrt, common.wrt),
                ("--preset", own.preset, common.preset),
                ("--at", own.inputs, common.inputs),
                ("units", own.units, common.units),
            ):
                if a != b:
                    raise InputError(f"lines {first} and {line} are of scans with other {option}")
            if self._choice.wrt and _weights(self._choice.wrt) != _weights(own.wrt):
                raise InputError(f"the scan was made with --wrt {tag.wrt_text(own.wrt)}")
        return known[0][1] if len(known) == len(found) else tag.Description(self._choice.wrt)

    def _beyond_the_columns(self, description: tag.Description) -> tag.Description:
        """Where an input has a column, that gives its value."""
        inputs = {x: "" if x in self._inputs else text for x, text in description.inputs.items()}
        return replace(description, inputs=inputs)

    def _known(self, place: int, description: tag.Description) -> Coefficient | None:
        """A column that a user added may be named like a coefficient, but has no order 0."""
        found = self.roles.coefficients.get(place)
        outputs = description.outputs or {
            x.output for x in self.roles.coefficients.values() if x.order == 0
        }
        if not outputs and description.wrt:
            return found
        return found if found and found.output in outputs else None


def _parts(cell: str) -> Sequence[str]:
    """The real one and the imaginary one."""
    if imaginary := cell.endswith(("i", "j")) and _IMAGINARY.fullmatch(cell):
        return "0", imaginary[1]
    parts = cell.endswith(("i", "j", ")")) and _PARTS.fullmatch(cell)
    return parts.groups() if parts else (cell, "0")


def _size(cell: str) -> float:
    """Its decimal exponent: -inf for a zero, and NaN if it is missing.

    Any other text counts as large, so that its column is read and the cell is reported.
    """
    if cell.lower() in _MISSING:
        return math.nan
    try:
        parts = [Decimal(text.replace(",", ".")) for text in _parts(cell)]
    except ArithmeticError:
        return math.inf
    return max(part.adjusted() if part else -math.inf for part in parts)


def _weights(wrt: Mapping[str, str]) -> dict[str, object]:
    return {name: exact(weight) for name, weight in wrt.items()}


def _scaled(parts: Array) -> tuple[Array, int, bool]:
    """From (real or imaginary, mantissa or exponent, row). Floats have too little range."""
    mantissas, exponents = parts.swapaxes(0, 1)
    top = exponents.max()
    shift = int(top) if _FLOAT_DECADES < abs(top) < math.inf else 0
    is_lost = np.isfinite(exponents) & (exponents - shift < -_FLOAT_DECADES)
    real, imag = np.where(is_lost, 0, mantissas * 10.0 ** (exponents - shift))
    return real + 1j * imag, shift, bool(is_lost.any())
