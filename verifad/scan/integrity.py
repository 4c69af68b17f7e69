"""Whether the rows of a scan file are still the ones that this scan wrote."""

import cmath
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import gmpy2

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.arithmetic.exact import Exact, exact
from verifad.arithmetic.text import all_digits, significant_digits
from verifad.engine.scales import DIGITS_PER_BIT
from verifad.errors import InputError
from verifad.scan.grid import DIGITS_COLUMN, FORMAT, Scan
from verifad.tables.cells import is_not_finite, is_number, not_a_number
from verifad.tables.tag import TAG

OTHER_MODEL = "another model: its function, a module that it imports, or a default has changed"
_CUT = "its digits were changed, as a spreadsheet or pandas does when it saves"
_KEPT_DIGITS = 15  # by a spreadsheet, at most
_ROUNDED_INPUT = 1e-9  # relative; an input that is off by less was rounded, and is no other point
_LONGEST_RUN = 32  # of rows that are computed again
_MISSING_DIGITS = 10  # so many are not missing from inexact floats by chance
_SAME_MODEL = 1e-6  # how far version 1's own rounding may have moved a value or a slope
_ERRORS = 1000  # A row of the same model is off by at most so many times the new error.


class Row(NamedTuple):
    number: int
    line: int
    coefficients: list[str]


