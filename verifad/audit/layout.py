"""What each column is used for. One that could change the meaning is never dropped."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from verifad.audit.columns import Column, Vocabulary, matching
from verifad.audit.table import Block
from verifad.errors import InputError
from verifad.tables.tag import TAG, described
from verifad.tables.text import INDEX_TITLE

OWN_ERROR = "error_estimate"  # `expand` writes it after the derivative, but for the coefficient
_SETTINGS = re.compile(r"units?|wrt|preset|kind|type", re.IGNORECASE)


class Layout:
    """Columns by their places."""

    def __init__(self, block: Block, words: Vocabulary, ignored: Sequence[str]) -> None:
        self._block, self._words = block, words
        self.columns: dict[int, Column] = {}
        self.skipped: list[str] = []
        """The titles of the columns of remarks."""
        self.added: list[str] = []
        """The titles of the columns that someone added to a scan."""
        self.unknown_units: list[str] = []
        try:
            for place, column in enumerate(block.columns):
                names = (column.title, column.bare_title, str(place + 1))
                if not any(matching(name, ignored) for name in names):
                    self._use(place, column)
            self._settle_values()
            self.errors = self._errors()
            """By the place of the value."""
            self._check_units()
        except InputError as error:
            raise InputError(f"line {block.line}: {error}") from None

    def places(self, role: str) -> list[int]:
        return [place for place, column in self.columns.items() if column.role == role]

    @cached_property
    def is_scan(self) -> bool:
        """Either of its columns status and scan may have been dropped."""
        roles = {column.role for column in self._block.columns}
        has_own_columns = "status" in roles and bool(roles & {"tag", "digits"})
        return has_own_columns or any(map(TAG.fullmatch, self._tags))

    @cached_property
    def _tags(self) -> list[str]:
        places = [place for place, x in enumerate(self._block.columns) if x.role == "tag"]
        return [cells[place] for place in places for _, cells in self._block.rows]

    def _use(self, place: int, column: Column) -> None:
        cells = [cells[place] for _, cells in self._block.rows if cells[place]]
        if column.role in ("status", "tag") and not self.is_scan:
            column = replace(column, role="unknown")
        if column.role == "unknown":
            if not cells or self._is_index(column, cells):
                return
            if self._tags and all(map(described, self._tags)):  # Then all inputs are known.
                if not INDEX_TITLE.fullmatch(column.title):
                    self.added.append(column.title)
                return
            if not all(matching(x, self._words.outputs) and not x.isdigit() for x in cells):
                self._skip(place, column, cells)
                return
            column = replace(column, role="output")
        same = replace(column, title="", unit="")
        if column.role != "error" and any(
            replace(other, title="", unit="") == same for other in self.columns.values()
        ):
            raise InputError(f"column {column.title!r} appears twice")
        self.columns[place] = column

    def _is_index(self, column: Column, cells: list[str]) -> bool:
        """It counts the rows. From 1 it could be an input, unless those have columns."""
        has_inputs = any(other.role == "input" for other in self._block.columns)
        counts = (map(str, range(first, first + len(cells))) for first in range(1 + has_inputs))
        is_nameless = column.title == "index" or bool(INDEX_TITLE.fullmatch(column.title))
        return is_nameless and any(cells == list(count) for count in counts)

    def _skip(self, place: int, column: Column, cells: list[str]) -> None:
        words, title = self._words, column.title
        names = {*words.inputs, *words.outputs, *words.presets}
        if not (
            _SETTINGS.fullmatch(title) or any(re.search(r"\d", x) or x in names for x in cells)
        ):
            self.skipped.append(title or f"number {place + 1}")
        elif not title:
            raise InputError(
                f"column {place + 1} has no name, and does not just count the rows: name it, or "
                f"pass --ignore {place + 1}"
            )
        else:
            raise InputError(
                f"column {title!r} is neither an input ({', '.join(words.inputs)}) nor order, "
                f"value, output, error or a derivative such as d2; rename it, or pass --ignore "
                f"{title!r}"
            )

    def _settle_values(self) -> None:
        values, orders = self.places("value"), self.places("order")
        wide = [place for place in values if self.columns[place].order is not None]
        if not (values and (orders or wide)):
            raise InputError("the table needs the columns order and value, or some such as d1, d2")
        if orders and wide:
            title = self.columns[wide[0]].title
            raise InputError(f"column {title!r} has an order, and so has each row: ignore one")
        if len(orders) > 1 and not all(self.columns[place].name for place in orders):
            raise InputError("two columns give the order")
        for place in values if wide else ():
            column = self.columns[place]
            if column.order is None and column.kind:
                raise InputError(f"column {column.title!r} has no order")
            kind = "coefficient" if self.is_scan else column.kind
            self.columns[place] = replace(column, order=column.order or 0, kind=kind)
        owners = {output for place in values if (output := self.columns[place].output)}
        if len(owners) == 1 and not any(self.columns[place].output for place in wide):
            for place in wide:  # z4, d1, d2 are all of one output
                self.columns[place] = replace(self.columns[place], output=min(owners))

    def _errors(self) -> dict[int, int]:
        values, found = self.places("value"), dict[int, int]()
        for place in self.places("error"):
            error, before = self.columns[place], [x for x in values if x < place]
            if error.name:
                owners = [x for x in values if _is_called(self.columns[x], error.name)]
            elif error.title == OWN_ERROR:
                owners = values[:1]
            else:
                owners = values if len(values) == 1 else before[-1:]
            if len(owners) != 1 or found.setdefault(owners[0], place) != place:
                raise InputError(f"column {error.title!r} is not the error of just one value")
        return found

    def _check_units(self) -> None:
        owners = {error: self.columns[value] for value, error in self.errors.items()}
        for place, column in self.columns.items():
            if doubt := self._words.doubt_about_unit(column, owners.get(place)):
                self.unknown_units.append(doubt)


def _is_called(column: Column, name: str) -> bool:
    return name.lower() in (column.bare_title.lower().lstrip("'"), str(column.order))
