"""Which of a scan file's columns are inputs, and which are coefficients."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from verifad.errors import InputError
from verifad.scan.grid import STATUS_COLUMN, column_title
from verifad.scan.sheet import BOOKKEEPING, COEFFICIENT, Sheet
from verifad.tables import tag
from verifad.tables.cells import is_not_finite, is_number
from verifad.tables.text import INDEX_TITLE

_COUNTER_TITLE = re.compile(r"index|level_0|X(\.\d+)?")  # for an index, but an input may be too


class Coefficient(NamedTuple):
    output: str
    order: int


class Roles:
    """A description names them. Without one, the names and the order of the columns must tell."""

    def __init__(self, sheet: Sheet, sample: Sequence[list[str]]) -> None:
        """The `sample` holds the first few rows."""
        self._sheet, self._sample = sheet, sample
        place = sheet.place(tag.COLUMN)
        self.description = None if place is None else tag.described(sample[0][place])
        self.coefficients = self._coefficients()
        """By their places."""
        self.inputs = self._described_inputs() if self.description else self._apparent_inputs()
        """The place of each one that has a column."""

    def place_of(self, name: str, kind: str) -> int:
        if (place := self._sheet.place(name)) is not None:
            return place
        names = [self._sheet.names[place] for place in self.coefficients] or self._sheet.names
        close = difflib.get_close_matches(name, list(filter(None, names)), 3, 0)
        raise InputError(f"there is no {kind} {name!r}; it has {', '.join(close)}, ...")

    def _coefficients(self) -> dict[int, Coefficient]:
        found = {
            place: Coefficient(match["output"], int(match["order"]))
            for place, name in enumerate(self._sheet.names)
            if (match := COEFFICIENT.fullmatch(name))
        }
        if self.description and self.description.outputs:
            return {
                place: Coefficient(output, order)
                for output in self.description.outputs
                for order in sorted({x.order for x in found.values()})
                if (place := self._sheet.place(column_title(f"{output}_{order}"))) is not None
            }
        status, last = self._sheet.place(STATUS_COLUMN), self._sheet.place(tag.COLUMN)
        if status is None or last is None:
            return found
        # Before the status, a name such as x_1 is an input's, unless the columns were moved.
        outputs = {x.output for place, x in found.items() if status < place < last}
        return {place: x for place, x in found.items() if x.output in outputs} or found

    def _described_inputs(self) -> dict[str, int]:
        assert self.description
        places = {name: self._sheet.place(column_title(name)) for name in self.description.inputs}
        return {name: place for name, place in places.items() if place is not None}

    def _apparent_inputs(self) -> dict[str, int]:
        """The other columns of numbers: those before the status, if there are any."""
        others = {
            name: place
            for place, name in enumerate(self._sheet.names)
            if place not in self.coefficients
            and name.lower() not in BOOKKEEPING
            and not (INDEX_TITLE.fullmatch(name) or re.fullmatch(r".*_\d+_radius", name))
            and any(is_number(row[place]) and not is_not_finite(row[place]) for row in self._sample)
        }
        named = {name: place for name, place in others.items() if not self._counts(name, place)}
        if any(len({row[place] for row in self._sample}) > 1 for place in named.values()):
            others = named
        status = self._sheet.place(STATUS_COLUMN) or 0
        return {name: place for name, place in others.items() if place < status} or others

    def _counts(self, name: str, place: int) -> bool:
        cells = [row[place] for row in self._sample]
        is_count = all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
        return is_count and bool(_COUNTER_TITLE.fullmatch(name))
