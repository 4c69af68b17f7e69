"""Whether the rows of a scan file are still the ones that this scan wrote."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import gmpy2

from verifad.arithmetic import FLOAT64, mpfr_with
from verifad.arithmetic.exact import exact
from verifad.arithmetic.text import all_digits, significant_digits
from verifad.engine.scales import DIGITS_PER_BIT
from verifad.errors import InputError
from verifad.scan.grid import FORMAT, Scan

OTHER_MODEL = "another model: its function, a module that it imports, or a default has changed"
_CUT = "its digits were changed, as a spreadsheet does when it saves"
_KEPT_DIGITS = 15  # by a spreadsheet, at most
_LONGEST_RUN = 32  # of rows that are computed again
_MISSING_DIGITS = 10  # so many are not missing from inexact floats by chance
_SAME_MODEL = 1e-6  # how far version 1's own rounding may have moved a value or a slope
_ERRORS = 1000  # A row of the same model is off by at most so many times the new error.

Row = tuple[int, list[str]]
"""A row's number and its coefficients."""


class Inspection:
    """`row` takes each in turn, and `finish` what needs them all. Both raise an `InputError`."""

    def __init__(self, scan: Scan, width: int) -> None:
        self._scan, self._width = scan, width
        self._tag = (-1, "")
        self._samples: list[Row] = []
        self._run: list[Row] = []
        self._longest: list[Row] = []

    def row(self, number: int, cells: list[str]) -> None:
        scan, line = self._scan, f"line {number + 2}"
        if len(cells) != self._width or number >= scan.count:
            raise InputError(f"{line} is not the row that this scan wrote there")
        if self._tag[0] != (batch := number // scan.batch):
            self._tag = batch, scan.tag(batch)
        is_other_graph = cells[-1] != self._tag[1]
        if is_other_graph:
            self._require_older_tracing(cells[-1])
        labels = scan.labels(number)
        if cells[: len(labels)] != labels:
            raise InputError(f"{line} is not the row that this scan wrote there: its inputs differ")
        if cells[len(labels)] == "ok":
            numbers = cells[len(labels) + 1 : -1 - (scan.version > 1)]
            is_counted = scan.version == 1 or re.fullmatch(r"[0-9]+(\.[0-9]+)?", cells[-2])
            if not (is_counted and self._is_whole(numbers)):
                raise InputError(f"{line}: {_CUT}")
            if scan.version == 1 or is_other_graph:
                self._remember((number, numbers))

    def _require_older_tracing(self, tag: str) -> None:
        """An earlier release may have traced the same model to another graph."""
        scan = self._scan
        if not tag.startswith(scan.tag_with(scan.chunk)):
            raise InputError(
                "it was made with other settings (model, grid, wrt, order, precision or chunk)"
            )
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
        if not (self._is_free_form and max(map(significant_digits, row[1])) <= _KEPT_DIGITS):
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
            raise InputError(f"line {self._longest[0][0] + 2}: {_CUT}")
        for row in self._samples:
            for order, _, gap, error, size in self._compared(row):
                if size and gap > max(self._tolerance(order) * size, _ERRORS * error):
                    raise InputError(f"line {row[0] + 2} has the values of {OTHER_MODEL}")

    def _tolerance(self, order: int) -> float:
        """How far the earlier release's own rounding may have moved a coefficient, relatively."""
        half_the_digits = 10 ** (-self._scan.arithmetic.digits / 2)
        if self._scan.version > 1:
            return half_the_digits
        return max(_SAME_MODEL, half_the_digits) if order < 2 else math.inf

    def _compared(self, row: Row) -> Iterator[tuple[int, str, Any, Any, Any]]:
        """For each coefficient: its order, its text, how far that is off, its error and size."""
        scan, (number, texts) = self._scan, row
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