class Inspection:
    """`row` takes each in turn, and `finish` what needs them all. Both raise an `InputError`."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._tag = (-1, "")
        self._samples: list[Row] = []
        self._run: list[Row] = []
        self._longest: list[Row] = []

    def row(self, number: int, line: int, cells: list[str]) -> None:
        """The cells are those of the scan's own columns, in their order."""
        scan = self._scan
        if not TAG.fullmatch(cells[-1]):
            raise InputError(
                f"line {line} is no row of a scan: its column scan has {cells[-1][:40]!r}"
            )
        if number >= scan.count:
            raise InputError(f"line {line} is a row past the {scan.count:,} points of this scan")
        self._require_inputs(number, line, cells)
        if self._tag[0] != (batch := number // scan.batch):
            self._tag = batch, scan.tag(batch)
        is_other_graph = cells[-1] != self._tag[1]
        if is_other_graph:
            self._require_older_tracing(line, cells[-1])
        status, *numbers = cells[len(scan.axes) : -1]
        if status.lower() != "ok":
            if any(map(_is_finite, numbers)):
                raise InputError(f"line {line} has numbers, but its status is {status!r}, not ok")
            return
        count = numbers.pop() if scan.version > 1 else "0"
        texts = [cell.lower() for cell in numbers]
        if not (re.fullmatch(r"[0-9]+(\.[0-9]+)?", count) and self._is_whole(texts)):
            for name, cell in zip(scan.columns()[len(scan.axes) + 1 :], numbers, strict=False):
                _number(line, name, cell)
            _number(line, DIGITS_COLUMN, count)
            raise InputError(f"line {line}: {_CUT}")
        if scan.version == 1 or is_other_graph:
            self._remember(Row(number, line, texts))

    def _require_inputs(self, number: int, line: int, cells: list[str]) -> None:
        """They may be spelled in another way, as 4.0 for 4."""
        labels = self._scan.labels(number)
        for name, label, cell in zip(self._scan.axes, labels, cells, strict=False):
            if cell == label or (found := _number(line, name, cell)) == exact(label):
                continue
            if cmath.isclose(complex(found), complex(exact(label)), rel_tol=_ROUNDED_INPUT):
                raise InputError(f"line {line}: {_CUT}")
            raise InputError(
                f"line {line} has {name} = {cell}, where the scan's next row has {label}: rows "
                "were sorted, removed or edited"
            )

    def _require_older_tracing(self, line: int, tag: str) -> None:
        """An earlier release may have traced the same model to another graph."""
        scan = self._scan
        if not tag.startswith(scan.tag_with(scan.chunk)):
            raise InputError(f"line {line} is a row of a scan with other settings")
        if tag.partition(":")[0] == self._tag[1].partition(":")[0]:
            raise InputError(f"line {line}: its cell in the column scan was changed")
        if scan.version in (1, FORMAT):
            raise InputError(f"it was made with {OTHER_MODEL}")

    def _is_whole(self, numbers: list[str]) -> bool:
        if self._scan.arithmetic.rigorous:
            return all(map(self._is_ball, numbers[::2], numbers[1::2]))
        return all(self._spelling.fullmatch(x) or self._is_old_float(x) for x in numbers)

    @cached_property
    def _spelling(self) -> re.Pattern[str]:
        part = rf"(0|\d\.\d{{{all_digits(self._scan.arithmetic.bits) - 1}}}e[+-]\d\d+)"
        return re.compile(rf"-?{part}([+-]{part}j)?", re.ASCII)

    def _is_old_float(self, text: str) -> bool:
        try:
            return self._is_free_form and repr(float(text)) == text
        except ValueError:
            return False

    @property
    def _is_free_form(self) -> bool:
        return self._scan.version == 1 and self._scan.arithmetic is FLOAT64

    def _is_ball(self, middle: str, radius: str) -> bool:
        """The midpoint is written down to its radius."""
        part = r"(0|\d(\.\d*)?e[+-]\d+)"
        if not (re.fullmatch(rf"-?{part}([+-]{part}j)?", middle) and re.fullmatch(part, radius)):
            return False
        if "0" in (middle, radius) or middle.endswith("j"):
            return True
        digits, last = Decimal(middle).as_tuple()[1:]
        is_full = len(digits) >= self._scan.arithmetic.digits
        return is_full or int(last) <= Decimal(radius).adjusted() + 3

    def _remember(self, row: Row) -> None:
        """The first row and the last; and the longest run of rows whose floats are all short."""
        self._samples = [*self._samples[:1], row]
        if not (
            self._is_free_form and max(map(significant_digits, row.coefficients)) <= _KEPT_DIGITS
        ):
            self._run = []
        elif len(self._run) < _LONGEST_RUN:
            self._run.append(row)
            self._longest = max(self._longest, self._run, key=len)

    def finish(self) -> None:
        """Where a tag does not vouch for the model, or for the digits, rows are computed anew."""
        missing = sum(
            _KEPT_DIGITS + 1 - significant_digits(text)
            for row in self._longest
            for _, text, gap, error, size in self._compared(row)
            if error < gap < size / 10
        )
        if missing >= _MISSING_DIGITS:
            raise InputError(f"line {self._longest[0].line}: {_CUT}")
        for row in self._samples:
            for order, _, gap, error, size in self._compared(row):
                if size and gap > max(self._tolerance(order) * size, _ERRORS * error):
                    raise InputError(f"line {row.line} has the values of {OTHER_MODEL}")

    def _tolerance(self, order: int) -> float:
        """How far the earlier release's own rounding may have moved a coefficient, relatively."""
        half_the_digits = 10 ** (-self._scan.arithmetic.digits / 2)
        if self._scan.version > 1:
            return half_the_digits
        return max(_SAME_MODEL, half_the_digits) if order < 2 else math.inf

    def _compared(self, row: Row) -> Iterator[tuple[int, str, Any, Any, Any]]:
        """For each coefficient: its order, its text, how far that is off, its error and size."""
        scan, (number, _, texts) = self._scan, row
        if scan.arithmetic.rigorous:
            scan, texts = replace(scan, precision=None), texts[::2]
        found, judge = scan.expand(range(number, number + 1)), mpfr_with(scan.arithmetic.bits + 32)
        if found.failures:
            return
        values = scan.arithmetic.to_mpfr(found.values).ravel()
        scales = (found.errors + found.digits / DIGITS_PER_BIT).ravel()
        for place, (text, value) in enumerate(zip(texts, values, strict=True)):
            with judge.active():
                gap = abs(judge.scalar(exact(text)) - value)
                error, size = gmpy2.exp2(found.errors.flat[place]), gmpy2.exp2(scales[place])
                facts = place % (scan.order + 1), text, gap, error, max(abs(value), size)
            yield facts


def _number(line: int, name: str, cell: str) -> Exact:
    try:
        return exact(cell)
    except InputError:
        raise InputError(f"line {line}: {name} is {not_a_number(cell)}") from None


def _is_finite(cell: str) -> bool:
    """R and others write NA or NaN in the empty cells of a point that failed."""
    return is_number(cell) and not is_not_finite(cell)
